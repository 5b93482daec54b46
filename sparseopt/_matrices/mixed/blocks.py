"""A table as blocks of dense columns, sparse columns and codes."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import scipy.sparse

from ..._kernels.gram import symmetrise
from ..._kernels.jit import Array, Floats, Ints
from ..._kernels.newton.columns import Dense, Sparse
from ..._kernels.newton.mixed import DENSE, LEVEL, SPARSE, Factors, Mixed, add_histogram
from ..._tuning import matrices as tuning
from ..._tuning.rounding import BACKWARD_ERROR
from ..by_columns import ColumnMajor
from ..intake import as_design
from ..interface import MAX_GRAM_COLUMNS, Block, ColumnStats, Work
from ..lazy import lazy
from ..memory import zero_square
from ..validation import check_entries
from ..views.scaled import Scaled


def counted(codes: Array, owners: Ints) -> Factors:
    """Count the rows of each code."""
    counts, ones = np.zeros(owners.size), np.ones(codes.shape[1])
    for own in codes:
        add_histogram(own, ones, counts)
    return Factors(codes, owners, counts.astype(np.int64))


def _factor_cost(n: Any, known: int) -> Any:
    """Return the cost of a Gram block's entries, and of its Cholesky factor."""
    return n * (tuning.GRAM_ENTRY * n + (n * n - known * known) / 300.0)


