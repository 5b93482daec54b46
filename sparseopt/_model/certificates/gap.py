"""Proof of how near a point is to optimal, from weak duality."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import Floats
from ..._matrices.interface import term_sizes
from ..._matrices.operator import is_single
from ..._tuning.first_order import SINGLE_ROUNDING
from ..._tuning.rounding import FEW_ULPS, HALF_ULP, SOLVE_ROUNDING
from ..line_search import backtrack
from ..objective import LinearModel, ModelPoint
from ..penalties.separable import Penalty
from ..ridge import Ridge
from .correction import Corrected, NoMinimiserError, correct, correct_on_face, face_step

# A computed gradient is off by about this times the norms of its column and of the residual.
PRODUCT_ROUNDING = HALF_ULP


class Certificate(NamedTuple):
    """What is known of a point's optimality."""

    objective: float
    stationarity: float
    gap: float | None = None
    dual: Floats | None = None
    is_unbounded: bool = False
    infeasibility: float | None = None  # relative; only where iterates may break the constraint
    may_lack_gap: bool = False  # if no step closes the gap, the stationarity may end the solve
    scale: float = 0.0  # to which the gap is relative
    has_escaped: bool = False  # unbounded, and so far out that further steps would only overflow

    @property
    def error(self) -> float:
        """The measure that `tol` bounds."""
        return max(self.stationarity if self.gap is None else self.gap, self.infeasibility or 0.0)


# An absolute duality gap, and the dual point that proves it.
Gap = tuple[float, Floats | None]
NO_GAP: Gap = math.inf, None


class Certifier:
    """Bounds the distance of f plus a penalty from its minimum, using nothing but the point.

    A subclass for a constraint puts the penalty of its Lagrangian in that place.
    """

    def __init__(self, penalty: Penalty, tol: float, out_of_time: Callable[[], bool]) -> None:
        self.penalty, self._tol, self._out_of_time = penalty, tol, out_of_time

    def __call__(self, point: ModelPoint, on_face: bool = False) -> Certificate:
        """With `on_face` the gap is of second order, at the cost of a Newton step."""
        model, size = point.model, self.penalty.value(point.x)
        primal = point.value + size
        objective, residual = primal + model.loss.least_value, self._stationarity(point)
        if not model.loss.has_dual:
            return Certificate(objective, residual)
        reference = point.scale(primal)
        try:
            gap, dual = (self._face_gap if on_face else self._gap)(point, self._tol * reference)
        except NoMinimiserError:
            return Certificate(objective, residual, is_unbounded=True)
        if model.linear is None and not gap < point.misfit:  # theta = 0 is always feasible
            forced = self.penalty.value(self.penalty.feasible(np.zeros(point.x.size)))  # by bounds
            if not gap < (plain := point.misfit + (size - forced)):
                gap, dual = plain, np.zeros(point.z.size)
        if dual is not None and 0.0 < gap <= self._tol * reference:
            gap += _blur(point, dual, 0.01 * self._tol * reference)
        gap = relative(gap + operator_noise(point), reference)
        may_lack_gap = model.loss.may_lack_gap
        return Certificate(
            objective, residual, gap, dual, may_lack_gap=may_lack_gap, scale=reference
        )

    def face_step(self, point: ModelPoint) -> ModelPoint | None:
        """Return the feasible point to which that Newton step leads, if it is better."""
        y = face_step(point, self.penalty.minorant(point.x, point.gradient), self._out_of_time)
        return self._better_point(point, y, self.penalty.feasible)

    def _stationarity(self, point: ModelPoint) -> float:
        return confirmed(point, self.penalty, stationarity(point, self.penalty), self._tol)

    def _gap(self, point: ModelPoint, wanted: float) -> Gap:
        start = dual_start(point, self.penalty, wanted, self._out_of_time)
        return absolute_gap(point, self.penalty, start)

    def _face_gap(self, point: ModelPoint, wanted: float) -> Gap:
        return absolute_gap(point, self.penalty, face_start(point, self.penalty, self._out_of_time))

    def _better_point(
        self, point: ModelPoint, y: Floats, feasible: Callable[[Floats], Floats]
    ) -> ModelPoint | None:
        """Return a point on the way to y where the objective is lower by more than rounding."""
        x, rounding = point.x, FEW_ULPS * point.magnitude
        found = backtrack(
            point.model,
            point,
            lambda t: feasible(y if t == 1.0 else x + t * (y - x)),
            lambda _, end: -self.penalty.change(x, end) - rounding,
            shrink=0.2,
            shortest=1e-3,
        )
        return found[0] if found else None


def operator_noise(point: ModelPoint) -> float:
    """Return how far the objective may be off because an operator computes in single precision."""
    if not is_single(point.model.matrix.work):
        return 0.0
    return 4.0 * SINGLE_ROUNDING * float(np.linalg.norm(point.z * point.rows.neg_gradient))


def blur_bound(model: LinearModel, xs: Floats, norms: Floats, curvature: Floats) -> Floats:
    """Bound what the rounding of ``A @ x`` may hide of a gap, by the norms of whole columns."""
    stiffness = max(1.0, float((curvature * model.inverse_weights).max()))
    return stiffness * np.square(PRODUCT_ROUNDING * (np.abs(xs) @ norms))


def _blur(point: ModelPoint, theta: Floats, negligible: float) -> float:
    """Measure the same row by row, where it matters. A huge row's terms may cancel by chance."""
    model = point.model
    if blur_bound(model, point.x, model.column_stats.norms, point.rows.curvature) <= negligible:
        return 0.0
    errors = PRODUCT_ROUNDING * term_sizes(model.matrix.matvecs, point.x)
    low, middle, high = (
        model.loss.fenchel_gap(point.z + t * errors, point.intercept, theta) for t in (-1, 0, 1)
    )
    return max(0.5 * (low + high) - middle, 0.0)


