"""The working set's columns, where storage ends: doubles, which are dense or have 32-bit rows."""

from typing import NamedTuple

import numpy as np

from ..._tuning import newton as tuned
from .. import blas, compressed
from ..compiler.struct import (
    StoredRows,
    StoredValues,
    Struct,
    Table,
    abstract,
    allocating_method,
    method,
)
from ..jit import Array, Floats, Ints, inlined, int64, kernel, uint64

_CHUNK_ROWS = 256


class Packed(NamedTuple):
    """Column j is ``values[starts[j] : ends[j]]``, at the same part of `rows` unless that is empty.

    It serves one of the `classes` of predictions, and its level has been taken off each entry.
    """

    values: StoredValues
    rows: StoredRows
    starts: Ints
    ends: Ints
    classes: Ints
    levels: Floats


@kernel
def pack(
    data: Array, starts: Ints, ends: Ints, levels: Floats, scales: Floats, values: Floats
) -> None:
    """Copy the columns end to end, less their levels and over their scales."""
    at = uint64(0)
    for k in range(starts.size):
        start, count, level = uint64(starts[k]), uint64(ends[k] - starts[k]), levels[k]
        scale = 1.0 / scales[k]
        for i in range(count):
            values[at + i] = (data[start + i] - level) * scale
        at += count


class Columns(Struct):
    """Products with the `chosen` columns. Dense ones may start at any row `top`."""

    packed: Packed
    height: int
    is_dense: bool
    cost: float  # of a typical column's product
    starts: Ints
    ends: Ints

    def __init__(self, packed: Packed, height: int) -> None:
        self.packed, self.height = packed, height
        self.starts, self.ends = np.empty((2, packed.starts.size), np.int64)
        self.is_dense = isinstance(self, Dense)
        length = (packed.ends - packed.starts).sum() / max(packed.starts.size, 1)
        self.cost = tuned.DENSE_ENTRY * height if self.is_dense else length + 5.0

    def gram_costs(self) -> tuple[float, float]:
        """Return what a Gram block costs for each column, and for each pair."""
        if self.is_dense:
            return tuned.DENSE_COPY * self.height, tuned.DENSE_PAIR * self.height
        return 8.0 * self.cost, 1.0 + tuned.SPARSE_PAIR * self.cost**2 / self.height

    @method
    def choose(self, chosen: Ints, top: int) -> None:
        """Fill `starts` and `ends`."""
        packed, starts, ends = self.packed, self.starts, self.ends
        for k in range(chosen.size):
            starts[k], ends[k] = packed.starts[chosen[k]] + top, packed.ends[chosen[k]]

    @method
    def is_full(self, j: int) -> bool:
        """Tell whether a column stores every row, so that it can be centred outright."""
        return self.packed.ends[j] - self.packed.starts[j] == self.height

    @method
    def expose(self, j: int) -> None:
        """Let a column be read from `packed`, at least until the next call of a method."""

    @abstract
    def dots(self, chosen: Ints, top: int, v: Floats, out: Floats) -> None:
        """Fill `out` with their inner products with v."""

    @abstract
    def combine(self, chosen: Ints, top: int, factors: Floats, out: Floats) -> None:
        """Add them, times their factors, to `out`."""

    @abstract
    def fill_gram(
        self, chosen: Ints, centres: Floats, roots: Table, known: int, sign: float, out: Table
    ) -> None:
        """Fill a lower triangle's rows from `known` on with the signed products of the columns.

        Each is taken less its centre, and times its class's row of `roots`.
        """


class Dense(Columns):
    """Columns that store every row."""

    @method
    def dots(self, chosen: Ints, top: int, v: Floats, out: Floats) -> None:
        self.choose(chosen, top)
        compressed.dots(self.packed.values, None, self.starts[: chosen.size], self.ends, v, out)

    @method
    def combine(self, chosen: Ints, top: int, factors: Floats, out: Floats) -> None:
        self.choose(chosen, top)
        compressed.combine(self.packed.values, None, self.starts, self.ends, factors, out)

    @allocating_method
    def fill_gram(
        self, chosen: Ints, centres: Floats, roots: Table, known: int, sign: float, out: Table
    ) -> None:
        packed, m = self.packed, self.height
        width = _CHUNK_ROWS if m > _CHUNK_ROWS else m
        chunk = np.empty((chosen.size, width))
        for top in range(0, m, width):
            height = width if top + width < m else m - top
            for k in range(chosen.size):
                column, centre = packed.values[packed.starts[chosen[k]] + top :], centres[k]
                own, target = roots[packed.classes[chosen[k]]][top:], chunk[k]
                for i in range(uint64(height)):
                    target[i] = own[i] * (column[i] - centre)
            add_products(chunk, height, known, chosen.size, sign, 1.0 if top else 0.0, out)


class Sparse(Columns):
    """Columns that store their rows."""

    @method
    def dots(self, chosen: Ints, top: int, v: Floats, out: Floats) -> None:
        self.choose(chosen, top)
        packed = self.packed
        compressed.dots(packed.values, packed.rows, self.starts[: chosen.size], self.ends, v, out)

    @method
    def combine(self, chosen: Ints, top: int, factors: Floats, out: Floats) -> None:
        self.choose(chosen, top)
        packed = self.packed
        compressed.combine(packed.values, packed.rows, self.starts, self.ends, factors, out)

    @allocating_method
    def fill_gram(
        self, chosen: Ints, centres: Floats, roots: Table, known: int, sign: float, out: Table
    ) -> None:
        """Column by column, entries join their rows, and are multiplied by those rows so far."""
        values, rows, starts, ends, classes, _ = self.packed
        heads, tails, total = np.zeros(self.height, np.int64), np.empty(self.height, np.int64), 0
        for j in chosen:
            for p in range(uint64(starts[j]), uint64(ends[j])):
                heads[rows[p]] += 1
        for i in range(self.height):
            heads[i], tails[i], total = total, total, total + heads[i]
        entries, places = np.empty(total), np.empty(total, np.uint32)
        for k in range(chosen.size):
            j, centre, row = chosen[k], centres[k], out[k]
            own = roots[classes[j]]
            for q in range(k + 1 if k >= known else 0):
                row[q] = 0.0
            for p in range(uint64(starts[j]), uint64(ends[j])):
                i, entry = rows[p], own[rows[p]] * (values[p] - centre)
                tail = uint64(tails[i])
                entries[tail], places[tail], tails[i] = entry, k, tails[i] + 1
                if k >= known:
                    for q in range(uint64(heads[i]), tail + uint64(1)):
                        row[places[q]] += sign * entry * entries[q]


def as_columns(packed: Packed, height: int) -> Columns:
    """Return the struct that suits the columns."""
    is_dense = packed.rows.size == 0 and packed.values.size > 0
    return (Dense if is_dense else Sparse)(packed, height)


@inlined
def add_products(
    chunk: Floats, height: int, known: int, size: int, factor: float, kept: float, out: Floats
) -> None:
    """Set a lower triangle's rows from `known` on to `kept` times themselves, plus `factor` times
    the products of the chunk's rows, as far as `height`."""
    width, n, new = chunk.shape[1], out.shape[1], size - known
    old, target = int64(chunk.ctypes.data), int64(out.ctypes.data) + 8 * known * n
    own = old + 8 * known * width
    blas.syrk_transposed((new, height, factor, own, width, kept, target + 8 * known, n))
    if known:
        blas.gemm_transposed((known, new, height, factor, old, width, own, width, kept, target, n))
