"""Tables as users bring them to glmnet and scikit-learn: small, wide, tall, and sparse text.

Dense columns and measured responses have mean 0 and variance 1. Labels are -1 and 1.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.problems import datasets
from benchmarks.problems.public import rdataset


def _bundled(name: str, _folder: Path) -> datasets.Data:
    import sklearn.datasets

    A, b = getattr(sklearn.datasets, f"load_{name}")(return_X_y=True)
    return A, b if name == "diabetes" else np.where(b > b.max() / 2, 1.0, -1.0)


def _planted(m: int, n: int, loss: str, _folder: Path) -> datasets.Data:
    """Neighbouring columns have a correlation of 0.5, and 20 of them carry the signal."""
    rng = np.random.default_rng(0)
    A = lfilter([np.sqrt(0.75)], [1, -0.5], rng.standard_normal((m, n)))
    z = A[:, rng.choice(n, 20, replace=False)] @ rng.standard_normal(20)
    z /= z.std()
    if loss == "logistic":
        return A, np.where(2 * z > rng.logistic(size=m), 1.0, -1.0)
    return A, rng.poisson(np.exp(0.7 * z)) * 1.0 if loss == "poisson" else z + rng.normal(size=m)


def _fingerprints(_folder: Path) -> datasets.Data:
    """Molecular fingerprints, many of which are equal."""
    frame = rdataset("modeldata", "permeability_qsar")
    return frame.drop(columns="permeability").to_numpy(float), frame["permeability"].to_numpy()


def _news(step: int, folder: Path) -> datasets.Data:
    A, b = datasets.tf_idf("news20_uni", folder)
    return A[::step], b[::step]


TABLES: dict[str, tuple[Callable[[Path], datasets.Data], str]] = {
    "diabetes": (partial(_bundled, "diabetes"), "squared"),
    "cancer": (partial(_bundled, "breast_cancer"), "logistic"),
    "digits": (partial(_bundled, "digits"), "logistic"),
    "ames": (partial(datasets.raw, "ames"), "squared"),
    "spambase": (partial(datasets.raw, "spambase"), "logistic"),
    "gasoline": (partial(datasets.raw, "gasoline"), "squared"),
    "riboflavin": (partial(datasets.raw, "riboflavin"), "squared"),
    "fingerprints": (_fingerprints, "squared"),
    "colon": (partial(datasets.raw, "colon"), "logistic"),
    "square": (partial(_planted, 1000, 800, "logistic"), "logistic"),
    "counts": (partial(_planted, 500, 50, "poisson"), "poisson"),
    "wide_counts": (partial(_planted, 200, 2000, "poisson"), "poisson"),
    "tall": (partial(_planted, 100_000, 100, "squared"), "squared"),
    "tall_labels": (partial(_planted, 100_000, 100, "logistic"), "logistic"),
    "news": (partial(_news, 1), "logistic"),
    "news_eighth": (partial(_news, 8), "logistic"),
    "news_eighth_squared": (partial(_news, 8), "squared"),
}


@lru_cache(maxsize=1)
def table(
    name: str, folder: Path = datasets.DEFAULT_FOLDER
) -> tuple[datasets.Matrix, np.ndarray, str]:
    """Return A in C order or CSR, b, and the name of the loss."""
    source, loss = TABLES[name]
    A, b = source(folder)
    if isinstance(A, np.ndarray):
        A = A[:, A.std(axis=0) > 0]
        A = np.ascontiguousarray((A - A.mean(axis=0)) / A.std(axis=0))
    return A, (b - b.mean()) / b.std() if loss == "squared" else b, loss
