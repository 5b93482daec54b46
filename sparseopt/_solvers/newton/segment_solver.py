"""Solve for several penalties in turn on one working set."""

import math
from dataclasses import replace

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._kernels.newton.driver import Goals
from ..._kernels.newton.trail import Trail
from ..._model.certificates.path_segment import PathSegment
from ..._model.objective import ModelPoint
from ..._model.penalties.concave import ConcavePenalty
from ..._model.penalties.separable import Penalty
from ..._model.ridge import Ridge
from ..._tuning import newton as tuned
from ..._tuning.rounding import TINY
from .active_set import ActiveSet
from .engine import Engine

Solution = tuple[float, Floats, Floats]  # lam, x and the loss's gradient, on all columns


class SegmentSolver(ActiveSet):
    """Its Gram block and factor carry over from one segment to the next."""

    unit: Penalty  # at lam = 1, on the working set

    def __init__(self, engine: Engine, unit: Penalty, ridge_rate: Ridge, tol: float) -> None:
        super().__init__(engine)
        self._unit, self._ridge_rate, self._tol = unit, ridge_rate, tol

    def follow(
        self, point: ModelPoint, wanted: Ints, lams: Floats, past: list[Solution] | None
    ) -> PathSegment:
        """Return a point for each of the first lams on the `wanted` columns, now in `columns`.

        `past` holds the latest solutions, from which to forecast the next.
        """
        whole, point, tol = point.model, self.move(point, wanted), self._tol
        natural = whole.column_stats.centred_norms[self.columns] * whole.residual_scale + TINY
        self.unit = replace(self.restricted(self._unit), units=natural)
        goals, most_cost = Goals(0.2 * tol, tol * whole.loss.has_dual), math.inf
        if isinstance(self.unit, ConcavePenalty):
            goals = Goals(0.5 * tol if whole.loss.is_quadratic else 0.2 * tol)
            if wanted.size < whole.matrix.shape[1]:  # a missed column voids the later points
                most_cost = tuned.CONCAVE_SEGMENT * (whole.matrix.pass_cost + tuned.ROUND_COST)

        def trail() -> Trail:
            trail = Trail(wanted.size)
            for lam, x, gradient in past or ():
                trail.push(lam, x[self.columns], gradient[self.columns])
            return trail

        rate, forecasts = self._ridge_rate.restricted(self.columns), None if past is None else trail
        xs, intercepts = self.engine.follow(
            point, self.unit, rate, lams, goals, forecasts, most_cost
        )
        return PathSegment.at(point.model, xs, np.outer(lams, rate.weights), intercepts)
