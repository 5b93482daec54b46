"""Additions, removals and swaps of columns in a quadratic model, by the sweep operator.

For ``x @ G @ x / 2 - c @ x`` with a unit diagonal, minimised on the first `count` of `members`,
a tableau holds the parts of the swept matrix that a move needs:

| row | in a member's column | in another column |
|---|---|---|
| i < count | minus the inverse of the members' block | its regression on member i |
| `DISTANCES` | the diagonal of the above | its squared distance from the members' span |
| `SLOPES` | the coefficient | ``c - G @ x`` |

A move costs O(count * columns). A gain is twice a fall of the model.
"""

import numpy as np

from ..._tuning.rounding import BACKWARD_ERROR, TIE
from ..jit import Array, Floats, Ints, fused_kernel, kernel, summing_kernel

# The most members, the columns that never move, whether x >= 0, and the least gain of a move.
Rules = tuple[int, Array, bool, float]
# G, which of its rows are formed, and the columns, as rows, whose products give the others.
Gram = tuple[Floats, Array, Floats]

DISTANCES, SLOPES = -2, -1
# A column nearer than this to the members' span, in squared distance, counts as inside it.
DEPENDENT = 1e-11
# Of such a distance. Left out, it would settle each tie for the most nearly dependent column.
_ROUNDING = BACKWARD_ERROR
_MOST_KICKED = 8


@summing_kernel
def standardise(
    block: Floats, weights: Floats, ridge: Floats, centre: bool, scales: Floats, out: Floats
) -> None:
    """Centre and weigh the columns in `block`, and give each the length 1 with the ridge.

    `scales` comes with 0 for a column to ignore, and leaves with the factors.
    """
    roots, mass = np.empty(weights.size), 0.0
    for i in range(roots.size):
        roots[i], mass = np.sqrt(weights[i]), mass + weights[i]
    for j in range(scales.size):
        column, target, mean, square = block[j], out[j], 0.0, ridge[j]
        for i in range(roots.size if centre and mass > 0.0 else 0):
            mean += weights[i] * column[i]
        mean = mean / mass if mean else 0.0
        for i in range(roots.size):
            entry = roots[i] * (column[i] - mean)
            square += entry * entry
        scale = scales[j] = 1.0 / np.sqrt(square) if square > 0.0 and scales[j] else 0.0
        for i in range(roots.size):
            target[i] = scale * (roots[i] * (column[i] - mean))


@summing_kernel
def products(block: Floats, j: int, out: Floats) -> None:
    """Form row j of G from standardised columns, four at a time, which loads column j less."""
    v, last = block[j], out.size - 1
    for c in range(0, out.size, 4):
        c1, c2, c3 = min(c + 1, last), min(c + 2, last), min(c + 3, last)
        u0, u1, u2, u3 = block[c], block[c1], block[c2], block[c3]
        s0 = s1 = s2 = s3 = 0.0
        for i in range(v.size):
            s0 = s0 + u0[i] * v[i]
            s1 = s1 + u1[i] * v[i]
            s2 = s2 + u2[i] * v[i]
            s3 = s3 + u3[i] * v[i]
        out[c], out[c1], out[c2], out[c3] = s0, s1, s2, s3
    out[j] = out[j] > 0.0


@kernel
def _row(gram: Gram, j: int) -> Floats:
    entries, is_formed, block = gram
    if not is_formed[j]:
        products(block, j, entries[j])
        is_formed[j] = True
    return entries[j]


@fused_kernel
def _sweep(table: Floats, count: int, i: int, j: int) -> float:
    """Sweep column j, whose row is number i, in or out of the first `count` rows."""
    row, diagonal, pivot = table[i], table[DISTANCES], table[DISTANCES, j]
    gain, inverse = table[SLOPES, j] ** 2 / pivot, 1.0 / pivot
    for other in range(SLOPES, count):
        if other != i:
            target, factor = table[other], table[other, j] * inverse
            for c in range(row.size):
                target[c] -= factor * row[c]
            target[j] = factor if pivot > 0.0 else -factor
    for c in range(row.size):
        diagonal[c] -= row[c] * row[c] * inverse
        row[c] *= inverse
    row[j] = diagonal[j] = -inverse
    return gain


