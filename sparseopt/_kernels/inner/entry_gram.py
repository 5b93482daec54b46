"""Minimise a quadratic plus a penalty on entries exactly, by an active-set method on its block."""

import numpy as np

from ..._tuning import newton as tuned
from ..._tuning.rounding import TIE
from ..compiler.struct import Table, method
from ..jit import WORK_LIMIT, Floats, copy, uint64
from ..newton.column_loss import Curvature
from ..newton.entrywise import Concave, Entrywise
from ..newton.parts import Penalty, Step, Tally
from ..penalties.separable import _minimiser, _rate
from .on_gram import OnGram

_MAX_REWEIGHTINGS = 500


class EntryGram(OnGram):
    """Coordinate sweeps choose the face, the factor follows, and Newton steps solve on it."""

    local: Entrywise
    moved: int  # by the last sweep
    newton: Floats
    low: Floats
    high: Floats

    def __init__(
        self,
        penalty: Penalty,
        curvature: Curvature | None,
        tally: Tally,
        gram: Floats,
        upper: Floats,
    ) -> None:
        super().__init__(penalty, curvature, tally, gram, upper)
        self.allocate(len(gram), "newton", "low", "high")

    @method
    def descend(self, step: Step) -> None:
        self.pose()
        self.minimise(0.1 * step.goal, step.damping, step.is_near)

    @method
    def minimise(self, target: float, damping: float, is_near: bool) -> None:
        """Lower the model until no violation passes `target`, or for about `WORK_LIMIT`."""
        repeats, limit = 0, self.tally.cost + tuned.MULTIPLY_ADD * WORK_LIMIT
        for iteration in range(50 + 2 * self.size):
            # Sweeps go on while they are cheaper than the changes of the factor that they spare.
            previous, sweeps = np.inf, 1 if iteration or not is_near else 0
            while sweeps > 0:
                gain = self.sweep(target)
                sweeps = (self.moved - self.factor.count) // 6 if previous == np.inf else sweeps - 1
                if not gain < 0.9 * previous or gain == 0.0:
                    break
                previous = gain
            if iteration and previous == np.inf:
                break
            changes = self.follow_face(damping)
            self.step_on_face()
            repeats = 0 if changes else repeats + 1  # these only refine against rounding
            if repeats > 3 or self.tally.cost > limit:
                break

    @method
    def sweep(self, target: float) -> float:
        """Minimise over each coordinate whose violation passes `target`. Return the gain."""
        gram, y, slopes, n, local = self.gram, self.y, self.slopes, uint64(self.size), self.local
        lam, lower, upper, units = local.tangent, local.lower, local.upper, local.units
        gain, moved = 0.0, 0
        for j in range(n):
            old = y[j]
            if _rate(old, slopes[j], lam[j], lower[j], upper[j]) > target * units[j]:
                y[j] = _minimiser(old, slopes[j], gram[j, j], lam[j], lower[j], upper[j])
                change = y[j] - old
                if change != 0.0 and gram[j, j] > 0.0:
                    gain, moved = gain + 0.5 * gram[j, j] * change * change, moved + 1
                    for k in range(n):
                        slopes[k] += change * gram[j, k]
        self.moved = moved
        self.tally.cost += self.size * (2.0 + tuned.MULTIPLY_ADD * moved)
        return gain

    @method
    def follow_face(self, damping: float) -> int:
        """Make the factor that of the face of y. Return how many members changed."""
        y, local, factor, waiting = self.y, self.local, self.factor, self.newton
        members, size, leaving, first = factor.members, 0, 0, factor.count
        for j in range(uint64(self.size)):
            is_free = local.lower[j] < y[j] < local.upper[j] and self.gram[j, j] > 0.0
            waiting[j] = is_free and (y[j] != 0.0 or local.tangent[j] == 0.0)
            size += waiting[j] != 0.0
        for i in range(factor.count - 1, -1, -1):
            if waiting[uint64(members[i])] == 0.0:
                leaving, first = leaving + 1, i
        changes = size - factor.count + 2 * leaving
        if leaving > 8 + size // 16 or 3 * leaving > factor.count:
            factor.count = first  # the factor before the first that leaves is still right
        for i in range(factor.count - 1, -1, -1):
            if waiting[uint64(members[i])] == 0.0:
                factor.remove(i)
            else:
                waiting[uint64(members[i])] = 0.0
        count = factor.count
        for j in range(self.size):
            if waiting[j] != 0.0:
                members[count], count = j, count + 1
        factor.extend(self.gram, count, damping)
        self.tally.cost += tuned.MULTIPLY_ADD * count * count * (2.0 + 0.1 * changes)
        return changes

    @method
    def step_on_face(self) -> None:
        """Take Newton steps on the face, dropping members that block."""
        y, local, factor, step = self.y, self.local, self.factor, self.newton
        low, high = self.low, self.high
        members, solved, steps, work = factor.members, factor.solved, self.steps, 0.0
        copy(y[: self.size], steps)
        for i in range(uint64(factor.count)):
            j = uint64(members[i])
            lam, lower, upper = local.tangent[j], local.lower[j], local.upper[j]
            solved[i] = -self.slopes[j] - (lam if y[j] > 0.0 else -lam)
            low[j] = 0.0 if lam > 0.0 and y[j] > 0.0 > lower else lower
            high[j] = 0.0 if lam > 0.0 and y[j] < 0.0 < upper else upper
        factor.forward()
        while factor.count > 0 and work < WORK_LIMIT:
            factor.backward(step)
            length, blocking, end, work = 1.0, -1, 0.0, work + 2.0 * factor.count * factor.count
            for i in range(factor.count):
                j = uint64(members[i])
                bound = high[j] if step[i] > 0.0 else low[j]
                if abs(bound - y[j]) <= length * abs(step[i]) and step[i] != 0.0:
                    length, blocking, end = abs((bound - y[j]) / step[i]), i, bound
            for i in range(uint64(factor.count)):
                j = uint64(members[i])
                new = y[j] + length * step[i]
                y[j] = low[j] if new < low[j] else (high[j] if new > high[j] else new)
                solved[i] *= 1.0 - length
            if blocking < 0:
                break
            y[members[blocking]] = end
            factor.remove(blocking)
        for j in range(uint64(self.size)):
            steps[j] = y[j] - steps[j]
        self.add_rows(0, self.size, self.slopes)
        self.tally.cost += tuned.MULTIPLY_ADD * work


