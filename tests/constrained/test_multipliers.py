"""Constraints, transforms and quantiles: optimal by weak duality, and by other solvers."""

import pickle
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import aslinearoperator

import sparseopt as so
from benchmarks.problems import multipliers as problems
from sparseopt._kernels.newton import driver
from tests.support.kinked import assert_feasible, box, drawn, dual_value, reference
from tests.support.peers import peer

KINDS = pytest.mark.parametrize("kind", ["constraints", "transform", "quantile"])
SEEDS = st.integers(0, 2**32 - 1)
SOME = settings(max_examples=settings.default.max_examples // 5)
RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(30, 6)), RNG.normal(size=30)
TOTAL = LinearConstraint(np.ones(6), 1.0, 1.0)


def assert_close(value, least):
    assert abs(value - least) <= 2e-6 * abs(least) + 1e-7


@KINDS
@given(SEEDS)
@example(1466)  # its constraints have no interior
def test_the_multipliers_prove_the_answer(kind, seed):
    A, b, arguments = drawn(seed, kind)
    result = so.lasso(A, b, **arguments)
    assert result.status is so.Status.OPTIMAL
    assert_feasible(result.x, arguments)
    assert_close(result.objective, dual_value(A, b, arguments, result))


@KINDS
@SOME
@given(SEEDS)
def test_optima_agree_with_clarabel_and_highs(kind, seed):
    A, b, arguments = drawn(seed, kind)
    is_linear = kind == "quantile" and not arguments["ridge"] and "groups" not in arguments
    least = reference(A, b, arguments, solver="HIGHS" if is_linear else "CLARABEL")
    result = so.lasso(A, b, **arguments)
    assert_close(result.objective, least)
    assert_close(reference(A, b, arguments, at=result), least)


@pytest.mark.parametrize("kind", ["constraints", "quantile"])
@SOME
@given(SEEDS, st.sampled_from([0.5, 3.0, 30.0]))
def test_a_ball_with_constraints_or_a_quantile(kind, seed, tau):
    A, b, arguments = drawn(seed, kind)
    arguments = {k: v for k, v in arguments.items() if k not in ("lam", "lower", "upper", "linear")}
    least = reference(A, b, arguments | {"tau": tau})
    if least == np.inf:
        with pytest.warns(so.ConvergenceWarning, match="Infeasible"):
            so.lasso_ball(A, b, tau, **arguments)
        return
    result = so.lasso_ball(A, b, tau, **arguments)
    assert_feasible(result.x, arguments)
    assert_close(result.objective, least)


@given(SEEDS)
def test_contradictions_are_proven_promptly(seed):
    A, b, arguments = drawn(seed, "constraints")
    rng, n = np.random.default_rng(seed), A.shape[1]
    C, shares = rng.integers(-2, 3, (3, n)) + np.eye(3, n), rng.integers(1, 4, 3)
    C, ub = np.vstack([C, -shares @ C]), np.array([1.0, 0.0, 0.0, -shares[0] - 0.01])
    with pytest.warns(so.ConvergenceWarning, match="Infeasible"):
        result = so.lasso(A, b, **arguments | {"constraints": LinearConstraint(C, ub=ub)})
    assert result.status is so.Status.INFEASIBLE
    assert result.n_iter <= 10
    mu, (lower, upper) = result.multipliers, box(n, arguments)
    slopes = (mu @ C).round(8)
    assert (mu >= 0.0).all()
    assert slopes[slopes > 0] @ lower[slopes > 0] + slopes[slopes < 0] @ upper[slopes < 0] > mu @ ub


@KINDS
@SOME
@given(SEEDS)
def test_no_result_depends_on_units(kind, seed):
    A, b, arguments = drawn(seed, kind)
    plain, scaled = so.lasso(A, b, **arguments), dict(arguments)
    if own := arguments.get("constraints"):
        rows = 10.0 ** np.random.default_rng(seed).integers(-9, 10, len(own.A))
        scaled["constraints"] = LinearConstraint(
            1e6 * rows[:, None] * own.A, rows * own.lb, rows * own.ub
        )
    for name, power in {"lam": 1, "linear": 1, "ridge": 2, "lower": -1, "upper": -1}.items():
        scaled |= {name: arguments[name] * 1e6**power} if name in arguments else {}
    assert_close(so.lasso(1e6 * A, b, **scaled).objective, plain.objective)


