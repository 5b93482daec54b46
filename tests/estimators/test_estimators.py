"""The estimators with a given penalty or size: the same models as scikit-learn's, and more."""

import itertools
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model
from sklearn.multiclass import OneVsRestClassifier

from sparseopt import ConvergenceWarning
from sparseopt.estimators import (
    BestSubsetClassifier,
    BestSubsetRegression,
    ElasticNet,
    Lasso,
    SparseLogisticRegression,
    SparsePoissonRegressor,
)

TIGHT = {"tol": 1e-12, "max_iter": 100_000}
STORAGE = pytest.mark.parametrize("store", [np.array, sp.csr_array, sp.csc_matrix])


def data(m=50, n=8, seed=0):
    """Return half-empty features, measurements, and integer weights with some zeros."""
    rng = np.random.default_rng(seed)
    X = rng.normal(0.5, 1.0, (m, n)) * (rng.random((m, n)) < 0.5)
    y = X[:, :3] @ [2.0, -1.5, 1.0] + 1.0 + rng.normal(size=m)
    return X, y, rng.integers(0, 4, m)


def every_family():
    _, y, _ = data()
    cases = [
        (Lasso(0.05), y),
        (ElasticNet(0.05), y),
        (SparseLogisticRegression(0.02), y > 1),
        (SparsePoissonRegressor(0.05), np.abs(y).round()),
        (BestSubsetRegression(3, alpha=0.1), y),
        (BestSubsetClassifier(2), y > 1),
    ]
    return pytest.mark.parametrize(("model", "y"), cases, ids=[type(c[0]).__name__ for c in cases])


def parameters(model):
    return np.append(model.coef_, model.intercept_)


@STORAGE
@pytest.mark.parametrize("ours", [Lasso, ElasticNet])
@pytest.mark.parametrize("options", [{}, {"positive": True}, {"fit_intercept": False}])
def test_changing_the_import_gives_the_same_regression(ours, options, store):
    X, y, weights = data()
    theirs = getattr(linear_model, ours.__name__)(0.1, **options, **TIGHT).fit(X, y, weights)
    model = ours(0.1, **options).fit(store(X), y, weights)
    assert_allclose(parameters(model), parameters(theirs), atol=1e-6)
    assert_array_equal(model.coef_ == 0, theirs.coef_ == 0)


@pytest.mark.parametrize("ours", [Lasso, ElasticNet])
def test_every_argument_of_scikit_learn_is_accepted(ours):
    X, y, _ = data()
    theirs = getattr(linear_model, ours.__name__)(0.1).fit(X, y)
    assert_allclose(ours(**theirs.get_params()).fit(X, y).coef_, theirs.coef_, atol=1e-2)


def test_several_targets_are_fitted_apart():
    X, y, _ = data()
    Y = np.c_[y, X[:, 5] - y]
    model, theirs = Lasso(0.1).fit(X, Y), linear_model.Lasso(0.1, **TIGHT).fit(X, Y)
    assert_allclose(model.predict(X), theirs.predict(X), atol=1e-6)
    assert model.dual_gap_.shape == (2,)


@pytest.mark.parametrize("class_weight", [None, "balanced", {False: 3.0}])
@pytest.mark.parametrize("l1_ratio", [1.0, 0.5, 0.0])
def test_logistic_regression_is_scikit_learns(l1_ratio, class_weight):
    X, y, _ = data()
    options = {"C": 0.7, "l1_ratio": l1_ratio, "class_weight": class_weight}
    theirs = saga(**options).fit(X, y > 2)
    model = SparseLogisticRegression(**options).fit(X, y > 2)
    assert_allclose(model.predict_proba(X), theirs.predict_proba(X), atol=1e-5)


def saga(**options):
    if linear_model.LogisticRegression().get_params().get("penalty") == "l2":  # before 1.8
        options["penalty"] = "elasticnet"
    return linear_model.LogisticRegression(solver="saga", random_state=0, **options, **TIGHT)


def test_three_classes_may_go_one_against_the_rest():
    X, y, _ = data()
    labels = np.array(["low", "mid", "high"])[np.digitize(y, [0.5, 2.0])]
    theirs = OneVsRestClassifier(saga(C=1.0, l1_ratio=1.0)).fit(X, labels)
    model = SparseLogisticRegression(multi_class="ovr").fit(X, labels)
    assert_allclose(model.predict_proba(X), theirs.predict_proba(X), atol=1e-5)
    assert_array_equal(model.predict(X), theirs.predict(X))


