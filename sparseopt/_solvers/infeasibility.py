"""Find out, on the way to a bound on the misfit, that no x meets it."""

import math
from collections import deque
from collections.abc import Callable

from .._model.certificates.constrained import DenoiseCertifier
from .._model.certificates.gap import Certificate
from .._model.objective import ModelPoint
from .._results.result import Status
from .monitor import Monitor
from .stages import Step


def watched(
    step: Step,
    least_squares: Callable[[ModelPoint], Monitor[ModelPoint]],
    certify: DenoiseCertifier,
    monitor: Monitor[ModelPoint],
    patience: int,
) -> Callable[[ModelPoint], ModelPoint | Status | None]:
    """Solve `least_squares` once the misfit is flat, and end there if its bound is above sigma.

    Otherwise a flat misfit has `patience` iterations to come 1% nearer to sigma.
    """
    may_be_infeasible = True
    excesses: deque[float] = deque(maxlen=patience)

    def is_infeasible(point: ModelPoint) -> bool:
        inner = least_squares(point)
        least, proof = inner.best, inner.certificate
        assert proof.gap is not None
        bound = least.value - proof.gap * proof.scale
        if 2.0 * bound <= certify.sigma**2 or math.sqrt(2.0 * least.value) <= certify.allowed:
            return False
        monitor.end_at(least, Certificate(certify.norm.value(least.x), proof.stationarity))
        return True

    def method(point: ModelPoint) -> ModelPoint | Status | None:
        nonlocal may_be_infeasible
        is_flat = certify.is_flat(point)
        if is_flat and not may_be_infeasible:
            # Columns that are dependent but for rounding would let the misfit creep for ever.
            excesses.append(point.value - 0.5 * certify.sigma**2)
            if len(excesses) == patience and excesses[-1] > 0.99 * excesses[0]:
                return None
        if not may_be_infeasible or math.sqrt(2.0 * point.value) <= certify.allowed:
            return step(point)
        if not is_flat and (better := step(point)):
            return better
        may_be_infeasible = False
        if is_infeasible(point):
            return Status.INFEASIBLE
        return step(point) if is_flat else None

    return method
