"""Minimise a linear model plus a separable term on a growing set of columns."""

from collections.abc import Callable

import numpy as np

from .._kernels import separable
from .._kernels.jit import Floats, Ints
from .._model.objective import LinearModel, ModelPoint
from .._model.separable import Separable
from .face_newton import FaceNewton, Q

W = dict(first=64, grow=0.7, reach=0.1, red=0.1)
_MAX_STEPS = 50


class WorkingSet:
    """One round chooses columns, then takes Newton steps on them alone.

    Columns, Gram block and factor carry over between rounds, also when the term changes.
    """

    def __init__(self, model: LinearModel, out_of_time: Callable[[], bool]) -> None:
        self._model, self.out_of_time = model, out_of_time
        self._newton = FaceNewton(out_of_time)
        self._columns: Ints = np.empty(0, np.int64)

    def improve(self, point: ModelPoint, term: Separable, shortfall: float) -> ModelPoint | None:
        """Run a round; `shortfall` is tol over the present error. Return None if it gains nothing."""
        model = self._model
        wanted, is_complete = _choose(point, term)
        if wanted.size == 0:
            return None
        kept, columns = _kept_first(self._columns, wanted)
        self._columns, own = columns, term.restricted(columns)
        start = point.restricted(model.restricted(columns), columns)
        self._newton.change_columns(start, kept)
        end = self._solve(start, own, self._units(columns, own), shortfall, is_complete)
        return None if end is start else end.embedded(model, columns)

    def _units(self, columns: Ints, own: Separable) -> Floats:
        """Return for each column the violation that would make the gap about 1."""
        natural = self._model.survey.spreads[columns] * self._model.pull_scale
        return np.where(own.lam > 1e-11 * natural, own.lam, np.maximum(natural, 1e-300))

    def _solve(
        self, point: ModelPoint, term: Separable, units: Floats, shortfall: float, is_complete: bool
    ) -> ModelPoint:
        terms = np.column_stack([*term.arrays, units])
        work, is_quadratic = point.model.matrix.work, point.model.loss.is_quadratic
        violation = term.violation(point.x, point.gradient, units)
        exact = 0.3 * min(shortfall, 0.3) * min(violation, 1.0)
        rough = max(exact, W["red"] * violation * (0.1 if is_complete else 1.0))
        # Past the rough goal, steps go on for as long as a pass over all columns would take.
        budget = work.cost + self._model.matrix.pass_cost
        for _ in range(_MAX_STEPS):
            goal = rough if violation > rough else max(exact, 0.03 * violation)
            if not is_quadratic:
                goal = max(goal, Q["forcing"] * violation)
            better = self._newton.step(point, term, terms, goal, exact)
            if better is None:
                break
            point = better
            violation = term.violation(point.x, point.gradient, units)
            is_enough = violation <= rough and work.cost >= budget
            if violation <= exact or is_enough or self.out_of_time():
                break
        return point


def _choose(point: ModelPoint, term: Separable) -> tuple[Ints, bool]:
    """Return the face and the columns nearest to entering it, and whether all violators fit."""
    found, scores = separable.candidates(
        point.x, point.gradient, *term.arrays, point.model.survey.spreads, W["reach"]
    )
    on_face = int(np.count_nonzero(scores == np.inf))
    size = on_face + max(W["first"], int(W["grow"] * on_face))
    if found.size <= size:
        return found, True
    order = np.argpartition(scores, found.size - size - 1)
    return np.sort(found[order[-size:]]), bool(scores[order[-size - 1]] <= 0.0)


def _kept_first(old: Ints, wanted: Ints) -> tuple[Ints, Ints]:
    """Order the sorted `wanted` so that those in `old` come first; return their old positions too."""
    places = np.minimum(np.searchsorted(wanted, old), wanted.size - 1)
    kept = np.flatnonzero(wanted[places] == old)
    is_new = np.ones(wanted.size, bool)
    is_new[places[kept]] = False
    return kept, np.concatenate([old[kept], wanted[is_new]])
