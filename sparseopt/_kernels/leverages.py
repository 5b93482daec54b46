"""Each row's Newton step towards the fit without it, on the factor of a path's inner solver.

K. Rahnama Rad and A. Maleki, Journal of the Royal Statistical Society B 82, 2020.
"""

from typing import NamedTuple

import numpy as np

from .._tuning import estimators as tuned
from .._tuning.newton import FIRST_SHARE, LATER_SHARE, MULTIPLY_ADD, PAUSE_COST, ROW_COST
from .._tuning.rounding import SOLVE_ROUNDING, TINY
from . import blas
from .cholesky import LEAST_DAMPING
from .compiler.struct import Table, method
from .inner.entry_gram import EntryGram
from .jit import Floats, Ints, borrowing_kernel, copy, int64, uint64
from .losses import evaluate
from .newton.parts import Loss, Observer, Penalty
from .newton.rows import RowCurvature, RowsOnColumns

_CHUNK_ROWS = 256


class Leverages(Observer):
    """`values` is ``a @ inverse(H) @ a`` for each row a, on the face of `last`.

    They are updated as columns join and leave, until the curvature or the ridge has drifted from
    `bends` or `ridge`. The `inner` solver takes its Gram block from `curvature`, or is given it.
    """

    inner: EntryGram
    curvature: RowCurvature
    weights: Floats
    count: int  # of the rows that have weight
    reliefs: Floats  # the share by which the penalty falls without each row
    last: Floats
    values: Floats
    leverages: Floats
    shifts: Floats  # of the predictions
    bends: Floats
    ridge: float
    allowed: float  # of their drift
    share: float  # of a degree of freedom, that a column takes
    is_stale: bool
    # Where a further call resumes: the stage, the columns to list, and the first member of the
    # factor, row of a chunk, and row of `shifts` that are yet to be done.
    stage: int
    listed: int
    place: int
    top: int
    row: int
    # Scratch.
    direction: Floats
    spread: Floats
    kinks: Floats
    image: Floats
    pick: Floats
    chunk: Table

    def __init__(self, inner: EntryGram, curvature: RowCurvature, weights: Floats, reliefs: Floats):
        self.inner, self.curvature, self.weights, self.reliefs = inner, curvature, weights, reliefs
        self.count, self.share, self.is_stale = int(np.count_nonzero(weights)), 1.0, True
        self.chunk = np.empty((inner.capacity, _CHUNK_ROWS))
        self.allocate(inner.y.size, "last", "direction", "spread", "kinks")
        self.allocate(weights.size, "values", "leverages", "shifts", "bends", "image", "pick")

    @method
    def step(
        self, x: Floats, gradient: Floats, penalty: Penalty, slopes: Floats, bends: Floats
    ) -> bool:
        """Fill in `shifts`, given the rows' negative slopes and curvatures. Return False to pause.

        The `gradient` only tells which further columns to list.
        """
        inner, tally = self.inner, self.inner.tally
        pause = tally.cost + PAUSE_COST
        if self.stage == 0:
            self.renew_if_stale(x, penalty, bends)
            self.enlist(x, gradient, penalty)
            self.stage = 1
        while tally.cost < pause:
            known = inner.size
            if known < self.listed:
                more = 16 + int(PAUSE_COST / (self.listed * self.curvature.pair_cost))
                inner.size = min(self.listed, known + more)
                inner.extend(known)
            elif self.stage == 1:
                self.turn_to(x, penalty)
                self.stage = 2
            elif self.top < slopes.size:
                self.solve_rows()
            elif self.place < inner.factor.count:
                count, inner.factor.count = inner.factor.count, self.place + 1
                self.add_squares(self.place, 1.0)
                inner.factor.count, self.place = count, self.place + 1
            elif self.shift(slopes, pause):
                self.stage = self.row = 0
                return True
        return False

    @method
    def renew_if_stale(self, x: Floats, penalty: Penalty, bends: Floats) -> None:
        """Tell whether the values have drifted, and renew the solver's Hessian if that has."""
        held, weights, old = self.curvature.weights, self.weights, self.bends
        face, ridge, drift, own, total = 0, 0.0, 0.0, 0.0, TINY
        for j in range(x.size):
            face, ridge = face + (x[j] != 0.0), ridge + penalty.ridge[j]
        for i in range(0 if self.inner.is_given else bends.size):
            drift, own = drift + abs(bends[i] - held[i]), own + abs(bends[i] - old[i])
            total += bends[i]
        # The step's share of the loss grows with the fit's freedom, and so does a drift's harm.
        allowed = self.allowed = tuned.STALE_LEVERAGE * self.count / (self.share * face + 1.0)
        self.is_stale |= own > allowed * total or abs(ridge - self.ridge) > allowed * ridge
        self.has_renewed = drift > (0.5 if self.is_stale else 1.0) * allowed * total
        if self.has_renewed or (self.inner.size == 0 and not self.inner.is_given):
            for i in range(held.size):
                held[i] = max(bends[i], TINY * weights[i])
            self.curvature.adopt()
            self.inner.forget()
        self.ridge = ridge if self.is_stale else self.ridge

    @method
    def enlist(self, x: Floats, gradient: Floats, penalty: Penalty) -> None:
        """List columns as the solver would. Their Gram rows are left to `step`, which can pause."""
        inner, known = self.inner, self.inner.size
        if not inner.is_given:
            penalty.scores(x, x, gradient, inner.scores)
            inner.enlist(1.0 if known else FIRST_SHARE)
            if inner.size > known > 0:
                inner.enlist(LATER_SHARE)
            if inner.size == inner.capacity < x.size:
                inner.forget()
                inner.enlist(np.inf)
                known = 0
        self.listed, inner.size = inner.size, known

    @method
    def turn_to(self, x: Floats, penalty: Penalty) -> None:
        """Take the columns that have left out of the values, and put the new last in the factor."""
        inner, factor, last, curvature = self.inner, self.inner.factor, self.last, self.curvature
        if inner.is_given:
            inner.local = penalty  # type: ignore[assignment]
        else:
            inner.local.whole = penalty  # type: ignore[assignment]
            inner.local.gather(inner.listed[: inner.size])
        changes = unlisted = 0
        for j in range(x.size):
            changes += _is_free(x, penalty, j) != _is_free(last, penalty, j)
            unlisted += _is_free(last, penalty, j)
        face, is_dense = unlisted, curvature.columns.is_dense
        for j in inner.listed[: inner.size]:
            unlisted -= _is_free(last, penalty, j)
        is_long = changes * face * curvature.columns.cost > PAUSE_COST
        self.is_stale |= unlisted > 0 or is_long or (is_dense and changes > 2 + face // 8)
        if not self.is_stale:
            self.factorise(last)
            for place in range(factor.count - 1, -1, -1):
                if not _is_free(x, penalty, inner.listed[factor.members[place]]):
                    self.add_squares(place, -1.0)
                    factor.remove(place)
        self.place, self.top = factor.count, self.values.size
        if self.is_stale or changes:
            self.factorise(x)
        if self.is_stale:
            self.place, self.top = (factor.count, 0) if is_dense else (0, self.top)
            values, leverages, held = self.values, self.leverages, curvature.weights
            for i in range(values.size):
                values[i] = 1.0 / curvature.total if curvature.total > 0.0 else 0.0
                leverages[i], self.bends[i] = held[i] * values[i], held[i]
        copy(x, last)
        self.is_stale = False

    @method
    def factorise(self, x: Floats) -> None:
        """Have the solver's factor follow the face of x."""
        inner = self.inner
        for a in range(inner.size):
            inner.y[a] = inner.anchor[a] = x[inner.listed[a]]
        inner.pose()
        inner.follow_face(LEAST_DAMPING)

    @method
    def shift(self, slopes: Floats, pause: float) -> bool:
        """Take the steps, or fill in NaN if the fit all but interpolates. Return False to pause."""
        inner, factor, local = self.inner, self.inner.factor, self.inner.local
        values, leverages, shifts, lams = self.values, self.leverages, self.shifts, 0.0
        for p in range(factor.count):  # the penalty's gradient, which falls by a row's relief
            a = factor.members[p]
            x, lams = self.last[inner.listed[a]], lams + local.lam[a]
            factor.solved[p] = local.lam[a] * np.sign(x) + local.ridge[a] * x
        freedom = leverages.sum()
        self.share = min(freedom / (factor.count + 1.0), 1.0) if factor.count else 1.0
        is_lost = lams > 0.0 and freedom > tuned.MOST_FREEDOM * self.count
        is_relieved = lams > 0.0 and self.count < tuned.RELIEVED_ROWS
        if is_relieved:
            self.solve()
        for i in range(uint64(self.row), uint64(shifts.size)):
            boost = np.nan if is_lost else 1.0 / max(1.0 - leverages[i], SOLVE_ROUNDING)
            shifts[i] = -boost * slopes[i] * values[i]
            if leverages[i] > tuned.LONE_LEVERAGE and lams > 0.0 and not is_lost:
                shifts[i] *= self.best_length(i, boost * slopes[i], -slopes[i] * shifts[i])
                if inner.tally.cost > pause:
                    self.row = i + 1
                    return False
            elif is_relieved:
                shifts[i] += boost * self.reliefs[i] * self.image[i]
        inner.tally.cost += ROW_COST * shifts.size
        return True

    @method
    def solve(self) -> None:
        """Solve for `direction`, and fill in its centred `image`."""
        inner, curvature, image, spread = self.inner, self.curvature, self.image, self.spread
        factor, size, mean = inner.factor, inner.size, 0.0
        factor.forward()
        factor.backward(self.direction)
        for a in range(size):
            spread[a] = 0.0
        for p in range(factor.count):
            a = factor.members[p]
            spread[a] = self.direction[p]
            mean += spread[a] * (curvature.centres[a] + curvature.means[a])
        for i in range(image.size):
            image[i] = -mean
        curvature.columns.combine(inner.listed[:size], 0, spread[:size], image)
        inner.tally.cost += image.size + factor.count * (
            curvature.columns.cost + MULTIPLY_ADD * size
        )

    @method
    def add_squares(self, place: int, sign: float) -> None:
        """Add or take off what one member gives to the values, beside all the others."""
        factor, held = self.inner.factor, self.curvature.weights
        for p in range(factor.count):
            factor.solved[p] = p == place
        self.solve()
        values, leverages, image = self.values, self.leverages, self.image
        scale = sign / self.direction[place]
        for i in range(image.size):
            square = scale * image[i] * image[i]
            values[i], leverages[i] = values[i] + square, leverages[i] + held[i] * square

    @method
    def solve_rows(self) -> None:
        """Add what all the members give to the values of a chunk of dense rows."""
        inner, curvature, chunk, top = self.inner, self.curvature, self.chunk, self.top
        factor, packed = inner.factor, curvature.columns.packed
        values = self.values[top : top + _CHUNK_ROWS]
        for p in range(factor.count):
            a, target = factor.members[p], chunk[p]
            column = packed.values[packed.starts[inner.listed[a]] + top :]
            mean = curvature.centres[a] + curvature.means[a]
            for i in range(values.size):
                target[i] = column[i] - mean
        upper, n = int64(factor.upper.ctypes.data), len(factor.upper)
        blas.trsm((values.size, factor.count, 1.0, upper, n, int64(chunk.ctypes.data), _CHUNK_ROWS))
        for p in range(factor.count):
            for i in range(values.size):
                values[i] += chunk[p, i] * chunk[p, i]
        for i in range(values.size):
            self.leverages[top + i] = curvature.weights[top + i] * values[i]
        self.top += values.size
        inner.tally.cost += curvature.pair_cost * factor.count**2 * values.size / self.values.size

    @method
    def best_length(self, row: int, pull: float, gain: float) -> float:
        """Return the best length of a row's Newton step, given that the l1 norm turns at 0.

        A row that has a column to itself would else carry that coefficient through 0 without end.
        """
        inner, factor, curvature, pick = self.inner, self.inner.factor, self.curvature, self.pick
        moves, times, kinks, length = self.direction, self.spread, self.kinks, 1.0
        pick[row] = 1.0
        curvature.columns.dots(inner.listed[: inner.size], 0, pick, times[: inner.size])
        pick[row] = 0.0
        for p in range(factor.count):
            a = factor.members[p]
            factor.solved[p] = pull * (curvature.centres[a] + curvature.means[a] - times[a])
        factor.forward()
        factor.backward(moves)
        for p in range(factor.count):
            x, lam = self.last[inner.listed[factor.members[p]]], inner.local.lam[factor.members[p]]
            times[p] = -x / moves[p] if moves[p] * x < 0.0 else np.inf
            kinks[p] = 2.0 * lam * abs(moves[p])
        for p in range(factor.count):
            passed = 0.0
            for q in range(factor.count if times[p] < length else 0):
                passed += kinks[q] if times[q] <= times[p] else 0.0
            end = 1.0 - passed / gain
            length = min(length, end if end > times[p] else times[p])
        inner.tally.cost += inner.size * curvature.columns.cost
        return length


@borrowing_kernel
def _is_free(x: Floats, penalty: Penalty, j: int) -> bool:
    return penalty.lower[j] < x[j] < penalty.upper[j] and (x[j] != 0.0 or penalty.lam[j] == 0.0)


class Stepped(NamedTuple):
    """Each row's prediction after its step, with the offset, at each point that `is_known`."""

    zs: Table
    stakes: Table  # each step times the slope at its end
    totals: Floats  # the loss after the steps
    is_known: Ints


class Recorder(Leverages):
    """Steps at each of the driver's points, which have their `places` in `found`.

    `rows` is the driver's own loss, unless that knows only a Gram block.
    """

    rows: RowsOnColumns
    found: Stepped
    places: Ints

    @method
    def observe(self, loss: Loss, penalty: Penalty, point: int) -> bool:
        rows, k, (zs, stakes, totals, is_known) = self.rows, self.places[point], self.found
        if self.inner.is_given:
            copy(loss.x, rows.trial)
            rows.evaluate()
            rows.here, rows.there = rows.there, rows.here
        here, end, z, shifts = rows.here, rows.there, zs[k], self.shifts
        if not self.step(loss.x, loss.gradient, penalty, here.neg_gradient, here.curvature):
            return False
        for i in range(z.size):
            z[i] = here.z[i] + here.intercept + shifts[i]
        (code, parameter, b, weights), slopes, own = rows.loss, end.neg_gradient, stakes[k]
        totals[k] = evaluate(
            code, parameter, z, 0.0, b, weights, slopes, end.curvature, end.secant
        )[0]
        for i in range(z.size):
            own[i] = shifts[i] * slopes[i]
        is_known[k] = 1
        return True
