"""A matrix that acts on one vector of coefficients for each class, presented as a single one.

x is the flat view of an array with a row for each column of A. A product is the flat view of an
array with a row for each class. `rmatvec` is for residuals, which sum to 0 over the classes.
"""

from typing import Any

import numpy as np

from ..._kernels.coupled.multinomial import level
from ..._kernels.jit import Array, Floats, Ints
from ..._kernels.newton.columns import Columns
from ..._kernels.newton.mixed import for_classes
from ..._tuning.matrices import DENSE_ENTRY
from ..interface import Block, ColumnStats, Design
from ..lazy import lazy


class ByClass(Design):
    """Every column of A, for each of `count` classes."""

    def __init__(self, matrix: Design, count: int) -> None:
        self.matrix, self.count_of_classes, (m, n) = matrix, count, matrix.shape
        self.shape, self.work, self.share = (count * m, n * count), matrix.work, matrix.share
        self.pass_cost = (1.5 + 0.33 * count) * matrix.pass_cost + DENSE_ENTRY * sum(self.shape)
        self.has_cheap_columns, self.is_dense = matrix.has_cheap_columns, matrix.is_dense
        self._complete = np.arange(n * count).reshape(n, count)

    def matvec(self, x: Floats) -> Floats:
        support = (x != 0.0).nonzero()[0]
        if self.has_cheap_columns and 0 < 2 * support.size < x.size:
            return self.columns(support).matvec(x[support])
        return self.matrix.matvecs(x.reshape(-1, self.count_of_classes).T.copy()).ravel()

    def rmatvec(self, r: Floats) -> Floats:
        level(self._complete, product := self.rmatvecs(r[None])[0])
        return product

    def rmatvecs(self, rs: Floats) -> Floats:
        products = self.matrix.rmatvecs(rs.reshape(-1, self.matrix.shape[0]))
        out = np.empty((len(rs), self.matrix.shape[1], self.count_of_classes))
        for c in range(self.count_of_classes):  # NumPy would run along the short axis
            out[:, :, c] = products[c :: self.count_of_classes]
        return out.reshape(len(rs), -1)

    def column_stats(self, weights: Floats, v: Floats, centre: bool) -> ColumnStats:
        m, count = self.matrix.shape[0], self.count_of_classes
        norms, centred_norms, _ = self.matrix.column_stats(weights[:m], v[:m], centre)
        return ColumnStats(norms.repeat(count), centred_norms.repeat(count), self.rmatvec(v))

    def columns(self, chosen: Ints) -> "ClassColumns":
        return ClassColumns(self, chosen)

    def working_set(self, chosen: Ints) -> "ClassColumns":
        return self.columns(chosen)

    def ample_columns(self) -> int:
        return self.matrix.ample_columns()

    def gram_cost(self, known: int = 0) -> float:
        return self.count_of_classes**2 * self.matrix.gram_cost(known // self.count_of_classes)


class ClassColumns(Design):
    """Some columns of a `ByClass`."""

    is_in_memory = True  # once they are used

    def __init__(self, whole: ByClass, chosen: Ints) -> None:
        self._whole, self._chosen, self.work = whole, chosen, whole.work
        self.count_of_classes, self.shape = whole.count_of_classes, (whole.shape[0], chosen.size)
        self.has_cheap_columns, self.is_dense = whole.has_cheap_columns, whole.is_dense
        self.features, self.classes = np.divmod(chosen, whole.count_of_classes)

    @lazy
    def _distinct(self) -> tuple[Design, Ints]:
        features, places = np.unique(self.features, return_inverse=True)
        return self._whole.matrix.columns(features), places

    @lazy
    def block(self) -> Any:
        """The column of A behind each of these, in memory."""
        return self._distinct[0].stored().columns(self._distinct[1])

    def sorting(self, columns: Columns) -> tuple[Ints, Ints]:
        """Return the order that sorts the `packed` columns by class, and each class's start."""
        # Short sparse columns of one length in a row spare the processor its wrong guesses.
        keys = 256 * self.classes + np.minimum(columns.packed.ends - columns.packed.starts, 255)
        small = np.min_scalar_type(256 * self.count_of_classes)  # which NumPy sorts by radix
        order = keys.astype(small).argsort(kind="stable")
        return order, self.classes[order].searchsorted(np.arange(self.count_of_classes + 1))

    @lazy
    def complete(self) -> Ints:
        """A row of places for each column of A that is here for all classes."""
        order, count = self._chosen.argsort(), self.count_of_classes
        features = self.features[order]
        firsts = np.flatnonzero(features[count - 1 :] == features[: max(order.size - count + 1, 0)])
        return order[firsts[:, None] + np.arange(count)]

    @lazy
    def members(self) -> list[tuple[Ints, Block]]:
        """Each class's places among these columns, and its columns of A."""
        places = ((self.classes == c).nonzero()[0] for c in range(self.count_of_classes))
        return [(own, self.block.columns(own)) for own in places]

    @lazy
    def share(self) -> float:  # type: ignore[override]
        return self.block.share

    @lazy
    def pass_cost(self) -> float:  # type: ignore[override]
        blocks = [block for _, block in self.members] if self.block.is_mixed else [self.block]
        return sum(block.pass_cost for block in blocks) + DENSE_ENTRY * self.shape[0]

    def packed(
        self, is_far: Array | None = None, row: int = 0, scales: Floats | None = None
    ) -> Columns:
        distinct, places = self._distinct
        if is_far is not None:
            is_far = np.bincount(places, is_far) > 0.0
        return for_classes(distinct.packed(is_far, row), places, self.classes)

    def matvec(self, x: Floats) -> Floats:
        return self.matvecs(x[None])[0]

    def matvecs(self, xs: Floats) -> Floats:
        out = np.zeros((len(xs), self.count_of_classes, self.block.shape[0]))
        for c, (own, block) in enumerate(self.members):
            if own.size:
                out[:, c] = block.matvecs(xs.take(own, axis=1))
        return out.reshape(len(xs), -1)

    def rmatvec(self, r: Floats) -> Floats:
        out = np.empty(self.shape[1])
        for (own, block), row in zip(self.members, r.reshape(len(self.members), -1), strict=True):
            out[own] = block.rmatvec(row)
        level(self.complete, out)
        return out

    def rmatvec_with_sizes(self, r: Floats, sums_to_zero: bool) -> tuple[Floats, Floats]:
        out = np.empty((2, self.shape[1]))
        for (own, block), row in zip(self.members, r.reshape(len(self.members), -1), strict=True):
            out[:, own] = block.rmatvec_with_sizes(row, sums_to_zero)
        return out[0], out[1]

    def column_stats(self, weights: Floats, v: Floats, centre: bool) -> ColumnStats:
        stats = self._whole.column_stats(weights, v, centre)
        return ColumnStats(*(part[self._chosen] for part in stats))

    def columns(self, chosen: Ints) -> "ClassColumns":
        part = ClassColumns(self._whole, self._chosen[chosen])
        if self.has_cheap_columns and "block" in self.__dict__:
            part.__dict__["block"] = self.block.columns(chosen)
        return part

    working_set = columns

    def gram_cost(self, known: int = 0) -> float:
        if not self.has_cheap_columns:  # what fetching them costs
            return self._distinct[0].gram_cost()
        count = self.count_of_classes
        if self.block.is_mixed:  # each pair of classes has its own cross-tables
            return self.block.gram_cost(known) + count**2 / 2 * self._distinct[0].gram_cost()
        return (1.0 + 1.0 / count) * self.block.gram_cost(known)
