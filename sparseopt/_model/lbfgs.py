"""The limited-memory BFGS approximation of a Hessian, in compact form.

That is ``stiffness * (I - W.T @ inv(middle) @ W)``, where the rows of W are the latest steps s and
their changes y of the gradient (Byrd, Nocedal and Schnabel, 1994). Unlike the two-loop recursion,
it gives the Hessian's own block on any face.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from .._kernels import lbfgs
from .._kernels.jit import Floats, Ints

_NONE = np.empty(0)


class Bends(NamedTuple):
    """The runs of a face's entries that are groups, each with a norm that curves across it."""

    starts: Ints
    directions: Floats  # one entry for each of the face's
    curvatures: Floats


FLAT = Bends(np.zeros(1, np.int64), _NONE, _NONE)


class LBFGS:
    """The pairs, in the variables ``x / units``.

    Where no step has gone, the Hessian is given the geometric mean of the last step's curvature
    and the least among the last `window`. A window of 1 is the usual choice.
    """

    def __init__(
        self,
        memory: int,
        n: int,
        stiffness: float = 1.0,
        units: Floats | None = None,
        window: int = 1,
    ) -> None:
        self.stiffness = stiffness  # the curvature that the last step met
        self._recent = deque([math.inf], maxlen=window)
        self._rows, self._middle = np.empty((2 * memory, n)), np.empty((2 * memory, 2 * memory))
        self._units, self._added = np.ones(1) if units is None else units, 0

    def add(self, s: Floats, y: Floats, face: Ints, normal: Floats | None = None) -> None:
        """Keep the pair of a step on a face, in place of the oldest, if it has curvature."""
        normal = _NONE if normal is None else normal
        met = lbfgs.add_pair(self._rows, self._middle, self._added, self._units, s, y, face, normal)
        if met:
            self._recent.append(met)
            self._added += 1
        self.stiffness = met or max(0.5 * self.stiffness, 1e-250)  # the next step may be longer

    def newton_step(
        self,
        face: Ints,
        gradient: Floats,
        normal: Floats | None = None,
        damping: float = 0.0,
        arrival: Floats = _NONE,
        bends: Bends = FLAT,
    ) -> Floats | None:
        """Return the step of the face's entries, or None if rounding has spoilt it.

        `gradient` has those entries. `arrival` is a step to the face, if x is not on it.
        """
        rows, normal = self._rows[: 2 * self._added], _NONE if normal is None else normal
        base = math.sqrt(self.stiffness) * math.sqrt(min(self.stiffness, *self._recent))
        step = lbfgs.newton_step(
            rows, self._middle, self._units, base, damping, face, normal, gradient, arrival, *bends
        )
        return step if lbfgs.max_norm(step) < math.inf else None
