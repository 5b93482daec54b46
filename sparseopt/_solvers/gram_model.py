"""Minimise a quadratic model plus a separable term exactly, given its Gram block."""

from collections.abc import Callable

import numpy as np

from .._kernels import active_set
from .._kernels.jit import Floats, Ints
from .._model.newton_system import LEAST_DAMPING, damped_cholesky


class FaceFactor:
    """The Cholesky factor of a Gram block on the current face, updated as the face changes."""

    def __init__(self, gram: Floats, damping: float = LEAST_DAMPING) -> None:
        self.gram, self._damping = gram, damping
        self._factor = np.empty(gram.shape)
        self._members = np.empty(len(gram), np.int64)
        self._count = 0

    @property
    def size(self) -> int:
        """The number of coordinates factored."""
        return self._count

    def inherit(self, old: "FaceFactor", kept: Ints) -> None:
        """Take over a factor whose coordinates `kept` are the first of this block, in order."""
        positions = np.full(len(old.gram), -1)
        positions[kept] = np.arange(kept.size)
        members = positions[old._members[: old._count]]
        if (members >= 0).all():
            count = self._count = members.size
            self._members[:count] = members
            self._factor[:count, :count] = old._factor[:count, :count]

    def follow(self, terms: Floats, y: Floats) -> bool:
        """Move to the face of y. Return whether it differs from the last."""
        members = self._members
        leaving, entering = active_set.face_changes(self.gram, terms, y, members, self._count)
        if leaving.size + entering.size > 16 + self._count // 6:  # LAPACK is then faster
            face = np.concatenate([np.delete(members[: self._count], leaving), entering])
            count = self._count = face.size
            members[:count] = face
            if count:
                block = active_set.submatrix(self.gram, face)
                self._factor[:count, :count] = damped_cholesky(block, self._damping)
        else:
            self._count = active_set.update_factor(
                self.gram, self._damping, self._factor, members, self._count, leaving, entering
            )
        return leaving.size + entering.size > 0

    def descend(self, terms: Floats, y: Floats, gradient: Floats) -> None:
        """Move y to the model's minimum on its face, or on the smaller face that blocks it."""
        self._count = active_set.descend(
            self.gram, terms, y, gradient, self._factor, self._members, self._count
        )


def minimise_on_gram(
    factor: FaceFactor,
    terms: Floats,
    y: Floats,
    gradient: Floats,
    target: float,
    out_of_time: Callable[[], bool],
) -> None:
    """Lower the model until no violation passes `target`; y and its `gradient` change in place.

    Coordinate sweeps choose the face and Newton steps solve on it.
    """
    gram, repeats = factor.gram, 0
    for _ in range(100 + 10 * y.size):
        gain = active_set.sweep(gram, terms, y, gradient)
        for _ in range((np.count_nonzero(y) - factor.size) // 8):  # while cheaper than factoring
            previous, gain = gain, active_set.sweep(gram, terms, y, gradient)
            if not gain < 0.6 * previous:
                break
        repeats = 0 if factor.follow(terms, y) else repeats + 1
        factor.descend(terms, y, gradient)
        # On a face that stays the same, a step only refines the last against rounding.
        if active_set.violation(gram, terms, y, gradient) <= target or repeats > 3 or out_of_time():
            return
