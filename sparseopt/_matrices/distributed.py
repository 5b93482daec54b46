"""A matrix whose rows lie on Dask's workers. Each pass over it counts as one product."""

import operator
from typing import Any

import numpy as np

from .._kernels import active_set, transpose
from .._kernels.jit import Floats, Ints
from . import block_tasks
from .by_columns import ColumnMajor
from .fetched_columns import FetchedColumns
from .interface import MAX_GRAM_COLUMNS, Block, Matrix, Survey, Work
from .row_blocks import RowBlocks, driver_budget
from .survey import finish_survey

# Nominal nanoseconds for a round trip, a block's tasks, a byte read, a byte sent to the driver,
# and a multiply-add. The number of workers plays no part, so a solve repeats on any cluster.
_ROUND_TRIP, _TASKS, _READ_BYTE, _SENT_BYTE, _MULTIPLY_ADD = 2e7, 2e6, 0.5, 4.0, 0.1
# Iterating takes many passes for each Newton step, so a Gram block is never quoted above this many.
_MOST_GRAM_PASSES = 10.0
_LEAST_PREFETCH = 128
_PANEL_COLUMNS = 2048


class DaskMatrix(Matrix):
    """A Dask array or DataFrame. Columns come to the driver when they fit its budget."""

    def __init__(self, A: Any) -> None:
        self._budget = driver_budget()
        self._blocks = RowBlocks(A)
        m, n = self.shape = self._blocks.shape
        self.work, self.share = Work(), 1.0
        self.pass_cost = self._cost_of_reading(8 * m * n)  # until the first pass tells better
        self.count(float(self._blocks.was_measured))
        self._store: FetchedColumns | None = None
        self._latest: tuple[Floats, Floats] | None = None  # r, and A.T @ r

    def matvec(self, x: Floats) -> Floats:
        support = np.flatnonzero(x)
        if self._fetched.missing(support).size == 0:
            return self._held(support).matvec(x[support])
        self.count()
        parts = self._blocks.gather(block_tasks.matvec, support=support, values=x[support])
        return np.concatenate(parts)

    def rmatvec(self, r: Floats) -> Floats:
        """Repeat the last product for free: a round on remote columns ends with the next's."""
        if self._latest is None or not np.array_equal(r, self._latest[0]):
            self._latest = (
                r.copy(),
                self.reduce(block_tasks.rmatvec, operator.add, self.shape[1], r),
            )
        return self._latest[1].copy()

    def rmatvecs(self, rs: Floats) -> Floats:
        products = self.reduce(block_tasks.rmatvecs, operator.add, len(rs) * self.shape[1], rs.T)
        self._latest = rs[-1].copy(), products[-1].copy()
        return np.array(products)  # what was transported may be read-only

    def survey(self, weights: Floats, v: Floats, centre: bool) -> Survey:
        m, n = self.shape
        merge = block_tasks.Sums.merged
        sums = self.reduce(block_tasks.survey, merge, 4 * n, weights, v, centre=centre)
        if self._store is None:
            self._store = FetchedColumns(
                m, sums.lengths, sums.itemsize, sums.is_sparse, self._budget
            )
            self.pass_cost = self._cost_of_reading(self._store.entry_bytes * sums.lengths.sum())
        if centre:
            self._latest = weights, sums.weighted  # which `finish_survey` asks for
        extremes, squares = np.array([sums.largest]), sums.squares.copy()
        survey = finish_survey(self, extremes, weights, squares, sums.products.copy(), centre)
        self._latest = v.copy(), sums.products
        return survey

    def columns(self, chosen: Ints) -> Block:
        store, distinct = self._fetched, np.unique(chosen)
        if store.missing(distinct).size:
            if store.entries(distinct) > store.capacity:
                return RemoteColumns(self, chosen, store.entries(chosen))
            self._fetch(distinct)
        return self._held(chosen)

    def stored(self) -> Block:
        return self.columns(np.arange(self.shape[1]))

    def gram_cost(self, known: int = 0) -> float:
        every = np.arange(self.shape[1])
        return RemoteColumns(self, every, self._fetched.entries(every)).gram_cost(known)

    def reduce(self, *arguments: Any, **shared: Any) -> Any:
        """Make and book one pass: see `RowBlocks.reduce`."""
        self.count()
        return self._blocks.reduce(*arguments, **shared)

    @property
    def _fetched(self) -> FetchedColumns:
        if self._store is None:  # the first pass also checks the entries
            self.survey(np.ones(self.shape[0]), np.zeros(self.shape[0]), False)
        assert self._store is not None
        return self._store

    def _cost_of_reading(self, size: float) -> float:
        return _ROUND_TRIP + _TASKS * len(self._blocks) + _READ_BYTE * float(size)

    def _held(self, chosen: Ints) -> ColumnMajor:
        # Passes over the copy read nothing of the data, so they have no share of a product.
        return ColumnMajor(self._fetched.lines(chosen), self.shape[0], np.inf, self.work)

    def _fetch(self, chosen: Ints) -> None:
        store = self._fetched
        room = store.make_room(chosen)
        wanted = np.union1d(store.missing(chosen), self._likely(chosen, room))
        task = block_tasks.sparse_columns if store.is_sparse else block_tasks.dense_columns
        store.add(wanted, self._blocks.gather(task, chosen=wanted))
        self.count()
        self.work.cost += _SENT_BYTE * store.entry_bytes * store.entries(wanted)

    def _likely(self, chosen: Ints, room: int) -> Ints:
        """Return other columns with steep gradients, while they cost less than another fetch."""
        assert self._latest is not None
        store, steepness = self._fetched, np.abs(self._latest[1])
        others = store.missing(np.setdiff1d(np.arange(self.shape[1]), chosen, assume_unique=True))
        others = others[np.argsort(-steepness[others], kind="stable")]
        others = others[: max(_LEAST_PREFETCH, 2 * chosen.size)]
        affordable = min(0.5 * room, self.pass_cost / (_SENT_BYTE * store.entry_bytes))
        return others[np.cumsum(store.lengths[others]) <= affordable]


