"""The kernels that solve many points in a call, against the oracle and the steps in Python."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparseopt import Status, Tweedie, lasso_path
from sparseopt._kernels import elementary
from sparseopt._kernels.jit import kernel
from sparseopt._kernels.newton import driver
from sparseopt._solvers.newton import engine

from ..support.checks import (
    KINDS,
    LOSSES,
    MAIN_KINDS,
    assert_certified,
    assert_consistent,
    keywords,
    may_stop_short,
    solve,
)
from ..support.strategies import planted, problems, with_every_option


def net_at(problem, result, l1_ratio):
    further = result.lam * (1 / l1_ratio - 1) * (problem.w > 0)
    return problem.but(lam=result.lam, ridge=problem.ridge + further)


@pytest.mark.parametrize("loss", LOSSES[1:])
@pytest.mark.parametrize("shape", [(700, 20), (40, 300)])
def test_compiled_steps_need_no_python_and_agree_with_it(loss, shape, monkeypatch):
    p = planted(*shape, loss=loss, correlation=0.6).but(intercept=True)
    with monkeypatch.context() as patch:
        patch.setattr(driver, "follow", None)
        compiled = lasso_path(p.A, p.b, n_lams=40, min_ratio=0.1, **keywords(p))
        single = solve(p)
    monkeypatch.setattr(engine.tuned, "LONGEST_COMPILED_GRAM", 0.0)
    monkeypatch.setattr(engine.tuned, "LISTED_COLUMNS", 0)
    monkeypatch.setattr(driver, "compiled_follow", None)
    plain = lasso_path(p.A, p.b, n_lams=40, min_ratio=0.1, **keywords(p))
    assert compiled.objectives == pytest.approx(plain.objectives, rel=2e-6)
    assert single.objective == pytest.approx(solve(p).objective, rel=2e-6)
    assert_certified(p, single)


@settings(max_examples=settings().max_examples // 4)
@given(problems(), st.sampled_from(MAIN_KINDS), st.sampled_from([0.5, 0.05]))
def test_every_point_of_a_tiny_elastic_net_is_certified(p, kind, l1_ratio):
    lams = 3 * 0.8 ** np.arange(8)
    for result in lasso_path(KINDS[kind](p.A), p.b, lams, l1_ratio=l1_ratio, **keywords(p)):
        assert_certified(net_at(p, result, l1_ratio), result)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("kind", ["C", "csr"])
@pytest.mark.parametrize("change", [lambda p: p.but(intercept=True), with_every_option])
def test_the_elastic_nets_grid_starts_where_the_model_is_empty(loss, kind, change):
    p = change(planted(50, 250, loss=loss, correlation=0.7))
    path = lasso_path(KINDS[kind](p.A), p.b, n_lams=30, min_ratio=0.1, l1_ratio=0.3, **keywords(p))
    assert path.taus[0] == 0 < path.taus[1]
    for result in path[::4]:
        assert_certified(net_at(p, result, 0.3), result)


@pytest.mark.parametrize("loss", ["squared", "poisson", Tweedie(1.1)])
def test_the_elastic_nets_grid_starts_empty_where_the_free_columns_fit_exactly(loss):
    A, b = [[-2, 1, 1, 0], [1, 1, 3, 2]], [3, 3]
    model = {"loss": loss, "weights": [0, 1, 1, 0], "l1_ratio": 0.5, "tol": 1e-10}
    path = lasso_path(A, b, n_lams=5, **model)
    assert path.taus[0] == 0
    assert not lasso_path(A, b, path.lams[0] * np.logspace(0, 3, 20), **model).taus.any()


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
@pytest.mark.parametrize(("kind", "groups"), [("C", None), ("csr", None), ("C", [0, 1, 1, 2, 2])])
def test_a_free_column_that_separates_some_rows_stays_moderate_along_a_path(loss, kind, groups):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        A = np.c_[np.arange(60) < 2, rng.normal(size=(60, 4))]
        b = (A[:, 1] + A[:, 2] > rng.logistic(size=60)) & (A[:, 0] == 0)
        model = {"loss": loss, "intercept": True, "groups": groups}
        weights = np.arange(3 if groups else 5) > 0
        path = may_stop_short(lasso_path, KINDS[kind](A), b * 1.0, weights=weights * 1.0, **model)
        assert all(r.status is Status.UNBOUNDED and -1000 < r.x[0] < -10 for r in path)


def test_unreached_points_of_an_elastic_net_bound_their_gaps():
    p, seen = planted(), []
    path = may_stop_short(
        lasso_path,
        p.A,
        p.b,
        n_lams=12,
        l1_ratio=0.2,
        callback=lambda x: seen.append(x) or len(seen) > 5,
    )
    assert path[-1].status is Status.STOPPED
    for result in path:
        at = net_at(p, result, 0.2)
        assert_consistent(at, result)
        gap = at.objective(result.x) - at.dual_value(result.dual)
        assert gap <= result.gap * result.objective * (1 + 1e-9) + at.rounding


@pytest.mark.parametrize("l1_ratio", [0, 1.5, -1])
def test_bad_l1_ratio(l1_ratio):
    with pytest.raises(ValueError, match="l1_ratio"):
        lasso_path(np.eye(2), [1, 2], l1_ratio=l1_ratio)


@kernel
def exp_and_log(x):
    return elementary.exp(x), elementary.log(x)


def test_exp_and_log_are_within_a_few_ulps():
    near_one = 1 + np.outer([-1, 1], np.logspace(-15, -0.5, 40)).ravel()
    for x in np.r_[near_one, np.logspace(-300, 2.85, 400)]:
        assert exp_and_log(x) == pytest.approx((np.exp(x), np.log(x)), rel=6e-16, abs=0)
        assert exp_and_log(-x)[0] == pytest.approx(np.exp(-x), rel=6e-16, abs=0)
    assert (exp_and_log(-710.0)[0], exp_and_log(710.0)[0]) == (0, np.inf)
