"""The swap search for a built-in loss that is not quadratic, on a pool of dense columns.

Each move ranks the swaps on the Taylor model at the present fit, and refits the first few. Costs
are in multiply-adds.
"""

from typing import NamedTuple

import numpy as np

from .. import losses
from ..compressed import dot
from ..jit import Array, Floats, Ints, copy, kernel
from ..losses import Compiled
from . import newton, swaps
from .newton import Model, Near

_ROW = 80.0  # the cost of a loss on one row
_MOST_KICKED = 5
_DEPENDENT = 1e-9  # nearer to the members' span than this, `newton.fit` would refuse a column


class State(NamedTuple):
    """A fit. The last three have one entry each, so that kernels can change them."""

    members: Ints
    x: Floats
    z: Floats
    size: Ints
    intercept: Floats
    value: Floats


class Rules(NamedTuple):
    """What a search may do."""

    size: int  # the most members
    is_locked: Array
    trials: int  # of a move, or 0 for all
    least_gain: float


Work = tuple[Floats, Floats, Floats, Floats]  # the tableau, scales, curvature and scaled columns


@kernel
def _tableau(block: Floats, state: State, loss: Compiled, model: Model, work: Work) -> None:
    """Fill the tableau of the Taylor model, in which column j is multiplied by ``scales[j]``."""
    (members, x, z), (table, scales, curvature, whitened) = state[:3], work
    _, ridge, has_intercept, floor, _ = model
    (p, m), count = block.shape, state.size[0]
    slopes, secant, row = np.empty(m), np.empty(m), np.empty(p)
    code, parameter, b, weights = loss
    losses.evaluate(code, parameter, z, state.intercept[0], b, weights, slopes, curvature, secant)
    for i in range(m):
        curvature[i] = max(curvature[i], floor * secant[i])
    for j in range(p):
        scales[j] = 1.0
    swaps.standardise(block, curvature, ridge, has_intercept, scales, whitened)
    for j in range(p):
        table[swaps.DISTANCES, j] = scales[j] > 0.0
        table[swaps.SLOPES, j] = scales[j] * dot(slopes, block[j])
    for i in range(count):
        table[swaps.SLOPES, members[i]] -= ridge[members[i]] * x[i] * scales[members[i]]
    for i in range(count):
        swaps.products(whitened, members[i], row)
        swaps.add(row, table, members, i, members[i])
    for i in range(count):
        table[swaps.SLOPES, members[i]] += x[i] / scales[members[i]]


@kernel
def _improve(
    block: Floats,
    state: State,
    loss: Compiled,
    model: Model,
    is_open: Array,
    rules: Rules,
    budget: float,
) -> tuple[float, bool]:
    """Make moves until no trial gains. Return the cost, and whether the last were all solved."""
    (members, x, z, sizes, intercept, value), (size, is_locked, trials, least_gain) = state, rules
    p, m = block.shape
    table, scales, curvature = np.zeros((size + 2, p)), np.empty(p), np.empty(m)
    whitened = np.empty((p, m))
    tried, start, image, cost = members.copy(), x.copy(), z.copy(), 0.0
    while cost < budget:
        count, is_sure = sizes[0], True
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
            near, cutoff = Near(z, intercept[0], curvature), value[0] - least_gain
            outcome, shift, lower, steps = newton.fit(
                block, tried[:k], start[:k], image, loss, model, near, cutoff
            )
            cost += steps * m * (_ROW + k * (k + 8.0)) + 5e3
            is_sure &= outcome != newton.UNSOLVED
            if outcome == newton.SOLVED:
                if i < count:
                    is_open[members[i]] = True
                is_open[j], sizes[0], intercept[0], value[0] = False, k, shift, lower
                _assign(State(tried, start, image, sizes, intercept, value), state)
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
    for i in range(source.members.size):
        target.members[i], target.x[i] = source.members[i], source.x[i]
    copy(source.z, target.z)
    target.size[0], target.intercept[0] = source.size[0], source.intercept[0]
    target.value[0] = source.value[0]


@kernel
def search(
    block: Floats,
    state: State,
    trial: State,
    loss: Compiled,
    model: Model,
    is_usable: Array,
    rules: Rules,
    budget: float,
    kick_budget: float,
    seed: int,
) -> tuple[float, bool]:
    """Descend from a fitted `state`, then spend `kick_budget` on forcing members out.

    `trial` is room. Returns the cost, and whether no trial from the final `state` gains.
    """
    (members, x, z, sizes, intercept, value), (_, _, _, weights) = trial, loss
    is_open, cost, limit, is_settled = is_usable.copy(), 0.0, np.inf, False
    while cost < limit:
        _assign(state, trial)
        count, is_kick = sizes[0], limit < np.inf
        for j in range(is_open.size):
            is_open[j] = is_usable[j]
        for i in range(count):
            is_open[members[i]] = False
        seed = (seed * 1103515245 + 12345) % 2**31
        for _ in range(2 + (seed >> 8) % _MOST_KICKED if is_kick else 0):
            seed = (seed * 1103515245 + 12345) % 2**31
            i = (seed >> 8) % max(count, 1)
            if count and not rules.is_locked[members[i]]:
                count -= 1
                members[i], x[i] = members[count], x[count]
        near = Near(state.z, intercept[0], weights)
        outcome, intercept[0], value[0], steps = newton.fit(
            block, members[:count], x[:count], z, loss, model, near, np.inf
        )
        sizes[0], cost = count, cost + steps * z.size * (_ROW + count * (count + 8.0)) + 5e3
        if outcome == newton.SOLVED:
            # The kicked columns stay out until the others have settled.
            for turn in range(1 + is_kick):
                for i in range(state.size[0] * turn):
                    is_open[state.members[i]] = True
                for i in range(sizes[0]):
                    is_open[members[i]] = False
                most = min(budget, limit + kick_budget - cost)
                spent, is_sure = _improve(block, trial, loss, model, is_open, rules, most)
                cost += spent
            if not is_kick or value[0] < state.value[0] - rules.least_gain:
                _assign(trial, state)
                is_settled = is_sure
        if not is_kick:
            limit = cost + kick_budget * is_settled
    return cost, is_settled
