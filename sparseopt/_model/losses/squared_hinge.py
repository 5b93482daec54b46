"""The squared hinge loss."""

from dataclasses import dataclass

import numpy as np

from ..._kernels.jit import Array, Floats, kernel
from ..._kernels.losses import weighted_sum
from ..._results.public import public
from .logistic import signs_of
from .named import NamedLoss
from .rows import BuiltInLoss

# A row that a step has put on the hinge keeps its curvature, whichever way the step was rounded.
_ON_HINGE = 1e-10


@public
@dataclass(frozen=True)
class SquaredHinge(NamedLoss):
    """The loss ``max(0, 1 - y * z)**2``: y is +1 for the greater of two labels, else -1."""


@kernel
def rows(
    z: Floats, shift: float, b: Floats, _: float, values: Floats, slopes: Floats, curvatures: Floats
) -> None:
    """See `BuiltInLoss`."""
    for i in range(z.size):
        short = 1.0 - b[i] * (z[i] + shift)
        r = 0.0 if short < 0.0 else short
        values[i] = r * r
        slopes[i] = 2.0 * b[i] * r
        curvatures[i] = 0.0 if short < -_ON_HINGE else 2.0


@kernel
def gap(z: Floats, shift: float, b: Floats, _: float, weights: Floats, theta: Floats) -> float:
    """See `BuiltInLoss`."""
    gaps = np.empty(z.size)
    for i in range(z.size):
        short, q = 1.0 - b[i] * (z[i] + shift), b[i] * theta[i]
        found = q * (0.25 * q - short) if short < 0.0 else (short - 0.5 * q) * (short - 0.5 * q)
        gaps[i] = found if q >= 0.0 else np.inf
    return weighted_sum(weights, gaps)


class SquaredHingeLoss(
    BuiltInLoss, name="squared_hinge", settings=SquaredHinge, kernels=(rows, gap)
):
    """Two classes, coded as +1 and -1. A minimiser exists even where they are separable."""

    takes_labels = True
    mean = staticmethod(lambda z: np.clip(0.5 + 0.5 * z, 0.0, 1.0))

    @staticmethod
    def observations(labels: Array, used: Array, intercept: bool) -> Floats:
        return signs_of(labels, used, intercept, "squared hinge")
