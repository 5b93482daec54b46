"""Each row's Newton step towards the fit without it, on a factor that follows a path's faces.

K. Rahnama Rad and A. Maleki, Journal of the Royal Statistical Society B 82, 2020.
"""

from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
from numba import types

from .._tuning import estimators as tuned
from .._tuning.newton import MULTIPLY_ADD, PAUSE_COST, ROW_COST
from .._tuning.rounding import SOLVE_ROUNDING, TINY
from . import blas
from .cholesky import LEAST_DAMPING, Factor
from .compiler.struct import Struct, Table, method
from .jit import Array, Floats, Ints, int64, uint64
from .losses import Compiled, evaluate
from .newton.columns import Columns
from .newton.rows import RowCurvature, Rows

_Flags: TypeAlias = Annotated[Array, types.boolean[:, ::1]]
_CHUNK_ROWS = 256


class Points(NamedTuple):
    """A path on some columns. At each point the penalty is a level times the columns' rates."""

    levels: Floats
    xs: Table
    intercepts: Floats
    is_free: _Flags
    reliefs: Floats  # the share by which the levels fall without each row


class Leverages(Struct):
    """`values` is ``a @ inverse(H) @ a`` for each row a, on the face that `factor` holds.

    The Gram block is that of the first `size` columns `listed`, and is formed as far as `known`.
    """

    points: Points
    rates: tuple[Floats, Floats]  # of lam and of the ridge
    weights: Floats
    count: int  # of the rows that have weight
    curvature: RowCurvature
    level: float  # of the ridge on the block
    listed: Ints
    size: int
    known: int
    gram: Table
    diagonal: Floats
    factor: Factor
    values: Floats
    shifts: Floats  # of the predictions
    # Where a further call resumes: the point, and the first rows without a value and a shift.
    done: int
    top: int
    row: int
    cost: float
    # Scratch.
    marks: Floats
    direction: Floats
    spread: Floats
    image: Floats
    chunk: Table
    rows: Rows

    def __init__(
        self,
        columns: Columns,
        points: Points,
        rates: tuple[Floats, Floats],
        weights: Floats,
        centre: bool,
    ) -> None:
        m, n = weights.size, rates[0].size
        size = min(n, 2 * int(points.is_free.sum(axis=1).max()))
        self.points, self.rates, self.weights = points, rates, weights
        self.count, self.top = int(np.count_nonzero(weights)), m
        self.curvature, self.rows = RowCurvature(columns, np.zeros(m), centre), Rows(m)
        self.gram, self.factor = np.empty((size, size)), Factor(np.empty((size, size)))
        self.listed, self.chunk = np.empty(size, np.int64), np.empty((size, _CHUNK_ROWS))
        self.allocate(n, "diagonal", "marks", "direction", "spread")
        self.allocate(m, "values", "shifts", "image")

    @method
    def follow(
        self, loss: Compiled, offset: Floats, zs: Table, stakes: Table, totals: Floats
    ) -> None:
        """`step` at each point, until it is time to pause.

        `totals` get the loss after the steps, and `stakes` each step times the slope at its end.
        """
        (code, parameter, b, weights), rows, pause = loss, self.rows, self.cost + PAUSE_COST
        z, slopes, bends, secant = rows.z, rows.neg_gradient, rows.curvature, rows.secant
        while self.done < len(zs) and self.cost < pause:
            k, shifts = self.done, self.shifts
            for i in range(z.size):
                z[i] = zs[k, i] + offset[i]
            evaluate(code, parameter, z, 0.0, b, weights, slopes, bends, secant)
            if self.step(slopes, bends, zs[k]):
                for i in range(z.size):
                    z[i] += shifts[i]
                totals[k] = evaluate(code, parameter, z, 0.0, b, weights, slopes, bends, secant)[0]
                for i in range(z.size):
                    stakes[k, i] = shifts[i] * slopes[i]

    @method
    def step(self, neg_gradient: Floats, curvature: Floats, z: Floats) -> bool:
        """Shift the next point's z, to NaN if it all but interpolates. Return False to pause."""
        values, shifts, bends = self.values, self.shifts, self.curvature.weights
        pause, freedom, lams = self.cost + PAUSE_COST, 0.0, 0.0
        self.renew_if_stale(curvature)
        while self.advance():
            if self.cost > pause:
                return False
        for a in self.factor.members[: self.factor.count]:
            lams += self.points.levels[self.done] * self.rates[0][self.listed[a]]
        for i in range(z.size):
            freedom += bends[i] * values[i]
        is_lost = lams > 0.0 and freedom > tuned.MOST_FREEDOM * self.count
        is_relieved = lams > 0.0 and self.count < tuned.RELIEVED_ROWS
        if is_relieved:
            self.solve_penalty()
        for i in range(uint64(self.row), uint64(z.size)):
            leverage = bends[i] * values[i]
            boost = 1.0 / max(1.0 - leverage, SOLVE_ROUNDING)
            shifts[i] = -boost * neg_gradient[i] * values[i]
            if leverage > tuned.LONE_LEVERAGE and lams > 0.0 and not is_lost:
                pull = boost * neg_gradient[i]
                shifts[i] *= self.best_length(i, pull, -neg_gradient[i] * shifts[i])
                if self.cost > pause:
                    self.row = i + 1
                    return False
            elif is_relieved:
                shifts[i] += boost * self.points.reliefs[i] * self.image[i]
        for i in range(z.size):
            z[i] += np.nan if is_lost else shifts[i]
        self.done, self.row, self.cost = self.done + 1, 0, self.cost + ROW_COST * z.size
        return True

    @method
    def renew_if_stale(self, proposed: Floats) -> None:
        """Empty the face if the curvature or the ridge has drifted, or a column is not listed."""
        is_free, marks, k, curvature = self.points.is_free, self.marks, self.done, self.curvature
        bends, drift, total, face, held, ridge = curvature.weights, 0.0, TINY, 0, 0, 0.0
        for i in range(bends.size):
            bend = max(proposed[i], TINY * self.weights[i])
            drift, total = drift + abs(bend - bends[i]), total + bend
        for j in range(marks.size):
            face, marks[j] = face + is_free[k, j], 0.0
        for j in self.listed[: self.size]:
            held, ridge = held + is_free[k, j], ridge + self.rates[1][j]
        # The step's share of the loss grows with the face, and so does the harm of a stale Hessian.
        allowed, level = tuned.STALE_LEVERAGE * self.count / (face + 1), self.points.levels[k]
        if self.size == 0 or held < face or drift > allowed * total:
            ahead = int(tuned.AHEAD * allowed) if drift else len(is_free)
            self.size = self.known = 0
            for q in range(k, min(k + 1 + ahead, len(is_free))):
                for j in range(marks.size):
                    if is_free[q, j] and marks[j] == 0.0 and self.size < self.listed.size:
                        self.listed[self.size], marks[j], self.size = j, 1.0, self.size + 1
            for i in range(bends.size):
                bends[i] = max(proposed[i], TINY * self.weights[i])
            curvature.adopt()
        elif ridge == 0.0 or abs(level - self.level) <= allowed * level:
            return
        self.factor.count, self.level, values = 0, level, self.values
        for i in range(values.size):
            values[i] = 1.0 / curvature.total if curvature.total > 0.0 else 0.0

    @method
    def advance(self) -> bool:
        """Do a short piece of the work that the next point's values need, or return False."""
        curvature, gram, factor, marks = self.curvature, self.gram, self.factor, self.marks
        known, size, members, count = self.known, self.size, factor.members, factor.count
        if known < size:
            self.known = min(size, known + 16 + int(PAUSE_COST / (size * curvature.pair_cost)))
            curvature.extend_gram(self.listed[: self.known], known, gram)
            for a in range(known, self.known):
                self.diagonal[a] = gram[a, a]
                for b in range(uint64(a)):
                    gram[b, a] = gram[a, b]
            self.cost += size * (curvature.column_cost + (self.known - known) * curvature.pair_cost)
            return True
        if self.top < self.values.size:
            self.solve_rows()
            return True
        is_free, end = self.points.is_free[self.done], count
        for a in range(size):
            marks[a] = is_free[self.listed[a]]
        for place in range(count - 1, -1, -1):
            if marks[members[place]] == 0.0:
                self.add_squares(place, -1.0)
                factor.remove(place)
                return True
            marks[members[place]] = 0.0
        for a in range(size):
            if marks[a] != 0.0:  # a slight shift lets columns be dependent
                ridge = self.level * self.rates[1][self.listed[a]]
                gram[a, a] = (1.0 + SOLVE_ROUNDING * size) * self.diagonal[a] + ridge
                members[end], end = a, end + (gram[a, a] > 0.0)
        if curvature.columns.is_dense and end - count > 2 + end // 8:
            factor.extend(gram, end, LEAST_DAMPING)
            self.top = 0
        elif end > count:
            factor.extend(gram, count + 1, LEAST_DAMPING)
            self.add_squares(count, 1.0)
        return end > count

    @method
    def solve(self) -> None:
        """Solve for `direction`, and fill in its centred `image`."""
        factor, curvature, image, spread = self.factor, self.curvature, self.image, self.spread
        factor.forward()
        factor.backward(self.direction)
        mean = 0.0
        for a in range(self.size):
            spread[a] = 0.0
        for p in range(factor.count):
            a = factor.members[p]
            spread[a] = self.direction[p]
            mean += spread[a] * (curvature.centres[a] + curvature.means[a])
        for i in range(image.size):
            image[i] = -mean
        curvature.columns.combine(self.listed[: self.size], 0, spread[: self.size], image)
        self.cost += image.size + factor.count * (curvature.columns.cost + MULTIPLY_ADD * self.size)

    @method
    def solve_penalty(self) -> None:
        """Find how fast the predictions grow as the level falls, relatively."""
        (lams, ridges), points, factor = self.rates, self.points, self.factor
        for p in range(factor.count):
            j = self.listed[factor.members[p]]
            x = points.xs[self.done, j]
            factor.solved[p] = points.levels[self.done] * (lams[j] * np.sign(x) + ridges[j] * x)
        self.solve()

    @method
    def add_squares(self, place: int, sign: float) -> None:
        """Add or take off what one member gives to the values, beside all the others."""
        for p in range(self.factor.count):
            self.factor.solved[p] = p == place
        self.solve()
        values, image, scale = self.values, self.image, sign / self.direction[place]
        for i in range(image.size):
            values[i] += scale * image[i] * image[i]

    @method
    def solve_rows(self) -> None:
        """Find the values of a chunk of dense rows afresh."""
        factor, curvature, chunk, top = self.factor, self.curvature, self.chunk, self.top
        packed, values = curvature.columns.packed, self.values[top : top + _CHUNK_ROWS]
        for p in range(factor.count):
            a, target = factor.members[p], chunk[p]
            column = packed.values[packed.starts[self.listed[a]] + top :]
            mean = curvature.centres[a] + curvature.means[a]
            for i in range(values.size):
                target[i] = column[i] - mean
        upper, n = int64(factor.upper.ctypes.data), len(factor.upper)
        blas.trsm((values.size, factor.count, 1.0, upper, n, int64(chunk.ctypes.data), _CHUNK_ROWS))
        for i in range(values.size):
            values[i] = 1.0 / curvature.total if curvature.total > 0.0 else 0.0
        for p in range(factor.count):
            for i in range(values.size):
                values[i] += chunk[p, i] * chunk[p, i]
        self.top += values.size
        self.cost += curvature.pair_cost * factor.count**2 * values.size / self.values.size

    @method
    def best_length(self, row: int, pull: float, gain: float) -> float:
        """Return the best length of a row's Newton step, given that the l1 norm turns at 0.

        A row that has a column to itself would else carry that coefficient through 0 without end.
        """
        factor, curvature, points, pick = self.factor, self.curvature, self.points, self.rows.secant
        moves, times, kinks, length = self.direction, self.spread, self.marks, 1.0
        for i in range(pick.size):
            pick[i] = i == row
        curvature.columns.dots(self.listed[: self.size], 0, pick, times[: self.size])
        for p in range(factor.count):
            a = factor.members[p]
            factor.solved[p] = pull * (curvature.centres[a] + curvature.means[a] - times[a])
        factor.forward()
        factor.backward(moves)
        for p in range(factor.count):
            j = self.listed[factor.members[p]]
            x, lam = points.xs[self.done, j], points.levels[self.done] * self.rates[0][j]
            times[p] = -x / moves[p] if moves[p] * x < 0.0 else np.inf
            kinks[p] = 2.0 * lam * abs(moves[p])
        for p in range(factor.count):
            passed = 0.0
            for q in range(factor.count if times[p] < length else 0):
                passed += kinks[q] if times[q] <= times[p] else 0.0
            end = 1.0 - passed / gain
            length = min(length, end if end > times[p] else times[p])
        self.cost += self.size * curvature.columns.cost
        return length
