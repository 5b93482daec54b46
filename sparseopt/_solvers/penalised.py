"""The loop that solves a linear model plus a separable term, by whichever method."""

from collections.abc import Callable

import numpy as np

from .._kernels import separable
from .._model.certificate import Certificate, certify
from .._model.objective import LinearModel, ModelPoint
from .._model.result import Status
from .._model.separable import Separable
from .monitor import Monitor
from .shortlist import Shortlist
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


def published(term: Separable, options: TMAPOptions, out_of_time: Callable[[], bool]) -> Method:
    """Return TMAP as a method."""
    tmap: TMAP[ModelPoint] | None = None

    def method(point: ModelPoint, _: Certificate) -> ModelPoint | None:
        nonlocal tmap  # made at the first step, since that costs products
        model = point.model
        tmap = tmap or TMAP(model, point, model.origin.gradient, term, options, out_of_time)
        return tmap.improve(point)

    return method


class Fastest:
    """The method behind "auto". What it learns carries over to later solves of the same model."""

    def __init__(self, model: LinearModel, monitor: Monitor[ModelPoint]) -> None:
        self._model, self._monitor = model, monitor
        self._rounds = WorkingSet(monitor.out_of_time)
        self._shortlist = Shortlist() if Shortlist.pays_for(model.matrix.shape[1]) else None
        self._cost_at_start = model.matrix.work.cost

    def method(self, term: Separable, tol: float) -> Method:
        """Return the method for one term and tolerance."""
        if not self._model.matrix.has_cheap_columns:
            return self._led_by_tmap(term, tol)
        if self._shortlist is not None:
            return self._on_shortlist(self._shortlist, term, tol)
        return self._on_working_sets(term, tol)

    def _on_working_sets(self, term: Separable, tol: float) -> Method:
        def method(point: ModelPoint, certificate: Certificate) -> ModelPoint | None:
            return self._rounds.improve(point, term, tol / max(certificate.error, 1e-300))

        return method

    def _on_shortlist(self, shortlist: Shortlist, term: Separable, tol: float) -> Method:
        def method(point: ModelPoint, certificate: Certificate) -> ModelPoint | None:
            columns = shortlist.extend(point, term)
            if columns.size == 0:
                return None
            start = point.restricted(self._model.restricted(columns), columns)
            # A list drawn far from the solution will miss some columns, so accuracy can wait.
            goal = max(tol, 0.03) if certificate.error > 0.3 else min(tol, 0.5 * certificate.error)
            own = term.restricted(columns)
            monitor = self._monitor.nested(goal, max_iter=20)
            solve(start, own, self._on_working_sets(own, goal), monitor)
            return None if monitor.best is start else monitor.best.embedded(self._model, columns)

        return method

    def _led_by_tmap(self, term: Separable, tol: float) -> Method:
        """Use products alone, until they have cost as much as fetching the columns would."""
        model = self._model
        tmap: Method | None = published(term, TMAPOptions(), self._monitor.out_of_time)
        on_working_sets = self._on_working_sets(term, tol)

        def method(point: ModelPoint, certificate: Certificate) -> ModelPoint | None:
            nonlocal tmap
            if tmap is not None:
                price = _price_of_columns(model, point)
                if model.matrix.work.cost - self._cost_at_start < price:
                    better = tmap(point, certificate)
                    if better is not None or price == np.inf:
                        return better
                tmap = None
            return on_working_sets(point, certificate)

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
    found, scores, _ = separable.candidates(
        point.x, point.gradient, *term.arrays, point.model.survey.norms, 0.0
    )
    entering = found[scores > 1e-13 * point.model.pull_scale]
    return bool(term.restricted(entering).lam.any())
