"""The conversions of docs/migration.md, each against the library itself where it is installed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model

import sparseopt
from sparseopt import estimators
from tests.estimators.test_estimators import TIGHT, data, parameters
from tests.support.peers import glmnet, peer

# The peers' own deprecations are not ours to mend.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

X, y, s = data(80, 10)
m, n = X.shape
signs = np.where(y > 1.5, 1.0, -1.0)


def test_scikit_learn_elastic_net():
    theirs = linear_model.ElasticNet(0.2, l1_ratio=0.7, **TIGHT).fit(X, y, s)
    lam, ridge = s.sum() * 0.2 * 0.7, s.sum() * 0.2 * 0.3
    result = sparseopt.lasso(X, y, lam, ridge=ridge, intercept=True, sample_weight=s, tol=1e-12)
    assert_allclose([*result.x, result.intercept], parameters(theirs), atol=1e-6)


def test_scikit_learn_path():
    alphas, coefs, _ = linear_model.lasso_path(X, y, eps=0.02, **TIGHT)
    path = sparseopt.lasso_path(X, y, min_ratio=0.02, tol=1e-10)
    assert_allclose(path.lams, m * alphas)
    assert_allclose(path.xs.toarray(), coefs.T, atol=1e-6)


def in_r(vector):
    return f"c{tuple(vector.tolist())}".replace("inf", "Inf")


@pytest.mark.parametrize("alpha", [1.0, 0.4])
def test_glmnet_penalty_factors(alpha, tmp_path):
    lam, f = 0.1, np.r_[np.inf, 0, np.linspace(0.5, 4.0, n - 3), np.inf]
    intercept, *coef = glmnet(tmp_path, X, y, lam, f"alpha = {alpha}, penalty.factor = {in_r(f)}")
    l1, l2, w = lam * alpha, lam * (1 - alpha) / y.std(), f / np.where(np.isinf(f), 1, f).mean()
    model = {"weights": w, "intercept": True, "standardize": True, "tol": 1e-12}
    result = sparseopt.lasso(X, y, m * l1, ridge=m * l2 * np.where(np.isinf(w), 0, w), **model)
    assert_allclose([*result.x, result.intercept], [*coef, intercept], atol=1e-6)
    if alpha == 1.0:
        fitted = estimators.Lasso(lam, standardize=True, penalty_weights=w).fit(X, y)
        assert_allclose(parameters(fitted), [*coef, intercept], atol=1e-4)


@pytest.mark.parametrize("has_intercept", [True, False])
@pytest.mark.parametrize("by_row", [False, True])
def test_glmnet_gaussian_ridge(has_intercept, by_row, tmp_path):
    offset, weights = (2 + 3 * np.cos(np.arange(m)), s) if by_row else (np.zeros(m), np.ones(m))
    arguments = f"alpha = 0.4, intercept = {str(has_intercept).upper()}, weights = {in_r(weights)}"
    arguments += f", offset = {in_r(offset)}" * by_row
    intercept, *coef = glmnet(tmp_path, X, y, 0.3, arguments)
    rest = y - offset - has_intercept * np.average(y - offset, weights=weights)
    l1, l2 = 0.3 * 0.4, 0.3 * 0.6 / np.average(rest**2, weights=weights) ** 0.5
    model = estimators.ElasticNet(
        l1 + l2, l1_ratio=l1 / (l1 + l2), standardize=True, fit_intercept=has_intercept
    )
    model.fit(X, y, weights, offset=offset)
    assert_allclose(parameters(model), [*coef, intercept], atol=1e-4)


def test_glmnet_binomial(tmp_path):
    intercept, *coef = glmnet(tmp_path, X, signs, 0.05, 'alpha = 0.4, family = "binomial"')
    model = estimators.SparseLogisticRegression(0.05, l1_ratio=0.4, standardize=True).fit(X, signs)
    assert_allclose([*model.coef_[0], *model.intercept_], [*coef, intercept], atol=1e-4)


@pytest.mark.parametrize("bias", [None, 2.0])
@pytest.mark.parametrize(("solver", "lam", "ridge"), [(6, 1 / 0.5, 0.0), (0, 0.0, 1 / 0.5)])
def test_liblinear(solver, lam, ridge, bias):
    liblinear = peer("liblinear.liblinearutil")
    options = f"-q -s {solver} -c 0.5 -e 1e-9" + (f" -B {bias}" if bias else "")
    weights, scaled_bias = liblinear.train(signs, X.tolist(), options).get_decfun()
    A = np.c_[X, np.full(m, bias)] if bias else X
    result = sparseopt.lasso(A, signs, lam, ridge=ridge, loss="logistic", tol=1e-12)
    assert_allclose(result.x, [*weights, scaled_bias / bias] if bias else weights, atol=1e-5)


def test_liblinear_with_a_free_bias():
    liblinear = peer("liblinear.liblinearutil")
    weights, bias = liblinear.train(
        signs, X.tolist(), "-q -s 6 -c 0.5 -e 1e-9 -B 1 -R"
    ).get_decfun()
    result = sparseopt.lasso(X, signs, 1 / 0.5, loss="logistic", intercept=True, tol=1e-12)
    assert_allclose([*result.x, result.intercept], [*weights, bias], atol=1e-5)


def test_spgl1():
    spgl1 = peer("spgl1")
    A = np.random.default_rng(0).normal(size=(30, 60)) / np.sqrt(30)
    b = A[:, :3] @ [1.0, -2.0, 0.5]
    tight = {"opt_tol": 1e-8, "bp_tol": 1e-9, "iter_lim": 5000}
    x, r, _, info = spgl1.spg_lasso(A, b, 2.0, **tight)
    result = sparseopt.lasso_ball(A, b, 2.0, tol=1e-10)
    assert_allclose(result.x, x, atol=1e-4)
    assert_allclose([result.sigma, result.lam], [np.linalg.norm(r), info["gnorm"]], rtol=1e-4)
    assert_allclose(sparseopt.bpdn(A, b, 0.3).x, spgl1.spg_bpdn(A, b, 0.3, **tight)[0], atol=1e-3)
    assert_allclose(sparseopt.basis_pursuit(A, b).x, spgl1.spg_bp(A, b, **tight)[0], atol=1e-3)


@pytest.mark.parametrize("alpha", [0.0, 0.1])
def test_abess_regression(alpha):
    abess = peer("abess")
    theirs = abess.LinearRegression(support_size=[3], alpha=[alpha]).fit(X, y)
    model = estimators.BestSubsetRegression(3, alpha=alpha / m, standardize=True).fit(X, y)
    assert_allclose(parameters(model), parameters(theirs), atol=1e-5)


def test_abess_classification():
    abess = peer("abess")
    theirs = abess.LogisticRegression(support_size=[2]).fit(X, signs > 0)
    model = estimators.BestSubsetClassifier(2, alpha=0.0).fit(X, signs > 0)
    assert_array_equal(model.coef_[0] != 0, theirs.coef_ != 0)
    assert_allclose(model.coef_[0], theirs.coef_, atol=1e-3)
