"""Criteria, the relaxed Lasso and kept features, against fits by NumPy and scikit-learn."""

import math
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn import linear_model
from sklearn.metrics import log_loss
from sklearn.model_selection import KFold, TimeSeriesSplit

from sparseopt import plot
from sparseopt.estimators import (
    BestSubsetClassifier,
    BestSubsetRegression,
    BestSubsetRegressionCV,
    ElasticNetCV,
    LassoCV,
    SparseLogisticRegressionCV,
)
from tests.support.checks import short_grid

RNG = np.random.default_rng(1)
WIDE = RNG.normal(size=(60, 90)) + 1
X = WIDE[:, :7]
Y = X[:, :3] @ [3, -2, 0.4] + RNG.normal(size=60)
LABELS = Y + 2 * RNG.logistic(size=60) > 1
FRAME = pd.DataFrame(X, columns=list("abcdefg"))
ALPHAS = [5, 1, 0.5, 0.2, 0.1]


def price(criterion, d, n=7):
    return {
        "aic": 2 * d,
        "bic": d * math.log(60),
        "ebic": d * math.log(60) + 2 * math.log(math.comb(n, d)),
    }[criterion]


def least_squares(X, y, support, intercept=True):
    """Return the coefficients, and then the intercept."""
    x, chosen = np.zeros(X.shape[1] + 1), [*support, -1]
    x[chosen] = np.linalg.lstsq(np.c_[X, np.full(len(y), intercept)][:, chosen], y, rcond=None)[0]
    return x


def relaxed_lasso(X, y, alpha, gamma, intercept=True):
    fit = linear_model.Lasso(alpha, fit_intercept=intercept, tol=1e-13, max_iter=10**5).fit(X, y)
    refit = least_squares(X, y, fit.coef_.nonzero()[0], intercept)
    return gamma * np.r_[fit.coef_, fit.intercept_] + (1 - gamma) * refit


def error(X, y, x):
    return np.mean((X @ x[:-1] + x[-1] - y) ** 2)


@short_grid
@pytest.mark.parametrize("criterion", ["aic", "bic", "ebic"])
def test_criterion_chooses_alpha_and_k(criterion):
    fits = [relaxed_lasso(X, Y, alpha, 1) for alpha in ALPHAS]
    values = [60 * np.log(error(X, Y, x)) + price(criterion, np.sum(x[:-1] != 0)) for x in fits]
    model = LassoCV(alphas=ALPHAS).fit(X, Y).set_params(criterion=criterion).fit(X, Y)
    assert_allclose(model.criterion_, values, 1e-5)
    assert_allclose(model.coef_, fits[np.argmin(values)][:-1], atol=1e-5)
    assert not hasattr(model, "cv_scores_")

    values = [
        60 * np.log(min(error(X, Y, least_squares(X, Y, s)) for s in combinations(range(7), k)))
        + price(criterion, k)
        for k in range(8)
    ]
    model = BestSubsetRegressionCV(criterion=criterion).fit(X, Y)
    assert_allclose(model.criterion_, values)
    assert model.k_ == np.count_nonzero(model.coef_) == np.argmin(values)
    assert plot.cv_curve(model, ax=Figure().gca()).get_ylabel() == criterion.upper()


def test_criterion_of_a_classifier_and_the_units_of_y():
    model = SparseLogisticRegressionCV(alphas=9, criterion="bic").fit(X, LABELS)
    deviance = 120 * log_loss(LABELS, model.predict_proba(X))
    assert model.criterion_.min() == pytest.approx(
        deviance + price("bic", np.sum(model.coef_ != 0))
    )
    plain = LassoCV(criterion="aic").fit(X, Y).coef_
    assert_allclose(LassoCV(criterion="aic").fit(X, 1e9 * Y).coef_, 1e9 * plain, 1e-5)


def test_criterion_on_wide_data_and_on_an_exact_fit():
    assert {0, 1} <= set(LassoCV(criterion="ebic").fit(WIDE, Y).coef_.nonzero()[0]) <= set(range(3))
    with pytest.warns(UserWarning, match="half as many features as rows"):
        assert BestSubsetRegressionCV(12, criterion="aic").fit(WIDE[:16], Y[:16]).k_ == 8
    assert BestSubsetRegressionCV(criterion="bic").fit(X, X[:, 0] - X[:, 4]).k_ == 2


