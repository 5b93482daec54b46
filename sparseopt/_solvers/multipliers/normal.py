"""Solve with the weighted Gram block of a stacked matrix."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..._kernels.jit import Floats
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
        return _damped(_dense, gram, np.diag, floor)
    short, long = split_rows(rows, weights[m:])
    below = short.T @ short + own
    if (top := matrix.sparse_top) is not None and rows.shape[0] >= 0.5 * rows.shape[1]:
        block = top.T @ (sp.diags_array(weights[:m]) @ top)
    else:
        top, block = None, sp.diags_array(matrix.top_diagonal(weights[:m]))
    factor = _damped(_sparse, block + below, sp.diags_array, floor)
    if top is not None and not long.shape[0]:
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


def _damped(factor: Callable[[Any], Solve], block: Any, diagonal: Any, floor: Floats) -> Solve:
    for share in (FEW_ULPS, 1e3 * FEW_ULPS, HALF_DIGITS):
        try:
            return factor(block + diagonal(share * block.diagonal() + floor))
        except (np.linalg.LinAlgError, RuntimeError):
            continue
    return np.zeros_like


def _dense(block: Floats) -> Solve:
    factor = scipy.linalg.cho_factor(block.T, True, True, check_finite=False)
    return lambda rhs: scipy.linalg.cho_solve(factor, rhs, check_finite=False)


def _sparse(block: Any) -> Solve:
    entries, n = block.tocoo(), block.shape[0]
    depth = entries.row - entries.col
    if (width := int(depth.max()) + 1) ** 2 <= 4 * n and width <= 300:
        band, kept = np.zeros((width, n), order="F"), depth >= 0
        band[depth[kept], entries.col[kept]] = entries.data[kept]
        band = scipy.linalg.cholesky_banded(band, True, True, False)
        return lambda rhs: scipy.linalg.cho_solve_banded((band, True), rhs, check_finite=False)
    options = {"SymmetricMode": True}
    return splu(block.tocsc(), "MMD_AT_PLUS_A", 0.0, options=options).solve
