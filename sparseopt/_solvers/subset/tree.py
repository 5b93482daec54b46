"""Best-first branch and bound, for any loss, on any relaxation of a node."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import Array, Floats, Ints
from ..._kernels.selection import largest
from ..._model.objective import ModelPoint
from ..._model.penalties.cardinality import Cardinality
from ..._model.subset_model import SubsetModel
from ..._tuning import subset as tuned
from ..._tuning.rounding import TIE, USUAL_TOL
from .enumeration import MAX_BYTES
from .incumbent import Incumbent
from .refit import SubsetFit

OUT, FREE, TAKEN = range(3)  # the states of a column in a node
_NODE_BYTES = 600  # beside its arrays

# Takes the states, the places left and a start. Returns a lower bound and the relaxed x. It may fix
# free columns in `states` whose other choice would reach the cutoff.
Relaxation = Callable[[Array, int, Floats], tuple[float, Floats]]
_Child = tuple[float, Array, Floats, bool]  # as in a node, but with the whole x


class _Node(NamedTuple):
    bound: float
    number: int  # settles ties, the newest first
    states: Array
    support: Ints
    values: Floats
    is_fitted: bool = False  # `values` is the fit on all the columns that it allows

    @property
    def nbytes(self) -> int:
        return _NODE_BYTES + self.states.nbytes + 16 * self.support.size


class Tree:
    """The search for one k. `bound` is valid whenever `steps` has yielded.

    Without a relaxation, a node is bounded by the fit on all the columns that it still allows.
    """

    def __init__(
        self, model: SubsetModel, limit: Cardinality, fit: SubsetFit, incumbent: Incumbent
    ) -> None:
        self._model, self._limit, self._fit, self._incumbent = model, limit, fit, incumbent
        self.bound, self.is_complete = 0.0, False
        self._least_leaf, self._last_tried = math.inf, limit.include

    def steps(self, relax: Relaxation | None = None) -> Iterator[float]:
        """Search, and yield the cost of each node.

        Once the heap is at its cap, nodes go on a stack, which never holds more than k + 2.
        """
        work, incumbent, x = self._model.matrix.work, self._incumbent, self._incumbent.point.x
        states, numbers = np.full(x.size, FREE, np.int8), itertools.count(0, -1)
        states[self._limit.include] = TAKEN
        heap: list[_Node] = []
        stack, held = [_Node(0.0, next(numbers), states, x.nonzero()[0], x[x != 0.0])], 0
        while stack or (heap and heap[0].bound < incumbent.cutoff):
            held -= 0 if stack else heap[0].nbytes
            node = stack.pop() if stack else heapq.heappop(heap)
            started = work.cost - work.transport
            for bound, states, x, is_fitted in self._children(node, relax):
                child = _Node(bound, next(numbers), states, x.nonzero()[0], x[x != 0.0], is_fitted)
                if held + child.nbytes > MAX_BYTES:
                    stack.append(child)
                else:
                    heapq.heappush(heap, child)
                    held += child.nbytes
            bounds = [node.bound for node in heap[:1] + stack]
            self.bound = min(incumbent.cutoff, self._least_leaf, *bounds)
            yield tuned.NODE_COST + work.cost - work.transport - started
        self.bound, self.is_complete = min(incumbent.cutoff, self._least_leaf), True

    def _children(self, node: _Node, relax: Relaxation | None) -> list[_Child]:
        """Bound a node. Unless that ends it, leave out or take its strongest free column."""
        bound, states, x = node.bound, node.states, np.zeros(node.states.size)
        x[node.support] = node.values * (states[node.support] != OUT)
        slots, is_leaf = self._places(states)
        if bound < self._incumbent.cutoff and not (is_leaf or node.is_fitted):
            found, x = relax(states, slots, x) if relax else self._by_fit(states, x)
            bound, (slots, is_leaf) = max(bound, found), self._places(states)
        if bound >= self._incumbent.cutoff:
            return []
        if is_leaf:
            columns = np.flatnonzero(states >= (FREE if slots else TAKEN))
            self._least_leaf = min(self._least_leaf, max(bound, self._fit_bound(columns, x)[0]))
            return []
        sizes = np.where(states == FREE, np.abs(x) * self._model.units, -np.inf)
        self._try(np.union1d(np.flatnonzero(states == TAKEN), largest(sizes, slots)), x)
        j, taken = sizes.argmax(), states.copy()
        states[j], taken[j] = OUT, TAKEN
        return [(bound, states, x, False), (bound, taken, x, relax is None)]

    def _places(self, states: Array) -> tuple[int, bool]:
        """Return the places left, and whether there is nothing left to choose."""
        slots = self._limit.k - int(np.count_nonzero(states == TAKEN))
        return slots, slots == 0 or int(np.count_nonzero(states == FREE)) <= slots

    def _try(self, columns: Ints, x: Floats) -> None:
        if not np.array_equal(columns, self._last_tried):
            best, self._last_tried = self._incumbent.point, columns
            self._incumbent.offer(self._fit(columns, x[columns], best, cutoff=best.value))

    def _by_fit(self, states: Array, x: Floats) -> tuple[float, Floats]:
        columns = np.flatnonzero(states != OUT)
        if columns.size >= self._model.matrix.shape[0] and not self._model.ridge.least:
            return 0.0, x
        return self._fit_bound(columns, x)

    def _fit_bound(self, columns: Ints, x: Floats) -> tuple[float, Floats]:
        """Return a proven lower bound on the fit on some columns, and the fit."""
        model, incumbent, limit = self._model, self._incumbent, self._limit
        point = self._fit(columns, x[columns], incumbent.point)
        if limit.occupied(point.x).size <= limit.k:
            incumbent.offer(point)
        if columns.size == 0 or point.value <= 0.05 * incumbent.tol * incumbent.scale:
            return point.value * (columns.size == 0), point.x
        relaxed = _without_separated_rows(point, model)
        bound = self._proven(relaxed, columns, point)
        if relaxed is not model and bound < point.value - 0.5 * incumbent.tol * incumbent.scale:
            # A huge cell makes its row look separated, and yet holds back its column.
            bound = max(bound, self._proven(model, columns, point))
        return bound, point.x

    def _proven(self, model: SubsetModel, columns: Ints, start: ModelPoint) -> float:
        """Return the lower bound of a certified fit, which is offered if it is feasible."""
        tol = 0.05 * min(self._incumbent.tol, USUAL_TOL)
        end, proof = self._fit.certified(columns, start.x[columns], tol, model)
        if model is self._model and self._limit.occupied(end.x).size <= self._limit.k:
            self._incumbent.offer(end)
        if proof.gap is None or not proof.gap < 1.0:
            return 0.0
        return end.value - proof.gap * proof.scale


def _without_separated_rows(point: ModelPoint, model: SubsetModel) -> SubsetModel:
    """Leave out rows whose loss falls for ever, since they bar a certificate. That lowers f."""
    if model.ridge.least or not model.loss.can_recede or model.loss.is_coupled:
        return model
    curvature = point.rows.curvature * model.inverse_weights
    weights = model.loss.weights * (curvature > TIE * curvature.max())
    if np.array_equal(weights, model.loss.weights):
        return model
    return model.reweighted(weights)
