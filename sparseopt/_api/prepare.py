"""Where A enters: it is checked once, and becomes the `Design` of one solve or of many."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from .._matrices import intake
from .._matrices.by_rows import RowMajor
from .._matrices.interface import Design
from .._matrices.memo import Memo
from .._matrices.mixed.blocks import MixedTable
from .._matrices.mixed.reading import read_table
from .._matrices.tables import Names, in_memory, index_of, is_dask, is_table, listed
from .._matrices.validation import check_entries, check_shape
from .._matrices.views.scaled import Scaled
from .._results.names import FactorNames
from .._results.public import public
from .inputs import checks
from .run import warn_caller


def prepare(A: Any, *, cache_bytes: int = 2**30) -> "Prepared":
    """Check A once, for many solves. Every function takes the result in place of A.

    The column statistics, the columns copied out of row-major data and the Gram block of the
    squared loss are kept between solves. Threads may share the result. A is not copied, so it must
    not change.

    Parameters
    ----------
    A : array_like, table, sparse matrix, operator or Dask collection, of shape (m, n)
    cache_bytes : int, default 1 GiB
        The most that is kept, beside a few vectors: half for columns, half for the Gram block.

    Notes
    -----
    Real data in memory keeps its column statistics, its Gram block for the squared loss, and the
    columns copied out of C-ordered or CSR data; each solve tests that it is unchanged. Dask data
    keeps the columns that came to the driver. A table with factors keeps their codes. Operators,
    complex data, a matrix b and the estimators use no cache.

    Examples
    --------
    >>> from sparseopt import lasso
    >>> A = prepare([[1, 0, 0], [0, 1, 0], [0, 0, 1]])
    >>> [lasso(A, b, 1.0).x for b in ([3, -1, 0.5], [0, 2, -4])]
    [array([2., 0., 0.]), array([ 0.,  1., -3.])]
    """
    return Prepared(A, cache_bytes=cache_bytes)


@public
class Prepared:
    """A checked matrix with its caches, as `prepare` returns it. A pickle holds the matrix alone.

    Attributes
    ----------
    A
        The matrix: the given one, unless it had to be converted.
    names : tuple or None
        The names of the columns, if A was a table.
    shape, dtype, cache_bytes
    """

    def __init__(self, A: Any, *, cache_bytes: int = 2**30) -> None:
        self.cache_bytes = checks.whole(cache_bytes, "cache_bytes")
        self._design: Design | None = None
        self._rows = row_labels(A)
        self._table: Any = A._table if isinstance(A, Prepared) else A
        A, self.names = named_matrix(A)
        if not isinstance(A := unprepared(A), MixedTable):
            self._table = None
        if isinstance(A, MixedTable):
            self._design = A
        elif checks.is_complex(A):
            A = A if _is_operator(A) or is_dask(A) else _checked_complex(A)
        elif _is_operator(A):  # its products are the user's code, so nothing is kept of them
            intake.as_operator(A)
        elif is_dask(A):
            self._design = matrix = as_matrix(A)
            matrix.column_stats(np.ones(matrix.shape[0]), np.zeros(matrix.shape[0]), False)
        else:
            A = intake.checked_array(A)
            self._design = stored = intake.as_design(A)
            stored.memo = Memo(stored, self.cache_bytes // 2)
            if isinstance(stored, RowMajor):
                cache = stored.cache
                cache.capacity = min(cache.capacity, self.cache_bytes // 2 // cache.entry_bytes)
        self.A, self.shape = A, tuple((self._design or A).shape)
        self.dtype = np.dtype(getattr(A, "dtype", None))

    def __repr__(self) -> str:
        return f"Prepared({type(self.A).__name__} of shape {self.shape})"

    def __reduce__(self) -> tuple[Any, ...]:
        A = self.A if self._table is None else self._table
        return partial(Prepared, cache_bytes=self.cache_bytes), (A,), {"names": self.names}


def unprepared(A: Any) -> Any:
    """Return the matrix itself, prepared or not."""
    return A.A if isinstance(A, Prepared) else A


def row_labels(A: Any) -> Any:
    """Return the index of a table of pandas or Dask, prepared or not, or else None."""
    return A._rows if isinstance(A, Prepared) else index_of(A)


def named_matrix(A: Any, name: str = "A", known: Names | None = None) -> tuple[Any, Names | None]:
    """Return A with any table read, and the names of its columns if it has them.

    For a prediction, `known` holds the names of the fit, whose levels are then matched by value.
    """
    if isinstance(A, Prepared):
        return A, A.names
    if not is_table(A) or getattr(A, "ndim", 2) == 1:  # Dask's Series has columns too
        return A, None
    if isinstance(known, FactorNames):
        A = in_memory(A)
    if is_dask(A):
        from .._dask.factors import read_frame  # Dask is an extra

        return read_frame(A, name)
    matrix, names, unseen = read_table(A, name, known)
    if unseen:
        warn_caller(
            f"{name} has the levels {listed(unseen)}, which the fit did not see. Each counts as 0.",
            UserWarning,
        )
    return matrix, names


def as_matrix(A: Any) -> Design:
    """Return the real matrix of one solve. Its first pass checks the entries."""
    if type(A) is np.ndarray:
        return intake.as_design(intake.checked_array(A))
    if isinstance(A, Prepared):
        return A._design.renewed() if A._design else as_matrix(A.A)
    if isinstance(A, Design):
        return A.renewed()
    if is_dask(A):
        from .._dask.matrix import DaskMatrix  # Dask is an extra

        return DaskMatrix(A)
    return intake.as_operator(A) if _is_operator(A) else intake.as_design(intake.checked_array(A))


def _is_operator(A: Any) -> bool:
    return not is_dask(A) and hasattr(A, "matvec") and not scipy.sparse.issparse(A)


def _checked_complex(A: Any) -> Any:
    is_sparse = scipy.sparse.issparse(A)
    check_shape((A := A if is_sparse else checks.as_numbers(A, "A")).shape)
    moduli = np.abs(intake.checked_view(A).data if is_sparse else A)
    size = float(moduli.max(initial=0.0))
    check_entries(moduli, size * size)
    return A


def coupled_matrix(A: Any, loss_name: str) -> Design:
    """Return the matrix for a loss that does not go row by row."""
    if not (matrix := as_matrix(A)).has_cheap_products:
        raise TypeError(
            f"A is on Dask but loss is {loss_name!r}, which needs its columns in memory. Pass "
            "A.compute()."
        )
    return matrix


def standardisable_matrix(A: Any) -> Design:
    """Return a matrix whose columns can be measured."""
    if checks.is_complex(A) or not (matrix := as_matrix(A)).has_cheap_columns:
        raise ValueError(
            "standardize is True but A is complex or an operator. Pass the standard deviations of "
            "its columns as weights instead."
        )
    return matrix


def magnitudes(A: Any) -> Design:
    """Return ``abs(A)``."""
    if isinstance(A, Scaled):
        return Scaled(magnitudes(A.array), A.scales)
    return abs(A) if isinstance(A, MixedTable) else intake.as_design(abs(A))


def is_array(A: Any) -> bool:
    """Tell whether A is an array or a table in memory, or a view of one."""
    array = A.array if isinstance(A, Scaled) else A
    return isinstance(array, np.ndarray | MixedTable) or scipy.sparse.issparse(array)
