"""Hard inputs with known answers, each put to every formulation that it concerns."""

import copy

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import sparseopt as so
from sparseopt import Status

from ..support.checks import KINDS, MAIN_KINDS, Operator, may_stop_short, with_int64_indices
from ..support.strategies import planted

EYE, B = np.eye(3), np.array([3, -1, 0.5])
P = planted(12, 5)
# The function, its level on P, and the powers of the units of A and of b that the level has.
FORMS = {
    "lasso": (so.lasso, 0.75, 1, 1),
    "lasso_path": (lambda A, b, lam, **k: so.lasso_path(A, b, [lam], **k)[0], 0.75, 1, 1),
    "lasso_ball": (so.lasso_ball, 1.0, -1, 1),
    "bpdn": (so.bpdn, 2.0, 0, 1),
    "basis_pursuit": (lambda A, b, _, **k: so.basis_pursuit(A, b, **k), 0.0, 0, 0),
    "best_subset": (so.best_subset, 2, 0, 0),
    "best_subset_path": (lambda A, b, n, **k: so.best_subset_path(A, b, [n], **k)[0], 2, 0, 0),
    "bounded": (lambda A, b, r, **k: so.bounded(A, b, -r, r, **k), 0.5, -1, 1),
    "simplex": (so.simplex, 1.0, -1, 1),
}
L1 = ["lasso", "lasso_path", "lasso_ball", "bpdn", "basis_pursuit"]
ANY_LOSS = [name for name in FORMS if name not in ("bpdn", "basis_pursuit")]


class Form:
    def __init__(self, name):
        self.name = name
        self.function, self.level, *self.powers = FORMS[name]
        self.b = P.A @ [1, 0, -2, 0, 0] if name == "basis_pursuit" else P.b

    def __call__(self, A=P.A, b=None, level=None, **options):
        b, level = self.b if b is None else b, self.level if level is None else level
        return self.function(A, b, level, **{"tol": 1e-10} | options)


def forms(names=FORMS, but=()):
    return pytest.mark.parametrize(
        "fit", [pytest.param(Form(n), id=n) for n in names if n not in but]
    )


def assert_same(x, expected):
    assert_allclose(x, expected, atol=1e-4 * abs(np.asarray(expected)).max())


@forms()
@pytest.mark.parametrize(("a", "c"), [(1, 1e-8), (1, 1e8), (1e-8, 1), (1e8, 1)])
def test_units(fit, a, c):
    level = fit.level * a ** fit.powers[0] * c ** fit.powers[1]
    plain, scaled = fit(), fit(a * P.A, c * fit.b, level)
    assert plain.x.any()
    assert scaled.status is plain.status
    assert_same(scaled.x * a / c, plain.x)


@forms()
@pytest.mark.parametrize("size", [1e100, 1e-200])
def test_absurd_magnitudes_are_refused(fit, size):
    with pytest.raises(ValueError, match=r"\bA\b"):
        fit(size * P.A)
    with pytest.raises(ValueError, match=r"\bb\b"):
        fit(b=size * fit.b)


@forms(but=["simplex"])
def test_nothing_to_fit_passes_a_tolerance_of_zero(fit):
    assert not fit(b=np.zeros(12), tol=0).x.any()
    assert fit.name not in ANY_LOSS or not fit(0 * P.A, tol=0).x.any()


@forms(but=["simplex"])
@pytest.mark.parametrize("kind", MAIN_KINDS)
def test_zero_column_and_constant_column_beside_an_intercept(fit, kind):
    for column, intercept in (np.zeros(12), False), (np.full(12, 0.1), True):
        x = fit(KINDS[kind](np.c_[column, P.A]), intercept=intercept).x
        assert x[0] == 0
        assert_same(x[1:], fit(intercept=intercept).x)


@forms(L1)
def test_weights_free_and_remove(fit):
    A, weights = np.c_[np.zeros(12), fit.b, P.A], [0, np.inf, 1, 1, 1, 1, 1]
    result = fit(A, weights=weights)
    assert not result.x[:2].any()
    assert np.isfinite([result.objective, result.gap]).all()
    assert_same(result.x[2:], fit().x)
    if fit.name != "bpdn":  # where any x that fits is as good
        assert_same(fit(weights=np.zeros(5)).x, np.linalg.lstsq(P.A, fit.b, rcond=None)[0])


@forms(but=["bounded"])
def test_duplicate_columns_leave_the_fit(fit):
    x = fit(np.c_[P.A, P.A]).x
    assert_same(x[:5] + x[5:], fit().x)


@forms()
@pytest.mark.parametrize("kind", ["C", "csr"])
def test_shifts_move_only_the_intercept(fit, kind):
    plain = fit(intercept=True)
    for A, b in (P.A, fit.b + 1e6), (P.A + 1e3 * np.eye(5)[0], fit.b):
        assert_same(fit(KINDS[kind](A), b, intercept=True).x, plain.x)


