"""What a worker does with one block of rows, and how the results of two blocks merge.

A task builds its own view of the block and changes nothing, so threads may share the block and a
lost task may run again.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._kernels.jit import Floats, Ints
from .._matrices.by_columns import ColumnMajor
from .._matrices.by_rows import RowMajor
from .._matrices.intake import canonical_columns, checked_view
from .._matrices.interface import Design, Moments
from .._matrices.validation import LARGEST, SMALLEST, as_real_array


def assemble(pieces: tuple[Any, ...]) -> Any:
    """Join the pieces of one block of rows, left to right, into an array or a sparse matrix."""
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
            )


def column_sums(
    matrix: RowMajor | ColumnMajor, weights: Floats, v: Floats, *, centre: bool
) -> Sums:
    """Measure a block. Only the whole matrix can be out of range, so that is not checked here."""
    squares, products = matrix.column_sums(weights, v)
    totals, data, largest = matrix.rmatvec(weights) if centre else np.zeros(1), matrix.axis[0], 0.0
    if not SMALLEST**2 <= squares.max() <= LARGEST:  # it takes two more readings of the block
        largest = max(float(data.max(initial=0)), -float(data.min(initial=0)))
    lengths = matrix.lengths.astype(np.int64)
    return Sums(squares, products, totals, lengths, largest, not matrix.is_dense, data.itemsize)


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


def columns(matrix: RowMajor | ColumnMajor, *, chosen: Ints, is_sparse: bool) -> Any:
    """Return a copy of some columns with each entry that the block stores: CSC, or one a row."""
    data, rows, starts, ends = matrix.columns(np.array(chosen)).axis
    spans, m = list(map(slice, starts, ends)), matrix.shape[0]
    values = np.concatenate([data[span] for span in spans])
    if not is_sparse:
        return values.reshape(chosen.size, m)
    places = [np.arange(m) if rows is None else rows[span].astype(np.int64) for span in spans]
    pointers = np.concatenate([[0], np.cumsum(ends - starts)])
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
