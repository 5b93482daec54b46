"""A linear model with kinks, as functions of one stacked product."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.jit import Array, Floats
from ..._matrices.lazy import lazy
from ..._matrices.views.stacked import Stacked
from ..._tuning.multipliers import FIRST_STIFFNESS
from ..losses.rows import RowLoss, RowValues
from ..penalties.ball import WeightedNorm
from ..penalties.separable import Penalty
from ..ridge import Ridge
from .kinks import Kinks


class Pair(NamedTuple):
    """A primal and a dual point. y has the slope of each stacked row, with its weight."""

    x: Floats
    y: Floats
    stiffness: float = FIRST_STIFFNESS  # with which to go on from here
    face: Floats | None = None  # multipliers that show the face, where y stays inside its slopes


@dataclass(eq=False)
class Problem:
    """``loss + kinks + ridge + linear @ x + lam * norm(x)``, or the same with ``norm(x) <= tau``.

    The rows of `matrix` are those of A, C and D, then any bounds that the norm cannot hold. `kinks`
    has those from `first` on, which is 0 for a quantile. An intercept is a last, free column.
    """

    matrix: Stacked
    loss: RowLoss
    offset: Floats
    unit_kinks: Kinks  # at lam = 1
    transformed: slice  # the kinks of D
    natural: Floats  # for each row, a weight that does not depend on units
    scale: float  # of the loss at the start
    ridge: Ridge
    linear: Floats
    norm: WeightedNorm
    box: Penalty  # the bounds, also where they are rows
    means: Floats | None  # that were taken from the columns, if there is an intercept
    lam: float = 0.0
    tau: float = math.inf

    @property
    def first(self) -> int:
        """The number of rows with a smooth loss."""
        return self.natural.size - self.unit_kinks.low.size

    @property
    def has_transform(self) -> bool:
        """Whether lam multiplies rows, and not the norm of x."""
        return self.transformed.stop > self.transformed.start

    @property
    def is_denoising(self) -> bool:
        """Whether there is a transform, and the loss is a square of each entry of x by itself."""
        is_plain = self.has_transform and self.loss.is_quadratic and self.loss.weights.all()
        return bool(is_plain and self.matrix.diagonal is not None)

    @lazy
    def penalty(self) -> Penalty:
        """The penalty and the bounds of x."""
        return self.norm.times(self.lam)

    @lazy
    def kinks(self) -> Kinks:
        """The kinks at this lam."""
        unit, at = self.unit_kinks, self.transformed
        low, high = unit.low.copy(), unit.high.copy()
        high[at] = np.where((high[at] > 0.0) & (high[at] < math.inf), self.lam * high[at], high[at])
        low[at], kept = -high[at], slice(None if 0.0 < self.lam < math.inf else 0)
        return Kinks(unit.lower, unit.upper, low, high, unit.grouped[kept], unit.labels[kept])

    def at(self, lam: float) -> "Problem":
        """Return the problem at another lam."""
        return replace(self, lam=lam)

    def smooth(self, u: Floats) -> RowValues:
        """Return the smooth loss, given the stacked product."""
        if not self.first:
            return RowValues(0.0, 0.0, *np.empty((3, 0)))
        return self.loss.evaluate(u[: self.first] + self.offset, 0.0)

    def value(self, x: Floats, u: Floats) -> float:
        """Return the objective, less the loss's least value, whether or not x is feasible."""
        own = self.ridge.value(x) + float(self.linear @ x) + self.penalty.value(x)
        return self.smooth(u).total + self.kinks.value(u[self.first :]) + own

    def size(self, x: Floats) -> float:
        """Return what lam multiplies."""
        if not self.has_transform:
            return self.norm.value(x)
        unit, at = self.unit_kinks, self.transformed
        u = np.where(np.isfinite(unit.lower), unit.lower, np.minimum(unit.upper, 0.0))
        u[at] = (self.matrix.rows @ x)[np.r_[at] + self.first - self.matrix.m]
        return unit.value(u)

    def natural_on(self, is_free: Array) -> Floats:
        """Return the kinks' natural weights, were only some columns to move."""
        natural, matrix = self.natural.copy(), self.matrix
        if not self.has_transform:
            reach = matrix.squares @ (is_free / matrix.norms**2)
            np.divide(1.0, reach, out=natural[matrix.m :], where=reach > 0.0)
        return natural[self.first :]

    def noise(self, x: Floats) -> Floats:
        """Return the size of each entry whose rounding a solve may leave in it."""
        norms, largest = self.matrix.norms, np.abs(self.split(x)[0]).max()
        return np.abs(x) + np.minimum(np.abs(x * norms).max() / norms, largest)

    def split(self, x: Floats) -> tuple[Floats, Any]:
        """Return the user's coefficients and intercept."""
        return (x, 0.0) if self.means is None else (x[:-1], float(x[-1] - self.means @ x[:-1]))
