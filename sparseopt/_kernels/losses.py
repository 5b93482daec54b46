"""Evaluate any built-in loss within a kernel, by an integer code.

The code is the address of a table of the loss's two compiled functions, and holds for one process.
A kernel that takes a code thus contains no loss: it is compiled and cached once for all of them,
and a solve compiles only the loss that it uses.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils

from .._tuning.rounding import SOLVE_ROUNDING
from .compiler.pointers import call_address
from .elementary import reinterpret
from .jit import Floats, Ints, address_of, int64, intrinsic_for, kernel, summing_kernel

_VECTOR, _NUMBER = types.float64[::1], types.float64
_ROWS = types.void(_VECTOR, _NUMBER, _VECTOR, _NUMBER, _VECTOR, _VECTOR, _VECTOR)
_GAP = _NUMBER(_VECTOR, _NUMBER, _VECTOR, _NUMBER, _VECTOR, _VECTOR)
_tables: dict[int, Any] = {}  # by code

Compiled = tuple[int, float, Floats, Floats]  # the code, the parameter, b and the sample weights


@cache
def code_of(rows: Callable[..., None], gap: Callable[..., float]) -> int:
    """Compile the two kernels of a loss, and return its code."""
    if numba.config.DISABLE_JIT:
        _tables[id(rows)] = rows, gap
        return id(rows)
    table = np.array([address_of(rows, _ROWS), address_of(gap, _GAP)], np.uintp)
    _tables[table.ctypes.data] = table
    return table.ctypes.data


def _caller(slot: int, callee: Any) -> Any:
    """Return an intrinsic that takes a code and a tuple of arguments, and calls into the table."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table = builder.inttoptr(arguments[0], arguments[0].type.as_pointer())
        address = builder.load(cgutils.gep(builder, table, slot))
        given = cgutils.unpack_tuple(builder, arguments[1])
        return call_address(context, builder, address, callee, given)

    @intrinsic_for(lambda code, arguments: _tables[code][slot](*arguments))
    def call(_: Any, code: Any, arguments: Any) -> Any:
        return callee.return_type(types.int64, types.Tuple(callee.args)), emit

    return call


_call_rows, _call_gap = _caller(0, _ROWS), _caller(1, _GAP)


@kernel
def evaluate(
    code: int,
    parameter: float,
    z: Floats,
    shift: float,
    b: Floats,
    weights: Floats,
    neg_gradient: Floats,
    curvature: Floats,
    secant: Floats,
) -> tuple[float, float]:
    """Fill the three weighted vectors of `RowValues` at z + shift, and return its two sums."""
    _call_rows(code, (z, shift, b, parameter, secant, neg_gradient, curvature))
    return weigh(z, shift, weights, secant, neg_gradient, curvature)


@kernel
def fenchel_gap(
    code: int, parameter: float, z: Floats, shift: float, b: Floats, weights: Floats, theta: Floats
) -> float:
    """Return the loss's share of the duality gap at theta: inf outside the dual domain."""
    return abs(_call_gap(code, (z, shift, b, parameter, weights, theta)))


@summing_kernel
def evaluate_profiled(
    loss: Compiled,
    has_intercept: bool,
    z: Floats,
    shift: float,
    accuracy: float,
    slopes: Floats,
    curvature: Floats,
    secant: Floats,
) -> tuple[float, float, float]:
    """Return `evaluate`'s sums at the best intercept, and that intercept, which is near `shift`.

    The last Newton step gains less than `accuracy`, relatively, and so needs no further pass.
    The total is inf if a few plain steps do not get there.
    """
    code, parameter, b, weights = loss
    for _ in range(12):
        total, magnitude = evaluate(
            code, parameter, z, shift, b, weights, slopes, curvature, secant
        )
        if not has_intercept:
            return total, magnitude, 0.0
        slope = size = stiffness = floor = 0.0
        for i in range(z.size):
            slope, size = slope + slopes[i], size + abs(slopes[i])
            stiffness, floor = stiffness + curvature[i], floor + 0.1 * secant[i]
        step = slope / stiffness if slope != 0.0 else 0.0
        is_rounding = abs(step) * 1e15 <= abs(shift) or abs(step) * 1e15 * size <= magnitude
        if step * slope <= accuracy * total or is_rounding:
            for i in range(z.size):
                slopes[i] -= step * curvature[i]
            return total - (0.0 if is_rounding else 0.5 * step * slope), magnitude, shift + step
        shift += slope / floor if floor > stiffness else step
    return np.inf, np.inf, shift


