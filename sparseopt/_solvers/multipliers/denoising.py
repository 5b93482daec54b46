"""Starts for denoising: direct for a signal, by lines for an image, and primal-dual for groups."""

from typing import Any

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._kernels.penalties.differences import denoise
from ..._model.kinked.problem import Pair, Problem
from ..._tuning import multipliers as tuned
from ..monitor import Monitor


class _Lines:
    """The differences that start at `firsts` and span one stride, laid end to end as one chain."""

    def __init__(self, firsts: Ints, stride: int, lams: Floats, weights: Floats) -> None:
        n = weights.size
        self._order = np.argsort(np.arange(n) % stride, kind="stable")
        self._places = np.empty(n, np.int64)
        self._places[self._order] = np.arange(n)
        self._links, self._weights = self._places[firsts], weights[self._order]
        self._lams, self._work = np.zeros(n), np.empty((5, 2 * n))
        self._lams[self._links] = lams

    def removed(self, b: Floats) -> Floats:
        """Return what denoising takes from b."""
        denoise(b[self._order], self._weights, self._lams, x := np.empty(b.size), self._work)
        return b - x[self._places]

    def multipliers(self, removed: Floats) -> Floats:
        """Return those of the differences."""
        return -(self._weights * removed[self._order]).cumsum()[self._links]


def on_chains(problem: Problem, monitor: Monitor[Any]) -> Pair | None:
    """Solve, if all the further rows are first differences along at most two axes.

    Two axes take turns, with momentum in the dual (Chambolle and Pock, 2015).
    """
    rows, kinks = problem.matrix.rows, problem.kinks
    if not problem.is_denoising or kinks.grouped.size or kinks.is_hard.any() or problem.ridge:
        return None
    if (np.diff(rows.indptr) != 2).any() or (rows.data[::2] != -rows.data[1::2]).any():
        return None
    firsts, spans, steps = rows.indices[::2], np.diff(rows.indices)[::2], rows.data[1::2]
    axes = [np.flatnonzero(spans == stride) for stride in np.bincount(spans).nonzero()[0][:3]]
    if len(axes) > 2 or any(np.bincount(firsts[at]).max() > 1 for at in axes):
        return None
    diagonal: Any = problem.matrix.diagonal
    weights, lams = problem.loss.weights * diagonal**2, kinks.high * np.abs(steps)
    b = (problem.loss.b - problem.offset) / diagonal - problem.linear / weights
    b -= (level := weights @ b / weights.sum())
    lines = [_Lines(firsts[at], spans[at[0]], lams[at], weights) for at in axes]
    parts, ahead, count = [lines[0].removed(b), np.zeros(b.size)], np.zeros(b.size), 0
    for sweep in range(tuned.MOST_SWEEPS if len(lines) == 2 else 0):
        before, parts[1] = parts[1], lines[1].removed(b - parts[0])
        if sweep % 4 == 3:
            x, pull = b - (removed := parts[0] + parts[1]), weights * removed
            size = float(kinks.high @ np.abs(rows @ x))
            if size - pull @ x <= 0.9 * monitor.tol * (size + 0.5 * pull @ removed):
                break
            if monitor.out_of_time():
                break
        count = 0 if (ahead - parts[1]) @ (change := parts[1] - before) > 0.0 else count + 1
        ahead = parts[1] + count / (count + 3) * change
        parts[0] = lines[0].removed(b - ahead)
    y = np.zeros(b.size + steps.size)
    for at, line, part in zip(axes, lines, parts, strict=False):
        y[b.size + at] = line.multipliers(part) / steps[at]
    y[b.size :] = kinks.project(y[b.size :])
    return Pair(b - parts[0] - parts[1] + level, y)


def on_dual(problem: Problem, start: Pair, monitor: Monitor[Any]) -> Pair | None:
    """Take accelerated primal-dual steps, if rows are in groups (Chambolle and Pock, 2011).

    Their gap falls about as the cube of their number, which tells whether they will get there.
    """
    matrix, kinks, first = problem.matrix, problem.kinks, problem.first
    if not (problem.is_denoising and kinks.grouped.size) or kinks.is_hard.any() or problem.ridge:
        return None
    diagonal: Any = matrix.diagonal
    weights, rows = problem.loss.weights * diagonal**2, matrix.rows
    b = (problem.loss.b - problem.offset) / diagonal - problem.linear / weights
    step = 1.0 / float((matrix.sizes @ (matrix.sizes.sum(axis=0) / weights)).max())
    y, back, t = start.y[first:], (rows / weights).T.tocsr(), 2.0
    x = ahead = b - back @ y
    for count in range(1, (most := tuned.MOST_DUAL_STEPS) + 1):
        y = kinks.project(y + rows @ (step / t * ahead))
        move = t / (1.0 + t) * ((best := b - back @ y) - x)
        x, shrink = x + move, (1.0 + t) ** -0.5
        ahead, t = x + shrink * move, shrink * t
        if count % 16 == 0:
            size = kinks.value(u := rows @ x)
            gap = size - y @ u + 0.5 * weights @ (x - best) ** 2
            wanted = 0.9 * monitor.tol * (size + 0.5 * weights @ (x - b) ** 2)
            is_slow = count >= tuned.DUAL_STEPS and gap * (count / most) ** 3 > wanted
            if gap <= wanted or is_slow or monitor.out_of_time():
                break
    return Pair(x, np.append(np.zeros(first), y), tuned.DUAL_STIFFNESS)
