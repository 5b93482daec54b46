"""A real x under complex data: the real and the imaginary parts are two sets of rows."""

from typing import Any

import numpy as np
import scipy.sparse

from ..._kernels.jit import Array, Floats
from ..._model.losses.squared import Squared
from ..prepare import unprepared
from . import checks
from .l1 import RealInput, checked_shape
from .model import as_loss, build_model, sample_weights


class StackedInput(RealInput):
    """Least squares on twice as many rows."""

    def __init__(
        self, A: Any, b: Any, loss: Any, ridge: Any, intercept: Any, sample_weight: Any, offset: Any
    ) -> None:
        if checks.flag(intercept, "intercept") or not isinstance(as_loss(loss), Squared):
            raise ValueError(
                f"intercept is {intercept} and loss is {loss!r}, but a real x under complex data "
                "takes only the squared loss, without an intercept. Leave both out."
            )
        A = unprepared(A)
        if hasattr(A, "to_delayed"):
            raise TypeError("A is on Dask but the data is complex and x is real. Pass A.compute().")
        is_sparse = scipy.sparse.issparse(A)
        A = A if is_sparse or hasattr(A, "matvec") else checks.as_numbers(A, "A")
        m, _ = checked_shape(A)
        if is_sparse:
            A = scipy.sparse.vstack([A.real, A.imag], "csc")
        else:
            A = _stacked(A) if isinstance(A, np.ndarray) else _StackedOperator(A)

        def rows(values: Any, name: str) -> Floats:
            array = checks.as_numbers(values, name)
            array = np.full(m, array) if array.ndim == 0 and name == "offset" else array
            return _stacked(checks.flattened(array, name, m, "row"))

        weights = None if sample_weight is None else np.tile(sample_weights(sample_weight, m), 2)
        offset = None if offset is None else rows(offset, "offset")
        super().__init__(build_model(A, rows(b, "b"), loss, ridge, False, weights, offset))

    def shaped_dual(self, dual: Floats) -> Array:
        return _joined(dual)


class _StackedOperator:
    dtype = np.dtype(np.float64)

    def __init__(self, A: Any) -> None:
        self._A, self.shape = A, (2 * A.shape[0], A.shape[1])
        self._is_complex = checks.is_complex(A)

    def matvec(self, x: Floats) -> Array:
        return _stacked(np.ravel(self._A.matvec(x + 0j if self._is_complex else x)))

    def rmatvec(self, r: Floats) -> Array:
        return np.real(self._A.rmatvec(_joined(r) if self._is_complex else r[: r.size // 2]))


def _stacked(array: Array) -> Array:
    return np.concatenate([array.real, array.imag])


def _joined(rows: Floats) -> Array:
    return rows[: rows.size // 2] + 1j * rows[rows.size // 2 :]
