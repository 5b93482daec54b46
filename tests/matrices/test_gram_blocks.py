"""Gram blocks and column copies, across chunks and threads, and factors of singular blocks."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from sparseopt._api.prepare import as_matrix
from sparseopt._model.hessian import ModelHessian
from sparseopt._model.penalties.separable import Penalty
from sparseopt._model.ridge import Ridge
from sparseopt._solvers.newton.given_gram import minimiser
from sparseopt._tuning import matrices as tuning

from ..support.checks import KINDS

HALF = Ridge(np.full(1, 0.5))


def in_disorder(A):
    """CSR whose entries are each stored as two halves, with falling indices."""
    flipped = sp.csr_array(A[:, ::-1])
    indices = np.repeat(A.shape[1] - 1 - flipped.indices, 2)
    return sp.csr_array((np.repeat(flipped.data / 2, 2), indices, 2 * flipped.indptr), A.shape)


STORED = {name: make for name, make in KINDS.items() if name != "operator"}
STORED["disordered"] = in_disorder


def patterns():
    """Small integers, so that copies are exact in every kind."""
    rng = np.random.default_rng(0)
    full = rng.choice([-3.0, -1.0, 1.0, 2.0], (53, 19))
    holes = full * (rng.random(full.shape) < 0.3)
    holes[:3] = holes[20:29] = holes[-2:] = 0
    holes[11] = full[11]
    holes[:, [0, 7, -1]] = 0
    lone_row = np.zeros_like(full)
    lone_row[-1] = full[-1]
    return [full, holes, lone_row, full[:2], 0 * full]


@pytest.fixture(params=[1, 2, 3])
def shared(request, monkeypatch):
    """Return a maker of matrices whose every job is shared, and cut into the smallest chunks."""
    sizes = {"DENSE_CHUNK": 1, "DENSE_HEIGHT": 5, "SPARSE_CHUNK": 1, "SPARSE_HEIGHT": 1}
    for name, size in (sizes | {"THREAD_COST": 1.0, "SCAN_ENTRIES": 37}).items():
        monkeypatch.setattr(tuning, name, size)

    def make(A):
        matrix = as_matrix(A)
        matrix.work.threads = request.param
        return matrix

    return make


def expected_gram(A, weights, centre):
    C = A - centre * (weights @ A) / weights.sum()
    return C.T @ (weights[:, None] * C) + 0.5 * np.eye(A.shape[1])


@pytest.mark.parametrize("kind", STORED)
def test_columns_are_copied_exactly(kind, shared):
    for A in patterns():
        matrix = shared(STORED[kind](A))
        choices = [[7], [12, 3, 18], [3, 0, 5, 12], np.arange(19)[::-1]]
        blocks = [matrix.columns(np.array(chosen)) for chosen in choices]
        for chosen, block in zip(choices, blocks, strict=True):  # later copies spoil no earlier one
            assert_array_equal(block.matvecs(np.eye(len(chosen))).T, A[:, chosen])


@pytest.mark.parametrize("centre", [False, True])
@pytest.mark.parametrize("kind", STORED)
def test_gram_block_is_formed_and_extended(kind, centre, shared):
    first, kept = np.array([9, 2, 0, 14, 5]), np.array([0, 2, 3])
    for A in patterns():
        matrix, weights = shared(STORED[kind](A)), np.resize([1.5, 0.3, 0.0, 2.0, 1.0], len(A))
        hessian = ModelHessian(matrix.columns(first), weights, HALF, centre)
        assert_allclose(hessian.gram, expected_gram(A[:, first], weights, centre), atol=1e-11)
        plain = hessian.without_ridge()
        assert_allclose(plain.gram + 0.5 * np.eye(5), hessian.gram, atol=1e-11)
        for new in ([], [4], np.setdiff1d(np.arange(19), first[kept])):
            chosen = np.r_[first[kept], new].astype(np.int64)
            gram = plain.carried_over(matrix.columns(chosen), kept).gram + 0.5 * np.eye(chosen.size)
            assert_allclose(gram, expected_gram(A[:, chosen], weights, centre), atol=1e-11)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("kind", ["C", "csr"])
def test_gram_block_in_chunks_of_the_real_size(kind, threads):
    rng = np.random.default_rng(0)
    A, weights = rng.normal(size=(9001, 40)) * (rng.random((9001, 40)) < 0.5), rng.random(9001)
    matrix = as_matrix(KINDS[kind](A))
    matrix.work.threads = threads
    gram = ModelHessian(matrix.stored(), weights, HALF, True).gram
    assert_allclose(gram, expected_gram(A, weights, True), atol=1e-9)


@pytest.mark.parametrize("shape", [(1, 6), (5, 40), (60, 30), (150, 260)])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, np.inf), (-0.02, 0.05)])
def test_singular_block_is_minimised(shape, bounds):
    rng, (m, n), (lower, upper) = np.random.default_rng(0), shape, bounds
    A = rng.normal(size=shape)
    A[:, 0], A[:, 1], A[:, 2], A[:, 3] = 0, A[:, 4], -A[:, 4], A[:, 4] + A[:, 5]
    gram, target = A.T @ A, A.T @ rng.normal(size=m)
    y, unit = np.zeros(n), abs(target).max()
    for lam in unit * np.array([0.3, 1e-3, 2.0, 0.0, 0.05]):
        *terms, units = np.outer([lam, lower, upper, unit], np.ones(n))
        y = minimiser(gram, Penalty(*terms, units=units), y, gram @ y - target, 1e-11)
        v = y - (gram @ y - target)
        fixed = np.clip(np.sign(v) * np.maximum(abs(v) - lam, 0), lower, upper)
        assert_allclose(y, fixed, rtol=0, atol=1e-8 * unit)


@pytest.mark.parametrize("centre", [False, True])
@pytest.mark.parametrize("kind", STORED)
def test_gram_block_of_all_columns(kind, centre, shared):
    for A in patterns():
        A[:, 1], A[:, 2] = np.float32(0.1), A[:, 2] + 2**20
        weights = np.resize([1.5, 0.3, 0.0, 2.0, 1.0], len(A))
        gram = shared(STORED[kind](A)).gram(weights, centre).gram
        expected = expected_gram(A, weights, centre) - 0.5 * np.eye(19)
        assert_allclose(gram, expected, rtol=1e-12, atol=1e-7)
        assert gram[1].any() != centre


@pytest.mark.parametrize("kind", STORED)
def test_batched_products_in_tiles(kind, shared, monkeypatch):
    monkeypatch.setattr(tuning, "TILE_ENTRIES", 17)
    rng, A = np.random.default_rng(0), patterns()[1]
    whole = shared(STORED[kind](A))
    for chosen in (None, [12, 3, 18, 5], [4, 5, 6], []):
        block = whole if chosen is None else whole.columns(np.array(chosen, np.int64))
        dense = A if chosen is None else A[:, chosen]
        xs, rs = rng.normal(size=(11, dense.shape[1])), rng.normal(size=(11, len(A)))
        assert_allclose(block.matvecs(xs), xs @ dense.T, atol=1e-12)
        assert_allclose(block.rmatvecs(rs), rs @ dense, atol=1e-12)
