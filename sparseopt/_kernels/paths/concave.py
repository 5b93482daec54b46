"""Folded concave penalties, entry by entry, and their minimisation with a quadratic.

With t the size of an entry and h its column's curvature, the penalty's slope is lam up to
``h * t = knee * lam``, and then falls linearly to 0 at ``h * t = gamma * lam``.
"""

import numpy as np

from ..active_set import WORK_LIMIT, FactorState, minimise
from ..jit import Floats, boolean, int64, kernel, summing_kernel
from ..separable import rows_at, worst_violation

Shape = tuple[float, float]  # the knee, which is 0 for MCP and 1 for SCAD, and gamma
# A quadratic on columns: its linear term, one over each row's weight, one over their sum if there
# is an intercept and else 0, and the ridge.
Quadratic = tuple[Floats, Floats, float, Floats]

_MAX_REWEIGHTINGS = 500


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
    xs: Floats, gs: Floats, lams: Floats, unit_rows: Floats, h: Floats, shape: Shape
) -> Floats:
    """Return two rows: each point's penalty, and its worst violation in the units of the rows."""
    out, rows, zero = np.empty((2, lams.size)), np.empty((4, h.size)), np.zeros(h.size)
    for k in range(lams.size):
        rows_at(unit_rows, lams[k], rows)
        out[0, k] = change(zero, xs[k], rows[0], h, shape)
        slopes(xs[k], rows[0], h, shape, rows[0])
        out[1, k] = worst_violation(xs[k], gs[k], rows[0], rows[1], rows[2], unit_rows[3])
    return out


@kernel
def _go_beyond(
    before: Floats, y: Floats, gradient: Floats, rows: Floats, h: Floats, shape: Shape, end: Floats
) -> None:
    """Go on from y, away from the point and gradient `before`, if that lowers the objective."""
    linear = curvature = rate = concavity = 0.0
    longest, blocking, stop = np.inf, -1, 0.0
    for j in range(y.size):
        d = y[j] - before[0, j]
        if d != 0.0:
            lam, slope = rows[0, j], _slope(abs(y[j]), rows[0, j], h[j], shape)
            linear, curvature = (
                linear + gradient[j] * d,
                curvature + (gradient[j] - before[1, j]) * d,
            )
            rate += slope * d if y[j] > 0.0 else -slope * d
            concavity += h[j] * d * d if 0.0 < slope < lam else 0.0
            bound = rows[2, j] if d > 0.0 else rows[1, j]
            bound = 0.0 if y[j] * d <= 0.0 and y[j] * bound <= 0.0 else bound
            if (bound - y[j]) / d < longest:
                longest, blocking, stop = (bound - y[j]) / d, j, bound
    bend = curvature - concavity / (shape[1] - shape[0])
    length = min(-(linear + rate) / bend if bend > 0.0 else 16.0, longest, 100.0)
    while length > 0.01 and curvature > 0.0:
        for j in range(y.size):
            end[j] = min(max(y[j] + length * (y[j] - before[0, j]), rows[1, j]), rows[2, j])
        if length == longest:
            end[blocking] = stop
        if length * (linear + 0.5 * length * curvature) + change(y, end, rows[0], h, shape) < 0.0:
            for j in range(y.size):
                y[j], gradient[j] = end[j], gradient[j] + length * (gradient[j] - before[1, j])
            return
        length *= 0.4


@kernel
def descend(
    gram: Floats,
    damping: float,
    rows: Floats,
    h: Floats,
    shape: Shape,
    y: Floats,
    gradient: Floats,
    target: float,
    state: FactorState,
) -> float:
    """Lower a quadratic plus the penalty, as `active_set.minimise` does with the l1 penalty.

    Each step minimises with the l1 penalty that touches this one, on the same factor. That alone
    converges linearly, so each is extended by the method of parallel tangents, which on a fixed
    face gives the iterates of conjugate gradients.
    """
    tangent, past, end = np.empty((4, y.size)), np.empty((2, 2, y.size)), np.empty(y.size)
    for j in range(y.size):
        for i in range(4):
            tangent[i, j] = rows[i, j]
    work, least, idle = 0.0, np.inf, 0
    for step in range(_MAX_REWEIGHTINGS):
        slopes(y, rows[0], h, shape, tangent[0])
        violation = worst_violation(y, gradient, tangent[0], rows[1], rows[2], rows[3])
        least, idle = min(least, violation), 0 if violation < least or least > 1e-10 else idle + 1
        if violation <= target or idle > 3:
            break
        last, other = past[step % 2], past[1 - step % 2]
        for j in range(y.size):
            last[0, j], last[1, j] = y[j], gradient[j]
        work += minimise(gram, damping, tangent, y, gradient, 0.5 * target, boolean(True), state)
        if work >= WORK_LIMIT:
            break
        _go_beyond(last, y, gradient, rows, h, shape, end)
        if step:
            _go_beyond(other, y, gradient, rows, h, shape, end)
    return work


@kernel
def follow(
    gram: Floats,
    damping: float,
    unit_rows: Floats,
    h: Floats,
    shape: Shape,
    y: Floats,
    gradient: Floats,
    target: float,
    state: FactorState,
    lams: Floats,
    xs: Floats,
) -> int:
    """Fill `xs` for each lam in turn, and return how many are done before `WORK_LIMIT`."""
    rows, done, work = np.empty((4, y.size)), int64(0), 0.0
    while done < lams.size and work < WORK_LIMIT:
        rows_at(unit_rows, lams[done], rows)
        spent = descend(gram, damping, rows, h, shape, y, gradient, target, state)
        work += spent + y.size
        for j in range(y.size):
            xs[done, j] = y[j]
        done += 1
    return int(done)


@summing_kernel
def _smooth_change(model: Quadratic, state: Floats, step: Floats) -> float:
    linear, inverse_weights, inverse_total, ridge = model
    n, total, level, shift = linear.size, 0.0, 0.0, 0.0
    for j in range(n):
        total += step[j] * (linear[j] + ridge[j] * (state[j] + 0.5 * step[j]))
    image, moved = state[n:], step[n:]
    for i in range(image.size):
        total += inverse_weights[i] * moved[i] * (image[i] + 0.5 * moved[i])
        level, shift = level + image[i], shift + moved[i]
    return total - inverse_total * shift * (level + 0.5 * shift)


@kernel
def coast(
    model: Quadratic,
    rows: Floats,
    h: Floats,
    shape: Shape,
    state: Floats,
    scratch: Floats,
    tangent: Floats,
    last: Floats,
    share: float,
) -> bool:
    """Go on by a share of the move from `last`, if that is feasible and lowers the objective.

    A state is y followed by its `image`, as in `compressed.sweep`. `last` becomes the state that
    was given, and `tangent` the `slopes` at the end.
    """
    step, y, end, is_taken = scratch[0], state[: h.size], scratch[1][: h.size], True
    for i in range(state.size):
        step[i], last[i] = share * (state[i] - last[i]), state[i]
    for j in range(h.size):
        end[j] = y[j] + step[j]
        is_taken &= (rows[1, j] <= end[j]) & (end[j] <= rows[2, j])
    is_taken &= _smooth_change(model, state, step) + change(y, end, rows[0], h, shape) < 0.0
    for i in range(state.size if is_taken else 0):
        state[i] += step[i]
    slopes(y, rows[0], h, shape, tangent)
    return is_taken
