"""What can be said of a point under a concave penalty, which has no dual."""

from collections.abc import Callable
from typing import cast

import numpy as np

from ..._kernels.jit import Array, Floats, Ints
from ..._kernels.penalties import concave
from ..._tuning.rounding import TINY
from ..objective import LinearModel, ModelPoint
from ..penalties.ball import WeightedNorm
from ..penalties.concave import ConcavePenalty
from ..penalties.separable import Penalty
from .correction import NoMinimiserError, correct
from .gap import Certificate, remeasured, stationarity, typical_slopes
from .path_segment import Beyond, DualStarts, PathSegment, Segment


def certify_stationary(
    penalty: ConcavePenalty, tol: float, out_of_time: Callable[[], bool], point: ModelPoint
) -> Certificate:
    """Return the stationarity, unless the loss falls for ever where the penalty is flat."""
    loss, tangent = point.model.loss, penalty.tangent(point.x)
    objective = point.value + penalty.value(point.x) + loss.least_value
    residual = stationarity(point, tangent)
    if loss.can_recede and not point.model.ridge.least:
        try:
            correct(point, tangent, 1e-4 * point.rows.total, out_of_time)
        except NoMinimiserError:
            return Certificate(objective, residual, is_unbounded=True)
    if 0.0 < residual <= tol and (not loss.is_quadratic or point.is_dwarfed):
        residual = remeasured(point, tangent, residual, tol)
    return Certificate(objective, residual)


def certify_segment(
    segment: Segment,
    gradients: Floats,
    lams: Floats,
    unit: ConcavePenalty,
    beyond: Beyond,
    whole: LinearModel,
    tol: float,
) -> tuple[Array, dict[str, Floats]]:
    """Tell which of the first points `certify_stationary` would pass, and return their fields.

    `gradients` are the loss's on the working set, and `unit` is the penalty there at lam = 1.
    """
    count, loss = len(gradients), whole.loss
    xs, lams, ridges = segment.xs[:count], lams[:count], segment.whole_ridges(count)
    slopes, curvatures = gradients + ridges * xs, unit.curvatures(np.arange(xs.shape[1]))
    penalties, residuals, tangents = concave.measures(
        xs, slopes, lams, unit.arrays, unit.units, curvatures, unit.shape
    )
    residuals = np.maximum(residuals, beyond.violations / whole.residual_scale)
    values = segment.totals[:count] + 0.5 * np.einsum("ij,ij->i", xs, ridges * xs)
    is_proven = (whole.value_floor <= values) & (values < np.inf)  # heavy rows may hide a slope
    if count and not loss.is_quadratic:
        assert isinstance(segment, PathSegment)
        residuals = np.maximum(residuals, _remeasured(segment, slopes, tangents, unit, whole, tol))
        if loss.can_recede:
            is_proven &= _has_no_ray(segment, gradients, segment.is_free(tangents, unit))
    fields = {
        "intercept": segment.intercepts,
        "objective": values + penalties + loss.least_value,
        "stationarity": residuals,
        "lam": lams,
        "tau": np.abs(xs) @ np.where(np.isinf(unit.lam), 0.0, unit.lam),
        "sigma": np.sqrt(2.0 * values) if loss.is_quadratic else np.nan * lams,
    }
    return is_proven & (residuals <= tol), fields


def concave_measures(
    norm: WeightedNorm, model: LinearModel, columns: Ints, xs: Floats, slopes: Floats, lams: Floats
) -> tuple[Floats, Floats]:
    """Return the penalty and the stationarity of each row of `xs`, which are on some columns."""
    norms = model.column_stats.centred_norms
    unit = cast(ConcavePenalty, norm.times(1.0).on_working_set(columns, norms, 1.0))
    units = norms[columns] * model.residual_scale
    curvatures = unit.curvatures(np.arange(columns.size))
    return concave.measures(xs, slopes, lams.copy(), unit.arrays, units, curvatures, unit.shape)[:2]


def _remeasured(
    segment: PathSegment,
    slopes: Floats,
    tangents: Floats,
    unit: ConcavePenalty,
    whole: LinearModel,
    tol: float,
) -> Floats:
    """Bound `remeasured` from above. A point with a row at a hinge gets inf."""
    model, count = segment.model, len(slopes)
    xs, residuals = segment.xs[:count], np.abs(segment.neg_gradients[:count])
    points = zip(segment.zs[:count], segment.intercepts, strict=False)
    bends = np.array([model.loss.evaluate(*point).curvature for point in points])
    bends *= typical_slopes(whole, whole.residual_scale) / (bends.sum(axis=1, keepdims=True) + TINY)
    block = model.matrix.columns(np.arange(xs.shape[1]))
    sizes = np.array([block.rmatvec_with_sizes(r, False)[1] for r in residuals + bends])
    low, high = Penalty(tangents, unit.lower, unit.upper).optimal_gradients(xs)
    excesses = np.abs(slopes - np.clip(slopes, low, high))
    shares = (excesses / (np.maximum(sizes, excesses) + TINY)).max(axis=1)
    return np.where((residuals < tol * bends).any(axis=1), np.inf, shares)


def _has_no_ray(segment: PathSegment, gradients: Floats, is_free: Array) -> Array:
    """A residual inside the dual domain that no free column feels rules a ray out (Stiemke).

    It does so for every point whose free columns are among those.
    """
    if not is_free.any():
        return np.ones(len(is_free), np.bool_)
    factors, images, _, is_rounding = segment.corrections(is_free, gradients)
    further = segment.neg_gradients[: len(is_free)] - 2.0 * (factors @ images)
    gaps = segment.loss_gaps(
        DualStarts(further, gradients, 0.0 * further[:, 0]), np.ones(len(further))
    )
    others = 1.0 - is_free[is_rounding & (gaps < np.inf)]
    return np.asarray((is_free @ others.T == 0.0).any(axis=1))
