"""Name a transform's face by interior-point steps in the multipliers.

Steps on the augmented Lagrangian move a trend's kink by one sample at a time. These move all.
"""

import math
from typing import Any

import numpy as np

from ..._kernels.jit import Floats
from ..._model.kinked.problem import Pair, Problem
from ..._tuning import multipliers as tuned
from ..._tuning.rounding import SUM_ROUNDING, USUAL_TOL
from ..large_faces.mehrotra import Barrier
from ..monitor import Monitor
from .normal import normal_solver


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
    if not np.isfinite(slopes := np.array([low, high])).any():
        return None
    x, u = start.x, matrix.matvec(start.x)
    size = math.sqrt(problem.scale / matrix.m + float(np.mean(natural * (u[row] - ends) ** 2)))
    barrier = Barrier(row, ends, slopes, u, np.sqrt(problem.natural), size)
    reach = np.max(np.abs(slopes) / np.sqrt(natural), where=np.isfinite(slopes), initial=0) / size
    stiffness = min(tuned.FACE_STIFFNESS * max(reach, 1.0) ** 2, tuned.MOST_STIFFNESS)
    least = 1.0 / (min(tuned.FACE_STIFFNESS * stiffness, tuned.MOST_STIFFNESS) * natural)
    ridge, floor, wanted, dx = problem.ridge.weights, 1.0, 1e-3 * min(monitor.tol, USUAL_TOL), x

    def newton_step(pull: Floats) -> Floats:
        nonlocal dx
        pull[:first] = -rows.neg_gradient
        dx = solve(-(matrix.rmatvec(pull) + problem.linear + problem.ridge.gradient(x)))
        return matrix.matvec(dx)

    for _ in range(tuned.MOST_STEPS):
        rows, value = problem.smooth(u), abs(problem.value(x, u)) + SUM_ROUNDING * problem.scale
        if not barrier.gap > wanted * value or monitor.out_of_time():
            break
        weights = barrier.weights(total, least)
        weights[:first] = np.maximum(rows.curvature, floor * rows.secant)
        solve = normal_solver(matrix, weights, ridge, None, 1e-3, monitor.out_of_time)
        du, t = barrier.aim(u, newton_step)
        while not problem.loss.is_quadratic and t > SUM_ROUNDING:  # an exponential may overflow
            if problem.smooth(u + t * du).total <= 2.0 * rows.total + problem.scale:
                break
            t *= 0.5
        barrier.advance(t)
        if not math.isfinite(barrier.gap):
            return None
        x, u, floor = x + t * dx, u + t * du, floor * (1.0 - 0.7 * t)
    snapped = np.select(list(barrier.is_reached), list(slopes), barrier.y)
    inside: Any = np.bincount(row, barrier.y, total)
    inside[:first] = -problem.smooth(u).neg_gradient
    return Pair(x, inside, stiffness, np.bincount(row, snapped, total).astype(float))
