"""Parts of the Newton driver that stay in Python: for operators, Dask, and users' own losses.

`_kernels.newton.parts` describes their names.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._kernels.jit import Floats
from ..._kernels.newton import rows as row_kernels
from ..._kernels.newton.driver import Goals, Run, follow
from ..._kernels.newton.parts import Step, Tally
from ..._model.objective import ModelPoint
from ..._model.penalties.separable import Penalty
from ..._model.ridge import NO_RIDGE, Ridge
from ..._tuning import newton as tuned


class PointLoss:
    """A loss that is known by its points. `hessian` is the model's."""

    def __init__(self, point: Any, hessian: Any, tally: Tally, out_of_time: Callable[[], bool]):
        self.hessian, self._tally, self._out_of_time = hessian, tally, out_of_time
        matrix, self.trial = point.model.matrix, np.empty(point.x.size)
        self.is_quadratic = not isinstance(point, ModelPoint) or point.model.loss.is_quadratic
        self.step_cost = tuned.STEP_COST + 2.0 * matrix.pass_cost
        self._work, self._started = matrix.work, matrix.work.cost
        self._expected: Floats | None = None  # the residual that the last model foresaw
        self._move_to(point)

    def _move_to(self, point: Any) -> None:
        self.point = point
        self.x = point.x
        self.value = point.value
        self.magnitude = point.magnitude
        self.intercepts = np.atleast_1d(getattr(point, "intercept", 0.0))

    @property
    def gradient(self) -> Floats:
        return self.point.gradient

    def spent(self) -> float:
        is_late = self._out_of_time()
        return math.inf if is_late else self._work.cost - self._started + self._tally.cost

    def try_step(self, length: float) -> float:
        self._tried = self.point.model.at(self.trial.copy(), near=self.point)
        return self.point.change_to(self._tried)

    def accept(self, length: float) -> None:
        point, end = self.point, self._tried
        self._work.cost += tuned.STEP_COST
        if not self.is_quadratic and math.isfinite(point.model.loss.dual_bound):
            weights, self._expected = self.hessian.weights, np.empty(end.z.size)
            total = point.model.has_intercept * float(weights.sum())
            residual = point.rows.neg_gradient
            row_kernels.expect(point.z, end.z, length, residual, weights, total, self._expected)
        self._move_to(end)

    def drift(self, curvature_floor: float) -> float:
        weights = self._hessian_here(curvature_floor).weights
        return float(np.abs(weights - self.hessian.weights).sum()) / (float(weights.sum()) or 1.0)

    def renew(self, curvature_floor: float) -> None:
        if self.hessian is None or not self.is_quadratic:
            self.hessian = self._hessian_here(curvature_floor)

    def _hessian_here(self, curvature_floor: float) -> Any:
        model, rows = self.point.model, self.point.rows
        if self._expected is None:
            return model.hessian(self.point, curvature_floor)
        vectors = rows.neg_gradient, rows.curvature, rows.secant, self._expected
        row_kernels.floored(*vectors, curvature_floor, weights := np.empty(rows.secant.size))
        return model.hessian(self.point).reweighted(model.matrix.ready_weights(weights))

    def uncentred(self, xs: Floats, intercepts: Floats) -> Floats:
        return intercepts


class PointPenalty:
    """A penalty that is known by its methods alone, at its own level."""

    softness = math.inf

    def __init__(self, penalty: Penalty, ridge: Ridge = NO_RIDGE) -> None:
        self._penalty, self._ridge, self.change = penalty, ridge, penalty.change
        self.lam, self.units, self.ridge = penalty.lam, penalty.units, ridge.weights

    def at_level(self, level: float) -> None:
        assert level == 1.0

    def measure(self, x: Floats, gradient: Floats) -> None:
        self.violation = self._penalty.violation(x, gradient + self.ridge * x, self.units)
        self.value, self.ridge_value = self._penalty.value(x), self._ridge.value(x)

    def ridge_change(self, x: Floats, y: Floats) -> float:
        return 0.5 * float((y - x) @ (self.ridge * (y + x)))

    def gap(self, x: Floats, gradient: Floats) -> float:
        return math.inf


class SelfSolving:
    """A penalty at its own level that is also the inner solver, with a new Hessian for each step.

    A subclass has `measure`, `change` and `solve`. The ridge stays in the loss.
    """

    softness, value, ridge_value = math.inf, 0.0, 0.0

    def __init__(self, loss: PointLoss) -> None:
        self._loss = loss

    def minimise(self, goals: Goals, curvature_floor: float) -> float:
        """Run the driver, which moves the loss. Return the floor that it has come to."""
        run = Run(np.ones(1), self._loss.x.size, self._loss.intercepts.size, goals)
        run.curvature_floor, run.stale_hessian_cost = curvature_floor, math.inf
        run.pause = np.finfo(float).max  # only for the time limit
        follow(self._loss, self, self, run)  # type: ignore[arg-type]
        return run.curvature_floor

    def ridge_change(self, x: Floats, y: Floats) -> float:
        return 0.0

    def renewal_cost(self) -> float:
        return -1.0

    def at_level(self, level: float) -> None:
        """It has no level."""

    def forget(self) -> None:
        """It keeps nothing."""


class Deferred:
    """An inner solver that is built for each Hessian, from the driver's penalty."""

    def __init__(
        self,
        build: Callable[[Any], Any],
        on_forget: Callable[[], None],
        renewal_cost: Callable[[], float],
    ) -> None:
        self._build, self._on_forget, self.renewal_cost = build, on_forget, renewal_cost
        self._solver: Any = None

    def forget(self) -> None:
        self._solver = None
        self._on_forget()

    def solve(self, x: Floats, penalty: Any, step: Step) -> None:
        self._solver = self._solver or self._build(penalty)
        self._solver.solve(x, penalty, step)
