"""The quadratic model on which swaps are ranked and searched."""

import numpy as np
from scipy.linalg.lapack import dpstrf, dtrtrs

from ..._kernels.jit import Floats, Ints
from ..._kernels.subset import swaps
from ..._model.penalties.cardinality import Cardinality

Proposal = tuple[Ints, Floats]  # columns to refit, and the coefficients that the model expects


def unit_scales(diagonal: Floats) -> Floats:
    """Return the factors that give a Hessian a unit diagonal; 0 for a column with no curvature."""
    return (diagonal > 0.0) / np.sqrt(np.where(diagonal > 0.0, diagonal, 1.0))


class SwapModel:
    """A Taylor model on some `columns` of a matrix, minimised on those at positions `taken`.

    `rows` are the taken columns' rows of the Hessian, after scaling by its `unit_scales`.
    """

    def __init__(
        self,
        columns: Ints,
        taken: Ints,
        x: Floats,
        gradient: Floats,
        rows: Floats,
        scales: Floats,
        limit: Cardinality,
    ) -> None:
        self._columns, self._scales, self._limit = columns, scales, limit
        self._is_locked = np.zeros(columns.size, bool)
        self._is_locked[columns.searchsorted(limit.include)] = True
        independent, whiten = _whitening(rows[:, taken])
        members = taken[independent]
        self._count = count = members.size
        idle = limit.include.size - np.count_nonzero(self._is_locked[members])
        self._size = min(limit.k, columns.size) - int(idle)
        self._table = table = np.empty((max(self._size, count) + 2, columns.size))
        self._members = np.zeros(len(table), np.int64)
        self._members[:count] = members

        table[count:-2] = 0.0
        np.multiply(gradient, -scales, out=table[swaps.SLOPES])
        if count < taken.size:  # the dependent columns hand their coefficients over
            held = x[taken] / np.where(scales[taken] > 0.0, scales[taken], np.inf)
            held[independent] = 0.0
            table[swaps.SLOPES] += held @ rows
            rows = rows[independent]
        whitened, inverse = whiten @ rows, -(whiten.T @ whiten)
        np.matmul(whiten.T, whitened, out=table[:count])
        swaps.complete(table, members, whiten, whitened, x, scales)
        table[:count, members], table[swaps.DISTANCES, members] = inverse, inverse.diagonal()

    def gains(self) -> Floats:
        """Return twice the predicted fall for each member (row) and column.

        The last row adds the column, if there is a free place.
        """
        gains = self._gains(self._count + 1)
        if self._count >= self._size:
            gains[-1] = -np.inf
        return gains

    def best_gains(self) -> Floats:
        """Return two rows: each column's gain by its best swap, and by an addition beyond k."""
        return self._gains(2)

    def _gains(self, rows: int) -> Floats:
        is_open, gains = ~self._is_locked, np.empty((rows, self._columns.size))
        is_open[self._members[: self._count]] = False
        swaps.gains(self._table, self._members, self._count, is_open, self._rules(0.0), gains)
        return gains

    def _rules(self, least_gain: float) -> swaps.Rules:
        return self._size, self._is_locked, self._limit.nonneg, 2.0 * least_gain

    def swapped(self, i: int, j: int) -> Proposal:
        """Return the subset of entry (i, j) of `gains`."""
        size = max(self._count, i + 1)
        members, x = np.empty(size, np.int64), np.empty(size)
        swaps.predict(self._table, self._members, self._count, i, j, members, x)
        return self._proposal(members, x)

    def search(
        self, gram: swaps.Gram, least_gain: float, max_moves: int, kick_moves: int, seed: int
    ) -> tuple[Proposal | None, int]:
        """Return a subset that is better on the model, if one is found, and the moves made."""
        table, members = self._table.copy(), self._members.copy()
        count, gain, moves = swaps.search(
            gram, table, members, self._count, self._rules(least_gain), max_moves, kick_moves, seed
        )
        if not gain > 2.0 * least_gain:
            return None, moves
        return self._proposal(members[:count], table[swaps.SLOPES, members[:count]]), moves

    def _proposal(self, members: Ints, values: Floats) -> Proposal:
        is_taken, x = self._is_locked.copy(), np.zeros(self._columns.size)
        is_taken[members], x[members] = True, values * self._scales[members]
        return self._columns[is_taken], self._limit.clipped(x[is_taken])


def _whitening(block: Floats) -> tuple[Ints, Floats]:
    """Return independent columns of a Gram block, and the inverse of their lower factor."""
    if not block.any():
        return np.empty(0, np.int64), np.empty((0, 0))
    factor, pivots, rank, _ = dpstrf(block, tol=0.1 * swaps.DEPENDENT, lower=True)
    # In their own order, since pivots that tie are chosen by rounding.
    order = pivots[:rank].argsort()
    inverse = dtrtrs(factor[:rank, :rank], np.eye(rank)[:, order], lower=True)[0]
    return pivots[order] - 1, np.ascontiguousarray(inverse)
