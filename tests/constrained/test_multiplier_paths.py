"""Paths and estimators with constraints, transforms and quantiles."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint
from sklearn import linear_model
from sklearn.metrics import d2_pinball_score

import sparseopt as so
from sparseopt import estimators

RNG = np.random.default_rng(0)
A = RNG.normal(size=(60, 6))
B = A @ [2.0, 2.0, 0.0, 0.0, -1.0, 0.0] + RNG.normal(size=60)
ZERO_SUM = LinearConstraint(np.ones(6), 0.0, 0.0)
MODELS = {
    "zero sum": {"constraints": ZERO_SUM},
    "portfolio": {"constraints": LinearConstraint(np.ones(6), 1.0, 1.0)},
    "fused": {"transform": so.differences(6)},
    "quantile": {"loss": so.Quantile(0.7)},
}


@pytest.mark.parametrize("l1_ratio", [1.0, 0.5])
@pytest.mark.parametrize("model", MODELS)
def test_a_path_holds_the_single_solves(model, l1_ratio):
    given = MODELS[model] | {"intercept": True}
    path = so.lasso_path(A, B, n_lams=6, l1_ratio=l1_ratio, **given)
    assert path.lams[0] == so.lam_max(A, B, **given)
    for point in path:
        alone = so.lasso(A, B, point.lam, ridge=point.lam * (1 / l1_ratio - 1), **given)
        assert_allclose(point.objective, alone.objective, rtol=2e-6)
        assert point.dual.shape == (60,)
    assert (np.diff(path.summary()["explained"]) > -1e-9).all()
    assert pickle.loads(pickle.dumps(path))[3].dual is None
    if model in ("zero sum", "quantile"):
        assert not path[0].x.any()
        assert_allclose(path.summary()["explained"][0], 0.0, atol=1e-12)


def test_a_path_keeps_its_order_and_its_limits():
    lams = [1.0, 200.0, 30.0]
    assert_allclose(so.lasso_path(A, B, lams, constraints=ZERO_SUM).lams, lams)
    short = so.lasso_path(A, B, n_lams=20, constraints=ZERO_SUM, max_nonzeros=5)
    assert 1 < len(short) < 20
    with pytest.warns(so.ConvergenceWarning, match="callback"):
        stopped = so.lasso_path(A, B, lams, constraints=ZERO_SUM, callback=lambda _: True)
    assert stopped[0].status is so.Status.STOPPED
    with pytest.raises(ValueError, match="contradict"):
        so.lasso_path(A, B, constraints=[ZERO_SUM, MODELS["portfolio"]["constraints"]])


@pytest.mark.parametrize("alpha", [0.0, 0.05, 1.0])
def test_quantile_regressor_is_scikit_learns(alpha):
    weights = RNG.uniform(1, 2, 60)
    ours, theirs = (
        module.QuantileRegressor(quantile=0.8, alpha=alpha).fit(A, B, weights)
        for module in (estimators, linear_model)
    )
    assert_allclose(ours.predict(A), theirs.predict(A), atol=1e-7)


def test_a_search_for_a_quantile():
    model = estimators.SparseRegressorCV(loss=so.Quantile(0.8), alphas=8, cv=3).fit(A, B)
    assert_allclose(model.coef_[:2], 2.0, atol=0.6)
    assert_allclose(model.score(A, B), d2_pinball_score(B, model.predict(A), alpha=0.8), atol=1e-3)
    with pytest.raises(ValueError, match=r"'loo'.*Quantile"):
        model.set_params(criterion="loo", cv=None).fit(A, B)


@pytest.mark.parametrize("standardize", [False, True])
def test_estimators_meet_constraints(standardize):
    X, given = A * np.arange(1, 7), {"constraints": ZERO_SUM, "standardize": standardize}
    for model, y in [
        (estimators.ElasticNet(0.05, **given), np.c_[B, -B]),
        (estimators.LassoCV(alphas=6, cv=3, **given), B),
        (estimators.SparseLogisticRegression(**given), B > 0),
    ]:
        assert model.fit(X, y).coef_.any()
        assert_allclose(model.coef_.sum(axis=-1), 0.0, atol=1e-13)
    with pytest.raises(ValueError, match=r"relax.*constraints"):
        estimators.LassoCV(relax=True, **given).fit(X, B)
