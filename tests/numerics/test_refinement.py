"""Ordinary data on which a tight gap needs the face's own step."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import nnls

import sparseopt
from sparseopt import Status


@pytest.mark.parametrize("seed", [693, 1113])
def test_sparse_rows_that_end_on_the_hinge(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(20, 50, 2)
    A = rng.integers(-2, 3, (m, n)) * (rng.random((m, n)) < 0.15) * 1.0
    b = np.sign(rng.normal(size=m))
    keys = {"loss": "squared_hinge", "intercept": True, "tol": 1e-10}
    result = sparseopt.bounded(sp.csr_array(A), b, 0, **keys)
    # With a slack for each row, this is nonnegative least squares.
    least = nnls(np.c_[b[:, None] * A, b, -b, -np.eye(m)], np.ones(m))[1] ** 2
    assert result.status is Status.OPTIMAL
    assert result.objective == pytest.approx(least, rel=1e-6)


def test_exact_fits_beside_rows_of_zeros():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        A, x = (rng.random((30, 6)) < 0.3) * 1.0, np.r_[rng.standard_normal(2), np.zeros(4)]
        result = sparseopt.lasso(A, A @ x, 0.0, intercept=True)
        assert result.status is Status.OPTIMAL
        assert result.x == pytest.approx(x, abs=1e-9)


def test_a_ball_just_wide_enough_for_an_all_but_exact_fit_on_coherent_columns():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        A, x = rng.standard_normal((60, 1)) + 0.05 * rng.standard_normal((60, 400)), rng.random(3)
        b = A[:, :3] @ x + 1e-7 * rng.standard_normal(60)
        result = sparseopt.lasso_ball(A, b, x.sum(), intercept=True)
        assert result.status is Status.OPTIMAL
        assert result.x[:3] == pytest.approx(x, abs=1e-5)
