"""What a program written for scikit-learn expects once the import is swapped."""

import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context, exceptions, linear_model
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import make_pipeline

import sparseopt
from sparseopt import estimators
from sparseopt.estimators import (
    BestSubsetRegressionCV,
    Lasso,
    LassoCV,
    SparseLogisticRegression,
    SparseLogisticRegressionCV,
)
from tests.support.checks import short_grid

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 8))
Y = X[:, :5] @ [4, 3, 0.7, 0.6, 0.5] + 0.3 * RNG.normal(size=120)
LABELS = Y + RNG.logistic(size=120) > 0
FRAME = pd.DataFrame(X, columns=list("abcdefgh"))


def example(name, **settings):
    """Return an estimator that keeps both large and small coefficients, and its y."""
    kind = getattr(estimators, name)
    known = kind().get_params()
    light = {"l1_ratio": 1.0, "alphas": [0.01, 0.005], "ks": [4, 5], "cv": 2}
    light |= {"alpha": 0.01} if "Subset" not in name else {}
    model = kind(**{key: value for key, value in light.items() if key in known} | settings)
    is_classifier = "Logistic" in name or "Classifier" in name
    if "Cox" in name:
        return model, np.c_[np.exp(-Y), X[:, 7] < 1]
    if "Poisson" in name or "Tweedie" in name:
        return model, np.exp(Y / 5)
    return model, LABELS if is_classifier else Y[:, None] if "MultiTask" in name else Y


@short_grid
@pytest.mark.parametrize("name", estimators.__all__)
def test_selector_and_named_coefficients_give_the_support(name):
    model, y = example(name)
    selector = SelectFromModel(model).fit(FRAME, y)
    coefs = pd.Series(selector.estimator_.coef_.ravel(), FRAME.columns)
    assert (abs(coefs[coefs != 0]) < abs(coefs).mean()).any()
    assert list(selector.get_feature_names_out()) == list(coefs.index[coefs != 0])
    assert selector.estimator_.nonzero_coefficients() == coefs[coefs != 0].to_dict()


def test_named_coefficients_of_each_class():
    classes = np.array(["low", "middle", "top"])[np.digitize(Y, [-2, 2])]
    model = SparseLogisticRegression(C=0.1).fit(FRAME, classes)
    found = model.nonzero_coefficients()
    assert list(found) == ["low", "middle", "top"]
    assert found["low"]["a"] == model.coef_[0, 0] < 0 < found["top"]["a"]


@pytest.mark.parametrize("name", estimators.__all__)
def test_warning_is_both_ours_and_theirs(name):
    model, y = example(name, tol=0, max_iter=0)
    with pytest.warns(exceptions.ConvergenceWarning) as seen:
        model.fit(X, y)
    assert all(issubclass(each.category, sparseopt.ConvergenceWarning) for each in seen)
    assert {each.filename for each in seen} == {__file__}


@pytest.mark.parametrize("model", [Lasso(100), LassoCV(alphas=[100, 200])])
def test_penalty_weights_follow_their_labels(model):
    weights = pd.Series(1.0, list("hgfedcba"))
    weights["c"] = 0
    for given in (weights, {"c": 0}):
        model.set_params(penalty_weights=given).fit(FRAME, Y)
        assert list(model.nonzero_coefficients()) == ["c"]


@pytest.mark.parametrize(
    ("model", "y", "remedy"),
    [
        (BestSubsetRegressionCV(2), Y, "k = 2. Raise ks"),
        (LassoCV(eps=0.2), Y, "Leave eps out"),
        (LassoCV(alphas=[3, 2, 1], rule="one_se"), Y, "alpha = 1. Add smaller alphas"),
        (estimators.SparseLogisticRegressionCV(Cs=[0.01, 0.05]), LABELS, "Add larger Cs"),
        (LassoCV(), Y, None),
        (LassoCV(), X[:, 0], None),  # the best point is the last, but gains next to nothing
        (BestSubsetRegressionCV(7), Y, None),
        (BestSubsetRegressionCV(), X.sum(axis=1), None),  # no feature is left
    ],
)
def test_search_says_when_its_grid_ends_too_soon(model, y, remedy):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        model.fit(X, y)
    assert [remedy in str(each.message) for each in seen] == ([True] if remedy else [])