@short_grid
@pytest.mark.parametrize(
    ("data", "store", "intercept", "cv"),
    [
        (X, np.array, True, KFold(3)),
        (X, np.array, False, TimeSeriesSplit(3)),
        (WIDE, np.array, True, KFold(3)),
        (WIDE, sp.csr_array, False, KFold(3)),
    ],
)
def test_relaxed_lasso(data, store, intercept, cv):
    gammas, alphas = [1, 0.5, 0], ALPHAS[:3]
    errors = np.array(
        [
            error(data[test], Y[test], relaxed_lasso(data[train], Y[train], a, g, intercept))
            for g in gammas
            for a in alphas
            for train, test in cv.split(data)
        ]
    ).reshape(3, 3, 3)
    model = LassoCV(alphas=alphas, cv=cv, relax=[0, 0.5], fit_intercept=intercept, tol=1e-11)
    model.fit(store(data), Y)
    g, a = np.unravel_index(errors.mean(axis=2).argmin(), (3, 3))
    assert (model.gamma_, model.alpha_) == (gammas[g], alphas[a])
    assert model.gamma_ < 1
    assert_allclose(model.mse_path_, errors[g], 1e-5)
    path = [relaxed_lasso(data, Y, alpha, gammas[g], intercept) for alpha in alphas[: a + 2]]
    assert_allclose(np.r_[model.coef_, model.intercept_], path[a], atol=1e-5)
    assert_allclose(model.coef_path_.toarray(), np.array(path)[:, :-1], atol=1e-5)


def test_relaxed_classifier_and_sign_constraint():
    model = SparseLogisticRegressionCV(alphas=[0.12], relax=[0], standardize=True).fit(X, LABELS)
    used = model.coef_[0] != 0
    refit = linear_model.LogisticRegression(C=1e12, tol=1e-10).fit(X[:, used], LABELS)
    assert model.gamma_ == 0 < used.sum() < 7
    assert_allclose(model.coef_[:, used], refit.coef_, 1e-3)
    assert np.abs(model.fit(X, X[:, 0] > 1).coef_).max() < 10  # separable, so not refitted
    positive = ElasticNetCV(l1_ratio=[0.5, 1], alphas=5, relax=True, positive=True, n_jobs=2)
    assert positive.fit(X, Y).coef_.min() == 0
    assert positive.cv_scores_.shape == (2, 5, 5)


def test_include():
    assert list(BestSubsetRegression(2, include="g").fit(FRAME, Y).nonzero_coefficients()) == list(
        "ag"
    )
    assert BestSubsetClassifier(1, include=[5]).fit(X, LABELS).coef_.nonzero()[1] == [5]
    model = BestSubsetRegressionCV(5, include=["f", "g"]).fit(FRAME, Y)
    assert list(model.ks_) == [2, 3, 4, 5]
    assert set("abfg") <= set(model.nonzero_coefficients())


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (ElasticNetCV(l1_ratio=[0.1, 1], alphas=20), Y),
        (BestSubsetRegressionCV(), Y),
        (SparseLogisticRegressionCV(alphas=5, eps=0.05), np.digitize(Y, [0, 3])),
    ],
)
def test_plotted_path_passes_through_the_coefficients_at_the_mark(model, y):
    ax = plot.coefficient_path(model.fit(FRAME, y), max_names=21, ax=Figure().gca())
    *curves, mark = ax.lines
    *labels, last = (text.get_text() for text in ax.get_legend().get_texts())
    assert last.startswith("chosen")
    assert mark.get_xdata()[0] == getattr(model, "k_", None) or model.alpha_ == mark.get_xdata()[0]
    heights = [np.interp(mark.get_xdata()[0], *curve.get_data()) for curve in curves]
    expected = model.nonzero_coefficients()
    if y is not Y:
        expected = {f"{n} ({c})": v for c, row in expected.items() for n, v in row.items()}
    drawn = {label: height for label, height in zip(labels, heights, strict=True) if height}
    assert drawn == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (LassoCV(criterion="gcv"), "criterion is 'gcv'"),
        (LassoCV(criterion="bic", cv=3), "criterion is 'bic', .* but cv is given"),
        (LassoCV(criterion="bic", rule="one_se"), "but rule is given"),
        (ElasticNetCV(criterion="aic"), "criterion is 'aic' but l1_ratio is 0.5"),
        (LassoCV(criterion="aic", alphas=[1e-3]), "more features than half"),
        (LassoCV(relax=0.5), "relax is 0.5"),
        (LassoCV(relax=[2]), r"relax is \[2\]"),
        (BestSubsetRegression(1, include=[0, 1]), "include names 2 columns but k is 1"),
    ],
)
def test_bad_settings(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(WIDE, Y)
