"""What matrices in memory share, whether stored by rows or by columns: passes, and their costs."""

import weakref
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import TypeVar

import numpy as np

from .._kernels import compressed
from .._kernels.batches import WIDTH, groups, transposed_products
from .._kernels.gram import scaled_rows
from .._kernels.jit import Array, Floats
from .._tuning import matrices as tuning
from .._tuning.rounding import SUM_ROUNDING
from . import gram_blocks
from .interface import (
    MAX_GRAM_COLUMNS,
    MAX_SCRATCH_BYTES,
    ColumnStats,
    CompressedAxis,
    Design,
    Moments,
    Response,
    Work,
)
from .lazy import lazy
from .memo import Memo, Record
from .memory import zero_square
from .parallel_pass import equal_spans, even_spans, part_count, run_queue, thread_count
from .validation import check_entries

_Answer = TypeVar("_Answer")


class InMemory(Design):
    """A matrix whose slices, rows or columns, lie in flat arrays. Threads share long passes."""

    is_in_memory = True
    is_by_rows: bool
    memo: Memo | None = None  # if it is prepared
    record: Record | None = None  # the memo's, for this solve's sample weights
    _weighted: tuple[weakref.ref[Floats], Floats] | None = None

    def __init__(self, axis: CompressedAxis, shape: tuple[int, int], entries: int, work: Work):
        self.axis, self.shape, self.entries, self.work = axis, shape, entries, work
        self.is_dense = axis[1] is None
        # Sparse rows scatter over the columns, which takes twice as long as gathering.
        rate = tuning.DENSE_ENTRY if self.is_dense else tuning.SPARSE_ENTRY * (1 + self.is_by_rows)
        self.pass_cost = tuning.CALL + rate * entries
        self._spans: list[slice] = []

    def matvec(self, x: Floats) -> Floats:
        return self._dots(x) if self.is_by_rows else self._combination(x, self.shape[0])

    def rmatvec(self, r: Floats) -> Floats:
        return self._combination(r, self.shape[1]) if self.is_by_rows else self._dots(r)

    def ample_columns(self) -> int:
        is_large = self.shape[1] > MAX_GRAM_COLUMNS and self.pass_cost > tuning.COSTLY_PASS
        return tuning.AMPLE_COLUMNS if is_large and not self.is_dense else 0

    def matvecs(self, xs: Floats) -> Floats:
        return self._products(xs, False) if self._is_batch(xs) else super().matvecs(xs)

    def rmatvecs(self, rs: Floats) -> Floats:
        return self._products(rs, True) if self._is_batch(rs) else super().rmatvecs(rs)

    def _is_batch(self, vs: Floats) -> bool:
        return len(vs) > (1 if self.is_dense and self.pass_cost > tuning.COSTLY_PASS else 2)

    def _products(self, vs: Floats, is_transposed: bool) -> Floats:
        """Return ``vs @ A`` or ``vs @ A.T``, at little more than the cost of one product."""
        (data, indices, starts, ends), (m, n), count = self.axis, self.shape, len(vs)
        passes = 1.5 + 0.33 * count if indices is None else 2.0 * -(-count // WIDTH)
        self.work.products += count * self.share
        self.work.cost += passes * self.pass_cost
        if self._array is not None and (height := self.tile_height(count)):
            return self._tall_products(vs, is_transposed, height)
        if self._array is not None and data.dtype == np.float64:
            return vs @ (self._array if is_transposed else self._array.T)
        out = np.zeros((count, n if is_transposed else m))
        if indices is not None:
            are_summed = self.is_by_rows == is_transposed
            for k in range(0, count, WIDTH):
                batch = vs[k : k + WIDTH], groups(vs.shape[1]), groups(out.shape[1])
                transposed_products(
                    data, indices, starts, ends, are_summed, *batch, out[k : k + WIDTH]
                )
            return out
        # Scattered columns are gathered, and single precision is widened, a tile at a time.
        height = min(m, max(tuning.DENSE_HEIGHT, tuning.TILE_ENTRIES // max(n, 1)))
        width = tuning.TILE_ENTRIES // height
        for i, j in product(range(0, m, height), range(0, n, width)):
            rows, columns = slice(i, i + height), slice(j, j + width)
            tile = self._tile(rows, columns).astype(np.float64, copy=False)
            if is_transposed:
                out[:, columns] += vs[:, rows] @ tile
            else:
                out[:, rows] += vs[:, columns] @ tile.T
        return out

    def tile_height(self, count: int) -> int:
        """BLAS need not copy so small a tile, and it stays in the cache."""
        height = (tuning.TILE_PRODUCT // (self.shape[1] * count + 1) + 8) // 8 * 8
        return height if self.is_dense and 64 <= height < self.shape[0] // 2 else 0

    def _tall_products(self, vs: Floats, is_transposed: bool, height: int) -> Floats:
        if is_transposed:
            sums = np.zeros((tuning.TALL_TILES, len(vs), self.shape[1]))

            def add(k: int, rows: slice, tile: Floats) -> None:
                sums[k] += vs[:, rows] @ tile

            self._on_tiles(add, height)
            return np.add.reduce(sums)
        out, images = np.empty((len(vs), self.shape[0])), self._images(vs)
        self._on_tiles(lambda _, rows, tile: np.copyto(out[:, rows], images(tile)), height)
        return out

    def _images(self, xs: Floats) -> Callable[[Floats], Floats]:
        """Return a tile's `matvecs`. BLAS is quickest if both factors lie in the same order."""
        columns = np.ascontiguousarray(xs.T)
        return lambda tile: (tile @ columns).T.copy() if self.is_by_rows else xs @ tile.T

    def fused_products(
        self, xs: Floats, respond: Response, count: int, sums: int
    ) -> tuple[Floats, Floats]:
        if not (height := self.tile_height(count)):
            return super().fused_products(xs, respond, count, sums)
        self.work.products += (len(xs) + count) * self.share
        self.work.cost += (1.5 + 0.2 * (len(xs) + count)) * self.pass_cost
        products = np.zeros((tuning.TALL_TILES, count, self.shape[1]))
        totals, images = np.zeros((tuning.TALL_TILES, sums, len(xs))), self._images(xs)

        def visit(k: int, rows: slice, tile: Floats) -> None:
            respond(rows.start, images(tile), vs := np.empty((count, len(tile))), totals[k])
            products[k] += vs @ tile

        self._on_tiles(visit, min(height, tuning.FUSED_ENTRIES // self.shape[1] // 8 * 8 + 8))
        return np.add.reduce(products), np.add.reduce(totals)

    def _on_tiles(self, visit: Callable[[int, slice, Floats], object], height: int) -> None:
        """Visit each tile, with the number of its span. Spans are fixed, so sums are too."""
        spans = equal_spans(self.shape[0], tuning.TALL_TILES)

        def run(k: int) -> None:
            with np.errstate(all="ignore"):
                for top in range(spans[k].start, spans[k].stop, height):
                    rows = slice(top, min(top + height, spans[k].stop))
                    visit(k, rows, self._tile(rows).astype(np.float64, copy=False))

        run_queue(run, range(len(spans)), thread_count(self.work, self.pass_cost))

    def batch_limit(self) -> int:
        """The vectors of a batch, with their scratch, take less memory than a large matrix."""
        length = max(self.shape)
        spare = (self.entries - tuning.HELD_VECTORS * length) // 3  # for z, a slope and a new z
        room = max(tuning.BATCH_ENTRIES, min(self.entries // tuning.BATCH_COPIES, spare))
        return max(min(room, MAX_SCRATCH_BYTES // 8) // length, 2 if self.is_dense else 3)

    @lazy
    def _array(self) -> Array | None:
        """Dense data as a read-only array, if its slices lie end to end."""
        (data, _, starts, _), (m, n) = self.axis, self.shape
        if not self.is_dense:
            return None
        if self.is_by_rows:
            return data.reshape(m, n)
        is_packed = n and not np.count_nonzero(starts[1:] - starts[:-1] != m)
        return data[starts[0] : starts[0] + m * n].reshape(n, m).T if is_packed else None

    def _tile(self, rows: slice, columns: slice = slice(None)) -> Array:
        """Return part of dense data: a read-only view, or a copy."""
        if self._array is not None:
            return self._array[rows, columns]
        (data, _, starts, _), m = self.axis, self.shape[0]
        windows = np.ndarray((data.size - m + 1, m), data.dtype, data, strides=2 * data.strides)
        return windows[starts[columns], rows].T

    def gram(self, weights: Floats, centre: bool) -> Moments:
        if self.memo or not self.is_dense:
            return super().gram(weights, centre)
        total, n = float(weights.sum()), self.shape[1]
        means = self._totals(weights) / total if centre and total else np.zeros(n)
        self.work.cost += self.gram_cost()
        self._add_gram(weights, means, gram := zero_square(n))
        squares = gram.diagonal().copy()
        # Here the rounding of the mean may be all that there is.
        doubtful = ((squares > 0.0) & (squares < SUM_ROUNDING * total * means * means)).nonzero()[0]
        if doubtful.size:
            if self.columns(doubtful).stored().moments(weights)[1].any():
                return super().gram(weights, centre)
            squares[doubtful] = gram[doubtful] = gram[:, doubtful] = 0.0
        return Moments(total, means, squares, gram)

    def _totals(self, weights: Floats) -> Floats:
        """Return ``A.T @ weights``, which a quadratic asks for twice."""
        if self._weighted is None or self._weighted[0]() is not weights:
            self._weighted = weakref.ref(weights), self.rmatvec(weights)
        return self._weighted[1]

    def _add_gram(self, weights: Floats, means: Floats, out: Floats) -> None:
        n, threads = self.shape[1], self.work.threads
        self.work.products += self.share  # one pass reads the entries
        cost = self.gram_cost(n - len(out)) - tuning.GRAM_ENTRY * n * n
        parts = min(
            part_count(min(cost, 1e15), out.size), 1 + MAX_SCRATCH_BYTES // (out.nbytes + 1)
        )
        if self.is_dense:
            chunk_of = partial(self._scaled_rows, np.sqrt(weights), means)
            parts = min(parts, 1 + weights.size // tuning.DENSE_HEIGHT)
            gram_blocks.add_dense(chunk_of, weights.size, (parts, threads), out)
        else:
            gram_blocks.add_sparse(self.axis, weights, means, (parts, threads), out)

    def _scaled_rows(self, roots: Floats, means: Floats, rows: slice) -> Floats:
        # The kernel gathers, centres and weighs in one pass. A small problem need not compile it.
        if self.is_by_rows or self.entries <= tuning.DENSE_CHUNK:
            chunk = self._tile(rows) - means
            if np.count_nonzero(roots[rows] != 1.0):
                chunk *= roots[rows, None]
            return chunk
        chunk = np.empty((means.size, rows.stop - rows.start))
        scaled_rows(self.axis[0], self.axis[2], rows.start, roots[rows], means, chunk)
        return chunk.T

    @abstractmethod
    def column_sums(self, weights: Floats, v: Floats) -> tuple[Floats, Floats]:
        """Return the columns' weighted sums of squares, and their products with v."""

    def column_stats(self, weights: Floats, v: Floats, centre: bool) -> ColumnStats:
        memo = None if self.record else self.memo  # a solve's first call has its sample weights
        if memo and (record := memo.find(weights, centre)):
            self.work.cost += centre * self.pass_cost  # so that choices are those of any solve
            stats = record.stats._replace(products=self.rmatvec(v))
        else:
            self.count()
            squares, products = self.column_sums(weights, v)
            check_entries(self.axis[0], float(np.maximum.reduce(squares)))
            totals = self._totals(weights) if centre else None
            stats = ColumnStats.from_sums(squares, products, totals, weights)
        if memo:
            memo.check_unchanged(v, stats.products)
            self.record = record or memo.add(weights, centre, stats)
        return stats

    def gram_cost(self, known: int = 0) -> float:
        m, n = self.shape
        if n > MAX_GRAM_COLUMNS:
            return np.inf
        new_share = 1.0 - (known / max(n, 1)) ** 2
        rate = tuning.DENSE_MULTIPLY_ADD if self.is_dense else tuning.SPARSE_MULTIPLY_ADD
        forming = 3.0 * self.pass_cost + rate * new_share * self.entries**2 / (2 * m)
        return forming + tuning.GRAM_ENTRY * n * n + new_share * n**3 / 300.0  # and the factor

    def _map(self, task: Callable[[CompressedAxis, slice], _Answer]) -> list[_Answer]:
        """Run a task on each part's slices, given with their place among all."""
        if (count := part_count(self.pass_cost, self.shape[self.is_by_rows])) == 1:
            return [task(self.axis, slice(None))]
        data, indices, starts, ends = self.axis
        self._spans = self._spans or even_spans(ends - starts, count)

        def run(at: slice) -> _Answer:
            return task((data, indices, starts[at], ends[at]), at)

        return run_queue(run, self._spans, self.work.threads)

    def _total(self, add: Callable[[CompressedAxis, slice, Floats], None], length: int) -> Floats:
        """Return the sum of what each part adds to a vector of its own."""

        def part(axis: CompressedAxis, at: slice) -> Floats:
            out = np.zeros(length)  # NumPy asks for huge pages, which Numba does not
            add(axis, at, out)
            return out

        total, *rest = self._map(part)
        return sum(rest, total)

    def _dots(self, v: Floats) -> Floats:
        self.count()
        out = np.empty(self.axis[2].size)
        self._map(lambda axis, at: compressed.dots(*axis, v, out[at]))
        return out

    def _combination(self, factors: Floats, length: int) -> Floats:
        self.count()
        return self._total(
            lambda axis, at, out: compressed.combine(*axis, factors[at], out), length
        )
