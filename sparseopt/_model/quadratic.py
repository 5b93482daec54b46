"""A quadratic on a working set, which needs no predictions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._kernels.jit import Floats
from .._matrices.interface import Design
from .smooth import Point


@dataclass(eq=False)
class QuadraticPoint(Point):
    """A quadratic at x. Its value and gradient are carried from point to point."""

    model: "Quadratic"
    x: Floats
    value: float
    slope: Floats
    magnitude = 0.0  # a change is computed from the gradients, not from two values

    @property
    def gradient(self) -> Floats:
        return self.slope

    def change_to(self, other: Point, level: float = 0.0) -> float:
        return 0.5 * float((self.slope + other.gradient) @ (other.x - self.x))

    def moved(self, x: Floats, slope: Floats) -> "QuadraticPoint":
        """Return the point x, where the gradient is `slope`."""
        end = QuadraticPoint(self.model, x, self.value, slope)
        end.value += self.change_to(end)
        return end


class Quadratic:
    """Known by its products and roughly by its `diagonal`, until it is given a Gram block."""

    gram: Floats | None = None

    def __init__(self, matrix: Design, product: Callable[[Floats], Floats], diagonal: Floats):
        self.matrix, self._product, self.diagonal = matrix, product, diagonal

    def adopt(self, gram: Floats) -> None:
        """Use a Gram block from now on."""
        self.gram, self.diagonal = gram, gram.diagonal().copy()

    def product(self, v: Floats) -> Floats:
        """Return the Hessian times v."""
        return self._product(v) if self.gram is None else self.gram @ v

    def at(self, x: Floats, near: Point | None = None) -> QuadraticPoint:
        """Evaluate at x, from a point `near` it."""
        assert isinstance(near, QuadraticPoint)
        return near.moved(x, near.slope + self.product(x - near.x))

    def swept(self, point: QuadraticPoint, penalty: Any, goal: float) -> QuadraticPoint | None:
        """Run block-coordinate sweeps towards a violation, if there is a way to."""
        return None

    @property
    def factor_order(self) -> int:
        """The order of the matrix that a Newton step factors at most; 0 if there is none."""
        return 0 if self.gram is None else len(self.gram)
