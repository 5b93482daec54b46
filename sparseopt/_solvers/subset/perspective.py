"""Bound a node by the perspective relaxation, and fix columns by that bound.

In a `Splitting`, h lies above its tangent at any point, and the tangent plus the diagonal term is
minimised over the node in closed form. So every point gives a valid bound, and the relaxation is
solved only to find a good one.
"""

import numpy as np

from ..._kernels.jit import Array, Floats, Ints
from ..._kernels.selection import largest
from ..._kernels.subset import perspective
from ..._model.objective import ModelPoint
from ..._model.penalties.cardinality import Cardinality
from ..._tuning import subset as tuned
from ..._tuning.rounding import FEW_ULPS
from ..line_search import backtrack
from .incumbent import Incumbent
from .splitting import ROUNDING, Splitting
from .tree import FREE, OUT, TAKEN


class Perspective:
    """A `Relaxation`, solved by Newton steps on working sets. It works in u = sqrt(d) * x."""

    def __init__(self, splitting: Splitting, limit: Cardinality, incumbent: Incumbent) -> None:
        self._splitting, self._limit, self._incumbent = splitting, limit, incumbent
        self._model, self._roots = splitting.model, np.sqrt(splitting.diagonal)

    def __call__(self, states: Array, slots: int, x: Floats) -> tuple[float, Floats]:
        model, roots, cutoff = self._model, self._roots, self._incumbent.cutoff
        is_taken, needed, best = states == TAKEN, self._splitting.needed, 0.0
        point = model.at(x * needed, self._incumbent.point)
        point = point if point.value <= model.origin.value else model.origin

        def excess(x: Floats) -> float:  # of the relaxation over f
            u = roots * x
            return perspective.penalty(u, is_taken, slots, np.empty(u.size, bool))[0] - 0.5 * u @ u

        def path(t: float) -> Floats:
            return point.x + t * step

        def allowed_change(_: float, x: Floats) -> float:
            return primal - point.value - excess(x)

        for rounds in range(tuned.MOST_RELAXATION_ROUNDS):
            u = roots * point.x
            slopes, value = u - point.gradient / roots, point.value - 0.5 * float(u @ u)
            errors = ROUNDING * model.dual_norm(point.rows.neg_gradient, point.x) * model.norms
            errors = errors / roots + ROUNDING * np.abs(u)
            gains = 0.5 * (needed * (np.abs(self._limit.clipped(slopes)) + errors)) ** 2
            free_gains = np.where(states == FREE, gains, -np.inf)
            top = np.sort(free_gains[largest(free_gains, slots + 1)])
            bound = value + slopes @ u - gains[is_taken].sum() - top[1:].sum()
            bound -= errors @ np.abs(u) + ROUNDING * point.value + FEW_ULPS * point.magnitude
            best, primal = max(best, float(bound)), point.value + excess(point.x)
            if bound >= cutoff or (rounds and primal - bound <= 0.25 * (cutoff - bound)):
                break
            free_gains[is_taken | (u != 0.0)] = np.inf
            free_gains[~needed] = -np.inf
            count = int(np.count_nonzero(free_gains == np.inf))
            columns = largest(free_gains, count + max(count // 2, slots + tuned.NEW_COLUMNS))
            step = self._step(point, columns, is_taken, slots, slopes, cutoff - value)
            if not (found := backtrack(model, point, path, allowed_change)):
                break
            point = found[0]
        if bound < cutoff:
            is_free = states == FREE
            states[is_free & (bound + top[1] - gains >= cutoff)] = OUT
            states[is_free & (bound + gains - top[0] >= cutoff)] = TAKEN
        return best, point.x

    def _step(
        self,
        point: ModelPoint,
        columns: Ints,
        is_taken: Array,
        slots: int,
        slopes: Floats,
        shortfall: float,
    ) -> Floats:
        """Return the step in x that minimises the quadratic model of h plus the penalty."""
        roots, hessian = self._roots[columns], self._splitting.block(point, columns)
        hessian /= np.outer(roots, roots)
        np.fill_diagonal(hessian, np.maximum(hessian.diagonal() - 1.0, 0.0))
        u, step, cost = roots * point.x[columns], np.zeros(point.x.size), 0.3 * hessian.size + 300.0
        rules = is_taken[columns], slots, self._limit.nonneg
        most = max(3, int(tuned.TURN_COST / cost))
        sweeps = perspective.relax(hessian, *rules, u, slopes[columns], shortfall, most)
        self._model.matrix.work.cost += tuned.MODEL_COST + sweeps * cost
        step[columns] = u / roots - point.x[columns]
        return step
