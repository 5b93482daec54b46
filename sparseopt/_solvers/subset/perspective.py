"""Bound a node by the perspective relaxation, and fix columns by that bound.

In a `Splitting`, h lies above its tangent at any point, and the tangent plus the diagonal term is
minimised over the node in closed form. So every point gives a valid bound, and the relaxation is
solved only to find a good one.
"""

import math
import sys
from typing import Any

import numpy as np

from ..._kernels.jit import Array, Floats
from ..._kernels.newton.driver import Goals
from ..._kernels.newton.parts import Step, Tally
from ..._kernels.selection import largest
from ..._kernels.subset import perspective
from ..._model.penalties.cardinality import Cardinality
from ..._tuning import subset as tuned
from ..._tuning.rounding import FEW_ULPS
from ..newton.python_parts import PointLoss, SelfSolving
from .incumbent import Incumbent
from .splitting import ROUNDING, Splitting
from .tree import FREE, OUT, TAKEN


class Perspective(SelfSolving):
    """A `Relaxation`, as the Newton driver's penalty on f. It works in u = sqrt(d) * x.

    Its violation is the duality gap's share of the way from the bound to the cutoff.
    """

    def __init__(self, splitting: Splitting, limit: Cardinality, incumbent: Incumbent) -> None:
        self._splitting, self._limit, self._incumbent = splitting, limit, incumbent
        self._model, self._roots = splitting.model, np.sqrt(splitting.diagonal)

    def __call__(self, states: Array, slots: int, x: Floats) -> tuple[float, Floats]:
        model, cutoff = self._model, self._incumbent.cutoff
        point = model.at(x * self._splitting.needed, self._incumbent.point)
        self._start = point if point.value <= model.origin.value else model.origin
        self._is_taken, self._is_free, self._slots = states == TAKEN, states == FREE, slots
        self._loss, self._best = PointLoss(self._start, None, Tally(), lambda: False), 0.0
        budget = tuned.RELAXATION_STEPS * (self._loss.step_cost + tuned.TURN_COST)
        goals = Goals(tuned.OPEN_SHARE, rough=sys.float_info.max, budget=budget)
        self.minimise(goals, tuned.RELAXATION_FLOOR)
        if self._bound < cutoff:
            free_gains, (first_out, last_in) = self._free_gains, self._top[:2]
            states[self._is_free & (self._bound + last_in - free_gains >= cutoff)] = OUT
            states[self._is_free & (self._bound + free_gains - first_out >= cutoff)] = TAKEN
        return self._best, self._loss.x

    def measure(self, x: Floats, gradient: Floats) -> None:
        """Find the bound from the tangent at x, and what each free column could gain on it."""
        model, point, roots = self._model, self._loss.point, self._roots
        u, cutoff = roots * x, self._incumbent.cutoff
        self._slopes, self._convex_value = u - gradient / roots, point.value - 0.5 * float(u @ u)
        errors = ROUNDING * model.dual_norm(point.rows.neg_gradient, x) * model.norms
        errors = errors / roots + ROUNDING * np.abs(u)
        sizes = np.abs(self._limit.clipped(self._slopes)) + errors
        gains = 0.5 * (self._splitting.needed * sizes) ** 2
        self._free_gains = np.where(self._is_free, gains, -np.inf)
        self._top = np.sort(self._free_gains[largest(self._free_gains, self._slots + 1)])
        bound = self._convex_value + self._slopes @ u
        bound -= gains[self._is_taken].sum() + self._top[1:].sum()
        bound -= errors @ np.abs(u) + ROUNDING * point.value + FEW_ULPS * point.magnitude
        self._bound, self._best, self.value = bound, max(self._best, float(bound)), self._excess(x)
        if bound >= cutoff:
            self.violation = 0.0
        elif point is self._start:  # the parent's x would choose the same branch again
            self.violation = math.inf
        else:
            self.violation = (point.value + self.value - bound) / (cutoff - bound)

    def change(self, x: Floats, y: Floats) -> float:
        """See `Penalty`. x is the point that was last measured."""
        return self._excess(y) - self.value

    def _excess(self, x: Floats) -> float:
        """Return the relaxation less f."""
        u, is_full = self._roots * x, np.empty(x.size, bool)
        return perspective.penalty(u, self._is_taken, self._slots, is_full)[0] - 0.5 * u @ u

    def solve(self, x: Floats, _: Any, step: Step) -> None:
        """See `Inner`. The Gram block lists the support and the columns that could gain most."""
        scores = np.where(self._is_taken | (x != 0.0), np.inf, self._free_gains)
        scores[~self._splitting.needed] = -np.inf
        count = int(np.count_nonzero(scores == np.inf))
        columns = largest(scores, count + max(count // 2, self._slots + tuned.NEW_COLUMNS))
        roots, hessian = self._roots[columns], self._splitting.block(self._loss.hessian, columns)
        hessian /= np.outer(roots, roots)
        np.fill_diagonal(hessian, np.maximum(hessian.diagonal() - 1.0, 0.0))
        u, cost = roots * x[columns], 0.3 * hessian.size + 300.0
        rules = self._is_taken[columns], self._slots, self._limit.nonneg
        ends = self._incumbent.cutoff - self._convex_value, max(3, int(tuned.TURN_COST / cost))
        sweeps = perspective.relax(hessian, *rules, u, self._slopes[columns], *ends)
        self._model.matrix.work.cost += sweeps * cost
        step.y[columns] = u / roots
