"""The smooth part of every matrix problem: a summed loss of A @ x, plus a ridge."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg.blas import dnrm2

from .._kernels.jit import Floats, Ints
from .._kernels.newton.column_loss import ColumnLoss
from .._matrices.interface import ColumnStats, Design
from .._matrices.lazy import lazy
from .._tuning.rounding import FEW_ULPS, HALF_DIGITS, HALF_ULP
from .coupled_hessian import CoupledHessian
from .exact_fit import EXACT_SHARE, RowScales, RowTerms, exact_fit_floor
from .hessian import ModelHessian
from .intercept import fit_intercept
from .losses.coupled import CoupledLoss, CoupledQuadratic
from .losses.rows import RowLoss, RowValues, bind
from .losses.squared import Squared
from .ridge import Ridge
from .smooth import Line, Point, Smooth

# Nominal nanoseconds for one row of a loss pass.
_QUADRATIC_ROW, _OTHER_ROW = 3.0, 25.0
# A row's slope is lost once it is this share of a typical one.
SATURATED = HALF_DIGITS


@dataclass(eq=False)
class ModelPoint(Point):
    """A linear model at coefficients x, with the best intercept for them."""

    model: "LinearModel"
    x: Floats
    z: Floats  # A @ x + offset
    intercept: Any  # a number, or one for each of the loss's `intercepts`
    rows: RowValues
    is_fresh: bool = True  # z was computed from x, not updated
    ray: Floats | None = None  # a step along which a certificate saw the loss fall for ever
    # Given some columns, returns nearly the inverse of their Hessian if the solver has a factor.
    face_inverse: Callable[[Ints], Callable[[Floats], Floats] | None] | None = None

    def __post_init__(self) -> None:
        ridge = self.model.ridge.value(self.x)
        self.value = self.rows.total + ridge
        self.magnitude = self.rows.magnitude + ridge
        if self.model.linear is not None:
            self.value += float(self.model.linear @ self.x)
            self.magnitude += float(np.abs(self.model.linear) @ np.abs(self.x))

    @property
    def misfit(self) -> float:
        """`value`, or 0 if that is only rounding: of the intercept, or with b = 0 of A @ x."""
        model = self.model
        terms = model.level if model.value_floor else np.square(self.x * model.norms).sum()
        return self.value if self.value > FEW_ULPS**2 * terms else 0.0

    def scale(self, primal: float) -> float:
        """Return what a gap or a gain is relative to: the objective, unless the fit is exact."""
        primal, floor = abs(primal), self.model.value_floor
        if primal >= floor:
            return primal
        own = float(exact_fit_floor(self.row_scales, self.rows.total, primal))
        return max(primal, min(floor, own))

    @property
    def is_dwarfed(self) -> bool:
        """Whether some rows are fitted exactly, and at x = 0 dwarf the misfit of the others."""
        return self.value < self.model.value_floor and self.scale(self.value) == self.value > 0.0

    @lazy
    def row_scales(self) -> RowScales:
        """What each row's loss is judged against."""
        return self.model.row_terms.scales(self.x, self.intercept, self.rows)

    @property
    def residual_scale(self) -> float:
        """The model's. Where x = 0 would fit exactly but is barred, this point must supply one."""
        model, rows = self.model, self.rows
        if model.origin_residual:
            return model.origin_residual
        curvature = float(rows.curvature.sum() / model.loss.weights.sum())
        terms = curvature * float(np.abs(self.x) @ model.norms)
        return max(model.dual_norm(rows.neg_gradient), 1e-4 * terms) or 1.0

    @property
    def sigma(self) -> float | None:
        """The `sigma` at which `bpdn` gives this solution, if there is one."""
        is_denoising = self.model.loss.is_quadratic and self.model.linear is None
        return math.sqrt(2.0 * self.value) if is_denoising else None

    @property
    def term_sizes(self) -> Floats:
        """The size of each prediction's terms: those of z, and the intercept."""
        return np.abs(self.z) + abs(self.model.loss.spread(self.intercept))

    def saturated_sides(self) -> Floats:
        """Return the side, 1 or -1, on which each saturated row's loss is flat, and 0 for the rest.

        Such a row has lost its slope beside the others: far out on a tail, or at a hinge.
        """
        loss, slopes = self.model.loss, self.rows.neg_gradient
        sizes = np.abs(slopes) + self.rows.curvature
        least = SATURATED * loss.weights * (sizes.sum() / loss.weights.sum())
        sides = np.sign(slopes) * (sizes < least)
        nudge = 0.01 * np.abs(self.z + loss.spread(self.intercept))
        for side in () if loss.is_quadratic or loss.can_recede else (-1.0, 1.0):
            near = loss.evaluate(self.z + side * nudge, self.intercept)
            is_flat = (near.curvature == 0.0) & (near.neg_gradient == 0.0) & (near.total < math.inf)
            sides[is_flat & (np.abs(slopes) < least) & (sizes >= least)] = side
        return sides

    def afresh(self) -> "ModelPoint":
        return self if self.is_fresh else self.model.at(self.x, near=self)

    def receded(self) -> "ModelPoint":
        further = self if self.ray is None else self.model.at(self.x + self.ray, near=self)
        return further if further.value < self.value else self

    @lazy
    def loss_gradient(self) -> Floats:
        """The gradient without the ridge."""
        return self.model.gradient_of(self.rows.neg_gradient)

    @lazy
    def gradient(self) -> Floats:
        ridge = self.model.ridge
        return self.loss_gradient + ridge.gradient(self.x) if ridge else self.loss_gradient

    def surrogate(self, hessian: ModelHessian) -> "ModelPoint":
        """Return this point in the quadratic model that has that Hessian."""
        model, z, intercept, weights = self.model, self.z, self.intercept, hessian.weights
        if isinstance(hessian, CoupledHessian):
            loss: RowLoss = CoupledQuadratic(hessian, z)
        else:
            if small := model.matrix.condensed(weights, model.has_intercept):
                model = replace(model, matrix=small, offset=None, has_intercept=False)
                z, intercept, weights = small.matvec(self.x), 0.0, np.ones(small.shape[0])
            loss = bind(Squared(), z + intercept, weights)
        quadratic = replace(model, loss=loss, linear=self.loss_gradient, _whole=None)
        rows = loss.evaluate(z, intercept)._replace(total=0.0, neg_gradient=np.zeros(weights.size))
        point = ModelPoint(quadratic, self.x, z, intercept, rows)
        return point.with_loss_gradient(self.loss_gradient)

    def with_loss_gradient(self, gradient: Floats) -> "ModelPoint":
        """Record a `loss_gradient` that is already known, and return this point."""
        self.__dict__["loss_gradient"] = gradient
        return self

    def with_ridge(self, ridge: Ridge) -> "ModelPoint":
        """Return this point in the model that has another ridge."""
        if ridge == self.model.ridge:
            return self
        point = replace(self, model=self.model.with_ridge(ridge), face_inverse=None)
        return point.with_loss_gradient(self.loss_gradient)

    def restricted(self, model: "LinearModel", chosen: Ints) -> "ModelPoint":
        """Return this point in a `restricted` model."""
        point = ModelPoint(model, self.x[chosen], self.z, self.intercept, self.rows, self.is_fresh)
        return point.with_loss_gradient(self.loss_gradient[chosen])

    def embedded(self, model: "LinearModel", chosen: Ints) -> "ModelPoint":
        """Undo `restricted`."""
        resting = self.model.resting
        x = np.zeros(model.matrix.shape[1]) if resting is None else resting.copy()
        x[chosen] = self.x
        point = ModelPoint(model, x, self.z, self.intercept, self.rows, self.is_fresh)
        if chosen.size == x.size and "loss_gradient" in self.__dict__:
            return point.with_loss_gradient(self.loss_gradient[np.argsort(chosen)])
        return point


