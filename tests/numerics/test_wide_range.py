"""Entries spread over 40 decades: no false claim, and no stall where the problem is well posed."""

from functools import partial

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from scipy.special import expit

import sparseopt
from sparseopt import Status

from ..lasso.test_concave import judged
from ..support.checks import KINDS, LOSSES, MAIN_KINDS, may_stop_short
from ..support.coupled import Coupled
from ..support.exact_referee import relative_gap
from ..support.extended import Extended
from ..support.hard_cases import note_status, settles
from ..support.oracles import Penalised

GROUPS = [0, 0, 1]
FORMS = {
    "lasso": (sparseopt.lasso, "lasso", 1.0),
    "free": (sparseopt.bounded, "box", (-np.inf, np.inf)),
    "nonneg": (sparseopt.bounded, "box", (0.0, np.inf)),
    "box": (sparseopt.bounded, "box", (-5.0, 5.0)),
    "ball": (sparseopt.lasso_ball, "ball", 2.0),
    "simplex": (sparseopt.simplex, "simplex", 2.0),
    "groups": (partial(sparseopt.lasso, groups=GROUPS), "lasso", 1.0, GROUPS),
    "group ball": (partial(sparseopt.lasso_ball, groups=GROUPS), "ball", 2.0, GROUPS),
}


def regression(seed, loss, m=40, n=3):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(m, n))
    z = 1.5 * A[:, 0] + 0.5 * A[:, 1]
    labels = np.where(rng.random(m) < expit(z), 1.0, -1.0)
    b = {
        "logistic": labels,
        "squared_hinge": labels,
        "poisson": rng.poisson(np.exp(0.5 * z)).astype(float),
    }.get(loss, z + rng.normal(size=m))
    return A, b


def spread(A, seed, ways):
    rng, A = np.random.default_rng(seed), A.copy()
    for way in ways:
        i, j, factor = rng.integers(len(A)), rng.integers(A.shape[1]), 10.0 ** rng.uniform(-20, 20)
        if way == "rows":
            A *= 10.0 ** rng.uniform(-20, 20, (len(A), 1))
        elif way == "columns":
            A *= 10.0 ** rng.uniform(-20, 20, A.shape[1])
        elif way == "row":
            A[i] *= factor
        else:
            A[i, j] = rng.choice([-1, 1]) * 10.0 ** rng.uniform(8, 40)
    return A.clip(-1e50, 1e50)


def solve(form, A, b, kind="C", **keys):
    solver, _, size, *_ = FORMS[form]
    return may_stop_short(solver, KINDS[kind](A), b, *np.atleast_1d(size), **keys)


def assert_proven(form, A, b, loss, intercept, result):
    assert result.status is Status.OPTIMAL, result.message
    assert relative_gap(A, b, loss, intercept, result, *FORMS[form][1:]) <= 1.001e-6


spreads = st.lists(st.sampled_from(["cell", "row", "rows", "columns"]), min_size=1, max_size=2)


@settles(0.85)
@given(
    st.integers(0, 9999),
    st.sampled_from([*LOSSES, "squared_hinge"]),
    st.sampled_from(list(FORMS)),
    spreads,
    st.booleans(),
    st.sampled_from(MAIN_KINDS),
)
@example(2382, "squared", "simplex", ["row", "cell"], False, "C")
@example(475, "huber", "simplex", ["rows", "row"], True, "operator")
def test_a_claim_holds_in_exact_arithmetic(seed, loss, form, ways, intercept, kind):
    A, b = regression(seed, loss)
    A = spread(A, seed, ways)
    assume(loss != "poisson" or form != "simplex" or A.max() < 100)  # or no start is finite
    result = solve(form, A, b, kind, loss=loss, intercept=intercept, max_iter=150)
    note_status(result)
    if result.converged:
        assert_proven(form, A, b, loss, intercept, result)


