"""What the three l1 formulations share."""

import math
from typing import Any

from .._model.ball import WeightedNorm
from .._model.objective import LinearModel, ModelPoint
from .._model.result import Status
from .._solvers import penalised
from .._solvers.monitor import Monitor
from . import checks


def weighted_norm(weights: Any, nonneg: Any, n: int) -> WeightedNorm:
    """Return the checked weighted l1 norm, with its sign constraint."""
    return WeightedNorm(checks.penalty_weights(weights, n), checks.flag(nonneg, "nonneg"))


def equivalent_sigma(point: ModelPoint) -> float | None:
    """Return the `sigma` at which `bpdn` gives this solution, if there is one."""
    model = point.model
    is_denoising = model.loss.is_quadratic and model.linear is None
    return math.sqrt(2.0 * point.value) if is_denoising else None


def fit_unpenalised(
    model: LinearModel, norm: WeightedNorm, outer: Monitor[ModelPoint]
) -> tuple[ModelPoint, bool]:
    """Fit the columns of weight 0 alone, as closely as may be. Tell whether that succeeded."""
    if norm.weights.all():
        return model.origin, True
    only_free = norm.times(math.inf)
    monitor = outer.nested(tol=1e-20, max_iter=500)
    method = penalised.Fastest(model, monitor).method(only_free, monitor.tol)
    status = penalised.solve(model.origin, only_free, method, monitor)
    return monitor.best, status is not Status.UNBOUNDED and monitor.certificate.error <= 1e-6
