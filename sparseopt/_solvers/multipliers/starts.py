"""Where the outer loop starts. Some kinds of problem have a way to all but the answer."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._kernels.jit import Floats
from ..._model.kinked.problem import Pair, Problem
from ..._results.result import Status
from ..._tuning import multipliers as tuned
from ..._tuning.rounding import TINY
from ..monitor import Monitor
from .augmented import minimise
from .denoising import on_chains, on_dual
from .interior import interior_start
from .loop import solve


def solve_from(
    problem: Problem, start: Pair, monitor: Monitor[Any], is_near: bool = False
) -> Status:
    """Run the outer loop from a start, or from a better one."""
    y = np.append(start.y[: problem.first], problem.kinks.project(start.y[problem.first :]))
    start = Pair(problem.penalty.feasible(start.x), y, start.stiffness)
    better = on_chains(problem, monitor) or interior_start(problem, start, monitor)
    better = better or on_dual(problem, start, monitor) or _from_sample(problem, start, monitor)
    return solve(problem, better or start, monitor, is_near or better is not None)


def _from_sample(problem: Problem, start: Pair, monitor: Monitor[Any]) -> Pair | None:
    """Fit a tall quantile on a sample, then merge the rows far above that fit and those far below.

    Where they stay on their sides, this solves the whole (Portnoy and Koenker, 1997).
    """
    (m, n), top, kinks = problem.matrix.top.shape, problem.matrix.top, problem.kinks
    size = int(math.sqrt(n) * m ** (2 / 3))
    if (
        problem.first
        or m < max(tuned.TALL * size, tuned.LEAST_TALL)
        or not problem.matrix.can_sample
    ):
        return None
    is_kept, sides = np.random.default_rng(0).random(m) < size / m, np.zeros(m)
    if not start.y.any():
        start = _merged(problem, is_kept, sides, m / size, start._replace(y=0.0 * start.y), monitor)
    residuals = top.matvec(start.x) - kinks.lower[:m]
    # A row's prediction is as uncertain as the row is long.
    distances = np.abs(residuals) / problem.matrix.row_lengths()
    is_kept, sides = distances <= np.partition(distances, size)[size], np.sign(residuals)
    for _ in range(tuned.MOST_MERGES):
        start.y[:m] = np.where(is_kept, 0.0, start.y[:m])
        start = _merged(problem, is_kept, sides * ~is_kept, 1.0, start, monitor)
        is_wrong = ~is_kept & (sides * (top.matvec(start.x) - kinks.lower[:m]) < 0.0)
        if not is_wrong.any():
            break
        size = 2 * size if is_wrong.sum() > 0.1 * size and 2 * size < m else size
        is_kept |= distances <= np.partition(distances, size)[size]
        is_kept |= is_wrong & (is_wrong.sum() <= size)
    return start


def _merged(
    problem: Problem, is_kept: Any, sides: Floats, factor: float, start: Pair, outer: Monitor[Any]
) -> Pair:
    """Solve on the kept rows, weighted by a factor, and on the mean row of each side."""
    matrix, kinks, m = problem.matrix, problem.unit_kinks, problem.matrix.m
    kept, weights = np.flatnonzero(is_kept), problem.loss.weights
    members = np.array([sides < 0.0, sides > 0.0], float)
    shares = members * weights / np.maximum(members @ weights, TINY)[:, None]

    def averaged(v: Floats) -> Floats:
        return np.concatenate([v[kept], shares @ v[:m], v[m:]])

    def summed(v: Floats) -> Floats:
        return np.concatenate([factor * v[kept], members @ v[:m], v[m:]])

    shift = kept.size + 2 - m
    ends: dict[str, Any] = {"lower": averaged(kinks.lower), "upper": averaged(kinks.upper)}
    small = replace(
        problem,
        matrix=matrix.sampled(kept, shares),
        unit_kinks=replace(
            kinks,
            **ends,
            low=summed(kinks.low),
            high=summed(kinks.high),
            grouped=kinks.grouped + shift,
        ),
        transformed=slice(problem.transformed.start + shift, problem.transformed.stop + shift),
        natural=summed(problem.natural),
    )
    monitor = outer.nested(outer.tol if factor == 1.0 else 1.0, tuned.PATIENCE)
    y = np.where(summed(np.append(sides, 0.0 * start.y[m:])) > 0.0, small.kinks.high, 0.0)
    y[kept.size] = small.kinks.low[kept.size]
    y[: kept.size], y[kept.size + 2 :] = 0.0, start.y[m:]
    if factor > 1.0:  # a rough fit serves
        pair = Pair(start.x, y)
        for _ in range(2):
            pair = minimise(small, pair, monitor)[0]._replace(
                stiffness=tuned.SLOW_GROWTH * pair.stiffness
            )
    else:
        solve(small, Pair(start.x, y, start.stiffness), monitor)
        pair = monitor.best.pair
    y = np.append(pair.y[kept.size : kept.size + 2] @ shares, pair.y[kept.size + 2 :])
    y[kept] = pair.y[: kept.size] / factor
    return pair._replace(y=y)
