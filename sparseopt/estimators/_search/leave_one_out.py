"""Leave-one-out predictions from one path.

Every row takes a Newton step on the face, which is exact for a ridge and the squared loss. A long
step misses the columns that would leave or enter, and the change of curvature. So where a few steps
decide the mean loss, the engine's driver follows that stretch of the path without each such row.
"""

import copy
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


def left_out(path: FittedPath, is_standardised: bool) -> Floats:
    """Return each row's prediction by the fit without it, or NaN where a fit all but interpolates.

    The array has a row for each point, and lacks the offset.
    """
    model, unit, ridge_rates, columns, points = path
    loss, centre, block = model.loss, model.has_intercept, model.matrix.columns(columns)
    offset = np.zeros(loss.b.size) if model.offset is None else model.offset
    zs, sizes = block.matvecs(points.xs), points.is_free.sum(axis=1)
    zs += points.intercepts[:, None]
    if is_ridge := not unit.lam[columns].any() and points.is_free.all():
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
    is_exact = is_ridge and loss.is_quadratic and not is_standardised and unit.lam.max() == 0.0
    if is_exact or not loss.compiled:
        return zs
    totals[sizes >= tuned.REFIT_SUPPORT * steps.count] = 0.0
    refits, budget = None, tuned.REFIT_COST + steps.cost
    for turn in range(tuned.REFIT_ROUNDS):  # a refit may lower the loss that others are set against
        if not (spans := _doubtful(stakes, totals, (1.15 if turn else 1.0) * tuned.DOUBT)):
            break
        whole = range(min(at.start for _, at in spans), max(at.stop for _, at in spans))
        if not (refits := refits or _Refits.of(path, whole, offset, is_standardised)):
            break
        for row, at in spans:
            if refits.tally.cost > budget:
                return zs
            found = refits.predictions(row, at, budget)
            zs[at, row][: found.size], stakes[at, row] = found, 0.0
        for k in np.flatnonzero(totals[: whole.stop] > 0.0):
            totals[k] = loss.evaluate(zs[k] + offset, 0.0).total
    return zs


def _doubtful(stakes: Floats, totals: Floats, allowed: float) -> list[tuple[int, slice]]:
    """Return the rows to refit, the weightiest first, each with its stretch of points."""
    is_sure = np.einsum("ij,ij->i", stakes, stakes) < (allowed * totals) ** 2
    if not (at := np.flatnonzero(~is_sure & (totals > 0.0))).size:
        return []
    shares = np.fmin((stakes[at] / totals[at, None]) ** 2, 1.0)  # also for a step that overflows
    ranked = np.sort(shares, axis=1)
    least = np.where(ranked.cumsum(axis=1) > allowed**2, ranked, np.inf).min(axis=1)
    is_wanted = shares >= least[:, None]
    rows = np.flatnonzero(is_wanted.any(axis=0))
    rows = rows[np.argsort(-shares[:, rows].sum(axis=0))]
    firsts, lasts = (at[::way][is_wanted[::way, rows].argmax(axis=0)] for way in (1, -1))
    return list(zip(rows.tolist(), map(slice, firsts.tolist(), (lasts + 1).tolist()), strict=True))


