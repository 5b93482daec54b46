"""Solve for several penalties in turn on one working set."""

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._kernels.paths.forecast import Trail, forecast, push
from ..._kernels.paths.glm import enough
from ..._model.certificates.path_segment import PathSegment
from ..._model.objective import ModelPoint
from ..._model.penalties.ball import WeightedNorm
from ..._model.penalties.separable import Penalty
from ..._model.ridge import Ridge
from ..._tuning import newton as tuned
from .active_set import ActiveSet
from .face_factor import FaceFactor
from .face_newton import FaceNewton

Solution = tuple[float, Floats, Floats]  # lam, x and the loss's gradient, on all columns


class SegmentSolver(ActiveSet):
    """Its Gram block and factor carry over from one segment to the next."""

    step: FaceNewton
    unit: Penalty  # at lam = 1, on the working set
    # Along a direction of recession, a forecast's error is divided by a curvature that vanishes.
    may_forecast = True

    def __init__(self, step: FaceNewton, norm: WeightedNorm, tol: float) -> None:
        super().__init__(step)
        self._norm, self._tol, self._unit = norm, tol, norm.times(1.0)

    def follow(
        self, point: ModelPoint, wanted: Ints, lams: Floats, ridge_rate: Ridge, past: list[Solution]
    ) -> PathSegment:
        """Return a point for each lam, with its further ridge, on the `wanted` columns.

        Those are now in `columns`. `past` holds the latest solutions. Fewer points come back if
        time runs out.
        """
        point, step, tol = self.begin(point, wanted), self.step, self._tol
        block, rows = point.model, self.unit.rows
        ridges = np.outer(lams, ridge_rate.restricted(self.columns).weights)
        if factor := self.shared_factor(point, lams.size):
            y, gradient = point.x.copy(), point.gradient.copy()
            xs = factor.follow(rows, lams, ridges, y, gradient, tol, step.out_of_time)
            block.matrix.work.cost += 1.5 * xs.size * np.count_nonzero(y)
            return PathSegment.at(block, xs, ridges)
        trail = np.zeros(3), np.zeros((6 if self.may_forecast else 0, wanted.size))
        for lam, x, gradient in past:
            push(trail, lam, x[self.columns], gradient[self.columns])
        if found := step.follow(point, rows, lams, ridges, trail, tol):
            return PathSegment.at(block, found[0], ridges, found[1])
        return PathSegment.of(block, self._by_newton(point, lams, ridges, trail), ridges)

    def begin(self, point: ModelPoint, wanted: Ints) -> ModelPoint:
        """Move to a working set, and put `unit` on it."""
        point = self.move(point, wanted)
        self.unit = self.restricted(self._unit)
        rows = self.unit.rows
        rows[3] = self._model.column_stats.centred_norms[self.columns] * self._model.residual_scale
        rows[3] += 1e-300
        return point

    def shared_factor(self, point: ModelPoint, count: int) -> FaceFactor | None:
        """Return a quadratic's factor, if so many points repay its Gram block."""
        if not point.model.loss.is_quadratic:
            return None
        saving = tuned.ITERATIVE_PASSES * point.model.matrix.pass_cost - 2.0 * point.x.size**2
        return self.step.factor_within(point, count * saving)

    def _by_newton(
        self, point: ModelPoint, lams: Floats, ridges: Floats, trail: Trail
    ) -> list[ModelPoint]:
        """Take Newton steps on each point until its violations promise a gap within tol."""
        block, tol, solved = point.model, self._tol, []

        def is_enough(end: ModelPoint, violation: float) -> bool:
            size = penalty.value(end.x) if end.model.loss.has_dual else 0.0
            units, ridge = penalty.rows[3, end.x != 0.0], end.model.ridge
            if violation <= enough(tol, end.value, size, ridge.least, units @ units):
                return True
            # A step costs passes here, which repay the penalty's share of the gap itself.
            gap = penalty.dual_gap(end.x, end.loss_gradient, 0.0 * end.x, 0.0, ridge.weights, 1.0)
            is_near = size > 0.0 and gap[0] < 1.1 and violation**2 <= 0.01 * tol
            return is_near and gap[1] <= 0.9 * tol * (end.value + size)

        for lam, ridge in zip(lams.tolist(), map(Ridge, block.ridge.weights + ridges), strict=True):
            penalty, ahead = self.restricted(self._norm.times(lam)), np.empty((2, point.x.size))
            if has_forecast := forecast(trail, lam, ahead):
                ahead[1] += ridge.gradient(ahead[0])
            point = self.solve(
                point.with_ridge(ridge),
                penalty,
                0.2 * tol,
                is_enough=is_enough,
                forecast=ahead if has_forecast else None,
            )
            solved.append(point)
            push(trail, lam, point.x, point.loss_gradient)
            if self.step.out_of_time():
                break
        return solved
