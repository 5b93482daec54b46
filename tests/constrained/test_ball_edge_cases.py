"""Hard inputs, limits and errors of lasso_ball, bpdn and basis_pursuit."""

import numpy as np
import pytest

from sparseopt import (
    ConvergenceWarning,
    Huber,
    HybridOptions,
    Status,
    basis_pursuit,
    bpdn,
    lasso_ball,
    problems,
    solve_many,
)

from ..support.ball_checks import METHODS, BallProblem, assert_denoised
from ..support.checks import KINDS, MAIN_KINDS, Operator, may_stop_short, solve
from ..support.oracles import Penalised
from ..support.strategies import planted

EYE, B, X = np.eye(3), np.array([3, -1, 0.5]), np.array([2.25, -0.25, 0])
TAU, SIGMA = 2.5, np.sqrt(1.375)
HARD = problems.coherent(40, 200, 0.05)
HARD_FORMS = [(lasso_ball, 3.5), (bpdn, 0.05)]


@pytest.fixture(params=METHODS)
def method(request):
    return request.param


@pytest.mark.parametrize("kind", MAIN_KINDS)
@pytest.mark.parametrize(("a", "c"), [(1, 1), (1, 1e-8), (1, 1e8), (1e-8, 1), (1e8, 1)])
def test_worked_example_in_any_units(a, c, kind, method):
    A = KINDS[kind](a * EYE)
    for solver, level in (lasso_ball, TAU * c / a), (bpdn, SIGMA * c):
        result = solver(A, c * B, level, method=method, tol=1e-10)
        assert result.status is Status.OPTIMAL
        assert result.x * a / c == pytest.approx(X, abs=1e-5)
        assert result.x[2] == 0
        found = result.lam / (a * c), result.tau * a / c, result.sigma / c
        assert found == pytest.approx((0.75, TAU, SIGMA), rel=1e-4)
    assert basis_pursuit(A, c * B, method=method).x * a / c == pytest.approx(B, abs=1e-5)


@pytest.mark.parametrize(("a", "c", "w"), [(1e8, 1e8, 1), (1e-8, 1e-8, 1), (1, 1, 1e-14)])
def test_units_of_data_and_weights_together_change_nothing(a, c, w):
    A, b, options = a * HARD.A, c * HARD.b, {"weights": np.full(200, w), "max_iter": 100}
    x = bpdn(HARD.A, HARD.b, 0.05).x
    assert bpdn(A, b, 0.05 * c, **options).x * a / c == pytest.approx(x, abs=1e-4)
    tau = abs(x).sum() * w * c / a
    assert lasso_ball(A, b, tau, **options).x * a / c == pytest.approx(x, abs=1e-4)


@pytest.mark.parametrize("size", [1e100, 1e-200])
@pytest.mark.parametrize("solver", [lasso_ball, bpdn])
def test_extreme_magnitudes_are_refused(solver, size):
    with pytest.raises(ValueError, match="Rescale A"):
        solver(size * EYE, B, 1)
    with pytest.raises(ValueError, match="Rescale b"):
        solver(EYE, size * B, 1)


@pytest.mark.parametrize("kind", MAIN_KINDS)
@pytest.mark.parametrize(
    ("solver", "A", "b", "level"),
    [
        (lasso_ball, EYE, 0 * B, 1),
        (lasso_ball, 0 * EYE, B, 1),
        (lasso_ball, EYE, B, 0),
        (bpdn, EYE, 0 * B, 0),
        (bpdn, EYE, [3, 4, 0], 5),
        (bpdn, EYE, B, 100),
    ],
)
def test_answer_is_exactly_zero(solver, A, b, level, kind, method):
    for x0 in None, B:
        result = solver(KINDS[kind](A), b, level, method=method, x0=x0)
        assert result.status is Status.OPTIMAL
        assert not result.x.any()
        assert result.sigma == pytest.approx(np.linalg.norm(b))


def test_tiny_ball_is_used(method):
    assert lasso_ball(EYE, B, 1e-9, method=method).x == pytest.approx([1e-9, 0, 0], 1e-5, 0)


