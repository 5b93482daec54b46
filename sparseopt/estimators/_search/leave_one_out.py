"""Leave-one-out predictions from one path.

Every row takes a Newton step on the face, which is exact for a ridge and the squared loss. A long
step misses the columns that would leave or enter, and the change of curvature. So where a few steps
decide the mean loss, the engine's driver follows the path again without each such row.
"""

import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.inner.entry_gram import EntryGram
from ..._kernels.jit import Floats, Ints
from ..._kernels.leverages import Leverages, Points
from ..._kernels.newton import driver
from ..._kernels.newton.entrywise import Entrywise
from ..._kernels.newton.parts import Tally
from ..._kernels.newton.trail import Trail
from ..._model.objective import LinearModel
from ..._model.penalties.separable import Penalty
from ..._solvers.paths.row_space import RowSpace
from ..._tuning import estimators as tuned
from ..._tuning.newton import LONGEST_COMPILED_GRAM, PAUSE_COST, STEP_COST
from ..._tuning.rounding import TIE, TINY


class FittedPath(NamedTuple):
    """The `points` on some `columns` of a model. `unit` and `ridge_rates` are those at level 1."""

    model: LinearModel
    unit: Penalty
    ridge_rates: Floats
    columns: Ints
    points: Points
    shares: Floats  # of the rows in the sample's weight
    is_standardised: bool

    @property
    def offset(self) -> Floats:
        """The model's, or zeros."""
        return np.zeros(self.shares.size) if self.model.offset is None else self.model.offset


def left_out(path: FittedPath) -> Floats:
    """Return each row's prediction by the fit without it, or NaN where a fit all but interpolates.

    The array has a row for each point, and lacks the offset.
    """
    model, unit, ridge_rates, columns, points, *_ = path
    loss, centre, block = model.loss, model.has_intercept, model.matrix.columns(columns)
    zs, offset = block.matvecs(points.xs), path.offset
    zs += points.intercepts[:, None]
    if not unit.lam[columns].any() and points.is_free.all():
        rotated, kept = (np.flatnonzero((ridge_rates[columns] > 0.0) == k) for k in (True, False))
        if space := RowSpace.of(block, rotated, kept, loss.weights > 0.0, centre):
            block, columns = space.matrix, columns[space.like]
            points = points._replace(is_free=points.is_free.take(space.like, axis=1))
    rates = unit.lam[columns], ridge_rates[columns]
    steps = Leverages(block.packed(), points, rates, loss.weights, centre)
    stakes, totals = np.empty(zs.shape), np.empty(len(zs))
    while (k := steps.done) < len(zs):
        if loss.compiled:
            steps.follow(loss.compiled, offset, zs, stakes, totals)
        else:
            rows = loss.evaluate(zs[k] + offset, 0.0)
            steps.step(rows.neg_gradient, rows.curvature, zs[k])
    has_kinks = unit.lam.any() or np.isfinite([unit.lower, unit.upper]).any()
    is_exact = loss.is_quadratic and not (has_kinks or path.is_standardised)
    small = np.flatnonzero(path.points.is_free.sum(axis=1) < tuned.REFIT_SUPPORT * steps.count)
    if loss.compiled and small.size and not is_exact:
        part = slice(small[-1] + 1)
        _refit(path, zs[part], stakes[part], totals[part], tuned.REFIT_COST + steps.cost)
    return zs


def _refit(path: FittedPath, zs: Floats, stakes: Floats, totals: Floats, budget: float) -> None:
    """Replace the doubtful rows' predictions at the first points, as far as the budget goes."""
    rows = _doubtful(stakes, totals)
    if not (rows.size and (found := _working_set(path, len(zs)))):
        return
    refits, offset = _Refits(path, *found), path.offset
    tally = refits.tally
    while rows.size:
        for done, row in enumerate(rows, 1):
            before = tally.cost
            refits.predict(row, zs[:, row], budget)
            if (
                tally.cost + tuned.USEFUL_SHARE * (rows.size - done) * (tally.cost - before)
                > budget
            ):
                return
        stakes[:, rows] = 0.0  # and the others are now set against a truer loss
        totals = np.array([path.model.loss.evaluate(z + offset, 0.0).total for z in zs])
        rows = _doubtful(stakes, totals)


def _doubtful(stakes: Floats, totals: Floats) -> Ints:
    """Return the rows, the weightiest first, without which little is at stake at any point."""
    is_sure = np.einsum("ij,ij->i", stakes, stakes) < (tuned.DOUBT * totals) ** 2
    if not (at := np.flatnonzero(~is_sure & (totals > 0.0))).size:
        return at
    shares = np.fmin((stakes[at] / totals[at, None]) ** 2, 1.0)  # also for a step that overflows
    ranked = np.sort(shares, axis=1)
    least = np.where(ranked.cumsum(axis=1) > tuned.LEFT_DOUBT**2, ranked, np.inf).min(axis=1)
    rows = np.flatnonzero((shares >= least[:, None]).any(axis=0))
    return rows[np.argsort(-shares[:, rows].sum(axis=0))]


