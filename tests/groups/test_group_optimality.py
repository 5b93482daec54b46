"""Groups and sparse groups in every formulation, judged by weak duality and by Clarabel."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparseopt import basis_pursuit, bpdn, lam_max, lasso, lasso_ball, lasso_path
from tests.support.checks import LOSSES, MAIN_KINDS, assert_certified
from tests.support.group_oracle import assert_matches, call, grouped_problems, planted_groups
from tests.support.strategies import starts

kinds = st.sampled_from(MAIN_KINDS)


@settings(max_examples=3 * settings.default.max_examples)
@given(grouped_problems(), kinds, st.data())
def test_lasso_is_certified(problem, kind, data):
    x0 = data.draw(starts(problem))
    assert_certified(problem, call(lasso, problem, problem.lam, kind=kind, x0=x0))


@given(grouped_problems(), kinds, st.sampled_from([1.0, 0.5]))
def test_each_point_of_a_path_is_certified(problem, kind, l1_ratio):
    path = call(lasso_path, problem, np.geomspace(8, 0.1, 9), kind=kind, l1_ratio=l1_ratio)
    for lam, result in zip(path.lams, path, strict=True):
        ridge = problem.ridge + lam * (1 / l1_ratio - 1) * (problem.w > 0)
        assert_certified(problem.but(lam=lam, ridge=ridge), result)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("C", {}),
        ("csr", {"share": 0.4}),
        ("fortran", {"nonneg": True, "share": 0.2}),
        ("operator", {"ridge": 0.7}),
    ],
)
def test_optimum_agrees_with_clarabel(loss, kind, changes):
    density = 0.4 if kind == "csr" else 1.0
    problem = planted_groups(loss=loss, every_option=True, correlation=0.8, density=density)
    problem = problem.but(**changes)
    result = call(lasso, problem, problem.lam, kind=kind)
    assert_certified(problem, result)
    assert_matches(result, problem.by_clarabel(), problem.least_value)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("changes", [{}, {"share": 0.6}, {"nonneg": True, "share": 0.3}])
def test_lam_max_is_where_the_first_group_enters(loss, changes):
    problem = planted_groups(loss=loss, every_option=True).but(**changes)
    top = call(lam_max, problem)
    assert call(lasso, problem, top).tau == 0
    assert call(lasso, problem, top * (1 - 1e-6)).tau > 0
    assert_certified(problem.but(lam=top), call(lasso, problem, top, tol=1e-12), 1e-12)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize(("kind", "share"), [("C", 0.0), ("csr", 0.5)])
def test_a_long_path_on_wide_data(loss, kind, share):
    density = 0.2 if kind == "csr" else 1.0
    problem = planted_groups(60, 900, count=200, loss=loss, correlation=0.5, density=density)
    problem = problem.but(share=share, intercept=True)
    path = call(lasso_path, problem, kind=kind, n_lams=60)
    assert path.converged
    assert not path[0].x.any()
    for k in range(0, 60, 7):
        assert_certified(problem.but(lam=path.lams[k]), path[k])


@given(grouped_problems(shares=[0.0], lams=[0.5, 0.125, 0.01]), kinds)
def test_the_constrained_forms_have_the_penalised_solution(problem, kind):
    known = call(lasso, problem, problem.lam, tol=1e-10)
    assert_certified(problem, known, 1e-10)
    ball = call(lasso_ball, problem, known.tau, kind=kind)
    assert ball.converged
    assert problem.norm(ball.x) <= known.tau * (1 + 1e-12)
    excess = problem.smooth(ball.x, ball.intercept) - problem.smooth(known.x, known.intercept)
    assert abs(excess) <= 2e-6 * problem.gap_scale(known.x, known.intercept) + problem.rounding
    if problem.loss == "squared":
        denoised = call(bpdn, problem, known.sigma, kind=kind)
        assert denoised.converged
        assert problem.norm(denoised.x) <= known.tau * (1 + 2e-6)
        misfit = np.sqrt(2 * problem.smooth(denoised.x, denoised.intercept))
        assert misfit <= known.sigma * (1 + 2e-6) + 2e-6 * np.sqrt(2 * problem.value_at_zero)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("has_linear", [False, True])
@pytest.mark.parametrize(("kind", "method"), [("C", "auto"), ("operator", "auto"), ("csr", "spg")])
def test_ball_agrees_with_clarabel(loss, has_linear, kind, method):
    problem = planted_groups(loss=loss, every_option=not has_linear)
    linear = np.random.default_rng(0).normal(size=problem.n) if has_linear else None
    result = call(lasso_ball, problem, 2.0, kind=kind, method=method, linear=linear)
    assert problem.norm(result.x) <= 2.0 * (1 + 1e-12)
    assert_matches(result, problem.by_clarabel(tau=2.0, linear=linear), problem.least_value)


@pytest.mark.parametrize("kind", MAIN_KINDS)
@pytest.mark.parametrize("changes", [{}, {"nonneg": True}, {"ridge": 0.01}])
def test_bpdn_agrees_with_clarabel(kind, changes):
    problem = planted_groups(30, 90, count=20, every_option=True).but(**changes)
    result = call(bpdn, problem, 1.5, kind=kind, tol=1e-8)
    assert_matches(result, problem.by_clarabel(sigma=1.5))


@pytest.mark.parametrize("kind", MAIN_KINDS)
def test_basis_pursuit_recovers_a_few_groups(kind):
    problem = planted_groups(50, 120, count=30)
    x = np.random.default_rng(1).normal(size=120) * (problem.groups < 3)
    result = call(
        lambda A, b, loss, **k: basis_pursuit(A, b, **k), problem.but(b=problem.A @ x), kind=kind
    )
    assert result.converged
    assert result.x == pytest.approx(x, abs=1e-4)
