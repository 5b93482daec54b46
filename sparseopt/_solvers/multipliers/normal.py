"""Solve with the weighted Gram block of a stacked matrix."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf, dpotrs

from ..._kernels.jit import Floats
from ..._matrices.sparse_gram.factor import SparseFactor, best_ordering
from ..._matrices.views.stacked import Stacked, split_rows
from ..._model.newton_system import conjugate_gradients
from ..._tuning.rounding import FEW_ULPS, HALF_DIGITS, SUM_ROUNDING

Solve = Callable[[Floats], Floats]
_MOST_STEPS = 500


def normal_solver(
    matrix: Stacked, weights: Floats, bend: Any, own: Any, accuracy: float, is_late: Callable[[], bool]
) -> Solve:
    """Invert ``M' diag(weights) M + K' bend K + own``, slightly damped; K is M's further rows.

    What would fill a sparse factor is left out of it, and conjugate gradients make up for that.
    """
    m, rows, floor = matrix.m, matrix.rows, SUM_ROUNDING * matrix.norms**2
    own = own if bend is None else own + rows.T @ bend @ rows
    if matrix.suits_dense_factor:
        gram = matrix.gram(weights, False).gram + own.toarray()
        return _dense(gram, floor)
    short, long = split_rows(rows, weights[m:])
    own = sp.csr_array(own)
    below = short.T @ short + own
    if (top := matrix.sparse_top) is not None and rows.shape[0] >= 0.5 * rows.shape[1]:
        block = top.T @ (sp.diags_array(weights[:m]) @ top)
    else:
        top, block = None, sp.diags_array(matrix.top_diagonal(weights[:m]))
    if matrix.ordering is None or own.nnz > 2 * matrix.ordered_entries:
        pattern = abs(split_rows(rows, np.ones(rows.shape[0]))[0])  # so that any weights suit it
        matrix.ordering = best_ordering(pattern.T @ pattern + abs(block + own))
        matrix.ordered_entries = own.nnz
    if matrix.ordering.cost == np.inf:
        factor: Solve = (1.0 / (block.diagonal() + below.diagonal() + floor)).__mul__
    else:
        factor = SparseFactor(block + below, matrix.ordering).inverse(floor)
        matrix.work.cost += matrix.ordering.cost
    if top is not None and not long.shape[0] and matrix.ordering.cost < np.inf:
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


def _dense(block: Floats, floor: Floats) -> Solve:
    diagonal = block.diagonal().copy()
    for share in (FEW_ULPS, 1e3 * FEW_ULPS, HALF_DIGITS):
        np.fill_diagonal(block, (1.0 + share) * diagonal + floor)
        factor, failed = dpotrf(block.T, lower=1)
        if not failed:
            return lambda rhs: dpotrs(factor, rhs, lower=1)[0]
    return np.zeros_like
