"""Newton's method for a built-in loss on a few dense columns, with no penalty but the ridge."""

from typing import NamedTuple

import numpy as np

from ..._tuning.rounding import FEW_ULPS, SUM_ROUNDING, TIE
from .. import losses
from ..cholesky import _append, _backward, _forward
from ..compressed import dot
from ..jit import Floats, Ints, kernel, summing_kernel

SOLVED, CUT_OFF, UNSOLVED = range(3)
_MAX_STEPS = 60


class Model(NamedTuple):
    """What a fit needs beside the columns and the loss."""

    offset: Floats
    ridge: Floats
    has_intercept: bool
    curvature_floor: float  # of the first step
    least_value: float  # to resolve


class Near(NamedTuple):
    """Another point, from which to guess the intercept."""

    z: Floats
    intercept: float
    curvature: Floats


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
    descent: Floats,
) -> None:
    """Fill the lower triangle of the centred Hessian, and the negative gradient."""
    for j in range(places.size):
        column, mean, slope = block[places[j]], means[j], 0.0
        for i in range(scratch.size):
            scratch[i] = weights[i] * (column[i] - mean)
            slope += neg_gradient[i] * (column[i] - mean)
        descent[j] = slope
        for p in range(0, j + 1, 2):  # two at a time, which loads `scratch` half as often
            q = min(p + 1, j)
            u, v, u_mean, v_mean = block[places[p]], block[places[q]], means[p], means[q]
            with_u = with_v = 0.0
            for i in range(scratch.size):
                with_u += scratch[i] * (u[i] - u_mean)
                with_v += scratch[i] * (v[i] - v_mean)
            system[j, p], system[j, q] = with_u, with_v


@kernel
def _solve(system: Floats, factor: Floats, members: Ints, descent: Floats, step: Floats) -> float:
    """Fill in the Newton step. Return its decrement, or NaN if the system is nearly singular."""
    for j in range(step.size):
        _append(system[j], 0.0, factor, members, j, step)
        if not factor[j, j] * factor[j, j] > TIE * system[j, j]:
            return np.nan
    _forward(factor, step.size, descent)
    _backward(factor, step.size, descent, step)
    return dot(descent, descent)


@kernel
def fit(
    block: Floats,
    places: Ints,
    x: Floats,
    z: Floats,
    loss: losses.Compiled,
    model: Model,
    near: Near,
    cutoff: float,
) -> tuple[int, float, float, int]:
    """Minimise from x on the columns ``block[places]``, and leave x and its predictions z.

    Returns the outcome, the intercept, the value and the steps.
    """
    code, parameter, b, weights = loss
    offset, ridge, has_intercept, floor, least = model
    k, m = x.size, z.size
    slopes, curvature, secant, scratch = np.empty(m), np.empty(m), np.empty(m), np.empty(m)
    system, factor, members = np.empty((k, k)), np.empty((k, k)), np.arange(k)
    means, last, descent, step = np.empty(k), np.empty(k), np.empty(k), np.empty(k)
    _combine(block, places, x, offset, z)
    shift = mass = 0.0
    if has_intercept:
        for i in range(m):
            shift, mass = shift + near.curvature[i] * (near.z[i] - z[i]), mass + near.curvature[i]
        shift = near.intercept + (shift / mass if mass > 0.0 else 0.0)
    before, decrement, t, last_shift, shift_step = np.inf, np.inf, 1.0, 0.0, 0.0
    for steps in range(_MAX_STEPS):
        value, magnitude = losses.evaluate(
            code, parameter, z, shift, b, weights, slopes, curvature, secant
        )
        for j in range(k):
            value += 0.5 * ridge[places[j]] * x[j] * x[j]
        if steps and not value <= before - 1e-4 * t * decrement + FEW_ULPS * magnitude < np.inf:
            t, floor = 0.25 * t, min(1.0, 10.0 * floor)
        else:
            mass = slope = 0.0
            for i in range(m):
                curvature[i] = max(curvature[i], floor * secant[i])
                mass, slope = mass + curvature[i], slope + slopes[i]
            shift_step = slope / mass if has_intercept else 0.0
            for j in range(k):
                means[j] = dot(curvature, block[places[j]]) / mass if has_intercept else 0.0
            _fill_system(block, places, means, curvature, slopes, scratch, system, descent)
            for j in range(k):
                system[j, j] += ridge[places[j]]
                descent[j] -= ridge[places[j]] * x[j]
                last[j] = x[j]
            decrement = _solve(system, factor, members, descent, step) + slope * shift_step
            if not value + decrement < np.inf:
                break
            # A parabola gains half of the decrement, and an exponential tail all of it.
            if floor < 0.01 and value - 2.0 * decrement > cutoff:
                return CUT_OFF, shift, value, steps + 1
            before, last_shift, t, floor = value, shift, 1.0, 0.2 * floor
            shift_step -= dot(means, step)
        for j in range(k):
            x[j] = last[j] + t * step[j]
        shift = last_shift + t * shift_step
        _combine(block, places, x, offset, z)
        if decrement <= SUM_ROUNDING * max(before, least):
            return SOLVED if before < cutoff else CUT_OFF, shift, before, steps + 1
    return UNSOLVED, shift, before, steps + 1
