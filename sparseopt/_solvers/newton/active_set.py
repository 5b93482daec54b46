"""The working-set method: choose columns, solve on them alone, and check the others."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._kernels.newton.driver import Goals
from ..._model.objective import ModelPoint
from ..._model.penalties.separable import Penalty
from ..._tuning import newton as tuned
from ..._tuning.rounding import SUM_ROUNDING
from .engine import Engine, improved
from .given_gram import minimiser


class ActiveSet:
    """A working set, and the engine that solves on it.

    Columns, Gram block and factor carry over between rounds, also when the penalty changes.
    A set holds at least `least_size` columns, if so many are near to entering.
    """

    _model: Any = None

    def __init__(self, engine: Engine, least_size: int = 0) -> None:
        self.engine, self._least_size = engine, least_size
        self.columns: Ints = np.empty(0, np.int64)

    def improve(
        self, point: ModelPoint, penalty: Penalty, shortfall: float, spent: float = 0.0
    ) -> ModelPoint | None:
        """Run a round of a solve that has cost `spent`. Return None if it fails.

        `shortfall` is tol over the present error.
        """
        choice, is_first = self.engine.choice, self._model is None and type(self.engine) is Engine
        if is_first and (end := self._at_once(point, penalty, shortfall)):
            return end
        # Least squares alone would gain a millisecond, and wait seconds for the driver to compile.
        steps = tuned.LISTED_STEPS if is_first and not point.model.loss.is_quadratic else math.inf
        if choice.weigh_listing(point, penalty, steps) or choice.weigh_all(point, penalty, spent):
            wanted, is_complete = np.arange(point.x.size), True
            if not np.array_equal(self.columns, wanted):  # keep the matrix's own order
                self.columns = wanted[:0]
                self.engine.refresh()
        else:
            wanted, is_complete = self.choose(point, penalty)
        if wanted.size == 0:
            return None
        start = self.move(point, wanted)
        own = self.restricted(penalty)
        first = own.relative_violation(start)
        final = 0.3 * min(shortfall, 0.3) * min(first, 1.0)
        rough = max(final, (0.01 if is_complete else 0.1) * first)
        spare = point.model.matrix.pass_cost + tuned.ROUND_COST  # what a further round would cost
        budget = math.inf if wanted.size == point.x.size else spare
        end = self.engine.minimise(start, own, Goals(final, rough=rough, budget=budget))
        if end is start:
            return self.improve(point, penalty, shortfall, spent) if choice.lists else None
        return self.embedded(end)

    def _at_once(self, point: ModelPoint, penalty: Penalty, shortfall: float) -> ModelPoint | None:
        """Solve a small least-squares problem on its Gram block, without a round's overhead."""
        self._model = model = point.model
        is_plain = type(penalty) is Penalty and model.loss.is_quadratic
        if not (is_plain and self.engine.choice.is_small(model.matrix)):
            return None
        norms, every = model.column_stats.centred_norms, np.arange(point.x.size)
        own = penalty.on_working_set(every, norms, model.residual_scale)
        goal = 0.3 * min(shortfall, 0.3) * min(own.relative_violation(point), 1.0)
        goal = goal if np.count_nonzero(own.lam) else SUM_ROUNDING
        y = minimiser(model.hessian(point).gram, own, point.x, point.gradient, goal)
        return improved(point, model.at(y), penalty)

    def choose(self, point: ModelPoint, penalty: Penalty) -> tuple[Ints, bool]:
        """Return the face and the columns nearest to entering it, and whether all violators fit."""
        (m, n), groups = point.model.matrix.shape, self.engine.groups
        width, least = 1.0, tuned.LEAST_NEW_COLUMNS
        if groups is not None:
            width = n / len(groups)
            least = math.ceil(least / math.sqrt(width / groups.width))
        point.model.matrix.work.cost += tuned.ROUND_COST
        norms = point.model.column_stats.centred_norms
        found, scores, on_face = penalty.candidates(point.x, point.gradient, norms, tuned.REACH)
        size = on_face + max(least, int(tuned.GROWTH * on_face))
        if on_face * width > 0.7 * self.columns.size > 0:  # the last set was far too small
            size += min(on_face, 200)
        if n <= min(max(2 * size * width, self._least_size), m):
            return np.arange(n), True
        size, is_complete = max(size, int(self._least_size / width)), True
        if found.size > size:
            order = scores.argpartition(found.size - size - 1)
            found, is_complete = np.sort(found[order[-size:]]), scores[order[-size - 1]] <= 0.0
        return found if groups is None else groups.entries(found), bool(is_complete)

    def move(self, point: ModelPoint, wanted: Ints) -> Any:
        """Make the sorted `wanted` the working set, old columns first; return the point on it."""
        self._model = point.model
        places = wanted.searchsorted(self.columns)
        kept = (wanted.take(places, mode="clip") == self.columns).nonzero()[0]
        is_new = np.ones(wanted.size, np.bool_)
        is_new[places[kept]] = False
        new = (
            wanted[is_new]
            if self.engine.groups is None
            else self.engine.groups.arranged(wanted[is_new])
        )
        self.columns = np.concatenate([self.columns[kept], new])
        return self.engine.restrict(point, self.columns, kept)

    def restricted(self, penalty: Penalty, misfit: float = math.inf) -> Penalty:
        """Return a penalty on the working set. A free column is judged against the `misfit`."""
        norms, scale = self._model.column_stats.centred_norms, self._model.residual_scale
        return penalty.on_working_set(self.columns, norms, min(scale, misfit) or scale)

    def embedded(self, point: ModelPoint) -> ModelPoint:
        """Return a point of the working set among all the columns."""
        whole = self.engine.embed(point, self._model, self.columns)
        whole.face_inverse = self._face_inverse
        return whole

    def _face_inverse(self, chosen: Ints) -> Callable[[Floats], Floats] | None:
        order = self.columns.argsort()
        places = order.take(self.columns.searchsorted(chosen, sorter=order), mode="clip")
        return self.engine.inverse(places) if (self.columns[places] == chosen).all() else None
