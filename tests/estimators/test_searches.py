"""Ridge searches, leave-one-out, both rules, fold labels, `max_nonzeros`, and any loss."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse
from scipy.optimize import minimize
from scipy.special import expit, xlogy
from sklearn.base import clone
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import LeaveOneOut, PredefinedSplit, ShuffleSplit

import sparseopt
from sparseopt import estimators as es
from sparseopt.estimators._search import leave_one_out

pytestmark = pytest.mark.filterwarnings("ignore:The score is still improving")


def data(m=60, n=12, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(m, n))
    return X, X[:, :4] @ [1.0, -0.7, 0.4, 0.2] + rng.normal(size=m)


def target(kind, y):
    if kind is es.SparseCoxRegressionCV:
        return np.c_[np.exp(-y), np.arange(y.size) % 4 > 0]
    if kind is es.SparsePoissonRegressorCV:
        return np.round(np.exp(0.5 * y))
    return y > 0 if kind is es.SparseLogisticRegressionCV else y


@pytest.mark.parametrize("shape", [(60, 12), (30, 400)])
def test_a_ridge_search_finds_the_best_ridge_in_any_units(shape):
    X, y = data(*shape)
    X = X + 0.7 * X[:, :1]
    model = es.ElasticNetCV(l1_ratio=0, criterion="loo").fit(X, y)
    exact = RidgeCV(len(y) * model.alphas_, store_cv_results=True).fit(X, y)
    assert np.allclose(model.criterion_, exact.cv_results_.mean(axis=0), rtol=3e-3)
    assert model.criterion_.min() <= -1.003 * RidgeCV(np.logspace(-6, 9, 99)).fit(X, y).best_score_
    one, other = (es.ElasticNetCV(l1_ratio=0).fit(c * X, y) for c in (1, 1e6))
    assert one.gap_ <= 1e-8 and np.allclose(one.coef_, 1e6 * other.coef_, atol=1e-4)


@pytest.mark.parametrize(
    ("kind", "given"),
    [
        (es.LassoCV, {"standardize": True, "penalty_weights": np.arange(12) > 0}),
        (es.LassoCV, {"fit_intercept": False, "upper": 0.5}),
        (es.ElasticNetCV, {}),
        (es.SparseLogisticRegressionCV, {"class_weight": {True: 2, False: 1}}),
        (es.SparsePoissonRegressorCV, {}),
        (es.SparseRegressorCV, {"loss": "huber"}),
    ],
)
def test_loo_is_near_true_leave_one_out(kind, given):
    X, y = data(100)
    model, y = kind(alphas=6, eps=0.02, **given), target(kind, y)
    true = -clone(model).set_params(cv=LeaveOneOut()).fit(X, y).cv_scores_.mean(axis=1)
    for matrix in X, scipy.sparse.csr_array(X):
        assert np.allclose(model.set_params(criterion="loo").fit(matrix, y).criterion_, true, 0.05)


# A row's term in the criterion, the loss's derivative, and the loss as a multiple of that term.
DEVIANCES = {
    es.LassoCV: (lambda z, y: (z - y) ** 2, lambda z, y: z - y, 0.5),
    es.SparseLogisticRegressionCV: (
        lambda z, y: np.logaddexp(0, z) - y * z,
        lambda z, y: expit(z) - y,
        1.0,
    ),
    es.SparsePoissonRegressorCV: (
        lambda z, y: 2 * (xlogy(y, y) - y * (z + 1) + np.exp(z)),
        lambda z, y: np.exp(z) - y,
        0.5,
    ),
}


def brute_force(kind, X, y, alphas):
    """Return the criterion of standardised fits without each row, by L-BFGS-B on x's two parts."""
    (deviance, slope, factor), (m, n), errors = DEVIANCES[kind], X.shape, []

    def objective(u, A, b, alpha):
        z = A @ u
        value = factor * deviance(z, b).mean() + alpha * u[1:].sum()
        return value, slope(z, b) @ A / b.size + alpha * (np.arange(u.size) > 0)

    for i in range(m):
        rest, u = np.arange(m) != i, np.zeros(2 * n + 1)
        A = (X - X[rest].mean(axis=0)) / X[rest].std(axis=0)
        A, bounds = np.c_[np.ones(m), A, -A], [(None, None)] + [(0, None)] * (2 * n)
        for alpha in alphas:
            u = minimize(
                objective, u, (A[rest], y[rest], alpha), jac=True, bounds=bounds, tol=1e-9
            ).x
            errors.append(deviance(A[i] @ u, y[i]))
    return np.reshape(errors, (m, -1)).mean(axis=0)


