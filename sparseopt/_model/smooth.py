"""What a solver may ask of a smooth function."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Self, TypeVar

import numpy as np

from .._kernels.jit import Floats, Ints
from .._tuning.rounding import FEW_ULPS, SOLVE_ROUNDING


class Point(ABC):
    """A smooth function at x. The gradient is computed when first read."""

    x: Floats
    value: float  # inf outside the function's domain
    magnitude: float  # the rounding error of `value` is about this times the machine epsilon

    @property
    @abstractmethod
    def gradient(self) -> Floats:
        """The gradient at x."""

    def afresh(self) -> Self:
        """Return this point computed from x alone, if it was reached by updates that may drift."""
        return self

    def receded(self) -> Self:
        """Return a point further along the ray that showed there is no minimiser, if one did."""
        return self

    def change_to(self, other: "Point", level: float = 0.0) -> float:
        """Return ``other.value - self.value``, also where rounding would blur it with `level`."""
        change = other.value - self.value
        if not math.isfinite(change):
            return np.inf
        is_tied = abs(change - level) <= FEW_ULPS * self.magnitude  # with a penalty's change
        if abs(change) > (1e-7 if is_tied else SOLVE_ROUNDING) * self.magnitude:
            # A step along a null space may seem to gain what is only the far point's rounding.
            return change + FEW_ULPS * max(other.magnitude - self.magnitude, 0.0)
        return 0.5 * float((self.gradient + other.gradient) @ (other.x - self.x))


AnyPoint = TypeVar("AnyPoint", bound=Point)


class Hessian(ABC):
    """A symmetric matrix of second derivatives."""

    @abstractmethod
    def product(self, v: Floats) -> Floats:
        """Return H @ v."""

    @abstractmethod
    def restricted(self, chosen: Ints) -> "Hessian":
        """Return the block of the chosen rows and columns."""

    def solve_directly(self, rhs: Floats, damping: float) -> Floats | None:
        """Solve ``(H + damping * I) p = rhs`` if that is cheaper than iterating; else None."""
        return None

    def cheap_preconditioner(self) -> Callable[[Floats], Floats] | None:
        """Return a rough inverse, if one costs no more than a product."""
        return None


class Line(NamedTuple):
    """A function along a direction."""

    curvature: float | None  # the second derivative; `along` gives it only if it is constant
    at: Callable[[float, Floats], Point]  # takes t and the end point x + t * direction


class Smooth(ABC):
    """A differentiable function of a vector."""

    @property
    def greatest_rank(self) -> float:
        """A bound on the rank of the Hessian."""
        return math.inf

    def least_curvature(self, direction: Floats) -> float:
        """Return what stands in for ``direction @ H @ direction`` where that is all but 0."""
        return 0.0

    def along(self, point: Point, direction: Floats) -> Line:
        """Return the function along a direction."""
        return Line(None, lambda _, x: self.at(x, near=point))

    @abstractmethod
    def at(self, x: Floats, near: Point | None = None) -> Point:
        """Evaluate at x, which must not be changed afterwards. A `near` point may save work."""

    @abstractmethod
    def hessian(self, point: Point, curvature_floor: float = 0.0) -> Hessian:
        """Return the Hessian. A `curvature_floor` near 1 adds curvature where there is none."""

    def curvature_along_gradient(self, point: Point) -> float:
        """Return the curvature that the papers take to be 1, which gives steps their unit."""
        direction = point.gradient if point.gradient.any() else point.x
        direction = direction / (float(np.abs(direction).max()) or 1.0)
        curvature = abs(float(direction @ self.hessian(point, 1.0).product(direction)))
        curvature = max(curvature, self.least_curvature(direction))
        return curvature / float(direction @ direction) if curvature > 0.0 else 1.0

    def at_sparse(self, x: Floats, near: Point | None = None) -> Point:
        """Run `at` for an x that is likely to have few non-zeros."""
        return self.at(x, near)

    def beyond(self, before: Point, point: Point, chosen: Ints) -> tuple[float, Line]:
        """Return the slope and the function past a point, along the step of the chosen entries."""
        d = point.x - before.x
        secant = float(d @ (point.gradient - before.gradient))
        return float(point.gradient @ d), Line(secant, lambda _, x: self.at(x, near=point))