@dataclass(eq=False)
class LinearModel(Smooth):
    """The least value over c of ``sum(s * loss(A @ x + c + offset, b))``, plus a ridge.

    Without an intercept c is 0. ``linear @ x`` is added if given. Values are measured from the
    loss's least possible value.
    """

    matrix: Design
    loss: RowLoss
    offset: Floats | None
    ridge: Ridge
    has_intercept: bool
    linear: Floats | None = None
    _whole: "tuple[LinearModel, Ints] | None" = None  # the model whose columns these are, and which
    resting: Floats | None = None  # that model's x in the other columns, where it is not 0

    def at(self, x: Floats, near: Point | None = None, shift: float | None = None) -> ModelPoint:
        """See `Smooth`. `shift` is a guess at the intercept."""
        anchor = None
        if isinstance(near, ModelPoint) and near.model is self:
            anchor = near.x, near.intercept
        return self.at_image(x, self.matrix.predict(x, anchor), near, shift)

    def at_image(self, x: Floats, image: Floats, near: Point | None, shift: Any) -> ModelPoint:
        """Run `at`, given ``A @ x``."""
        z = image if self.offset is None else image + self.offset
        return self.with_predictions(x, z, near, shift)

    def with_ridge(self, ridge: Ridge) -> "LinearModel":
        """Return this model with another ridge. They share the first pass over A."""
        model = replace(self, ridge=ridge)
        if "_first_pass" in self.__dict__:
            origin = replace(self.origin, model=model).with_loss_gradient(self.origin.loss_gradient)
            model.__dict__["_first_pass"] = origin, self.column_stats
        return model

    def at_sparse(self, x: Floats, near: Point | None = None) -> ModelPoint:
        if (image := self.matrix.sparse_matvec(x)) is None:
            return LinearModel.at(self, x, near)
        return self.at_image(x, image, near, None)

    def along(self, point: Point, direction: Floats) -> Line:
        if not self.loss.is_quadratic:
            return super().along(point, direction)
        assert isinstance(point, ModelPoint)
        return self._line(point, self.matrix.matvec(direction), 2.0 * self.ridge.value(direction))

    def beyond(self, before: Point, point: Point, chosen: Ints) -> tuple[float, Line]:
        assert isinstance(before, ModelPoint)
        assert isinstance(point, ModelPoint)
        d, image = point.x[chosen] - before.x[chosen], point.z - before.z
        if dnrm2(image) < 1e-7 * dnrm2(point.z):  # rounding would spoil the slope
            image = self.matrix.columns(chosen).matvec(d)
        ridge = self.ridge.restricted(chosen)
        slope = ridge.gradient(point.x[chosen]) @ d - point.rows.neg_gradient @ image
        slope += 0.0 if self.linear is None else self.linear[chosen] @ d
        return float(slope), self._line(point, image, 2.0 * ridge.value(d))

    def _line(self, point: ModelPoint, image: Floats, ridge_curvature: float) -> Line:
        """Return the function along a direction whose product with A is known."""
        curvature = self.hessian(point).curvature_along(image) + ridge_curvature

        def at(t: float, x: Floats) -> ModelPoint:
            end = self.with_predictions(x, point.z + t * image, point)
            end.is_fresh = False
            return end

        return Line(float(curvature), at)

    def least_curvature(self, direction: Floats) -> float:
        if self.linear is None:  # only a linear term can descend along a flat direction
            return 0.0
        rows, reach = self.origin.rows, self.norms * direction
        typical = float(np.maximum(rows.curvature, rows.secant).sum() / self.loss.weights.sum())
        return HALF_DIGITS * typical * float(reach @ reach)

    @property
    def greatest_rank(self) -> float:
        return math.inf if self.ridge else self.matrix.shape[0]

    def gradient_of(self, neg_gradient: Floats) -> Floats:
        """Return the gradient, without the ridge's, for a residual."""
        gradient = self.matrix.rmatvec(-neg_gradient)
        return gradient if self.linear is None else gradient + self.linear

    def with_predictions(
        self, x: Floats, z: Floats, near: Point | None = None, shift: float | None = None
    ) -> ModelPoint:
        """Run `at`, given ``A @ x + offset``."""
        self.matrix.work.cost += z.size * (_QUADRATIC_ROW if self.loss.is_quadratic else _OTHER_ROW)
        if isinstance(self.loss, CoupledLoss):
            return ModelPoint(self, x, z, *self.loss.profile(z, near, shift))
        if not self.has_intercept:
            return ModelPoint(self, x, z, 0.0, self.loss.evaluate(z, 0.0))
        if shift is not None:
            guess = float(shift)
        elif isinstance(near, ModelPoint) and (stiffness := near.rows.curvature.sum()) > 0.0:
            guess = near.intercept - float(near.rows.curvature @ (z - near.z) / stiffness)
        else:
            guess = self.loss.first_shift(z)
        return ModelPoint(self, x, z, *fit_intercept(self.loss, z, guess))

    def hessian(self, point: Point, curvature_floor: float = 0.0) -> ModelHessian:
        assert isinstance(point, ModelPoint)
        if point.rows.hessian is not None:
            return point.rows.hessian(self.matrix, self.ridge, curvature_floor)
        weights = point.rows.curvature
        if curvature_floor > 0.0 and not self.loss.is_quadratic:
            weights = self.matrix.ready_weights(
                np.maximum(weights, curvature_floor * point.rows.secant)
            )
        return ModelHessian(self.matrix, weights, self.ridge, self.has_intercept)

    def restricted(
        self, chosen: Ints, resting: Floats | None = None, matrix: Design | None = None
    ) -> "LinearModel":
        """Return the model of the chosen columns alone, which may be given as a `matrix`."""
        matrix, offset = matrix or self.matrix.working_set(chosen), self.offset
        if resting is not None:
            offset = self.matrix.matvec(resting) + (0.0 if offset is None else offset)
        linear = None if self.linear is None else self.linear[chosen]
        whole, ridge = (self, chosen), self.ridge.restricted(chosen)
        return LinearModel(
            matrix, self.loss, offset, ridge, self.has_intercept, linear, whole, resting
        )

    def gram_cost(self) -> float:
        """Return what a new Hessian's Gram block would cost."""
        return self.loss.gram_cost(self.matrix)

    def packed(self) -> ColumnLoss:
        """Return the loss as kernels take it. With an intercept, columns far from 0 are centred."""
        (norms, centred_norms, _), m = self.column_stats, self.matrix.shape[0]
        is_far = (norms > 10.0 * centred_norms) & self.has_intercept
        offset = np.zeros(m) if self.offset is None else self.offset
        loss = self.loss.packed(self.matrix, is_far, offset, self.has_intercept)
        loss.is_quadratic = self.loss.is_quadratic
        loss.linear[:] = 0.0 if self.linear is None else self.linear
        return loss

    def dual_norm(self, neg_gradient: Floats, x: Floats | None = None) -> float:
        """Return a residual's size, with the ridge's at x. Times `norms`, it bounds gradients."""
        ridge = 0.0 if x is None else 2.0 * self.ridge.value(x)
        return math.hypot(dnrm2(neg_gradient * self._inverse_roots), math.sqrt(ridge))

    @lazy
    def _inverse_roots(self) -> Floats:
        inverses = self.inverse_weights
        return inverses if inverses is self.loss.weights else np.sqrt(inverses)

    @lazy
    def norms(self) -> Floats:
        """The norms of the columns, with the ridge as an extra row for each."""
        norms = self.column_stats.norms
        return np.sqrt(norms**2 + self.ridge.weights) if self.ridge else norms

    @lazy
    def inverse_weights(self) -> Floats:
        """One over each sample weight, or 0 where that is 0."""
        weights = self.loss.weights
        if not np.count_nonzero(weights * weights != weights):  # all are 0 or 1
            return weights
        return np.divide(1.0, weights, out=np.zeros(weights.size), where=weights > 0.0)

    @lazy
    def _first_pass(self) -> tuple[ModelPoint, ColumnStats]:
        if self._whole is not None:
            whole, chosen = self._whole
            column_stats = ColumnStats(*(part[chosen] for part in whole.column_stats))
            return whole.origin.restricted(self, chosen), column_stats
        m, n = self.matrix.shape
        origin = self.with_predictions(
            np.zeros(n), np.zeros(m) if self.offset is None else self.offset
        )
        if not origin.value < 1e250:
            raise ValueError(
                "loss has no finite minimum at x = 0. Check that offset is on the scale of the "
                "predictions and that b suits the loss."
            )
        self.matrix.expect(self.loss, origin.z, self.has_intercept)
        column_stats = self.matrix.column_stats(
            self.loss.weights, -origin.rows.neg_gradient, self.has_intercept
        )
        gradient = column_stats.products
        if self.linear is not None:
            gradient = gradient + self.linear
        return origin.with_loss_gradient(gradient), column_stats

    @property
    def origin(self) -> ModelPoint:
        """The point x = 0."""
        return self._first_pass[0]

    @property
    def column_stats(self) -> ColumnStats:
        """The norms of the columns."""
        return self._first_pass[1]

    @lazy
    def value_floor(self) -> float:
        """The most to which an exact fit's value is raised, as the divisor of its gap."""
        value = min(self.origin.value, self.loss.plain_value(self.offset is not None))
        return EXACT_SHARE * max(value, HALF_ULP * self.level)

    @lazy
    def row_terms(self) -> RowTerms:
        """What tells whether a fit is exact."""
        return RowTerms(
            self.matrix, self.loss, self.offset, self.column_stats.norms, self.has_intercept
        )

    @lazy
    def level(self) -> float:
        """The squared size of the intercept and offset. Where they fit b, its rounding is left."""
        if not self.has_intercept:
            return 0.0
        origin = self.origin
        return float(origin.rows.curvature @ np.square(origin.term_sizes))

    @lazy
    def residual_scale(self) -> float:
        """Times a column's norm, the unit of its gradient."""
        return self.origin_residual or 1.0

    @lazy
    def origin_residual(self) -> float:
        """The size of the residual at the origin.

        It is kept above rounding, which is all that is left where the intercept or offset fits b.
        """
        origin = self.origin
        size = self.dual_norm(origin.rows.neg_gradient)
        if self.has_intercept or self.offset is not None:
            terms = origin.rows.curvature * origin.term_sizes
            size = max(size, HALF_DIGITS * self.dual_norm(terms))
        return size
