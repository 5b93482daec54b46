"""The penalty on groups, which on a working set are runs of entries."""

import math

import numpy as np

from ..compiler.struct import method
from ..jit import Floats, Ints, inlined
from ..penalties import groups
from ..penalties.groups import Terms, _soft, _split
from .parts import Penalty


class Groupwise(Penalty):
    """The first `count` groups of `room` are in use."""

    whole: "Groupwise"
    room: Terms
    count: int
    labels: Ints  # each entry's group
    largest: int  # the most entries in a group

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms.members.size)
        self.room, self.count = terms._replace(lams=np.empty(terms.lams.size)), terms.lams.size
        sizes = terms.starts[1:] - terms.starts[:-1]
        self.labels, self.largest = np.arange(self.count).repeat(sizes), sizes.max()

    def blank(self) -> "Groupwise":
        room = self.room
        return Groupwise(room._replace(starts=room.starts.copy(), shares=room.shares.copy()))

    @method
    def prepare(self) -> None:
        for g in range(self.count):
            self.room.lams[g] = self.lam[self.room.starts[g]]

    @method
    def worst(self, x: Floats, slopes: Floats) -> float:
        return groups.violation(x, slopes, terms_of(self), self.units)

    @method
    def change(self, x: Floats, y: Floats) -> float:
        return groups.change(x, y, terms_of(self))

    @method
    def gap(self, x: Floats, gradient: Floats) -> float:
        terms = terms_of(self)
        divisor, gap = groups.dual_gap(x, gradient, terms, self.zeros, 0.0, self.ridge, 1.0)
        return gap if divisor < 1.1 else np.inf

    @method
    def scores(self, x: Floats, anchor: Floats, gradient: Floats, out: Floats) -> None:
        starts, _, shares, lams, nonneg = self.room
        for g in range(self.count):
            (lam, l1), pulls = _split(lams[g], shares[g]), 0.0
            for j in range(starts[g], starts[g + 1]):
                pull = _soft(-gradient[j], l1, nonneg)
                pulls += np.inf if x[j] != 0.0 or anchor[j] != 0.0 else pull * pull
            for j in range(starts[g], starts[g + 1]):
                out[j] = math.sqrt(pulls) / lam

    @method
    def clip(self, x: Floats, y: Floats) -> None:
        starts, _, shares, lams, nonneg = self.room
        for g in range(self.count):
            agreement = 1.0 if lams[g] == 0.0 else 0.0
            for j in range(starts[g], starts[g + 1]):
                agreement += x[j] * y[j] if lams[g] > 0.0 else 0.0
            is_kinked = nonneg or (shares[g] > 0.0 and lams[g] > 0.0)
            for j in range(starts[g], starts[g + 1]):
                y[j] = y[j] if (x[j] * y[j] if is_kinked else agreement) > 0.0 else 0.0

    @method
    def gather(self, listed: Ints) -> None:
        whole, room, count = self.whole, self.room, 0
        for k in range(listed.size):
            j = listed[k]
            self.ridge[k], self.units[k], g = whole.ridge[j], whole.units[j], whole.labels[j]
            if j == whole.room.starts[g]:
                room.starts[count], room.lams[count] = k, whole.room.lams[g]
                room.shares[count] = whole.room.shares[g]
                count += 1
        room.starts[count], self.count = listed.size, count


@inlined
def terms_of(penalty: Groupwise) -> Terms:
    """Return the groups in use."""
    room, count = penalty.room, penalty.count
    starts, shares, lams = room.starts[: count + 1], room.shares[:count], room.lams[:count]
    return Terms(starts, room.members, shares, lams, room.nonneg)
