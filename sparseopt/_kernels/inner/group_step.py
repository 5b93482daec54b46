"""Lower a quadratic plus the penalty over one group."""

import math

import numpy as np

from ..compiler.struct import Struct, Table, method
from ..jit import Floats, uint64
from ..newton.groupwise import Groupwise
from ..penalties.groups import _soft, _split


class GroupStep(Struct):
    """Proximal steps in the metric of a block's diagonal, times the group's stiffness.

    That rises until it is safe. `entries` and `slopes` come as the group's x and gradient.
    """

    entries: Floats
    slopes: Floats
    stiffnesses: Floats  # less 1
    proposed: Floats
    metric: Floats
    image: Floats
    gain: float  # at least, of the last update

    def __init__(self, penalty: Groupwise) -> None:
        self.allocate(penalty.largest, "entries", "slopes", "proposed", "metric", "image")
        self.stiffnesses = np.zeros(penalty.count)

    @method
    def update(self, penalty: Groupwise, g: int, blocks: Table, left: int, most: int) -> None:
        """Make a group 0 if that is best, or else take at `most` so many steps.

        Its block begins in its own first row, at the column `left`.
        """
        starts, _, shares, lams, nonneg = penalty.room
        entries, slopes, proposed, metric = self.entries, self.slopes, self.proposed, self.metric
        image = self.image
        (lam, l1), pulls, self.gain = _split(lams[g], shares[g]), 0.0, 0.0
        top, first, size = uint64(starts[g]), uint64(left), uint64(starts[g + 1] - starts[g])
        for i in range(size):
            pull = -slopes[i]
            for k in range(size):
                pull += blocks[top + i, first + k] * entries[k]
            pull = _soft(pull, l1, nonneg)
            pulls += pull * pull
        if not pulls > lam * lam:
            for i in range(size):
                entries[i] = 0.0
            return
        stiffness, taken = 1.0 + self.stiffnesses[g], 0
        while taken < 3.0 * stiffness - 2.0 and taken < most:
            squares = curvature = assumed = 0.0
            for i in range(size):
                metric[i] = stiffness * blocks[top + i, first + i]
                pull = _soft(metric[i] * entries[i] - slopes[i], l1, nonneg)
                proposed[i] = pull if metric[i] > 0.0 else 0.0
                squares += entries[i] * entries[i]
            self.shrink(size, lam, math.sqrt(squares))
            for i in range(size):
                product, step = 0.0, proposed[i] - entries[i]
                for k in range(size):
                    product += blocks[top + i, first + k] * (proposed[k] - entries[k])
                image[i], curvature = product, curvature + product * step
                assumed += metric[i] * step * step
            if curvature > 1.5 * assumed and stiffness < size:
                stiffness *= curvature / assumed
                stiffness = stiffness if stiffness < size else 1.0 * size
                continue
            for i in range(size):
                entries[i], slopes[i] = proposed[i], slopes[i] + image[i]
            taken, self.gain = taken + 1, self.gain + assumed - 0.5 * curvature
        self.stiffnesses[g] = stiffness - 1.0

    @method
    def shrink(self, size: int, lam: float, length: float) -> None:
        """Minimise ``metric @ x**2 / 2 - v @ x + lam * |x|`` from a guess at |x|.

        v is `proposed`, and x replaces it. The equation for |x| is posed as a concave one, which is
        linear if the metric is constant, so Newton's steps need no safeguard.
        """
        v, metric, squares = self.proposed, self.metric, 0.0
        for i in range(size):
            squares += v[i] * v[i]
        if not squares > lam * lam:
            for i in range(size):
                v[i] = 0.0
            return
        for _ in range(100 if lam > 0.0 else 0):
            total = slope = 0.0
            for i in range(size):
                inverse = 1.0 / (metric[i] * length + lam)
                term = (v[i] * inverse) * (v[i] * inverse)
                total, slope = total + term, slope + term * (metric[i] * inverse)
            step = (math.sqrt(total) - 1.0) * total / slope
            length = length + step if length + step > 0.0 else 0.0
            if not abs(step) > 1e-3 * length:
                break
        bend = lam / length if lam > 0.0 else 0.0
        for i in range(size):
            v[i] = v[i] / (metric[i] + bend) if v[i] != 0.0 else 0.0
