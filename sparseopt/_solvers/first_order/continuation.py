"""Continuation: solve with a multiple of lam that falls to 1."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._kernels.penalties.groups import dual_norm
from ..._model.penalties.groups import GroupPenalty
from ..._model.penalties.separable import Penalty
from ..._model.smooth import AnyPoint, Point


class Continuation:
    """A stage ends once its residual has fallen by `progress`, or after `longest` iterations.

    ``schedule(multiplier, point)`` gives the next multiplier. The one before the first is inf.
    """

    def __init__(
        self,
        target: Penalty,
        schedule: Callable[[float, Point], float],
        progress: float,
        longest: int,
    ) -> None:
        self._target, self._schedule = target, schedule
        self._progress, self._longest = progress, longest
        self.penalty, self.multiplier = target, math.inf
        self._goal, self._steps_left = 0.0, 0

    def steepness(self, point: Point) -> float:
        """Return the largest penalised entry of the gradient, as a multiple of its lam."""
        if isinstance(target := self._target, GroupPenalty):
            return dual_norm(point.gradient, target.terms, np.empty(0))
        lam = target.lam
        return float(np.max(np.abs(point.gradient) / np.where(lam > 0.0, lam, math.inf)))

    def improve(
        self, point: AnyPoint, step: float, iterate: Callable[[AnyPoint, Penalty], AnyPoint | None]
    ) -> AnyPoint | None:
        """Take one iteration, given a gradient step's length. None means failure at lam itself."""
        if self.multiplier > 1.0:
            if not self._steps_left or self._residual(point, step) <= self._goal:
                self._begin_stage(self._schedule(self.multiplier, point))
                self._goal = self._progress * self._residual(point, step)
            self._steps_left -= 1
        better = iterate(point, self.penalty)
        if better is None and self.multiplier > 1.0:
            self._begin_stage(1.0)
            better = iterate(point, self.penalty)
        return better

    def _begin_stage(self, multiplier: float) -> None:
        self.multiplier, self._steps_left = max(1.0, multiplier), self._longest
        self.penalty = replace(self._target, lam=self.multiplier * self._target.lam)

    def _residual(self, point: Point, step: float) -> float:
        end = self.penalty.prox(point.x - step * point.gradient, step)
        return float(np.linalg.norm(point.x - end))
