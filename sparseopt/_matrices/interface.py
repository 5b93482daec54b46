"""What the layers above may ask of a matrix."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from .._kernels.jit import Array, Floats, Ints
from .._kernels.newton.columns import Columns, as_columns
from .._tuning.rounding import FEW_ULPS
from .memory import zero_square
from .threads import allowed_threads

CompressedAxis = tuple[Array, Array | None, Ints, Ints]  # data, indices, starts, ends

# Given a tile's first row and its images, fills in its part of some vectors and adds to some sums.
Response = Callable[[int, Floats, Floats, Floats], None]

# A Gram block and its factor then take at most 128 MiB each.
MAX_GRAM_COLUMNS = 4096
# The most that may be copied to build a Gram block, or kept of an operator's columns.
MAX_SCRATCH_BYTES = 2**27


@dataclass
class Work:
    """What has been spent on a matrix and on every subset of its columns."""

    products: float = 0.0
    # Nominal nanoseconds. Choices rest on this and never on a clock, so that results repeat.
    cost: float = 0.0
    threads: int = 1  # that a pass may use
    transport: float = 0.0  # the part of `cost` that data in memory would not have cost
    adjoint_mismatch: float = 0.0  # relative; 0 unless an operator has failed the dot test


class ColumnStats(NamedTuple):
    """What the first pass over a matrix finds, for row weights s and a vector v."""

    norms: Floats  # of the columns, in the s-weighted norm
    centred_norms: Floats  # the same after centring, if there is an intercept
    products: Floats  # A.T @ v

    @staticmethod
    def from_sums(
        squares: Floats, products: Floats, totals: Floats | None, weights: Floats
    ) -> "ColumnStats":
        """Take the roots of sums of squares. To centre them, give `totals`, ``A.T @ weights``."""
        norms = np.sqrt(squares)
        if totals is None:
            return ColumnStats(norms, norms, products)
        # The subtraction resolves nothing below this floor.
        centred = np.maximum(squares - totals * totals / np.add.reduce(weights), FEW_ULPS * squares)
        return ColumnStats(norms, np.sqrt(centred), products)


class Moments(NamedTuple):
    """The weighted moments of some columns over some rows, about their own means."""

    total: float
    means: Floats
    squares: Floats
    gram: Floats  # or only its last rows

    def merged(self, other: "Moments") -> "Moments":
        """Pool two sets of rows. Only the means are subtracted, so no digits cancel."""
        if self.total == 0.0 or other.total == 0.0:
            return self if other.total == 0.0 else other
        total, shift = self.total + other.total, other.means - self.means
        weighted = (self.total / total * other.total) * shift
        gram = self.gram + other.gram + np.outer(weighted[shift.size - len(self.gram) :], shift)
        squares = self.squares + other.squares + weighted * shift
        return Moments(total, self.means + (other.total / total) * shift, squares, gram)


def term_sizes(products: Callable[[Floats], Floats], v: Floats) -> Floats:
    """Bound ``|M| @ |v|`` from below, given only M's products with the rows of an array."""
    probes = np.random.default_rng(0).uniform(-1.0, 1.0, (3, v.size))
    probes[0] = np.sign(v)  # exact for a row of M that has one sign
    return np.abs(products(probes * v)).max(axis=0)


