"""An active-set method that adds one column a step, for many small problems on one Gram matrix.

It is Lawson and Hanson's for bounds, and Osborne, Presnell and Turlach's for the l1 norm. On a
coherent dictionary, coordinate sweeps would bring in many columns that only leave again.

With R the face's factor, g its gradient and s its signed weights, let ``u = -solve(R.T, g)`` and
``v = solve(R.T, s)``. The step to the face's minimiser is ``solve(R, u - lam * v)``. There the
norm has grown by ``v @ u - lam * v @ v``, and twice f by ``lam**2 * v @ v - u @ u``. So each
formulation only chooses lam.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._tuning.rounding import HALF_DIGITS, SUM_ROUNDING, TINY
from ..cholesky import _append, _backward, _forward, _remove
from ..compressed import combine
from ..elementary import reinterpret
from ..jit import WORK_LIMIT, Array, Floats, Ints, borrowing_kernel, int64, kernel, uint64

# What the level of a signal is.
LAM, NORM, MISFIT, SUM = range(4)
# What became of a signal, unless it is the number of a column whose Gram row is wanted.
SOLVED, FAILED = -1, -2

# Until the face can meet the level, lam follows the steepest column at this share: `signals`.
_DESCENT = 0.3


class Gram(NamedTuple):
    """Some rows of the Gram matrix."""

    entries: Floats
    slots: Ints  # the place of each column's row, or -1
    damping: float


class Terms(NamedTuple):
    """What is known of each column."""

    weights: Floats
    lower: Floats
    upper: Floats
    scales: Floats  # one over its norm, or 0 to keep it out


class _Face(NamedTuple):
    factor: Floats
    members: Ints
    starts: Ints  # of the members' rows in the Gram array
    u: Floats
    v: Floats
    step: Floats
    target: Floats
    slopes: Floats  # the signed weights
    low: Floats
    high: Floats
    norms: Floats


class _Exits(NamedTuple):
    """For a resting column and each way to move: the penalty's slope, and the scale or else 0."""

    up_weights: Floats
    down_weights: Floats
    up_scales: Floats
    down_scales: Floats


@borrowing_kernel
def _steepest(g: Floats, lam: float, exits: _Exits) -> tuple[int, float]:
    """Return the best score and its column. Both share one integer, whose maximum vectorises."""
    best, low_bits = int64(0), int64(2**24 - 1)
    for j in range(g.size):
        up = (-g[j] - lam * exits.up_weights[j]) * exits.up_scales[j]
        down = (g[j] - lam * exits.down_weights[j]) * exits.down_scales[j]
        key = (reinterpret(up if up > down else down) | low_bits) - j
        best = key if key > best else best
    return low_bits - (best & low_bits), reinterpret(best)


@borrowing_kernel
def _open(terms: Terms, x: Floats, j: int, exits: _Exits) -> None:
    """Let a resting column be scored on the sides to which it can move."""
    exits.up_weights[j] = terms.weights[j] if x[j] >= 0.0 else -terms.weights[j]
    exits.down_weights[j] = terms.weights[j] if x[j] <= 0.0 else -terms.weights[j]
    exits.up_scales[j] = terms.scales[j] if x[j] < terms.upper[j] else 0.0
    exits.down_scales[j] = terms.scales[j] if x[j] > terms.lower[j] else 0.0


@borrowing_kernel
def _enter(
    gram: Gram, terms: Terms, face: _Face, count: int, j: int, side: float, g: float
) -> None:
    """Make j, whose gradient is g, the last member, on one side of 0."""
    face.members[count], face.starts[count] = j, gram.slots[j] * gram.entries.shape[1]
    _append(gram.entries[gram.slots[j]], gram.damping, face.factor, face.members, count, face.step)
    u, v = -g, terms.weights[j] if side > 0.0 else -terms.weights[j]
    face.slopes[count], face.norms[count] = v, 1.0 / terms.scales[j]
    face.low[count] = 0.0 if v > 0.0 > terms.lower[j] else terms.lower[j]
    face.high[count] = 0.0 if v < 0.0 < terms.upper[j] else terms.upper[j]
    for i in range(uint64(count)):
        u, v = u - face.step[i] * face.u[i], v - face.step[i] * face.v[i]
    face.u[count], face.v[count] = u / face.factor[count, count], v / face.factor[count, count]


