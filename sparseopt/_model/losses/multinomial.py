"""The multinomial loss."""

from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from ..._kernels.coupled import multinomial
from ..._kernels.gram import symmetrise
from ..._kernels.jit import Array, Floats, Ints
from ..._kernels.newton.classes import ClassCurvature, ClassesOnColumns
from ..._kernels.newton.column_loss import ColumnLoss
from ..._matrices.interface import Design
from ..._matrices.lazy import lazy
from ..._matrices.views.by_class import ClassColumns
from ..._results.public import public
from ..._tuning.matrices import CLASS_ENTRY
from ..coupled_hessian import CoupledHessian
from ..ridge import Ridge
from .coupled import CoupledLoss
from .named import NamedLoss
from .rows import RowValues


@public
@dataclass(frozen=True)
class Multinomial(NamedLoss):
    """The loss ``log(sum(exp(z))) - z[b]``, with a prediction for each class.

    x has shape (n, classes) and the intercept (classes,), in sorted order of the labels.

    Parameters
    ----------
    shared : bool, default False
        Penalise the Euclidean norm of each row of x, so that all classes use the same columns.
    """

    shared: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.shared, bool | np.bool_):
            raise TypeError(f"shared is {self.shared!r}. Pass True or False.")


class MultinomialHessian(CoupledHessian):
    """W has a block ``diag(p) - outer(p, p)`` for each row. `weights` is its diagonal."""

    def __init__(
        self,
        loss: "MultinomialLoss",
        p: Floats,
        misses: multinomial.Misses,
        matrix: Design,
        ridge: Ridge,
        floor: float,
    ) -> None:
        self._given, self._p, weights = loss.given, p, np.empty(p.size)
        if floor > 0.0:
            self._p = np.empty(p.shape)
            multinomial.floored(self._given, p, misses, floor, self._p)
        multinomial.variances(self._given, self._p, weights.reshape(p.shape))
        super().__init__(matrix, weights, ridge, loss.has_intercept)

    @lazy
    def _links(self) -> Floats:
        links = np.empty((len(self._p), len(self._p)))
        multinomial.link(self._given.weights, self._p, links)
        return links

    def _profiled(self, u: Floats) -> tuple[Floats, Floats]:
        """Return `image_of`, and how the intercepts answer."""
        self.matrix.work.cost += CLASS_ENTRY * u.size
        image, links = np.zeros(u.size), self._links if self._total else self._p[:0]
        weights, rows, out = (part.reshape(self._p.shape) for part in (self.weights, u, image))
        shifts = np.zeros(len(rows))
        if self._total:  # the means first, which may dwarf the rest
            totals = weights.sum(axis=1)
            np.divide(-np.einsum("ij,ij->i", weights, rows), totals, out=shifts, where=totals > 0.0)
        multinomial.add_profiled_product(self._given, self._p, links, rows, shifts, out)
        return image, shifts

    def image_of(self, u: Floats) -> Floats:
        return self._profiled(u)[0]

    def _pulled_back(self, u: Floats) -> Floats:
        return self.matrix.rmatvec(self.image_of(u))

    def intercept_step(self, u: Floats) -> Any:
        return self._profiled(u)[1]

    def balanced(self, neg_gradient: Floats) -> Floats:
        if not self._total:
            return neg_gradient
        image = neg_gradient.reshape(self._p.shape).copy()
        shifts = multinomial.balancing_shifts(self._links, image)
        multinomial.add_product(self._given, self._p, self._p[:0], shifts, image)
        return image.reshape(-1)

    @lazy
    def _columns(self) -> ClassColumns:
        if isinstance(self.matrix, ClassColumns):
            return self.matrix
        return cast(ClassColumns, self.matrix.columns(np.arange(self.matrix.shape[1])))

    def _like(self, matrix: Design, ridge: Ridge) -> Any:
        hessian = super()._like(matrix, ridge)
        hessian.__dict__.pop("_columns", None)
        return hessian

    def in_range(self, rhs: Floats) -> Floats:
        complete = self._columns.complete
        if self.ridge:
            complete = complete[
                np.broadcast_to(self.ridge.weights, rhs.size)[complete[:, 0]] == 0.0
            ]
        multinomial.level(complete, rhs := rhs.copy())
        return rhs

    def _classes(self) -> Any:
        """Iterate over each class's places, columns of A, and curvatures."""
        weights = self.weights.reshape(self._p.shape)
        return ((*member, own) for member, own in zip(self._columns.members, weights, strict=True))

    @lazy
    def _moments(self) -> tuple[Floats, Floats]:
        moments = np.empty((2, self.matrix.shape[1]))
        for own, block, weights in self._classes():
            moments[:, own] = block.moments(weights)
        return moments[0], moments[1]

    @property
    def loss_diagonal(self) -> Floats:
        totals = self.weights.reshape(self._p.shape).sum(axis=1)[self._columns.classes]
        uncentred = 0.0 if self._total else totals * self._moments[0] ** 2
        return self._moments[1] + uncentred

    @lazy
    def _common(self) -> Floats:
        return np.zeros(self.matrix.shape[1])

    def packed(self) -> ClassCurvature:
        curvature = ClassCurvature(
            self._columns.packed(), self._given, self._p, self._has_intercept
        )
        curvature.adopt()
        return curvature

    def carried_over(self, matrix: Design, kept: Ints) -> Any:
        return self._like(matrix, self.ridge)  # the block is formed as a whole

    def _fill_gram(self, known: int, rows: Floats) -> None:
        self.matrix.work.cost += self.matrix.gram_cost()
        self.matrix.count()
        self.packed().extend_gram(np.arange(len(rows)), 0, rows)
        symmetrise(rows)


