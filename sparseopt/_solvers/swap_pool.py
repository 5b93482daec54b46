"""Choose the columns among which swaps are searched."""

import numpy as np

from .._kernels.jit import Floats, Ints
from .._kernels.selection import largest
from .._model.cardinality import Cardinality
from .._model.hessian import ModelHessian
from .._model.objective import ModelPoint
from .._model.subset_model import SubsetModel
from .swap_model import SwapModel

_LEAST_OUTSIDERS = 128
_WHOLE_QUADRATIC = 512  # so many columns all enter, since their Gram block is formed only once
_MAX_CROSS_PRODUCTS = 2**22  # each array of them then takes 32 MiB
# In the units of Work.cost: a scan of every swap is always worth the first, and never the second.
_CHEAP_SCAN, _DEAR_SCAN, _DEAR_QUADRATIC_SCAN = 3e6, 2e7, 2e8


def local_hessian(model: SubsetModel, point: ModelPoint, columns: Ints | None) -> ModelHessian:
    """Return the Hessian on which swaps are ranked, on some columns or on all."""
    # Huber's curvature vanishes on the outliers, which a swap may well bring in.
    hessian = model.hessian(point, 0.25 if np.isfinite(model.loss.dual_bound) else 1e-6)
    return hessian if columns is None else hessian.restricted(columns)


class SwapPool:
    """Ranks outsiders by their gradient, or by scanning every swap where that is affordable."""

    def __init__(self, model: SubsetModel) -> None:
        self._model, self._spreads = model, model.usable_spreads()
        self._every = np.arange(model.matrix.shape[1])
        self._rows: dict[int, Floats] = {}  # of a quadratic's Hessian

    def size(self, k: int) -> int:
        """Return how many columns a pool has."""
        n, size = self._every.size, k + max(_LEAST_OUTSIDERS, k // 2)
        is_small = self._model.loss.is_quadratic and n <= _WHOLE_QUADRATIC
        return n if is_small or n <= 1.25 * size else size

    def can_scan(self, taken: Ints) -> bool:
        """Tell whether every swap can be scanned, at a bearable cost in time and memory."""
        matrix = self._model.matrix
        most = _DEAR_QUADRATIC_SCAN if self._model.loss.is_quadratic else _DEAR_SCAN
        fits = taken.size * self._every.size <= _MAX_CROSS_PRODUCTS
        return matrix.has_cheap_columns and fits and taken.size * matrix.pass_cost <= most

    def choose(self, point: ModelPoint, limit: Cardinality, insist: bool) -> tuple[Ints, bool]:
        """Return sorted columns, and whether they are known to hold the model's best swap."""
        taken, size = limit.occupied(point.x), self.size(limit.k)
        if size == self._every.size:
            return self._every, True
        missing = sum(j not in self._rows for j in taken.tolist())
        is_cheap = missing * self._model.matrix.pass_cost <= _CHEAP_SCAN
        is_scanned = taken.size > 0 and (insist or is_cheap) and self.can_scan(taken)
        if is_scanned:
            gains = self._scan(point, taken, limit)
            scores = gains[-1]
            scores[largest(gains[:-1].max(axis=0, initial=-np.inf), (size - limit.k) // 2)] = np.inf
        else:
            scores = np.abs(limit.clipped(-point.gradient)) / self._spreads
        scores[taken] = np.inf
        return largest(scores, size), is_scanned or taken.size == 0

    def _scan(self, point: ModelPoint, taken: Ints, limit: Cardinality) -> Floats:
        model = self._model
        hessian, spreads = local_hessian(model, point, None), model.survey.spreads
        if not model.loss.is_quadratic:
            self._rows = {}
            spreads = model.matrix.survey(hessian.weights, point.z, model.has_intercept).spreads
        if (len(self._rows) + taken.size) * self._every.size > 2 * _MAX_CROSS_PRODUCTS:
            self._rows = {j: self._rows[j] for j in taken.tolist() if j in self._rows}
        block = model.matrix.columns(taken)
        for position, j in enumerate(taken.tolist()):
            if j not in self._rows:
                column = hessian.centred(block.matvec(1.0 * (np.arange(taken.size) == position)))
                self._rows[j] = model.matrix.rmatvec(hessian.weights * column)
                self._rows[j][j] += model.ridge
        rows = np.array([self._rows[j] for j in taken.tolist()])
        if not model.loss.is_quadratic:
            self._rows = {}
        diagonal = np.where(np.isfinite(self._spreads), spreads**2 + model.ridge, 0.0)
        model.matrix.work.cost += (8.0 + 0.2 * taken.size) * rows.size
        return SwapModel(self._every, taken, point.x, point.gradient, rows, diagonal, limit).gains()
