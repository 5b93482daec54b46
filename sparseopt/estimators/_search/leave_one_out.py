"""Leave-one-out predictions from one path.

Every row takes a Newton step on the face, which is exact for a ridge and the squared loss. A long
step misses the columns that would leave or enter, and the change of curvature. So where the steps
leave the mean loss in doubt, the engine follows the path again without each of the weightiest rows.
"""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._kernels.inner.entry_gram import EntryGram
from ..._kernels.jit import Floats, Ints
from ..._kernels.leverages import Leverages
from ..._kernels.newton.driver import Goals
from ..._kernels.newton.parts import Tally
from ..._kernels.newton.rows import RowCurvature
from ..._kernels.newton.trail import Trail
from ..._model.objective import LinearModel
from ..._model.penalties.separable import Penalty
from ..._model.ridge import NO_RIDGE, Ridge
from ..._results.path import Path
from ..._solvers.newton import row_steps
from ..._solvers.newton.engine import Engine
from ..._solvers.newton.packing import pack_penalty
from ..._solvers.paths.row_space import RowSpace
from ..._tuning import estimators as tuned
from ..._tuning.rounding import TIE, TINY

_CHUNK_COLUMNS = 64


class Points(NamedTuple):
    """A path on some columns. At each point the penalty is a level times the columns' rates."""

    levels: Floats
    xs: Floats
    intercepts: Floats
    sizes: Ints  # of the faces
    steps: row_steps.RowSteps


class FittedPath(NamedTuple):
    """The `points` on some `columns` of a model. `unit` and `ridge_rates` are those at level 1."""

    model: LinearModel
    unit: Penalty
    ridge_rates: Floats
    columns: Ints
    points: Points
    shares: Floats  # of the rows in the sample's weight
    is_standardised: bool


def with_steps(solve: Callable[[], Path], lams: Floats, reliefs: Floats) -> Path:
    """Return a path, with the steps at those points where its solver held a factor."""
    token = row_steps.wanted.set(steps := row_steps.RowSteps(lams, reliefs))
    try:
        return replace(solve(), _steps=steps)
    finally:
        row_steps.wanted.reset(token)


def left_out(path: FittedPath) -> Floats:
    """Return each row's prediction by the fit without it, or NaN where a fit all but interpolates.

    The array has a row for each point, and lacks the offset.
    """
    (model, unit, *_), sizes = path, path.points.sizes
    zs, _, totals, is_known = path.points.steps.found
    offset = np.zeros(zs.shape[1]) if model.offset is None else model.offset
    if not is_known.all():
        _step_later(path, offset, np.flatnonzero(is_known == 0))
    has_kinks = bool(unit.lam.any() or np.isfinite([unit.lower, unit.upper]).any())
    small = np.flatnonzero(sizes < tuned.REFIT_SUPPORT * np.count_nonzero(path.shares))
    last = int(small.max(initial=0))
    if small.size and (has_kinks or path.is_standardised or not model.loss.is_quadratic):
        _refit(path, offset, last, has_kinks)
    # Later steps flatter the fit, so a point there must not win on its steps alone.
    scored = np.flatnonzero(np.isfinite(totals) & np.isfinite(zs[:, path.shares.argmax()]))
    if has_kinks and scored.size and scored[totals[scored].argmin()] > last:
        _refit(path, offset, int(scored[-1]), has_kinks)
    return zs if model.offset is None else zs - offset


def _refit(path: FittedPath, offset: Floats, last: int, has_kinks: bool) -> None:
    """Replace the steps that leave the loss in doubt, as far as a point, and renew the totals."""
    (zs, stakes, totals, _), part = path.points.steps.found, slice(last + 1)
    doubts = _Doubts(stakes[part], has_kinks / (path.points.sizes[part] + 1.0))
    is_screened = np.prod(path.model.matrix.shape) <= tuned.SCREENED_ENTRIES
    if not (is_screened or doubts.rows(totals[part]).size):
        return
    refits = _Refits(path, offset, part.stop)
    picked = refits.screen(stakes[last], totals[last]) if is_screened else np.empty(0, np.int64)
    if (rows := doubts.rows(totals[part])).size or picked.size:
        refits.mend(zs[part], doubts, np.append(rows, np.setdiff1d(picked, rows)))
        totals[part] = [path.model.loss.evaluate(z, 0.0).total for z in zs[part]]


