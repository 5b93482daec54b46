"""When a fit counts as exact. No gap can then be relative to its objective, which is only rounding.

Each row is judged against its own terms. A floor from the objective at x = 0 would let one heavy
row, once it is fitted, excuse the misfit of all the others. Arrays may have a row for each of
several fits.
"""

from typing import Any, NamedTuple

import numpy as np

from .._kernels.jit import Floats
from .._matrices.interface import Design, term_sizes
from .losses.rows import RowLoss, RowValues

# A row is fitted exactly once its loss is this share of its scale.
EXACT_SHARE = 1e-8
# Shares of x's largest entry: what a solve may leave in one that belongs at 0, and what a product
# may spread over all rows, as an FFT does.
_STRAY, _ROUNDING = 1e-11, 1e-14


class RowScales(NamedTuple):
    """Three losses of each row."""

    of_terms: Floats  # at a residual as large as the row's terms
    of_rounding: Floats  # at one that rounding explains
    of_misfit: Floats  # at its own, or at that without the stray entries of x if that is less


class RowTerms:
    """Measures the rows of a model."""

    def __init__(
        self,
        matrix: Design,
        loss: RowLoss,
        offset: Floats | None,
        norms: Floats,
        has_intercept: bool,
    ) -> None:
        self._matrix, self._loss, self._norms = matrix, loss, norms
        # A link's own unit of z is 1.
        self._fixed_terms = float(loss.can_recede) + (0.0 if offset is None else np.abs(offset))
        self._least_curvature = loss.evaluate(np.zeros(matrix.shape[0]), 0.0).curvature
        self._units = np.divide(1.0, norms, out=np.zeros(norms.size), where=norms > 0.0)
        self._unit_terms = term_sizes(matrix.matvecs, self._units)
        self._plain_terms = term_sizes(matrix.matvecs, np.ones(norms.size))
        if has_intercept:  # a column of ones, which brings the others' rounding to a row of zeros
            self._unit_terms += loss.weights.sum() ** -0.5
            self._plain_terms += 1.0
        self._entries = self._terms = np.full(1, np.inf)

    def scales(self, x: Floats, intercept: Floats | float, rows: RowValues) -> RowScales:
        """Return the rows' scales at x. Its terms are measured again once an entry moves far."""
        rounding = np.minimum(_largest(x * self._norms) * self._units, _largest(x))
        entries = np.abs(x) + _ROUNDING * rounding
        if not ((self._entries <= 2.0 * entries) & (entries <= 2.0 * self._entries)).all():
            self._entries, self._terms = entries, term_sizes(self._matrix.matvecs, entries)
        terms = self._terms + np.abs(self._loss.spread(intercept))
        residuals = np.divide(
            rows.neg_gradient, rows.secant, out=np.zeros(terms.size), where=rows.secant > 0.0
        )
        return self.scales_from(x, terms, residuals, rows.curvature, rows.secant)

    def scales_from(
        self, xs: Floats, terms: Floats, residuals: Floats, curvature: Floats, secant: Floats
    ) -> RowScales:
        """Return the same, from the sizes of the terms of ``A @ x + intercept``."""
        largest, misfits = _largest(xs * self._norms), np.abs(residuals)
        # The first alone would let a heavy row excuse the rest, and the second a tiny column.
        rounding = _ROUNDING * np.minimum(
            largest * self._unit_terms, _largest(xs) * self._plain_terms
        )
        if (strays := xs * (np.abs(xs) * self._norms <= _STRAY * largest)).any():
            shifts = self._matrix.matvecs(np.atleast_2d(strays)).reshape(terms.shape)
            misfits = np.minimum(misfits, np.abs(residuals + shifts))
        half = 0.5 * np.maximum(curvature, self._least_curvature)
        return RowScales(
            half * np.square(terms + self._fixed_terms + rounding),
            half * np.square(rounding),
            0.5 * secant * np.square(misfits),
        )


def _largest(xs: Floats) -> Floats:
    return np.abs(xs).max(axis=-1, keepdims=True)


def exact_fit_floor(scales: RowScales, loss: Any, primal: Any) -> Any:
    """Return `EXACT_SHARE` of what the objective would be, were the worst row not fitted at all."""
    terms, rounding, misfits = scales
    loss, is_counted = np.maximum(loss, 0.0), terms > rounding / EXACT_SHARE
    with np.errstate(all="ignore"):
        worst = np.max(misfits / terms, axis=-1, where=misfits > rounding, initial=1e-32)
        # Heavy rows excuse their own loss. The penalty is judged by the lightest row.
        by_losses = loss / worst * np.fmin(loss / primal, 1.0)
        lightest = is_counted.sum(axis=-1) * terms.min(axis=-1, where=is_counted, initial=1e250)
    return np.maximum(EXACT_SHARE * np.maximum(by_losses, lightest * (worst <= EXACT_SHARE)), loss)
