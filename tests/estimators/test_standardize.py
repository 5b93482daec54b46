"""`standardize` gives the fit on columns that were scaled by hand, in the units of the data."""

import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator
from sklearn.base import clone

import sparseopt
from sparseopt import lam_max, lasso, lasso_path
from sparseopt.estimators import (
    BestSubsetRegression,
    ElasticNet,
    ElasticNetCV,
    Lasso,
    SparseLogisticRegression,
    SparseLogisticRegressionCV,
)
from tests.support.checks import short_grid

RNG = np.random.default_rng(0)
Z = RNG.normal(size=(40, 6))
B = Z[:, :4] @ [3, -2, 1, 1] + RNG.normal(size=40)
A = np.c_[Z * [1e-4, 1, 1e5, 3, 1, 1] + [0, 1e4, 0, 0, 0, 0], np.full(40, 0.1)]
ROWS = RNG.integers(0, 3, 40)
SCALES = np.r_[A.repeat(ROWS, axis=0)[:, :-1].std(axis=0), 1]
MODEL = {"intercept": True, "sample_weight": ROWS, "weights": [1, 1, 2, 0, np.inf, 1, 1]}


@pytest.mark.parametrize("ridge", [0, 9])
@pytest.mark.parametrize("store", [np.array, sp.csr_array, pd.DataFrame, sparseopt.prepare])
def test_functions(store, ridge):
    model, seen = MODEL | {"ridge": ridge}, []
    top = lam_max(A / SCALES, B, **model)
    assert lam_max(store(A), B, standardize=True, **model) == pytest.approx(top)
    model["tol"] = 1e-10
    expected = lasso(A / SCALES, B, top / 9, **model)
    found = lasso(store(A), B, top / 9, standardize=True, callback=seen.append, **model)
    assert_allclose(found.x * SCALES, expected.x, atol=1e-5)
    assert_allclose(seen[-1].x, found.x)
    assert (found.objective, found.tau) == pytest.approx((expected.objective, expected.tau))
    assert lasso(store(A), B, top / 9, standardize=True, x0=found.x, **model).n_iter == 0


@pytest.mark.parametrize("l1_ratio", [1, 0.5])
def test_path(l1_ratio):
    model = MODEL | {"l1_ratio": l1_ratio, "n_lams": 5, "tol": 1e-10}
    expected, found = (
        lasso_path(A / SCALES, B, **model),
        lasso_path(A, B, standardize=True, **model),
    )
    assert_allclose(found.lams, expected.lams)
    assert_allclose(found.xs.toarray() * SCALES, expected.xs.toarray(), atol=1e-5)
    assert_allclose(found[3].x * SCALES, expected[3].x, atol=1e-5)


@short_grid
@pytest.mark.parametrize("relax", [False, True])
@pytest.mark.parametrize("l1_ratio", [1, 0.5])
@pytest.mark.parametrize("kind", [ElasticNetCV, SparseLogisticRegressionCV])
def test_search_does_not_depend_on_the_units_of_the_columns(kind, l1_ratio, relax):
    y, units = B if kind is ElasticNetCV else B > 0, np.geomspace(1e-3, 1e4, 6)
    settings = {"alphas": 4, "eps": 0.1, "cv": 2, "l1_ratio": l1_ratio, "relax": relax}
    first, second = (kind(standardize=True, **settings).fit(X, y) for X in (Z, Z * units))
    assert_allclose(second.alphas_, kind(**settings).fit(Z / Z.std(axis=0), y).alphas_)
    assert_allclose(second.cv_scores_, first.cv_scores_, 1e-4)
    assert_allclose(second.coef_ * units, first.coef_, atol=1e-4)


@pytest.mark.parametrize("ridge", [0, 9])
@pytest.mark.parametrize("budget", [None, 0])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_dask(loss, budget, ridge, monkeypatch):
    if budget is not None:  # the columns then stay on the workers
        monkeypatch.setattr("sparseopt._dask.matrix.driver_budget", lambda: budget)
    model, b = (
        MODEL | {"loss": loss, "ridge": ridge, "tol": 1e-10},
        B if loss == "squared" else B > 0,
    )
    found = lasso(da.from_array(A, (15, 7)), b, 3, standardize=True, **model)
    assert_allclose(found.x * SCALES, lasso(A / SCALES, b, 3, **model).x, atol=1e-4)


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_columns_of_b_with_a_ridge(store):
    b, model = np.c_[B, Z[:, 4]], MODEL | {"ridge": 9, "tol": 1e-10}
    found = lasso(store(A), b, 3, standardize=True, **model)
    assert_allclose(found.x.T * SCALES, lasso(A / SCALES, b, 3, **model).x.T, atol=1e-4)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_sparse_data_too_wide_for_a_gram_block(loss):
    rng = np.random.default_rng(1)
    X = sp.random_array((1500, 5000), density=0.003, format="csc", rng=rng)
    X = X.multiply(10.0 ** rng.uniform(-3, 3, 5000)).tocsc()
    scales = np.sqrt(X.power(2).mean(axis=0) - X.mean(axis=0) ** 2)
    scales[scales == 0] = 1
    b, by_hand = rng.integers(0, 2, 1500), X.multiply(1 / scales).tocsc()
    model = {"loss": loss, "ridge": 300.0, "intercept": True, "nonneg": True, "tol": 1e-10}
    found, expected = lasso(X, b, 1.0, standardize=True, **model), lasso(by_hand, b, 1.0, **model)
    assert found.support.size > 1000
    assert_allclose(found.x * scales, expected.x, atol=1e-5)
    assert found.n_products < 1.3 * expected.n_products


@pytest.mark.parametrize("data", [aslinearoperator(A), A * 1j])
def test_columns_without_a_variance_are_refused(data):
    with pytest.raises(ValueError, match="standardize is True but A is complex or an operator"):
        lasso(data, B, 1, standardize=True)


@pytest.mark.parametrize(
    "model",
    [
        Lasso(0.1),
        ElasticNet(0.2),
        SparseLogisticRegression(0.1),
        SparseLogisticRegression(0.2, l1_ratio=0.5),
        BestSubsetRegression(3),
        BestSubsetRegression(3, alpha=0.1),
    ],
    ids=repr,
)
def test_estimator_makes_no_copy(model):
    X = np.random.default_rng(0).normal(size=(2000, 400)).T
    y = X[:, :3].sum(axis=1) > 0
    model = clone(model).set_params(standardize=True).fit(X, y)
    tracemalloc.start()
    try:
        model.fit(X, y)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.7 * X.nbytes
    assert_allclose(model.result_.x, model.coef_.ravel() * X.std(axis=0))
