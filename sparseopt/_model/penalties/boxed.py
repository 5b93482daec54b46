"""The weighted l1 norm within bounds."""

import math
from dataclasses import dataclass

import numpy as np

from ..._kernels.jit import Floats
from ..._matrices.lazy import lazy
from .ball import WeightedNorm
from .separable import Penalty


@dataclass(frozen=True)
class BoxedNorm(WeightedNorm):
    """The norm on ``lower <= x <= upper``, which have n entries each. It has no ball."""

    lower: Floats
    upper: Floats

    @lazy
    def resting(self) -> Floats | None:  # type: ignore[override]
        nearest = np.clip(0.0, self.lower, self.upper)
        return nearest if nearest.any() else None

    def unblocked(self, gradients: Floats) -> Floats:
        least = np.where(self.upper > np.maximum(self.lower, 0.0), -math.inf, 0.0)
        most = np.where(self.lower < np.minimum(self.upper, 0.0), math.inf, 0.0)
        return np.clip(gradients, least, most)

    def dual(self, gradient: Floats) -> float:
        return super().dual(self.unblocked(gradient))

    def without_penalty(self) -> "BoxedNorm":
        return BoxedNorm(super().without_penalty().weights, self.nonneg, self.lower, self.upper)

    def times(self, lam: float) -> Penalty:
        lams, lower, upper = super().times(lam).lam, self.lower, self.upper
        if lam == math.inf and self.resting is not None:  # bounds hold what cannot be 0
            is_held = (lams > 0.0) & (self.resting != 0.0)
            lams = np.where(is_held, 0.0, lams)
            lower, upper = (np.where(is_held, self.resting, end) for end in (lower, upper))
        return Penalty(lams, lower, upper)
