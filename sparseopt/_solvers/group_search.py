"""Solve a ball or a denoising problem on groups by searching on lam with `GroupSet`.

The solution is smooth in lam while the same groups are in use, so its tangent gives a Newton step.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels.jit import Floats
from .._model.group_quadratic import GroupFace, QuadraticPoint
from .._model.groups import GroupBall, GroupNorm, GroupPenalty
from .._model.objective import ModelPoint
from .group_set import GroupSet

# A round takes lam no lower than this share of the gradient, lest the support overshoot.
_DESCENT = 0.2
_MAX_UPDATES = 60


class _Solution(NamedTuple):
    lam: float
    slack: float  # positive while lam is too large
    point: QuadraticPoint


class GroupSearch:
    """Takes the rounds, towards a norm of `tau` or, if that is inf, a misfit of `sigma`."""

    def __init__(
        self,
        norm: GroupNorm,
        tol: float,
        out_of_time: Callable[[], bool],
        tau: float = math.inf,
        sigma: float = 0.0,
    ) -> None:
        self._norm, self._tol, self._out_of_time = norm, tol, out_of_time
        self._tau, self._value = tau, 0.5 * sigma**2
        self._lam = self._aim = math.inf  # the present lam, and where the last tangent pointed

    def improve(self, point: ModelPoint) -> ModelPoint | None:
        """Run a round; return None if it fails."""
        steepness = self._norm.dual(point.gradient)
        floor = min(self._lam, _DESCENT * steepness)
        if floor == 0.0:
            return None
        lam = max(floor, self._aim) if self._aim < math.inf else floor
        chosen = GroupSet(point, self._norm.penalty(lam), self._out_of_time)
        if chosen.groups.size == 0:
            return None
        violation = min(abs(steepness / self._lam - 1.0), 1.0)
        rough = 1e-3 * violation if chosen.is_complete else 0.03
        x = chosen.embed(self._search(chosen, lam, floor, rough))
        x = GroupBall(self._norm, self._tau).pull_in(x)
        return None if np.array_equal(x, point.x) else point.model.at(x, near=point)

    def _search(self, chosen: GroupSet, lam: float, floor: float, rough: float) -> Floats:
        """Meet the target on the chosen groups, or stop at `floor`."""
        point, unit = chosen.start, chosen.restrict(self._norm.penalty(1.0))
        above: _Solution | None = None
        below: _Solution | None = None
        widths = [math.inf, math.inf]
        for _ in range(_MAX_UPDATES):
            term, goal = chosen.restrict(self._norm.penalty(lam)), self._goal(point, lam, rough)
            # With a linear term the penalised problem may have no minimiser.
            point = chosen.solve(point, term, goal, lambda x: unit.value(x) > 4.0 * self._tau)
            slack = self._slack(point, unit)
            if lam <= floor and _DESCENT**2 * point.value > self._value and self._tau == math.inf:
                self._lam, self._aim = lam, 0.0  # the next round cannot reach sigma either
                break
            face = GroupFace(chosen.quadratic, term, point.x)
            direction = face.solve(face.slopes / lam, 1e-2, self._out_of_time)
            fall = self._fall(lam, slack, float(face.slopes @ direction) / lam)
            has_run_away = unit.value(point.x) > 4.0 * self._tau
            if has_run_away:  # it is no solution, so its tangent says nothing
                fall = -3.0 * lam
            self._lam, self._aim = lam, lam - fall
            if slack == 0.0 or (slack > 0.0 and lam <= floor) or self._out_of_time():
                break
            if abs(fall) <= goal * lam and (face.room(fall * direction) > 1.0).all():
                self._lam = lam - fall
                return point.x + fall * direction
            found = _Solution(lam, slack, point)
            above, below = (found, below) if slack > 0.0 else (above, found)
            if has_run_away:
                point, fall = chosen.start if above is None else above.point, -math.inf
            if below is None:
                lam = max(lam - fall, floor)
            elif above is None:
                lam = min(lam - fall, 4.0 * lam) if fall < 0.0 else 2.0 * lam
            elif (width := above.lam - below.lam) <= goal * lam:  # the norm jumps here
                share, self._aim = above.slack / (above.slack - below.slack), lam
                return (1.0 - share) * above.point.x + share * below.point.x
            else:
                is_safe = below.lam < lam - fall < above.lam and width <= 0.5 * widths[-2]
                lam = lam - fall if is_safe else below.lam + 0.5 * width
                widths.append(width)
        return point.x

    def _goal(self, point: QuadraticPoint, lam: float, rough: float) -> float:
        """Return the violation, relative to lam, to solve to."""
        share = (
            min(1.0, abs(point.value) / (lam * self._tau)) if 0.0 < self._tau < math.inf else 1.0
        )
        return max(rough, 0.1 * self._tol * share, 1e-15)

    def _slack(self, point: QuadraticPoint, unit: GroupPenalty) -> float:
        if self._tau < math.inf:
            return self._tau - unit.value(point.x)
        return point.value - self._value

    def _fall(self, lam: float, slack: float, growth: float) -> float:
        """Return how far lam must fall, if the norm grows at this rate as it does."""
        if not 0.0 < growth < math.inf:
            return math.copysign(math.inf, slack)
        if self._tau < math.inf:
            return slack / growth
        drop = 2.0 * slack / growth  # of lam**2
        return drop / (lam + math.sqrt(lam**2 - drop)) if drop < lam**2 else math.inf