class ConcaveGram(EntryGram):
    """Each step minimises with the l1 penalty that touches the concave one, on the same factor.

    That alone converges linearly, so each is extended by the method of parallel tangents, which on
    a fixed face gives the iterates of conjugate gradients.
    """

    local: Concave
    past_ys: Table
    past_slopes: Table

    def __init__(
        self,
        penalty: Penalty,
        curvature: Curvature | None,
        tally: Tally,
        gram: Floats,
        upper: Floats,
    ) -> None:
        super().__init__(penalty, curvature, tally, gram, upper)
        self.past_ys, self.past_slopes = np.empty((2, 2, len(gram)))

    @method
    def descend(self, step: Step) -> None:
        self.pose()
        y, slopes, local = self.y[: self.size], self.slopes[: self.size], self.local
        least, idle, limit = np.inf, 0, self.tally.cost + tuned.MULTIPLY_ADD * WORK_LIMIT
        target = 0.5 * step.goal
        for turn in range(_MAX_REWEIGHTINGS if step.may_reweight else 1):
            local.touch(y)
            violation = local.worst(y, slopes)
            if turn == 0 and step.forcing_term * violation > 10.0 * target:
                target = 0.1 * step.forcing_term * violation
            idle = 0 if violation < least or least > TIE else idle + 1
            least = violation if violation < least else least
            if violation <= target or idle > 3 or self.tally.cost > limit:
                break
            copy(y, self.past_ys[turn % 2])
            copy(slopes, self.past_slopes[turn % 2])
            self.minimise(0.5 * target, step.damping, step.is_near or turn > 0)
            if step.may_reweight:
                self.partan_step(turn % 2)
            if turn:
                self.partan_step(1 - turn % 2)

    @method
    def partan_step(self, past: int) -> None:
        """Go on from y, away from a past point, if that lowers the objective."""
        y, slopes, local, end = self.y[: self.size], self.slopes, self.local, self.newton
        before, old_slopes, lower = self.past_ys[past], self.past_slopes[past], local.lower
        upper = local.upper
        linear = curvature = rate = concavity = 0.0
        longest, blocking, stop = np.inf, -1, 0.0
        local.touch(y)
        for j in range(y.size):
            d, slope = y[j] - before[j], local.tangent[j]
            if d != 0.0:
                linear = linear + slopes[j] * d
                curvature = curvature + (slopes[j] - old_slopes[j]) * d
                rate += slope * d if y[j] > 0.0 else -slope * d
                concavity += local.curvatures[j] * d * d if 0.0 < slope < local.lam[j] else 0.0
                bound = upper[j] if d > 0.0 else lower[j]
                bound = 0.0 if y[j] * d <= 0.0 and y[j] * bound <= 0.0 else bound
                if (bound - y[j]) / d < longest:
                    longest, blocking, stop = (bound - y[j]) / d, j, bound
        knee, gamma = local.shape
        bend = curvature - concavity / (gamma - knee)
        length = min(-(linear + rate) / bend if bend > 0.0 else 16.0, longest, 100.0)
        while length > 0.01 and curvature > 0.0:
            for j in range(y.size):
                end[j] = min(max(y[j] + length * (y[j] - before[j]), lower[j]), upper[j])
            if length == longest:
                end[blocking] = stop
            if length * (linear + 0.5 * length * curvature) + local.change(y, end) < 0.0:
                for j in range(y.size):
                    y[j], slopes[j] = end[j], slopes[j] + length * (slopes[j] - old_slopes[j])
                return
            length *= 0.4
