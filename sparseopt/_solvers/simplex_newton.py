"""Newton steps on the simplex, each exact on a working set."""

import math
from collections.abc import Callable

import numpy as np

from .._kernels.jit import Floats, Ints
from .._model.hessian import ModelHessian
from .._model.objective import ModelPoint
from .._model.regions import SimplexRegion
from .gram_model import FaceFactor
from .hybrid import Hybrid
from .line_search import backtrack
from .working_set import kept_first

_LEAST_NEW_COLUMNS = 64
_MAX_UPDATES = 30


class SimplexNewton:
    """Takes the steps. Where the Gram block is too dear, or its step fails, `fallback` does."""

    def __init__(
        self,
        region: SimplexRegion,
        fallback: Hybrid[ModelPoint],
        out_of_time: Callable[[], bool],
    ) -> None:
        self._region, self._fallback, self._out_of_time = region, fallback, out_of_time
        self._columns: Ints = np.empty(0, np.int64)
        self._hessian: ModelHessian | None = None
        self._caution = 0.25

    def improve(self, point: ModelPoint) -> ModelPoint | None:
        """Take one step from a feasible point; return None if none can be found."""
        model, wanted = point.model, self._choose(point)
        if model.matrix.columns(wanted).gram_cost() == math.inf:
            return self._fallback.improve(point)
        kept, self._columns = kept_first(self._columns, wanted)
        start = point.restricted(model.restricted(self._columns), self._columns)
        if self._hessian is not None and model.loss.is_quadratic:
            self._hessian = self._hessian.carried_over(start.model.matrix, kept)
        else:
            self._hessian = start.model.hessian(start, self._caution)
        x, excess = start.x, start.gradient - start.gradient[start.x.argmax()]
        y = self._minimise_model(self._hessian.gram, x, excess)
        predicted, found = float(excess @ (y - x)), None
        # Rounding in the sum of x changes the value by about this much.
        allowance = 1e-15 * float(np.abs(start.gradient) @ x)
        if predicted < 0.0:
            found = backtrack(
                start.model,
                start,
                lambda t: y if t == 1.0 else x + t * (y - x),
                lambda t, _: 1e-4 * t * predicted + allowance,
            )
        if found is None:
            return self._fallback.improve(point)
        self._fallback.restart(self._region)
        end, t = found
        self._caution = min(1.0, max(1e-8, self._caution * (0.2 if t == 1.0 else 2.0 / t)))
        return end.embedded(model, self._columns)

    def _choose(self, point: ModelPoint) -> Ints:
        """Return the support, and the other columns of least gradient."""
        scores = np.where(point.x > 0.0, -np.inf, point.gradient)
        size = _LEAST_NEW_COLUMNS + 2 * int(np.count_nonzero(point.x))
        if size >= scores.size:
            return np.arange(scores.size)
        return np.sort(scores.argpartition(size)[:size])

    def _minimise_model(self, gram: Floats, x: Floats, gradient: Floats) -> Floats:
        """Run the method of multipliers on the sum, whose penalty adds a constant to the block."""
        total, diagonal, steepness = self._region.total, gram.diagonal(), np.abs(gradient).max()
        if steepness == 0.0:
            return x
        terms = np.zeros((4, x.size))
        terms[2], terms[3] = math.inf, steepness
        y, gradient = x.copy(), gradient.copy()
        weight, excess, factor = 10.0 * max(diagonal[x.argmax()], steepness / total), 0.0, None
        for _ in range(_MAX_UPDATES):
            factor = factor or FaceFactor(gram + weight)
            factor.minimise(terms, y, gradient, 1e-12, self._out_of_time)
            previous, excess = excess, float(y.sum()) - total
            if abs(excess) <= 1e-14 * total or self._out_of_time():
                break
            gradient += weight * excess
            if previous and abs(excess) > 0.2 * abs(previous):
                if abs(excess) <= 1e-11 * total:
                    break
                gradient += 99.0 * weight * excess
                weight, excess, factor = 100.0 * weight, 0.0, None
        return self._region.rescaled(y) if 0.0 < y.sum() < math.inf else x
