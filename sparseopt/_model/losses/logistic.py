"""The logistic loss."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..._kernels.elementary import exp, log, log1p_of_small
from ..._kernels.jit import Array, Floats, fused_kernel
from ..._kernels.losses import weighted_sum
from ..._results.public import public
from .named import NamedLoss
from .rows import BuiltInLoss


@public
@dataclass(frozen=True)
class Logistic(NamedLoss):
    """The loss ``log(1 + exp(-y * z))``: y is +1 for the greater of two labels, else -1."""


@fused_kernel
def rows(
    z: Floats, shift: float, b: Floats, _: float, values: Floats, slopes: Floats, curvatures: Floats
) -> None:
    """See `BuiltInLoss`."""
    for i in range(z.size):
        margin = b[i] * (z[i] + shift)
        small = exp(-abs(margin))
        share = 1.0 / (1.0 + small)
        values[i] = log1p_of_small(small) + (0.0 if margin > 0.0 else -margin)
        slopes[i] = b[i] * (small * share if margin > 0.0 else share)
        curvatures[i] = small * share * share


@fused_kernel
def gap(z: Floats, shift: float, b: Floats, _: float, weights: Floats, theta: Floats) -> float:
    """See `BuiltInLoss`."""
    gaps = np.empty(z.size)
    for i in range(z.size):
        margin, q = b[i] * (z[i] + shift), b[i] * theta[i]
        # By symmetry, work with the smaller of q and 1 - q.
        p, lead = (q, margin) if q < 0.5 else (1.0 - q, -margin)
        loss = log1p_of_small(exp(-abs(lead))) + (0.0 if lead > 0.0 else -lead)
        gap = loss + p * (lead + log(p)) + (1.0 - p) * log1p_of_small(-p)
        gaps[i] = gap if p >= 0.0 else np.inf
    return weighted_sum(weights, gaps)


class LogisticLoss(BuiltInLoss, name="logistic", settings=Logistic, kernels=(rows, gap)):
    """Two classes, coded as +1 and -1."""

    can_recede = is_analytic = takes_labels = is_likelihood = True
    mean = staticmethod(expit)

    def first_shift(self, z: Floats) -> float:
        shares = self.weights / self.weights.sum()
        return math.log(shares[self.b > 0].sum() / shares[self.b < 0].sum()) - float(shares @ z)

    def gains_along(self, u: Floats) -> Floats:
        return self.b * u

    @staticmethod
    def observations(labels: Array, used: Array, intercept: bool) -> Floats:
        return signs_of(labels, used, intercept, "logistic")


def signs_of(labels: Array, used: Array, intercept: bool, name: str) -> Floats:
    """Return +1 for the greater of two labels and -1 for the other."""
    try:
        classes = np.unique(labels)
        if classes.size > 2:
            classes = np.unique(labels[used])
    except TypeError as error:
        raise ValueError("b has labels that cannot be ordered. Recode them.") from error
    if classes.size > 2:
        raise ValueError(
            f"b has {classes.size} distinct labels, but the {name} loss takes two. "
            "For one class against the rest, pass b == label."
        )
    signs = np.where(labels == classes[-1], 1.0, -1.0)
    if intercept and np.ptp(signs[used]) == 0.0:
        raise ValueError(
            "b has only one class on the rows that count, so the intercept has no single best "
            "value. Include both classes, or set intercept=False."
        )
    if classes.size == 1 and classes[0] != 1:
        if classes[0] not in (0, -1):
            raise ValueError(
                f"b has the single label {classes[0]!r}, which could be either class. "
                "Code it as +1 or -1."
            )
        return -signs
    return signs
