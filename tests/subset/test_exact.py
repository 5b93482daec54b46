"""What `method="exact"` proves, checked by exhaustive search."""

from fractions import Fraction
from functools import partial
from itertools import combinations

import numpy as np
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import nnls

import sparseopt
from sparseopt import ConvergenceWarning, Status, best_subset, best_subset_path
from sparseopt._api import subset as api
from sparseopt._solvers.subset import exact, tree
from sparseopt._solvers.subset.swap_search import SwapSearch
from sparseopt._tuning import subset as tuned
from sparseopt.estimators import BestSubsetClassifier, BestSubsetRegression, BestSubsetRegressionCV

from ..numerics.test_hard_search import assert_subset_sound
from ..support.checks import KINDS, may_stop_short
from ..support.hard_cases import cases, value_error
from ..support.strategies import planted
from .test_subset_optimality import on_columns, solve, tiny

SEARCHES = ["enumeration", "fits", "perspective"]


def alone(search):
    """Leave the work to one search, from x = 0, with a report after each of its steps."""
    patch, searches = pytest.MonkeyPatch(), exact.ExactSearch._searches

    def chosen(self, limit, fit, incumbent):
        if search == "fits":
            by_fits = tree.Tree(self._model, limit, fit, incumbent)
            return {by_fits: by_fits.steps()}
        every = searches(self, limit, fit, incumbent)
        if search == "perspective":
            return {key: steps for key, steps in every.items() if search in steps.__name__}
        return every

    patch.setattr(SwapSearch, "_candidates", lambda *_: iter(()))
    patch.setattr(exact.ExactSearch, "_searches", chosen)
    patch.setattr(tuned, "ITERATION_COST", 0.0)
    if search == "enumeration":
        patch.setattr(tuned, "TURN_COST", 2e3)
        patch.setattr(tuned, "OUTSIDER_WEIGHT", np.inf)
    return patch


def solve_alone(search, *arguments, solver=best_subset, **keywords):
    patch = alone(search)
    try:
        return solver(*arguments, method="exact", **keywords)
    finally:
        patch.undo()


def least_squares(A, b, k, include=(), ridge=0.0):
    """The least objective over all subsets, by singular values of columns of length 1."""
    A, b = np.r_[A, np.sqrt(ridge) * np.eye(A.shape[1])], np.r_[b, np.zeros(A.shape[1])]
    A = A / np.where(A.any(axis=0), np.linalg.norm(A, axis=0), 1)
    others = sorted(set(range(A.shape[1])) - set(include))
    subsets = np.array([[*include, *rest] for rest in combinations(others, k - len(include))])
    left, sizes, _ = np.linalg.svd(A.T[subsets].transpose(0, 2, 1), full_matrices=False)
    fits = np.einsum("smk,sk->sm", left, (b @ left) * (sizes > 1e-12))
    return np.square(b - fits).sum(axis=1).min() / 2


def assert_proves(result, least, at_zero, tol=1e-6):
    """The answer is the optimum, and no bound on the way has passed that."""
    scale = np.maximum(result.history.objective, 1e-8 * at_zero)
    bounds = result.history.objective - result.history.gap * scale
    assert bounds.max() <= least + 1e-9 * scale[-1] + 1e-15 * at_zero
    assert result.status is Status.OPTIMAL
    assert result.gap <= tol
    assert result.objective == pytest.approx(least, abs=tol * scale[-1])


