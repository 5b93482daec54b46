"""Bounds beside the l1 penalty."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sparseopt import Status, lam_max, lasso, lasso_path, solve_many

from ..support.checks import KINDS, LOSSES, assert_certified
from ..support.extended import NEW_LOSSES, extended_problems, planted_extended
from ..support.strategies import kinds, methods, starts, with_every_option

INF = np.inf
BOXES = [(-INF, INF), (-0.25, 0.5), (0, 0.125), (-INF, 0), (0.25, INF), (-1, -0.5), (0.5, 0.5)]
BOXES += [(0, 0), (-1e9, 1e9)]


def boxed(problem, boxes):
    lower, upper = np.array(boxes, float).T
    is_torn = problem.removed | (problem.nonneg & (upper < 0))
    return problem.but(lower=np.where(is_torn, -1, lower), upper=np.where(is_torn, 1, upper))


@st.composite
def boxed_problems(draw, losses=LOSSES + NEW_LOSSES):
    problem = draw(extended_problems(losses))
    return boxed(problem, [draw(st.sampled_from(BOXES)) for _ in range(problem.n)])


def larger(m, n, loss="squared", **options):
    problem = with_every_option(planted_extended(m, n, loss=loss, **options))
    shares = np.array([20, 40, 10, 10, 1, 1, 1, 1, 16]) / 100
    chosen = np.random.default_rng(0).choice(len(BOXES), n, p=shares)
    return boxed(problem, 0.3 * np.array(BOXES)[chosen])


def solve(problem, kind="C", **options):
    return lasso(KINDS[kind](problem.A), problem.b, problem.lam, **problem.arguments | options)


@given(boxed_problems(), kinds, methods, st.data())
def test_kkt_conditions_hold_and_the_dual_point_proves_it(problem, kind, method, data):
    assert_certified(problem, solve(problem, kind, method=method, x0=data.draw(starts(problem))))


@given(boxed_problems(), st.sampled_from([1.0, 0.5]))
def test_a_path_starts_at_rest_and_is_certified(problem, ratio):
    path = lasso_path(problem.A, problem.b, n_lams=5, l1_ratio=ratio, **problem.arguments)
    is_penalised = problem.w > 0
    if path.lams[0] > 1e-6:
        rest = np.clip(np.zeros(problem.n), *problem.box)
        assert_allclose(path[0].x[is_penalised], rest[is_penalised], atol=1e-5)
    for lam, result in zip(path.lams, path, strict=True):
        ridge = problem.ridge + lam * (1 / ratio - 1) * is_penalised
        assert_certified(problem.but(lam=lam, ridge=ridge), result)


@pytest.mark.parametrize("loss", ["squared", "logistic", "tweedie"])
@pytest.mark.parametrize("kind", ["C", "csr", "operator"])
def test_optima_agree_with_clarabel(loss, kind, method):
    problem = larger(60, 100, loss, density=0.3 if kind == "csr" else 1)
    result = solve(problem, kind, method=method)
    assert result.status is Status.OPTIMAL
    near = problem.but(lower=problem.lower.clip(-99), upper=problem.upper.clip(None, 99))
    assert result.objective == pytest.approx(near.by_clarabel(), rel=1e-6)


@pytest.mark.parametrize("loss", ["squared", "poisson"])
@pytest.mark.parametrize("kind", ["C", "csc"])
def test_a_screened_path_is_certified(loss, kind):
    problem = larger(80, 1500, loss, density=0.2 if kind == "csc" else 1)
    path = lasso_path(KINDS[kind](problem.A), problem.b, n_lams=30, **problem.arguments)
    for lam, result in zip(path.lams, path, strict=True):
        assert_certified(problem.but(lam=lam), result)


def test_very_wide_data_keeps_the_entries_that_rest_off_0():
    problem = larger(40, 200_000, density=0.01)
    assert_certified(problem, solve(problem, "csc"))


def test_lam_max_is_where_the_first_entry_leaves_its_rest():
    data, box = (np.eye(4), [9, -8, 5, -2]), {"lower": [-1, 0, 2, -9], "upper": [0, 1, 4, 9]}
    assert lam_max(*data, **box) == 3
    assert_array_equal(lasso(*data, 3.0, **box).x, [0, 0, 2, 0])
    assert_allclose(lasso(*data, 0.5, **box).x, [0, 0, 4, -1.5])


def test_dask():
    problem = larger(150, 100, "logistic")
    A = da.from_array(problem.A, chunks=(60, -1))
    assert_certified(problem, lasso(A, problem.b, problem.lam, **problem.arguments))
    path = lasso_path(A, problem.b, n_lams=4, min_ratio=0.2, **problem.arguments)
    assert_certified(problem.but(lam=path.lams[-1]), path[-1])


@pytest.mark.parametrize("ridge", [0.0, 3.0])
def test_bounds_stay_in_the_units_of_a_when_standardised(ridge):
    problem = planted_extended(loss="squared")
    A = problem.A * np.geomspace(0.1, 10, 25)
    scales, model = A.std(axis=0), {"ridge": ridge, "tol": 1e-12}
    result = lasso(A, problem.b, 1.0, lower=-0.02, upper=0.1, standardize=True, **model)
    plain = lasso(A / scales, problem.b, 1.0, lower=-0.02 * scales, upper=0.1 * scales, **model)
    assert_allclose(result.x, plain.x / scales, atol=1e-6)
    assert (result.x.min(), result.x.max()) == (-0.02, 0.1)


def test_bounds_go_by_name_and_serve_many_signals():
    table = pd.DataFrame(np.eye(3), columns=["a", "b", "c"])
    assert_allclose(lasso(table, [3, -3, 3], 1.0, upper={"c": 0.5}).x, [2, -2, 0.5])
    batch = solve_many(lasso, np.eye(2), [[3, -3], [0, 9]], 1.0, lower=[-1, 0.5], upper=4)
    assert_allclose(batch.xs.toarray(), [[2, 0.5], [-1, 4]])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lower": 1, "upper": [2, 0]}, "lower is 1 and upper is 0 at index 1"),
        ({"lower": [0, 0, 0]}, "lower"),
        ({"upper": np.nan}, "upper"),
        ({"upper": [1, -1], "nonneg": True}, "nonneg is True but upper is below 0 at index 1"),
        ({"lower": 1, "weights": [1, INF]}, "weights is inf at index 1"),
        ({"lower": 900, "loss": "poisson"}, "overflows"),
    ],
)
@pytest.mark.parametrize("call", [lambda *data, **k: lasso(*data, 1.0, **k), lam_max, lasso_path])
def test_bad_bounds_are_named(call, options, words):
    with pytest.raises(ValueError, match=words):
        call(np.eye(2), [1, 2], **options)


def test_bounds_on_shared_rows_are_refused():
    with pytest.raises(ValueError, match=r"lower or upper.*matrix x"):
        lasso(np.eye(2), np.eye(2), 0.1, lower=0)


def test_a_column_s_bounds_hold_for_every_class():
    import cvxpy as cp

    rng = np.random.default_rng(0)
    A, lower, upper = rng.normal(size=(60, 3)), np.array([-0.2, 0.1, -9]), np.array([0.3, 9, 0])
    b = (A + rng.gumbel(size=A.shape)).argmax(axis=1)
    x = cp.Variable((3, 3))
    loss = cp.sum(cp.log_sum_exp(A @ x, axis=1)) - cp.sum(cp.multiply(np.eye(3)[b], A @ x))
    limits = [x >= lower[:, None], x <= upper[:, None]]
    best = cp.Problem(cp.Minimize(loss + cp.sum(cp.abs(x[1:]))), limits).solve("CLARABEL")
    model = {"loss": "multinomial", "lower": lower, "upper": upper, "weights": [0, 1, 1]}
    for result in (lasso(A, b, 1.0, **model), lasso_path(A, b, [9, 3, 1], **model)[-1]):
        assert result.objective == pytest.approx(best, rel=1e-6)
        assert_array_equal(result.x.T.clip(lower, upper), result.x.T)


@pytest.mark.parametrize("loss", ["poisson", "gamma", "tweedie"])
@pytest.mark.parametrize("count", [3.0, 5.0, 7.0])
def test_an_exact_fit_is_proven_where_a_bound_forces_a_penalty(loss, count):
    box = {"weights": [1.0, 1.0, 0.0], "lower": [-INF, 0.25, -INF]}
    result = lasso(np.ones((1, 3)), [count], 0.5, loss=loss, intercept=True, **box)
    assert result.status is Status.OPTIMAL
    assert_array_equal(result.x[:2], [0.0, 0.25])
    assert result.intercept + result.x.sum() == pytest.approx(np.log(count))
