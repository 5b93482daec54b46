"""Newton steps on the simplex."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._kernels.cholesky import LEAST_DAMPING
from ..._kernels.jit import Floats
from ..._kernels.newton.parts import Step
from ..._model.hessian import ModelHessian
from ..._model.objective import LinearModel
from ..._model.penalties.regions import SimplexRegion
from ..._model.penalties.separable import NONNEGATIVE, Penalty
from ..._tuning.rounding import HALF_DIGITS, TINY_ROOT
from .engine import Engine
from .given_gram import minimiser
from .inner_choice import Way

_MAX_PIVOTS = 30


class SimplexEngine(Engine):
    """Is its own inner solver, an exact one, which has no step if the Gram block is too large."""

    def __init__(self, out_of_time: Callable[[], bool], region: SimplexRegion) -> None:
        super().__init__(out_of_time)
        self._region = region

    def _way(self, point: Any, penalty: Penalty, count: int) -> tuple[Way, float]:
        super()._way(point, penalty, count)  # which forms a quadratic's Hessian
        return Way.GRAM, math.inf

    def _inner(
        self, hessian: ModelHessian, model: LinearModel, penalty: Penalty, packed: Any, way: Way
    ) -> Any:
        return self

    def solve(self, x: Floats, penalty: Any, step: Step) -> None:
        """Eliminate one entry by the sum, solve for the rest, and change it if it reaches 0."""
        if self._hessian.gram_cost == math.inf:
            return
        gram, y, target, zeros = self._hessian.gram, x, x, np.zeros(x.size)
        gram = gram + np.diag(penalty.ridge + zeros) if penalty.ridge.any() else gram
        slope, diagonal = step.anchor_gradient + penalty.ridge * x, gram.diagonal()
        norms = np.sqrt(diagonal) + TINY_ROOT
        for _ in range(_MAX_PIVOTS):
            k = int((target / norms).argmax())  # a large column would swamp the differences
            reduced = (gram - gram[k]) - (gram[k] - gram[k, k])[:, None]
            reduced.flat[:: x.size + 1] += LEAST_DAMPING * (diagonal + diagonal[k])
            slopes, is_pivot = slope + gram @ (y - x), np.arange(x.size) == k
            slopes -= slopes[k]
            others = Penalty(zeros, zeros, np.where(is_pivot, 0.0, np.inf), units=norms + norms[k])
            goal = HALF_DIGITS * NONNEGATIVE.violation(y, slopes, others.units)
            target = minimiser(reduced, others, y * ~is_pivot, slopes, goal)
            target[k] = y[k] - (target - y)[~is_pivot].sum()
            if target[k] >= 0.0:
                y = target
                break
            y = y + (target - y) * (y[k] / (y[k] - target[k]))
            y[k] = 0.0
            if self.out_of_time():
                break
        step.y[:] = self._region.rescaled(np.maximum(y, 0.0))
