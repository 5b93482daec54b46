"""Mehrotra's predictor-corrector steps, for any convex problem within bounds."""

from collections.abc import Callable

import numpy as np

from ..._kernels.jit import Floats

_TO_BOUNDARY = 0.995


class Barrier:
    """The slacks and the multipliers of the finite bounds on a vector v.

    Bound k is ``side[k] * (v[at[k]] - bound[k]) >= 0``. The caller keeps v, and solves the systems.
    """

    def __init__(self, low: Floats, high: Floats) -> None:
        below, above = np.flatnonzero(np.isfinite(low)), np.flatnonzero(np.isfinite(high))
        self.at, self._bound = np.append(below, above), np.append(low[below], high[above])
        self._side, self._size = np.repeat([1.0, -1.0], [below.size, above.size]), low.size
        self.is_active = np.zeros(self.at.size, np.bool_)

    def distances(self, v: Floats) -> Floats:
        """Return how far v lies within each bound."""
        return self._side * (v[self.at] - self._bound)

    def start(self, v: Floats, slack: Floats, dual: Floats) -> None:
        """Take positive slacks and multipliers. The slacks need not be v's own."""
        self._slack, self._dual, self._miss = slack, dual, self.distances(v) - slack
        self.gap = float(slack @ dual)

    def curvature(self) -> Floats:
        """Return what the bounds add to the diagonal of the Hessian."""
        return np.bincount(self.at, self._dual / self._slack, self._size)

    def aim(self, newton_step: Callable[[Floats], Floats]) -> tuple[Floats, float]:
        """Return the step of v, and the share of it that stays well inside.

        `newton_step` has that Hessian, and adds its argument to the objective's steepest descent.
        """
        at, side, slack, dual, miss = self.at, self._side, self._slack, self._dual, self._miss
        target = np.zeros(at.size)  # of each slack times its multiplier
        for is_predictor in (True, False):
            dv = newton_step(np.bincount(at, side * (target - dual * miss) / slack, self._size))
            d_slack = side * dv[at] + miss
            d_dual = (target - dual * d_slack) / slack - dual
            rates = d_slack / slack, d_dual / dual
            t = _TO_BOUNDARY / max(-rates[0].min(), -rates[1].min(), _TO_BOUNDARY)
            if is_predictor:
                share = float((slack + t * d_slack) @ (dual + t * d_dual)) / self.gap
                target = share**3 * self.gap / at.size - t * d_slack * d_dual
                self.is_active = rates[0] < rates[1]  # Tapia's indicator, which has no units
        self._steps = d_slack, d_dual
        return dv, t

    def advance(self, t: float) -> None:
        """Take that share of the step."""
        self._slack += t * self._steps[0]
        self._dual += t * self._steps[1]
        self._miss *= 1.0 - t
        self.gap = float(self._slack @ self._dual)

    def snapped(self, v: Floats) -> Floats:
        """Return v on the bounds that the last predictor found active."""
        v = v.copy()
        v[self.at[self.is_active]] = self._bound[self.is_active]
        return v