class MultinomialLoss(CoupledLoss):
    """Classes 0 to `count` - 1. Predictions are flat, one class after another."""

    has_kernels = True

    def __init__(self, labels: Ints, count: int, weights: Floats, has_intercept: bool) -> None:
        self.given, self.has_intercept = multinomial.Labels(labels, weights), has_intercept
        self.b, self.weights = labels.astype(np.float64), np.tile(weights, count)
        self.intercepts, self._shape = count, (count, labels.size)
        self._own = labels, np.arange(labels.size)  # each row's prediction for its own class

    def _values(self, sums: tuple[float, float], p: Floats, slopes: Floats, misses: Any) -> Any:
        curvature = np.empty(p.size)
        multinomial.variances(self.given, p, curvature.reshape(p.shape))
        hessian = partial(MultinomialHessian, self, p, misses)
        return RowValues(*sums, slopes.reshape(-1), curvature, curvature, hessian)

    def _outputs(self) -> tuple[Floats, Floats, multinomial.Misses]:
        misses = multinomial.Misses(*np.empty((3, self._shape[1])))
        return np.empty(self._shape), np.empty(self._shape), misses

    def evaluate(self, z: Floats, shift: Any) -> RowValues:
        shifts, out = np.zeros(self.intercepts) + shift, self._outputs()
        sums = multinomial.evaluate(self.given, z.reshape(self._shape), shifts, *out)
        return self._values(sums, *out)

    def profile(self, z: Floats, near: Any, guess: Any) -> tuple[Any, RowValues]:
        if not self.has_intercept:
            return np.zeros(self.intercepts), self.evaluate(z, 0.0)
        rows, (labels, weights) = z.reshape(self._shape), self.given
        if guess is not None:
            shifts = guess + np.zeros(self.intercepts)
        elif near is not None and near.rows.total < np.inf:
            shifts = near.intercept + near.model.hessian(near).intercept_step(z - near.z)
        else:
            shifts = np.log(np.bincount(labels, weights)) - np.median(rows[:, weights > 0.0], 1)
        shifts -= shifts.mean()
        p, slopes, misses = self._outputs()
        links = np.empty((self.intercepts, self.intercepts))
        sums = multinomial.evaluate_profiled(
            self.given, rows, shifts, 1e-7, p, slopes, links, misses
        )
        return shifts, self._values(sums, p, slopes, misses)

    def spread(self, intercept: Any) -> Any:
        return np.repeat(intercept, self._shape[1]) if np.ndim(intercept) else intercept

    def fenchel_gap(self, z: Floats, shift: Any, theta: Floats) -> float:
        shifts, duals = np.zeros(self.intercepts) + shift, theta.reshape(self._shape)
        leftover = np.abs(duals @ self.given.weights) @ np.abs(shifts)  # of the sums' rounding
        return multinomial.gap(self.given, z.reshape(self._shape), shifts, duals) + float(leftover)

    def completed(self, neg_gradient: Floats) -> Floats:
        rows, own = neg_gradient.reshape(self._shape).copy(), self._own
        rows[own] = 0.0
        rows[own] = -rows.sum(axis=0)
        return rows.reshape(-1)

    def gains_along(self, u: Floats) -> Floats:
        rows = u.reshape(self._shape)
        return (rows[self._own] - rows).reshape(-1)

    def packed(
        self, matrix: Design, is_far: Array, offset: Floats, has_intercept: bool
    ) -> ColumnLoss:
        assert isinstance(matrix, ClassColumns)
        columns = matrix.packed(is_far, int(self.given.weights.argmax()))
        curvature = ClassCurvature(columns, self.given, np.zeros(self._shape), has_intercept)
        return ClassesOnColumns(curvature, matrix.sorting(columns), matrix.complete, offset)
