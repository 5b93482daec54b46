"""Cholesky factors of semidefinite matrices, damped as rounding requires."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs, dpotrf, zpotrf

from ..._kernels.jit import Array, Floats

Inverse = Callable[[Floats], Floats]
_Factor = TypeVar("_Factor")


def damped(factorise: Callable[[float], _Factor | None], damping: float) -> _Factor | None:
    """Return ``factorise(1 + damping)``, which multiplies the diagonal; if it fails, damp more."""
    while (factor := factorise(1.0 + damping)) is None and damping <= 1e6:
        damping *= 100.0
    return factor


def dense_factor(block: Array, further: Floats, damping: float) -> Array:
    """Damp a real or complex block in place, and return L for ``block + diag(further)``."""
    diagonal, is_real = block.diagonal().real.copy(), block.dtype.kind != "c"

    def factorise(multiple: float) -> Array | None:
        np.fill_diagonal(block, multiple * diagonal + further)
        lower, failed = dpotrf(block.T, lower=1) if is_real else zpotrf(block, lower=1)
        np.fill_diagonal(block, multiple * diagonal)
        return None if failed else lower

    lower = damped(factorise, damping)
    return np.diag(np.full(len(block), np.inf)) if lower is None else lower  # which solves to 0


def band_inverse(band: Floats) -> Inverse | None:
    """Factor in place, if rounding allows. ``band[j, k]`` is the entry (j + k, j)."""
    lower, failed = dpbtrf(band.T, lower=1, overwrite_ab=1)
    return None if failed else lambda rhs: dpbtrs(lower, rhs, lower=1)[0]
