"""The binomial loss, and the negative binomial: that of b successes and `size` failures."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import entr, expit, xlogy

from ..._kernels.elementary import exp, log, log1p_of_small
from ..._kernels.jit import Array, Floats, fused_kernel, inlined
from ..._kernels.losses import weighted_sum
from ..._results.public import public
from .exponential import divergence
from .named import NamedLoss, check_parameter
from .poisson import PoissonLoss
from .rows import BuiltInLoss


@public
@dataclass(frozen=True)
class Binomial(NamedLoss):
    """The loss ``log(1 + exp(z)) - b * z`` for shares b. `sample_weight` holds the trials."""


@public
@dataclass(frozen=True)
class NegativeBinomial(NamedLoss):
    """The loss ``(b + size) * log(1 + exp(z) / size) - b * z`` for counts b >= 0.

    Parameters
    ----------
    size : float, default 1
        The mean is ``exp(z)`` and the variance ``mean + mean**2 / size``. It is R's theta, and the
        inverse of statsmodels' alpha.
    """

    size: float = 1.0

    def __post_init__(self) -> None:
        remedy = "Pass a positive, finite number, or loss='poisson' for inf."
        check_parameter("size", self.size, 0.0, math.inf, remedy)


@inlined
def _trials(z: float, b: float, size: float, theta: float) -> tuple[float, float, float]:
    """Return a row's loss, slope and curvature with theta of its successes turned to failures.

    A `size` of 0 stands for the binomial loss.
    """
    odds = z - log(size) if size > 0.0 else z
    wins, losses = b - theta, (size if size > 0.0 else 1.0 - b) + theta
    count, small = b + size if size > 0.0 else 1.0, exp(-abs(odds))
    likelier, surprise = 1.0 / (1.0 + small), log1p_of_small(small)
    p, q = (likelier, small * likelier) if odds > 0.0 else (small * likelier, likelier)
    value = divergence(min(odds, 0.0) - surprise, p, wins / count)
    value += divergence(min(-odds, 0.0) - surprise, q, losses / count)
    value = count * value if wins >= 0.0 and losses >= 0.0 else np.inf
    return value, wins * q - losses * p, count * p * q


@fused_kernel
def rows(
    z: Floats, shift: float, b: Floats, size: float, values: Floats, slopes: Floats, bends: Floats
) -> None:
    """See `BuiltInLoss`."""
    for i in range(z.size):
        values[i], slopes[i], bends[i] = _trials(z[i] + shift, b[i], size, 0.0)


@fused_kernel
def gap(z: Floats, shift: float, b: Floats, size: float, weights: Floats, theta: Floats) -> float:
    """See `BuiltInLoss`."""
    gaps = np.empty(z.size)
    for i in range(z.size):
        gaps[i] = _trials(z[i] + shift, b[i], size, theta[i])[0]
    return weighted_sum(weights, gaps)


class BinomialLoss(BuiltInLoss, name="binomial", settings=Binomial, kernels=(rows, gap)):
    """Shares of some trials."""

    can_recede = is_analytic = is_likelihood = True
    mean = staticmethod(expit)

    def __init__(self, settings: Binomial, b: Floats, weights: Floats) -> None:
        super().__init__(settings, b, weights)
        self.least_value = float(weights @ (entr(b) + entr(1.0 - b)))

    def first_shift(self, z: Floats) -> float:
        shares = self.weights / self.weights.sum()
        return math.log((shares @ self.b) / (shares @ (1.0 - self.b))) - float(shares @ z)

    def gains_along(self, u: Floats) -> Floats:
        return np.where(self.b == 1.0, u, np.where(self.b == 0.0, -u, -np.abs(u)))

    @staticmethod
    def observations(b: Array, used: Array, intercept: bool) -> Floats:
        if (outside := np.flatnonzero((b < 0.0) | (b > 1.0))).size:
            raise ValueError(
                f"b has the entry {b[outside[0]]:g} at index {outside[0]}, but the binomial loss "
                "takes shares from 0 to 1. Pass successes / trials, with sample_weight=trials."
            )
        if intercept and (not b.any() or b[used].min() == 1.0):
            raise ValueError(
                f"b is {b.max():g} on every row that counts, so the binomial intercept has no "
                "finite best value. Include both outcomes, or set intercept=False."
            )
        return b


class NegativeBinomialLoss(
    PoissonLoss, name="negative_binomial", settings=NegativeBinomial, kernels=(rows, gap)
):
    """Counts that vary more than Poisson's."""

    title = "negative binomial"

    def __init__(self, settings: NegativeBinomial, b: Floats, weights: Floats) -> None:
        super().__init__(settings, b, weights)
        self.parameter = size = float(settings.size)
        self.least_value = float(weights @ ((b + size) * np.log1p(b / size) - xlogy(b, b)))