@pytest.mark.parametrize("tau", [5, 1e12])
def test_ball_larger_than_needed_has_multiplier_zero(tau, method):
    result = lasso_ball(EYE, B, tau, method=method)
    assert result.x == pytest.approx(B, abs=1e-6)
    assert result.lam == 0
    tall = planted(40, 10)
    result = lasso_ball(tall.A, tall.b, 10 * tau, method=method)
    assert result.x == pytest.approx(np.linalg.lstsq(tall.A, tall.b, rcond=None)[0], abs=1e-3)
    assert result.lam == 0


@pytest.mark.parametrize("kind", MAIN_KINDS)
@pytest.mark.parametrize("sigma", [0, 1, 1.414])
def test_unreachable_sigma_gives_the_least_squares_point(sigma, kind, method):
    with pytest.warns(ConvergenceWarning, match="larger sigma") as caught:
        result = bpdn(KINDS[kind](np.ones((2, 1))), [0, 2], sigma, method=method)
    assert len(caught) == 1
    assert result.status is Status.INFEASIBLE
    assert (result.x[0], result.sigma) == pytest.approx((1, np.sqrt(2)))


@pytest.mark.parametrize("kind", MAIN_KINDS)
@pytest.mark.parametrize("small", [1e-4, 1e-7, 1e-10])
def test_ill_conditioned_system_is_not_called_infeasible(small, kind):
    for A in np.array([[1, 1], [1, 1 + small]]), np.array([[1, small], [1, -small]]):
        result = may_stop_short(basis_pursuit, KINDS[kind](A), [0, 2], max_iter=300)
        assert result.status in (Status.OPTIMAL, Status.STALLED)


def test_dependent_rows(method):
    A = np.array([[1, 0, 1], [0, 1, 1], [1, 1, 2], [1, 0, 1]])
    assert basis_pursuit(A, [2, 2, 4, 2], method=method).x == pytest.approx([0, 0, 2], abs=1e-4)


def test_ties_duplicates_and_zero_columns(method):
    assert lasso_ball(EYE, [1, 1, 1], 1.5, method=method).x == pytest.approx([0.5] * 3)
    for solver, level in (lasso_ball, 2), (bpdn, 1):
        x = solver([[1, 1, 0]], [3], level, weights=[1, 1, 0], method=method).x
        assert x.min() >= 0
        assert x[2] == 0
        assert x.sum() == pytest.approx(2, abs=1e-5)


def test_free_and_removed_columns(method):
    for solver, level in (lasso_ball, 0.25), (bpdn, np.sqrt(1.0625)):
        x = solver(EYE, B, level, weights=[0, np.inf, 1], method=method).x
        assert x == pytest.approx([3, 0, 0.25], abs=1e-4)


@pytest.mark.parametrize(("solver", "level"), HARD_FORMS)
def test_shifts_and_ignored_rows_move_only_the_intercept(solver, level):
    plain = solver(HARD.A, HARD.b, level, intercept=True)
    A, b = np.r_[HARD.A, HARD.A[:1]], np.r_[HARD.b + 1e6, 1e12]
    moved = solver(A, b, level, intercept=True, sample_weight=np.r_[np.ones(40), 0])
    assert moved.x == pytest.approx(plain.x, abs=1e-5)
    assert moved.intercept == pytest.approx(plain.intercept + 1e6, abs=1e-4)


@pytest.mark.parametrize(("solver", "level"), HARD_FORMS)
@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"max_iter": 1}, Status.ITERATION_LIMIT),
        ({"max_time": 0}, Status.TIME_LIMIT),
        ({"callback": lambda progress: progress.n_iter == 1}, Status.STOPPED),
    ],
)
def test_limits_end_the_solve_and_leave_inputs_alone(limit, status, solver, level, method):
    inputs = HARD.A.copy(), HARD.b.copy(), np.full(200, 0.1)
    result = may_stop_short(solver, *inputs[:2], level, x0=inputs[2], method=method, **limit)
    assert result.status is status
    assert all(map(np.array_equal, inputs, (HARD.A, HARD.b, np.full(200, 0.1))))


@pytest.mark.parametrize("kind", ["C", "operator"])
@pytest.mark.parametrize(("solver", "level"), HARD_FORMS)
def test_unreachable_tolerance_ends_promptly(solver, level, kind):
    result = may_stop_short(solver, KINDS[kind](HARD.A), HARD.b, level, tol=0)
    assert result.n_iter < 500
    assert result.gap < 1e-9


