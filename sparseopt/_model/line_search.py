"""Backtracking along a curved path, for all steps but those of the Newton driver."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from .._kernels.jit import Floats
from .._kernels.lbfgs import abs_dot, slope
from .._tuning.rounding import FEW_ULPS, SUM_ROUNDING
from .smooth import AnyPoint, Point, Smooth


def backtrack(
    objective: Smooth,
    point: AnyPoint,
    path: Callable[[float], Floats],
    allowed_change: Callable[[float, Floats], float],
    shrink: float | Callable[[Floats, float], float] = 0.5,
    evaluate: Callable[[float, Floats], Point] | None = None,
    shortest: float = SUM_ROUNDING,
) -> tuple[AnyPoint, float] | None:
    """Return the first ``x = path(t)``, t = 1, shrink, ..., that is good enough, and its t.

    That is one where the objective has changed by at most ``allowed_change(t, x)``.
    Returns None if none is above `shortest`. `shrink` may be a function of x and that change.
    ``evaluate(t, x)`` is a cheaper way to the trial points, if there is one.
    """
    t = 1.0
    while t > shortest:
        x = path(t)
        if not np.count_nonzero(x != point.x):
            return None
        trial = evaluate(t, x) if evaluate else objective.at(x, near=point)
        allowed = allowed_change(t, x)
        if (change := point.change_to(trial, allowed)) <= allowed:
            return cast(AnyPoint, trial), t
        factor = shrink(x, change) if callable(shrink) else shrink
        t *= factor if math.isfinite(trial.value) else min(factor, 0.1)
    return None


def armijo(
    objective: Smooth,
    point: AnyPoint,
    path: Callable[[float], Floats],
    penalty_change: Callable[[Floats, Floats], float] = lambda x, y: 0.0,
    shrink: float | None = None,
    decrease: float = 1e-4,
    slack: float = 0.0,
) -> AnyPoint | None:
    """Backtrack along a projected path until a share of its linear gain, less `slack`, is real.

    Without `shrink`, each t minimises a parabola through the last value. The parabola is trusted
    further each time that it proves to have been right to ask for a much shorter step.
    """
    x, g, least = point.x, point.gradient, 0.1
    slack += 2.0 * FEW_ULPS * abs_dot(g, x)  # the rounding in a projection

    def allowed(_: float, end: Floats) -> float:
        rise = penalty_change(x, end)
        return slack + decrease * min(slope(g, x, end) + rise, 0.0) - rise

    def interpolated(end: Floats, change: float) -> float:
        nonlocal least
        linear = slope(g, x, end)
        share = -(linear + penalty_change(x, end)) / (2.0 * (change - linear) or 1.0)
        if not 0.0 < share < least:
            return min(share, 0.5) if share > 0.0 else 0.1
        share, least = least, max(0.1 * least, 1e-3)
        return share

    found = backtrack(objective, point, path, allowed, shrink or interpolated)
    return None if found is None else found[0]
