"""What a prepared matrix remembers of its columns from solve to solve.

Each piece is replaced whole and never changed, so threads need no lock: a race loses only work.
"""

from collections.abc import Callable

import numpy as np

from .._kernels.cholesky import copy_block
from .._kernels.gram import mirror
from .._kernels.jit import Floats, Ints
from .._tuning.rounding import SOLVE_ROUNDING
from .interface import ColumnStats, Design


class Record:
    """The column statistics and one growing Gram block, under one set of sample weights."""

    def __init__(self, weights: Floats, centre: bool, stats: ColumnStats, capacity: int) -> None:
        self.weights, self.centre, self.stats, self._capacity = weights, centre, stats, capacity
        # The block's columns, the means that were taken from them, and the block.
        self._kept = np.empty(0, np.int64), np.empty(0), np.empty((0, 0))

    def gram(
        self, chosen: Ints, means: Floats, add: Callable[[Ints, Floats, Floats], None]
    ) -> Floats | None:
        """Return the Gram block of some columns, or None if it is better formed apart.

        ``add(columns, means, out)`` forms the last rows of a block.
        """
        columns, kept_means, gram = self._kept
        positions = np.full(self.stats.norms.size, -1)
        positions[columns] = np.arange(columns.size)
        is_new, known = positions[chosen] < 0, columns.size
        if not np.array_equal(kept_means[positions[chosen[~is_new]]], means[~is_new]):
            return None
        if is_new.any():
            size = known + int(is_new.sum())
            # Extending a much larger block would cost more than this one.
            if known > 2 * chosen.size or 8 * size * size > self._capacity:
                return None
            positions[chosen[is_new]] = np.arange(known, size)
            columns = np.concatenate([columns, chosen[is_new]])
            kept_means = np.concatenate([kept_means, means[is_new]])
            gram = np.pad(gram, (0, size - known))
            add(columns, kept_means, gram[known:])
            mirror(gram, known)
            self._kept = columns, kept_means, gram
        block = np.empty((chosen.size, chosen.size))
        copy_block(gram, positions[chosen], positions[chosen], block)
        return block


class Memo:
    """The latest `Record`, and a random combination of the columns that shows if they change."""

    def __init__(self, matrix: Design, capacity: int) -> None:
        (m, n), self._capacity = matrix.shape, capacity
        stats = matrix.column_stats(np.ones(m), np.zeros(m), False)
        units = np.where(stats.norms > 0.0, stats.norms, stats.norms.max() or 1.0)
        self._probe = np.random.default_rng(0).uniform(1.0, 2.0, n) / np.maximum(units, 1e-100)
        self._image = matrix.matvec(self._probe)
        self.add(np.ones(m), False, stats)

    def find(self, weights: Floats, centre: bool) -> Record | None:
        """Return the record for these sample weights, if it is the latest."""
        record = self._latest
        return record if record.centre == centre and (record.weights == weights).all() else None

    def add(self, weights: Floats, centre: bool, stats: ColumnStats) -> Record:
        """Start a new record."""
        self._latest = record = Record(weights.copy(), centre, stats, self._capacity)
        return record

    def check_unchanged(self, v: Floats, products: Floats) -> None:
        """Raise unless `products`, just found, is ``A.T @ v`` for A as it was prepared."""
        scale = float(np.abs(v).max()) * np.sqrt(v.size) * products.size  # bounds either side
        if not abs(self._probe @ products - self._image @ v) <= SOLVE_ROUNDING * scale + 1e-200:
            raise ValueError(
                "A has changed since it was prepared, so what was kept of it is wrong. Call "
                "prepare again, or prepare a copy."
            )
