"""Folds that share work score as separate fits do, and go back to their rows when in doubt."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn import linear_model
from sklearn.model_selection import KFold, ShuffleSplit, TimeSeriesSplit

from sparseopt.estimators import (
    ElasticNetCV,
    LassoCV,
    SparseLogisticRegressionCV,
)
from sparseopt.estimators._sample import Sample
from sparseopt.estimators._search import fold_grams, penalties, trials
from tests.support.checks import short_grid

from .test_estimators import data

SPLITTERS = [KFold(2), KFold(4), ShuffleSplit(2, test_size=0.3, random_state=0), TimeSeriesSplit(2)]


@pytest.fixture
def paths(monkeypatch):
    """The matrix of each path that was solved on rows."""
    seen, solve = [], penalties.lasso_path
    monkeypatch.setattr(
        penalties, "lasso_path", lambda X, *a, **k: seen.append(X) or solve(X, *a, **k)
    )
    return seen


def held_out_errors(model, X, y, weights):
    """Fit scikit-learn's elastic net on each fold, standardised by hand."""
    errors = []
    for train, test in model.cv.split(X):
        w = weights[train]
        variances = np.average((X[train] - np.average(X[train], 0, w)) ** 2, 0, w)
        Z = X / np.sqrt(np.where(variances > 1e-20, variances, 1.0)) if model.standardize else X
        shared = {name: getattr(model, name) for name in ("l1_ratio", "fit_intercept", "positive")}
        for alpha in model.alphas_:
            fit = linear_model.ElasticNet(alpha, tol=1e-13, max_iter=10**5, **shared)
            residuals = fit.fit(Z[train], y[train], w).predict(Z[test]) - y[test]
            errors.append(np.average(residuals**2, weights=weights[test]))
    return np.reshape(errors, (-1, model.alphas_.size)).T


@short_grid
@settings(max_examples=settings.default.max_examples // 4)
@given(st.integers(0, 999), st.sampled_from(SPLITTERS), st.tuples(*5 * [st.booleans()]))
def test_errors_from_gram_blocks_are_those_of_separate_fits(seed, cv, flags):
    rng, (intercept, standardize, positive, is_lasso, is_sparse) = (
        np.random.default_rng(seed),
        flags,
    )
    X = rng.normal(size=(90, 6)) * (rng.random((90, 6)) < 0.7) * [1, 2, 3, 1, 1, 1]
    X[:, 4], X[:80, 5] = 0.1, 0.0  # constant in every fold, and in some
    y, weights = X[:, :3].sum(axis=1) + rng.normal(size=90) + 1.0, rng.integers(0, 4, 90) * 1.0
    model = ElasticNetCV(alphas=3, eps=0.02, cv=cv, l1_ratio=1.0 if is_lasso else 0.3)
    model.set_params(fit_intercept=intercept, standardize=standardize, positive=positive)
    model.fit(sp.csr_array(X) if is_sparse else X, y, weights)
    assert_allclose(model.mse_path_, held_out_errors(model, X, y, weights), rtol=1e-6)
    assert model.gap_ <= 1e-8


@pytest.mark.parametrize("store", [np.array, np.asfortranarray, sp.csr_array])
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_tall_folds_need_no_path_on_rows_and_lose_nothing_to_large_means(
    store, n_jobs, paths, monkeypatch
):
    monkeypatch.setattr("sparseopt._tuning.estimators.CHUNK_ENTRIES", 1)
    X, y, _ = data(400)
    expected = ElasticNetCV(alphas=9).fit(X, y)
    model = ElasticNetCV(alphas=expected.alphas_, n_jobs=n_jobs).fit(store(X + 1e5), y - 1e6)
    assert_allclose(model.mse_path_, expected.mse_path_, rtol=1e-8)
    assert not paths
    assert expected.result_.n_iter == 0


def test_a_nearly_exact_fit_is_scored_on_its_rows():
    X, _, _ = data(200)
    y, alphas = X[:, :3].sum(axis=1), np.array([1e-3, 1e-6, 1e-9])
    errors = LassoCV(alphas=alphas).fit(X, y).mse_path_
    assert_allclose(errors / errors[0], np.outer((alphas / 1e-3) ** 2, np.ones(5)), rtol=1e-3)


def test_a_wrong_point_from_a_gram_block_is_not_used(paths, monkeypatch):
    X, y, _ = data(200)
    expected = LassoCV(alphas=5).fit(X, y)
    solve = fold_grams.gram_path
    monkeypatch.setattr(fold_grams, "gram_path", lambda *a: 0.999 * solve(*a))
    assert_allclose(LassoCV(alphas=5).fit(X, y).mse_path_, expected.mse_path_, rtol=1e-6)
    assert len(paths) == 6  # each fold, and all the rows


@short_grid
@pytest.mark.parametrize("weights", [None, [0.0, np.inf, *6 * [1.0]]])
def test_a_ridge_alone(weights):
    X, y, _ = data()
    model = ElasticNetCV(l1_ratio=0, alphas=[2.0, 0.1], cv=KFold(2), penalty_weights=weights).fit(
        X, y
    )
    # So large a column feels no ridge.
    Z = (
        X
        if weights is None
        else X * np.select([np.isinf(weights), np.equal(weights, 0)], [0, 1e5], 1)
    )
    for errors, alpha in zip(model.mse_path_, model.alphas_, strict=True):
        fit = linear_model.Ridge(25 * alpha).fit(Z[25:], y[25:])
        assert errors[0] == pytest.approx(np.mean((fit.predict(Z[:25]) - y[:25]) ** 2), rel=1e-4)


def trial_on_a_copy(search, sample, grid, fold, scorer):
    fits = search._fits(search._reweighted(sample.rows(fold.train)), grid)
    return search._judged(fits, sample, fold, scorer)


@short_grid
@pytest.mark.parametrize("cv", [5, TimeSeriesSplit(5, test_size=9)])
@pytest.mark.parametrize("store", [np.array, sp.csr_array])
@pytest.mark.parametrize("kind", [ElasticNetCV, SparseLogisticRegressionCV])
def test_threads_and_folds_in_place_change_no_score(kind, store, cv, paths, monkeypatch):
    X, y, weights = data(60, 70)
    X, y = store(X), y if kind is ElasticNetCV else y > 1
    options = {"alphas": 5, "eps": 0.05, "l1_ratio": 0.7, "cv": cv}
    with monkeypatch.context() as patch:
        patch.setattr(trials.Trials, "_trial", trial_on_a_copy)
        expected = kind(n_jobs=1, **options).fit(X, y, weights)
    paths.clear()
    found = kind(n_jobs=4, **options).fit(X, y, weights)
    assert_allclose(found.cv_scores_, expected.cv_scores_, rtol=1e-4)
    assert_allclose(found.coef_path_.toarray(), expected.coef_path_.toarray(), atol=1e-4)
    assert len(paths) == 6  # all the rows, and five folds
    assert all(np.shares_memory(used.axis[0], X.data) for used in paths)


def test_a_row_drawn_twice_counts_twice_in_place():
    sample = Sample(np.eye(3), np.ones(3), np.array([1.0, 2.0, 3.0]))
    assert sample.weighted_to(np.array([1, 2, 1])).weights.tolist() == [0.0, 4.0, 3.0]


def test_a_plain_array_forgets_the_names_of_an_earlier_table():
    X, y, _ = data()
    model = LassoCV(alphas=2)
    model.feature_names_in_ = np.array(["a"])
    assert not hasattr(model.fit(X, y), "feature_names_in_")
    assert model.n_features_in_ == 8
