"""Mehrotra's predictor-corrector steps on a smooth function plus kinks in some rows u."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._kernels.jit import Floats, Ints

_TO_BOUNDARY = 0.995
_REMOTE = 1e4  # a kink so many times further than the rest starts with a smaller slack


class Barrier:
    """Kink k lies at ``u[row[k]] == ends[k]``. Its multiplier y[k] belongs within ``slopes[:, k]``.

    Each finite slope has a slack to y, and a distance z of the row from the kink on that side.
    They start at ``size * unit`` and ``size / unit`` or more, and need not yet agree with y and u.
    """

    def __init__(
        self, row: Ints, ends: Floats, slopes: Floats, u: Floats, unit: Floats, size: float
    ) -> None:
        is_high, at = self._finite = np.nonzero(np.isfinite(slopes))
        self._row, self._ends, self._at, self._side = row, ends, at, 1.0 - 2.0 * is_high
        room, self.y, unit = np.abs(slopes[is_high, at]), np.zeros(row.size), unit[row[at]]
        self._z = np.maximum(self._side * (ends - u[row])[at], size / unit)
        self._slack = np.maximum(room, np.minimum(size * unit, _REMOTE * size * size / self._z))
        self._miss, self.gap = room - self._slack, float(self._slack @ self._z)
        self.is_reached = np.zeros(slopes.shape, np.bool_)  # y is heading for that slope

    def weights(self, size: int, softness: Floats | float = 0.0) -> Any:
        """Return the curvature that the kinks give each row in the next step."""
        self._own = 1.0 / (np.bincount(self._at, self._z / self._slack, self.y.size) + softness)
        return np.bincount(self._row, self._own, size)

    def aim(self, u: Floats, newton_step: Callable[[Any], Floats]) -> tuple[Floats, float]:
        """Return the step of u and the share to take. `newton_step` adds slopes to the rows."""
        at, side, slack, z, miss = self._at, self._side, self._slack, self._z, self._miss
        excess, ratio, target = u[self._row] - self._ends, z / slack, 0.0  # of z, at this slack
        for is_predictor in (True, False):
            misfit = excess + np.bincount(at, side * (target - ratio * miss), excess.size)
            du = newton_step(np.bincount(self._row, self.y + self._own * misfit, u.size))
            d_slack = side * (dy := self._own * (du[self._row] + misfit))[at] + miss
            dz = target - ratio * d_slack - z
            rates = d_slack / slack, dz / z
            t = _TO_BOUNDARY / max(-rates[0].min(), -rates[1].min(), _TO_BOUNDARY)
            if is_predictor:
                share = 1.0 - t + t * t * float(d_slack @ dz) / self.gap  # of the gap, after it
                target = share**3 * self.gap / at.size / slack - t * rates[0] * dz
                self.is_reached[self._finite] = rates[0] < rates[1]  # Tapia's indicator
        self._steps = dy, d_slack, dz, -miss
        return du, t

    def advance(self, t: float) -> None:
        """Take that share of the step."""
        for v, step in zip((self.y, self._slack, self._z, self._miss), self._steps, strict=True):
            v += t * step
        self.gap = float(self._slack @ self._z)
