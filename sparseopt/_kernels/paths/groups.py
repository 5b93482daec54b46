"""Many points of a path with a penalty on groups, in one call. Groups are runs of entries.

The method is `glm`'s. Its quadratic models cover the *active* groups, and are held either as a Gram
block or as a copy of the columns. It only proposes points: the caller evaluates them afresh.
"""

import math
from typing import Any

import numpy as np

from ..active_set import WORK_LIMIT
from ..groups import Terms, _soft, _split, change, dual_gap, value, violation
from ..jit import Floats, Ints, boolean, by_model, int64, kernel, summing_kernel
from ..separable import _unit
from . import group_columns, group_gram
from .forecast import Trail, forecast, push
from .glm import _evaluate, _products, _reweigh, enough

WORK_COST = 0.2  # of a multiply-add, in nominal nanoseconds
_MAX_STEPS = 40
_extend, _descend = (by_model(name, (group_gram, group_columns)) for name in ("extend", "descend"))


@kernel
def _at_level(unit: Terms, natural: Floats, lam: float, terms: Terms, units: Floats) -> None:
    """Fill in the lams of `terms`, and the units of a violation, from the penalty at lam = 1."""
    for g in range(unit[3].size):
        terms[3][g] = lam * unit[3][g]
        for j in range(unit[0][g], unit[0][g + 1]):
            units[j] = _unit(terms[3][g], natural[j])


@kernel
def _on_face(x: Floats, ahead: Floats, terms: Terms, out: Floats) -> None:
    """Write a forecast, with 0 for whatever is 0 in x or would pass it."""
    starts, _, shares, lams, nonneg = terms
    for g in range(lams.size):
        agreement = 0.0
        for j in range(starts[g], starts[g + 1]):
            agreement += x[j] * ahead[j]
        for j in range(starts[g], starts[g + 1]):
            own = x[j] * ahead[j] if nonneg or shares[g] > 0.0 else agreement
            out[j] = ahead[j] if own > 0.0 else 0.0


@summing_kernel
def _goal(
    x: Floats, terms: Terms, units: Floats, ridge: float, loss: float, tol: float
) -> tuple[float, float]:
    """Return a violation that is `enough`, and the objective."""
    squares, spread, penalty = 0.0, 0.0, value(x, terms)
    for j in range(x.size):
        squares += x[j] * x[j]
    for g in range(terms[3].size):
        spread += units[terms[0][g]] ** 2
    loss += 0.5 * ridge * squares
    return enough(tol, loss, penalty, ridge, spread), loss + penalty


@kernel
def _activate(
    x: Floats, anchor: Floats, terms: Terms, share: float, starts: Ints, active: Ints, count: int
) -> int:
    """Extend the list of `count` groups by those in use, or whose gradient has a `share` of lam.

    The rows of `active` are the listed columns, their `starts`, whether each group is listed, the
    listed groups, and where each begins among the listed columns.
    """
    runs, _, shares, lams, nonneg = terms
    is_empty, size = count == 0, active[4, count]
    for g in range(lams.size):
        if is_empty or not active[2, g]:
            (lam, l1), pulls, is_used = _split(share * lams[g], shares[g]), 0.0, False
            for j in range(runs[g], runs[g + 1]):
                pulls += _soft(-anchor[1, j], l1, nonneg) ** 2
                is_used |= x[j] != 0.0 or anchor[0, j] != 0.0
            active[2, g] = is_used or pulls > lam * lam
            if active[2, g]:
                for j in range(runs[g], runs[g + 1]):
                    active[0, size], active[1, size] = j, starts[j]
                    size += 1
                active[3, count], active[4, count + 1] = g, size
                count += 1
    return count


