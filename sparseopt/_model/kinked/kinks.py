"""One piecewise linear function for constraints, transforms and quantiles."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._kernels.jit import Array, Floats, Ints
from ..._matrices.lazy import lazy
from ..._tuning.rounding import FEW_ULPS, TINY


def group_lengths(v: Floats, labels: Ints) -> Floats:
    """Return, for each entry, the Euclidean norm of its group."""
    return np.sqrt(np.bincount(labels, v * v))[labels]


def tangent_bend(size: int, at: Ints, labels: Ints, p: Floats, q: Floats, scales: Floats) -> Any:
    """Return ``scale * (I - (p q' + q p') / 2)`` on each group of the entries `at`."""
    shape = size, int(labels.max(initial=0)) + 1
    left, right = (sp.csr_array((v, (at, labels)), shape) for v in (0.5 * scales * p, q))
    outer = left @ right.T
    return sp.csr_array((scales, (at, at)), (size, size)) - outer - outer.T


@dataclass(eq=False)
class Kinks:
    """A sum over rows: 0 from `lower` to `upper`, with the slope `low` below and `high` above.

    Infinite slopes make a constraint. A row's multiplier lies between its slopes. The rows
    `grouped` instead cost `high` times the Euclidean norm of those that share one of the `labels`.
    """

    lower: Floats
    upper: Floats
    low: Floats
    high: Floats
    grouped: Ints
    labels: Ints

    @lazy
    def is_hard(self) -> Array:
        """Which rows are constraints."""
        return np.isinf(self.high)

    @lazy
    def is_point(self) -> Array:
        """Which rows have a single kink."""
        return (self.lower == self.upper) & (self.high > 0.0)

    def excess(self, u: Floats, shift: Any = 0.0) -> Floats:
        """Return how far ``u + shift`` lies above `upper`, or below `lower` if negative."""
        return np.maximum((u - self.upper) + shift, 0.0) + np.minimum((u - self.lower) + shift, 0.0)

    def value(self, u: Floats) -> float:
        """Return the sum without the constraints."""
        excess = self.excess(u)
        slopes = np.where(self.is_hard, 0.0, np.where(excess > 0.0, self.high, self.low))
        if (at := self.grouped).size:
            slopes[at] = self.high[at] * u[at] / (group_lengths(u[at], self.labels) + TINY)
        return float(slopes @ excess)

    def project(self, y: Floats) -> Floats:
        """Return the nearest multipliers that the slopes allow."""
        inside = np.minimum(np.maximum(y, self.low), self.high)
        if (at := self.grouped).size:
            lengths = group_lengths(y[at], self.labels)
            inside[at] = y[at] * np.minimum(self.high[at] / (lengths + TINY), 1.0)
        return inside

    def shares(self, y: Floats) -> Floats:
        """Return the share of its slope that each multiplier has reached."""
        sizes = np.abs(y)
        sizes[self.grouped] = group_lengths(y[self.grouped], self.labels)
        return sizes / (np.where(y < 0.0, -self.low, self.high) + TINY)

    def held(self, y: Floats) -> Array:
        """Tell which rows the multipliers hold at a kink."""
        return (self.shares(y) < 1.0 - FEW_ULPS) & ((y != 0.0) | self.is_point)

    def targets(self, y: Floats) -> Floats:
        """Return the kink against which each multiplier presses; 0 where there is none."""
        return np.where(y > 0.0, self.upper, np.where((y < 0.0) | self.is_point, self.lower, 0.0))

    def in_cone(self, y: Floats) -> Floats:
        """Zero the multipliers that no shrinking would make feasible."""
        return np.where(np.isfinite(self.targets(y)) & (self.high > 0.0), y, 0.0)

    def gap(self, u: Floats, y: Floats) -> float:
        """Return this function's share of the duality gap, for feasible multipliers."""
        slacks, hard = y * (self.targets(y) - u), self.is_hard
        return abs(self.value(u) + float(slacks[~hard].sum())) + float(np.abs(slacks[hard]).sum())
