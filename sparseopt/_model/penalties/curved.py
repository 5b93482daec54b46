"""Penalties and balls on groups as first-order methods see them: their faces are curved."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._kernels.jit import Floats
from ..._kernels.lbfgs import group_face
from ..lbfgs import FLAT, Bends
from .ball import Ball
from .geometry import Face
from .groups import GroupNorm, GroupPenalty
from .regions import PenaltyGeometry


@dataclass(eq=False, slots=True)
class CurvedFace(Face):
    """The entries on which a penalty on groups is smooth."""

    bends: Bends = FLAT


def _face(x: Floats, penalty: GroupPenalty) -> CurvedFace:
    indices, (slopes, low, high, directions), starts, curvatures = group_face(x, *penalty.terms)
    return CurvedFace(indices, low, high, None, slopes, Bends(starts, directions, curvatures))


class GroupGeometry(PenaltyGeometry):
    """A penalty on groups. It takes no `units`."""

    penalty: GroupPenalty

    def prox(self, v: Floats, step: float, units: Floats | None = None) -> Floats:
        return self.penalty.prox(v, step) if step else self.project(v)

    def face(self, x: Floats) -> Face:
        return _face(x, self.penalty)


class CurvedBall(Ball):
    """The ball of a `GroupNorm`, with faces that bend as its Lagrangian does."""

    norm: GroupNorm
    _multiplier = 0.0  # of the last proximal step

    def prox(self, v: Floats, step: float, units: Floats | None = None) -> Floats:
        x = self.project(v)
        self._multiplier = self._last_threshold / step if step else self._multiplier
        return x

    def face(self, x: Floats) -> Face:
        if not (self._multiplier and self.is_on_boundary(x)):
            return _face(x, self.norm.bounded(0.0, math.inf))
        face = _face(x, self.norm.unit)
        face.bends.curvatures[:] *= self._multiplier
        normal = np.asarray(face.slopes)
        return replace(face, normal=normal if normal.any() else None, slopes=0.0)

    def restore(self, x: Floats, face: Face, units: Floats | None) -> Floats:
        return self.project(x)
