"""Minimise a quadratic plus a penalty on groups, given its Gram block."""

import math

import numpy as np

from ..._tuning import newton as tuned
from ..compiler.struct import method
from ..jit import WORK_LIMIT, Floats, copy, uint64
from ..newton.column_loss import Curvature
from ..newton.groupwise import Groupwise, terms_of
from ..newton.parts import Step, Tally
from ..penalties import groups
from ..penalties.groups import _soft, _split
from .anderson import Anderson
from .group_step import GroupStep
from .on_gram import OnGram

_FREE_ITERATIONS = 4  # no factor would save these
_MAX_ITERATIONS, _MAX_IDLE, _MAX_DROPS = 400, 5, 40


class GroupGram(OnGram):
    """An iteration sweeps over the groups, takes a Newton step on the face if there is a factor,
    and extrapolates. A factor serves, however old, until iterations have cost as much as a new one.
    """

    local: Groupwise
    group_step: GroupStep
    anderson: Anderson
    face: groups.Face
    stale_factor_cost: float
    needs_factor: bool  # one has repaid its cost
    curvatures: Floats  # the block's diagonal, with the ridge
    direction: Floats
    limits: Floats
    trial: Floats
    trial_slopes: Floats

    def __init__(
        self,
        penalty: Groupwise,
        curvature: Curvature | None,
        tally: Tally,
        gram: Floats,
        upper: Floats,
    ) -> None:
        super().__init__(penalty, curvature, tally, gram, upper)
        n = len(gram)
        self.group_step, self.anderson = GroupStep(penalty), Anderson(n, n)
        self.face = groups.Face(*np.zeros((4, n)))
        self.allocate(n, "curvatures", "direction", "limits", "trial", "trial_slopes")

    @method
    def descend(self, step: Step) -> None:
        self.pose()
        y, slopes, tally = self.y[: self.size], self.slopes[: self.size], self.tally
        anderson = self.anderson
        for j in range(y.size):
            self.curvatures[j] = self.gram[j, j]
            anderson.roots[j] = math.sqrt(abs(self.gram[j, j]))
        if self.needs_factor and self.factor.count == 0:
            self.stale_factor_cost = np.inf
        started, least, idle, enough, anderson.count = tally.cost, np.inf, 0, step.enough, 0
        for iteration in range(_MAX_ITERATIONS):
            worst, before = self.local.worst(y, slopes), tally.cost
            if iteration == 0 and step.forcing_term * worst > enough:
                enough = step.forcing_term * worst
            if worst < 0.5 * least:
                least, idle = worst, 0
            # A little more work here may spare the driver a step.
            is_cheap = before - started < step.spare_cost and enough > step.wanted
            if worst <= (step.wanted if is_cheap else enough) or idle > _MAX_IDLE:
                break
            copy(y, anderson.start)
            self.sweep()
            if self.stale_factor_cost > 0.0 and self.renew_factor(step.damping):
                before, idle, anderson.count = tally.cost, idle + 1, 0
            if self.factor.count:
                self.step_on_face()
            if anderson.extrapolate(y, slopes):
                copy(anderson.mixed[: y.size], self.trial)
                self.local.clip(y, self.trial)
                self.accept(anderson.mixed, anderson.mixed_state)
            tally.cost += 16.0 * y.size
            self.stale_factor_cost += tally.cost - before if iteration >= _FREE_ITERATIONS else 0.0
            if tally.cost - started > tuned.MULTIPLY_ADD * WORK_LIMIT:
                break

    @method
    def sweep(self) -> None:
        """Update each group that is not held at 0."""
        (starts, _, shares, lams, nonneg), y, slopes = self.local.room, self.y, self.slopes
        group, entries = self.group_step, self.group_step.entries
        own_slopes = self.group_step.slopes
        for g in range(self.local.count):
            (lam, l1), pulls = _split(lams[g], shares[g]), 0.0
            first, size = starts[g], starts[g + 1] - starts[g]
            for i in range(size):
                j = uint64(first + i)
                entries[i], own_slopes[i], pull = y[j], slopes[j], _soft(-slopes[j], l1, nonneg)
                pulls += np.inf if y[j] != 0.0 else pull * pull
            if pulls > lam * lam:
                group.update(self.local, g, self.gram, first, 1 + self.size // (4 * size))
                for i in range(size):
                    j = uint64(first + i)
                    self.steps[j], y[j] = entries[i] - y[j], entries[i]
                self.add_rows(first, first + size, slopes)
                self.tally.cost += 100.0 + 2.0 * tuned.MULTIPLY_ADD * size * size

    @method
    def find_face(self) -> int:
        """Fill `face` at y, and return its size."""
        return groups.face(self.y, self.curvatures, terms_of(self.local), self.face)

    @method
    def renew_factor(self, damping: float) -> bool:
        """Factor the Hessian of the whole objective on the face, if that is due."""
        count, gram, factor = self.find_face(), self.gram, self.factor
        starts = self.local.room.starts
        cost = tuned.MULTIPLY_ADD * count * count * (4.0 + 0.06 * count)
        if not self.stale_factor_cost > cost:
            return False
        moves, _, bends, directions = self.face
        held = factor.count = 0
        for g in range(self.local.count):  # the penalty's part goes on the upper triangle
            for a in range(starts[g], starts[g + 1]):
                factor.members[held], held = a, held + (moves[a] != 0.0)
                for b in range(a, starts[g + 1]):
                    gram[a, b] += bends[a] * ((a == b) - directions[a] * directions[b])
        factor.complete(gram, count, damping)
        for g in range(self.local.count):  # and the lower restores it
            for a in range(starts[g], starts[g + 1]):
                for b in range(a, starts[g + 1]):
                    gram[a, b] = gram[b, a] if b > a else self.curvatures[a]
        self.tally.cost += cost
        self.stale_factor_cost, self.needs_factor = 0.0, True
        return True

    @method
    def step_on_face(self) -> None:
        """Step on what is left of the factor's face, and again while 0 blocks the way."""
        y, factor, direction, limits = self.y[: self.size], self.factor, self.direction, self.limits
        members, limit = factor.members, self.tally.cost + tuned.MULTIPLY_ADD * WORK_LIMIT
        for _ in range(_MAX_DROPS):
            self.find_face()
            for a in range(factor.count - 1, -1, -1):
                if self.face.moves[members[a]] == 0.0:
                    factor.remove(a)
                    self.tally.cost += (
                        2.0 * tuned.MULTIPLY_ADD * (factor.count - a) * (factor.count - a)
                    )
            for a in range(factor.count):
                factor.solved[a] = -self.slopes[members[a]] - self.face.slopes[members[a]]
            factor.forward()
            factor.backward(self.trial)
            self.tally.cost += tuned.MULTIPLY_ADD * factor.count * factor.count
            copy(self.local.zeros, direction)
            for a in range(factor.count):
                direction[members[a]] = self.trial[a]
            first, t = groups.crossings(y, direction, terms_of(self.local), limits), 1.0
            while True:
                for j in range(y.size):
                    self.trial[j] = 0.0 if limits[j] <= t else y[j] + t * direction[j]
                if self.accept(y, self.slopes):
                    break
                if t < 1e-3 and t < 1e-3 * first:
                    return
                t = first if first < t and (t < 0.05 or 0.25 * t < first) else 0.25 * t
            if t < first or self.tally.cost > limit:
                break

    @method
    def accept(self, near: Floats, near_slopes: Floats) -> bool:
        """Move to `trial` if it is better, given a point whose gradient is known."""
        y, slopes, trial, ends = self.y[: self.size], self.slopes, self.trial, self.trial_slopes
        rise = 0.0
        for j in range(y.size):
            self.steps[j], ends[j] = trial[j] - near[j], near_slopes[j]
        self.add_rows(0, y.size, ends)
        for j in range(y.size):
            rise += 0.5 * (slopes[j] + ends[j]) * (trial[j] - y[j])
        if not rise + self.local.change(y, trial) < 0.0:
            return False
        for j in range(y.size):
            y[j], slopes[j] = trial[j], ends[j]
        return True
