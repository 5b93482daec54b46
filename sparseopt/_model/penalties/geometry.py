"""What first-order methods ask of a constraint or a penalty: its proximal map and its faces."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..._kernels import lbfgs
from ..._kernels.jit import Floats, Ints
from ..._kernels.penalties import separable


@dataclass(eq=False, slots=True)
class Face:
    """The points reached by moving `indices`, within bounds and at right angles to `normal`.

    `normal`, if there is one, has an entry for each index.
    """

    indices: Ints
    low: Floats
    high: Floats
    normal: Floats | None = None
    slopes: Floats | float = 0.0  # of a penalty

    @property
    def dimension(self) -> int:
        """The number of vectors in the face's basis."""
        return self.indices.size - (self.normal is not None)

    def scaled(self, units: Floats) -> "Face":
        """Return the face in the variables ``x / units``."""
        own = units[self.indices]
        normal = None if self.normal is None else self.normal * own
        return Face(self.indices, self.low / own, self.high / own, normal)

    def along(self, v: Floats) -> Floats:
        """Project a vector of the face's entries on its directions."""
        return v if self.normal is None else lbfgs.along(v, self.normal)

    def advance(self, x: Floats, direction: Floats, t: float) -> tuple[Floats, float]:
        """Go t along a direction, or to the first bound, met exactly. Return the end and its t."""
        return separable.advance(x, direction, t, self.indices, self.low, self.high)


class Geometry(ABC):
    """A constraint or a penalty. Given `units`, distances are those of ``x / units``."""

    bounds = np.full(1, -math.inf), np.full(1, math.inf)
    extent: Floats | float = math.inf  # how far each entry can range

    def value(self, x: Floats) -> float:
        """Return the penalty at a feasible x."""
        return 0.0

    def change(self, x: Floats, y: Floats) -> float:
        """Return ``value(y) - value(x)`` without cancellation."""
        return 0.0

    @abstractmethod
    def project(self, v: Floats, units: Floats | None = None) -> Floats:
        """Return the nearest feasible point."""

    def prox(self, v: Floats, step: float, units: Floats | None = None) -> Floats:
        """Apply the proximal map. A step of 0 projects."""
        return self.project(v, units)

    def face(self, x: Floats) -> Face | None:
        """Return the face that holds x in its interior, if the set is flat-sided."""
        return None

    def shares_face(self, x: Floats, y: Floats) -> bool:
        """Tell whether two points have the same face, without building it."""
        return False

    def keeps_face(self, x: Floats, face: Face, descent: Floats) -> bool:
        """The cone test: does the projection of a short step along `descent` stay on the face?"""
        return False

    def restore(self, x: Floats, face: Face, units: Floats | None) -> Floats:
        """Make feasible, in place and by the face's entries, an x that is within their bounds."""
        return x

    def advance(self, x: Floats, face: Face, direction: Floats, t: float) -> tuple[Floats, float]:
        """Run `Face.advance`, within any limit that the face's bounds do not express."""
        return face.advance(x, direction, t)
