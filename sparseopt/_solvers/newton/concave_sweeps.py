"""Minimise a quadratic model plus a concave penalty by passes over sparse columns."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._kernels import separable
from ..._kernels.jit import Floats
from ..._kernels.paths import concave
from ..._model.hessian import ModelHessian
from ..._model.penalties.concave import ConcavePenalty
from ..._model.ridge import Ridge
from ..._tuning import newton as tuned


class ConcaveSweeps:
    """Coordinate sweeps, each with the l1 penalty that touches the concave one.

    They are over-relaxed and have momentum, which also carries them away from a saddle.
    The model has the Hessian, and without its ridge the gradient, that the loss has at x.
    """

    def __init__(
        self, hessian: ModelHessian, centre: bool, x: Floats, gradient: Floats, unit: ConcavePenalty
    ) -> None:
        self._hessian, self._unit, weights = hessian, unit, hessian.weights
        inverses = np.divide(1.0, weights, out=np.zeros(weights.size), where=weights > 0.0)
        self._model = gradient, inverses, centre / (float(weights.sum()) or 1.0)
        self._state = np.concatenate([x, np.zeros(weights.size)])
        self._trail: list[tuple[float, Floats]] = []
        self.y = self._state[: x.size]

    @staticmethod
    def suits(hessian: ModelHessian) -> bool:
        """Tell whether a pass costs far less than a product with the Gram block."""
        matrix, size = hessian.matrix, hessian.matrix.shape[1]
        is_sparse = matrix.has_cheap_columns and matrix.has_cheap_products and not matrix.is_dense
        cost = tuned.GRAM_PER_SWEEP * (matrix.pass_cost + tuned.SWEEP_CALL)
        return is_sparse and hessian.is_diagonal and size * size > cost

    def solve(
        self, lam: float, ridge: Ridge, target: float, out_of_time: Callable[[], bool]
    ) -> bool:
        """Move y for that multiple of the penalty. Tell whether no violation passes `target`."""
        y, state, shape, n = self.y, self._state, self._unit.shape, self.y.size
        hessian = self._hessian.with_ridge(ridge).over_relaxed(tuned.OVER_RELAXATION)
        rows, every = np.empty((4, n)), np.arange(n)
        separable.rows_at(self._unit.rows, lam, rows)
        rows[3], h = self._unit.rows[3], self._unit.curvatures(every)
        tangent, last, image = rows.copy(), state.copy(), state[n:]
        scratch = np.empty((2, state.size))
        coast = partial(
            concave.coast,
            (*self._model, ridge.weights + np.zeros(n)),
            rows,
            h,
            shape,
            state,
            scratch,
            tangent[0],
        )
        earlier, share = last.copy(), 0.0
        if len(self._trail) == 2 and self._trail[0][0] > self._trail[1][0]:
            (first, earlier), (second, _) = self._trail  # on a face, y is linear in lam
            share = (second - lam) / (first - second)
        coast(earlier, share)

        order, run, worst, last[:] = every, 0.0, np.inf, state
        for count in range(tuned.MOST_CONCAVE_SWEEPS):
            worst = hessian.sweep(order, self._model[0], tangent, y, image)[0]
            if (worst <= target and order is every) or out_of_time():
                break
            run += 1.0
            run *= 1.0 if coast(last, run / (run + 3.0)) else tuned.MOMENTUM_KEPT
            if worst <= target or count % tuned.FULL_SWEEP_EVERY == 0:
                order = every
            elif order is every:
                order = y.nonzero()[0]
        self._trail = [*self._trail[-1:], (lam, state.copy())]
        return worst <= target
