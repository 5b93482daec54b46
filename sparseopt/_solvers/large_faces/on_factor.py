"""Minimise a quadratic model with a sparse Hessian, plus an l1 penalty with bounds."""

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._kernels.newton.parts import Step, Tally
from ..._matrices.sparse_gram.cholesky import Inverse
from ..._matrices.sparse_gram.factor import SparseFactor
from ..._model.penalties.separable import Penalty
from ..._tuning import sparse_factor as tuned
from ..._tuning.rounding import SUM_ROUNDING
from .interior_point import interior_points


class OnFactor:
    """Primal-dual active-set steps solve on faces, and interior points lead where those wander."""

    has_failed = False  # a solve has ended short of its goal, so another way should take over

    def __init__(
        self, factor: SparseFactor, step_cost: float, tally: Tally, out_of_time: Callable[[], bool]
    ) -> None:
        self._factor, self._tally, self._out_of_time = factor, tally, out_of_time
        self._cost, self._ridge = step_cost + factor.ordering.cost, np.zeros(1)
        self._latest: tuple[Ints, Inverse] | None = None

    def inverse(self, face: Ints) -> Inverse:
        """Return the inverse of a face's block, which is free if that face was the last used."""
        if self._latest is None or not np.array_equal(face, self._latest[0]):
            self._latest = None  # so that two factors are never held
            self._latest = face, self._with_diagonal(0.0, face)
        return self._latest[1]

    def _with_diagonal(self, further: Floats | float, face: Ints | None = None) -> Inverse:
        self._tally.cost += self._cost
        return self._factor.inverse(self._ridge + further, face)

    def solve(self, x: Floats, packed: Any, step: Step) -> None:
        """See `Inner`."""
        if not np.array_equal(packed.ridge, self._ridge):
            self._ridge, self._latest = packed.ridge.copy(), None
        penalty, start = Penalty(packed.lam, packed.lower, packed.upper), step.y.copy()
        diagonal = self._factor.diagonal + self._ridge

        def gradient(y: Floats) -> Floats:
            return step.anchor_gradient + self._factor.product(y - step.anchor) + self._ridge * y

        best, least, first = start, 0.0, gradient(start)

        def settles(y: Floats) -> bool:
            """Solve on faces while the number of entries that change sides halves."""
            nonlocal best, least
            g = pull = gradient(y)
            terms = np.abs(step.anchor_gradient) + diagonal * np.abs(y)
            rounding, changes = SUM_ROUNDING * terms, 2 * y.size + 1
            while True:
                low, high = penalty.optimal_gradients(y)
                excess = np.clip(pull, low, high) - pull
                face = np.flatnonzero((low == high) | (np.abs(excess) > rounding))
                sides = np.sign(np.where(y == 0.0, excess, y))[face]
                end = y.copy()
                end[face] -= self.inverse(face)(g[face] + penalty.lam[face] * sides)
                y = penalty.feasible(end)
                y[face[(y[face] * sides < 0.0) & (penalty.lam[face] > 0.0)]] = 0.0
                y, clipped = penalty.feasible(y), np.count_nonzero(y != end)
                g = gradient(y)
                pull = gradient(end) if clipped else g.copy()
                pull[face] = -penalty.lam[face] * sides  # or rounding would keep what was clipped
                rise = 0.5 * float((first + g) @ (y - start)) + penalty.change(start, y)
                is_solved = not clipped and penalty.violation(y, g, packed.units) <= step.goal
                low, high = penalty.optimal_gradients(y)
                entering = (low < high) & (np.abs(np.clip(pull, low, high) - pull) > rounding)
                last, changes = changes, int(clipped + np.count_nonzero(entering))
                if rise < least or (rise < 0.0 and not changes):
                    best, least = y, rise
                if not changes or 2 * changes > last or self._out_of_time():
                    return is_solved or not changes

        is_solved = settles(start)
        points = interior_points(best, gradient, self._with_diagonal, diagonal, penalty)
        for y, has_settled in () if is_solved else islice(points, tuned.MOST_STEPS):
            if (is_solved := has_settled and settles(y)) or self._out_of_time():
                break
        step.y[:], self.has_failed = best, not is_solved
