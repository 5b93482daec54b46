"""Basis pursuit denoising as a sequence of balls whose radii are certified lower bounds."""

from .._model.ball import Ball
from .._model.constrained_certificates import DenoiseCertifier
from .._model.objective import ModelPoint
from .hybrid import Hybrid


class RootFinder:
    """Moves tau up the Pareto curve. A lower bound on the least norm can never overshoot."""

    def __init__(self, solver: Hybrid[ModelPoint], certifier: DenoiseCertifier) -> None:
        self._solver, self._certifier = solver, certifier
        self._tau = -1.0
        self._has_just_moved = False

    def improve(self, point: ModelPoint) -> ModelPoint | None:
        """Take one iteration from a certified point, first moving tau if its ball is solved."""
        self._has_just_moved = not self._has_just_moved and self._is_solved(point)
        if self._has_just_moved:
            point = self._move(point)
        better = self._solver.improve(point)
        if better is None and self._certifier.lower_bound > self._tau:
            better = self._solver.improve(self._move(point))
        return better

    def _is_solved(self, point: ModelPoint) -> bool:
        certifier = self._certifier
        if self._tau < 0.0:
            return True
        gap = float(point.gradient @ point.x) + self._tau * certifier.norm.dual(point.gradient)
        excess = point.value - 0.5 * certifier.sigma**2
        return certifier.lower_bound > self._tau and gap <= 0.1 * excess

    def _move(self, point: ModelPoint) -> ModelPoint:
        self._tau = self._certifier.lower_bound
        ball = Ball(self._certifier.norm, self._tau)
        self._solver.restart(ball)
        return (
            point if ball.norm.value(point.x) <= ball.tau else point.model.at(ball.project(point.x))
        )
