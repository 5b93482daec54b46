"""Leave-one-out predictions from one path.

Every row takes a Newton step on the face, which is exact for a ridge and the squared loss. A long
step misses the columns that would leave or enter, and the change of curvature. So where a few steps
decide the mean loss, the engine follows the path again without each of those rows.
"""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._kernels.leverages import Leverages, Points
from ..._kernels.newton.driver import Goals
from ..._kernels.newton.trail import Trail
from ..._model.objective import LinearModel
from ..._model.penalties.separable import Penalty
from ..._model.ridge import Ridge
from ..._solvers.newton.engine import Engine
from ..._solvers.paths.row_space import RowSpace
from ..._tuning import estimators as tuned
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


def left_out(path: FittedPath) -> Floats:
    """Return each row's prediction by the fit without it, or NaN where a fit all but interpolates.

    The array has a row for each point, and lacks the offset.
    """
    model, unit, ridge_rates, columns, points, *_ = path
    loss, centre, block = model.loss, model.has_intercept, model.matrix.columns(columns)
    offset = np.zeros(loss.b.size) if model.offset is None else model.offset.copy()
    zs, sizes = np.ascontiguousarray(block.matvecs(points.xs)), points.is_free.sum(axis=1)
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
            start = loss.evaluate(z := zs[k] + offset, 0.0)
            steps.step(start.neg_gradient, start.curvature, zs[k])
            end = loss.evaluate(z + steps.shifts, 0.0)
            stakes[k], totals[k] = steps.shifts * end.neg_gradient, end.total
    has_kinks = unit.lam.any() or np.isfinite([unit.lower, unit.upper]).any()
    small = np.flatnonzero(sizes < tuned.REFIT_SUPPORT * steps.count)
    if small.size and (has_kinks or path.is_standardised or not loss.is_quadratic):
        part, budget = slice(small[-1] + 1), tuned.REFIT_COST + steps.cost
        if (rows := _doubtful(stakes[part], totals[part])).size:
            _Refits(path, offset, part.stop).mend(zs[part], stakes[part], rows, budget)
    return zs


def _doubtful(stakes: Floats, totals: Floats) -> Ints:
    """Return the rows, the weightiest first, without which little is at stake at any point."""
    is_sure = np.einsum("ij,ij->i", stakes, stakes) <= (tuned.DOUBT * totals) ** 2
    if not (at := np.flatnonzero(~is_sure & (np.abs(totals) > 0.0))).size:
        return at
    shares = np.fmin((stakes[at] / totals[at, None]) ** 2, 1.0)  # also for a step that overflows
    ranked = np.sort(shares, axis=1)
    least = np.where(ranked.cumsum(axis=1) > tuned.LEFT_DOUBT**2, ranked, np.inf).min(axis=1)
    rows = np.flatnonzero((shares >= least[:, None]).any(axis=0))
    return rows[np.argsort(-shares[:, rows].sum(axis=0))]


class _Refits:
    """The first points of a path, on the columns that they use or come near to using."""

    def __init__(self, path: FittedPath, offset: Floats, length: int) -> None:
        (model, unit, ridge_rates, columns, points, shares, _), matrix = path, path.model.matrix
        used = columns[points.xs[:length].any(axis=0)]
        some = np.arange(length)[:: -1 - length // tuned.SCORED_POINTS]
        zs = matrix.columns(columns).matvecs(points.xs[some]) + points.intercepts[some, None]
        residuals = np.array([model.loss.evaluate(z, 0.0).neg_gradient for z in zs + offset])
        chosen, count = np.arange(matrix.shape[1]), 2 * used.size + tuned.SPARE_COLUMNS
        if count < chosen.size:
            slopes = (np.abs(matrix.rmatvecs(residuals)) / points.levels[some, None]).max(axis=0)
            chosen = np.union1d(used, np.argpartition(-slopes / unit.lam, count)[:count])
        block = matrix.columns(chosen).stored()
        self._path, self._offset, self._model = path, offset, replace(model, matrix=block)
        self._x = np.bincount(columns, points.xs[0], matrix.shape[1])[chosen]
        self._means, self._variances = block.moments(shares)
        # Without a lam, a violation is set against one row's part in the gradient.
        squares = (self._variances + TIE * self._means**2) / np.count_nonzero(shares)
        units = np.linalg.norm(residuals, axis=1).min() * np.sqrt(squares) + TINY
        self._unit = replace(unit.restricted(chosen), units=units)
        self._ridge_rates = ridge_rates[chosen]

    def mend(self, zs: Floats, stakes: Floats, rows: Ints, budget: float) -> None:
        """Replace the predictions of the doubtful rows, as far as the budget goes."""
        loss, work = self._model.loss, self._model.matrix.work
        limit = work.cost + budget
        rows = np.append(rows, np.setdiff1d(self._scale_setters(), rows))
        while rows.size:
            for done, row in enumerate(rows.tolist(), 1):
                before, found = work.cost, self._predictions(row, len(zs))
                np.copyto(zs[:, row], found, where=np.isfinite(found))
                waiting = (rows.size - done) * (work.cost - before)
                if work.cost + tuned.USEFUL_SHARE * waiting > limit:
                    return
            stakes[:, rows] = 0.0  # and the others are now set against a truer loss
            totals = np.array([loss.evaluate(z + self._offset, 0.0).total for z in zs])
            rows = _doubtful(stakes, totals)

    def _scale_setters(self) -> Ints:
        """Return the rows without which a column's penalty would be far weaker, on small data."""
        block, shares = self._model.matrix, self._path.shares
        if not self._path.is_standardised or np.prod(block.shape) > tuned.CHUNK_ENTRIES:
            return np.empty(0, np.int64)
        squares = (block.matvecs(np.eye(block.shape[1])).T - self._means) ** 2 / self._variances
        kept = 1.0 - (shares / (1.0 - shares))[:, None] * squares
        return np.flatnonzero(((kept > TIE) & (kept < tuned.KEPT_VARIANCE)).any(axis=1))

    def _predictions(self, row: int, length: int) -> Floats:
        """Follow the path without a row, and predict that row."""
        points, share, unit = self._path.points, self._path.shares[row], self._unit
        model = replace(self._model, loss=copy.copy(self._model.loss))
        is_row = np.arange(self._offset.size) == row
        model.loss.weights = np.where(is_row, 0.0, model.loss.weights)
        if model.loss.can_recede and np.ptp(model.loss.b[model.loss.weights > 0.0]) == 0.0:
            return np.full(length, np.nan)  # one class is left, so no intercept is the best
        entries = model.matrix.rmatvec(is_row.astype(np.float64))
        away = (entries - self._means) / (1.0 - share)  # from the other rows' means
        variances = 1.0 / (1.0 - share) - share * away**2 / self._variances
        varies = variances > TIE  # a column that is left constant starts at 0, and keeps its scale
        variances = np.where(varies & self._path.is_standardised, variances, 1.0)
        start = model.at(
            (varies * self._x).clip(unit.lower, unit.upper), shift=points.intercepts[0]
        )
        xs, intercepts = Engine(lambda: False).follow(
            start,
            replace(unit, lam=unit.lam * np.sqrt(variances)),
            Ridge(self._ridge_rates * variances),
            (1.0 - points.reliefs[row]) * points.levels[:length],
            Goals(tuned.REFIT_GOAL),
            lambda: Trail(entries.size),
            np.inf,
        )
        if model.loss.is_quadratic and model.has_intercept:  # a Gram block knows no intercept
            return (xs - start.x) @ away + entries @ start.x + start.intercept
        return xs @ entries + intercepts
