"""Check an array or an operator, copying it at most once, and present it as a `Design`."""

from typing import Any

import numpy as np
import scipy.sparse

from .._kernels.jit import Array, read_only
from .by_columns import ColumnMajor
from .by_rows import RowMajor
from .interface import Design, Work
from .operator import Operator
from .validation import as_real_array, check_finite, check_real, check_shape


def as_operator(A: Any) -> Operator:
    """Check an object that has `matvec`."""
    if not (hasattr(A, "rmatvec") and hasattr(A, "shape")):
        raise TypeError("A has matvec but lacks rmatvec or shape. An operator needs all three.")
    check_shape(tuple(A.shape))
    check_real("A", np.dtype(getattr(A, "dtype", None)))
    return Operator(A)


def checked_array(A: Any, name: str = "A") -> Any:
    """Return A as the kernels read it: C, Fortran, CSR or CSC. The first pass checks its values."""
    if isinstance(A, Design):  # a table's blocks
        return A
    is_sparse = type(A) is not np.ndarray and scipy.sparse.issparse(A)
    A = A if is_sparse else as_real_array(A, name)
    check_shape(A.shape, name)
    is_single = A.dtype.itemsize < 8 and np.can_cast(A.dtype, np.float32)  # with no loss
    dtype = np.float32 if is_single else np.float64
    if not is_sparse:
        is_ready = A.dtype == dtype and A.flags.aligned and A.flags.forc
        return A if is_ready else np.array(A, dtype, order="F")  # so no column is copied again
    check_real(name, A.dtype)
    A = checked_view(A, name)
    is_ready = A.format in ("csr", "csc") and A.dtype == dtype and A.has_canonical_format
    return A if is_ready else canonical_columns(A, dtype)


def as_design(A: Any) -> RowMajor | ColumnMajor:
    """Return a view of a `checked_array`."""
    (m, n), indices = A.shape, None
    if isinstance(A, np.ndarray):
        data: Array = A.ravel(order="K")
        is_by_rows = not A.flags.f_contiguous
        pointers = np.arange(0, m * n + 1, n if is_by_rows else m, dtype=np.int64)
    else:
        data, is_by_rows = np.ascontiguousarray(A.data), A.format == "csr"
        indices = read_only(np.ascontiguousarray(A.indices).view(f"u{A.indices.itemsize}"))
        pointers = A.indptr.astype(np.int64)
    axis = read_only(data), indices, pointers[:-1], pointers[1:]
    return RowMajor(axis, n) if is_by_rows else ColumnMajor(axis, m, data.size, Work())


def finite_array(A: Any, name: str) -> Any:
    """Return a `checked_array` whose values have been checked too."""
    if not isinstance(A := checked_array(A, name), Design):
        check_finite(A.data if scipy.sparse.issparse(A) else A, name)
    return A


def beside(A: Any, column: Array) -> Any:
    """Return a `checked_array` in double precision, with a further, last column."""
    if isinstance(A, np.ndarray):
        return np.concatenate([A, column[:, None]], axis=1, dtype=np.float64)
    if not scipy.sparse.issparse(A):
        return A.beside(column)
    return scipy.sparse.hstack([A.tocsc(), scipy.sparse.csc_array(column[:, None])], "csc", float)


def chunk_height(A: Any, dense: int) -> int:
    """Return how many rows to copy at a time. Only a dense array's are cheap to pick."""
    return dense if isinstance(A, np.ndarray) else int(A.shape[0])


def checked_view(A: Any, name: str = "A") -> Any:
    """Check a sparse matrix's indices, which SciPy's conversions and products trust.

    The answer is a new object on the same arrays, so that SciPy's cached flags stay off the input.
    """
    try:
        if A.format not in ("csr", "csc", "bsr", "coo"):
            A = A.tocsr()
        data = A.data if A.dtype.isnative else A.data.astype(A.dtype.newbyteorder("="))
        kind = getattr(scipy.sparse, f"{A.format}_array")
        if A.format == "coo":
            return kind((data, (A.row, A.col)), shape=A.shape)
        view = kind((data, A.indices, A.indptr), shape=A.shape)
        view.check_format(full_check=True)
        if not view.nnz and view.indptr.any():  # SciPy checks nothing of an empty matrix
            raise ValueError("indptr must be a non-decreasing sequence")
    except ValueError as error:
        raise ValueError(f"{name} is a malformed sparse matrix ({error}). Rebuild it.") from error
    return view


def canonical_columns(A: Any, dtype: type) -> Any:
    """Return a CSC copy with sorted rows and no repeated position."""
    if A.format == "coo":  # its conversion adds repeated entries, which could overflow integers
        A = scipy.sparse.coo_array((A.data.astype(dtype, copy=False), (A.row, A.col)), A.shape)
    columns = A.tocsc(copy=True)
    columns.data = columns.data.astype(dtype, copy=False)
    columns.sum_duplicates()
    return columns
