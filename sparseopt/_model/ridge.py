"""The ridge, which may differ from column to column."""

from dataclasses import dataclass, field

import numpy as np

from .._kernels.jit import Floats, Ints


@dataclass(eq=False)
class Ridge:
    """``sum(weights * x**2) / 2``. `weights` has n entries, or one for all. It is false if 0."""

    weights: Floats
    least: float = field(init=False)  # above 0, it makes any objective strongly convex
    greatest: float = field(init=False)

    def __post_init__(self) -> None:
        weights = self.weights
        if weights.size == 1:
            self.least = self.greatest = float(weights[0])
            return
        self.least, self.greatest = (weights.min(), weights.max()) if weights.size else (0.0, 0.0)
        if self.is_uniform:
            self.weights = np.full(1, self.least)

    def __bool__(self) -> bool:
        return bool(self.greatest > 0.0)

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Ridge) and np.array_equal(self.weights, other.weights)
        )

    @property
    def is_uniform(self) -> bool:
        """Whether every column has the same weight."""
        return bool(self.least == self.greatest)

    def value(self, x: Floats) -> float:
        """Return the ridge's term at x."""
        return 0.5 * float(x @ self.gradient(x)) if self else 0.0

    def gradient(self, x: Floats) -> Floats:
        """Return its gradient at x, or at each row of x."""
        return self.weights * x

    def restricted(self, chosen: Ints) -> "Ridge":
        """Return the ridge of the chosen columns."""
        return self if self.is_uniform else Ridge(self.weights[chosen])

    def plus(self, factor: float, other: "Ridge") -> "Ridge":
        """Return this ridge with a multiple of another added."""
        return Ridge(self.weights + factor * other.weights) if other else self


NO_RIDGE = Ridge(np.zeros(1))
