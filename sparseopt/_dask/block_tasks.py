"""What a worker does with one block of rows, and how the results of two blocks merge.

A task builds its own view of the block and changes nothing, so threads may share the block and a
lost task may run again.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._kernels.jit import Floats, Ints
from .._matrices.intake import canonical_columns, checked_view
from .._matrices.interface import Design, Moments
from .._matrices.validation import LARGEST, SMALLEST, as_real_array
from .factors import stored_column


def assemble(pieces: tuple[Any, ...]) -> Any:
    """Join the pieces of one block of rows, left to right, into an array or a sparse matrix."""
    if isinstance(pieces[0], Design):  # a table, which is in one piece
        return pieces[0].renewed()
    parts = [_as_part(piece) for piece in pieces]
    if len(parts) > 1 and any(map(scipy.sparse.issparse, parts)):
        return scipy.sparse.hstack([_as_columns(part) for part in parts], format="csc")
    return parts[0] if len(parts) == 1 else np.hstack(parts)


def _as_part(piece: Any) -> Any:
    if hasattr(type(piece), "to_scipy_sparse"):  # from the package `sparse`
        return piece.to_scipy_sparse()
    types = set(getattr(piece, "dtypes", ()))
    if len(types) > 1 and all(dtype.kind in "biuf" for dtype in types):
        return piece.to_numpy(np.float64, na_value=np.nan)  # else a Python object for each entry
    return piece if scipy.sparse.issparse(piece) else as_real_array(piece, "A")


def _as_columns(part: Any) -> Any:
    sparse = checked_view(part) if scipy.sparse.issparse(part) else scipy.sparse.csc_array(part)
    return canonical_columns(sparse, np.promote_types(part.dtype, np.float32).type)


class Sums(NamedTuple):
    """What the first pass finds in some rows."""

    squares: Floats
    products: Floats
    totals: Floats  # A.T @ weights, or 0 without centring
    lengths: Ints  # the stored entries of each column
    largest: float  # of the entries, or 0 where the squares show them to be well in range
    is_sparse: bool
    itemsize: int
    layout: Any  # if it is a table with factors, that with no rows

    def merged(self, other: "Sums") -> "Sums":
        """Return the sums over the rows of both."""
        with np.errstate(invalid="ignore", over="ignore"):  # the driver reports such entries
            return Sums(
                self.squares + other.squares,
                self.products + other.products,
                self.totals + other.totals,
                self.lengths + other.lengths,
                float(np.maximum(self.largest, other.largest)),
                self.is_sparse or other.is_sparse,
                max(self.itemsize, other.itemsize),
                self.layout,
            )


def column_sums(matrix: Any, weights: Floats, v: Floats, *, centre: bool) -> Sums:
    """Measure a block. Only the whole matrix can be out of range, so that is not checked here."""
    squares, products = matrix.column_sums(weights, v)
    totals, largest = matrix.rmatvec(weights) if centre else np.zeros(1), 0.0
    blocks = [block for _, block in matrix.numbers] if matrix.is_mixed else [matrix]
    stores = [block.axis[0] for block in blocks]
    if not SMALLEST**2 <= squares.max() <= LARGEST:  # it takes two more readings of the block
        largest = max(max(float(own.max(initial=0)), -float(own.min(initial=0))) for own in stores)
    is_sparse = any(block.shape[1] and not block.is_dense for block in blocks)
    lengths, layout = matrix.lengths.astype(np.int64), matrix[:0] if matrix.is_mixed else None
    return Sums(squares, products, totals, lengths, largest, is_sparse, stores[0].itemsize, layout)


def matvecs(matrix: Design, *, support: Ints, values: Floats) -> Floats:
    """Return the products with the vectors that have these rows of non-zeros."""
    if len(values) > 1:
        return matrix.columns(support).matvecs(np.array(values))
    x = np.zeros(matrix.shape[1])
    x[support] = values[0]
    return matrix.matvec(x)[None]


def rmatvecs(matrix: Design, rs: Floats) -> Floats:
    """Return ``rs.T @ matrix``."""
    return matrix.rmatvecs(np.ascontiguousarray(rs.T))


def columns(matrix: Any, *, chosen: Ints, is_sparse: bool) -> Any:
    """Return a copy of some columns with each entry that the block stores: CSC, or one a row."""
    if matrix.is_mixed:
        stores = [stored_column(matrix, j) for j in chosen]
    else:
        data, rows, starts, ends = matrix.columns(np.array(chosen)).axis
        stores = [(data[at], None if rows is None else rows[at]) for at in map(slice, starts, ends)]
    values, m = np.concatenate([own for own, _ in stores]), matrix.shape[0]
    if not is_sparse:
        return values.reshape(chosen.size, m)
    places = [np.arange(m) if rows is None else rows.astype(np.int64) for _, rows in stores]
    pointers = np.cumsum([0, *map(len, places)])
    return scipy.sparse.csc_array((values, np.concatenate(places), pointers), (m, chosen.size))


def moments(matrix: Design, weights: Floats, *, chosen: Ints, known: int) -> Moments:
    """Return the moments of some columns, and their centred Gram block from row `known` on."""
    if known == 0 and np.array_equal(chosen, np.arange(matrix.shape[1])):
        return matrix.gram(weights, True)
    block, gram = matrix.columns(np.array(chosen)).stored(), np.empty((0, chosen.size))
    means, squares = block.moments(weights)
    if known < chosen.size:
        block.fill_gram(weights, means, known, gram := np.zeros((chosen.size, chosen.size)))
    return Moments(float(weights.sum()), means, squares, gram[known:])