class Design(ABC):
    """A real m by n matrix."""

    shape: tuple[int, int]
    work: Work
    share: float  # of the whole matrix's entries that a product reads
    pass_cost: float  # of one product, in the units of Work.cost
    has_cheap_columns = True  # a product with few columns costs less than one with all
    is_in_memory = False
    is_dense = False  # and in memory
    is_mixed = False  # a table's blocks, whose `packed` columns are read one at a time
    has_cheap_products = True  # a product costs less than a whole Newton step

    @abstractmethod
    def matvec(self, x: Floats) -> Floats:
        """Return A @ x."""

    def matvecs(self, xs: Floats) -> Floats:
        """Return the `matvec` of each row."""
        return np.array([self.matvec(x) for x in xs])

    def tile_height(self, count: int) -> int:
        """Return how many rows so many vectors should take at a time; 0 for all of them."""
        return 0

    def fused_products(
        self, xs: Floats, respond: Response, count: int, sums: int
    ) -> tuple[Floats, Floats]:
        """Return ``vs @ A``, where `count` vectors vs follow row by row from `matvecs`.

        Also return so many `sums` for each x. Data that has a `tile_height` is read once.
        """
        vs, totals = np.empty((count, self.shape[0])), np.zeros((sums, len(xs)))
        respond(0, np.ascontiguousarray(self.matvecs(xs)), vs, totals)
        return self.rmatvecs(vs), totals

    def sparse_matvec(self, x: Floats) -> Floats | None:
        """Return A @ x from the columns of x's support alone, if that saves work."""
        support = np.flatnonzero(x != 0.0)
        block = self.columns(support) if 0 < 2 * support.size <= x.size else None
        if block is None or not (block.has_cheap_columns and block.has_cheap_products):
            return None
        return block.matvec(x[support])

    def batch_limit(self) -> int | None:
        """Return how many vectors should share a product; None where each pass is worth saving."""
        return (
            max(MAX_SCRATCH_BYTES // (8 * max(self.shape)), 1) if self.has_cheap_products else None
        )

    def use_threads(self, count: int | None) -> int | None:
        """Take threads for passes, and return those for BLAS, which an operator's products use."""
        if self.has_cheap_columns:
            self.work.threads, count = count or allowed_threads(), 1
        return count

    def cells(self) -> Iterator[Array]:
        """Yield the entries that each column stores, if they are in memory. A level has none."""
        if self.is_in_memory:
            data, _, starts, ends = self.stored().axis  # type: ignore[attr-defined]
            yield from map(data.__getitem__, map(slice, starts.tolist(), ends.tolist()))

    def ample_columns(self) -> int:
        """Return how many columns a round can take for less than a further round would cost."""
        return 0

    def expect(self, loss: Any, offset: Floats, has_intercept: bool) -> None:  # noqa: B027
        """Learn the `RowLoss` that will be applied to the results of `predict`."""

    def predict(self, x: Floats, near: tuple[Floats, float] | None) -> Floats:
        """Return A @ x where the gradient is wanted next. `near` is another x and its intercept."""
        return self.matvec(x)

    def ready_weights(self, weights: Floats) -> Floats:
        """Return row weights near these whose Gram block needs no pass, or else these."""
        return weights

    @abstractmethod
    def rmatvec(self, r: Floats) -> Floats:
        """Return A.T @ r."""

    def rmatvecs(self, rs: Floats) -> Floats:
        """Return ``rs @ A``: the `rmatvec` of each row."""
        return np.array([self.rmatvec(r) for r in rs])

    def cross_products(self, weights: Floats, chosen: Ints, centre: bool | Floats) -> Floats:
        """Return ``C.T @ diag(weights) @ A`` for the chosen columns. `centre` may be the means."""
        m, parts = self.shape[0], []
        height = max(1, MAX_SCRATCH_BYTES // (64 * m))
        for first in range(0, chosen.size, height):
            block = self.columns(chosen[first : first + height])
            if (images := block.dense_rows(0, m)) is None:
                images = block.matvecs(np.eye(block.shape[1]))
            if isinstance(centre, np.ndarray):
                images -= centre[first : first + height, None]
            elif centre:
                images -= (images @ weights / weights.sum())[:, None]
            parts.append(self.rmatvecs(images * weights))
        return parts[0] if len(parts) == 1 else np.vstack(parts)

    def cross_cost(self, count: int) -> float:
        """Return the arithmetic of `count` such rows, given the exact norms of all columns."""
        return count * self.pass_cost

    def dense_rows(self, first: int, last: int) -> Floats | None:
        """Return ``A[first:last].T`` as a new array, if the columns are in memory."""
        return None

    def rmatvec_with_sizes(self, r: Floats, sums_to_zero: bool) -> tuple[Floats | None, Floats]:
        """Return a closer ``A.T @ r`` if there is one, and a lower bound on ``|A|.T @ |r|``."""
        return None, term_sizes(self.rmatvecs, r)

    @abstractmethod
    def column_stats(self, weights: Floats, v: Floats, centre: bool) -> ColumnStats:
        """Measure the columns and multiply by v. Raise ValueError for entries out of range."""

    @abstractmethod
    def columns(self, chosen: Ints) -> "Design":
        """Return the submatrix of the chosen columns, in that order."""

    def working_set(self, chosen: Ints) -> "Design":
        """Return the chosen columns, in the form that suits many products and a Gram block."""
        return self.columns(chosen).stored()

    def stored(self) -> "Block":
        """Return the same matrix with its columns in memory."""
        return self.columns(np.arange(self.shape[1])).stored()

    def packed(
        self, is_far: Array | None = None, row: int = 0, scales: Floats | None = None
    ) -> Columns:
        """Return the columns as kernels take them, if they are in memory.

        One that `is_far` from centred, and stores every row, is measured from its entry in `row`.
        """
        block: Any = self.stored()
        return as_columns(block.pack(is_far, row, scales), self.shape[0])

    @abstractmethod
    def gram_cost(self, known: int = 0) -> float:
        """Return the cost of the Gram block, given its first `known` columns; inf if too large."""

    def gram(self, weights: Floats, centre: bool) -> Moments:
        """Return the Gram block of all columns: about their means, 0 for a constant, or about 0."""
        block, n = self.stored(), self.shape[1]
        means, squares = block.moments(weights) if centre else (np.zeros(n), None)
        block.fill_gram(weights, means, 0, gram := zero_square(n))
        if squares is not None:  # these are free of cancellation
            gram[squares == 0.0] = gram[:, squares == 0.0] = 0.0
            np.fill_diagonal(gram, squares)
        return Moments(float(weights.sum()), means, gram.diagonal().copy(), gram)

    def condensed(self, weights: Floats, centre: bool) -> "Design | None":
        """Return a small matrix in memory with the same Gram block, if that would spare passes."""
        return None

    def renewed(self) -> Self:
        """Return this matrix for another solve: the same caches, with no work booked."""
        matrix = copy.copy(self)
        matrix.work = Work()
        return matrix

    def count(self, passes: float = 1.0) -> None:
        """Book some passes over this matrix."""
        self.work.products += passes * self.share
        self.work.cost += passes * self.pass_cost


class ColumnSubset(Design):
    """Some columns of a matrix whose columns cannot be read apart. Each product is a whole one."""

    def __init__(self, whole: Design, chosen: Ints) -> None:
        self._whole, self._chosen, self.shape = whole, chosen, (whole.shape[0], chosen.size)
        self.work, self.share, self.pass_cost = whole.work, 1.0, whole.pass_cost

    def matvec(self, x: Floats) -> Floats:
        return self._whole.matvec(self._padded(x))

    def rmatvec(self, r: Floats) -> Floats:
        return self._whole.rmatvec(r)[self._chosen]

    def column_stats(self, weights: Floats, v: Floats, centre: bool) -> ColumnStats:
        stats = self._whole.column_stats(weights, v, centre)
        return ColumnStats(*(part[self._chosen] for part in stats))

    def columns(self, chosen: Ints) -> Design:
        return self._whole.columns(self._chosen[chosen])

    def _padded(self, x: Floats) -> Floats:
        return np.bincount(self._chosen, x, self._whole.shape[1]).astype(np.float64, copy=False)


class Block(Design):
    """A matrix whose columns can be read one at a time."""

    def stored(self) -> "Block":
        return self

    @abstractmethod
    def moments(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the columns' weighted means, and their sums of squares about them."""

    @abstractmethod
    def fill_gram(self, weights: Floats, means: Floats, known: int, gram: Floats) -> None:
        """Add the centred, weighted Gram block's rows from `known` on to those of `gram`."""
