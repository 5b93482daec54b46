"""Make a dual point orthogonal to the unpenalised columns, which no rescaling achieves."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels import separable
from .._kernels.jit import Floats, Ints
from .newton_system import solve_closely
from .objective import LinearModel, ModelPoint
from .separable import Separable

# A column counts as orthogonal to the dual point when their cosine is below this. The point is
# then exactly feasible for data changed by as little.
_ORTHOGONAL = 1e-13
_MAX_CORRECTIONS = 4
_RAY_LENGTH = 10.0  # the greatest change of a prediction, in the step that shows a ray to the user


class NoMinimiserError(Exception):
    """The objective falls for ever along a feasible ray."""


class Corrected(NamedTuple):
    """The linearised model after a Newton step on the unpenalised columns."""

    x: Floats
    pull: Floats
    gradient: Floats  # exactly 0 where it is only rounding
    leftover: float  # what that rounding may add to a duality gap


def negligible_lam(pull_size: float) -> float:
    """Return the lam, over its column's norm, up to which a column counts as unpenalised."""
    return 100.0 * _ORTHOGONAL * pull_size


def correct(
    point: ModelPoint,
    term: Separable,
    worthwhile_gain: float,
    out_of_time: Callable[[], bool],
    is_magnified: bool = False,
) -> Corrected | None:
    """Return a pull that no unpenalised column can descend on, or None if there is none yet.

    A correction costs a Newton step, so one that would gain more than `worthwhile_gain`, and so
    cannot close the gap, is put off unless it is small. If the caller's bound does not shrink with
    the pull, which `is_magnified`, then what rounding leaves along the intercept must go too.
    """
    model, x, pull, gradient = point.model, point.x, point.rows.pull, point.gradient
    size = model.dual_norm(pull, x)
    free = separable.unpenalised(term.lam, model.norms, negligible_lam(size))
    if free.size == 0 and not (is_magnified and _is_off_centre(model, pull)):
        return Corrected(x, pull, gradient, 0.0)

    own, can_recede = term.restricted(free), model.loss.can_recede and model.linear is None
    if can_recede and x[free].any():
        _refuse_ray(point, free, own, x[free], lambda u: u + point.intercept)
    moving = (own.lower < x[free]) & (x[free] < own.upper)
    for attempt in range(_MAX_CORRECTIONS + 1):
        g, allowed = gradient[free], _ORTHOGONAL * model.dual_norm(pull, x) * model.norms[free]
        if model.linear is not None:
            allowed += _ORTHOGONAL * np.abs(model.linear[free])
        is_rounding = np.abs(g) <= allowed
        wrong = ~is_rounding & (moving | np.isinf(np.where(g < 0.0, own.upper, own.lower)))
        if not wrong.any() and not (is_magnified and _is_off_centre(model, pull)):
            gradient = gradient.copy()
            gradient[free[is_rounding]] = 0.0
            return Corrected(x, pull, gradient, float(np.abs(g * x[free]) @ is_rounding))
        if attempt == _MAX_CORRECTIONS or out_of_time():
            break
        if wrong.any():
            if free.size > 16 and _gain(point, free[wrong], g[wrong], size) > worthwhile_gain:
                break
            moving |= wrong
            chosen = free[moving]
            caution = 1e-6 if math.isfinite(model.loss.dual_bound) else 0.0
            hessian = model.hessian(point, caution).restricted(chosen)
            step = solve_closely(hessian, -g[moving], 0.3 * allowed[moving], out_of_time)
            change = hessian.centred(hessian.matrix.matvec(step))
            if can_recede:
                _refuse_ray(point, chosen, term.restricted(chosen), step, hessian.centred)
                if np.abs(change[hessian.weights > 0.0]).max(initial=0.0) > 0.9:
                    break  # near the edge of the dual domain, where it would hide a ray
            x, pull = x.copy(), pull - hessian.weights * change
            x[chosen] += step
        if _is_off_centre(model, pull):
            pull = model.hessian(point).balanced(pull)
        gradient = model.gradient_of(pull) + model.ridge * x
    return None


def _is_off_centre(model: LinearModel, pull: Floats) -> bool:
    """Tell whether the intercept could descend on the pull."""
    if not model.has_intercept:
        return False
    allowed = _ORTHOGONAL * model.dual_norm(pull) * math.sqrt(model.loss.weights.sum())
    return bool(abs(pull.sum()) > allowed)


def _gain(point: ModelPoint, columns: Ints, gradient: Floats, size: float) -> float:
    """Estimate from below how far a step on these columns would lower the objective."""
    with np.errstate(all="ignore"):
        cosine = np.max(np.abs(gradient) / point.model.norms[columns]) / size
        return float(cosine**2 * point.rows.total)


def _refuse_ray(
    point: ModelPoint,
    columns: Ints,
    own: Separable,
    direction: Floats,
    add_intercept: Callable[[Floats], Floats],
) -> None:
    """Raise if the loss falls for ever along the unpenalised, unbounded part of a direction."""
    is_open = (own.lam == 0.0) & np.isinf(np.where(direction > 0.0, own.upper, own.lower))
    model, direction = point.model, direction * is_open
    image = add_intercept(model.matrix.columns(columns).matvec(direction))
    if not model.loss.recedes_along(image):
        return
    # Where dependent columns cancel, the signs of what is left are only rounding.
    rounding = 1e-12 * float(model.norms[columns] @ np.abs(direction))
    if math.sqrt(model.loss.weights @ image**2) > rounding:
        point.ray = np.zeros(point.x.size)
        longest = np.abs(image[model.loss.weights > 0.0]).max()
        point.ray[columns] = direction * (_RAY_LENGTH / longest)
        raise NoMinimiserError
