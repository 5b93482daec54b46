"""Badly scaled and degenerate problems in any units, and a judge that allows only for rounding."""

from dataclasses import dataclass, replace
from functools import wraps

import numpy as np
from hypothesis import event
from hypothesis import strategies as st

import sparseopt
from sparseopt import HybridOptions, Status, SubsetOptions, TMAPOptions, TwoMetricOptions

from ..lasso.test_custom_loss import CertifiedCounts
from .checks import KINDS, LOSSES, keywords, may_stop_short
from .extended import Extended
from .oracles import Penalised

SHAPES = [(3, 2), (1, 1), (1, 5), (2, 9), (6, 1), (6, 6), (12, 5), (8, 20), (40, 12), (15, 90)]
COLUMN_FAULTS = ["scaled", "duplicate", "near", "zero", "constant", "shifted", "sparse", "low rank"]
RESPONSES = ["noisy", "exact", "constant", "zero", "shifted", "outlier"]
MODEL_OPTIONS = ["weights", "ridge", "nonneg", "intercept", "sample_weight", "offset"]
OPTIONS = {
    "tmap": [TMAPOptions("adaptive"), TMAPOptions("none", beta=0.5)],
    "hybrid": [HybridOptions(memory=1, window=1), HybridOptions(optimise_dual=False)],
    "spg": [HybridOptions(window=10)],
    "two-metric": [TwoMetricOptions(epsilon=0.1)],
    "apg+": [SubsetOptions(unchanged=1, newton_steps=3)],
}

AMOUNTS = ["gamma", "tweedie"]
_statuses = []


def note_status(result):
    """Count a solve that had every chance to end well."""
    event(result.status.name)
    _statuses.append(result.status)


def settles(share, **by_model):
    """Make a search assert that this share of its noted solves met no stall or limit."""

    def decorate(search):
        @wraps(search)
        def test(*arguments, **keywords):
            _statuses.clear()
            search(*arguments, **keywords)
            short = [s for s in _statuses if s in (Status.STALLED, Status.ITERATION_LIMIT)]
            least = by_model.get(keywords.get("model"), share)
            assert len(_statuses) >= 5
            assert len(short) <= (1 - least) * len(_statuses), f"{short} of {len(_statuses)}"

        return test

    return decorate


def spoilt_matrix(rng, m, n, faults):
    A = rng.normal(size=(m, n))
    if "low rank" in faults:
        A = np.round(2 * A[:, :2]) @ rng.integers(-2, 3, size=(min(n, 2), n))
    if "sparse" in faults:
        A *= rng.random((m, n)) < 0.3
    if "shifted" in faults:
        A[:, rng.integers(n)] += 1e3
    if "scaled" in faults:
        A *= 2.0 ** rng.integers(-12, 13, n)
    for fault in ("duplicate", "near", "zero", "constant"):
        if fault in faults:
            i, j = rng.integers(n, size=2)
            near = A[:, j] * (1 + 1e-4 * rng.normal(size=m))
            A[:, i] = {"duplicate": -A[:, j], "near": near, "zero": 0, "constant": 0.1}[fault]
    return A.astype(np.float32).astype(float)


def response(rng, z, loss, style):
    m = len(z)
    if loss == "logistic":
        b = np.where(z > (style != "exact") * rng.logistic(size=m), 1.0, -1.0)
        b[0] = -b[0] if (b == b[0]).all() else b[0]
        return b
    if loss in AMOUNTS:  # only Tweedie's may be 0
        b = response(rng, z, "squared" if loss == "gamma" else "poisson", "noisy")
        b = np.exp(b) if loss == "gamma" else b * rng.gamma(2, 0.5, m)
        special = {"exact": np.exp(z), "constant": np.full(m, 3.0), "shifted": b + 1e4}
        return special.get(style, b + 1e4 * (style == "outlier") * (np.arange(m) == 0))
    if style in ("constant", "zero"):
        return np.full(m, 0.0 if style == "zero" else 3.0)
    if loss == "poisson":
        b = np.exp(z) if style == "exact" else rng.poisson(np.exp(z)).astype(float)
    else:
        b = z + (style != "exact") * 0.3 * rng.normal(size=m)
    return b + 1e4 * {"shifted": 1, "outlier": np.arange(m) == 0}.get(style, 0)