@fused_kernel
def add(given: Floats, table: Floats, members: Ints, count: int, j: int) -> float:
    """Make j, whose row of G is `given`, member number `count`. Return the gain."""
    row = table[count]
    for c in range(row.size):
        row[c] = given[c]
    for i in range(count):
        weight, old = given[members[i]], table[i]
        for c in range(row.size):
            row[c] -= weight * old[c]
    for i in range(count):
        row[members[i]] = table[i, j]
    members[count] = j
    return _sweep(table, count, count, j)


@kernel
def _drop(table: Floats, members: Ints, count: int, i: int) -> float:
    """Replace member number i by the last one, and return the gain, which is negative."""
    gain = _sweep(table, count, i, members[i])
    members[i] = members[count - 1]
    _copy(table[count - 1], table[i])
    return gain


@kernel
def _copy(source: Array, target: Array) -> None:
    for c in range(source.size):
        target[c] = source[c]


@fused_kernel
def _fill_gains(
    table: Floats, i: int, member: int, is_open: Array, nonneg: bool, level: float, out: Floats
) -> int:
    """Write each column's gain in place of a member, or beside all if `member` is -1.

    Return how many pass `level`.
    """
    row, distances, slopes = table[i], table[DISTANCES], table[SLOPES]
    freed = -1.0 / distances[member] if member >= 0 else 0.0
    released, price = slopes[member] * freed, slopes[member] ** 2 * freed
    least, passing = 0.0 if nonneg else -np.inf, 0
    for j in range(out.size):
        slope = max(slopes[j] + row[j] * released, least)
        distance = distances[j] + row[j] * row[j] * freed
        gain = slope * slope / (distance + _ROUNDING) if distance > DEPENDENT else 0.0
        out[j] = gain - price if is_open[j] else -np.inf
        passing += out[j] > level
    return passing


@kernel
def gains(
    table: Floats, members: Ints, count: int, is_open: Array, rules: Rules, out: Floats
) -> None:
    """Write the gain of every swap, one row a member, and in a last row of every addition.

    If `out` has fewer rows than that, the swaps share the first, which takes each column's best.
    """
    scratch = np.empty(is_open.size)
    for i in range(len(out) - 1):
        for j in range(scratch.size):
            out[i, j] = -np.inf
    for i in range(count):
        if not rules[1][members[i]]:
            _fill_gains(table, i, members[i], is_open, rules[2], 0.0, scratch)
            row = out[i if len(out) > count else 0]
            for j in range(row.size):
                row[j] = max(row[j], scratch[j])
    _fill_gains(table, count, -1, is_open, rules[2], 0.0, out[-1])


@fused_kernel
def complete(
    table: Floats, members: Ints, whiten: Floats, whitened: Floats, x: Floats, scales: Floats
) -> None:
    """Finish a tableau that holds the regressions, and in its last row ``c - G @ x``.

    `whiten` inverts a factor of the members' block, and `whitened` is its product with their rows
    of G. The coefficients are a correction to x, so that cancellation loses no small gradient.
    """
    count, distances, slopes = len(whiten), table[DISTANCES], table[SLOPES]
    correction = np.zeros(count)
    for i in range(count):
        for place in range(count):
            correction[i] += whiten[i, place] * slopes[members[place]]
    for j in range(distances.size):
        distances[j] = scales[j] > 0.0
    for i in range(count):
        row, step = whitened[i], correction[i]
        for j in range(row.size):
            distances[j] -= row[j] * row[j]
            slopes[j] -= step * row[j]
    for place in range(count):
        j = members[place]
        slopes[j] = x[j] / scales[j]
        for i in range(count):
            slopes[j] += correction[i] * whiten[i, place]


@kernel
def predict(
    table: Floats, members: Ints, count: int, i: int, j: int, after: Ints, x: Floats
) -> None:
    """Fill the members and the coefficients `after` column j of `gains` has taken place i."""
    slope, distance, released, share = table[SLOPES, j], table[DISTANCES, j], 0.0, 0.0
    if i < count:
        released = -table[SLOPES, members[i]] / table[DISTANCES, members[i]]
        share = -table[i, j] / table[DISTANCES, members[i]]
        slope, distance = slope + table[i, j] * released, distance + table[i, j] * share
    entry = slope / distance if distance > DEPENDENT else 0.0
    for place in range(count):
        after[place] = members[place]
        x[place] = table[SLOPES, members[place]] - entry * table[place, j]
        if i < count:
            x[place] += table[place, members[i]] * (released - entry * share)
    after[i], x[i] = j, entry


