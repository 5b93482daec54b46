"""A path's predictions and summary, its end at `max_nonzeros`, and ridge paths on wide data."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit, softmax

import sparseopt

rng = np.random.default_rng(0)
A = rng.normal(size=(40, 15))
b = A[:, :3] @ [2.0, -1, 1] + rng.normal(size=40)
classes = np.digitize(b, [-1, 1])


@pytest.mark.parametrize("form", [np.ndarray.tolist, scipy.sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize(
    ("y", "loss"), [(b, "squared"), (classes, "multinomial"), (np.c_[b, 1j * b], "squared")]
)
def test_predict_is_that_of_each_point(form, y, loss):
    path = sparseopt.lasso_path(A, y, n_lams=5, loss=loss, intercept=True)
    wanted = [((A[:7] @ point.x + point.intercept).T + b[:7]).T for point in path]
    assert np.allclose(path.predict(form(A[:7]), b[:7]), wanted)
    assert list(path.summary()["nonzeros"]) == [point.support.size for point in path]


def test_predict_checks_the_columns():
    table = pd.DataFrame(A).add_prefix("x")
    path = sparseopt.lasso_path(table, b, n_lams=3)
    assert np.allclose(path.predict(table), path.predict(A))
    for bad, offset in (table.iloc[:, ::-1], None), (A[:, 1:], None), (A, b[:3]):
        with pytest.raises(ValueError, match=r"columns|offset"):
            path.predict(bad, offset)


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"l1_ratio": 0.5, "ridge": 2, "standardize": True},
        {"penalty": "mcp"},
        {"groups": np.arange(15) // 3},
    ],
)
def test_explained_is_r_squared(given):
    path = sparseopt.lasso_path(A, b, n_lams=20, intercept=True, **given)[2:]
    assert np.allclose(path.summary()["explained"], 1 - (b - path.predict(A)).var(1) / b.var())
    lines = str(path).splitlines()
    assert len(lines) == 12 and f"{path.summary()['explained'][-1]:.1%}" in lines[-1]


def test_a_subset_path_prints_what_it_knows():
    assert "nonzeros" in str(sparseopt.best_subset_path(A, b, [1, 2])).splitlines()[1]


@pytest.mark.parametrize(("y", "loss"), [(b, "squared"), (classes, "multinomial")])
def test_max_nonzeros_cuts_the_path_and_keeps_the_order(y, loss):
    whole = sparseopt.lasso_path(A, y, n_lams=30, loss=loss)
    end, order = np.argmax(whole.summary()["nonzeros"] > 5), rng.permutation(30)
    path = sparseopt.lasso_path(A, y, whole.lams[order], loss=loss, max_nonzeros=5)
    assert np.allclose(path.objectives, whole.objectives[order[order < end]])
    assert path[0].dual is not None
    with pytest.raises(ValueError, match="max_nonzeros"):
        sparseopt.lasso_path(A, y, [0.01], loss=loss, max_nonzeros=5)


@pytest.mark.parametrize("loss", ["squared", "logistic", "multinomial"])
@pytest.mark.parametrize("is_plain", [True, False])
def test_a_wide_ridge_path_is_optimal_after_few_products(loss, is_plain):
    wide = np.c_[A, np.random.default_rng(1).normal(size=(40, 3000))] + 3
    y = {"squared": b, "logistic": b > 0, "multinomial": classes}[loss]
    weights, rows, lams = np.ones(3015), np.ones(40), np.geomspace(1e5, 1, 20)
    if not is_plain:
        weights[5:7], rows[:4] = [0, np.inf], [0, 0, 2, 3]
    model = {"loss": loss, "weights": weights, "sample_weight": rows, "intercept": True}
    path = sparseopt.lasso_path(wide, y, lams, l1_ratio=0, tol=1e-10, **model)
    assert path.converged and max(point.n_iter for point in path) == 0
    assert path[-1].n_products < 2 * 40 + 20 * 10
    for point, z in zip(path, path.predict(wide), strict=True):
        slopes = softmax(z, 1) - np.eye(3)[y] if z.ndim > 1 else (z if y is b else expit(z)) - y
        gradient = (rows * slopes.T) @ wide + point.lam * (weights > 0) * point.x.T
        assert np.abs(gradient[..., weights < np.inf]).max() < 1e-3
    single = sparseopt.lasso(wide, y, 0, ridge=1.0 * (weights > 0), tol=1e-10, **model)
    assert single.converged and single.n_products < (130 if is_plain else 250)
    assert single.objective == pytest.approx(path[-1].objective, rel=1e-9)
