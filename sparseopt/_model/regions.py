"""The box and the simplex, and the simplex's certificate."""

import math

import numpy as np

from .._kernels import projection, separable
from .._kernels.jit import Floats
from .certificate import Certificate, relative
from .objective import ModelPoint
from .polyhedron import Face, Polyhedron
from .separable import Separable

NONNEGATIVE = Separable(np.zeros(1), np.zeros(1), np.full(1, math.inf))


class BoxRegion(Polyhedron):
    """The points within the bounds of a term that has no penalty."""

    def __init__(self, term: Separable) -> None:
        self.term = term

    def project(self, v: Floats) -> Floats:
        return self.term.prox(v, 1.0)

    def face(self, x: Floats) -> Face:
        indices, (_, low, high) = separable.face(x, *self.term.arrays)
        return Face(indices, low, high)

    def keeps_face(self, x: Floats, face: Face, descent: Floats) -> bool:
        leaves = np.where(descent > 0.0, x < self.term.upper, x > self.term.lower)
        leaves[face.indices] = False
        return not descent[leaves].any()


class SimplexRegion(Polyhedron):
    """The points with x >= 0 whose entries sum to `total`."""

    def __init__(self, total: float) -> None:
        self.total = total

    def project(self, v: Floats) -> Floats:
        if self.total == 0.0:
            return np.zeros(v.size)
        # Measured from the largest entry, those that matter are exact however large v is.
        with np.errstate(over="ignore"):
            gaps = (v - v.max()) / self.total
        level = projection.threshold(gaps, np.ones(1), 1.0, -1.0, -1.0, np.empty((2, v.size)))
        return self.rescaled(np.maximum(gaps - level, 0.0))

    def rescaled(self, x: Floats) -> Floats:
        """Return the multiple of a nonnegative x that has the right sum."""
        return x / x.sum() * self.total

    def face(self, x: Floats) -> Face | None:
        indices, (_, low, high) = separable.face(x, *NONNEGATIVE.arrays)
        return Face(indices, low, high, np.ones(indices.size)) if indices.size else None

    def keeps_face(self, x: Floats, face: Face, descent: Floats) -> bool:
        return bool(descent[x == 0.0].max(initial=-math.inf) <= descent[face.indices].mean())

    def advance(self, x: Floats, face: Face, direction: Floats, t: float) -> tuple[Floats, float]:
        end, t = face.advance(x, direction, t)
        return (self.rescaled(end) if abs(end.sum() / self.total - 1.0) > 1e-14 else end), t

    def certify(self, point: ModelPoint) -> Certificate:
        """Bound the distance from the minimum. The set is bounded, so any pull is dual feasible."""
        model, x, g = point.model, point.x, point.gradient
        objective, excess = point.value + model.loss.least_value, g - g.min()
        unit = float(model.survey.spreads.max()) * model.pull_scale
        residual = float(excess[x > 0.0].max(initial=0.0)) / (unit or 1.0)
        if not model.loss.has_dual:
            return Certificate(objective, residual)
        theta, gap = point.rows.pull * model.inverse_weights, float(excess @ x)
        if model.ridge and gap > 0.0:
            step = self.project(x - excess / model.ridge) - x
            gap = min(gap, abs(float(step @ (excess + 0.5 * model.ridge * step))))
        if not gap < point.value:
            theta, gap = np.zeros(theta.size), point.value
            if model.ridge:
                gap -= 0.5 * model.ridge * self.total**2 / x.size
        reference = max(point.value, model.value_floor)
        return Certificate(objective, residual, relative(gap, reference), theta)
