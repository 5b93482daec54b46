"""Choose the columns among which swaps are searched, and form their quadratic model."""

import math

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._kernels.selection import largest
from ..._kernels.subset import swaps
from ..._kernels.subset.swaps import DEPENDENT
from ..._matrices.lazy import lazy
from ..._model.hessian import ModelHessian
from ..._model.objective import ModelPoint
from ..._model.penalties.cardinality import Cardinality
from ..._model.subset_model import SubsetModel
from ..._tuning import subset as tuned
from ..._tuning.matrices import DENSE_ENTRY
from ..._tuning.rounding import SOLVE_ROUNDING, TIE
from .enumeration import Factor
from .swap_model import SwapModel, unit_scales

_TIE = 1.0 - TIE  # scores this near the best tie with it, and the lowest index wins
_MAX_CROSS_PRODUCTS = 2**22  # each array of them then takes 32 MiB


class SwapPool:
    """Ranks outsiders by their gradient, or by scanning every swap where that is affordable."""

    def __init__(self, model: SubsetModel) -> None:
        self._model, self._every = model, np.arange(model.matrix.shape[1])
        # A quadratic's Hessian is the same everywhere, so its rows and its last block are kept.
        self._rows: dict[int, Floats] = {}
        self._block: tuple[Ints, swaps.Gram, Floats] | None = None

    @lazy
    def factor(self) -> Factor:
        """For the exact search of a small table."""
        return Factor(self._model, self._model.usable_norms, DEPENDENT**0.5)

    @lazy
    def _scales(self) -> Floats:
        """Those of a quadratic's Hessian."""
        return 1.0 / self._model.usable_norms

    @lazy
    def _is_small(self) -> bool:
        """Whether a dense copy of the matrix is small, and no slower to multiply."""
        entries, cost = math.prod(self._model.matrix.shape), self._model.matrix.cross_cost(1)
        return entries <= tuned.SMALL_ENTRIES and DENSE_ENTRY * entries <= cost < math.inf

    def size(self, k: int) -> int:
        """Return how many columns a pool has."""
        (m, n), size = self._model.matrix.shape, k + max(tuned.LEAST_OUTSIDERS, k // 2)
        if n <= 1.25 * size:
            return n
        if self._model.loss.is_quadratic:
            most = tuned.WHOLE_SMALL if self._is_small else tuned.WHOLE_QUADRATIC
            return n if n <= most else size
        return k + max(tuned.FEW_OUTSIDERS, k // 2) if m <= tuned.FEW_ROWS else size

    def can_scan(self, count: int) -> bool:
        """Tell whether a scan of every swap of `count` members fits in time and memory."""
        most = tuned.COSTLY_QUADRATIC_SCAN if self._model.loss.is_quadratic else tuned.COSTLY_SCAN
        fits = count * self._every.size <= _MAX_CROSS_PRODUCTS
        return fits and self._model.matrix.cross_cost(count) <= most

    def choose(self, point: ModelPoint, limit: Cardinality, insist: bool) -> tuple[Ints, bool]:
        """Return sorted columns, and whether they are known to hold the model's best swap."""
        taken, size = limit.occupied(point.x), self.size(limit.k)
        if size == self._every.size:
            return self._every, True
        missing = sum(j not in self._rows for j in taken.tolist())
        is_cheap = self._model.matrix.cross_cost(missing) <= tuned.CHEAP_SCAN
        if not (taken.size and (insist or is_cheap) and self.can_scan(taken.size)):
            return self.steepest(point, limit, taken[:0]), taken.size == 0
        by_swap, scores = self._scan(point, taken, limit)
        scores[largest(by_swap, (size - limit.k) // 2)] = np.inf
        scores[taken] = np.inf
        return largest(scores, size), True

    def steepest(self, point: ModelPoint, limit: Cardinality, barred: Ints) -> Ints:
        """Return a pool of the subset and the columns of steepest descent that are not `barred`."""
        scores = np.abs(limit.clipped(-point.gradient)) / self._model.usable_norms
        scores[barred], scores[limit.occupied(point.x)] = -np.inf, np.inf
        return largest(scores, self.size(limit.k))

    def pursue(self, limit: Cardinality) -> Ints:
        """Return the columns that orthogonal matching pursuit takes on a quadratic loss."""
        model, k, members = self._model, limit.k, limit.include.tolist()
        slopes, whitened = -model.origin.gradient * self._scales, np.empty((k, self._every.size))
        ample = model.matrix.ample_columns()
        for turn in range(k):
            scores = np.abs(limit.clipped(slopes))
            scores[members] = 0.0
            if turn == len(members):
                if (top := scores.max()) <= SOLVE_ROUNDING * model.residual_scale:
                    break
                members.append(int((scores >= _TIE * top).argmax()))
            if (j := members[turn]) not in self._rows:
                likely = largest(scores, min(2 * (k - turn) + tuned.SPARE_ROWS, ample))
                self._keep_rows([j, *likely.tolist()])
            cross = self._rows[j] - whitened[:turn, j] @ whitened[:turn]
            share = cross[j] ** -0.5 if cross[j] > DEPENDENT else 0.0
            np.multiply(cross, share, out=whitened[turn])
            slopes -= slopes[j] * share**2 * cross
        return np.sort(np.array(members, np.int64))

    def model_at(
        self, point: ModelPoint, columns: Ints, limit: Cardinality
    ) -> tuple[swaps.Gram, SwapModel]:
        """Return a pool's Hessian, scaled to a unit diagonal, and its model."""
        model, known = self._model, self._block
        if not (known and model.loss.is_quadratic and np.array_equal(known[0], columns)):
            self._block = known = columns, *self._scaled_gram(point, columns)
        (_, gram, scales), taken = known, columns.searchsorted(limit.occupied(point.x))
        entries, is_formed, block = gram
        for j in taken[~is_formed[taken]].tolist():
            swaps.products(block, j, entries[j])
            is_formed[j] = True
        model.matrix.work.cost += tuned.MODEL_COST + 0.2 * taken.size**2 * columns.size
        x, gradient = point.x[columns], model.partial_gradient(point, columns)
        return gram, SwapModel(columns, taken, x, gradient, entries[taken], scales, limit)

    def _hessian(self, point: ModelPoint) -> ModelHessian:
        return self._model.hessian(point, self._model.curvature_floor)

    def _scaled_gram(self, point: ModelPoint, columns: Ints) -> tuple[swaps.Gram, Floats]:
        model, hessian, size = self._model, self._hessian(point), columns.size
        is_small = point.z.size * size <= tuned.SMALL_ENTRIES
        if not is_small or (block := model.dense_columns(columns)) is None:
            gram = hessian.restricted(columns).gram
            scales = unit_scales(gram.diagonal())
            gram *= scales
            gram *= scales[:, None]
            return (np.ascontiguousarray(gram), np.ones(size, bool), np.empty((0, 0))), scales
        scales = 1.0 / model.usable_norms[columns]
        ridges = model.ridge.restricted(columns).weights + np.zeros(size)
        swaps.standardise(block, hessian.weights, ridges, model.has_intercept, scales, block)
        model.matrix.work.cost += tuned.POOL_ENTRY * block.size
        return (np.empty((size, size)), np.zeros(size, bool), block), scales

    def _hessian_rows(self, weights: Floats, scales: Floats, chosen: Ints) -> Floats:
        """Return some rows of the Hessian, scaled to a unit diagonal."""
        rows = self._model.matrix.cross_products(weights, chosen, self._model.has_intercept)
        if self._model.ridge:
            rows[np.arange(chosen.size), chosen] += self._model.ridge.restricted(chosen).weights
        rows *= scales
        rows *= scales[chosen, None]
        return rows

    def _keep_rows(self, wanted: list[int]) -> None:
        """Form those rows of a quadratic's Hessian that are not yet kept, in one pass."""
        if len(self._rows) * self._every.size > 2 * _MAX_CROSS_PRODUCTS:
            self._rows.clear()
        if missing := sorted({*wanted} - self._rows.keys()):
            rows = self._hessian_rows(self._model.loss.weights, self._scales, np.array(missing))
            self._rows.update(zip(missing, rows, strict=True))

    def _scan(self, point: ModelPoint, taken: Ints, limit: Cardinality) -> Floats:
        model, matrix = self._model, self._model.matrix
        if model.loss.is_quadratic:
            self._keep_rows(taken.tolist())
            rows, scales = np.array([self._rows[j] for j in taken.tolist()]), self._scales
        else:
            weights = self._hessian(point).weights
            norms = matrix.column_stats(weights, point.z, model.has_intercept).centred_norms
            scales = unit_scales((norms**2 + model.ridge.weights) * (model.usable_norms < np.inf))
            rows = self._hessian_rows(weights, scales, taken)
        matrix.work.cost += (4.0 + 0.2 * taken.size) * rows.size
        local = SwapModel(self._every, taken, point.x, point.gradient, rows, scales, limit)
        return local.best_gains()
