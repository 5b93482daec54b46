"""Steps of an active-set method on a Gram block, with an updated Cholesky factor.

``factor[:count, :count]`` is upper triangular, and factors the damped Gram block of the
coordinates ``members[:count]``. A row of `terms` is a coordinate's (lam, lower, upper, unit).
"""

import math

import numpy as np

from .jit import Floats, Ints, kernel, summing_kernel

# Multiply-adds after which a kernel hands back, so that Ctrl-C and time limits are seen.
_WORK_LIMIT = 3e8


@summing_kernel
def _add(c: float, v: Floats, out: Floats) -> None:
    for i in range(v.size):
        out[i] += c * v[i]


@summing_kernel
def _dot(u: Floats, v: Floats) -> float:
    total = 0.0
    for i in range(u.size):
        total += u[i] * v[i]
    return total


@kernel
def _forward(factor: Floats, count: int, v: Floats) -> None:
    for i in range(count):
        v[i] /= factor[i, i]
        _add(-v[i], factor[i, i + 1 : count], v[i + 1 : count])


@kernel
def _backward(factor: Floats, count: int, v: Floats) -> None:
    for i in range(count - 1, -1, -1):
        v[i] = (v[i] - _dot(factor[i, i + 1 : count], v[i + 1 : count])) / factor[i, i]


@summing_kernel
def _rotate(c: float, s: float, above: Floats, below: Floats, carry: Floats) -> None:
    for i in range(below.size):
        first, second = carry[i], below[i]
        above[i], carry[i] = c * first + s * second, c * second - s * first


@kernel
def _remove(factor: Floats, members: Ints, count: int, position: int) -> None:
    """Delete a member; Givens rotations restore the triangle."""
    for i in range(position):
        row = factor[i, position:count]
        for j in range(row.size - 1):
            row[j] = row[j + 1]
    carry = factor[position, :count].copy()
    for i in range(position, count - 1):
        members[i] = members[i + 1]
        below = factor[i + 1, i + 1 : count]
        length = math.sqrt(carry[i + 1] ** 2 + below[0] ** 2)
        c, s = carry[i + 1] / length, below[0] / length
        _rotate(c, s, factor[i, i : count - 1], below, carry[i + 1 :])


@kernel
def _piece(y: float, term: Floats) -> tuple[float, float, float]:
    """Return the slope and the ends of the piece of the separable term that holds y."""
    if term[0] == 0.0:
        return 0.0, term[1], term[2]
    if y > 0.0:
        return term[0], max(term[1], 0.0), term[2]
    return -term[0], term[1], min(term[2], 0.0)


@kernel
def _is_inside(y: float, term: Floats) -> bool:
    return term[1] < y < term[2] and (y != 0.0 or term[0] == 0.0)


@kernel
def violation(gram: Floats, terms: Floats, y: Floats, gradient: Floats) -> float:
    """Return the steepest rate of descent along any one coordinate, each in its own unit."""
    worst = 0.0
    for j in range(y.size):
        lam, g = terms[j, 0], gradient[j]
        down = (g + lam if y[j] > 0.0 else g - lam) if y[j] > terms[j, 1] else 0.0
        up = (-g - lam if y[j] >= 0.0 else lam - g) if y[j] < terms[j, 2] else 0.0
        if gram[j, j] > 0.0:
            worst = max(worst, max(down, up) / terms[j, 3])
    return worst


@kernel
def sweep(gram: Floats, terms: Floats, y: Floats, gradient: Floats) -> float:
    """Minimise over each coordinate in turn, keeping `gradient` current. Return the gain."""
    gain = 0.0
    for j in range(y.size):
        curvature = gram[j, j]
        if curvature > 0.0:
            target = y[j] - gradient[j] / curvature
            new = np.sign(target) * max(abs(target) - terms[j, 0] / curvature, 0.0)
            new = min(max(new, terms[j, 1]), terms[j, 2])
            if new != y[j]:
                gain += 0.5 * curvature * (new - y[j]) ** 2
                _add(new - y[j], gram[j], gradient)
                y[j] = new
        elif terms[j, 0] > 0.0:
            y[j] = min(max(0.0, terms[j, 1]), terms[j, 2])
    return gain