@borrowing_kernel
def _multiplier(
    form: int, level: float, square: float, face: _Face, count: int, x: Floats, g: Floats, c: Floats
) -> float:
    """Return the lam at which the face's minimiser meets the level, or comes nearest to it."""
    uu = uv = vv = norm = 0.0
    for i in range(uint64(count if form != LAM else 0)):
        u, v, j = face.u[i], face.v[i], uint64(face.members[i])
        uu, uv, vv = uu + u * u, uv + u * v, vv + v * v
        norm, square = norm + face.slopes[i] * x[j], square + x[j] * (g[j] - c[j])
    if form == MISFIT:
        spare = level * level - square + uu
        return 0.0 if spare < 0.0 else (math.sqrt(spare / vv) if vv > 0.0 else 1e200)
    lam = (norm + uv - level) / vv if vv > 0.0 else 0.0
    return level if form == LAM else (lam if lam > 0.0 or form == SUM else 0.0)


@borrowing_kernel
def _solve(
    gram: Gram,
    terms: Terms,
    form: int,
    level: float,
    square: float,
    c: Floats,
    x: Floats,
    g: Floats,
    face: _Face,
    exits: _Exits,
) -> tuple[int, int, float, float]:
    """Solve one signal from x. Return the outcome, the face's size, lam and the work."""
    entries, slots, damping = gram
    factor, members, starts, u, v, step, target, slopes, lows, highs, norms = face
    flat, n, count = entries.reshape(-1), x.size, int64(0)
    for j in range(n):
        g[j] = -c[j]
        _open(terms, x, j, exits)
    for j in range(n):
        if x[j] != 0.0:
            if slots[j] < 0:
                return j, count, 0.0, 0.0
            for k in range(uint64(n)):
                g[k] += x[j] * entries[uint64(slots[j]), k]
            if terms.lower[j] < x[j] < terms.upper[j] and terms.scales[j] > 0.0:
                if count == members.size:
                    return FAILED, count, 0.0, 0.0
                _enter(gram, terms, face, count, j, x[j], 0.0)
                exits.up_scales[j] = exits.down_scales[j] = 0.0
                count += 1
    is_refined, is_stale, work, first = False, True, 0.0, 0.0
    floor = 1e200 if count == 0 and form in (NORM, MISFIT) else 0.0
    for _ in range(100 + 8 * members.size):
        if is_stale:
            for i in range(uint64(count)):
                u[i] = -g[members[i]]
            _forward(factor, count, u)
        wanted = _multiplier(form, level, square, face, count, x, g, c)
        lam = floor if wanted < floor < 1e200 and form != SUM else wanted
        for i in range(uint64(count)):
            target[i] = u[i] - lam * v[i]
        _backward(factor, count, target, step)
        length, blocking, reach = 1.0, int64(-1), 0.0
        for i in range(count):
            slack = (highs[i] if step[i] > 0.0 else lows[i]) - x[members[i]]
            if abs(slack) < length * abs(step[i]):
                length, blocking = abs(slack / step[i]), i
        for i in range(count):
            j, low, high = members[i], lows[i], highs[i]
            new = x[j] + length * step[i]
            new = (high if step[i] > 0.0 else low) if i == blocking else new
            x[j] = low if new < low else (high if new > high else new)
            step[i], u[i] = length * step[i], u[i] - length * target[i]
            reach += abs(new) * norms[i]
        combine(flat, None, starts[:count], starts, step[:count], g)
        work, is_stale = work + (count + 4.0) * (n + count), False
        if blocking >= 0:
            # A column that leaves as it entered was drawn in by rounding, and stays out.
            if length > 0.0 or blocking < count - 1:
                _open(terms, x, members[blocking], exits)
            _remove(factor, members, count, blocking, u, target)
            count -= 1
            for i in range(blocking, count):
                starts[i], slopes[i], norms[i] = starts[i + 1], slopes[i + 1], norms[i + 1]
                lows[i], highs[i] = lows[i + 1], highs[i + 1]
            for i in range(uint64(count)):
                v[i] = slopes[i]
            _forward(factor, count, v)
            continue
        j, score = _steepest(g, lam, exits)
        if not score > SUM_ROUNDING * math.sqrt(square) + 2.0 * damping * reach + TINY:
            worst = 0.0
            for i in range(count):
                excess = abs(g[members[i]] + lam * slopes[i])
                worst += excess > 1e-11 * abs(lam * slopes[i])
            if lam > wanted:
                floor = 0.1 * lam if lam > HALF_DIGITS * first else 0.0
            elif is_refined or not worst:
                return SOLVED, count, lam, work
            else:
                is_refined = is_stale = True
        elif slots[j] < 0 or count == members.size:
            return j if slots[j] < 0 else FAILED, count, lam, work
        else:
            ratio = _DESCENT * abs(g[j]) / terms.weights[j]
            first = ratio if floor == 1e200 else first
            floor = ratio if ratio < floor else floor
            side = 1.0 if form == SUM else x[j] if x[j] != 0.0 else -g[j]
            _enter(gram, terms, face, count, j, side, g[j])
            exits.up_scales[j] = exits.down_scales[j] = 0.0
            count, is_refined = count + 1, False
    return FAILED, count, 0.0, work


