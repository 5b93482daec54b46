"""Fused passes over the built-in losses, each measured from its least possible value."""

import math

import numpy as np

from .jit import Floats, kernel

SQUARED, LOGISTIC, POISSON, HUBER = range(4)


@kernel
def _poisson_excess(z: float, count: float) -> float:
    if count == 0.0:
        return math.exp(z)
    t = z - math.log(count)
    return count * (math.expm1(t) - t)


@kernel
def _terms(code: int, delta: float, z: float, b: float) -> tuple[float, float, float]:
    """Return one row's loss, minus its derivative, and its second derivative."""
    if code == LOGISTIC:
        margin = b * z
        small = math.exp(-abs(margin))
        share = 1.0 / (1.0 + small)
        wrong = small * share if margin > 0.0 else share
        return math.log1p(small) + max(-margin, 0.0), b * wrong, small * share * share
    if code == POISSON:
        mean = math.exp(z)
        return _poisson_excess(z, b), b - mean, mean
    r = b - z
    if code == HUBER and abs(r) > delta:
        return delta * (abs(r) - 0.5 * delta), math.copysign(delta, r), 0.0
    return 0.5 * r * r, r, 1.0


@kernel
def evaluate(
    code: int, delta: float, z: Floats, shift: float, b: Floats, weights: Floats
) -> tuple[float, float, Floats, Floats, Floats]:
    """Return the weighted loss at z + shift, the size of its summands, and three weighted vectors.

    They are minus the derivative, the second derivative, and the secant curvature: that of the
    parabola which touches the loss here and has the same least value.
    """
    pull, curvature, secant = np.zeros(z.size), np.zeros(z.size), np.zeros(z.size)
    total = magnitude = 0.0
    for i in range(z.size):
        if weights[i] > 0.0:
            value, slope, bend = _terms(code, delta, z[i] + shift, b[i])
            total += weights[i] * value
            pull[i], curvature[i] = weights[i] * slope, weights[i] * bend
            secant[i] = 0.5 * pull[i] * slope / value if value > 0.0 else 0.0
            magnitude += abs(pull[i]) * (abs(z[i]) + abs(shift))
    return total, total + magnitude, pull, curvature, secant


@kernel
def _entropy_term(q: float) -> float:
    return q * math.log(q) if q > 0.0 else 0.0


@kernel
def fenchel_gap(
    code: int, delta: float, z: Floats, shift: float, b: Floats, weights: Floats, theta: Floats
) -> float:
    """Return the loss's share of the duality gap at theta: inf outside the dual domain."""
    total = 0.0
    for i in range(z.size):
        if weights[i] == 0.0:
            continue
        t = z[i] + shift
        if code == LOGISTIC:
            q = b[i] * theta[i]
            if not 0.0 <= q <= 1.0:
                return np.inf
            term = _terms(code, delta, t, b[i])[0] + q * b[i] * t
            term += _entropy_term(q) + ((1.0 - q) * math.log1p(-q) if q < 1.0 else 0.0)
        elif code == POISSON:
            if not theta[i] <= b[i]:
                return np.inf
            term = _poisson_excess(t, b[i] - theta[i])
        else:
            r = b[i] - t
            slope = min(max(r, -delta), delta) if code == HUBER else r
            term = (slope - theta[i]) * (r - 0.5 * (slope + theta[i]))
        total += weights[i] * term
    return total
