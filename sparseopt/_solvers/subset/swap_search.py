"""The method behind "auto" for best subsets: greedy growth, swaps, and restarts if cheap.

1. Start from a given x, from matching pursuit (the squared loss on many columns), or from nothing.
2. Pool the subset with the columns whose swap or addition gains most. Where scanning every swap is
   too costly, as on an operator, the gradient alone chooses them.
3. In a kernel, add and swap within the pool, then force members out, refill and descend again.
4. Refit, since for other losses the pool's Gram block is only a Taylor model. Go to 2 until a pool
   that holds the best swap yields nothing.
5. If that was cheap, restart from columns on which no descent has ended.
6. If one pool holds every column, fit in full those that a huge cell hides from a Taylor model.
"""

import enum
import math
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._kernels.selection import largest
from ..._model.objective import ModelPoint
from ..._model.penalties.cardinality import Cardinality
from ..._model.subset_model import SubsetModel
from ..._results.result import Status
from ..._tuning import subset as tuned
from ..._tuning.rounding import SUM_ROUNDING, TIE, USUAL_TOL
from ..monitor import Monitor
from ..papers.sparse_gradient import SubsetOptions, solve_sparse
from .enumeration import Enumeration
from .incumbent import Incumbent
from .refit import SubsetFit
from .small_fit import EXACT
from .swap_model import Proposal
from .swap_pool import SwapPool


class Shown(enum.Enum):
    """What is known of a subset at which the search ended."""

    NO_SWAP = "no single swap of columns lowers the objective"
    NO_LIKELY_SWAP = "the most promising swaps of columns do not lower the objective"
    SLOW_SWAPS = "swaps of columns had almost ceased to lower the objective"
    FIXED_POINT = "a projected gradient step leaves it in place"


