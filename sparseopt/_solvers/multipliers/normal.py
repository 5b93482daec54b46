"""Solve with the weighted Gram block of a stacked matrix."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrs

from ..._kernels.cholesky import damped
from ..._kernels.jit import Floats
from ..._kernels.penalties.differences import add_to_band
from ..._matrices.sparse_gram import factor as factors
from ..._matrices.sparse_gram.factor import Inverse, SparseFactor, best_ordering
from ..._matrices.views.stacked import Stacked, split_rows
from ..._model.newton_system import conjugate_gradients
from ..._tuning import multipliers as tuned
from ..._tuning.rounding import FEW_ULPS, SUM_ROUNDING

_MOST_STEPS = 500


def normal_solver(
    matrix: Stacked,
    weights: Floats,
    diagonal: Floats,
    own: Any,
    accuracy: float,
    is_late: Callable[[], bool],
) -> Inverse:
    """Invert ``M' diag(weights) M + diag(diagonal) + own``, slightly damped. `own` may be None.

    What would fill a sparse factor is left out of it, and conjugate gradients make up for that.
    """
    m, rows, floor = matrix.m, matrix.rows, diagonal + SUM_ROUNDING * matrix.norms**2
    if matrix.suits_dense_factor:
        gram = matrix.gram(weights, False).gram
        return _dense(gram if own is None else gram + own.toarray(), floor)
    if own is None and (narrow := matrix.band):

        def factorise(weights: Floats, times: float) -> Inverse | None:
            add_to_band(*narrow[1:], weights, band := np.zeros((floor.size, narrow[0])))
            band[:, 0] = times * band[:, 0] + floor
            return factors.band_inverse(band)

        return damped(factorise, weights, FEW_ULPS) or np.zeros_like
    short, long = split_rows(rows, weights[m:])
    own = sp.csr_array((floor.size, floor.size) if own is None else own)
    below = short.T @ short + own
    top = matrix.sparse_gram(weights[:m]) if rows.shape[0] >= 0.5 * rows.shape[1] else None
    block = sp.diags_array(matrix.top_diagonal(weights[:m])) if top is None else top
    if matrix.ordering is None or own.nnz > 2 * matrix.ordered_entries:
        pattern = abs(split_rows(rows, np.ones(rows.shape[0]))[0])  # so that any weights suit it
        matrix.ordering = best_ordering(pattern.T @ pattern + abs(block + own))
        matrix.ordered_entries = own.nnz
    if matrix.ordering.cost == np.inf:
        factor: Inverse = (1.0 / (block.diagonal() + below.diagonal() + floor)).__mul__
    else:
        factor = SparseFactor(block + below, matrix.ordering).inverse(floor)
        matrix.work.cost += matrix.ordering.cost
    if has_all_rows := long.shape[0] <= tuned.MOST_LONG_ROWS:
        factor = _with_rows(factor, long.toarray())
    if top is not None and has_all_rows and matrix.ordering.cost < np.inf:
        return factor

    def product(v: Floats) -> Floats:
        above = matrix.top.rmatvec(weights[:m] * matrix.top.matvec(v))
        return above + below @ v + long.T @ (long @ v)

    def solve(rhs: Floats) -> Floats:
        allowed = accuracy * np.abs(rhs / matrix.norms).max()

        def is_done(_: Floats, residual: Floats) -> bool:
            return np.abs(residual / matrix.norms).max() <= allowed or is_late()

        hessian: Any = SimpleNamespace(product=product)
        return conjugate_gradients(hessian, rhs, is_done, _MOST_STEPS, floor, factor)[0]

    return solve


def _with_rows(solve: Inverse, rows: Floats) -> Inverse:
    """Add ``rows.T @ rows`` by Woodbury's formula."""
    if not len(rows):
        return solve
    images = np.array([solve(row) for row in rows])
    small = _dense(images @ rows.T, np.ones(len(rows)))
    return lambda rhs: solve(rhs) - small(images @ rhs) @ images


def _dense(block: Floats, floor: Floats) -> Inverse:
    lower = factors.dense_factor(block, floor, FEW_ULPS)
    return lambda rhs: dpotrs(lower, rhs, lower=1)[0]
