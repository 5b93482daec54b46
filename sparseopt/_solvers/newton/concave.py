"""Concave penalties, by reweighting the l1 penalty on the working sets of `lasso`.

Every step lowers the true objective. Which stationary point is found depends on the start, so each
solve starts from that of a slightly larger lam, and the first where the Lasso's path does.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from ..._kernels.jit import Array, Floats, Ints
from ..._kernels.paths import concave
from ..._model.certificates.concave import certify_stationary
from ..._model.certificates.gap import Certificate, Certifier
from ..._model.certificates.path_segment import PathSegment
from ..._model.hessian import ModelHessian
from ..._model.objective import ModelPoint
from ..._model.penalties.ball import WeightedNorm
from ..._model.penalties.concave import ConcavePenalty
from ..._model.penalties.separable import Penalty
from ..._model.ridge import Ridge
from ..._results.result import Status
from ..._tuning import newton as tuned
from ..loop import iterate
from ..monitor import Monitor
from .active_set import ActiveSet
from .concave_sweeps import ConcaveSweeps
from .face_newton import FaceNewton
from .path_following import PathFollower
from .segment_solver import SegmentSolver, Solution


class ConcaveNewton(FaceNewton):
    """Minimises the quadratic model with the touching l1 penalty, and on a Gram block goes on."""

    _reweights = True
    may_sweep = True  # until that has once been too slow

    def __call__(self, point: ModelPoint, penalty: Penalty, *goals: Any) -> ModelPoint | None:  # type: ignore[override]
        # The model's own local minimum may lie beyond a ridge, where no line search can follow.
        for self._reweights in (True, False):
            if better := super().__call__(point, penalty, *goals):
                return better
        return None

    def _minimise_model(
        self,
        hessian: ModelHessian,
        point: ModelPoint,
        slope: Floats,
        penalty: Penalty,
        rough: float,
        exact: float,
    ) -> Floats:
        assert isinstance(penalty, ConcavePenalty)
        if self._reweights and self.may_sweep and ConcaveSweeps.suits(hessian):
            model, x = point.model, point.x
            linear = slope - model.ridge.gradient(x)
            sweeps = ConcaveSweeps(hessian, model.has_intercept, x, linear, penalty)
            goal = exact if model.loss.is_quadratic else max(exact, 0.1 * rough)
            self.may_sweep = sweeps.solve(1.0, model.ridge, max(goal, 1e-10), self.out_of_time)
            if (sweeps.y != x).any() and rough > 1e-10:  # closer than that, a factor does better
                return sweeps.y
        y = super()._minimise_model(hessian, point, slope, penalty.tangent(point.x), rough, exact)
        if self._factor is not None and self._reweights:
            gradient = slope + hessian.gram @ (y - point.x)
            self._factor.follow_concave(penalty, np.ones(1), y, gradient, exact, self.out_of_time)
        return y


class ConcaveSolver:
    """Solves at one lam. The working set carries over to later solves of the same model."""

    _set: ActiveSet | None = None

    def solve(self, start: ModelPoint, penalty: Penalty, monitor: Monitor[ModelPoint]) -> Status:
        """Descend until the point is stationary or a limit ends the solve."""
        assert isinstance(penalty, ConcavePenalty)
        tol, clock, least_size = (
            monitor.tol,
            monitor.out_of_time,
            start.model.matrix.ample_columns(),
        )
        rounds = self._set = self._set or ActiveSet(ConcaveNewton(clock), least_size)

        def improve(point: ModelPoint, proof: Certificate) -> ModelPoint | None:
            better = rounds.improve(point, penalty, tol / max(proof.error, 1e-300))
            return better or Certifier(penalty.tangent(point.x), tol, clock).face_step(point)

        return iterate(start, partial(certify_stationary, penalty, tol, clock), improve, monitor)


class _ConcaveSegments(SegmentSolver):
    step: ConcaveNewton
    unit: ConcavePenalty

    def follow(
        self, point: ModelPoint, wanted: Ints, lams: Floats, ridge_rate: Ridge, past: list[Solution]
    ) -> PathSegment:
        point, step, goal = self.begin(point, wanted), self.step, 0.1 * self._tol
        block, solved = point.model, []
        ridges = np.outer(lams, ridge_rate.restricted(self.columns).weights)
        if step.may_sweep and ConcaveSweeps.suits(hessian := block.hessian(point)):
            return PathSegment.at(block, self._by_sweeps(point, hessian, lams, ridges), ridges)
        if not ridges.any() and (factor := self.shared_factor(point, lams.size)):
            y, gradient = point.x.copy(), point.gradient.copy()
            xs = factor.follow_concave(self.unit, lams, y, gradient, goal, step.out_of_time)
            block.matrix.work.cost += 1.5 * xs.size * np.count_nonzero(y)
            return PathSegment.at(block, xs, ridges)
        for lam, ridge in zip(lams.tolist(), map(Ridge, block.ridge.weights + ridges), strict=True):
            point = self.solve(
                point.with_ridge(ridge), self.restricted(self._norm.times(lam)), goal
            )
            solved.append(point)
            if step.out_of_time():
                break
        return PathSegment.of(block, solved, ridges)

    def _by_sweeps(
        self, point: ModelPoint, hessian: ModelHessian, lams: Floats, ridges: Floats
    ) -> Floats:
        """Return x for the first lams: few if they are costly, as a missed column voids them."""
        block, step, whole, xs = point.model, self.step, self._model.matrix, []
        sweeps = ConcaveSweeps(
            hessian, block.has_intercept, point.x, point.loss_gradient, self.unit
        )
        check = whole.pass_cost + tuned.ROUND_COST if point.x.size < whole.shape[1] else math.inf
        budget = whole.work.cost + tuned.SWEEP_SEGMENT * check
        for lam, ridge in zip(lams.tolist(), map(Ridge, block.ridge.weights + ridges), strict=True):
            step.may_sweep = sweeps.solve(lam, ridge, 0.5 * self._tol, step.out_of_time)
            xs.append(sweeps.y.copy())
            if not step.may_sweep or whole.work.cost > budget:
                break
        return np.array(xs)


class ConcaveFollower(PathFollower):
    """Follows the stationary points of a `ConcaveNorm`."""

    _segments = _ConcaveSegments

    def __init__(
        self, start: ModelPoint, norm: WeightedNorm, ridge_rate: Ridge, whole: Monitor[ModelPoint]
    ) -> None:
        # Where the loss may fall for ever, each point must be checked before the next starts there.
        model, step = start.model, None
        if model.matrix.has_cheap_columns and model.loss.is_quadratic and model.origin_residual:
            step = ConcaveNewton(whole.out_of_time, tuned.PATH_GRAM_REUSE)
        super().__init__(start, norm, ridge_rate, ConcaveSolver().solve, step, whole)

    def _prove(
        self, segment: PathSegment, gradients: Floats, lams: Floats
    ) -> tuple[Array, dict[str, Any], Status]:
        solver = self._solver
        assert isinstance(solver, _ConcaveSegments)
        unit, xs = solver.unit, segment.xs[: lams.size]
        ridges = segment.whole_ridges(lams.size)
        curvatures = unit.curvatures(np.arange(xs.shape[1]))
        penalties, residuals = concave.measures(
            xs, gradients + ridges * xs, lams, unit.rows, curvatures, unit.shape
        )
        values = segment.totals[: lams.size] + 0.5 * np.einsum("ij,ij->i", xs, ridges * xs)
        fields = {
            "intercept": segment.intercepts,
            "objective": values + penalties,
            "stationarity": residuals,
            "lam": lams,
            "tau": np.abs(xs) @ np.where(np.isinf(unit.lam), 0.0, unit.lam),
            "sigma": np.sqrt(2.0 * values),
        }
        is_plain = values >= self._model.value_floor  # or heavy rows may hide a slope
        return (residuals <= self._whole.tol) & is_plain, fields, Status.STATIONARY


def approach(
    start: ModelPoint,
    norm: WeightedNorm,
    top: float,
    lam: float,
    ridge_rate: Ridge,
    outer: Monitor[ModelPoint],
) -> ModelPoint:
    """Follow the path from `start` at `top`, and return its last point above lam."""
    depth = math.log(max(lam / top, tuned.DEEPEST_APPROACH)) if top > lam > 0.0 else 0.0
    count = math.ceil(depth / math.log(tuned.APPROACH_RATIO))
    if count < 2 or outer.limits.max_iter == 0:
        return start
    whole = outer.nested(max(outer.tol, tuned.APPROACH_TOL), outer.limits.max_iter)
    follower = ConcaveFollower(start, norm, ridge_rate, whole)
    for _ in follower.follow(top * np.exp(depth * np.arange(1, count) / count), top):
        if whole.out_of_time():
            break
    return follower.point.afresh()