class _Refits:
    """The driver's parts, on the columns that a stretch of a path uses or comes near to using."""

    @staticmethod
    def of(path: FittedPath, at: range, offset: Floats, is_standardised: bool) -> "_Refits | None":
        """Choose the columns. There are no refits if their Gram block would take long."""
        (model, unit, _, columns, points), matrix = path, path.model.matrix
        used = columns[points.xs[at.start : at.stop].any(axis=0)]
        if matrix.columns(used).gram_cost() > LONGEST_COMPILED_GRAM:
            return None
        some = np.array(at[:: -1 - len(at) // tuned.SCORED_POINTS])
        zs = matrix.columns(columns).matvecs(points.xs[some]) + points.intercepts[some, None]
        residuals = np.array([model.loss.evaluate(z + offset, 0.0).neg_gradient for z in zs])
        chosen, count = np.arange(matrix.shape[1]), 2 * used.size + tuned.SPARE_COLUMNS
        if count < chosen.size:
            slopes = (np.abs(matrix.rmatvecs(residuals)) / points.levels[some, None]).max(axis=0)
            chosen = np.union1d(used, np.argpartition(-slopes / unit.lam, count)[:count])
        if matrix.columns(chosen).gram_cost() > LONGEST_COMPILED_GRAM:
            return None
        pull = np.linalg.norm(residuals, axis=1).min() / model.loss.weights.sum()
        return _Refits(path, chosen, pull, offset, is_standardised)

    def __init__(
        self, path: FittedPath, chosen: Ints, pull: float, offset: Floats, is_standardised: bool
    ) -> None:
        (model, unit, ridge_rates, columns, points), n = path, chosen.size
        _, own, theirs = np.intersect1d(chosen, columns, True, True)
        self._points = points._replace(xs=np.zeros((points.levels.size, n)))
        self._points.xs[:, own] = points.xs[:, theirs]
        loss, block = copy.copy(model.loss), model.matrix.columns(chosen).stored()
        self._weights = loss.weights = loss.weights.copy()
        self._total, (means, self._squares) = loss.weights.sum(), block.moments(loss.weights)
        is_far = (self._total * means**2 > 100.0 * self._squares) & model.has_intercept
        self._loss: Any = loss.packed(block, is_far, offset, model.has_intercept)
        self._loss.is_quadratic = loss.is_quadratic
        self._means, self._is_standardised = (
            means - self._loss.columns.packed.levels,
            is_standardised,
        )
        self._unit, self._ridge_rates = unit.restricted(chosen), ridge_rates[chosen]
        self._penalty = penalty = Entrywise(self._unit.lower, self._unit.upper)
        penalty.weights, penalty.ridge_rate[:] = self._unit.lam, self._ridge_rates
        # Violations are set against a row's part in the gradient, of which lam says nothing.
        penalty.natural = pull * np.sqrt(self._squares + TIE * self._total * means**2) + TINY
        penalty.negligible = penalty.free_rate = np.inf
        self.tally = Tally()
        self._inner = EntryGram(penalty, self._loss.curvature, self.tally, *np.empty((2, n, n)))

    def predictions(self, row: int, at: slice, budget: float) -> Floats:
        """Fit some points without a row, and predict it. There are fewer if the budget ends."""
        loss, penalty, weights, tally = self._loss, self._penalty, self._weights, self.tally
        pick, entries = np.zeros(weights.size), np.empty(self._means.size)
        pick[row], weight, weights[row] = 1.0, weights[row], 0.0
        loss.columns.dots(loss.every, 0, pick, entries)
        rest = 1.0 - weight / self._total  # alpha weighs against a mean over the other rows
        shares = 1.0 - weight / rest * (entries - self._means) ** 2 / self._squares
        varies = shares > TIE
        if self._is_standardised:
            variances = np.where(varies, shares / rest, 1.0)
            penalty.weights = self._unit.lam * np.sqrt(variances)
            penalty.ridge_rate = self._ridge_rates * variances
        levels, xs, intercepts, _ = self._points
        run = driver.Run(rest * levels[at], entries.size, 1, driver.Goals(tuned.REFIT_GOAL))
        run.trail, run.has_trail, run.forecasts_gradient = Trail(entries.size), True, True
        run.stale_hessian_cost, run.curvature_floor = np.inf, 0.01
        loss.here.curvature[:] = loss.there.curvature[:] = 0.0  # or they would shift the intercept
        loss.start(xs[at.start], intercepts[at.start], tally)
        while run.done < run.lams.size and tally.cost <= budget and loss.value < np.inf:
            run.pause = tally.cost + PAUSE_COST
            driver.compiled_follow(loss, penalty, self._inner, run)
        weights[row], tally.cost = weight, tally.cost + 0.5 * STEP_COST
        return run.xs[: run.done] @ entries + run.intercepts[: run.done, 0]
