"""The folds and the grids that a search makes for itself."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.model_selection import GroupKFold, KFold, StratifiedKFold

from sparseopt.estimators import (
    BestSubsetRegressionCV,
    ElasticNet,
    ElasticNetCV,
    LassoCV,
    SparseCoxRegression,
    SparseCoxRegressionCV,
    SparseLogisticRegression,
    SparseLogisticRegressionCV,
    SparsePoissonRegressor,
    SparsePoissonRegressorCV,
)
from sparseopt.estimators._search.choice import has_turned

RNG = np.random.default_rng(0)
Z = RNG.normal(size=(200, 12))
SIGNAL = Z[:, -2:] @ [1.5, -1]
Y = SIGNAL + RNG.normal(size=200)
LABELS = SIGNAL + RNG.logistic(size=200) > 0
SURVIVAL = np.c_[RNG.exponential(np.exp(-SIGNAL)), RNG.random(200) < 0.6]
# The two features that matter are hidden: by the others' units, or as slight differences.
HIDDEN = {
    "units": Z * np.r_[np.full(10, 1e6), 1, 1],
    "ramp": Z * np.logspace(3, -3, 12),
    "twins": np.c_[Z[:, :10], Z[:, :2] + 1e-4 * Z[:, -2:]],
}


@pytest.mark.parametrize("seed", [None, 3])
@pytest.mark.parametrize(
    ("model", "y", "splitter"),
    [
        (LassoCV(alphas=4), Y, KFold),
        (BestSubsetRegressionCV(3), Y, KFold),
        (SparseLogisticRegressionCV(alphas=4), LABELS, StratifiedKFold),
    ],
)
def test_a_number_of_folds_is_shuffled_by_the_seed(model, y, splitter, seed):
    found = clone(model).set_params(random_state=seed).fit(Z, y)
    expected = clone(model).set_params(cv=splitter(5, shuffle=True, random_state=seed or 0))
    assert_array_equal(found.cv_scores_, expected.fit(Z, y).cv_scores_)


def test_own_folds_keep_groups_whole_and_skip_rows_of_no_weight():
    groups, kept, model = np.arange(200) % 7, np.arange(200) % 3 > 0, LassoCV(alphas=4, cv=3)
    expected = LassoCV(alphas=4, cv=GroupKFold(3, shuffle=True, random_state=0))
    assert_array_equal(*(each.fit(Z, Y, groups=groups).cv_scores_ for each in (model, expected)))
    assert_allclose(model.fit(Z, Y, kept).cv_scores_, model.fit(Z[kept], Y[kept]).cv_scores_)


def test_folds_of_survival_times_share_out_the_events_and_repeat():
    def folds(seed):
        seen = []
        model = SparseCoxRegressionCV(alphas=[1], random_state=seed)
        model.set_params(scoring=lambda _, X, y: seen.append(y) or 0).fit(Z, SURVIVAL)
        return seen

    assert np.ptp([y[:, 1].sum() for y in folds(None)]) <= 1
    assert_array_equal(folds(None)[0], folds(None)[0])
    assert not np.array_equal(folds(None)[0], folds(1)[0])


@pytest.mark.parametrize("kind", HIDDEN)
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (LassoCV(), Y),
        (ElasticNetCV(alphas=10, l1_ratio=[0.3, 0.9]), Y),
        (LassoCV(alphas=10, criterion="aic"), Y),
        (SparseLogisticRegressionCV(alphas=10), LABELS),
        (SparsePoissonRegressorCV(alphas=10), RNG.poisson(np.exp(SIGNAL / 2))),
        (SparseCoxRegressionCV(alphas=10), SURVIVAL),
    ],
    ids=lambda value: type(value).__name__,
)
def test_grid_goes_on_past_a_flat_stretch_and_a_false_turn(model, y, kind):
    X = HIDDEN[kind]
    assert np.corrcoef(X @ model.fit(X, y).coef_.ravel(), SIGNAL)[0, 1] > 0.9
    assert_allclose(np.diff(np.log10(model.alphas_)), -3 / (model.alphas - 1))


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (LassoCV(alphas=7, relax=[0.5], penalty_weights=np.arange(12.0), n_jobs=4), Y),
        (LassoCV(alphas=7, relax=True, criterion="bic"), Y),
        (SparseLogisticRegressionCV(alphas=7, n_jobs=4), np.digitize(Y, [-1, 1])),
    ],
)
def test_grid_that_went_on_gives_what_the_same_list_does(model, y):
    X = Z * np.r_[np.full(10, 1e3), 1, 1]
    expected = clone(model).set_params(alphas=model.fit(X, y).alphas_, n_jobs=1).fit(X, y)
    assert model.alphas_.size > 7
    for name in {"cv_scores_", "criterion_", "coef_", "gamma_"} & set(vars(expected)):
        assert_allclose(getattr(model, name), getattr(expected, name), 1e-3, 1e-7)


def test_longer_grid_is_scored_as_by_scikit_learn():
    X, folds = Z * np.r_[np.full(10, 1e3), 1, 1], KFold(3)
    model = LassoCV(alphas=7, cv=folds).fit(X, Y)
    theirs = linear_model.LassoCV(alphas=model.alphas_, cv=folds, tol=1e-12).fit(X, Y)
    assert_allclose(model.mse_path_, theirs.mse_path_, 1e-5)


def test_grid_ends_where_nothing_is_left_to_fit():
    dummies = np.eye(4)[np.arange(200) % 4]
    for X, y in [(Z, Y), (np.c_[Z, dummies], Y), (Z[:10], Y[:10]), (Z, np.ones(200))]:
        assert LassoCV().fit(X, y).alphas_.size == 100
    assert LassoCV().fit(Z, SIGNAL).alphas_.size < 200
    assert LassoCV(eps=1e-3).fit(HIDDEN["units"], Y).alphas_.size == 100
    assert SparseLogisticRegressionCV(alphas=10).fit(*load_iris(return_X_y=True)).alphas_.size < 20


def test_grid_ends_although_one_fold_falls_far_more_than_the_others():
    scores = -np.outer(np.arange(20), [0.1, 0.1, 30.0, 0.1, 0.1])
    assert has_turned(scores, 10)
    assert not has_turned(scores * [1, -1, 1, 1, 1], 10)


def test_sizes_go_on_until_the_score_has_turned():
    X = RNG.normal(size=(200, 60))
    model = BestSubsetRegressionCV().fit(X, X[:, :20].sum(axis=1) + RNG.normal(size=200))
    assert model.coef_[:20].all()
    assert_array_equal(model.ks_, np.arange(model.ks_.size))
    assert model.k_ + 5 <= model.ks_[-1] < 60


def test_chosen_c_is_exactly_one_of_those_given():
    for m in range(20, 26):
        assert SparseLogisticRegressionCV(Cs=[3], cv=2).fit(Z[:m], LABELS[:m]).C_ == 3


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("l1_ratio", [0.0, 0.1])
@pytest.mark.parametrize(
    ("kind", "y"),
    [
        (ElasticNet, Y),
        (ElasticNet, np.c_[Y, -Y]),
        (SparseLogisticRegression, LABELS),
        (SparseLogisticRegression, np.digitize(Y, [-1, 1])),
        (SparsePoissonRegressor, np.exp(Y / 3)),
        (SparseCoxRegression, SURVIVAL),
    ],
)
@pytest.mark.parametrize(
    "penalty",
    [
        {"penalty_weights": np.r_[np.ones(10), 0, 0]},
        {"penalty_weights": {"free": 0}, "feature_groups": 10 * ["held"] + 2 * ["free"]},
    ],
)
def test_a_weight_of_zero_frees_a_feature_from_the_ridge(penalty, kind, y, l1_ratio, standardize):
    model = kind(1e6, l1_ratio=l1_ratio, standardize=standardize, **penalty).fit(Z, y)
    assert_allclose(model.coef_[..., -2:], kind(0.0).fit(Z[:, -2:], y).coef_, atol=1e-3)


@pytest.mark.parametrize("l1_share", [0.0, 0.5])
def test_a_search_fits_the_model_of_its_path(l1_share):
    penalty = {"feature_groups": np.arange(12) // 2, "penalty_weights": [1, 1, 1, 1, np.inf, 0]}
    model = ElasticNetCV(alphas=[0.5], l1_share=l1_share, **penalty).fit(Z, Y)
    assert_allclose(model.coef_, model.coef_path_.toarray()[0], atol=1e-6)
