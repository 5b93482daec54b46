"""The smooth part of every matrix problem: a summed loss of A @ x, plus a ridge."""

import math
from dataclasses import dataclass

import numpy as np

from .._kernels.jit import Floats, Ints
from .._matrices.interface import Matrix, Survey
from .._matrices.lazy import lazy
from .hessian import ModelHessian
from .intercept import fit_intercept
from .row_losses import RowLoss, RowValues
from .smooth import Point, Smooth

# Nominal nanoseconds for one row of a loss pass.
_QUADRATIC_ROW, _OTHER_ROW = 3.0, 25.0


@dataclass(eq=False)
class ModelPoint(Point):
    """A linear model at coefficients x, with the best intercept for them."""

    model: "LinearModel"
    x: Floats
    z: Floats  # A @ x + offset
    intercept: float
    rows: RowValues

    def __post_init__(self) -> None:
        ridge = 0.5 * self.model.ridge * float(self.x @ self.x) if self.model.ridge else 0.0
        self.value = self.rows.total + ridge
        self.magnitude = self.rows.magnitude + ridge

    @lazy
    def loss_gradient(self) -> Floats:
        """The gradient without the ridge."""
        return self.model.matrix.rmatvec(-self.rows.pull)

    @lazy
    def gradient(self) -> Floats:
        ridge = self.model.ridge
        return self.loss_gradient + ridge * self.x if ridge else self.loss_gradient

    def restricted(self, model: "LinearModel", chosen: Ints) -> "ModelPoint":
        """Return this point in a model of the chosen columns, which hold all its non-zeros."""
        point = ModelPoint(model, self.x[chosen], self.z, self.intercept, self.rows)
        point.__dict__["loss_gradient"] = self.loss_gradient[chosen]
        return point

    def embedded(self, model: "LinearModel", chosen: Ints) -> "ModelPoint":
        """Undo `restricted`."""
        x = np.zeros(model.matrix.shape[1])
        x[chosen] = self.x
        point = ModelPoint(model, x, self.z, self.intercept, self.rows)
        if chosen.size == x.size and "loss_gradient" in self.__dict__:
            point.__dict__["loss_gradient"] = self.loss_gradient[np.argsort(chosen)]
        return point


@dataclass(eq=False)
class LinearModel(Smooth):
    """The least value over c of ``sum(s * loss(A @ x + c + offset, b)) + ridge * |x|**2 / 2``.

    Without an intercept c is 0. Values are measured from the loss's least possible value.
    """

    matrix: Matrix
    loss: RowLoss
    offset: Floats | None
    ridge: float
    has_intercept: bool
    _whole: "tuple[LinearModel, Ints] | None" = None  # the model whose columns these are, and which

    def at(self, x: Floats, near: Point | None = None) -> ModelPoint:
        return self.with_image(x, self.matrix.matvec(x), near)

    def with_image(self, x: Floats, image: Floats, near: Point | None = None) -> ModelPoint:
        """Evaluate at x, given ``image = A @ x``."""
        z = image if self.offset is None else image + self.offset
        self.matrix.work.cost += z.size * (_QUADRATIC_ROW if self.loss.is_quadratic else _OTHER_ROW)
        if not self.has_intercept:
            return ModelPoint(self, x, z, 0.0, self.loss.evaluate(z, 0.0))
        if isinstance(near, ModelPoint) and (stiffness := near.rows.curvature.sum()) > 0.0:
            guess = near.intercept - float(near.rows.curvature @ (z - near.z) / stiffness)
        else:
            guess = self.loss.first_shift(z)
        return ModelPoint(self, x, z, *fit_intercept(self.loss, z, guess))

    def hessian(self, point: Point, caution: float = 0.0) -> ModelHessian:
        assert isinstance(point, ModelPoint)
        weights = point.rows.curvature
        if caution > 0.0 and not self.loss.is_quadratic:
            weights = np.maximum(weights, caution * point.rows.secant)
        return ModelHessian(self.matrix, weights, self.ridge, self.has_intercept)

    def restricted(self, chosen: Ints) -> "LinearModel":
        """Return the model of the chosen columns alone, with those columns in memory."""
        matrix, whole = self.matrix.columns(chosen).stored(), (self, chosen)
        return LinearModel(matrix, self.loss, self.offset, self.ridge, self.has_intercept, whole)

    def dual_norm(self, pull: Floats) -> float:
        """Return the norm of a pull for which ``|a @ pull| <= norm(a) * dual_norm(pull)``."""
        return math.sqrt((pull * self.inverse_weights) @ pull)

    @lazy
    def inverse_weights(self) -> Floats:
        """One over each sample weight, or 0 where that is 0."""
        weights = self.loss.weights
        return np.divide(1.0, weights, out=np.zeros(weights.size), where=weights > 0.0)

    @lazy
    def _first_pass(self) -> tuple[ModelPoint, Survey]:
        if self._whole is not None:
            whole, chosen = self._whole
            survey = Survey(*(part[chosen] for part in whole.survey))
            return whole.origin.restricted(self, chosen), survey
        m, n = self.matrix.shape
        origin = self.with_image(np.zeros(n), np.zeros(m))
        if not origin.value < 1e250:
            raise ValueError(
                "loss has no finite minimum at x = 0. Check that offset is on the scale of the "
                "predictions and that b suits the loss."
            )
        survey = self.matrix.survey(self.loss.weights, -origin.rows.pull, self.has_intercept)
        origin.__dict__["loss_gradient"] = survey.products
        return origin, survey

    @property
    def origin(self) -> ModelPoint:
        """The point x = 0."""
        return self._first_pass[0]

    @property
    def survey(self) -> Survey:
        """The norms of the columns."""
        return self._first_pass[1]

    @lazy
    def value_floor(self) -> float:
        """The least value against which a duality gap is taken relatively."""
        origin = self.origin
        if not self.has_intercept:
            return 1e-8 * origin.value
        # Where the intercept alone fits b, what is left at the origin is only rounding.
        rounding = 1e-16 * float(origin.rows.curvature.sum()) * origin.intercept**2
        return 1e-8 * max(origin.value, rounding)

    @lazy
    def pull_scale(self) -> float:
        """The size of the pull at the origin: times a column's norm, the unit of its gradient."""
        return self.dual_norm(self.origin.rows.pull) or 1.0
