"""Minimise the model by coordinate sweeps over a copy of the columns, mixed by Anderson's method.

The copy has the curvature's roots folded in, is scaled to length 1, and is in single precision,
which is ample for a step from an exact gradient. Within a sweep the squares of those roots stand
in for the loss's Hessian. After it the true one is applied, so coupled losses need nothing more.
"""

import math

import numpy as np

from ..._tuning import newton as tuned
from ..._tuning.rounding import SOLVE_ROUNDING, TINY_ROOT
from ..compiler.struct import Positions, Singles, Table, abstract, method
from ..compressed import CONSTANT_SHARE
from ..jit import WORK_LIMIT, Array, Floats, Ints, borrowing_kernel, copy, uint64
from ..newton.column_loss import Curvature
from ..newton.entrywise import Entrywise
from ..newton.groupwise import Groupwise
from ..newton.parts import Penalty, Step, Tally
from ..penalties.groups import _soft, _split
from ..penalties.separable import _minimiser
from .anderson import Anderson
from .group_step import GroupStep
from .listing import Listing

_PADDING = 4  # a sparse column's length is a multiple of this, so that its loops have no remainder
_LEAST_SWEEPS, _MAX_SWEEPS = 20, 300
_RESOLVED = 1e-5  # the least share of its first violation that single precision can leave


@borrowing_kernel
def _dot(values: Array, rows: Array, start: int, end: int, v: Array) -> float:
    a = b = c = d = v.dtype.type(0.0)  # four sums, so that none waits for another
    at, one = uint64(start), uint64(1)
    if rows.size == 0:
        for i in range(uint64(end - start)):
            a += values[at + i] * v[i]
        return a
    while at < uint64(end):
        p, q, r = at + one, at + one + one, at + one + one + one
        a, b = a + values[at] * v[rows[at]], b + values[p] * v[rows[p]]
        c, d = c + values[q] * v[rows[q]], d + values[r] * v[rows[r]]
        at = r + one
    return (a + b) + (c + d)


@borrowing_kernel
def _add(values: Array, rows: Array, start: int, end: int, factor: float, v: Array) -> None:
    at, factor = uint64(start), v.dtype.type(factor)
    if rows.size == 0:
        for i in range(uint64(end - start)):
            v[i] += factor * values[at + i]
        return
    while at < uint64(end):
        for _ in range(_PADDING):
            v[rows[at]] += factor * values[at]
            at += uint64(1)