def _working_set(path: FittedPath, length: int) -> tuple[Ints, float] | None:
    """Return the columns that the first points use or come near to using, and the least residual norm.

    There are none if their Gram block would keep Ctrl-C waiting.
    """
    (model, unit, _, columns, points, *_), matrix = path, path.model.matrix
    used = columns[points.xs[:length].any(axis=0)]
    some = np.arange(length)[:: -1 - length // tuned.SCORED_POINTS]
    zs = matrix.columns(columns).matvecs(points.xs[some]) + points.intercepts[some, None]
    residuals = np.array([model.loss.evaluate(z, 0.0).neg_gradient for z in zs + path.offset])
    chosen, count = np.arange(matrix.shape[1]), 2 * used.size + tuned.SPARE_COLUMNS
    if count < chosen.size:
        slopes = (np.abs(matrix.rmatvecs(residuals)) / points.levels[some, None]).max(axis=0)
        chosen = np.union1d(used, np.argpartition(-slopes / unit.lam, count)[:count])
    if matrix.columns(chosen).gram_cost() > LONGEST_COMPILED_GRAM:
        return None
    return chosen, np.linalg.norm(residuals, axis=1).min()


class _Refits:
    """The driver's parts on a working set, which follow the path without one row after another."""

    def __init__(self, path: FittedPath, chosen: Ints, residual: float) -> None:
        (model, unit, ridge_rates, columns, points, shares, _), n = path, chosen.size
        self._path, self.tally = path, Tally()
        self._x = np.bincount(columns, points.xs[0], unit.lam.size)[chosen]
        loss, block = copy.copy(model.loss), model.matrix.columns(chosen).stored()
        loss.weights = loss.weights.copy()
        means, self._variances = block.moments(shares)
        self._model = replace(model, matrix=block, loss=loss)
        self._loss: Any = self._model.packed()
        self._means = means - self._loss.columns.packed.levels
        self._unit, self._ridge_rates = unit.restricted(chosen), ridge_rates[chosen]
        self._penalty = penalty = Entrywise(self._unit.lower, self._unit.upper)
        penalty.weights, penalty.ridge_rate = self._unit.lam, self._ridge_rates
        # Violations are set against one row's part in the gradient, of which lam says nothing.
        squares = (self._variances + TIE * means**2) / np.count_nonzero(shares)
        penalty.natural = residual * np.sqrt(squares) + TINY
        penalty.negligible = penalty.free_rate = np.inf
        self._inner = EntryGram(penalty, self._loss.curvature, self.tally, *np.empty((2, n, n)))

    def predict(self, row: int, out: Floats, budget: float) -> None:
        """Fill in a row's predictions, until the budget ends; none if no intercept is the best."""
        loss, penalty, weights, tally = (
            self._loss,
            self._penalty,
            self._model.loss.weights,
            self.tally,
        )
        points, share = self._path.points, self._path.shares[row]
        pick, entries = np.zeros(weights.size), np.empty(self._x.size)
        pick[row], weight, weights[row] = 1.0, weights[row], 0.0
        loss.columns.dots(loss.every, 0, pick, entries)
        kept = 1.0 - share / (1.0 - share) * (entries - self._means) ** 2 / self._variances
        varies = kept > TIE  # a column that is left constant starts at 0, and keeps its scale
        if self._path.is_standardised:
            variances = np.where(varies, kept / (1.0 - share), 1.0)
            penalty.weights = self._unit.lam * np.sqrt(variances)
            penalty.ridge_rate = self._ridge_rates * variances
        levels = (1.0 - points.reliefs[row]) * points.levels[: out.size]
        run = driver.Run(levels, entries.size, 1, driver.Goals(tuned.REFIT_GOAL))
        run.trail, run.has_trail, run.forecasts_gradient = Trail(entries.size), True, True
        run.stale_hessian_cost, run.curvature_floor = np.inf, 0.25
        loss.here.curvature[:] = loss.there.curvature[:] = 0.0  # or they would shift the intercept
        x = (varies * self._x).clip(penalty.lower, penalty.upper)
        loss.start(x, self._model.at(x, shift=points.intercepts[0]).intercept, tally)
        while run.done < levels.size and tally.cost <= budget and loss.value < np.inf:
            run.pause = min(tally.cost + PAUSE_COST, budget)
            driver.compiled_follow(loss, penalty, self._inner, run)
        weights[row], tally.cost = weight, tally.cost + 0.5 * STEP_COST
        out[: run.done] = run.xs[: run.done] @ entries + run.intercepts[: run.done, 0]
