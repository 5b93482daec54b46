"""Fit and search on a dense copy, where building a working set would outweigh the arithmetic."""

import math

import numpy as np
from scipy.linalg.lapack import dposv

from ..._kernels.jit import Floats, Ints
from ..._kernels.newton.driver import Goals
from ..._kernels.subset import descent
from ..._kernels.subset.trials import Pool, Trials
from ..._model.objective import ModelPoint
from ..._model.penalties.cardinality import Cardinality
from ..._model.subset_model import SubsetModel
from ..._tuning import subset as tuned
from ..._tuning.rounding import BACKWARD_ERROR, TIE


class SmallFits:
    """An intercept is a last column of ones, since its own fit would slow each evaluation."""

    def __init__(self, model: SubsetModel, lower: float) -> None:
        self._model, self._lower, self._ones = model, lower, int(model.has_intercept)
        self._trials: Trials | None = None

    def fit(self, columns: Ints, x: Floats, near: ModelPoint, cutoff: float) -> ModelPoint | None:
        """Return the fit from x, or `near` if it will not pass below `cutoff`; None if unsuited."""
        model, k = self._model, columns.size
        if not (posed := self._pool(columns, k * (k + 8), near)):
            return None
        pool, x = posed[0], np.concatenate([x, posed[1]])
        model.matrix.work.cost += tuned.FIT_CALL + tuned.FIT_PRODUCT * pool.columns.size * (k + 8)
        if model.loss.is_quadratic:
            is_solved = _solve_least_squares(pool, x, model.origin)
        else:
            trials = self._trials_on(pool, x.size, 0.0)
            is_solved = trials.fit(np.arange(x.size), x, cutoff) <= model.origin.value
            model.matrix.work.cost += trials.tally.cost
            if not trials.run.done:
                return near
        return self._point(columns, x[:k], near) if is_solved else None

    def search(
        self,
        point: ModelPoint,
        columns: Ints,
        limit: Cardinality,
        tries: int,
        least_gain: float,
        kick_cost: float,
    ) -> tuple[ModelPoint, bool]:
        """Search a pool, if that suits. Return the best point, and whether no trial gains on it."""
        model, k, ones, p = self._model, limit.k, self._ones, columns.size
        # A move adds one column, where a Gram block would add them all.
        if not (posed := self._pool(columns, (1 if point.x.any() else k) * p * (k + 4), point)):
            return point, False
        accuracy = tuned.SMALL_FIT * math.sqrt(point.value / (model.origin.value or 1.0))
        trials, taken = self._trials_on(posed[0], k + ones, accuracy), limit.occupied(point.x)
        is_locked = np.arange(p + ones) >= p
        is_locked[columns.searchsorted(limit.include)] = True
        members, x, count = np.full(k + ones, p), np.zeros(k + ones), taken.size + ones
        members[ones:count], x[ones:count] = columns.searchsorted(taken), point.x[taken]
        x[:ones], rules = posed[1], descent.Rules(x.size, is_locked, limit.nonneg, least_gain, tries)
        count, value, is_settled = descent.search(
            trials, members, x, count, rules, kick_cost, int(columns.sum())
        )
        model.matrix.work.cost += tuned.MODEL_COST + trials.tally.cost
        if value < point.value - least_gain:
            point = self._point(columns[members[ones:count]], x[ones:count], point)
        return point, is_settled

    def _pool(self, columns: Ints, pairs: int, near: ModelPoint) -> tuple[Pool, list[float]] | None:
        """Copy and centre the columns, unless the products of so many `pairs` are too costly.

        Also return the intercept, if any, that keeps the mean prediction of `near`.
        """
        model, m, p = self._model, near.z.size, columns.size
        is_small = tuned.FIT_PRODUCT * m * pairs <= tuned.MOST_FIT_STEP and model.loss.compiled
        if not is_small or (block := model.dense_columns(columns)) is None:
            return None
        weights = near.rows.curvature if near.rows.curvature.any() else model.loss.weights
        shares, size = weights / weights.sum(), p + self._ones
        pool = centred, ridges, lower, units = Pool(np.empty((size, m)), *np.zeros((3, size)))
        ridges[:p], lower[:p] = model.ridge.restricted(columns).weights, self._lower
        units[:p], units[p:] = model.usable_norms[columns], math.sqrt(model.loss.weights.sum())
        units *= model.residual_scale
        np.subtract(block, (block @ shares)[:, None] if self._ones else 0.0, out=centred[:p])
        centred[p:], lower[p:], centred[units == np.inf] = 1.0, -np.inf, 0.0
        return pool, self._ones * [near.intercept + shares @ (near.z - model.origin.z)]

    def _trials_on(self, pool: Pool, size: int, accuracy: float) -> Trials:
        model, trials = self._model, self._trials
        if trials is None or trials.listed.size < size:
            assert model.loss.compiled
            self._trials = trials = Trials(model.loss.compiled, model.origin.z, size)
            trials.curvature_floor = model.curvature_floor
        trials.begin(pool, Goals(max(accuracy, BACKWARD_ERROR)))
        return trials

    def _point(self, columns: Ints, x: Floats, near: ModelPoint) -> ModelPoint:
        whole = np.zeros(near.x.size)
        whole[columns] = x
        return self._model.at(whole, near)


def _solve_least_squares(pool: Pool, x: Floats, origin: ModelPoint) -> bool:
    """Correct x by the normal equations. Return False if they are nearly singular or x infeasible."""
    (block, ridges, lower, _), weights = pool, origin.rows.curvature
    residual = origin.rows.neg_gradient - weights * (x @ block - origin.intercept)
    gram = (block * weights) @ block.T + np.diag(ridges)
    factor, step, failed = dposv(gram, block @ residual - ridges * x)
    x += step
    return not failed and all(factor.diagonal() ** 2 > TIE * gram.diagonal()) and all(x >= lower)
