"""Matrices known only through their products."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from .._kernels.jit import Array, Floats, Ints
from .._tuning.first_order import FETCHED_AT_ONCE
from .._tuning.matrices import CALL, DENSE_MULTIPLY_ADD
from .._tuning.rounding import FEW_ULPS
from .by_columns import ColumnMajor
from .column_cache import ColumnCache
from .interface import MAX_GRAM_COLUMNS, MAX_SCRATCH_BYTES, ColumnStats, ColumnSubset, Design, Work
from .lazy import lazy
from .validation import LARGEST, SMALLEST, out_of_range

_PROBES = 3
# The dot test allows this relative mismatch, which products in float32 stay below.
_ADJOINT_TOLERANCE = 1e-5


class OperatorWork(Work):
    """What products have also shown."""

    is_single = False


def is_single(work: Work) -> bool:
    """Tell whether an operator has returned single precision."""
    return isinstance(work, OperatorWork) and work.is_single


class Operator(Design):
    """An object with `shape`, `matvec` and `rmatvec`."""

    has_cheap_columns = False
    work: OperatorWork

    def __init__(self, operator: Any) -> None:
        self._operator = operator
        m, n = self.shape = (int(operator.shape[0]), int(operator.shape[1]))
        self.work = OperatorWork()
        self.share = 1.0
        self.pass_cost = 2.0 * CALL + 10.0 * (m + n)  # a fast transform
        capacity = min(n, MAX_GRAM_COLUMNS, MAX_SCRATCH_BYTES // (8 * m))
        self.cache = ColumnCache(np.broadcast_to(m, n), [np.float64], m * capacity)

    def renewed(self) -> Self:
        matrix = super().renewed()
        matrix.work = OperatorWork()
        return matrix

    def matvec(self, x: Floats) -> Floats:
        return self._apply("matvec", x, self.shape[0])

    def rmatvec(self, r: Floats) -> Floats:
        return self._apply("rmatvec", r, self.shape[1])

    def _apply(self, name: str, v: Floats, length: int) -> Floats:
        if not np.abs(v).max(initial=0.0) <= LARGEST**4:
            # A trial step has overflowed. It fails as it would with a matrix, and A is not blamed.
            return np.full(length, np.nan)
        self.count()
        try:
            # Copies both ways: an operator may overwrite its argument or reuse its output.
            product = np.asarray(getattr(self._operator, name)(v.copy()))
        except NotImplementedError as error:
            raise TypeError(f"A does not implement {name}. Define matvec and rmatvec.") from error
        if product.size != length or np.iscomplexobj(product):
            raise ValueError(
                f"A.{name} returned {product.size} values of type {product.dtype}, but A has shape "
                f"{self.shape} and a real dtype. Return {length} real values."
            )
        self.work.is_single |= product.dtype == np.float32
        product = product.astype(np.float64).reshape(length)
        if not np.isfinite(product).all():
            raise ValueError(f"A.{name} returned NaN or inf. Check the operator and its data.")
        return product

    def column_stats(self, weights: Floats, v: Floats, centre: bool) -> ColumnStats:
        """Estimate the norms from random probes. They set scales, so a rough value serves.

        For one more product the same probes make the dot test, ``p @ (A @ x) == (A.T @ p) @ x``.
        """
        rng = np.random.default_rng(0)
        probes = rng.standard_normal((_PROBES, self.shape[0])) * np.sqrt(weights)
        x = rng.uniform(-1.0, 1.0, self.shape[1])
        forward, centred = self.matvec(x), np.zeros(self.shape[1])
        mismatch = scale = 0.0
        for probe in probes:
            probe -= centre * weights * (probe.sum() / weights.sum())
            image = self.rmatvec(probe)
            size = float(np.abs(image).max())
            if size > LARGEST or 0.0 < size < SMALLEST:
                raise out_of_range("A", size)
            centred += image**2 / _PROBES
            mismatch += abs(float(probe @ forward - image @ x))
            scale += float(max(np.linalg.norm(probe * forward), np.linalg.norm(image * x)))
        if mismatch > _ADJOINT_TOLERANCE * scale:
            self.work.adjoint_mismatch = mismatch / scale
        squares = centred + self.rmatvec(weights) ** 2 / weights.sum() if centre else centred
        centred_norms = np.sqrt(np.maximum(centred, FEW_ULPS * squares))
        return ColumnStats(np.sqrt(squares), centred_norms, self.rmatvec(v))

    def columns(self, chosen: Ints) -> "OperatorColumns":
        return OperatorColumns(self, chosen)

    def cross_cost(self, count: int) -> float:
        return np.inf  # the exact norms would take a product a column

    def gram_cost(self, known: int = 0) -> float:
        return self.columns(np.arange(self.shape[1])).gram_cost(known)

    def block_cost(self, count: int) -> float:
        """Return the cost of so many columns and their Gram block; inf if they would not fit."""
        if count * self.shape[0] > self.cache.capacity:
            return np.inf
        return count * (self.pass_cost + DENSE_MULTIPLY_ADD * self.shape[0] * count / 2.0)

    def fetch_some(self, wanted: Callable[[], Ints]) -> bool:
        """Fetch a few of the `wanted` columns, if they lack many. Tell whether that was so."""
        return self.cache_some(wanted())

    def cache_some(self, chosen: Ints) -> bool:
        """Fetch a few into `cache`, which `columns` reads. A subclass may keep others apart."""
        missing = self.cache.missing(chosen)
        lacks_many = missing.size > FETCHED_AT_ONCE and self.cache.spare(chosen) >= 0
        if lacks_many:  # with those that are held, lest a full cache drop them
            held = np.setdiff1d(chosen, missing, assume_unique=True)
            self.cache.columns(np.concatenate([held, missing[:FETCHED_AT_ONCE]]), self.fetch)
        return lacks_many

    def fetch(self, missing: Ints, out: Array) -> None:
        """Write some columns end to end, at one product each."""
        for column, j in zip(out.reshape(missing.size, -1), missing, strict=True):
            column[:] = self.matvec(np.eye(1, self.shape[1], j)[0])


class OperatorColumns(ColumnSubset):
    """Some columns of an operator."""

    has_cheap_columns = False
    _whole: Operator

    @lazy
    def _block(self) -> ColumnMajor:
        axis = self._whole.cache.columns(self._chosen, self._whole.fetch)
        # Passes over the copy are no products with the operator, so they have no share of one.
        return ColumnMajor(axis, self.shape[0], np.inf, self.work)

    def rmatvec_with_sizes(self, r: Floats, sums_to_zero: bool) -> tuple[None, Floats]:
        return None, self._whole.rmatvec_with_sizes(r, sums_to_zero)[1][self._chosen]

    def fetch_some(self) -> bool:
        """See `Operator.cache_some`."""
        return self._whole.cache_some(self._chosen)

    def stored(self) -> ColumnMajor:
        return self._block

    def gram_cost(self, known: int = 0) -> float:
        cache = self._whole.cache
        if cache.entries(self._chosen) > cache.capacity:
            return np.inf
        return cache.missing(self._chosen).size * self.pass_cost
