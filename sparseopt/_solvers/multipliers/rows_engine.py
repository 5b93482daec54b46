"""The engine for a transform, which leaves x without zeros and may bend in groups of rows."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._kernels.jit import Floats
from ..._kernels.newton.driver import Goals
from ..._kernels.newton.parts import Step
from ..._model.kinked.kinks import group_lengths, tangent_bend
from ..._model.kinked.problem import Problem
from ..._model.objective import ModelPoint
from ..._tuning import multipliers as tuned
from ..newton.engine import Engine
from ..newton.inner_choice import Way
from .normal import normal_solver


class RowsEngine(Engine):
    """Is its own inner solver, on a factor of the stacked rows. It moves the multipliers y with x.

    A row on a linear piece weighs as much as its multiplier has yet to move (Hintermueller and
    Stadler, 2006).
    """

    def __init__(self, out_of_time: Callable[[], bool], problem: Problem, y: Floats) -> None:
        super().__init__(out_of_time)
        self._problem, self._y, self._factors = problem, y, 0

    def improve(self, point: ModelPoint) -> ModelPoint:
        """Run a round on all the columns."""
        problem, every = self._problem, np.arange(point.x.size)
        free = problem.penalty.on_working_set(every, problem.matrix.norms, math.sqrt(problem.scale))
        return self.minimise(point, free, Goals(tuned.FORCING * free.relative_violation(point)))

    def _way(self, *_: Any) -> tuple[Way, float]:
        return Way.FACTOR, math.inf

    def _parts(self, *given: Any) -> tuple[Any, Any]:
        self._loss, inner = super()._parts(*given)
        return self._loss, inner

    def _inner(self, *_: Any) -> Any:
        return self

    def solve(self, x: Floats, penalty: Any, step: Step) -> None:
        """See `Inner`."""
        if self._factors == tuned.MOST_STEPS:  # new multipliers will do more good
            return
        problem, point, bend = self._problem, self._loss.point, None
        matrix, kinks, first, loss = problem.matrix, problem.kinks, problem.first, point.model.loss
        y, excess = -point.rows.neg_gradient[first:], kinks.excess(point.z[first:], loss.shift)
        own = point.rows.curvature[first:]
        own = np.where((own == 0.0) & (y != 0.0), np.abs((y - self._y) / excess), own)
        if (at := kinks.grouped).size:
            radii, labels, below = kinks.high[at], kinks.labels, first + at - matrix.m
            lengths = group_lengths(excess[at], labels)
            is_curved = loss.sigma[at] * lengths > radii
            own[at], scales = loss.sigma[at] * ~is_curved, np.where(is_curved, radii / lengths, 0.0)
            bend = tangent_bend(
                matrix.rows.shape[0], below, labels, self._y[at] / radii, y[at] / radii, scales
            )
        # Where no row bends, a step may go only so far beyond the size of x.
        gradient = step.anchor_gradient + penalty.ridge * x
        size = np.abs(x * matrix.norms).max() + math.sqrt(problem.scale)
        damping = tuned.DAMPING * min(np.abs(gradient / matrix.norms).max() / size, 1.0)
        weights = np.append(self._loss.hessian.weights[:first], own)
        diagonal = penalty.ridge + damping * matrix.norms**2
        block = None if bend is None else matrix.rows.T @ bend @ matrix.rows
        d = normal_solver(matrix, weights, diagonal, block, 0.01, self.out_of_time)(-gradient)
        y += own * (du := matrix.matvec(d))[first:]
        if bend is not None:
            y[matrix.m - first :] += bend @ du[matrix.m :]
        step.y[:], self._y, self._factors = x + d, kinks.project(y), self._factors + 1