class Problem(Penalised):
    def predict(self, x, c=0.0):
        """Rows of weight 0 are unconstrained, and their losses could overflow."""
        return np.where(self.s > 0, super().predict(x, c), 0)


class AmountProblem(Problem, Extended):
    pass


@dataclass(frozen=True)
class Case:
    """A recipe, which prints briefly. The package sees A times `a` and b times `c`.

    Both are powers of two, so the oracle can judge the answer exactly in the original units.
    """

    seed: int = 0
    shape: tuple = (6, 6)
    loss: str = "squared"
    faults: tuple = ()
    style: str = "noisy"
    options: tuple = ()
    kind: str = "C"
    a: float = 1.0
    c: float = 1.0
    phase: complex = 1  # of b; 1j hands the same problem to the solvers of complex data
    has_own_loss: bool = False

    def problem(self):
        rng, (m, n) = np.random.default_rng(self.seed), self.shape
        m = max(m, 2) if self.loss == "logistic" else m
        A = spoilt_matrix(rng, m, n, self.faults)
        z = A @ (rng.normal(size=n) * (rng.random(n) < 3 / n))
        b = response(rng, 2 * z / (abs(z).max() or 1), self.loss, self.style)
        chosen = {
            "weights": rng.choice([1, 1, 0.5, 2, 1e-3, 1e3, 0, np.inf], n),
            "ridge": rng.choice([1e-6, 0.1, 10]),
            "nonneg": True,
            "intercept": True,
            "sample_weight": np.r_[1, 1, rng.choice([1, 0, 0.3, 1e-3, 100], m)][:m],
            "offset": rng.normal(size=m),
        }
        kind = AmountProblem if self.loss in AMOUNTS else Problem
        p = kind(A=A, b=b, lam=0.0, loss=self.loss, **{k: chosen[k] for k in self.options})
        counted = b[p.s > 0]
        is_one_class = self.loss == "logistic" and (counted == counted[0]).all()
        is_empty = self.loss in ("poisson", "tweedie") and not counted.any()
        return p.but(intercept=False) if is_one_class or is_empty else p

    @property
    def x_unit(self):
        return self.c / self.a

    def arguments(self, p, without=()):
        """Return A, b and the model's keywords, in the package's units."""
        offset = None if p.offset is None else p.offset * self.c * self.phase
        seen = p.but(delta=p.delta * self.c, ridge=p.ridge * self.a**2, offset=offset)
        model = {k: v for k, v in keywords(seen).items() if k not in without}
        model |= {"loss": CertifiedCounts()} if self.has_own_loss else {}
        model |= {"loss": sparseopt.Tweedie(p.power)} if self.loss == "tweedie" else {}
        return KINDS[self.kind](p.A * self.a), p.b * self.c * self.phase, model

    def solve(self, solver, p, *levels, without=(), x0=None, **run):
        A, b, model = self.arguments(p, without)
        is_path = solver in (sparseopt.lasso_path, sparseopt.best_subset_path)
        if x0 == "answer" and not is_path:
            run["x0"] = may_stop_short(solver, A, b, *levels, **model | run).x
        elif isinstance(x0, float):
            size = x0 * self.x_unit * self.phase
            run["x0"] = size * np.random.default_rng(self.seed).normal(size=p.n)
        if is_path:
            return [self.restored(r) for r in solver(A, b, *levels, **model | run)]
        return self.restored(may_stop_short(solver, A, b, *levels, **model | run))

    def restored(self, result):
        """Return a result in the oracle's units."""
        c, x, phase = self.c, self.x_unit, self.phase
        units = {"x": x * phase, "intercept": c * phase, "dual": c * phase, "objective": c * c}
        units |= {"lam": c * self.a, "tau": x, "sigma": c}
        found = {name: getattr(result, name) for name in units}
        found = {name: (v / units[name]).real for name, v in found.items() if v is not None}
        history = replace(result.history, objective=result.history.objective / (c * c))
        return replace(result, history=history, **found)


