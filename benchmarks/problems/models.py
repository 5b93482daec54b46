"""Wide, tall and sparse problems for the multinomial, Cox, group, Tweedie, MCP and text races.

Text is tf-idf. Other columns have variance 1, and dense ones have mean 0. A is in C order or CSR.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.signal import lfilter

from benchmarks.problems.datasets import DEFAULT_FOLDER, Data, Matrix, UnusableDataError, tf_idf
from benchmarks.problems.public import rdataset
from benchmarks.problems.tables import table


@dataclass(frozen=True, eq=False)
class Model:
    """The data and what is fitted to them. All but Cox's model have an intercept."""

    A: Matrix
    b: np.ndarray
    loss: str
    group_size: int = 1  # of neighbouring columns
    mcp_gamma: float | None = None
    ties: str = "efron"
    power: float = 1.5

    @property
    def groups(self) -> np.ndarray:
        return np.arange(self.A.shape[1]) // self.group_size


def planted(m: int, n: int, loss: str, density: float = 1.0, group_size: int = 1) -> Data:
    """Return columns whose neighbours have a correlation of 0.5, or sparse independent ones.

    The signal lies in 20 columns, or 10 groups, and in five times as many if they are sparse.
    """
    rng = np.random.default_rng(0)
    if density < 1:
        A = sparse.random(m, n, density, "csr", random_state=rng, data_rvs=rng.standard_normal)
    else:
        A = lfilter([np.sqrt(0.75)], [1, -0.5], rng.standard_normal((m, n)))
    return A, _response(A, loss, rng, group_size)


def _response(A: Matrix, loss: str, rng: np.random.Generator, group_size: int = 1) -> np.ndarray:
    m, n = A.shape
    n_groups = n // group_size

    def signal() -> np.ndarray:
        count = (10 if group_size > 1 else 20) * (5 if sparse.issparse(A) else 1)
        chosen = np.repeat(rng.permutation(n_groups) < count, group_size)
        z = A @ (chosen * rng.standard_normal(n))
        return z / z.std()

    if loss == "multinomial":
        return np.argmax([2 * signal() + rng.gumbel(size=m) for _ in range(4)], axis=0)
    z = signal()
    if loss == "cox":
        death, censoring = rng.exponential(np.exp(-z)), rng.exponential(2.0, m)
        return np.c_[np.minimum(death, censoring), death <= censoring]
    if loss == "tweedie":  # a Poisson number of claims, each of a gamma's size
        return rng.gamma(rng.poisson(0.5 * np.exp(0.35 * z)), np.exp(0.35 * z))
    if loss == "logistic":
        return np.where(2 * z > rng.logistic(size=m), 1.0, -1.0)
    if loss == "poisson":
        return 1.0 * rng.poisson(np.exp(np.clip(0.7 * z, -3, 3)))
    return (z + rng.normal(size=m)) / np.sqrt(2)


def _words(least: int, most: float, loss: str, folder: Path = DEFAULT_FOLDER) -> Model:
    """The words of 20 Newsgroups that occur in so many documents."""
    A, b = tf_idf("news20_uni", folder)
    counts = np.bincount(A.indices, minlength=A.shape[1])
    return Model(A[:, (least <= counts) & (counts <= most)], b, loss)


def _short_documents(m: int, loss: str, _folder: Path = DEFAULT_FOLDER) -> Model:
    """Documents of eleven words, which follow Zipf's law."""
    from sklearn.feature_extraction.text import TfidfTransformer

    rng = np.random.default_rng(0)
    words = ((1.5 * m) ** rng.random(11 * m)).astype(np.int32) - 1
    counts = sparse.csr_matrix((np.ones(words.size), (np.arange(m).repeat(11), words)))
    A = TfidfTransformer().fit_transform(counts)
    A = A[:, np.bincount(A.indices) > 5]
    return Model(A, _response(A, loss, rng), loss)


def _digits(_folder: Path) -> Data:
    from sklearn.datasets import load_digits

    return load_digits(return_X_y=True)


def _khan(_folder: Path) -> Data:
    """Read the 63 tumours of Khan et al. (2001), without importing the package that has them."""
    spec = find_spec("ISLP")
    if spec is None:
        raise UnusableDataError("its data come with ISLP: pip install --no-deps ISLP")
    files = (Path(spec.origin).parent / "data" / f"Khan_{part}train.csv" for part in "xy")
    A, b = (np.loadtxt(file, delimiter=",", skiprows=1) for file in files)
    return A, np.unique(b, return_inverse=True)[1]


def _tissue(_folder: Path) -> Data:
    frame = rdataset("dslabs", "tissue_gene_expression")
    return frame.drop(columns="y").to_numpy(float), frame["y"].factorize(sort=True)[0]


