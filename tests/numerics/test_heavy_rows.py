"""A heavy row, once it is fitted, must not excuse the misfit of the others."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import sparseopt
from sparseopt import Status
from sparseopt._api.signal_run import SignalRun
from sparseopt.estimators import Lasso
from tests.support.checks import KINDS, may_stop_short

rng = np.random.default_rng(0)
R = 0.01 * (rng.normal(size=(60, 1)) + 1.5 * rng.normal(size=(60, 12)))
TARGET = R @ rng.dirichlet(np.ones(12)) + 0.001 * rng.normal(size=60)
ROWS = {"budget": np.ones(12), "pin": np.eye(12)[3]}
FORMS = {
    "ball": lambda A, b, **k: sparseopt.lasso_ball(A, b, 1.3, **k),
    "spg": lambda A, b, **k: sparseopt.lasso_ball(A, b, 1.3, method="spg", **k),
    "box": lambda A, b, **k: sparseopt.bounded(A, b, 0, 1.3, **k),
    "lasso": lambda A, b, **k: sparseopt.lasso(A, b, 1e-4, **k),
    "path": lambda A, b, **k: sparseopt.lasso_path(A, b, [3e-4, 2e-4, 1e-4], **k),
    "mcp": lambda A, b, **k: sparseopt.lasso(A, b, 1e-9, penalty="mcp", **k),
}


def problem(row, heaviness, b, by_weight):
    """The data with ``row @ x = 1`` as a heavy row, in its cells or in its sample weight."""
    scale, weights = (1.0, np.r_[np.ones(60), heaviness**2]) if by_weight else (heaviness, None)
    return np.r_[R, [scale * row]], np.r_[b, scale], weights


def constrained_minimum(form, row, b):
    x = cp.Variable(12)
    limits = {"ball": [cp.norm1(x) <= 1.3], "spg": [cp.norm1(x) <= 1.3], "box": [x >= 0, x <= 1.3]}
    penalty = 1e-4 * cp.norm1(x) if form in ("lasso", "path") else 0
    objective = 1e4 * (cp.sum_squares(R @ x - b) / 2 + penalty)
    return cp.Problem(cp.Minimize(objective), [row @ x == 1, *limits.get(form, [])]).solve() / 1e4


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("row", ROWS)
@pytest.mark.parametrize(
    ("heaviness", "kind", "by_weight", "b"),
    [(1e5, "C", False, TARGET), (1e7, "operator", False, 0 * TARGET), (1e9, "csr", True, TARGET)],
)
def test_a_converged_answer_is_the_minimum(form, row, heaviness, kind, by_weight, b):
    A, observed, weights = problem(ROWS[row], heaviness, b, by_weight)
    solve = FORMS[form]
    found = may_stop_short(solve, KINDS[kind](A), observed, sample_weight=weights, max_iter=60)
    result = found[-1] if form == "path" else found
    least = constrained_minimum(form, ROWS[row], b)
    assert not result.converged or result.objective <= 1.001 * least


@pytest.mark.parametrize("by_weight", [False, True])
@pytest.mark.parametrize("heaviness", [1e4, 1e7])
def test_subset_beside_a_budget_row_is_the_best(heaviness, by_weight):
    A, b, weights = problem(np.ones(12), heaviness, TARGET, by_weight)
    result = may_stop_short(sparseopt.best_subset, A, b, 3, sample_weight=weights)

    def least(subset):  # the last weight is one less the others
        last = R[:, subset[-1]]
        return np.linalg.lstsq(R[:, subset[:-1]] - last[:, None], TARGET - last)[1][0] / 2

    best = min(map(least, combinations(range(12), 3)))
    assert result.objective <= 1.001 * best


@pytest.mark.parametrize("row", ROWS)
@pytest.mark.parametrize("heaviness", [1e7, 1e11, 1e20])
@pytest.mark.parametrize("target", [TARGET, 0 * TARGET], ids=["target", "zero"])
@pytest.mark.parametrize(
    "call",
    [
        (sparseopt.lasso, 1e-4),
        (sparseopt.lasso_ball, 1.3),
        (sparseopt.bounded, 0, np.inf),
        (sparseopt.simplex,),
        (sparseopt.best_subset, 3),
    ],
    ids=lambda call: call[0].__name__,
)
def test_a_batch_claims_no_more_than_beside_a_lighter_row(call, target, heaviness, row):
    (solver, *levels), (A, b, _) = call, problem(ROWS[row], heaviness, target, False)
    least = solver(*problem(ROWS[row], 30.0, target, False)[:2], *levels).objective
    [found] = may_stop_short(sparseopt.solve_many, solver, A, b[:, None], *levels, max_iter=100)
    assert not found.converged or found.objective <= 1.001 * least


def test_the_absolute_gap_of_an_estimator_ignores_a_heavy_row():
    A, b, _ = problem(ROWS["pin"], 1e6, TARGET, False)
    model = Lasso(1e-6, fit_intercept=False).fit(A, b)
    assert model.gap_ > 0
    assert model.dual_gap_ == pytest.approx(model.gap_ * model.result_.objective / 61, abs=0)


@pytest.mark.parametrize("kind", ["C", "csr", "operator"])
def test_exact_fit_with_rows_of_every_size_is_proven(kind):
    """Blurred spikes: b falls to 0 between them."""
    taps = np.exp(-0.5 * np.arange(-8, 9) ** 2)
    A = sp.diags_array(list(taps), offsets=range(-8, 9), shape=(80, 80)).toarray()
    x = np.zeros(80)
    x[[10, 13, 50]] = 1.0, 2.0, 0.5
    result = sparseopt.bounded(KINDS[kind](A), A @ x, 0, np.inf)
    assert result.status is Status.OPTIMAL
    np.testing.assert_allclose(result.x, x, atol=1e-6)


@pytest.mark.parametrize("intercept", [False, True])
def test_exact_signals_are_proven_in_their_block(intercept, monkeypatch):
    A = rng.random((40, 10)) * (rng.random((40, 10)) < 0.4)
    X = rng.random((10, 50)) * (rng.random((10, 50)) < 0.3)
    calls, own = [], SignalRun._own_call
    monkeypatch.setattr(SignalRun, "_own_call", lambda *a, **k: calls.append(a) or own(*a, **k))
    batch = sparseopt.solve_many(sparseopt.bounded, A, A @ X, 0, np.inf, intercept=intercept)
    assert len(calls) == 1  # which checks the arguments
    np.testing.assert_allclose(batch.xs.toarray(), X.T, atol=1e-9)
