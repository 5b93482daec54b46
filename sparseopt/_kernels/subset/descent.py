"""The swap search for a built-in loss that is not quadratic, on a pool of dense columns.

Each move ranks the swaps on the Taylor model at the present fit, and refits the first few. Costs
are in multiply-adds.
"""

import numpy as np

from .. import losses
from ..compressed import dot
from ..jit import Array, Floats, Ints, kernel
from ..losses import Compiled
from . import newton, swaps
from .newton import Model

_ROW = 80.0  # the cost of a loss on one row
_MOST_KICKED = 5
_DEPENDENT = 1e-9  # nearer to the members' span than this, `newton.fit` would refuse a column
# The members, their coefficients, the predictions, and then the count, intercept and value.
State = tuple[Ints, Floats, Floats, Floats]
Work = tuple[Floats, Floats, Floats, Floats]  # the tableau, scales, curvature and scaled columns


@kernel
def _tableau(
    block: Floats,
    state: State,
    loss: Compiled,
    model: Model,
    work: Work,
) -> None:
    """Fill the tableau of the Taylor model, in which column j is multiplied by ``scales[j]``."""
    (members, x, z, numbers), (table, scales, curvature, whitened) = state, work
    _, ridge, has_intercept, floor, _ = model
    (p, m), count = block.shape, int(numbers[0])
    slopes, secant, row = np.empty(m), np.empty(m), np.empty(p)
    losses.evaluate(loss[0], loss[1], z, numbers[1], loss[2], loss[3], slopes, curvature, secant)
    for i in range(m):
        curvature[i] = max(curvature[i], floor * secant[i])
    for j in range(p):
        scales[j] = 1.0
    swaps.standardise(block, curvature, ridge, has_intercept, scales, whitened)
    for j in range(p):
        table[-2, j], table[-1, j] = scales[j] > 0.0, scales[j] * dot(slopes, block[j])
    for i in range(count):
        table[-1, members[i]] -= ridge[members[i]] * x[i] * scales[members[i]]
    for i in range(count):
        swaps.products(whitened, members[i], row)
        swaps.add(row, table, members, i, members[i])
    for i in range(count):
        table[-1, members[i]] += x[i] / scales[members[i]]


@kernel
def _improve(
    block: Floats,
    state: State,
    loss: Compiled,
    model: Model,
    is_open: Array,
    rules: tuple[int, Array, int, float],
    budget: float,
) -> tuple[float, bool]:
    """Make moves until no trial gains. Return the cost, and whether the last were all solved."""
    (members, x, z, numbers), (size, is_locked, trials, least_gain) = state, rules
    p, m = block.shape
    table, scales, curvature = np.zeros((size + 2, p)), np.empty(p), np.empty(m)
    whitened = np.empty((p, m))
    tried, start, image, cost = members.copy(), x.copy(), z.copy(), 0.0
    while cost < budget:
        count, is_sure = int(numbers[0]), True
        _tableau(block, state, loss, model, (table, scales, curvature, whitened))
        gains = np.empty((count + 1, p))
        swaps.gains(table, members, count, is_open, (size, is_locked, False, least_gain), gains)
        cost += m * (_ROW + p * (count + 4.0)) + 10.0 * p * (count + 2) ** 2
        for j in range(p):
            best = count if count < size else -1
            for i in range(count + 1):
                if is_locked[members[i]] if i < count else count == size:
                    gains[i, j] = -np.inf
                elif best < 0 or gains[i, j] > gains[best, j]:
                    best = i
            # The model errs most about the entering column, so no column is tried twice.
            for i in range(count + 1 if trials else 0):
                gains[i, j] = gains[i, j] if i == best else -np.inf
        for _ in range(trials if trials else gains.size):
            i, j = _take_best(gains)
            if i < 0:
                return cost, is_sure
            if swaps.predict(table, members, count, i, j, tried, start) < _DEPENDENT:
                continue
            k = max(count, i + 1)
            for place in range(k):
                start[place] *= scales[tried[place]]
            near, cutoff = (z, numbers[1], curvature), numbers[2] - least_gain
            outcome, shift, value, steps = newton.fit(
                block, tried[:k], start[:k], image, loss, model, near, cutoff
            )
            cost += steps * m * (_ROW + k * (k + 8.0)) + 5e3
            is_sure &= outcome != newton.UNSOLVED
            if outcome == newton.SOLVED:
                if i < count:
                    is_open[members[i]] = True
                is_open[j], numbers[0], numbers[1], numbers[2] = False, k, shift, value
                _assign((tried, start, image, numbers), state)
                break
        else:
            return cost, is_sure
    return cost, False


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
def _assign(source: State, target: State) -> None:
    for i in range(source[0].size):
        target[0][i], target[1][i] = source[0][i], source[1][i]
    for i in range(source[2].size):
        target[2][i] = source[2][i]
    for i in range(source[3].size):
        target[3][i] = source[3][i]


@kernel
def search(
    block: Floats,
    state: State,
    loss: Compiled,
    model: Model,
    is_usable: Array,
    rules: tuple[int, Array, int, float],
    budget: float,
    kick_budget: float,
    seed: int,
) -> tuple[float, bool]:
    """Descend from a fitted `state`, then spend `kick_budget` on forcing members out.

    `rules` holds the most members, the columns that never move, the trials of a move or 0 for all,
    and the least gain. Returns the cost, and whether no trial from the final `state` gains.
    """
    trial = state[0].copy(), state[1].copy(), state[2].copy(), state[3].copy()
    members, x, z, numbers = trial
    is_open, cost, limit, is_settled = is_usable.copy(), 0.0, np.inf, False
    while cost < limit:
        _assign(state, trial)
        count, is_kick = int(numbers[0]), limit < np.inf
        for j in range(is_open.size):
            is_open[j] = is_usable[j]
        for i in range(count):
            is_open[members[i]] = False
        seed = (seed * 1103515245 + 12345) % 2**31
        for _ in range(2 + (seed >> 8) % _MOST_KICKED if is_kick else 0):
            seed = (seed * 1103515245 + 12345) % 2**31
            i = (seed >> 8) % max(count, 1)
            if count and not rules[1][members[i]]:
                count -= 1
                members[i], x[i] = members[count], x[count]
        near = state[2], numbers[1], loss[3]
        outcome, numbers[1], numbers[2], steps = newton.fit(
            block, members[:count], x[:count], z, loss, model, near, np.inf
        )
        numbers[0], cost = count, cost + steps * z.size * (_ROW + count * (count + 8.0)) + 5e3
        if outcome == newton.SOLVED:
            # The kicked columns stay out until the others have settled.
            for turn in range(1 + is_kick):
                for i in range(int(state[3][0]) * turn):
                    is_open[state[0][i]] = True
                for i in range(int(numbers[0])):
                    is_open[members[i]] = False
                most = min(budget, limit + kick_budget - cost)
                spent, is_sure = _improve(block, trial, loss, model, is_open, rules, most)
                cost += spent
            if not is_kick or numbers[2] < state[3][2] - rules[3]:
                _assign(trial, state)
                is_settled = is_sure
        if not is_kick:
            limit = cost + kick_budget * is_settled
    return cost, is_settled