@st.composite
def cases(draw, losses=LOSSES, without=()):
    def some(names, most):
        return tuple(draw(st.lists(st.sampled_from(names), max_size=most, unique=True)))

    loss, units = draw(st.sampled_from(losses)), st.sampled_from([1.0, 2.0**-40, 2.0**40])
    return Case(
        seed=draw(st.integers(0, 9999)),
        shape=draw(st.sampled_from(SHAPES)),
        loss=loss,
        faults=some(COLUMN_FAULTS, 3),
        style=draw(st.just("noisy") | st.sampled_from(RESPONSES)),
        options=some([name for name in MODEL_OPTIONS if name not in without], 6),
        kind=draw(st.sampled_from(list(KINDS))),
        a=draw(units),
        c=draw(units) if loss in ("squared", "huber") else 1.0,
        has_own_loss=loss == "poisson" and draw(st.sampled_from([False, False, True])),
    )


@st.composite
def runs(draw, methods):
    """Keywords of a run. `x0` is the size of a random start, or asks for a second solve."""
    method = draw(st.just("auto") | st.sampled_from(methods))
    return {
        "method": method,
        "options": draw(st.sampled_from([None, *OPTIONS.get(method, [])])),
        "x0": draw(st.sampled_from([None, None, 1.0, 1e3, "answer"])),
        "tol": draw(st.sampled_from([1e-6, 1e-6, 1e-2, 1e-10])),
        "max_iter": draw(st.sampled_from([100, 100, 100, 2])),
    }


def prediction_error(p, result):
    """Bound the rounding in each row's prediction."""
    return 4e-15 * (abs(p.A) @ abs(result.x) + abs(result.intercept) + abs(p.shift))


def value_error(p, result):
    """Bound the rounding in the smooth part's value, or in a dual value near it."""
    z, error = p.predict(result.x, result.intercept), prediction_error(p, result)
    error = error + 4e-15 * abs(p.b)
    by_rows = p.s @ (abs(p.residual(z)) * error + p.curvature_bound(z) * error**2)
    poisson = p.rounding if p.loss in ("poisson", *AMOUNTS) else 0
    underflow = np.finfo(float).tiny  # below it, a float has no relative accuracy
    return by_rows + poisson + underflow + 1e-13 * abs(p.smooth(result.x, result.intercept))


def correlations(p, result):
    """Return A'(s * dual) and a bound on its rounding. Asserts the other dual constraints."""
    theta = result.dual
    assert p.domain_violation(theta) <= 1e-10
    assert not theta[p.s == 0].any()
    z = p.predict(result.x, result.intercept)
    size = sum(np.hypot.reduce(np.sqrt(p.s) * v, initial=0) for v in (theta, p.residual(z)))
    size += 1e-3 * np.sqrt(p.s @ p.b**2)
    assert not p.intercept or abs(p.s @ theta) <= 1e-12 * size * np.sqrt(p.s.sum())
    return p.A.T @ (p.s * theta), 1e-12 * size * np.sqrt(p.s @ p.A**2)


def toward_zero(v, slack):
    return np.sign(v) * np.maximum(abs(v) - slack, 0)


def assert_sound(p, result, tol, extra, conjugate):
    """Assert that the fields describe x, and that the dual point proves the gap reported.

    The objective is the smooth part plus `extra`. `conjugate(v, slack)` is the greatest value of
    v'x - ridge |x|^2 / 2 - extra(x) over the feasible x, with v moved favourably by its slack.
    """
    assert np.isfinite(result.x).all()
    assert p.intercept or result.intercept == 0
    value = p.smooth(result.x, result.intercept) + extra
    rounding = value_error(p, result) + 1e-13 * abs(extra)
    assert abs(result.objective - value) <= 1e-9 * abs(value - p.least_value) + 10 * rounding
    if result.status is Status.UNBOUNDED:
        assert p.loss in ("logistic", "poisson", "tweedie")
        assert not p.ridge
        assert result.x.any()
    if not result.converged:
        return
    assert result.status is Status.OPTIMAL
    assert result.gap <= tol
    v, slack = correlations(p, result)
    gap = value - (p.dual_loss(result.dual) - conjugate(v, slack))
    rounding += 1e-14 * p.s @ (abs(result.dual) * (abs(p.b) + abs(p.shift)))
    scale = max(abs(value - p.least_value), 1e-8 * p.value_at_zero)
    assert gap <= 1.001 * tol * (scale or 1e-8) + 10 * rounding