def test_optimised_dual_proves_the_same_iterates_sooner():
    ball = BallProblem(planted(40, 200, correlation=0.9).but(ridge=1.0), 2.0)
    best, plain = (
        ball.solve(method="spg", options=HybridOptions(optimise_dual=flag))
        for flag in (True, False)
    )
    ball.assert_certified(best)
    ball.assert_certified(plain)
    assert best.n_iter < plain.n_iter
    assert np.all(best.history.gap <= plain.history.gap[: best.n_iter + 1] + 1e-12)


def test_hybrid_needs_fewer_iterations_than_spg_on_coherent_columns():
    hybrid, spg = (lasso_ball(HARD.A, HARD.b, 3.5, method=name) for name in ("hybrid", "spg"))
    assert hybrid.n_iter < spg.n_iter


@pytest.mark.parametrize(
    ("solver", "level", "options", "name"),
    [
        (lasso_ball, -1, {}, "tau"),
        (lasso_ball, np.nan, {}, "tau"),
        (lasso_ball, 1, {"linear": [1, 2]}, "linear"),
        (lasso_ball, 1, {"linear": [1, 2, np.nan]}, "linear"),
        (lasso_ball, 1, {"method": "tmap"}, "method"),
        (lasso_ball, 1, {"options": HybridOptions()}, "options"),
        (bpdn, -1, {}, "sigma"),
        (bpdn, 1, {"weights": [1, -1, 1]}, "weights"),
        (bpdn, 1, {"x0": [np.inf, 0, 0]}, "x0"),
    ],
)
def test_bad_argument_is_named(solver, level, options, name):
    with pytest.raises((ValueError, TypeError), match=rf"^{name}\b"):
        solver(EYE, B, level, **options)


def test_loose_tolerance_on_an_operator_takes_fewer_products():
    problem = problems.coherent(300, 600, 0.2, noise=0.01)
    tau = 0.9 * np.abs(problem.x_true).sum()
    loose, tight = (lasso_ball(Operator(problem.A), problem.b, tau, tol=tol) for tol in (0.1, 1e-6))
    assert loose.n_products < tight.n_products


@pytest.mark.parametrize("name", METHODS)
def test_rounding_along_the_intercept_proves_nothing(name):
    A = np.array([[-3.0, -1, 1, 1, -1], [1, 1, 1, 1, 1], [1, 3, -2, 1, -3], [1, 1, 1, 1, 1]])
    A, b = np.r_[A, [[-3, -2, -1, 1, -1]]], np.array([1.0, 1, -1, 1, 1])
    model = {
        "intercept": True,
        "sample_weight": np.array([1.0, 0, 1, 0, 1]),
        "offset": np.array([0.0, 0, 1, 0, 1]),
        "weights": np.array([1, 0.5, 2, 1, 0]),
    }
    result = basis_pursuit(A, b, method=name, **model)
    assert_denoised(Penalised(A=A, b=b, lam=0.0, **model), 0.0, result)
    assert result.objective == pytest.approx(0.5, rel=1e-4)


@pytest.mark.parametrize("name", METHODS)
def test_a_linear_term_may_pull_where_the_loss_is_flat(name):
    model = {"intercept": True, "weights": [1, 0, 1], "linear": [0, 0, 1], "method": name}
    sloped = lasso_ball([[1, 1, 1], [1, 2, 1]], [1, 2], 1, loss=Huber(0.25), **model)
    assert sloped.objective == pytest.approx(-1)
    level = lasso_ball(np.ones((1, 3)), [3], 1, loss="poisson", **model)
    assert level.objective == pytest.approx(3 - 3 * np.log(3) - 1)


@pytest.mark.parametrize("name", METHODS)
def test_a_linear_term_is_certified_where_free_columns_fit_b(name):
    A, model = [[1, 1], [1, 1], [1, 2]], {"loss": "poisson", "intercept": True, "method": name}
    result = lasso_ball(A, [1, 1, 3], 1, weights=[1, 0], linear=[1, 0], **model)
    assert result.objective == pytest.approx(5 - 3 * np.log(3) - 1)


