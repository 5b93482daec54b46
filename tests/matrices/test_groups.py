"""Complex data and a matrix b. The oracles are plain NumPy on the user's own arrays."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sparseopt import (
    ConvergenceWarning,
    Status,
    basis_pursuit,
    bpdn,
    lam_max,
    lasso,
    lasso_ball,
    project_l1_ball,
    soft_threshold,
)

FORMS = [np.asarray, sp.csr_array, aslinearoperator]


def rows(v):
    return np.reshape(v, (len(v), -1))


def inner(u, v):
    return np.vdot(u, v).real


def draw(shape, is_complex, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)


def planted(A, p, k, is_complex):
    x = np.zeros((A.shape[1], p), complex if is_complex else float)
    x[np.random.default_rng(1).choice(len(x), k, replace=False)] = draw((k, p), is_complex, 2)
    return x, A @ x


class Problem:
    """Small integers provoke ties, zero columns and loss of rank."""

    def __init__(self, data):
        def integers(shape, is_complex):
            parts = data.draw(arrays(float, (2, *shape), elements=st.integers(-3, 3)))
            return parts[0] + 1j * parts[1] if is_complex else parts[0]

        m, n = data.draw(st.integers(2, 6)), data.draw(st.integers(1, 6))
        complex_a, complex_b, tail = data.draw(
            st.sampled_from([(1, 1, ()), (0, 1, ()), (1, 0, (2,)), (0, 0, (2,)), (0, 0, (3,))])
        )
        self.A, self.b = integers((m, n), complex_a), integers((m, *tail), complex_b)
        self.given = data.draw(st.sampled_from(FORMS))(self.A)
        self.w = data.draw(arrays(float, n, elements=st.sampled_from([1, 1, 2, 0.5, 0, np.inf])))
        self.s = np.r_[1, data.draw(arrays(float, m - 1, elements=st.sampled_from([1, 2, 0])))]
        self.ridge = data.draw(st.sampled_from([0, 0, 0.5]))
        self.nonneg = not (complex_a or complex_b) and data.draw(st.booleans())
        self.intercept, self.offset = data.draw(st.booleans()), integers((m, *tail), complex_b)
        self.keywords = {"weights": self.w, "sample_weight": self.s} | {
            name: getattr(self, name) for name in ("ridge", "nonneg", "intercept", "offset")
        }
        self.target = rows(self.b - self.offset)

    def residual(self, result):
        return self.target - self.A @ rows(result.x) - result.intercept

    def f(self, result):
        squares = self.s @ norm(self.residual(result), axis=1) ** 2
        return 0.5 * (squares + self.ridge * norm(result.x) ** 2)

    def size(self, x):
        lengths = norm(rows(x), axis=1)
        return self.w[lengths > 0] @ lengths[lengths > 0]

    def correlations(self, theta):
        """The norm of each row's slope, with the checks that any dual point must pass."""
        weighted = self.s[:, None] * rows(theta)
        assert not self.intercept or abs(weighted.sum(axis=0)).max() <= 1e-9
        v = self.A.conj().T @ weighted
        return norm(np.maximum(v, 0) if self.nonneg else v, axis=1)

    def dual_value(self, theta, lam):
        weighted, used = self.s[:, None] * rows(theta), np.isfinite(self.w)
        excess = np.maximum(self.correlations(theta)[used] - lam * self.w[used], 0)
        value = inner(weighted, self.target - 0.5 * rows(theta))
        if self.ridge:
            return value - excess @ excess / (2 * self.ridge)
        assert excess.max(initial=0) <= 1e-9
        return value


@given(st.data(), st.sampled_from([0.0, 0.1, 1.0, 4.0]))
def test_lasso_satisfies_kkt_and_its_dual_proves_the_gap(data, lam):
    p = Problem(data)
    result = lasso(p.given, p.b, lam, tol=1e-9, **p.keywords)
    x, weighted = rows(result.x), p.s[:, None] * p.residual(result)
    assert result.status is Status.OPTIMAL
    assert result.x.shape[1:] == p.b.shape[1:]
    assert result.dual.shape == p.b.shape
    assert not p.intercept or abs(weighted.sum(axis=0)).max() <= 1e-9
    assert not p.nonneg or x.min() >= 0
    for own, slope, w in zip(x, p.A.conj().T @ weighted - p.ridge * x, p.w, strict=True):
        seen = np.where((own == 0) & (slope < 0), 0, slope) if p.nonneg else slope
        if w == np.inf:
            assert not own.any()
        elif own.any():
            assert norm(seen - lam * w * own / norm(own)) <= 1e-2
        else:
            assert norm(seen) <= lam * w + 1e-2
    primal = p.f(result) + lam * p.size(x)
    assert result.objective == pytest.approx(primal, abs=1e-9)
    assert -1e-9 <= primal - p.dual_value(result.dual, lam) <= 1e-9 * (1 + primal)


