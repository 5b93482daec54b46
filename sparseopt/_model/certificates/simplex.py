"""The duality gap on the simplex."""

from collections.abc import Callable

import numpy as np

from ..objective import ModelPoint
from ..penalties.regions import SIMPLEX, SimplexRegion
from .correction import Corrected, NoMinimiserError, correct_on_face, face_multiplier, face_step
from .gap import Certifier, Gap, confirmed


class SimplexCertifier(Certifier):
    """The simplex is bounded, so any residual is dual feasible."""

    def __init__(self, region: SimplexRegion, tol: float, out_of_time: Callable[[], bool]) -> None:
        super().__init__(SIMPLEX, tol, out_of_time)
        self._region = region

    def face_step(self, point: ModelPoint) -> ModelPoint | None:
        x = face_step(point, SIMPLEX, self._out_of_time, self._multiplier(point))
        return self._better_point(point, x, self._region.rescaled) if x.any() else None

    def _multiplier(self, point: ModelPoint) -> float:
        return face_multiplier(point, np.ones(point.x.size), self._out_of_time)

    def _stationarity(self, point: ModelPoint) -> float:
        x, gradient, model = point.x, point.gradient, point.model
        units = model.column_stats.centred_norms * point.residual_scale
        slope = -float(gradient[SIMPLEX.pivot(x, units)])
        return confirmed(point, SIMPLEX, SIMPLEX.violation(x, gradient, units), self._tol, slope)

    def _gap(self, point: ModelPoint, wanted: float) -> Gap:
        return self._gap_from(point, Corrected.unchanged(point))

    def _face_gap(self, point: ModelPoint, wanted: float) -> Gap:
        try:
            start = correct_on_face(point, SIMPLEX, self._out_of_time, self._multiplier(point))
        except NoMinimiserError:  # the simplex ends that ray
            start = None
        return self._gap_from(point, start or Corrected.unchanged(point))

    def _gap_from(self, point: ModelPoint, start: Corrected) -> Gap:
        model, x = point.model, point.x
        theta = start.neg_gradient * model.inverse_weights
        scale = max(1.0, float(np.abs(theta).max()) / model.loss.dual_bound)
        g = (start.gradient - model.ridge.gradient(start.x)) / scale + model.ridge.gradient(x)
        gap = float((g - g.min()) @ x) + start.leftover
        return gap + model.loss.fenchel_gap(point.z, point.intercept, theta / scale), theta / scale
