"""Anderson's extrapolation of a fixed-point iteration."""

import numpy as np

from ..cholesky import Factor
from ..compiler.struct import Struct, Table, method
from ..jit import Floats, copy, fused_kernel, uint64

MEMORY = 5


class Anderson(Struct):
    """Rings of the latest steps, their end points, and a `state` that is affine in those points.

    Steps are measured in the metric of `roots`. `start` is where the next one begins.
    """

    start: Floats
    roots: Floats
    mixed: Floats
    mixed_state: Floats
    count: int
    steps: Table
    ends: Table
    states: Table
    products: Table
    shares: Floats
    factor: Factor

    def __init__(self, n: int, length: int) -> None:
        self.allocate(n, "start", "roots", "mixed")
        self.steps, self.ends = np.empty((2, MEMORY, n))
        self.states, self.mixed_state = np.empty((MEMORY, length)), np.empty(length)
        self.products, upper = np.empty((2, MEMORY, MEMORY))
        self.shares, self.factor = np.empty(MEMORY), Factor(upper)

    @method
    def extrapolate(self, y: Floats, state: Floats) -> bool:
        """Record the step to y. Fill in the mixture whose steps cancel best, if there is one."""
        steps, factor, shares, n = self.steps, self.factor, self.shares, uint64(y.size)
        slot, size = self.count % MEMORY, self.count + 1 if self.count < MEMORY else MEMORY
        step, start, roots, self.count = steps[slot], self.start, self.roots, self.count + 1
        for j in range(n):
            step[j] = (y[j] - start[j]) * roots[j]
        copy(y, self.ends[slot])
        copy(state, self.states[slot])
        for a in range(size):
            total, other = 0.0, steps[a]
            for j in range(n):
                total += other[j] * step[j]
            self.products[a, slot] = self.products[slot, a] = total
            factor.solved[a] = 1.0
        factor.count, total = 0, 0.0
        factor.extend(self.products, size, 1e-10)
        factor.forward()
        factor.backward(shares)
        for a in range(size):
            total += shares[a]
        if size == 1 or not 0.0 < total < np.inf:
            return False
        for a in range(MEMORY):
            shares[a] = shares[a] / total if a < size else 0.0
        self.mix(y.size, state.size)
        return True

    @method
    def go_on(self, size: int, length: int, momentum: float) -> bool:
        """Fill in instead a point beyond the last, away from the one before it, if there is one."""
        if self.count > 1:
            for a in range(MEMORY):
                self.shares[a] = -momentum if a == (self.count - 2) % MEMORY else 0.0
            self.mix(size, length)
        return self.count > 1

    @method
    def mix(self, size: int, length: int) -> None:
        """Go from the last end point its share of the way to each other one."""
        _mix(self.ends, self.count, self.shares, self.mixed[:size])
        _mix(self.states, self.count, self.shares, self.mixed_state[:length])


@fused_kernel
def _mix(ring: Floats, count: int, shares: Floats, out: Floats) -> None:
    """One pass takes all `MEMORY` rows. The last stands in for those that are not filled yet."""
    last = (count - 1) % MEMORY
    a, b = (last + 1) % MEMORY, (last + 2) % MEMORY
    c, d = (last + 3) % MEMORY, (last + 4) % MEMORY
    p, q = ring[a if a < count else last], ring[b if b < count else last]
    r, s, end = ring[c if c < count else last], ring[d if d < count else last], ring[last]
    pa, qb, rc, sd = shares[a], shares[b], shares[c], shares[d]
    for i in range(out.size):
        y = end[i]
        out[i] = y + (pa * (p[i] - y) + qb * (q[i] - y) + rc * (r[i] - y) + sd * (s[i] - y))
