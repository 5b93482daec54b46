"""Fortran-ordered and CSC data, and every subset of columns that is held in memory."""

import numpy as np
from scipy.linalg.blas import dgemm, dger, dsyrk

from .._kernels import lines, transpose
from .._kernels.jit import Array, Floats, Ints
from .batched import dense_products, sparse_products
from .interface import MAX_GRAM_COLUMNS, MAX_SCRATCH_BYTES, Block, Survey, Work
from .lazy import lazy
from .survey import finish_survey
from .team import Lines, Team

# Nominal nanoseconds for a stored entry, a multiply-add in a Gram block, and a call from Python.
DENSE_ENTRY, SPARSE_ENTRY = 0.3, 1.0
_DENSE_GRAM, _SPARSE_GRAM = 0.1, 2.5
CALL = 15000.0
_CHUNK_ENTRIES = 2**19


class ColumnMajor(Block):
    """A view of some lines of a store, each line a column."""

    def __init__(self, columns: Lines, m: int, total_entries: float, work: Work) -> None:
        self._lines = columns
        _, indices, starts, ends = columns
        self._is_dense = indices is None
        self._entries = m * starts.size if self._is_dense else int((ends - starts).sum())
        self._total_entries = total_entries
        self.shape = (m, starts.size)
        self.work = work
        self.share = self._entries / max(total_entries, 1)
        self.pass_cost = CALL + self._entries * (DENSE_ENTRY if self._is_dense else SPARSE_ENTRY)
        self._team = Team(columns, work, self.pass_cost)

    def matvec(self, x: Floats) -> Floats:
        self.count()
        return self._team.combine(x, self.shape[0])

    def rmatvec(self, r: Floats) -> Floats:
        self.count()
        return self._team.dots(r)

    def rmatvecs(self, rs: Floats) -> Floats:
        (data, indices, starts, ends), (m, n) = self._lines, self.shape
        if indices is not None:
            return sparse_products(self, (data, indices, starts, ends), False, rs)
        if (starts == m * np.arange(n)).all():
            return dense_products(self, data[: m * n].reshape(n, m).T, rs)
        return super().rmatvecs(rs)

    def survey(self, weights: Floats, v: Floats, centre: bool) -> Survey:
        self.count()
        parts = self._team.map(lambda part, _: lines.survey_columns(*part, weights, v))
        squares, products = parts[0] if len(parts) == 1 else np.hstack(parts)
        return finish_survey(self, self._lines[0], weights, squares, products, centre)

    def columns(self, chosen: Ints) -> "ColumnMajor":
        data, indices, starts, ends = self._lines
        subset = (data, indices, starts[chosen], ends[chosen])
        return ColumnMajor(subset, self.shape[0], self._total_entries, self.work)

    def moments(self, weights: Floats) -> tuple[Floats, Floats]:
        self.count()
        parts = self._team.map(lambda part, _: lines.moments(*part, weights))
        means, squares = parts[0] if len(parts) == 1 else np.hstack(parts)
        return means, squares

    def sweep(
        self,
        curvature: tuple[Floats, Floats, Floats, float],
        order: Ints,
        linear: Floats,
        terms: Floats,
        y: Floats,
        image: Floats,
    ) -> tuple[float, int]:
        self.count(2.0)
        self.work.cost += 0.5 * self.pass_cost
        return lines.sweep(*self._lines, *curvature, order, linear, terms, y, image)

    def gram_cost(self, known: int = 0) -> float:
        m, n = self.shape
        if n > MAX_GRAM_COLUMNS or (not self._is_dense and 10 * self._entries > MAX_SCRATCH_BYTES):
            return np.inf
        new_share = 1.0 - (known / max(n, 1)) ** 2
        rate = _DENSE_GRAM if self._is_dense else _SPARSE_GRAM
        forming = 3.0 * self.pass_cost + rate * new_share * self._entries**2 / (2 * m)
        return forming + 5.0 * n * n + new_share * n**3 / 300.0  # copies, and the factor

    def fill_gram(self, weights: Floats, means: Floats, known: int, gram: Floats) -> None:
        # One pass reads the entries, but the arithmetic is worth many.
        self.work.products += self.share
        self.work.cost += self.gram_cost(known)
        if self._is_dense:
            self._fill_dense_gram(weights, means, known, gram)
            return
        transpose.add_outer_products(*self._by_rows, weights, known, self.shape[1], gram)
        if means.any():
            dger(-weights.sum(), means, means[known:], a=gram[known:].T, overwrite_a=True)

    def _fill_dense_gram(self, weights: Floats, means: Floats, known: int, gram: Floats) -> None:
        data, _, starts, _ = self._lines
        m, n = self.shape
        height = max(256, _CHUNK_ENTRIES // n)
        for first in range(0, m, height):
            roots = np.sqrt(weights[first : first + height])
            chunk = np.empty((n, roots.size)).T
            transpose.scaled_rows(data, starts, first, roots, means, chunk.T)
            if known == 0:
                dsyrk(1.0, chunk, 1.0, gram.T, trans=1, overwrite_c=True)
            else:
                gram[known:, :known] += dgemm(1.0, chunk[:, :known], chunk[:, known:], trans_a=1).T
                gram[known:, known:] += dsyrk(1.0, chunk[:, known:], trans=1).T

    @lazy
    def _by_rows(self) -> tuple[Array, Array, Ints]:
        data, indices, starts, ends = self._lines
        assert indices is not None
        values, columns = np.empty(self._entries, data.dtype), np.empty(self._entries, np.uint16)
        pointers = np.zeros(self.shape[0] + 2, np.int64)
        transpose.by_rows(data, indices, starts, ends, values, columns, pointers)
        return values, columns, pointers
