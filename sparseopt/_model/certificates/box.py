"""Duality gaps on a box that cost no Newton step."""

import math
from collections.abc import Callable

import numpy as np

from ..._kernels.jit import Floats
from ..._matrices.lazy import lazy
from ..._tuning.rounding import BACKWARD_ERROR, USUAL_TOL
from ..objective import LinearModel, ModelPoint
from ..penalties.separable import Penalty
from .correction import Corrected
from .gap import NO_GAP, Certifier, Gap, absolute_gap, least

# A bound this far beyond x multiplies the gradient's rounding too much.
_REMOTE = 1e4


class BoxCertifier(Certifier):
    """Any residual is dual feasible between finite bounds, and on one open side a shift of it is.

    These gaps are of first order. The base class gives one of second order, for a Newton step,
    which is taken only if `may_correct` or there is no other gap.
    """

    def __init__(
        self,
        model: LinearModel,
        penalty: Penalty,
        tol: float,
        out_of_time: Callable[[], bool],
        may_correct: bool,
    ) -> None:
        super().__init__(penalty, tol, out_of_time)
        self._model, self._may_correct = model, may_correct
        above, below, n = np.isinf(penalty.upper), np.isinf(penalty.lower), model.matrix.shape[1]
        self._open_side = np.broadcast_to(1.0 * above - below, n).copy()
        bounds = np.abs(np.concatenate([penalty.lower, penalty.upper]))
        self._largest_bound = float(bounds[bounds < math.inf].max(initial=0.0))
        self._mean: tuple[Floats, ...] | None = None
        self.is_smoothed = False  # for the iterates of a first-order method
        self._applies = not (model.ridge or (above & below).any())

    def _gap(self, point: ModelPoint, wanted: float) -> Gap:
        plain = NO_GAP
        if self._applies and (start := self._feasible_dual(point)):
            plain = absolute_gap(point, self.penalty, start)
            is_near = self._largest_bound <= _REMOTE * np.abs(point.x).max()
            flat = BACKWARD_ERROR if is_near else math.sqrt(USUAL_TOL)
            if plain[0] <= wanted or not (self._may_correct or self._stationarity(point) <= flat):
                return plain
        return least(super()._gap(point, wanted), plain)

    def _feasible_dual(self, point: ModelPoint) -> Corrected | None:
        neg_gradient, gradient = point.rows.neg_gradient, point.gradient
        if self.is_smoothed:
            neg_gradient, gradient = self._smoothed(point)
        if self._open_side.any():
            if self._shift is None:
                return None
            image, change, rates = self._shift
            t = (1.0 + 1e-9) * float(np.max(-gradient * rates, initial=0.0))
            neg_gradient, gradient = neg_gradient - t * image, gradient + t * change
        return Corrected(point.x, neg_gradient, gradient, 0.0)

    def _smoothed(self, point: ModelPoint) -> tuple[Floats, ...]:
        """Return the mean of the residuals so far that has least violation, and its gradient.

        This is Schönauer's smoothing, which makes the minimal residuals of conjugate gradients.
        """
        x, g, box = point.x, point.gradient, self.penalty
        violation = g * np.where(g > 0.0, x > box.lower, x < box.upper)
        latest: tuple[Floats, ...] = point.rows.neg_gradient, g, violation
        if self._mean is not None:
            change = self._mean[2] - violation
            if (kept := -float(violation @ change) / (float(change @ change) or 1.0)) > 0.0:
                kept = min(kept, 1.0)
                latest = tuple(
                    new + kept * (old - new) for new, old in zip(latest, self._mean, strict=True)
                )
        self._mean = latest
        return latest[:2]

    @lazy
    def _shift(self) -> tuple[Floats, Floats, Floats] | None:
        """A change of the residual that turns every gradient from its open side, if one is found.

        It comes with its change of the gradient, and one over that on the open sides.
        """
        model, side = self._model, self._open_side
        if not model.loss.is_quadratic:
            return None
        hessian = model.hessian(model.origin)
        image = hessian.weights * hessian.centred(model.matrix.matvec(side))
        change = model.matrix.rmatvec(image)
        is_open = (side != 0.0) & (model.norms > 0.0)
        if not (side * change > 1e-4 * model.norms * model.dual_norm(image))[is_open].all():
            return None
        return image, change, np.divide(1.0, change, out=np.zeros(side.size), where=is_open)
