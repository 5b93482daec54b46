"""Minimise a linear model on a given subset of its columns."""

import math

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._kernels.newton.driver import Goals
from ..._model.certificates.gap import Certificate
from ..._model.objective import ModelPoint
from ..._model.penalties.separable import Penalty
from ..._model.subset_model import SubsetModel
from ..._tuning.rounding import HALF_DIGITS, SUM_ROUNDING, USUAL_TOL
from ..choose import PenalisedSolver
from ..monitor import Monitor
from ..newton.active_set import ActiveSet
from ..newton.engine import Engine
from .small_fit import EXACT, SmallFits

_MAX_STEPS = 100


class SubsetFit:
    """Refits subsets by the Newton steps of `lasso`, with no penalty."""

    def __init__(self, model: SubsetModel, nonneg: bool, monitor: Monitor[ModelPoint]) -> None:
        self._model, self._monitor = model, monitor
        lower = np.full(1, 0.0 if nonneg else -np.inf)
        self.penalty = Penalty(np.zeros(1), lower, np.full(1, np.inf))
        self.small = SmallFits(model, lower[0])

    def __call__(
        self,
        columns: Ints,
        x: Floats,
        near: ModelPoint,
        accuracy: float = EXACT,
        cutoff: float = math.inf,
    ) -> ModelPoint:
        """Step from x on `columns` to a stationarity of `accuracy`.

        A fit that will not pass below `cutoff` ends early, and may return `near`.
        """
        whole = self._model
        if columns.size == 0:
            return whole.origin
        small = self.small.fit(columns, x, near, cutoff)
        if small and small.value <= whole.origin.value:
            return small
        subset = ActiveSet(Engine(self._monitor.out_of_time))
        origin, penalty = subset.move(whole.origin, columns), subset.restricted(self.penalty)
        point = origin.model.at(x)
        if not point.value <= origin.value:
            point = origin
        if penalty.relative_violation(point) > accuracy:
            point = subset.engine.minimise(point, penalty, Goals(accuracy, cutoff=cutoff))
        return point.embedded(whole, columns)

    def stationarity(self, point: ModelPoint, columns: Ints) -> Certificate:
        """Measure the steepest descent along one of the columns, without units."""
        model = self._model
        gradient, norms = model.partial_gradient(point, columns), model.usable_norms[columns]
        violation = self.penalty.violation(point.x[columns], gradient, norms)
        return Certificate(point.value + model.loss.least_value, violation / model.residual_scale)

    def finish(
        self, point: ModelPoint, columns: Ints, certificate: Certificate
    ) -> tuple[ModelPoint, Certificate]:
        """Given a point's `stationarity`, return the fit on the columns and what is known of it.

        Rounding in x can hold the slope above tol, as where residuals dwarf Huber's delta. The
        duality gap on the columns then stands in for it, as it does where a heavy row hides slopes.
        """
        tol = self._monitor.tol
        if certificate.error > min(tol, 10.0 * EXACT):
            point = self(columns, point.x[columns], point)
            certificate = self.stationarity(point, columns)
        if self.has_no_minimiser(point):
            return point, certificate._replace(is_unbounded=True)
        if (better := self.confirmed(point, columns)) is not point:
            point, certificate = better, self.stationarity(better, columns)
        if certificate.error > tol or (point.is_dwarfed and columns.size):
            fitted, proof = self.certified(columns, point.x[columns], tol)
            if (proof.gap is not None and proof.gap <= tol) or fitted.is_dwarfed:
                return fitted, Certificate(proof.objective, proof.error)
        return point, certificate

    def confirmed(self, point: ModelPoint, columns: Ints) -> ModelPoint:
        """Return a fit on the columns, or the `certified` one if that is better by more than tol.

        A huge cell whose row has all but faded leaves its column no slope or Newton step to show.
        Nor do nearly dependent columns, which betray themselves by terms that cancel.
        """
        model = self._model
        terms = np.abs(point.x[columns]) @ model.usable_norms[columns]
        if columns.size == 0 or (model.loss.is_quadratic and terms <= 1e4 * model.residual_scale):
            return point
        tol = min(self._monitor.tol, USUAL_TOL)
        fitted, proof = self.certified(columns, point.x[columns], tol)
        return fitted if not proof.is_unbounded and self._gain(point, fitted) > tol else point

    def certified(
        self, columns: Ints, x: Floats, tol: float, model: SubsetModel | None = None
    ) -> tuple[ModelPoint, Certificate]:
        """Solve from x on `columns` as `lasso` does, with its certificate."""
        model, monitor = model or self._model, self._monitor.nested(tol, _MAX_STEPS)
        PenalisedSolver().solve(model.restricted(columns).at(x), self.penalty, monitor)
        return monitor.best.embedded(model, columns), monitor.certificate

    def refit(self, point: ModelPoint) -> tuple[ModelPoint, float]:
        """Return the fit of a point's support, and the share of the objective that it gains."""
        support = np.flatnonzero(point.x)
        fitted = self.confirmed(self(support, point.x[support], point), support)
        return fitted, self._gain(point, fitted)

    def _gain(self, point: ModelPoint, fitted: ModelPoint) -> float:
        model = self._model
        # A user's loss may hold a constant, which the fall from x = 0 does not.
        size = min(abs(fitted.value), model.origin.value - fitted.value)
        gain = point.value - fitted.value - SUM_ROUNDING * point.magnitude
        return gain / max(fitted.scale(size), gain) if gain > 0.0 else 0.0

    def has_no_minimiser(self, point: ModelPoint) -> bool:
        """Tell whether the loss falls for ever on the support of a point.

        Far along a ray, the rows that show it weigh less than rounding, so the fit starts from 0.
        """
        model, support = self._model, np.flatnonzero(point.x)
        if model.ridge.least or not model.loss.can_recede or support.size == 0:
            return False
        return self.certified(support, np.zeros(support.size), HALF_DIGITS)[1].is_unbounded
