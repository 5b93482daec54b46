"""Correct a dual point by Newton steps, where rescaling it cannot close the gap.

That is so for unpenalised columns, and wherever rounding in x moves the gradient by more than
tol * lam. What a correction leaves of a violation is forgiven only within `BACKWARD_ERROR` of the
sum of its terms' sizes. By Oettli and Prager's theorem the point is then exactly feasible for a
matrix whose every entry is that near the given one.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import Array, Floats, Ints
from ..._kernels.penalties import separable
from ..._matrices.interface import term_sizes
from ..._tuning.rounding import BACKWARD_ERROR, TINY_ROOT
from ..hessian import ModelHessian
from ..losses.coupled import CoupledLoss
from ..newton_system import solve_closely
from ..objective import SATURATED, LinearModel, ModelPoint
from ..penalties.geometry import Face
from ..penalties.separable import Penalty

_MAX_CORRECTIONS = 10
_RAY_LENGTH = 10.0  # the greatest change of a prediction, in the step that shows a ray to the user


class NoMinimiserError(Exception):
    """The objective falls for ever along a feasible ray."""


class Corrected(NamedTuple):
    """The linearised model after a Newton step on some columns."""

    x: Floats
    neg_gradient: Floats
    gradient: Floats  # without the violations that are only rounding
    leftover: float  # what that rounding may add to a duality gap
    is_on_face: bool = False  # every gradient near its limit was checked against its own terms

    @staticmethod
    def unchanged(point: ModelPoint) -> "Corrected":
        """Return the point's own residual and gradient."""
        return Corrected(point.x, point.rows.neg_gradient, point.gradient, 0.0)


class _Violations(NamedTuple):
    """How far some columns' gradients lie outside their intervals."""

    nearest: Floats  # the gradient, moved into its interval
    excess: Floats
    allowed: Floats
    is_far: bool  # some excess is too large to be rounding even by the norms of whole columns


def correct(
    point: ModelPoint,
    penalty: Penalty,
    worthwhile_gain: float,
    out_of_time: Callable[[], bool],
    is_magnified: bool = False,
) -> Corrected | None:
    """Return a residual that no unpenalised column can descend on, or None if there is none yet.

    A correction costs a Newton step, so one that would gain more than `worthwhile_gain`, and so
    cannot close the gap, is put off unless it is small. If the caller's bound does not shrink with
    the residual, which `is_magnified`, then what rounding leaves along the intercept must go too.
    """
    model, x, neg_gradient = point.model, point.x, point.rows.neg_gradient
    negligible = 100.0 * BACKWARD_ERROR * model.dual_norm(neg_gradient, x)  # over a column's norm
    if penalty.lam.size == 1 and negligible > 0.0:  # one comparison a column
        free = (model.norms >= float(penalty.lam[0]) / negligible).nonzero()[0]
    else:
        free = (penalty.lam <= negligible * model.norms).nonzero()[0]
    if free.size == 0 and not (is_magnified and _is_off_centre(model, neg_gradient)):
        return Corrected.unchanged(point)
    own = penalty.restricted(free)
    if model.loss.can_recede and x[free].any():
        _refuse_ray(point, free, own, x[free], lambda _: point.intercept)
    low, high = Penalty(np.zeros(1), own.lower, own.upper).optimal_gradients(x[free])
    is_inside = low == high  # elsewhere a finite bound makes any gradient feasible
    low[~is_inside & np.isfinite(own.upper)] = -math.inf
    high[~is_inside & np.isfinite(own.lower)] = math.inf
    return _into_intervals(point, penalty, free, low, high, worthwhile_gain, out_of_time)


def correct_on_face(
    point: ModelPoint, penalty: Penalty, out_of_time: Callable[[], bool], slope: float = 0.0
) -> Corrected | None:
    """Return the residual that makes x optimal for ``penalty + slope * sum(x)``, if one lies near.

    The gap that it gives is of second order in the error of x.
    """
    low, high = penalty.optimal_gradients(point.x)
    every = np.arange(point.x.size)
    found = _into_intervals(point, penalty, every, low - slope, high - slope, math.inf, out_of_time)
    return found and found._replace(is_on_face=True)


def face_multiplier(point: ModelPoint, normal: Floats, out_of_time: Callable[[], bool]) -> float:
    """Return the multiplier of ``normal @ x`` in a Newton step on the support that keeps it."""
    face = np.flatnonzero(point.x)
    if face.size == 0:
        return 0.0
    own, hessian = normal[face], correction_hessian(point).restricted(face)
    tangent = solve_closely(hessian, own, np.full(face.size, 1e-9 * np.abs(own).max()), out_of_time)
    return -float(tangent @ point.gradient[face]) / (float(tangent @ own) or math.inf)


