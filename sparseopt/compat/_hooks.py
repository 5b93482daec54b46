"""spgl1's norms and projections as functions, and a user's own as a norm for our SPG."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .._api.inputs.checks import as_numbers
from .._api.primitives import project_l1_ball
from .._api.run import build_result
from .._kernels.jit import Array, Floats
from .._model.certificates.constrained import DenoiseCertifier
from .._model.certificates.gap import Certificate, relative
from .._model.objective import LinearModel, ModelPoint
from .._model.penalties.ball import Ball, WeightedNorm
from .._results.result import Result, Status
from .._solvers.loop import iterate
from .._solvers.monitor import Monitor
from .._solvers.papers.hybrid import PATIENCE, Hybrid, HybridOptions
from .._solvers.papers.root_finding import RootFinder


def oneprojector(b: ArrayLike, d: ArrayLike, tau: float) -> Array:
    """Return the nearest x to b with ``sum(|d * x|) <= tau``. A weight of 0 frees its entry."""
    return _in_precision_of(b, project_l1_ball(b, tau, np.abs(as_numbers(d, "d"))))


def l12_primal(g: int, x: ArrayLike, weights: ArrayLike) -> float:
    """Return the weighted sum of the norms of the groups of g consecutive entries."""
    return float(np.sum(np.ravel(weights) * _lengths(g, x)))


def l12_dual(g: int, x: ArrayLike, weights: ArrayLike) -> float:
    """Return the norm that is dual to `l12_primal`."""
    return float(np.max(_lengths(g, x) / np.ravel(weights)))


def l12_project(g: int, x: ArrayLike, weights: ArrayLike, tau: float) -> Array:
    """Return the nearest point at which `l12_primal` is at most tau."""
    lengths = _lengths(g, x)
    shares = project_l1_ball(lengths, tau, weights) / np.where(lengths > 0.0, lengths, 1.0)
    return _in_precision_of(x, np.ravel(x) * shares.repeat(g))


def norm_l12nn_primal(g: int, x: ArrayLike, weights: ArrayLike) -> float:
    """Return the weighted sum of the norms of rows of length g, or inf if an entry is negative."""
    return math.inf if (_real(x) < 0.0).any() else l12_primal(g, x, weights)


def norm_l12nn_dual(g: int, x: ArrayLike, weights: ArrayLike) -> float:
    """Return the largest norm of a row's positive part, over its weight."""
    return l12_dual(g, np.maximum(_real(x), 0), weights)


def norm_l12nn_project(g: int, x: ArrayLike, weights: ArrayLike, tau: float) -> Array:
    """Return the nearest point at which `norm_l12nn_primal` is at most tau."""
    return l12_project(g, np.maximum(_real(x), 0), weights, tau)


def norm_l1nn_primal(x: ArrayLike, weights: ArrayLike) -> float:
    """Return the weighted l1 norm, or inf if an entry is negative."""
    return norm_l12nn_primal(1, x, weights)


def norm_l1nn_dual(x: ArrayLike, weights: ArrayLike) -> float:
    """Return the largest positive entry over its weight."""
    return norm_l12nn_dual(1, x, weights)


def norm_l1nn_project(x: ArrayLike, weights: ArrayLike, tau: float) -> Array:
    """Return the nearest point at which `norm_l1nn_primal` is at most tau."""
    return norm_l12nn_project(1, x, weights, tau)


def _lengths(g: int, x: ArrayLike) -> Floats:
    return np.hypot.reduce(np.abs(np.reshape(x, (-1, g))), axis=1, dtype=np.float64)  # type: ignore[no-any-return]


def _real(x: ArrayLike) -> Array:
    if np.iscomplexobj(x):
        raise ValueError("x is complex, so it cannot be non-negative. Use the default hooks.")
    return np.asarray(x)


def _in_precision_of(given: ArrayLike, found: Array) -> Array:
    dtype = np.asarray(given).dtype
    return found.astype(dtype, copy=False) if dtype.kind in "fc" else found


@dataclass(frozen=True)
class HookNorm(WeightedNorm):
    """A gauge given by three functions of a flat real vector. The inherited fields are unused."""

    primal_norm: Callable[[Floats], Any]
    dual_norm: Callable[[Floats], Any]
    project: Callable[[Floats, float], Floats]

    def value(self, x: Floats) -> float:
        return _number(self.primal_norm(x.copy()), "primal_norm")

    def dual(self, gradient: Floats) -> float:
        return _number(self.dual_norm(-gradient), "dual_norm")

    def ball(self, tau: float) -> Ball:
        return _HookBall(self, tau)


def _number(value: Any, name: str) -> float:
    if np.size(value) != 1 or not np.real(value) >= 0.0:
        raise ValueError(f"{name} returned {value!r}. Return one number, at least 0.")
    return float(np.asarray(value).real.item())


class _HookBall(Ball):
    def project(self, v: Floats, units: Floats | None = None) -> Floats:
        if self.tau == 0.0:
            return np.zeros(v.size)
        return cast(HookNorm, self.norm).project(v.copy(), self.tau)

    def face(self, x: Floats) -> None:
        return None


def run_hook_ball(
    model: LinearModel,
    norm: HookNorm,
    tau: float,
    guess: Floats | None,
    options: HybridOptions,
    monitor: Monitor[ModelPoint],
) -> Result:
    """Run SPG on the ball, to the gap that the dual norm proves."""

    def certify(point: ModelPoint) -> Certificate:
        gap = float(point.gradient @ point.x) + tau * norm.dual(point.gradient)
        gap = relative(min(abs(gap), point.value), point.scale(point.value))
        return Certificate(point.value, gap, gap)

    ball, monitor.patience = norm.ball(tau), PATIENCE
    solver = Hybrid[ModelPoint](model, ball, options, use_faces=False)
    start = model.origin if guess is None else model.at(ball.project(guess))
    status = iterate(start, certify, lambda point, _: solver.improve(point), monitor)
    return build_result(status, monitor, tau=tau)


def run_hook_denoising(
    model: LinearModel,
    norm: HookNorm,
    sigma: float,
    guess: Floats | None,
    options: HybridOptions,
    monitor: Monitor[ModelPoint],
    flatness: float,
) -> Result:
    """Find the root by SPG. It is out of reach once the curve's slope has shrunk by `flatness`."""
    certify = DenoiseCertifier(model, norm, sigma, monitor.tol, monitor.out_of_time)
    roots = RootFinder(Hybrid[ModelPoint](model, norm.ball(0.0), options, use_faces=False), certify)
    first_slope = norm.dual(model.origin.gradient) / model.residual_scale
    monitor.patience = PATIENCE

    def improve(point: ModelPoint, certificate: Certificate) -> ModelPoint | Status | None:
        misfit = math.sqrt(2.0 * point.value)
        if misfit <= certify.allowed or norm.dual(point.gradient) > flatness * first_slope * misfit:
            return roots.improve(point)
        monitor.end_at(point, certificate)
        return Status.INFEASIBLE

    start = model.origin
    if guess is not None and certify(start).error > monitor.tol and norm.value(guess) < math.inf:
        start = min(start, model.at(guess), key=lambda point: point.value)
    status = iterate(start, certify, improve, monitor)
    found: dict[str, Any] = {"tau": norm.value(monitor.best.x)}
    if status is Status.INFEASIBLE:
        found["message"] = "Infeasible: x is a least-squares point. Pass a larger sigma."
    return build_result(status, monitor, certify.measure, **found)
