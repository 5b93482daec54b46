"""Recent steps, kept whole so that L-BFGS can be rebuilt on each new face."""

import math
from collections.abc import Callable

import numpy as np

from .._kernels.jit import Floats, Ints
from .._model.smooth import Point
from .lbfgs import InverseHessian

_MEMORY = 5
_LEAST_COSINE = 1e-3  # between a restricted step and its change of the gradient


class FacePairs:
    """The latest steps s and their changes y of the gradient."""

    def __init__(self, n: int) -> None:
        self._pairs = np.empty((_MEMORY, 2, n))
        self._count = 0

    def add(self, before: Point, after: Point) -> tuple[Floats, Floats]:
        """Keep a step in place of the oldest, and return its s and y."""
        s, y = self._pairs[self._count % _MEMORY]
        np.subtract(after.x, before.x, out=s)
        np.subtract(after.gradient, before.gradient, out=y)
        self._count += 1
        return s, y

    def clear(self) -> None:
        """Forget every pair."""
        self._count = 0

    def inverse_on(
        self, indices: Ints, project: Callable[[Floats], Floats] = lambda pair: pair
    ) -> InverseHessian:
        """Return the approximation on some entries, after projecting the rows s and y."""
        inverse = InverseHessian(_MEMORY)
        for age in range(max(0, self._count - _MEMORY), self._count):
            s, y = project(self._pairs[age % _MEMORY].take(indices, axis=1))
            if s @ y > _LEAST_COSINE * math.sqrt(s @ s) * math.sqrt(y @ y):
                inverse.add(s, y)
        return inverse
