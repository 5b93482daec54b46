"""A matrix with further sparse rows below it."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..._kernels.jit import Floats, Ints
from ..._kernels.newton.mixed import DENSE, SPARSE
from ..._tuning import matrices as tuning
from ..._tuning import multipliers as tuned
from .. import intake
from ..interface import Block, ColumnStats, Design, Moments
from ..lazy import lazy
from .scaled import Scaled


def as_array(matrix: Any) -> Any:
    """Return a matrix in memory, before any scales: a dense or CSC copy, or a table. Else None."""
    if isinstance(matrix, Scaled):
        return as_array(matrix.unscaled)
    if not matrix.is_in_memory or matrix.is_mixed:
        return matrix if matrix.is_mixed else None
    if matrix.is_dense:
        return matrix.stored().dense_rows(0, matrix.shape[0]).T
    data, indices, starts, ends = matrix.stored().axis
    pointers = np.append(0, (ends - starts).cumsum())
    at = (starts - pointers[:-1]).repeat(ends - starts) + np.arange(pointers[-1])
    return sp.csc_array((data[at], indices[at].astype(int), pointers), matrix.shape, np.float64)


def scales_of(matrix: Design) -> Floats:
    """Return what a matrix's columns have been divided by."""
    return matrix.scales if isinstance(matrix, Scaled) else np.ones(matrix.shape[1])


def evened(matrix: Design, squares: Floats) -> Floats:
    """Return the squares of columns that should be alike, less the scatter of any probes."""
    return squares if matrix.has_cheap_columns else np.full(squares.size, squares.mean())


def _like(matrix: Design, array: Any) -> Design:
    """Return a new array as a matrix that has the scales of another, and books its work there."""
    design = array if matrix.is_mixed else intake.as_design(intake.checked_array(array))
    design.work, ones = matrix.work, np.ones(array.shape[1] - matrix.shape[1])
    return Scaled(design, np.append(matrix.scales, ones)) if isinstance(matrix, Scaled) else design


def with_ones(matrix: Design, weights: Floats) -> tuple[Design, Floats]:
    """Append a column of ones. Dense columns are centred; also return what was taken from them."""
    (m, n), array = matrix.shape, as_array(matrix)
    taken = np.zeros(n)
    if array is None:
        products = (
            lambda x: matrix.matvec(x[:n]) + x[n],
            lambda r: np.append(matrix.rmatvec(r), r.sum()),
        )
        return intake.as_operator(LinearOperator((m, n + 1), *products, dtype=float)), taken
    if matrix.is_mixed:
        wider = array.beside(np.ones(m))
        means, is_dense = _centre(wider.blocks[DENSE][:, :-1], weights), array.kinds == DENSE
        taken[is_dense] = means[array.places[is_dense]]
    elif matrix.is_dense:
        wider = np.ones((m, n + 1), order="F")
        wider[:, :n] = array
        taken = _centre(wider[:, :n], weights)
    else:
        wider = sp.hstack([array, np.ones((m, 1))], "csc")
    return _like(matrix, wider), taken / scales_of(matrix)


def _centre(columns: Floats, weights: Floats) -> Floats:
    """Take the means off in place, and return them."""
    columns -= (first := columns[weights.argmax()].copy())  # so that a constant leaves exactly 0
    columns -= (means := weights @ columns / weights.sum())
    return first + means


def _has_sparse_gram(rows: Any) -> bool:
    return bool(np.square(np.diff(rows.indptr), dtype=float).sum() <= tuned.SPARSE_GRAM_ENTRIES)


def split_rows(rows: Any, weights: Floats) -> tuple[Any, Any]:
    """Return the short and the long rows of positive weight, times the weights' roots."""
    is_long = np.diff(rows.indptr) > tuned.LONG_ROW
    scaled = rows.copy()
    scaled.data *= np.sqrt(weights).repeat(np.diff(rows.indptr))
    return scaled[(weights > 0.0) & ~is_long], scaled[(weights > 0.0) & is_long]


