"""The input of the l1 formulations. Complex data or a matrix b becomes a real problem on groups."""

import math
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from ..._kernels.jit import Array, Floats
from ..._matrices import intake
from ..._matrices.memory import BYTES_PER_ENTRY, require_memory
from ..._matrices.validation import check_finite, check_shape
from ..._matrices.views.grouped import Grouped, GroupedArray, GroupedOperator
from ..._model.losses.rows import bind
from ..._model.losses.squared import Squared
from ..._model.objective import LinearModel
from ..._model.penalties.ball import WeightedNorm
from ..._model.penalties.groups import group_norm
from ..._results.path import Path, reshaped
from ..._results.result import Result
from ..._solvers.monitor import Limits, Monitor
from ..prepare import as_matrix, unprepared
from ..run import running
from . import checks
from .bounds import with_bounds
from .checks import as_numbers, is_complex
from .groups import checked_share, coded, group_weights
from .model import as_loss, sample_weights
from .ridge import checked_ridge


def checked_shape(A: Any) -> tuple[int, int]:
    """Return the shape of an array or an operator."""
    if hasattr(A, "matvec") and not (hasattr(A, "rmatvec") and hasattr(A, "shape")):
        intake.as_operator(A)  # which refuses it
    if not all(isinstance(size, int | np.integer) for size in A.shape):
        raise ValueError(
            "A has an unknown number of rows, which complex data or a matrix b needs. Call "
            "A.compute_chunk_sizes(), or to_dask_array(lengths=True) on a DataFrame."
        )
    check_shape(tuple(A.shape))
    return int(A.shape[0]), int(A.shape[1])


