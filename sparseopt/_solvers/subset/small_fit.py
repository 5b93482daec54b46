"""Fit and search in compiled calls, where Python's overhead would outweigh the arithmetic."""

import copy

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._kernels.losses import Compiled
from ..._kernels.subset import descent, newton
from ..._model.intercept import fit_intercept
from ..._model.objective import ModelPoint
from ..._model.penalties.cardinality import Cardinality
from ..._model.subset_model import SubsetModel
from ..._tuning import subset as tuned


def small_fit(
    model: SubsetModel, columns: Ints, x: Floats, near: ModelPoint, cutoff: float
) -> ModelPoint | None:
    """Return the fit from x, or `near` if it will not pass below `cutoff`; None if unsuited."""
    m, k = near.z.size, columns.size
    step_cost = m * (tuned.FIT_ROW + tuned.FIT_PRODUCT * k * (k + 8))
    if step_cost > tuned.MOST_FIT_STEP or not (problem := _problem(model, columns, near)):
        return None
    if (block := model.dense_columns(columns)) is None:
        return None
    x, z, start = x.copy(), np.empty(m), newton.Near(near.z, near.intercept, near.rows.curvature)
    outcome, shift, _, steps = newton.fit(block, np.arange(k), x, z, *problem, start, cutoff)
    model.matrix.work.cost += tuned.FIT_CALL + steps * step_cost
    if outcome != newton.SOLVED:
        return near if outcome == newton.CUT_OFF else None
    return _point(model, columns, x, z, shift)


def small_search(
    model: SubsetModel,
    point: ModelPoint,
    columns: Ints,
    limit: Cardinality,
    trials: int,
    least_gain: float,
    kick_cost: float,
) -> tuple[ModelPoint, bool]:
    """Search a pool, if that suits. Return the best point, and whether no trial from it gains."""
    m, k = point.z.size, limit.k
    # A move adds one column, where a Gram block would add them all.
    moves = 1 if point.x.any() else k
    is_small = moves * tuned.FIT_PRODUCT * m * columns.size * (k + 4) <= tuned.MOST_FIT_STEP
    problem = _problem(model, columns, point) if is_small and not limit.nonneg else None
    if not problem or (block := model.dense_columns(columns)) is None:
        return point, False
    taken, is_locked = limit.occupied(point.x), np.zeros(columns.size, bool)
    is_locked[columns.searchsorted(limit.include)] = True
    members, x, z = np.zeros(k, np.int64), np.zeros(k), point.z.copy()
    members[: taken.size], x[: taken.size] = columns.searchsorted(taken), point.x[taken]
    numbers = taken.size, float(point.intercept), point.value
    state = descent.State(members, x, z, *(np.array([number]) for number in numbers))
    cost, is_settled = descent.search(
        block,
        state,
        copy.deepcopy(state),
        *problem,
        model.usable_norms[columns] < np.inf,
        descent.Rules(k, is_locked, trials, least_gain),
        tuned.CALL_COST / tuned.FIT_PRODUCT,
        kick_cost / tuned.FIT_PRODUCT,
        int(columns.sum()),
    )
    model.matrix.work.cost += tuned.MODEL_COST + tuned.FIT_PRODUCT * cost
    count, shift, value = state.size.item(), state.intercept.item(), state.value.item()
    if value < point.value - least_gain:
        point = _point(model, columns[members[:count]], x[:count], z, shift)
    return point, is_settled


def _problem(
    model: SubsetModel, columns: Ints, near: ModelPoint
) -> tuple[Compiled, newton.Model] | None:
    if (loss := model.loss.compiled) is None:
        return None
    ridges = model.ridge.restricted(columns).weights + np.zeros(columns.size)
    rest = ridges, model.has_intercept, model.curvature_floor, min(model.value_floor, near.value)
    return loss, newton.Model(model.origin.z, *rest)


def _point(model: SubsetModel, columns: Ints, x: Floats, z: Floats, shift: float) -> ModelPoint:
    whole, loss = np.zeros(model.matrix.shape[1]), model.loss
    whole[columns] = x
    rows = fit_intercept(loss, z, shift) if model.has_intercept else (0.0, loss.evaluate(z, 0.0))
    return ModelPoint(model, whole, z, *rows)
