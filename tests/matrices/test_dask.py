"""Dask input on the local scheduler: every chunking, the driver's budget, and the errors."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sparseopt
from sparseopt._api.prepare import as_matrix
from sparseopt._dask import passes, remote_columns, row_blocks

from ..support.checks import assert_certified, dense, keywords
from ..support.strategies import planted, problems, with_every_option

BUDGET = "sparseopt.driver-memory"
FORMATS = {
    "C": np.ascontiguousarray,
    "fortran": np.asfortranarray,
    "float32": lambda piece: piece.astype(np.float32),
    "csr": sp.csr_array,
    "csc": sp.csc_matrix,
    "coo": sp.coo_array,
}


@pytest.fixture(autouse=True, scope="module")
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def chunked(A, heights, widths=None, formats=("C",), is_known=True):
    """Cut A into pieces that take the formats in turn. The array's `meta` tells nothing of them."""
    A, widths = dense(A), widths or (A.shape[1],)
    name, graph = f"pieces-{dask.base.tokenize(A, heights, widths, formats)}", {}
    for i, rows in enumerate(np.split(A, np.cumsum(heights)[:-1])):
        for j, piece in enumerate(np.split(rows, np.cumsum(widths)[:-1], axis=1)):
            graph[name, i, j] = FORMATS[formats[len(graph) % len(formats)]](piece.copy())
    chunks = (tuple(heights) if is_known else (np.nan,) * len(heights), tuple(widths))
    return da.Array(graph, name, chunks, dtype=float)


def solve(problem, A, **options):
    return sparseopt.lasso(A, problem.b, problem.lam, **keywords(problem) | options)


def cuts(length):
    """Sizes that add up to `length`, some of them 0."""
    inner = st.lists(st.integers(0, length), max_size=3)
    return inner.map(lambda at: tuple(np.diff([0, *sorted(at), length]).tolist()))


@settings(max_examples=settings.default.max_examples // 2)
@given(problems(), st.data())
def test_any_chunking_and_budget_gives_a_certified_answer(problem, data):
    m, n = problem.A.shape
    formats = data.draw(st.lists(st.sampled_from(list(FORMATS)), min_size=1, max_size=2))
    A = chunked(
        problem.A, data.draw(cuts(m)), data.draw(cuts(n)), formats, data.draw(st.booleans())
    )
    with dask.config.set({BUDGET: data.draw(st.sampled_from([0, "1 GiB", 16 * m]))}):
        assert_certified(problem, solve(problem, A))


@pytest.mark.parametrize("layout", ["C", "csr"])
@pytest.mark.parametrize("centre", [False, True])
def test_remote_columns_act_as_numpy_does(layout, centre):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(60, 12)) * (rng.random((60, 12)) < 0.6)
    A[:, 3] = 0.1
    chosen, weights = np.array([7, 3, 0, 11, 5, 2, 9]), rng.random(60)
    weights[:5] = 0.0
    with dask.config.set({BUDGET: 0}):
        block = as_matrix(chunked(A, (5, 0, 30, 25), formats=[layout])).columns(chosen)
    means, squares = block.moments(weights)
    np.testing.assert_allclose(means, np.average(A[:, chosen], 0, weights))
    np.testing.assert_allclose(squares, weights @ (A[:, chosen] - means) ** 2, atol=1e-14)
    assert squares[1] == 0.0

    centres = means * centre
    C = A[:, chosen] - centres
    hessian = C.T @ (weights[:, None] * C)
    for known in (2, 0):
        gram = np.zeros((7, 7))
        block.fill_gram(weights, centres, known, gram)
        np.testing.assert_allclose(np.tril(gram)[known:], np.tril(hessian)[known:], atol=1e-12)


@pytest.mark.parametrize("layout", ["C", "fortran", "csr"])
def test_several_gradients_take_one_pass(layout):
    rng = np.random.default_rng(0)
    A, rs = rng.normal(size=(30, 7)), rng.normal(size=(11, 30))
    matrix = as_matrix(chunked(A, (12, 18), formats=[layout]))
    np.testing.assert_allclose(matrix.rmatvecs(rs), rs @ A)
    assert matrix.work.products == 1


