"""Each kernel against plain NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sparseopt._kernels import active_set, lines, losses, separable
from sparseopt._matrices.intake import as_matrix
from sparseopt._model.hessian import ModelHessian
from sparseopt._solvers.gram_model import FaceFactor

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
    survey = matrix.survey(s, r, False)
    assert_allclose(survey.norms, np.sqrt(s @ A**2), atol=1e-12)
    assert_allclose(survey.products, A.T @ r, atol=1e-12)
    subsets = [rng.permutation(n)[: rng.integers(1, n + 1)] for _ in range(3)]
    for part, dense in [(matrix, A)] + [(matrix.columns(j), A[:, j]) for j in subsets]:
        x = rng.normal(size=dense.shape[1]) * rng.integers(0, 2, dense.shape[1])
        assert_allclose(part.matvec(x), dense @ x, atol=1e-12)
        assert_allclose(part.rmatvec(r), dense.T @ r, atol=1e-12)


@pytest.mark.parametrize("storage", STORAGES)
@given(seeds, sizes, sizes, st.booleans())
def test_hessian_gram_product_and_sweep(storage, seed, m, n, centre):
    rng = np.random.default_rng(seed)
    A, s, v = integer_matrix(rng, m, n), 0.1 + rng.random(m), rng.normal(size=n)
    C = A - centre * np.average(A, axis=0, weights=s)
    H = C.T @ (s[:, None] * C) + 0.5 * np.eye(n)
    hessian = ModelHessian(as_matrix(STORAGES[storage](A)).stored(), s, 0.5, centre)
    known = rng.integers(0, n + 1)
    hessian.reuse(H[:known, :known])
    assert_allclose(hessian.gram, H, atol=1e-11)
    assert_allclose(hessian.diagonal, np.diag(H), atol=1e-11)
    assert_allclose(hessian.product(v), H @ v, atol=1e-11)

    expected = np.zeros(n)
    for j in range(n):
        pull = -(v[j] + H[j] @ expected)
        expected[j] = np.clip(np.sign(pull) * max(abs(pull) - 0.3, 0) / H[j, j], -0.1, 1)
    terms = np.tile([0.3, -0.1, 1.0, 1.0], (n, 1))
    by_columns, by_gram = np.zeros(n), np.zeros(n)
    hessian.sweep(v, terms, by_columns, np.zeros(m))
    active_set.sweep(H, terms, by_gram, v.copy())
    assert_allclose(by_columns, expected, atol=1e-11)
    assert_allclose(by_gram, expected, atol=1e-11)


@given(seeds, st.integers(1, 60))
def test_updated_factor_solves_on_each_face(seed, n):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(n + 5, n))
    gram = A.T @ A
    factor, terms = FaceFactor(gram), np.tile([1.0, -np.inf, np.inf, 1.0], (n, 1))
    on_face = rng.random(n) < 0.7
    for _ in range(4):
        on_face ^= rng.random(n) < 0.15
        y, gradient = 1e6 * on_face, rng.normal(size=n)
        step = np.linalg.solve(gram[np.ix_(on_face, on_face)], -gradient[on_face] - 1)
        factor.follow(terms, y)
        factor.descend(terms, y, gradient)
        assert_allclose(y[on_face] - 1e6, step, atol=1e-8)
        assert_allclose(gradient[on_face], -1, atol=1e-6)
        assert not y[~on_face].any()


@pytest.mark.parametrize(
    ("code", "value"),
    [
        (losses.SQUARED, lambda z, b: (z - b) ** 2 / 2),
        (losses.LOGISTIC, lambda z, b: np.logaddexp(0, -b * z)),
        (losses.POISSON, lambda z, b: np.exp(z) - b * z - (b - b * np.log(b))),
        (losses.HUBER, lambda z, b: np.where(abs(z - b) < 1, (z - b) ** 2 / 2, abs(z - b) - 0.5)),
    ],
)
def test_loss_pass(code, value):
    rng = np.random.default_rng(0)
    z, s, h = 3 * rng.normal(size=50), rng.integers(0, 3, 50).astype(float), 1e-4
    b = rng.choice([-1.0, 1.0] if code == losses.LOGISTIC else [1.0, 4.0], 50)
    total, _, pull, curvature, _ = losses.evaluate(code, 1.0, z, 0.25, b, s)
    below, here, above = (s * value(z + 0.25 + shift, b) for shift in (-h, 0, h))
    assert total == pytest.approx(here.sum(), rel=1e-13)
    assert_allclose(pull, (below - above) / (2 * h), rtol=1e-6, atol=1e-7)
    assert_allclose(curvature, (below - 2 * here + above) / h**2, rtol=1e-4, atol=1e-5)
    theta = pull / np.maximum(s, 1)
    assert losses.fenchel_gap(code, 1.0, z, 0.25, b, s, theta) == pytest.approx(0, abs=1e-10)
    assert losses.fenchel_gap(code, 1.0, z, 0.25, b, s, theta / 2) > 1


@given(seeds, sizes)
def test_prox_and_the_papers_partition(seed, n):
    rng = np.random.default_rng(seed)
    x, g = rng.integers(-3, 4, n) / 4, rng.integers(-9, 10, n) / 4 + 0.01
    lam, free = np.ones(1), (np.full(1, -np.inf), np.full(1, np.inf))
    assert_array_equal(
        separable.prox(g, 0.5, lam, *free), np.sign(g) * np.maximum(abs(g) - 0.5, 0)
    )
    band = 0.3
    plus = (x > band) | ((x >= 0) & (g <= -1))
    minus = (x < -band) | ((x <= 0) & (g >= 1))
    newton_set, (slopes, _, _) = separable.partition(x, g, band, lam, *free)
    assert_array_equal(newton_set, np.flatnonzero(plus | minus))
    assert_array_equal(slopes, np.where(plus, 1, -1)[newton_set])


def test_flags_and_layout_do_not_compile_a_kernel_again():
    A = np.arange(12.0).reshape(4, 3)
    as_matrix(np.asfortranarray(A)).rmatvec(np.ones(4))
    compiled = len(lines.dots.signatures)
    frozen = np.asfortranarray(A)
    frozen.flags.writeable = False
    for variant in (frozen, A[:, :1], A[::-1, ::2], A.astype(">f8"), A.astype(int)):
        as_matrix(variant).rmatvec(np.ones(4))
    assert len(lines.dots.signatures) == compiled
