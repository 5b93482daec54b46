"""A ridge with one value a column, and weights of 0 under `l1_ratio`."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import sparseopt
from sparseopt import Status
from tests.support.checks import KINDS, MAIN_KINDS

rng = np.random.default_rng(0)
A = rng.normal(size=(40, 9)) + 0.5 * rng.normal(size=(40, 1))
b = A[:, :4] @ [2.0, -1.0, 1.5, 1.0] + rng.normal(size=40)
RIDGE = np.array([0.0, 30, 5, 0, 80, 1, 0, 10, 10])
WEIGHTS = np.array([0.0, 1, 0, 1, 1, 2, 1, 1, 0.5])
GROUPS = np.arange(9) // 3


def reference(loss="squared", penalty=lambda x: 0, constraints=lambda x: [], ridge=RIDGE):
    x, c = cp.Variable(9), cp.Variable()
    z = A @ x + c
    signs = np.sign(b)
    f = cp.sum_squares(z - b) / 2
    if loss == "logistic":
        f = cp.sum(cp.logistic(-cp.multiply(signs, z)))
    objective = f + ridge @ cp.square(x) / 2 + penalty(x)
    return cp.Problem(cp.Minimize(objective), constraints(x)).solve(cp.CLARABEL)


def l1_norm(x):
    return WEIGHTS @ cp.abs(x)


def group_norm(x):
    return 3**0.5 * sum(cp.norm(x[GROUPS == g]) for g in range(3))


CASES = {
    "lasso": (sparseopt.lasso, [3.0], {"weights": WEIGHTS}, lambda x: 3 * l1_norm(x), None),
    "groups": (sparseopt.lasso, [2.0], {"groups": GROUPS}, lambda x: 2 * group_norm(x), None),
    "ball": (sparseopt.lasso_ball, [1.0], {}, None, lambda x: [cp.norm1(x) <= 1]),
    "group ball": (
        sparseopt.lasso_ball, [1.0], {"groups": GROUPS}, None, lambda x: [group_norm(x) <= 1]
    ),
    "box": (sparseopt.bounded, [0.0, np.inf], {}, None, lambda x: [x >= 0]),
    "simplex": (sparseopt.simplex, [1.0], {}, None, lambda x: [x >= 0, cp.sum(x) == 1]),
}  # fmt: skip


@pytest.mark.parametrize("kind", MAIN_KINDS)
@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("name", CASES)
def test_convex_forms_agree_with_clarabel(name, loss, kind):
    solver, levels, keywords, penalty, constraints = CASES[name]
    observed = b if loss == "squared" else b > 0
    result = solver(
        KINDS[kind](A), observed, *levels, loss=loss, ridge=RIDGE, intercept=True, **keywords
    )
    least = reference(loss, penalty or (lambda x: 0), constraints or (lambda x: []))
    assert result.status is Status.OPTIMAL
    assert result.objective == pytest.approx(least, rel=2e-6)


def test_bpdn_counts_the_ridge_as_rows():
    result = sparseopt.bpdn(A, b, 11.0, ridge=RIDGE, tol=1e-9)
    stacked = sparseopt.bpdn(np.r_[A, np.diag(RIDGE**0.5)], np.r_[b, np.zeros(9)], 11.0, tol=1e-9)
    np.testing.assert_allclose(result.x, stacked.x, atol=1e-5)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_subset_counts_the_ridge_as_rows(method):
    result = sparseopt.best_subset(A, b, 3, ridge=RIDGE, method=method)
    stacked = np.r_[A, np.diag(RIDGE**0.5)], np.r_[b, np.zeros(9)]
    np.testing.assert_allclose(result.x, sparseopt.best_subset(*stacked, 3, method="exact").x)


def test_logistic_subset_is_stationary_under_its_ridge():
    result = sparseopt.best_subset(A, b > 0, 4, ridge=RIDGE, loss="logistic")
    gradient = A.T @ (1 / (1 + np.exp(-A @ result.x)) - (b > 0)) + RIDGE * result.x
    assert np.abs(gradient[result.support]).max() < 1e-5


def test_matrix_b_and_many_signals_take_it_by_row_of_x():
    B = np.c_[b, A[:, 5] - b]
    expected = np.linalg.solve(A.T @ A + np.diag(RIDGE), A.T @ B)
    np.testing.assert_allclose(sparseopt.lasso(A, B, 0, ridge=RIDGE, tol=1e-12).x, expected, 1e-5)
    batch = sparseopt.solve_many(sparseopt.lasso, A, B, 0, ridge=RIDGE, tol=1e-12)
    np.testing.assert_allclose(batch.xs.toarray().T, expected, 1e-5)


def test_classes_take_it_by_row_of_x():
    labels = np.digitize(b, [-2, 2])
    x = sparseopt.lasso(A, labels, 0.5, loss="multinomial", ridge=RIDGE, tol=1e-10).x
    p = np.exp(A @ x) / np.exp(A @ x).sum(axis=1, keepdims=True)
    gradient = A.T @ (p - np.eye(3)[labels]) + RIDGE[:, None] * x
    assert np.abs(gradient).max() <= 0.5 + 1e-6
    np.testing.assert_allclose(gradient[x != 0], -0.5 * np.sign(x[x != 0]), atol=1e-5)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("l1_ratio", [0.3, 0.0])
def test_weight_of_zero_is_free_of_a_paths_ridge(loss, l1_ratio):
    observed, lams = b if loss == "squared" else b > 0, [20.0, 8.0, 3.0, 1.0]
    path = sparseopt.lasso_path(
        A, observed, lams, loss=loss, weights=WEIGHTS, l1_ratio=l1_ratio, intercept=True
    )
    for lam, point in zip(lams, path, strict=True):
        l1, l2 = (lam, lam * (1 / l1_ratio - 1)) if l1_ratio else (0.0, lam)
        least = reference(loss, lambda x, l1=l1: l1 * l1_norm(x), ridge=l2 * (WEIGHTS > 0))
        assert point.status is Status.OPTIMAL
        assert point.objective == pytest.approx(least, rel=2e-6)


def test_goes_by_name_and_is_checked():
    table = pd.DataFrame(A, columns=list("abcdefghi"))
    named = sparseopt.lasso(table, b, 1.0, ridge={"c": 50.0})
    np.testing.assert_allclose(named.x, sparseopt.lasso(A, b, 1.0, ridge=50 * np.eye(9)[2]).x)
    for wrong in (-RIDGE, RIDGE[:5], RIDGE + np.inf):
        with pytest.raises(ValueError, match="ridge"):
            sparseopt.lasso(A, b, 1.0, ridge=wrong)
    with pytest.raises(ValueError, match="Pass lams"):
        sparseopt.lasso_path(A, b, l1_ratio=0)
