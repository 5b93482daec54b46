"""Huber's loss."""

import math
from dataclasses import dataclass

from ..._kernels.jit import Floats, kernel, summing_kernel
from ..._results.public import public
from .named import NamedLoss, check_parameter
from .rows import BuiltInLoss


@public
@dataclass(frozen=True)
class Huber(NamedLoss):
    """The loss ``r**2 / 2`` for ``|r| <= delta``, else ``delta * (|r| - delta / 2)``; r = b - z.

    Parameters
    ----------
    delta : float, default 1
        Where the loss turns from quadratic to linear, in the units of b.
    """

    delta: float = 1.0

    def __post_init__(self) -> None:
        check_parameter("delta", self.delta, 0.0, math.inf, "Pass a positive, finite number.")


@kernel
def rows(
    z: Floats,
    shift: float,
    b: Floats,
    delta: float,
    values: Floats,
    slopes: Floats,
    curvatures: Floats,
) -> None:
    """See `BuiltInLoss`."""
    for i in range(z.size):
        r = (b[i] - shift) - z[i]  # in this order, since b and the shift may share a large part
        slope = min(max(r, -delta), delta)
        values[i], slopes[i], curvatures[i] = slope * (r - 0.5 * slope), slope, abs(r) <= delta


@kernel
def _row_gap(z: float, shift: float, b: float, delta: float, weight: float, theta: float) -> float:
    r = (b - shift) - z
    slope = -delta if r < -delta else (delta if r > delta else r)
    return (slope - theta) * (r - 0.5 * (slope + theta)) if weight > 0.0 else 0.0


@summing_kernel
def gap(z: Floats, shift: float, b: Floats, delta: float, weights: Floats, theta: Floats) -> float:
    """See `BuiltInLoss`. The caller keeps theta within `dual_bound`."""
    total = 0.0
    for i in range(z.size):
        total += weights[i] * _row_gap(z[i], shift, b[i], delta, weights[i], theta[i])
    return total


class HuberLoss(BuiltInLoss, name="huber", settings=Huber, kernels=(rows, gap)):
    """Robust regression."""

    def __init__(self, settings: Huber, b: Floats, weights: Floats) -> None:
        super().__init__(settings, b, weights)
        self.parameter = self.dual_bound = float(settings.delta)
