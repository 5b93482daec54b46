"""Large faces of sparse matrices, which are solved on a sparse factor."""

import math
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import sparseopt
from benchmarks.problems import banded
from sparseopt._kernels import cholesky
from sparseopt._matrices.sparse_gram import factor
from sparseopt._matrices.sparse_gram.gram import SparseGram
from sparseopt._solvers.large_faces.mehrotra import Barrier
from sparseopt._solvers.large_faces.on_factor import OnFactor
from sparseopt._tuning import sparse_factor as tuned


@pytest.fixture
def factors():
    original = factor.SparseFactor.inverse
    with mock.patch.object(factor.SparseFactor, "inverse", autospec=True) as spy:
        spy.side_effect = original
        yield spy


def always_factored():
    price = SparseGram.price
    return mock.patch.object(
        SparseGram, "price", lambda *given: 0.0 if price(*given[:2], 1e99) < 1e99 else math.inf
    )


def worst_violation(x, gradient, lam, lower, upper):
    low = np.where(x < upper, np.where(x < 0, lam, -lam), -np.inf)
    high = np.where(x > lower, np.where(x > 0, -lam, lam), np.inf)
    return np.abs(gradient - np.clip(gradient, low, high)).max()


def laplacian(side):
    path = sp.diags([-1.0, 2.1, -1.0], [-1, 0, 1], shape=(side, side))
    return sp.csr_array(sp.kronsum(path, path))


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    bounds=st.sampled_from([(-np.inf, np.inf), (0, np.inf), (-0.3, 0.5), (0.1, 2), (-np.inf, 0)]),
    share=st.sampled_from([0.0, 1e-3, 0.2]),
    ridge=st.sampled_from([0.0, 0.1]),
    intercept=st.booleans(),
    is_logistic=st.booleans(),
    unit=st.sampled_from([1e-6, 1.0, 1e6]),
)
def test_answers_are_optimal(seed, bounds, share, ridge, intercept, is_logistic, unit):
    rng, (lower, upper) = np.random.default_rng(seed), bounds
    m, n = rng.integers(20, 50, 2)
    A = sp.csr_array(rng.integers(-2, 3, (m, n)) * (rng.random((m, n)) < 0.15) * 1.0)
    b, rows = rng.normal(size=m), rng.integers(1, 4, m)
    weights, ridge = rng.choice([0.0, 1.0, 1.0, 2.0], n), max(ridge, 0.01 * is_logistic)
    b, lam = (np.arange(m) % 2 if is_logistic else b), share * np.abs(A.T @ b).max()
    with always_factored():
        fit = sparseopt.lasso(
            A * unit,
            b,
            lam * unit,
            loss="logistic" if is_logistic else "squared",
            weights=weights,
            ridge=ridge * unit**2,
            lower=lower / unit,
            upper=upper / unit,
            intercept=intercept,
            sample_weight=rows,
            tol=1e-10,
        )
    z = A @ fit.x * unit + fit.intercept
    gradient = A.T @ (rows * ((expit(z) if is_logistic else z) - b)) + ridge * fit.x * unit
    assert fit.converged
    assert worst_violation(fit.x, gradient, lam * weights, lower / unit, upper / unit) < 1e-3


@pytest.mark.parametrize("kind", ["deconvolution", "deconvolution-nnls", "trend-filter"])
def test_long_signals_take_a_few_dozen_factors(kind, factors):
    p = banded.KINDS[kind](3000)
    fit = p.solve()
    assert fit.converged
    assert 0 < factors.call_count < 60
    gradient = p.A.T @ (p.A @ fit.x - p.b)
    assert worst_violation(fit.x, gradient, p.lam, p.lower, p.upper) < 1e-7


def test_paths_and_balls_agree_with_dense_data():
    A, b, *_ = banded.deconvolution(60)
    dense = sparseopt.lasso_path(A.toarray(), b, n_lams=8)
    with always_factored():
        path = sparseopt.lasso_path(A, b, n_lams=8)
        ball = sparseopt.lasso_ball(A, b, dense[-1].tau)
    np.testing.assert_allclose([p.objective for p in path], [p.objective for p in dense], 2e-6)
    assert ball.converged
    assert ball.sigma == pytest.approx(dense[-1].sigma, 1e-3)


def test_another_way_takes_over_from_a_factor_that_fails():
    def fail(self, *_):
        self.has_failed = True

    with always_factored(), mock.patch.object(OnFactor, "solve", fail):
        assert banded.deconvolution(100, 0.01).solve().converged


