"""The constraint that a search on lam aims at, and its safeguard."""

import math
from abc import ABC, abstractmethod

from ..._kernels.jit import Floats
from ..._model.penalties.ball import WeightedNorm
from ..._model.smooth import Point
from ..._tuning.rounding import FEW_ULPS, TINY


class Target(ABC):
    """The constraint that the search must make active: a bound on the norm, or on f."""

    radius = math.inf  # a bound on the norm, where the penalised problems need one
    misfit = math.inf  # at the target, where that is known

    @abstractmethod
    def slack(self, point: Point, norm: WeightedNorm) -> float:
        """Return a measure that is positive while lam is too large, and 0 on target."""

    @abstractmethod
    def fall(self, lam: float, slack: float, growth: float) -> float:
        """Return how far lam must fall, if the norm grows at this rate; inf if none is enough."""

    def goal(self, point: Point, lam: float, tol: float) -> float:
        """Return the violation, relative to lam, that leaves the gap well within `tol`."""
        return max(0.1 * tol, FEW_ULPS)

    def feasible(self, x: Floats, norm: WeightedNorm) -> Floats:
        """Return x, or a point near it that may be reported."""
        return x


class NormTarget(Target):
    """The norm is at most tau."""

    def __init__(self, tau: float, has_linear_term: bool) -> None:
        self.tau = tau
        self.radius = 2.0 * tau if has_linear_term else math.inf

    def slack(self, point: Point, norm: WeightedNorm) -> float:
        return self.tau - norm.value(point.x)

    def fall(self, lam: float, slack: float, growth: float) -> float:
        return slack / growth

    def goal(self, point: Point, lam: float, tol: float) -> float:
        # A violation adds up to lam * tau times itself to the gap.
        share = min(1.0, abs(point.value) / max(lam * self.tau, TINY))
        return super().goal(point, lam, tol * share)

    def feasible(self, x: Floats, norm: WeightedNorm) -> Floats:
        return norm.ball(self.tau).shrink_inside(x)


class MisfitTarget(Target):
    """The objective f is at most sigma**2 / 2."""

    def __init__(self, sigma: float) -> None:
        self.misfit, self.value = sigma, 0.5 * sigma**2

    def slack(self, point: Point, norm: WeightedNorm) -> float:
        return point.value - self.value

    def fall(self, lam: float, slack: float, growth: float) -> float:
        drop, lam = 2.0 * slack / growth, max(lam, 0.0)  # of lam**2
        return drop / (lam + math.sqrt(lam**2 - drop)) if drop < lam**2 else math.inf


class Bracket:
    """The nearest solutions on either side of the target."""

    def __init__(self, floor: float) -> None:
        self._floor = floor
        self._above: tuple[float, float, Floats] | None = None  # lam, slack, x
        self._below: tuple[float, float, Floats] | None = None
        self._widths = [math.inf, math.inf]

    def add(self, lam: float, slack: float, x: Floats) -> None:
        """Keep the solution at lam."""
        if slack > 0.0:
            self._above = lam, slack, x
        else:
            self._below = lam, slack, x

    def is_within(self, share: float) -> bool:
        """Tell whether both sides are known, and their lams differ by at most this share."""
        if self._above is None or self._below is None:
            return False
        return self._above[0] - self._below[0] <= share * self._above[0]

    def interpolated(self) -> Floats:
        """Return the mixture of the two solutions that, by convexity, meets the constraint."""
        assert self._above is not None and self._below is not None
        share = self._above[1] / (self._above[1] - self._below[1])
        return (1.0 - share) * self._above[2] + share * self._below[2]

    def safeguarded(self, lam: float) -> float:
        """Return lam if it lies inside and the bracket is shrinking, else a lam that is safe."""
        if self._below is None:
            return max(lam, self._floor)
        low = self._below[0]
        if self._above is None:
            return lam if low < lam < math.inf else max(2.0 * low, TINY)
        high = self._above[0]
        is_shrinking = high - low <= 0.5 * self._widths[-2]
        self._widths.append(high - low)
        return lam if low < lam < high and is_shrinking else 0.5 * (low + high)
