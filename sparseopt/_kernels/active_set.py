"""An active-set method on a Gram block, with an updated Cholesky factor.

``factor[:count, :count]`` is upper triangular, and factors the damped Gram block of the
coordinates ``members[:count]``. The rows of `terms` are lam, lower, upper, and the unit in which
a violation is measured. Loops run over unsigned ranges, not slices, whose reference counts would
cost more than the arithmetic on a small face.
"""

import math

import numpy as np
from numba import uint64

from .jit import Floats, Ints, kernel, summing_kernel

SOLVED, UNFINISHED, NEEDS_FACTOR = range(3)

# Multiply-adds after which a kernel hands back, so that Ctrl-C and time limits are seen.
_WORK_LIMIT = 3e8


@summing_kernel
def _add_row(c: float, matrix: Floats, row: int, start: int, stop: int, out: Floats) -> None:
    for j in range(uint64(start), uint64(stop)):
        out[j] += c * matrix[uint64(row), j]


@summing_kernel
def _forward(factor: Floats, count: int, v: Floats) -> None:
    for i in range(uint64(count)):
        c = v[i] = v[i] / factor[i, i]
        for j in range(i + uint64(1), uint64(count)):
            v[j] -= c * factor[i, j]


@summing_kernel
def _backward(factor: Floats, count: int, v: Floats, out: Floats) -> None:
    for back in range(count):
        i, total = uint64(count - 1 - back), 0.0
        for j in range(i + uint64(1), uint64(count)):
            total += factor[i, j] * out[j]
        out[i] = (v[i] - total) / factor[i, i]


@summing_kernel
def _remove(factor: Floats, members: Ints, count: int, position: int, solved: Floats) -> None:
    """Delete a member. Givens rotations restore the triangle and keep a forward solve valid."""
    one, last = uint64(1), uint64(count - 1)
    for i in range(uint64(position)):
        for j in range(uint64(position), last):
            factor[i, j] = factor[i, j + one]
    carry = factor[position, 1:count].copy()
    for i in range(uint64(position), last):
        members[i] = members[i + one]
        below = factor[i + one]
        length = math.sqrt(carry[i] ** 2 + below[i + one] ** 2)
        c, s = carry[i] / length, below[i + one] / length
        for j in range(i, last):
            first, second = carry[j], below[j + one]
            factor[i, j], carry[j] = c * first + s * second, c * second - s * first
        first, second = solved[i], solved[i + one]
        solved[i], solved[i + one] = c * first + s * second, c * second - s * first


@summing_kernel
def _forward_four(factor: Floats, count: int, vs: Floats) -> None:
    """Do `_forward` on four rows at once, since reading a large factor is what costs."""
    for i in range(uint64(count)):
        pivot = factor[i, i]
        a, b, c, d = vs[0, i] / pivot, vs[1, i] / pivot, vs[2, i] / pivot, vs[3, i] / pivot
        vs[0, i], vs[1, i], vs[2, i], vs[3, i] = a, b, c, d
        for j in range(i + uint64(1), uint64(count)):
            entry = factor[i, j]
            vs[0, j] -= a * entry
            vs[1, j] -= b * entry
            vs[2, j] -= c * entry
            vs[3, j] -= d * entry


@summing_kernel
def _append(
    gram: Floats, damping: float, factor: Floats, members: Ints, count: int, new: int
) -> None:
    """Extend the factor by ``members[count : count + new]``, which are at most four."""
    columns = np.empty((new, count + new))
    for k in range(new):
        for i in range(count + k + 1):
            columns[k, i] = gram[members[count + k], members[i]]
    if new == 4:
        _forward_four(factor, count, columns)
    for k in range(new):
        if new < 4:
            _forward(factor, count, columns[k])
        for earlier in range(k + 1):
            place = count + earlier
            entry = rest = columns[k, place]
            for i in range(uint64(place)):
                rest -= columns[k, i] * columns[earlier, i]
            if earlier < k:
                columns[k, place] = rest / columns[earlier, place]
            else:
                columns[k, place] = math.sqrt(abs(rest) + damping * entry)
        for i in range(count + k + 1):
            factor[i, count + k] = columns[k, i]


@kernel
def _violation(gram: Floats, terms: Floats, y: Floats, gradient: Floats) -> float:
    worst = 0.0
    for j in range(y.size):
        lam, g = terms[0, j], gradient[j]
        down = (g + lam if y[j] > 0.0 else g - lam) if y[j] > terms[1, j] else 0.0
        up = (-g - lam if y[j] >= 0.0 else lam - g) if y[j] < terms[2, j] else 0.0
        if gram[j, j] > 0.0:
            worst = max(worst, max(down, up) / terms[3, j])
    return worst


@kernel
def sweep(gram: Floats, terms: Floats, y: Floats, gradient: Floats) -> tuple[float, int]:
    """Minimise over each coordinate in turn. Return the gain and the number that moved."""
    gain, moved = 0.0, 0
    for j in range(y.size):
        curvature = gram[j, j]
        if curvature > 0.0:
            target = y[j] - gradient[j] / curvature
            new = np.sign(target) * max(abs(target) - terms[0, j] / curvature, 0.0)
            new = min(max(new, terms[1, j]), terms[2, j])
            if new != y[j]:
                gain += 0.5 * curvature * (new - y[j]) ** 2
                _add_row(new - y[j], gram, j, 0, y.size, gradient)
                y[j] = new
                moved += 1
        else:  # a column that is zero: only a linear term can pull it off 0, as far as a bound
            end = terms[2, j] if gradient[j] < 0.0 else terms[1, j]
            if abs(gradient[j]) > terms[0, j] and np.isfinite(end):
                y[j] = end
            elif terms[0, j] > 0.0:
                y[j] = min(max(0.0, terms[1, j]), terms[2, j])
    return gain, moved


