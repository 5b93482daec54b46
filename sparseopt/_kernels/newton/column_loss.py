"""What the losses on a working set's columns share: their Hessian's form, and their steps."""

import numpy as np

from ..._tuning.rounding import FEW_ULPS
from ..compiler.struct import Struct, Table, abstract, method
from ..jit import Floats, Ints, copy
from .columns import Columns
from .parts import Loss, Tally


class Curvature(Struct):
    """The Hessian W of a loss in its predictions, after the best change of any intercepts.

    `roots` has a row for each class. Their squares bound W from above, as a diagonal.
    """

    columns: Columns
    roots: Table
    is_centred: bool
    centres: Floats  # of the listed columns
    # What a Gram block costs for each column, and for each pair.
    column_cost: float
    pair_cost: float
    product_cost: float  # of `multiply`

    def __init__(self, columns: Columns, classes: int, is_centred: bool) -> None:
        self.columns, self.is_centred = columns, is_centred
        self.roots = np.zeros((classes, columns.height))
        self.centres = np.zeros(columns.starts.size)

    def reserve(self) -> None:
        """Allocate what only `extend_gram` needs."""

    @abstract
    def multiply(self, image: Floats, out: Floats) -> None:
        """Fill in ``W @ (image / roots) / roots``."""

    @abstract
    def extend_gram(self, listed: Ints, known: int, gram: Table) -> None:
        """Form the lower rows from `known` on. A column that the loss cannot see has 0 there."""


class ColumnLoss(Loss):
    """A loss of ``columns @ x + offset``, plus ``linear @ x``."""

    curvature: Curvature
    columns: Columns
    offset: Floats
    linear: Floats
    every: Ints
    row_cost: float  # of an evaluation, beside the product
    trial_value: float
    trial_magnitude: float

    def __init__(self, curvature: Curvature, offset: Floats, row_cost: float) -> None:
        self.curvature, self.columns, self.offset = curvature, curvature.columns, offset
        n = curvature.centres.size
        self.allocate(n, "x", "gradient", "trial", "linear")
        self.every, self.intercepts = np.arange(n), np.zeros(len(curvature.roots))
        self.row_cost, self.step_cost = row_cost, row_cost + 1.6 * n * self.columns.cost

    def start(self, x: Floats, intercepts: Floats, tally: Tally) -> None:
        """Evaluate at x, whose best intercepts are about those given."""
        self.x[:] = self.trial[:] = x
        self.intercepts[:], self.tally = intercepts + self._shifts(x), tally
        self.try_step(0.0)
        self.accept(0.0)

    def uncentred(self, xs: Floats, intercepts: Floats) -> Floats:
        return intercepts - self._shifts(xs)

    def _shifts(self, xs: Floats) -> Floats | float:
        """Return what the columns' levels would add to each class's predictions."""
        packed = self.columns.packed
        if not np.count_nonzero(packed.levels):
            return 0.0
        return (xs * packed.levels) @ (packed.classes[:, None] == np.arange(self.intercepts.size))

    @abstract
    def evaluate(self) -> None:
        """Find the value and the magnitude at `trial`, with its best intercepts."""

    @abstract
    def advance(self, length: float) -> None:
        """Make that evaluation the present one, and fill `gradient` with minus the loss's."""

    @method
    def try_step(self, length: float) -> float:
        self.evaluate()
        x, trial, linear, used, change = self.x, self.trial, self.linear, 0, 0.0
        for j in range(x.size):
            change, used = change + linear[j] * (trial[j] - x[j]), used + (trial[j] != 0.0)
        self.tally.cost += self.row_cost + used * self.columns.cost
        self.tally.passes += used / x.size
        # A step along a null space may seem to gain what is only the far point's rounding.
        growth = self.trial_magnitude - self.magnitude
        return (
            change + (self.trial_value - self.value) + (FEW_ULPS * growth if growth > 0.0 else 0.0)
        )

    @method
    def accept(self, length: float) -> None:
        copy(self.trial, self.x)
        self.value, self.magnitude = self.trial_value, self.trial_magnitude
        self.advance(length)
        gradient, linear = self.gradient, self.linear
        for j in range(gradient.size):
            gradient[j] = linear[j] - gradient[j]
        self.tally.cost += gradient.size * self.columns.cost
        self.tally.passes += 1.0