class SwapSearch:
    """Searches for a subset of one size. The `pool` carries what it learns on to other sizes."""

    def __init__(
        self, model: SubsetModel, pool: SwapPool, limit: Cardinality, monitor: Monitor[ModelPoint]
    ) -> None:
        self._model, self._pool, self._limit, self._monitor = model, pool, limit, monitor
        self._fit = SubsetFit(model, limit.nonneg, monitor)
        self._is_exact = model.loss.is_quadratic and not limit.nonneg  # the quadratic model is
        swaps = (limit.k - limit.include.size) * (model.matrix.shape[1] - limit.k)
        self._has_few_swaps = swaps <= tuned.FEW_SWAPS
        self._seed = self._trusted_moves = 0
        self._has_kicked = False  # with refits, or on an exact model of all columns
        self.shown = Shown.NO_SWAP

    def solve(self, x0: Floats) -> Status:
        """Search from the projection of x0. The monitor sees each new best subset."""
        monitor, fit, occupied = self._monitor, self._fit, self._limit.occupied
        monitor.patience = monitor.limits.max_iter + 1
        best = self._fit_largest(x0)
        certificate = fit.stationarity(best, occupied(best.x))
        status = monitor.judge(best, certificate, may_end=False)
        for point in () if status else self._with_heavy_rows_capped(best):
            if point.value < best.value - self._least_gain(best):
                best, certificate = point, fit.stationarity(point, occupied(point.x))
                if status := monitor.judge(best, certificate, may_end=False):
                    break
        if status or monitor.out_of_time():
            return status or Status.TIME_LIMIT
        best, certificate = fit.finish(best, occupied(best.x), certificate)
        status = monitor.judge(best, certificate)
        monitor.end_at(best, certificate)
        return status or Status.STALLED

    @property
    def _spent(self) -> float:
        """The work so far, without transport, so that the search goes as far on a cluster."""
        return self._model.matrix.work.cost - self._model.matrix.work.transport

    def _with_heavy_rows_capped(self, given: ModelPoint) -> Iterator[ModelPoint]:
        """Yield the `_candidates`, and if heavy rows blinded them, those of lighter weights.

        Beside such a row all columns look alike. A capped weight still holds the row to its b.
        """
        best, model = given, self._model
        for point in self._candidates(given):
            best = min(best, point, key=lambda each: each.value)
            yield point
        for _ in range(0 if model.loss.is_coupled else tuned.MOST_CAPPINGS):
            if not best.is_dwarfed or self._monitor.out_of_time():
                return
            shares = np.fmin(tuned.HEAVIEST_ROW * best.value / best.row_scales.of_terms, 1.0)
            capped, self.shown = model.reweighted(model.loss.weights * shares), Shown.NO_LIKELY_SWAP
            inner = SwapSearch(capped, SwapPool(capped), self._limit, self._monitor)
            start = inner._fit_largest(best.x)
            x = min([start, *inner._candidates(start)], key=lambda each: each.value).x
            taken = self._limit.occupied(x)
            yield (point := self._fit.certified(taken, x[taken], self._monitor.tol)[0])
            if not point.value < 0.5 * best.value:
                return
            best = point

    def _candidates(self, given: ModelPoint) -> Iterator[ModelPoint]:
        """Yield the subsets met on the way down from each start; leave `shown` for the best."""
        limit, pool, n = self._limit, self._pool, given.x.size
        if limit.k >= n:
            yield self._fit(np.arange(n), given.x, given)
        if limit.k in (n, limit.include.size):
            return
        budget = self._spent + tuned.STARTS_COST + tuned.STARTS_ROW_COST * given.z.size
        best, shown, ends = None, self.shown, limit.include
        for start, barred in self._starts(given):
            yield start
            if barred:
                columns, is_complete = pool.steepest(start, limit, ends), False
            else:
                columns, is_complete = pool.choose(start, limit, insist=False)
            if self._model.matrix.columns(columns).gram_cost() == math.inf:
                self.shown = Shown.FIXED_POINT
                yield self._by_gradients(start)
                return
            end = yield from self._descend(start, columns, is_complete)
            if best is None or end.value < best.value - self._least_gain(best):
                best, shown = end, self.shown
            self.shown, ends = shown, np.append(ends, end.x.nonzero()[0])
            self._has_kicked |= self._is_exact and columns.size == n
            if self._is_perfect(best):
                return
            if self._has_kicked or self._spent > budget:
                yield from self._enumerated(best)
                break
        if best is not None and pool.size(limit.k) == n and not self._model.loss.is_quadratic:
            yield from self._with_outlying_columns(best)

    def _with_outlying_columns(self, best: ModelPoint) -> Iterator[ModelPoint]:
        """Try each in every place, from a fit that has left the huge cell's row behind."""
        fit, limit = self._fit, self._limit
        for j in self._model.outlying_columns[: tuned.MOST_OUTLYING].tolist():
            if self._monitor.out_of_time():
                return
            taken, found = limit.occupied(best.x), best
            columns = np.union1d(taken, [j])
            wider = fit.certified(columns, best.x[columns], USUAL_TOL)[0]
            for subset in limit.subsets_with(taken, j):
                cutoff = found.value - self._least_gain(found)
                trial = fit(subset, wider.x[subset], wider, cutoff=cutoff)
                found = trial if trial is not wider and trial.value < cutoff else found
            if found is not best:
                yield found
                best = yield from self._descend(found, np.arange(best.x.size), True)

    def _enumerated(self, best: ModelPoint) -> Iterator[ModelPoint]:
        """On a small table, run the exact search under a budget, and yield what it finds."""
        if best.x.size > tuned.AUTO_COLUMNS:
            return
        factor, spent = self._pool.factor, 0.0
        if factor.cost <= tuned.AUTO_FACTOR_COST and factor.suits(self._limit):
            incumbent = Incumbent(best, 0.1 * min(self._monitor.tol, USUAL_TOL))
            for cost in (search := Enumeration(factor, self._limit, incumbent)).steps():
                if (spent := spent + cost) > tuned.AUTO_COST or self._monitor.out_of_time():
                    break
            if incumbent.point is not best and not search.is_complete:
                yield from self._descend(incumbent.point, np.arange(best.x.size), True)
            yield incumbent.point

    def _starts(self, given: ModelPoint) -> Iterator[tuple[ModelPoint, bool]]:
        """Yield each start, and whether its first pool bars the columns of earlier answers."""
        limit, pool, n = self._limit, self._pool, given.x.size
        pursues = (
            self._model.loss.is_quadratic and pool.size(limit.k) < n and pool.can_scan(limit.k)
        )
        if not pursues or limit.occupied(given.x).size > limit.include.size:
            yield given, False
        if pursues:
            columns = pool.pursue(limit)
            yield self._fit(columns, np.zeros(columns.size), self._model.origin), False
        for _ in range(0 if pursues else tuned.MOST_RESTARTS):
            yield self._fit_largest(np.zeros(n)), True

    def _descend(
        self, point: ModelPoint, columns: Ints, is_complete: bool
    ) -> Generator[ModelPoint, None, ModelPoint]:
        """Search one pool after another, until one that holds the best swap yields nothing."""
        limit, self._trusted_moves = self._limit, self._limit.k + 8
        while True:
            before, started = point, self._spent
            for point in self._search_pool(before, columns):
                yield point
            count = limit.occupied(point.x).size
            is_whole = self._pool.size(limit.k) == point.x.size
            can_scan = is_complete or is_whole or self._pool.can_scan(count)
            if self._is_perfect(point) or self._monitor.out_of_time():
                self.shown = Shown.NO_SWAP
            elif columns.size == point.x.size or (
                point is before and (is_complete or not can_scan)
            ):
                is_proven = is_complete and (self._is_exact or self._has_few_swaps)
                self.shown = Shown.NO_SWAP if is_proven else Shown.NO_LIKELY_SWAP
            elif not can_scan and count == limit.k and self._is_slow(before, point, started):
                self.shown = Shown.SLOW_SWAPS
            else:
                columns, is_complete = self._pool.choose(point, limit, insist=point is before)
                continue
            return point

    def _search_pool(self, point: ModelPoint, columns: Ints) -> Iterator[ModelPoint]:
        """Refit the model's proposals, and go on from the first that lowers the objective."""
        is_whole, may_kick = columns.size == point.x.size, True
        while columns.size and not (self._is_perfect(point) or self._monitor.out_of_time()):
            if not self._model.loss.is_quadratic:
                trials = 0 if self._has_few_swaps else tuned.SMALL_TRIALS
                kick_cost = self._limit.k * (
                    tuned.SMALL_KICK_COST + tuned.SMALL_KICK_ROW * point.z.size
                )
                kick_cost *= tuned.NARROW_KICK_FACTOR if is_whole else 1.0
                rules = self._limit, trials, self._least_gain(point), kick_cost
                found, is_settled = self._fit.small.search(point, columns, *rules)
                if found is not point:
                    yield (point := found)
                if is_settled:
                    self._has_kicked = True
                    return
            before, started = point, self._spent
            accuracy, cutoff = self._accuracy(point), point.value - self._least_gain(point)
            for proposal in self._proposals(before, columns, may_kick):
                point = self._fit(*proposal, before, accuracy, cutoff)
                if point.value < cutoff:
                    break
            else:
                return
            yield point
            may_kick = False
            if not is_whole and (self._is_exact or self._is_slow(before, point, started, 0.01)):
                return

    def _proposals(self, point: ModelPoint, columns: Ints, may_kick: bool) -> Iterator[Proposal]:
        """Follow the model as far as it has proved right, then less far; then try single swaps."""
        k, n, started = self._limit.k, point.x.size, self._spent
        gram, local = self._pool.model_at(point, columns, self._limit)
        least_gain, move_cost = self._least_gain(point), 300.0 + 1.2 * (k + 2) * columns.size
        most_moves = max(16, int(tuned.CALL_COST / move_cost))
        kicks = tuned.NARROW_KICKS if columns.size == n else tuned.WIDE_KICKS
        kick_cost = max(min(kicks * move_cost, tuned.KICK_COST), self._spent - started)
        kicks = min(round(kick_cost / move_cost), most_moves, 2 * k * (n - k))
        if self._model.loss.is_quadratic:
            self._trusted_moves = most_moves
        elif point.x.any():
            may_kick = False
        while (allowed := min(self._trusted_moves, most_moves)) > 1:
            self._seed += 1
            proposal, moves = local.search(gram, least_gain, allowed, kicks * may_kick, self._seed)
            self._model.matrix.work.cost += moves * move_cost
            if proposal is None and self._is_exact:
                return
            if proposal is None:
                break
            self._trusted_moves = max(allowed, 2 * moves)
            yield proposal
            self._trusted_moves, may_kick = min(allowed, moves) // 4, False
        self._trusted_moves = max(self._trusted_moves, 2)

        if self._has_few_swaps and self._limit.nonneg:  # the model knows nothing of the signs
            yield from self._every_swap(point, columns)
            return
        gains = local.gains()
        if self._is_exact:
            gains[gains <= 2.0 * least_gain] = -np.inf
        count = gains.size
        if not self._has_few_swaps:
            count = tuned.NARROW_TRIALS if columns.size == n else tuned.WIDE_TRIALS
            # The model errs most about the entering column, so no column is tried twice.
            gains[gains < gains.max(axis=0)] = -np.inf
        trials = largest(gains.ravel(), count)
        for trial in trials[np.argsort(-gains.flat[trials], kind="stable")].tolist():
            yield local.swapped(*divmod(trial, columns.size))

    def _every_swap(self, point: ModelPoint, columns: Ints) -> Iterator[Proposal]:
        """Yield each addition or swap of a column that could gain, the steepest first."""
        limit, taken = self._limit, self._limit.occupied(point.x)
        others = np.setdiff1d(columns, taken)
        slopes = self._model.partial_gradient(point, others) / self._model.usable_norms[others]
        for j in others[slopes.argsort(kind="stable")[: np.count_nonzero(slopes < 0.0)]].tolist():
            for subset in limit.subsets_with(taken, j):
                yield subset, point.x[subset]

    def _by_gradients(self, point: ModelPoint) -> ModelPoint:
        """Run APG+ on columns scaled to one length, and fit the subset that it finds."""
        model, outer = self._model, self._monitor
        monitor = outer.nested(max(outer.tol, TIE), outer.limits.max_iter)
        known: dict[str, Any] = {"units": model.units, "partial_gradient": model.partial_gradient}
        options = SubsetOptions(unchanged=1)
        solve_sparse(model, point, self._limit, "apg+", options, monitor, lipschitz=1.0, **known)
        return self._fit_largest(monitor.best.x)

    def _fit_largest(self, x: Floats) -> ModelPoint:
        if x.any():
            x = self._limit.project(x * np.isfinite(self._model.usable_norms), self._model.units)
        taken = self._limit.occupied(x)
        return self._fit(taken, x[taken], self._model.origin)

    def _accuracy(self, point: ModelPoint) -> float:
        if self._model.loss.is_quadratic or self._has_few_swaps:
            return EXACT
        left = abs(point.value / (self._model.origin.value or 1.0))
        return max(EXACT, tuned.ROUGH_FIT * min(1.0, left))

    def _least_gain(self, point: ModelPoint) -> float:
        size = point.scale(point.value)
        return max(min(self._monitor.tol, USUAL_TOL) * 0.1 * size, SUM_ROUNDING * point.magnitude)

    def _is_perfect(self, point: ModelPoint) -> bool:
        return self._model.loss.has_dual and point.value <= 1e-6 * point.scale(point.value)

    def _is_slow(
        self, old: ModelPoint, new: ModelPoint, started: float, share: float = 1.0
    ) -> bool:
        cost = self._spent - started
        return (old.value - new.value) * share * tuned.COST_OF_ALL < cost * abs(old.value)
