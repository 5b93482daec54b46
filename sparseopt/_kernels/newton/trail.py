"""Extrapolate along a path."""

import math

import numpy as np

from ..compiler.struct import Struct, Table, method
from ..jit import Floats

_LEAST_RATIO = 0.4  # of one lam to the last, beyond which a forecast misleads


class Trail(Struct):
    """The last three solutions, in a ring: their lams, their xs and the loss's gradients."""

    lams: Floats
    xs: Table
    gradients: Table
    count: int

    def __init__(self, n: int) -> None:
        self.lams, (self.xs, self.gradients) = np.zeros(3), np.zeros((2, 3, n))

    @method
    def push(self, lam: float, x: Floats, gradient: Floats) -> None:
        """Add a solution, and drop the oldest."""
        slot, xs, gradients = self.count % 3, self.xs, self.gradients
        self.lams[slot], self.count = lam, self.count + 1
        for j in range(x.size):
            xs[slot, j], gradients[slot, j] = x[j], gradient[j]

    @method
    def forecast(self, lam: float, x: Floats, gradient: Floats) -> bool:
        """Fill in a polynomial in log(lam). Return False if the grid is short, coarse or uneven."""
        lams, xs, gradients = self.lams, self.xs, self.gradients
        p, q, r = (self.count + 2) % 3, (self.count + 1) % 3, self.count % 3
        if not lams[q] > lams[p] > lam > _LEAST_RATIO * lams[p]:
            return False
        a, b = math.log(lams[p] / lam), math.log(lams[q] / lam)
        first, second, third = b / (b - a), a / (a - b), 0.0
        if lams[r] > lams[q]:
            c = math.log(lams[r] / lam)
            first, second = first * c / (c - a), second * c / (c - b)
            third = 1.0 - first - second
        for j in range(x.size):
            x[j] = first * xs[p, j] + second * xs[q, j] + third * xs[r, j]
            gradient[j] = first * gradients[p, j] + second * gradients[q, j]
            gradient[j] += third * gradients[r, j]
        return first <= 10.0
