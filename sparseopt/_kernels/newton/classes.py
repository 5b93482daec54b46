"""The multinomial loss, on columns that each serve one class. Tables have a row for each class."""

import math

import numpy as np

from ..._tuning import newton as tuned
from ..._tuning.rounding import BACKWARD_ERROR
from .. import blas
from ..compiler.struct import IntTable, Struct, Table, allocating_method, method
from ..compressed import CONSTANT_SHARE
from ..coupled import multinomial
from ..coupled.multinomial import Labels
from ..jit import Floats, Ints, copy, int64, uint64
from .column_loss import ColumnLoss, Curvature
from .columns import Columns

_TILE_ROWS = 2048  # of dense columns, which then stay in cache for all classes


class ClassCurvature(Curvature):
    """W has a block ``diag(p) - outer(p, p)`` for each row, whose diagonal is `variances`."""

    given: Labels
    p: Table
    variances: Table
    links: Table
    mixed: Table  # the listed columns' second derivatives with the intercepts
    within: Table  # the roots of the variances
    between: Table  # p, times the roots of the sample weights
    inverses: Floats  # of the roots, or 0
    unscaled: Floats

    def __init__(self, columns: Columns, given: Labels, p: Floats, is_centred: bool) -> None:
        (count, m), n = p.shape, columns.starts.size
        super().__init__(columns, count, is_centred)
        self.given, self.p, self.links = given, p, np.zeros((count, count))
        self.variances, self.within, self.between = np.zeros((3, count, m))
        self.allocate(p.size, "inverses", "unscaled")
        self.mixed, self.product_cost = np.empty((n, count)), tuned.CLASS_PRODUCT * p.size
        column_cost, pair_cost = columns.gram_costs()
        self.column_cost = 2.0 * column_cost + count * columns.cost
        self.pair_cost = (1.0 + 1.0 / count) * pair_cost

    @method
    def adopt(self) -> None:
        """Take in a new p."""
        p, variances, weights, tops = self.p, self.variances, self.given.weights, self.roots[-1]
        multinomial.variances(self.given, p, variances)
        multinomial.link(weights, p, self.links)
        for c in range(len(p)):
            for i in range(uint64(weights.size)):
                tops[i] = p[c, i] if c == 0 or p[c, i] > tops[i] else tops[i]
        # Both diag(p) and, by Gershgorin's theorem, twice the variances bound a row's block.
        for c in range(len(p)):
            inverses = self.inverses[c * weights.size :]
            for i in range(uint64(weights.size)):
                bound = weights[i] * p[c, i] if tops[i] < 0.75 else 2.0 * variances[c, i]
                self.roots[c, i], self.within[c, i] = math.sqrt(bound), math.sqrt(variances[c, i])
                self.between[c, i] = math.sqrt(weights[i]) * p[c, i]
                inverses[i] = 1.0 / self.roots[c, i] if bound > 0.0 else 0.0

    @allocating_method
    def multiply(self, image: Floats, out: Floats) -> None:
        inverses, u, product = self.inverses, self.unscaled, out.reshape(self.p.shape)
        for i in range(out.size):
            u[i], out[i] = image[i] * inverses[i], 0.0
        links, shifts = self.links[: len(self.links) * self.is_centred], np.zeros(len(product))
        multinomial.add_profiled_product(
            self.given, self.p, links, u.reshape(product.shape), shifts, product
        )
        for i in range(out.size):
            out[i] *= inverses[i]

    @allocating_method
    def extend_gram(self, listed: Ints, known: int, gram: Table) -> None:
        """Between classes the block is minus a Gram block, and within each class it is one."""
        columns, centres, size = self.columns, self.centres, listed.size
        places, chosen, own = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
        floors, weights = np.zeros(size), np.empty(columns.height)
        for k in range(known, size):
            centres[k] = 0.0
        for turn in range(2 * len(self.p)):
            c, old, held = turn % len(self.p), 0, 0
            if turn == len(self.p):
                columns.fill_gram(listed, centres, self.between, known, -1.0, gram)
            for k in range(size):
                if columns.packed.classes[listed[k]] == c:
                    places[held], chosen[held], own[held] = k, listed[k], centres[k]
                    old, held = old + (k < known), held + 1
            if held > old and turn < len(self.p) and self.is_centred:
                self.mix(c, chosen[old:held], places[old:held], weights, own, floors)
            elif held > old and turn >= len(self.p):
                block = np.empty((held, held))
                columns.fill_gram(chosen[:held], own, self.within, old, 1.0, block)
                for a in range(old, held):
                    for b in range(a + 1):
                        gram[places[a], places[b]] = block[a, b]
        if self.is_centred:  # the Schur complement
            count, solved = len(self.p), self.mixed[known:size].copy()
            multinomial.solve_links(self.links, multinomial.least_damping(self.links), solved)
            a, b = int64(self.mixed.ctypes.data), int64(solved.ctypes.data)
            out, sizes = int64(gram[known:].ctypes.data), (size, size - known, count, -1.0)
            blas.gemm_transposed((*sizes, a, count, b, count, 1.0, out, len(gram)))
        for k in range(known, size):
            gram[k, k] = gram[k, k] if gram[k, k] > floors[k] else 0.0

    @method
    def mix(
        self, c: int, chosen: Ints, places: Ints, weights: Floats, out: Floats, floors: Floats
    ) -> None:
        """Fill `mixed` and `centres` for a class's new columns, and their squares' rounding."""
        mixed, between, links, total = self.mixed, self.between, self.links[c], 0.0
        for k in places:
            mixed[k, c] = 0.0
        for d in range(len(links)):
            if d != c:
                for i in range(uint64(weights.size)):
                    weights[i] = between[c, i] * between[d, i]
                self.columns.dots(chosen, 0, weights, out)
                total += links[d]
                for a in range(places.size):
                    mixed[places[a], d] = -out[a]
                    mixed[places[a], c] += out[a]
        for a in range(places.size if total > 0.0 else 0):
            k, mean = places[a], mixed[places[a], c] / total
            is_full = self.columns.is_full(chosen[a])
            floors[k] = (CONSTANT_SHARE if is_full else BACKWARD_ERROR) * total * mean * mean
            if is_full:
                self.centres[k] = mean
                for d in range(len(links)):
                    mixed[k, d] = 0.0 if d == c else mixed[k, d] + mean * links[d]


