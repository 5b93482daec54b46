"""Solve for several penalties in turn on one working set."""

import math
from dataclasses import replace

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._kernels.newton.driver import Goals
from ..._kernels.newton.trail import Trail
from ..._model.certificates.gram_segment import GramSegment
from ..._model.certificates.path_segment import PathSegment, Segment
from ..._model.objective import ModelPoint
from ..._model.penalties.concave import ConcavePenalty
from ..._model.penalties.separable import Penalty
from ..._model.ridge import Ridge
from ..._tuning import newton as tuned
from ..._tuning.rounding import TINY
from ..newton.active_set import ActiveSet
from ..newton.engine import Engine
from .blocks import Blocks

Solution = tuple[float, Floats, Floats]  # lam, x and the loss's gradient, on all columns


class SegmentSolver(ActiveSet):
    """Its Gram block and factor carry over from one segment to the next."""

    unit: Penalty  # at lam = 1, on the working set

    def __init__(self, engine: Engine, unit: Penalty, ridge_rate: Ridge, tol: float) -> None:
        super().__init__(engine)
        self._unit, self._ridge_rate, self._tol = unit, ridge_rate, tol
        self._blocks = Blocks(tol)

    def follow(
        self, point: ModelPoint, lam: float, wanted: Ints, lams: Floats, past: list[Solution] | None
    ) -> Segment:
        """Return a point for each of the first lams on the `wanted` columns, now in `columns`.

        `point` is about the solution at `lam`. `past` holds the latest, from which to forecast.
        """
        before, whole, point, tol = self.columns, point.model, self.move(point, wanted), self._tol
        model, rate = point.model, self._ridge_rate.restricted(self.columns)
        if self.engine.steps:
            self.engine.steps.forget(lams)
        limit = whole.matrix.batch_limit()
        is_whole = wanted.size == whole.matrix.shape[1]
        lams = lams if is_whole and model.loss.is_quadratic else lams[:limit]
        natural = whole.column_stats.centred_norms[self.columns] * whole.residual_scale + TINY
        self.unit = replace(self.restricted(self._unit), units=natural)
        # The gap can be foreseen unless the loss has linear parts, whose share is of first order.
        is_foreseen = whole.loss.has_dual and whole.loss.dual_bound == math.inf
        goals, most_cost = Goals(0.2 * tol, tol * is_foreseen), math.inf
        if isinstance(self.unit, ConcavePenalty):
            goals = Goals(0.5 * tol if whole.loss.is_quadratic else 0.2 * tol)
            if not is_whole:  # a missed column voids the later points
                most_cost = tuned.CONCAVE_SEGMENT * (whole.matrix.pass_cost + tuned.ROUND_COST)
        elif past is not None and is_foreseen and self._blocks.suits(model):
            if not np.array_equal(before, self.columns):
                self._blocks.gram = None
            if segment := self._blocks.follow(point, self.unit, rate, lam, lams):
                return segment

        def trail() -> Trail:
            trail = Trail(wanted.size)
            for lam, x, gradient in past or ():
                trail.push(lam, x[self.columns], gradient[self.columns])
            return trail

        forecasts = None if past is None else trail
        xs, intercepts = self.engine.follow(
            point, self.unit, rate, lams, goals, forecasts, most_cost
        )
        lams, ridges = lams[: len(xs)], np.outer(lams[: len(xs)], rate.weights)
        hessian = self.engine.known_hessian if is_whole and model.loss.is_quadratic else None
        on_gram = hessian and GramSegment.at(model, hessian, xs, ridges, lams, self.unit, tol)
        return on_gram or PathSegment.at(model, xs[:limit], ridges, intercepts[:limit])