class RealInput:
    """A checked problem with real data and a vector b, whose arrays need no conversion."""

    tail: tuple[int, ...] = ()  # the shape of a row of x
    width = 1  # the reals in it
    is_shared = False  # they enter together

    def __init__(self, model: LinearModel) -> None:
        self.model, self.n = model, model.matrix.shape[1] // self.width

    def norm(
        self, weights: Any, nonneg: Any, groups: Any = None, l1_share: Any = 0.0
    ) -> WeightedNorm:
        """Return the checked norm, with its sign constraint."""
        n, nonneg, width = self.n, checks.flag(nonneg, "nonneg"), self.width
        share = checked_share(l1_share, groups)
        if groups is not None:
            labels, codes = coded(groups, n)
            return group_norm(codes, group_weights(weights, labels, codes), share, nonneg, width)
        weights = checks.penalty_weights(weights, n)
        if self.is_shared:
            return group_norm(np.arange(n), weights, 0.0, nonneg, width)
        return WeightedNorm(weights.repeat(width) if weights.size > 1 else weights, nonneg)

    def bounded(self, norm: WeightedNorm, lower: Any, upper: Any) -> WeightedNorm:
        """Return the norm within checked bounds."""
        return with_bounds(norm, lower, upper, self.n, self.width)

    def coefficients(self, values: Any, name: str) -> Floats:
        """Return an argument that has the shape of x."""
        return checks.vector(values, name, self.n, "column")

    def guess(self, x0: Any) -> Floats | None:
        """Return the starting point, if there is one."""
        return None if x0 is None else checks.in_range(self.coefficients(x0, "x0"), "x0", True)

    def shaped(self, flat: Floats) -> Array:
        """Undo `coefficients`."""
        return flat

    def canonical(self, x: Floats, lam: float) -> Floats:
        """Return the one to report of the xs that the model cannot tell apart."""
        return x

    def shaped_dual(self, dual: Floats) -> Array:
        """Return a dual point in the shape of the predictions."""
        return dual

    def intercepts(self, xs: Any, fitted: Array) -> Array:
        """Return the user's intercept for each row of flat xs, given the model's own."""
        return fitted

    def running(self, limits: Limits, n_threads: Any) -> AbstractContextManager[Monitor[Any]]:
        """See `run.running`."""
        if (callback := limits.callback) is not None:
            limits = replace(limits, callback=lambda p: callback(replace(p, x=self.shaped(p.x))))
        return running(limits, self.model.matrix, n_threads)

    def restored(self, result: Result) -> Result:
        """Return a result in the user's shapes and type."""
        if type(self) is RealInput:
            return result
        x = self.canonical(result.x, result.lam or 0.0)
        intercept = self.intercepts(x[None], np.array([result.intercept]))[0]
        return replace(
            result,
            x=self.shaped(x),
            intercept=intercept if self.tail else intercept.item(),
            dual=None if result.dual is None else self.shaped_dual(result.dual),
        )

    def restored_path(self, path: Path) -> Path:
        """The same for a path."""
        if type(self) is RealInput:
            return path
        xs, lams = path.xs, path._results["lam"]
        ones = np.ones(xs.shape[1])
        if self.canonical(ones, lams.min()) is not ones:
            rows = (self.canonical(xs[[k]].toarray()[0], lam) for k, lam in enumerate(lams))
            xs = scipy.sparse.vstack([scipy.sparse.csr_array(x[None]) for x in rows], "csr")
        intercepts = self.intercepts(xs, path.intercepts)
        if intercepts.dtype.kind == "c":
            values = xs.data * np.array([1.0, 1j])[xs.indices % 2]
            xs = scipy.sparse.csr_array(
                (values, xs.indices // 2, xs.indptr), (len(path), xs.shape[1] // 2)
            )
            xs.sum_duplicates()
        return reshaped(path, scipy.sparse.csr_array(xs), intercepts, self.shaped_dual)


class GroupInput(RealInput):
    """Converts between the user's arrays and the flat real vectors of a problem on groups."""

    def __init__(
        self, A: Any, b: Any, loss: Any, ridge: Any, intercept: Any, sample_weight: Any, offset: Any
    ) -> None:
        if not isinstance(as_loss(loss), Squared):
            raise ValueError(
                f"loss is {loss!r}, but complex data and a b of several columns take only the "
                f"squared loss. Pass real data and one column of b. {checks.MANY}"
            )
        centre = checks.flag(intercept, "intercept")
        A = unprepared(A)
        is_stored = scipy.sparse.issparse(A)
        if not (is_stored or hasattr(A, "matvec") or hasattr(A, "to_delayed")):
            A, is_stored = as_numbers(A, "A"), True
        b = as_numbers(b, "b")
        m, n = checked_shape(A)
        is_matrix = b.ndim == 2 and b.shape[1] > 1 and (b.shape[0] > 1 or m == 1)
        self._dtype: type = np.complex128 if is_complex(A) or is_complex(b) else np.float64
        self.tail = b.shape[1:] if is_matrix else ()
        width = math.prod(self.tail) * (2 if self._dtype is np.complex128 else 1)
        require_memory(
            BYTES_PER_ENTRY * (m + n) * width,
            f"b has shape {b.shape}, so x has shape {(n, *self.tail)}",
            "Pass fewer columns of b, or remove the empty columns of A.",
        )

        weights = np.ones(m) if sample_weight is None else sample_weights(sample_weight, m)
        roots, used = np.sqrt(weights)[:, None], weights[:, None] > 0.0
        target = checks.in_range(self._rows(b, "b", m, "row") * used, "b")
        if offset is not None:
            offset = self._rows(self._spread(offset, m), "offset", m, "row")
            target -= checks.in_range(offset * used, "offset", allow_tiny=True)
        self._means = None
        if centre:
            first = target[weights.argmax()]  # taken off first, so that a constant leaves exactly 0
            target, shares = target - first, weights / weights.sum()
            self._means = first + shares @ target
            target -= shares @ target
        A = A if is_stored or is_complex(A) else as_matrix(A)
        kind = GroupedArray if is_stored else GroupedOperator
        self.matrix: Grouped = kind(A, width, roots[:, 0], centre)
        self._inverse_roots = np.divide(1.0, roots, out=np.zeros(roots.shape), where=used)
        squared = bind(Squared(), (roots * target).reshape(-1), np.ones(target.size))
        self.width, self.is_shared, ridge = width, True, checked_ridge(ridge, n, width)
        super().__init__(LinearModel(self.matrix, squared, None, ridge, False))

    def _spread(self, offset: Any, m: int) -> Array:
        """Let one number stand for all, and a vector for every column."""
        array, tail = as_numbers(offset, "offset"), self.tail
        if array.ndim == 0 or (tail and array.shape in ((m,), (m, 1))):
            return np.broadcast_to(array.reshape(-1, *(1 for _ in tail)), (m, *tail))
        return array

    def _rows(self, values: Any, name: str, length: int, counted: str) -> Floats:
        """Return a checked real copy, with a row for each `counted` ("row" or "column") of A."""
        array = as_numbers(values, name)
        if array.dtype.kind == "c" and self._dtype is not np.complex128:
            raise TypeError(f"{name} is complex but A and b are real. Pass real numbers.")
        if not self.tail:
            array = checks.flattened(array, name, length, counted)
        elif array.shape != (length, *self.tail):
            raise ValueError(
                f"{name} has shape {array.shape} but A has {length} {counted}s. Give it a row for "
                f"each {counted} of A and a column for each column of b: {(length, *self.tail)}."
            )
        check_finite(array, name)
        return np.array(array, self._dtype, order="C").view(np.float64).reshape(length, -1)

    def norm(
        self, weights: Any, nonneg: Any, groups: Any = None, l1_share: Any = 0.0
    ) -> WeightedNorm:
        if checks.flag(nonneg, "nonneg") and self._dtype is np.complex128:
            raise ValueError(
                "nonneg is True but the data is complex, and so is x. For a real x, call lasso or "
                "lasso_ball with real=True, or stack the real and imaginary parts as rows."
            )
        if checked_share(l1_share, groups) and self._dtype is np.complex128:
            raise ValueError(
                f"l1_share is {l1_share} but the data is complex, for which there are no sparse "
                "groups. Leave l1_share out."
            )
        return super().norm(weights, nonneg, groups, l1_share)

    def coefficients(self, values: Any, name: str) -> Floats:
        return self._rows(values, name, self.n, "column").reshape(-1)

    def shaped(self, flat: Floats) -> Array:
        return np.ascontiguousarray(flat).reshape(-1).view(self._dtype).reshape(-1, *self.tail)

    def running(self, limits: Limits, n_threads: Any) -> AbstractContextManager[Monitor[Any]]:
        # One thread by default, unless products are the user's code.
        n_threads = 1 if n_threads is None and self.matrix.has_cheap_groups else n_threads
        return super().running(limits, n_threads)

    def shaped_dual(self, dual: Floats) -> Array:
        # The products never saw its mean, so rounding may have left one.
        dual = self.matrix.flat(self.matrix.centred(self.matrix.panel(dual)))
        return self.shaped(dual.reshape(-1, self.matrix.width) * self._inverse_roots)

    def intercepts(self, xs: Any, fitted: Array) -> Array:
        matrix, shifts = self.matrix, np.zeros((xs.shape[0], self.matrix.width))
        if self._means is None:
            return self.shaped(shifts)
        for k in range(len(shifts)):
            x = xs[k] if isinstance(xs, np.ndarray) else xs[[k]].toarray()[0]
            shifts[k] = self._means - matrix.flat(matrix.means @ matrix.panel(x))
        return self.shaped(shifts)
