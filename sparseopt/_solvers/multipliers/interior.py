"""Name a transform's face by Mehrotra's interior-point steps in the multipliers.

Steps on the augmented Lagrangian move a trend's kink by one sample at a time. These move all.
"""

import math
from typing import Any

import numpy as np

from ..._model.kinked.problem import Pair, Problem
from ..._tuning import multipliers as tuned
from ..._tuning.rounding import SUM_ROUNDING, USUAL_TOL
from ..monitor import Monitor
from .normal import normal_solver

_TO_BOUNDARY = 0.995


def interior_start(problem: Problem, start: Pair, monitor: Monitor[Any]) -> Pair | None:
    """Return a pair near the solution, unless the transform has groups or no finite slope."""
    matrix, kinks, first, total = problem.matrix, problem.kinks, problem.first, start.y.size
    if not problem.has_transform or kinks.grouped.size or not 0.0 < problem.lam < math.inf:
        return None
    # Each finite end of a row has a multiplier of its own, between `low` and `high`.
    tops = np.flatnonzero(np.isfinite(kinks.upper) & (kinks.high > 0.0))
    bottoms = np.flatnonzero(np.isfinite(kinks.lower) & (kinks.lower < kinks.upper))
    row, ends = first + np.append(tops, bottoms), np.append(kinks.upper[tops], kinks.lower[bottoms])
    low = np.append(np.where(kinks.is_point, kinks.low, 0.0)[tops], kinks.low[bottoms])
    high, natural = np.append(kinks.high[tops], np.zeros(bottoms.size)), problem.natural[row]
    below, above = np.flatnonzero(np.isfinite(low)), np.flatnonzero(np.isfinite(high))
    at, side = np.append(below, above), np.repeat([1.0, -1.0], [below.size, above.size])
    if not at.size:
        return None
    x, u = start.x, matrix.matvec(start.x)
    size = math.sqrt(problem.scale / matrix.m + float(np.mean(natural * (u[row] - ends) ** 2)))
    y = size * np.sqrt(natural) * ((low == 0.0) * 1.0 - (high == 0.0))
    slack, z = side * (y[at] - np.append(low[below], high[above])), size / np.sqrt(natural[at])
    reach = float(np.max(slack / (natural[at] * z)))  # long flat pieces need stiff rows
    stiffness = min(tuned.FACE_STIFFNESS * max(reach, 1.0) ** 2, tuned.MOST_STIFFNESS)
    least = 1.0 / (min(tuned.FACE_STIFFNESS * stiffness, tuned.MOST_STIFFNESS) * natural)
    ridge, floor = problem.ridge.weights, 1.0
    wanted, is_active = 1e-3 * min(monitor.tol, USUAL_TOL), np.zeros(at.size, bool)
    for _ in range(tuned.MOST_STEPS):
        rows, gap = problem.smooth(u), float(slack @ z)
        value = abs(problem.value(x, u)) + SUM_ROUNDING * problem.scale
        if not gap > wanted * value or monitor.out_of_time():
            break
        own = 1.0 / (np.bincount(at, z / slack, y.size) + least)
        weights: Any = np.bincount(row, own, total)
        weights[:first] = np.maximum(rows.curvature, floor * rows.secant)
        solve = normal_solver(matrix, weights, ridge, None, 1e-3, monitor.out_of_time)
        target, slopes = np.zeros(at.size), problem.linear + problem.ridge.gradient(x)
        for is_predictor in (True, False):
            misfit = u[row] - ends + np.bincount(at, side * target / slack, y.size)
            pull: Any = np.bincount(row, y + own * misfit, total)
            pull[:first] = -rows.neg_gradient
            du = matrix.matvec(dx := solve(-(matrix.rmatvec(pull) + slopes)))
            d_slack = side * (dy := own * (du[row] + misfit))[at]
            dz = (target - z * d_slack) / slack - z
            falls = -d_slack / slack, -dz / z
            t = _TO_BOUNDARY / max(falls[0].max(), falls[1].max(), _TO_BOUNDARY)
            if is_predictor:
                share = float((slack + t * d_slack) @ (z + t * dz)) / gap
                target, is_active = share**3 * gap / at.size - t * d_slack * dz, falls[0] > falls[1]
        while not problem.loss.is_quadratic and t > SUM_ROUNDING:  # an exponential may overflow
            if problem.smooth(u + t * du).total <= 2.0 * rows.total + problem.scale:
                break
            t *= 0.5
        if not np.isfinite(dy).all():
            return None
        x, u, y, slack, z = x + t * dx, u + t * du, y + t * dy, slack + t * d_slack, z + t * dz
        floor *= 1.0 - 0.7 * t
    inside: Any = np.bincount(row, y, total)
    y[at[is_active]] = np.append(low[below], high[above])[is_active]
    inside[:first] = -problem.smooth(u).neg_gradient
    return Pair(x, inside, stiffness, np.bincount(row, y, total).astype(float))
