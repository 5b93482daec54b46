"""Proof of how near a point is to optimal, from weak duality."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels import separable
from .._kernels.jit import Floats
from .free_columns import Corrected, NoMinimiserError, correct
from .groups import GroupPenalty
from .objective import ModelPoint
from .separable import Separable


class Certificate(NamedTuple):
    """What is known of a point's optimality."""

    objective: float
    stationarity: float
    gap: float | None = None
    dual: Floats | None = None
    is_unbounded: bool = False
    infeasibility: float | None = None  # relative; only where iterates may break the constraint

    @property
    def error(self) -> float:
        """The measure that `tol` bounds."""
        return max(self.stationarity if self.gap is None else self.gap, self.infeasibility or 0.0)


def certify(
    point: ModelPoint, term: Separable, tol: float, out_of_time: Callable[[], bool]
) -> Certificate:
    """Bound the relative distance of f + term from its minimum, using nothing but the point."""
    model, loss = point.model, point.model.loss
    primal = point.value + term.value(point.x)
    objective, residual = primal + loss.least_value, stationarity(point, term)
    if not loss.has_dual:
        return Certificate(objective, residual)

    reference = max(abs(primal), model.value_floor)
    try:
        start = dual_start(point, term, tol * reference, out_of_time)
    except NoMinimiserError:
        return Certificate(objective, residual, is_unbounded=True)
    gap, dual = (math.inf, None) if start is None else absolute_gap(point, term, start)
    if model.linear is None and not gap < primal:
        gap, dual = primal, np.zeros(point.z.size)  # theta = 0 is always feasible
    return Certificate(objective, residual, relative(gap, reference), dual)


def stationarity(point: ModelPoint, term: Separable) -> float:
    """Return the steepest descent along one coordinate, without units."""
    model = point.model
    return term.violation(point.x, point.gradient, model.survey.spreads) / model.pull_scale


def relative(gap: float, reference: float) -> float:
    """Return gap / reference, where a gap of 0 is 0 against anything."""
    if gap <= 0.0:
        return 0.0
    return gap / reference if reference > 0.0 else math.inf


def dual_start(
    point: ModelPoint, term: Separable, wanted_gap: float, out_of_time: Callable[[], bool]
) -> Corrected | None:
    """Return the pull from which a dual point is scaled, with its gradient less the ridge's."""
    if point.model.ridge:
        return Corrected(point.x, point.rows.pull, point.loss_gradient, 0.0)
    return correct(point, term, 100.0 * max(wanted_gap, 1e-14 * point.rows.total), out_of_time)


def absolute_gap(point: ModelPoint, term: Separable, start: Corrected) -> tuple[float, Floats]:
    """Shrink the pull until it is feasible. Return the gap of f + term, and the dual point."""
    model, loss = point.model, point.model.loss
    theta = start.pull * model.inverse_weights
    x, gradient, misalignment = point.x, start.gradient, 0.0
    if isinstance(term, GroupPenalty):
        x, gradient, term, misalignment = term.on_moduli(x, gradient)
    excess = 1.0 if model.ridge else separable.dual_excess(gradient, *term.arrays)
    if math.isfinite(loss.dual_bound):
        excess = max(excess, float(np.abs(theta).max()) / loss.dual_bound)
    if excess == math.inf or (model.linear is not None and excess > 1.0 + 1e-12):
        return math.inf, theta  # shrinking would leave the linear term as it is
    theta /= excess
    gap = start.leftover + misalignment / excess + loss.fenchel_gap(point.z, point.intercept, theta)
    gap += separable.fenchel_gap(x, gradient, 1.0 / excess, model.ridge, *term.arrays)
    return gap, theta
