"""Damped factors of semidefinite matrices: by LAPACK if dense or banded, or else by SuperLU."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.linalg.lapack import dpbtrf, dpbtrs, dpotrf, zpotrf
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu, splu

from ..._kernels.cholesky import damped
from ..._kernels.fill import column_counts
from ..._kernels.jit import Array, Floats, Ints
from ..._tuning import sparse_factor as tuned
from ..._tuning.rounding import EPSILON, SUM_ROUNDING

Inverse = Callable[[Floats], Floats]
_NO_PIVOTING = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


def dense_factor(block: Array, further: Floats, damping: float) -> Array:
    """Damp a real or complex block in place, and return L for ``block + diag(further)``."""
    diagonal, is_real = block.diagonal().real.copy(), block.dtype.kind != "c"

    def factorise(block: Array, multiple: float) -> Array | None:
        np.fill_diagonal(block, multiple * diagonal + further)
        lower, failed = dpotrf(block.T, lower=1) if is_real else zpotrf(block, lower=1)
        np.fill_diagonal(block, multiple * diagonal)
        return None if failed else lower

    lower = damped(factorise, block, damping)
    return np.diag(np.full(len(block), np.inf)) if lower is None else lower  # which solves to 0


def band_inverse(band: Floats) -> Inverse | None:
    """Factor in place, if rounding allows. ``band[j, k]`` is the entry (j + k, j)."""
    lower, failed = dpbtrf(band.T, lower=1, overwrite_ab=1)
    return None if failed else lambda rhs: dpbtrs(lower, rhs, lower=1)[0]


class Ordering(NamedTuple):
    """An order of elimination. It serves every matrix within the pattern that it was found for."""

    cost: float  # of one factorisation, as `Work.cost`; inf if it would pass `MOST_BYTES`
    order: Ints
    is_banded: bool


def factor_cost(rates: tuple[float, float, float], lengths: Any) -> Any:
    """Return the cost of each column of a factor, from its length."""
    return rates[0] + lengths * (rates[1] + lengths * rates[2])


def best_ordering(matrix: Any, *hints: Ints) -> Ordering:
    """Return the order of least predicted cost for a symmetric matrix. `hints` may be banded."""
    pattern, n = scipy.sparse.csr_array(matrix), matrix.shape[0]
    degrees = np.diff(pattern.indptr)
    rows = np.arange(n).repeat(degrees)

    def as_band(order: Ints) -> Ordering:
        places = order.argsort()
        width = float((places[rows] - places[pattern.indices]).max(initial=0))
        fits = 8 * n * (width + 1) <= tuned.MOST_BYTES
        return Ordering(n * factor_cost(tuned.BANDED, width) if fits else math.inf, order, True)

    orders = np.arange(n), *hints, reverse_cuthill_mckee(pattern, True).astype(np.int64)
    band = min(map(as_band, orders), key=lambda found: found.cost)
    # Minimum degree is quadratic in the degrees, so one full row can make it cost more than all.
    price = float(factor_cost(tuned.ORDERING, degrees).sum())
    usual = n * factor_cost(tuned.ORDERING, degrees.mean())
    if price > min(band.cost, tuned.MOST_UNEVEN * usual):
        return band
    # SciPy gives SuperLU's order only with a factor, so ask for one that drops every entry.
    ones = scipy.sparse.csc_array((np.ones(rows.size), pattern.indices, pattern.indptr), (n, n))
    dominant = ones + scipy.sparse.diags(np.full(n, 10.0 * n), format="csc")
    places = spilu(dominant, 0.5, 1.0, permc_spec="MMD_AT_PLUS_A", **_NO_PIVOTING).perm_c
    order, most = places.argsort(), tuned.MOST_BYTES / 24  # two triangles, with their indices
    by_rows = pattern[order]
    counts = column_counts(
        by_rows.indptr.astype(np.int64), places[by_rows.indices].astype(np.int64), most
    )
    cost = float(factor_cost(tuned.GENERAL, counts).sum()) if counts.sum() <= most else math.inf
    return band if band.cost <= cost else Ordering(cost, order, False)


class SparseFactor:
    """``matrix - outer(less, less)``, to be factored with any further diagonal and on any face."""

    def __init__(self, matrix: Any, ordering: Ordering, less: Floats | None = None) -> None:
        self._matrix, self.ordering, self._less = matrix, ordering, less
        self.diagonal: Floats = matrix.diagonal()  # without `less`
        entries, self._places = matrix.tocoo(), ordering.order.argsort()
        rows, columns = self._places[entries.row], self._places[entries.col]
        kept = rows > columns if ordering.is_banded else rows != columns
        self._entries = rows[kept], columns[kept], entries.data[kept]

    def product(self, v: Floats) -> Floats:
        """Return the product with v."""
        product = self._matrix @ v
        return product if self._less is None else product - (self._less @ v) * self._less

    def inverse(self, further: Floats | float, face: Ints | None = None) -> Inverse:
        """Factor with a `further` diagonal, damped as rounding requires. Vectors span the face."""
        (rows, columns, values), order = self._entries, self.ordering.order
        places, diagonal, less = self._places, self.diagonal + further, self._less
        if face is not None:
            order, ranks = places[face].argsort(), np.full(places.size, -1)
            ranks[places[face][order]] = np.arange(face.size)
            kept = ((rows := ranks[rows]) >= 0) & ((columns := ranks[columns]) >= 0)
            rows, columns, values = (part[kept] for part in (rows, columns, values))
            diagonal = diagonal[face]
            less = None if less is None else less[face]
        # A column of zeros stays put.
        diagonal = np.where(diagonal > 0.0, diagonal, math.inf)[order]
        factorise = _banded if self.ordering.is_banded else _general
        solve = damped(
            lambda own, times: factorise(rows, columns, values, np.minimum(times * own, 1e300)),
            diagonal,
            SUM_ROUNDING,
        )

        def plain(rhs: Floats) -> Floats:
            out = np.zeros(rhs.size)
            if solve and rhs.size:
                out[order] = solve(rhs[order])
            return out

        if less is None:
            return plain
        image = plain(less)  # Sherman and Morrison's formula
        scaled = image / max(1.0 - float(less @ image), EPSILON)
        return lambda rhs: plain(rhs) + (image @ rhs) * scaled


def _banded(rows: Ints, columns: Ints, values: Floats, diagonal: Floats) -> Inverse | None:
    offsets = rows - columns
    band = np.zeros((diagonal.size, offsets.max(initial=0) + 1))
    band[:, 0] = diagonal
    band.reshape(-1)[columns * band.shape[1] + offsets] = values
    return band_inverse(band)


def _general(rows: Ints, columns: Ints, values: Floats, diagonal: Floats) -> Inverse | None:
    whole = scipy.sparse.csc_array((values, (rows, columns)), (diagonal.size,) * 2)
    try:
        return splu(
            whole + scipy.sparse.diags(diagonal), "NATURAL", relax=4, panel_size=4, **_NO_PIVOTING
        ).solve
    except RuntimeError:  # a pivot of exactly 0
        return None
