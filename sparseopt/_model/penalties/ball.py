"""The weighted l1 norm and its ball."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._kernels.penalties import projection, separable
from ..._matrices.lazy import lazy
from ..._tuning.rounding import EPSILON, FEW_ULPS
from .geometry import Face, Geometry
from .partition import Partition
from .separable import NONNEGATIVE, Penalty

# Within this share of tau, a point is on the boundary.
_BOUNDARY = 1e-9
# Without a guess, the threshold of a vector many times as long as this starts from a sample's.
_SAMPLE = 4096
_ORTHANT = NONNEGATIVE.lower, NONNEGATIVE.upper


@dataclass(frozen=True)
class WeightedNorm:
    """``sum(weights * |x|)``, on x >= 0 if `nonneg`. `weights` has n entries, or one for all."""

    weights: Floats
    nonneg: bool
    groups: Partition | None = field(default=None, kw_only=True)  # that a subclass measures

    @property
    def resting(self) -> Floats | None:
        """The feasible x of least norm, unless that is 0."""
        return None

    def unblocked(self, gradients: Floats) -> Floats:
        """Zero the entries that only press a resting x against a bound other than `nonneg`."""
        return gradients

    def value(self, x: Floats) -> float:
        """Return the norm, where inf * 0 is 0."""
        return projection.norm(x, self.weights)

    def dual(self, gradient: Floats) -> float:
        """Return the least lam at which the gradient would move no penalised entry off 0."""
        return projection.dual_norm(gradient, self.weights, self.nonneg)

    def minorant(self, x: Floats, gradient: Floats) -> "WeightedNorm":
        """Return a norm without groups that is nowhere greater, and is as great at x."""
        return self

    def times(self, lam: float) -> Penalty:
        """Return the penalty. Weights of 0 and inf stay so, even where lam is inf or 0."""
        scaled = np.empty(self.weights.size)
        separable.scale(self.weights, lam, scaled)
        return Penalty(scaled, *(_ORTHANT if self.nonneg else Geometry.bounds))

    def without_penalty(self) -> "WeightedNorm":
        """Return the norm that keeps the constraints and the removed entries, and is else 0."""
        return WeightedNorm(np.where(self.weights < math.inf, 0.0, math.inf), self.nonneg)

    def bounded(self, lam: float, radius: float) -> Penalty:
        """Return the penalty within a box around the ball of that radius."""
        penalty = self.times(lam)
        if radius == math.inf:
            return penalty
        with np.errstate(divide="ignore", invalid="ignore"):
            bound = np.where(self.weights > 0.0, radius / self.weights, math.inf)
        return Penalty(penalty.lam, np.maximum(penalty.lower, -bound), bound)

    def ball(self, tau: float) -> "Ball":
        """Return the points whose norm is at most tau."""
        return Ball(self, tau)

    def restricted(self, chosen: Ints) -> Self:
        """Return the norm of the chosen entries."""
        return replace(self, weights=self.weights[chosen]) if self.weights.size > 1 else self

    def threshold(self, v: Floats, radius: float, guess: float = 0.0) -> float:
        """Return the least t >= 0 at which soft-thresholding v by t * weights gives that norm."""
        if radius == 0.0:
            return self.dual(-v) * (1.0 + FEW_ULPS)
        if guess == 0.0 and v.size >= 8 * _SAMPLE:
            sample = np.arange(0, v.size, v.size // _SAMPLE | 1)
            guess = self.restricted(sample).threshold(v[sample], radius * sample.size / v.size)
        if guess > 0.0:
            guess, is_exact = projection.refine_threshold(
                v, self.weights, self.nonneg, radius, guess
            )
            if is_exact:
                return guess
        sizes = v if self.nonneg else np.abs(v)
        return projection.threshold(sizes, self.weights, radius, 0.0, guess, np.empty((2, v.size)))


class Ball(Geometry):
    """The points whose norm is at most `tau`."""

    def __init__(self, norm: WeightedNorm, tau: float) -> None:
        self.norm, self.tau = norm, tau
        self._last_threshold = 0.0
        if norm.nonneg:
            self.bounds = _ORTHANT

    @lazy
    def extent(self) -> Floats:  # type: ignore[override]
        weights = self.norm.weights
        return np.divide(self.tau, weights, out=np.full(weights.size, math.inf), where=weights > 0)

    @lazy
    def _unit(self) -> Penalty:
        return self.norm.times(1.0)

    @lazy
    def _free(self) -> Penalty:
        return self.norm.times(0.0)

    def project(self, v: Floats, units: Floats | None = None) -> Floats:
        if units is not None:
            scaled = replace(self.norm, weights=self.norm.weights * units).ball(self.tau)
            return self.shrink_inside(units * scaled.project(v / units))
        self._last_threshold = self.norm.threshold(v, self.tau, self._last_threshold)
        if self._last_threshold > 0.0:
            return self.shrink_inside(self._unit.prox(v, self._last_threshold), in_place=True)
        return self.shrink_inside(self._free.prox(v, 1.0), in_place=True)

    def restore(self, x: Floats, face: Face, units: Floats | None) -> Floats:
        own, part = face.indices, self.norm.restricted(face.indices).ball(self.tau)
        x[own] = part.project(x[own], None if units is None else units[own])
        return self.shrink_inside(x)  # the whole sum may round otherwise

    def shrink_inside(self, x: Floats, in_place: bool = False) -> Floats:
        """Scale the penalised entries down, if they lie outside."""
        while (size := self.norm.value(x)) > self.tau:
            factor, weights = self.tau / size * (1.0 - EPSILON), self.norm.weights
            factors = factor if weights.all() else np.where(weights > 0.0, factor, 1.0)
            x = np.multiply(x, factors, out=x if in_place else None)
        return x

    def is_on_boundary(self, x: Floats) -> bool:
        """Tell whether the constraint is active."""
        return self.norm.value(x) >= (1.0 - _BOUNDARY) * self.tau

    def face(self, x: Floats) -> Face | None:
        if self.norm.groups is not None:  # its sides are curved
            return None
        if not self.is_on_boundary(x):
            indices, (_, low, high) = separable.face(x, *self._free.arrays)
            return Face(indices, low, high)
        indices, pieces = separable.face(x, *self._unit.arrays)
        if not pieces[0].any():
            return Face(indices, pieces[1], pieces[2])
        return Face(indices, pieces[1], pieces[2], pieces[0].copy())

    def shares_face(self, x: Floats, y: Floats) -> bool:
        is_on_boundary = self.is_on_boundary(y)
        kinks = self._unit if is_on_boundary else self._free
        is_alike = projection.shares_pieces(x, y, *kinks.arrays)
        return is_alike and self.is_on_boundary(x) == is_on_boundary

    def keeps_face(self, x: Floats, face: Face, descent: Floats) -> bool:
        # The rate at which the projection's threshold grows must hold every zero at zero.
        rate = 0.0
        if face.normal is not None:
            rate = float(face.normal @ descent[face.indices] / (face.normal @ face.normal))
        elif self.tau == 0.0:
            rate = math.inf
        weights, nonneg = self.norm.weights, self.norm.nonneg
        return projection.holds_zeros(descent, face.indices, weights, nonneg, rate)

    def advance(self, x: Floats, face: Face, direction: Floats, t: float) -> tuple[Floats, float]:
        end, t = face.advance(x, direction, t)
        if face.normal is None and (size := self.norm.value(end)) > self.tau:
            inside = self.norm.value(x)  # by convexity, this much of the step stays in the ball
            end, t = face.advance(x, direction, t * (self.tau - inside) / (size - inside))
        return self.shrink_inside(end), t
