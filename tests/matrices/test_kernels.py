"""Each kernel against plain NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sparseopt._api.prepare import as_matrix
from sparseopt._kernels import compressed
from sparseopt._kernels.penalties import separable
from sparseopt._model.hessian import ModelHessian
from sparseopt._model.penalties.separable import Penalty
from sparseopt._model.ridge import NO_RIDGE, Ridge
from sparseopt._solvers.newton.given_gram import gram_path

HALF = Ridge(np.full(1, 0.5))

STORAGES = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "float32": lambda A: A.astype(np.float32),
    "csr": sp.csr_array,
    "csc": sp.csc_array,
}
seeds, sizes = st.integers(0, 2**32 - 1), st.integers(1, 19)


def integer_matrix(rng, m, n):
    return rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < 0.6).astype(float)


@pytest.mark.parametrize("storage", STORAGES)
@given(seeds, sizes, sizes)
def test_products_and_norms_on_column_subsets(storage, seed, m, n):
    rng = np.random.default_rng(seed)
    A, r, s = integer_matrix(rng, m, n), rng.normal(size=m), rng.random(m)
    matrix = as_matrix(STORAGES[storage](A))
    column_stats = matrix.column_stats(s, r, False)
    assert_allclose(column_stats.norms, np.sqrt(s @ A**2), atol=1e-12)
    assert_allclose(column_stats.products, A.T @ r, atol=1e-12)
    subsets = [rng.permutation(n)[: rng.integers(1, n + 1)] for _ in range(3)]
    for part, dense in [(matrix, A)] + [(matrix.columns(j), A[:, j]) for j in subsets]:
        x = rng.normal(size=dense.shape[1]) * rng.integers(0, 2, dense.shape[1])
        assert_allclose(part.matvec(x), dense @ x, atol=1e-12)
        assert_allclose(part.rmatvec(r), dense.T @ r, atol=1e-12)


@pytest.mark.parametrize("storage", STORAGES)
@given(seeds, sizes, sizes, st.booleans())
def test_hessian_gram_and_product(storage, seed, m, n, centre):
    rng = np.random.default_rng(seed)
    A, s, v = integer_matrix(rng, m, n), 0.1 + rng.random(m), rng.normal(size=n)
    C = A - centre * np.average(A, axis=0, weights=s)
    H = C.T @ (s[:, None] * C) + 0.5 * np.eye(n)
    matrix, known = as_matrix(STORAGES[storage](A)), rng.integers(0, n + 1)
    earlier = ModelHessian(matrix.columns(np.arange(n)[::-1].copy()), s, NO_RIDGE, centre)
    assert_allclose(earlier.gram + 0.5 * np.eye(n), H[::-1, ::-1], atol=1e-11)
    later = earlier.carried_over(matrix.stored(), n - 1 - np.arange(known))
    assert_allclose(later.gram + 0.5 * np.eye(n), H, atol=1e-11)
    hessian = ModelHessian(matrix.stored(), s, HALF, centre)
    assert_allclose(hessian.gram, H, atol=1e-11)
    assert_allclose(hessian.diagonal, np.diag(H), atol=1e-11)
    assert_allclose(hessian.product(v), H @ v, atol=1e-11)


@given(seeds, st.sampled_from([1, 5, 40, 150]), st.sampled_from([0.5, 2]))
def test_one_factor_serves_a_sequence_of_problems(seed, n, tallness):
    rng, m = np.random.default_rng(seed), 1 + int(tallness * n)
    A = rng.normal(size=(m, n)) + 2 * rng.normal(size=(m, 1))
    gram, target = A.T @ A, A.T @ rng.normal(size=m)
    unit = Penalty(np.ones(n), np.full(n, -np.inf), np.full(n, np.inf), units=np.ones(n))
    lams = abs(target).max() * np.array([0.5, 0.001, 0.1, 0.09])
    for lam, y in zip(
        lams, gram_path(gram.copy(), target, unit, NO_RIDGE, lams, 1e-9), strict=True
    ):
        descent = (target - gram @ y) / lam
        assert abs(descent).max() <= 1 + 1e-8
        assert_allclose(descent[y != 0], np.sign(y[y != 0]), atol=1e-8)


@given(seeds, sizes)
def test_prox_and_the_papers_partition(seed, n):
    rng = np.random.default_rng(seed)
    x, g = rng.integers(-3, 4, n) / 4, rng.integers(-9, 10, n) / 4 + 0.01
    lam, free = np.ones(1), (np.full(1, -np.inf), np.full(1, np.inf))
    assert_array_equal(separable.prox(g, 0.5, lam, *free), np.sign(g) * np.maximum(abs(g) - 0.5, 0))
    band = 0.3
    plus = (x > band) | ((x >= 0) & (g <= -1))
    minus = (x < -band) | ((x <= 0) & (g >= 1))
    newton_set, (slopes, _, _) = separable.partition(x, g, band, lam, *free)
    assert_array_equal(newton_set, np.flatnonzero(plus | minus))
    assert_array_equal(slopes, np.where(plus, 1, -1)[newton_set])


def test_flags_and_layout_do_not_compile_a_kernel_again():
    A = np.arange(12.0).reshape(4, 3)
    as_matrix(np.asfortranarray(A)).rmatvec(np.ones(4))
    compiled = len(compressed.dots.signatures)
    frozen = np.asfortranarray(A)
    frozen.flags.writeable = False
    for variant in (frozen, A[:, :1], A[::-1, ::2], A.astype(">f8"), A.astype(int)):
        as_matrix(variant).rmatvec(np.ones(4))
    assert len(compressed.dots.signatures) == compiled