@kernel
def follow(
    own: group_gram.Model,
    unit: Terms,
    natural: Floats,
    goals: tuple[float, float],
    trail: Trail,
    start: Floats,
    x: Floats,
    lams: Floats,
    ridges: Floats,
    xs: Floats,
) -> tuple[int, float]:
    """Solve a quadratic on its Gram block for each lam and ridge, beginning at x.

    The rows of `start` are a point and the loss's gradient there. `goals` are tol and the loss at
    that point. Returns how many points are done, as `glm.solve` does, and the nominal nanoseconds.
    """
    n, work, ahead = x.size, 0.0, np.empty((2, x.size))
    posed, terms = np.empty((4, n)), (unit[0], unit[1], unit[2], unit[3].copy(), unit[4])
    y, loss = posed[0], 0.0
    for point in range(lams.size):
        ridge = ridges[point]
        _at_level(unit, natural, lams[point], terms, posed[1])
        _on_face(x, ahead[0] if forecast(trail, lams[point], ahead) else x, terms, y)
        for j in range(n):
            posed[2, j], posed[3, j] = start[0, j], start[1, j] + ridge * start[0, j]
        goal = _goal(y, terms, posed[1], ridge, 0.5 * loss, goals[0])[0]
        spent = _descend(own, ridge, terms, posed, (goal, 0.0, 0.0))
        work, loss = work + spent, goals[1]
        for j in range(n):
            x[j] = xs[point, j] = y[j]
            posed[3, j] -= ridge * y[j]
            loss += 0.5 * (posed[3, j] + start[1, j]) * (y[j] - start[0, j])
        loss = max(loss, 0.0)
        if spent > WORK_LIMIT:
            return point, WORK_COST * work
        push(trail, lams[point], x, posed[3])
        if work > WORK_LIMIT:
            return point + 1, WORK_COST * work
    return lams.size, WORK_COST * work


