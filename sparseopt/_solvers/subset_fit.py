"""Minimise a linear model on a given subset of its columns."""

import math
from collections.abc import Callable

import numpy as np

from .._kernels import separable
from .._kernels.jit import Floats, Ints
from .._model.certificate import certify
from .._model.objective import LinearModel, ModelPoint
from .._model.separable import Separable
from .face_newton import FaceNewton

_MAX_STEPS = 100
EXACT = 1e-13


class SubsetFit:
    """Refits subsets by the Newton steps of `lasso`, with no penalty."""

    def __init__(self, model: LinearModel, nonneg: bool, out_of_time: Callable[[], bool]) -> None:
        self._model, self._out_of_time = model, out_of_time
        lower = np.full(1, 0.0 if nonneg else -np.inf)
        self.term = Separable(np.zeros(1), lower, np.full(1, np.inf))

    def __call__(
        self, columns: Ints, x: Floats, accuracy: float = EXACT, to_beat: float = math.inf
    ) -> ModelPoint:
        """Step from x on `columns` to a stationarity of `accuracy`, or until `to_beat` is lost."""
        whole = self._model
        if columns.size == 0:
            return whole.origin
        model, newton = whole.restricted(columns), FaceNewton(self._out_of_time)
        terms = separable.terms(columns, *self.term.arrays, whole.survey.spreads, whole.pull_scale)
        term = Separable(*terms[:3])
        point = model.at(x)
        if not point.value <= whole.origin.value:
            point = model.origin
        violation = term.violation(point.x, point.gradient, terms[3])
        for _ in range(_MAX_STEPS):
            if violation <= accuracy or self._out_of_time():
                break
            better = newton.step(point, term, terms, 0.1 * violation, 0.1 * accuracy)
            if better is None:
                break
            gain, previous, point = point.value - better.value, violation, better
            violation = term.violation(point.x, point.gradient, terms[3])
            is_rounding = violation > 0.3 * previous and gain <= 1e-15 * point.magnitude
            is_lost = point.value - 2.0 * gain > to_beat and violation < 0.5 * previous
            if is_rounding or is_lost:
                break
            if violation > 0.1 * previous and not model.loss.is_quadratic:
                newton.refresh()
        return point.embedded(whole, columns)

    def has_no_minimiser(self, point: ModelPoint) -> bool:
        """Tell whether the loss falls for ever on the support of a fitted point."""
        model, support = self._model, np.flatnonzero(point.x)
        if model.ridge or not model.loss.can_recede or support.size == 0:
            return False
        own = model.restricted(support).at(point.x[support], near=point)
        return certify(own, self.term, 1.0, self._out_of_time).is_unbounded