def face_step(
    point: ModelPoint, penalty: Penalty, out_of_time: Callable[[], bool], slope: float = 0.0
) -> Floats:
    """Return x after a Newton step on its face and the worst violator, up to the first bound.

    It is solved through products with A, which tell apart columns that a Gram block cannot.
    Saturated rows are left out unless the step would undo their fit: a huge entry would keep
    such a row in charge of the Hessian long after the objective has lost sight of it.
    """
    face, (slopes, low, high) = separable.face(_entered(point, penalty, slope), *penalty.arrays)
    model, x, target = point.model, point.x.copy(), -slopes - slope
    whole, sides = correction_hessian(point), point.saturated_sides()
    while True:
        neg_gradient, hessian = _without_rows(point, whole, sides != 0.0)
        hessian = hessian.restricted(face)
        gradient = model.gradient_of(neg_gradient) + model.ridge.gradient(x)
        _, excess, allowed, _ = _violations(model, x, neg_gradient, gradient, face, target, target)
        if (np.abs(excess) <= allowed).all():
            return x
        step = solve_closely(hessian, -excess, 0.3 * allowed, out_of_time)
        change = (hessian if whole.is_diagonal else whole).centred(hessian.matrix.matvec(step))
        if not (is_undone := change * sides < -1.0).any():
            break
        sides[is_undone] = 0.0
    direction = np.zeros(x.size)
    direction[face] = step
    return Face(face, low, high).advance(x, direction, 1.0)[0]


def _without_rows(
    point: ModelPoint, hessian: ModelHessian, is_out: Array
) -> tuple[Floats, ModelHessian]:
    """Return the residual and the Hessian without some predictions."""
    model, neg_gradient = point.model, point.rows.neg_gradient
    if not isinstance(model.loss, CoupledLoss):
        return neg_gradient * ~is_out, hessian.reweighted(hessian.weights * ~is_out)
    z = point.z - 1e3 * (is_out & (neg_gradient < 0.0))  # their exponentials become 0
    end = ModelPoint(model, point.x, z, *model.loss.profile(z, None, point.intercept))
    return end.rows.neg_gradient, correction_hessian(end)


def _entered(point: ModelPoint, penalty: Penalty, slope: float) -> Floats:
    """Return x with the entry whose violation is least like rounding moved just off its bound."""
    x, (low, high) = point.x.copy(), penalty.optimal_gradients(point.x)
    resting = np.flatnonzero(low < high)
    ends = low[resting] - slope, high[resting] - slope
    found = _violations(point.model, x, point.rows.neg_gradient, point.gradient, resting, *ends)
    if (np.abs(found.excess) > found.allowed).any():
        k = (np.abs(found.excess) / (found.allowed + TINY_ROOT)).argmax()
        x[resting[k]] = np.nextafter(x[resting[k]], math.copysign(math.inf, -found.excess[k]))
    return x


def _into_intervals(
    point: ModelPoint,
    penalty: Penalty,
    columns: Ints,
    low: Floats,
    high: Floats,
    worthwhile_gain: float,
    out_of_time: Callable[[], bool],
) -> Corrected | None:
    """Change the residual until each column's gradient lies between its `low` and `high`.

    Where any gain is worthwhile, even a violation that could be forgiven gets one correction.
    """
    model, x, neg_gradient, gradient = point.model, point.x, point.rows.neg_gradient, point.gradient
    for attempt in range(_MAX_CORRECTIONS + 1):
        nearest, excess, allowed, is_far = _violations(
            model, x, neg_gradient, gradient, columns, low, high
        )
        is_plain = is_far or 2 * attempt > _MAX_CORRECTIONS  # mending a few rows may creep
        if worthwhile_gain == math.inf and attempt == 0:
            allowed, is_plain = 1e-3 * allowed, True
        wrong = np.abs(excess) > allowed
        if not wrong.any() and not _is_off_centre(model, neg_gradient):
            gradient = gradient.copy()
            gradient[columns] = nearest
            return Corrected(x, neg_gradient, gradient, float(np.abs(excess) @ np.abs(x[columns])))
        if attempt == _MAX_CORRECTIONS or out_of_time():
            break
        if wrong.any():
            if columns.size > 16 and _gain(point, columns[wrong], excess[wrong]) > worthwhile_gain:
                break
            low, high = np.where(wrong, nearest, low), np.where(wrong, nearest, high)
            # A violation that only a few rows feel is mended on those rows, clear of the rounding
            # that the other columns and the intercept would bring.
            moving = low == high if is_plain else wrong
            chosen = columns[moving]
            hessian = correction_hessian(point, is_plain).restricted(chosen)
            inverse = point.face_inverse(chosen) if point.face_inverse else None
            step = solve_closely(
                hessian, -excess[moving], 0.3 * allowed[moving], out_of_time, inverse
            )
            change = hessian.centred(hessian.matrix.matvec(step))
            if model.loss.can_recede:
                _refuse_ray(point, chosen, penalty.restricted(chosen), step, hessian.intercept_step)
                if is_far and np.abs(change[hessian.weights > 0.0]).max(initial=0.0) > 0.9:
                    break  # near the edge of the dual domain, where it would hide a ray
            change *= hessian.weights
            x, neg_gradient = x.copy(), neg_gradient - change
            x[chosen] += step
            if not is_far:  # a row that the step saturates needs a residual of exactly 0
                is_lost = np.abs(neg_gradient) <= SATURATED * np.abs(change).max()
                neg_gradient[is_lost & (change != 0.0)] = 0.0
        if _is_off_centre(model, neg_gradient):
            neg_gradient = correction_hessian(point).balanced(neg_gradient)
        neg_gradient = model.loss.completed(neg_gradient)
        gradient = model.gradient_of(neg_gradient) + model.ridge.gradient(x)
    return None


