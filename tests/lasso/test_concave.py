"""MCP and SCAD."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sparseopt import (
    MCP,
    SCAD,
    ConvergenceWarning,
    Huber,
    Status,
    lam_max,
    lasso,
    lasso_path,
    solve_many,
)

from ..support.checks import KINDS, LOSSES, dense, may_stop_short
from ..support.extended import NEW_LOSSES, extended_problems, planted_extended
from ..support.strategies import kinds, starts, with_every_option
from .test_lasso_bounds import boxed_problems

penalties = st.sampled_from([MCP(), SCAD(), MCP(1.2), SCAD(2.5), MCP(50)])
each_penalty = pytest.mark.parametrize("penalty", [MCP(), SCAD()], ids=["mcp", "scad"])


def textbook(penalty, t, lam):
    """The value and the slope at t >= 0, for a column of curvature 1."""
    gamma = penalty.gamma
    if isinstance(penalty, MCP):
        value = np.where(t < gamma * lam, lam * t - t**2 / (2 * gamma), gamma * lam**2 / 2)
        return value, np.maximum(lam - t / gamma, 0)
    middle = (2 * gamma * lam * t - t**2 - lam**2) / (2 * (gamma - 1))
    value = np.select([t <= lam, t < gamma * lam], [lam * t, middle], (gamma + 1) * lam**2 / 2)
    return value, np.where(t <= lam, lam, np.maximum(gamma * lam - t, 0) / (gamma - 1))


def curvatures(problem):
    A, z = dense(problem.A), problem.shift
    if problem.intercept:
        low, high = -50.0, 50.0
        for _ in range(60):
            c = (low + high) / 2
            low, high = (c, high) if problem.s @ problem.residual(z + c) > 0 else (low, c)
        z = z + c
    rows = (problem.residual(z - 1e-5) - problem.residual(z + 1e-5)) / 2e-5
    rows = problem.s * (1 if problem.loss == "huber" else rows)
    return rows @ (A - problem.intercept * (rows @ A) / rows.sum()) ** 2


def judged(problem, penalty, x, c):
    """Return the objective, and the convex problem whose minimiser x is if it is stationary."""
    h, lams = curvatures(problem) + 1e-100, np.where(problem.removed, 0, problem.thresholds)
    values, slopes = textbook(penalty, h * abs(x), lams)
    touching = problem.but(lam=1.0, weights=np.where(problem.removed, np.inf, slopes))
    return problem.smooth(x, c) + np.sum(values / h), touching


def assert_stationary(problem, penalty, result):
    objective, touching = judged(problem, penalty, result.x, result.intercept)
    assert (result.status, result.gap, result.dual) == (Status.STATIONARY, None, None)
    assert result.stationarity <= 1e-6
    assert result.objective == pytest.approx(objective, rel=1e-7, abs=1e-9)
    assert result.tau == pytest.approx(problem.norm(result.x))
    assert np.isfinite(touching.objective(result.x, result.intercept))
    assert touching.kkt_residual(result.x, result.intercept) <= 1e-5


def solve(problem, penalty, kind="C", **options):
    A = KINDS[kind](problem.A)
    return lasso(A, problem.b, problem.lam, penalty=penalty, **problem.arguments | options)


SMOOTH = [*LOSSES, "gamma", "tweedie"]  # a hinge's curvature at a kink is a convention


@given(extended_problems(SMOOTH) | boxed_problems(SMOOTH), penalties, kinds, st.data())
def test_the_answer_is_stationary_or_there_is_no_minimiser(problem, penalty, kind, data):
    result = may_stop_short(solve, problem, penalty, kind, x0=data.draw(starts(problem)))
    if result.status is Status.UNBOUNDED:
        assert not judged(problem, penalty, result.x, result.intercept)[1].has_minimiser()
    else:
        assert_stationary(problem, penalty, result)


@each_penalty
@pytest.mark.parametrize("bound", [50, 300, 1e9, 1e30])
def test_a_far_bound_ends_the_descent_of_a_column_that_separates_its_rows(penalty, bound):
    A, b = np.array([[1.0], [1.0], [1.0], [0.0]]), [1, 1, 1, -1]
    result = lasso(A, b, 0.5, loss="logistic", penalty=penalty, lower=-bound, upper=bound)
    flat = textbook(penalty, np.array([1e3]), np.array([0.5]))[0][0] / 0.75
    assert result.status is Status.STATIONARY
    assert result.objective == pytest.approx(np.log(2) + flat)


def test_a_column_is_centred_even_if_every_row_starts_as_an_outlier():
    A, b = np.array([[11.0], [9.0]]), np.array([1.0, -1.0])
    model = {"loss": Huber(0.25), "intercept": True, "penalty": MCP(3)}
    for level in (0, 10):
        result = lasso(A - level, b, 0.3, **model)
        assert result.x == pytest.approx([1])
        assert result.objective == pytest.approx(3 * 0.3**2 / (2 * 2))  # the flat part, at h = 2


@each_penalty
def test_a_bound_holds_where_zero_would_fit_exactly(penalty):
    lower = np.r_[np.full(5, -np.inf), 0.25]
    result = lasso(np.ones((1, 6)), [0], 0.5, loss="huber", lower=lower, penalty=penalty)
    assert_array_equal(result.x, [0, 0, 0, 0, 0, 0.25])


@each_penalty
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_no_unit_is_assumed_where_zero_would_fit_exactly(penalty, unit):
    A, b = np.random.default_rng(0).normal(size=(20, 6)), np.zeros(20)
    model = {"lower": np.r_[np.full(5, -np.inf), 1], "penalty": penalty}
    x = lasso(A, b, 0.5, **model).x
    assert_allclose(lasso(unit * A, b, 0.5 * unit**2, **model).x, x, atol=1e-5)
    assert_allclose(lasso_path(unit * A, b, [0.5 * unit**2], **model)[0].x, x, atol=1e-5)


@each_penalty
@pytest.mark.parametrize("loss", LOSSES + NEW_LOSSES)
@pytest.mark.parametrize("kind", ["C", "csc", "operator"])
def test_a_path_is_stationary_and_beats_the_lasso_s(penalty, loss, kind):
    problem = with_every_option(planted_extended(200, 300, loss=loss, correlation=0.5))
    data, grid = (KINDS[kind](problem.A), problem.b), {"n_lams": 8, "min_ratio": 0.4}
    path = lasso_path(*data, penalty=penalty, **grid, **problem.arguments)
    convex = lasso_path(problem.A, problem.b, **grid, **problem.arguments)
    assert_allclose(path.lams, convex.lams)
    for lam, result, rival in zip(path.lams, path, convex, strict=True):
        assert_stationary(problem.but(lam=lam), penalty, result)
        bar = judged(problem.but(lam=lam), penalty, rival.x, rival.intercept)[0]
        assert result.objective <= bar + 1e-7 * abs(bar)


@pytest.mark.parametrize("options", [{}, {"l1_ratio": 0.7}, {"callback": lambda _: False}])
def test_a_long_screened_path_is_stationary_and_repeats(options):
    problem = planted_extended(100, 1500, loss="squared", correlation=0.7).but(intercept=True)
    path, again = (
        lasso_path(problem.A, problem.b, n_lams=30, penalty="mcp", intercept=True, **options)
        for _ in range(2)
    )
    assert_array_equal(path.xs.toarray(), again.xs.toarray())
    for lam, result in zip(path.lams, path, strict=True):
        ridge = lam * (1 / options.get("l1_ratio", 1) - 1)
        assert_stationary(problem.but(lam=lam, ridge=ridge), MCP(), result)


@each_penalty
@pytest.mark.parametrize(("loss", "ratio"), [("squared", 1.0), ("squared", 0.9), ("gamma", 0.9)])
def test_large_sparse_faces_are_stationary(penalty, loss, ratio):
    problem = with_every_option(planted_extended(800, 900, loss=loss, density=0.01))
    problem = problem.but(lower=-0.4, ridge=0.01)
    model = {"penalty": penalty, "l1_ratio": ratio, **problem.arguments}
    path = lasso_path(problem.A, problem.b, n_lams=12, min_ratio=0.1, **model)
    assert path[-1].support.size > 100
    for lam, result in zip(path.lams[5::3], list(path)[5::3], strict=True):
        ridge = problem.ridge + lam * (1 / ratio - 1) * (problem.w > 0)
        assert_stationary(problem.but(lam=lam, ridge=ridge), penalty, result)


def test_orthogonal_columns_of_variance_1_give_the_textbook_thresholds():
    A = np.linalg.qr(np.c_[np.ones(20), np.random.default_rng(0).normal(size=(20, 4))])[0][:, 1:]
    A *= np.sqrt(20)
    data = A, A @ [0.5, -1.5, 2.5, 5], 20.0
    assert_allclose(lasso(*data, penalty="mcp").x, [0, -0.75, 2.25, 5], atol=1e-5)
    assert_allclose(lasso(*data, penalty="scad").x, [0, -0.5, 3.05 / 1.7, 5], atol=1e-5)
    assert_allclose(lasso(*data, penalty=MCP(1e9)).x, lasso(*data).x, atol=1e-5)


@each_penalty
@pytest.mark.parametrize("loss", ["squared", "tweedie"])
def test_units_matter_only_through_the_weights(penalty, loss):
    problem = planted_extended(100, 30, loss=loss, share=0.2).but(intercept=True)
    units, expected = np.geomspace(1e-5, 1e5, 30), solve(problem, penalty).x
    scaled = problem.but(A=problem.A * units, weights=units)
    assert_allclose(solve(scaled, penalty).x * units, expected, atol=1e-4)
    factor, growth = (1e6, 1e6) if loss == "squared" else (1e6 ** (2 - problem.power), 1)
    larger = problem.but(b=1e6 * problem.b, lam=factor * problem.lam)
    assert_allclose(solve(larger, penalty).x / growth, expected, atol=1e-4)
    by_weights = solve(scaled, penalty, weights=scaled.A.std(axis=0))
    standardised = solve(scaled, penalty, weights=None, standardize=True)
    assert_allclose(standardised.x * units, by_weights.x * units, atol=1e-4)


@pytest.mark.parametrize("loss", ["cox", "multinomial"])
def test_coupled_losses_are_stationary(loss):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(150, 6))
    if loss == "cox":
        times, shape = rng.exponential(np.exp(0.3 * A[:, 1] - A[:, 0])), (6,)
        b, at_risk = np.c_[times, np.ones(150)], times >= times[:, None]

        def smooth(x):
            return np.sum(np.log(at_risk @ np.exp(A @ x)) - A @ x)
    else:
        b, shape = (A[:, :3] + rng.gumbel(size=(150, 3))).argmax(axis=1), (6, 3)

        def smooth(x):
            z = A @ x.reshape(shape)
            return np.sum(np.log(np.exp(z).sum(axis=1)) - z[np.arange(150), b])

    lam, steps = 0.15 * lam_max(A, b, loss=loss), 1e-4 * np.eye(np.prod(shape))
    result = lasso(A, b, lam, loss=loss, penalty="mcp")
    x = result.x.ravel()
    h = np.array([smooth(e) + smooth(-e) - 2 * smooth(0 * e) for e in steps]) / 1e-8
    g = np.array([smooth(x + e) - smooth(x - e) for e in steps]) / 2e-4
    values, slopes = textbook(MCP(), h * abs(x), lam)
    assert (result.status, result.x.shape) == (Status.STATIONARY, shape)
    assert 0 < np.count_nonzero(x) < x.size
    assert result.objective == pytest.approx(smooth(x) + np.sum(values / h), rel=1e-6)
    assert np.where(x, abs(g + np.sign(x) * slopes), abs(g) - lam).max() <= 1e-3 * lam


def test_separable_classes_have_no_minimiser_once_the_penalty_is_flat():
    with pytest.warns(ConvergenceWarning):
        result = lasso([[1.0], [2], [-1], [-3]], [1, 1, 0, 0], 0.1, loss="logistic", penalty="mcp")
    assert result.status is Status.UNBOUNDED


def test_points_that_are_not_reached_have_their_own_objective():
    problem, calls = planted_extended(loss="squared"), iter(range(99))
    with pytest.warns(ConvergenceWarning):
        path = lasso_path(
            problem.A, problem.b, n_lams=9, penalty="scad", callback=lambda _: next(calls) > 5
        )
    assert path[-1].status is Status.STOPPED
    assert path[-1].stationarity > 1e-3
    for lam, result in zip(path.lams, path, strict=True):
        assert result.objective == pytest.approx(
            judged(problem.but(lam=lam), SCAD(), result.x, 0)[0]
        )


def test_dask_and_many_signals():
    problem = planted_extended(120, 30, loss="squared")
    A = da.from_array(problem.A, chunks=(50, -1))
    assert_stationary(problem, MCP(), lasso(A, problem.b, problem.lam, penalty="mcp"))
    batch = solve_many(lasso, problem.A, np.c_[problem.b, -problem.b], problem.lam, penalty=MCP())
    assert_stationary(problem.but(b=-problem.b), MCP(), batch[1])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"penalty": "l2"}, "penalty"),
        ({"penalty": MCP}, "penalty is"),
        ({"penalty": "mcp", "method": "tmap"}, "penalty is 'mcp' but method is 'tmap'"),
        ({"penalty": "scad", "groups": [0, 0]}, "penalty is 'scad'.*groups"),
    ],
)
def test_what_is_not_offered_is_named(options, words):
    for call, level in ((lasso, 0.1), (lasso_path, None)):
        with pytest.raises((ValueError, TypeError), match=words):
            call(np.eye(2), [1, 2], level, **options)


@pytest.mark.parametrize(("kind", "gamma"), [(MCP, 1), (SCAD, 2), (MCP, np.inf), (SCAD, "3")])
def test_a_bad_gamma_is_named(kind, gamma):
    with pytest.raises((ValueError, TypeError), match="gamma is"):
        kind(gamma)
