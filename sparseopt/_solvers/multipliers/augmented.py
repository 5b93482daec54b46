"""The augmented Lagrangian as a smooth loss, and its minimisation over x."""

import math
from typing import Any

import numpy as np

from ..._kernels.jit import Floats
from ..._model.certificates.gap import Certificate
from ..._model.kinked.kinks import group_lengths, tangent_bend
from ..._model.kinked.problem import Pair, Problem
from ..._model.losses.rows import RowLoss, RowValues
from ..._model.objective import LinearModel, ModelPoint
from ..._tuning import multipliers as tuned
from ..._tuning.rounding import FEW_ULPS, TINY
from ..choose import PenalisedSolver, Run, solve_ball
from ..line_search import armijo
from ..papers.hybrid import HybridOptions
from .normal import normal_solver

_DAMPING = 1e-3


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
    """Minimise over x, as closely as the multipliers deserve. Return the pair and the steps."""
    loss, first, penalty = Augmented(problem, pair), problem.first, problem.penalty
    linear = problem.linear if problem.linear.any() else None
    model = LinearModel(problem.matrix, loss, None, problem.ridge, False, linear)
    point, steps, roots = model.at(pair.x), 0, np.sqrt(loss.natural)
    if problem.tau < math.inf:
        inner, ball = monitor.nested(0.0, tuned.EASY_STEPS), problem.norm.ball(problem.tau)
        solve_ball(model.at(ball.project(pair.x)), ball, "auto", HybridOptions(), inner)
        return Pair(inner.best.x, -inner.best.rows.neg_gradient, pair.stiffness), inner.n_iter
    if problem.has_transform:
        step: Any = _NewtonOnRows(problem, loss, pair.y[first:], monitor).improve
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


class _NewtonOnRows:
    """Newton steps on all the columns, in x and the multipliers together.

    A transform leaves x without zeros, and its groups bend in blocks, which the engine's row
    weights cannot express. A row on a linear piece weighs as much as its multiplier has yet to
    move (Hintermueller and Stadler, 2006).
    """

    def __init__(self, problem: Problem, loss: Augmented, y: Floats, monitor: Run) -> None:
        self._problem, self._loss, self._y, self._is_late = problem, loss, y, monitor.out_of_time
        self._floor = 0.0 if problem.loss.is_quadratic else 0.25

    def improve(self, point: ModelPoint) -> ModelPoint | None:
        problem, rows, bend = self._problem, point.rows, None
        matrix, kinks, first = problem.matrix, problem.kinks, problem.first
        y, weights = -rows.neg_gradient[first:], rows.curvature.copy()
        weights[:first] = np.maximum(weights[:first], self._floor * rows.secant[:first])
        excess = kinks.excess(point.z[first:], self._loss.shift)
        is_linear = (weights[first:] == 0.0) & (y != 0.0)
        weights[first:] += np.where(is_linear, np.abs((y - self._y) / excess), 0.0)
        if (at := kinks.grouped).size:
            radii, labels, below = kinks.high[at], kinks.labels, first + at - matrix.m
            lengths, sigma = group_lengths(excess[at], labels), self._loss.sigma[at]
            is_curved = sigma * lengths > radii
            weights[first + at] = sigma * ~is_curved
            scales = np.where(is_curved, radii / lengths, 0.0)
            bend = tangent_bend(
                matrix.rows.shape[0], below, labels, self._y[at] / radii, y[at] / radii, scales
            )
        # Where no row bends, a step may go only so far beyond the size of x.
        size = np.abs(point.x * matrix.norms).max() + math.sqrt(problem.scale)
        damping = _DAMPING * min(np.abs(point.gradient / matrix.norms).max() / size, 1.0)
        diagonal = problem.ridge.weights + damping * matrix.norms**2
        own = None if bend is None else matrix.rows.T @ bend @ matrix.rows
        d = normal_solver(matrix, weights, diagonal, own, 0.01, self._is_late)(-point.gradient)
        du = matrix.matvec(d)
        y += weights[first:] * du[first:]
        if bend is not None:
            y[matrix.m - first :] += bend @ du[matrix.m :]
        self._y, self._floor = kinks.project(y), 0.2 * self._floor
        return armijo(point.model, point, lambda t: point.x + t * d)