class Sweeps(Listing):
    """Listed column k is ``scales[k] * values[ends[k] : ends[k + 1]]``, at `rows` if it is sparse.

    `image` is the copy times the step from the anchor, and `residual` is the curvature times that.
    A sweep adds to `swept`, a copy of that, and keeps its part along each intercept in `levels`.
    """

    values: Singles
    rows: Positions
    ends: Ints
    classes: Ints
    scales: Floats
    alongs: Floats  # each column's part along its intercept's
    diagonal: Floats
    totals: Floats  # the length of each intercept's column, or 0
    levels: Floats
    image: Floats
    residual: Floats
    swept: Singles
    last_image: Floats
    last_residual: Floats
    anderson: Anderson
    trial: Floats
    unit: float  # by which `swept` is multiplied, to stay within single precision's range
    gain: float  # at least, of the last sweep
    entry_cost: float

    def __init__(self, penalty: Penalty, curvature: Curvature, tally: Tally) -> None:
        super().__init__(penalty, curvature, tally)
        packed, n, is_dense = curvature.columns.packed, self.y.size, curvature.columns.is_dense
        entries = int((packed.ends - packed.starts).sum()) + _PADDING * n
        self.values = np.empty(entries, np.float32)
        self.rows = np.empty(0 if is_dense else entries, np.uint32)
        self.ends, self.classes = np.zeros((2, n + 1), np.int64)
        self.allocate(n, "scales", "alongs", "diagonal", "trial")
        self.allocate(len(curvature.roots), "totals", "levels")
        self.allocate(curvature.roots.size, "image", "residual", "last_image", "last_residual")
        self.swept = np.zeros(curvature.roots.size, np.float32)
        self.anderson = Anderson(n, curvature.roots.size)
        self.entry_cost = tuned.SWEPT_DENSE_ENTRY if is_dense else tuned.SWEPT_SPARSE_ENTRY

    @abstract
    def sweep(self, visits_zeros: bool) -> float:
        """Update each entry or group, set `gain`, and return the worst violation that was met."""
        raise NotImplementedError

    @method
    def renewal_cost(self) -> float:
        return 4.0 * self.entry_cost * self.ends[self.size] + 4.0 * self.curvature.product_cost

    @method
    def extend(self, known: int) -> None:
        self.copy_columns(known)

    @method
    def copy_columns(self, known: int) -> None:
        """Copy the listed columns from `known` on."""
        columns, all_roots, totals = self.curvature.columns, self.curvature.roots, self.totals
        packed, values, rows, is_dense = columns.packed, self.values, self.rows, columns.is_dense
        for c in range(totals.size if known == 0 and self.curvature.is_centred else 0):
            total = 0.0
            for root in all_roots[c]:
                total += root * root
            totals[c] = math.sqrt(total)
        for k in range(known, self.size):
            j, at = self.listed[k], uint64(self.ends[k])
            columns.expose(j)
            start, count = uint64(packed.starts[j]), uint64(packed.ends[j] - packed.starts[j])
            c = self.classes[k] = packed.classes[j]
            roots, total, first, second = all_roots[c], totals[c], 0.0, 0.0
            for p in range(count):
                root = roots[p if is_dense else uint64(packed.rows[start + p])]
                entry = root * packed.values[start + p]
                first, second = first + root * entry, second + entry * entry
            centre = first / total / total if total > 0.0 and columns.is_full(j) else 0.0
            scale = self.scales[k] = math.sqrt(second)
            inverse, along, square = 1.0 / scale if scale > 0.0 else 0.0, 0.0, 0.0
            for p in range(count):
                root = roots[p if is_dense else uint64(packed.rows[start + p])]
                values[at + p] = entry = root * (packed.values[start + p] - centre) * inverse
                along, square = along + root * entry, square + entry * entry
            for p in range(uint64(0) if is_dense else count):
                rows[at + p] = packed.rows[start + p]
            while not is_dense and count % uint64(_PADDING):
                rows[at + count], values[at + count] = count % uint64(roots.size), 0.0
                count += uint64(1)
            along = self.alongs[k] = along / total if total > 0.0 else 0.0
            rest, self.ends[k + 1] = square - along * along, at + count
            self.diagonal[k] = (
                rest * second if rest > CONSTANT_SHARE + SOLVE_ROUNDING * square else 0.0
            )
        self.tally.cost += 4.0 * self.entry_cost * (self.ends[self.size] - self.ends[known])

    @method
    def add_columns(self, end: Floats, start: Floats, out: Floats) -> None:
        """Add the copy times a step to `out`."""
        values, rows, ends, m = self.values, self.rows, self.ends, self.curvature.columns.height
        entries = 0
        for k in range(self.size):
            if end[k] != start[k]:
                step = (end[k] - start[k]) * self.scales[k]
                _add(values, rows, ends[k], ends[k + 1], step, out[self.classes[k] * m :])
                entries += ends[k + 1] - ends[k]
        self.tally.cost += self.entry_cost * entries

    @method
    def descend(self, step: Step) -> None:
        y, image, residual, anderson = self.y[: self.size], self.image, self.residual, self.anderson
        for k in range(y.size):
            anderson.roots[k] = math.sqrt(self.diagonal[k] + self.local.ridge[k])
        for i in range(image.size):
            image[i] = 0.0
        self.add_columns(y, self.anchor, image)
        self.curvature.multiply(image, residual)
        size = TINY_ROOT  # about that of the residual
        for k in range(y.size):
            slope = abs(self.slopes[k]) + self.local.units[k]
            size += slope / self.scales[k] if self.scales[k] > 0.0 else 0.0
        unit = self.unit = y.size / size
        enough, limit, anderson.count = step.enough, self.tally.cost + WORK_LIMIT, 0
        momentum = 1.0
        for turn in range(_MAX_SWEEPS):
            copy(y, anderson.start)
            swept, last_image, last_residual = self.swept, self.last_image, self.last_residual
            for i in range(image.size):
                last_image[i] = image[i]
                last_residual[i] = residual[i]
                swept[i] = residual[i] * unit
            for c in range(self.levels.size):
                self.levels[c] = 0.0
            if turn == 0 or step.may_reweight:
                self.local.touch(y)
            worst = self.sweep(turn % tuned.FULL_SWEEP_EVERY == 0)
            self.tally.cost += self.curvature.product_cost + 4.0 * image.size + 20.0 * y.size
            self.tally.passes += 2.0 * y.size / self.y.size
            if turn == 0 and (step.forcing_term + _RESOLVED) * worst > enough:
                enough = (step.forcing_term + _RESOLVED) * worst
            is_late = turn >= _LEAST_SWEEPS and self.tally.cost > limit
            if not worst > 2.0 * enough or is_late:  # the sweep has mended some of that
                break
            for i in range(image.size):
                image[i] += (swept[i] - np.float32(last_residual[i] * unit)) / unit
            if anderson.extrapolate(y, image) and self.accept():
                continue
            # Near a saddle, or while the face changes, the mixture points back.
            if anderson.go_on(y.size, image.size, momentum) and self.accept():
                momentum *= 2.0
            else:
                momentum = 0.25 * momentum if momentum > 4.0 else 1.0
                self.curvature.multiply(image, residual)

    @method
    def accept(self) -> bool:
        """Move to the extrapolated point, if it gains more than the sweep is known to have."""
        y, trial, anderson, local = self.y[: self.size], self.trial, self.anderson, self.local
        start, image, residual = anderson.start[: self.size], anderson.mixed_state, self.residual
        copy(anderson.mixed[: y.size], trial)
        local.clip(y, trial)
        self.add_columns(trial, anderson.mixed, image)
        self.curvature.multiply(image, residual)
        rise, last_image, last_residual = 0.0, self.last_image, self.last_residual
        for i in range(image.size):
            rise += 0.5 * (image[i] - last_image[i]) * (residual[i] + last_residual[i])
        for k in range(y.size):
            rise += self.slopes[k] * (trial[k] - start[k])
        if not rise + local.ridge_change(start, trial) + local.change(start, trial) < -self.gain:
            return False
        copy(trial[: y.size], y)
        copy(image, self.image)
        return True


