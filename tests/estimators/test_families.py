"""Several classes, several tasks, amounts, and offsets: against scikit-learn and statsmodels."""

import numpy as np
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn import linear_model, metrics
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold

from sparseopt import estimators
from sparseopt.estimators import (
    Lasso,
    LassoCV,
    MultiTaskLasso,
    MultiTaskLassoCV,
    SparseLogisticRegression,
    SparseLogisticRegressionCV,
    SparsePoissonRegressor,
    SparsePoissonRegressorCV,
    SparseTweedieRegressor,
    SparseTweedieRegressorCV,
)
from tests.support.checks import short_grid

from .test_estimators import data

RNG = np.random.default_rng(1)
X, Y, WEIGHTS = data(90)
CLASSES = np.array(["low", "middle", "top"])[np.digitize(Y + RNG.logistic(size=90), [0.5, 2.5])]
TASKS = np.c_[Y, X[:, 0] - X[:, 4] + RNG.normal(size=90), RNG.normal(size=90)]
EXPOSURE, OFFSET = RNG.uniform(0.2, 3, 90), RNG.normal(size=90) / 2
COSTS = EXPOSURE * np.exp(Y / 4) * RNG.gamma(3, 1 / 3, 90)
CLAIMS = COSTS * RNG.poisson(1.5, 90)
FOLDS = list(KFold(3, shuffle=True, random_state=0).split(X))
STORAGE = pytest.mark.parametrize("store", [np.array, sp.csr_array])


@STORAGE
@pytest.mark.parametrize("ratio", [0, 0.5, 1])
def test_multinomial_is_scikit_learns(ratio, store):
    options = {"C": 0.3, "l1_ratio": ratio, "random_state": 0}
    theirs = linear_model.LogisticRegression(solver="saga", tol=1e-8, max_iter=5000, **options)
    theirs.fit(X.repeat(WEIGHTS, axis=0), CLASSES.repeat(WEIGHTS))
    ours = SparseLogisticRegression(tol=1e-11, **options)
    ours.fit(store(X), CLASSES, WEIGHTS)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-4)
    assert ours.set_params(warm_start=True).fit(store(X), CLASSES, WEIGHTS).result_.n_iter == 0


def test_multinomial_classes_can_share_their_features():
    model = SparseLogisticRegression(0.09, multi_class="multinomial-shared", standardize=True)
    used = model.fit(X, CLASSES).coef_.any(axis=0)
    residuals = (CLASSES[:, None] == model.classes_) - model.predict_proba(X)
    slopes = np.linalg.norm((X / X.std(axis=0)).T @ residuals / 90, axis=1)
    assert model.coef_[:, used].all()
    assert_allclose(slopes[used], 0.09, 1e-3)
    assert 0 < slopes[~used].max() <= 0.09


def test_multinomial_of_two_classes_or_with_a_class_of_no_weight_is_logistic():
    weights, model = CLASSES != "top", SparseLogisticRegression(multi_class="multinomial")
    expected = SparseLogisticRegression().fit(X[weights], CLASSES[weights])
    assert_allclose(model.fit(X, CLASSES, weights).coef_, expected.coef_, atol=1e-5)


@STORAGE
def test_multi_task_is_scikit_learns(store):
    theirs = linear_model.MultiTaskLasso(0.1, tol=1e-13).fit(X, TASKS)
    ours = MultiTaskLasso(0.1, tol=1e-12).fit(store(X), TASKS)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-6)
    found, expected = (
        kind.path(X, TASKS, alphas=4, tol=1e-13)[1] for kind in (Lasso, linear_model.Lasso)
    )
    assert_allclose(found, expected, atol=1e-5)
    theirs = linear_model.MultiTaskLassoCV(alphas=6, cv=FOLDS, tol=1e-13).fit(X, TASKS)
    ours = MultiTaskLassoCV(alphas=6, cv=FOLDS, tol=1e-12).fit(store(X), TASKS)
    for name in ("alphas_", "alpha_", "mse_path_", "coef_", "intercept_"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-5, strict=True)


def test_relaxed_tasks_are_least_squares_on_the_shared_features():
    model = MultiTaskLassoCV(alphas=[0.4], relax=[0], standardize=True).fit(X, TASKS)
    used = model.coef_.any(axis=0)
    assert model.gamma_ == 0 < used.sum() < 8
    assert_allclose(
        model.coef_[:, used],
        linear_model.LinearRegression().fit(X[:, used], TASKS).coef_,
        atol=1e-5,
    )