@pytest.mark.parametrize("form", FORMS)
def test_one_column_of_b_is_fitted_exactly_and_the_other_is_not(form):
    A = np.array([[-1.0, -1, -1, -1, -1], [-1, 2, -1, -1, -1], [-2, 2, -1, -1, -1]])
    b = np.array([[-1.0, -1], [0, 0], [0, -1]])
    result = lasso(form(A), b, 0.0, sample_weight=[1, 2, 1], nonneg=True, tol=1e-9)
    assert result.status is Status.OPTIMAL
    assert result.objective == pytest.approx(1 / 42, rel=1e-9)


@given(st.data(), st.integers(0, 2))
@pytest.mark.filterwarnings("ignore::sparseopt.ConvergenceWarning")
def test_the_gap_is_a_bound_far_from_the_solution_too(data, max_iter):
    p = Problem(data)
    x0 = draw((p.A.shape[1], *p.b.shape[1:]), np.iscomplexobj(p.A)) * 0.1
    rough = lasso(p.given, p.b, 1.0, x0=x0, max_iter=max_iter, **p.keywords)
    proven = rough.objective - p.dual_value(rough.dual, 1.0)
    assert proven == pytest.approx(rough.gap * rough.objective, abs=1e-6)


@given(st.data(), st.sampled_from([0.1, 0.5]), st.sampled_from(["auto", "auto", "spg", "hybrid"]))
def test_the_three_formulations_agree(data, share, method):
    p = Problem(data)
    top = lam_max(p.given, p.b, **p.keywords)
    if top < 1e-6:
        return
    first = lasso(p.given, p.b, share * top, tol=1e-10, **p.keywords)
    ball = lasso_ball(p.given, p.b, first.tau, method=method, **p.keywords)
    denoised = bpdn(p.given, p.b, first.sigma, method=method, **p.keywords)
    assert p.size(ball.x) <= first.tau * (1 + 1e-12)
    assert p.f(ball) == pytest.approx(p.f(first), rel=1e-5)
    assert 2 * p.f(denoised) <= (first.sigma * (1 + 1.1e-6)) ** 2
    # The misfit's tolerance buys this much of the norm, at the price lam.
    saving = 1.2e-6 * first.sigma**2 / first.lam
    assert first.tau * (1 - 1e-9) - saving <= p.size(denoised.x) <= first.tau * (1 + 1e-5)
    assert p.size(denoised.x) <= first.tau * (1 + 1e-5)
    if p.ridge:
        y, excess = rows(denoised.dual), np.maximum(p.correlations(denoised.dual) - p.w, 0)
        length = np.sqrt(p.s @ norm(y, axis=1) ** 2 + excess @ excess / p.ridge)
        bound = inner(p.s[:, None] * y, p.target) - first.sigma * length
        assert p.size(denoised.x) * (1 - 1.1e-6) <= bound <= first.tau * (1 + 1e-9)