@pytest.mark.parametrize("is_banded", [True, False])
def test_inverse_on_a_face(is_banded):
    rng, matrix = np.random.default_rng(0), laplacian(7)
    less, further, face = 0.03 * rng.random(49), rng.random(49), rng.permutation(49)[:30]
    ordering = factor.Ordering(0.0, rng.permutation(49), is_banded)
    solve = factor.SparseFactor(matrix, ordering, less).inverse(further, face)
    block = (matrix.toarray() + np.diag(further) - np.outer(less, less))[np.ix_(face, face)]
    np.testing.assert_allclose(solve(block @ face), face, atol=1e-10)


@pytest.mark.parametrize("layout", ["csr", "float32", "standardize"])
def test_every_layout_is_factored(layout, factors):
    A, b, lam, *_ = banded.deconvolution(800, 0.01)
    A = sp.csr_array(A.astype(np.float32) if layout == "float32" else A)
    model = sparseopt.estimators.Lasso(lam / b.size, standardize=layout == "standardize", tol=1e-10)
    expected = model.fit(A.toarray().astype(float), b).predict(A)
    with always_factored():
        np.testing.assert_allclose(model.fit(A, b).predict(A), expected, atol=1e-3)
    assert factors.called


@pytest.mark.parametrize("unit", [1.0, 1j])
def test_damping_grows_until_there_is_a_factor(unit):
    block = np.array([[4.0, 2.0 * (1 + 1e-9) * unit], [2.0 * (1 + 1e-9) * np.conj(unit), 1.0]])
    lower = factor.dense_factor(damped := block.copy(), np.zeros(2), 1e-14)
    np.testing.assert_allclose(damped, block + 1e-8 * np.diag([4.0, 1.0]), 1e-12)
    np.testing.assert_allclose(lower @ lower.conj().T, damped, 1e-12)
    assert cholesky.damped(lambda *_: None, block, 1e-14) is None


def test_the_compiled_factor_is_damped_by_the_same_rule():
    block = np.array([[4.0, 2.0 * (1 + 1e-9)], [2.0 * (1 + 1e-9), 1.0]])
    compiled = cholesky.Factor(np.zeros((2, 2)))
    compiled.complete(block, 2, 1e-14)
    upper = np.triu(compiled.upper)
    np.testing.assert_allclose(upper.T @ upper, block + 1e-8 * np.diag([4.0, 1.0]), 1e-12)


def test_interior_steps_reach_a_soft_threshold():
    b, lam = np.array([-3.0, -0.5, 0.2, 4.0]), np.ones(4)
    x = np.zeros(4)
    barrier = Barrier(np.arange(4), np.zeros(4), np.array([-lam, lam]), x, np.ones(4), 5.0)
    for _ in range(12):
        diagonal = 1.0 + barrier.weights(4)
        dx, t = barrier.aim(x, lambda pull: (b - x - pull) / diagonal)  # noqa: B023
        barrier.advance(t)
        x = x + t * dx
    np.testing.assert_allclose(x, [-2.0, 0.0, 0.0, 3.0], atol=1e-12)
    np.testing.assert_allclose(barrier.y, np.clip(b, -1.0, 1.0))
    np.testing.assert_array_equal(barrier.is_reached, [b < -1.0, b > 1.0])


def test_order_follows_the_fill_and_the_memory_cap(monkeypatch):
    shuffle = np.random.default_rng(0).permutation(2000)
    line = sp.csr_array(sp.diags([1.0, 3.0, 1.0], [-1, 0, 1], shape=(2000, 2000)))
    found = factor.best_ordering(line[shuffle][:, shuffle])
    assert found.is_banded
    assert set(np.abs(np.diff(shuffle[found.order]))) == {1}
    leaves = np.arange(1, 2000)
    tree = sp.csr_array((np.ones(1999), (leaves, (leaves - 1) // 2)), (2000, 2000))
    tree = tree + tree.T + 4 * sp.identity(2000)
    assert not factor.best_ordering(tree).is_banded
    assert factor.best_ordering(tree).cost < 2 * 2000 * sum(tuned.GENERAL)  # it has no fill
    monkeypatch.setattr(tuned, "MOST_BYTES", 1000)
    assert factor.best_ordering(tree).cost == math.inf


def test_beyond_the_cap_nothing_is_factored(monkeypatch, factors):
    monkeypatch.setattr(tuned, "MOST_BYTES", 1000)
    assert banded.deconvolution(1500, 0.01).solve().converged
    assert factors.call_count == 0
