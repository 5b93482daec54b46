"""What the compiled inner solvers share: they work on a list of the columns that may move."""

import numpy as np

from ..._tuning import newton as tuned
from ..compiler.struct import abstract, method
from ..jit import Floats, Ints, copy
from ..newton.column_loss import Curvature
from ..newton.parts import Inner, Penalty, Step, Tally


class Listing(Inner):
    """The first `size` entries of each vector belong to the `listed` columns, as does `local`.

    The list only grows until it is full or the Hessian is renewed. Without a `curvature` the
    Hessian is given, and all columns are listed.
    """

    curvature: Curvature
    is_given: bool
    tally: Tally
    order: Ints  # in which columns are listed
    listed: Ints
    size: int
    capacity: int
    most_new: int  # columns that a step may list beside those in use
    is_listed: Ints
    scores: Floats
    local: Penalty
    y: Floats
    anchor: Floats
    slopes: Floats  # the model's gradient at the anchor, which `descend` may overwrite

    def __init__(self, penalty: Penalty, curvature: Curvature | None, tally: Tally) -> None:
        n = penalty.lam.size
        self.allocate(n, "scores", "y", "anchor", "slopes")
        self.listed, self.tally, self.capacity, self.most_new = np.arange(n), tally, n, n
        if curvature is None:
            self.is_given, self.size = True, n
        else:
            self.curvature, self.local = curvature, penalty.blank()
            self.is_listed, self.order = np.zeros(n, np.int64), np.arange(n)

    @abstract
    def extend(self, known: int) -> None:
        """Take in the listed columns from `known` on."""

    @abstract
    def descend(self, step: Step) -> None:
        """Lower the model from y, in place."""

    @method
    def forget(self) -> None:
        self.size = self.size if self.is_given else 0

    @method
    def enlist(self, share: float) -> None:
        """List the columns whose score has reached a share; if they are too many, the highest."""
        scores, is_listed, size = self.scores, self.is_listed, self.size
        while self.most_new < scores.size:
            count, total = 0, 0.0
            for j in range(scores.size):
                is_new = (share <= scores[j]) & (scores[j] < np.inf) & (size * is_listed[j] == 0)
                count, total = count + is_new, total + (scores[j] if is_new else 0.0)
            if count <= self.most_new or not total > 1.001 * share * count:
                break
            share += (total / count - share) * (1.0 if count > 3 * self.most_new else 0.4)
        room = 2 * self.most_new if self.capacity < scores.size else scores.size  # for ties
        for j in self.order:
            if self.size == 0 or not is_listed[j]:
                is_listed[j] = scores[j] >= (share if room else np.inf) and size < self.capacity
                if is_listed[j]:
                    self.listed[size], size, room = j, size + 1, room - (scores[j] < np.inf)
        self.size = size

    @method
    def solve(self, x: Floats, penalty: Penalty, step: Step) -> None:
        if self.capacity < x.size and self.size + 4 * self.most_new >= self.capacity:
            self.forget()
        known = self.size
        if self.is_given:
            self.local = penalty
        else:
            penalty.scores(x, step.anchor, step.anchor_gradient, self.scores)
            self.enlist(1.0 if known else tuned.FIRST_SHARE)
            if self.size > known > 0:  # the pass that adds one column can add its likely followers
                self.enlist(tuned.LATER_SHARE)
            if self.size == self.capacity < x.size:  # no step, so the driver soon hands back
                copy(x, step.y)
                return self.forget()
            self.local.whole = penalty
            self.local.gather(self.listed[: self.size])
            if self.size > known:
                self.extend(known)
                self.tally.passes += self.size / x.size
        listed, y = self.listed[: self.size], step.y
        for k in range(listed.size):
            j = listed[k]
            self.y[k] = y[j]
            self.anchor[k] = step.anchor[j]
            self.slopes[k] = step.anchor_gradient[j]
        self.descend(step)
        for k in range(listed.size):
            y[listed[k]] = self.y[k]