@kernel
def face_changes(
    gram: Floats, terms: Floats, y: Floats, members: Ints, count: int
) -> tuple[Ints, Ints]:
    """Return the positions of the members that left the face, and the coordinates that entered."""
    waiting = np.empty(y.size, np.bool_)
    for j in range(y.size):
        waiting[j] = gram[j, j] > 0.0 and _is_inside(y[j], terms[j])
    leaving, entering = np.empty(count, np.int64), np.empty(y.size, np.int64)
    n_leaving = n_entering = 0
    for position in range(count):
        if not waiting[members[position]]:
            leaving[n_leaving] = position
            n_leaving += 1
        waiting[members[position]] = False
    for j in range(y.size):
        if waiting[j]:
            entering[n_entering] = j
            n_entering += 1
    return leaving[:n_leaving], entering[:n_entering]


@kernel
def update_factor(
    gram: Floats,
    damping: float,
    factor: Floats,
    members: Ints,
    count: int,
    leaving: Ints,
    entering: Ints,
) -> int:
    """Apply what `face_changes` found to the factor, and return the new count."""
    for k in range(leaving.size - 1, -1, -1):
        _remove(factor, members, count, leaving[k])
        count -= 1
    column = np.empty(count + entering.size)
    for j in entering:
        for i in range(count):
            column[i] = gram[j, members[i]]
        _forward(factor, count, column)
        pivot = gram[j, j] - _dot(column[:count], column[:count])
        for i in range(count):
            factor[i, count] = column[i]
        factor[count, count] = math.sqrt(abs(pivot) + damping * gram[j, j])
        members[count] = j
        count += 1
    return count


@kernel
def descend(
    gram: Floats,
    terms: Floats,
    y: Floats,
    gradient: Floats,
    factor: Floats,
    members: Ints,
    count: int,
) -> int:
    """Take Newton steps on the face, dropping each member that blocks one. Return the new count."""
    start = y.copy()
    descent, step = np.empty(count), np.empty(count)
    for i in range(count):
        descent[i] = -gradient[members[i]] - _piece(y[members[i]], terms[members[i]])[0]
    work = 0.0
    while count > 0 and work < _WORK_LIMIT:
        work += 2.0 * count * count
        for i in range(count):
            step[i] = descent[i]
        _forward(factor, count, step)
        _backward(factor, count, step)
        length, blocking, end = 1.0, -1, 0.0
        for i in range(count):
            j = members[i]
            _, low, high = _piece(start[j], terms[j])
            bound = high if step[i] > 0.0 else low
            if abs(bound - y[j]) <= length * abs(step[i]) and step[i] != 0.0:
                length, blocking, end = abs((bound - y[j]) / step[i]), i, bound
        for i in range(count):
            j = members[i]
            _, low, high = _piece(start[j], terms[j])
            y[j] = min(max(y[j] + length * step[i], low), high)
        if blocking < 0:
            break
        y[members[blocking]] = end
        _remove(factor, members, count, blocking)
        count -= 1
        for i in range(count):
            descent[i] = (1.0 - length) * descent[i + (i >= blocking)]
    for j in range(y.size):
        if y[j] != start[j]:
            _add(y[j] - start[j], gram[j], gradient)
    return count


@kernel
def submatrix(gram: Floats, chosen: Ints) -> Floats:
    """Return the chosen rows and columns."""
    out = np.empty((chosen.size, chosen.size))
    for i in range(chosen.size):
        row = gram[chosen[i]]
        for j in range(chosen.size):
            out[i, j] = row[np.uint64(chosen[j])]
    return out
