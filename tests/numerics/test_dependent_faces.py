"""A dual point is corrected on a face whose columns are dependent and of very different sizes."""

import numpy as np
import pytest

import sparseopt


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("seed", range(4))
def test_a_deep_path_on_amounts_with_their_totals_and_full_indicators_is_proven(loss, seed):
    rng = np.random.default_rng(seed)
    amounts = np.round(rng.lognormal(13, 1.5, size=(300, 6)))
    levels = [np.eye(size)[rng.integers(size, size=300)] for size in (2, 2, 4, 6, 10)]
    A = np.column_stack([amounts, amounts[:, :3].sum(axis=1), amounts[:, :2], *levels])
    b = A[:, 9:] @ rng.normal(size=24) + 1e-7 * A[:, 0] + rng.normal(size=300)
    b = b if loss == "squared" else b > np.median(b)
    path = sparseopt.lasso_path(A, b, loss=loss, intercept=True, min_ratio=1e-11, tol=1e-8)
    assert path.converged and path.gaps.max() <= 1e-8
