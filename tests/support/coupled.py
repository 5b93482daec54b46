"""The Cox and multinomial losses by their definitions, in NumPy and in CVXPY."""

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp

from .oracles import Penalised


def risk_sets(time, event, weights, ties, strata):
    """Yield each term of the partial likelihood: its factor, and the rows' weights within it."""
    for stratum, t in sorted(
        {*zip(strata[weights * event > 0], time[weights * event > 0], strict=True)}
    ):
        own = strata == stratum
        dying = own & (time == t) & (weights * event > 0)
        count = dying.sum()
        for k in range(count):
            left = 1 - dying * (k / count if ties == "efron" else 0.0)
            yield weights[dying].sum() / count, weights * (own & (time >= t)) * left


def cox_loss(z, b, weights=None, ties="efron", strata=None):
    """Return the loss and its gradient in z."""
    time, event = b.T
    weights = np.ones(z.size) if weights is None else weights
    strata = np.zeros(z.size) if strata is None else strata
    terms, gradient = list(-weights * event * z), -weights * event
    for factor, within in risk_sets(time, event, weights, ties, strata):
        at = within > 0
        leads = z[at] - (top := z[at].max())
        total = logsumexp(leads, b=within[at])
        terms += [factor * top, factor * total]
        gradient[at] += factor * within[at] * np.exp(leads - total)
    return math.fsum(terms), gradient  # a huge prediction cancels


def cox_expression(z, b, weights, ties, strata):
    import cvxpy as cp

    value = -(weights * b[:, 1]) @ z
    for factor, within in risk_sets(*b.T, weights, ties, strata):
        at = np.flatnonzero(within)
        value += factor * cp.log_sum_exp(z[at] + np.log(within[at]))
    return value


def multinomial_loss(Z, codes, weights):
    """Return the loss and its gradient in Z."""
    totals, own = logsumexp(Z, axis=1), np.eye(Z.shape[1])[codes]
    gradient = weights[:, None] * (np.exp(Z - totals[:, None]) - own)
    return weights @ (totals - (Z * own).sum(axis=1)), gradient


class Coupled(Penalised):
    """An l1 problem with Cox's loss or the multinomial, and a judge that seeks a better point."""

    @classmethod
    def ranking(cls, p, loss):
        """Make times with ties, or three classes, from the ranks of a problem's b."""
        m, ranks = len(p.b), p.b.argsort(kind="stable").argsort()
        if loss == "cox":
            b, changes = np.c_[1 + (m - ranks) // 2, np.arange(m) % 4 < 3], {"intercept": False}
        else:
            b = np.r_[0, 1, 2, 3 * ranks[3:] // m]
            offset = None if p.offset is None else np.outer(p.offset, [1, 0, -1])
            changes = {"offset": offset, "sample_weight": np.r_[1, 1, 1, p.s[3:]]}
        return cls(**vars(p) | changes | {"b": b, "loss": loss})

    @property
    def shape(self):
        return (self.n,) if self.loss == "cox" else (self.n, 3)

    @property
    def arguments(self):
        names = "loss", "weights", "ridge", "intercept", "sample_weight", "offset"
        return {name: getattr(self, name) for name in names}

    def value_and_gradients(self, x, c):
        z = self.A @ x + c + (0 if self.offset is None else self.offset)
        value, slopes = (cox_loss if self.loss == "cox" else multinomial_loss)(z, self.b, self.s)
        gradient = self.A.T @ slopes + self.ridge * x
        return value + self.ridge / 2 * np.sum(x * x), gradient, slopes.sum(axis=0)

    def largest_pull(self):
        pulls = abs(self.value_and_gradients(np.zeros(self.shape), 0)[1]).reshape(self.n, -1)
        return (pulls.max(axis=1) / np.where(self.w > 0, self.w, np.inf)).max()

    def assert_sound(self, result, tol):
        """Assert that the objective is x's, and that L-BFGS-B gains no more than is claimed."""
        x, size = result.x.ravel(), result.x.size
        width = size // self.n
        c, removed = np.zeros(width) + result.intercept, self.removed.repeat(width)
        assert np.isfinite(x).all()
        assert not x[removed].any()
        costs = np.where(self.removed, 0, self.thresholds).repeat(width)
        # A typical entry sets the unit, so that a huge one hides nothing.
        sizes = [np.median(abs(a[a != 0])) if a.any() else 1.0 for a in self.A.T]
        units = 1 / np.repeat(sizes, width)

        def objective(u):  # of the positive and negative parts of x, and the intercepts
            up, down = u[: 2 * size].reshape(2, -1) * units
            value, g, h = self.value_and_gradients((up - down).reshape(self.shape), u[2 * size :])
            g = g.ravel()
            return value + costs @ (up + down), np.r_[units * (costs + g), units * (costs - g), h]

        start = np.r_[x.clip(0) / units, (-x).clip(0) / units, c]
        value, total = objective(start)[0], self.s.sum()
        rounding = 1e-13 * (total + np.sum(self.s @ (abs(self.A) @ abs(result.x))))
        assert abs(result.objective - value) <= 1e-9 * abs(value) + rounding
        if result.converged:
            bounds = 2 * [(0, 0 if is_out else None) for is_out in removed]
            bounds += width * [(None, None) if self.intercept else (0, 0)]
            with np.errstate(all="ignore"):
                limits = {"ftol": 1e-15, "gtol": 1e-12, "maxiter": 50}
                least = minimize(objective, start, jac=True, bounds=bounds, options=limits).fun
            # Cox's loss can be negative, by at most the log of the least weight for each event.
            scale = value + (self.loss == "cox") * total * (1 - np.log(self.s[self.s > 0].min()))
            assert not value - least > 1.001 * tol * max(scale, 1e-8 * total) + rounding


def l1_violation(x, gradient, lam):
    """Return how far the gradient is from the subdifferential of ``-lam * |x|``."""
    return np.where(x != 0, np.abs(gradient + lam * np.sign(x)), np.abs(gradient) - lam).max()


def minimum(objective, constraints=()):
    import cvxpy as cp

    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    problem.solve(cp.CLARABEL)
    assert problem.status == cp.OPTIMAL
    return problem.value
