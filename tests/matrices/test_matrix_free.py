"""Operators: the dot test, and the solver that uses products alone."""

import tracemalloc

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sparseopt import ConvergenceWarning, Status, basis_pursuit, bpdn, lasso, lasso_ball, problems
from sparseopt._matrices import operator

from ..support import ball_checks
from ..support.checks import LOSSES, may_stop_short, solve
from ..support.strategies import planted, with_every_option

SQUARE = planted(30, 30)
SLIPS = {
    "not transposed": lambda y: SQUARE.A @ y,
    "scaled": lambda y: 1.001 * (SQUARE.A.T @ y),
    "negated": lambda y: -SQUARE.A.T @ y,
    "zero": lambda y: 0 * y,
    "one entry lost": lambda y: SQUARE.A.T @ y * (np.arange(30) > 0),
}


@pytest.mark.parametrize("slip", SLIPS)
@pytest.mark.parametrize("options", [{}, {"intercept": True, "weights": np.arange(30) % 7}])
@pytest.mark.parametrize(("solver", "level"), [(lasso, 1), (lasso_ball, 1), (bpdn, 0.1)])
def test_wrong_adjoint_is_named_at_once(solver, level, options, slip):
    A = LinearOperator((30, 30), lambda x: SQUARE.A @ x, SLIPS[slip], dtype=float)
    with pytest.warns(ConvergenceWarning, match="rmatvec is not the adjoint") as caught:
        result = solver(A, SQUARE.b, level, **options)
    assert len(caught) == 1
    assert result.status is Status.STALLED
    assert (result.n_iter, result.gap, result.dual) == (0, None, None)


@pytest.mark.parametrize("unit", [1e-10, 1, 1e10])
def test_single_precision_is_not_taken_for_a_wrong_adjoint(unit):
    problem = planted(300, 2000)
    M = (unit * (problem.A + 3)).astype(np.float32)
    products = (lambda v, M=M: M @ v.astype(np.float32) for M in (M, M.T))
    A = LinearOperator(M.shape, *products, dtype=np.float32)
    result = may_stop_short(lasso_ball, A, problem.b, 1 / unit, max_iter=2)
    assert result.n_iter == 2


@pytest.fixture(scope="module")
def transform():
    return problems.partial_dct(4096, 40)


def test_auto_needs_far_fewer_products_than_the_hybrid(transform):
    A, b, sigma = transform.A, transform.b, 0.1 * np.sqrt(512)
    result = bpdn(A, b, sigma)
    r = b - A @ result.x
    assert np.linalg.norm(r) <= sigma * (1 + 1e-6)
    y = result.dual
    assert result.tau <= (b @ y - sigma * np.linalg.norm(y)) / abs(A.T @ y).max() * (1 + 1.1e-6)
    assert result.n_products < 0.6 * bpdn(A, b, sigma, method="hybrid").n_products
    auto, hybrid = (lasso_ball(A, b, result.tau, method=name) for name in ("auto", "hybrid"))
    assert auto.objective == pytest.approx(hybrid.objective, rel=2e-6)
    assert auto.n_products < 0.8 * hybrid.n_products


def test_basis_pursuit_recovers_a_sparse_signal(transform):
    signal = transform.x_true * (np.arange(4096) < 1500)
    result = basis_pursuit(transform.A, transform.A @ signal)
    assert result.x == pytest.approx(signal, abs=1e-2)


@pytest.mark.parametrize("seed", range(6))
def test_products_alone_solve_every_option(seed, monkeypatch):
    monkeypatch.setattr(operator, "MAX_SCRATCH_BYTES", 8 * 60 * 8)  # room for 8 columns
    problem = planted(60, 150, loss=[*LOSSES, "squared", "squared"][seed], seed=seed)
    problem = with_every_option(problem).but(nonneg=seed % 2 == 1, ridge=float(seed == 4))
    known = solve(problem, tol=1e-10)
    ball = ball_checks.BallProblem(problem, known.tau)
    ball.assert_certified(ball.solve("operator"))
    if problem.loss == "squared":
        result = ball_checks.bpdn(problem, known.sigma, "operator")
        ball_checks.assert_denoised(problem, known.sigma, result)


def test_memory_is_a_few_vectors(transform):
    problem = problems.partial_dct(2**15, 20)
    bpdn(transform.A, transform.b, 3.0)  # loads the kernels
    tracemalloc.start()
    try:
        bpdn(problem.A, problem.b, 6.4)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 50 * 8 * 2**15


@pytest.mark.parametrize("entry", [np.nan, -np.inf, 1e300])
def test_a_sound_operator_is_not_blamed_for_a_step_that_overflowed(entry):
    A = operator.Operator(aslinearoperator(np.full((2, 2), 1e50)))
    assert np.isnan(A.matvec(np.array([entry, 1.0]))).all()
    assert np.isnan(A.rmatvec(np.array([entry, 1.0]))).all()


def test_bpdn_turns_to_columns_when_products_get_no_nearer():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(500, 2000))
    A = 0.3 * A + A.cumsum(axis=1) / np.sqrt(np.arange(1, 2001))  # neighbours are much alike
    b = A[:, rng.choice(2000, 62, replace=False)] @ rng.normal(size=62)
    sigma = 0.01 * np.linalg.norm(b)
    result = bpdn(aslinearoperator(A), b, sigma)
    y = result.dual / abs(A.T @ result.dual).max()
    assert result.status is Status.OPTIMAL
    assert np.linalg.norm(A @ result.x - b) <= sigma * (1 + 1e-6)
    assert abs(result.x).sum() * (1 - 1.1e-6) <= b @ y - sigma * np.linalg.norm(y)
