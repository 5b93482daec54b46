"""Ordinary input just works, and comes back untouched."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import sparseopt
from sparseopt import lasso

from ..support.checks import KINDS, assert_certified, keywords, solve
from ..support.oracles import Penalised
from ..support.strategies import planted, with_every_option

rng = np.random.default_rng(0)
A = rng.integers(0, 4, (30, 8)).astype(float)
B = A[:, 0] - 2 * A[:, 3] + rng.integers(0, 3, 30) + 6
PROBLEM = Penalised(A=A, b=B, lam=4.0, intercept=True)
LABELS = np.median(B) < B


def assert_accepted(A, b=B, **options):
    assert_certified(PROBLEM, lasso(A, b, 4, intercept=True, **options))


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


ARRAY_FORMS = {
    "list": lambda a: a.tolist(),
    "tuple": lambda a: tuple(a.tolist()),
    "int64": lambda a: a.astype(np.int64),
    "uint8": lambda a: a.astype(np.uint8),
    "float16": lambda a: a.astype(np.float16),
    "float32": lambda a: a.astype(np.float32),
    "longdouble": lambda a: a.astype(np.longdouble),
    "object": lambda a: a.astype(object),
    "big-endian": lambda a: a.astype(">f8"),
    "big-endian-float32": lambda a: a.astype(">f4"),
    "read-only": read_only,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: np.flip(np.flip(a).copy()),
}


@pytest.mark.parametrize("form", ARRAY_FORMS.values(), ids=ARRAY_FORMS)
def test_any_array_like_serves_for_every_argument(form):
    vectors = {"weights": np.ones(8), "x0": np.ones(8), "sample_weight": np.ones(30)}
    vectors["offset"] = np.zeros(30)
    assert_accepted(form(A), form(B), **{name: form(v) for name, v in vectors.items()})


@pytest.mark.filterwarnings("ignore:the matrix subclass:PendingDeprecationWarning")
def test_numpy_matrix():
    assert_accepted(np.matrix(A), np.matrix(B).T)


def test_column_vector_response():
    assert_accepted(A, B[:, None])


def test_memory_mapped_arrays(tmp_path):
    np.save(tmp_path / "A.npy", A)
    np.save(tmp_path / "b.npy", B)
    assert_accepted(*(np.load(tmp_path / name, mmap_mode="r") for name in ("A.npy", "b.npy")))


@pytest.mark.parametrize("dtype", ["float64", "Float64", "Int64", "mixed"])
def test_data_frames(dtype):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(A, index=np.arange(30)[::-1])
    frame = frame.astype({0: "Int8", 1: "Float32", 2: "uint8"} if dtype == "mixed" else dtype)
    assert_accepted(frame, pd.Series(B, frame.index, dtype="Int64"))
    assert_accepted(frame, pd.DataFrame({"b": B}, frame.index, dtype="Float64"))


@pytest.mark.parametrize("container", [np.array, sp.csr_array, sp.coo_array])
def test_narrow_types_are_widened_before_any_product(container):
    b = np.array([200, 200], dtype=np.uint8)
    assert lasso(container(b[:, None]), b, 0).x == pytest.approx([1], abs=1e-6)
    assert lasso(container(np.ones((2, 1), bool)), [True, True], 1).x == pytest.approx([0.5], 1e-3)


@pytest.mark.parametrize("lam", [4, np.int64(4), np.float32(4), np.array(4.0)])
def test_any_real_scalar_serves_as_lam(lam):
    assert_certified(PROBLEM, lasso(A, B, lam, intercept=np.True_, max_iter=np.int64(1000)))


@pytest.mark.parametrize("suffix", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"])
def test_every_sparse_format(layout, suffix):
    assert_accepted(getattr(sp, f"{layout}_{suffix}")(A))


def untidy(layout):
    """A with unsorted indices, stored zeros, and each entry split over two stored ones."""
    lines = A if layout == "csr" else A.T
    count, length = lines.shape
    data = np.c_[np.ones_like(lines), lines[:, ::-1] - 1].ravel()
    indices = np.tile(np.r_[np.arange(length), np.arange(length)[::-1]], count)
    parts = data, indices, 2 * length * np.arange(count + 1)
    return getattr(sp, f"{layout}_array")(parts, shape=A.shape)


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_untidy_sparse_storage_is_read_rightly_and_left_alone(layout, method):
    matrix = untidy(layout)
    before = snapshot([matrix])
    assert_accepted(matrix, method=method)
    assert snapshot([matrix]) == before


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_read_only_sparse_storage(layout):
    matrix = sp.coo_array(A).asformat(layout)
    for part in buffers([matrix]):
        part.flags.writeable = False
    assert_accepted(matrix)


def test_entries_stored_at_one_position_add_up():
    matrix = sp.coo_array(([1.0, 2.0], ([0, 0], [0, 0])), shape=(1, 1))
    assert lasso(matrix, [6], 9, tol=1e-12).x == pytest.approx([1], abs=1e-5)


def test_scipy_operators():
    assert_accepted(aslinearoperator(A))
    assert_accepted(LinearOperator(A.shape, lambda x: A @ x, lambda y: A.T @ y, dtype=float))


def test_operator_that_returns_its_argument():
    identity = LinearOperator((3, 3), lambda x: x, lambda y: y, dtype=float)
    assert_allclose(lasso(identity, [3, -1, 0.5], 0.75, tol=1e-12).x, [2.25, -0.25, 0], atol=1e-5)


def test_operator_that_reuses_its_output_buffers(method):
    rows, columns = np.empty(30), np.empty(8)
    products = lambda x: np.dot(A, x, out=rows), lambda y: np.dot(A.T, y, out=columns)
    assert_accepted(LinearOperator(A.shape, *products, dtype=float), method=method)


CODINGS = [(0, 1), (-1, 1), (False, True), (2, 4), (-7.5, -0.5), ("ham", "spam")]


@pytest.mark.parametrize(("negative", "positive"), CODINGS)
@pytest.mark.parametrize("container", [np.array, list, lambda b: np.array(b, dtype=object)])
def test_the_greater_label_is_the_positive_class(container, negative, positive):
    problem = PROBLEM.but(b=np.where(LABELS, 1.0, -1.0), loss="logistic", lam=1.0)
    b = container([positive if label else negative for label in LABELS])
    assert_certified(problem, lasso(A, b, 1, loss="logistic", intercept=True))


@pytest.mark.parametrize("dtype", ["category", "string", "boolean"])
def test_labels_in_a_series(dtype):
    pd = pytest.importorskip("pandas")
    b = pd.Series(LABELS if dtype == "boolean" else np.where(LABELS, "yes", "no"), dtype=dtype)
    problem = Penalised(A=A, b=np.where(LABELS, 1.0, -1.0), loss="logistic", lam=1.0)
    assert_certified(problem, lasso(A, b, 1, loss="logistic"))


@pytest.mark.parametrize("name", ["squared", "logistic", "poisson", "huber"])
def test_loss_names_and_objects_agree(name):
    problem = planted(loss=name)
    for loss in (name, getattr(sparseopt, name.title())()):
        assert_certified(problem, solve(problem, loss=loss))


def buffers(inputs):
    for item in inputs:
        if sp.issparse(item):
            yield from (item.data, item.indices, item.indptr)
        elif isinstance(item, np.ndarray):
            yield item


def snapshot(inputs):
    return [(part.dtype, part.flags.writeable, part.tobytes()) for part in buffers(inputs)]


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("kind", KINDS)
def test_inputs_are_unchanged_and_not_shared(kind, loss, method):
    problem = with_every_option(planted(loss=loss)).but(nonneg=True)
    matrix, x0 = KINDS[kind](problem.A), np.linspace(-1, 1, problem.n)
    options = keywords(problem) | {"x0": x0, "method": method}
    inputs = [matrix, problem.b, *options.values()]
    before = snapshot(inputs)
    result = lasso(matrix, problem.b, problem.lam, **options)
    with pytest.raises(ZeroDivisionError):
        lasso(matrix, problem.b, problem.lam, **options, callback=lambda p: 1 / (1 - p.n_iter) < 0)
    assert snapshot(inputs) == before
    for part in buffers(inputs):
        assert not np.shares_memory(part, result.x)
        assert not np.shares_memory(part, result.dual)


def test_result_shares_no_memory_when_the_start_is_the_answer():
    b, x0 = B.copy(), np.zeros(8)
    result = lasso(A, b, 1e6, x0=x0)
    assert not np.shares_memory(result.x, x0)
    assert not np.shares_memory(result.dual, b)
