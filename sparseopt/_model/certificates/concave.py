"""What can be said of a point under a concave penalty, which has no dual."""

from collections.abc import Callable

from ..objective import ModelPoint
from ..penalties.concave import ConcavePenalty
from .correction import NoMinimiserError, correct
from .gap import Certificate, remeasured, stationarity


def certify_stationary(
    penalty: ConcavePenalty, tol: float, out_of_time: Callable[[], bool], point: ModelPoint
) -> Certificate:
    """Return the stationarity, unless the loss falls for ever where the penalty is flat."""
    loss, tangent = point.model.loss, penalty.tangent(point.x)
    objective = point.value + penalty.value(point.x) + loss.least_value
    residual = stationarity(point, tangent)
    if loss.can_recede and not point.model.ridge.least:
        try:
            correct(point, tangent, 1e-4 * point.rows.total, out_of_time)
        except NoMinimiserError:
            return Certificate(objective, residual, is_unbounded=True)
    if 0.0 < residual <= tol and (not loss.is_quadratic or point.is_dwarfed):
        residual = remeasured(point, tangent, residual, tol)
    return Certificate(objective, residual)
