"""Extrapolate along a path. A trail holds the last three solutions, the latest first.

It is a pair: their lams, 0 where there is none, and two rows for each, x and the loss's gradient.
A trail without rows stays empty, and so gives no forecast.
"""

import math

from ..jit import Floats, kernel

Trail = tuple[Floats, Floats]


@kernel
def push(trail: Trail, lam: float, x: Floats, gradient: Floats) -> None:
    """Add a solution, and drop the oldest."""
    lams, states = trail
    if len(states) == 0:
        return
    lams[2], lams[1], lams[0] = lams[1], lams[0], lam
    for j in range(x.size):
        for i in range(5, 1, -1):
            states[i, j] = states[i - 2, j]
        states[0, j], states[1, j] = x[j], gradient[j]


@kernel
def forecast(trail: Trail, lam: float, out: Floats) -> bool:
    """Fill two rows from a polynomial in log(lam). Return False if the grid is too uneven."""
    lams, states = trail
    if not lams[1] > lams[0] > lam:
        return False
    a, b = math.log(lams[0] / lam), math.log(lams[1] / lam)
    first, second, third = b / (b - a), a / (a - b), 0.0
    if lams[2] > lams[1]:
        c = math.log(lams[2] / lam)
        first, second = first * c / (c - a), second * c / (c - b)
        third = 1.0 - first - second
    for j in range(out.shape[1]):
        for i in range(2):
            out[i, j] = first * states[i, j] + second * states[2 + i, j] + third * states[4 + i, j]
    return first <= 10.0
