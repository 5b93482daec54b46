"""The estimators that choose their own penalty or size."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, PredefinedSplit

from sparseopt import ConvergenceWarning
from sparseopt.estimators import (
    BestSubsetClassifier,
    BestSubsetClassifierCV,
    BestSubsetRegression,
    BestSubsetRegressionCV,
    ElasticNet,
    ElasticNetCV,
    LassoCV,
    SparseLogisticRegression,
    SparseLogisticRegressionCV,
)
from tests.estimators.test_estimators import TIGHT, data, parameters
from tests.support.checks import short_grid

FOLDS = KFold(3, shuffle=True, random_state=0)


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize(
    ("ours", "options"),
    [
        (LassoCV, {"eps": 0.02}),
        (LassoCV, {"eps": 0.02, "positive": True, "fit_intercept": False}),
        (ElasticNetCV, {"alphas": [0.03, 1.0, 0.2], "l1_ratio": [0.3, 0.9]}),
        (ElasticNetCV, {"eps": 0.05, "l1_ratio": [0.5, 1.0]}),
    ],
)
def test_same_choice_as_scikit_learn_on_the_same_folds(ours, options, is_weighted, store):
    X, y, weights = data(60, 100)
    weights = weights if is_weighted else None
    theirs = getattr(linear_model, ours.__name__)(cv=FOLDS, **options, **TIGHT)
    theirs.fit(X, y, sample_weight=weights)
    model = ours(cv=FOLDS, **options).fit(store(X), y, weights)
    assert_allclose(model.alphas_, theirs.alphas_, rtol=1e-10)
    assert_allclose(model.mse_path_, theirs.mse_path_, rtol=1e-4)
    assert model.alpha_ == pytest.approx(theirs.alpha_, rel=1e-10)
    assert model.l1_ratio_ == getattr(theirs, "l1_ratio_", 1.0)
    assert_allclose(parameters(model), parameters(theirs), atol=1e-5)


@short_grid
@pytest.mark.parametrize(
    ("searching", "single", "name", "grid", "scoring", "n_classes"),
    [
        (ElasticNetCV, ElasticNet, "alpha", [0.5, 0.1, 0.01], None, 0),
        (ElasticNetCV, ElasticNet, "alpha", [0.5, 0.1, 0.01], "neg_mean_absolute_error", 0),
        (SparseLogisticRegressionCV, SparseLogisticRegression, "alpha", [0.1, 0.02], None, 3),
        (SparseLogisticRegressionCV, SparseLogisticRegression, "alpha", [0.1, 0.02], "accuracy", 3),
        (SparseLogisticRegressionCV, SparseLogisticRegression, "C", [0.3, 2.0], "roc_auc", 2),
        (BestSubsetRegressionCV, BestSubsetRegression, "k", [0, 1, 3], "r2", 0),
        (BestSubsetClassifierCV, BestSubsetClassifier, "k", [1, 3], None, 2),
    ],
)
def test_scores_are_those_of_a_grid_search(searching, single, name, grid, scoring, n_classes):
    X, y, _ = data(90)
    X = pd.DataFrame(X * np.arange(1, 9), columns=list("abcdefgh"))
    y = np.array(list("xyz"))[np.digitize(y, [0.5, 2.0][: n_classes - 1])] if n_classes else y
    default = "neg_log_loss" if n_classes else "neg_mean_squared_error"
    search = GridSearchCV(single(standardize=True), {name: grid}, cv=FOLDS)
    search.set_params(scoring=scoring or default).fit(X, y)
    model = searching(**{f"{name}s": grid}, cv=FOLDS, scoring=scoring, standardize=True).fit(X, y)
    expected = np.transpose([search.cv_results_[f"split{i}_test_score"] for i in range(3)])
    assert_allclose(model.cv_scores_, expected, atol=1e-4)
    assert getattr(model, f"{name}_") == pytest.approx(search.best_params_[name])
    assert_allclose(parameters(model), parameters(search.best_estimator_), atol=1e-5)


@short_grid
@pytest.mark.parametrize(
    "model",
    [
        LassoCV(alphas=8),
        ElasticNetCV(alphas=8, scoring="r2", standardize=True),
        SparseLogisticRegressionCV(alphas=8, eps=0.05, class_weight="balanced"),
        BestSubsetRegressionCV(3),
    ],
    ids=lambda model: type(model).__name__,
)
def test_integer_weights_repeat_rows_in_the_grid_and_the_scores(model):
    X, y, weights = data(90)
    y = y > 1 if hasattr(model, "class_weight") else np.where(weights > 0, y, 1e12)
    folds = np.arange(90) % 3
    model.set_params(cv=PredefinedSplit(folds.repeat(weights)))
    expected = dict(vars(model.fit(X.repeat(weights, axis=0), y.repeat(weights))))
    model.set_params(cv=PredefinedSplit(folds)).fit(sp.csr_array(X), y, weights)
    for name in {"alphas_", "alpha_", "k_", "cv_scores_", "coef_", "intercept_"} & set(expected):
        assert_allclose(getattr(model, name), expected[name], atol=1e-5, err_msg=name)


def test_one_standard_error_rule_takes_the_sparsest_model_within_it():
    X, y, _ = data(60, 30)
    best, model = (LassoCV(alphas=30, rule=rule).fit(X, y) for rule in ("best", "one_se"))
    errors = best.mse_path_.mean(axis=1)
    limit = errors.min() + best.mse_path_[errors.argmin()].std(ddof=1) / np.sqrt(5)
    assert model.alpha_ == best.alphas_[errors <= limit].max() > best.alpha_


def test_subset_search_finds_the_planted_features():
    X, y, _ = data(200, 20)
    model = BestSubsetRegressionCV(rule="one_se").fit(X, y)
    assert_array_equal(model.ks_, np.arange(11))
    assert_array_equal(np.flatnonzero(model.coef_), [0, 1, 2])


def test_groups_reach_the_splitter():
    X, y, _ = data()
    groups = np.arange(50) % 7
    folds = list(GroupKFold(3).split(X, y, groups))
    model = LassoCV(alphas=5, cv=GroupKFold(3)).fit(X, y, groups=groups)
    assert_array_equal(model.mse_path_, LassoCV(alphas=5, cv=folds).fit(X, y).mse_path_)


def test_parallel_folds_give_the_same_scores():
    X, y, _ = data()
    serial, parallel = (LassoCV(alphas=5, n_jobs=n_jobs).fit(X, y) for n_jobs in (1, 2))
    assert_allclose(parallel.mse_path_, serial.mse_path_, rtol=1e-10)


def test_constant_target_gives_the_empty_model():
    X, _, _ = data()
    model = LassoCV(alphas=5).fit(X, np.full(50, 3.0))
    assert_array_equal(parameters(model), [0] * 8 + [3])


def test_search_that_falls_short_warns_once():
    X, y, _ = data(30, 60)
    with pytest.warns(ConvergenceWarning, match="in the folds") as caught:
        ElasticNetCV(alphas=4, max_iter=0).fit(X, y)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("model", [SparseLogisticRegressionCV, BestSubsetClassifierCV])
def test_fold_with_one_class_is_explained(model):
    X, _, _ = data()
    labels = np.where(np.arange(50) < 10, "rare", "common")
    with pytest.raises(ValueError, match=r"fold 0 lack the class 'rare'.*one class.*stratified"):
        model(cv=KFold(5)).fit(X, labels)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (LassoCV(rule="1se"), "rule is '1se'"),
        (LassoCV(alphas=[]), r"alphas is \[\]"),
        (LassoCV(alphas=[1, -1]), "alphas is -1"),
        (LassoCV(eps=0), "eps is 0"),
        (LassoCV(cv=[]), "cv gives no folds"),
        (LassoCV(cv=[(np.arange(40), np.arange(0))]), "no test row"),
        (LassoCV(cv=[(np.arange(40), np.arange(40, 50))], rule="one_se"), "cv gives one fold"),
        (LassoCV(alphas=2, scoring=lambda *_: np.nan), "scoring is not finite"),
        (LassoCV(scoring=["r2"]), "Pass one scorer"),
        (ElasticNetCV(l1_ratio=0, max_nonzeros=1), "max_nonzeros is 1"),
        (SparseLogisticRegressionCV(alphas=[1], Cs=[1]), "alphas and Cs"),
        (BestSubsetRegressionCV([-1]), "ks is -1"),
    ],
)
def test_bad_parameter_is_named(model, message):
    X, y, _ = data()
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(X, 1 * (y > 1))