@pytest.mark.parametrize("power", [1, 1.3, 2])
def test_amounts_agree_with_scikit_learn_and_statsmodels(power):
    y = COSTS if power == 2 else CLAIMS
    theirs = linear_model.TweedieRegressor(
        power=power, alpha=0.1, solver="newton-cholesky", tol=1e-12
    )
    ours = SparseTweedieRegressor(0.1, power=power, l1_ratio=0, tol=1e-12).fit(X, y, WEIGHTS)
    assert_allclose(ours.predict(X), theirs.fit(X, y, WEIGHTS).predict(X), 1e-5)
    assert ours.score(X, y, WEIGHTS) == pytest.approx(theirs.score(X, y, WEIGHTS), rel=1e-5)
    rows = {"offset": OFFSET, "exposure": EXPOSURE}
    family = sm.families.Poisson() if power == 1 else sm.families.Tweedie(var_power=power)
    rates, options = y / EXPOSURE, {"offset": OFFSET, "var_weights": EXPOSURE}
    theirs = sm.GLM(rates, sm.add_constant(X), family, **options).fit(tol=1e-12)
    null = sm.GLM(rates, np.ones(90), family, **options).fit(tol=1e-12)
    ours.set_params(alpha=0).fit(X, y, **rows)
    assert_allclose(ours.predict(X, **rows), EXPOSURE * theirs.mu, 1e-5)
    assert ours.score(X, y, **rows) == pytest.approx(1 - theirs.deviance / null.deviance)


@pytest.mark.parametrize("power", [1, 1.3, 2])
def test_search_scores_the_deviance_at_each_exposure(power):
    y, alphas = COSTS if power == 2 else CLAIMS, [0.2, 0.02]
    model = SparseTweedieRegressorCV(power=power, alphas=alphas, cv=FOLDS, standardize=True)
    scores = model.fit(X, y, WEIGHTS, exposure=EXPOSURE).cv_scores_
    for (train, test), found in zip(FOLDS, scores.T, strict=True):
        for alpha, score in zip(alphas, found, strict=True):
            one = SparseTweedieRegressor(alpha, power=power, standardize=True)
            one.fit(X[train], y[train], WEIGHTS[train], exposure=EXPOSURE[train])
            weights, rates = WEIGHTS[test] * EXPOSURE[test], y[test] / EXPOSURE[test]
            deviance = metrics.mean_tweedie_deviance(
                rates, one.predict(X[test]), sample_weight=weights, power=power
            )
            assert -score == pytest.approx(deviance * weights.sum() / WEIGHTS[test].sum(), rel=1e-4)
    if power == 1:  # a scorer sees the counts and their means
        model.set_params(scoring="neg_mean_poisson_deviance")
        assert_allclose(model.fit(X, y, WEIGHTS, exposure=EXPOSURE).cv_scores_, scores)
    assert not hasattr(model, "mse_path_")


def test_criterion_of_counts_is_the_deviance_and_a_price():
    counts = np.round(CLAIMS)
    model = SparsePoissonRegressorCV(alphas=[0.1], criterion="bic").fit(
        X, counts, exposure=EXPOSURE
    )
    deviance = 90 * metrics.mean_poisson_deviance(counts, model.predict(X, exposure=EXPOSURE))
    assert_allclose(model.criterion_, deviance + np.log(90) * np.count_nonzero(model.coef_), 1e-6)


@pytest.mark.parametrize("multi_class", ["multinomial", "multinomial-shared"])
def test_multinomial_search_scores_what_single_fits_do(multi_class):
    options, alphas = (
        {"multi_class": multi_class, "standardize": True, "l1_ratio": 0.8},
        [0.1, 0.02],
    )
    single = SparseLogisticRegression(**options)
    grid = GridSearchCV(single, {"alpha": alphas}, cv=FOLDS, scoring="neg_log_loss").fit(X, CLASSES)
    model = SparseLogisticRegressionCV(alphas=alphas, cv=FOLDS, **options).fit(X, CLASSES)
    assert_allclose(model.cv_scores_.mean(axis=1), grid.cv_results_["mean_test_score"], 1e-4)
    assert_allclose(model.coef_, grid.best_estimator_.coef_, atol=1e-4)


