"""Basis pursuit denoising as a sequence of balls: root finding on the Pareto curve.

E. van den Berg and M. P. Friedlander, "Probing the Pareto frontier for basis pursuit solutions",
SIAM Journal on Scientific Computing 31(2), 890-912, 2008.
"""

import math

from ..._model.certificates.constrained import DenoiseCertifier
from ..._model.objective import ModelPoint
from ..._tuning.first_order import LEAST_GAIN_IN_BALL
from ..first_order.projected_lbfgs import BallLBFGS
from .hybrid import Hybrid

_SPENT_STEPS = 10


class RootFinder:
    """Moves tau up the Pareto curve. A lower bound on the least norm can never overshoot."""

    def __init__(self, solver: Hybrid[ModelPoint] | BallLBFGS, certifier: DenoiseCertifier) -> None:
        self._solver, self._certifier = solver, certifier
        self._tau = -1.0
        self._has_just_moved = False
        self._spent = 0  # steps in a row that all but left the misfit as it was

    def improve(self, point: ModelPoint) -> ModelPoint | None:
        """Take one iteration from a certified point, first moving tau if its ball is solved."""
        self._has_just_moved = not self._has_just_moved and self._is_solved(point)
        start = self._move(point) if self._has_just_moved else point
        better = self._solver.improve(start)
        is_spent = better is None or abs(start.value - better.value) <= 1e-6 * start.value
        self._spent = self._spent + 1 if is_spent else 0
        if self._spent == _SPENT_STEPS or (better is None and self._spent < _SPENT_STEPS):
            # Near an exact fit, the residual's rounding holds the bound below a solved ball's tau.
            self._certifier(start, on_face=True)
        # Rounding can also hold up the ball's own gap, while nonmonotone steps go on in place.
        is_stuck = better is None or self._spent == _SPENT_STEPS
        if is_stuck and self._certifier.lower_bound > self._tau:
            start = self._move(start)
            better = self._solver.improve(start)
        # Projecting a warm start may have solved the ball.
        return better or (None if start is point else start)

    def _is_solved(self, point: ModelPoint) -> bool:
        certifier = self._certifier
        if self._tau < 0.0:
            return True
        gap = float(point.gradient @ point.x) + self._tau * certifier.norm.dual(point.gradient)
        excess = point.value - 0.5 * certifier.sigma**2
        return certifier.lower_bound > self._tau and gap <= 0.1 * excess

    def _move(self, point: ModelPoint, tau: float = 0.0) -> ModelPoint:
        self._tau = max(tau, self._certifier.lower_bound)
        ball = self._certifier.norm.ball(self._tau)
        self._solver.restart(ball)
        return (
            point if ball.norm.value(point.x) <= ball.tau else point.model.at(ball.project(point.x))
        )


class EagerRootFinder(RootFinder):
    """Takes Newton's update as soon as a ball yields little more, long before it is solved.

    That may overshoot, which the next update undoes unless the misfit has all but vanished. Then
    the lower bounds take over.
    """

    _gain = 0.0  # of the last iteration
    _is_eager = True

    def improve(self, point: ModelPoint) -> ModelPoint | None:
        sigma = min(self._certifier.sigma, self._certifier.aim)
        misfit = math.sqrt(2.0 * point.value)
        if self._is_eager and misfit > 0.5 * self._certifier.allowed:
            better = self._eager_step(point, sigma, misfit)
            if better is not None:
                return better
        if self._is_eager:
            self._is_eager, self._has_just_moved, self._tau = False, False, -1.0
        return super().improve(point)

    def _eager_step(self, point: ModelPoint, sigma: float, misfit: float) -> ModelPoint | None:
        norm = self._certifier.norm
        is_spent = self._gain <= LEAST_GAIN_IN_BALL * abs(point.value - 0.5 * sigma**2)
        self._has_just_moved = is_spent and not self._has_just_moved
        if self._has_just_moved:
            lam = norm.dual(point.gradient)
            if lam == 0.0:
                return None
            point = self._move(point, norm.value(point.x) + (misfit - sigma) * misfit / lam)
        better = self._solver.improve(point)
        if better is not None:
            self._gain = point.value - better.value
        return better
