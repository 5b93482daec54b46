"""Folds of tall data that are solved together score as separate fits do."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model
from sklearn.metrics import log_loss
from sklearn.model_selection import KFold

from sparseopt import estimators
from sparseopt._solvers.paths import folds
from sparseopt._tuning import matrices
from sparseopt._tuning import paths as tuned
from sparseopt.estimators import SparseLogisticRegressionCV
from sparseopt.estimators._search import fold_blocks

pytestmark = pytest.mark.filterwarnings("ignore:The score is still improving")

M, N = 1500, 6
GRID = {"alphas": 12, "eps": 0.02, "cv": 4}


@pytest.fixture
def proven(monkeypatch):
    """Let small data count as tall, and list whether each point of a block was proven."""
    seen, accept = [], folds.FoldPath.accept
    monkeypatch.setattr(tuned, "BLOCK_PASS", 0.0)
    monkeypatch.setattr(matrices, "TILE_PRODUCT", 5000)  # so that dense passes are fused
    monkeypatch.setattr(folds.FoldPath, "accept", lambda *a: seen.append(accept(*a)) or seen[-1])
    return seen


def problem():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((M, N))
    z = X @ [1.0, -0.6, 0.3, 0.0, 0.0, 0.1]
    return X * [1.0, 3.0, 0.5, 1.0, 2.0, 1.0] + 2.0, z, z + rng.logistic(size=M), rng


def test_scores_are_those_of_scikit_learns_fits(proven):
    X, _, noisy, _ = problem()
    model = SparseLogisticRegressionCV(alphas=[0.1, 0.05, 0.02, 0.01], cv=KFold(3))
    model.fit(X, y := noisy > 0)
    assert proven == [True] * 12
    for (train, test), scores in zip(KFold(3).split(X), model.cv_scores_.T, strict=True):
        for alpha, score in zip(model.alphas_, scores, strict=True):
            fit = linear_model.LogisticRegression(
                C=1 / (alpha * train.size), l1_ratio=1.0, solver="saga", tol=1e-10, max_iter=10**4
            ).fit(X[train] - 2.0, y[train])
            expected = log_loss(y[test], fit.predict_proba(X[test] - 2.0))
            assert -score == pytest.approx(expected, rel=2e-4)


OPTIONS = {
    "net": {"l1_ratio": [0.5, 1.0], "standardize": True},
    "ridge": {"l1_ratio": 0.0},
    "bounds": {"lower": -0.1, "upper": 0.5},
    "free": {"penalty_weights": [0.0, 1.0, 2.0, np.inf, 1.0, 1.0]},
    "Cs": {"Cs": np.geomspace(0.005, 1.0, 12), "class_weight": "balanced"},
    "relax": {"relax": True, "fit_intercept": False},
    "scorer": {"scoring": "neg_brier_score"},
    "multinomial": {},
    "ovr": {"multi_class": "ovr"},
    "sparse": {},
    "rare level": {},
    "counts": {},
    "cox": {},
}


@pytest.mark.parametrize("case", OPTIONS)
def test_blocks_score_as_separate_paths_do(case, proven, monkeypatch):
    X, z, noisy, rng = problem()
    kind, y, by_row = SparseLogisticRegressionCV, noisy > 0, {"sample_weight": rng.random(M) + 0.5}
    if case in ("multinomial", "ovr"):
        y = np.digitize(noisy, [-1.0, 1.0])
    elif case == "sparse":
        X = sp.csr_array(X * (rng.random(X.shape) < 0.6))
    elif case == "rare level":
        X = pd.DataFrame(X).assign(kind=rng.choice(["a", "b", "c"], M, p=[0.9, 0.09, 0.01]))
        X = X.rename(columns=str)
    elif case == "counts":
        kind, by_row["offset"] = estimators.SparseTweedieRegressorCV, rng.random(M)
        y = rng.poisson(np.exp(0.5 * z))
    elif case == "cox":
        kind = estimators.SparseCoxRegressionCV
        y = np.column_stack([rng.exponential(np.exp(-z)), rng.random(M) < 0.7])
    found = kind(**GRID, **OPTIONS[case]).fit(X, y, **by_row)
    assert sum(proven) >= 40
    monkeypatch.setattr(fold_blocks.InBlocks, "_suits_blocks", lambda *_: False)
    expected = kind(**GRID, **OPTIONS[case]).fit(X, y, **by_row)
    assert_allclose(found.cv_scores_, expected.cv_scores_, rtol=2e-4)
    assert_allclose(found.coef_, expected.coef_, atol=1e-4)


def test_a_fold_that_falls_short_goes_on_alone(proven, monkeypatch):
    X, _, noisy, _ = problem()
    expected = SparseLogisticRegressionCV(**GRID).fit(X, noisy > 0)
    proven.clear()
    monkeypatch.setattr(tuned, "BLOCK_RATE", 0.0)
    found = SparseLogisticRegressionCV(**GRID).fit(X, noisy > 0)
    assert proven.count(False) == 4
    assert_allclose(found.cv_scores_, expected.cv_scores_, rtol=2e-4)


def test_threads_change_no_score(proven):
    X, _, noisy, _ = problem()
    one, two = (SparseLogisticRegressionCV(**GRID, n_jobs=k).fit(X, noisy > 0) for k in (1, 2))
    assert all(proven)
    assert_array_equal(one.cv_scores_, two.cv_scores_)


@pytest.mark.parametrize("seed", range(6))
def test_a_step_that_overflows_proves_nothing(seed, proven, monkeypatch):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((M, N)) + rng.standard_normal((M, 1))
    y = np.digitize(X[:, :3].sum(axis=1) + rng.logistic(size=M), [-0.7, 0.7])
    X[rng.integers(M), 1] = 1e5
    found = SparseLogisticRegressionCV(**GRID, standardize=True).fit(X, y)
    assert proven
    monkeypatch.setattr(fold_blocks.InBlocks, "_suits_blocks", lambda *_: False)
    expected = SparseLogisticRegressionCV(**GRID, standardize=True).fit(X, y)
    assert_allclose(found.cv_scores_, expected.cv_scores_, rtol=1e-3)