def stationarity(point: ModelPoint, penalty: Penalty) -> float:
    """Return the steepest descent along one coordinate, without units."""
    norms, scale = point.model.column_stats.centred_norms, point.residual_scale
    return penalty.violation(point.x, point.gradient, norms) / scale


def confirmed(
    point: ModelPoint, penalty: Penalty, residual: float, tol: float, slope: float = 0.0
) -> float:
    """Return a stationarity, measured again if it is within tol and no gap will check it.

    A column's norm overstates its unit once a huge entry's row has neither slope nor curvature.
    """
    loss = point.model.loss
    if (loss.has_dual and not loss.may_lack_gap) or not 0.0 < residual <= tol:
        return residual
    return remeasured(point, penalty, residual, tol, slope)


def typical_slopes(model: LinearModel, residual_scale: float) -> float:
    """Return about the sum of the sizes of the rows' slopes at x = 0."""
    total = float(np.abs(model.origin.rows.neg_gradient).sum())
    return total + residual_scale * float(model.loss.weights.sum()) ** 0.5


def remeasured(
    point: ModelPoint, penalty: Penalty, residual: float, tol: float, slope: float = 0.0
) -> float:
    """Return a stationarity, or the worst violation against its own terms if that is greater."""
    model, rows = point.model, point.rows
    total = typical_slopes(model, point.residual_scale)
    curvature = np.maximum(rows.curvature, 0.0)
    total *= not point.is_dwarfed  # or a heavy row would be all of its column's terms
    curvature *= total / (float(curvature.sum()) or 1.0)
    # A saturated row that keeps its curvature, at a hinge, holds an entry back on one side only.
    sides = point.saturated_sides() * (np.abs(rows.neg_gradient) <= tol * curvature)
    terms, g = (np.abs(rows.neg_gradient) + curvature) * (sides == 0.0), point.gradient + slope
    if sides.any():
        g = model.gradient_of(rows.neg_gradient * (sides == 0.0)) + slope
        g += model.ridge.gradient(point.x)
    low, high = penalty.minorant(point.x, point.gradient).optimal_gradients(point.x)
    excess = np.abs(g - np.clip(g, low, high))
    columns = np.flatnonzero(excess)
    block = model.matrix.columns(columns)
    sizes = block.rmatvec_with_sizes(terms, False)[1]
    if sides.any():
        sizes += np.maximum(np.sign((g - high)[columns]) * block.rmatvec(sides * curvature), 0.0)
    sizes += np.abs(model.ridge.gradient(point.x)[columns]) + abs(slope)
    # On saturated rows the relative violation does not decrease, but a bound limits the gain.
    room = np.where(g > high, point.x - penalty.lower, penalty.upper - point.x)[columns]
    with np.errstate(all="ignore"):
        reach = np.sqrt(excess[columns] * room / max(rows.total, 0.0))
    shares = np.fmin(excess[columns] / np.maximum(sizes, excess[columns]), reach)
    return max(residual, float(shares.max(initial=0.0)))


def least(first: Gap, second: Gap) -> Gap:
    """Return the smaller gap."""
    return first if first[0] <= second[0] else second


def relative(gap: float, reference: float) -> float:
    """Return gap / reference, where a gap of 0 is 0 against anything."""
    if gap <= 0.0:
        return 0.0
    return gap / reference if 0.0 < reference < math.inf else math.inf


def dual_start(
    point: ModelPoint, penalty: Penalty, wanted_gap: float, out_of_time: Callable[[], bool]
) -> Corrected | None:
    """Return the residual from which a dual point is scaled, with its gradient less the ridge's."""
    if point.model.ridge.least:
        return Corrected(point.x, point.rows.neg_gradient, point.loss_gradient, 0.0)
    total = point.rows.total  # far from the optimum a correction is costly, however loose tol is
    worthwhile = max(
        min(100.0 * wanted_gap, 1e-4 * max(total, point.model.value_floor)), SOLVE_ROUNDING * total
    )
    return _without_ridge(correct(point, penalty, worthwhile, out_of_time), point.model.ridge)


def face_start(
    point: ModelPoint, penalty: Penalty, out_of_time: Callable[[], bool]
) -> Corrected | None:
    """As `dual_start`, corrected on the whole face."""
    start = correct_on_face(point, penalty.minorant(point.x, point.gradient), out_of_time)
    return _without_ridge(start, point.model.ridge)


def _without_ridge(start: Corrected | None, ridge: Ridge) -> Corrected | None:
    if start is None or not ridge:
        return start
    return start._replace(gradient=start.gradient - ridge.gradient(start.x))


def absolute_gap(point: ModelPoint, penalty: Penalty, start: Corrected | None) -> Gap:
    """Shrink the residual until it is dual feasible, and return the gap of f plus the penalty."""
    if start is None:
        return NO_GAP
    model, loss = point.model, point.model.loss
    theta, divisor = start.neg_gradient * model.inverse_weights, 1.0
    if math.isfinite(loss.dual_bound):
        divisor = max(divisor, float(np.abs(theta).max()) / loss.dual_bound)
    noise = 0.0 if start.is_on_face else PRODUCT_ROUNDING * model.dual_norm(start.neg_gradient)
    divisor, gap = penalty.dual_gap(
        point.x, start.gradient, model.column_stats.norms, noise, model.ridge.weights, divisor
    )
    if divisor == math.inf or (model.linear is not None and divisor > 1.0 + SOLVE_ROUNDING):
        return NO_GAP  # shrinking would leave the linear term as it is
    theta /= divisor
    return gap + start.leftover + loss.fenchel_gap(point.z, point.intercept, theta), theta