@kernel
def evaluate_points(
    loss: Compiled, has_intercept: bool, zs: Floats, shifts: Floats, slopes: Floats, totals: Floats
) -> None:
    """Evaluate each row of `zs`. `shifts` come as guesses, and leave as the best intercepts."""
    scratch = np.empty((2, zs.shape[1]))
    for k in range(len(zs)):
        totals[k], _, shifts[k] = evaluate_profiled(
            loss, has_intercept, zs[k], shifts[k], SOLVE_ROUNDING, slopes[k], scratch[0], scratch[1]
        )


@summing_kernel
def on_tile(
    code: int,
    parameter: float,
    b: Floats,
    weights: Floats,
    offset: Floats,
    points: Ints,
    shifts: Floats,
    zs: Floats,
    top: int,
    images: Floats,
    out: Floats,
    sums: Floats,
) -> None:
    """Evaluate some points on the rows from `top` on, given A @ x there, and store their `zs`.

    `out` gets the weighted slopes, then any curvatures. `sums` gains the values, the slopes and the
    curvatures. `weights` has one row, or one a point. `offset` may be empty.
    """
    count, height = images.shape
    rows, (values, spare) = slice(top, top + height), (np.empty(height), np.empty(height))
    own_b, own_offset = b[rows], offset[rows]
    for lane in range(count):
        k, slopes = points[lane], out[lane]
        z, image, own = zs[k][rows], images[lane], weights[k % len(weights)][rows]
        curvatures = out[count + lane] if len(out) > count else spare
        for i in range(height):
            z[i] = image[i]
        for i in range(own_offset.size):
            z[i] += own_offset[i]
        _call_rows(code, (z, shifts[k], own_b, parameter, values, slopes, curvatures))
        total = slope = stiffness = 0.0
        for i in range(height):
            weight, value, pull, bend = own[i], values[i], slopes[i], curvatures[i]
            slopes[i] = pull = weight * pull if weight > 0.0 else 0.0
            curvatures[i] = bend = weight * bend if weight > 0.0 else 0.0
            total += weight * value if weight > 0.0 else 0.0
            slope, stiffness = slope + pull, stiffness + bend
        sums[0, lane] += total
        sums[1, lane] += slope
        sums[2, lane] += stiffness


@kernel
def fenchel_gaps(
    loss: Compiled,
    inverse_weights: Floats,
    zs: Floats,
    shifts: Floats,
    residuals: Floats,
    divisors: Floats,
    gaps: Floats,
) -> None:
    """Fill in each point's `fenchel_gap` at its residual, unweighted and divided."""
    (code, parameter, b, weights), theta = loss, np.empty(zs.shape[1])
    for k in range(gaps.size):
        for i in range(theta.size):
            theta[i] = residuals[k, i] * inverse_weights[i] / divisors[k]
        gaps[k] = abs(_call_gap(code, (zs[k], shifts[k], b, parameter, weights, theta)))


@summing_kernel
def measure_duals(
    residuals: Floats, inverse_weights: Floats, squares: Floats, peaks: Floats
) -> None:
    """Fill in the weighted square of each unweighted residual, and its largest size."""
    for k in range(squares.size):
        total, peak = 0.0, int64(0)
        for i in range(inverse_weights.size):
            theta = residuals[k, i] * inverse_weights[i]
            total, bits = total + theta * residuals[k, i], reinterpret(abs(theta))
            peak = bits if bits > peak else peak  # the maximum of integers vectorises
        squares[k], peaks[k] = total, reinterpret(peak)


@summing_kernel
def weigh(
    z: Floats, shift: float, weights: Floats, values: Floats, slopes: Floats, curvatures: Floats
) -> tuple[float, float]:
    """Weigh the rows in place, turn `values` into secant curvatures, and return the two sums."""
    total = magnitude = 0.0
    for i in range(z.size):
        weight = weights[i]
        value, slope = (values[i], slopes[i]) if weight > 0.0 else (0.0, 0.0)
        total += weight * value
        magnitude += weight * abs(slope) * (abs(z[i]) + abs(shift))
        values[i] = 0.5 * weight * slope * _ratio(slope, value) if value > 0.0 else 0.0
        slopes[i] = weight * slope
        curvatures[i] = weight * curvatures[i] if weight > 0.0 else 0.0
    return total, total + magnitude


@kernel
def _ratio(slope: float, value: float) -> float:
    """Divide first, since the square of an exponential's slope may overflow."""
    return slope / value


@summing_kernel
def weighted_sum(weights: Floats, values: Floats) -> float:
    """Sum over the rows of positive weight, whatever the others hold."""
    total = 0.0
    for i in range(values.size):
        total += weights[i] * values[i] if weights[i] > 0.0 else 0.0
    return total