@pytest.mark.parametrize("kind", DEVIANCES)
def test_loo_is_within_five_percent_of_brute_force_on_heavy_tails(kind):
    rng = np.random.default_rng(1)
    X = rng.standard_t(3, size=(36, 12))
    y = 1.0 * target(kind, (X[:, :4] @ [1.0, -0.7, 0.4, 0.2] + rng.normal(size=36)).clip(-5, 5))
    model = kind(alphas=4, eps=0.01, standardize=True, criterion="loo").fit(X, y)
    assert np.allclose(model.criterion_, brute_force(kind, X, y, model.alphas_), 0.05, 0)


@pytest.mark.parametrize("case", ["wide", "positive", "Cs", "table", "outlier", "own loss"])
def test_loo_refits_the_model_that_was_asked_for(case):
    (X, y), grid, given = data(40, 300 if case == "wide" else 14), {"alphas": 4, "eps": 0.02}, {}
    counts = target(es.SparsePoissonRegressorCV, y)
    if case == "wide":
        model, given = es.LassoCV(alphas=4, eps=0.4), {"offset": X[:, 0]}
    elif case == "positive":
        model = es.ElasticNetCV(positive=True, upper=0.6, **grid)
    elif case == "Cs":
        model, y = es.SparseLogisticRegressionCV(Cs=[0.3, 3, 30]), y > 0
    elif case == "table":
        X = pd.DataFrame({"x": X[:, 0], "level": pd.Categorical(counts.clip(0, 9))})
        model = es.LassoCV(standardize=True, **grid)
    elif case == "outlier":
        model, y = es.SparsePoissonRegressorCV(**grid), np.append(1e7, counts[1:])
    else:
        model, y = es.SparseRegressorCV(loss=LogLink(), **grid), counts
    true = -clone(model).set_params(cv=LeaveOneOut()).fit(X, y, **given).cv_scores_.mean(axis=1)
    assert np.allclose(model.set_params(criterion="loo").fit(X, y, **given).criterion_, true, 0.05)