@pytest.mark.parametrize("model", ["gamma", "tweedie", "cox", "multinomial", "mcp"])
@settles(0.7, multinomial=0.5)
@settings(max_examples=settings.default.max_examples // 3)
@given(seed=st.integers(0, 9999), ways=spreads, kind=st.sampled_from(MAIN_KINDS))
@example(seed=62, ways=["cell"], kind="C")
def test_no_other_point_refutes_a_claim(model, seed, ways, kind):
    A, b = regression(seed, "squared")
    p = Penalised(A=spread(A, seed, ways), b=b, lam=1.0, intercept=seed % 2 == 0)
    if model in ("cox", "multinomial"):
        p = Coupled.ranking(p, model)
    elif model == "mcp":
        p = Extended.of(p)
    else:
        p = Extended.of(p, loss=model, b=np.exp(b / 2) * ((b > -1) | (model == "gamma")))
    keys = p.arguments | {"penalty": "mcp" if model == "mcp" else "l1", "max_iter": 150}
    result = solve("lasso", p.A, p.b, kind, **keys)
    note_status(result)
    if isinstance(p, Coupled):
        p.assert_sound(result, 1e-6)
    elif result.converged:
        p = judged(p, sparseopt.MCP(), result.x, result.intercept)[1] if model == "mcp" else p
        assert p.kkt_residual(result.x, result.intercept) <= 1e-3


@pytest.mark.parametrize("size", [1e12, 1e20, 1e38])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("where", [np.s_[0, 0], np.s_[0, :2]], ids=["cell", "row"])
def test_a_perfectly_classified_row_leaves_the_fit_of_the_others(where, form, size):
    A, b = regression(0, "logistic")
    A[where], b[0] = size, 1.0
    result = solve(form, A, b, loss="logistic", intercept=True)
    assert_proven(form, A, b, "logistic", True, result)
    others = solve(form, A[1:], b[1:], loss="logistic", intercept=True)
    assert result.objective == pytest.approx(others.objective, rel=2e-6)


@pytest.mark.parametrize("form", ["lasso", "free", "box"])
def test_a_huge_cell_against_the_trend_holds_its_coefficient_at_zero(form):
    A, b = regression(0, "logistic")
    A[0, 0], b[0] = 1e20, -1.0
    result = solve(form, A, b, loss="logistic", intercept=True)
    assert_proven(form, A, b, "logistic", True, result)
    others = solve(form, A[1:, 1:], b[1:], loss="logistic", intercept=True)
    assert result.objective == pytest.approx(others.objective, rel=2e-6)


@pytest.mark.parametrize("size", [1e12, 1e20, -1e12, -1e20])
@pytest.mark.parametrize("form", FORMS)
def test_a_row_on_the_hinge_leaves_the_fit_of_the_others(form, size):
    A, b = regression(0, "squared_hinge")
    A[0, 0], b[0] = size, 1.0
    result = solve(form, A, b, loss="squared_hinge", intercept=True)
    if result.converged or form != "groups" or size > 0:  # that one may stall, and say so
        assert_proven(form, A, b, "squared_hinge", True, result)


@pytest.mark.parametrize("size", [1e18, 1e20, 1e24, 1e35])
def test_a_first_event_with_a_huge_cell_leaves_the_fit_of_the_others(size):
    for seed in range(8):
        A, z = regression(seed, "squared")
        b, rest = np.c_[1 + (-z).argsort().argsort(), np.ones(40)], z < z.max()
        others = sparseopt.lasso(A[rest], b[rest], 1.0, loss="cox")
        A[~rest, 1] = np.copysign(size, others.x[1])  # so the row has no loss at that fit
        result = solve("lasso", A, b, loss="cox", max_iter=150)
        assert not result.converged or result.objective <= others.objective * (1 + 2e-6)


@pytest.mark.parametrize("form", ["groups", "group ball"])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_group_of_columns_of_very_different_sizes(loss, form):
    for seed in range(6):
        A, b = regression(seed, loss)
        A *= np.random.default_rng(seed).permutation([1e-4, 1.0, 1e11])
        result = solve(form, A, b, loss=loss, intercept=True)
        assert_proven(form, A, b, loss, True, result)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_group_ball_on_a_huge_column_and_a_year_beside_its_dummies(loss):
    groups = np.arange(7) // 2
    for seed in range(6):
        A, b = regression(seed, loss)
        wave = np.arange(40) % 3
        A = np.c_[1e10 * np.exp(2 * A[:, 0]), 1e-3 * A[:, 1], A[:, 2], 1994 + wave, np.eye(3)[wave]]
        result = sparseopt.lasso_ball(A, b, 1.5, loss=loss, intercept=True, groups=groups)
        assert relative_gap(A, b, loss, True, result, "ball", 1.5, groups) <= 1e-6


@pytest.mark.parametrize("size", [1e12, 1e20])
@pytest.mark.parametrize("loss", ["logistic", "squared_hinge"])
def test_a_concave_penalty_is_not_stationary_where_a_huge_cell_hides_the_slope(loss, size):
    for seed in range(3):
        A, b = regression(seed, loss)
        A[0, 0], b[0] = size, 1.0
        keys = {"loss": loss, "intercept": True}
        result = sparseopt.lasso(A, b, 3.0, penalty="mcp", **keys)
        # On so long a column the penalty is flat, so no other coefficient there may do better.
        rest = A[1:, 1:] @ result.x[1:]
        alone = sparseopt.bounded(A[1:, :1], b[1:], 0, offset=rest, **keys)
        assert result.x[0] == pytest.approx(alone.x[0], rel=1e-2)


class OwnLogistic:
    def value(self, z, b):
        return np.logaddexp(0, -b * z)

    def derivative(self, z, b):
        return -b * expit(-b * z)

    def curvature(self, z, b):
        return expit(z) * expit(-z)


@pytest.mark.parametrize("form", FORMS)
def test_a_loss_without_a_dual_is_not_called_stationary_beside_a_huge_cell(form):
    A, b = regression(0, "logistic")
    A[0, 0], b[0] = 1e20, 1.0
    result, others = (
        solve(form, A, b, loss=OwnLogistic()),
        solve(form, A[1:], b[1:], loss="logistic"),
    )
    assert result.status is Status.STATIONARY
    assert result.objective == pytest.approx(others.objective, rel=1e-5)


def test_a_loss_without_a_dual_is_minimised_on_the_simplex_beside_a_huge_column():
    A, b = regression(1, "logistic", n=4)
    A[:, 3] *= 1e9
    result, known = (solve("simplex", A, b, loss=loss) for loss in (OwnLogistic(), "logistic"))
    assert_proven("simplex", A, b, "logistic", False, known)
    assert result.status is Status.STATIONARY
    assert result.objective == pytest.approx(known.objective, rel=1e-6)


@pytest.mark.parametrize("form", ["free", "nonneg"])
def test_a_huge_response_that_its_own_column_fits_leaves_the_fit_of_the_others(form):
    A, b = regression(0, "squared")
    others = solve(form, A[1:], b[1:], intercept=True)
    A, b[0] = np.column_stack([A, np.arange(40) == 0]), 1e10
    result = solve(form, A, b, intercept=True)
    assert result.x[:3] == pytest.approx(others.x, abs=1e-4)


@pytest.mark.parametrize("kind", MAIN_KINDS)
@pytest.mark.parametrize("form", ["free", "nonneg"])
@pytest.mark.parametrize("origin", [1994, 1.7e9])
def test_a_date_beside_its_own_dummies(origin, form, kind):
    for seed in range(5, 10):
        rng = np.random.default_rng(seed)
        wave, factor = np.sort(rng.integers(3, size=600)), np.eye(5)[rng.integers(5, size=600)]
        A = np.column_stack([origin + 2e-3 * origin * wave, np.eye(3)[wave], factor])
        b = rng.integers(8, 20, 600).astype(float)
        Z = (A - A.mean(0)) / A.std(0)
        r = b - b.mean()  # with every level of each factor, x >= 0 costs nothing
        least = np.sum((r - Z @ np.linalg.lstsq(Z, r, rcond=1e-10)[0]) ** 2) / 2
        result = solve(form, A, b, kind, intercept=True)
        assert result.status is Status.OPTIMAL
        assert result.objective == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("shape", [(3, 3), (50, 4)])
@pytest.mark.parametrize("distance", [1e-8, 1e-10, 1e-12])
def test_near_twins_are_told_apart_or_named(distance, shape):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        A, b = rng.random(shape), rng.random(shape[0])
        A[:, 2] = A[:, 1] + distance * rng.normal(size=shape[0])
        least = np.sum((A @ np.linalg.lstsq(A, b, rcond=1e-15)[0] - b) ** 2) / 2
        result = solve("free", A, b)
        assert result.n_iter < 100
        assert result.converged or "Columns 1, 2 of A" in result.message
        if distance >= 1e-10:
            assert result.objective <= least + 1e-5 * (b @ b)


@pytest.mark.parametrize("scale", [1e4, 1e9])
@pytest.mark.parametrize("share", [1e-9, 1e-3, 0.5])
def test_huber_with_residuals_far_above_delta(share, scale):
    A, b = regression(0, "huber", m=100, n=5)
    b, keys = scale * b, {"loss": "huber", "intercept": True}
    lam = share * sparseopt.lam_max(A, b, **keys)
    penalised = sparseopt.lasso(A, b, lam, **keys)
    assert relative_gap(A, b, "huber", True, penalised, "lasso", lam) <= 1e-6
    for tau in 0.5 * penalised.tau, 10 * penalised.tau:
        ball = sparseopt.lasso_ball(A, b, tau, **keys)
        assert relative_gap(A, b, "huber", True, ball, "ball", tau) <= 1e-6


@pytest.mark.parametrize("loss", LOSSES)
def test_a_small_lam_on_columns_of_very_different_sizes(loss):
    A, b = regression(0, loss, m=100, n=6)
    A = (A + 30) * np.logspace(-4, 8, 6)
    for share in 1e-6, 1e-9, 1e-13:
        lam = share * sparseopt.lam_max(A, b, loss=loss, intercept=True)
        result = sparseopt.lasso(A, b, lam, loss=loss, intercept=True)
        assert relative_gap(A, b, loss, True, result, "lasso", lam) <= 1e-6


@pytest.mark.parametrize("ridge", [0, 1e-10])
def test_a_tight_path_on_columns_with_large_means_survives_recomputing(ridge):
    for seed in range(4):
        A, b = regression(seed, "squared", m=60, n=8)
        A += 1e6 * np.random.default_rng(seed).random(8)
        C, c = (v - v.mean(0) for v in (A.astype(np.longdouble), b.astype(np.longdouble)))
        for r in sparseopt.lasso_path(A, b, n_lams=30, intercept=True, ridge=ridge, tol=1e-8):
            theta = r.dual - r.dual.mean(dtype=np.longdouble)
            over = np.maximum(abs(C.T @ theta) - r.lam, 0)
            theta /= 1 if ridge else 1 + over.max() / r.lam
            primal = np.sum((C @ r.x - c) ** 2) / 2 + r.lam * r.tau + ridge * r.x @ r.x / 2
            dual = theta @ c - theta @ theta / 2 - (over @ over / (2 * ridge) if ridge else 0)
            assert primal - dual <= 1e-8 * primal


@pytest.mark.parametrize("top", [200, 500])
def test_a_vast_poisson_start(top):
    rng = np.random.default_rng(0)
    A, b = rng.uniform(0.5, 1, (30, 4)), rng.poisson(3, 30)
    shifted = sparseopt.lasso(A, b, 0.0, loss="poisson", offset=top * A[:, 0])
    plain = sparseopt.lasso(A, b, 0.0, loss="poisson")
    assert shifted.objective == pytest.approx(plain.objective, abs=1e-4)
    assert sparseopt.simplex(A, b, top, loss="poisson").status is Status.OPTIMAL


@pytest.mark.parametrize("margin", [350, 600, 708.3, 712, 3000])
@pytest.mark.parametrize("weight", [1e-3, 100, 1e5])
def test_the_intercept_is_found_where_bounds_force_vast_margins(margin, weight):
    A, b, s = np.array([[1.0], [-1.0]]), [1, -1], [weight, 1]
    result = sparseopt.bounded(
        A, b, margin, margin, loss="logistic", intercept=True, sample_weight=s
    )
    assert result.converged
    if margin < 700:
        assert result.intercept == pytest.approx(np.log(weight) / 2)
    assert result.objective <= 3 * np.sqrt(weight) * np.exp(-min(margin, 690))
