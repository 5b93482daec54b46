"""Prove a subset for least squares by the compiled search on a triangular factor of the data."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import dgeqrf

from ..._kernels.jit import Floats, Ints
from ..._kernels.subset import enumeration
from ..._model.penalties.cardinality import Cardinality
from ..._model.subset_model import SubsetModel
from ..._tuning import subset as tuned
from ..._tuning.rounding import BACKWARD_ERROR, EPSILON
from .incumbent import Incumbent

MAX_BYTES = 2**28  # of the open nodes of one search
DEPENDENT = BACKWARD_ERROR  # columns of length 1 that are this near to dependent count as dependent
_CHUNK_ENTRIES = 2**19


class Factor:
    """R of the QR factorisation of ``[A b]``: weighted, centred, with the ridge as further rows.

    Columns are divided by `units`, and b is scaled to length 1. They are dependent where a
    combination of length 1 leaves no more than `dependent`. One factor serves every k.
    """

    def __init__(self, model: SubsetModel, units: Floats, dependent: float) -> None:
        self.model, self.dependent = model, dependent
        self.units = np.where(units > 0.0, units, np.inf)
        m, n = model.matrix.shape
        self.height = n + 1 if model.ridge else min(m, n + 1)
        self.cost = tuned.QR_PRODUCT * (m + self.height) * n * self.height
        self.R: Floats | None = None
        # Orthogonal transformations give the exact residuals of columns this near the given ones.
        self.backward_error = EPSILON * (32.0 + math.sqrt(m + self.height))

    def suits(self, limit: Cardinality) -> bool:
        """Tell whether the search applies, and its nodes fit in memory and in one call each."""
        n, slots = self.units.size, limit.k - limit.include.size
        entries = max(slots - 2, 2) * self.height * (n + 1) + n * n * (slots >= 3)
        node_cost = self.height * n * (self.height if slots >= 3 else 1)
        fits = 8 * entries <= MAX_BYTES and node_cost <= tuned.MOST_NODE_COST
        return self.model.loss.is_quadratic and not limit.nonneg and fits

    def form(self) -> Iterator[float]:
        """Factor a few rows at a time, and yield the cost of each step before it.

        `R` stays None if the columns cannot be held in memory.
        """
        model, (m, n) = self.model, self.model.matrix.shape
        yield self.cost
        if model.matrix.cross_cost(1) == math.inf and model.matrix.gram_cost() == math.inf:
            return
        block, weights, origin = model.matrix.stored(), model.loss.weights, model.origin
        # The column of ones, first, takes out what rounding leaves of the means.
        lead = int(model.has_intercept)
        means = block.moments(weights)[0][:, None] if lead else 0.0
        target = (model.loss.b - origin.intercept - origin.z) / math.sqrt(2.0 * origin.value)
        R = np.zeros((n * bool(model.ridge), lead + n + 1))
        np.fill_diagonal(R[:, lead:], np.sqrt(model.ridge.weights) / self.units)
        height = max(2 * n, _CHUNK_ENTRIES // n)
        for first in range(0, m, height):
            rows = slice(first, min(first + height, m))
            if (columns := block.dense_rows(rows.start, rows.stop)) is None:
                return
            stacked = np.empty((len(R) + columns.shape[1], lead + n + 1), order="F")
            stacked[: len(R)], new = R, stacked[len(R) :].T
            columns -= means
            np.divide(columns, self.units[:, None], out=new[lead:-1])
            new[:lead], new[-1] = 1.0, target[rows]
            new *= np.sqrt(weights[rows])
            R = np.triu(dgeqrf(stacked, 64 * (n + 2), overwrite_a=True)[0][: lead + n + 1])
            yield 0.0
        self.R = R[lead:, lead:]


class Enumeration:
    """The search for one k. `bound` is valid whenever `steps` has yielded."""

    def __init__(self, factor: Factor, limit: Cardinality, incumbent: Incumbent) -> None:
        self._factor, self._limit, self._incumbent = factor, limit, incumbent
        self._model, self.bound, self.is_complete = factor.model, 0.0, False

    def steps(self) -> Iterator[float]:
        """Search, and yield the cost of each compiled call."""
        factor, include, incumbent = self._factor, self._limit.include, self._incumbent
        if factor.R is None:
            yield from factor.form()
        if factor.R is None:
            return
        slots, tiny = self._limit.k - include.size, factor.dependent**2
        stack, found = self._root(factor.R, slots, tiny), np.empty(slots, np.int64)
        unit, least_leaf, cutoff = self._model.origin.value, math.inf, math.inf
        while True:
            wanted = (math.sqrt(max(incumbent.cutoff, 0.0) / unit) + self._slack()) ** 2
            cutoff = min(cutoff, wanted, incumbent.point.value / unit)
            size, cost = enumeration.search(stack, slots, cutoff, tiny, tuned.TURN_COST, found)
            if size >= 0:
                least_leaf = min(least_leaf, self._fit(factor.R, np.append(include, found[:size])))
                cost += tuned.NODE_COST
            levels = np.arange(stack.position[0] + 1)
            # The child that is open at each level is bounded by the levels below it.
            places = stack.cursors[levels] + (levels == levels[-1])
            bound = min(cutoff, least_leaf, stack.bounds[levels, places].min())
            self.is_complete = size == enumeration.FINISHED
            bound = min(cutoff, least_leaf) if self.is_complete else bound
            self.bound = unit * max(math.sqrt(bound) - self._slack(), 0.0) ** 2
            if self.is_complete:
                return
            yield tuned.ENUMERATION_PRODUCT * cost

    def _root(self, R: Floats, slots: int, tiny: float) -> enumeration.Stack:
        (height, width), include = R.shape, self._limit.include
        is_free = np.ones(width - 1, bool)
        is_free[include] = False
        free, levels, side = is_free.nonzero()[0], max(slots - 2, 2), width * (slots >= 3)
        stack = enumeration.Stack(
            np.empty((levels, height, width)),
            np.empty((levels, width), np.int64),
            np.empty((levels, width)),
            np.full(levels, height),
            np.zeros(levels, np.int64),
            np.zeros(4, np.int64),
            np.empty((side, side)),
            np.empty((8, width)),
        )
        stack.factors[0] = R[:, np.concatenate([free, include, [-1]])]
        stack.labels[0, : free.size] = free
        enumeration.start(stack, free.size, include.size, slots, tiny)
        return stack

    def _fit(self, R: Floats, columns: Ints) -> float:
        """Offer the fit on some columns, and return its residual in the factor."""
        model, units = self._model, self._factor.units
        columns = columns[np.linalg.norm(R[:, columns], axis=0) > self._factor.dependent]
        left, sizes, right = np.linalg.svd(R[:, columns], full_matrices=False)
        rank = np.count_nonzero(sizes > self._factor.dependent)
        along = R[:, -1] @ left[:, :rank]
        x = np.zeros(units.size)
        x[columns] = along / sizes[:rank] @ right[:rank] / units[columns]
        self._incumbent.offer(model.at(x * math.sqrt(2.0 * model.origin.value)))
        return float(np.square(R[:, -1] - left[:, :rank] @ along).sum())

    def _slack(self) -> float:
        """Return how far rounding can move a residual's norm, at the incumbent's coefficients."""
        model, x = self._model, self._incumbent.point.x
        terms = float(np.abs(x) @ np.minimum(model.usable_norms, model.norms))
        return self._factor.backward_error * (1.0 + terms / math.sqrt(2.0 * model.origin.value))
