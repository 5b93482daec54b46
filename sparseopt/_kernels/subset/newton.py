"""Newton's method for a built-in loss on a few dense columns, with no penalty but the ridge."""

import math

import numpy as np

from .. import losses
from ..compressed import dot
from ..jit import Floats, Ints, kernel, summing_kernel

SOLVED, CUT_OFF, UNSOLVED = range(3)
_MAX_STEPS = 60
# The offset, each column's ridge, whether there is an intercept, the first curvature floor, and the
# least value to resolve.
Model = tuple[Floats, Floats, bool, float, float]


@summing_kernel
def _combine(block: Floats, places: Ints, x: Floats, offset: Floats, z: Floats) -> None:
    for i in range(z.size):
        z[i] = offset[i]
    for j in range(x.size):
        column, factor = block[places[j]], x[j]
        for i in range(z.size):
            z[i] += factor * column[i]


@summing_kernel
def _fill_system(
    block: Floats,
    places: Ints,
    means: Floats,
    weights: Floats,
    neg_gradient: Floats,
    scratch: Floats,
    system: Floats,
) -> None:
    """Fill the lower triangle of the centred Hessian, and in a last row the negative gradient."""
    for j in range(places.size):
        column, mean, slope = block[places[j]], means[j], 0.0
        for i in range(scratch.size):
            scratch[i] = weights[i] * (column[i] - mean)
            slope += neg_gradient[i] * (column[i] - mean)
        system[-1, j] = slope
        for p in range(0, j + 1, 2):  # two at a time, which loads `scratch` half as often
            q = min(p + 1, j)
            u, v, u_mean, v_mean = block[places[p]], block[places[q]], means[p], means[q]
            with_u = with_v = 0.0
            for i in range(scratch.size):
                with_u += scratch[i] * (u[i] - u_mean)
                with_v += scratch[i] * (v[i] - v_mean)
            system[j, p], system[j, q] = with_u, with_v


@kernel
def _solve(system: Floats) -> float:
    """Turn the last row into the Newton step. Return its decrement, or NaN if near singular."""
    k, step = system.shape[1], system[-1]
    for j in range(k):
        row = system[j]
        pivot = row[j] - dot(row[:j], row)
        if not pivot > 1e-10 * row[j]:
            return np.nan
        row[j] = math.sqrt(pivot)
        for below in range(j + 1, k + 1):
            system[below, j] = (system[below, j] - dot(row[:j], system[below])) / row[j]
    decrement = dot(step, step)
    for j in range(k - 1, -1, -1):
        step[j] /= system[j, j]
        for before in range(j):
            step[before] -= system[j, before] * step[j]
    return decrement


@kernel
def fit(
    block: Floats,
    places: Ints,
    x: Floats,
    z: Floats,
    loss: losses.Compiled,
    model: Model,
    near: tuple[Floats, float, Floats],
    cutoff: float,
) -> tuple[int, float, float, int]:
    """Minimise from x on the columns ``block[places]``, and leave x and its predictions z.

    `near` has another point's z, intercept and curvature. Returns the outcome, the intercept, the
    value and the steps.
    """
    code, parameter, b, weights = loss
    offset, ridge, has_intercept, floor, least = model
    k, m = x.size, z.size
    slopes, curvature, secant, scratch = np.empty(m), np.empty(m), np.empty(m), np.empty(m)
    system, means, last = np.empty((k + 1, k)), np.empty(k), np.empty(k)
    _combine(block, places, x, offset, z)
    shift = mass = 0.0
    if has_intercept:
        for i in range(m):
            shift, mass = shift + near[2][i] * (near[0][i] - z[i]), mass + near[2][i]
        shift = near[1] + (shift / mass if mass > 0.0 else 0.0)
    before, decrement, t, last_shift, shift_step = np.inf, np.inf, 1.0, 0.0, 0.0
    for steps in range(_MAX_STEPS):
        value, magnitude = losses.evaluate(
            code, parameter, z, shift, b, weights, slopes, curvature, secant
        )
        for j in range(k):
            value += 0.5 * ridge[places[j]] * x[j] * x[j]
        if steps and not value <= before - 1e-4 * t * decrement + 1e-15 * magnitude < np.inf:
            t, floor = 0.25 * t, min(1.0, 10.0 * floor)
        else:
            mass = slope = 0.0
            for i in range(m):
                curvature[i] = max(curvature[i], floor * secant[i])
                mass, slope = mass + curvature[i], slope + slopes[i]
            shift_step = slope / mass if has_intercept else 0.0
            for j in range(k):
                means[j] = dot(curvature, block[places[j]]) / mass if has_intercept else 0.0
            _fill_system(block, places, means, curvature, slopes, scratch, system)
            for j in range(k):
                system[j, j] += ridge[places[j]]
                system[k, j] -= ridge[places[j]] * x[j]
                last[j] = x[j]
            decrement = _solve(system) + slope * shift_step
            if not value + decrement < np.inf:
                break
            # A parabola gains half of the decrement, and an exponential tail all of it.
            if floor < 0.01 and value - 2.0 * decrement > cutoff:
                return CUT_OFF, shift, value, steps + 1
            before, last_shift, t, floor = value, shift, 1.0, 0.2 * floor
            shift_step -= dot(means, system[k])
        for j in range(k):
            x[j] = last[j] + t * system[k, j]
        shift = last_shift + t * shift_step
        _combine(block, places, x, offset, z)
        if decrement <= 1e-14 * max(before, least):
            return SOLVED if before < cutoff else CUT_OFF, shift, before, steps + 1
    return UNSOLVED, shift, before, steps + 1