@forms()
def test_sample_weights_repeat_and_delete_rows(fit):
    counts, b = np.array([0, 1, 2, 1, 1, 3, 1, 1, 0, 1, 2, 1]), fit.b.copy()
    b[counts == 0] = 1e12
    weighted = fit(sp.csr_array(P.A), b, sample_weight=counts, intercept=True)
    repeated = fit(P.A.repeat(counts, 0), b.repeat(counts), intercept=True)
    assert_same(np.r_[weighted.x, weighted.intercept], np.r_[repeated.x, repeated.intercept])


def untidy(A):
    """CSR with unsorted indices, stored zeros, and each entry stored in two parts."""
    m, n = A.shape
    data = np.c_[A[:, ::-1] / 4, 3 * A / 4, np.zeros(m)]
    indices = np.tile(np.r_[np.arange(n)[::-1], np.arange(n), 0], m)
    return sp.csr_array((data.ravel(), indices, (2 * n + 1) * np.arange(m + 1)), shape=A.shape)


def read_only(A):
    A = A.copy()
    A.flags.writeable = False
    return A


@forms()
def test_storage_does_not_matter(fit, tmp_path):
    np.save(tmp_path / "A.npy", P.A)
    expected, A = fit().x, P.A
    sparse = [sp.coo_array(A), sp.csc_matrix(A), with_int64_indices(sp.csr_array(A))]
    sparse += [untidy(A), untidy(A.T).T]
    views = [A.repeat(2, 1)[:, ::2], A[::-1].copy()[::-1], np.asfortranarray(A), read_only(A)]
    others = [np.load(tmp_path / "A.npy", mmap_mode="r"), A.tolist(), A.astype(np.float32)]
    for stored in sparse + views + others:
        x = fit(stored, read_only(fit.b.repeat(2))[::2]).x
        assert x.dtype == np.float64
        assert_same(x, expected)


@pytest.mark.parametrize(
    ("fit", "level"),
    [(Form(name), level) for name, level in zip(FORMS, [0, 0, 2, 0, 0, 1, 1, 2, 1], strict=True)],
    ids=list(FORMS),
)
@pytest.mark.parametrize("m", [1, 2])
def test_narrow_integers_in_a_single_column(fit, level, m):
    A = np.full((m, 1), 200, np.uint8)
    assert_same(fit(A, A[:, 0], level).x, [1])


@forms()
@pytest.mark.filterwarnings("ignore::sparseopt.ConvergenceWarning")
def test_unreachable_tolerance_ends_promptly(fit):
    result = fit(P.A.astype(np.float32), tol=1e-30)
    assert result.status in (Status.STALLED, Status.OPTIMAL, Status.STATIONARY)
    assert result.n_iter < 200
    assert_same(result.x, fit().x)


@forms()
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["A", "b", "offset", "x0", "sample_weight"])
def test_nan_and_inf_are_named(fit, name, bad):
    value = np.ones({"A": (12, 5), "x0": 5}.get(name, 12))
    value.flat[-1] = bad
    with pytest.raises(ValueError, match=rf"\b{name}\b"):
        fit(**{name: value})


@forms()
@pytest.mark.parametrize("product", ["matvec", "rmatvec"])
def test_operator_that_returns_nan_is_refused(fit, product):
    A = Operator(P.A)
    setattr(A, product, lambda v: np.full(17 - len(v), np.nan))
    with pytest.raises(ValueError, match="NaN"):
        fit(A)


@forms()
def test_negative_and_mismatched_arguments_are_refused(fit):
    wrong = [{"b": np.ones(11)}, {"x0": np.ones(4)}, {"offset": np.ones(11)}, {"ridge": -1}]
    wrong += [{"sample_weight": np.zeros(12)}, {"sample_weight": np.arange(12) - 1}]
    for change in wrong + [{"weights": np.arange(5) - 1}] * (fit.name in L1):
        with pytest.raises(ValueError, match=rf"\b{next(iter(change))}\b"):
            fit(**change)
    if fit.name != "basis_pursuit":
        with pytest.raises(ValueError, match="-1"):
            fit(level=-1)


@forms(ANY_LOSS)
@pytest.mark.parametrize(
    ("loss", "b"), [("logistic", np.ones(12)), ("poisson", np.zeros(12)), ("poisson", -np.ones(12))]
)
def test_response_without_a_finite_fit_is_refused(fit, loss, b):
    with pytest.raises(ValueError, match=r"\bb\b"):
        fit(b=b, loss=loss, intercept=True)


