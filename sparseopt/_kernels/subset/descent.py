"""The swap search for a built-in loss that is not quadratic, on a pool of dense columns.

Each move ranks the swaps on the Taylor model at the present fit, and refits the first few. x spans
the pool, and its members are the columns that are locked or not 0.
"""

from typing import NamedTuple

import numpy as np

from ..._tuning import subset as tuned
from ..compressed import dot
from ..jit import Array, Floats, Ints, boolean, copy, int64, kernel
from . import swaps
from .trials import Trials

_MOST_KICKED = 5


class Rules(NamedTuple):
    """What a search may do. The first four are those of `swaps`."""

    size: int
    is_locked: Array
    nonneg: bool
    least_gain: float
    tries: int  # for a move, or 0 for all
    slack: float  # of their fits


@kernel
def _members(x: Floats, is_locked: Array, members: Ints, values: Floats) -> int:
    """List the members and their coefficients, and return how many they are."""
    count = 0
    for j in range(x.size):
        if x[j] != 0.0 or is_locked[j]:
            members[count], values[count], count = j, x[j], count + 1
    return count


@kernel
def _fit(trials: Trials, x: Floats, rules: Rules, slack: float) -> float:
    members, values = np.zeros(rules.size, np.int64), np.empty(rules.size)
    count = _members(x, rules.is_locked, members, values)
    value = trials.fit(members, values[:count], np.inf, slack)
    for i in range(count):
        x[members[i]] = values[i]
    return value


@kernel
def _tableau(trials: Trials, members: Ints, x: Floats, table: Floats, scales: Floats) -> bool:
    """Fill in the Taylor model at the last fit, with column j multiplied by ``scales[j]``.

    Return False if the members are dependent, or a locked one is on its bound.
    """
    pool, rows, p, m, k = trials.pool, trials.loss.here, x.size, trials.pool.shape[1], members.size
    curvature, whitened, row = np.empty(m), np.empty((p, m)), np.empty(p)
    for i in range(m):
        curvature[i] = max(rows.curvature[i], trials.curvature_floor * rows.secant[i])
    for j in range(p):
        scales[j] = 1.0
    swaps.standardise(pool, curvature, trials.ridges, boolean(False), scales, whitened)
    for j in range(p):
        slope = dot(rows.neg_gradient, pool[j]) - trials.ridges[j] * x[j]
        table[swaps.DISTANCES, j], table[swaps.SLOPES, j] = scales[j] > 0.0, scales[j] * slope
    for i in range(k):
        j = members[i]
        if not (table[swaps.DISTANCES, j] > swaps.DEPENDENT and x[j] > trials.lower[j]):
            return False
        swaps.products(whitened, j, row)
        swaps.add(row, table, members, i, j)
    for j in members:
        table[swaps.SLOPES, j] += x[j] / scales[j]
    trials.tally.cost += tuned.FIT_PRODUCT * p * (m * (k + 3.0) + 10.0 * (k + 1) ** 2)
    return True


@kernel
def _improve(
    trials: Trials, x: Floats, barred: Floats, rules: Rules, known: float, limit: float
) -> tuple[float, bool]:
    """Fit, and move until the cost is `limit` or the value is `known`, that of an earlier end.

    No column enters where `barred` is not 0. Returns the value, and whether no trial gains.
    """
    (size, is_locked, nonneg, least_gain, tries, slack), p = rules, x.size
    table, scales, best = np.zeros((size + 2, p)), np.empty(p), np.empty(p)
    is_open = np.empty(p, np.bool_)
    members, tried, start = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    value = _fit(trials, x, rules, slack)
    while trials.tally.cost < limit and abs(value - known) > least_gain:
        count = _members(x, is_locked, members, start)
        if not _tableau(trials, members[:count], x, table, scales):
            break
        for j in range(p):
            is_open[j] = x[j] == 0.0 == barred[j] and not is_locked[j]
        gains, places = np.empty((count + 1, p)), min(count + 1, size)
        swaps.gains(table, members, count, is_open, (size, is_locked, nonneg, least_gain), gains)
        for i in range(places):
            for j in range(p):
                best[j] = max(best[j], gains[i, j]) if i else gains[i, j]
        for _ in range(tries if tries else gains.size):
            j = _greatest(best)
            if not best[j] > -np.inf:
                return value, True
            column = gains[:places, j]
            i = _greatest(column)
            column[i] = -np.inf
            # The model errs most about the entering column, so no column is tried twice.
            best[j] = -np.inf if tries else column[_greatest(column)]
            swaps.predict(table, members, count, i, j, tried, start)
            k = max(count, i + 1)
            for place in range(k):
                start[place] *= scales[tried[place]]
            lower = trials.fit(tried, start[:k], value - least_gain, slack)
            trials.tally.cost += tuned.TRIAL_COST
            if lower < value - least_gain:
                value, x[members[i] if i < count else j] = lower, 0.0
                for place in range(k):
                    x[tried[place]] = start[place]
                break
        else:
            return value, True
    return value, False


@kernel
def _greatest(values: Floats) -> int:
    place, top = 0, -np.inf
    for i in range(values.size):
        if values[i] > top:
            place, top = i, values[i]
    return place


@kernel
def search(
    trials: Trials, x: Floats, rules: Rules, kick_cost: float, seed: int
) -> tuple[float, bool]:
    """Descend from x, then spend `kick_cost` on forcing members out and descending again.

    Leaves the best fit in x. Returns its value, and whether no trial gains on it.
    """
    tally, trial, none = trials.tally, np.empty(x.size), np.zeros(x.size)
    members, values = np.zeros(rules.size, np.int64), np.empty(rules.size)
    value, is_settled = _improve(trials, x, none, rules, np.inf, tuned.CALL_COST)
    last_kick = tally.cost + kick_cost * is_settled
    while tally.cost < last_kick:
        copy(x, trial)
        seed, kicked = swaps.draw(seed, int64(_MOST_KICKED))
        for _ in range(2 + kicked):
            seed, i = swaps.draw(seed, _members(trial, rules.is_locked, members, values))
            trial[members[i]] *= rules.is_locked[members[i]]
        # The kicked columns stay out until the others have settled.
        _improve(trials, trial, x, rules, value, last_kick + kick_cost)
        lower, is_sure = _improve(trials, trial, none, rules, value, last_kick + kick_cost)
        if lower < value - rules.least_gain:
            copy(trial, x)
            value, is_settled = lower, is_sure
    return _fit(trials, x, rules, 1.0), is_settled
