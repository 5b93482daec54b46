"""Least squares for many signals: the matrix, its row weights, and what they share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._kernels.jit import Floats, Ints
from .._matrices.interface import Design
from .._matrices.lazy import lazy
from .._tuning.rounding import TINY
from .exact_fit import EXACT_SHARE, exact_fit_floor
from .objective import LinearModel


class Signals(NamedTuple):
    """A block, one row a signal, less the offset and, with an intercept, the mean."""

    values: Floats
    means: Floats
    squares: Floats  # twice f at x = 0


class Fit(NamedTuple):
    """Some signals at their xs."""

    xs: Floats
    intercepts: Floats
    residuals: Floats | None  # None if all this came from the Gram matrix
    squares: Floats  # of the residuals
    overlaps: Floats  # the residuals' products with the signals
    values: Floats  # of f, with the ridge
    gradients: Floats  # of the loss alone
    reaches: Floats  # the size of the terms that cancelled in a Gram matrix's sums, or 0


@dataclass
class Dictionary:
    """A squared-loss `model`, with a uniform ridge and a b that is ignored.

    `absolute` returns its entries' sizes.
    """

    model: LinearModel
    absolute: Callable[[], Design]

    def __post_init__(self) -> None:
        self.matrix, self.weights = self.model.matrix, self.model.loss.weights
        self._shares = self.weights / self.weights.sum()
        self._is_weighted = bool((self.weights != 1.0).any())

    def weighted(self, rows: Floats) -> Floats:
        """Multiply each row by the sample weights."""
        return rows * self.weights if self._is_weighted else rows

    def squares(self, rows: Floats, others: Floats | None = None) -> Floats:
        """Return each row's weighted product with itself, or with one of `others`."""
        return np.einsum("ij,ij->i", self.weighted(rows), rows if others is None else others)

    def centre(self, rows: Floats) -> Floats:
        """Take from each row, in place, what an intercept would; return that."""
        if not self.model.has_intercept:
            return np.zeros(len(rows))
        # One entry goes first, so that no large mean is rounded and a constant leaves exactly 0.
        rows -= (levels := rows[:, [self._shares.argmax()]])
        rows -= (rest := rows @ self._shares)[:, None]
        return levels[:, 0] + rest

    def signals(self, columns: Floats) -> Signals:
        """Take some columns of B."""
        is_changed = self.model.offset is not None or self._is_weighted or self.model.has_intercept
        values = (np.array if is_changed else np.asarray)(columns.T, np.float64, order="C")
        if self.model.offset is not None:
            values -= self.model.offset
        if self._is_weighted:
            values[:, self.weights == 0.0] = 0.0
        means = self.centre(values)
        return Signals(values, means, self.squares(values))

    def correlations(self, rows: Floats) -> Floats:
        """Return the weighted product of each row with each column."""
        return np.ascontiguousarray(self.matrix.rmatvecs(self.weighted(rows)))

    def images(self, xs: Floats) -> Floats:
        """Return the centred ``A @ x`` for each row."""
        self.centre(images := self.matrix.matvecs(xs))
        return images

    def fit(self, signals: Signals, xs: Floats) -> Fit:
        """Evaluate each signal at its x, from the data."""
        residuals = signals.values - self.matrix.matvecs(xs)
        intercepts = signals.means + self.centre(residuals)
        squares, overlaps = self.squares(residuals), self.squares(residuals, signals.values)
        values, gradients = self._values(squares, xs), -self.correlations(residuals)
        return Fit(xs, intercepts, residuals, squares, overlaps, values, gradients, 0.0 * squares)

    def fit_from(self, gram: Floats, signals: Signals, products: Floats, xs: Floats) -> Fit:
        """The same from the Gram matrix without a ridge, and ``A.T @ b``: cheaper if A is tall."""
        gradients = xs @ gram - products
        overlaps = signals.squares - np.einsum("ij,ij->i", xs, products)
        squares = overlaps + np.einsum("ij,ij->i", xs, gradients)
        reaches = np.sqrt(signals.squares) + np.abs(xs) @ self.model.column_stats.norms
        intercepts, values = signals.means - xs @ self._means, self._values(squares, xs)
        return Fit(xs, intercepts, None, squares, overlaps, values, gradients, reaches)

    def _values(self, squares: Floats, xs: Floats) -> Floats:
        ridge = self.model.ridge.least
        return 0.5 * (squares + ridge * np.einsum("ij,ij->i", xs, xs) if ridge else squares)

    @lazy
    def _means(self) -> Floats:
        return self.matrix.rmatvec(self._shares) * self.model.has_intercept

    def term_sizes(self, rows: Floats) -> Floats:
        """Return the sum of the sizes of the terms of `correlations`."""
        return self._absolute.rmatvecs(np.abs(self.weighted(rows)))

    def scales(self, signals: Signals, fit: Fit, primals: Floats) -> Floats:
        """Return what each gap is relative to, as `ModelPoint.scale` does.

        No refinement follows here, so only a fit that is exact to ten digits has a floor.
        """
        floors, scales = 0.5 * EXACT_SHARE * signals.squares, primals + TINY
        at = np.flatnonzero((primals < floors) & (fit.values <= 1e-20 * signals.squares))
        if fit.residuals is not None and at.size:
            xs, weights = fit.xs[at], self.weights
            terms = self._absolute.matvecs(np.abs(xs)) + np.abs(fit.intercepts[at, None])
            rows = self.model.row_terms.scales_from(xs, terms, fit.residuals[at], weights, weights)
            own = exact_fit_floor(rows, 0.5 * fit.squares[at], primals[at])
            scales[at] = np.maximum(scales[at], np.minimum(floors[at], own))
        return scales

    @lazy
    def _absolute(self) -> Design:
        return self.absolute()

    @lazy
    def gram(self) -> Floats:
        """The whole Gram matrix, with the ridge."""
        return self.model.hessian(self.model.origin).gram

    @lazy
    def diagonal(self) -> Floats:
        """That of the Gram matrix, with the ridge. It is 0 for a column that cannot be used."""
        return self.model.hessian(self.model.origin).diagonal


class GramRows:
    """The Gram matrix plus a constant `shift`: whole, or the rows that have been asked for."""

    def __init__(self, dictionary: Dictionary, capacity: int | None, shift: float = 0.0) -> None:
        self._dictionary, self._shift, model = dictionary, shift, dictionary.model
        n = model.matrix.shape[1]
        if capacity is None:
            self.entries = dictionary.gram + shift if shift else dictionary.gram
            self.slots = np.arange(n)
        else:  # pages are committed only as rows are written
            self.entries, self.slots = np.empty((min(capacity, n), n)), np.full(n, -1)
        self._used = n if capacity is None else 0

    def make_space(self) -> None:
        """Start again if more than half is taken, unless all rows would fit."""
        if 2 * self._used > len(self.entries) and len(self.entries) < self.slots.size:
            self._used, self.slots = 0, np.full(self.slots.size, -1)

    def add(self, columns: Ints) -> bool:
        """Form some missing rows. Return False if they do not fit."""
        dictionary, first, last = self._dictionary, self._used, self._used + columns.size
        if last > len(self.entries):
            return False
        model, rows = dictionary.model, self.entries[first:last]
        rows[:] = model.matrix.cross_products(dictionary.weights, columns, model.has_intercept)
        rows[np.arange(columns.size), columns] = dictionary.diagonal[columns]
        rows += self._shift
        self.slots[columns], self._used = np.arange(first, last), last
        return True
