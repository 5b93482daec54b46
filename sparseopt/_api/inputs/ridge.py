"""Check the argument `ridge`."""

from typing import Any

import numpy as np

from ..._model.ridge import Ridge
from . import checks


def checked_ridge(ridge: Any, n: int, width: int = 1) -> Ridge:
    """Return the ridge of n columns, each of which has `width` entries of x."""
    if isinstance(ridge, float) or np.ndim(ridge) == 0:
        return Ridge(np.full(1, checks.nonnegative(ridge, "ridge")))
    weights = checks.no_negatives(checks.vector(ridge, "ridge", n, "column"), "ridge")
    return Ridge(weights.repeat(width))
