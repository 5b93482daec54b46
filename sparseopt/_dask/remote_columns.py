"""Some columns of a distributed matrix, left on the workers."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpstrf

from .._kernels.compressed import CONSTANT_SHARE
from .._kernels.jit import Floats, Ints
from .._matrices.by_columns import ColumnMajor
from .._matrices.intake import as_design
from .._matrices.interface import MAX_GRAM_COLUMNS, Block, ColumnSubset, Design, Moments
from .._tuning import dask as tuning
from .._tuning.matrices import GRAM_ENTRY
from . import block_tasks
from .passes import Passes


class RemoteColumns(ColumnSubset, Block):
    """Each use of these columns costs a pass over all the data.

    Given `bring`, they come to the driver once more is asked of them than a Gram block and one
    point, which is all that a round on a quadratic needs.
    """

    _whole: Passes

    def __init__(self, whole: Passes, chosen: Ints, bring: Callable[[Ints], Block] | None = None):
        super().__init__(whole, chosen)
        self._bring, self._has_predicted = bring, False
        self._copy: Block | None = None

    def matvec(self, x: Floats) -> Floats:
        return copy.matvec(x) if (copy := self._brought()) else super().matvec(x)

    def matvecs(self, xs: Floats) -> Floats:
        if self._copy:
            return self._copy.matvecs(xs)
        return self._whole.matvecs(np.array([self._padded(x) for x in xs]))

    def predict(self, x: Floats, near: tuple[Floats, float] | None) -> Floats:
        copy = self._brought() if self._has_predicted else self._copy
        self._has_predicted = True
        if copy:
            return copy.matvec(x)
        near = near and (self._padded(near[0]), near[1])
        return self._whole.predict(self._padded(x), near, self._chosen)

    def ready_weights(self, weights: Floats) -> Floats:
        return self._whole.grams.nearest(weights, self._chosen)

    def rmatvec(self, r: Floats) -> Floats:
        product = None if self._copy else self._whole.known_product(r)
        if product is not None:
            return product[self._chosen]
        return copy.rmatvec(r) if (copy := self._brought()) else super().rmatvec(r)

    def rmatvecs(self, rs: Floats) -> Floats:
        if self._copy:
            return self._copy.rmatvecs(rs)
        return self._whole.rmatvecs(rs).take(self._chosen, axis=1)

    def gram_cost(self, known: int = 0) -> float:
        if self._copy:
            return self._copy.gram_cost(known)
        if self.shape[1] > MAX_GRAM_COLUMNS:
            return np.inf
        if any(self._whole.grams.covering(self._chosen)):
            return GRAM_ENTRY * self.shape[1] ** 2
        most = tuning.MOST_GRAM_PASSES * self.pass_cost
        return min(self.pass_cost + self._arithmetic(known), most)

    def moments(self, weights: Floats) -> tuple[Floats, Floats]:
        """The Gram block is usually wanted next, so it comes along where that is cheap."""
        if self._copy:
            return self._copy.moments(weights)
        known = 0 if self._whole.has_cheap_gram(self._chosen) else self.shape[1]
        total, means, squares, _ = self._moments(weights, known)
        # As in memory, a constant column has exactly 0.
        return means.copy(), np.where(squares > CONSTANT_SHARE * total * means**2, squares, 0.0)

    def fill_gram(self, weights: Floats, means: Floats, known: int, gram: Floats) -> None:
        if self._copy:
            return self._copy.fill_gram(weights, means, known, gram)
        total, own_means, _, rows = self._moments(weights, known)
        shift, new = own_means - means, len(gram) - known
        gram[known:] += rows[len(rows) - new :] + np.outer(total * shift[known:], shift)

    def gram(self, weights: Floats, centre: bool) -> Moments:
        if self._copy or not centre:
            return super().gram(weights, centre)
        total, means, squares, gram = self._moments(weights, 0)  # in one pass
        varies = squares > CONSTANT_SHARE * total * means**2
        return Moments(total, means.copy(), squares * varies, gram * np.outer(varies, varies))

    def condensed(self, weights: Floats, centre: bool) -> Design | None:
        if self._copy or self.gram_cost() == np.inf:
            return None
        gram, k = self.gram(weights, centre).gram, self.shape[1]
        norms = np.sqrt(gram.diagonal())
        units = np.where(norms > 0.0, norms, 1.0)
        factor, pivots, rank, _ = dpstrf(gram / np.outer(units, units))
        root = np.zeros((k, k), order="F")
        root[:rank, pivots - 1] = np.triu(factor[:rank])
        return ColumnMajor(as_design(np.asfortranarray(root * norms)).axis, k, np.inf, self.work)

    def _moments(self, weights: Floats, known: int) -> Moments:
        whole, chosen, k = self._whole, self._chosen, self.shape[1]
        if (moments := whole.grams.find(weights, chosen)) is None:
            task, size = block_tasks.moments, k * (2 + k - known)
            moments = whole.reduce(task, Moments.merged, size, weights, chosen=chosen, known=known)
            if known == 0 and whole.has_cheap_gram(chosen):
                whole.grams = whole.grams.with_block(weights.copy(), chosen, moments)
            else:
                self.work.cost += self._arithmetic(known)
        return moments

    def _brought(self) -> Block | None:
        if self._bring and self._copy is None:
            self._copy = self._bring(self._chosen)
            self.pass_cost = self._copy.pass_cost
        return self._copy

    def _arithmetic(self, known: int) -> float:
        return (1.0 - (known / self.shape[1]) ** 2) * self._whole.gram_arithmetic(self._chosen)
