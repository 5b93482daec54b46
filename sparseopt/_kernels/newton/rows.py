"""A built-in loss that goes row by row."""

import math

import numpy as np

from ..._tuning import newton as tuned
from ..._tuning.rounding import BACKWARD_ERROR, TIE
from ..compiler.struct import Struct, Table, method
from ..compressed import CONSTANT_SHARE
from ..jit import Floats, Ints, borrowing_kernel, copy
from ..losses import Compiled, evaluate_profiled
from .column_loss import ColumnLoss, Curvature
from .columns import Columns


class RowCurvature(Curvature):
    """W is diagonal, but for the intercept."""

    weights: Floats
    total: float
    means: Floats  # of the listed columns

    def __init__(self, columns: Columns, weights: Floats, is_centred: bool) -> None:
        super().__init__(columns, 1, is_centred)
        self.weights, self.means = weights, np.zeros(self.centres.size)
        self.column_cost, self.pair_cost = columns.gram_costs()
        self.product_cost = 0.5 * weights.size

    @method
    def adopt(self) -> None:
        """Take in new `weights`."""
        weights, roots, total = self.weights, self.roots[0], 0.0
        for i in range(weights.size):
            roots[i], total = math.sqrt(weights[i]), total + weights[i]
        self.total = total if self.is_centred else 0.0

    @method
    def multiply(self, image: Floats, out: Floats) -> None:
        roots, level = self.roots[0], 0.0
        for i in range(image.size):
            level += roots[i] * image[i]
        level = level / self.total if self.total > 0.0 else 0.0
        for i in range(image.size):
            out[i] = image[i] - level * roots[i]

    @method
    def extend_gram(self, listed: Ints, known: int, gram: Table) -> None:
        columns, means, centres, total = self.columns, self.means, self.centres, self.total
        if total > 0.0:
            columns.dots(listed[known:], 0, self.weights, means[known:])
        for k in range(known, listed.size):
            mean = means[k] / total if total > 0.0 else 0.0
            centres[k] = mean if columns.is_full(listed[k]) else 0.0
            means[k] = mean - centres[k]
        columns.fill_gram(listed, centres, self.roots, known, 1.0, gram)
        for k in range(known, listed.size):
            row, weighted = gram[k], total * means[k]
            for j in range(k + 1 if weighted != 0.0 else 0):
                row[j] -= weighted * means[j]
            rounding = (
                CONSTANT_SHARE * total * centres[k] * centres[k]
                + BACKWARD_ERROR * weighted * means[k]
            )
            row[k] = row[k] if row[k] > rounding else 0.0


class Rows(Struct):
    """The predictions, and the vectors of `RowValues` at them."""

    z: Floats
    intercept: float
    neg_gradient: Floats
    curvature: Floats
    secant: Floats

    def __init__(self, m: int) -> None:
        self.allocate(m, "z", "neg_gradient", "curvature", "secant")


class RowsOnColumns(ColumnLoss):
    """`expected` is the residual that the last model foresaw, for a loss with linear parts."""

    curvature: RowCurvature
    loss: Compiled
    here: Rows
    there: Rows
    proposed: Floats
    expected: Floats
    has_expected: bool

    def __init__(self, columns: Columns, loss: Compiled, offset: Floats, has_intercept: bool):
        m = offset.size
        super().__init__(
            RowCurvature(columns, np.zeros(m), has_intercept), offset, tuned.ROW_COST * m
        )
        self.loss, self.here, self.there = loss, Rows(m), Rows(m)
        self.proposed, self.expected = np.empty(m), np.empty(0)

    @method
    def evaluate(self) -> None:
        here, there, has_intercept = self.here, self.there, self.curvature.is_centred
        z, last, bends, moved, stiffness = there.z, here.z, here.curvature, 0.0, 0.0
        copy(self.offset, z)
        self.columns.combine(self.every, 0, self.trial, z)
        for i in range(z.size if has_intercept else 0):
            moved, stiffness = moved + bends[i] * (z[i] - last[i]), stiffness + bends[i]
        guess = self.intercepts[0] - (moved / stiffness if stiffness > 0.0 else 0.0)
        self.trial_value, self.trial_magnitude, there.intercept = evaluate_profiled(
            self.loss, has_intercept, z, guess, TIE, there.neg_gradient, there.curvature,
            there.secant,
        )  # fmt: skip

    @method
    def advance(self, length: float) -> None:
        old, new, curvature = self.here, self.there, self.curvature
        self.here, self.there, self.intercepts[0] = new, old, new.intercept
        self.has_expected = self.expected.size > 0 and length > 0.0
        if self.has_expected:
            weights, total = curvature.weights, curvature.total
            expect(old.z, new.z, length, old.neg_gradient, weights, total, self.expected)
        self.columns.dots(self.every, 0, new.neg_gradient, self.gradient)

    @method
    def drift(self, curvature_floor: float) -> float:
        here, proposed, weights = self.here, self.proposed, self.curvature.weights
        expected = self.expected[: proposed.size * self.has_expected]
        floored(here.neg_gradient, here.curvature, here.secant, expected, curvature_floor, proposed)
        drift = total = 0.0
        for i in range(weights.size):
            drift, total = drift + abs(proposed[i] - weights[i]), total + proposed[i]
        return drift / total

    @method
    def renew(self, curvature_floor: float) -> None:
        self.drift(curvature_floor)
        copy(self.proposed, self.curvature.weights)
        self.curvature.adopt()


@borrowing_kernel
def expect(
    z: Floats,
    end: Floats,
    length: float,
    residual: Floats,
    weights: Floats,
    total: float,
    out: Floats,
) -> None:
    """Fill in the residual of the model's minimiser, towards which a step has led to `end`.

    `total` is the sum of the model's weights, or 0 without an intercept.
    """
    level = 0.0
    for i in range(z.size):
        level += weights[i] * (end[i] - z[i])
    level = level / total if total > 0.0 else 0.0
    for i in range(z.size):
        out[i] = residual[i] - weights[i] * (end[i] - z[i] - level) / length


@borrowing_kernel
def floored(
    residual: Floats, curvature: Floats, secant: Floats, expected: Floats, floor: float, out: Floats
) -> None:
    """Fill in the rows' weights in the next model.

    Where a loss is linear, a row weighs as much as its slope differs from that `expected`, if there
    is one. That is Newton's step in the primal and the dual together (Coleman and Li, 1992). It
    takes a row to its kink at once, where one floor for all rows would creep.
    """
    for i in range(out.size):
        out[i] = curvature[i] if curvature[i] > floor * secant[i] else floor * secant[i]
    for i in range(expected.size):
        surprise = abs(1.0 - expected[i] / residual[i])
        share = 2.0 if not surprise < 1.0 else 2.0 * surprise
        share = share if share > 0.03 * floor else 0.03 * floor
        out[i] = curvature[i] if curvature[i] > 0.0 else share * secant[i]