@kernel
def _descend(
    gram: Gram,
    table: Floats,
    members: Ints,
    count: int,
    is_open: Array,
    rules: Rules,
    max_moves: int,
) -> tuple[int, float, int]:
    """Add the best columns, then make the best swaps. Return the count, the gain and the moves."""
    size, is_locked, nonneg, least_gain = rules
    scratch, total, moves = np.empty(is_open.size), 0.0, 0
    while moves < max_moves:
        best, leaving, entering = least_gain, -1, -1
        for i in range(count, -1, -1):
            if (i == count and count >= size) or (i < count and is_locked[members[i]]):
                continue
            member = members[i] if i < count else -1
            if _fill_gains(table, i, member, is_open, nonneg, best, scratch):
                for j in range(scratch.size):
                    if scratch[j] > best:  # the margin settles ties by index, not by rounding
                        best, leaving, entering = scratch[j] * (1.0 + TIE), i, j
                if i == count:
                    break
        if entering < 0:
            break
        if leaving < count:
            is_open[members[leaving]] = True
            total += _drop(table, members, count, leaving)
            count -= 1
        total += add(_row(gram, entering), table, members, count, entering)
        is_open[entering], count, moves = False, count + 1, moves + 1
        i = 0
        while nonneg and i < count:  # a column that turns negative leaves, and stays out
            if table[SLOPES, members[i]] < 0.0 and not is_locked[members[i]]:
                total += _drop(table, members, count, i)
                count, i = count - 1, -1
            i += 1
    return count, total, moves


@kernel
def _open_outsiders(members: Ints, count: int, is_locked: Array, is_open: Array) -> None:
    for j in range(is_open.size):
        is_open[j] = not is_locked[j]
    for i in range(count):
        is_open[members[i]] = False


@kernel
def draw(seed: int, n: int) -> tuple[int, int]:
    """Return the next seed, and a number below n or else 0. Numba's generator is the user's."""
    seed = (seed * 1103515245 + 12345) % 2**31
    return seed, (seed >> 8) % max(n, 1)


@kernel
def search(
    gram: Gram,
    table: Floats,
    members: Ints,
    count: int,
    rules: Rules,
    max_moves: int,
    kick_moves: int,
    seed: int,
) -> tuple[int, float, int]:
    """Descend, then spend `kick_moves` on forcing members out and descending again.

    The best subset is left in `table` and `members`. Returns its count, its gain, and the moves.
    """
    size, is_locked, nonneg, least_gain = rules
    is_open = np.empty(is_locked.size, np.bool_)
    _open_outsiders(members, count, is_locked, is_open)
    count, total, moves = _descend(gram, table, members, count, is_open, rules, max_moves)
    last_move = moves + kick_moves
    while moves < last_move and count > 0:
        trial, tried, kept, change = table.copy(), members.copy(), count, 0.0
        _open_outsiders(tried, count, is_locked, is_open)
        seed, kicked = draw(seed, min(count, _MOST_KICKED))
        for _kick in range(2 + kicked):
            seed, i = draw(seed, kept)
            if kept > 0 and not is_locked[tried[i]]:
                change += _drop(trial, tried, kept, i)
                kept -= 1
        # Greed would often bring in their near twins, so every other kick refills at random.
        for _place in range((count - kept) * ((seed >> 20) % 2)):
            seed, j = draw(seed, is_open.size)
            if is_open[j] and trial[-2, j] > 1e3 * DEPENDENT:
                change += add(_row(gram, j), trial, tried, kept, j)
                is_open[j], kept = False, kept + 1
        # The kicked columns stay out until others have taken their places and settled.
        kept, refill, first = _descend(gram, trial, tried, kept, is_open, rules, count - kept + 2)
        _open_outsiders(tried, kept, is_locked, is_open)
        kept, descent, second = _descend(gram, trial, tried, kept, is_open, rules, 4 * size + 4)
        moves += 3 + first + second  # the copy, the drops and the last scans cost about three
        is_feasible = True
        for i in range(kept):
            is_feasible &= not nonneg or trial[-1, tried[i]] >= 0.0 or is_locked[tried[i]]
        if is_feasible and change + refill + descent > least_gain:
            _copy(trial.ravel(), table.ravel())
            _copy(tried, members)
            count, total = kept, total + change + refill + descent
    return count, total, moves
