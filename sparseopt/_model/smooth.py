"""What a solver may ask of a smooth function."""

from abc import ABC, abstractmethod

import numpy as np

from .._kernels.jit import Floats, Ints


class Point(ABC):
    """A smooth function at x. The gradient is computed when first read."""

    x: Floats
    value: float  # inf outside the function's domain
    magnitude: float  # the rounding error of `value` is about this times the machine epsilon

    @property
    @abstractmethod
    def gradient(self) -> Floats:
        """The gradient at x."""

    def change_to(self, other: "Point") -> float:
        """Return ``other.value - self.value``, also where it is below their rounding error."""
        change = other.value - self.value
        if not np.isfinite(change):
            return np.inf
        if abs(change) > 1e-12 * self.magnitude:
            return change
        return 0.5 * float((self.gradient + other.gradient) @ (other.x - self.x))


class Hessian(ABC):
    """A symmetric matrix of second derivatives."""

    @abstractmethod
    def product(self, v: Floats) -> Floats:
        """Return H @ v."""

    @abstractmethod
    def restricted(self, chosen: Ints) -> "Hessian":
        """Return the block of the chosen rows and columns."""


class Smooth(ABC):
    """A differentiable function of a vector."""

    @abstractmethod
    def at(self, x: Floats, near: Point | None = None) -> Point:
        """Evaluate at x, which must not be changed afterwards. A `near` point may save work."""

    @abstractmethod
    def hessian(self, point: Point, caution: float = 0.0) -> Hessian:
        """Return the Hessian. A `caution` towards 1 adds curvature where the function has none."""
