"""A matrix whose columns are divided by their scales as they are read, so nothing is copied."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._kernels.jit import Array, Floats, Ints
from ..._kernels.newton.columns import Columns
from ..interface import Block, ColumnStats, Design, Moments, Response
from ..memory import zero_square


class Scaled(Block):
    """``matrix / scales``. `array` is the data behind `matrix`, if that is in memory."""

    dtype = np.dtype(np.float64)

    def __init__(self, matrix: Design, scales: Floats, array: Any = None) -> None:
        self.unscaled, self.scales, self.array = matrix, scales, array
        self.shape, self.work, self.share = matrix.shape, matrix.work, matrix.share
        self.is_mixed = matrix.is_mixed
        self.has_cheap_columns, self.is_dense = matrix.has_cheap_columns, matrix.is_dense
        self.has_cheap_products, self.is_in_memory = matrix.has_cheap_products, matrix.is_in_memory

    @property
    def pass_cost(self) -> float:  # type: ignore[override]
        return self.unscaled.pass_cost  # which Dask data learns from its first pass

    def renewed(self) -> "Scaled":
        return Scaled(self.unscaled.renewed(), self.scales, self.array)

    def columns(self, chosen: Ints) -> "Scaled":
        return Scaled(self.unscaled.columns(chosen), self.scales[chosen])

    def working_set(self, chosen: Ints) -> "Scaled":
        return Scaled(self.unscaled.working_set(chosen), self.scales[chosen])

    def stored(self) -> "Scaled":
        return Scaled(self.unscaled.stored(), self.scales)

    def condensed(self, weights: Floats, centre: bool) -> "Scaled | None":
        small = self.unscaled.condensed(weights, centre)
        return None if small is None else Scaled(small, self.scales)

    def ample_columns(self) -> int:
        return self.unscaled.ample_columns()

    def expect(self, loss: Any, offset: Floats, has_intercept: bool) -> None:
        self.unscaled.expect(loss, offset, has_intercept)

    def ready_weights(self, weights: Floats) -> Floats:
        return self.unscaled.ready_weights(weights)

    def cross_cost(self, count: int) -> float:
        return self.unscaled.cross_cost(count)

    def gram_cost(self, known: int = 0) -> float:
        return self.unscaled.gram_cost(known)

    def matvec(self, x: Floats) -> Floats:
        return self.unscaled.matvec(x / self.scales)

    def matvecs(self, xs: Floats) -> Floats:
        return self.unscaled.matvecs(xs / self.scales)

    def tile_height(self, count: int) -> int:
        return self.unscaled.tile_height(count)

    def fused_products(
        self, xs: Floats, respond: Response, count: int, sums: int
    ) -> tuple[Floats, Floats]:
        products, totals = self.unscaled.fused_products(xs / self.scales, respond, count, sums)
        return products / self.scales, totals

    def predict(self, x: Floats, near: tuple[Floats, float] | None) -> Floats:
        return self.unscaled.predict(x / self.scales, near and (near[0] / self.scales, near[1]))

    def rmatvec(self, r: Floats) -> Floats:
        return self.unscaled.rmatvec(r) / self.scales

    def rmatvecs(self, rs: Floats) -> Floats:
        return self.unscaled.rmatvecs(rs) / self.scales

    def rmatvec_with_sizes(self, r: Floats, sums_to_zero: bool) -> tuple[Floats | None, Floats]:
        closer, sizes = self.unscaled.rmatvec_with_sizes(r, sums_to_zero)
        return None if closer is None else closer / self.scales, sizes / self.scales

    def cross_products(self, weights: Floats, chosen: Ints, centre: bool | Floats) -> Floats:
        own = self.scales[chosen]
        centre = centre * own if isinstance(centre, np.ndarray) else centre
        return self.unscaled.cross_products(weights, chosen, centre) / own[:, None] / self.scales

    def column_stats(self, weights: Floats, v: Floats, centre: bool) -> ColumnStats:
        stats = self.unscaled.column_stats(weights, v, centre)
        return ColumnStats(*(part / self.scales for part in stats))

    def dense_rows(self, first: int, last: int) -> Floats | None:
        rows = self.unscaled.dense_rows(first, last)
        return None if rows is None else np.divide(rows, self.scales[:, None], out=rows)

    def cells(self) -> Iterator[Array]:
        return map(np.divide, self.unscaled.cells(), self.scales)

    def packed(
        self, is_far: Array | None = None, row: int = 0, scales: Floats | None = None
    ) -> Columns:
        return self.unscaled.packed(is_far, row, self.scales)

    def moments(self, weights: Floats) -> tuple[Floats, Floats]:
        means, squares = self.unscaled.stored().moments(weights)
        return means / self.scales, squares / self.scales**2

    def gram(self, weights: Floats, centre: bool) -> Moments:
        total, means, squares, gram = self.unscaled.gram(weights, centre)
        gram /= np.outer(self.scales, self.scales)
        return Moments(total, means / self.scales, squares / self.scales**2, gram)

    def fill_gram(self, weights: Floats, means: Floats, known: int, gram: Floats) -> None:
        unscaled = zero_square(len(gram))
        self.unscaled.stored().fill_gram(weights, means * self.scales, known, unscaled)
        gram[known:] += unscaled[known:] / np.outer(self.scales[known:], self.scales)


def rescaled(x: Floats, scales: Floats, lower: Any, upper: Any) -> Floats:
    """Return ``x * scales``, which rests exactly on a bound where x rests on ``bound / scales``."""
    inside = np.clip(x * scales, lower, upper)
    return np.where(x == lower / scales, lower, np.where(x == upper / scales, upper, inside))