@kernel
def _follow(
    gram: Floats,
    damping: float,
    terms: Floats,
    y: Floats,
    factor: Floats,
    members: Ints,
    count: int,
) -> tuple[int, int, bool]:
    """Move to the face of y. Return its size, the changes, and whether it is factored."""
    waiting, size = np.empty(y.size, np.bool_), 0
    for j in range(y.size):
        inside = terms[1, j] < y[j] < terms[2, j] and (y[j] != 0.0 or terms[0, j] == 0.0)
        waiting[j] = inside and gram[j, j] > 0.0
        size += waiting[j]
    staying = 0
    for i in range(count):
        staying += waiting[members[i]]
    changes = count + size - 2 * staying
    is_for_lapack = (changes - 16.0 - size / 19.0) * size * size > 1.6e5
    if is_for_lapack or count - staying > staying // 2:
        count = 0
    unused = np.zeros(count)
    for i in range(count - 1, -1, -1):
        if waiting[members[i]]:
            waiting[members[i]] = False
        else:
            _remove(factor, members, count, i, unused)
            count -= 1
    factored = count
    for j in range(y.size):
        if waiting[j]:
            members[count] = j
            count += 1
    if not is_for_lapack:
        for first in range(factored, count, 4):
            _append(gram, damping, factor, members, first, min(4, count - first))
    return count, changes, not is_for_lapack


@kernel
def _descend(
    gram: Floats,
    terms: Floats,
    y: Floats,
    gradient: Floats,
    factor: Floats,
    members: Ints,
    count: int,
) -> tuple[int, float]:
    """Take Newton steps on the face, dropping members that block. Return count and work."""
    start, low, high = y.copy(), terms[1].copy(), terms[2].copy()
    solved, step = np.empty(count), np.empty(count)
    for i in range(count):
        j = members[i]
        solved[i] = -gradient[j] - np.sign(y[j]) * terms[0, j]
        if terms[0, j] > 0.0 and y[j] > 0.0:
            low[j] = max(low[j], 0.0)
        elif terms[0, j] > 0.0:
            high[j] = min(high[j], 0.0)
    _forward(factor, count, solved)
    work = 0.0
    while count > 0 and work < _WORK_LIMIT:
        work += 2.0 * count * count
        _backward(factor, count, solved, step)
        length, blocking, end = 1.0, -1, 0.0
        for i in range(count):
            j = uint64(members[i])
            bound = high[j] if step[i] > 0.0 else low[j]
            if abs(bound - y[j]) <= length * abs(step[i]) and step[i] != 0.0:
                length, blocking, end = abs((bound - y[j]) / step[i]), i, bound
        for i in range(count):
            j = uint64(members[i])
            y[j] = min(max(y[j] + length * step[i], low[j]), high[j])
            solved[i] *= 1.0 - length
        if blocking < 0:
            break
        y[members[blocking]] = end
        _remove(factor, members, count, blocking, solved)
        count -= 1
    for k in range(y.size):
        if y[k] != start[k]:
            _add_row(y[k] - start[k], gram, k, 0, y.size, gradient)
    return count, work


@kernel
def minimise(
    gram: Floats,
    damping: float,
    terms: Floats,
    y: Floats,
    gradient: Floats,
    target: float,
    factor: Floats,
    members: Ints,
    count: int,
    state: int,
) -> tuple[int, int]:
    """Lower the model until no violation passes `target`, and return the count and a state.

    Coordinate sweeps choose the face and Newton steps solve on it. After NEEDS_FACTOR, factor the
    members and call again with that state; after UNFINISHED, just call again.
    """
    work, repeats = 0.0, 0
    for _ in range(50 + 2 * y.size):
        if state != NEEDS_FACTOR:
            gain, moved = sweep(gram, terms, y, gradient)
            for _ in range((moved - count) // 8):  # while that is cheaper than factoring
                previous = gain
                gain, moved = sweep(gram, terms, y, gradient)
                if not gain < 0.6 * previous:
                    break
            count, changes, is_factored = _follow(gram, damping, terms, y, factor, members, count)
            if not is_factored:
                return count, NEEDS_FACTOR
            # On a face that stays the same, a step only refines the last against rounding.
            repeats = 0 if changes else repeats + 1
        state = UNFINISHED
        count, spent = _descend(gram, terms, y, gradient, factor, members, count)
        if _violation(gram, terms, y, gradient) <= target or repeats > 3:
            break
        work += spent + 2.0 * count * y.size
        if work > _WORK_LIMIT:
            return count, UNFINISHED
    return count, SOLVED


@kernel
def solve(factor: Floats, count: int, rhs: Floats) -> Floats:
    """Solve with the factored block; `rhs` is in the members' order and is overwritten."""
    out = np.empty(count)
    _forward(factor, count, rhs)
    _backward(factor, count, rhs, out)
    return out


@kernel
def copy_block(source: Floats, chosen: Ints, out: Floats) -> None:
    """Copy the chosen rows and columns into the leading block of `out`."""
    for i in range(chosen.size):
        row = source[chosen[i]]
        for j in range(chosen.size):
            out[i, j] = row[uint64(chosen[j])]