class EntrySweeps(Sweeps):
    """For a penalty on entries."""

    local: Entrywise

    def __init__(self, penalty: Penalty, curvature: Curvature, tally: Tally) -> None:
        super().__init__(penalty, curvature, tally)
        # Short columns of one length in a row spare the processor its wrong guesses.
        packed = curvature.columns.packed
        self.order = ((packed.starts - packed.ends) // _PADDING).argsort(kind="stable")[::-1].copy()

    @method
    def sweep(self, visits_zeros: bool) -> float:
        return self.sweep_entries(self.size, visits_zeros)

    @method
    def sweep_entries(self, count: int, visits_zeros: bool) -> float:
        """Sweep the first columns."""
        values, rows, ends, y, local = self.values, self.rows, self.ends, self.y, self.local
        lam, lower, upper, ridge = local.tangent, local.lower, local.upper, local.ridge
        units = local.units
        slopes, scales, alongs, levels = self.slopes, self.scales, self.alongs, self.levels
        diagonal, classes, residual = self.diagonal, self.classes, self.swept
        m = self.curvature.columns.height
        worst, gain, entries, unit, size = 0.0, 0.0, 0, self.unit, 1.0 / self.unit
        for k in range(uint64(count)):
            old, start, end = y[k], ends[k], ends[k + uint64(1)]
            if old == 0.0 and not visits_zeros:
                continue
            c, curvature = uint64(classes[k]), diagonal[k] + ridge[k]
            own = residual[classes[k] * m :]
            product = _dot(values, rows, start, end, own) * size - alongs[k] * levels[c]
            slope = slopes[k] + ridge[k] * old + scales[k] * product
            y[k] = _minimiser(old, slope, curvature, lam[k], lower[k], upper[k])
            change, entries = y[k] - old, entries + end - start
            if change != 0.0:
                _add(values, rows, start, end, change * scales[k] * unit, own)
                levels[c] += change * scales[k] * alongs[k]
                violation = abs(change) * curvature / units[k]
                worst = violation if violation > worst else worst
                gain, entries = gain + 0.5 * curvature * change * change, entries + end - start
        self.gain = gain
        self.tally.cost += self.entry_cost * entries
        return worst


class GroupSweeps(Sweeps):
    """For a penalty on groups. A row of `blocks` has a column's products within its group."""

    local: Groupwise
    blocks: Table
    group_step: GroupStep

    def __init__(self, penalty: Groupwise, curvature: Curvature, tally: Tally) -> None:
        super().__init__(penalty, curvature, tally)
        self.blocks, self.group_step = np.empty((self.y.size, penalty.largest)), GroupStep(penalty)

    @method
    def extend(self, known: int) -> None:
        self.copy_columns(known)
        values, rows, ends, starts = self.values, self.rows, self.ends, self.local.room.starts
        v = self.image
        for i in range(v.size):
            v[i] = 0.0
        for g in range(self.local.count):
            first = starts[g]
            for j in range(first, starts[g + 1] if first >= known else first):
                self.group_step.stiffnesses[g] = 0.0
                _add(values, rows, ends[j], ends[j + 1], 1.0, v)
                for k in range(first, j):
                    product = 0.0
                    if self.classes[k] == self.classes[j]:
                        product = _dot(values, rows, ends[k], ends[k + 1], v)
                        product -= self.alongs[j] * self.alongs[k]
                    product *= self.scales[j] * self.scales[k]
                    self.blocks[j, k - first] = self.blocks[k, j - first] = product
                _add(values, rows, ends[j], ends[j + 1], -1.0, v)
                self.tally.cost += self.entry_cost * (ends[j + 1] - ends[first])

    @method
    def sweep(self, visits_zeros: bool) -> float:
        values, rows, ends, y, local = self.values, self.rows, self.ends, self.y, self.local
        starts, _, shares, lams, nonneg = local.room
        scales, alongs, levels, classes = self.scales, self.alongs, self.levels, self.classes
        group, entries, slopes = self.group_step, self.group_step.entries, self.group_step.slopes
        worst, gain, residual, m = 0.0, 0.0, self.swept, self.curvature.columns.height
        unit, inverse = self.unit, 1.0 / self.unit
        for g in range(local.count):
            (lam, l1), pulls = _split(lams[g], shares[g]), 0.0
            first, size = starts[g], starts[g + 1] - starts[g]
            for i in range(size):
                entries[i] = y[first + i]
                pulls += np.inf if entries[i] != 0.0 else 0.0
            if pulls == 0.0 and not visits_zeros:
                continue
            for i in range(size):
                k = first + i
                product = _dot(values, rows, ends[k], ends[k + 1], residual[classes[k] * m :])
                product = product * inverse - alongs[k] * levels[classes[k]]
                slopes[i] = self.slopes[k] + local.ridge[k] * y[k] + scales[k] * product
                self.blocks[k, i] = self.diagonal[k] + local.ridge[k]
                pull = _soft(-slopes[i], l1, nonneg)
                pulls += pull * pull
            cost = self.entry_cost * (ends[first + size] - ends[first])
            self.tally.cost += cost
            if not pulls > lam * lam:
                continue
            errors = _errors(entries[:size], slopes, local.units[first:], lam, l1, nonneg)
            group.update(local, g, self.blocks, 0, 1)
            for i in range(size):
                k = first + i
                step, y[k] = (entries[i] - y[k]) * scales[k], entries[i]
                if step != 0.0:
                    own = residual[classes[k] * m :]
                    _add(values, rows, ends[k], ends[k + 1], step * unit, own)
                    levels[classes[k]] += step * alongs[k]
            worst, gain = errors if errors > worst else worst, gain + group.gain
            self.tally.cost += cost + 200.0
        self.gain = gain
        return math.sqrt(worst)


@borrowing_kernel
def _errors(x: Floats, slopes: Floats, units: Floats, lam: float, l1: float, nonneg: bool) -> float:
    """Return the square of one group's violation."""
    squares = pulls = errors = 0.0
    for i in range(x.size):
        pull = _soft(-slopes[i], l1, nonneg)
        squares, pulls = squares + x[i] * x[i], pulls + pull * pull
    bend = lam / math.sqrt(squares if squares > 0.0 else pulls)
    for i in range(x.size):
        error = slopes[i] + bend * x[i] + math.copysign(l1, x[i])
        if x[i] == 0.0:
            error = _soft(-slopes[i], l1, nonneg) * (1.0 if squares > 0.0 else 1.0 - bend)
        errors += (error / units[i]) * (error / units[i])
    return errors
