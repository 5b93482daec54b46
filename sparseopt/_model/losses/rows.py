"""A loss summed over weighted rows: the built-in ones through kernels, a user's through NumPy."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._kernels import losses
from ..._kernels.jit import Array, Floats
from ..._kernels.newton.column_loss import ColumnLoss
from ..._kernels.newton.rows import RowsOnColumns
from ..._matrices.interface import Design
from .named import AnyLoss, Loss, NamedLoss
from .tangents import gap_bounds

BUILT_IN: dict[str, type["BuiltInLoss"]] = {}  # by name


class RowValues(NamedTuple):
    """A loss at some predictions. The vectors include the sample weights."""

    total: float  # measured from the least possible value
    magnitude: float  # the rounding error of `total` is about this times the machine epsilon
    neg_gradient: Floats  # minus the derivative
    curvature: Floats
    secant: Floats  # of the parabola that touches the loss here and has the same least value
    # Of a coupled loss: takes the matrix, the ridge and a curvature floor.
    hessian: Callable[..., Any] | None = None


class RowLoss(ABC):
    """A loss bound to observations b and sample weights."""

    b: Floats
    weights: Floats
    least_value = 0.0
    is_quadratic = False
    is_coupled = False
    intercepts = 1  # each for as many consecutive predictions
    has_kernels = False  # it can be `packed`
    has_dual = True
    may_lack_gap = False  # its dual is only bounded, and a solve may have to end on stationarity
    can_recede = False  # it may fall for ever along a ray
    dual_bound = math.inf  # on |theta|

    @property
    def compiled(self) -> losses.Compiled | None:
        """What kernels need to evaluate this loss, unless it is the user's own."""
        return None

    def packed(
        self, matrix: Design, is_far: Array, offset: Floats, has_intercept: bool
    ) -> ColumnLoss:
        """Return this loss on some columns in memory, of which some are far from centred."""
        assert self.compiled is not None
        columns = matrix.packed(is_far, int(self.weights.argmax()))
        loss = RowsOnColumns(columns, self.compiled, offset, has_intercept)
        if math.isfinite(self.dual_bound):
            loss.expected = np.empty(offset.size)
        return loss

    def gram_cost(self, matrix: Design) -> float:
        """Return the cost of the Hessian's Gram block."""
        return matrix.gram_cost()

    @abstractmethod
    def evaluate(self, z: Floats, shift: float) -> RowValues:
        """Evaluate at z + shift."""

    @abstractmethod
    def fenchel_gap(self, z: Floats, shift: float, theta: Floats) -> float:
        """Return the loss's share of the duality gap, or inf if theta is outside its domain."""

    def first_shift(self, z: Floats) -> float:
        """Guess the best intercept."""
        return 0.0

    def spread(self, intercept: Any) -> Any:
        """Return what an intercept adds to the predictions."""
        return intercept

    def completed(self, neg_gradient: Floats) -> Floats:
        """Return a residual whose entries that follow from the others agree with them."""
        return neg_gradient

    def gains_along(self, u: Floats) -> Floats:
        """Return |u| for each row whose loss falls for ever along u, and -|u| for the others."""
        return -np.abs(u)

    def plain_value(self, has_offset: bool) -> float:
        """Return a moderate value to stand for that at x = 0, where an exponential may be vast."""
        if not (self.can_recede and has_offset):
            return math.inf
        return self.evaluate(np.zeros(self.weights.size), 0.0).total + float(self.weights.sum())


