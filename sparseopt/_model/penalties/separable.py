"""The weighted l1 penalty with bounds, and what solvers and certificates ask of any penalty."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._kernels.penalties import projection, separable
from ..._tuning.rounding import TINY
from ..smooth import Point
from .partition import Partition

# Below this share of its column's gradient at x = 0, a lam is lost in that gradient's rounding.
NEGLIGIBLE_LAM = 1e-11


@dataclass(frozen=True)
class Penalty:
    """``sum(lam * |x|)`` on ``lower <= x <= upper``. Each array has n entries, or one for all.

    A subclass may take the norm of each of some `groups`.
    """

    lam: Floats
    lower: Floats
    upper: Floats
    groups: Partition | None = None
    # On a working set: the violation of each entry that would make the gap about 1.
    units: Floats = field(default_factory=partial(np.empty, 0))

    @property
    def arrays(self) -> tuple[Floats, Floats, Floats]:
        """Three arguments of most kernels in `_kernels.separable`."""
        return self.lam, self.lower, self.upper

    def restricted(self, chosen: Ints) -> "Penalty":
        """Return the penalty of the chosen entries, with one number each in every array."""
        lam, lower, upper = (
            a[chosen] if a.size > 1 else np.full(chosen.size, a[0]) for a in self.arrays
        )
        return Penalty(lam, lower, upper)

    def on_working_set(self, columns: Ints, norms: Floats, residual_scale: float) -> Self:
        """Return the penalty of some columns, with its `units`."""
        own, natural = self.restricted(columns), norms[columns] * residual_scale + TINY
        is_unit = (NEGLIGIBLE_LAM * natural < own.lam) & (own.lam < np.inf)
        units = np.where(is_unit, own.lam, natural)
        return replace(self, lam=own.lam, lower=own.lower, upper=own.upper, units=units)

    def tangent(self, x: Floats) -> "Penalty":
        """Return a convex penalty that, but for a constant, touches this one from above at x."""
        return self

    def value(self, x: Floats) -> float:
        """Return the penalty at a feasible x."""
        return projection.norm(x, self.lam)

    def change(self, x: Floats, y: Floats) -> float:
        """Return ``value(y) - value(x)`` without cancellation."""
        return separable.change(x, y, self.lam)

    def prox(self, v: Floats, step: float) -> Floats:
        """Return the minimiser of ``step * penalty(x) + |x - v|**2 / 2``, for step > 0."""
        return separable.prox(v, step, *self.arrays)

    def feasible(self, x: Floats) -> Floats:
        """Return the nearest point at which the penalty is finite."""
        return np.minimum(np.maximum(np.where(np.isinf(self.lam), 0.0, x), self.lower), self.upper)

    def optimal_gradients(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the least and the greatest gradient at which each entry of x is optimal."""
        low = np.where(x < self.upper, np.where(x < 0.0, self.lam, -self.lam), -np.inf)
        return low, np.where(x > self.lower, np.where(x > 0.0, -self.lam, self.lam), np.inf)

    def minorant(self, x: Floats, gradient: Floats) -> "Penalty":
        """Return a penalty without groups that is nowhere greater, and is as great at x."""
        return self

    def violation(self, x: Floats, gradient: Floats, units: Floats) -> float:
        """Return the steepest rate of descent along any one group, each in its own unit."""
        return separable.worst_violation(x, gradient, self.lam, self.lower, self.upper, units)

    def relative_violation(self, point: Point) -> float:
        """Return `violation` in the `units`."""
        return self.violation(point.x, point.gradient, self.units)

    def candidates(
        self, x: Floats, gradient: Floats, norms: Floats, reach: float
    ) -> tuple[Ints, Floats, int]:
        """List the groups on the face and those within reach * lam of entering it.

        Returns them, their scores, and the size of the face. A score is inf on the face, and
        otherwise the rate of descent for a column of norm 1.
        """
        found, scores = np.empty(norms.size, np.int64), np.empty(norms.size)
        count, on_face = separable.candidates(
            x, gradient, *self.arrays, norms, reach, found, scores
        )
        return found[:count], scores[:count], on_face

    def dual_gap(
        self, x: Floats, gradient: Floats, norms: Floats, noise: float, ridge: Floats, least: float
    ) -> tuple[float, float]:
        """Return the least divisor >= `least` that makes a gradient dual feasible, and the gap.

        That is the penalty's and the ridge's share of it. ``noise * norms`` is the gradient's
        rounding error.
        """
        return separable.dual_gap(x, gradient, *self.arrays, norms, noise, ridge, least)


NONNEGATIVE = Penalty(np.zeros(1), np.zeros(1), np.full(1, np.inf))
