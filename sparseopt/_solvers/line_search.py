"""Backtracking along a path, for every solver."""

import math
from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from .._kernels.jit import Floats
from .._model.smooth import Point, Smooth

_Point = TypeVar("_Point", bound=Point)
_SHORTEST_STEP = 1e-14


def backtrack(
    objective: Smooth,
    point: _Point,
    path: Callable[[float], Floats],
    allowed_change: Callable[[float, Floats], float],
    shrink: float = 0.5,
) -> tuple[_Point, float] | None:
    """Return the first ``x = path(t)``, t = 1, shrink, ..., that is good enough, and its t.

    That is one where the objective has changed by at most ``allowed_change(t, x)``.
    Returns None if there is none.
    """
    t = 1.0
    while t > _SHORTEST_STEP:
        x = path(t)
        if not np.count_nonzero(x != point.x):
            return None
        trial = objective.at(x, near=point)
        if point.change_to(trial) <= allowed_change(t, x):
            return cast(_Point, trial), t
        t *= shrink if math.isfinite(trial.value) else min(shrink, 0.1)
    return None
