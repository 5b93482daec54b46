"""Solve a ball or a denoising problem by searching on lam with the working-set method.

On a fixed face x is smooth in lam, and for the l1 norm affine, so its tangent gives a Newton step.
Each round thus solves the constrained problem on a working set in a few warm-started steps.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.jit import Floats
from ..._kernels.newton.driver import Goals
from ..._kernels.newton.parts import Step, Tally
from ..._model.certificates.gap import Certifier
from ..._model.faces import FaceSystem
from ..._model.objective import ModelPoint
from ..._model.penalties.ball import WeightedNorm
from ..._model.penalties.separable import Penalty
from ..._tuning import newton as tuned
from ..._tuning.rounding import BACKWARD_ERROR
from .active_set import ActiveSet
from .engine import Engine
from .python_parts import PointLoss, SelfSolving
from .targets import Bracket, Target

_MAX_UPDATES = 60  # of lam, in one round


class Tangent(NamedTuple):
    """How a penalised solution x moves on its face as lam falls."""

    x: Floats
    system: FaceSystem
    direction: Floats
    growth: float  # of the norm

    def moved(self, fall: float) -> Floats:
        """Return the solution at lam - fall, clipped to the face."""
        return self.system.clip(fall * self.direction)

    def stays(self, fall: float) -> bool:
        """Tell whether that clips nothing but rounding."""
        clipped = np.abs(self.x + fall * self.direction - self.moved(fall))
        return bool((clipped <= 1e-6 * np.abs(self.x)).all())

    def is_spoilt(self, fall: float) -> bool:
        """Tell whether clipping changes the norm by more than the move itself would.

        Nearly equal columns make long moves that cancel, until one is clipped.
        """
        clipped = self.moved(fall) - self.x - fall * self.direction
        return abs(float(self.system.slopes @ clipped)) > abs(fall) * self.growth


class _Round(NamedTuple):
    norm: WeightedNorm  # on the working set
    floor: float  # on lam
    rough: float  # the violation that is enough
    is_complete: bool  # the working set holds every violator


class _OnBall(SelfSolving):
    """The ball as the Newton driver's penalty and inner solver.

    Its violation is the last step's share of the round's gain.
    """

    def __init__(
        self,
        norm: WeightedNorm,
        loss: PointLoss,
        minimise_model: Callable[[bool], tuple[Floats, float, bool]],
    ) -> None:
        super().__init__(loss)
        self._norm, self._minimise_model = norm, minimise_model
        self._first = self._last = loss.point
        self._is_last = False

    def measure(self, x: Floats, gradient: Floats) -> None:
        point, last, self._last = self._loss.point, self._last, self._loss.point
        whole = self._first.value - point.value
        self.violation = 1.0
        if point is not self._first:
            self.violation = (
                0.0 if self._is_last or whole <= 0.0 else (last.value - point.value) / whole
            )

    def solve(self, x: Floats, _: Any, step: Step) -> None:
        step.y[:], lam, self._is_last = self._minimise_model(not step.may_reweight)
        # Along the boundary, the Lagrangian is f without the rounding of the norm.
        size, *others = map(self._norm.value, (step.y, x, 0.5 * (x + step.y)))  # a chord may cut
        is_along = all(abs(size - other) <= BACKWARD_ERROR * size for other in others)
        self.change = self._norm.times(lam if is_along else 0.0).change


class LamSearch:
    """Takes the rounds."""

    def __init__(
        self,
        engine: Engine,
        least_size: int,
        norm: WeightedNorm,
        target: Target,
        certify: Certifier,
        tol: float,
    ) -> None:
        self._norm, self._target, self._certify, self._tol = norm, target, certify, tol
        self._engine, self._set = engine, ActiveSet(engine, least_size)
        self._curvature_floor = 0.25
        self._lam = self._aim = math.inf  # the present lam, and where the last tangent pointed

    def improve(self, point: ModelPoint) -> ModelPoint | None:
        """Run a round; return None if it fails."""
        steepness = self._norm.dual(point.gradient)
        # On the support the gradient is lam's own, plus rounding that a huge column makes large.
        entering = self._norm.dual(np.where(point.x == 0.0, point.gradient, 0.0))
        floor = min(self._lam, tuned.DESCENT * max(entering, 1e-3 * min(self._lam, steepness)))
        lam = max(floor, self._aim)
        if lam == math.inf:
            lam = min(self._lam, tuned.DESCENT * steepness)
        wanted, is_complete = self._set.choose(point, self._norm.bounded(lam, math.inf))
        if wanted.size == 0:
            return None
        start = self._set.move(point, wanted)
        violation = abs(steepness / self._lam - 1.0) if self._lam > 0.0 else 1.0
        rough = 1e-3 * min(violation, 1.0) if is_complete else 0.03
        this = _Round(self._norm.restricted(self._set.columns), floor, rough, is_complete)
        search = self._search if point.model.loss.is_quadratic else self._newton
        end, tangent = search(start, lam, this)
        if np.array_equal(end.x, start.x):
            return None
        whole = self._set.embedded(end)
        is_solved = tangent and self._norm.dual(whole.gradient) <= 1.001 * self._lam
        if tangent and is_solved and self._aim <= 0.01 * self._lam and tangent.stays(self._lam):
            self._certify(whole)  # its dual point is the one that can prove the limit
            limit = self._set.embedded(self._feasible(end, self._limit(end, tangent), this))
            if self._certify(limit).error <= self._tol:
                return limit
        return whole

    def _newton(self, point: ModelPoint, lam: float, this: _Round) -> tuple[ModelPoint, None]:
        """Run `_search` on quadratic models of the loss. Each step stays feasible and descends."""
        engine, goals = self._engine, Goals(this.rough)
        loss = PointLoss(point, None, Tally(), engine.out_of_time)

        def minimise_model(is_retry: bool) -> tuple[Floats, float, bool]:
            nonlocal lam, this
            if is_retry:  # the point was closer than the model's solution, or has too large a norm
                floor = 1e-3 * this.floor if lam <= this.floor else this.floor
                this = this._replace(rough=1e-3 * this.rough, floor=floor)
            engine.refresh()
            surrogate = loss.point.surrogate(loss.hessian)
            y = self._search(engine.anchored(surrogate), lam, this, loss.point)[0].x
            # A step that takes a whole pass also yields the whole gradient, so it is a round.
            lam = self._lam
            return y, lam, surrogate.model.matrix is not point.model.matrix

        ball = _OnBall(this.norm, loss, minimise_model)
        self._curvature_floor = ball.minimise(goals, self._curvature_floor)
        engine.refresh()
        return self._feasible(loss.point, loss.x, this), None

    def _search(
        self, point: ModelPoint, lam: float, this: _Round, real: ModelPoint | None = None
    ) -> tuple[ModelPoint, Tangent | None]:
        """Meet the target on the working set, or stop at the floor and return the tangent too.

        If the point is a surrogate, the goal must also suit the value of the `real` one.
        """
        target, bracket = self._target, Bracket(this.floor)
        unit = this.norm.bounded(1.0, target.radius)
        # Where classes separate, the residual and lam vanish together.
        misfit = target.misfit if real is None else real.model.dual_norm(real.rows.neg_gradient)
        for _ in range(_MAX_UPDATES):
            final = min(target.goal(each, lam, self._tol) for each in (point, real or point))
            penalty = self._set.restricted(self._norm.bounded(lam, target.radius), misfit)
            rough = max(this.rough, final)
            point = self._engine.minimise(point, penalty, Goals(final, rough=rough))
            is_exact = self._engine.is_exact
            slack = target.slack(point, this.norm)
            is_at_floor = slack > 0.0 and lam <= this.floor
            is_sketch = is_at_floor and not (is_exact or this.is_complete)
            tangent = self._tangent(point, unit, lam, is_sketch)
            fall = self._fall(point, tangent, slack)
            self._lam, self._aim, x = lam, lam - fall, point.x
            if is_at_floor:
                return point, None if is_sketch else tangent
            bracket.add(lam, slack, x)
            if tangent and abs(fall) < lam and not is_exact and tangent.is_spoilt(fall):
                tangent = None
            enough = final if this.is_complete and is_exact else rough
            # An iterative solve leaves noise in the slack, cheaper to follow than to remove.
            trusted = enough if is_exact else max(enough, min(100.0 * enough, 0.03))
            if tangent and abs(fall) <= trusted * lam and (not is_exact or tangent.stays(fall)):
                x, self._lam = tangent.moved(fall), lam - fall
                break
            if slack == 0.0 or self._engine.out_of_time():
                break
            if bracket.is_within(enough):  # the norm jumps here, or the tangent misleads
                x, self._aim = bracket.interpolated(), lam
                break
            lam = bracket.safeguarded(lam - fall)
            if tangent and not is_exact and lam == self._aim:
                point = point.model.at(tangent.moved(fall), near=point)
        return self._feasible(point, x, this), None

    def _tangent(
        self, point: ModelPoint, unit: Penalty, lam: float, is_sketch: bool
    ) -> Tangent | None:
        system = self._engine.system(point, unit, lam, is_sketch)
        if not system.slopes.any():
            return None
        direction = system.solve(system.slopes)
        growth = float(system.slopes @ direction)
        return Tangent(point.x, system, direction, growth) if 0.0 < growth < math.inf else None

    def _fall(self, point: ModelPoint, tangent: Tangent | None, slack: float) -> float:
        if tangent is None:
            return math.copysign(math.inf, slack)
        # The lam that an inexact solution truly has, along its tangent.
        reached = -float(point.gradient @ tangent.direction) / tangent.growth
        return self._target.fall(reached, slack, tangent.growth)

    def _limit(self, point: ModelPoint, tangent: Tangent) -> Floats:
        """Return the face's x at lam = 0, where an exact fit or an interior one lies."""
        x = tangent.moved(self._lam)
        for _ in range(2):  # refine against rounding, which also leaves crumbs where zeros belong
            step = tangent.system.solve(-point.model.at(x, point).gradient)
            x = tangent.system.clip(x + step - point.x)
        return np.where(np.abs(x) <= 1e-9 * np.abs(point.x), 0.0, x)

    def _feasible(self, near: ModelPoint, x: Floats, this: _Round) -> ModelPoint:
        x = self._target.feasible(x, this.norm)
        return near if x is near.x else near.model.at(x, near=near)