@kernel
def solve(
    own: Any,
    model: Any,
    unit: Terms,
    natural: Floats,
    goals: tuple[float, float, float, float],
    tuned: tuple[float, float, float, float, float, float, float],
    trail: Trail,
    x: Floats,
    floor: float,
    lams: Floats,
    ridges: Floats,
    xs: Floats,
    shifts: Floats,
) -> tuple[int, bool, float, float, float]:
    """See `glm.solve`. `own` holds the quadratic models, and `natural` is a free entry's unit.

    `tuned` has the costs of a row, of a column's product, of taking it into a model, and of its
    entry in the Gram block; then `glm`'s last two, and the most that one point may cost. A
    quadratic loss has a cost of drift of 0. The count of points that is returned is followed by
    whether the last is unfinished.
    """
    tol, final, rough, budget = goals
    row_cost, column_cost, copy_cost, square_cost, drift_cost, active_share, patience = tuned
    m, n, groups = model.offset.size, x.size, unit[3].size
    weights, here, trial = np.zeros((4, m)), np.zeros((8, m)), np.zeros((8, m))
    for c in range(shifts.shape[1]):
        here[-1, c] = shifts[0, c]
    anchor, posed, vectors = np.empty((2, n)), np.empty((4, n)), np.zeros((7, n))
    gradient, end, units, zeros, y = vectors[0], vectors[1], vectors[2], vectors[3], posed[0]
    terms = unit[0], unit[1], unit[2], vectors[4][:groups], unit[4]
    active, count = np.zeros((5, n + 1), np.int64), int64(0)
    loss, magnitude = _evaluate(model, x, here, trial)
    here, trial, has_gradient = trial, here, False
    passes, cost, regret, inner, ease = 1.0, 0.0, np.inf, 0.0, 1.0
    for point in range(lams.size):
        ridge, worst, is_rounding, is_last, started = ridges[point], np.inf, False, False, cost
        _at_level(unit, natural, lams[point], terms, units)
        is_forecast = forecast(trail, lams[point], anchor)
        for _ in range(_MAX_STEPS):
            if not has_gradient:
                _products(model, here, gradient)
                has_gradient, passes = True, passes + 1.0
                for j in range(n):
                    gradient[j] = -gradient[j]
            for j in range(n):
                end[j] = gradient[j] + ridge * x[j]
            previous, worst = worst, violation(x, end, terms, units)
            goal, objective = _goal(x, terms, units, ridge, loss, tol)
            goal = goal if goal > final else final
            is_done = worst <= goal or (worst <= rough and cost > budget)
            if worst * worst <= 0.01 * tol:  # the loss's share of the gap is slight
                divisor, gap = dual_gap(x, gradient, terms, zeros, 0.0, ridges[point:][:1], 1.0)
                is_done |= divisor < 1.1 and 0.0 < gap <= 0.9 * tol * objective
                if is_last and gap > 0.0:  # aim the next solve at a gap of a third of tol
                    ease = min(
                        max(ease * math.sqrt(0.3 * tol * objective / gap), 0.7), 2.0 * ease, 30.0
                    )
            is_stuck = (is_rounding and worst > 0.5 * previous) or not loss < np.inf
            if is_done or is_stuck or cost - started > patience:
                break

            # A model is renewed once its age has cost as much as that would.
            size = active[4, count]
            step_cost = m * row_cost + column_cost * (n + size)
            drift = _reweigh(model, here, floor, weights, boolean(False))
            regret += (step_cost + 0.3 * inner) * (drift_cost * drift + (worst > 0.3 * previous))
            is_fresh = not regret < size * (copy_cost + square_cost * size)
            if is_fresh:
                _reweigh(model, here, floor, weights, boolean(True))
                count, regret, drift = int64(0), 0.0, 0.0
            for j in range(0 if is_forecast else n):
                anchor[0, j], anchor[1, j] = x[j], gradient[j]
            known, share = count, active_share if is_fresh else 1.0
            count = _activate(x, anchor, terms, share, model.starts, active, count)
            runs, size = active[4][: count + 1], active[4, count]
            if count > known:
                _extend(own, model, active, runs, known, weights)
                cost += (size - runs[known]) * (copy_cost + square_cost * size)
                passes += (size - runs[known]) / n

            _on_face(x, anchor[0], terms, end)
            for k in range(size):
                j = active[0, k]
                posed[0, k], posed[1, k], posed[2, k] = end[j], units[j], anchor[0, j]
                posed[3, k] = anchor[1, j] + ridge * anchor[0, j]
            for k in range(count):
                vectors[5, k], vectors[6, k] = terms[2][active[3, k]], terms[3][active[3, k]]
            listed = runs, terms[1], vectors[5][:count], vectors[6][:count], terms[4]
            doubt = min(0.005 + 0.2 * drift, 0.1) if drift_cost else 0.0
            inner = WORK_COST * _descend(own, ridge, listed, posed, (ease * goal, doubt, step_cost))
            cost, is_last = cost + step_cost + inner, doubt * worst <= ease * goal

            length, is_accepted, is_rounding = 1.0, False, False
            while length > 1e-6:
                linear = rise = 0.0
                for k in range(size):
                    j = active[0, k]
                    end[j] = y[k] if length == 1.0 else x[j] + length * (y[k] - x[j])
                    linear += gradient[j] * (end[j] - x[j])
                    rise += 0.5 * ridge * (end[j] - x[j]) * (end[j] + x[j])
                rise += change(x, end, terms)
                if not linear + rise < 0.0:
                    break
                new_loss, new_magnitude = _evaluate(model, end, here, trial)
                passes += size / n
                is_accepted = new_loss - loss + rise <= 1e-4 * (linear + rise) + 1e-14 * magnitude
                if is_accepted:
                    is_rounding = -(linear + rise) <= 1e-15 * magnitude
                    loss, magnitude = new_loss, new_magnitude
                if is_accepted or is_forecast:
                    break
                length, cost = (0.5 if new_loss < np.inf else 0.1) * length, cost + step_cost
            if is_accepted:
                here, trial, has_gradient = trial, here, False
                for j in range(n):
                    x[j] = end[j]
            elif is_fresh and not is_forecast:
                break
            if length < 1.0 or not (is_accepted or is_forecast):
                regret, floor = np.inf, 2.0 * floor / length if 2.0 * floor < length else 1.0
            elif floor > 1e-8:
                floor *= 0.2
            is_forecast = False
        for j in range(n):
            xs[point, j] = x[j]
        for c in range(shifts.shape[1]):
            shifts[point, c] = here[-1, c]
        if cost - started > patience:
            return point + 1, True, floor, passes, cost
        push(trail, lams[point], x, gradient)
        if cost > WORK_LIMIT:
            return point + 1, False, floor, passes, cost
    return lams.size, False, floor, passes, cost