@st.composite
def tables(draw):
    """Correlated columns in any units, some of them repeated, constant, dependent or nearly so."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    m, n = draw(st.sampled_from([3, 8, 15, 40])), draw(st.integers(2, 11))
    A = rng.normal(size=(m, n)) + draw(st.sampled_from([0, 3])) * rng.normal(size=(m, 1))
    A = np.round(8 * A) if draw(st.booleans()) else (A > 0) * 1.0
    for kind in draw(st.lists(st.integers(0, 4), max_size=3)):
        i, j, c = rng.integers(n, size=3)
        near = A[:, i] + 2.0**-16 * rng.integers(-2, 3, m)
        A[:, c] = [A[:, i], A[:, i] - A[:, j], 1 - A[:, i], 0 * A[:, i] + j, near][kind]
    b = A @ (rng.normal(size=n) * (rng.random(n) < 0.5))
    b += draw(st.sampled_from([0, 1e-3, 1, 10])) * rng.normal(size=m)
    return A * 2.0 ** (rng.integers(-30, 30, n) * draw(st.booleans())), b


@settings(max_examples=10 * settings.default.max_examples)
@given(tables(), st.sampled_from([0, 0, 1e-3, 10]), st.booleans(), st.data())
def test_least_squares_equals_exhaustive_search(table, ridge, intercept, data):
    (A, b), n = table, table[0].shape[1]
    k = data.draw(st.integers(1, n))
    include = data.draw(st.sets(st.integers(0, n - 1), max_size=min(k - 1, 2)))
    model = {"ridge": ridge, "intercept": intercept, "include": include}
    result = solve_alone("enumeration", A, b, k, **model)
    value = np.sum((A @ result.x + result.intercept - b) ** 2) + ridge * result.x @ result.x
    if intercept:
        A, b = len(b) * A - A.sum(axis=0), len(b) * b - b.sum()  # exact in A
        A, b = A / len(b), b / len(b)
    assert len(set(result.support) | include) <= k
    if (at_zero := b @ b / 2) > 1e-20:
        assert result.objective == pytest.approx(value / 2, rel=1e-6, abs=1e-14 * at_zero)
        assert_proves(result, least_squares(A, b, k, include, ridge), at_zero)


@pytest.mark.parametrize("seed", range(20))
def test_an_exact_fit_is_proven_beside_rows_of_zeros(seed):
    rng = np.random.default_rng(seed)
    column = 1.0 * (rng.random(40) < 0.6)
    A, b = np.c_[column, column], rng.random() * column
    result = best_subset(A, b, 2, intercept=True, method="exact")
    assert result.status is Status.OPTIMAL
    assert A @ result.x + result.intercept == pytest.approx(b)


def rational_least_squares(A, b, k, intercept):
    """The least objective over all subsets, by elimination in exact arithmetic."""
    whole = np.vectorize(Fraction, otypes=[object])(np.c_[A, np.ones(len(b)), b])
    gram, values = whole.T @ whole, []
    for subset in combinations(range(A.shape[1]), k):
        order = [-2] * intercept + [*subset, -1]
        block = gram[np.ix_(order, order)]
        while len(block) > 1:
            block = block[1:, 1:] - np.outer(block[1:, 0], block[0, 1:] / (block[0, 0] or 1))
        values.append(block[0, 0] / 2)
    return float(min(values))


@pytest.mark.parametrize("search", SEARCHES)
@settings(max_examples=settings.default.max_examples // 4)
@given(st.integers(0, 2**32), st.integers(4, 36), st.integers(1, 4), st.booleans())
def test_no_bound_passes_the_optimum_where_columns_nearly_cancel(search, seed, bits, k, intercept):
    rng = np.random.default_rng(seed)
    A, differences = np.round(64 * rng.normal(size=(14, 6))), rng.integers(-64, 64, (14, 2))
    A[:, 4:] = A[:, :2] + 2.0**-bits * differences
    b = np.c_[A[:, :4], differences] @ rng.normal(size=6) + rng.normal(size=14)
    A = rng.permutation(A, axis=1) + rng.choice([0, 512])
    result = may_stop_short(solve_alone, search, A, b, k, intercept=intercept)
    bounds = result.history.objective * (1 - result.history.gap)
    assert bounds.max() <= rational_least_squares(A, b, k, intercept) * (1 + 1e-9)
    assert result.converged or bits > 10


@given(st.integers(0, 2**32), st.booleans(), st.sets(st.integers(0, 8), max_size=2))
def test_repeated_and_constant_columns_leave_the_perspective_bound(seed, nonneg, include):
    rng = np.random.default_rng(seed)
    A = np.round(8 * rng.normal(size=(30, 5)))
    b, sign = A @ rng.normal(size=5) + 4 * rng.normal(size=30), 1 if nonneg else -1
    A = rng.permutation(np.c_[A, A[:, 0], 1 + sign * 2 * A[:, 1], np.tile([0, 3], (30, 1))], axis=1)
    result = solve_alone("perspective", A, b, 3, intercept=True, nonneg=nonneg, include=include)
    A, b = A - A.mean(axis=0), b - b.mean()
    if nonneg:
        subsets = (s for s in combinations(range(9), 3) if include <= set(s))
        least = min(nnls(A[:, s], b)[1] for s in subsets) ** 2 / 2
    else:
        least = least_squares(A, b, 3, include)
    assert_proves(result, least, b @ b / 2)


@pytest.mark.parametrize("search", SEARCHES)
@settings(max_examples=settings.default.max_examples // 5)
@given(tiny, st.sampled_from(["C", "csc", "operator"]), st.data())
def test_every_loss_and_option_equals_exhaustive_search(search, problem, kind, data):
    problem = problem.but(ridge=problem.ridge or 0.5) if search == "perspective" else problem
    k = data.draw(st.integers(0, min(problem.n, 3)))
    include = data.draw(st.sets(st.integers(0, problem.n - 1), max_size=min(k, 1)))
    result = solve_alone(search, problem, k, kind, include=include, solver=solve)
    subsets = [s for s in combinations(range(problem.n), k) if include <= set(s)]
    least = min(on_columns(problem, s).reference_value() for s in subsets)
    slack = 2e-6 * abs(least - problem.least_value) + 1e-9
    assert result.status is Status.OPTIMAL
    assert len(set(result.support) | include) <= k
    assert problem.objective(result.x, result.intercept) <= least + slack
    values = result.history.objective - problem.least_value
    assert np.all(values * (1 - result.history.gap) <= least - problem.least_value + slack)


@settings(max_examples=settings.default.max_examples // 4)
@given(
    cases(without=["weights"]).filter(lambda case: case.shape[1] <= 6),
    st.integers(1, 3),
    st.booleans(),
)
def test_no_subset_is_below_the_bound_on_hard_data(case, k, from_nothing):
    p, solver = case.problem(), partial(solve_alone, "every")
    solver = solver if from_nothing else partial(best_subset, method="exact")
    result = case.solve(solver, p, k, without=["weights"])
    event(result.status.name)
    assert_subset_sound(p, result, k, {"method": "exact"})
    value, rounding = result.objective - p.least_value, 10 * value_error(p, result) + p.rounding
    bound = result.objective - result.gap * max(value, 1e-8 * p.value_at_zero)
    for subset in combinations(range(p.n), min(k, p.n)):
        assert bound <= on_columns(p, subset).reference_value() + 1e-9 * value + rounding


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize(("m", "ridge"), [(60, 0.0), (60, 20.0), (12, 2.0)])
def test_each_search_proves_a_larger_problem(search, m, ridge):
    p = planted(m, 14, correlation=0.7, seed=m)
    result = solve_alone(search, p.A, p.b, 5, ridge=ridge)
    assert_proves(result, least_squares(p.A, p.b, 5, ridge=ridge), p.b @ p.b / 2)


def test_a_full_heap_changes_no_answer(monkeypatch):
    monkeypatch.setattr(tree, "MAX_BYTES", 2000)
    p = planted(12, 16, correlation=0.7)
    result = solve_alone("perspective", p.A, p.b, 4, ridge=1.0)
    assert_proves(result, least_squares(p.A, p.b, 4, ridge=1.0), p.b @ p.b / 2)


@pytest.mark.parametrize("spread", [1e4, 1e7, 1e9])
def test_finds_a_difference_that_a_gram_block_cannot_see(spread):
    rng = np.random.default_rng(0)
    A, duration = rng.normal(size=(50, 9)), rng.integers(0, 10, 50)
    A[:, 2] = np.round(spread * A[:, 2])
    A[:, 6], b = A[:, 2] + duration, duration + A[:, 0] + rng.normal(size=50)
    result = best_subset(A, b, 3, method="exact", tol=1e-3)
    assert (result.status, result.support.tolist()) == (Status.OPTIMAL, [0, 2, 6])


@pytest.mark.parametrize("kind", KINDS)
def test_weights_and_offset_on_every_kind_of_matrix(kind):
    rng = np.random.default_rng(0)
    A, b = np.round(4 * rng.normal(size=(40, 12))), rng.normal(size=40)
    weights, offset = rng.integers(0, 3, 40), rng.normal(size=40)
    model = {"sample_weight": weights, "offset": offset, "intercept": True}
    result = solve_alone("enumeration", KINDS[kind](A), b, 4, **model)
    A, b = A.repeat(weights, axis=0), (b - offset).repeat(weights)
    assert_proves(result, least_squares(A - A.mean(axis=0), b - b.mean(), 4), b @ b / 2)


def test_tall_sparse_data_is_factored_by_chunks():
    rng = np.random.default_rng(0)
    A = sparse.random_array((120_000, 9), density=0.02, rng=rng, format="csc")
    b = A @ rng.normal(size=9) + rng.normal(size=120_000)
    R = np.linalg.qr(np.c_[A.toarray(), b], mode="r")
    result = solve_alone("enumeration", A, b, 4)
    assert_proves(result, least_squares(R[:, :-1], R[:, -1], 4), b @ b / 2)


def test_rows_that_separate_in_other_subsets_do_not_bar_a_proof():
    p = planted(150, 6, loss="logistic")
    level = np.arange(150) == np.argmax(p.b)
    result = best_subset(np.c_[p.A, level], p.b, 2, loss="logistic", method="exact")
    assert result.status is Status.OPTIMAL
    assert 6 not in result.support


def test_separable_classes_have_no_minimiser():
    A = np.random.default_rng(0).normal(size=(30, 5))
    with pytest.warns(ConvergenceWarning, match="No minimiser"):
        result = best_subset(A, A[:, 0] > 0, 2, loss="logistic", method="exact")
    assert result.status is Status.UNBOUNDED


def hard_problem():
    rng = np.random.default_rng(0)
    return rng.normal(size=(100, 60)).cumsum(axis=1), rng.normal(size=100)


def interrupt(progress):
    if progress.n_iter == 1:
        raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"max_iter": 0}, Status.ITERATION_LIMIT),
        ({"max_iter": 2}, Status.ITERATION_LIMIT),
        ({"max_time": 0}, Status.TIME_LIMIT),
        ({"callback": lambda progress: progress.n_iter == 1}, Status.STOPPED),
        ({"callback": interrupt}, Status.STOPPED),
    ],
)
def test_a_stop_leaves_the_best_subset_and_a_true_bound(limit, status):
    A, b = hard_problem()
    with pytest.warns(ConvergenceWarning, match="no subset is better by more than") as caught:
        result = best_subset(A, b, 15, method="exact", **limit)
    assert (len(caught), result.status) == (1, status)
    assert result.objective == pytest.approx(np.sum((A @ result.x - b) ** 2) / 2)
    assert result.objective * (1 - result.gap) <= best_subset(A, b, 15).objective
    assert (result.gap < 1) == (result.n_iter > 0)


def test_an_interrupt_keeps_a_subset_found_since_the_last_report(monkeypatch):
    def offer(incumbent, point):
        incumbent.point = point
        raise KeyboardInterrupt

    monkeypatch.setattr(exact.Incumbent, "offer", offer)
    with pytest.warns(ConvergenceWarning, match="Interrupted"):
        result = solve_alone("enumeration", *hard_problem(), 4)
    assert result.support.size == 4
    assert result.objective == result.history.objective[result.n_iter] < result.history.objective[0]


def test_an_interrupt_of_the_swap_search_keeps_its_subset(monkeypatch):
    def candidates(search, given):
        yield search._fit_largest(np.arange(60.0))
        raise KeyboardInterrupt

    monkeypatch.setattr(api.SwapSearch, "_candidates", candidates)
    with pytest.warns(ConvergenceWarning, match="Interrupted"):
        result = best_subset(*hard_problem(), 2, method="exact")
    assert (result.support.tolist(), result.gap) == ([58, 59], 1.0)
    with pytest.raises(KeyboardInterrupt):
        BestSubsetRegressionCV([2], method="exact").fit(*hard_problem())


def test_results_repeat_and_the_bar_shows_the_gap(capsys):
    first, second = (
        may_stop_short(best_subset, *hard_problem(), 15, method="exact", max_iter=2, progress=True)
        for _ in range(2)
    )
    assert np.array_equal(first.x, second.x)
    assert np.array_equal(first.history.gap, second.history.gap)
    assert f"gap {first.gap:.1e}" in capsys.readouterr().err


def test_path_proves_every_size_and_claims_nothing_past_a_stop():
    p = planted(30, 12, correlation=0.9)
    path = best_subset_path(p.A, p.b, range(1, 13), method="exact")
    for k, result in enumerate(path, 1):
        assert_proves(result, least_squares(p.A, p.b, k), p.b @ p.b / 2)
    with pytest.warns(ConvergenceWarning):
        path = best_subset_path(*hard_problem(), [15, 30], method="exact", callback=interrupt)
    assert path.gaps[0] < path.gaps[1] == 1


def test_auto_finds_the_optimum_of_a_small_table(monkeypatch):
    monkeypatch.setattr(SwapSearch, "_proposals", lambda *_: iter(()))
    for seed in range(5):
        p = planted(30, 14, correlation=0.9, seed=seed)
        result = best_subset(p.A, p.b, 5)
        assert (result.status, result.gap) == (Status.STATIONARY, None)
        assert result.objective == pytest.approx(least_squares(p.A, p.b, 5))


def test_wide_data_needs_a_ridge_or_few_subsets():
    p = planted(20, 150, correlation=0.5)
    for solver, k in (best_subset, 8), (best_subset_path, [1, 8]):
        with pytest.raises(ValueError, match=r"150 columns for 20 rows.*Pass ridge > 0"):
            solver(p.A, p.b, k, method="exact")
    result = best_subset(p.A, p.b, 2, method="exact")
    assert_proves(result, least_squares(p.A, p.b, 2), p.b @ p.b / 2)
    assert best_subset(p.A, p.b, 8, ridge=100.0, method="exact").status is Status.OPTIMAL


def test_bad_input_names_the_argument():
    class NoDual:
        value = derivative = curvature = staticmethod(lambda z, b: np.exp(z))

    A, b = hard_problem()
    with pytest.raises(ValueError, match="loss has no dual"):
        best_subset(A, b, 2, loss=NoDual(), method="exact")
    with pytest.raises(ValueError, match="options is given but method is 'exact'"):
        best_subset(A, b, 2, method="exact", options=sparseopt.SubsetOptions())
    with pytest.raises(ValueError, match="method is 'pg'"):
        BestSubsetRegression(method="pg").fit(A, b)


def test_estimators_report_the_gap():
    p = planted(60, 8, correlation=0.7)
    model = BestSubsetRegression(3, method="exact", fit_intercept=False).fit(p.A, p.b)
    assert_proves(model.result_, least_squares(p.A, p.b, 3), p.b @ p.b / 2, 1e-8)
    assert model.gap_ == model.result_.gap
    assert BestSubsetClassifier(2, method="exact").fit(p.A, p.b > 0).gap_ <= 1e-8
    assert BestSubsetRegressionCV(3, method="exact").fit(p.A, p.b).gap_ <= 1e-8
    assert BestSubsetRegression(3).fit(p.A, p.b).gap_ is None
    with pytest.warns(ConvergenceWarning, match="max_time"):
        assert BestSubsetRegression(3, method="exact", max_time=0).fit(p.A, p.b).gap_ == 1


@pytest.mark.parametrize("k", [2, 4])
def test_a_proof_goes_past_the_rounding_of_the_factor(k):
    column = np.array([13.0, 13, -23])
    A = np.c_[(column + 2.0**-16 * np.array([1, -2, -2])) * 2**29, column * 2**25]
    A, b = np.c_[A, column * 2**-29, column / 2], np.array([-5.99567315, -3.52625685, 8.16042397])
    result = solve_alone("enumeration", A, b, k, ridge=10, intercept=True)
    A, b = (3 * A - A.sum(axis=0)) / 3, b - b.mean()
    assert_proves(result, least_squares(A, b, k, ridge=10), b @ b / 2)
