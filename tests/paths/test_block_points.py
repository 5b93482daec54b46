"""A fused pass finds what plain products and a root finder do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from scipy.special import expit

from sparseopt._api.inputs.model import build_model
from sparseopt._api.prepare import as_matrix
from sparseopt._matrices.views.scaled import Scaled
from sparseopt._solvers.paths.block_points import BlockPoints, FusedPoints
from sparseopt._tuning import matrices

M, N = 1003, 5
STORES = {
    "C": as_matrix,
    "F": lambda A: as_matrix(np.asfortranarray(A)),
    "single": lambda A: as_matrix(A.astype(np.float32)),
    "scattered": lambda A: as_matrix(np.asfortranarray(A[:, ::-1])).columns(np.arange(N)[::-1]),
    "scaled": lambda A: Scaled(as_matrix(4.0 * A), np.full(N, 4.0)),
}


def block(store, intercept, threads=1):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((M, N)).astype(np.float32).astype(float)
    y, offset, xs = rng.random(M) < 0.3, rng.random(M), rng.standard_normal((3, N))
    weights = rng.random((3, M)) * (np.arange(M) % 3 != np.arange(3)[:, None])
    matrix = STORES[store](A)
    matrix.work.threads = threads
    whole, *folds = (
        build_model(matrix, y, "logistic", 0.0, intercept, w, offset) for w in (None, *weights)
    )
    points = BlockPoints.of(whole, folds)
    assert type(points) is FusedPoints
    points.start(xs, np.zeros((3, 1)), np.zeros(3))
    return points, A, y, offset, weights


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(matrices, "TILE_PRODUCT", 2000)
    monkeypatch.setattr(matrices, "THREAD_COST", 1.0)


@pytest.mark.parametrize("passes", [0, 1, 6])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("store", STORES)
def test_a_segment_is_exact_whether_or_not_its_intercept_has_settled(store, intercept, passes):
    points, A, y, offset, weights = block(store, intercept)
    for _ in range(passes):
        points.renew([0, 2])
    for k in (0, 1, 2, 0):
        z, w = A @ points.xs[k] + offset, weights[k]
        best = brentq(lambda c, z=z, w=w: w @ (y - expit(z + c)), -9, 9, xtol=1e-15) * intercept
        residual, segment = w * (y - expit(z + best)), points.segment(k, k + 1)
        assert segment.intercepts[0] == pytest.approx(best, abs=1e-12)
        assert_allclose(segment.neg_gradients[0], residual, atol=1e-12)
        assert_allclose(segment.gradients[0], -segment.neg_gradients[0] @ A, atol=1e-12)
        assert segment.totals[0] == pytest.approx(w @ np.logaddexp(0, (1 - 2 * y) * (z + best)))


def test_a_settled_point_needs_no_further_product():
    points, *_ = block("C", True)
    for _ in range(6):
        points.renew([0, 1, 2])
    work = points.segment(0, 1).model.matrix.work
    before = work.products
    points.segment(1, 2)
    assert work.products == before


def test_threads_change_no_sum():
    one, three = (block("C", True, threads)[0] for threads in (1, 3))
    assert_array_equal(one.gradients, three.gradients)
    assert_array_equal(one.totals, three.totals)