@pytest.mark.parametrize("layout", ["C", "fortran", "csr"])
@pytest.mark.parametrize("budget", [0, "1 GiB"])
def test_several_images_and_rows_of_the_hessian_take_one_pass_each(layout, budget):
    rng = np.random.default_rng(0)
    A, xs, weights = rng.normal(size=(30, 50)) + 3, rng.normal(size=(5, 50)), rng.random(30)
    xs[:, ::3], chosen = 0.0, rng.permutation(50)[:40]
    with dask.config.set({BUDGET: budget}):
        matrix = as_matrix(chunked(A, (12, 18), formats=[layout]))
    matrix.column_stats(weights, np.ones(30), True)
    np.testing.assert_allclose(matrix.matvecs(xs), xs @ A.T)
    for centre in False, True:
        C = A[:, chosen] - centre * np.average(A[:, chosen], 0, weights)
        rows = matrix.cross_products(weights, chosen, centre)
        np.testing.assert_allclose(rows, (C.T * weights) @ A, atol=1e-11)
    assert matrix.work.products == 4


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("intercept", [False, True])
def test_best_subset_is_that_found_in_memory_on_correlated_columns(loss, intercept):
    problem = planted(200, 1000, loss=loss, correlation=0.9, seed=int(intercept))
    options = {"loss": loss, "intercept": intercept, "ridge": 0.1}
    lazy, expected = (
        sparseopt.best_subset(A, problem.b, 10, **options)
        for A in (chunked(problem.A, (90, 110)), problem.A)
    )
    assert np.array_equal(lazy.support, expected.support)
    assert lazy.message.partition("), and")[2] == expected.message.partition("), and")[2]
    assert lazy.n_products <= 30


def test_only_persisted_blocks_are_priced_as_in_memory():
    A = da.random.default_rng(0).random((8, 2), chunks=4)
    assert not row_blocks.RowBlocks(A).is_in_memory
    assert row_blocks.RowBlocks(A.persist()).is_in_memory


@pytest.mark.parametrize("loss", ["logistic", "poisson", "huber"])
@pytest.mark.parametrize(
    ("solver", "third"),
    [(sparseopt.lasso_ball, 1.0), (sparseopt.bounded, -0.1), (sparseopt.best_subset, 3)],
)
def test_every_formulation_beyond_the_budget(solver, third, loss):
    problem = planted(150, 12, loss=loss)
    with dask.config.set({BUDGET: 0}):
        lazy, expected = (
            solver(A, problem.b, third, loss=loss, intercept=True, tol=1e-9)
            for A in (chunked(problem.A, (60, 90)), problem.A)
        )
    assert lazy.converged
    np.testing.assert_allclose(lazy.x, expected.x, atol=1e-4)


def test_too_many_columns_for_a_gram_block(monkeypatch):
    for module in passes, remote_columns:
        monkeypatch.setattr(module, "MAX_GRAM_COLUMNS", 8)
    problem = planted(120, 30, correlation=0.8, share=0.02).but(intercept=True)
    with dask.config.set({BUDGET: 0}):
        assert_certified(problem, solve(problem, chunked(problem.A, (50, 70))))


@pytest.mark.parametrize("layout", ["C", "csr"])
def test_the_driver_keeps_to_its_budget_and_old_blocks_stay_valid(layout):
    rng = np.random.default_rng(0)
    A, budget = rng.normal(size=(50, 40)), 6000
    with dask.config.set({BUDGET: budget}):
        matrix = as_matrix(chunked(A, (20, 30), formats=[layout]))
    subsets = [rng.choice(40, size, replace=False) for size in (3, 9, 9, 8, 16, 2, 9)]
    blocks = [matrix.columns(chosen) for chosen in subsets]
    for chosen, block in zip(subsets, blocks, strict=True):
        x, before = rng.normal(size=chosen.size), matrix.work.products
        np.testing.assert_allclose(block.matvec(x), A[:, chosen] @ x)
        assert matrix.work.products - before == (A[:, chosen].nbytes > budget)


@pytest.mark.parametrize(("budget", "most"), [("1 GiB", 10), (0, 15)])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("density", [1.0, 0.02])
def test_n_products_is_the_number_of_reads_and_small(density, loss, budget, most):
    problem = planted(2000, 600, loss=loss, density=density).but(intercept=True)
    reads = []

    def read(piece):
        reads.append(1)
        return piece

    A = chunked(problem.A, (1200, 800), formats=["C" if density == 1 else "csr"], is_known=False)
    with dask.config.set({BUDGET: budget}):
        result = solve(problem, A.map_blocks(read, meta=np.empty((0, 0))))
    assert_certified(problem, result)
    assert len(reads) / 2 == result.n_products <= most


