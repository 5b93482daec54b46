"""The gamma loss, with the log link. Its kernels take log(b)."""

from dataclasses import dataclass

import numpy as np

from ..._kernels.elementary import exp
from ..._kernels.jit import Array, Floats, fused_kernel
from ..._kernels.losses import weighted_sum
from ..._results.public import public
from .exponential import divergence, excess, log_mean_exp
from .named import NamedLoss
from .rows import BuiltInLoss


@public
@dataclass(frozen=True)
class Gamma(NamedLoss):
    """The loss ``b * exp(-z) + z`` for b > 0, whose mean is ``exp(z)``."""


@fused_kernel
def rows(
    z: Floats, shift: float, b: Floats, _: float, values: Floats, slopes: Floats, curvatures: Floats
) -> None:
    """See `BuiltInLoss`."""
    for i in range(z.size):
        t = (b[i] - shift) - z[i]
        curvatures[i] = ratio = exp(t)
        values[i], slopes[i] = excess(t, ratio, 1.0), ratio - 1.0


@fused_kernel
def gap(z: Floats, shift: float, b: Floats, _: float, weights: Floats, theta: Floats) -> float:
    """See `BuiltInLoss`."""
    gaps = np.empty(z.size)
    for i in range(z.size):
        t = (b[i] - shift) - z[i]
        found = divergence(t, exp(t), 1.0 + theta[i])
        gaps[i] = found if theta[i] >= -1.0 else np.inf
    return weighted_sum(weights, gaps)


class GammaLoss(BuiltInLoss, name="gamma", settings=Gamma, kernels=(rows, gap)):
    """Positive amounts. Each row's loss rises on both sides, so a minimiser always exists."""

    is_analytic = True
    mean = staticmethod(np.exp)

    def __init__(self, settings: Gamma, b: Floats, weights: Floats) -> None:
        super().__init__(settings, b, weights)
        self.least_value = float(weights @ (1.0 + b))

    def first_shift(self, z: Floats) -> float:
        return log_mean_exp(self.b - z, self.weights)

    def plain_value(self, has_offset: bool) -> float:
        return self.constant_value() + float(self.weights.sum())

    @staticmethod
    def observations(b: Array, used: Array, intercept: bool) -> Floats:
        b = np.where(used, b, 1.0)
        if b.min() <= 0.0:
            raise ValueError(
                f"b has the entry {b.min():g} at index {b.argmin()}, but the gamma loss takes only "
                "values above 0. Remove such rows, or pass loss=Tweedie(power), which allows 0."
            )
        return np.log(b)
