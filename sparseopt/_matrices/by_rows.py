"""C-ordered and CSR data. Full passes read it as it is; a column is copied when first chosen."""

import numpy as np

from .._kernels import compressed, transpose
from .._kernels.jit import Array, Floats, Ints
from .._tuning import matrices as tuning
from .by_columns import ColumnMajor
from .column_cache import ColumnCache
from .in_memory import InMemory
from .interface import CompressedAxis, Work
from .lazy import lazy
from .parallel_pass import equal_spans, even_spans, run_all, thread_count


class RowMajor(InMemory):
    """A matrix stored by rows. Copies are not booked, so no choice depends on what is cached."""

    is_by_rows, share = True, 1.0

    def __init__(self, rows: CompressedAxis, n: int) -> None:
        super().__init__(rows, (rows[2].size, n), rows[0].size, Work())

    def column_sums(self, weights: Floats, v: Floats) -> tuple[Floats, Floats]:
        def add(rows: CompressedAxis, at: slice, sums: Floats) -> None:
            compressed.stats_by_rows(*rows, weights[at], v[at], sums)

        sums = self._total(add, 2 * self.shape[1])
        squares, products = sums.reshape(2, -1) if self.is_dense else sums.reshape(-1, 2).T.copy()
        return squares, products

    def columns(self, chosen: Ints) -> ColumnMajor:
        axis = self.cache.columns(chosen, self._copy_dense if self.is_dense else self._copy_sparse)
        return ColumnMajor(axis, self.shape[0], self.entries, self.work, (self, chosen))

    def renewed(self) -> "RowMajor":
        _ = self.cache  # so that the copies share it
        return super().renewed()

    def working_set(self, chosen: Ints) -> InMemory:
        n = self.shape[1]
        is_whole = (
            self.is_dense and chosen.size == n and not np.count_nonzero(chosen - np.arange(n))
        )
        return self if is_whole else self.columns(chosen)

    @lazy
    def lengths(self) -> Array:
        """The number of entries that each column stores."""
        if self.is_dense:
            return np.full(self.shape[1], self.shape[0])
        first, *rest = (lengths for _, lengths in self._shares)
        return sum(rest, first)

    @lazy
    def cache(self) -> ColumnCache:
        """The columns that have been copied."""
        types = [array.dtype for array in self.axis[:2] if array is not None]
        return ColumnCache(self.lengths, types, self.entries)

    def _copy_dense(self, missing: Ints, out: Array) -> None:
        m, n = self.shape

        def copy(rows: slice) -> None:
            transpose.gather_dense(self.axis[0], m, n, rows.start, rows.stop, missing, out)

        run_all(copy, equal_spans(m, thread_count(self.work, tuning.COPIED_ENTRY * out.size)))

    @lazy
    def _shares(self) -> list[tuple[slice, Array]]:
        """Each thread's entries, in whole rows, and how many of them each column has."""
        (_, indices, starts, ends), n = self.axis, self.shape[1]
        assert indices is not None
        count = min(thread_count(self.work, self.pass_cost), 1 + self.entries // (2 * n))

        def share(rows: slice) -> tuple[slice, Array]:
            bounds = np.array([ends[k - 1] if k else 0 for k in (rows.start, rows.stop)])
            lengths = np.zeros(n, np.uint32)
            transpose.count_indices(indices, bounds[:1], bounds[1:], lengths)
            return slice(*bounds.tolist()), lengths

        return run_all(share, even_spans(ends - starts, count))

    def _copy_sparse(self, missing: Ints, values: Array, rows: Array) -> None:
        data, indices, _, row_ends = self.axis
        assert indices is not None
        # A column is written in parts, one for each thread.
        parts = np.array([lengths[missing] for _, lengths in self._shares], np.int64)
        starts = parts.T.cumsum().reshape(missing.size, -1).T - parts
        wanted = np.zeros(self.shape[1], np.uint8)
        wanted[missing] = 1

        def scan(k: int) -> None:
            entries, cursors = self._shares[k][0], np.empty(self.shape[1], np.int64)
            cursors[missing] = starts[k]
            found = np.empty(tuning.SCAN_ENTRIES, np.int64)
            for first in range(entries.start, entries.stop, found.size):
                last = min(first + found.size, entries.stop)
                at = found[: transpose.locate_sparse(indices, wanted, first, last, found)]
                transpose.scatter_sparse(data, indices, row_ends, at, cursors, values, rows)

        run_all(scan, range(len(parts)))
