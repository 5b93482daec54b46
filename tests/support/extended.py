"""The oracle for the gamma, Tweedie and squared hinge losses, and for bounds beside the penalty.

Only `Extended.arguments` knows the package.
"""

from dataclasses import dataclass, fields

import numpy as np
from hypothesis import strategies as st
from scipy.special import xlogy

import sparseopt

from .checks import keywords
from .oracles import Penalised
from .strategies import filled, planted, problems

NEW_LOSSES = ["gamma", "tweedie", "squared_hinge"]
_REMOTE = 1e8  # a bound beyond this multiplies rounding, so the dual takes that side as open
_ALIKE = {"gamma": "squared", "tweedie": "poisson", "squared_hinge": "logistic"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Extended(Penalised):
    power: float = 1.5
    lower: np.ndarray | float = -np.inf
    upper: np.ndarray | float = np.inf

    @classmethod
    def of(cls, problem, **changes):
        return cls(**{f.name: getattr(problem, f.name) for f in fields(problem)} | changes)

    @property
    def arguments(self):
        given = keywords(self)
        if self.loss == "tweedie":
            given["loss"] = sparseopt.Tweedie(self.power)
        if np.isfinite(np.r_[self.lower, self.upper]).any():
            given |= {"lower": self.lower, "upper": self.upper}
        return given

    @property
    def box(self):
        lower = np.maximum(self.lower, 0 if self.nonneg else -np.inf)
        return np.where(self.removed, 0, lower), np.where(self.removed, 0, self.upper)

    def _parts(self, z):
        p = 2 if self.loss == "gamma" else self.power
        z = z * (self.s > 0)
        return self.b * np.exp((1 - p) * z * (self.b > 0)), np.exp((2 - p) * z)  # not 0 * inf

    def losses(self, z):
        match self.loss:
            case "gamma":
                return self._parts(z)[0] + z
            case "tweedie":
                falling, rising = self._parts(z)
                return falling / (self.power - 1) + rising / (2 - self.power)
            case "squared_hinge":
                return np.maximum(0, 1 - self.b * z) ** 2
        return super().losses(z)

    def residual(self, z):
        if self.loss in ("gamma", "tweedie"):
            return np.subtract(*self._parts(z))
        if self.loss == "squared_hinge":
            return 2 * self.b * np.maximum(0, 1 - self.b * z)
        return super().residual(z)

    def curvature_bound(self, z):
        if self.loss in ("gamma", "tweedie"):
            return np.maximum(np.add(*self._parts(z)), 1)
        return super().curvature_bound(z) * (2 if self.loss == "squared_hinge" else 1)

    @property
    def least_value(self):
        if self.loss == "gamma":
            return self.s @ (1 + np.log(self.b))
        if self.loss == "tweedie":
            return self.s @ self.b ** (2 - self.power) / ((self.power - 1) * (2 - self.power))
        return super().least_value

    @property
    def rounding(self):
        extra = self.s.sum() + abs(self.least_value) if self.loss in NEW_LOSSES else 0
        return super().rounding + 1e-13 * extra

    def domain_violation(self, theta):
        match self.loss:
            case "gamma":
                return max(-1 - theta.min(), 0)
            case "tweedie":
                return theta[self.b == 0].max(initial=0)
            case "squared_hinge":
                return max((-self.b * theta).max(), 0)
        return super().domain_violation(theta)

    def dual_loss(self, theta):
        match self.loss:
            case "gamma":
                u = np.maximum(1 + theta, 0)
                d = u + u * np.log(self.b) - xlogy(u, u)
            case "tweedie":  # by bisection on the slope
                low, high = np.full((2, len(theta)), [[-600.0], [600.0]])
                for _ in range(70):
                    z = (low + high) / 2
                    is_left = self.residual(z) > theta
                    low, high = np.where(is_left, z, low), np.where(is_left, high, z)
                d = self.losses(z) + theta * z
            case "squared_hinge":
                d = self.b * theta - theta**2 / 4
            case _:
                return super().dual_loss(theta)
        return self.s @ (d - theta * self.shift)

    def objective(self, x, c=0.0):
        return super().objective(x, c) if np.array_equal(x, np.clip(x, *self.box)) else np.inf

    def _shrunk(self, v, curvature):
        with np.errstate(divide="ignore", invalid="ignore"):
            size = np.maximum(abs(v) - self.thresholds, 0)
            return np.clip(np.where(size > 0, np.sign(v) * size / curvature, 0), *self.box)

    def kkt_residual(self, x, c=0.0):
        g, g_intercept = self.gradient(x, c)
        k = self.s * self.curvature_bound(self.predict(x, c))
        curvature = (self.A**2).T @ k + self.ridge
        curvature[curvature == 0] = 1
        steps = abs(self._shrunk(curvature * x - g, curvature) - x)
        # The last digit of x is this sum's own rounding, which a huge cell would magnify.
        longest = np.max(np.sqrt(curvature) * np.maximum(steps - 5e-16 * abs(x), 0))
        if self.intercept:
            longest = max(longest, abs(g_intercept) / np.sqrt(k.sum()))
        start = self.value_at_zero
        if start <= self.rounding:  # x = 0 fits exactly, though bounds may bar it
            start = self.smooth(np.clip(0, *self.box)) - self.least_value
        return longest / np.sqrt(2 * max(start, self.gap_scale(x, c), self.rounding) or 1)

    def steepness(self, v):
        lower, upper = self.box
        return abs(v) * (abs(np.where(v > 0, upper, lower)) > _REMOTE)

    def dual_value(self, theta):
        """Along an open side, `dual_violation` is the judge."""
        v = self.A.T @ (self.s * theta)
        best = self._shrunk(v, self.ridge)
        best = np.where(abs(best) > _REMOTE, np.clip(0, *self.box), best)
        cost = self.lam * self.norm(best) + (self.ridge * best) @ best / 2 - v @ best
        return self.dual_loss(theta) + cost

    def has_minimiser(self):
        """Bounds are ignored, so a no may be wrong."""
        if self.loss in ("gamma", "squared_hinge"):
            return True
        return Penalised.has_minimiser(self.but(loss=_ALIKE.get(self.loss, self.loss)))

    def by_clarabel(self, constraints=lambda x: []):
        """Return the optimal value."""
        import cvxpy as cp

        x, c = cp.Variable(self.n), cp.Variable()
        z, b, p = self.A @ x + c * self.intercept + self.shift, self.b, self.power
        rows = {
            "squared": lambda: cp.square(z - b) / 2,
            "huber": lambda: cp.huber(z - b, self.delta) / 2,
            "logistic": lambda: cp.logistic(cp.multiply(-b, z)),
            "poisson": lambda: cp.exp(z) - cp.multiply(b, z),
            "gamma": lambda: cp.multiply(b, cp.exp(-z)) + z,
            "tweedie": lambda: (
                cp.multiply(b / (p - 1), cp.exp((1 - p) * z)) + cp.exp((2 - p) * z) / (2 - p)
            ),
            "squared_hinge": lambda: cp.square(cp.pos(1 - cp.multiply(b, z))),
        }[self.loss]()
        value = self.s @ rows + self.ridge / 2 * cp.sum_squares(x)
        value += np.where(self.removed, 0, self.thresholds) @ cp.abs(x)
        limits = [
            sign * x[j] >= sign * ends[j]
            for sign, ends in zip((1, -1), self.box, strict=True)
            for j in np.flatnonzero(np.isfinite(ends))
        ]
        return cp.Problem(cp.Minimize(value), limits + constraints(x)).solve("CLARABEL")


@st.composite
def extended_problems(draw, losses=NEW_LOSSES):
    """Tiny problems that have a minimiser."""
    loss = draw(st.sampled_from(losses))
    problem = Extended.of(draw(problems([_ALIKE.get(loss, loss)])), loss=loss)
    if loss == "gamma":
        return problem.but(b=draw(filled(len(problem.b), [1, 2, 0.5, 7, 0.01])))
    if loss == "squared_hinge":  # separable classes need no ridge
        return problem.but(ridge=draw(st.sampled_from([0.0, problem.ridge])))
    return problem.but(power=draw(st.sampled_from([1.5, 1.1, 1.9])))


def planted_extended(m=60, n=25, *, loss, share=0.1, **options):
    """As `planted`, for any loss."""
    alike = {"gamma": "poisson"}.get(loss, _ALIKE.get(loss, loss))
    problem = Extended.of(planted(m, n, loss=alike, **options), loss=loss, power=1.3)
    if loss in ("gamma", "tweedie"):
        counts = problem.b + (loss == "gamma")
        problem = problem.but(b=np.random.default_rng(0).gamma(2 * counts, 0.5))
    return problem.but(lam=share * abs(problem.gradient(np.zeros(n))[0]).max())
