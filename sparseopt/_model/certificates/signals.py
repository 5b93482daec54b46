"""The certificates of many least-squares problems at once.

They are those of `batch`, `constrained` and `simplex`, in their first-order forms. A signal that
they do not prove is left to those.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.jit import Array, Floats
from ..._kernels.penalties import separable
from ..._matrices.lazy import lazy
from ..._tuning.rounding import BACKWARD_ERROR, FEW_ULPS, HALF_DIGITS, SOLVE_ROUNDING, TINY_ROOT
from ..dictionary import Dictionary, Fit, Signals
from ..penalties.separable import Penalty
from .batch import penalty_shares, squared_gaps
from .constrained import row_discounts
from .gap import PRODUCT_ROUNDING

# The rounding of a sum through the Gram matrix, over the size of its terms.
_GRAM_ROUNDING = FEW_ULPS


class Proofs(NamedTuple):
    """One entry a signal. `errors` is what `tol` bounds, and `fields` go into the results."""

    errors: Floats
    fields: dict[str, Floats]
    duals: Callable[[], Floats]


class _Duals(NamedTuple):
    """Residuals from which dual points are scaled."""

    thetas: Any  # None where the fit has no residuals
    squares: Floats
    overlaps: Floats  # with the signals
    gradients: Floats  # without the ridge's, nor the violations that are only rounding
    leftovers: Floats  # what that rounding may add to a gap


class SignalCertifier:
    """`unit` is the penalty at lam = 1. `free_steps` returns Newton steps on the marked columns."""

    def __init__(
        self, dictionary: Dictionary, unit: Penalty, free_steps: Callable[[Array, Floats], Floats]
    ) -> None:
        self._dictionary, self._unit, self._free_steps = dictionary, unit, free_steps
        self._ridge, self._stats = dictionary.model.ridge.least, dictionary.model.column_stats
        weights = np.broadcast_to(unit.lam, self._stats.norms.size)
        self._is_free = weights == 0.0
        self._inverse_weights = np.divide(1.0, weights, np.zeros(weights.size), where=weights > 0.0)
        self._finite_weights = np.where(weights < np.inf, weights, 0.0)

    def penalised(self, signals: Signals, fit: Fit, lams: Floats) -> Proofs:
        """Certify f plus the penalty, within the bounds."""
        start = self._duals(signals, fit, fit.gradients, not self._ridge)
        ridges, unit, stats = np.full((lams.size, 1), self._ridge), self._unit, self._stats
        duals = start.gradients, self._noises(fit, start), np.ones(lams.size)
        shares = penalty_shares(unit, lams, ridges, fit.xs, start.gradients, duals, stats)
        taus, violations, divisors, gaps = shares
        if start.thetas is fit.residuals:
            gaps += squared_gaps(0.5 * fit.squares, divisors)
        else:
            gaps += 0.5 * self._dictionary.squares(fit.residuals - start.thetas / divisors[:, None])
        fields = {"lam": lams, "tau": taus, "sigma": np.sqrt(2.0 * fit.values)}
        gaps = np.where(divisors < np.inf, gaps + start.leftovers, np.inf)
        primals = fit.values + lams * taus
        return self._proofs(signals, fit, primals, gaps, violations, start, divisors, fields)

    def ball(self, signals: Signals, fit: Fit, taus: Floats) -> Proofs:
        """Certify f in the ball, by the most that its tangent plane could gain there."""
        start = self._duals(signals, fit, self._whole_gradients(fit), True)
        steepest, sizes = self._dual_norms(fit, start), self.norms(fit.xs)
        gaps = taus * steepest + np.einsum("ij,ij->i", start.gradients, fit.xs) + start.leftovers
        if start.thetas is not fit.residuals:
            gaps += 0.5 * self._dictionary.squares(fit.residuals - start.thetas)
        lams = np.where(sizes >= (1.0 - 1e-9) * taus, steepest, 0.0)
        fields = {"lam": lams, "tau": taus, "sigma": np.sqrt(2.0 * fit.values)}
        violations, gaps = self._violations(fit, lams), np.where(sizes <= taus, gaps, np.inf)
        return self._proofs(signals, fit, fit.values, gaps, violations, start, 1.0, fields)

    def simplex(self, signals: Signals, fit: Fit, _: Floats) -> Proofs:
        """Certify f on the simplex in the same way."""
        gradients = self._whole_gradients(fit)
        excess = gradients - gradients.min(axis=1, keepdims=True)
        gaps = np.einsum("ij,ij->i", excess, fit.xs)
        units = self._stats.centred_norms + self._stats.centred_norms.min() + TINY_ROOT
        violations = (excess * (fit.xs > 0.0) / units).max(axis=1)
        start = self._duals(signals, fit, gradients, False)
        gaps += self._noises(fit, start) * (fit.xs @ self._stats.norms) * (fit.residuals is None)
        return self._proofs(signals, fit, fit.values, gaps, violations, start, 1.0, {})

    def denoising(
        self, signals: Signals, fit: Fit, sigmas: Floats, tangents: Floats | None = None
    ) -> Proofs:
        """Certify the least norm. An exact fit leaves no residual, so it needs its tangent."""
        dictionary, misfits, sizes = self._dictionary, np.sqrt(2.0 * fit.values), self.norms(fit.xs)
        if tangents is None:
            start = self._duals(signals, fit, self._whole_gradients(fit), True)
        else:
            thetas = dictionary.images(tangents)
            start = self._measured(signals, thetas, -dictionary.correlations(thetas), 0.0 * sizes)
            start = self._corrected(signals, fit.xs, start)
        lengths = misfits if self._ridge else np.sqrt(start.squares)
        scales, steepest = np.sqrt(signals.squares), self._dual_norms(fit, start)
        gains = start.overlaps - sigmas * lengths - _GRAM_ROUNDING * fit.reaches**2
        gains -= start.leftovers + FEW_ULPS * lengths * scales
        gaps = np.where(sizes > 0.0, np.maximum(1.0 - gains / (steepest * sizes), 0.0), 0.0)
        units = sigmas
        if not sigmas.all():
            sizes_of_b = np.sqrt(dictionary.squares(signals.values * self._row_discounts))
            units = np.where(sigmas > 0.0, sigmas, sizes_of_b)
        gaps = np.maximum(gaps, np.where(misfits > sigmas, (misfits - sigmas) / units, 0.0))
        lams = steepest if tangents is None else 0.0 * steepest
        fields = {"objective": sizes, "gap": gaps, "lam": lams, "tau": sizes, "sigma": misfits}
        fields |= self._common(signals, fit, self._violations(fit, lams))
        factors = np.where(sizes > 0.0, 1.0 / steepest if self._ridge else 1.0, 0.0)
        errors = np.where(_is_blurred(fit), np.inf, gaps)
        return Proofs(errors, fields, lambda: start.thetas * factors[:, None])

    def subsets(self, signals: Signals, fit: Fit) -> Proofs:
        """Measure how well each support is fitted."""
        rates = np.abs(self._whole_gradients(fit)) * (fit.xs != 0.0)
        violations = (rates / np.maximum(self._stats.centred_norms, TINY_ROOT)).max(axis=1)
        fields = {"objective": fit.values} | self._common(signals, fit, violations)
        is_exact = fit.values <= SOLVE_ROUNDING * self._dictionary.scales(signals, fit, fit.values)
        is_blurred = (fit.values < HALF_DIGITS * signals.squares) & ~is_exact
        return Proofs(
            np.where(is_blurred, np.inf, fields["stationarity"]), fields, lambda: fit.xs[:, :0]
        )

    def norms(self, xs: Floats) -> Floats:
        """Return each row's weighted l1 norm."""
        return np.abs(xs) @ self._finite_weights

    @lazy
    def _row_discounts(self) -> Floats:
        return row_discounts(self._dictionary.model)

    def _whole_gradients(self, fit: Fit) -> Floats:
        return fit.gradients + self._ridge * fit.xs if self._ridge else fit.gradients

    def _duals(self, signals: Signals, fit: Fit, gradients: Floats, must_correct: bool) -> _Duals:
        start = _Duals(fit.residuals, fit.squares, fit.overlaps, gradients, 0.0 * fit.squares)
        return self._corrected(signals, fit.xs, start) if must_correct else start

    def _corrected(self, signals: Signals, xs: Floats, start: _Duals) -> _Duals:
        """Correct the residuals so that no unpenalised column can descend, as `correction` does."""
        dictionary, unit = self._dictionary, self._unit
        if not (self._is_free & (np.isinf(unit.lower) | np.isinf(unit.upper))).any():
            return start
        is_inside = (xs > unit.lower) & (xs < unit.upper) & self._is_free
        thetas = start.thetas - dictionary.images(self._free_steps(is_inside, start.gradients))
        gradients = -dictionary.correlations(thetas)
        excess = np.abs(gradients) * self._is_free
        is_rounding = (excess <= BACKWARD_ERROR * dictionary.term_sizes(thetas)) & self._is_free
        leftovers = np.einsum("ij,ij->i", excess * is_rounding, np.abs(xs))
        return self._measured(signals, thetas, np.where(is_rounding, 0.0, gradients), leftovers)

    def _measured(self, signals: Signals, thetas: Floats, *rest: Floats) -> _Duals:
        squares = self._dictionary.squares
        return _Duals(thetas, squares(thetas), squares(thetas, signals.values), *rest)

    def _noises(self, fit: Fit, start: _Duals) -> Floats:
        """Return the rounding of each gradient, for a column of norm 1."""
        return PRODUCT_ROUNDING * np.sqrt(start.squares) + _GRAM_ROUNDING * fit.reaches

    def _dual_norms(self, fit: Fit, start: _Duals) -> Floats:
        """Return the least lam that holds every column at 0, with rounding; inf if none does."""
        slopes = -start.gradients if self._unit.lower[0] == 0.0 else np.abs(start.gradients)
        noises = self._noises(fit, start) * (self._stats.norms * self._inverse_weights).max()
        steepest = (slopes * self._inverse_weights).max(axis=1, initial=0.0) + noises
        return np.where((slopes[:, self._is_free] > 0.0).any(axis=1), np.inf, steepest)

    def _violations(self, fit: Fit, lams: Floats) -> Floats:
        return separable.worst_violations(
            fit.xs, self._whole_gradients(fit), lams, *self._unit.arrays, self._stats.centred_norms
        )

    def _common(self, signals: Signals, fit: Fit, violations: Floats) -> dict[str, Floats]:
        scales = np.sqrt(np.where(signals.squares > 0.0, signals.squares, 1.0))
        return {"intercept": fit.intercepts, "stationarity": violations / scales}

    def _proofs(
        self,
        signals: Signals,
        fit: Fit,
        primals: Floats,
        gaps: Floats,
        violations: Floats,
        start: _Duals,
        divisors: Floats | float,
        fields: dict[str, Floats],
    ) -> Proofs:
        is_plain = ~(gaps < primals)  # theta = 0 is always feasible
        gaps = np.maximum(np.where(is_plain, primals, gaps), 0.0)
        gaps /= self._dictionary.scales(signals, fit, primals)
        errors = np.where(_is_blurred(fit), np.inf, gaps)
        fields |= {"objective": primals, "gap": gaps} | self._common(signals, fit, violations)
        factors = np.where(is_plain, 0.0, 1.0 / divisors)
        return Proofs(errors, fields, lambda: start.thetas * factors[:, None])


def _is_blurred(fit: Fit) -> Array:
    """Tell where the Gram matrix left fewer than nine digits of the misfit."""
    return ~(_GRAM_ROUNDING * fit.reaches**2 <= 1e-9 * fit.squares)