class Stacked(Block):
    """`top` above the CSR `rows`. `norms` stand for those of its columns, whatever the weights.

    `whole` is the matrix whose `chosen` columns these are. If its top always has the same weights,
    it keeps that Gram block for all its parts.
    """

    def __init__(self, top: Design, rows: Any, norms: Floats, whole: Any, chosen: Ints) -> None:
        self.top, self.rows, self.norms, self._chosen = top, rows, norms, chosen
        self._whole, self._transposed, self.m = whole or self, rows.T, top.shape[0]
        self.shape = (self.m + rows.shape[0], chosen.size)
        self.work = top.work
        self.share = top.share
        self.pass_cost = top.pass_cost + tuning.CALL + tuning.SPARSE_ENTRY * rows.nnz
        self.has_cheap_columns = top.has_cheap_columns
        self.fixed_weights: Floats | None = None
        self.ordering: Any = None  # of a sparse factor, once one has been needed
        self.ordered_entries = 0  # that its pattern had beside the rows'

    def matvec(self, x: Floats) -> Floats:
        return np.concatenate([self.top.matvec(x), self.rows @ x])

    def rmatvec(self, r: Floats) -> Floats:
        return self.top.rmatvec(r[: self.m]) + self._transposed @ r[self.m :]

    def column_stats(self, weights: Floats, v: Floats, centre: bool) -> ColumnStats:
        return ColumnStats(self.norms, self.norms, self.rmatvec(v))

    def columns(self, chosen: Ints) -> "Stacked":
        if np.array_equal(chosen, np.arange(self.shape[1])):
            return self
        parts = self.top.columns(chosen), self.rows[:, chosen], self.norms[chosen]
        return Stacked(*parts, self._whole, self._chosen[chosen])

    def stored(self) -> "Stacked":
        if self.has_cheap_columns:
            return self
        return Stacked(self.top.stored(), self.rows, self.norms, self._whole, self._chosen)

    def with_row(self, row: Floats) -> "Stacked":
        """Return the matrix with one more row."""
        rows = sp.vstack([self.rows, sp.csr_array(row[None])], "csr")
        return Stacked(self.top, rows, self.norms, self._whole, self._chosen)

    @lazy
    def squares(self) -> Any:
        """The squared entries of the rows."""
        return self.rows.power(2)

    @lazy
    def sizes(self) -> Any:
        """Their absolute values."""
        return abs(self.rows)

    @lazy
    def _array(self) -> Any:
        return as_array(self.top)

    @property
    def can_sample(self) -> bool:
        """Whether the top's rows can be picked."""
        return self.top.is_in_memory

    def sampled(self, kept: Ints, shares: Floats) -> "Stacked":
        """Return the matrix with some rows of a top in memory, and then ``shares @ top``."""
        top, rows, array = self.top, self.rows, self._array[kept]
        if top.is_mixed:  # codes cannot hold a mean of levels
            rows = sp.vstack([sp.csr_array(top.rmatvecs(shares)), rows], "csr")
        else:
            array = (np.vstack if top.is_dense else sp.vstack)([array, shares @ self._array])
        return Stacked(_like(top, array), rows, self.norms, None, np.arange(self.shape[1]))

    def row_lengths(self) -> Floats:
        """Return those of a top in memory, with its columns over their norms."""
        return np.sqrt(self._array**2 @ (self.norms * scales_of(self.top)) ** -2.0)

    @lazy
    def _sparse_top(self) -> Any:
        """The top as a CSR array, if it is sparse and so is its Gram block."""
        if self.top.is_dense or self.top.is_mixed or self._array is None:
            return None
        rows = sp.csr_array(self._array)
        rows.data /= scales_of(self.top)[rows.indices]
        return rows if _has_sparse_gram(rows) else None

    def sparse_gram(self, weights: Floats) -> Any:
        """Return the top's Gram block as a sparse array, if it is one; else None."""
        if self.top.is_mixed and _has_sparse_gram(self._array.blocks[SPARSE].tocsr()):
            inverses = sp.diags_array(1.0 / scales_of(self.top))
            return inverses @ self._array.sparse_gram(weights) @ inverses
        top = self._sparse_top
        return None if top is None else top.T @ (sp.diags_array(weights) @ top)

    @lazy
    def band(self) -> tuple[int, Floats, Ints, Ints] | None:
        """The width of the Gram block and all the rows as CSR arrays, if that is narrow."""
        if self._sparse_top is None:
            return None
        rows = sp.vstack([self._sparse_top, self.rows], "csr")
        rows.sort_indices()
        columns, starts = rows.indices.astype(np.int64), rows.indptr.astype(np.int64)
        used = np.flatnonzero(np.diff(starts))
        width = 1 + int((columns[starts[used + 1] - 1] - columns[starts[used]]).max(initial=0))
        return (width, rows.data, columns, starts) if width <= tuned.WIDEST_BAND else None

    @lazy
    def diagonal(self) -> Floats | None:
        """The top's diagonal, if that is all of it and has no zero."""
        m, n = self.top.shape
        if m != n or self.top.is_mixed or (array := self._array) is None:
            return None
        diagonal = array.diagonal() / scales_of(self.top)
        return diagonal if diagonal.all() and (array != 0.0).sum() == n else None

    @property
    def suits_dense_factor(self) -> bool:
        """Whether a dense Gram block is the best way to solve on these columns."""
        most = tuned.SMALL_FACE if self.top.is_in_memory else tuned.FETCHED_FACE
        is_sparse = self.shape[1] > most and not self.top.is_dense
        return self.top.gram_cost() < np.inf and not (is_sparse and self._is_factored_sparsely)

    @property
    def _is_factored_sparsely(self) -> bool:
        return not self.top.is_in_memory or self.rows.shape[0] >= 0.5 * self.shape[1]

    @lazy
    def _kept_gram(self) -> Floats | None:
        m, n = self.top.shape
        if self.fixed_weights is None or n > max(2 * m, tuned.SMALL_FACE):
            return None
        is_cheap = self.top.gram_cost() < np.inf and (self.top.is_dense or n <= tuned.FETCHED_FACE)
        return self.top.gram(self.fixed_weights, False).gram if is_cheap else None

    def gram_cost(self, known: int = 0) -> float:
        n = self.shape[1]
        is_kept = self._whole._kept_gram is not None
        return tuning.GRAM_ENTRY * n * n if is_kept else self.top.gram_cost()

    def gram(self, weights: Floats, centre: bool) -> Moments:
        if (kept := self._whole._kept_gram) is None:
            gram = self.top.gram(weights[: self.m], False).gram
        else:
            gram = kept.take(self._chosen, 0).take(self._chosen, 1)
        if self.rows.shape[0] * self.shape[1] <= tuning.DENSE_CHUNK:
            long = self.rows.toarray()[used := weights[self.m :] > 0.0]
            long *= np.sqrt(weights[self.m :][used, None])
        else:
            short, long = split_rows(self.rows, weights[self.m :])
            gram += (short.T @ short).toarray()  # in place, since kernels need C order
            long = long.toarray()
        if len(long):
            gram += long.T @ long
        return Moments(float(weights.sum()), np.zeros(len(gram)), gram.diagonal().copy(), gram)

    def fill_gram(self, weights: Floats, means: Floats, known: int, gram: Floats) -> None:
        gram[known:] += self.gram(weights, False).gram[known:]

    def moments(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the sums of squares about 0, since no intercept spans these rows."""
        squares = self.top_diagonal(weights[: self.m])
        return np.zeros(squares.size), squares + weights[self.m :] @ self.squares

    def top_diagonal(self, weights: Floats) -> Floats:
        """Return the top's weighted sums of squares; for an operator, about their size."""
        if not self.has_cheap_columns:
            probe = np.random.default_rng(0).choice([-1.0, 1.0], self.shape[1]) / self.norms
            return self.norms**2 * float(weights @ self.top.matvec(probe) ** 2) / probe.size
        return self.top.column_stats(weights, weights, False).norms ** 2
