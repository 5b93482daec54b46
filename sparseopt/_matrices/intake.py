"""Turn what a user passes as A into a `Matrix`, copying it at most once."""

from typing import Any

import numpy as np
import scipy.sparse

from .._kernels.jit import Array, read_only
from .by_columns import ColumnMajor
from .by_rows import DenseRows, SparseRows
from .interface import Matrix, Work
from .operator import Operator


def as_matrix(A: Any) -> Matrix:
    """Check A's type, shape and structure. Its values are checked by the first pass over it."""
    if scipy.sparse.issparse(A):
        return _from_sparse(A)
    if hasattr(A, "matvec"):
        if not (hasattr(A, "rmatvec") and hasattr(A, "shape")):
            raise TypeError("A has matvec but lacks rmatvec or shape. An operator needs all three.")
        _check_shape(tuple(A.shape))
        _check_real("A", np.dtype(getattr(A, "dtype", None)))
        return Operator(A)
    return _from_dense(as_real_array(A, "A"))


def as_real_array(values: Any, name: str) -> Array:
    """Return an array of real numbers, without a copy where `values` is one already."""
    if values is None:
        raise TypeError(f"{name} is None. Pass an array of numbers.")
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries. Remove or fill them.")
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O" and hasattr(values, "to_numpy"):  # nullable or mixed columns
            array = values.to_numpy(dtype=np.float64, na_value=np.nan)
        elif array.dtype.kind == "O":
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} is not a rectangular array of numbers ({error}). Encode text and categories "
            "as numbers, and fill missing values."
        ) from error
    _check_real(name, array.dtype)
    return array


def _check_real(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "biuf":
        raise TypeError(f"{name} has dtype {dtype}, which is not real. Pass real numbers.")


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"A has shape {shape} but must have two dimensions, one row an observation. "
            "For a single column, pass A.reshape(-1, 1)."
        )
    if 0 in shape:
        raise ValueError(f"A has shape {shape}. Give it at least one row and one column.")


def _storage_type(dtype: np.dtype[Any]) -> type:
    """Return float32 where that holds every value exactly, else float64."""
    return np.float32 if np.can_cast(dtype, np.float32) else np.float64


def _from_dense(A: Array) -> Matrix:
    _check_shape(A.shape)
    m, n = A.shape
    dtype = _storage_type(A.dtype)
    if A.dtype != dtype or not A.flags.aligned or not A.flags.forc:
        A = np.array(A, dtype=dtype, order="F")  # by columns, so that none is copied again
    data = read_only(A.ravel(order="K"))
    if A.flags.f_contiguous:
        starts = np.arange(n) * m
        return ColumnMajor((data, None, starts, starts + m), m, m * n, Work())
    starts = np.arange(m) * n
    return DenseRows((data, None, starts, starts + n), n)


def _from_sparse(A: Any) -> Matrix:
    _check_shape(A.shape)
    _check_real("A", A.dtype)
    m, n = A.shape
    dtype = _storage_type(A.dtype)
    if A.format in ("csr", "csc"):
        A = _checked_view(A)
    if A.format not in ("csr", "csc") or A.dtype != dtype or not A.has_canonical_format:
        A = _canonical_columns(A, dtype)
    indices = np.ascontiguousarray(A.indices)
    pointers = A.indptr.astype(np.int64)
    lines = (
        read_only(np.ascontiguousarray(A.data)),
        read_only(indices.view(f"u{indices.itemsize}")),
        pointers[:-1],
        pointers[1:],
    )
    return SparseRows(lines, n) if A.format == "csr" else ColumnMajor(lines, m, A.nnz, Work())


def _checked_view(A: Any) -> Any:
    """Return a new object on the same arrays, so that SciPy's cached flags stay off the input."""
    kind = scipy.sparse.csr_array if A.format == "csr" else scipy.sparse.csc_array
    data = A.data if A.dtype.isnative else A.data.astype(A.dtype.newbyteorder("="))
    try:
        view = kind((data, A.indices, A.indptr), shape=A.shape)
        view.check_format(full_check=True)
    except ValueError as error:
        raise ValueError(f"A is a malformed sparse matrix ({error}). Rebuild it.") from error
    return view


def _canonical_columns(A: Any, dtype: type) -> Any:
    if A.format == "coo":  # its conversion adds repeated entries, which could overflow integers
        A = scipy.sparse.coo_array((A.data.astype(dtype, copy=False), (A.row, A.col)), A.shape)
    columns = A.tocsc(copy=True)
    columns.data = columns.data.astype(dtype, copy=False)
    columns.sum_duplicates()
    return columns