@pytest.mark.parametrize("name", ["Lasso", "ElasticNet", "LassoCV", "ElasticNetCV"])
def test_path_and_sparse_coefficients_are_scikit_learns(name):
    ours, theirs = (getattr(module, name) for module in (estimators, linear_model))
    found, expected = (kind.path(X, Y, alphas=5, tol=1e-12)[:2] for kind in (ours, theirs))
    for pair in zip(found, expected, strict=True):
        assert_allclose(*pair, atol=1e-7)
    with pytest.raises(ValueError, match="Unexpected parameters in params: fit_intercept"):
        ours.path(X, Y, fit_intercept=True)
    model = ours().fit(X, Y, **({} if "CV" in name else {"check_input": False}))
    assert_allclose(model.sparse_coef_.toarray(), [model.coef_])


@short_grid
@pytest.mark.parametrize("name", [name for name in estimators.__all__ if "CV" in name])
def test_groups_and_weights_are_routed_through_a_pipeline(name):
    groups, weights = np.arange(120) % 6, 1 + np.arange(120) % 4
    plain, y = example(name, cv=list(GroupKFold(3).split(X, groups=groups)))
    plain.fit(X, y, weights)
    with config_context(enable_metadata_routing=True):
        model = example(name, cv=GroupKFold(3))[0].set_fit_request(sample_weight=True)
        make_pipeline(model).fit(X, y, groups=groups, sample_weight=weights)
        assert_allclose(model.cv_scores_, plain.cv_scores_)
        model.set_params(cv=GroupKFold(3).set_split_request(groups="site"))
        assert_allclose(model.fit(X, y, weights, site=groups).cv_scores_, plain.cv_scores_)
    with pytest.raises(ValueError, match=r"given site, .* routing"):
        model.fit(X, y, site=groups)


def test_backend_of_processes_that_the_user_chose():
    expected = LassoCV(alphas=3).fit(X, Y).mse_path_
    with joblib.parallel_config("loky"):
        assert_allclose(LassoCV(alphas=3).fit(X, Y).mse_path_, expected)


def test_plain_scorer_goes_without_the_weights():
    def accuracy(model, X, y):
        return np.mean(model.predict(X) == y)

    model = SparseLogisticRegressionCV(alphas=3, class_weight="balanced", scoring=accuracy)
    hits = 24 * model.fit(X, LABELS).cv_scores_
    assert_allclose(hits, hits.round())
    with pytest.warns(UserWarning, match="scoring takes no sample_weight"):
        model.fit(X, LABELS, np.arange(120))


@pytest.mark.parametrize("names", [["no", "yes"], ["low", "middle", "top"]])
def test_named_scorers_on_a_fold_that_lacks_a_class(names):
    y = np.array(names)[np.digitize(Y, [0, 3][: len(names) - 1])]
    every, lacking = np.arange(120), np.flatnonzero(y == names[0])[:9]
    cv = [(np.setdiff1d(every, test), test) for test in (lacking, every[::2], every[1::2])]
    model = SparseLogisticRegressionCV(alphas=3, cv=cv)
    expected = model.fit(X, y).cv_scores_
    assert_allclose(model.set_params(scoring="neg_log_loss").fit(X, y).cv_scores_, expected, 1e-5)
    assert np.isfinite(model.set_params(scoring="neg_brier_score").fit(X, y).cv_scores_).all()
    with pytest.warns(UserWarning, match=r"NaN on the folds \[0\]|Only one class") as seen:
        model.set_params(scoring="roc_auc_ovr").fit(X, y)
    assert any("NaN on the folds" in str(each.message) for each in seen)
    assert model.alpha_ == model.alphas_[model.cv_scores_[:, 1:].mean(axis=1).argmax()]
