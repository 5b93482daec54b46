"""Anderson's extrapolation of a fixed-point iteration."""

import numpy as np

from ..cholesky import Factor
from ..compiler.struct import Struct, Table, method
from ..jit import Floats, copy, uint64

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
        copy(y, self.mixed)
        copy(state, self.mixed_state)
        for a in range(size):
            if a != slot:
                self.mix_in(a, shares[a] / total, y, state)
        return True

    @method
    def go_on(self, y: Floats, state: Floats, momentum: float) -> bool:
        """Fill in instead a point beyond y, away from the end point before it, if there is one."""
        if self.count > 1:
            copy(y, self.mixed)
            copy(state, self.mixed_state)
            self.mix_in((self.count - 2) % MEMORY, -momentum, y, state)
        return self.count > 1

    @method
    def mix_in(self, slot: int, share: float, y: Floats, state: Floats) -> None:
        """Add to the mixture a share of the way from y to an earlier end point."""
        mixed, mixed_state = self.mixed, self.mixed_state
        end, old = self.ends[slot], self.states[slot]
        for j in range(uint64(y.size)):
            mixed[j] += share * (end[j] - y[j])
        for i in range(uint64(state.size)):
            mixed_state[i] += share * (old[i] - state[i])
