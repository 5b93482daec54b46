"""The Hessian of a linear model whose loss couples its predictions."""

import copy
from abc import abstractmethod
from typing import Self

import numpy as np

from .._kernels.cholesky import copy_block
from .._kernels.gram import mirror
from .._kernels.jit import Floats
from .._matrices.interface import Design
from .._matrices.lazy import lazy
from .._matrices.memory import zero_square
from .hessian import ModelHessian
from .ridge import Ridge


class CoupledHessian(ModelHessian):
    """``A.T @ W @ A + diag(ridge)`` for a W that is not diagonal.

    `weights` is a diagonal that stands in for W within a coordinate sweep and a preconditioner.
    """

    is_diagonal = False

    @abstractmethod
    def image_of(self, u: Floats) -> Floats:
        """Return ``W @ u``."""

    @abstractmethod
    def _fill_gram(self, known: int, rows: Floats) -> None:
        """Write the Gram block's rows from `known` on, without the ridge."""

    def centred(self, u: Floats) -> Floats:
        return self._unweighted(self.image_of(u))

    def _unweighted(self, image: Floats) -> Floats:
        return np.divide(image, self.weights, out=np.zeros(image.size), where=self.weights > 0.0)

    def curvature_along(self, u: Floats) -> float:
        return max(float(self.image_of(u) @ u), 0.0)

    def _pulled_back(self, u: Floats) -> Floats:
        return self.rmatvec_centred(self.image_of(u))

    def _like(self, matrix: Design, ridge: Ridge) -> Self:
        hessian = copy.copy(self)
        for name in ("gram", "diagonal", "_moments", "_centres", "_common"):
            hessian.__dict__.pop(name, None)
        hessian.matrix, hessian.ridge, hessian._known = matrix, ridge, None
        return hessian

    @lazy
    def gram(self) -> Floats:
        n, known = self.matrix.shape[1], 0
        gram = zero_square(n)
        if self._known is not None:
            (earlier, kept), self._known = self._known, None
            copy_block(earlier, kept, kept, gram)
            known = kept.size
        if known < n:
            self._fill_gram(known, gram[known:])
            mirror(gram, known)
            # A column that the loss cannot see is left with rounding alone.
            new = np.arange(known, n)
            unseen = new[~((gram[new, new] > 0.0) & (self.loss_diagonal[new] > 0.0))]
            gram[unseen] = gram[:, unseen] = 0.0
            gram[new, new] += self.ridge.restricted(new).weights
        return gram
