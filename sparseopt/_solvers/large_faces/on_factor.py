"""Minimise a quadratic model with a sparse Hessian, plus an l1 penalty with bounds."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._kernels.newton.parts import Step, Tally
from ..._matrices.sparse_gram.factor import Inverse, SparseFactor
from ..._model.penalties.separable import Penalty
from ..._tuning import sparse_factor as tuned
from ..._tuning.rounding import SUM_ROUNDING
from .mehrotra import Barrier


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
            g, changes = gradient(y), 2 * y.size + 1
            rounding = SUM_ROUNDING * (np.abs(step.anchor_gradient) + diagonal * np.abs(y))
            low, high = penalty.optimal_gradients(y)
            excess = np.clip(g, low, high) - g
            while True:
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
                excess = np.clip(pull, low, high) - pull
                entering = (low < high) & (np.abs(excess) > rounding)
                last, changes = changes, int(clipped + np.count_nonzero(entering))
                if rise < least or (rise < 0.0 and not changes):
                    best, least = y, rise
                if not changes or 2 * changes > last or self._out_of_time():
                    return is_solved or not changes

        if not (is_solved := settles(start)):
            for y, has_settled in self._interior_points(best, gradient, diagonal, penalty):
                if (is_solved := has_settled and settles(y)) or self._out_of_time():
                    break
        step.y[:], self.has_failed = best, not is_solved

    def _interior_points(
        self, start: Floats, gradient: Callable[..., Floats], diagonal: Floats, penalty: Penalty
    ) -> Iterator[tuple[Floats, bool]]:
        """Yield feasible points on the predicted faces, and whether those seem to have settled.

        An entry has a kink at each finite bound, and at 0 if that lies between them.
        """
        x, (lam, lower, upper) = start, penalty.arrays
        is_free = np.isfinite(lam) & (lower < upper) & (diagonal > 0.0)
        has_corner = is_free & (lam > 0.0) & (lower < 0.0) & (upper > 0.0)
        linear = np.where(is_free & ~has_corner, np.where(upper > 0.0, lam, -lam), 0.0)
        kind, row = np.nonzero(is_free & [has_corner, np.isfinite(lower), np.isfinite(upper)])
        ends, unit = np.choose(kind, [0.0, lower[row], upper[row]]), np.sqrt(diagonal)
        slopes = np.choose(kind, [[-lam[row], lam[row]], [[-np.inf], [0.0]], [[0.0], [np.inf]]])
        sizes = np.abs(gradient(x))[is_free] / unit[is_free] + np.abs(x * unit)[is_free]
        barrier = Barrier(row, ends, slopes, x, unit, sizes.max(initial=0.0))
        small = tuned.SETTLED_GAP * barrier.gap
        for _ in range(tuned.MOST_STEPS):
            if not 0.0 < barrier.gap < np.inf:
                break
            solve = self._with_diagonal(np.where(is_free, barrier.weights(x.size), np.inf))
            was_reached, descent = barrier.is_reached.copy(), -linear - gradient(x)
            dx, t = barrier.aim(x, lambda pull: solve(descent - pull))  # noqa: B023
            barrier.advance(t)
            x, is_held = x + t * dx, ~barrier.is_reached.any(axis=0)
            end, changes = np.where(is_free, x, start), (barrier.is_reached != was_reached).sum()
            end[row[is_held]] = ends[is_held]
            has_settled = changes <= tuned.SETTLED_SHARE * x.size and barrier.gap <= small
            yield penalty.feasible(end), bool(has_settled)