def test_threads_may_share_blocks_and_leave_them_unchanged():
    problem = with_every_option(planted(400, 90, loss="logistic"))
    original = problem.A.copy()
    with dask.config.set(scheduler="threads", num_workers=4):
        first = solve(problem, da.from_array(problem.A, chunks=(10, 50)))
    assert_certified(problem, first)
    assert np.array_equal(problem.A, original)
    assert np.array_equal(first.x, solve(problem, da.from_array(problem.A, chunks=(10, 50))).x)


def test_published_method_and_warm_start():
    problem = planted(80, 30)
    A = chunked(problem.A, (30, 50))
    result = solve(problem, A, method="tmap")
    assert_certified(problem, result)
    assert_certified(problem, solve(problem, A, x0=0.9 * result.x))


def test_filtered_frame_with_mixed_columns():
    problem = planted(90, 4)
    frame = pd.DataFrame(problem.A, columns=list("pqrs")).assign(
        flag=lambda f: f.p > 0, count=pd.array(np.arange(90) % 3, "Int64"), b=problem.b, s=2.0
    )
    lazy = dd.from_pandas(frame.assign(row=range(90)), npartitions=4)
    lazy = lazy[lazy.row >= 30].drop(columns="row")  # which empties a partition
    result = sparseopt.lasso(lazy.drop(columns="b"), lazy.b, problem.lam, sample_weight=lazy.s)
    A = frame.drop(columns="b").to_numpy(float)[30:]
    assert_certified(problem.but(A=A, b=problem.b[30:], sample_weight=np.full(60, 2.0)), result)


def test_tiny_entries_in_one_block_are_in_range():
    problem = planted(40, 10)
    problem.A[:10] *= 1e-80
    assert_certified(problem, solve(problem, chunked(problem.A, (10, 30))))


@pytest.mark.parametrize("layout", ["C", "csr"])
@pytest.mark.parametrize("fault", [np.nan, np.inf, 1e70, 1e200, "tiny"])
def test_bad_entries_raise_the_same_error_as_in_memory(fault, layout):
    problem = planted(40, 10).but(intercept=True)
    if fault == "tiny":
        problem.A[:] *= 1e-70
    else:
        problem.A[[15, 39], 9] = fault, -fault
    with pytest.raises(ValueError, match=r"^A ") as in_memory:
        solve(problem, problem.A)
    with pytest.raises(ValueError, match=r"^A ") as lazy:
        solve(problem, chunked(problem.A, (10, 10, 20), formats=[layout]))
    assert str(lazy.value) == str(in_memory.value)


def frame_of(**columns):
    return dd.from_pandas(pd.DataFrame(columns), npartitions=2)


@pytest.mark.parametrize(
    ("A", "error", "message"),
    [
        (da.ones(4), ValueError, "two dimensions"),
        (da.ones((4, 0)), ValueError, "at least one row and one column"),
        (da.ones((4, 2))[da.zeros(4, dtype=bool)], ValueError, "at least one row"),
        (da.ones((4, 2), dtype=complex), TypeError, "complex"),
        (da.ones((5, 2)), ValueError, "A has 5 rows"),
        (da.ones((4, 2), chunks=2).map_blocks(lambda piece: piece[:1]), ValueError, "true chunks"),
        (frame_of(p=[1, 2, 3, 4]).p, TypeError, "Dask Series"),
        (
            frame_of(p=[1, 2, 3, 4], q=list("abcd")),
            ValueError,
            "unknown categories in the columns 'q'",
        ),
        (frame_of(p=[1.0] * 4, q=pd.array([1, 2, 3, None], "Int64")), ValueError, "NaN or inf"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(A, error, message):
    with pytest.raises(error, match=message):
        sparseopt.lasso(A, np.arange(4.0), 0.1)


@pytest.mark.parametrize("budget", ["plenty", -1, None])
def test_bad_budget(budget):
    with dask.config.set({BUDGET: budget}), pytest.raises(ValueError, match=BUDGET):
        sparseopt.lasso(da.ones((4, 2)), np.arange(4.0), 0.1)
