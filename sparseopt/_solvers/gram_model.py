"""Minimise a quadratic model plus a separable term exactly, given its Gram block."""

from collections.abc import Callable

import numpy as np

from .._kernels import active_set
from .._kernels.jit import Floats, Ints
from .._model.newton_system import LEAST_DAMPING, damped_cholesky

_MAX_RESUMPTIONS = 200


class FaceFactor:
    """The Cholesky factor of a Gram block on the current face, updated as the face changes."""

    def __init__(self, gram: Floats, damping: float = LEAST_DAMPING) -> None:
        self.gram, self._damping = gram, damping
        self._factor = np.empty(gram.shape)
        self._members = np.empty(len(gram), np.int64)
        self._count = 0

    def inherit(self, old: "FaceFactor", kept: Ints) -> None:
        """Take over a factor whose coordinates `kept` are the first of this block, in order."""
        positions = np.full(len(old.gram), -1)
        positions[kept] = np.arange(kept.size)
        members = positions[old._members[: old._count]]
        if members.min(initial=0) >= 0:
            count = self._count = members.size
            self._members[:count] = members
            self._factor[:count, :count] = old._factor[:count, :count]

    def solve(self, face: Ints, rhs: Floats) -> Floats:
        """Solve with the block of a sorted face, which is cheap if that is the last one used."""
        members = self._members[: self._count]
        order = members.argsort()
        if members.size != face.size or (members[order] != face).any():
            usable = self.gram[face, face] > 0.0
            return active_set.solve(damped_cholesky(self.gram, face), face.size, rhs * usable)
        arranged = np.empty(face.size)
        arranged[order] = rhs
        return active_set.solve(self._factor, face.size, arranged)[order]

    def minimise(
        self,
        terms: Floats,
        y: Floats,
        gradient: Floats,
        target: float,
        out_of_time: Callable[[], bool],
    ) -> None:
        """Lower the model until no violation passes `target`; y and `gradient` change in place."""
        problem = (self.gram, self._damping, terms, y, gradient, target)
        state = active_set.UNFINISHED
        for _ in range(_MAX_RESUMPTIONS):
            count, state = active_set.minimise(
                *problem, self._factor, self._members, self._count, state
            )
            self._count = count
            if state == active_set.NEEDS_FACTOR:
                face = self._members[:count]
                self._factor[:count, :count] = damped_cholesky(self.gram, face, self._damping)
            if state == active_set.SOLVED or out_of_time():
                return
