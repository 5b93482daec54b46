"""Folded concave penalties, entry by entry.

With t the size of an entry and h its column's curvature, the penalty's slope is lam up to
``h * t = knee * lam``, and then falls linearly to 0 at ``h * t = gamma * lam``.
"""

import numpy as np

from ..jit import Floats, kernel
from .separable import scale, worst_violation

Shape = tuple[float, float]  # the knee, which is 0 for MCP and 1 for SCAD, and gamma


@kernel
def _slope(t: float, lam: float, h: float, shape: Shape) -> float:
    knee, gamma = shape
    if h * t <= knee * lam or t == 0.0:
        return lam
    return max(gamma * lam - h * t, 0.0) / (gamma - knee)


@kernel
def _rise(s: float, t: float, lam: float, h: float, shape: Shape) -> float:
    """Return the integral of the slope from s to t."""
    if h == 0.0:
        return lam * (t - s)
    first, last = shape[0] * lam / h, shape[1] * lam / h
    low, high = min(max(s, first), last), min(max(t, first), last)
    straight = lam * (min(t, first) - min(s, first))
    return straight + (high - low) * _slope(0.5 * (low + high), lam, h, shape)


@kernel
def slopes(x: Floats, lam: Floats, h: Floats, shape: Shape, out: Floats) -> None:
    """Fill the weights of the l1 penalty that touches this one at x, and lies above it."""
    for j in range(x.size):
        out[j] = _slope(abs(x[j]), lam[j if lam.size > 1 else 0], h[j], shape)


@kernel
def change(x: Floats, y: Floats, lam: Floats, h: Floats, shape: Shape) -> float:
    """Return the penalty at y less that at x, without cancellation."""
    total = 0.0
    for j in range(x.size):
        if x[j] != y[j]:
            total += _rise(abs(x[j]), abs(y[j]), lam[j if lam.size > 1 else 0], h[j], shape)
    return total


@kernel
def measures(
    xs: Floats,
    gradients: Floats,
    lams: Floats,
    unit: tuple[Floats, Floats, Floats],
    units: Floats,
    h: Floats,
    shape: Shape,
) -> tuple[Floats, Floats, Floats]:
    """Return each point's penalty, worst violation and `slopes`, at a multiple of `unit`."""
    values, violations, tangents = np.empty(lams.size), np.empty(lams.size), np.empty(xs.shape)
    (weights, lower, upper), zero = unit, np.zeros(h.size)
    for k in range(lams.size):
        lam = tangents[k]
        scale(weights, lams[k], lam)
        values[k] = change(zero, xs[k], lam, h, shape)
        slopes(xs[k], lam, h, shape, lam)
        violations[k] = worst_violation(xs[k], gradients[k], lam, lower, upper, units)
    return values, violations, tangents
