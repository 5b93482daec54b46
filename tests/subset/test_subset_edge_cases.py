"""Hard inputs, limits and errors of `best_subset` and its path."""

import pickle

import numpy as np
import pytest

from sparseopt import (
    ConvergenceWarning,
    Status,
    SubsetOptions,
    best_subset,
    best_subset_path,
    project_sparse,
)

from ..support.checks import KINDS, MAIN_KINDS
from ..support.own_losses import OwnSquared
from ..support.strategies import planted

EYE, B = np.eye(3), np.array([3, -1, 0.5])
methods = pytest.mark.parametrize("method", ["auto", "pg", "apg+", "apg-ll+"])


@methods
@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
@pytest.mark.parametrize(("k", "loss"), [(0, 5.125), (1, 0.625), (2, 0.125), (3, 0), (10**30, 0)])
def test_identity_at_any_scale(method, scale, k, loss):
    kept = np.where(np.arange(3) < min(k, 3), B, 0)
    for A, b, x in [(EYE, scale * B, scale * kept), (EYE * scale, B, kept / scale)]:
        result = best_subset(A, b, k, method=method)
        np.testing.assert_allclose(result.x, x, rtol=1e-4)
        assert result.objective / (b[0] / 3) ** 2 == pytest.approx(loss, abs=1e-9)


@methods
def test_ties_go_to_the_lower_index(method):
    assert best_subset(EYE, np.ones(3), 2, method=method).support.tolist() == [0, 1]


@methods
@pytest.mark.parametrize(("A", "b"), [(EYE, 0 * B), (0 * EYE, B)])
def test_nothing_to_fit(method, A, b):
    assert not best_subset(A, b, 2, method=method).x.any()


def test_escapes_the_greedy_trap():
    A = np.array([[1, 0, 2 / 3], [0, 1, 2 / 3], [0, 0, 1 / 3]])
    path = best_subset_path(A, [1, 1, 0], [1, 2])
    assert [result.support.tolist() for result in path] == [[2], [0, 1]]
    np.testing.assert_allclose(path.objectives, [1 / 9, 0], atol=1e-14)
    assert "does not rule out" in path[1].message


@pytest.mark.parametrize("kind", MAIN_KINDS)
@pytest.mark.parametrize("n", [12, 600])
def test_constant_zero_and_duplicate_columns_take_no_place(kind, n):
    p = planted(40, n)
    padded = np.c_[np.full(40, 0.1), np.zeros(40), p.A, p.A[:, :12]]
    result = best_subset(KINDS[kind](padded), p.b, 2, intercept=True)
    assert not result.x[:2].any()
    plain = best_subset(KINDS[kind](p.A), p.b, 2, intercept=True)
    assert result.objective == pytest.approx(plain.objective)


@pytest.mark.parametrize("n", [20, 600])
@pytest.mark.parametrize("seed", [0, 7, 16])
def test_k_past_the_rank(n, seed):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(30, 4)) @ rng.normal(size=(4, n)), rng.normal(size=30)
    least = np.sum((b - A @ np.linalg.lstsq(A, b, rcond=None)[0]) ** 2) / 2
    for k in (4, 5, 19, n):
        x = best_subset(A, b, k).x
        assert np.sum((b - A @ x) ** 2) / 2 == pytest.approx(least)
        assert abs(x).max() < 100


@pytest.mark.parametrize("method", ["auto", "pg", "apg+"])
@pytest.mark.parametrize("shape", [(2, 1), (30, 300)])
def test_separable_classes_have_no_minimiser(method, shape):
    A = np.random.default_rng(0).normal(size=shape)
    with pytest.warns(ConvergenceWarning, match="No minimiser") as caught:
        result = best_subset(
            A, np.sign(A[:, 0]), 3, loss="logistic", method=method, max_iter=200, include=[0]
        )
    assert (len(caught), result.status) == (1, Status.UNBOUNDED)
    assert np.isfinite(result.x).all()


@methods
def test_included_columns_count_toward_k(method):
    for include in ([2], 2, {2}, [False, False, True], [2, 2]):
        assert best_subset(EYE, B, 2, include=include, method=method).support.tolist() == [0, 2]
    held_at_zero = best_subset(EYE, B, 2, include=[1], nonneg=True, method=method)
    assert held_at_zero.support.tolist() == [0]


@pytest.mark.parametrize("method", ["auto", "apg+"])
@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"max_iter": 0}, Status.ITERATION_LIMIT),
        ({"max_iter": 1}, Status.ITERATION_LIMIT),
        ({"max_time": 0}, Status.TIME_LIMIT),
        ({"callback": lambda progress: progress.n_iter == 1}, Status.STOPPED),
    ],
)
def test_limits_end_with_one_warning(method, limit, status):
    p = planted(40, 100, correlation=0.9)
    with pytest.warns(ConvergenceWarning) as caught:
        result = best_subset(p.A, p.b, 6, method=method, **limit)
    assert (len(caught), result.status) == (1, status)
    assert result.support.size <= 6
    with pytest.warns(ConvergenceWarning) as caught:
        path = best_subset_path(p.A, p.b, [6, 7, 8], method=method, **limit)
    assert (len(caught), len(path), path[0].status) == (1, 3, status)