class BuiltInLoss(RowLoss):
    """A compiled loss. A subclass registers itself with its name, its settings and two kernels.

    ``rows(z, shift, b, parameter, values, slopes, curvatures)`` fills, for each row at z + shift,
    the loss less its least value, minus its derivative, and its second derivative.

    ``gap(z, shift, b, parameter, weights, theta)`` sums ``loss(z) + conjugate(-theta) + theta * z``
    with the weights, over the rows of positive weight. It is inf outside the dual domain.
    """

    settings: ClassVar[type[NamedLoss]]
    kernels: ClassVar[tuple[Callable[..., None], Callable[..., float]]]
    has_kernels = True
    parameter = 0.0  # for the kernels
    takes_labels = False  # b need not hold numbers
    is_analytic = False  # a few nodes interpolate the derivative over a short range
    is_likelihood = False  # minus a log likelihood, with no dispersion left to estimate
    mean: Any = staticmethod(np.asarray)  # of b, given z; for labels, the chance of the greater

    def __init_subclass__(cls, name: str, settings: type[NamedLoss], kernels: Any) -> None:
        cls.settings, cls.kernels, BUILT_IN[name] = settings, kernels, cls

    def __init__(self, settings: Any, b: Floats, weights: Floats) -> None:
        self.b, self.weights = b, weights

    @staticmethod
    def observations(b: Array, used: Array, intercept: bool, /) -> Floats:
        """Return b as the kernels take it, or raise. Numbers are finite, and 0 unless `used`."""
        return b

    @property
    def code(self) -> int:
        """What stands for this loss in `_kernels.losses`."""
        return losses.code_of(*self.kernels)

    @property
    def compiled(self) -> losses.Compiled:
        return self.code, self.parameter, self.b, self.weights

    @classmethod
    def evaluate_rows(
        cls, parameter: float, z: Floats, shift: float, b: Floats, weights: Floats
    ) -> RowValues:
        """Evaluate at z + shift on any rows, such as those that a worker holds."""
        values, slopes, curvatures = np.empty(z.size), np.empty(z.size), np.empty(z.size)
        cls.kernels[0](z, shift, b, parameter, values, slopes, curvatures)
        total, magnitude = losses.weigh(z, shift, weights, values, slopes, curvatures)
        return RowValues(total, magnitude, slopes, curvatures, values)

    def evaluate(self, z: Floats, shift: float) -> RowValues:
        return self.evaluate_rows(self.parameter, z, shift, self.b, self.weights)

    def fenchel_gap(self, z: Floats, shift: float, theta: Floats) -> float:
        return abs(self.kernels[1](z, shift, self.b, self.parameter, self.weights, theta))

    def first_shift(self, z: Floats) -> float:
        return float(self.weights / self.weights.sum() @ (self.b - z))

    def constant_value(self) -> float:
        """Return the value at the constant prediction that `first_shift` suggests."""
        z = np.zeros(self.b.size)
        return self.evaluate(z, self.first_shift(z)).total


class _Users(RowLoss):
    def __init__(self, loss: Loss, b: Floats, weights: Floats) -> None:
        self._loss, self.b, self.weights = loss, b, weights
        self._used = np.flatnonzero(weights)
        self._least = np.zeros(b.size)
        self.has_dual = hasattr(loss, "least_value")
        self.may_lack_gap = self.has_dual and not hasattr(loss, "dual_value")
        if self.has_dual:
            self._least = self._call("least_value")
            self.least_value = float(np.sum(weights * self._least))

    def _call(self, name: str, *vectors: Floats) -> Floats:
        """Call a method of the loss on the rows of positive weight; the others get 0."""
        with np.errstate(all="ignore"):  # a trial step may leave the loss's domain
            answer = getattr(self._loss, name)(*(v[self._used] for v in (*vectors, self.b)))
        if np.shape(answer) != self._used.shape and (name == "value" or np.ndim(answer) > 0):
            raise ValueError(
                f"loss.{name} returned shape {np.shape(answer)} for {self._used.size} rows. "
                "Return one value a row, not their sum."
            )
        full = np.zeros(self.b.size)
        full[self._used] = answer
        return full

    def evaluate(self, z: Floats, shift: float) -> RowValues:
        values = self._call("value", z + shift)
        derivative = self._call("derivative", z + shift)
        curvature = self.weights * np.maximum(self._call("curvature", z + shift), 0.0)
        if not all(np.abs(v).max() < 1e150 for v in (values, derivative, curvature)):
            return RowValues(math.inf, math.inf, *np.zeros((3, z.size)))
        neg_gradient, excess = -self.weights * derivative, values - self._least
        size = float(self.weights @ np.abs(excess))
        secant = self.weights * (
            -0.5 * float(neg_gradient @ derivative) / size if size > 0.0 else 0.0
        )
        magnitude = self.weights @ np.abs(values) + np.abs(neg_gradient) @ (np.abs(z) + abs(shift))
        return RowValues(
            float(self.weights @ excess), float(magnitude), neg_gradient, curvature, secant
        )

    def fenchel_gap(self, z: Floats, shift: float, theta: Floats) -> float:
        if self.may_lack_gap:
            bounds = gap_bounds(self._call, z + shift, self._least, theta * (self.weights > 0.0))
            return float(self.weights @ bounds)
        dual = self._call("dual_value", theta)
        if not np.isfinite(dual).all():
            return math.inf
        # Each term is nonnegative, so a wrong dual_value cannot hide behind another row.
        terms = self._call("value", z + shift) - dual + theta * (z + shift)
        return float(self.weights @ np.abs(terms))


def built_in(loss: AnyLoss) -> type[BuiltInLoss] | None:
    """Return the class that evaluates a loss, unless it is the user's own."""
    return next((kind for kind in BUILT_IN.values() if isinstance(loss, kind.settings)), None)


def bind(loss: AnyLoss, b: Floats, weights: Floats) -> RowLoss:
    """Bind a loss to checked observations and weights."""
    if kind := built_in(loss):
        return kind(loss, b, weights)
    assert isinstance(loss, Loss)
    return _Users(loss, b, weights)
