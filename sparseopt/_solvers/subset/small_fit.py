"""Fit and search on a dense copy, where building a working set would outweigh the arithmetic."""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ..._kernels.jit import Floats, Ints
from ..._kernels.newton.driver import Goals
from ..._kernels.subset import descent
from ..._kernels.subset.trials import Trials
from ..._model.objective import ModelPoint
from ..._model.penalties.cardinality import Cardinality
from ..._model.subset_model import SubsetModel
from ..._tuning import subset as tuned
from ..._tuning.rounding import BACKWARD_ERROR, TIE

EXACT = BACKWARD_ERROR  # as a stationarity


class SmallFits:
    """Keeps one `Trials`. The intercept is a last column, since its own fit would slow a step."""

    def __init__(self, model: SubsetModel, lower: float) -> None:
        self._model, self._lower, self._ones = model, lower, int(model.has_intercept)
        self._trials: Trials | None = None

    def fit(self, columns: Ints, x: Floats, near: ModelPoint, cutoff: float) -> ModelPoint | None:
        """Return the fit from x, or `near` if it will not pass below `cutoff`; None if unsuited."""
        model, k = self._model, columns.size
        if (block := self._block(columns, k * (k + 8))) is None:
            return None
        if model.loss.is_quadratic:
            return self._least_squares(columns, block, x)
        trials, means, level = self._load(columns, block, k, near)
        x = np.concatenate([x, level])
        trials.fit(np.arange(x.size), x, cutoff, 1.0)
        model.matrix.work.cost += tuned.FIT_CALL + trials.tally.cost
        if not trials.run.done:
            return near
        return None if trials.has_failed else self._point(columns, block, means, x)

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
        model, k, p = self._model, limit.k, columns.size
        # A move adds one column, where a Gram block would add them all.
        if (block := self._block(columns, (1 if point.x.any() else k) * p * (k + 4))) is None:
            return point, False
        trials, means, level = self._load(columns, block, k, point)
        x = np.concatenate([point.x[columns], level])
        is_locked = np.arange(x.size) >= p
        is_locked[columns.searchsorted(limit.include)] = True
        left = min(1.0, abs(point.value / (model.origin.value or 1.0)))
        slack = max(1.0, tuned.SMALL_FIT / EXACT * math.sqrt(left))
        rules = descent.Rules(k + self._ones, is_locked, limit.nonneg, least_gain, tries, slack)
        value, is_settled = descent.search(trials, x, rules, kick_cost, int(columns.sum()))
        model.matrix.work.cost += tuned.MODEL_COST + trials.tally.cost
        if value < point.value - least_gain:
            point = self._point(columns, block, means, x)
        return point, is_settled and not trials.has_failed

    def _block(self, columns: Ints, pairs: int) -> Floats | None:
        """Return the columns as rows, unless the products of so many `pairs` are too costly."""
        model = self._model
        is_small = tuned.FIT_PRODUCT * model.matrix.shape[0] * pairs <= tuned.MOST_FIT_STEP
        return model.dense_columns(columns) if is_small and model.loss.compiled else None

    def _least_squares(self, columns: Ints, block: Floats, x: Floats) -> ModelPoint | None:
        """Correct x by the normal equations, unless they are nearly singular or a bound binds."""
        model, rows = self._model, self._model.origin.rows
        means = self._ones * (block @ rows.curvature) / rows.curvature.sum()
        centred, ridges = block - means[:, None], model.ridge.restricted(columns).weights
        gram = (centred * rows.curvature) @ centred.T
        gram.flat[:: x.size + 1] += ridges
        factor, failed = dpotrf(gram)
        model.matrix.work.cost += tuned.FIT_CALL + tuned.FIT_PRODUCT * block.size * (x.size + 8)
        if failed or (factor.diagonal() ** 2 <= TIE * gram.diagonal()).any():
            return None
        residual = rows.neg_gradient - rows.curvature * (x @ centred)
        for _ in range(2):  # only an exact fit is left with an error that counts
            x = x + dpotrs(factor, centred @ residual - ridges * x)[0]
            point = self._point(columns, block, means, np.append(x, model.origin.intercept))
            if point.value > model.value_floor:
                break
            residual = point.rows.neg_gradient
        return point if x.min() >= self._lower else None

    def _load(
        self, columns: Ints, block: Floats, k: int, near: ModelPoint
    ) -> tuple[Trials, Floats, list[float]]:
        """Centre the columns in the pool. Return their means, and any intercept from `near`."""
        model, trials, ones, p = self._model, self._trials, self._ones, columns.size
        if trials is None or trials.listed.size < k + ones or len(trials.pool) < p + ones:
            assert model.loss.compiled
            trials = Trials(model.loss.compiled, model.origin.z, p + ones, k + ones, Goals(EXACT))
            self._trials, trials.curvature_floor = trials, model.curvature_floor
            trials.loss.expected = np.empty(near.z.size * math.isfinite(model.loss.dual_bound))
        weights = near.rows.curvature if near.rows.curvature.any() else model.loss.weights
        shares, norms = weights / weights.sum(), model.usable_norms[columns]
        means, trials.tally.cost, trials.has_failed = ones * (block @ shares), 0.0, False
        np.subtract(block, means[:, None], out=trials.pool[:p])
        trials.pool[:p][norms == np.inf], trials.units[:p] = 0.0, model.residual_scale * norms
        trials.ridges[:p], trials.lower[:p] = model.ridge.restricted(columns).weights, self._lower
        if not ones:
            return trials, means, []
        trials.pool[p], trials.ridges[p], trials.lower[p] = 1.0, 0.0, -np.inf
        trials.units[p] = model.residual_scale * math.sqrt(model.loss.weights.sum())
        return trials, means, [near.intercept + shares @ (near.z - model.origin.z)]

    def _point(self, columns: Ints, block: Floats, means: Floats, x: Floats) -> ModelPoint:
        whole, own = np.zeros(self._model.matrix.shape[1]), x[: columns.size]
        whole[columns] = own
        return self._model.at_image(whole, own @ block, None, x[-1] - means @ own)
