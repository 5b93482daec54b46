"""Groups, bounds and concave penalties in the estimators, given and searched."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, KFold

import sparseopt
from sparseopt.estimators import (
    ElasticNet,
    ElasticNetCV,
    Lasso,
    LassoCV,
    SparseLogisticRegression,
    SparseLogisticRegressionCV,
)
from tests.support.checks import short_grid

from .test_estimators import data

X, Y, WEIGHTS = data()
NAMES = ["job_a", "age", "job_b", "home_a", "job_c", "home_b", "debt", "wage"]
FRAME, GROUPS = pd.DataFrame(X, columns=NAMES), [name.split("_")[0] for name in NAMES]
FOLDS = KFold(3, shuffle=True, random_state=0)


@settings(max_examples=12)
@given(st.integers(0, 99), st.sampled_from([0, 0.4]), st.sampled_from([1, 0.5]), st.booleans())
def test_groups_minimise_the_stated_objective(seed, share, ratio, standardize):
    X, y, s = data(seed=seed)
    X, groups = X * [1, 30, 0.1, 1, 5, 1, 1, 1], np.random.default_rng(seed).integers(0, 4, 8)
    scales = np.sqrt(np.cov(X.T, aweights=s, ddof=0).diagonal()) if standardize else np.ones(8)
    x, c = cp.Variable(8), cp.Variable()
    norms = sum(np.sqrt(sum(groups == g)) * cp.norm(x[groups == g]) for g in set(groups))
    penalty = (
        ratio * ((1 - share) * norms + share * cp.norm1(x)) + (1 - ratio) * cp.sum_squares(x) / 2
    )
    objective = s @ cp.square(X / scales @ x + c - y) / (2 * s.sum()) + 0.2 * penalty
    least = cp.Problem(cp.Minimize(objective)).solve("CLARABEL")
    model = ElasticNet(0.2, l1_ratio=ratio, feature_groups=groups, l1_share=share)
    model.set_params(standardize=standardize).fit(sp.csr_array(X) if seed % 2 else X, y, s)
    x.value, c.value = model.coef_ * scales, model.intercept_
    assert objective.value == pytest.approx(least, rel=1e-6)
    assert model.gap_ <= 1e-8


@pytest.mark.parametrize(
    "groups",
    [
        dict(zip(NAMES[::-1], GROUPS[::-1], strict=True)),
        pd.Series(GROUPS, NAMES).sort_index(),
        lambda name: name.split("_")[0],
    ],
    ids=["mapping", "series", "function"],
)
def test_groups_and_their_weights_go_by_name(groups):
    model = Lasso(50, feature_groups=groups, penalty_weights={"home": 0}).fit(FRAME, Y)
    assert list(model.feature_groups_) == GROUPS
    assert list(model.nonzero_coefficients()) == ["home_a", "home_b"]
    model.set_params(alpha=1e-3, penalty_weights={"job": np.inf}).fit(FRAME, Y)
    assert list(model.nonzero_coefficients()) == [name for name in NAMES if "job" not in name]
    assert not hasattr(
        model.set_params(feature_groups=None, penalty_weights=None).fit(X, Y), "feature_groups_"
    )


@pytest.mark.parametrize("ratio", [1, 0.5])
@pytest.mark.parametrize("standardize", [False, True])
def test_bounds_are_in_the_units_of_the_data_and_are_met_exactly(standardize, ratio):
    frame = FRAME * [7.3, 0.11, 1, 1, 1, 3.7, 1, 1]
    lower, upper = {"age": -3.3, "home_b": 0.07}, {"job_a": 0.1}
    model = ElasticNet(0.02, l1_ratio=ratio, lower=lower, upper=upper, standardize=standardize)
    coefs = model.fit(frame, Y).coef_
    assert_array_equal(coefs[[0, 1, 5]], [0.1, -3.3, 0.07])
    x, c, scales = cp.Variable(8), cp.Variable(), frame.std(ddof=0).values if standardize else 1
    u = cp.multiply(scales, x)
    penalty = ratio * cp.norm1(u) + (1 - ratio) * cp.sum_squares(u) / 2
    objective = cp.sum_squares(frame.values @ x + c - Y) / 100 + 0.02 * penalty
    cp.Problem(cp.Minimize(objective), [x[0] <= 0.1, x[1] >= -3.3, x[5] >= 0.07]).solve("CLARABEL")
    assert_allclose(coefs, x.value, atol=1e-4)


@short_grid
@pytest.mark.parametrize("penalty", ["mcp", "scad", sparseopt.MCP(2.0)], ids=str)
def test_concave_penalty_leaves_large_coefficients_unshrunk(penalty):
    Z = np.random.default_rng(0).normal(size=(200, 8)) * [1, 100, 0.01, 1, 1, 1, 1, 1]
    y = Z[:, :3] @ [3, -0.02, 200] + 0.3 * np.random.default_rng(1).normal(size=200)
    unpenalised = np.linalg.lstsq(np.c_[Z[:, :3], np.ones(200)], y)[0]
    for model in (Lasso(0.2), LassoCV(alphas=[3, 1, 0.2])):
        model.set_params(penalty=penalty, standardize=True).fit(Z, y)
        assert_allclose(
            np.r_[model.coef_, model.intercept_], np.insert(unpenalised, 3, [0] * 5), 1e-5
        )
        assert model.result_.status is sparseopt.Status.STATIONARY
        assert np.isnan(model.gap_)


@pytest.mark.parametrize(
    "structure",
    [
        {"feature_groups": GROUPS, "l1_share": 0.3, "standardize": True},
        {
            "feature_groups": GROUPS,
            "l1_share": 0.3,
            "l1_ratio": 0,
            "penalty_weights": {"age": np.inf},
        },
        {"lower": -0.4, "upper": {"job_a": 0.5}, "standardize": True},
    ],
    ids=["groups", "ridge", "bounds"],
)
@pytest.mark.parametrize("is_classes", [False, True])
def test_search_scores_what_single_fits_do(is_classes, structure):
    kinds = (
        (SparseLogisticRegression, SparseLogisticRegressionCV)
        if is_classes
        else (ElasticNet, ElasticNetCV)
    )
    y, scoring = (Y > 1, "neg_log_loss") if is_classes else (Y, "neg_mean_squared_error")
    alphas = [0.2, 0.05, 0.01]
    grid = GridSearchCV(kinds[0](**structure), {"alpha": alphas}, cv=FOLDS, scoring=scoring)
    model = kinds[1](alphas=alphas, cv=FOLDS, **structure).fit(FRAME, y)
    assert_allclose(
        model.cv_scores_.mean(axis=1), grid.fit(FRAME, y).cv_results_["mean_test_score"], 1e-4
    )
    assert_allclose(model.coef_, grid.best_estimator_.coef_, atol=1e-4)


def test_grid_starts_where_the_first_group_enters():
    top = LassoCV(alphas=2, feature_groups=GROUPS, l1_share=0.5).fit(X, Y).alphas_[0]
    model = Lasso(feature_groups=GROUPS, l1_share=0.5)
    assert not model.set_params(alpha=1.0001 * top).fit(X, Y).coef_.any()
    assert model.set_params(alpha=0.999 * top).fit(X, Y).coef_.any()


def test_relaxed_fit_keeps_the_bounds_and_drops_the_groups():
    model = LassoCV(alphas=[0.4], relax=[0], feature_groups=GROUPS).fit(X, Y)
    used = model.coef_ != 0
    assert model.gamma_ == 0 < used.sum() < 8
    assert_allclose(model.coef_[used], Lasso(0).fit(X[:, used], Y).coef_, atol=1e-5)
    model = LassoCV(alphas=[0.2], relax=[0], lower=-1).fit(X, Y)
    used = model.coef_ != 0
    assert (model.gamma_, model.coef_.min()) == (0, -1)
    assert_allclose(model.coef_[used], Lasso(0, lower=-1).fit(X[:, used], Y).coef_, atol=1e-5)


def test_criterion_does_not_count_a_coefficient_on_its_bound():
    model = LassoCV(alphas=[0.05], criterion="aic", upper=0.5).fit(X, Y)
    free = np.count_nonzero(model.coef_) - np.count_nonzero(model.coef_ == 0.5)
    assert free < np.count_nonzero(model.coef_)
    assert_allclose(model.criterion_, 50 * np.log(np.mean((model.predict(X) - Y) ** 2)) + 2 * free)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Lasso(feature_groups=[0, 1]), r"feature_groups has shape \(2,\) but X has 8"),
        (Lasso(feature_groups={"b": 0}), "feature_groups has the labels 'b', which"),
        (Lasso(feature_groups={"age": 0}), "feature_groups has no label for .*'job_a'"),
        (
            Lasso(feature_groups=GROUPS, penalty_weights=np.ones(8)),
            "penalty_weights has shape .* 5 labels",
        ),
        (Lasso(l1_share=0.5), "l1_share is 0.5 but feature_groups is not"),
        (Lasso(lower=[0, 0]), r"lower has shape \(2,\) but X has 8"),
        (Lasso(lower=1, upper=0), "lower"),
        (Lasso(penalty="l2"), "penalty is 'l2'"),
        (LassoCV(penalty=None), "penalty is"),
        (Lasso(penalty="mcp", feature_groups=GROUPS), "penalty.*groups|groups.*penalty"),
        (LassoCV(feature_groups=GROUPS, criterion="bic"), "criterion is 'bic' but feature_groups"),
    ],
)
def test_bad_structure_is_named(model, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model.fit(FRAME, Y)
