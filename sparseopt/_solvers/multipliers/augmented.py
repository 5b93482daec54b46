"""The augmented Lagrangian as a smooth loss, and its minimisation over x."""

import math
from typing import Any

import numpy as np

from ..._kernels.jit import Floats
from ..._kernels.newton.driver import Goals
from ..._model.certificates.gap import Certificate
from ..._model.kinked.kinks import group_lengths, tangent_bend
from ..._model.kinked.problem import Pair, Problem
from ..._model.losses.rows import RowLoss, RowValues
from ..._model.objective import LinearModel, ModelPoint
from ..._tuning import multipliers as tuned
from ..._tuning.rounding import FEW_ULPS, TINY
from ..choose import PenalisedSolver, Run, solve_ball
from ..newton.engine import Engine
from ..newton.inner_choice import Way
from ..papers.hybrid import HybridOptions
from .normal import normal_solver


class Augmented(RowLoss):
    """The smooth loss, then the Moreau envelope of each kink, shifted by its multiplier.

    An equality becomes a square, an inequality a squared hinge, and a finite kink Huber's loss.
    """

    has_dual = False

    def __init__(self, problem: Problem, pair: Pair) -> None:
        self._problem, first = problem, problem.first
        self.weights, self.b = problem.natural, np.zeros(problem.natural.size)
        self.natural = problem.natural_on(pair.x != 0.0) + TINY
        self.sigma = pair.stiffness * self.natural
        self.shift = pair.y[first:] / self.sigma
        # Any finite bound asks the engine for primal-dual weights on the linear pieces.
        self.dual_bound = problem.loss.dual_bound if first else 1.0

    def evaluate(self, z: Floats, shift: float) -> RowValues:
        problem, sigma = self._problem, self.sigma
        top, kinks, u = problem.smooth(z), problem.kinks, z[problem.first :]
        excess = kinks.excess(u, self.shift)
        y = kinks.project(pull := sigma * excess)
        values = y * (excess - 0.5 * y / sigma)
        curvature = sigma * ((y == pull) & ((y != 0.0) | kinks.is_point))
        secant, total = np.maximum(0.5 * y * y / (values + TINY), curvature), float(values.sum())
        magnitude = top.magnitude + total + float(np.abs(y) @ np.abs(u))
        vectors: Any = map(np.concatenate, zip(top[2:5], (-y, curvature, secant), strict=True))
        return RowValues(top.total + total, magnitude, *vectors)

    def fenchel_gap(self, z: Floats, shift: float, theta: Floats) -> float:
        return math.inf


def minimise(problem: Problem, pair: Pair, monitor: Run) -> tuple[Pair, int]:
    """Minimise over x, as closely as the multipliers deserve. Return the pair and the rounds."""
    loss, first, penalty = Augmented(problem, pair), problem.first, problem.penalty
    linear = problem.linear if problem.linear.any() else None
    model = LinearModel(problem.matrix, loss, None, problem.ridge, False, linear)
    point, steps, roots = model.at(pair.x), 0, np.sqrt(loss.natural)
    if problem.tau < math.inf:
        inner, ball = monitor.nested(0.0, tuned.EASY_STEPS), problem.norm.ball(problem.tau)
        solve_ball(model.at(ball.project(pair.x)), ball, "auto", HybridOptions(), inner)
        return Pair(inner.best.x, -inner.best.rows.neg_gradient, pair.stiffness), inner.n_iter
    if problem.has_transform:
        step: Any = _RowsEngine(problem, pair.y[first:], monitor).improve
    else:
        inner = monitor.nested(tuned.FORCING**2, tuned.MOST_STEPS)
        inner.latest = Certificate(point.value, 1.0)
        step = PenalisedSolver().step(point, penalty, inner)
    while steps < tuned.MOST_STEPS and not monitor.out_of_time():
        moved = np.abs((point.rows.neg_gradient + pair.y)[first:] / roots).max(initial=0.0)
        residual = penalty.violation(point.x, point.gradient, problem.matrix.norms)
        if steps and residual <= tuned.FORCING * moved / math.sqrt(pair.stiffness):
            break
        if not isinstance(better := step(point), ModelPoint):
            break
        gain = point.value - better.value - penalty.change(point.x, better.x)
        point, steps = better, steps + 1
        if gain <= FEW_ULPS * point.magnitude:
            break
    return Pair(point.x, -point.rows.neg_gradient, pair.stiffness), steps


class _RowsEngine(Engine):
    """For a transform, which leaves x without zeros. Its inner solver factors the stacked rows.

    Each step also moves the multipliers y. A row on a linear piece weighs as much as its multiplier
    has yet to move (Hintermueller and Stadler, 2006), and a group bends as a block.
    """

    def __init__(self, problem: Problem, y: Floats, monitor: Run) -> None:
        super().__init__(monitor.out_of_time)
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

    def solve(self, x: Floats, penalty: Any, step: Any) -> None:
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
            units = self._y[at] / radii, y[at] / radii
            bend = tangent_bend(matrix.rows.shape[0], below, labels, *units, scales)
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
