"""Penalties that go entry by entry: the weighted l1 norm with bounds, MCP and SCAD."""

import numpy as np

from ..compiler.struct import method
from ..jit import Floats, Ints
from ..penalties import concave, separable
from .parts import Penalty


class Entrywise(Penalty):
    """Inner solvers see the l1 penalty with the weights `tangent`, which here are lam."""

    whole: "Entrywise"
    tangent: Floats

    def __init__(self, lower: Floats, upper: Floats) -> None:
        super().__init__(lower.size)
        self.lower, self.upper, self.tangent = lower, upper, self.lam

    def blank(self) -> "Entrywise":
        return Entrywise(*np.empty((2, self.lam.size)))

    @method
    def worst(self, x: Floats, slopes: Floats) -> float:
        return separable.worst_violation(
            x, slopes, self.tangent, self.lower, self.upper, self.units
        )

    @method
    def change(self, x: Floats, y: Floats) -> float:
        return separable.change(x, y, self.lam)

    @method
    def gap(self, x: Floats, gradient: Floats) -> float:
        lam, ridge, slopes = self.lam, self.ridge, self.slopes
        excess, free, size, along, curved = 1.0, 0.0, 0.0, 0.0, 0.0
        for j in range(x.size):
            rate = separable._rate(x[j], slopes[j], lam[j], self.lower[j], self.upper[j])
            if rate < 0.0:
                continue
            if ridge[j] > 0.0:
                curved += 0.5 * rate * rate / ridge[j]
            elif lam[j] > 0.0:
                size, along = size + lam[j] * abs(x[j]), along + slopes[j] * x[j]
                excess = abs(slopes[j]) / lam[j] if abs(slopes[j]) > excess * lam[j] else excess
            elif rate > free * self.units[j]:  # correcting it moves the others by as much
                free = rate / self.units[j]
        return curved + abs(size + along / excess) + 2.0 * free * size

    @method
    def scores(self, x: Floats, anchor: Floats, gradient: Floats, out: Floats) -> None:
        lam, lower, upper = self.lam, self.lower, self.upper
        for j in range(x.size):
            is_open = upper[j] > 0.0 if gradient[j] < 0.0 else lower[j] < 0.0
            out[j] = abs(gradient[j]) / lam[j] if is_open else 0.0
            if x[j] != 0.0 or anchor[j] != 0.0 or (lam[j] == 0.0 and lower[j] < 0.0 < upper[j]):
                out[j] = np.inf

    @method
    def clip(self, x: Floats, y: Floats) -> None:
        lam, lower, upper = self.lam, self.lower, self.upper
        for j in range(x.size):
            end = 0.0 if lam[j] > 0.0 and not x[j] * y[j] > 0.0 else y[j]
            end = lower[j] if end < lower[j] else upper[j] if end > upper[j] else end
            y[j] = end if lower[j] < x[j] < upper[j] else x[j]

    @method
    def gather(self, listed: Ints) -> None:
        self.gather_entries(listed)

    @method
    def gather_entries(self, listed: Ints) -> None:
        """Take the arrays that every such penalty has."""
        whole = self.whole
        for k in range(listed.size):
            j = listed[k]
            self.lam[k], self.ridge[k], self.units[k] = whole.lam[j], whole.ridge[j], whole.units[j]
            self.lower[k], self.upper[k] = whole.lower[j], whole.upper[j]


class Concave(Entrywise):
    """lam is the slope at 0. See `penalties.concave` for the shape and the curvatures."""

    whole: "Concave"
    curvatures: Floats
    shape: concave.Shape

    def __init__(self, lower: Floats, upper: Floats, curvatures: Floats, shape: concave.Shape):
        super().__init__(lower, upper)
        self.curvatures, self.shape, self.tangent = curvatures, shape, np.empty(lower.size)

    def blank(self) -> "Concave":
        lower, upper, curvatures = np.empty((3, self.lam.size))
        return Concave(lower, upper, curvatures, self.shape)

    @method
    def touch(self, x: Floats) -> None:
        concave.slopes(x, self.lam, self.curvatures, self.shape, self.tangent)

    @method
    def change(self, x: Floats, y: Floats) -> float:
        return concave.change(x, y, self.lam, self.curvatures, self.shape)

    @method
    def gather(self, listed: Ints) -> None:
        self.gather_entries(listed)
        for k in range(listed.size):
            self.curvatures[k] = self.whole.curvatures[listed[k]]
