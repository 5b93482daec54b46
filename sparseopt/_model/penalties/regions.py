"""The box and the simplex."""

import math

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._kernels.penalties import projection, separable
from ..._tuning.rounding import HALF_DIGITS, SUM_ROUNDING
from .geometry import Face, Geometry
from .separable import NONNEGATIVE, Penalty


class PenaltyGeometry(Geometry):
    """An l1 penalty with bounds, which is a box if its lam is 0."""

    def __init__(self, penalty: Penalty) -> None:
        self.penalty, self.bounds = penalty, (penalty.lower, penalty.upper)
        self.extent = penalty.upper - penalty.lower
        self._is_box = not penalty.lam.any()

    def value(self, x: Floats) -> float:
        return 0.0 if self._is_box else self.penalty.value(x)

    def change(self, x: Floats, y: Floats) -> float:
        return 0.0 if self._is_box else self.penalty.change(x, y)

    def project(self, v: Floats, units: Floats | None = None) -> Floats:
        return self.penalty.feasible(v)

    def prox(self, v: Floats, step: float, units: Floats | None = None) -> Floats:
        lam = self.penalty.lam if units is None else self.penalty.lam * units * units
        return separable.prox(v, step, lam, *self.bounds) if step else self.project(v)

    def face(self, x: Floats) -> Face:
        indices, pieces = separable.face(x, self.penalty.lam, *self.bounds)
        return Face(indices, pieces[1], pieces[2], None, pieces[0])

    def shares_face(self, x: Floats, y: Floats) -> bool:
        return projection.shares_pieces(x, y, *self.penalty.arrays)

    def keeps_face(self, x: Floats, face: Face, descent: Floats) -> bool:
        leaves = np.where(descent > 0.0, x < self.penalty.upper, x > self.penalty.lower)
        leaves[face.indices] = False
        return not descent[leaves].any()


class SimplexRegion(Geometry):
    """The points with x >= 0 whose entries sum to `total`."""

    bounds = NONNEGATIVE.lower, NONNEGATIVE.upper

    def __init__(self, total: float) -> None:
        self.total = self.extent = total

    def project(self, v: Floats, units: Floats | None = None) -> Floats:
        if units is not None:
            z, scratch = v / units, np.empty((2, v.size))
            level = projection.threshold(z, units, self.total, -math.inf, -math.inf, scratch)
            x = units * np.maximum(z - level * units, 0.0)
            if 0.0 < x.sum() < math.inf:  # else it was lost in rounding, beside a vast v
                return self.rescaled(x)
        if self.total == 0.0:
            return np.zeros(v.size)
        # Measured from the largest entry, those that matter are exact however large v is.
        with np.errstate(over="ignore"):
            gaps = (v - v.max()) / self.total
        level = projection.threshold(gaps, np.ones(1), 1.0, -1.0, -1.0, np.empty((2, v.size)))
        return self.rescaled(np.maximum(gaps - level, 0.0))

    def restore(self, x: Floats, face: Face, units: Floats | None) -> Floats:
        own = face.indices
        x[own] = self.project(x[own], None if units is None else units[own])
        return x

    def rescaled(self, x: Floats) -> Floats:
        """Return the multiple of a nonnegative x that has the right sum."""
        return x / x.sum() * self.total

    def face(self, x: Floats) -> Face | None:
        indices, (_, low, high) = separable.face(x, *NONNEGATIVE.arrays)
        return Face(indices, low, high, np.ones(indices.size)) if indices.size else None

    def shares_face(self, x: Floats, y: Floats) -> bool:
        return projection.shares_pieces(x, y, *NONNEGATIVE.arrays)

    def keeps_face(self, x: Floats, face: Face, descent: Floats) -> bool:
        return bool(descent[x == 0.0].max(initial=-math.inf) <= descent[face.indices].mean())

    def advance(self, x: Floats, face: Face, direction: Floats, t: float) -> tuple[Floats, float]:
        end, t = face.advance(x, direction, t)
        return (self.rescaled(end) if abs(end.sum() / self.total - 1.0) > SUM_ROUNDING else end), t


class SimplexPenalty(Penalty):
    """The sign constraint, judged by the gradient plus the multiplier of the sum."""

    def pivot(self, x: Floats, units: Floats) -> int:
        """Return the smallest column in use. Weight moves between it and any other."""
        return int(np.where(x > 0.0, units, math.inf).argmin())

    def violation(self, x: Floats, gradient: Floats, units: Floats) -> float:
        k = self.pivot(x, units)
        rounding = HALF_DIGITS * abs(gradient[k])
        return super().violation(x, gradient - gradient[k], units + (units[k] + rounding))

    def candidates(
        self, x: Floats, gradient: Floats, norms: Floats, reach: float
    ) -> tuple[Ints, Floats, int]:
        scores = np.where(x > 0.0, math.inf, gradient[self.pivot(x, norms)] - gradient)
        return np.arange(x.size), scores, int(np.count_nonzero(x))


SIMPLEX = SimplexPenalty(*NONNEGATIVE.arrays)