@KINDS
@settings(SOME, max_examples=SOME.max_examples // 3)
@given(SEEDS)
def test_lam_max_is_where_the_solution_stops_changing(kind, seed):
    A, b, arguments = drawn(seed, kind)
    arguments = {k: v for k, v in arguments.items() if k not in ("lam", "linear")}
    if {"constraints", "lower"} & arguments.keys():  # they may exclude 0
        arguments.pop("groups", None)
    top = so.lam_max(A, b, **arguments)
    far, above, below = (
        so.lasso(A, b, lam, tol=1e-9, **arguments).tau
        for lam in (10 * top + 1, 1.01 * top + 1e-4, 0.98 * top)
    )
    assert above <= far + 1e-6
    assert top == 0.0 or below > far + 1e-9


@pytest.mark.parametrize("weighted", [False, True])
def test_total_variation_of_a_signal_needs_no_iteration(weighted):
    arguments = problems.signal(2000, 1) | {"loss": "squared", "intercept": False, "ridge": 0.0}
    if weighted:
        arguments |= {"weights": RNG.integers(0, 3, 1999), "sample_weight": RNG.uniform(1, 2, 2000)}
    result, D = so.lasso(**arguments), arguments["transform"]
    assert (result.n_iter, result.gap <= 1e-12, result.n_products < 30) == (0, True, True)
    assert_allclose(
        arguments.get("sample_weight", 1.0) * (arguments["b"] - result.x),
        D.T @ result.multipliers,
        atol=1e-9,
    )
    assert (np.abs(result.multipliers) <= 5.0 * arguments.get("weights", 1.0)).all()


@pytest.mark.parametrize("case", ["trend", "image", "isotropic", "gaps", "blur", "sum"])
def test_transforms_on_sparse_factors(case):
    arguments = (
        problems.signal(400, 2)
        if case in ("trend", "gaps", "sum")
        else problems.image(16, case == "isotropic")
    )
    if case == "gaps":
        arguments["sample_weight"] = np.arange(400) % 50 < 30
    if case == "sum":
        arguments["constraints"] = LinearConstraint(np.ones(400), 3.0, 3.0)
    if case == "blur":
        blur = sp.diags_array([0.25, 0.5, 0.25], offsets=[-1, 0, 1], shape=(16, 16))
        arguments |= {"A": sp.kron(blur, blur, "csr"), "nonneg": True}
    A, b, cp = arguments.pop("A"), arguments.pop("b"), peer("cvxpy")
    x, D = cp.Variable(b.size), arguments["transform"]
    size = cp.norm1(D @ x)
    if case == "isotropic":
        picks = [
            sp.csr_array((np.ones(240), (at, np.arange(240))), (256, 240))
            for at in np.split(arguments["groups"], 2)
        ]
        size = cp.sum(cp.norm(cp.vstack([picks[0] @ D[:240] @ x, picks[1] @ D[240:] @ x]), axis=0))
    misfit = cp.sum_squares(cp.multiply(arguments.get("sample_weight", 1.0) * 1.0, A @ x - b)) / 2
    rules = {"blur": [x >= 0], "sum": [cp.sum(x) == 3]}.get(case, [])
    least = cp.Problem(cp.Minimize(misfit + arguments["lam"] * size), rules).solve("CLARABEL")
    assert_close(so.lasso(A, b, **arguments).objective, least)


@pytest.mark.parametrize(("tol", "needs_newton"), [(1e-6, False), (1e-10, True)])
def test_isotropic_denoising_takes_newton_steps_only_for_a_tight_tol(tol, needs_newton):
    given = problems.image(40, True)
    with mock.patch.object(driver, "follow", wraps=driver.follow) as follow:
        result = so.lasso(**given, tol=tol)
    assert result.converged
    assert follow.called == needs_newton
    D, b, y = given["transform"], given["b"], result.multipliers
    lengths = [np.sqrt(np.bincount(given["groups"], v * v)) for v in (y, D @ result.x)]
    assert lengths[0].max() <= given["lam"] * (1 + 1e-12)
    primal = np.sum((result.x - b) ** 2) / 2 + given["lam"] * lengths[1].sum()
    assert primal - (b @ (D.T @ y) - np.sum((D.T @ y) ** 2) / 2) <= tol * primal


def test_operators_give_what_matrices_do():
    D = so.differences(6)
    for more in ({"transform": D}, {"constraints": TOTAL}, {"loss": so.Quantile(0.3)}):
        stored = so.lasso(A, B, 0.5, intercept=True, **more)
        more |= {"transform": aslinearoperator(D)} if "transform" in more else {}
        assert_close(
            so.lasso(aslinearoperator(A), B, 0.5, intercept=True, **more).objective,
            stored.objective,
        )


@pytest.mark.parametrize("intercept", [False, True])
def test_dask_gives_what_memory_does(intercept):
    blocks = peer("dask.array").from_array(A, (15, 6))
    for more in ({"constraints": TOTAL}, {"loss": so.Quantile(0.3)}):
        expected = so.lasso(A, B, 0.5, intercept=intercept, **more).x
        assert_allclose(
            so.lasso(blocks, B, 0.5, intercept=intercept, **more).x, expected, atol=1e-6
        )


@pytest.mark.parametrize("ties", [False, True])
def test_a_tall_quantile_takes_few_passes(ties):
    arguments = problems.quantile(20_000, 4) | {"ridge": 0.0}
    A, b = (arguments.pop(name).round(0 if ties else 15) for name in "Ab")
    result = so.lasso(A, b, **arguments)
    assert_close(result.objective, dual_value(A, b, arguments, result))
    assert result.n_iter <= 3


def test_a_quantile_ignores_how_far_an_outlier_lies():
    near, far = (so.lasso(A, np.r_[size, B[1:]], 0.1, loss="quantile").x for size in (1e2, 1e9))
    assert_allclose(far, near, atol=1e-9)


def test_removed_columns_sparse_groups_and_a_prepared_matrix():
    cp, x, labels = peer("cvxpy"), peer("cvxpy").Variable(6), np.arange(6) // 2
    given = {"groups": labels, "weights": [1.0, 2.0, np.inf], "l1_share": 0.5}
    size = 0.5 * (cp.norm(x[:2]) + 2.0 * cp.norm(x[2:4]) + cp.norm1(x))
    total, rules = 0.5 * cp.sum_squares(A @ x - B) + 3.0 * size, [cp.sum(x) == 1, x[4:] == 0]
    result = so.lasso(so.prepare(A), B, 3.0, constraints=TOTAL, **given)
    assert_close(result.objective, cp.Problem(cp.Minimize(total), rules).solve("CLARABEL"))
    assert not result.x[4:].any()


@pytest.mark.parametrize(
    ("solver", "more"),
    [
        (so.lasso, {"constraints": TOTAL}),
        (so.lasso, {"transform": so.differences(6)}),
        (so.best_subset, {"lower": -0.01, "upper": 0.01}),
    ],
)
def test_many_signals_keep_their_constraints(solver, more):
    batch = so.solve_many(solver, A, np.c_[B, -B], 2, **more)
    assert_allclose(batch[1].x, solver(A, -B, 2, **more).x, atol=1e-9)


def test_a_linear_term():
    c = np.arange(6.0)
    x = so.bounded(A, B, linear=c).x
    assert_allclose(A.T @ (A @ x - B) + c, 0.0, atol=1e-9)
    with pytest.warns(so.ConvergenceWarning, match="No minimiser"):
        assert so.lasso(A[:2], B[:2], 0.1, linear=c).status is so.Status.UNBOUNDED


def test_zeros_and_caps_are_exact():
    rows = [TOTAL, LinearConstraint(sp.eye_array(6), 0.0, 0.3)]
    x = so.bounded(A, A @ [2, -1, 0, 1, -2, 0.1], constraints=rows).x
    assert (x.min(), x.max()) == (0.0, 0.3)
    assert abs(x.sum() - 1.0) <= 1e-15


@pytest.mark.parametrize("spread", [1e4, 1e8, 1e11])
def test_a_constraint_holds_across_columns_of_any_size(spread):
    raw, b = A * np.r_[spread, np.ones(5)], 1e9 + 1e3 * (B + A[:, 0])
    zero_sum, top = LinearConstraint(np.ones(6), 0.0, 0.0), so.lam_max(raw, b, intercept=True)
    x = so.lasso(raw, b, 0.1 * top, intercept=True, constraints=zero_sum).x
    assert x[0] > 0.0
    assert abs(x.sum()) <= 1e-13 * x[0]


def test_the_simplex_and_standardize():
    loss = so.Quantile(0.4)
    assert_close(
        so.simplex(A, B, loss=loss).objective,
        reference(A, B, {"loss": loss, "constraints": TOTAL, "nonneg": True}),
    )
    scales = (wide := A * 10.0 ** np.arange(6)).std(axis=0)
    expected = so.lasso(
        wide / scales, B, 0.1, ridge=1.0, constraints=LinearConstraint(1 / scales, 1, 1)
    ).x
    assert_allclose(
        so.lasso(wide, B, 0.1, ridge=1.0, constraints=TOTAL, standardize=True).x * scales,
        expected,
        atol=1e-9,
    )


@pytest.mark.parametrize("loss", ["squared", so.Quantile()])
def test_a_subset_tracks_an_index(loss):
    returns = problems.returns(80, 20)[0]
    truth = np.bincount([2, 7, 11, 15], [0.35, 0.3, 0.2, 0.15], 20)
    index = returns @ truth + 1e-4 * RNG.normal(size=80)
    arguments = {"lower": 0.0, "upper": 0.3, "constraints": LinearConstraint(np.ones(20), 1, 1)}
    result = so.best_subset(returns, index, 4, loss=loss, **arguments)
    assert (result.status, result.gap) == (so.Status.STATIONARY, None)
    assert_array_equal(result.support, [2, 7, 11, 15])
    assert_feasible(result.x, arguments)
    with pytest.warns(so.ConvergenceWarning, match="No 3 columns were found"):
        assert so.best_subset(returns, index, 3, **arguments).status is so.Status.STALLED
    with pytest.warns(so.ConvergenceWarning, match="Infeasible"):
        so.best_subset(returns, index, 4, **arguments | {"upper": 0.01})


def test_limits_are_reported_and_results_pickle():
    with pytest.warns(so.ConvergenceWarning, match="does not meet the constraints yet"):
        assert so.lasso(A, B, 1.0, constraints=TOTAL, max_iter=0).gap == np.inf
    with pytest.warns(so.ConvergenceWarning, match="callback"):
        so.lasso(A, B, 1.0, constraints=TOTAL, intercept=True, callback=lambda p: p.x.size == 6)
    result = so.lasso(A, B, 1.0, constraints=TOTAL)
    assert_array_equal(pickle.loads(pickle.dumps(result)).multipliers, result.multipliers)


def test_differences_are_numpys():
    x = RNG.normal(size=(4, 2, 5))
    assert_allclose(
        so.differences(x.shape, 2) @ x.ravel(), np.append(np.diff(x, 2, 0), np.diff(x, 2, 2))
    )


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"constraints": LinearConstraint(np.ones(5), 0, 1)}, r"shape \(1, 5\) but A has 6"),
        ({"constraints": LinearConstraint(np.ones(6), 2, 1)}, "lb = 2.0 and ub = 1.0 in row 0"),
        ({"constraints": LinearConstraint(np.ones(6), np.nan, 1)}, "lb = nan"),
        ({"constraints": LinearConstraint(np.full(6, np.nan), 0, 1)}, "contains NaN"),
        ({"constraints": LinearConstraint(np.ones((100_001, 6)), 0, 1)}, "limit is 100,000"),
        ({"constraints": {"type": "eq"}}, "holds a dict"),
        ({"constraints": TOTAL, "penalty": "mcp"}, "constraints is given.*MCP"),
        ({"constraints": TOTAL, "method": "tmap"}, "constraints is given.*tmap"),
        ({"constraints": TOTAL, "b": np.c_[B, B]}, "constraints is given.*several columns"),
        ({"constraints": TOTAL, "b": np.arange(30) % 3, "loss": "multinomial"}, "multinomial"),
        ({"transform": np.eye(5)}, r"transform has shape \(5, 5\)"),
        ({"transform": np.eye(5, 6), "weights": np.ones(6)}, "transform has 5 rows"),
        ({"transform": np.eye(6), "standardize": True}, "transform is given.*standardize"),
        ({"loss": so.Quantile(), "penalty": "scad"}, "Quantile.*SCAD"),
    ],
)
def test_bad_input_is_named(arguments, text):
    with pytest.raises((ValueError, TypeError), match=text):
        so.lasso(**{"A": A, "b": B, "lam": 1.0} | arguments)


@pytest.mark.parametrize("seed", range(10))
def test_a_subset_is_found_where_each_sector_needs_two_of_its_assets(seed):
    rng, sectors = np.random.default_rng(seed), 1.0 * (np.arange(40) % 4 == np.arange(4)[:, None])
    returns = 0.01 * (rng.normal(size=(500, 1)) + rng.normal(size=(500, 40)))
    index = returns @ rng.dirichlet(np.full(40, 0.4))
    rules = [LinearConstraint(np.ones(40), 1, 1), LinearConstraint(sectors, 0.2, 0.27)]
    result = so.best_subset(returns, index, 8, lower=0, upper=0.15, constraints=rules)
    assert result.converged and result.x.sum() == pytest.approx(1)
    assert list(sectors @ (result.x > 0)) == [2, 2, 2, 2]


def test_bad_quantiles_and_subset_bounds_are_named():
    for q in (0.0, 1.0, np.nan):
        with pytest.raises(ValueError, match="strictly between 0 and 1"):
            so.Quantile(q)
    with pytest.raises(ValueError, match="exclude 0 at index 0"):
        so.best_subset(A, B, 2, lower=0.1)
