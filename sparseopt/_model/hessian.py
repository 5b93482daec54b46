"""The Hessian of a linear model: its products and its Gram block."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._kernels.cholesky import copy_block
from .._kernels.gram import mirror
from .._kernels.jit import Floats, Ints
from .._kernels.newton.column_loss import Curvature
from .._kernels.newton.rows import RowCurvature
from .._matrices.interface import Design
from .._matrices.lazy import lazy
from .._matrices.memory import zero_square
from .._matrices.operator import OperatorColumns
from .quadratic import Quadratic
from .ridge import NO_RIDGE, Ridge
from .smooth import Hessian


class ModelHessian(Hessian):
    """``C.T @ diag(weights) @ C + diag(ridge)``, where C is A, centred if there is an intercept."""

    is_diagonal = True  # the loss's own Hessian, in the predictions

    def __init__(self, matrix: Design, weights: Floats, ridge: Ridge, centre: bool) -> None:
        self.matrix, self.weights, self.ridge = matrix, weights, ridge
        self._has_intercept = centre
        self._total = float(weights.sum()) if centre else 0.0  # also 0 if no row has curvature
        self._known: tuple[Floats, Ints] | None = None  # an earlier Gram block, and what stays

    def intercept_step(self, u: Floats) -> float:
        """Return how the intercept answers a change of the predictions."""
        return -float(self.weights @ u) / self._total if self._total else 0.0

    def intercept_steps(self, xs: Floats) -> Floats:
        """Return the same for each row of changes of x."""
        return -(xs @ self._centres)

    def centred(self, u: Floats) -> Floats:
        """Take from a change of the predictions what the intercept would undo."""
        return u + self.intercept_step(u) if self._total else u

    def curvature_along(self, u: Floats) -> float:
        """Return the loss's second derivative along a change of the predictions."""
        change = self.centred(u)
        return float((self.weights * change) @ change)

    def product(self, v: Floats) -> Floats:
        product = self._pulled_back(self.matrix.matvec(v))
        return product + self.ridge.gradient(v) if self.ridge else product

    def _pulled_back(self, u: Floats) -> Floats:
        """Return ``A.T @ W @ u``."""
        # Centred twice, since large means multiply what rounding leaves of the first time.
        return self.rmatvec_centred(self.weights * self.centred(u))

    def balanced(self, neg_gradient: Floats) -> Floats:
        """Take from a residual what a Newton step on the intercept would."""
        if not self._total:
            return neg_gradient
        return neg_gradient - self.weights * (neg_gradient.sum() / self._total)

    def in_range(self, rhs: Floats) -> Floats:
        """Take from a right-hand side its part along directions that the loss never feels."""
        return rhs

    def rmatvec_centred(self, image: Floats) -> Floats:
        """Return ``C.T @ image``."""
        return self.matrix.rmatvec(self.balanced(image))

    def restricted(self, chosen: Ints) -> "ModelHessian":
        return self._like(self.matrix.columns(chosen), self.ridge.restricted(chosen))

    def _like(self, matrix: Design, ridge: Ridge) -> "ModelHessian":
        return ModelHessian(matrix, self.weights, ridge, self._has_intercept)

    def reweighted(self, weights: Floats) -> "ModelHessian":
        """Return the Hessian of the same columns under other row weights."""
        return ModelHessian(self.matrix, weights, self.ridge, self._has_intercept)

    def without_ridge(self) -> "ModelHessian":
        """Return the Hessian of the loss alone."""
        return self._like(self.matrix, NO_RIDGE) if self.ridge else self

    def packed(self) -> Curvature:
        """Return the loss's Hessian as kernels take it, on columns in memory."""
        curvature = RowCurvature(self.matrix.packed(), self.weights, self._has_intercept)
        curvature.adopt()
        return curvature

    def quadratic(self, model: Any, ridge: Floats, has_gram: bool = False) -> Quadratic:
        """Return the quadratic that has this Hessian of a model, with a further ridge."""
        diagonal = np.zeros(self.matrix.shape[1]) if has_gram else self._rough_diagonal(model)
        quadratic = Quadratic(self.matrix, lambda v: self.product(v) + ridge * v, diagonal + ridge)
        if has_gram:
            quadratic.adopt(self.gram + np.diag(quadratic.diagonal) if ridge.any() else self.gram)
        return quadratic

    def _rough_diagonal(self, model: Any) -> Floats:
        """Return the diagonal; for an operator, the columns' squares scaled to about its trace."""
        if self.cheap_diagonal is not None:
            return self.diagonal
        squares = model.column_stats.centred_norms**2
        if model.loss.is_quadratic:
            return squares
        signs = np.random.default_rng(0).choice([-1.0, 1.0], squares.size)
        probe = np.divide(signs, np.sqrt(squares), out=np.zeros(squares.size), where=squares > 0.0)
        return squares * (float(probe @ self.product(probe)) / squares.size)

    @lazy
    def _moments(self) -> tuple[Floats, Floats]:
        return self.matrix.stored().moments(self.weights)

    @lazy
    def _centres(self) -> Floats:
        return self._moments[0] if self._total else np.zeros(self.matrix.shape[1])

    @lazy
    def _common(self) -> Floats:
        """The u for which the Hessian is that of the centred columns plus ``outer(u, u)``."""
        return self._moments[0] * (0.0 if self._total else math.sqrt(self.weights.sum()))

    @property
    def loss_diagonal(self) -> Floats:
        """The diagonal without the ridge. It is exactly 0 for a column that the loss cannot see."""
        return self._moments[1] + self._common**2

    @lazy
    def diagonal(self) -> Floats:
        """The diagonal."""
        return self.loss_diagonal + self.ridge.weights

    def preconditioner(self, chosen: Ints, ridge: Ridge = NO_RIDGE) -> Callable[[Floats], Floats]:
        """Return the inverse, on a face, of the diagonal and the rank-one part due to the means.

        Columns of one sign, such as word counts, owe their largest eigenvalue to that part.
        """
        u = self._common[chosen]
        rest = self.diagonal[chosen] + ridge.restricted(chosen).weights - 0.99 * u**2
        inverse = np.divide(1.0, rest, out=np.zeros(rest.size), where=rest > 0.0)
        if not u.any():
            return lambda residual: inverse * residual
        scaled = inverse * u
        correction = scaled / (1.0 + u @ scaled)
        return lambda residual: inverse * residual - (scaled @ residual) * correction

    def cheap_preconditioner(self) -> Callable[[Floats], Floats] | None:
        every = np.arange(self.matrix.shape[1])
        return None if self.cheap_diagonal is None else self.preconditioner(every)

    @property
    def cheap_diagonal(self) -> Floats | None:
        """The diagonal, unless each entry would take a product."""
        return self.diagonal if self.matrix.has_cheap_columns else None

    def carried_over(self, matrix: Design, kept: Ints) -> "ModelHessian":
        """Return the loss's Hessian on other columns, whose first stood at `kept` in these."""
        hessian = self._like(matrix, NO_RIDGE)
        hessian._known = (self.gram, kept) if self.has_gram else None
        return hessian

    @property
    def knows_gram(self) -> bool:
        """Whether any of the Gram block has been formed."""
        return self.has_gram or self._known is not None

    @property
    def gram_cost(self) -> float:
        """What `gram` would still cost, in the units of `Work.cost`."""
        if self.has_gram:
            return 0.0
        return self.matrix.gram_cost(0 if self._known is None else self._known[1].size)

    @property
    def has_gram(self) -> bool:
        """Whether `gram` has been formed."""
        return "gram" in self.__dict__

    def fetch_columns(self, out_of_time: Callable[[], bool]) -> bool:
        """Fetch an operator's columns a few at a time. Tell whether `gram` is within reach."""
        while isinstance(self.matrix, OperatorColumns) and self.matrix.fetch_some():
            if out_of_time():
                return False
        return True

    @lazy
    def gram(self) -> Floats:
        """The Hessian as a dense array."""
        n = self.matrix.shape[1]
        if self._known is None:
            _, means, squares, gram = self.matrix.gram(self.weights, self._total > 0.0)
            if self._total:
                self.__dict__.setdefault("_moments", (means, squares))
            gram.reshape(-1)[:: n + 1] += self.ridge.weights
            return gram
        (earlier, kept), self._known, gram = self._known, None, zero_square(n)
        copy_block(earlier, kept, kept, gram)
        if kept.size < n:
            self.matrix.stored().fill_gram(self.weights, self._centres, kept.size, gram)
            mirror(gram, kept.size)
            if self._total:
                constant = self._moments[1] == 0.0
                gram[constant] = gram[:, constant] = 0.0
        if self._total or self.ridge:  # the moments are free of cancellation
            gram.reshape(-1)[:: n + 1] = self.diagonal
        return gram