class _Evaluation(Struct):
    z: Table
    neg_gradient: Table
    p: Table
    misses: multinomial.Misses
    links: Table
    intercepts: Floats

    def __init__(self, count: int, m: int) -> None:
        self.z, self.neg_gradient, self.p = np.zeros((3, count, m))
        self.misses, self.links = multinomial.Misses(*np.empty((3, m))), np.zeros((count, count))
        self.intercepts = np.zeros(count)


class ClassesOnColumns(ColumnLoss):
    """`order` sorts the columns by class, and class c has those from ``bounds[c]`` on."""

    curvature: ClassCurvature
    order: Ints
    bounds: Ints
    complete: IntTable  # see `multinomial.level`
    tile: int
    sorted: Floats
    variances: Table  # before the floor, of the model's Hessian
    here: _Evaluation
    there: _Evaluation

    def __init__(
        self,
        curvature: ClassCurvature,
        sorting: tuple[Ints, Ints],
        complete: Ints,
        offset: Floats,
    ) -> None:
        super().__init__(curvature, offset, tuned.CLASS_COST * offset.size)
        (self.order, self.bounds), self.complete, shape = sorting, complete, curvature.p.shape
        self.tile = _TILE_ROWS if self.columns.is_dense else shape[1]
        self.sorted, self.variances = np.empty(self.order.size), np.zeros(shape)
        self.here, self.there = _Evaluation(*shape), _Evaluation(*shape)

    @allocating_method
    def evaluate(self) -> None:
        here, there, given, m = self.here, self.there, self.curvature.given, self.columns.height
        z, shifts, order, bounds = there.z, there.intercepts, self.order, self.bounds
        for k in range(order.size):
            self.sorted[k] = self.trial[order[k]]
        for top in range(0, m, self.tile):
            for c in range(len(z)):
                a, b, own = bounds[c], bounds[c + 1], z[c][top:][: self.tile]
                copy(self.offset[c * m + top :][: own.size], own)
                self.columns.combine(order[a:b], top, self.sorted[a:b], own)
        if not self.curvature.is_centred:
            self.trial_value, self.trial_magnitude = multinomial.evaluate(
                given, z, shifts, there.p, there.neg_gradient, there.misses
            )
            return
        # The intercepts' linear answer to the step is a guess of second order.
        moves, image = there.p, there.neg_gradient
        for c in range(len(z)):
            for i in range(uint64(m)):
                moves[c, i], image[c, i] = z[c, i] - here.z[c, i], 0.0
            shifts[c] = 0.0
        multinomial.add_product(given, here.p, moves, shifts, image)
        answer = multinomial.balancing_shifts(here.links, image)
        for c in range(len(z)):
            shifts[c] = self.intercepts[c] + answer[c]
        self.trial_value, self.trial_magnitude = multinomial.evaluate_profiled(
            given, z, shifts, 3e-4, there.p, there.neg_gradient, there.links, there.misses
        )

    @method
    def advance(self, length: float) -> None:
        self.here, self.there = self.there, self.here
        order, bounds, gradient, products = self.order, self.bounds, self.gradient, self.sorted
        copy(self.here.intercepts, self.intercepts)
        for top in range(0, self.columns.height, self.tile):
            for c in range(bounds.size - 1):
                own = self.here.neg_gradient[c][top:][: self.tile]
                self.columns.dots(order[bounds[c] : bounds[c + 1]], top, own, products[bounds[c] :])
            for k in range(order.size):
                gradient[order[k]] = products[k] + (gradient[order[k]] if top else 0.0)
        multinomial.level(self.complete, gradient)

    @method
    def drift(self, curvature_floor: float) -> float:
        p, old, weights = self.here.p, self.variances, self.curvature.given.weights
        drift = total = 0.0
        for c in range(len(p)):
            for i in range(uint64(weights.size)):
                variance = weights[i] * p[c, i] * (1.0 - p[c, i])
                drift, total = drift + abs(variance - old[c, i]), total + variance
        return drift / total

    @method
    def renew(self, curvature_floor: float) -> None:
        here, curvature = self.here, self.curvature
        multinomial.variances(curvature.given, here.p, self.variances)
        multinomial.floored(curvature.given, here.p, here.misses, curvature_floor, curvature.p)
        curvature.adopt()
