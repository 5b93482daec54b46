"""Hand an oracle's problem to the package, and judge what comes back."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp

import sparseopt
from sparseopt import ConvergenceWarning, Status


class Operator:
    """The least that counts as an operator. It does not subclass SciPy's."""

    def __init__(self, A):
        self._A, self.shape, self.dtype, self.calls = A, A.shape, A.dtype, 0

    def matvec(self, x):
        self.calls += 1
        return self._A @ x

    def rmatvec(self, y):
        self.calls += 1
        return self._A.T @ y


def dense(A):
    return A.toarray() if sp.issparse(A) else A


def with_int64_indices(A):
    # The constructors would narrow the indices again.
    A.indices, A.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    return A


KINDS = {
    "C": lambda A: np.ascontiguousarray(dense(A)),
    "fortran": lambda A: np.asfortranarray(dense(A)),
    "float32": lambda A: dense(A).astype(np.float32),
    "csr": sp.csr_array,
    "csc": sp.csc_array,
    "csr-int64": lambda A: with_int64_indices(sp.csr_array(A)),
    "csc-int64": lambda A: with_int64_indices(sp.csc_array(A)),
    "csr-float32": lambda A: sp.csr_array(A).astype(np.float32),
    "operator": Operator,
}
MAIN_KINDS = ["C", "csr", "operator"]
LOSSES = ["squared", "logistic", "poisson", "huber"]
# For a test that cuts a search's grid short on purpose.
short_grid = pytest.mark.filterwarnings(
    "ignore:The score is still improving at the end of the grid"
)


def keywords(problem):
    """The model keywords that describe an oracle's problem."""
    names = "weights", "ridge", "nonneg", "intercept", "sample_weight", "offset"
    loss = sparseopt.Huber(problem.delta) if problem.loss == "huber" else problem.loss
    return {"loss": loss} | {name: getattr(problem, name) for name in names}


def solve(problem, kind=None, **options):
    A = problem.A if kind is None else KINDS[kind](problem.A)
    return sparseopt.lasso(A, problem.b, problem.lam, **keywords(problem) | options)


def lam_max(problem, kind=None):
    A = problem.A if kind is None else KINDS[kind](problem.A)
    return sparseopt.lam_max(A, problem.b, **keywords(problem))


def may_stop_short(solver, *args, **options):
    """Run a solve, and assert that it warns once if it fails to converge and else not at all."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = solver(*args, **options)
    expected = [] if result.converged else [ConvergenceWarning]
    assert [w.category for w in caught] == expected, [str(w.message) for w in caught]
    return result


def assert_consistent(problem, result):
    """Assert what holds at any stop: the fields describe x, and the dual point is feasible."""
    x, c = result.x, result.intercept
    assert x.dtype == np.float64
    assert x.shape == (problem.n,)
    assert np.isfinite(x).all()
    assert np.array_equal(result.support, np.flatnonzero(x))
    assert result.converged == (result.status in (Status.OPTIMAL, Status.STATIONARY))
    objective = problem.objective(x, c)
    assert np.isfinite(objective)
    assert result.objective == pytest.approx(objective, rel=1e-10, abs=problem.rounding)
    assert result.tau == pytest.approx(problem.norm(x), rel=1e-12, abs=0)
    if result.dual is not None:
        assert not result.dual[problem.s == 0].any()
        assert problem.dual_violation(result.dual) <= 1e-10


def assert_certified(problem, result, tol=1e-6):
    """Assert that x and the dual point prove, without the solver's word, a gap of at most tol."""
    assert result.status is Status.OPTIMAL, result.message
    assert_consistent(problem, result)
    assert result.gap <= tol
    x, c = result.x, result.intercept
    gap = problem.objective(x, c) - problem.dual_value(result.dual)
    assert gap <= tol * problem.gap_scale(x, c) + problem.rounding
    assert problem.kkt_residual(x, c) <= np.sqrt(tol)