class MixedTable(Block):
    """Column j is ``places[j]`` in the block of its kind: a Fortran array, CSC, or the codes.

    It can be indexed and multiplied as an array can.
    """

    is_in_memory, is_mixed, dtype = True, True, np.dtype(np.float64)
    ndim, __array_priority__ = 2, 20.0  # by which Dask joins partitions, some of them empty

    def __init__(
        self,
        blocks: tuple[Floats, Any, Factors],
        kinds: Ints,
        places: Ints,
        whole: "MixedTable | None" = None,
    ) -> None:
        dense, sparse, factors = self.blocks = blocks
        self.kinds, self.places, m = kinds, places, len(dense)
        self._at = [(kinds == kind).nonzero()[0] for kind in (DENSE, SPARSE, LEVEL)]
        self.shape, self.work = (m, kinds.size), whole.work if whole else Work()
        coded = m * np.unique(factors.owners[places[self._at[LEVEL]]]).size
        full = m * self._at[DENSE].size
        stored = np.diff(sparse.indptr)[places[self._at[SPARSE]]].sum()
        self.size = int(full + stored + coded)
        self.nbytes = dense.nbytes + 12 * sparse.nnz + factors.codes.nbytes
        self.total: float = whole.total if whole else dense.size + sparse.nnz + factors.codes.size
        self.share = self.size / max(self.total, 1)
        self.pass_cost = tuning.CALL + float(
            tuning.DENSE_ENTRY * full + tuning.SPARSE_ENTRY * stored + tuning.CODE_ENTRY * coded
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return MixedTable, (self.blocks, self.kinds, self.places)

    def renewed(self) -> "MixedTable":
        return MixedTable(self.blocks, self.kinds, self.places)

    def columns(self, chosen: Ints) -> "MixedTable":
        return MixedTable(self.blocks, self.kinds[chosen], self.places[chosen], self)

    def working_set(self, chosen: Ints) -> "MixedTable":
        return self if np.array_equal(chosen, np.arange(self.shape[1])) else self.columns(chosen)

    def ample_columns(self) -> int:
        """A factor's levels share a pass, so further ones cost only their Gram entries."""
        if self._forming_cost > tuning.CHEAP_CROSS_TABLES * self.pass_cost:
            return 0
        sizes = np.arange(1.0, min(self.shape[1], MAX_GRAM_COLUMNS) + 1)
        return int(_factor_cost(sizes, 0).searchsorted(tuning.AMPLE_PASSES * self.pass_cost))

    def __getitem__(self, rows: Any) -> "MixedTable":
        """Return a copy of some rows, or for ``[:, chosen]`` a view of some columns."""
        if isinstance(rows, tuple):
            return self.renewed().columns(rows[1])
        (dense, sparse, (codes, owners, _)), rows = self.blocks, np.arange(self.shape[0])[rows]
        own = dense.T.take(rows, axis=1).T, sparse[rows].sorted_indices()
        return MixedTable(
            (*own, counted(codes.take(rows, axis=1), owners)), self.kinds, self.places
        )

    def __matmul__(self, x: Any) -> Any:
        if isinstance(x, scipy.sparse.dia_array) and x.offsets.tolist() == [0]:
            return Scaled(self.renewed(), 1.0 / x.diagonal(), self)
        own = self.renewed()  # since threads may share this one
        return own.matvec(x) if x.ndim == 1 else own.matvecs(x.T).T

    def __abs__(self) -> "MixedTable":
        dense, sparse, factors = self.blocks
        return MixedTable((abs(dense), abs(sparse), factors), self.kinds, self.places)

    def __pow__(self, power: int) -> "MixedTable":
        dense, sparse, factors = self.blocks
        return MixedTable((dense**power, sparse**power, factors), self.kinds, self.places)

    def beside(self, column: Floats) -> "MixedTable":
        """Return the table with a further, last column."""
        dense, sparse, factors = self.blocks
        blocks = np.vstack([dense.T, column]).T, sparse, factors
        return MixedTable(
            blocks, np.append(self.kinds, DENSE), np.append(self.places, dense.shape[1])
        )

    @lazy
    def numbers(self) -> list[tuple[Ints, ColumnMajor]]:
        """The positions of the dense columns, with those columns; and the same for the sparse."""
        parts = zip(self._at, self.blocks[:LEVEL], strict=False)
        return [(at, as_design(block).columns(self.places[at])) for at, block in parts]

    @lazy
    def _columns(self) -> Mixed:
        return self._mixed(None, 0, None)

    @property
    def lengths(self) -> Ints:
        """The number of entries that each column stores, or of rows that have the level."""
        return self._columns.packed.ends

    def cells(self) -> Iterator[Array]:
        numbers = [block.cells() for _, block in self.numbers]
        return (np.empty(0) if kind == LEVEL else next(numbers[kind]) for kind in self.kinds)

    def dense_rows(self, first: int, last: int) -> Floats:
        self.count((last - first) / self.shape[0])
        out, (codes, owners, _) = np.empty((self.shape[1], last - first)), self.blocks[LEVEL]
        for at, block in self.numbers:
            out[at] = block.dense_rows(first, last)
        for j, code in zip(self._at[LEVEL], self.places[self._at[LEVEL]].tolist(), strict=True):
            out[j] = codes[owners[code], first:last] == code
        return out

    def packed(
        self, is_far: Array | None = None, row: int = 0, scales: Floats | None = None
    ) -> Mixed:
        is_plain = scales is None and (is_far is None or not is_far[self.kinds != LEVEL].any())
        return self._columns if is_plain else self._mixed(is_far, row, scales)

    def _mixed(self, is_far: Array | None, row: int, scales: Floats | None) -> Mixed:
        m, n = self.shape
        dense, sparse = (
            block.pack(
                None if is_far is None else is_far[at], row, None if scales is None else scales[at]
            )
            for at, block in self.numbers
        )
        entries = np.ones(n) if scales is None else np.where(self.kinds == LEVEL, 1.0 / scales, 1.0)
        parts = Dense(dense, m), Sparse(sparse, m)
        return Mixed(parts, self.blocks[2], self.kinds, self.places, entries, 0 * self.kinds)

    def matvec(self, x: Floats) -> Floats:
        self.count()
        out = np.zeros(self.shape[0])
        self._columns.combine(np.arange(x.size), 0, np.require(x, np.float64, ["C", "W"]), out)
        return out

    def rmatvec(self, r: Floats) -> Floats:
        self.count()
        out = np.empty(self.shape[1])
        self._columns.dots(np.arange(out.size), 0, np.require(r, np.float64, ["C", "W"]), out)
        return out

    def rmatvec_with_sizes(self, r: Floats, sums_to_zero: bool) -> tuple[Floats, Floats]:
        closer, sizes = self.rmatvec(r), self.rmatvec(np.abs(r))
        for at, block in self.numbers:
            closer[at], sizes[at] = block.rmatvec_with_sizes(r, sums_to_zero)
        return closer, sizes

    def column_sums(self, weights: Floats, v: Floats) -> tuple[Floats, Floats]:
        """Return the columns' weighted sums of squares, and their products with v."""
        return self._squares(weights, self.rmatvec(weights)), self.rmatvec(v)

    def _squares(self, weights: Floats, totals: Floats) -> Floats:
        squares = totals.copy()
        for at, block in self.numbers:
            squares[at] = block.column_sums(weights, weights)[0]
        return squares

    def column_stats(self, weights: Floats, v: Floats, centre: bool) -> ColumnStats:
        squares = self._squares(weights, totals := self.rmatvec(weights))
        for _, block in self.numbers:
            check_entries(block.axis[0], float(squares.max()))
        return ColumnStats.from_sums(squares, self.rmatvec(v), totals if centre else None, weights)

    def moments(self, weights: Floats) -> tuple[Floats, Floats]:
        totals = self.rmatvec(weights)
        means = totals / (weights.sum() or 1.0)
        squares = totals * (1.0 - means)
        for at, block in self.numbers:
            means[at], squares[at] = block.moments(weights)
        if (cancelled := ((self.kinds == LEVEL) & (means > 0.99)).nonzero()[0]).size:
            rest = (1.0 - self.columns(cancelled).dense_rows(0, self.shape[0])) @ weights
            squares[cancelled] = means[cancelled] * rest * (rest > BACKWARD_ERROR * weights.sum())
        return means, squares

    def sparse_gram(self, weights: Floats) -> Any:
        """Return the uncentred Gram block as CSR, from sparse cross-tables. No level may repeat."""
        (_, sparse, (codes, owners, _)), n = self.blocks, self.shape[1]
        dense_at, sparse_at, level_at = self._at
        self.count(len(codes))

        def tabulated(values: Floats, first: Array, second: Array) -> Any:
            return scipy.sparse.csr_array((values, (first, second)), (n + 1, n + 1))[:n, :n]

        columns = np.full(owners.size, n, np.int32)  # the last takes the levels that are not here
        columns[self.places[level_at]] = level_at
        factors = [columns[codes[f]] for f in np.unique(owners[self.places[level_at]])]
        own = sparse[:, self.places[sparse_at]].tocoo()
        weighted = own.multiply(weights[:, None]).tocoo()
        among = (own.T @ weighted).tocoo()
        half = tabulated(among.data / 2.0, sparse_at[among.row], sparse_at[among.col])
        for first in factors:
            half += tabulated(weighted.data, sparse_at[weighted.col], first[weighted.row])
        for first, second in combinations_with_replacement(factors, 2):
            half += tabulated(weights / 2.0 if first is second else weights, first, second)
        if dense_at.size:
            rows = self.cross_products(weights, dense_at, False)
            rows[:, dense_at] /= 2.0
            half += tabulated(rows.ravel(), dense_at.repeat(n), np.arange(rows.size) % n)
        return half + half.T

    @lazy
    def _forming_cost(self) -> float:
        return 3.0 * self.pass_cost + self.shape[1] * self._columns.gram_costs()[0]

    def gram_cost(self, known: int = 0) -> float:
        n = self.shape[1]
        return self._forming_cost + _factor_cost(n, known) if n <= MAX_GRAM_COLUMNS else np.inf

    def fill_gram(self, weights: Floats, means: Floats, known: int, gram: Floats) -> None:
        self.work.cost += self.gram_cost(known)
        self.work.products += self.share
        centres, block = np.where(self.kinds == DENSE, means, 0.0), zero_square(means.size)
        roots, rest = np.sqrt(weights)[None], means - centres
        self._columns.fill_gram(np.arange(means.size), centres, roots, known, 1.0, block)
        symmetrise(block[known:])
        gram[known:] += block[known:] - np.outer(weights.sum() * rest[known:], rest)
