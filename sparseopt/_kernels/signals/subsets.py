"""The swap search for many signals on one Gram matrix, each from orthogonal matching pursuit."""

import numpy as np

from ..._tuning.rounding import SUM_ROUNDING
from ..jit import Array, Floats, Ints, kernel
from ..subset import swaps


@kernel
def _pursue(
    gram: Floats,
    table: Floats,
    members: Ints,
    size: int,
    is_locked: Array,
    preference: Floats,
    is_fixed: bool,
    least_gain: float,
) -> tuple[int, float]:
    """Add the locked columns, then the preferred ones: by their slopes too, unless `is_fixed`."""
    count, gain, is_member = 0, 0.0, np.zeros(is_locked.size, np.bool_)
    while count < size:
        best, chosen = 0.0, -1
        for j in range(is_locked.size):
            score = preference[j] * (1.0 if is_fixed else abs(table[swaps.SLOPES, j]))
            score = np.inf if is_locked[j] else score
            if score > best and not is_member[j] and table[swaps.DISTANCES, j] > swaps.DEPENDENT:
                best, chosen = score, j
        if chosen < 0 or (
            best < np.inf
            and table[swaps.SLOPES, chosen] ** 2 <= least_gain * table[swaps.DISTANCES, chosen]
        ):
            break
        gain += swaps.add(gram[chosen], table, members, count, chosen)
        is_member[chosen], count = True, count + 1
    return count, gain


@kernel
def solve(
    gram: Floats,
    is_locked: Array,
    nonneg: bool,
    preferences: Floats,
    tol: float,
    kick_moves: int,
    sizes: Ints,
    squares: Floats,
    products: Floats,
    xs: Floats,
    is_settled: Array,
) -> None:
    """Replace each row of `xs`, a start or zeros, by the best subset found; columns have norm 1.

    A pursuit runs for each row of `preferences`, which weigh the columns, and one on the start.
    """
    n, formed = xs.shape[1], (gram, np.ones(len(gram), np.bool_), gram)
    for k in range(sizes.size):
        size, x, rounding = sizes[k], xs[k], SUM_ROUNDING * squares[k]
        table, members = np.empty((size + 2, n)), np.empty(size + 1, np.int64)
        best, count, gain = (table, members), 0, -1.0
        for start in range(len(preferences) + 1):
            is_given, is_any = start == len(preferences), False
            for j in range(n):
                table[swaps.DISTANCES, j], table[swaps.SLOPES, j] = gram[j, j], products[k, j]
                x[j] = abs(x[j])
                is_any |= x[j] != 0.0
            if is_given and not is_any and start:
                break
            preference = x if is_given else preferences[start]
            found, own = _pursue(
                gram,
                table,
                members,
                0 if nonneg else size,
                is_locked,
                preference,
                is_given,
                rounding,
            )
            if own > gain:
                best, count, gain = (table.copy(), members.copy()), found, own
        (table, members), most = best, 100 + 10 * size
        rules = size, is_locked, nonneg, max(tol * (squares[k] - gain), rounding)
        count, _, moves = swaps.search(formed, table, members, count, rules, most, kick_moves, 1)
        # A last descent shows that the kicks ended where no swap helps.
        count, _, moves = swaps.search(formed, table, members, count, rules, most, 0, 1)
        is_settled[k] = moves < most
        for j in range(n):
            x[j] = 0.0
        for i in range(count):
            x[members[i]] = table[swaps.SLOPES, members[i]]
