"""Newton steps on a working set: each finds a face of the separable term and solves on it."""

from collections.abc import Callable

import numpy as np

from .._kernels import active_set
from .._kernels.jit import Floats, Ints
from .._model.hessian import ModelHessian
from .._model.newton_system import LEAST_DAMPING
from .._model.objective import ModelPoint
from .._model.separable import Separable
from .column_model import minimise_on_columns
from .gram_model import FaceFactor, minimise_on_gram
from .line_search import backtrack

# Python's overhead for one step, in the units of Work.cost.
_STEP_COST = 1e5
Q = dict(gram=30.0, forcing=0.2)


class FaceNewton:
    """Takes the steps, and carries what one learns to the next."""

    def __init__(self, out_of_time: Callable[[], bool]) -> None:
        self._out_of_time = out_of_time
        self._caution = 0.25
        self._damping = LEAST_DAMPING
        self._factor: FaceFactor | None = None
        self._inherited: tuple[FaceFactor, Ints] | None = None
        self._iterative_cost = 0.0  # of the last model that was minimised without a Gram block

    def change_columns(self, point: ModelPoint, kept: Ints) -> None:
        """Move to a working set whose first columns stood at positions `kept` in the last."""
        old, self._factor, self._inherited = self._factor, None, None
        if old is not None and point.model.loss.is_quadratic:
            point.model.hessian(point).reuse(active_set.submatrix(old.gram, kept))
            self._inherited = old, kept

    def step(
        self, point: ModelPoint, term: Separable, terms: Floats, rough: float, exact: float
    ) -> ModelPoint | None:
        """Return a better point, or None if rounding allows none.

        The model's violations end below `rough`, and below `exact` where that costs little more.
        A row of `terms` is a coordinate's (lam, lower, upper, unit of violation).
        """
        point.model.matrix.work.cost += _STEP_COST
        for _ in range(3):
            hessian = point.model.hessian(point, self._caution)
            y = self._minimise_model(hessian, point, term, terms, rough, exact)
            found = _search(point, term, y)
            if found is not None:
                trial, t = found
                self._caution = min(1.0, max(1e-8, self._caution * (0.2 if t == 1.0 else 2.0 / t)))
                return trial
            if self._out_of_time() or self._damping > 1e-7:
                break
            self._caution, self._damping = 1.0, 1e3 * self._damping
            self._factor = self._inherited = None
        return None

    def _minimise_model(
        self,
        hessian: ModelHessian,
        point: ModelPoint,
        term: Separable,
        terms: Floats,
        rough: float,
        exact: float,
    ) -> Floats:
        y, gradient = point.x.copy(), point.gradient.copy()
        work, gram_cost = hessian.matrix.work, hessian.gram_cost
        if gram_cost > max(Q["gram"] * hessian.matrix.pass_cost, self._iterative_cost):
            # Iterate until that has cost as much as the Gram block would.
            started = work.cost

            def should_stop() -> bool:
                return work.cost - started > gram_cost or self._out_of_time()

            solved = minimise_on_columns(hessian, term, terms, y, gradient, rough, should_stop)
            self._iterative_cost = work.cost - started
            if solved or gram_cost == np.inf or self._out_of_time():
                return y
            gradient += hessian.gram @ (y - point.x)
        if self._factor is None or self._factor.gram is not hessian.gram:
            self._factor = FaceFactor(hessian.gram, self._damping)
            if self._inherited is not None:
                self._factor.inherit(*self._inherited)
                self._inherited = None
        minimise_on_gram(self._factor, terms, y, gradient, exact, self._out_of_time)
        return y


def _search(point: ModelPoint, term: Separable, y: Floats) -> tuple[ModelPoint, float] | None:
    """Backtrack from y towards the point until Armijo's condition holds."""
    x = point.x
    if not np.abs(y).max() < 1e150:
        return None
    predicted = float(point.gradient @ (y - x)) + term.change(x, y)
    if not predicted < 0.0:
        return None
    return backtrack(
        point.model,
        point,
        lambda t: y if t == 1.0 else np.clip(x + t * (y - x), term.lower, term.upper),
        lambda t, trial: 1e-4 * t * predicted - term.change(x, trial),
    )
