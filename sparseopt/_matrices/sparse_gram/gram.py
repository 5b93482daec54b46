"""The Gram matrix of sparse columns: what its factor would cost, and the factor."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._tuning import sparse_factor as tuned
from ..._tuning.matrices import CALL
from ..interface import Design
from ..views.stacked import as_array
from .factor import Ordering, SparseFactor, best_ordering, factor_cost

_SAMPLE = 64  # columns, from which the entries of the whole are estimated


class SparseGram:
    """Finds its price in stages, none of which costs more than the caller would pay for the whole.

    `labels` are the columns' places in the user's matrix, whose own order is often the best.
    """

    _ordering: Ordering

    def __init__(self, matrix: Design, labels: Ints | None = None) -> None:
        self._matrix, self._labels, self._stages = matrix, labels, self._estimates()
        is_sparse = matrix.is_in_memory and not (matrix.is_dense or matrix.is_mixed)
        self.step_cost = tuned.STEP_CALL + tuned.STEP_COLUMN * matrix.shape[1]
        self._forming, self._factoring = tuned.FORMING_CALL if is_sparse else math.inf, 0.0

    def price(self, factors: float, budget: float) -> float:
        """Return the cost of so many factored steps; if that passes `budget`, a lower bound."""
        while (price := self._forming + factors * (self.step_cost + self._factoring)) <= budget:
            if price == math.inf or (estimate := next(self._stages, None)) is None:
                break
            self._forming, self._factoring = estimate
        return price

    def _estimates(self) -> Iterator[tuple[float, float]]:
        m, n = self._matrix.shape
        entries = 0.5 * (self._matrix.pass_cost - CALL)  # at least; even rows have the fewest pairs
        forming = tuned.FORMING_ENTRY * entries + tuned.FORMING_PAIR * entries**2 / m
        yield tuned.FORMING_CALL + forming, 0.0
        self._columns = as_array(self._matrix)
        counts = np.bincount(self._columns.indices)
        yield (forming := tuned.FORMING_PAIR * float(counts @ counts)), 0.0
        sizes = abs(self._columns)
        degree = (sizes.T @ sizes[:, :: -(-n // _SAMPLE)]).nnz / min(n, _SAMPLE)
        forming += tuned.FORMING_ENTRY * n * degree
        fits = 24 * n * degree <= tuned.MOST_BYTES
        yield forming, n * factor_cost(tuned.BANDED, degree / 2.0) if fits else math.inf
        hints = () if self._labels is None else (self._labels.argsort(),)
        self._ordering = best_ordering(sizes.T @ sizes, *hints)
        yield forming, self._ordering.cost

    def factor(self, weights: Floats, centre: bool) -> SparseFactor:
        """Return the weighted Gram matrix, once `price` has been within a budget."""
        weighted: Any = self._columns.copy()
        weighted.data *= weights[weighted.indices]
        total = float(weights.sum()) * centre
        less = (self._columns.T @ weights) / math.sqrt(total) if total else None
        self._matrix.work.cost += self._forming
        return SparseFactor(self._columns.T @ weighted, self._ordering, less)
