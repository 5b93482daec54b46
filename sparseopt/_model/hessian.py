"""The Hessian of a linear model: products, coordinate sweeps and the Gram block."""

from functools import cached_property

import numpy as np

from .._kernels.jit import Floats, Ints
from .._kernels.transpose import mirror
from .._matrices.interface import Matrix
from .smooth import Hessian


class ModelHessian(Hessian):
    """``C.T @ diag(weights) @ C + ridge * I``, where C is A, centred if there is an intercept."""

    def __init__(self, matrix: Matrix, weights: Floats, ridge: float, centre: bool) -> None:
        self.matrix, self.weights, self.ridge = matrix, weights, ridge
        self._total = float(weights.sum()) if centre else 0.0
        self._known = np.empty((0, 0))

    def centred(self, u: Floats) -> Floats:
        """Take from a change of the predictions what the intercept would undo."""
        return u - (self.weights @ u) / self._total if self._total else u

    def product(self, v: Floats) -> Floats:
        product = self.pull_back(self.weights * self.matrix.matvec(v))
        return product + self.ridge * v if self.ridge else product

    def pull_back(self, image: Floats) -> Floats:
        """Return ``C.T @ image``."""
        if self._total:
            image = image - self.weights * (image.sum() / self._total)
        return self.matrix.rmatvec(image)

    def restricted(self, chosen: Ints) -> "ModelHessian":
        return ModelHessian(self.matrix.columns(chosen), self.weights, self.ridge, self._total > 0)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        return self.matrix.stored().moments(self.weights, self._total > 0.0)

    @cached_property
    def diagonal(self) -> Floats:
        """The diagonal, which is exactly 0 for a column that the model cannot use."""
        return self._moments[1] + self.ridge

    def sweep(self, linear: Floats, terms: Floats, y: Floats, image: Floats) -> tuple[float, int]:
        """Run one coordinate sweep: see `_kernels.lines.sweep`."""
        curvature = (self.weights, self._moments[0], self.diagonal, self.ridge)
        return self.matrix.stored().sweep(curvature, linear, terms, y, image)

    def reuse(self, leading_block: Floats) -> None:
        """Supply the Gram block of the first columns, so that it is not computed again."""
        self._known = leading_block

    @property
    def gram_cost(self) -> float:
        """What `gram` would still cost, in the units of `Work.cost`."""
        return 0.0 if self.has_gram else self.matrix.gram_cost(len(self._known))

    @property
    def has_gram(self) -> bool:
        """Whether `gram` has been formed."""
        return "gram" in self.__dict__

    @cached_property
    def gram(self) -> Floats:
        """The Hessian as a dense array."""
        n, known = self.matrix.shape[1], len(self._known)
        gram = np.zeros((n, n))
        gram[:known, :known] = self._known
        self._known = np.empty((0, 0))
        if known == n:
            return gram
        means = self._moments[0] if self._total else np.zeros(n)
        self.matrix.stored().fill_gram(self.weights, means, known, gram)
        mirror(gram)
        diagonal = gram.reshape(-1)[:: n + 1]
        if self._total:  # the moments are free of cancellation
            constant = self._moments[1] == 0.0
            gram[constant] = gram[:, constant] = 0.0
            diagonal[:] = self.diagonal
        else:
            diagonal[known:] += self.ridge
        return gram