def test_a_linear_term_on_a_free_column_needs_a_pull():
    result = lasso_ball(np.eye(2), [1, 1], 1, weights=[1, 0], linear=[0, 3], method="spg")
    assert result.x == pytest.approx([1, -2], abs=1e-2)
    assert result.dual == pytest.approx([0, 3], abs=1e-2)


@pytest.mark.parametrize("name", METHODS)
def test_a_warm_start_whose_projection_is_the_answer(name):
    result = bpdn([[0], [-3]], [-2, -3], np.sqrt(2) / 3, intercept=True, x0=[0.25], method=name)
    assert result.x == pytest.approx([1 / 9])


def test_bpdn_from_a_start_beyond_the_least_squares_fit():
    A, b, rows = (
        np.array([[-2.0], [3], [0], [3]]),
        np.array([3.0, 0, -3, 5]),
        np.array([3.0, 0, 2, 3]),
    )
    x = 26.875 / 39
    sigma = np.sqrt(rows @ (b - A[:, 0] * x) ** 2)
    assert bpdn(A, b, sigma, sample_weight=rows, nonneg=True, x0=[1]).x == pytest.approx([x])


def test_a_free_column_still_enters_near_an_exact_fit():
    A = [
        [-3, 2, 0, -3, 2, 1, 3],
        [-3, -1, 0, -2, 0, 3, 1],
        [-1, -2, -3, -3, 3, -3, -1],
        [2, -3, -2, -1, 1, 3, 0],
    ]
    model = {"sample_weight": [0.5, 2, 3, 2], "weights": [2, 1, 1, 0, 1, 0, 0.5], "nonneg": True}
    assert basis_pursuit(A, [5, 1, 1, 1], **model).objective == pytest.approx(115 / 73)


def test_a_ball_that_just_holds_the_unconstrained_fit(method):
    model = {"intercept": True, "sample_weight": [1, 1, 3], "method": method}
    assert lasso_ball([[-1], [2], [3]], [1, 2, 5], 1, **model).x == pytest.approx([1])
    A, start = [[3, 2], [-2, -2], [-2, -3]], [-0.25, 0]
    result = lasso_ball(A, [3, 2, -2], 1, loss="huber", x0=start, method=method)
    assert result.objective == pytest.approx(3.34)


def test_the_bound_rises_until_an_ill_conditioned_fit_is_exact(method):
    A = [
        [0, 2, 1, 3, -3],
        [-1, 1, -2, 1, -3],
        [-2, -1, -1, -1, 3],
        [3, -3, 3, -2, -2],
        [-2, -1, 3, 3, -3],
    ]
    assert basis_pursuit(
        np.array(A, float), [-1, 2, 1, 3, -3], method=method
    ).objective == pytest.approx(146, rel=1e-5)


@pytest.mark.parametrize("offset", [0.1, 0.7, -2.3])
def test_an_intercept_that_fits_to_rounding_is_feasible(offset):
    result = basis_pursuit([[1.0]], [2.9], intercept=True, offset=offset, ridge=1.0, tol=1e-10)
    assert (result.x[0], result.intercept) == pytest.approx((0, 2.9 - offset))


def test_a_chord_through_the_ball_does_not_count_as_its_boundary():
    A = np.array([[-2, 1, 1, -2, 0], [-1, -1, -2, 1, -2], [-1, -1, 1, -3, 0], [-1, 1, -2, 3, -3.0]])
    b, weights = np.array([-2.0, 1, 1, -2]), np.array([3.0, 1, 1, 3])
    base = Penalised(A=A, b=b, lam=0.0, loss="huber", delta=0.25, sample_weight=weights)
    ball = BallProblem(base, 3.0)
    ball.assert_certified(ball.solve("operator"))


@pytest.mark.parametrize("name", METHODS)
def test_a_close_fit_is_proved_past_the_rounding_of_its_gradient(name):
    A = np.array([[1, 3, 2, -2], [-2, 1, -2, -2], [1, -1, 2, 3], [1, -3, -3, -3], [2, 1, 0, 2.0]])
    base = Penalised(
        A=A,
        b=np.array([-2.0, -1, -3, -1, 5]),
        lam=0.01,
        intercept=True,
        sample_weight=np.array([2.0, 1, 3, 3, 2]),
        weights=np.array([1, 1, 0, 0.5]),
    )
    ball = BallProblem(base, solve(base, tol=1e-10).tau)
    ball.assert_certified(ball.solve(method=name, tol=1e-11), 1e-11)


