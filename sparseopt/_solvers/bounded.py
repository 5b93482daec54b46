"""A linear model on a box or on the simplex, by whichever method."""

from collections.abc import Callable
from typing import Any

from .._model.certificate import Certificate, certify
from .._model.objective import ModelPoint
from .._model.regions import BoxRegion, SimplexRegion
from .._model.result import Status
from .._model.separable import Separable
from . import penalised
from .hybrid import PATIENCE, Hybrid, HybridOptions
from .loop import iterate
from .monitor import Monitor
from .simplex_newton import SimplexNewton
from .two_metric import ScaledTwoMetric, TwoMetric

Step = Callable[[ModelPoint], ModelPoint | None]


def solve_box(
    start: ModelPoint, term: Separable, method: str, options: Any, monitor: Monitor[ModelPoint]
) -> Status:
    """Minimise f within the bounds of a term that has no penalty, from a feasible point."""
    model, clock = start.model, monitor.out_of_time

    def certificate(point: ModelPoint) -> Certificate:
        return certify(point, term, monitor.tol, clock)

    if method == "auto":
        fastest = penalised.Fastest(model, monitor).method(term, monitor.tol)
        return iterate(start, certificate, fastest, monitor)
    monitor.patience = PATIENCE
    if method == "scaled-two-metric":
        scaled = ScaledTwoMetric(model, start, term, options, clock)

        def measured(point: ModelPoint) -> Certificate:
            return certificate(point)._replace(stationarity=scaled.measure(point))

        return iterate(start, measured, lambda point, _: scaled.improve(point), monitor)
    step: Step
    if method == "two-metric":
        monitor.patience = penalised.TMAP_PATIENCE
        step = TwoMetric(model, start, term, options, clock).improve
    else:
        step = Hybrid[ModelPoint](model, BoxRegion(term), options, method != "spg").improve
    return iterate(start, certificate, lambda point, _: step(point), monitor)


def solve_simplex(
    start: ModelPoint,
    region: SimplexRegion,
    method: str,
    options: HybridOptions,
    monitor: Monitor[ModelPoint],
) -> Status:
    """Minimise f on the simplex from a feasible point."""
    model = start.model
    step: Step = Hybrid[ModelPoint](model, region, options, method != "spg").improve
    if method == "auto":
        # A monotone search keeps no values that the Newton steps between would make stale.
        monotone = Hybrid[ModelPoint](model, region, HybridOptions(window=1), use_faces=True)
        newton = SimplexNewton(region, monotone, monitor.out_of_time)
        step = penalised.led_by_products(model, step, newton.improve, monitor, PATIENCE)
    else:
        monitor.patience = PATIENCE
    return iterate(start, region.certify, lambda point, _: step(point), monitor)
