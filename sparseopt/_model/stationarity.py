"""How near to stationary a user's function is: the step that remains, relative to x."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels import separable
from .._kernels.jit import Floats
from .._matrices.survey import LARGEST, SMALLEST
from .cardinality import Cardinality
from .certificate import Certificate
from .function import Function, FunctionPoint, ProductHessian
from .newton_system import conjugate_gradients
from .polyhedron import Face, Polyhedron
from .separable import Separable

_LEAST_STEPS, _MOST_STEPS = 5, 200  # of conjugate gradients, to confirm a point


class Geometry(NamedTuple):
    """What is added to a function: a penalty, or the constraint of a region."""

    value: Callable[[Floats], float]
    prox: Callable[[Floats, float], Floats]  # takes v and a step; a step of 0 projects
    face: Callable[[Floats], tuple[Face | None, Floats | float]]  # with the penalty's slopes on it

    @staticmethod
    def of_term(term: Separable) -> "Geometry":
        """Return the geometry of a penalty with bounds."""

        def face(x: Floats) -> tuple[Face, Floats]:
            indices, (slopes, low, high) = separable.face(x, *term.arrays)
            return Face(indices, low, high), slopes

        return Geometry(term.value, lambda v, t: term.prox(v, t) if t else term.feasible(v), face)

    @staticmethod
    def of_region(region: Polyhedron) -> "Geometry":
        """Return the geometry of a constraint."""
        return Geometry(
            lambda _: 0.0, lambda v, _: region.project(v), lambda x: (region.face(x), 0)
        )

    @staticmethod
    def of_limit(limit: Cardinality) -> "Geometry":
        """Return the geometry of a limit on the non-zeros, whose faces are not convex sets'."""
        return Geometry(lambda _: 0.0, lambda v, _: limit.project(v), lambda _: (None, 0.0))


class StepCertifier:
    """Measures the proximal gradient step, whose length comes from the curvature near x.

    The last step gives a curvature for nothing, but may have missed the flat directions. So a
    point passes only on the curvature that a Newton step on its face finds.
    """

    def __init__(self, function: Function, geometry: Geometry, tol: float) -> None:
        self._function, self.geometry, self._tol = function, geometry, tol
        self._judged = 0
        self._flattest = math.inf  # the curvature that the last Newton step found
        self._first: tuple[float, float] | None = None  # the size of x and the rate of descent
        self.is_escaping = False  # x has grown hugely, and the function falls as fast as ever

    def __call__(self, point: FunctionPoint) -> Certificate:
        self._judged += 1
        objective = point.value + self.geometry.value(point.x)
        size, steepness = float(np.abs(point.x).max()), float(np.abs(point.gradient).max())
        curvature = min(self._function.curvature, self._flattest)
        measure = self._relative_step(point, curvature)
        self._first = self._first or (size + steepness / curvature, self._rate(point))
        self.is_escaping = size > 1e6 * self._first[0] and self._rate(point) > 1e-3 * self._first[1]
        if self.is_escaping:
            measure = 1.0
        elif measure <= self._tol:
            self._flattest = self._newton_curvature(point) or curvature
            measure = self._relative_step(point, self._flattest)
        is_fading = 0.0 < steepness < SMALLEST**2.2 and size > self._first[0]
        is_out_of_range = size > 1e10 * LARGEST or objective < -(LARGEST**2.2) or is_fading
        has_escaped = is_out_of_range or (self.is_escaping and size > 1e20 * self._first[0])
        return Certificate(objective, measure, is_unbounded=has_escaped and measure > self._tol)

    def _relative_step(self, point: FunctionPoint, curvature: float) -> float:
        end = self.geometry.prox(point.x - point.gradient / curvature, 1.0 / curvature)
        step = float(np.abs(end - point.x).max())
        return step / max(self._function.size(point), step) if step else 0.0

    def _short_step(self, point: FunctionPoint) -> tuple[Floats, float]:
        """Return the end of a proximal step that rounding cannot hide, and its length."""
        steepness, t = float(np.abs(point.gradient).max()), 1.0 / self._function.curvature
        t = 1e-6 * self._function.size(point) / steepness or t if steepness else t
        return self.geometry.prox(point.x - t * point.gradient, t), t

    def _rate(self, point: FunctionPoint) -> float:
        end, t = self._short_step(point)
        return float(np.abs(end - point.x).max()) / t

    def _newton_curvature(self, point: FunctionPoint) -> float | None:
        """Return the curvature at which a gradient step is as long as Newton's, if there is one."""
        n, g = point.x.size, point.gradient.copy()
        face, slopes = self.geometry.face(self._short_step(point)[0])
        if face is None or face.dimension == 0:
            return None
        rounding = 1e-14 * float(np.abs(g[face.indices]).max())
        g[face.indices] += slopes
        rhs = face.to_basis(g)
        rate = float(np.abs(rhs).max())
        if rate <= rounding:
            return None
        whole, rhs, seen = self._function.true_hessian(point), rhs / rate, []

        def product(v: Floats) -> Floats:
            image = face.to_basis(whole.product(face.from_basis(v, n)))
            seen.append(float(v @ image) / float(v @ v))
            # Damping keeps rounding from passing for a long step along a null space.
            return image + abs(seen[0]) * 1e-14 / max(self._tol, 1e-14) * v

        def is_done(_: Floats, residual: Floats) -> bool:
            return float(np.abs(residual).max()) <= 1e-5

        block = ProductHessian(product, rhs.size)
        # A solve that took long is ill-conditioned, and can afford a closer look.
        steps = min(max(_LEAST_STEPS, self._judged // 5), _MOST_STEPS)
        p = conjugate_gradients(block, rhs, is_done, steps)[0]
        # Without any curvature, the step is as long as x.
        unbent = rate / (self._function.size(point) or 1.0)
        return 1.0 / float(np.abs(p).max()) if p.any() else max(abs(seen[0]), unbent)