def test_alpha_weighs_against_the_mean_loss_and_c_against_the_sum():
    X, y, weights = data()
    by_alpha = SparseLogisticRegression(0.02).fit(X, y > 1, weights)
    by_c = SparseLogisticRegression(C=1 / (0.02 * weights.sum())).fit(X, y > 1, weights)
    assert_allclose(parameters(by_alpha), parameters(by_c), atol=1e-7)


def test_huge_margins_give_finite_log_probabilities():
    X, y, _ = data()
    model = SparseLogisticRegression().fit(X, np.digitize(y, [0.5, 2.0]))
    assert np.isfinite(model.predict_log_proba(1e6 * X)).all()
    assert_allclose(model.predict_proba(1e6 * X).sum(axis=1), 1.0)


def test_poisson_ridge_is_scikit_learns():
    X, y, weights = data()
    counts = np.abs(y).round()
    theirs = linear_model.PoissonRegressor(tol=1e-10).fit(X, counts, weights)
    model = SparsePoissonRegressor(l1_ratio=0.0).fit(X, counts, weights)
    assert_allclose(parameters(model), parameters(theirs), atol=1e-5)
    assert model.score(X, counts, weights) == pytest.approx(theirs.score(X, counts, weights), 1e-5)


@settings(max_examples=3 * settings.default.max_examples // 10)
@given(st.integers(0, 999), st.floats(0.01, 1), st.floats(0.1, 1), st.booleans())
def test_optimality_conditions_of_the_stated_objective(seed, alpha, l1_ratio, standardize):
    X, y, s = data(20, 30, seed)
    w = np.random.default_rng(seed).choice([0.5, 1.0, 3.0, np.inf], 30)
    options = {"l1_ratio": l1_ratio, "penalty_weights": w, "standardize": standardize}
    model = ElasticNet(alpha, tol=1e-12, **options).fit(sp.csr_array(X), y, s)
    scales = np.sqrt(np.cov(X.T, aweights=s, ddof=0).diagonal()) if standardize else np.ones(30)
    scales[scales < 1e-12] = 1.0
    x, residual = model.coef_ * scales, s * (y - model.predict(X)) / s.sum()
    neg_gradient, bound = X.T @ residual / scales - alpha * (1 - l1_ratio) * x, alpha * l1_ratio * w
    assert abs(residual.sum()) < 1e-9
    assert np.all(np.abs(neg_gradient) <= bound + 1e-5)
    assert_allclose(neg_gradient[x != 0], bound[x != 0] * np.sign(x[x != 0]), atol=1e-5)


def test_penalty_weights_free_and_remove_features():
    X, y, _ = data()
    model = Lasso(100.0, penalty_weights=[np.inf, 0, 1, 1, 1, 1, 1, 1]).fit(X, y)
    assert_array_equal(np.flatnonzero(model.coef_), [1])
    assert_allclose([model.coef_[1], model.intercept_], np.polyfit(X[:, 1], y, 1))


def test_gaps_bound_the_distance_to_the_minimum():
    X, y, _ = data(30, 60)

    def objective(model):
        return np.mean((y - model.predict(X)) ** 2) / 2 + 0.01 * np.abs(model.coef_).sum()

    with pytest.warns(ConvergenceWarning) as caught:
        rough = Lasso(0.01, max_iter=0).fit(X, y)
    assert [warning.filename for warning in caught] == [__file__]
    assert 0 < objective(rough) - objective(Lasso(0.01).fit(X, y)) <= rough.dual_gap_
    assert rough.dual_gap_ == pytest.approx(rough.gap_ * objective(rough))


@STORAGE
@every_family()
def test_standardised_fit_ignores_units_and_leaves_x_alone(model, y, store):
    X, _, weights = data()
    units = 10.0 ** np.arange(-12, 12, 3)
    deviations = np.sqrt(np.cov(X.T, aweights=weights, ddof=0).diagonal())
    expected = model.set_params(standardize=False).fit(X / deviations, y, weights).coef_
    stored = store(X * units)
    model.set_params(standardize=True).fit(stored, y, weights)
    assert_allclose(model.coef_ * units * deviations, expected, atol=1e-5)
    assert_array_equal(sp.csr_array(stored).toarray(), X * units)


def test_standardising_keeps_sparse_data_sparse():
    rng = np.random.default_rng(0)
    m, n = 2000, 20_000
    X = sp.csr_array((rng.random(n), (rng.integers(0, m, n), np.arange(n))), shape=(m, n))
    model, y = ElasticNet(0.1, standardize=True), rng.normal(size=m)
    model.fit(X, y)  # compiles
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.coef_.any()
    assert peak < m * n * 8 / 10


def test_standardising_adds_entries_stored_twice():
    X, y, _ = data()
    once = sp.csr_array(X)
    twice = sp.csr_array((np.repeat(once.data / 2, 2), np.repeat(once.indices, 2), 2 * once.indptr))
    model = Lasso(0.1, standardize=True)
    assert_allclose(model.fit(twice, y).coef_, model.fit(X, y).coef_, atol=1e-7)
    assert twice.nnz == 2 * once.nnz


@STORAGE
@pytest.mark.parametrize("standardize", [False, True])
@every_family()
def test_constant_column_changes_nothing(model, y, standardize, store):
    X, _, weights = data()
    expected = model.set_params(standardize=standardize).fit(X, y, weights).coef_.ravel()
    model.fit(store(np.c_[X, np.full(len(X), 0.1)]), y, weights)
    assert model.coef_.ravel()[-1] == 0
    assert_allclose(model.coef_.ravel()[:-1], expected, atol=1e-5)


@every_family()
def test_integer_weights_repeat_rows(model, y):
    X, _, weights = data()
    model.set_params(standardize=True)
    expected = parameters(model.fit(X.repeat(weights, axis=0), y.repeat(weights)))
    assert_allclose(parameters(model.fit(sp.csr_array(X), y, weights)), expected, atol=1e-5)


def test_warm_start_resumes_and_survives_a_change_of_shape():
    X, y, _ = data(30, 60)
    model = Lasso(0.01, standardize=True, warm_start=True)
    assert model.fit(X, y).result_.n_iter > 0
    assert model.fit(X, y).result_.n_iter == 0
    assert model.fit(X[:, :5], y).coef_.shape == (5,)


def test_best_subset_is_the_best_of_all_on_an_easy_problem():
    X, y, _ = data()
    fits = [
        (linear_model.Ridge(len(y) * 0.1).fit(X[:, subset], y), list(subset))
        for subset in itertools.combinations(range(8), 3)
    ]
    best, subset = max(fits, key=lambda fit: fit[0].score(X[:, fit[1]], y))
    model = BestSubsetRegression(3, alpha=0.1).fit(X, y)
    assert_array_equal(np.flatnonzero(model.coef_), subset)
    assert_allclose(model.coef_[subset], best.coef_, atol=1e-7)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Lasso(-1), "alpha is -1"),
        (ElasticNet(l1_ratio=2), "l1_ratio is 2"),
        (Lasso(penalty_weights=[1, 2]), r"penalty_weights has shape \(2,\) but X has 8"),
        (Lasso(penalty_weights=[-1] * 8), "penalty_weights has the negative"),
        (Lasso(standardize="yes"), "standardize is 'yes'"),
        (Lasso(tol=-1), "tol is -1"),
        (SparseLogisticRegression(0.1, C=1), "alpha and C are both given"),
        (SparseLogisticRegression(C=0), "C is 0"),
        (SparseLogisticRegression(class_weight="even"), "class_weight is 'even'"),
        (BestSubsetRegression(1.5), "k is 1.5"),
    ],
)
def test_bad_parameter_is_named(model, message):
    X, y, _ = data()
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(X, 1 * (y > 1))


def test_sparse_target_is_refused():
    X, y, _ = data()
    with pytest.raises(TypeError, match="y is a sparse matrix"):
        Lasso().fit(X, sp.csr_array(y[:, None]))


def test_data_without_a_finite_intercept_is_refused():
    X, y, _ = data()
    for model in (SparseLogisticRegression(), BestSubsetClassifier()):
        with pytest.raises(ValueError, match="only one class"):
            model.fit(X, y > 1, sample_weight=y > 1)
    with pytest.raises(ValueError, match="y is 0 on every row"):
        SparsePoissonRegressor().fit(X, np.zeros(len(X)))
