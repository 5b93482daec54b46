"""Certificates for the l1 ball and for basis pursuit denoising."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..._kernels.jit import Floats
from ..._tuning.rounding import FEW_ULPS, HALF_ULP, SUM_ROUNDING
from ..objective import LinearModel, ModelPoint
from ..penalties.ball import Ball, WeightedNorm
from ..penalties.separable import Penalty
from .correction import (
    Corrected,
    NoMinimiserError,
    correct,
    correct_on_face,
    face_multiplier,
    face_step,
)
from .gap import (
    NO_GAP,
    PRODUCT_ROUNDING,
    Certificate,
    Certifier,
    Gap,
    absolute_gap,
    confirmed,
    dual_start,
    face_start,
    least,
    relative,
    stationarity,
)

_MISFIT_ROUNDING = SUM_ROUNDING  # as a share of |b|


def _typical_penalty(model: LinearModel, norm: WeightedNorm) -> Penalty:
    """Return the penalty in the data's units, by which a weight counts as negligible or not."""
    weights = norm.weights[(norm.weights > 0.0) & (norm.weights < math.inf)]
    middle = weights.size // 2
    typical = float(np.partition(weights, middle)[middle]) if weights.size else 1.0
    return norm.times(model.residual_scale * (float(model.norms.max()) or 1.0) / typical)


def multiplier(point: ModelPoint, ball: Ball) -> float:
    """Return the lam at which the penalised form has the ball's solution."""
    return ball.norm.dual(point.gradient) if ball.is_on_boundary(point.x) else 0.0


def is_short_of_boundary(point: ModelPoint, ball: Ball) -> bool:
    """Tell whether x is inside a ball that binds, by which of slack and multiplier is nearer 0.

    Such a point may be within tol, yet its `multiplier` would be 0.
    """
    if ball.is_on_boundary(point.x):
        return False
    slack, pull = 1.0 - ball.norm.value(point.x) / ball.tau, ball.norm.dual
    return pull(point.gradient) > slack * pull(point.model.origin.gradient)


def _face_lam(point: ModelPoint, norm: WeightedNorm, out_of_time: Callable[[], bool]) -> float:
    """Return the lam that suits the point's face best."""
    weights = norm.minorant(point.x, point.gradient).weights
    normal = np.sign(point.x) * np.where(point.x != 0.0, weights, 0.0)
    if not normal.any():
        return norm.dual(point.gradient)
    return max(face_multiplier(point, normal, out_of_time), 0.0)


class BallCertifier(Certifier):
    """For any lam >= 0, the penalised dual value less lam * tau bounds the ball's minimum."""

    def __init__(
        self,
        ball: Ball,
        tol: float,
        out_of_time: Callable[[], bool],
        keep_best: bool = False,
        optimise: bool = True,
    ) -> None:
        super().__init__(ball.norm.times(0.0), tol, out_of_time)
        self._ball, self._keep_best, self._optimise = ball, keep_best, optimise
        self._typical: Penalty | None = None
        self._best: tuple[float, Floats | None] = (-math.inf, None)  # a lower bound, and its dual

    def face_step(self, point: ModelPoint) -> ModelPoint | None:
        ball, norm = self._ball, self._ball.norm

        def stepped(lam: float) -> Floats:
            penalty = norm.times(lam).minorant(point.x, point.gradient)
            return face_step(point, penalty, self._out_of_time)

        # On wide data a free step fills every entry, which is of no use if the ball binds.
        most = ball.tau if point.x.size > point.model.greatest_rank else math.inf
        if ball.is_on_boundary(point.x) or norm.value(x := stepped(0.0)) > most:
            x = stepped(_face_lam(point, norm, self._out_of_time))
        return self._better_point(point, x, ball.shrink_inside)

    def _stationarity(self, point: ModelPoint) -> float:
        penalty = self._ball.norm.times(multiplier(point, self._ball))
        return confirmed(point, penalty, stationarity(point, penalty), self._tol)

    def _gap(self, point: ModelPoint, wanted: float) -> Gap:
        self._typical = self._typical or _typical_penalty(point.model, self._ball.norm)
        gap, dual = self._present_gap(point, wanted, self._typical)
        if self._keep_best and point.value - gap < self._best[0]:
            return max(point.value - self._best[0], HALF_ULP * point.magnitude), self._best[1]
        self._best = point.value - gap, dual
        return gap, dual

    def _present_gap(self, point: ModelPoint, wanted: float, scale: Penalty) -> Gap:
        """A column is treated as free where the penalty `scale` is lost in its rounding."""
        model, norm, tau = point.model, self._ball.norm, self._ball.tau
        size = norm.value(point.x)
        if (start := dual_start(point, scale, wanted, self._out_of_time)) is None:
            return NO_GAP
        ridge = model.ridge
        if not (ridge and ridge.is_uniform):
            # lam covers the gradient's rounding. Shrinking the residual would cost far more near 0.
            noise = PRODUCT_ROUNDING * model.dual_norm(start.neg_gradient) * model.norms
            gradient = start.gradient + ridge.gradient(start.x) if ridge else start.gradient
            lam = norm.dual(gradient + np.sign(gradient) * noise)
        elif self._optimise:
            lam = norm.threshold(-start.gradient, ridge.least * tau)
        else:
            lam = norm.dual(point.gradient)
        gap, dual = absolute_gap(point, norm.times(lam), start)
        if ridge and not self._optimise:  # the gap of the stacked least-squares problem
            gap = max(gap, float(point.gradient @ point.x) + lam * size)
        gap += lam * (tau - size)
        # In a very large ball, rounding in the gradient would be multiplied by tau. The bound
        # without the ball costs a Newton step on every column, so it waits for a flat gradient.
        is_slack = size < 0.999 * tau and gap > wanted and lam * size <= 100.0 * wanted
        if is_slack and stationarity(point, self.penalty) <= 1e-6:
            with suppress(NoMinimiserError):  # the ball ends that ray
                return least((gap, dual), super()._gap(point, wanted))
        return gap, dual

    def _face_gap(self, point: ModelPoint, wanted: float) -> Gap:
        norm = self._ball.norm
        slack = self._ball.tau - norm.value(point.x)
        for lam in sorted({_face_lam(point, norm, self._out_of_time), 0.0}, reverse=True):
            with suppress(NoMinimiserError):
                penalty = norm.times(lam)
                start = face_start(point, penalty, self._out_of_time)
                gap, dual = absolute_gap(point, penalty, start)
                if gap + lam * slack <= wanted:
                    return gap + lam * slack, dual
        # On dependent columns a group's direction may be out of reach, and only its length matters.
        pull, size = -float(point.gradient @ point.x), norm.value(point.x)
        if not (pull > 0.0 and size > 0.0):
            return NO_GAP
        return self._present_gap(
            point, wanted, norm.times(pull / size).minorant(point.x, point.gradient)
        )


