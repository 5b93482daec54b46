"""Thresholds and projections as checked public functions."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.jit import Array, Floats
from .._kernels.penalties import separable
from .._matrices.validation import as_real_array, check_finite
from .._model.penalties.ball import Ball, WeightedNorm
from .inputs import checks
from .inputs.checks import as_numbers, is_complex


def soft_threshold(v: ArrayLike, threshold: ArrayLike) -> Array:
    """Return ``sign(v) * max(|v| - threshold, 0)``, the proximal map of the l1 norm.

    Parameters
    ----------
    v : array_like
        Finite values, of any shape. Complex ones keep their phases.
    threshold : float or array_like
        At least 0; one for all entries, or an array that broadcasts to the shape of `v`.

    Examples
    --------
    >>> soft_threshold([3, -1, 0.5], 0.75)
    array([ 2.25, -0.25,  0.  ])
    """
    if is_complex(v):
        return _on_moduli(v, lambda moduli: soft_threshold(moduli, threshold))
    values = finite_values(v)
    limits = as_real_array(threshold, "threshold")
    if not (limits >= 0).all():
        raise ValueError("threshold is negative or NaN. Pass values that are at least 0.")
    try:
        limits = np.broadcast_to(limits, values.shape) if limits.ndim else limits
    except ValueError:
        raise ValueError(
            f"threshold has shape {limits.shape} but v has shape {values.shape}. "
            "Pass one number, or one for each entry."
        ) from None
    unbounded = np.full(1, np.inf)
    flat = separable.prox(values.ravel(), 1.0, limits.astype(float).ravel(), -unbounded, unbounded)
    return flat.reshape(values.shape)


def project_l1_ball(
    v: ArrayLike, tau: float, weights: ArrayLike | None = None, *, nonneg: bool = False
) -> Array:
    """Return the nearest point to v with ``sum(weights * |x|) <= tau``, in expected linear time.

    Parameters
    ----------
    v : array_like of shape (n,)
        Real or complex.
    tau : float
        The radius, at least 0.
    weights : array_like of shape (n,), optional
        0 frees an entry and inf sets it to 0.
    nonneg : bool, default False
        Also require x >= 0.

    Examples
    --------
    >>> project_l1_ball([3, -1, 0.5], 2.5)
    array([ 2.25, -0.25,  0.  ])
    """
    if is_complex(v):
        if checks.flag(nonneg, "nonneg"):
            raise ValueError("nonneg is True but v is complex. Pass v.real, or nonneg=False.")
        return _on_moduli(v, lambda moduli: project_l1_ball(moduli, tau, weights))
    values, tau = finite_vector(v), checks.nonnegative(tau, "tau")
    if np.ndim(weights) > 0 and np.size(weights) != values.size:  # type: ignore[arg-type]
        raise ValueError(
            f"weights has shape {np.shape(weights)} but v has {values.size} entries. "  # type: ignore[arg-type]
            "Give one weight for each entry."
        )
    norm = WeightedNorm(checks.penalty_weights(weights, values.size), checks.flag(nonneg, "nonneg"))
    # A heavy entry may nearly cancel. A second pass takes its rounding from it, not from all alike.
    shrunk = norm.times(norm.threshold(values, tau)).prox(values, 1.0)
    return Ball(norm, tau).project(shrunk)


def _on_moduli(v: ArrayLike, shrink: Callable[[Floats], Floats]) -> Array:
    """Shrink the moduli of complex numbers, and keep their phases."""
    values = as_numbers(v, "v").astype(np.complex128, copy=False)
    moduli = np.abs(values)
    return values * (shrink(moduli) / np.where(moduli > 0.0, moduli, 1.0)) + 0.0


def finite_values(v: ArrayLike) -> Floats:
    """Return v as a contiguous float64 array, which may be v itself."""
    values = np.require(as_real_array(v, "v"), np.float64, ["C", "W"])
    check_finite(values, "v")
    return values


def finite_vector(v: ArrayLike) -> Floats:
    """Return `finite_values` of a vector that is not empty."""
    values = finite_values(v)
    if values.ndim != 1 or values.size == 0:
        raise ValueError(f"v has shape {values.shape}. Pass a vector with at least one entry.")
    return values
