"""Proof of how near a point is to optimal, from weak duality."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels import separable
from .._kernels.jit import Floats, Ints
from .newton_system import solve_closely
from .objective import ModelPoint
from .separable import Separable

# A column counts as orthogonal to the dual point when their cosine is below this. The point is
# then exactly feasible for data changed by as little.
_ORTHOGONAL = 1e-13


class Certificate(NamedTuple):
    """What is known of a point's optimality."""

    objective: float
    stationarity: float
    gap: float | None = None
    dual: Floats | None = None
    is_unbounded: bool = False

    @property
    def error(self) -> float:
        """The measure that `tol` bounds."""
        return self.stationarity if self.gap is None else self.gap


class _NoMinimiserError(Exception):
    """The objective falls for ever along a feasible ray."""


def certify(
    point: ModelPoint, term: Separable, tol: float, out_of_time: Callable[[], bool]
) -> Certificate:
    """Bound the relative distance of f + term from its minimum, using nothing but the point."""
    model, loss = point.model, point.model.loss
    primal = point.value + term.value(point.x)
    objective = primal + loss.least_value
    stationarity = term.violation(point.x, point.gradient, model.survey.spreads) / model.pull_scale
    if not loss.has_dual:
        return Certificate(objective, stationarity)

    reference = max(primal, model.value_floor)
    gap, dual = primal, np.zeros(point.z.size)  # theta = 0 is always feasible
    try:
        start = _orthogonal_to_free_columns(point, term, tol, reference, out_of_time)
    except _NoMinimiserError:
        return Certificate(objective, stationarity, is_unbounded=True)
    if start is not None:
        pull, gradient, leftover = start
        theta = pull * model.inverse_weights
        excess = 1.0 if model.ridge else separable.dual_excess(gradient, *term.arrays)
        if math.isfinite(loss.dual_bound):
            excess = max(excess, float(np.abs(theta).max()) / loss.dual_bound)
        theta /= excess
        bound = leftover + loss.fenchel_gap(point.z, point.intercept, theta)
        bound += separable.fenchel_gap(point.x, gradient, 1.0 / excess, model.ridge, *term.arrays)
        if bound < gap:
            gap, dual = bound, theta
    return Certificate(objective, stationarity, gap / reference if gap > 0.0 else 0.0, dual)


def _orthogonal_to_free_columns(
    point: ModelPoint,
    term: Separable,
    tol: float,
    reference: float,
    out_of_time: Callable[[], bool],
) -> tuple[Floats, Floats, float] | None:
    """Correct the pull so that unpenalised columns see none of it, which no rescaling achieves.

    Returns the pull, its gradient, and what rounding leaves of the gap; None if there is no
    such pull yet.
    """
    model = point.model
    pull, gradient, norms = point.rows.pull, point.loss_gradient, model.survey.norms
    if model.ridge:
        return pull, gradient, 0.0
    size = model.dual_norm(pull)
    free = separable.unpenalised(term.lam, norms, 100.0 * _ORTHOGONAL * size)
    if free.size == 0:
        return pull, gradient, 0.0

    x, own = point.x[free], term.restricted(free)
    if model.loss.can_recede and x.any():
        _refuse_ray(point, free, own, x, lambda u: u + point.intercept)
    moving = (own.lower < x) & (x < own.upper)
    for attempt in range(5):
        allowed = _ORTHOGONAL * model.dual_norm(pull) * norms[free]
        g = gradient[free]
        is_rounding = np.abs(g) <= allowed
        wrong = ~is_rounding & (moving | np.isinf(np.where(g < 0.0, own.upper, own.lower)))
        if not wrong.any():
            gradient = gradient.copy()
            gradient[free[is_rounding]] = 0.0
            return pull, gradient, float(np.abs(g * x) @ is_rounding)
        # The correction costs a Newton step, so it waits until it might close the gap.
        cosine = float(np.max(np.abs(g[wrong]) / model.survey.spreads[free[wrong]], initial=0.0))
        is_far = (cosine / size) ** 2 * point.rows.total > 100.0 * max(tol, 1e-14) * reference
        if attempt == 4 or (is_far and free.size > 16) or out_of_time():
            break
        moving |= wrong
        chosen = free[moving]
        caution = 1e-6 if math.isfinite(model.loss.dual_bound) else 0.0
        hessian = model.hessian(point, caution).restricted(chosen)
        step = solve_closely(hessian, -g[moving], 0.3 * allowed[moving], out_of_time)
        change = hessian.centred(hessian.matrix.matvec(step))
        if model.loss.can_recede:
            _refuse_ray(point, chosen, term.restricted(chosen), step, hessian.centred)
            if np.abs(change[hessian.weights > 0.0]).max(initial=0.0) > 0.9:
                break  # near the edge of the dual domain, where it would hide a ray
        pull = pull - hessian.weights * change
        gradient = model.matrix.rmatvec(-pull)
    return None


def _refuse_ray(
    point: ModelPoint,
    columns: Ints,
    own: Separable,
    direction: Floats,
    add_intercept: Callable[[Floats], Floats],
) -> None:
    """Raise if the loss falls for ever along the unpenalised, unbounded part of a direction."""
    is_open = (own.lam == 0.0) & np.isinf(np.where(direction > 0.0, own.upper, own.lower))
    image = point.model.matrix.columns(columns).matvec(direction * is_open)
    if point.model.loss.recedes_along(add_intercept(image)):
        raise _NoMinimiserError