class RemoteColumns(Block):
    """Columns too large for the driver. Each use of them costs a pass over all the data."""

    def __init__(self, whole: DaskMatrix, chosen: Ints, entries: int) -> None:
        self._whole, self._chosen, self._entries = whole, chosen, entries
        self.shape = (whole.shape[0], chosen.size)
        self.work, self.share, self.pass_cost = whole.work, 1.0, whole.pass_cost
        self._centred: tuple[Floats, Floats, Floats] | None = None  # weights, means, Gram block

    def matvec(self, x: Floats) -> Floats:
        padded = np.zeros(self._whole.shape[1])
        np.add.at(padded, self._chosen, x)
        return self._whole.matvec(padded)

    def rmatvec(self, r: Floats) -> Floats:
        return self._whole.rmatvec(r)[self._chosen]

    def rmatvecs(self, rs: Floats) -> Floats:
        return self._whole.rmatvecs(rs).take(self._chosen, axis=1)

    def survey(self, weights: Floats, v: Floats, centre: bool) -> Survey:
        return Survey(*(part[self._chosen] for part in self._whole.survey(weights, v, centre)))

    def columns(self, chosen: Ints) -> Block:
        return self._whole.columns(self._chosen[chosen])

    def gram_cost(self, known: int = 0) -> float:
        if self.shape[1] > MAX_GRAM_COLUMNS:
            return np.inf
        return min(self.pass_cost + self._arithmetic(known), _MOST_GRAM_PASSES * self.pass_cost)

    def moments(self, weights: Floats) -> tuple[Floats, Floats]:
        """The Gram block is usually wanted next, so it comes along where that is cheap."""
        k = self.shape[1]
        with_gram = k <= MAX_GRAM_COLUMNS and self._arithmetic(0) <= self.pass_cost
        total, means, squares, gram = self._whole.reduce(
            block_tasks.spread,
            block_tasks.Spread.merged,
            k * k if with_gram else 2 * k,
            weights,
            chosen=self._chosen,
            with_gram=with_gram,
        )
        self._centred = (weights.copy(), means, gram) if with_gram else None
        # As in memory, a constant column has exactly 0.
        return means.copy(), np.where(squares > 1e-26 * total * means**2, squares, 0.0)

    def fill_gram(self, weights: Floats, means: Floats, known: int, gram: Floats) -> None:
        ready, self._centred = self._centred, None
        if ready and np.array_equal(ready[0], weights) and np.array_equal(ready[1], means):
            gram[known:] += ready[2][known:]
            return
        self.work.cost += self._arithmetic(known)
        shared = {"chosen": self._chosen, "means": means, "known": known}
        gram[known:] += self._whole.reduce(
            block_tasks.gram, operator.add, gram.size, weights, **shared
        )

    def sweep(
        self,
        curvature: tuple[Floats, Floats, Floats, float],
        order: Ints,
        linear: Floats,
        terms: Floats,
        y: Floats,
        image: Floats,
    ) -> tuple[float, int]:
        """Take the same steps as in memory, a panel of columns at a time, on its Gram block."""
        weights, means, diagonal, ridge = curvature
        before = y.copy()
        for first in range(0, order.size, _PANEL_COLUMNS):
            at = order[first : first + _PANEL_COLUMNS]
            panel = RemoteColumns(self._whole, self._chosen[at], self._entries * at.size // y.size)
            gram, moved = np.zeros((at.size, at.size)), y[at]
            panel.fill_gram(weights, means[at], 0, gram)
            transpose.mirror(gram, 0)
            np.fill_diagonal(gram, diagonal[at])
            slopes = linear[at] + ridge * moved + panel.rmatvec(image) - means[at] * image.sum()
            slopes[diagonal[at] == 0.0] = 0.0
            active_set.sweep(gram, np.ascontiguousarray(terms[:, at]), moved, slopes)
            image += weights * panel.matvec(moved - y[at])
            y[at] = moved
        lam, lower, upper, units = terms
        crossed = (lam > 0.0) & (np.sign(y) != np.sign(before))
        crossed |= ((lower < y) & (y < upper)) != ((lower < before) & (before < upper))
        at = np.flatnonzero(y != before)
        worst = np.max(np.abs(y - before)[at] * diagonal[at] / units[at], initial=0.0)
        return float(worst), int(crossed.sum())

    def _arithmetic(self, known: int) -> float:
        m, k = self.shape
        new_share = 1.0 - (known / k) ** 2
        return new_share * (_MULTIPLY_ADD * self._entries**2 / (2 * m) + _SENT_BYTE * 8.0 * k * k)