@forms(["lasso", "lasso_path", "lasso_ball", "best_subset", "best_subset_path", "bounded"])
def test_separable_classes_end_at_a_finite_x_that_separates_them(fit):
    level = {"bounded": np.inf, "best_subset": 1, "best_subset_path": 1}.get(fit.name, 0)
    free = {"weights": [0]} if fit.name == "lasso_ball" else {}
    result = may_stop_short(fit, [[1], [-1]], [1, -1], level, loss="logistic", **free)
    assert result.status is Status.UNBOUNDED
    assert 1 < result.x[0] < np.inf
    assert result.objective == pytest.approx(2 * np.logaddexp(0, -result.x[0]))


@forms(but=["simplex"])
def test_rounding_left_by_the_intercept_is_not_taken_for_a_slope(fit):
    offset = np.linspace(0.1, 0.9, 12)
    result = fit(b=offset + 1 / 3, offset=offset, intercept=True, tol=1e-6)
    assert result.stationarity <= 1e-6
    assert abs(result.x).max() <= 1e-14


@forms(ANY_LOSS)
def test_label_coding_does_not_matter_even_at_huge_margins(fit):
    labels = np.arange(12) % 3 == 0
    model = {"loss": "logistic", "ridge": 0.1, "offset": np.r_[1e4, 1e4, np.zeros(10)]}
    expected = fit(b=labels, **model).x
    for coded in 1 * labels, 2 * labels - 1, np.where(labels, "yes", "no"):
        assert np.array_equal(fit(b=coded, **model).x, expected)


@forms(ANY_LOSS)
def test_poisson_intercept_at_zero(fit):
    model = {"level": 100 if fit.name in ("lasso", "lasso_path") else 0, "intercept": True}
    for offset, expected in (None, np.log(2)), (np.log([1, 2, 3]), 0):
        result = fit(EYE, [0, 2, 4], loss="poisson", offset=offset, **model)
        assert not result.x.any()
        assert result.intercept == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("fit", "level"), [(Form("lasso"), 1), (Form("lasso_ball"), 4), (Form("bpdn"), 1)]
)
@pytest.mark.parametrize("phase", [1, np.exp(0.7j)])
def test_complex_answer_follows_the_phase(fit, level, phase):
    result = fit(np.eye(2), phase * np.array([3 + 4j, 0]), level)
    assert_same(result.x, [phase * (2.4 + 3.2j), 0])
    assert np.isrealobj([result.gap, result.tau, result.sigma, result.objective])


@pytest.mark.parametrize("method", ["auto", "two-metric", "hybrid", "spg"])
@pytest.mark.parametrize("x0", [None, [9, -9, 9]])
def test_bounds_are_met_exactly_from_any_start(method, x0):
    x = so.bounded(EYE, B, [0, 0, 0.7], [2, 2, 0.7], method=method, x0=x0).x
    assert x.tolist() == [2, 0, 0.7]


@pytest.mark.parametrize("x0", [[0, 0, 0], [9, -9, 9]])
@pytest.mark.parametrize(("top", "expected"), [(2, [2, 0, 0.25]), (0, [2, 0, 0])])
def test_penalty_within_bounds(x0, top, expected):
    """No function takes both, but for x >= 0 a penalty on T is a shift of b."""
    x = so.bounded(EYE, B - 0.25, 0, [2, 2, top], x0=x0).x
    assert x[:2].tolist() == expected[:2]
    assert_same(x, expected)


def stored_bytes(value):
    parts = (value.data, value.indices, value.indptr) if sp.issparse(value) else (value,)
    return [part.tobytes() for part in parts]


@forms()
@pytest.mark.parametrize("store", [np.array, untidy])
def test_inputs_are_unchanged_and_not_shared(fit, store):
    given = {"A": store(P.A), "b": fit.b.copy(), "x0": fit().x, "offset": np.zeros(12)}
    given["sample_weight"] = np.ones(12)
    before = copy.deepcopy(given)
    result = fit(**given)
    with pytest.raises(ZeroDivisionError):
        fit(**given, callback=lambda _: 1 / 0)
    for name, value in given.items():
        assert stored_bytes(value) == stored_bytes(before[name])
        if not sp.issparse(value):
            assert not np.shares_memory(result.x, value)
            assert result.dual is None or not np.shares_memory(result.dual, value)


@forms()
def test_one_iteration_is_not_called_converged(fit):
    p = planted(130, 300, loss="poisson" if fit.name in ANY_LOSS else "squared", correlation=0.9)
    model = {"loss": p.loss} if fit.name in ANY_LOSS else {}
    level = 6 if "subset" in fit.name else 0.01 if fit.name == "bpdn" else None
    result = may_stop_short(fit, p.A, p.b, level, max_iter=1, **model)
    assert result.status is Status.ITERATION_LIMIT
