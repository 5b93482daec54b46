"""Fortran-ordered and CSC data, and every subset of columns that is held in memory."""

from collections.abc import Callable

import numpy as np

from .._kernels import compressed, rounding
from .._kernels.gram import copy_rows
from .._kernels.jit import Array, Floats, Ints
from .._kernels.newton.columns import Packed, pack
from .in_memory import InMemory
from .interface import Block, CompressedAxis, Work

_NO_ROWS = np.empty(0, np.uint32)


class ColumnMajor(InMemory, Block):
    """A view of some columns of a store. `source` is a matrix that has them, and their places."""

    is_by_rows = False

    def __init__(
        self,
        columns: CompressedAxis,
        m: int,
        total_entries: float,
        work: Work,
        source: tuple[InMemory, Ints] | None = None,
    ) -> None:
        _, indices, starts, ends = columns
        entries = m * starts.size if indices is None else int((ends - starts).sum())
        super().__init__(columns, (m, starts.size), entries, work)
        self._total_entries, self.share = total_entries, entries / max(total_entries, 1)
        self._source = source if source and source[0].memo else None

    @property
    def lengths(self) -> Ints:
        """The number of entries that each column stores."""
        return self.axis[3] - self.axis[2]

    def dense_rows(self, first: int, last: int) -> Floats:
        self.count((last - first) / self.shape[0])
        out = np.zeros((self.shape[1], last - first))
        copy_rows(*self.axis, first, out)
        return out

    def rmatvec_with_sizes(self, r: Floats, sums_to_zero: bool) -> tuple[Floats, Floats]:
        self.count()
        out, reference = np.empty((2, self.shape[1])), np.abs(r).argmax() if sums_to_zero else -1
        rounding.dots_with_sizes(*self.axis, r, int(reference), out)
        return out[0], out[1]

    def column_sums(self, weights: Floats, v: Floats) -> tuple[Floats, Floats]:
        return self._pairs(compressed.stats_by_columns, weights, v)

    def moments(self, weights: Floats) -> tuple[Floats, Floats]:
        self.count()
        return self._pairs(compressed.moments, weights)

    def _pairs(self, kernel: Callable[..., tuple], *vectors: Floats) -> tuple[Floats, Floats]:
        parts = self._map(lambda columns, _: kernel(*columns, *vectors))
        first, second = parts[0] if len(parts) == 1 else np.hstack(parts)
        return first, second

    def columns(self, chosen: Ints) -> "ColumnMajor":
        data, indices, starts, ends = self.axis
        subset = (data, indices, starts[chosen], ends[chosen])
        source = (self._source[0], self._source[1][chosen]) if self._source else (self, chosen)
        return ColumnMajor(subset, self.shape[0], self._total_entries, self.work, source)

    def stored(self) -> "ColumnMajor":
        return self.columns(np.arange(self.shape[1])) if self.memo else self

    def pack(self, is_far: Array | None, row: int, scales: Floats | None) -> Packed:
        """Nothing is copied where the store will do as it is."""
        (data, indices, starts, ends), lengths, n = self.axis, self.lengths, self.shape[1]
        levels, rows = np.zeros(n), _NO_ROWS if indices is None else indices
        if is_far is not None and np.count_nonzero(is_far := is_far & (lengths == self.shape[0])):
            levels[is_far] = data[starts[is_far] + row]
        is_plain = scales is None and not np.count_nonzero(levels)
        if not (is_plain and data.dtype == np.float64 and rows.dtype == np.uint32):
            scales, values = np.ones(n) if scales is None else scales, np.empty(self.entries)
            pack(data, starts, ends, levels, scales, values)
            ends = lengths.cumsum()
            if indices is not None:
                at = (starts - ends + lengths).repeat(lengths) + np.arange(self.entries)
                rows = indices[at].astype(np.uint32, copy=False)
            data, starts, levels = values, ends - lengths, levels / scales
        return Packed(data, rows, starts, ends, np.zeros(n, np.int64), levels)

    def fill_gram(self, weights: Floats, means: Floats, known: int, gram: Floats) -> None:
        self.work.cost += self.gram_cost(known)  # also if it is remembered, so that choices repeat
        if (block := self._remembered_gram(weights, means)) is None:
            self._add_gram(weights, means, gram[known:])
        else:
            gram[known:] += block[known:]

    def _remembered_gram(self, weights: Floats, means: Floats) -> Floats | None:
        whole, chosen = self._source or (None, None)
        if not (whole and whole.record and (whole.record.weights == weights).all()):
            return None

        def add(columns: Ints, means: Floats, out: Floats) -> None:
            block = whole.columns(columns)
            assert isinstance(block, ColumnMajor)
            block._add_gram(weights, means, out)

        assert chosen is not None
        return whole.record.gram(chosen, means, add)
