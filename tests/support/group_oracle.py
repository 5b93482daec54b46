"""The penalty on groups in plain NumPy, and in CVXPY."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import strategies as st

import sparseopt
from sparseopt import Status

from .checks import KINDS, dense, keywords
from .oracles import Penalised
from .strategies import filled, planted, problems


@dataclass(frozen=True, eq=False, kw_only=True)
class Grouped(Penalised):
    """min f(x, c) + lam [(1 - share) sum_g w_g |x_g| + share |x|_1]. `weights` go by group."""

    groups: np.ndarray
    share: float = 0.0

    @property
    def parts(self):
        """Each group's columns and weight."""
        members = [np.flatnonzero(self.groups == label) for label in np.unique(self.groups)]
        weights = np.sqrt(list(map(len, members))) if self.weights is None else self.weights
        return list(zip(members, weights, strict=True))

    @property
    def w(self):
        """The norm of each unit vector."""
        w = np.empty(self.n)
        for members, weight in self.parts:
            w[members] = weight if weight == np.inf else (1 - self.share) * weight + self.share
        return w

    def norm(self, x):
        lengths = sum(w * np.linalg.norm(x[g]) for g, w in self.parts if x[g].any())
        return (1 - self.share) * lengths + self.share * abs(x).sum()

    def shrunk(self, v):
        """The proximal map of the penalty."""
        out, soft = (
            np.zeros(self.n),
            np.sign(v) * (self.steepness(v) - self.lam * self.share).clip(0),
        )
        for g, w in self.parts:
            if w < np.inf and (length := np.linalg.norm(soft[g])):
                out[g] = soft[g] * max(1 - self.lam * (1 - self.share) * w / length, 0)
        return out

    def kkt_residual(self, x, c=0.0):
        """A proximal gradient step, measured as in the base class."""
        g, g_intercept = self.gradient(x, c)
        k = self.s * self.curvature_bound(self.predict(x, c))
        curvature = ((self.A**2).T @ k).sum() + np.max(self.ridge) or 1.0
        longest = np.linalg.norm(self.shrunk(curvature * x - g) - curvature * x) / curvature**0.5
        longest = max(longest, self.intercept * abs(g_intercept) / np.sqrt(k.sum()))
        return longest / np.sqrt(2 * self.value_at_zero if self.value_at_zero > 0 else 1)

    def dual_value(self, theta):
        excess = self.shrunk(self.A.T @ (self.s * theta))
        ridge = np.where(self.ridge > 0, self.ridge, np.inf)  # the same throughout a group
        return self.dual_loss(theta) - excess @ (excess / ridge) / 2

    def dual_violation(self, theta):
        worst = Penalised.dual_violation(self.but(ridge=1.0), theta)
        size = (self.s * (abs(theta) + abs(self.residual(self.shift)))).max() or 1.0
        scale, excess = (
            abs(self.A).T @ (self.s > 0) * size,
            self.shrunk(self.A.T @ (self.s * theta)) * (self.ridge == 0),
        )
        return max(worst, *(abs(excess[g]).max() / (scale[g].max() or 1) for g, _ in self.parts))

    def by_clarabel(self, tau=None, sigma=None, linear=None):
        """The optimum; of the ball or of basis pursuit denoising, if given their level."""
        cp = pytest.importorskip("cvxpy")
        x = cp.Variable(self.n, nonneg=self.nonneg)
        z = dense(self.A) @ x + self.shift + (cp.Variable() if self.intercept else 0)
        rows = {
            "squared": lambda: cp.square(z - self.b) / 2,
            "huber": lambda: cp.huber(z - self.b, self.delta) / 2,
            "logistic": lambda: cp.logistic(cp.multiply(-self.b, z)),
            "poisson": lambda: cp.exp(z) - cp.multiply(self.b, z),
        }[self.loss]()
        f = (
            self.s @ rows
            + self.ridge / 2 * cp.sum_squares(x)
            + (0 if linear is None else linear @ x)
        )
        lengths = sum(w * cp.norm(x[g]) for g, w in self.parts if w < np.inf)
        norm = (1 - self.share) * lengths + self.share * cp.norm1(x)
        limits = [x[self.removed] == 0] if self.removed.any() else []
        goal = f + self.lam * norm
        if tau is not None:
            goal, limits = f, [*limits, norm <= tau]
        elif sigma is not None:
            misfit = cp.hstack([cp.multiply(self.s**0.5, z - self.b), self.ridge**0.5 * x])
            goal, limits = norm, [*limits, cp.norm(misfit) <= sigma]
        return cp.Problem(cp.Minimize(goal), limits).solve("CLARABEL")


def call(solver, problem, *level, kind="C", **options):
    given = keywords(problem) | {"groups": problem.groups}
    if problem.share:
        given["l1_share"] = problem.share
    if solver is sparseopt.bpdn:
        del given["loss"]
    return solver(KINDS[kind](problem.A), problem.b, *level, **given | options)


@st.composite
def grouped_problems(draw, shares=(0.0, 0.5, 0.0, 0.9, 1.0), **options):
    """Tiny problems that have a minimiser."""
    plain = draw(problems(**options))
    groups = draw(filled(plain.n, [3, -1, 7]))
    weights = draw(st.none() | filled(len(set(groups)), [1, 0, np.inf, 0.5, 2]))
    fields = vars(plain) | {"weights": weights}
    problem = Grouped(**fields, groups=groups, share=draw(st.sampled_from(shares)))
    if not problem.has_minimiser():
        problem = problem.but(ridge=0.5)
    return problem if problem.has_minimiser() else problem.but(intercept=False)


def planted_groups(m=40, n=60, *, count=14, every_option=False, ratio=0.1, seed=0, **options):
    """Groups of uneven sizes in no order, with lam a `ratio` of about the value that gives 0."""
    rng, plain = np.random.default_rng(seed), planted(m, n, seed=seed, share=ratio, **options)
    groups = rng.permutation(np.r_[np.arange(count), rng.integers(count, size=n - count)])
    problem = Grouped(**vars(plain) | {"lam": 0.6 * plain.lam}, groups=groups)
    if not every_option:
        return problem
    return problem.but(
        weights=np.r_[0, np.inf, rng.uniform(1, 3, count - 2)],
        intercept=True,
        sample_weight=rng.choice([0, 0.5, 1, 1, 2, 3], m),
        offset=0.2 * rng.normal(size=m),
    )


def assert_matches(result, optimum, least=0.0):
    assert result.status is Status.OPTIMAL, result.message
    assert result.objective - least == pytest.approx(optimum - least, rel=1e-6, abs=1e-7)