def _step_later(path: FittedPath, offset: Floats, missed: Ints) -> None:
    """Give the points that were solved without a factor to an inner solver that forms one."""
    (model, unit, rates, columns, points, *_), loss = path, path.model.loss
    if not columns.size:  # the solver needs one, which stays at 0
        columns, points = np.zeros(1, np.int64), points._replace(xs=np.zeros((len(points.xs), 1)))
    (zs, stakes, totals, _), block = points.steps.found, model.matrix.columns(columns)
    xs, centre = points.xs[missed], model.has_intercept
    zs[missed] = block.matvecs(xs) + points.intercepts[missed, None] + offset
    if not unit.lam[columns].any() and (points.sizes == columns.size).all():
        rotated, kept = (np.flatnonzero((rates[columns] > 0.0) == k) for k in (True, False))
        if space := RowSpace.of(block, rotated, kept, loss.weights > 0.0, centre):
            block, columns, xs = space.matrix, columns[space.like], xs.take(space.like, axis=1)
    own = replace(unit.restricted(columns), units=np.ones(columns.size))
    penalty = pack_penalty(own, NO_RIDGE, Ridge(rates[columns]))
    curvature = RowCurvature(block.packed(), np.zeros(offset.size), centre)
    size = min(columns.size, 2 * np.count_nonzero(xs, axis=1).max() + 2)
    inner = EntryGram(penalty, curvature, Tally(), *np.empty((2, size, size)))
    steps = Leverages(inner, curvature, loss.weights, points.steps.reliefs)
    for place, k in enumerate(missed):
        penalty.at_level(points.levels[k])
        start = loss.evaluate(zs[k], 0.0)
        # The columns that the Hessian may live to see are made to seem about to enter.
        ahead = xs[min(place + int(tuned.AHEAD * steps.allowed), len(xs) - 1)]
        gradient = -0.95 * np.sign(ahead) * penalty.lam
        while not steps.step(xs[place], gradient, penalty, start.neg_gradient, start.curvature):
            pass
        zs[k] += steps.shifts
        end = loss.evaluate(zs[k], 0.0)
        stakes[k], totals[k] = steps.shifts * end.neg_gradient, end.total


class _Doubts(NamedTuple):
    """Each row's step may be wrong by its stake in the loss, and for two reasons.

    Its own kinks are independent of the others'. But a column on the edge of the face counts for
    all rows or for none, and so a point's errors have a correlation of about one over its size.
    """

    stakes: Floats
    correlations: Floats

    def rows(self, totals: Floats) -> Ints:
        """Return the rows, the weightiest first, without which little is at stake at any point."""
        stakes, correlations = self
        doubts = np.einsum("ij,ij->i", stakes, stakes) + correlations * stakes.sum(axis=1) ** 2
        is_sure = doubts <= (tuned.DOUBT * totals) ** 2
        if not (at := np.flatnonzero(~is_sure & (np.abs(totals) > 0.0))).size:
            return at
        shares = np.fmin(np.abs(stakes[at] / totals[at, None]), 1.0)  # also if a step overflows
        ranked = np.sort(shares, axis=1)
        doubts = (ranked**2).cumsum(axis=1) + correlations[at, None] * ranked.cumsum(axis=1) ** 2
        least = np.where(doubts > tuned.DOUBT**2, ranked, np.inf).min(axis=1)
        rows = np.flatnonzero((shares >= least[:, None]).any(axis=0))
        return rows[np.argsort(-(shares[:, rows] ** 2).sum(axis=0))]