@short_grid
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (Lasso(0.1), Y),
        (Lasso(0.1), TASKS),
        (LassoCV(alphas=3, relax=True), Y),
        (LassoCV(alphas=3, scoring="neg_mean_absolute_error"), Y),
        (MultiTaskLassoCV(alphas=3), TASKS),
        (estimators.BestSubsetRegressionCV(3), Y),
    ],
    ids=lambda value: repr(value) if hasattr(value, "fit") else "",
)
def test_offset_of_least_squares_is_taken_from_y(model, y):
    found, expected = clone(model).fit(X, y, offset=OFFSET), clone(model).fit(X, (y.T - OFFSET).T)
    assert_allclose(found.predict(X, offset=OFFSET).T, expected.predict(X).T + OFFSET)
    assert found.score(X, y, offset=OFFSET) == pytest.approx(expected.score(X, (y.T - OFFSET).T))
    if hasattr(found, "cv_scores_"):
        assert_allclose(found.cv_scores_, expected.cv_scores_)


@pytest.mark.parametrize(
    ("y", "multi_class"),
    [(Y > 1, "ovr"), (CLASSES, "ovr"), (CLASSES, "multinomial")],
    ids=["two", "ovr", "softmax"],
)
def test_offset_of_classes_balances_the_residuals(y, multi_class):
    model = SparseLogisticRegressionCV(alphas=[0.05], multi_class=multi_class, cv=FOLDS)
    offset = OFFSET if y.dtype == bool else np.outer(OFFSET, [1, 0, -2])
    scores = model.fit(X, y, offset=offset).cv_scores_
    chances = model.predict_proba(X, offset=offset)
    if y is CLASSES and multi_class == "ovr":
        chances = expit(model.decision_function(X, offset=offset))
    slopes = np.c_[np.ones(90), X].T @ ((y[:, None] == model.classes_) - chances) / 90
    assert_allclose(slopes[0], 0, atol=1e-6)
    assert_allclose(abs(slopes).max(), 0.05, 1e-3)
    assert_allclose(
        model.set_params(scoring="neg_log_loss").fit(X, y, offset=offset).cv_scores_, scores
    )


def test_rows_of_no_weight_may_hold_anything():
    y, exposure = (np.where(WEIGHTS > 0, values, 0) for values in (COSTS, EXPOSURE))
    model, kept = SparseTweedieRegressorCV(power=2, alphas=3, criterion="aic"), WEIGHTS > 0
    expected = model.fit(X[kept], y[kept], WEIGHTS[kept], exposure=exposure[kept]).criterion_
    assert_allclose(model.fit(X, y, WEIGHTS, exposure=exposure).criterion_, expected, 1e-6)


LACKING = [(np.flatnonzero(CLASSES != "top"), np.flatnonzero(CLASSES == "top"))]


@pytest.mark.parametrize(
    ("model", "y", "rows", "message"),
    [
        (SparseTweedieRegressor(power=2), CLAIMS, {}, "y has an entry of 0, which power=2"),
        (SparseTweedieRegressor(power=3), COSTS, {}, "power is 3"),
        (SparseTweedieRegressorCV(), -COSTS, {}, "y has a negative entry"),
        (SparsePoissonRegressor(), CLAIMS, {"exposure": WEIGHTS}, "exposure has an entry of 0"),
        (SparsePoissonRegressor(), CLAIMS, {"exposure": OFFSET}, "exposure has the negative"),
        (SparsePoissonRegressor(), CLAIMS, {"exposure": [1, 2]}, r"exposure has shape \(2,\)"),
        (SparsePoissonRegressorCV(cv=LACKING), 1 * (CLASSES == "top"), {}, "y is 0 on .* fold 0"),
        (Lasso(), Y, {"offset": TASKS}, r"offset has shape \(90, 3\) but X has 90 rows"),
        (LassoCV(), Y, {"offset": np.nan * Y}, "offset contains NaN"),
        (MultiTaskLassoCV(), Y, {}, "one column a task.* use LassoCV"),
        (MultiTaskLassoCV(criterion="aic"), TASKS, {}, "criterion is 'aic' but .* share"),
        (SparseLogisticRegression(multi_class="auto"), Y > 1, {}, "multi_class is 'auto'"),
        (
            SparseLogisticRegressionCV(multi_class="multinomial", cv=LACKING),
            CLASSES,
            {},
            "fold 0 lack the class 'top'",
        ),
        (
            SparseLogisticRegressionCV(multi_class="multinomial", relax=True),
            CLASSES,
            {},
            "relax is True but multi_class",
        ),
    ],
)
def test_bad_input_is_named(model, y, rows, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, y, **rows)