@pytest.mark.parametrize("seed", [364, 442, 550, 860, 1202, 1591, 1631, 1922])
def test_the_search_on_lam_neither_creeps_nor_stalls_on_nearly_equal_columns(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(3, 25), rng.integers(2, 14)
    A = rng.integers(0, 3, (m, n)) if seed % 2 else rng.normal(size=(m, n)) + 2
    copies = A[:, rng.integers(0, n, rng.integers(1, 4))]
    A = np.c_[A, copies + rng.choice([0, 1e-6, 1e-3]) * rng.normal(size=(m, 1))]
    b, weights = rng.integers(0, 3, (m, 2)), np.ones(A.shape[1])
    nonneg, weights[0] = bool(rng.integers(2)), rng.integers(2)
    keywords = {"nonneg": nonneg, "weights": weights}
    lam = rng.choice([0.01, 0.05, 0.2]) * lam_max(A, b, **keywords)
    first = lasso(A, b, lam, tol=1e-10, **keywords)
    for kind in (np.array, aslinearoperator):
        for solve, level in ((lasso_ball, first.tau), (bpdn, first.sigma)):
            result = solve(kind(A), b, level, max_iter=100, **keywords)
            assert result.status is Status.OPTIMAL
            assert weights @ norm(result.x, axis=1) == pytest.approx(first.tau, rel=1e-3)
            assert norm(A @ result.x - b) == pytest.approx(first.sigma, rel=1e-5)


@pytest.mark.parametrize("share", [0.05, 0.1, 0.2])
@pytest.mark.parametrize("m", [4, 5, 6])
def test_bpdn_on_an_operator_with_equal_columns(m, share):
    A, b = np.full((m, 3), 2.0), np.ones((m, 2))
    A[0, 2], b[1, 0] = 1, 0
    keywords = {"weights": [1, 1, 0], "nonneg": True}
    single = {"weights": [1, 0], "nonneg": True}  # a copy of a column changes no optimal value
    first = lasso(A[:, 1:], b, share * lam_max(A[:, 1:], b, **single), tol=1e-10, **single)
    result = bpdn(aslinearoperator(A), b, first.sigma, **keywords)
    assert result.status is Status.OPTIMAL
    assert norm(A @ result.x - b) <= first.sigma * (1 + 1e-6)
    assert norm(result.x[:2], axis=1).sum() == pytest.approx(first.tau, rel=1e-4)


@settings(max_examples=3 * settings.default.max_examples // 10)
@given(st.data())
def test_lam_max_is_where_the_first_row_enters(data):
    p = Problem(data)
    top = lam_max(p.given, p.b, **p.keywords)
    if top > 1e-6:
        assert p.size(lasso(p.given, p.b, top * (1 + 1e-9), **p.keywords).x) == 0
        assert p.size(lasso(p.given, p.b, top * (1 - 1e-4), **p.keywords).x) > 0


@pytest.mark.parametrize(("solve", "level"), [(lasso, 1), (lasso_ball, 4), (bpdn, 1)])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_by_hand(solve, level, dtype):
    result = solve(np.eye(2, dtype=dtype), np.array([3 + 4j, 0], dtype), level)
    assert_allclose(result.x, [2.4 + 3.2j, 0], atol=1e-5)
    assert result.x[1] == 0
    assert_allclose([result.lam, result.tau, result.sigma], [1, 4, 1], rtol=1e-5)
    assert_array_equal(pickle.loads(pickle.dumps(result)).x, result.x)
    assert_allclose(solve(np.eye(2), [[3, 4], [0, 0]], level).x, [[2.4, 3.2], [0, 0]], atol=1e-5)


@pytest.mark.parametrize(("solve", "level"), [(lasso, 3), (lasso_ball, 1), (bpdn, 2)])
@pytest.mark.parametrize("factor", [np.exp(2j), 1e-8j, -1e8])
def test_phase_and_units_pass_from_b_to_x(solve, level, factor):
    A, b = draw((15, 30), True), draw(15, True, 1)
    x = solve(A, b, level, tol=1e-10).x
    assert_allclose(solve(A, factor * b, abs(factor) * level, tol=1e-10).x / factor, x, atol=1e-5)


@pytest.mark.parametrize(("solve", "level", "power"), [(lasso_ball, 1, -1), (bpdn, 2, 0)])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("is_complex", [False, True])
def test_the_units_of_the_matrix_do_not_matter(solve, level, power, unit, is_complex):
    A, b = draw((15, 30), is_complex), draw(15, is_complex, 1)
    assert_allclose(
        solve(unit * A, b, level * unit**power).x * unit, solve(A, b, level).x, atol=1e-4
    )


@pytest.mark.parametrize("form", FORMS)
def test_agrees_with_multi_task_lasso(form):
    linear_model = pytest.importorskip("sklearn.linear_model")
    A, B = draw((40, 120), False) + 2, draw((40, 4), False, 1) + 5
    peer = linear_model.MultiTaskLasso(alpha=0.1, tol=1e-12, max_iter=10**5).fit(A, B)
    result = lasso(form(A), B, 4.0, intercept=True, tol=1e-10)
    assert_allclose(result.x, peer.coef_.T, atol=1e-5)
    assert_allclose(result.intercept, peer.intercept_, atol=1e-4)
    assert_array_equal(result.support, np.flatnonzero(peer.coef_.any(axis=0)))


def assert_all_certified(A, B, share):
    lam = share * lam_max(A, B)
    result = lasso(A, B, lam)
    r = B - A @ result.x
    theta = r / max(1, norm(rows(A.conj().T @ r), axis=1).max() / lam)
    primal = 0.5 * norm(r) ** 2 + lam * norm(rows(result.x), axis=1).sum()
    assert primal - inner(theta, B - 0.5 * theta) <= 1.01e-6 * primal
    ball, denoised = lasso_ball(A, B, result.tau), bpdn(A, B, result.sigma)
    assert ball.sigma == pytest.approx(result.sigma, rel=1e-4)
    assert denoised.tau == pytest.approx(result.tau, rel=1e-4)
    assert max(result.n_iter, ball.n_iter, denoised.n_iter) <= 40


@pytest.mark.parametrize("is_complex", [False, True])
def test_coherent_columns_are_certified(is_complex):
    A = np.cumsum(draw((50, 300), is_complex), axis=1) + 10 * draw((50, 1), is_complex, 1)
    assert_all_certified(A / norm(A, axis=0), planted(A, 2, 6, is_complex)[1], 1e-3)


def test_gasoline_with_several_responses_is_certified(real_data):
    A, b = real_data("gasoline")
    A, b = A - A.mean(axis=0), b - b.mean()
    assert_all_certified(A, np.c_[b, b**2 - np.mean(b**2), 20 * planted(A, 1, 5, False)[1]], 1e-3)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("p", "is_complex"), [(1, True), (3, False)])
def test_basis_pursuit_recovers_few_rows(form, p, is_complex):
    A = draw((30, 80), is_complex)
    x, b = planted(A, p, 5, is_complex)
    assert_allclose(rows(basis_pursuit(form(A), b).x), x, atol=1e-4)


@pytest.mark.parametrize("method", ["auto", "spg"])
def test_extreme_parameters(method):
    A, B = draw((12, 4), True), draw((12, 2), True, 1)
    fit = np.linalg.lstsq(A, B, rcond=None)[0]
    assert not lasso_ball(A, B, 0, method=method).x.any()
    assert not bpdn(A, B, norm(B), method=method).x.any()
    inside = lasso_ball(A, B, 1e6, method=method)
    assert inside.lam == 0
    assert_allclose(inside.x, fit, atol=1e-3)
    with pytest.warns(ConvergenceWarning, match="Infeasible") as caught:
        unreachable = bpdn(A, B, 0.1, method=method)
    assert (unreachable.status, len(caught)) == (Status.INFEASIBLE, 1)
    assert_allclose(unreachable.x, fit, atol=1e-5)


@pytest.mark.parametrize("ridge", [0, 1])
@pytest.mark.parametrize("tau", [0.5, 50])
def test_linear_term(tau, ridge):
    A, B, C = draw((5, 12), True), draw((5, 2), True, 1), draw((12, 2), True, 2)
    result = lasso_ball(A, B, tau, linear=C, ridge=ridge)
    x = result.x
    gradient = A.conj().T @ (A @ x - B) + C + ridge * x
    value = 0.5 * (norm(A @ x - B) ** 2 + ridge * norm(x) ** 2) + inner(C, x)
    assert result.objective == pytest.approx(value)
    assert inner(gradient, x) + tau * norm(gradient, axis=1).max() <= 1e-2 * abs(value)


@settings(max_examples=60)
@given(st.data(), st.sampled_from([0.5, 20, 200]))
def test_linear_term_that_no_penalty_would_bound(data, tau):
    p = Problem(data)
    shape = (p.A.shape[1], p.target.shape[1])
    C = data.draw(arrays(float, shape, elements=st.integers(-3, 3))) * (p.w > 0)[:, None]
    result = lasso_ball(p.given, p.b, tau, linear=C.reshape(-1, *p.b.shape[1:]), **p.keywords)
    assert result.status is Status.OPTIMAL
    assert p.size(result.x) <= tau * (1 + 1e-12)
    assert result.objective == pytest.approx(p.f(result) + inner(C, rows(result.x)), abs=1e-8)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("weight", [1, 1e-3])
def test_linear_term_on_a_zero_column_takes_the_whole_budget(form, weight):
    A, C = form(np.array([[1.0, 0.0]])), [[0, 0], [-3, -4]]
    result = lasso_ball(A, [[1, 0]], 10, linear=C, weights=[1, weight])
    assert_allclose(result.x * weight, [[0, 0], [6, 8]], atol=1e-4)


def test_a_creeping_misfit_ends_the_solve():
    with pytest.warns(ConvergenceWarning):
        result = basis_pursuit([[1, 1], [1, 1 + 1e-10]], [0, 2j], max_iter=300)
    assert result.status is Status.STALLED


def test_callback_warm_start_and_inputs():
    A, B, seen = sp.csc_array(draw((10, 20), True)), draw((10, 2), False), []
    before = A.toarray(), B.copy()
    keywords = {"intercept": True, "sample_weight": np.arange(1, 11), "offset": 1}
    result = lasso(A, B, 9, callback=lambda now: seen.append(now.x), **keywords)
    assert_array_equal(seen[-1], result.x)
    assert lasso(A, B, 9, x0=result.x, **keywords).n_iter == 0
    assert_array_equal(A.toarray(), before[0])
    assert_array_equal(B, before[1])


def test_a_single_column_stays_a_vector():
    assert lasso(np.eye(2), [[3j], [1]], 1).x.shape == (2,)
    assert lasso([[2]], [[3, 4]], 1).x.shape == (1, 2)


def test_an_operator_that_takes_real_parts():
    A, b = draw((10, 40), True), draw(10, True, 1)
    operator = LinearOperator(
        A.shape, lambda x: A @ x.real, lambda r: (A.conj().T @ r).real, dtype=complex
    )
    expected = lasso(np.r_[A.real, A.imag], np.r_[b.real, b.imag], 1, tol=1e-10).x
    assert_allclose(lasso(operator, b, 1, tol=1e-10).x, expected, atol=1e-5)


def test_a_transpose_without_the_conjugate_is_named():
    A = draw((10, 20), True)
    operator = LinearOperator(A.shape, lambda x: A @ x, lambda r: A.T @ r, dtype=complex)
    with pytest.warns(ConvergenceWarning, match="adjoint"):
        assert not lasso(operator, draw(10, True, 1), 1).converged


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("loss", "huber"),
        ("nonneg", True),
        ("method", "tmap"),
        ("b", np.ones((4, 2))),
        ("b", np.full((3, 2), np.nan)),
        ("b", np.ones((3, 2, 2))),
        ("A", np.full((3, 2), np.inf * 1j)),
        ("A", sp.csr_array(np.full((3, 2), np.nan))),
        ("A", np.full((3, 2), 1e100j)),
        ("x0", np.ones(2)),
        ("offset", np.ones((3, 3))),
        ("weights", np.ones(4)),
    ],
)
def test_bad_input_is_named(name, value):
    arguments = {"A": draw((3, 2), True), "b": np.ones((3, 2)), "lam": 1} | {name: value}
    with pytest.raises(ValueError, match=f"^{name} "):
        lasso(**arguments)