def test_a_start_is_never_made_worse_and_inputs_are_unchanged():
    p = planted(40, 700, correlation=0.9)
    first = best_subset(p.A, p.b, 8)
    inputs = p.A, p.b, first.x
    before = [array.copy() for array in inputs]
    assert best_subset(p.A, p.b, 8, x0=first.x).objective <= first.objective * (1 + 1e-12)
    assert all(map(np.array_equal, inputs, before))


def test_options_reach_the_method_and_pickle():
    p = planted()
    options = pickle.loads(pickle.dumps(SubsetOptions(unchanged=30)))
    late = best_subset(p.A, p.b, 3, method="pg+", options=options)
    assert late.n_iter > best_subset(p.A, p.b, 3, method="pg+").n_iter


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: best_subset(EYE, B, -1), ValueError, "k is -1. Pass a whole number"),
        (lambda: best_subset(EYE, B, 1.5), ValueError, "k is 1.5. Pass a whole number"),
        (lambda: best_subset(EYE, B, "2"), TypeError, "k is of type str"),
        (lambda: best_subset(EYE, B, 1, include=[0, 1]), ValueError, "include names 2 columns"),
        (lambda: best_subset(EYE, B, 1, include=[3]), ValueError, "include has the index 3"),
        (lambda: best_subset(EYE, B, 1, include=[0.5]), TypeError, "include has"),
        (lambda: best_subset(EYE, B, 1, include=[True]), ValueError, "include has shape"),
        (lambda: best_subset(EYE, B, 1, method="omp"), ValueError, "method is 'omp'"),
        (lambda: best_subset(EYE, B, 1, options=SubsetOptions()), ValueError, "named method"),
        (lambda: best_subset(EYE * np.nan, B, 0), ValueError, "A contains NaN"),
        (lambda: best_subset(EYE * np.nan, B, 1, method="pg"), ValueError, "A contains NaN"),
        (lambda: best_subset_path(EYE, B, []), ValueError, "ks has shape"),
        (lambda: best_subset_path(EYE, B, 3), ValueError, "ks has shape"),
        (lambda: best_subset_path(EYE, B, [1, 2.5]), ValueError, r"ks\[1\] is 2.5"),
        (lambda: best_subset_path(EYE, B, [0, 2], include=[0]), ValueError, "the least k is 0"),
        (lambda: project_sparse([1, np.nan], 1), ValueError, "v contains NaN"),
        (lambda: project_sparse(B, -1), ValueError, "k is -1"),
        (lambda: SubsetOptions(step=1), ValueError, "step is 1"),
        (lambda: SubsetOptions(alpha_min=2, alpha_max=1), ValueError, "alpha_min is 2"),
        (lambda: SubsetOptions(unchanged=0), ValueError, "unchanged is 0"),
    ],
)
def test_bad_input_names_the_argument(call, error, message):
    with pytest.raises(error, match=message):
        call()


@methods
def test_the_intercept_alone_fits(method):
    model = {"loss": "poisson", "intercept": True, "sample_weight": np.linspace(0.1, 1, 40)}
    result = best_subset(planted().A, np.full(40, 3), 3, method=method, **model)
    assert not result.x.any()
    assert result.intercept == pytest.approx(np.log(3))


def test_a_loss_of_ones_own_finds_the_same_subset():
    p = planted(correlation=0.5)
    own = best_subset(p.A, p.b, 3, loss=OwnSquared())
    np.testing.assert_allclose(own.x, best_subset(p.A, p.b, 3).x, rtol=1e-9)


@pytest.mark.parametrize("slope", np.linspace(0.1, 0.9, 7))
def test_a_perfect_fit_through_the_origin_has_an_intercept_of_zero(slope):
    a = np.array([1, 2, -1, -1, 0, 0]) * 2.0**-20 + np.array([1, 0, 1, 0, 0, 0])
    result = best_subset(a[:, None], slope * a, 1, intercept=True, include=[0])
    assert result.history.objective.max() < 1e-28
    assert abs(result.intercept) < 1e-15


def test_a_start_is_given_where_the_origin_fits_exactly():
    result = best_subset(np.ones((1, 6)), [1], 1, loss="poisson", x0=np.eye(6)[5])
    assert result.status is Status.STATIONARY
    assert result.x == pytest.approx(np.zeros(6))
    A = np.random.default_rng(0).normal(size=(8, 20))
    assert not best_subset(A, np.zeros(8), 1, x0=np.ones(20)).x.any()
