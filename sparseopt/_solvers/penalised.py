"""The loop that solves a linear model plus a separable term, by whichever method."""

from collections.abc import Callable

import numpy as np

from .._kernels import separable
from .._model.certificate import Certificate, certify
from .._model.objective import LinearModel, ModelPoint
from .._model.result import Status
from .._model.separable import Separable
from .monitor import Monitor
from .tmap import TMAP, TMAPOptions
from .working_set import WorkingSet

# Takes a point and its certificate. Returns a better point, or None if it finds none.
Method = Callable[[ModelPoint, Certificate], ModelPoint | None]


def solve(
    point: ModelPoint, term: Separable, method: Method, monitor: Monitor[ModelPoint]
) -> Status:
    """Improve the point until its certificate or a limit ends the solve."""
    while True:
        certificate = certify(point, term, monitor.tol, monitor.out_of_time)
        may_end = certificate.error > monitor.tol or not _is_wrongly_empty(point, term)
        if status := monitor.judge(point, certificate, may_end):
            return status
        better = method(point, certificate)
        if better is None:
            return monitor.give_up()
        point = better


def published(
    start: ModelPoint, term: Separable, options: TMAPOptions, out_of_time: Callable[[], bool]
) -> Method:
    """Return TMAP as a method."""
    tmap: TMAP[ModelPoint] | None = None

    def method(point: ModelPoint, _: Certificate) -> ModelPoint | None:
        nonlocal tmap  # made at the first step, since that costs products
        model = start.model
        tmap = tmap or TMAP(model, point, model.origin.gradient, term, options, out_of_time)
        return tmap.improve(point)

    return method


def fastest(start: ModelPoint, term: Separable, rounds: WorkingSet, tol: float) -> Method:
    """Return the working-set method, led by TMAP for as long as columns are dear."""
    model = start.model
    opening = None
    if not model.matrix.has_cheap_columns:
        opening = published(start, term, TMAPOptions(), rounds.out_of_time)
    spent_before = model.matrix.work.cost

    def method(point: ModelPoint, certificate: Certificate) -> ModelPoint | None:
        nonlocal opening
        if opening is not None:
            price = _price_of_columns(model, point)
            if model.matrix.work.cost - spent_before < price:
                better = opening(point, certificate)
                if better is not None or price == np.inf:
                    return better
            opening = None
        return rounds.improve(point, term, tol / max(certificate.error, 1e-300))

    return method


def _price_of_columns(model: LinearModel, point: ModelPoint) -> float:
    """Estimate the cost of fetching the columns that working sets around the point would need."""
    count = min(point.x.size, 64 + 2 * int(np.count_nonzero(point.x)))
    return model.matrix.columns(np.arange(count)).gram_cost()


def _is_wrongly_empty(point: ModelPoint, term: Separable) -> bool:
    """Tell whether no penalised entry has entered although one should.

    Just below lam_max, x = 0 is within any usual tolerance, yet users rely on it being left.
    """
    if term.value(point.x) > 0.0:
        return False
    found, scores = separable.candidates(
        point.x, point.gradient, *term.arrays, point.model.survey.norms, 0.0
    )
    entering = found[scores > 1e-13 * point.model.pull_scale]
    return bool(term.restricted(entering).lam.any())
