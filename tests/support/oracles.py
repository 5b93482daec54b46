"""The mathematics in plain NumPy and SciPy. Nothing here imports the package.

`Model` is the smooth part, which every formulation shares. `Penalised` adds the l1 penalty.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog, minimize
from scipy.special import expit, xlogy


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """f(x, c) = sum_i s_i loss(a_i'x + c + offset_i, b_i) + ridge/2 |x|^2; labels are -1, +1."""

    A: np.ndarray | sp.sparray
    b: np.ndarray
    loss: str = "squared"
    delta: float = 1.0
    ridge: float | np.ndarray = 0.0
    intercept: bool = False
    sample_weight: np.ndarray | None = None
    offset: np.ndarray | None = None

    def but(self, **changes):
        return replace(self, **changes)

    @property
    def n(self):
        return self.A.shape[1]

    @property
    def s(self):
        return np.ones(len(self.b)) if self.sample_weight is None else self.sample_weight

    @property
    def shift(self):
        return np.zeros(len(self.b)) if self.offset is None else self.offset

    def predict(self, x, c=0.0):
        return self.A @ x + c + self.shift

    def losses(self, z):
        r = abs(self.b - z)
        match self.loss:
            case "squared":
                return r**2 / 2
            case "logistic":
                return np.logaddexp(0, -self.b * z)
            case "poisson":
                return np.exp(z * (self.s > 0)) - self.b * z  # a row of weight 0 may overflow
            case "huber":
                return np.where(r <= self.delta, r**2 / 2, self.delta * (r - self.delta / 2))

    def residual(self, z):
        """Minus the derivative of each row's loss."""
        match self.loss:
            case "squared":
                return self.b - z
            case "logistic":
                return self.b * expit(-self.b * z)
            case "poisson":
                return self.b - np.exp(z * (self.s > 0))
            case "huber":
                return np.clip(self.b - z, -self.delta, self.delta)

    def curvature_bound(self, z):
        """A bound on each row's second derivative near z."""
        return (
            np.maximum(np.exp(z * (self.s > 0)), 1) if self.loss == "poisson" else np.ones_like(z)
        )

    def smooth(self, x, c=0.0):
        return self.s @ self.losses(self.predict(x, c)) + (self.ridge * x) @ x / 2

    def gradient(self, x, c=0.0):
        """The derivatives with respect to x and to the intercept."""
        r = self.s * self.residual(self.predict(x, c))
        return self.ridge * x - self.A.T @ r, -r.sum()

    @property
    def least_value(self):
        """The least value that the loss can take, from which objectives are measured."""
        return self.s @ (self.b - xlogy(self.b, self.b)) if self.loss == "poisson" else 0.0

    @property
    def value_at_zero(self):
        return self.smooth(np.zeros(self.n)) - self.least_value

    @property
    def rounding(self):
        """The error to expect in an objective or dual value summed in float64."""
        poisson = self.s @ (self.b + abs(xlogy(self.b, self.b))) if self.loss == "poisson" else 0
        return 1e-13 * (abs(self.value_at_zero) + poisson)

    def domain_violation(self, theta):
        """How far theta lies outside the domain of the loss's conjugate, without units."""
        match self.loss:
            case "squared":
                return 0.0
            case "logistic":
                excess = abs(self.b * theta - 0.5) - 0.5
            case "poisson":
                excess = (theta - self.b) / (1 + self.b)
            case "huber":
                excess = abs(theta) / self.delta - 1
        return max(excess.max(), 0.0)

    def dual_loss(self, theta):
        """sum_i s_i min_z [loss(z + offset_i, b_i) + theta_i z], for theta in the domain."""
        match self.loss:
            case "squared" | "huber":
                d = self.b * theta - theta**2 / 2
            case "logistic":
                q = np.clip(self.b * theta, 0, 1)
                d = -xlogy(q, q) - xlogy(1 - q, 1 - q)
            case "poisson":
                u = np.maximum(self.b - theta, 0)
                d = u - xlogy(u, u)
        return self.s @ (d - theta * self.shift)


@dataclass(frozen=True, eq=False, kw_only=True)
class Penalised(Model):
    """min f(x, c) + lam sum_j w_j |x_j|, optionally with x >= 0."""

    lam: float
    weights: np.ndarray | None = None
    nonneg: bool = False

    @property
    def w(self):
        return np.ones(self.n) if self.weights is None else self.weights

    @property
    def removed(self):
        return np.isinf(self.w)

    @property
    def thresholds(self):
        """lam * w, where an infinite weight removes its column even if lam = 0."""
        return np.where(self.removed, np.inf, self.lam * np.where(self.removed, 0, self.w))

    def norm(self, x):
        return self.w[x != 0] @ abs(x[x != 0])

    def objective(self, x, c=0.0):
        if x[self.removed].any() or (self.nonneg and x.min() < 0) or (c and not self.intercept):
            return np.inf
        return self.smooth(x, c) + self.lam * self.norm(x)

    def steepness(self, v):
        """The part of a correlation v that the penalty has to hold back."""
        return np.maximum(v, 0) if self.nonneg else abs(v)

    def kkt_residual(self, x, c=0.0):
        """The longest proximal coordinate step, without units; 0 exactly at a minimiser.

        Its square bounds from below the decrease on offer, as a share of the value at zero.
        So a point with a relative gap of tol has a residual of at most sqrt(tol).
        """
        g, g_intercept = self.gradient(x, c)
        k = self.s * self.curvature_bound(self.predict(x, c))
        curvature = (self.A**2).T @ k + self.ridge
        curvature[curvature == 0] = 1
        v = curvature * x - g
        target = np.sign(v) * np.maximum(self.steepness(v) - self.thresholds, 0) / curvature
        longest = np.max(np.sqrt(curvature) * abs(target - x))
        if self.intercept:
            longest = max(longest, abs(g_intercept) / np.sqrt(k.sum()))
        return longest / np.sqrt(2 * self.value_at_zero if self.value_at_zero > 0 else 1)

    def dual_value(self, theta):
        """A lower bound on the optimum, provided that theta is feasible."""
        excess = np.maximum(self.steepness(self.A.T @ (self.s * theta)) - self.thresholds, 0)
        ridge = np.where(self.ridge > 0, self.ridge, np.inf)
        return self.dual_loss(theta) - excess @ (excess / ridge) / 2

    def dual_violation(self, theta):
        """The worst violation of a dual constraint, relative to the terms that it sums."""
        size = self.s * (abs(theta) + abs(self.residual(self.shift)))
        size = np.full(len(size), size.max() or 1.0) * (self.s > 0)
        worst = self.domain_violation(theta)
        if self.intercept:
            worst = max(worst, abs(self.s @ theta) / size.sum())
        excess = self.steepness(self.A.T @ (self.s * theta)) - self.thresholds
        scale = abs(self.A).T @ size
        return max(worst, np.where(self.ridge > 0, 0, excess / np.where(scale > 0, scale, 1)).max())

    def gap_scale(self, x, c=0.0):
        """The denominator of the relative gap."""
        return max(self.objective(x, c) - self.least_value, 1e-8 * self.value_at_zero)

    def reference_value(self):
        """The optimum from above, by L-BFGS-B on x = p - q. For small problems."""
        n, cost = self.n, np.where(self.removed, 0, self.thresholds)

        def value_and_gradient(u):
            x, c = u[:n] - u[n:-1], u[-1]
            g, g_intercept = self.gradient(x, c)
            value = self.smooth(x, c) + cost @ (u[:n] + u[n:-1])
            return value, np.r_[cost + g, cost - g, g_intercept]

        p = [(0, 0 if removed else None) for removed in self.removed]
        q = [(0, 0)] * n if self.nonneg else p
        bounds = [*p, *q, (None, None) if self.intercept else (0, 0)]
        options = {"ftol": 1e-15, "gtol": 1e-10}
        with np.errstate(over="ignore", invalid="ignore"):  # trial steps on the Poisson loss
            start = np.zeros(2 * n + 1)
            u = minimize(value_and_gradient, start, jac=True, bounds=bounds, options=options).x
        return self.objective(u[:n] - u[n:-1], u[-1])

    def has_minimiser(self):
        """Whether no free direction lowers some row's loss for ever and raises none (dense A)."""
        free = (self.thresholds == 0) & (self.ridge == 0)
        if self.loss in ("squared", "huber") or not (free.any() or self.intercept):
            return True
        U = np.c_[self.A[:, free], np.full(len(self.b), float(self.intercept))][self.s > 0]
        b = self.b[self.s > 0]
        bounds = [(0 if self.nonneg else -1, 1)] * free.sum() + [(-1, 1)]
        if self.loss == "logistic":
            harm, pinned = -b[:, None] * U, U[:0]
        else:
            harm, pinned = U[b == 0], U[b > 0]
        rows = np.r_[harm, pinned, -pinned]
        return linprog(harm.sum(0), rows, np.zeros(len(rows)), bounds=bounds).fun > -1e-7
