"""Solve a linear model for a falling sequence of penalties."""

from collections.abc import Iterator
from dataclasses import replace

from .._kernels.jit import Floats
from .._model.ball import WeightedNorm
from .._model.objective import ModelPoint
from .._model.result import Status
from . import penalised
from .monitor import Monitor
from .tmap import TMAPOptions

Outcome = tuple[Status, Monitor[ModelPoint]]


def follow(
    point: ModelPoint,
    norm: WeightedNorm,
    lams: Floats,
    options: TMAPOptions | None,
    whole: Monitor[ModelPoint],
) -> Iterator[Outcome]:
    """Yield the outcome at each lam: by TMAP if it has `options`, else by the fastest method."""
    fastest, is_stopped = penalised.Fastest(point.model, whole), False
    for lam in lams:
        monitor, term = whole.nested(whole.tol, whole.limits.max_iter), norm.times(lam)
        monitor.limits = replace(
            monitor.limits, callback=(lambda _: True) if is_stopped else whole.limits.callback
        )
        if options is None:
            method = fastest.method(term, whole.tol)
        else:
            method = penalised.published(term, options, whole.out_of_time)
        if options is not None or not point.model.matrix.has_cheap_columns:
            monitor.patience = penalised.TMAP_PATIENCE
        status = penalised.solve(point, term, method, monitor)
        point, is_stopped = monitor.best, is_stopped or status is Status.STOPPED
        yield status, monitor
