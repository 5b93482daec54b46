"""The augmented Lagrangian as a smooth loss, and its minimisation over x."""

import math
from typing import Any

import numpy as np

from ..._kernels.jit import Floats
from ..._model.certificates.gap import Certificate
from ..._model.kinked.problem import Pair, Problem
from ..._model.losses.rows import RowLoss, RowValues
from ..._model.objective import LinearModel, ModelPoint
from ..._tuning import multipliers as tuned
from ..._tuning.rounding import FEW_ULPS, TINY
from ..choose import PenalisedSolver, Run, solve_ball
from ..papers.hybrid import HybridOptions
from .rows_engine import RowsEngine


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
        step: Any = RowsEngine(monitor.out_of_time, problem, pair.y[first:]).improve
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
