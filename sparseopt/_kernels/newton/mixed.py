"""Dense and sparse columns beside the levels of factors, which are held as one code a row.

A product with a factor is a gather or a histogram, and two factors' Gram block is a cross-table.
"""

import math
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
from numba import types

from ..._tuning.matrices import CODE_ENTRY
from ..compiler.struct import Positions, StoredRows, Table, allocating_method, method
from ..jit import Array, Floats, Ints, borrowing_kernel, read_only, uint64
from .columns import Columns, Packed

DENSE, SPARSE, LEVEL = 0, 1, 2
_Codes: TypeAlias = Annotated[Array, types.uint32[:, ::1]]


class Factors(NamedTuple):
    """A row of `codes` for each factor. The codes count on from one factor to the next."""

    codes: _Codes
    owners: Ints  # the factor of each code
    counts: Ints  # of the rows that have it


@borrowing_kernel
def add_histogram(codes: Array, v: Floats, totals: Floats) -> None:
    """Add each entry of v to the total of its code."""
    for i in range(uint64(v.size)):
        totals[codes[i]] += v[i]


class Mixed(Columns):
    """Column j is ``places[j]`` of its kind's part, or ``entries[j]`` times that code's indicator.

    `packed` holds only the column that was last exposed. The parts know no classes.
    """

    parts: tuple[Columns, Columns]
    factors: Factors
    kinds: Ints
    places: Ints
    entries: Floats
    values: Floats  # these two are `packed`'s
    rows: Positions
    order: Positions  # each factor's rows by code, once it `is_sorted`
    is_sorted: Ints
    cursors: Ints  # where each code's rows end in `order`, or will start
    # What `split` and `touch` find.
    own: Ints
    at: Ints
    own_values: Floats
    touched: Ints
    is_touched: Ints
    by_code: Floats

    def __init__(
        self,
        parts: tuple[Columns, Columns],
        factors: Factors,
        kinds: Ints,
        places: Ints,
        entries: Floats,
        classes: Ints,
    ) -> None:
        (count, m), n, is_level = factors.codes.shape, kinds.size, kinds == LEVEL
        self.parts, self.factors, self.kinds, self.entries = parts, factors, kinds, entries
        self.values, self.rows, self.places = np.empty(m), np.empty(m, np.uint32), places.copy()
        lengths, levels, zeros = np.empty(n, np.int64), np.zeros(n), np.zeros(n, np.int64)
        lengths[is_level] = factors.counts[places[is_level]]
        for kind, part in enumerate(parts):
            at, packed = (kinds == kind).nonzero()[0], part.packed
            lengths[at], levels[at] = packed.ends - packed.starts, packed.levels
            self.places[at] = np.arange(at.size)
        stored = read_only(self.values), read_only(self.rows)
        super().__init__(Packed(*stored, zeros, lengths, classes, levels), m)
        self.order = np.empty(count * m, np.uint32)
        self.cursors = factors.counts.cumsum() - factors.counts
        self.own, self.at, self.own_values = self.starts, self.ends, np.empty(n)
        self.is_sorted, self.touched, self.is_touched = np.zeros((3, count), np.int64)
        self.by_code = np.empty(2 * factors.owners.size)  # the second half is for an odd factor
        passes = factors.owners[places[is_level]] + count * classes[is_level]
        self._coded = CODE_ENTRY * m * np.count_nonzero(np.bincount(passes))
        self.cost = (self._coded + sum(part.cost * part.starts.size for part in parts)) / max(n, 1)

    def gram_costs(self) -> tuple[float, float]:
        (dense, sparse), coded = self.parts, self._coded
        d, stored = dense.starts.size, sparse.cost * sparse.starts.size
        total = coded * (d + (coded / CODE_ENTRY + stored) / self.height) + d * stored
        for part in self.parts:
            column_cost, pair_cost = part.gram_costs()
            total += part.starts.size * (column_cost + part.starts.size * pair_cost)
        return total / max(self.kinds.size, 1), 2.0

    @method
    def is_full(self, j: int) -> bool:
        return self.kinds[j] == DENSE

    @method
    def expose(self, j: int) -> None:
        kind, place, count = self.kinds[j], self.places[j], uint64(self.packed.ends[j])
        values, rows, order, cursors = self.values, self.rows, self.order, self.cursors
        if kind != LEVEL:
            packed = self.parts[kind].packed
            start = uint64(packed.starts[place])
            for p in range(count):
                values[p] = packed.values[start + p]
                rows[p] = p if kind == DENSE else packed.rows[start + p]
            return
        factor = self.factors.owners[place]
        codes = self.factors.codes[factor]
        for i in range(0 if self.is_sorted[factor] else codes.size):
            order[cursors[codes[i]]] = i
            cursors[codes[i]] += 1
        self.is_sorted[factor], start, entry = 1, uint64(cursors[place]) - count, self.entries[j]
        for p in range(count):
            values[p], rows[p] = entry, order[start + p]

    @method
    def split(self, chosen: Ints, kind: int) -> int:
        """Count those of a kind. Put their places in `own`, and their positions in `at`."""
        count = 0
        for k in range(chosen.size):
            if self.kinds[chosen[k]] == kind:
                self.own[count], self.at[count], count = self.places[chosen[k]], k, count + 1
        return count

    @method
    def touch(self, codes: Ints) -> int:
        """Count the factors of some codes, list them in `touched`, and clear `by_code`."""
        is_touched, by_code, count = self.is_touched, self.by_code, 0
        for code in codes:
            factor = self.factors.owners[code]
            if not is_touched[factor]:
                self.touched[count], is_touched[factor], count = factor, 1, count + 1
        for factor in self.touched[:count]:
            is_touched[factor] = 0
        for code in range(by_code.size):
            by_code[code] = 0.0
        return count

    @method
    def part_dots(self, chosen: Ints, kind: int, v: Floats, out: Floats) -> None:
        """Fill in the products of the dense or the sparse columns."""
        count = self.split(chosen, kind)
        self.parts[kind].dots(self.own[:count], 0, v, self.own_values)
        for k in range(count):
            out[self.at[k]] = self.own_values[k]

    @method
    def level_dots(self, chosen: Ints, rows: StoredRows, v: Floats, out: Floats) -> None:
        """Fill in the products of the levels. v belongs to `rows`, or if there are none to all."""
        count = self.split(chosen, LEVEL)
        size, codes, totals = self.touch(self.own[:count]), self.factors.codes, self.by_code
        # Two factors at once load v half as often, and wait less for a frequent level's total.
        for t in range(0, size, 2):
            first, second = codes[self.touched[t]], codes[self.touched[t + (t + 1 < size)]]
            others = totals[0 if t + 1 < size else totals.size // 2 :]
            for p in range(uint64(v.size)):
                i, entry = uint64(rows[p]) if rows.size else p, v[p]
                totals[first[i]] += entry
                others[second[i]] += entry
        for k in range(count):
            out[self.at[k]] = self.entries[chosen[self.at[k]]] * totals[self.own[k]]

    @method
    def dots(self, chosen: Ints, top: int, v: Floats, out: Floats) -> None:
        for kind in range(LEVEL):
            self.part_dots(chosen, kind, v, out)
        self.level_dots(chosen, self.packed.rows[:0], v, out)

    @method
    def combine(self, chosen: Ints, top: int, factors: Floats, out: Floats) -> None:
        own, values, codes, terms = self.own, self.own_values, self.factors.codes, self.by_code
        used = 0
        for kind in range(LEVEL + 1):
            used = 0
            for k in range(self.split(chosen, kind)):
                own[used] = own[k]
                values[used] = factors[self.at[k]] * self.entries[chosen[self.at[k]]]
                used += values[used] != 0.0
            if kind != LEVEL:
                self.parts[kind].combine(own[:used], 0, values[:used], out)
        size = self.touch(own[:used])
        for k in range(used):
            terms[own[k]] += values[k]
        for t in range(0, size, 2):
            first, second = codes[self.touched[t]], codes[self.touched[t + (t + 1 < size)]]
            others = terms[0 if t + 1 < size else terms.size // 2 :]
            for i in range(uint64(out.size)):
                out[i] += terms[first[i]] + others[second[i]]

    @allocating_method
    def fill_gram(
        self, chosen: Ints, centres: Floats, roots: Table, known: int, sign: float, out: Table
    ) -> None:
        """Each pair of classes has row weights of its own, and so cross-tables of its own."""
        if len(roots) == 1 and sign == 1.0:
            self.fill_class_gram(chosen, centres, roots, known, out)
            return
        classes, shared = self.packed.classes, np.empty((1, self.height))
        at, own = np.empty(chosen.size, np.int64), np.empty(chosen.size, np.int64)
        own_centres = np.empty(chosen.size)
        for c in range(len(roots)):
            for d in range(c + 1):
                count = old = firsts = 0
                for k, j in enumerate(chosen):
                    if classes[j] == c or classes[j] == d:
                        at[count], own[count], own_centres[count] = k, j, centres[k]
                        count, old, firsts = (
                            count + 1,
                            old + (k < known),
                            firsts + (classes[j] == c),
                        )
                if old == count or (c != d and not 0 < firsts < count):
                    continue
                for i in range(uint64(self.height)):
                    shared[0, i] = math.sqrt(roots[c, i] * roots[d, i])
                block = np.empty((count, count))
                self.fill_class_gram(own[:count], own_centres, shared, old, block)
                for a in range(old, count):
                    for b in range(a + 1):
                        if c == d or classes[own[a]] != classes[own[b]]:
                            out[at[a], at[b]] = sign * block[a, b]

    @allocating_method
    def fill_class_gram(
        self, chosen: Ints, centres: Floats, roots: Table, known: int, out: Table
    ) -> None:
        """Do `fill_gram` as if there were one class."""
        n, weights, image = chosen.size, np.empty(self.height), self.values
        for i in range(weights.size):
            weights[i] = roots[0, i] * roots[0, i]
        self.cross_tables(chosen, weights, known, out)
        row, own_centres = np.empty(n), np.empty(n)
        for kind in range(LEVEL):
            count, old, packed = self.split(chosen, kind), 0, self.parts[kind].packed
            own, at = self.own[:count].copy(), self.at[:count].copy()
            block = np.empty((count, count))
            for a in range(count):
                own_centres[a], old = centres[at[a]], old + (at[a] < known)
            if old < count:
                self.parts[kind].fill_gram(own, own_centres, roots, old, 1.0, block)
            for a in range(count):
                k, start, end = at[a], packed.starts[own[a]], packed.ends[own[a]]
                for b in range(a + 1 if a >= old else 0):
                    out[k, at[b]] = block[a, b]
                # Its products with the later kinds. An old column needs only the new ones.
                column, rows, centre = packed.values[start:end], packed.rows[start:end], centres[k]
                first = known if k < known else 0
                for p in range(uint64(column.size)):
                    image[p] = weights[uint64(rows[p]) if rows.size else p] * (column[p] - centre)
                if kind == DENSE:
                    self.part_dots(chosen[first:], SPARSE, image, row[first:])
                self.level_dots(chosen[first:], rows, image[: column.size], row[first:])
                for q in range(first, n):
                    if self.kinds[chosen[q]] > kind:
                        out[k if k > q else q, q if k > q else k] = row[q]

    @allocating_method
    def cross_tables(self, chosen: Ints, weights: Floats, known: int, out: Table) -> None:
        """Fill in the products among the levels, in the rows from `known` on."""
        count, codes, own, at = self.split(chosen, LEVEL), self.factors.codes, self.own, self.at
        # Slot 0 takes the levels that are not chosen.
        slots, table = np.zeros(self.by_code.size, np.uint32), np.zeros((count + 1, count + 1))
        is_new, size = np.zeros(len(codes), np.bool_), self.touch(own[:count])
        for a in range(count):
            slots[own[a]] = a + 1
            is_new[self.factors.owners[own[a]]] |= at[a] >= known
        for t in range(size):
            first = codes[self.touched[t]]
            add_histogram(first, weights[: weights.size * is_new[self.touched[t]]], self.by_code)
            for other in self.touched[:t]:
                second = codes[other]
                for i in range(uint64(weights.size * (is_new[self.touched[t]] | is_new[other]))):
                    table[slots[first[i]], slots[second[i]]] += weights[i]
        for a in range(count):
            s, entry = slots[own[a]], self.entries[chosen[at[a]]]
            for b in range(a + 1 if at[a] >= known else 0):
                u = slots[own[b]]
                total = self.by_code[own[a]] if s == u else table[s, u] + table[u, s]
                out[at[a], at[b]] = entry * self.entries[chosen[at[b]]] * total


def for_classes(columns: Columns, chosen: Ints, classes: Ints) -> Columns:
    """Return a view of the chosen columns, which may repeat, with each serving a class."""
    if not isinstance(columns, Mixed):
        values, rows, starts, ends, _, levels = columns.packed
        packed = Packed(values, rows, starts[chosen], ends[chosen], classes, levels[chosen])
        return type(columns)(packed, columns.height)
    kinds, places = columns.kinds[chosen], columns.places[chosen]
    dense, sparse = (
        for_classes(part, places[kinds == kind], 0 * places[kinds == kind])
        for kind, part in enumerate(columns.parts)
    )
    return Mixed((dense, sparse), columns.factors, kinds, places, columns.entries[chosen], classes)