def row_discounts(model: LinearModel) -> Floats:
    """Return factors that shrink each row of A to at most ten times the median length.

    An exact fit is judged against b times these, or one heavy row would excuse all the others.
    Products with random vectors estimate the lengths, for any kind of matrix.
    """
    probes = np.random.default_rng(0).standard_normal((2, model.matrix.shape[1]))
    lengths = np.hypot(*model.matrix.matvecs(probes)) * np.sqrt(model.loss.weights)
    longest = 10.0 * np.median(lengths[lengths > 0.0]) if lengths.any() else 1.0
    return longest / np.maximum(lengths, longest)


class DenoiseCertifier(Certifier):
    """Keeps the best lower bound on the least norm with ``sqrt(2 f) <= sigma``.

    Any residual r gives the bound ``(b @ r - sigma * |r|) / dual_norm(A.T @ r)``. A ridge
    adds rows to A and r that the dual point leaves out. It is then scaled to make the divisor 1, so
    that the best entries for those rows follow from the rest.

    A point that breaks the constraint can lie below that bound, so its gap is at least its excess.
    """

    def __init__(
        self,
        model: LinearModel,
        norm: WeightedNorm,
        sigma: float,
        tol: float,
        out_of_time: Callable[[], bool],
    ) -> None:
        super().__init__(norm.times(0.0), tol, out_of_time)
        self.norm, self.sigma = norm, sigma
        self.scale = model.residual_scale if model.origin.value else 0.0  # |b|, kept above rounding
        rounding = _MISFIT_ROUNDING * self.scale
        self._unit, self.measure = sigma, "the misfit's relative excess over sigma"
        if self.scale and sigma <= 2.0 * rounding:
            b = np.abs(model.origin.rows.neg_gradient)
            share = model.dual_norm(b * row_discounts(model)) / (model.dual_norm(b) or math.inf)
            if sigma <= 2.0 * rounding * share:  # it asks for an exact fit
                self._unit, self.measure = share * self.scale, "the misfit relative to b"
        self.allowed = sigma + tol * self._unit  # the misfit that is feasible
        self.aim = max(0.5 * self.allowed, min(sigma, self.allowed - rounding))  # safely within
        self.lower_bound, self._dual = 0.0, np.zeros(model.matrix.shape[0])
        self._typical = _typical_penalty(model, norm)

    def __call__(self, point: ModelPoint, on_face: bool = False) -> Certificate:
        if on_face:
            penalty = self.norm.times(_face_lam(point, self.norm, self._out_of_time))
            start = correct_on_face(
                point, penalty.minorant(point.x, point.gradient), self._out_of_time
            )
        else:
            worthwhile = 0.01 * point.value
            start = correct(point, self._typical, worthwhile, self._out_of_time, is_magnified=True)
        if start is not None:
            self._raise_bound(point, start)
        size, misfit = self.norm.value(point.x), math.sqrt(2.0 * point.misfit)
        excess = relative(misfit - self.sigma, self._unit)
        residual = stationarity(point, self.norm.times(self.norm.dual(point.gradient)))
        gap = max(relative(size - self.lower_bound, size), excess)
        return Certificate(size, residual, gap, self._dual, infeasibility=excess)

    def is_flat(self, point: ModelPoint) -> bool:
        """Tell whether the misfit is too large, yet all but orthogonal to every column."""
        misfit = math.sqrt(2.0 * point.value)
        if misfit <= self.allowed:
            return False
        return self.penalty.violation(point.x, point.gradient, point.model.norms) <= 1e-6 * misfit

    def face_step(self, point: ModelPoint) -> ModelPoint | None:
        """Fit freely, where nearly dependent columns hide a closer fit."""
        return super().face_step(point) if self.is_flat(point) else None

    def _raise_bound(self, point: ModelPoint, start: Corrected) -> None:
        model = point.model
        length = model.dual_norm(start.neg_gradient, start.x)
        observed = model.loss.b - point.intercept - (0.0 if model.offset is None else model.offset)
        gain = float(start.neg_gradient @ observed) - self.sigma * length - start.leftover
        # Rounding in either term must not pass for proof.
        gain -= FEW_ULPS * length * model.dual_norm(model.loss.weights * observed)
        steepness = self.norm.dual(start.gradient)
        if steepness > 0.0 and gain > self.lower_bound * steepness:
            self.lower_bound = gain / steepness
            self._dual = start.neg_gradient * model.inverse_weights
            if model.ridge:
                self._dual /= steepness
