"""Solve a linear model for a falling sequence of penalties, a segment of them at a time.

1. Plan a working set: the support, and the columns that the gradient's secant says will enter.
2. Solve every penalty of the segment on that set.
3. Check the other columns for all points with one batched product. The next segment starts at the
   first point that missed a column.
4. Certify the points together. One that falls short is finished as `lasso` would.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ..._kernels import batches
from ..._kernels.jit import Array, Floats, Ints
from ..._model.certificates.path_segment import Beyond, Segment, negated
from ..._model.objective import ModelPoint
from ..._model.penalties.ball import WeightedNorm
from ..._model.penalties.separable import Penalty
from ..._model.ridge import Ridge
from ..._results.result import Progress, Status
from ..._tuning import newton as tuned
from ..._tuning.rounding import BACKWARD_ERROR, SOLVE_ROUNDING, USUAL_TOL
from ..monitor import Monitor
from ..newton.engine import Engine
from .segment_solver import SegmentSolver, Solution


class Solved(NamedTuple):
    """How one point ended that was solved by itself."""

    status: Status
    monitor: Monitor[ModelPoint]


class Certified(NamedTuple):
    """Points that are all within tol: their xs on some columns, and their other fields."""

    xs: Floats
    columns: Ints
    fields: dict[str, Any]


class PathFollower:
    """Solves in segments if it is given an `engine`, and any other point alone by `solve`.

    Each point has a further ridge, `ridge_rate` times its lam.
    """

    def __init__(
        self,
        start: ModelPoint,
        norm: WeightedNorm,
        ridge_rate: Ridge,
        solve: Callable[[ModelPoint, Penalty, Monitor[ModelPoint]], Status],
        engine: Engine | None,
        whole: Monitor[ModelPoint],
    ) -> None:
        self._model, self._norm, self._whole = start.model, norm, whole
        self._solve, self._ridge_rate = solve, ridge_rate
        self._solver = (
            SegmentSolver(engine, norm.times(1.0), ridge_rate, whole.tol) if engine else None
        )
        self._weights = norm.weights + np.zeros(start.x.size)
        self._start: Callable[[], ModelPoint] = lambda: start  # of the next solve
        self._lam = np.inf  # for which that is about the solution
        self._past: list[Solution] = []
        self._secant: tuple[float, Floats] | None = None  # another lam, and its gradient
        self._last_face: Ints = np.empty(0, np.int64)
        self._misses = 0  # segments in a row that yielded nothing
        self._least_empty = np.inf  # the lam from which x = 0 is right, to rounding
        self._is_stopped = self._has_missed = False

    @property
    def point(self) -> ModelPoint:
        """Where the next solve would start."""
        point = self._start()
        self._start = lambda: point
        return point

    def follow(
        self, lams: Floats, lam_max: float, has_minimisers: bool = True
    ) -> Iterator[Solved | Certified]:
        """Yield the outcomes in the order of `lams`."""
        self._has_minimisers, has_range = has_minimisers, bool(lam_max or self._ridge_rate)
        done, usable = 0, np.count_nonzero(lams > SOLVE_ROUNDING * lam_max) * has_range
        self._least_empty = (1.0 - BACKWARD_ERROR) * lam_max
        while done < lams.size:
            self._lam = min(lam_max, self._lam)
            if plan := self._next_segment(self._lam, lams[done:usable]):
                done += yield from self._segment(*plan)
            else:
                yield self._single(lams[done], self.point)
                done += 1

    def _next_segment(self, lam: float, lams: Floats) -> tuple[Ints, Floats] | None:
        """Return the columns and the lams to solve together, unless the next is better alone."""
        matrix, whole, n = self._model.matrix, self._whole, self.point.x.size
        is_over = self._is_stopped or whole.out_of_time() or whole.limits.max_iter == 0
        if not self._solver or is_over or self._misses > 1 or not lams.size:
            return None
        has_ridge, choice = self._ridge_rate or self._model.ridge, self._solver.engine.choice
        is_coarse = lams[-1] < lam * tuned.COARSE_RATIO**lams.size
        steps = np.inf if has_ridge else tuned.LISTED_STEPS if is_coarse else tuned.FINE_STEPS
        if choice.weigh_listing(self.point, self._norm.times(lam), steps):
            return np.arange(n), lams
        if self._takes_all() and (lams.size > 1 or self._past):
            return np.arange(n), lams
        is_long = matrix.pass_cost < tuned.SMALL_PASS or matrix.batch_limit() is None
        longest, deepest = tuned.LONG_SEGMENT if is_long else tuned.SEGMENT
        lams = lams[: np.count_nonzero(lams[:longest] > deepest * lam)]
        return self._plan(lam, lams) if lams.size > 1 and lams[-1] < lam else None

    def _takes_all(self) -> bool:
        """Tell whether choosing columns would cost more than it saves."""
        matrix, n = self._model.matrix, self.point.x.size
        if n <= max(self._most_columns(), matrix.ample_columns()):
            return True
        cheap = max(tuned.QUADRATIC_GRAM_PASSES * matrix.pass_cost, tuned.CHEAP_PATH_GRAM)
        return self._model.loss.is_quadratic and matrix.gram_cost() <= cheap

    def _most_columns(self) -> int:
        support = np.count_nonzero(self.point.x != 0.0)
        return tuned.SEGMENT_COLUMNS + int(tuned.COLUMNS_PER_NONZERO * support)

    def _segment(self, wanted: Ints, lams: Floats) -> Generator[Solved | Certified, None, int]:
        """Solve on one working set. Yield the points before the first it lacks a column for."""
        model, solver, whole = self._model, self._solver, self._whole
        assert solver is not None
        if (groups := self._norm.groups) is not None:
            wanted = groups.entries(np.unique(groups.labels[wanted]))
        # Along a direction of recession, a forecast's error is divided by a vanishing curvature.
        segment = solver.follow(
            self.point, self._lam, wanted, lams, self._past if self._has_minimisers else None
        )
        columns, lams = solver.columns, lams[: len(segment)]
        if columns.size == self._weights.size:
            gradients = segment.gradients.take(columns.argsort(), axis=1)  # type: ignore[attr-defined]
        else:
            gradients = negated(model.matrix.rmatvecs(segment.neg_gradients))  # type: ignore[attr-defined]
        outside = self._weights.copy()
        outside[columns] = np.inf
        clear, is_proven, proofs, status = self._prove(segment, gradients, lams, outside)
        is_proven &= whole.limits.callback is None  # which sees each point

        def embedded(k: int) -> ModelPoint:
            return segment.point(k).embedded(model, columns).with_loss_gradient(gradients[k])

        done, past = 0, self._past
        for are_proven, run in groupby(is_proven.tolist()):
            first, done = done, done + len(list(run))
            if are_proven:
                fields = {name: values[first:done] for name, values in proofs.items()}
                shared = {"status": status, "n_products": whole.work.products}
                yield Certified(segment.xs[first:done], columns, fields | shared)
                continue
            for k in range(first, done):
                yield self._single(lams[k], embedded(k))
                if self._is_stopped:
                    return k + 1

        # The next segment starts from the last solution, or from the point that missed a column.
        latest = range(max(clear - 3, 0), clear)
        xs = np.zeros((len(latest), outside.size))
        xs[:, columns] = segment.xs[latest.start : clear]
        self._past = [
            *past,
            *zip(lams[latest.start :], xs, gradients[latest.start :], strict=False),
        ][-3:]
        last = min(clear, lams.size - 1)
        self._lam, self._start = lams[last], partial(embedded, last)
        self._last_face = columns[segment.xs[-1] != 0.0]
        self._misses = 0 if clear else self._misses + 1
        self._has_missed |= 2 * clear < lams.size
        other = lams.size - 1 if clear < lams.size - 2 else max(clear - 6, 0)
        self._secant = lams[other], gradients[other]
        return clear

    def _prove(
        self, segment: Segment, gradients: Floats, lams: Floats, outside: Floats
    ) -> tuple[int, Array, dict[str, Any], Status]:
        """Count the first points that lack no column, and tell which of them are within tol.

        Return their fields and status too. `outside` has the weights of the other columns.
        """
        assert self._solver is not None
        model, unit, columns = self._model, self._solver.unit, self._solver.columns
        duals = segment.dual_starts(gradients, unit, model, columns, self._has_minimisers)
        beyond = self._beyond(duals.gradients, lams, outside)
        clear = len(beyond.excesses)
        if not (clear and model.loss.has_dual):
            return clear, np.zeros(clear, np.bool_), {}, Status.OPTIMAL
        proofs = segment.certify(gradients, duals, beyond, lams[:clear], unit, model, columns)
        has_entered = (proofs["tau"] > 0.0) | (lams[:clear] >= self._least_empty)
        return clear, (proofs["gap"] <= self._whole.tol) & has_entered, proofs, Status.OPTIMAL

    def _beyond(self, gradients: Floats, lams: Floats, outside: Floats) -> Beyond:
        """Measure the other columns, up to the first point at which one of them should enter.

        A copy of a column in use passes lam by that one's own error, which the gap can absorb.
        """
        norms, limit = self._model.column_stats.centred_norms, 1.0 + min(self._whole.tol, USUAL_TOL)
        pulls, out = self._norm.unblocked(gradients), np.empty((2, lams.size))
        clear = batches.measure_outside(pulls, lams, outside, norms, self._norm.nonneg, limit, *out)
        return Beyond(*out[:, :clear])

    def _plan(self, lam: float, lams: Floats) -> tuple[Ints, Floats]:
        """Return the face with the columns that may enter soonest, and the lams that they cover.

        On a face, the gradient over lam is about linear in 1 / lam. That is the time used here,
        from 0 at `lam` to 1 at the last of `lams`.
        """
        now, ahead = self._norm.unblocked(self.point.loss_gradient) / lam, lam / lams - 1.0
        other_lam, other = self._secant or (lam, now)
        if other_lam == lam:
            speed = now * ahead[-1]
        else:
            speed = (self._norm.unblocked(other) / other_lam - now) * (
                ahead[-1] / (lam / other_lam - 1.0)
            )
        centred_norms, nonneg = self._model.column_stats.centred_norms, self._norm.nonneg
        times = batches.entry_times(now, speed, self._weights, centred_norms, tuned.DOUBT, nonneg)
        assert self._solver is not None
        times[self._solver.columns] *= 0.6  # their Gram entries are known
        times[self._last_face] = -1.0
        support = (self.point.x != 0.0).nonzero()[0]
        times[support] = -np.inf
        found = (times < tuned.HORIZON).nonzero()[0]
        size = self._most_columns()
        has_ridge = self._ridge_rate or self._model.ridge
        if found.size > size and self._has_missed and not (has_ridge or self._norm.groups):
            # Copies of a column stay as near to entering as it is, and would crowd out the rest.
            found = found[times[found].argsort(kind="stable")]
            marks = np.abs(now[found] + speed[found]) + self._weights[found]
            firsts = np.unique(marks.astype(np.float32), return_index=True)[1]
            found = np.union1d(found[firsts], (times <= -1.0).nonzero()[0])
        if found.size <= size:
            return found if found.size else np.zeros(1, np.int64), lams
        order = times[found].argpartition(size)
        covered = np.count_nonzero(ahead <= 1.5 * times[found[order[size]]] * ahead[-1])
        return np.sort(found[order[:size]]), lams[: max(covered, tuned.SHORTEST_SEGMENT)]

    def _single(self, lam: float, start: ModelPoint) -> Solved:
        """Solve at one lam as `lasso` does."""
        whole, penalty = self._whole, self._norm.times(lam)
        if self._solver and self._solver.engine.steps:
            self._solver.engine.steps.forget(np.array([lam]))
        limits = whole.nested(whole.tol, whole.limits.max_iter).limits
        callback = self._should_stop if whole.limits.callback is not None else None
        limits = replace(limits, callback=callback, spare_iter=whole.limits.spare_iter)
        monitor = type(whole)(limits, whole.work)
        ridge = self._model.ridge
        status = self._solve(start.with_ridge(ridge.plus(lam, self._ridge_rate)), penalty, monitor)
        self._secant = (self._past[-1][0], self._past[-1][2]) if self._past else None
        self._start, self._lam, self._misses = partial(monitor.best.with_ridge, ridge), lam, 0
        if self._solver:
            self._past = [*self._past[-2:], (lam, self.point.x, self.point.loss_gradient)]
        return Solved(status, monitor)

    def _should_stop(self, progress: Progress) -> bool:
        """Ask the user's callback, until it has once said to stop."""
        callback = self._whole.limits.callback
        self._is_stopped = self._is_stopped or (callback is not None and bool(callback(progress)))
        return self._is_stopped
