"""The quantile loss. Having no curvature, it is minimised as `Kinks`; its kernels only score."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from ..._kernels.jit import Floats, kernel, summing_kernel
from ..._results.public import public
from ..losses.named import NamedLoss
from ..losses.rows import BuiltInLoss


@public
@dataclass(frozen=True)
class Quantile(NamedLoss):
    """The loss ``max(q * r, (q - 1) * r)`` with r = b - z. It is not smoothed.

    Parameters
    ----------
    q : float, default 0.5
        The share of the observations that should lie below the fit, strictly between 0 and 1.
    """

    q: float = 0.5

    def __post_init__(self) -> None:
        if not isinstance(self.q, Real):
            raise TypeError(f"q is a {type(self.q).__name__}. Pass one number between 0 and 1.")
        if not 0.0 < self.q < 1.0:
            raise ValueError(f"q is {self.q}. Pass a quantile strictly between 0 and 1.")


@kernel
def rows(
    z: Floats, shift: float, b: Floats, q: float, values: Floats, slopes: Floats, curvatures: Floats
) -> None:
    """See `BuiltInLoss`."""
    for i in range(z.size):
        r = (b[i] - shift) - z[i]
        slope = q if r > 0.0 else q - 1.0
        values[i], slopes[i], curvatures[i] = slope * r, slope, 0.0


@summing_kernel
def gap(z: Floats, shift: float, b: Floats, q: float, weights: Floats, theta: Floats) -> float:
    """See `BuiltInLoss`. The caller keeps theta within [q - 1, q]."""
    total = 0.0
    for i in range(z.size):
        r = (b[i] - shift) - z[i]
        total += weights[i] * ((q if r > 0.0 else q - 1.0) - theta[i]) * r
    return total


class QuantileLoss(BuiltInLoss, name="quantile", settings=Quantile, kernels=(rows, gap)):
    """Quantile regression."""

    def __init__(self, settings: Quantile, b: Floats, weights: Floats) -> None:
        super().__init__(settings, b, weights)
        self.parameter = float(settings.q)
        self.dual_bound = min(self.parameter, 1.0 - self.parameter)

    def first_shift(self, z: Floats) -> float:
        order = np.argsort(residuals := self.b - z)
        totals = self.weights[order].cumsum()
        return float(residuals[order[totals.searchsorted(self.parameter * totals[-1])]])
