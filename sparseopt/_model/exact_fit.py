"""When a fit counts as exact. No gap can then be relative to its objective, which is only rounding.

Each row is judged against its own terms. A floor from the objective at x = 0 would let one heavy
row, once it is fitted, excuse the misfit of all the others.
"""

from typing import NamedTuple

import numpy as np

from .._kernels.jit import Floats
from .._matrices.interface import Design, term_sizes
from .losses.rows import RowLoss, RowValues

# A row is fitted exactly once its loss is this share of its scale.
EXACT_SHARE = 1e-8
# An entry of x that belongs at 0 may keep this share of the largest, from the solve's rounding.
_ENTRY_ROUNDING = 1e-11


class RowScales(NamedTuple):
    """The loss that each row would have at two residuals."""

    of_terms: Floats  # one as large as the row's terms
    of_rounding: Floats  # one that the rounding of x explains


class RowTerms:
    """Measures the rows of a model. The terms are measured again once an entry has moved far."""

    def __init__(self, matrix: Design, loss: RowLoss, offset: Floats | None, norms: Floats) -> None:
        self._matrix, self._loss, self._norms = matrix, loss, norms
        # A link's own unit of z is 1.
        self._fixed_terms = float(loss.can_recede) + (0.0 if offset is None else np.abs(offset))
        self._least_curvature = loss.evaluate(np.zeros(matrix.shape[0]), 0.0).curvature
        self._units = np.divide(1.0, norms, out=np.zeros(norms.size), where=norms > 0.0)
        self._unit_terms = term_sizes(matrix.matvecs, self._units)
        self._entries = self._terms = np.full(1, np.inf)

    def scales(self, x: Floats, intercept: Floats | float, rows: RowValues) -> RowScales:
        """Return the rows' scales at x."""
        rounding = _ENTRY_ROUNDING * float(np.abs(x * self._norms).max())
        entries = np.abs(x) + rounding * self._units
        if not ((self._entries <= 2.0 * entries) & (entries <= 2.0 * self._entries)).all():
            self._entries, self._terms = entries, term_sizes(self._matrix.matvecs, entries)
        terms = self._terms + self._fixed_terms + np.abs(self._loss.spread(intercept))
        half = 0.5 * np.maximum(rows.curvature, self._least_curvature)
        return RowScales(half * np.square(terms), half * np.square(rounding * self._unit_terms))


def exact_fit_floor(rows: RowValues, scales: RowScales, primal: float) -> float:
    """Return `EXACT_SHARE` of what the objective would be, were the worst row not fitted at all."""
    squares, total = 0.5 * np.square(rows.neg_gradient), max(rows.total, 0.0)
    losses = np.divide(squares, rows.secant, out=np.zeros(squares.size), where=rows.secant > 0.0)
    is_misfit = losses > scales.of_rounding
    worst = float(np.max(losses[is_misfit] / scales.of_terms[is_misfit], initial=1e-32))
    # Heavy rows excuse their own loss. The penalty is judged by the lightest row.
    by_losses = total / worst * min(total / primal, 1.0) if primal else 0.0
    counted = scales.of_terms[scales.of_terms > scales.of_rounding / EXACT_SHARE]
    lightest = counted.size * float(counted.min()) if counted.size and worst <= EXACT_SHARE else 0.0
    return max(EXACT_SHARE * max(by_losses, lightest), total)
