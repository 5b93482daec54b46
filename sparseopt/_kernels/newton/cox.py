"""Cox's loss. `coupled.cox` describes its forest."""

import math

import numpy as np

from ..._tuning import newton as tuned
from ..compiler.struct import Struct, Table, allocating_method, method
from ..coupled import cox
from ..jit import Floats, Ints, copy, uint64
from .column_loss import ColumnLoss, Curvature
from .columns import Columns, add_products

_LANES = 4  # columns that climb the forest together, since each join waits for the last


class CoxCurvature(Curvature):
    """W is a sum of squared contrasts, weighted by the joins' `bends`."""

    forest: cox.Forest
    state: cox.State
    contrasts: (
        Table  # of the listed columns, times the roots of the bends; given if they are wanted
    )

    def __init__(self, columns: Columns, forest: cox.Forest, state: cox.State) -> None:
        super().__init__(columns, 1, True)
        self.forest, self.state, m = forest, state, max(columns.height, forest.left.size)
        self.column_cost, self.pair_cost = tuned.COX_COPY * m, tuned.DENSE_PAIR * m
        self.product_cost = tuned.COX_PRODUCT * m

    def reserve(self) -> None:
        self.contrasts = np.empty((self.centres.size, self.forest.left.size))

    @method
    def adopt(self) -> None:
        """Take in a new `state`."""
        roots, bounds = self.roots[0], self.state.bounds
        for i in range(roots.size):
            roots[i] = math.sqrt(bounds[i])

    @method
    def multiply(self, image: Floats, out: Floats) -> None:
        roots = self.roots[0]
        for i in range(image.size):
            out[i] = image[i] / roots[i] if roots[i] > 0.0 else 0.0
        cox.multiply(self.forest, self.state, out)
        for i in range(image.size):
            out[i] = out[i] / roots[i] if roots[i] > 0.0 else 0.0

    @allocating_method
    def extend_gram(self, listed: Ints, known: int, gram: Table) -> None:
        left, right, state, out = self.forest.left, self.forest.right, self.state, self.contrasts
        packed, m, size = self.columns.packed, self.columns.height, listed.size
        is_dense = self.columns.is_dense
        means, at = np.zeros((m + 1 + left.size, _LANES)), np.empty(_LANES, np.uint64)
        roots = np.empty(left.size)
        for j in range(left.size):
            roots[j] = math.sqrt(state.bends[j])
        for first in range(known, size, _LANES):
            for lane in range(_LANES):
                at[lane] = first + lane if first + lane < size else size - 1
                self.columns.expose(listed[at[lane]])
                start, end = uint64(packed.starts[listed[at[lane]]]), packed.ends[listed[at[lane]]]
                for i in range(uint64(m)):
                    means[i, lane] = packed.values[start + i] if is_dense else 0.0
                for p in range(start, start if is_dense else uint64(end)):
                    means[packed.rows[p], lane] = packed.values[p]
            for j in range(uint64(left.size)):
                a, b, node = uint64(left[j]), uint64(right[j]), uint64(m + 1) + j
                is_left = state.left_shares[j] > 0.5
                base, share = (a, -state.right_shares[j]) if is_left else (b, state.left_shares[j])
                for lane in range(_LANES):
                    contrast = means[a, lane] - means[b, lane]
                    means[node, lane] = means[base, lane] + share * contrast
                    out[at[lane], j] = roots[j] * contrast
        add_products(out, left.size, known, size, 1.0, 0.0, gram)


class _Evaluation(Struct):
    state: cox.State

    def __init__(self, forest: cox.Forest) -> None:
        self.state = cox.new_state(forest)


class CoxOnColumns(ColumnLoss):
    """It has no intercept, but a shift of the predictions changes nothing."""

    curvature: CoxCurvature
    z: Floats
    nodes: Table
    here: _Evaluation
    there: _Evaluation

    def __init__(self, columns: Columns, forest: cox.Forest, offset: Floats) -> None:
        m = max(offset.size, forest.left.size)
        super().__init__(
            CoxCurvature(columns, forest, cox.new_state(forest)), offset, tuned.COX_COST * m
        )
        self.z, self.nodes = np.empty(offset.size), cox.new_scratch(forest)
        self.here, self.there = _Evaluation(forest), _Evaluation(forest)

    @method
    def evaluate(self) -> None:
        copy(self.offset, self.z)
        self.columns.combine(self.every, 0, self.trial, self.z)
        self.trial_value, self.trial_magnitude = cox.evaluate(
            self.curvature.forest, self.z, self.there.state, self.nodes
        )

    @method
    def advance(self, length: float) -> None:
        self.here, self.there = self.there, self.here
        self.columns.dots(self.every, 0, self.here.state.neg_gradient, self.gradient)

    @method
    def drift(self, curvature_floor: float) -> float:
        state, bends = self.here.state, self.curvature.state.bends
        drift = total = 0.0
        for j in range(self.curvature.forest.left.size):
            least = curvature_floor * state.secants[j]
            bend = state.bends[j] if state.bends[j] > least else least
            drift, total = drift + abs(bend - bends[j]), total + bend
        return drift / total

    @method
    def renew(self, curvature_floor: float) -> None:
        cox.floored(self.curvature.forest, self.here.state, curvature_floor, self.curvature.state)
        self.curvature.adopt()
