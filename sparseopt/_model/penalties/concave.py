"""The folded concave penalties MCP and SCAD."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._kernels.penalties import concave
from ..._results.public import public
from ..losses.named import check_parameter
from ..objective import LinearModel
from .boxed import BoxedNorm
from .separable import Penalty

_GRAM_COLUMNS = 64


@dataclass(frozen=True)
class Concave:
    """The settings of a penalty whose slope falls from lam to 0."""

    gamma: float
    _KNEE: ClassVar[float]

    def __post_init__(self) -> None:
        least = self._KNEE + 1.0
        remedy = (
            f"Pass a finite number above {least:g} to {type(self).__name__}; the larger it is, the "
            "nearer the penalty is to 'l1'."
        )
        check_parameter("gamma", self.gamma, least, math.inf, remedy)


@public
@dataclass(frozen=True)
class MCP(Concave):
    """The minimax concave penalty, whose slope at ``t = |x_j|`` is ``lam * w_j - h_j * t / gamma``.

    From where that is 0, it is flat. ``h_j`` is the loss's second derivative along ``x_j`` at
    x = 0, with the intercept refitted: for the squared loss, m times the column's variance, or
    without an intercept its sum of squares. Huber's loss takes the squared loss's.

    Parameters
    ----------
    gamma : float, default 3
        Above 1, and without units. A large value gives the l1 penalty.

    References
    ----------
    C.-H. Zhang, "Nearly unbiased variable selection under minimax concave penalty", 2010.
    """

    gamma: float = 3.0
    _KNEE = 0.0


@public
@dataclass(frozen=True)
class SCAD(Concave):
    """The smoothly clipped absolute deviation. Its slope at ``t = |x_j|`` starts as ``lam * w_j``.

    From ``h_j * t = lam * w_j`` it falls linearly, to 0 at gamma times that t. See `MCP` for h.

    Parameters
    ----------
    gamma : float, default 3.7
        Above 2, and without units. A large value gives the l1 penalty.

    References
    ----------
    J. Fan and R. Li, "Variable selection via nonconcave penalized likelihood and its oracle
    properties", 2001.
    """

    gamma: float = 3.7
    _KNEE = 1.0


class Curvatures:
    """The diagonal of the loss's Hessian at x = 0. An entry is computed once its column is used."""

    def __init__(self, model: LinearModel) -> None:
        self._model = model
        self._values = np.zeros(model.matrix.shape[1])
        self._is_known = np.zeros(self._values.size, np.bool_)

    def __call__(self, columns: Ints) -> Floats:
        """Return the diagonal, which is right at least in these columns."""
        if (new := columns[~self._is_known[columns]]).size:
            model = self._model
            hessian = model.hessian(model.origin).without_ridge()
            if math.isfinite(model.loss.dual_bound):  # at x = 0 every row may be an outlier
                hessian = hessian.reweighted(model.loss.weights)
            if hessian.is_diagonal:
                self._values[new] = hessian.restricted(new).diagonal
            else:
                for part in np.array_split(new, 1 + new.size // _GRAM_COLUMNS):
                    self._values[part] = hessian.restricted(part).gram.diagonal()
            self._is_known[new] = True
        return self._values


@dataclass(frozen=True)
class ConcavePenalty(Penalty):
    """`lam` is the slope at 0. Violations are those of the l1 penalty that touches this one."""

    shape: concave.Shape = field(kw_only=True)
    curvatures: Callable[[Ints], Floats] = field(kw_only=True)

    def tangent(self, x: Floats) -> Penalty:
        lam = np.empty(x.size)
        concave.slopes(x, self.lam, self.curvatures(x.nonzero()[0]), self.shape, lam)
        return Penalty(lam, self.lower, self.upper, units=self.units)

    def on_working_set(self, columns: Ints, norms: Floats, residual_scale: float) -> Self:
        own = self.curvatures(columns)[columns]
        penalty = super().on_working_set(columns, norms, residual_scale)
        return replace(penalty, curvatures=lambda _: own)

    def value(self, x: Floats) -> float:
        return self.change(np.zeros(x.size), x)

    def change(self, x: Floats, y: Floats) -> float:
        return concave.change(x, y, self.lam, self.curvatures((x != y).nonzero()[0]), self.shape)

    def violation(self, x: Floats, gradient: Floats, units: Floats) -> float:
        return self.tangent(x).violation(x, gradient, units)

    def candidates(self, x: Floats, *rest: Any) -> tuple[Ints, Floats, int]:  # type: ignore[override]
        return self.tangent(x).candidates(x, *rest)


@dataclass(frozen=True)
class ConcaveNorm(BoxedNorm):
    """Measures x as the l1 norm does, but its penalty at a finite lam is concave."""

    settings: Concave
    curvatures: Curvatures

    def times(self, lam: float) -> Penalty:
        l1 = super().times(lam)
        if lam == math.inf:
            return l1
        shape = self.settings._KNEE, float(self.settings.gamma)
        return ConcavePenalty(*l1.arrays, shape=shape, curvatures=self.curvatures)
