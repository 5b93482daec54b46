"""A real or complex matrix that acts on several vectors at once, presented as a real one.

The unknown is the flat real view of a C-ordered array with a row, or *group*, for each column of
A. Sample weights and centring are folded in, so the problem above is plain least squares.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from ..._kernels.jit import Array, Floats, Ints
from ..._tuning.first_order import FETCHED_AT_ONCE
from ..._tuning.matrices import CALL, DENSE_ENTRY, DENSE_MULTIPLY_ADD, SPARSE_ENTRY
from ..._tuning.rounding import FEW_ULPS, SUM_ROUNDING
from .. import intake
from ..interface import MAX_SCRATCH_BYTES, ColumnStats, term_sizes
from ..operator import Operator, is_single
from ..validation import check_entries

# A Newton step holds about five blocks of this order.
_MAX_GRAM_GROUPS = 2048
_PROBES = 3
_LONGEST_LEAD = 1000  # products before Newton's steps, if an operator's columns do not describe it


class Grouped(Operator):
    """``(I - q q') diag(roots) A`` on groups of `width` reals; q is 0 without an intercept."""

    has_cheap_groups = True
    squares: Floats  # of the centred columns; 0 for one that is only rounding
    _whole_squares: Floats

    def __init__(
        self, shape: tuple[int, int], is_complex: bool, width: int, roots: Floats, centre: bool
    ) -> None:
        self.shape, self.width = (shape[0] * width, shape[1] * width), width
        super().__init__(self)
        self.field: type = np.complex128 if is_complex else np.float64
        self._vectors = width // 2 if is_complex else width
        self._roots = roots[:, None]
        self._q = self._roots / np.linalg.norm(roots) if centre else None
        self.means: Array = np.zeros(shape[1], self.field)

    def panel(self, flat: Floats) -> Array:
        """View a flat vector with one row a group, in A's own field."""
        return np.ascontiguousarray(flat).view(self.field).reshape(-1, self._vectors)

    def flat(self, panel: Array) -> Floats:
        """Undo `panel`."""
        return np.ascontiguousarray(panel, self.field).view(np.float64).reshape(-1)

    def centred(self, rows: Array) -> Array:
        """Take from weighted rows what the intercept would fit."""
        return rows if self._q is None else rows - self._q @ (self._q.T @ rows)

    def column_stats(self, weights: Floats, v: Floats, centre: bool) -> ColumnStats:
        centred_norms = np.maximum(self.squares, FEW_ULPS * self._whole_squares)
        norms = np.sqrt([self._whole_squares, centred_norms]).repeat(self.width, axis=1)
        return ColumnStats(norms[0], norms[1], self.rmatvec(v))

    def rmatvec_with_sizes(self, r: Floats, sums_to_zero: bool) -> tuple[None, Floats]:
        """Measure the terms with and without the means, and a complex one by its modulus."""

        def products(rs: Floats) -> Floats:
            centred = np.array([self.panel(self.rmatvec(v)) for v in rs])
            sums = np.array([self._roots.T @ self.panel(v) for v in rs])
            return np.abs([*centred, *(centred + self.means.conj()[:, None] * sums)])

        return None, term_sizes(products, r).repeat(self.width // self._vectors)

    def _keep_squares(self, centred: Floats, resolution: float) -> None:
        total = float((self._roots**2).sum())
        self._whole_squares = centred + total * np.abs(self.means) ** 2
        self.squares = np.where(centred > resolution * self._whole_squares, centred, 0.0)

    def normal_cost(self, count: int) -> float:
        """Return what so many columns of A cost before a Newton step; inf if they would not fit."""
        return 0.0 if min(count, self.squares.size) <= 2 * _MAX_GRAM_GROUPS else np.inf

    def fetch_some(self, wanted: Callable[[], Ints]) -> bool:
        return False

    @abstractmethod
    def normal(self, groups: Ints) -> Array | None:
        """Return the Gram block of some columns of A, if that is affordable."""


class GroupedArray(Grouped):
    """Dense or sparse data. Dense columns are centred outright, sparse ones in each product."""

    def __init__(self, A: Any, width: int, roots: Floats, centre: bool) -> None:
        if A.dtype.kind not in "biufc":
            raise TypeError(f"A has dtype {A.dtype}. Pass real or complex numbers.")
        super().__init__(A.shape, A.dtype.kind == "c", width, roots, centre)
        self._is_sparse = scipy.sparse.issparse(A)
        self._A = self._sparse(A) if self._is_sparse else self._dense(A)
        entry = SPARSE_ENTRY if self._is_sparse else DENSE_ENTRY
        self.pass_cost = CALL + entry * width * self._A.size

    def _dense(self, A: Array) -> Array:
        A = np.asarray(A, self.field)
        A = A if A.flags.forc else np.asfortranarray(A)
        squares = _column_squares(A)
        check_entries(A, float(squares.max()))
        if self._q is not None:
            self.means = (self._q[:, 0] ** 2) @ A
            A = A - self.means
        if self._q is not None or (self._roots != 1.0).any():
            A = A * self._roots
            squares = _column_squares(A)
        self._keep_squares(squares, 1e-28)
        self.count()
        return A

    def _sparse(self, A: Any) -> Any:
        A = scipy.sparse.csc_array(intake.canonical_columns(intake.checked_view(A), self.field))
        with np.errstate(all="ignore"):
            A.data *= self._roots[A.indices, 0]
            moduli = scipy.sparse.csc_array((np.abs(A.data) ** 2, A.indices, A.indptr), A.shape)
            squares = np.ravel(moduli.sum(axis=0))
        check_entries(A.data, float(squares.max()))
        if self._q is not None:
            along = A.T @ self._q[:, 0]
            self.means, squares = along / np.linalg.norm(self._roots), squares - np.abs(along) ** 2
        self._keep_squares(squares, SUM_ROUNDING)
        self.count()
        return A

    def matvec(self, x: Floats) -> Floats:
        panel = self.panel(x)
        used = np.flatnonzero(panel.any(axis=1) & (self.squares > 0.0))
        if 8 * used.size > len(panel):
            self.count()
            return self.flat(self.centred(self._A @ (panel * (self.squares > 0.0)[:, None])))
        columns = self._A[:, used]
        self.count(columns.size / max(self._A.size, 1))
        return self.flat(self.centred(columns @ panel[used]))

    def rmatvec(self, r: Floats) -> Floats:
        self.count()
        product = (self._A.T @ self.centred(self.panel(r)).conj()).conj()
        product[self.squares == 0.0] = 0.0
        return self.flat(product)

    def normal(self, groups: Ints) -> Array | None:
        if groups.size > _MAX_GRAM_GROUPS:
            return None
        columns = self._A[:, groups]
        self.count(columns.size / max(self._A.size, 1))
        gram: Any = columns.conj().T @ columns
        if self._is_sparse:
            along = self.means[groups] * np.linalg.norm(self._roots)
            gram = gram.toarray() - np.outer(along.conj(), along)
        unusable = self.squares[groups] == 0.0
        gram[unusable] = gram[:, unusable] = 0.0
        return np.ascontiguousarray(gram)


class GroupedOperator(Grouped):
    """A matrix known through its products, which are taken one vector at a time."""

    has_cheap_groups = False

    def __init__(self, A: Any, width: int, roots: Floats, centre: bool) -> None:
        is_complex = np.dtype(getattr(A, "dtype", None)).kind == "c"
        if is_complex and not hasattr(A, "matvec"):
            raise TypeError("A is a complex Dask array, which is not supported. Pass A.compute().")
        self._real = Operator(_RealView(A)) if is_complex else A  # a real one is a Design already
        m, n = A.shape
        super().__init__((m, n), is_complex, width, roots, centre)
        self.pass_cost = self._vectors * self._real.pass_cost
        self._capacity = min(_MAX_GRAM_GROUPS, MAX_SCRATCH_BYTES // (16 * m))
        self._held: dict[int, Array] = {}
        if is_complex and not self._is_complex_linear():
            self._capacity = 0  # its columns do not describe it
            if centre:
                raise ValueError(
                    "A is complex but A.matvec(1j * x) is not 1j * A.matvec(x), so it cannot be "
                    "centred. Pass intercept=False."
                )
        if self._q is not None:
            self.means = self._each(self._real.rmatvec, self._q**2)[:, 0].conj()
        # A's own first pass checks its range and its adjoint. Centring could leave only rounding.
        ones = np.ones(self._real.shape[0])
        self._real.column_stats(ones, ones, False)
        self.work.adjoint_mismatch = self._real.work.adjoint_mismatch
        self.work.is_single = is_single(self._real.work)
        self.work.products = self._real.work.products / self._vectors
        probes = self.centred(np.random.default_rng(0).standard_normal((m, _PROBES)))
        images = self._each(self._real.rmatvec, self._roots * probes)
        self._keep_squares((np.abs(images) ** 2).mean(axis=1), 1e-26)
        is_whole = not centre and (roots == 1.0).all() and self.squares.all()
        self._is_plain = self._vectors == 1 and bool(is_whole)

    def _is_complex_linear(self) -> bool:
        """Tell it from an operator that takes real parts, as a transform of real signals does."""
        x = np.random.default_rng(0).standard_normal((self.means.size, 1))
        image, turned = self._each(self._real.matvec, x * [1.0, 1j]).T
        return bool(np.linalg.norm(turned - 1j * image) <= 1e-4 * np.linalg.norm(image))

    def _each(self, product: Any, panel: Array) -> Array:
        self.count(panel.shape[1] / self._vectors)
        images = [product(self.flat(vector)).view(self.field) for vector in panel.T]
        return np.stack(images, axis=1)

    def _times(self, panel: Array) -> Array:
        usable = panel * (self.squares > 0.0)[:, None]
        return self.centred(self._roots * self._each(self._real.matvec, usable))

    def matvec(self, x: Floats) -> Floats:
        if self._is_plain:  # an image's passes through memory would rival its transform
            self.count()
            return self._real.matvec(x)
        return self.flat(self._times(self.panel(x)))

    def rmatvec(self, r: Floats) -> Floats:
        if self._is_plain:
            self.count()
            return self._real.rmatvec(r)
        product = self._each(self._real.rmatvec, self._roots * self.centred(self.panel(r)))
        return self.flat(product * (self.squares > 0.0)[:, None])

    def normal_cost(self, count: int) -> float:
        if (count := min(count, self.squares.size)) > self._capacity:
            return np.inf if self._capacity else _LONGEST_LEAD * self.pass_cost
        arithmetic = 2.0 * DENSE_MULTIPLY_ADD * count * (len(self._roots) + 4.0 * count)
        return count * (self._real.pass_cost + arithmetic)

    def fetch_some(self, wanted: Callable[[], Ints]) -> bool:
        groups = wanted()[:: self.width] // self.width
        return groups.size <= self._capacity and self._hold(groups, FETCHED_AT_ONCE)

    def _hold(self, groups: Ints, most: int) -> bool:
        """Fetch at most so many of the columns, and tell whether any are still missing."""
        missing = [j for j in groups.tolist() if j not in self._held]
        if len(self._held) + len(missing) > self._capacity:
            self._held = {j: self._held[j] for j in groups.tolist() if j in self._held}
        for j in missing[:most]:
            self._held[j] = self._times(np.eye(self.squares.size, 1, -j))[:, 0]
        return len(missing) > most

    def normal(self, groups: Ints) -> Array | None:
        if groups.size > self._capacity:
            return None
        self._hold(groups, groups.size)
        rows = np.array([self._held[j] for j in groups.tolist()])
        return rows.conj() @ rows.T


class _RealView:
    """A complex operator on interleaved real and imaginary parts."""

    dtype = np.dtype(np.float64)

    def __init__(self, A: Any) -> None:
        self._A, self.shape = A, (2 * A.shape[0], 2 * A.shape[1])

    def matvec(self, x: Floats) -> Floats:
        return self._apply("matvec", x, self._A.shape[0])

    def rmatvec(self, r: Floats) -> Floats:
        return self._apply("rmatvec", r, self._A.shape[1])

    def _apply(self, name: str, v: Floats, length: int) -> Floats:
        product = np.asarray(getattr(self._A, name)(v.view(np.complex128)))
        product = np.ascontiguousarray(product, np.result_type(product, np.complex64))
        if product.size != length:
            raise ValueError(
                f"A.{name} returned {product.size} values, but A has shape {self._A.shape}. "
                f"Return {length} values."
            )
        return product.reshape(-1).view(product.real.dtype)


def _column_squares(A: Array) -> Floats:
    parts = (A.real, A.imag) if A.dtype.kind == "c" else (A,)
    return np.sum([np.einsum("ij,ij->j", part, part) for part in parts], axis=0)
