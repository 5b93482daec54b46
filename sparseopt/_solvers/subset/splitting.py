"""Split f(x) = h(x) + sum(d * x**2) / 2 with h convex, for the perspective relaxation.

d holds the ridge and, for least squares on tall data, what the Gram block's diagonal can spare.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ..._kernels.jit import Array, Floats, Ints
from ..._model.hessian import ModelHessian
from ..._model.penalties.cardinality import Cardinality
from ..._model.subset_model import SubsetModel
from ..._tuning import subset as tuned
from ..._tuning.rounding import BACKWARD_ERROR, TIE
from .enumeration import DEPENDENT

ROUNDING = BACKWARD_ERROR  # of a product, relative to the norms of its two vectors


class Splitting:
    """The diagonal d, which serves every k, and the Hessian's blocks.

    h is convex where the columns that are not `needed` stay at 0, as they can in an optimum.
    """

    def __init__(self, model: SubsetModel) -> None:
        self.model, (m, n) = model, model.matrix.shape
        self.diagonal, self.needed = np.full(n, model.ridge.weights), np.ones(n, bool)
        self._gram, cost = np.empty((0, 0)), model.matrix.gram_cost()
        self._may_keep = model.loss.is_quadratic and cost < np.inf
        self._may_extract = self._may_keep and m > n
        self.cost = cost if self._may_extract else 0.0

    def extract(self, limit: Cardinality) -> None:
        """Add to d what the Gram block's least eigenvalue allows, the first time."""
        if not self._may_extract:
            return
        model, gram, self._may_extract = self.model, self._whole_gram(), False
        squares = (norms := model.column_stats.norms) ** 2
        if model.has_intercept:
            squares = model.matrix.stored().moments(model.loss.weights)[1]
        needed = squares > (DEPENDENT * norms) ** 2
        if not model.ridge:
            self._strike_repeats(gram, needed, limit)
        block = gram[np.ix_(needed, needed)]
        rounding = needed.size * ROUNDING * model.norms[needed] ** 2
        np.fill_diagonal(block, block.diagonal() - self.diagonal[needed] - rounding)
        diagonal = np.where(needed, self.diagonal, 1.0)
        diagonal[needed] += _extractable(block, squares[needed])
        self.needed, self.diagonal = needed, diagonal

    def block(self, hessian: ModelHessian, columns: Ints) -> Floats:
        """Return a Hessian of f on some columns, as a new array."""
        matrix = self.model.matrix
        if self._gram.size or (self._may_keep and matrix.work.cost > matrix.gram_cost()):
            return self._whole_gram()[columns[:, None], columns]
        return hessian.restricted(columns).gram

    def _whole_gram(self) -> Floats:
        if not self._gram.size:
            self._gram = self.model.hessian(self.model.origin).gram
        return self._gram

    def _strike_repeats(self, gram: Floats, needed: Array, limit: Cardinality) -> None:
        """Keep one of the columns that are multiples of each other, an included one if possible."""
        model, squares = self.model, gram.diagonal()
        hessian, roots = model.hessian(model.origin), np.sqrt(np.abs(squares))
        for i in [*limit.include.tolist(), *range(needed.size)]:
            if not needed[i]:
                continue
            row = gram[i] if limit.nonneg else np.abs(gram[i])
            for j in np.flatnonzero(needed & (row > (1.0 - TIE) * roots[i] * roots)).tolist():
                if j != i:  # the Gram block is too coarse to decide
                    pair = model.matrix.columns(np.array([i, j]))
                    left = hessian.centred(pair.matvec(np.array([gram[i, j] / squares[i], -1.0])))
                    needed[j] = model.loss.weights @ left**2 > (DEPENDENT * model.norms[j]) ** 2


def _extractable(gram: Floats, squares: Floats) -> Floats | float:
    """Return a multiple of `squares` that is below `gram`, proven by a Cholesky factorisation."""
    factor, failed = dpotrf(gram.T) if gram.size else (gram, True)
    if failed:
        return 0.0
    roots, v = np.sqrt(squares), np.random.default_rng(0).standard_normal(squares.size)
    for _ in range(tuned.INVERSE_ITERATIONS):
        v = roots * dpotrs(factor, roots * v / np.linalg.norm(v))[0]
    for share in (0.9, 0.5):  # the estimate comes from above
        diagonal, factor[:] = share / np.linalg.norm(v) * squares, gram.T
        np.fill_diagonal(factor, gram.diagonal() - diagonal)
        if not dpotrf(factor, overwrite_a=True)[1]:
            return diagonal
    return 0.0
