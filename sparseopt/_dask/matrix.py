"""A Dask matrix whose columns come to the driver when they fit its budget."""

from typing import Any

import numpy as np
import scipy.sparse

from .._kernels.jit import Array, Floats, Ints
from .._matrices.by_columns import ColumnMajor
from .._matrices.column_cache import ColumnCache
from .._matrices.interface import MAX_GRAM_COLUMNS, Block
from .._tuning import dask as tuning
from .._tuning.newton import LEAST_NEW_COLUMNS
from . import block_tasks
from .factors import fetched_table, holders
from .passes import Passes
from .remote_columns import RemoteColumns
from .row_blocks import driver_budget


class DaskMatrix(Passes):
    """Chooses between fetching columns and leaving them on the workers."""

    def __init__(self, A: Any) -> None:
        self._budget, self._has_brought = driver_budget(), False
        self._caches: list[ColumnCache] = []  # one, once the first pass is made; copies share it
        super().__init__(A)

    def ample_columns(self) -> int:
        """Columns that stay on the workers cost nothing but their Gram block."""
        cache, sizes = self._cache, np.arange(1, MAX_GRAM_COLUMNS + 1)
        entries = sizes * cache.lengths.mean()
        count = int(np.count_nonzero(self._gram_arithmetic(entries, sizes) <= 2.0 * self.pass_cost))
        if entries[min(LEAST_NEW_COLUMNS, self.shape[1]) - 1] > cache.capacity + 0.5:
            return count
        return min(count, tuning.MOST_AMPLE) if self._is_quadratic else 0

    def predict(
        self, x: Floats, near: tuple[Floats, float] | None, chosen: Ints | None = None
    ) -> Floats:
        is_held = self._cache.missing(self._holders(np.flatnonzero(x))).size == 0
        return self.matvec(x) if is_held else super().predict(x, near, chosen)

    def matvecs(self, xs: Floats) -> Floats:
        support = np.flatnonzero(xs.any(axis=0))
        if self._cache.missing(self._holders(support)).size:
            return super().matvecs(xs)
        return self._fetched(support).matvecs(xs.take(support, axis=1))

    def columns(self, chosen: Ints) -> Block:
        if (missing := self._cache.missing(held := self._holders(chosen))).size:
            if self._cache.entries(held) > self._cache.capacity:
                return RemoteColumns(self, chosen)
            # A quadratic's round takes two passes either way, and tall columns are costly to send.
            is_tall = self._sending(missing) > 0.5 * self.pass_cost and not self._has_brought
            if is_tall and self._is_quadratic and self.has_cheap_gram(chosen):
                return RemoteColumns(self, chosen, self._bring)
            self._cache.columns(np.union1d(held, self._companions(held)), self._fetch)
        return self._fetched(chosen)

    def gram_cost(self, known: int = 0) -> float:
        return RemoteColumns(self, np.arange(self.shape[1])).gram_cost(known)

    @property
    def _is_quadratic(self) -> bool:
        return self._form is not None and self._form.kind.is_quadratic

    @property
    def _cache(self) -> ColumnCache:
        if not self._caches:
            sums, row_type = self.first_pass, "u4" if self.shape[0] < 2**32 else "u8"
            lengths, budget = sums.lengths, self._budget
            if sums.layout is not None:  # whose blocks are copied out of the cache
                lengths = np.bincount(holders(sums.layout), lengths, lengths.size).astype(np.int64)
                budget //= 2
            cache = ColumnCache(lengths, [f"f{sums.itemsize}", row_type][: 1 + sums.is_sparse], 0)
            cache.capacity = min(budget // cache.entry_bytes, int(lengths.sum()))
            self._caches.append(cache)
        return self._caches[0]

    def _holders(self, chosen: Ints) -> Ints:
        layout = self.first_pass.layout
        return chosen if layout is None else np.unique(holders(layout)[chosen])

    def _bring(self, chosen: Ints) -> Block:
        """Return columns that the workers' Gram block did not replace, and try that no more."""
        self._has_brought = True
        return self.columns(chosen)

    def _sending(self, columns: Ints) -> float:
        return tuning.SENT_BYTE * self._cache.entry_bytes * self._cache.entries(columns)

    def _companions(self, chosen: Ints) -> Ints:
        """Return other steep columns, while they cost less than another fetch would."""
        cache = self._cache
        absent = cache.missing(np.setdiff1d(np.arange(self.shape[1]), chosen))
        others = self._steepest(absent, chosen.size)
        most = min(cache.spare(chosen), self.pass_cost / (tuning.SENT_BYTE * cache.entry_bytes))
        count = np.count_nonzero(np.cumsum(cache.lengths[others]) <= 0.5 * most)
        # A few would hardly spare the next round its fetch.
        return others[: count if count >= min(others.size, chosen.size // 2) else 0]

    def _fetched(self, chosen: Ints) -> Block:
        # Passes over the copy read nothing of the data, so they have no share of a product.
        layout, held = self.first_pass.layout, self._holders(chosen)
        axis = self._cache.columns(held, self._fetch)
        stores = ColumnMajor(axis, self.shape[0], np.inf, self.work)
        return stores if layout is None else fetched_table(layout, held, stores, chosen)

    def _fetch(self, missing: Ints, values: Array, rows: Array | None = None) -> None:
        self.count()
        self.work.cost += self._sending(missing)
        self.work.transport += self._sending(missing)
        pieces = self._blocks.gather(
            block_tasks.columns, chosen=missing, is_sparse=rows is not None
        )
        if rows is None:
            np.concatenate(pieces, axis=1, out=values.reshape(missing.size, -1))
            return
        stacked = scipy.sparse.vstack(pieces, format="csc")
        stacked.sort_indices()
        if not np.array_equal(np.diff(stacked.indptr), self._cache.lengths[missing]):
            raise ValueError("A has other entries than when it was first read. Persist it.")
        values[:], rows[:] = stacked.data, stacked.indices