@kernel
def _new_face(size: int) -> _Face:
    (members, starts), room = np.empty((2, size), np.int64), np.empty((8, size))
    u, v, step, target, slopes, low, high, norms = room
    return _Face(
        np.empty((size, size)), members, starts, u, v, step, target, slopes, low, high, norms
    )


@kernel
def solve(
    gram: Gram,
    terms: Terms,
    form: int,
    largest_face: int,
    chosen: Ints,
    levels: Floats,
    squares: Floats,
    products: Floats,
    xs: Floats,
    tangents: Floats,
    outcomes: Ints,
) -> int:
    """Solve the chosen signals from their `xs`, and return how many before `WORK_LIMIT`.

    `squares` and `products` are ``b @ b`` and ``A.T @ b``. If `tangents` has rows, they get the
    direction in which x moves as lam falls, and x moves on to lam = 0.
    """
    face, room, work = _new_face(largest_face), np.empty((5, xs.shape[1])), 0.0
    g, exits = room[4], _Exits(room[0], room[1], room[2], room[3])
    for done in range(chosen.size):
        if work > WORK_LIMIT:
            return done
        k = chosen[done]
        x = xs[k]
        outcomes[k], count, lam, spent = _solve(
            gram, terms, form, levels[k], squares[k], products[k], x, g, face, exits
        )
        work += spent
        if len(tangents) and outcomes[k] == SOLVED:
            _backward(face.factor, count, face.v, face.step)
            for i in range(count):
                j = face.members[i]
                tangents[k, j] = face.step[i]
                new = x[j] + lam * face.step[i]
                x[j] = new if new * x[j] > 1e-4 * x[j] * x[j] else 0.0  # else it only served lam
    return chosen.size


@kernel
def free_steps(
    gram: Gram,
    terms: Terms,
    largest_face: int,
    is_free: Array,
    gradients: Floats,
    steps: Floats,
) -> None:
    """Write each signal's Newton step on the columns that are marked as free."""
    face = _new_face(largest_face)
    for k in range(len(steps)):
        count = int64(0)
        for j in range(steps.shape[1]):
            if is_free[k, j] and gram.slots[j] >= 0 and count < largest_face:
                _enter(gram, terms, face, count, j, 1.0, gradients[k, j])
                count += 1
        _backward(face.factor, count, face.u, face.step)
        for i in range(count):
            steps[k, face.members[i]] = face.step[i]
