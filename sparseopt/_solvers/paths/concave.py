"""Concave penalties, by reweighting the l1 penalty on the working sets of `lasso`.

Every step lowers the true objective. Which stationary point is found depends on the start, so each
solve starts from that of a slightly larger lam, and the first where the Lasso's path does.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from ..._kernels.jit import Array, Floats
from ..._model.certificates.concave import certify_segment, certify_stationary
from ..._model.certificates.gap import Certificate, Certifier
from ..._model.certificates.path_segment import Segment
from ..._model.objective import ModelPoint
from ..._model.penalties.ball import WeightedNorm
from ..._model.penalties.concave import ConcavePenalty
from ..._model.penalties.separable import Penalty
from ..._model.ridge import Ridge
from ..._results.result import Status
from ..._tuning import newton as tuned
from ..._tuning.rounding import TINY
from ..choose import PenalisedSolver
from ..loop import iterate
from ..monitor import Monitor
from ..newton.active_set import ActiveSet
from ..newton.engine import Engine
from .following import PathFollower


class ConcaveSolver:
    """Solves at one lam. The working set carries over to later solves of the same model."""

    _set: ActiveSet | None = None

    def solve(self, start: ModelPoint, penalty: Penalty, monitor: Monitor[ModelPoint]) -> Status:
        """Descend until the point is stationary or a limit ends the solve."""
        assert isinstance(penalty, ConcavePenalty)
        tol, clock = monitor.tol, monitor.out_of_time
        least_size = start.model.matrix.ample_columns()
        rounds = self._set = self._set or ActiveSet(Engine(clock), least_size)

        def improve(point: ModelPoint, proof: Certificate) -> ModelPoint | None:
            better = rounds.improve(point, penalty, tol / max(proof.error, TINY))
            return better or Certifier(penalty.tangent(point.x), tol, clock).face_step(point)

        return iterate(start, partial(certify_stationary, penalty, tol, clock), improve, monitor)


class ConcaveFollower(PathFollower):
    """Follows the stationary points of a `ConcaveNorm`."""

    def __init__(
        self, start: ModelPoint, norm: WeightedNorm, ridge_rate: Ridge, whole: Monitor[ModelPoint]
    ) -> None:
        engine = PenalisedSolver().segment_engine(start.model, whole)
        engine = engine if start.model.origin_residual else None
        super().__init__(start, norm, ridge_rate, ConcaveSolver().solve, engine, whole)

    def _prove(
        self, segment: Segment, gradients: Floats, lams: Floats, outside: Floats
    ) -> tuple[int, Array, dict[str, Any], Status]:
        assert self._solver is not None
        unit, columns, tol = self._solver.unit, self._solver.columns, self._whole.tol
        assert isinstance(unit, ConcavePenalty)
        beyond = self._beyond(gradients, lams, outside)
        inside = gradients[: len(beyond.excesses)].take(columns, axis=1)
        is_proven, fields = certify_segment(segment, inside, lams, unit, beyond, self._model, tol)
        return len(inside), is_proven, fields, Status.STATIONARY


def continuation_start(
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
