"""Thresholds and projections as checked public functions."""

import numpy as np
from numpy.typing import ArrayLike

from .._kernels import separable
from .._kernels.jit import Floats
from .._matrices.intake import as_real_array


def soft_threshold(v: ArrayLike, threshold: ArrayLike) -> Floats:
    """Return ``sign(v) * max(|v| - threshold, 0)``, the proximal map of the l1 norm.

    Parameters
    ----------
    v : array_like
        Finite values, of any shape.
    threshold : float or array_like
        At least 0; one for all entries, or an array that broadcasts to the shape of `v`.

    Examples
    --------
    >>> soft_threshold([3, -1, 0.5], 0.75)
    array([ 2.25, -0.25,  0.  ])
    """
    values = as_real_array(v, "v").astype(np.float64)
    if not np.isfinite(values).all():
        raise ValueError("v contains NaN or inf. Remove or replace those entries.")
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
