"""Inner solvers on a Gram block: its upkeep, and the quadratic that needs nothing else."""

import numpy as np

from ..._tuning import newton as tuned
from ..cholesky import Factor
from ..compiler.struct import Table, method
from ..jit import Floats, copy, uint64
from ..newton.column_loss import Curvature
from ..newton.parts import Loss, Penalty, Tally
from .listing import Listing


class OnGram(Listing):
    """The block is that of the listed columns. Its own `diagonal` is kept apart from the ridge."""

    gram: Table
    diagonal: Floats
    factor: Factor
    ridge: Floats  # with which the factor was made
    steps: Floats

    def __init__(
        self,
        penalty: Penalty,
        curvature: Curvature | None,
        tally: Tally,
        gram: Floats,
        upper: Floats,
    ) -> None:
        super().__init__(penalty, curvature, tally)
        self.gram, self.factor, self.capacity = gram, Factor(upper), len(gram)
        self.allocate(len(gram), "diagonal", "ridge", "steps")
        if curvature is None:
            self.diagonal[:] = gram.diagonal()
        else:
            curvature.reserve()

    @method
    def renewal_cost(self) -> float:
        if self.is_given:
            return 0.0
        size, curvature = self.size, self.curvature
        return size * (curvature.column_cost + size * (curvature.pair_cost + 0.015 * size))

    @method
    def forget(self) -> None:
        self.size, self.factor.count = self.size if self.is_given else 0, 0

    @method
    def extend(self, known: int) -> None:
        gram, size, curvature = self.gram, self.size, self.curvature
        curvature.extend_gram(self.listed[:size], known, gram)
        for j in range(uint64(known), uint64(size)):
            self.diagonal[j] = gram[j, j]
            for k in range(j):
                gram[k, j] = gram[j, k]
        self.tally.cost += size * (curvature.column_cost + (size - known) * curvature.pair_cost)

    @method
    def pose(self) -> None:
        """Put the ridge on the block, and make `slopes` the whole gradient at y."""
        gram, ridge, anchor, size = self.gram, self.local.ridge, self.anchor, self.size
        for i in range(self.factor.count - 1, -1, -1):
            if ridge[self.factor.members[i]] != self.ridge[self.factor.members[i]]:
                self.factor.count = i
        for k in range(uint64(size)):
            gram[k, k], self.ridge[k] = self.diagonal[k] + ridge[k], ridge[k]
            self.slopes[k] += ridge[k] * anchor[k]
            self.steps[k] = self.y[k] - anchor[k]
        self.add_rows(0, size, self.slopes)

    @method
    def add_rows(self, first: int, last: int, out: Floats) -> None:
        """Add ``steps[first:last] @ gram[first:last]``, four rows at a time."""
        gram, steps, n, held = self.gram, self.steps, uint64(self.size), 0
        a = b = c = uint64(0)
        for j in range(uint64(first), uint64(last)):
            if steps[j] != 0.0:
                held += 1
                if held % 4:
                    a, b, c = j, a, b
                    continue
                s, t, u, v = steps[a], steps[b], steps[c], steps[j]
                for i in range(n):
                    out[i] += s * gram[a, i] + t * gram[b, i] + u * gram[c, i] + v * gram[j, i]
        for _ in range(held % 4):
            s = steps[a]
            for i in range(n):
                out[i] += s * gram[a, i]
            a, b = b, c
        self.tally.cost += tuned.MULTIPLY_ADD * held * (self.size + 40.0)


class GramLoss(Loss):
    """A quadratic that is its own model. The inner solver's gradient tells all along a step."""

    inner: OnGram
    ridge: Floats
    change: float
    trial_gradient: Floats

    def __init__(self, inner: OnGram, penalty: Penalty, x: Floats, gradient: Floats) -> None:
        self.inner, self.ridge, self.tally = inner, penalty.ridge, inner.tally
        self.allocate(x.size, "x", "gradient", "trial", "trial_gradient")
        self.x[:], self.gradient[:], self.intercepts = x, gradient, np.zeros(1)
        self.is_quadratic = True

    @method
    def try_step(self, length: float) -> float:
        gradient, ends, y, change = self.gradient, self.trial_gradient, self.inner.y, 0.0
        for j in range(y.size):
            far = self.inner.slopes[j] - self.ridge[j] * y[j]
            ends[j] = far if length == 1.0 else gradient[j] + length * (far - gradient[j])
            change += (gradient[j] + ends[j]) * (self.trial[j] - self.x[j])
        self.change = 0.5 * change
        return self.change

    @method
    def accept(self, length: float) -> None:
        copy(self.trial, self.x)
        copy(self.trial_gradient, self.gradient)
        self.value = self.value + self.change if self.value > -self.change else 0.0

    @method
    def renew(self, curvature_floor: float) -> None:
        """Its Hessian is constant."""