@pytest.mark.parametrize("seed", range(6))
def test_loo_foresees_columns_that_enter_only_without_a_row(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_t(3, size=(56, 1200))
    y = X[:, :6] @ rng.normal(size=6) + rng.normal(size=len(X))
    model = es.LassoCV(alphas=5, eps=0.25, standardize=True)
    true = clone(model).set_params(cv=LeaveOneOut()).fit(X, y).mse_path_.mean(axis=1)
    found = model.set_params(criterion="loo").fit(X, y).criterion_
    is_small = np.diff(model.coef_path_.indptr) < len(X) / 2
    assert is_small.sum() > 2 and np.allclose(found[is_small], true[is_small], 0.05, 0)


def test_loo_doubts_rows_that_hold_rare_columns_at_their_bound():
    rng, X = np.random.default_rng(0), scipy.sparse.random(150, 300, 0.05, "csr", random_state=0)
    y = X[:, :8] @ rng.normal(size=8)
    y = y / y.std() + 0.7 * rng.normal(size=150)
    model = es.ElasticNetCV(alphas=4, eps=0.02, fit_intercept=False, positive=True)
    true = clone(model).set_params(cv=LeaveOneOut()).fit(X, y).mse_path_.mean(axis=1)
    assert np.allclose(model.set_params(criterion="loo").fit(X, y).criterion_, true, 0.05, 0)


@pytest.mark.parametrize("kind", DEVIANCES)
@pytest.mark.parametrize("storage", [np.asarray, scipy.sparse.csc_array])
@pytest.mark.parametrize("way", ["held", "later"])
def test_loo_takes_each_rows_newton_step(kind, storage, way, monkeypatch):
    """Without refits it is the paper's formula. Only points solved alone need a later factor."""
    X, y = data(500, 30)
    y, (deviance, slope, _), later = 1.0 * target(kind, y), DEVIANCES[kind], []
    form = leave_one_out._step_later
    monkeypatch.setattr(leave_one_out, "_step_later", lambda *a: (later.extend(a[2]), form(*a)))
    monkeypatch.setattr(leave_one_out.tuned, "REFIT_SUPPORT", 0.0)
    if way == "later":
        monkeypatch.setattr("sparseopt._solvers.newton.row_steps.RowSteps.attach", lambda *_: None)
    model = kind(alphas=12, eps=0.02, criterion="loo").fit(storage(X), y)
    assert len(later) == (12 if way == "later" else 0)
    points = model.coef_path_.toarray(), model.intercept_path_, model.criterion_
    for x, intercept, found in zip(*points, strict=True):
        z, face = X @ x + intercept, np.c_[np.ones(500), X[:, x != 0]]
        bends = (slope(z + 1e-5, y) - slope(z - 1e-5, y)) / 2e-5
        values = np.sum(face * np.linalg.solve(face.T * bends @ face, face.T).T, axis=1)
        stepped = z + slope(z, y) * values / (1.0 - bends * values)
        assert found == pytest.approx(deviance(stepped, y).mean(), rel=4e-3)


@pytest.mark.parametrize("has_intercept", [False, True])
def test_a_ridge_path_and_its_loo_come_from_one_spectrum(has_intercept, monkeypatch):
    (X, y), calls, eigh = data(40, 8), [], scipy.linalg.eigh
    monkeypatch.setattr(scipy.linalg, "eigh", lambda *a: (calls.append(1), eigh(*a))[1])
    X, weights, is_penalised = (X + 3.0) * np.logspace(-3, 3, 8), 1.0 + y % 1, np.arange(8) > 0
    alphas, given = np.geomspace(1e3, 1e-5, 25), {"fit_intercept": has_intercept, "l1_ratio": 0}
    model = es.ElasticNetCV(alphas=alphas, penalty_weights=is_penalised, criterion="loo", **given)
    model.fit(X, y, sample_weight=weights)
    assert len(calls) == 1
    A = np.c_[X, np.ones((40, int(has_intercept)))]
    for alpha, x, found in zip(alphas, model.coef_path_.toarray(), model.criterion_, strict=True):
        ridge = np.sqrt(alpha * weights.sum()) * np.eye(8, A.shape[1])[is_penalised]
        stacked, b = np.r_[A * weights[:, None] ** 0.5, ridge], np.r_[y * weights**0.5, [0] * 7]
        fits = [np.linalg.lstsq(np.delete(stacked, i, 0), np.delete(b, i))[0] for i in range(40)]
        assert np.allclose(x, np.linalg.lstsq(stacked, b)[0][:8], 1e-5, 0)
        assert found == pytest.approx(np.average((np.sum(A * fits, 1) - y) ** 2, weights=weights))


@pytest.mark.parametrize("kind", [es.SparseLogisticRegressionCV, es.SparsePoissonRegressorCV])
def test_loo_keeps_the_step_of_the_only_positive_row(kind):
    model = kind(alphas=4, eps=0.1, criterion="loo").fit(data()[0], 1.0 * (np.arange(60) == 3))
    assert np.isfinite(model.criterion_).all() and not model.coef_.any()


def test_loo_survives_rows_that_have_a_column_to_themselves():
    X, y = data(80)
    X, model = np.c_[X, 5 * np.eye(80)[:, :6], X[:, 0]], es.LassoCV(alphas=8, eps=0.003)
    true = clone(model).set_params(cv=LeaveOneOut()).fit(X, y).mse_path_.mean(axis=1)
    assert np.allclose(model.set_params(criterion="loo").fit(X, y).criterion_, true, rtol=0.05)


@pytest.mark.parametrize(
    ("kind", "given", "text"),
    [
        (es.LassoCV, {"penalty": "mcp"}, "mcp"),
        (es.LassoCV, {"relax": True}, "relax"),
        (es.LassoCV, {"feature_groups": np.arange(12) // 2}, "feature_groups"),
        (es.SparseCoxRegressionCV, {}, "Cox"),
        (es.BestSubsetRegressionCV, {}, "subset"),
    ],
)
def test_loo_is_refused_by_name(kind, given, text):
    X, y = data()
    with pytest.raises(ValueError, match=f"'loo'.*{text}"):
        kind(criterion="loo", **given).fit(X, target(kind, y))


@pytest.mark.parametrize(
    "kind",
    [
        es.LassoCV,
        es.SparseLogisticRegressionCV,
        es.SparseCoxRegressionCV,
        es.BestSubsetRegressionCV,
    ],
)
def test_with_rule_is_the_fit_by_that_rule(kind):
    X, y = data()
    best, sparse = (kind(rule=rule).fit(X, target(kind, y)) for rule in ("best", "one_se"))
    assert not np.array_equal(best.coef_, sparse.coef_)
    for model, wanted in (best, sparse), (sparse, best):
        found = pickle.loads(pickle.dumps(model)).with_rule(wanted.rule)
        assert found.get_params() == wanted.get_params()
        assert np.array_equal(found.coef_, wanted.coef_)
        assert np.array_equal(found.with_rule(model.rule).coef_, model.coef_)
        point = np.abs(model.coef_path_.toarray() - wanted.coef_).sum(axis=1).argmin()
        assert model.intercept_path_[point] == pytest.approx(wanted.intercept_, abs=1e-4)
        if kind is es.SparseCoxRegressionCV:
            assert np.array_equal(found.predict_survival(X), wanted.predict_survival(X))


def test_cv_may_label_the_folds():
    (X, y), folds = data(), np.arange(60) % 3
    wanted = es.LassoCV(cv=PredefinedSplit(folds)).fit(X, y).mse_path_
    for labels in folds + 1, list(np.array(["a", "b", "c"])[folds]):
        assert np.array_equal(es.LassoCV(cv=labels).fit(X, y).mse_path_, wanted)
    with pytest.raises(ValueError, match="cv has shape"):
        es.LassoCV(cv=folds[1:]).fit(X, y)


def test_max_nonzeros_ends_a_search():
    X, y = data()
    model, free = es.LassoCV(max_nonzeros=2).fit(X, y), es.LassoCV().fit(X, y)
    assert model.alphas_.size == np.argmax(np.diff(free.coef_path_.indptr) > 2)
    assert np.array_equal(es.LassoCV(max_nonzeros=12).fit(X, y).alphas_, free.alphas_)
    net = es.ElasticNetCV(l1_ratio=[0.1, 1], max_nonzeros=2).fit(X, y)
    assert all(0 < np.count_nonzero(each.coef_) <= 2 for each in (net, model))


@pytest.mark.parametrize("cv", [20, LeaveOneOut(), ShuffleSplit(20, random_state=0)])
def test_many_folds_score_as_they_do_without_shared_blocks(cv):
    X, y = data()
    shared, plain = (es.LassoCV(alphas=5, cv=cv, max_iter=k).fit(X, y) for k in (None, 999))
    assert np.allclose(shared.mse_path_, plain.mse_path_, atol=1e-3)


def test_memory_does_not_grow_with_the_folds():
    (X, y), peaks = data(600, 60), []
    for cv in 20, 20, 600:
        tracemalloc.start()
        es.LassoCV(alphas=[0.3, 0.2], cv=cv, n_jobs=1).fit(X, y)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 2 * peaks[1]


class LogLink:
    """Poisson's loss, as a user would write it."""

    mean = staticmethod(np.exp)

    def value(self, z, b):
        return np.exp(z) - b * z

    def derivative(self, z, b):
        return np.exp(z) - b

    def curvature(self, z, b):
        return np.exp(z)


def test_any_loss_gives_the_model_of_its_own_estimator():
    X, y = data()
    counts, offset = np.round(np.exp(0.5 * y)), 0.1 * X[:, 5]
    wanted = es.SparsePoissonRegressorCV(eps=0.01).fit(X, counts, offset=offset)
    for loss in LogLink(), "poisson":
        model = es.SparseRegressorCV(loss=loss, eps=0.01).fit(X, counts, offset=offset)
        assert np.allclose(model.predict(X, offset=offset), wanted.predict(X, offset=offset), 1e-3)
    assert np.allclose(model.cv_scores_, wanted.cv_scores_)
    assert np.isclose(*(each.score(X, counts, offset=offset) for each in (model, wanted)))
    assert np.isclose(*(k(0.1).fit(X, y).score(X, y) for k in (es.SparseRegressor, es.Lasso)))
    labels = es.SparseRegressor(0.02, loss="logistic").fit(X, 3 + 2 * (y > 0))
    margins = es.SparseLogisticRegression(0.02).fit(X, y > 0).decision_function(X)
    assert np.allclose(labels.predict(X), 3 + 2 * expit(margins))


def test_any_loss_names_what_it_refuses():
    X, y = data()
    with pytest.raises(ValueError, match="row by row"):
        es.SparseRegressor(loss="cox").fit(X, y)
    with pytest.raises(ValueError, match="y has the negative entry"):
        es.SparseRegressorCV(loss=sparseopt.NegativeBinomial(2)).fit(X, y)


@pytest.mark.parametrize("scales", [[3e7], np.geomspace(1e8, 10.0, 12)])
def test_a_wide_ridges_leave_one_out_sees_the_columns_beside_large_ones(scales):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 900))
    y = X[:, 20:24].sum(axis=1) + rng.normal(size=30)
    X[:, : len(scales)] = (X[:, : len(scales)] + 50.0) * scales
    model = es.ElasticNetCV(l1_ratio=0, alphas=[100.0, 10.0, 1.0], criterion="loo").fit(X, y)
    for alpha, found in zip(model.alphas_, model.criterion_, strict=True):
        errors = []
        for i in range(30):
            rest, own = np.delete(X, i, axis=0), np.delete(y, i)
            u, s, vt = np.linalg.svd(rest - rest.mean(axis=0), full_matrices=False)
            x = (s / (s * s + 29 * alpha) * ((own - own.mean()) @ u)) @ vt
            errors.append((X[i] - rest.mean(axis=0)) @ x + own.mean() - y[i])
        assert found == pytest.approx(np.mean(np.square(errors)), rel=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_a_grid_does_not_chase_a_difference_that_is_only_rounding(seed):
    rng = np.random.default_rng(seed)
    X = (5.0 + 3.0 * rng.normal(size=(38, 4))).astype(np.float32)
    X = np.column_stack([X, X[:, 0] - X[:, 1], X[:, 2] + X[:, 3]]).astype(float)
    counts = rng.integers(1950, 2000, 38)
    model = es.SparsePoissonRegressorCV(standardize=True, cv=10).fit(X, counts)
    assert model.alphas_[-1] > 1e-8 * model.alphas_[0]


@pytest.mark.filterwarnings("ignore::sparseopt.ConvergenceWarning")
def test_a_grid_does_reach_a_duration_between_two_timestamps():
    rng = np.random.default_rng(0)
    start, (duration, other) = 1.7e9 + 1e8 * rng.random(300), rng.exponential(size=(2, 300))
    X, y = np.column_stack([start, start + 3.0 * duration, other]), duration + other
    y += 0.3 * rng.normal(size=300)
    assert es.LassoCV(standardize=True).fit(X, y).score(X, y) > 0.9


@pytest.mark.parametrize("seed", range(4))
def test_a_large_support_does_not_win_on_flattering_steps(seed):
    X, y = data(40, 90, seed)
    y = y + X[:, 4:30].sum(axis=1)
    model = es.ElasticNetCV(alphas=15, eps=0.01, lower=-0.2, upper=0.3, criterion="loo").fit(X, y)
    true = clone(model).set_params(alphas=[model.alpha_], criterion=None, cv=LeaveOneOut())
    assert model.criterion_.min() == pytest.approx(true.fit(X, y).mse_path_.mean(), rel=0.05)