def test_tau_moves_on_from_a_ball_that_is_solved_to_rounding():
    A = np.array([[-2, 1, 0, 2], [0, -1, -3, -3], [0, -3, 2, -3], [-3, -1, -3, -2.0]])
    problem = Penalised(A=A, b=np.array([-2.0, 0, -2, 1]), lam=0.0)
    result = basis_pursuit(KINDS["csc"](A), problem.b, method="spg")
    assert_denoised(problem, 0.0, result)
    assert result.objective == pytest.approx(343, rel=1e-5)


@pytest.mark.parametrize("name", ["spg", "hybrid"])
def test_the_default_method_goes_on_where_a_named_one_crawls(name, monkeypatch):
    monkeypatch.setattr("sparseopt._api.run.NAMED_MAX_ITER", 200)
    A = np.array([[-2, -3, 0, 1, 1, -1], [1, 1, 2, -3, 1, -2], [-3, 1, 1, -2, -3, 2]])
    A, b = np.r_[A, [[2, 0, 3, -2, 3, 1]]], [5, 0, 1, 0]
    model = {"loss": "poisson", "offset": [1, 0.5, 0, 0], "weights": [0.5, 1, 0, 1, 0, 1]}
    result = lasso_ball(A, b, 3, method=name, **model)
    assert result.status is Status.OPTIMAL
    assert result.objective == pytest.approx(-2.0471895621705, rel=1e-12)
    assert "fell short in 200 iterations" in result.message
    limited = may_stop_short(lasso_ball, A, b, 3, method=name, max_iter=200, **model)
    assert (limited.status, limited.n_iter) == (Status.ITERATION_LIMIT, 200)


def with_a_budget_row(weight, sigma):
    """Six spikes, noise of norm sigma, and a last row that asks for their sum."""
    rng = np.random.default_rng(0)
    A, noise = np.vstack([rng.normal(size=(40, 100)), np.full(100, weight)]), rng.normal(size=40)
    b = A[:, :6] @ rng.uniform(0.5, 1, 6)
    return A, b + np.append(sigma * noise / np.linalg.norm(noise), 0)


@pytest.mark.parametrize("kind", MAIN_KINDS)
@pytest.mark.parametrize("sigma", [0.0, 0.05])
def test_the_gap_of_an_infeasible_point_is_at_least_its_excess(sigma, kind, method):
    seen, (A, b) = [], with_a_budget_row(1.0, sigma)
    run = {"method": method, "max_iter": 3, "callback": seen.append}
    result = may_stop_short(bpdn, KINDS[kind](A), b, sigma, **run)
    for point in [*seen, result]:
        excess = (np.linalg.norm(A @ point.x - b) - sigma) / (sigma or np.linalg.norm(b))
        assert point.gap >= excess * (1 - 1e-9) - 1e-12
    assert list(result.history.gap) == [point.gap for point in seen]


@pytest.mark.parametrize(
    ("sigma", "words"),
    [(1.0, r"excess over sigma is 4\.0e\+00"), (0, r"relative to b is 1\.0e\+00")],
)
def test_the_message_gives_the_true_excess(sigma, words):
    with pytest.warns(ConvergenceWarning, match=words):
        bpdn(EYE, [3, 4, 0], sigma, max_iter=0)


@pytest.mark.parametrize("kind", MAIN_KINDS)
@pytest.mark.parametrize(("weight", "sigma"), [(1e7, 0.1), (1e7, 0.0), (1.0, 1e-9)])
def test_neither_a_heavy_row_nor_a_small_sigma_excuses_a_misfit(weight, sigma, kind):
    A, b = with_a_budget_row(weight, sigma)
    for result in (
        bpdn(KINDS[kind](A), b, sigma),
        solve_many(bpdn, KINDS[kind](A), b[:, None], sigma)[0],
    ):
        assert np.linalg.norm(A @ result.x - b) <= (1.001 * sigma or 1e-5 * np.linalg.norm(b[:-1]))
