"""Operators: one method for every penalty, the work that it takes, and its certificates."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import sparseopt
from benchmarks.problems import imaging
from benchmarks.races.imaging import fista, products_to
from sparseopt._matrices import operator
from sparseopt._matrices.views import grouped


@pytest.fixture
def no_columns(monkeypatch):
    """Leave no memory for columns, so that products alone must reach the answer."""
    monkeypatch.setattr(operator, "MAX_SCRATCH_BYTES", 0)
    monkeypatch.setattr(grouped.GroupedOperator, "normal_cost", lambda *_: np.inf)


@pytest.mark.parametrize("kind", ["complex", "matrix", "groups", "sparse groups", "nonneg groups"])
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), share=st.sampled_from([0.02, 0.3]))
def test_products_alone_solve_groups(kind, seed, share):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(40, 60)), rng.normal(size=(40, 3) if kind == "matrix" else 40)
    labels, l1 = np.arange(60), 0.4 * (kind == "sparse groups")
    keywords = {}
    if kind == "complex":
        A, b = A + 1j * rng.normal(size=A.shape), b + 1j * rng.normal(size=40)
    elif kind != "matrix":
        labels = rng.permutation(60) // 4
        keywords = {"groups": labels, "weights": np.ones(15), "l1_share": l1}
        keywords["nonneg"] = kind == "nonneg groups"
    lam = share * sparseopt.lam_max(A, b, **keywords)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(operator, "MAX_SCRATCH_BYTES", 0)
        patch.setattr(grouped.GroupedOperator, "normal_cost", lambda *_: np.inf)
        fit = sparseopt.lasso(aslinearoperator(A), b, lam, tol=1e-8, **keywords)
    # x is optimal if it is a fixed point of the proximal gradient map.
    v = (fit.x + A.conj().T @ (b - A @ fit.x) / 100).reshape(60, -1)
    v = np.sign(v) * np.maximum(np.abs(v) - l1 * lam / 100, 0) if l1 else v
    v = np.maximum(v, 0) if kind == "nonneg groups" else v
    lengths = np.sqrt(np.bincount(labels, (np.abs(v) ** 2).sum(axis=1)))[labels, None]
    v *= np.maximum(1 - (1 - l1) * lam / 100 / np.maximum(lengths, 1e-300), 0)
    assert fit.converged
    assert fit.n_products < 4000
    assert_allclose(v.ravel(), fit.x.ravel(), atol=1e-6)


def test_mri_is_proven_in_about_the_products_that_fista_needs_to_arrive():
    p = imaging.mri(64)
    fit = p.solve()
    assert fit.converged
    assert fit.n_products <= 1.2 * products_to(fista(p, 500), fit.objective * (1 + 1e-6))


def test_complex_ball_and_denoising_find_the_penalised_answer(no_columns):
    A, b, lam, *_ = imaging.mri(32, 0.01)
    fit = sparseopt.lasso(A, b, lam, tol=1e-8)
    for other in sparseopt.lasso_ball(A, b, fit.tau), sparseopt.bpdn(A, b, fit.sigma):
        assert other.converged
        assert other.n_products < 3 * fit.n_products
        assert np.linalg.norm(other.x - fit.x) < 1e-2 * np.linalg.norm(fit.x)


@pytest.mark.parametrize("kind", ["mri", "stars"])
def test_no_iteration_is_long_while_columns_are_fetched(kind):
    fit = imaging.KINDS[kind](32, 1e-4).solve()
    assert fit.converged
    assert np.diff(fit.history.n_products).max() <= 100


@pytest.mark.parametrize("upper", [np.inf, 1.0])
def test_gap_follows_the_error_in_a_box(upper):
    p = imaging.ct(32, upper)
    fit = p.solve(tol=0.3)
    history, pull = fit.history, p.A.rmatvec(fit.dual)
    assert (
        fit.n_products
        <= 8 * history.n_products[np.argmax(history.objective <= 1.1 * fit.objective)]
    )
    assert upper < np.inf or pull.max() <= 1e-10
    bound = p.b @ fit.dual - fit.dual @ fit.dual / 2 - np.maximum(pull, 0).sum()
    assert fit.objective - bound <= (fit.gap + 1e-8) * fit.objective


@pytest.mark.parametrize(
    ("kind", "side", "coarse", "most"),
    [("deblurring", 64, 16, 2000), ("mri", 64, 8, 2000), ("mri", 48, 8, 5000)],
)
def test_certificates_cost_no_more_than_the_solve(kind, side, coarse, most):
    """Unpenalised columns need a correction of the dual point."""
    A, b, lam, *_ = imaging.KINDS[kind](side)
    is_coarse = (np.indices((side, side)) < coarse).all(axis=0).ravel()
    fit = sparseopt.lasso(A, b, lam, weights=1.0 * ~is_coarse)
    products = fit.history.n_products
    assert fit.converged
    assert products[0] <= 100 < products[-1] <= most
    assert (np.diff(products) <= 110 + products[:-1]).all()


def test_a_stored_matrix_takes_about_the_products_of_its_operator():
    p = imaging.ct(48)
    stored, free = p._replace(A=imaging.projections(48)).solve(tol=0.5), p.solve(tol=0.5)
    assert stored.converged
    assert 0.5 * free.n_products < stored.n_products < 2 * free.n_products


def in_single_precision(A):
    single = np.complex64 if A.dtype.kind == "c" else np.float32
    products = [lambda v, f=f: f(v.astype(single)).astype(single) for f in (A.matvec, A.rmatvec)]
    return LinearOperator(A.shape, *products, dtype=single)


@pytest.mark.parametrize("kind", ["mri", "seismic"])
def test_single_precision_has_a_default_tol_that_it_reaches(kind):
    p = imaging.KINDS[kind](32, 0.01)
    single = p._replace(A=in_single_precision(p.A))
    fit = single.solve()
    assert fit.converged
    assert "single precision" in fit.message
    assert p.objective(fit.x) <= (1 + fit.gap) * p.solve().objective
    assert single.solve(tol=5e-5).gap <= 5e-5


def test_single_precision_is_named_when_a_given_tol_is_out_of_reach():
    p = imaging.deblurring(16, 0.01)
    with pytest.warns(sparseopt.ConvergenceWarning, match="single precision"):
        assert not p._replace(A=in_single_precision(p.A)).solve(tol=1e-10).converged


@pytest.mark.parametrize("has_hessp", [False, True])
def test_minimize_keeps_the_shape_of_x0(has_hessp):
    target, seen = np.arange(-12.0, 12.0).reshape(2, 3, 4), []
    fit = sparseopt.minimize(
        lambda x: (np.sum((x - target) ** 2) / 2, x - target),
        np.zeros(target.shape, order="F"),
        sparseopt.L1Penalty(1.0, weights=1.0 + (target > 0)),
        jac=True,
        hessp=(lambda x, v: v + 0 * target) if has_hessp else None,
        callback=lambda progress: seen.append(progress.x.shape),
    )
    assert set(seen) == {target.shape}
    assert_allclose(fit.x, target - np.clip(target, -1, 2), atol=1e-5)


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("nonneg", [False, True])
@pytest.mark.parametrize("turn", [0.0, 1j])
def test_real_x_under_complex_data(storage, nonneg, turn):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(20, 30)) + turn * rng.normal(size=(20, 30))
    b, rows = rng.normal(size=(20, 2)) @ [1, 1j], rng.integers(0, 3, 20)
    given = {"real": True, "nonneg": nonneg, "sample_weight": rows, "offset": 0.1j}
    lam = 0.2 * sparseopt.lam_max(storage(A), b, **given)
    fit = sparseopt.lasso(storage(A), b, lam, tol=1e-10, **given)
    residual = b - 0.1j - A @ fit.x
    pull, used = (A.conj().T @ (rows * residual)).real, fit.x != 0
    assert fit.x.dtype == np.float64
    assert_allclose(pull[used], lam * np.sign(fit.x[used]), 1e-6)
    assert (pull if nonneg else np.abs(pull)).max() <= lam * (1 + 1e-6)
    assert_allclose(fit.dual[rows > 0], residual[rows > 0], atol=1e-6)
    assert_allclose(sparseopt.lasso_ball(storage(A), b, fit.tau, **given).x, fit.x, atol=1e-3)


def test_real_x_refuses_an_intercept_by_name():
    with pytest.raises(ValueError, match=r"intercept is True.*real x"):
        sparseopt.lasso(np.eye(3) * 1j, np.ones(3), 0.1, real=True, intercept=True)