def _rotterdam(_folder: Path) -> Data:
    import pandas as pd

    frame = rdataset("survival", "rotterdam")
    A = pd.get_dummies(frame.loc[:, "year":"chemo"], drop_first=True)
    return A.to_numpy(float), frame[["dtime", "death"]].to_numpy(float)


def _rounded_times(_folder: Path) -> Data:
    A, b = planted(20_000, 50, "cox")
    return A, np.c_[np.ceil(100 * b[:, 0]), b[:, 1]]


def _cubics(folder: Path) -> Data:
    A, b, _ = table("cancer", folder)
    return (A[:, :, None] ** [1, 2, 3]).reshape(len(A), -1), b


def _from(source: Callable[[Path], Data], loss: str, **settings) -> Callable[[Path], Model]:
    def build(folder: Path = DEFAULT_FOLDER) -> Model:
        try:
            A, b = source(folder)
        except ImportError as error:
            raise UnusableDataError(
                f"its data need {error.name}, which is not installed"
            ) from error
        return Model(_standardised(A), b, loss, **settings)

    return build


def _planted(
    m: int, n: int, loss: str, density: float = 1.0, **settings
) -> Callable[[Path], Model]:
    make = partial(planted, m, n, loss, density, settings.get("group_size", 1))
    return _from(lambda _folder: make(), loss, **settings)


def _table(name: str, loss: str, **settings) -> Callable[[Path], Model]:
    return _from(lambda folder: table(name, folder)[:2], loss, **settings)


def _standardised(A: Matrix) -> Matrix:
    if not sparse.issparse(A):
        A = A[:, A.std(axis=0) > 0]
        return np.ascontiguousarray((A - A.mean(axis=0)) / A.std(axis=0))
    variances = np.ravel(A.power(2).mean(axis=0)) - np.ravel(A.mean(axis=0)) ** 2
    A = sparse.csr_matrix(A, copy=True)
    A.data /= np.sqrt(variances[A.indices])
    return A


MODELS: dict[str, Callable[[Path], Model]] = {
    "multinomial-digits": _from(_digits, "multinomial"),
    "multinomial-khan": _from(_khan, "multinomial"),
    "multinomial-tissue": _from(_tissue, "multinomial"),
    "multinomial-tall": _planted(20_000, 50, "multinomial"),
    "multinomial-sparse": _planted(2000, 5000, "multinomial", 0.01),
    "cox-wide": _planted(300, 3000, "cox"),
    "cox-rotterdam": _from(_rotterdam, "cox"),
    "cox-tall": _from(_rounded_times, "cox", ties="breslow"),
    "cox-sparse": _planted(2000, 1000, "cox", 0.01),
    "text-common": partial(_words, 40, np.inf, "squared"),
    "text-common-labels": partial(_words, 40, np.inf, "logistic"),
    "text-rare": partial(_words, 13, 59, "squared"),
    "text-rare-labels": partial(_words, 13, 59, "logistic"),
    "text-short": partial(_short_documents, 20_000, "squared"),
    "text-short-labels": partial(_short_documents, 20_000, "logistic"),
    "text-short-counts": partial(_short_documents, 20_000, "poisson"),
    "text-short-classes": partial(_short_documents, 5000, "multinomial"),
    "text-short-survival": partial(_short_documents, 5000, "cox"),
    "groups-wide": _planted(500, 5000, "squared", group_size=5),
    "groups-tall": _planted(20_000, 200, "squared", group_size=10),
    "groups-sparse": _planted(2000, 10_000, "squared", 0.01, group_size=5),
    "groups-wide-labels": _planted(500, 5000, "logistic", group_size=5),
    "groups-tall-labels": _planted(20_000, 200, "logistic", group_size=10),
    "groups-sparse-labels": _planted(2000, 10_000, "logistic", 0.01, group_size=5),
    "groups-cancer-cubics": _from(_cubics, "logistic", group_size=3),
    "tweedie-wide": _planted(200, 1000, "tweedie"),
    "tweedie-tall": _planted(50_000, 50, "tweedie"),
    "tweedie-sparse": _planted(20_000, 500, "tweedie", 0.02, power=1.3),
    "mcp-wide": _planted(500, 5000, "squared", mcp_gamma=3.0),
    "mcp-riboflavin": _table("riboflavin", "squared", mcp_gamma=3.0),
    "mcp-diabetes": _table("diabetes", "squared", mcp_gamma=3.0),
    "mcp-tall": _planted(20_000, 200, "squared", mcp_gamma=3.0),
    "mcp-sparse": _planted(2000, 10_000, "squared", 0.01, mcp_gamma=3.0),
}