def _violations(
    model: LinearModel,
    x: Floats,
    neg_gradient: Floats,
    gradient: Floats,
    columns: Ints,
    low: Floats,
    high: Floats,
) -> _Violations:
    """Judge by the norms of whole columns first, which needs no pass, then entry by entry."""
    g, others = gradient[columns], model.ridge.restricted(columns).gradient(x[columns])
    other_sizes = np.abs(others)
    if model.linear is not None:
        others += model.linear[columns]
        other_sizes += abs(model.linear[columns])
    norms = model.column_stats.norms
    allowed = BACKWARD_ERROR * (model.dual_norm(neg_gradient) * norms[columns] + other_sizes)
    excess = np.abs(g - np.clip(g, low, high))
    is_far = bool((excess > allowed).any())
    near = np.flatnonzero((low == high) | (excess > 0.0))
    if near.size and not is_far:
        block = model.matrix.columns(columns[near])
        products, sizes = block.rmatvec_with_sizes(neg_gradient, model.has_intercept)
        if products is not None:
            g[near] = others[near] - products
        allowed[near] = BACKWARD_ERROR * (sizes + other_sizes[near])
    nearest = np.clip(g, low, high)
    return _Violations(nearest, g - nearest, allowed, is_far)


def correction_hessian(point: ModelPoint, with_intercept: bool = True) -> ModelHessian:
    """Return the Hessian in which a residual is corrected."""
    model = point.model
    hessian = model.hessian(point, 1e-6 if math.isfinite(model.loss.dual_bound) else 0.0)
    if with_intercept or not hessian.is_diagonal:
        return hessian
    return ModelHessian(model.matrix, hessian.weights, model.ridge, centre=False)


def _is_off_centre(model: LinearModel, neg_gradient: Floats) -> bool:
    """Tell whether the intercept could descend on the residual."""
    if not model.has_intercept:
        return False
    rows = neg_gradient.reshape(model.loss.intercepts, -1)
    return bool((np.abs(rows.sum(axis=1)) > BACKWARD_ERROR * np.abs(rows).sum(axis=1)).any())


def _gain(point: ModelPoint, columns: Ints, excess: Floats) -> float:
    """Estimate from below how far a step on these columns would lower the objective."""
    with np.errstate(all="ignore"):
        steepest = np.max(np.abs(excess) / point.model.norms[columns])
        cosine = steepest / point.model.dual_norm(point.rows.neg_gradient, point.x)
        return float(cosine**2 * point.rows.total)


def _refuse_ray(
    point: ModelPoint,
    columns: Ints,
    own: Penalty,
    direction: Floats,
    intercept_for: Callable[[Floats], float],
) -> None:
    """Raise if the loss falls for ever along the unpenalised, unbounded part of a direction."""
    model, used = point.model, point.model.loss.weights > 0.0
    if model.linear is not None or model.ridge.least:
        return
    is_open = (own.lam == 0.0) & np.isinf(np.where(direction > 0.0, own.upper, own.lower))
    is_open &= model.ridge.restricted(columns).weights == 0.0
    block, direction = model.matrix.columns(columns), direction * is_open
    image = block.matvec(direction)
    shift = model.loss.spread(intercept_for(image))
    gains = model.loss.gains_along(image + shift)[used]
    if not (gains.max() > 0.0 and gains.min() >= -1e-9 * gains.max()):
        return
    # One huge row would pass that test alone. So drop what is only rounding in the direction,
    # and judge each row against its own terms.
    shares = model.norms[columns] * np.abs(direction)
    direction[shares <= 1e-7 * shares.max()] = 0.0
    shift = shift * (abs(shift) > 1e-7 * gains.max())
    image = block.matvec(direction) + shift
    gains = model.loss.gains_along(image)[used]
    rounding = 1e-7 * (term_sizes(block.matvecs, direction)[used] + abs(shift * used)[used])
    if (gains >= -rounding).all() and (gains > rounding).any():
        point.ray = np.zeros(point.x.size)
        point.ray[columns] = direction * (_RAY_LENGTH / np.abs(image[used]).max())
        raise NoMinimiserError
