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
        mixed, mixed_state = self.mixed, self.mixed_state
        copy(y, mixed)
        copy(state, mixed_state)
        for a in range(size):
            share, end, old = shares[a] / total, self.ends[a], self.states[a]
            if a != slot:
                for j in range(n):
                    mixed[j] += share * (end[j] - y[j])
                for i in range(uint64(state.size)):
                    mixed_state[i] += share * (old[i] - state[i])
        return True
