"""The Poisson loss, with the log link."""

import math
from dataclasses import dataclass

import numpy as np

from ..._kernels.elementary import exp
from ..._kernels.jit import Array, Floats, fused_kernel
from ..._kernels.losses import weighted_sum
from ..._results.public import public
from .exponential import checked_amounts, divergence, log_mean_exp
from .named import NamedLoss
from .rows import BuiltInLoss


@public
@dataclass(frozen=True)
class Poisson(NamedLoss):
    """The loss ``exp(z) - b * z`` for counts b >= 0."""


@fused_kernel
def rows(
    z: Floats, shift: float, b: Floats, _: float, values: Floats, slopes: Floats, curvatures: Floats
) -> None:
    """See `BuiltInLoss`."""
    for i in range(z.size):
        curvatures[i] = mean = exp(z[i] + shift)
        values[i], slopes[i] = divergence(z[i] + shift, mean, b[i]), b[i] - mean


@fused_kernel
def gap(z: Floats, shift: float, b: Floats, _: float, weights: Floats, theta: Floats) -> float:
    """See `BuiltInLoss`."""
    gaps = np.empty(z.size)
    for i in range(z.size):
        excess = divergence(z[i] + shift, exp(z[i] + shift), b[i] - theta[i])
        gaps[i] = excess if theta[i] <= b[i] else np.inf
    return weighted_sum(weights, gaps)


class PoissonLoss(BuiltInLoss, name="poisson", settings=Poisson, kernels=(rows, gap)):
    """Counts or rates."""

    can_recede = is_analytic = is_likelihood = True
    mean, title = staticmethod(np.exp), "Poisson"

    def __init__(self, settings: NamedLoss, b: Floats, weights: Floats) -> None:
        super().__init__(settings, b, weights)
        self.least_value = float(weights @ (b - b * np.log(np.where(b > 0.0, b, 1.0))))

    def first_shift(self, z: Floats) -> float:
        return math.log(self.weights / self.weights.sum() @ self.b) - log_mean_exp(z, self.weights)

    def gains_along(self, u: Floats) -> Floats:
        return np.where(self.b > 0.0, -np.abs(u), -u)

    @classmethod
    def observations(cls, b: Array, used: Array, intercept: bool) -> Floats:
        return checked_amounts(b, intercept, cls.title)
