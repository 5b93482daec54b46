"""Optimality and weak duality of the ball and of denoising, over methods, options and matrices."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from sparseopt import Status, lasso_ball

from ..support.ball_checks import METHODS, BallProblem, assert_denoised, bpdn, misfit, norm_bound
from ..support.checks import LOSSES, MAIN_KINDS, may_stop_short, solve
from ..support.oracles import Penalised
from ..support.strategies import filled, kinds, planted, problems, starts, with_every_option

fewer = settings(max_examples=settings().max_examples // 2)
methods = st.sampled_from(METHODS)
positive_lams = (0.5, 0.125, 1.0, 0.01, 3.0)


@st.composite
def balls(draw, losses=LOSSES):
    base = draw(problems(losses, lams=[1.0]))
    linear = draw(st.none() | filled(base.n, [0, 1, -1, 0.5, -2]))
    if linear is not None:
        linear = linear * (base.w > 0)  # on a free column it could make the problem unbounded
    return BallProblem(base, draw(st.sampled_from([1.0, 0.25, 3.0, 0.0])), linear)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("loss", LOSSES)
@fewer
@given(data=st.data(), kind=kinds)
def test_ball_is_certified_and_lam_is_its_multiplier(loss, name, data, kind):
    ball = data.draw(balls([loss]))
    result = ball.solve(kind, method=name, x0=data.draw(starts(ball.base)))
    ball.assert_certified(result)
    assert result.lam == 0 or ball.base.norm(result.x) == pytest.approx(ball.tau)
    if ball.linear is None:
        assert ball.base.but(lam=result.lam).kkt_residual(result.x, result.intercept) <= 0.02


@given(balls(), kinds, methods, st.sampled_from([1, 2, 5]))
def test_ball_stopped_early_is_feasible_with_a_true_gap(ball, kind, name, max_iter):
    result = may_stop_short(ball.solve, kind, method=name, max_iter=max_iter)
    ball.assert_consistent(result)
    if result.dual is not None and np.isfinite(result.gap):
        assert ball.dual_value(result.dual) <= ball.objective(ball.solve()) + 1e-9


@pytest.mark.parametrize("name", METHODS)
@given(problem=problems(["squared"], positive_lams), kind=kinds, data=st.data())
def test_three_formulations_give_one_fit(name, problem, kind, data):
    first = solve(problem, tol=1e-12 if problem.lam > 0.1 else 1e-10)
    assume(first.sigma > 1e-6)
    ball = BallProblem(problem, first.tau)
    second = ball.solve(kind, method=name, tol=1e-9)
    ball.assert_certified(second, 1e-9)
    third = bpdn(problem, second.sigma, kind, method=name, x0=data.draw(starts(problem)))
    assert_denoised(problem, second.sigma, third)
    assert third.tau <= first.tau * (1 + 1e-5)
    back = solve(problem.but(lam=second.lam), tol=1e-9)
    for result in second, third, back:
        change = problem.predict(result.x, result.intercept) - problem.predict(
            first.x, first.intercept
        )
        assert np.sqrt(problem.s @ change**2) <= 3e-3 * np.sqrt(2 * problem.value_at_zero)


@given(problems(["squared"], positive_lams), kinds, methods, st.sampled_from([1, 2, 5]))
def test_lower_bound_never_exceeds_the_least_norm(problem, kind, name, max_iter):
    known = solve(problem, tol=1e-10)
    result = may_stop_short(bpdn, problem, known.sigma, kind, method=name, max_iter=max_iter)
    assert result.status is not Status.INFEASIBLE
    assert result.gap == 0 or result.tau * (1 - result.gap) <= known.tau + 1e-9
    if not problem.ridge:
        assert norm_bound(problem, known.sigma, result.dual) <= known.tau + 1e-9


@pytest.mark.parametrize("name", METHODS)
@given(problem=problems(["squared"]), kind=kinds)
def test_basis_pursuit_agrees_with_linear_programming(name, problem, kind):
    p = problem.but(ridge=0.0, lam=0.0)
    cost, rows = np.where(p.removed, 0, p.w), p.s > 0
    upward = [(0, 0 if removed else None) for removed in p.removed]
    downward = [(0, 0)] * p.n if p.nonneg else upward
    program = linprog(
        np.r_[cost, cost, 0],
        A_eq=np.c_[p.A, -p.A, np.ones(len(p.b))][rows],
        b_eq=(p.b - p.shift)[rows],
        bounds=[*upward, *downward, (None, None) if p.intercept else (0, 0)],
    )
    result = may_stop_short(bpdn, p, 0.0, kind, method=name)
    if program.success:
        assert_denoised(p, 0.0, result)
        assert result.objective == pytest.approx(program.fun, rel=1e-3, abs=1e-9)
        assert result.objective <= program.fun * (1 + 1e-6) + 1e-9
    else:
        assert result.status is Status.INFEASIBLE
        assert misfit(p, result) ** 2 / 2 <= p.reference_value() * (1 + 1e-9)


@pytest.mark.parametrize("kind", MAIN_KINDS)
@pytest.mark.parametrize("loss", LOSSES)
def test_larger_ball_with_every_option(loss, kind):
    problem = with_every_option(planted(80, 300, loss=loss, share=0.05, correlation=0.8))
    known = solve(problem, tol=1e-9)
    ball = BallProblem(problem, known.tau)
    result = ball.solve(kind)
    ball.assert_certified(result)
    assert result.lam == pytest.approx(problem.lam, rel=1e-3)


@pytest.mark.parametrize("density", [1.0, 0.02])
def test_support_too_large_for_a_gram_block_to_pay(density):
    problem = planted(1000, 2000, share=0.005, density=density)
    known = solve(problem, tol=1e-9)
    ball, kind = BallProblem(problem, known.tau), "fortran" if density == 1 else "csc"
    ball.assert_certified(ball.solve(kind))
    assert_denoised(problem, known.sigma, bpdn(problem, known.sigma, kind))


@pytest.mark.parametrize("kind", MAIN_KINDS)
@pytest.mark.parametrize("k", [5, 30])
def test_larger_basis_pursuit(k, kind):
    rng = np.random.default_rng(k)
    A, signal = rng.normal(size=(40, 150)), np.r_[rng.normal(size=k), np.zeros(150 - k)]
    problem = Penalised(A=A, b=A @ signal, lam=0.0)
    result = bpdn(problem, 0.0, kind)
    assert_denoised(problem, 0.0, result)
    least = linprog(np.ones(300), A_eq=np.c_[A, -A], b_eq=problem.b).fun
    assert result.objective == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("x0", [None, [1 - 1e-7, 0.0]])
@pytest.mark.parametrize("groups", [None, [0, 1]])
def test_a_point_just_inside_a_binding_ball_does_not_report_a_multiplier_of_0(name, x0, groups):
    A, b = [[1.0, 3.0], [1.0, -1.0]], [1.0, 2.0]
    result = lasso_ball(A, b, 1.0, loss="huber", method=name, x0=x0, groups=groups)
    assert result.lam == pytest.approx(1.0, rel=1e-3)