@given(arrays(complex, 6, elements=st.complex_numbers(max_magnitude=5)), st.floats(0, 10))
def test_complex_projection_satisfies_its_variational_inequality(v, tau):
    weights = np.arange(1, 7)
    x = project_l1_ball(v, tau, weights)
    assert weights @ abs(x) <= tau * (1 + 1e-12) + 1e-300
    assert tau * (abs(v - x) / weights).max() <= inner(v - x, x) + 1e-9


def test_complex_threshold():
    assert_allclose(soft_threshold([[3 + 4j, 0, 0.5j]], 1), [[2.4 + 3.2j, 0, 0]])
    with pytest.raises(ValueError, match="nonneg"):
        project_l1_ball([1j], 1, nonneg=True)


@pytest.mark.parametrize("form", FORMS)
def test_a_free_column_that_is_constant_where_the_residual_lies(form):
    A, b = np.full((3, 3), -3 - 3j), np.array([[-4.0, -4], [-5, 0], [-4, -4]])
    A[1, 2], A[2, 1] = -3 + 3j, -3 - 1j
    model = {"weights": [2, 0, 1], "sample_weight": [1, 1, 2], "intercept": True}
    result = lasso(form(A), b, 0.5 * lam_max(A, b, **model), tol=1e-10, **model)
    assert result.status is Status.OPTIMAL
    assert result.objective == pytest.approx(3.1875)
