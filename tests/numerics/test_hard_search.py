"""On hard data a solve may stop short and say so, but what it calls converged must be proven."""

import warnings
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import sparseopt
from sparseopt import MCP, SCAD, Box, L1Ball, L1Penalty, Simplex, Sparsity, Status

from ..lasso.test_concave import judged
from ..minimize.test_structures import METHODS, prox
from ..support.ball_checks import dual_norm, project
from ..support.checks import KINDS, may_stop_short
from ..support.coupled import Coupled
from ..support.group_oracle import Grouped
from ..support.hard_cases import (
    AMOUNTS,
    Case,
    assert_sound,
    cases,
    correlations,
    note_status,
    prediction_error,
    runs,
    settles,
    toward_zero,
    value_error,
)

# These problems vary the most, so they get the largest part of a long search.
DEPTH = 40 if settings.default.derandomize else 4 * settings.default.max_examples
some, few = settings(max_examples=DEPTH), settings(max_examples=DEPTH // 3)
shares = st.sampled_from([0.1, 0.5, 1e-2, 1e-5, 0.0, 1.0, 2.0])
radii = st.sampled_from([1.0, 0.1, 10.0, 1e-6, 1e4, 0.0])
lenient = pytest.mark.filterwarnings("ignore::sparseopt.ConvergenceWarning")
PLAIN = {"method": "auto", "options": None, "x0": None, "tol": 1e-6, "max_iter": 100}


def note(result, run):
    if run["max_iter"] > 2 and run["tol"] >= 1e-6 and run["method"] == "auto":
        note_status(result)


def largest_pull(p):
    return dual_norm(p, -p.gradient(np.zeros(p.n))[0])


def assert_lasso_sound(p, result, tol):
    def conjugate(v, slack):
        excess = np.maximum(p.steepness(toward_zero(v, slack)) - p.thresholds * (1 + 1e-12), 0)
        return excess @ excess / (2 * p.ridge) if p.ridge else np.inf if excess.any() else 0

    assert np.isfinite(p.objective(result.x, result.intercept))
    assert_sound(p, result, tol, p.lam * p.norm(result.x), conjugate)
    if result.status is Status.UNBOUNDED:
        assert not p.but(A=p.A / np.maximum(abs(p.A).max(0), 1e-300)).has_minimiser()


@settles(0.9)
@some
@given(cases(), shares, runs(METHODS[L1Penalty]))
def test_lasso(case, share, run):
    p = case.problem()
    p = p.but(lam=share * largest_pull(p))
    result = case.solve(sparseopt.lasso, p, p.lam * case.a * case.c, **run)
    note(result, run)
    assert_lasso_sound(p, result, run["tol"])


@settles(0.9)
@some
@given(cases(AMOUNTS), shares, runs(["auto"]))
def test_gamma_and_tweedie(case, share, run):
    test_lasso.hypothesis.inner_test(case, share, run)


@settles(0.9)
@some
@given(cases(without=["weights"]), shares, st.sampled_from([0.0, 0.5]), runs(["auto"]))
def test_groups(case, share, l1_share, run):
    p = case.problem()
    groups = np.random.default_rng(case.seed).integers(p.n // 2 + 1, size=p.n)
    p = p.but(lam=share * largest_pull(p))
    oracle = Grouped(**vars(p), groups=groups, share=l1_share)
    given = {"groups": groups, "l1_share": l1_share}
    result = case.solve(sparseopt.lasso, p, p.lam * case.a * case.c, **run | given)
    note(result, run)

    def conjugate(v, slack):
        excess = oracle.but(lam=p.lam * (1 + 1e-12)).shrunk(toward_zero(v, slack))
        return excess @ excess / (2 * p.ridge) if p.ridge else np.inf if excess.any() else 0

    assert_sound(p, result, run["tol"], p.lam * oracle.norm(result.x), conjugate)


@settles(0.9)
@some
@given(cases(), shares, st.sampled_from([MCP(), SCAD()]), runs(["auto"]))
def test_mcp_and_scad(case, share, penalty, run):
    p = case.problem()
    p = p.but(lam=share * largest_pull(p))
    result = case.solve(sparseopt.lasso, p, p.lam * case.a * case.c, penalty=penalty, **run)
    note(result, run)
    assert np.isfinite(p.objective(result.x, result.intercept))
    if result.converged and p.value_at_zero > 1e7 * value_error(p, result):
        touching = judged(p, penalty, result.x, result.intercept)[1]
        assert touching.kkt_residual(result.x, result.intercept) <= 100 * run["tol"] + 1e-5


@settles(0.9)
@some
@given(cases(["squared"], without=["nonneg"]), shares, runs(["auto"]))
def test_cox(case, share, run):
    assert_coupled_sound(case, "cox", share, run)


@settles(0.9)
@some
@given(cases(["squared"], without=["nonneg"]), shares, runs(["auto"]))
def test_multinomial(case, share, run):
    assert_coupled_sound(case, "multinomial", share, run)


def assert_coupled_sound(case, loss, share, run):
    p = replace(case, shape=(max(case.shape[0], 3), case.shape[1])).problem()
    p = Coupled.ranking(p, loss)
    p = p.but(lam=share * p.largest_pull())
    x0 = 1.0 if run["x0"] == "answer" else run["x0"]
    start = x0 and x0 / case.a * np.random.default_rng(case.seed).normal(size=p.shape)
    model = p.arguments | {"ridge": p.ridge * case.a**2} | run | {"x0": start}
    A = KINDS[case.kind](p.A * case.a)
    result = may_stop_short(sparseopt.lasso, A, p.b, p.lam * case.a, **model)
    note(result, run)
    p.assert_sound(replace(result, x=result.x * case.a), run["tol"])


@settles(0.9)
@lenient
@few
@given(cases(), st.none() | st.lists(shares, min_size=1, max_size=5), runs(METHODS[L1Penalty]))
def test_lasso_path(case, grid, run):
    p = case.problem()
    lams = grid and np.array(grid) * largest_pull(p) * case.a * case.c
    for result in case.solve(sparseopt.lasso_path, p, lams, n_lams=8, **run):
        note(result, run)
        assert_lasso_sound(p.but(lam=result.lam), result, run["tol"])


def test_a_paths_dual_points_are_made_from_its_own_intercepts():
    faults, options = ("duplicate", "shifted"), ("weights", "intercept")
    case = Case(0, (3, 2), "poisson", faults, "noisy", options, has_own_loss=True)
    for result in case.solve(sparseopt.lasso_path, p := case.problem(), None, n_lams=8):
        assert result.converged
        assert_lasso_sound(p.but(lam=result.lam), result, 1e-6)


TWINS = "scaled", "duplicate", "near"


@some
@given(cases())
@example(  # most rows have faded, and on the others a free column is nearly the intercept's
    Case(
        1680,
        (12, 5),
        "logistic",
        (),
        "exact",
        ("sample_weight", "intercept", "nonneg", "weights", "offset"),
        "csc",
        2.0**40,
    )
)
@example(
    Case(5050, (2, 9), "poisson", ("scaled", "duplicate"), "noisy", ("weights",), has_own_loss=True)
)
@example(Case(1898, (1, 5), "poisson", TWINS, "noisy", ("weights", "ridge")))
@example(Case(3877, (1, 5), "poisson", TWINS, "constant", ("weights", "ridge")))
def test_lam_max(case):
    p = case.problem()
    A, b, model = case.arguments(p)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sparseopt.ConvergenceWarning)
        lam = sparseopt.lam_max(A, b, **model)
    assert 0 <= lam < np.inf
    if lam and not caught:
        p = p.but(lam=lam / (case.a * case.c))
        result = case.solve(sparseopt.lasso, p, lam, max_iter=100)
        assert not result.x[p.w > 0].any()
        assert_lasso_sound(p, result, 1e-6)


@settles(0.9)
@some
@given(cases(), radii, st.booleans(), runs(METHODS[L1Ball]))
@example(  # the free columns separate the classes, so the curvature underflows
    Case(200, (8, 20), "logistic", options=("intercept", "weights"), kind="fortran", a=2.0**-40),
    1.0,
    True,
    PLAIN | {"method": "hybrid"},
)
def test_lasso_ball(case, tau, is_tilted, run):
    p = case.problem()
    linear = is_tilted * np.cos(np.arange(p.n)) * (p.w > 0)
    given = {"linear": linear * case.a * case.c} if is_tilted else {}
    result = case.solve(sparseopt.lasso_ball, p, tau * case.x_unit, **run | given)
    note(result, run)

    def conjugate(v, slack):
        v = toward_zero(v - linear, slack + 1e-14 * abs(linear))
        if not p.ridge:
            return np.inf if p.steepness(v)[p.w == 0].any() else tau * dual_norm(p, v)
        # Any multiplier gives a bound. A projection would lose too many digits to a small ridge.
        w, slope = p.w[~p.removed], p.steepness(v)[~p.removed]
        low, high = 0.0, dual_norm(p, v)
        for _ in range(120):
            lam = (low + high) / 2
            is_outside = w @ np.maximum(slope - lam * w, 0) > tau * p.ridge
            low, high = (lam, high) if is_outside else (low, lam)
        return high * tau + np.sum(np.maximum(slope - high * w, 0) ** 2) / (2 * p.ridge)

    assert p.norm(result.x) <= tau * (1 + 1e-13)
    assert np.isfinite(p.objective(result.x, result.intercept))
    assert_sound(p, result, run["tol"], linear @ result.x, conjugate)


@settles(0.9)
@some
@given(cases(["squared"]), shares, runs(METHODS[L1Ball]))
def test_bpdn_and_basis_pursuit(case, share, run):
    p, tol = case.problem(), run["tol"]
    scale = np.sqrt(2 * p.value_at_zero)
    sigma = share * scale
    solver, *level = (sparseopt.bpdn, sigma * case.c) if share else (sparseopt.basis_pursuit,)
    result = case.solve(solver, p, *level, without=["loss"], **run)
    note(result, run)
    assert np.isfinite(p.objective(result.x, result.intercept))
    misfit, size = np.sqrt(2 * p.smooth(result.x, result.intercept)), p.norm(result.x)
    rounding = np.sqrt(p.s @ prediction_error(p, result) ** 2) + 1e-14 * scale
    assert result.tau == pytest.approx(size, rel=1e-12, abs=0)
    if result.status is Status.INFEASIBLE and not p.nonneg:
        columns = np.c_[p.A[:, ~p.removed], np.full(len(p.b), float(p.intercept))]
        ridge = np.sqrt(p.ridge) * np.eye(columns.shape[1])[:-1]
        rows = np.r_[np.sqrt(p.s)[:, None] * columns, ridge]
        rows /= np.maximum(np.linalg.norm(rows, axis=0), 1e-300)
        target = np.r_[np.sqrt(p.s) * (p.b - p.shift), np.zeros(len(ridge))]
        least = np.linalg.norm(target - rows @ np.linalg.lstsq(rows, target, rcond=1e-7)[0])
        assert least >= sigma * (1 - 1e-9) + 1e-15 * scale * (sigma == 0)
    if not result.converged:
        return
    assert misfit <= max(sigma * (1 + tol), tol * scale) + rounding
    if size and not p.ridge:
        v, y = toward_zero(*correlations(p, result)), p.s * result.dual
        assert not p.steepness(v)[p.w == 0].any()
        proven = y @ (p.b - p.shift) - sigma * np.sqrt(y @ result.dual)
        proven += 1e-13 * abs(y) @ (abs(p.b) + abs(p.shift)) + abs(y) @ prediction_error(p, result)
        assert size * (1 - 1.001 * tol) * dual_norm(p, v) <= proven


@settles(0.9)
@some
@given(cases(["squared"], without=["nonneg"]), st.integers(0, 2), shares, runs(["auto"]))
@example(Case(0, (3, 2), faults=("shifted",), options=("intercept",), kind="csr"), 2, 0.01, PLAIN)
@example(
    Case(5645, (6, 1), style="noisy", options=("intercept", "sample_weight", "offset")),
    1,
    2.0,
    PLAIN,
)
def test_complex_data(case, form, level, run):
    test, *levels = [
        (test_lasso, level),
        (test_lasso_ball, level, False),
        (test_bpdn_and_basis_pursuit, level),
    ][form]
    test.hypothesis.inner_test(replace(case, phase=1j), *levels, run)


def random_box(seed, n, size):
    rng = np.random.default_rng(seed)
    ends = np.sort(size * rng.choice([0, 0, 1, -1, 0.25, -0.5], (2, n)), axis=0)
    is_open = rng.random((2, n)) < rng.choice([0, 0.5, 1], (2, 1))
    return Box(*np.where(is_open, [[-np.inf], [np.inf]], ends))


def solve_unless_it_overflows(case, solver, p, *levels, **run):
    try:
        return case.solve(solver, p, *levels, without=["weights", "nonneg"], **run)
    except ValueError as error:
        if p.loss != "poisson" or "loss overflows" not in str(error):
            raise
        return None


@settles(0.9)
@some
@given(cases(without=["weights", "nonneg"]), radii, runs(METHODS[Box]))
@example(Case(shape=(8, 20), style="zero"), 1.0, PLAIN | {"method": "two-metric"})
def test_bounded(case, size, run):
    p = case.problem()
    box = random_box(case.seed, p.n, size)
    ends = box.lower * case.x_unit, box.upper * case.x_unit

    def conjugate(v, slack):
        if p.ridge:
            x = prox(box, v / p.ridge)
            return v @ x - p.ridge * (x @ x) / 2 - slack @ abs(x)
        v = toward_zero(v, slack)
        x = np.where(v == 0, result.x, np.where(v > 0, box.upper, box.lower))
        return v @ x - 2 * slack @ abs(result.x)

    if result := solve_unless_it_overflows(case, sparseopt.bounded, p, *ends, **run):
        note(result, run)
        assert np.array_equal(result.x, prox(box, result.x))
        assert_sound(p, result, run["tol"], 0.0, conjugate)


@settles(0.9)
@some
@given(cases(without=["weights", "nonneg"]), radii, runs(METHODS[Simplex]))
@example(Case(6012, (3, 2), "poisson", ("scaled",)), 10.0, PLAIN)
@example(
    Case(0, (3, 2), "poisson", (), "shifted", ("ridge", "intercept"), has_own_loss=True),
    0.0,
    PLAIN | {"tol": 1e-10},
)
def test_simplex(case, total, run):
    p = case.problem()

    def conjugate(v, slack):
        v = v - slack
        if not p.ridge or not total:
            return total * v.max()
        x = prox(Simplex(1.0), (v - v.max()) / (p.ridge * total)) * total
        return total * v.max() + (v - v.max()) @ x - p.ridge * (x @ x) / 2

    if result := solve_unless_it_overflows(case, sparseopt.simplex, p, total * case.x_unit, **run):
        note(result, run)
        assert result.x.min() >= 0
        assert result.x.sum() == pytest.approx(total, rel=1e-13, abs=0)
        assert_sound(p, result, run["tol"], 0.0, conjugate)


def assert_subset_sound(p, result, k, run):
    x, c = result.x, result.intercept
    value, rounding = p.objective(x, c), 10 * value_error(p, result)
    assert np.count_nonzero(x) <= k
    assert abs(result.objective - value) <= 1e-9 * abs(value - p.least_value) + rounding
    assert value <= p.smooth(np.zeros(p.n)) + rounding + p.rounding
    if result.status is Status.UNBOUNDED:
        assert x.any()
        assert p.loss in ("logistic", "poisson")
    if result.converged and run["method"] == "auto" and p.value_at_zero > 1e6 * rounding:
        own = p.but(weights=np.where(x != 0, 1, np.inf))
        assert own.kkt_residual(x, c) <= 100 * run["tol"] + 1e-7


@settles(0.9)
@some
@given(cases(without=["weights"]), st.integers(0, 9), st.booleans(), runs(METHODS[Sparsity]))
def test_best_subset(case, k, keeps_first, run):
    p, include = case.problem(), [0] if keeps_first and k else None
    result = case.solve(sparseopt.best_subset, p, k, without=["weights"], include=include, **run)
    note(result, run)
    assert_subset_sound(p, result, k, run)
    assert not include or np.count_nonzero(result.x[1:]) < k


@lenient
@few
@given(
    cases(without=["weights"]),
    st.lists(st.integers(0, 9), min_size=1, max_size=4),
    runs(METHODS[Sparsity]),
)
def test_best_subset_path(case, ks, run):
    p = case.problem()
    path = case.solve(sparseopt.best_subset_path, p, ks, without=["weights"], **run)
    for k, result in zip(ks, path, strict=True):
        assert_subset_sound(p, result, k, run)
    rising = [path[i] for i in np.argsort(ks, kind="stable")]
    for before, after in pairwise(rising):
        rounding = value_error(p, before) + value_error(p, after) + p.rounding
        assert after.objective <= before.objective + 10 * rounding


@settles(0.8)  # about 0.95 do, but a quick run notes only some 25 solves
@some
@given(
    cases(without=["nonneg", "intercept", "weights"]),
    radii,
    st.sampled_from(list(METHODS)).flatmap(lambda k: st.tuples(st.just(k), runs(METHODS[k]))),
)
def test_minimize(case, size, choice):
    p, kind, run = case.problem(), choice[0], dict(choice[1])
    p, unit, height = p.but(ridge=p.ridge or 0.1), case.x_unit, case.c**2
    box = random_box(case.seed, p.n, min(size, 1))
    structure, seen = {
        L1Penalty: (L1Penalty(size), L1Penalty(size * height / unit)),
        L1Ball: (L1Ball(size), L1Ball(size * unit)),
        Simplex: (Simplex(min(size, 1)), Simplex(min(size, 1) * unit)),
        Box: (box, Box(box.lower * unit, box.upper * unit)),
        Sparsity: 2 * (Sparsity(case.seed % 5),),
    }[kind]

    def fun(x):
        return height * p.smooth(x / unit), height / unit * p.gradient(x / unit)[0]

    x0 = unit * bool(run.pop("x0")) * np.cos(np.arange(p.n))
    try:
        result = may_stop_short(sparseopt.minimize, fun, x0, seen, jac=True, **run)
    except ValueError as error:
        assert p.loss == "poisson", error
        assert "NaN or inf at x0" in str(error)
        return
    note(result, run)
    x = result.x / unit
    assert np.isfinite(x).all()
    assert result.status is not Status.UNBOUNDED  # the ridge rules that out
    if result.converged:
        # A step of one over the greatest curvature is no longer than the step that remains.
        t = 1 / (p.s * p.curvature_bound(p.predict(x)) @ (p.A**2).sum(1) + p.ridge)
        moved = x - t * p.gradient(x)[0]
        if kind is Sparsity:
            end = np.where(x != 0, moved, 0)
        else:
            end = prox(L1Penalty(t * size) if kind is L1Penalty else structure, moved)
        reach = max(abs(x).max(), abs(x0).max() / unit)
        reach += 1e-4 * np.sqrt(abs(p.smooth(x)) / p.ridge)  # near 0, the value sets the scale
        assert abs(end - x).max() <= 10 * run["tol"] * reach + 1e-13 * (1 + abs(moved).max())


entries = st.sampled_from([0.0, 1.0, -1.0, 1 + 2.0**-52, 1e-9, -1e9]) | st.floats(-9, 9, width=32)
vectors = st.lists(entries, min_size=1, max_size=40).map(np.array)
units = st.sampled_from([1.0, 2.0**-150, 2.0**150])


@given(vectors, radii, units, st.booleans(), st.none() | st.integers(0, 999))
@example(np.array([1, 0, 0.875, 1]), 0.1, 1.0, False, 549)
def test_project_l1_ball(v, tau, unit, nonneg, seed):
    w = np.random.default_rng(seed).choice([1, 0.5, 1e-3, 1e3, 0, np.inf], v.size)
    given, w = (None, np.ones(v.size)) if seed is None else (w, w)
    x = sparseopt.project_l1_ball(v * unit, tau * unit, given, nonneg=nonneg) / unit
    assert w[x != 0] @ abs(x[x != 0]) <= tau * (1 + 1e-13)
    assert abs(x - project(v, tau, w, nonneg)).max() <= 1e-12 * abs(v).max()


@given(vectors, radii, units)
def test_project_simplex(v, total, unit):
    x = sparseopt.project_simplex(v * unit, total * unit) / unit
    assert x.min() >= 0
    assert x.sum() == pytest.approx(total, rel=1e-13, abs=0)
    assert abs(x - prox(Simplex(total), v - v.max())).max() <= 1e-11 * total + 1e-14


@given(vectors, st.integers(0, 45), units, st.booleans())
def test_project_sparse(v, k, unit, nonneg):
    allowed, expected = np.maximum(v, 0) if nonneg else v, np.zeros(v.size)
    kept = np.argsort(-abs(allowed), kind="stable")[:k]
    expected[kept] = allowed[kept]
    assert np.array_equal(sparseopt.project_sparse(v * unit, k, nonneg=nonneg), expected * unit)
