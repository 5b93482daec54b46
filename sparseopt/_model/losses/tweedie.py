"""Tweedie's compound Poisson-gamma loss, with the log link. Its kernels take log(b).

With p the power and t = z - log(b), the loss is ``b**(2 - p)`` times the sum of a falling part,
``exp(-(p - 1) * t) / (p - 1)``, and a rising one, ``exp((2 - p) * t) / (2 - p)``.
"""

from dataclasses import dataclass

import numpy as np

from ..._kernels.elementary import exp
from ..._kernels.jit import Array, Floats, fused_kernel, inlined
from ..._kernels.losses import weighted_sum
from ..._results.public import public
from .exponential import checked_amounts, divergence, excess, log_mean_exp
from .named import NamedLoss, check_parameter
from .rows import BuiltInLoss


@public
@dataclass(frozen=True)
class Tweedie(NamedLoss):
    """The loss ``b * exp((1 - p) * z) / (p - 1) + exp((2 - p) * z) / (2 - p)`` for b >= 0.

    The mean is ``exp(z)``.

    Parameters
    ----------
    power : float, default 1.5
        The p by which the variance grows as ``mean**p``, between 1 and 2.
    """

    power: float = 1.5

    def __post_init__(self) -> None:
        remedy = (
            "Pass a number above 1 and below 2. The powers 0, 1 and 2 are the losses 'squared', "
            "'poisson' and 'gamma'."
        )
        check_parameter("power", self.power, 1.0, 2.0, remedy)


@inlined
def _parts(z: float, shift: float, b: float, power: float) -> tuple[float, float, float, float]:
    """Return t, the row's unit, and the slopes of the two parts in that unit."""
    level = b if b > -np.inf else 0.0
    t = z - (level - shift)
    falling = exp((1.0 - power) * t)
    return t, exp((2.0 - power) * level), falling if b > -np.inf else 0.0, exp((2.0 - power) * t)


@fused_kernel
def rows(
    z: Floats,
    shift: float,
    b: Floats,
    power: float,
    values: Floats,
    slopes: Floats,
    curvatures: Floats,
) -> None:
    """See `BuiltInLoss`."""
    p, q = power - 1.0, 2.0 - power
    over_p, over_q = 1.0 / p, 1.0 / q
    for i in range(z.size):
        t, unit, falling, rising = _parts(z[i], shift, b[i], power)
        both = excess(-p * t, falling, 1.0) * over_p + excess(q * t, rising, 1.0) * over_q
        values[i] = unit * both if b[i] > -np.inf else rising * over_q
        slopes[i], curvatures[i] = unit * (falling - rising), unit * (p * falling + q * rising)


@fused_kernel
def gap(z: Floats, shift: float, b: Floats, power: float, weights: Floats, theta: Floats) -> float:
    """See `BuiltInLoss`. The conjugate has no closed form, so this is a bound from above.

    Any split of theta between the two parts gives one. That of a Newton step is all but exact.
    """
    p, q, gaps = power - 1.0, 2.0 - power, np.empty(z.size)
    for i in range(z.size):
        t, unit, falling, rising = _parts(z[i], shift, b[i], power)
        slope = theta[i] / unit
        share = p * falling / (p * falling + q * rising) if falling > 0.0 else 0.0
        first = max(falling + share * (slope - (falling - rising)), max(slope, 0.0))
        both = divergence(-p * t, falling, first) / p + divergence(q * t, rising, first - slope) / q
        gaps[i] = unit * both if b[i] > -np.inf or slope <= 0.0 else np.inf
    return weighted_sum(weights, gaps)


class TweedieLoss(BuiltInLoss, name="tweedie", settings=Tweedie, kernels=(rows, gap)):
    """Amounts that may be exactly 0."""

    can_recede = is_analytic = True
    mean = staticmethod(np.exp)

    def __init__(self, settings: Tweedie, b: Floats, weights: Floats) -> None:
        super().__init__(settings, b, weights)
        self.parameter = power = float(settings.power)
        self._unit = float(weights @ np.exp((2.0 - power) * b))
        self.least_value = self._unit / ((power - 1.0) * (2.0 - power))

    def first_shift(self, z: Floats) -> float:
        falling = log_mean_exp(self.b + (1.0 - self.parameter) * z, self.weights)
        return falling - log_mean_exp((2.0 - self.parameter) * z, self.weights)

    def gains_along(self, u: Floats) -> Floats:
        return np.where(self.b > -np.inf, -np.abs(u), -u)

    def plain_value(self, has_offset: bool) -> float:
        return self.constant_value() + self._unit if self._unit else float(self.weights.sum())

    @staticmethod
    def observations(b: Array, used: Array, intercept: bool) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(checked_amounts(b, intercept, "Tweedie"))
