"""The swap search for a built-in loss that is not quadratic, on a pool of dense columns.

Each move ranks the swaps on the Taylor model at the present fit, and refits the first few. A
subset is the first `count` of `members`, with as many coefficients x.
"""

from typing import NamedTuple

import numpy as np

from ..._tuning import subset as tuned
from ..compressed import dot
from ..jit import Array, Floats, Ints, boolean, int64, kernel
from . import swaps
from .trials import Trials

_MOST_KICKED = 5
_DEPENDENT = 1e-9  # nearer to the members' span than this, a column is not tried


class Rules(NamedTuple):
    """What a search may do. The first four are those of `swaps`."""

    size: int
    is_locked: Array
    nonneg: bool
    least_gain: float
    tries: int  # for a move, or 0 for all


@kernel
def _tableau(trials: Trials, members: Ints, x: Floats, table: Floats, scales: Floats) -> bool:
    """Fill in the Taylor model at the last fit, with column j multiplied by ``scales[j]``.

    Return False if the members are dependent.
    """
    (pool, ridges, _, _), rows, (p, m) = trials.pool, trials.loss.here, trials.pool.columns.shape
    curvature, whitened, row = np.empty(m), np.empty((p, m)), np.empty(p)
    for i in range(m):
        curvature[i] = max(rows.curvature[i], trials.curvature_floor * rows.secant[i])
    for j in range(p):
        scales[j] = 1.0
    swaps.standardise(pool, curvature, ridges, boolean(False), scales, whitened)
    for j in range(p):
        table[swaps.DISTANCES, j] = scales[j] > 0.0
        table[swaps.SLOPES, j] = scales[j] * dot(rows.neg_gradient, pool[j])
    for i in range(x.size):
        table[swaps.SLOPES, members[i]] -= ridges[members[i]] * x[i] * scales[members[i]]
    for i in range(x.size):
        if not table[swaps.DISTANCES, members[i]] > 0.1 * _DEPENDENT:
            return False
        swaps.products(whitened, members[i], row)
        swaps.add(row, table, members, i, members[i])
    for i in range(x.size):
        table[swaps.SLOPES, members[i]] += x[i] / scales[members[i]]
    trials.tally.cost += tuned.FIT_PRODUCT * p * (m * (x.size + 3.0) + 10.0 * (x.size + 1) ** 2)
    return True


@kernel
def _improve(
    trials: Trials, members: Ints, x: Floats, count: int, is_open: Array, rules: Rules, limit: float
) -> tuple[int, float, bool]:
    """Fit, and move until the cost is `limit`. Return the count, the value, and if none gains."""
    (size, is_locked, nonneg, least_gain, tries), p = rules, is_open.size
    table, scales, tried, start = np.zeros((size + 2, p)), np.empty(p), members.copy(), x.copy()
    value = trials.fit(members, x[:count], np.inf)
    while trials.tally.cost < limit:
        for i in range(count - 1, -1, -1):
            if x[i] == 0.0 and not is_locked[members[i]]:  # held by its bound
                count -= 1
                members[i], x[i] = members[count], x[count]
        if not _tableau(trials, members, x[:count], table, scales):
            break
        gains = np.empty((count + 1, p))
        swaps.gains(table, members, count, is_open, (size, is_locked, nonneg, least_gain), gains)
        for j in range(p):
            best = count if count < size else 0
            for i in range(count):
                best = i if gains[i, j] > gains[best, j] else best
            # The model errs most about the entering column, so no column is tried twice.
            for i in range(count + 1):
                gains[i, j] = -np.inf if i == size or (tries and i != best) else gains[i, j]
        for _ in range(tries if tries else gains.size):
            i, j = _take_best(gains)
            if i < 0:
                return count, value, True
            if swaps.predict(table, members, count, i, j, tried, start) < _DEPENDENT:
                continue
            k = max(count, i + 1)
            for place in range(k):
                start[place] *= scales[tried[place]]
            trials.tally.cost += tuned.TRIAL_COST
            lower = trials.fit(tried, start[:k], value - least_gain)
            if lower < value - least_gain:
                if i < count:
                    is_open[members[i]] = True
                is_open[j], count, value = False, k, lower
                _assign(tried, start, members, x)
                break
        else:
            return count, value, True
    return count, value, False


@kernel
def _take_best(gains: Floats) -> tuple[int, int]:
    """Strike out the greatest entry and return its place, or -1 if none is left."""
    best, row, column = -np.inf, -1, -1
    for i in range(gains.shape[0]):
        for j in range(gains.shape[1]):
            if gains[i, j] > best:
                best, row, column = gains[i, j], i, j
    gains[row, column] = -np.inf
    return row, column


@kernel
def _assign(members: Ints, x: Floats, to_members: Ints, to_x: Floats) -> None:
    for i in range(members.size):
        to_members[i], to_x[i] = members[i], x[i]


@kernel
def search(
    trials: Trials, members: Ints, x: Floats, count: int, rules: Rules, kick_cost: float, seed: int
) -> tuple[int, float, bool]:
    """Descend, then spend `kick_cost` on forcing members out and descending again.

    The best subset is left in place. Returns its count, its value, and whether no trial gains.
    """
    is_locked, tally, tried, start = rules.is_locked, trials.tally, members.copy(), x.copy()
    is_open = np.empty(is_locked.size, np.bool_)
    swaps.open_outsiders(members, count, is_locked, is_open)
    count, value, is_settled = _improve(trials, members, x, count, is_open, rules, tuned.CALL_COST)
    last_kick = tally.cost + kick_cost * is_settled
    limit = last_kick + kick_cost
    while tally.cost < last_kick:
        _assign(members, x, tried, start)
        swaps.open_outsiders(tried, count, is_locked, is_open)
        (seed, kicked), kept = swaps.draw(seed, int64(_MOST_KICKED)), count
        for _ in range(2 + kicked):
            seed, i = swaps.draw(seed, kept)
            if kept and not is_locked[tried[i]]:
                kept -= 1
                tried[i], start[i] = tried[kept], start[kept]
        # The kicked columns stay out until the others have settled.
        kept = _improve(trials, tried, start, kept, is_open, rules, limit)[0]
        swaps.open_outsiders(tried, kept, is_locked, is_open)
        kept, lower, is_sure = _improve(trials, tried, start, kept, is_open, rules, limit)
        if lower < value - rules.least_gain:
            _assign(tried, start, members, x)
            count, value, is_settled = kept, lower, is_sure
    return count, value, is_settled