class _Refits:
    """The first points of a path, on the columns that they or any refit come near to using."""

    def __init__(self, path: FittedPath, offset: Floats, length: int) -> None:
        (model, unit, _, columns, points, shares, _), matrix = path, path.model.matrix
        self._path, self._offset, self._levels = path, offset, points.levels[:length]
        some = np.arange(length)[:: -1 - length // tuned.SCORED_POINTS]
        zs = matrix.columns(columns).matvecs(points.xs[some]) + points.intercepts[some, None]
        residuals = np.array([model.loss.evaluate(z, 0.0).neg_gradient for z in zs + offset])
        slopes = (np.abs(matrix.rmatvecs(residuals)) / points.levels[some, None]).max(axis=0)
        self._reaches, self._means = slopes / unit.lam, matrix.rmatvec(shares)
        self._least_residual, self._last = np.linalg.norm(residuals, axis=1).min(), zs[0] + offset
        self._used = columns[points.xs[:length].any(axis=0)]

    def _take(self, chosen: Ints) -> None:
        model, unit, _, columns, points, shares, _ = self._path
        block = model.matrix.columns(chosen).stored()
        self._chosen, self._model = chosen, replace(model, matrix=block)
        self._gram: Floats | None = None  # of a quadratic, once a refit has wanted one
        self._x = np.bincount(columns, points.xs[0], model.matrix.shape[1])[chosen]
        means, self._variances = block.moments(shares)
        # Without a lam, a violation is set against one row's part in the gradient.
        squares = (self._variances + TIE * means**2) / np.count_nonzero(shares)
        units = self._least_residual * np.sqrt(squares) + TINY
        self._unit = replace(unit.restricted(chosen), units=units)

    def mend(self, zs: Floats, doubts: _Doubts, rows: Ints) -> None:
        """Replace the predictions of the doubtful rows, as far as the budget goes."""
        count = 2 * self._used.size + tuned.SPARE_COLUMNS
        self._take(np.union1d(self._used, np.argsort(-self._reaches)[:count]))
        loss, work = self._model.loss, self._model.matrix.work
        limit = work.cost + tuned.REFIT_COST
        # Near separation, a row that the fit has long since got right may still hold up a face.
        leaps = loss.can_recede * loss.weights * np.fmin(np.abs(zs[-1] - self._last), 2.0) ** 2
        while rows.size:
            for done, row in enumerate(rows.tolist(), 1):
                before, found = work.cost, self._predictions(row)
                np.copyto(zs[:, row], found + self._offset[row], where=np.isfinite(found))
                waiting = (rows.size - done) * (work.cost - before)
                if work.cost + tuned.USEFUL_SHARE * waiting > limit:
                    return
            doubts.stakes[:, rows] = leaps[rows] = 0.0  # and the others meet a truer loss
            totals = np.array([loss.evaluate(z, 0.0).total for z in zs])
            if not (rows := doubts.rows(totals)).size:
                rows = np.flatnonzero(leaps > tuned.LEAP * abs(totals[-1]))

    def screen(self, stakes: Floats, total: float) -> Ints:
        """Allow for columns that enter only without a row, of which its step knows nothing.

        Raise the last point's stakes by what each would do alone. Return the rows to refit anyway,
        such as those without which a standardised column's penalty would be far weaker.
        """
        model, unit, rates, columns, points, shares, is_standardised = self._path
        matrix, level, rows = model.matrix, self._levels[-1], model.loss.evaluate(self._last, 0.0)
        is_out = np.bincount(columns, points.xs[self._levels.size - 1], matrix.shape[1]) == 0.0
        near = np.flatnonzero((is_out | is_standardised) & (unit.lam < np.inf))
        slopes, bends = rows.neg_gradient[:, None], rows.curvature[:, None]
        parts = np.maximum(shares, (shares > 0.0) / np.count_nonzero(shares))
        is_picked, more = parts >= tuned.WEIGHTY_ROW, np.zeros(shares.size)
        for first in range(0, near.size, _CHUNK_COLUMNS):
            own = unit.restricted(part := near[first : first + _CHUNK_COLUMNS])
            entries = matrix.columns(part).matvecs(np.eye(part.size)).T
            away = entries - self._means[part]
            entries = away if model.has_intercept else entries
            pulls, squares = slopes.T @ entries - slopes * entries, bends * entries**2
            pulls = np.maximum(pulls * (own.upper > 0.0), -pulls * (own.lower < 0.0))
            stiffness = (1.0 + TIE) * squares.sum(axis=0) - squares + level * rates[part] + TINY
            moves = np.maximum(pulls - level * own.lam, 0.0) * is_out[part] / stiffness
            more += np.abs(slopes * entries * moves).sum(axis=1)
            if is_standardised:
                kept = 1.0 - (shares / (1.0 - shares))[:, None] * away**2
                is_near = kept < (self._reaches[part] / tuned.SETTER_REACH) ** 2
                is_picked |= (is_near & (kept > TIE) & (kept < tuned.KEPT_VARIANCE)).any(axis=1)
        stakes[:] = np.abs(stakes) + more
        if np.isfinite([unit.lower, unit.upper]).any():  # the face stays small, so these add up
            order = more.argsort()
            is_picked[order[more[order].cumsum() > 0.5 * tuned.DOUBT * abs(total)]] = True
        return np.flatnonzero(is_picked)

    def _predictions(self, row: int) -> Floats:
        """Follow the path without a row, and predict that row."""
        whole, unit, ridge_rates, _, points, shares, is_standardised = self._path
        model, chosen = replace(self._model, loss=copy.copy(self._model.loss)), self._chosen
        is_row, share = np.arange(self._offset.size) == row, shares[row]
        model.loss.weights = np.where(is_row, 0.0, model.loss.weights)
        if model.loss.can_recede and np.ptp(model.loss.b[model.loss.weights > 0.0]) == 0.0:
            return np.full(self._levels.size, np.nan)  # one class is left: no intercept is the best
        entries = whole.matrix.rmatvec(is_row.astype(np.float64))
        away = (entries - self._means) / (1.0 - share)  # from the other rows' means
        variances = np.ones(away.size)
        variances[chosen] = self._variances
        variances = 1.0 / (1.0 - share) - share * away**2 / variances
        varies = variances > TIE  # a column that is left constant starts at 0, and keeps its scale
        variances = np.where(varies & is_standardised, variances, 1.0)
        lam = unit.lam * np.sqrt(variances)
        levels = (1.0 - points.steps.reliefs[row]) * self._levels
        x = (varies[chosen] * self._x).clip(self._unit.lower, self._unit.upper)
        start = model.at(x, shift=points.intercepts[0])
        engine = Engine(lambda: False)
        if self._gram is not None:
            own = (np.sqrt(1.0 - share) * away if model.has_intercept else entries)[chosen]
            gram = self._gram - np.outer(whole.loss.weights[row] * own, own)
            is_gone = gram.diagonal() <= TIE * self._gram.diagonal()
            gram[is_gone] = gram[:, is_gone] = 0.0
            engine.adopt(start, gram)
        xs, intercepts = engine.follow(
            start,
            replace(self._unit, lam=lam[chosen]),
            Ridge((ridge_rates * variances)[chosen]),
            levels,
            Goals(tuned.REFIT_GOAL),
            lambda: Trail(chosen.size),
            np.inf,
        )
        if self._gram is None and model.loss.is_quadratic and engine.known_hessian:
            self._gram = model.matrix.gram(whole.loss.weights, model.has_intercept).gram
        if model.loss.is_quadratic and model.has_intercept:  # a Gram block knows no intercept
            intercepts = start.intercept + (xs - start.x) @ (away - entries)[chosen]
        if chosen.size < lam.size:
            some = [2 * levels.size // 3, levels.size - 1]
            ends = [model.at(xs[k], shift=intercepts[k]).rows.neg_gradient for k in some]
            reaches = (np.abs(whole.matrix.rmatvecs(np.array(ends))).T / levels[some]).max(axis=1)
            reaches[chosen] = 0.0
            if (reaches > (1.0 + tuned.REFIT_GOAL) * lam).any():
                self._take(np.union1d(chosen, np.flatnonzero(reaches > lam)))
                return self._predictions(row)
        return xs @ entries[chosen] + intercepts
