"""Newton steps for a penalty on groups."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._matrices.views.grouped import Grouped
from ..._model.group_face import GroupFace
from ..._model.group_quadratic import GroupQuadratic, QuadraticPoint
from ..._model.hessian import ModelHessian
from ..._model.objective import LinearModel, ModelPoint
from ..._model.penalties.groups import GroupNorm, GroupPenalty
from ..._model.penalties.partition import Partition
from ..._model.penalties.separable import Penalty
from ..._model.shared_quadratic import SharedQuadratic
from ..._model.smooth import Smooth
from ..._tuning import newton as tuned
from ..line_search import backtrack
from .face_newton import FaceNewton
from .face_step import FaceStep, FaceSystem

_MAX_DROPS, _MAX_MODEL_STEPS = 40, 20


class GroupNewton(FaceNewton):
    """Minimises quadratic models: sweeps or proximal steps choose the face, and Newton's follow.

    Within a finite `radius` of a `norm`, where penalised problems may have no minimiser, a round
    is a proximal step on the ball, which has the same fixed points.
    """

    groups: Partition

    def __init__(
        self,
        out_of_time: Callable[[], bool],
        groups: Partition,
        reuse: float = 1.0,
        norm: GroupNorm | None = None,
        radius: float = math.inf,
    ) -> None:
        super().__init__(out_of_time, reuse)
        self.groups, self._norm, self._radius = groups, norm, radius
        self._latest: tuple[ModelHessian, GroupQuadratic] | None = None

    def restrict(self, point: ModelPoint, columns: Ints, kept: Ints) -> Any:
        model, matrix = point.model, point.model.matrix
        self._own, self._ridges = self.groups.restricted(columns), np.zeros(columns.size)
        if self._norm and 0.0 < self._radius < math.inf:
            weight = tuned.PROXIMAL_WEIGHT * self._norm.dual(point.gradient) / self._radius
            self._ridges += weight * np.minimum(self._norm.restricted(columns).weights, 1e60) ** 2
        if isinstance(matrix, Grouped):
            chosen = columns[:: matrix.width] // matrix.width
            ridges = (self._ridges + model.ridge.restricted(columns).weights)[:: matrix.width]
            shared = SharedQuadratic(matrix, chosen, ridges, self._own)
            return QuadraticPoint(shared, point.x[columns], point.value, point.gradient[columns])
        # An operator's columns are fetched once products have cost as much as that would.
        block = None if matrix.has_cheap_columns else matrix.columns(columns)
        if block is not None and block.gram_cost() > matrix.work.cost:
            self.refresh()
            linear = None if model.linear is None else model.linear[columns]
            own = replace(
                model,
                matrix=block,
                ridge=model.ridge.restricted(columns),
                linear=linear,
                _whole=(model, columns),
            )
            start = point.restricted(own, columns)
        else:
            start = super().restrict(point, columns, kept)
        return self.anchored(start) if model.loss.is_quadratic else start

    def anchored(self, point: ModelPoint) -> Any:
        if not (ridges := self._ridges).any():
            return point
        hessian = point.model.hessian(point)
        plain = self._quadratic_of(hessian, point.model, tuned.GROUP_GRAM_COST)
        quadratic = GroupQuadratic(
            hessian.matrix, lambda v: hessian.product(v) + ridges * v, plain.diagonal + ridges
        )
        if plain.gram is not None:
            quadratic.adopt(plain.gram + np.diag(ridges), len(self._own))
        return QuadraticPoint(quadratic, point.x, point.value, point.gradient)

    def embed(self, point: Any, model: LinearModel, columns: Ints) -> ModelPoint:
        if isinstance(point, ModelPoint):
            return point.embedded(model, columns)
        x = np.zeros(model.matrix.shape[1])
        x[columns] = point.x
        return model.at(x)

    def system(self, point: Any, unit: Penalty, lam: float, is_sketch: bool) -> FaceSystem:
        lam, quadratic = lam or 1e-150, point.model
        if isinstance(point, ModelPoint):
            quadratic = self._quadratic_of(self._hessian_near(point), point.model)
        face = GroupFace(quadratic, point.x, cast(GroupPenalty, replace(unit, lam=lam * unit.lam)))
        return FaceSystem(
            face.slopes / lam,
            lambda rhs: face.solve(rhs, 1e-2, self.out_of_time),
            face.clip,
            face.max_steps,
        )

    def __call__(
        self, point: Any, penalty: Penalty, rough: float, exact: float, forecast: Floats | None
    ) -> Any:
        if isinstance(point, ModelPoint):
            return super().__call__(point, penalty, rough, exact, forecast)
        end = self._descend(point, cast(GroupPenalty, penalty), rough, exact)
        return None if np.array_equal(end.x, point.x) else end

    def _minimise_model(
        self,
        hessian: ModelHessian,
        point: ModelPoint,
        slope: Floats,
        penalty: Penalty,
        rough: float,
        exact: float,
    ) -> Floats:
        work, y = hessian.matrix.work, point.x
        started = work.cost
        for _ in range(_MAX_MODEL_STEPS):
            quadratic = self._quadratic_of(hessian, point.model)
            start = QuadraticPoint(quadratic, y, 0.0, slope)
            end = self._descend(start, cast(GroupPenalty, penalty), rough, exact)
            y, slope = end.x, end.slope
            if quadratic.gram is not None:
                break
            self._iterative_cost = work.cost - started
            if end is start or penalty.relative_violation(end) <= rough or self.out_of_time():
                break
        return y

    def _quadratic_of(
        self, hessian: ModelHessian, model: LinearModel, budget: float = 0.0
    ) -> GroupQuadratic:
        """Return a Hessian's quadratic, with the Gram block if that is worthwhile or in budget."""
        matrix, is_quadratic = hessian.matrix, model.loss.is_quadratic
        passes = tuned.QUADRATIC_GRAM_PASSES if is_quadratic else tuned.GRAM_PASSES
        budget = max(budget, self._reuse * max(passes * matrix.pass_cost, self._iterative_cost))
        has_gram = hessian.gram_cost <= max(budget, 10.0 * tuned.STEP_COST)
        has_gram &= matrix.has_cheap_columns
        if self._latest is None or self._latest[0] is not hessian:
            diagonal = np.empty(0) if has_gram else _diagonal(hessian, model)
            self._latest = hessian, GroupQuadratic(matrix, hessian.product, diagonal)
        if has_gram and self._latest[1].gram is None:
            self._latest[1].adopt(hessian.gram, len(self._own))
        return self._latest[1]

    def _descend(
        self, point: QuadraticPoint, penalty: GroupPenalty, rough: float, exact: float
    ) -> QuadraticPoint:
        """Solve on a Gram block. Without one, choose the face and take one step on it."""
        quadratic, clock = point.model, self.out_of_time
        if quadratic.gram is not None:
            goals = rough, exact, tuned.SPARE_GROUP_WORK
            return quadratic.minimised(point, penalty, self._damping, goals, clock)
        quadratic.matrix.work.cost += tuned.STEP_COST
        if swept := quadratic.swept(point, penalty, 0.3 * rough):
            point = swept
        else:
            self._diagonal = quadratic.diagonal
            point = FaceStep.__call__(self, point, penalty, rough, exact, None) or point
        violation = penalty.relative_violation(point)
        accuracy = min(0.1, max(0.3 * rough / max(violation, 1e-300), 1e-3))
        # Another Newton step follows at once whenever groups that reach 0 cut one short.
        for _ in range(0 if violation <= rough else _MAX_DROPS if quadratic.factor_order else 1):
            face = GroupFace(quadratic, point.x, penalty)
            step = face.solve(-(point.slope + face.slopes), accuracy, clock)
            point, is_blocked = _search(point, penalty, face, step) or (point, False)
            if not is_blocked or clock():
                break
        return point


def _diagonal(hessian: ModelHessian, model: LinearModel) -> Floats:
    """Return the diagonal; for an operator, the columns' squares scaled to about its trace."""
    if hessian.matrix.has_cheap_columns:
        return hessian.diagonal
    squares = model.column_stats.centred_norms**2 + model.ridge.weights
    if model.loss.is_quadratic:
        return squares
    signs = np.random.default_rng(0).choice([-1.0, 1.0], squares.size)
    probe = np.divide(signs, np.sqrt(squares), out=np.zeros(squares.size), where=squares > 0.0)
    return squares * (float(probe @ hessian.product(probe)) / squares.size)


def _search(
    point: QuadraticPoint, penalty: GroupPenalty, face: GroupFace, step: Floats
) -> tuple[QuadraticPoint, bool] | None:
    """Backtrack on the path that drops what crosses 0, not skipping the first crossing.

    Also tell whether there is a crossing.
    """
    x, max_steps = point.x, face.max_steps(step)
    first = float(max_steps.min())
    least = max(first, 0.01) if first < 1.0 else 0.0

    def path(t: float) -> Floats:
        if t < least:
            t = first * min(1.0, t / (0.25 * least))
        return np.where(max_steps <= t, 0.0, x + t * step)

    found = backtrack(
        cast(Smooth, point.model), point, path, lambda _, end: -penalty.change(x, end), 0.25
    )
    return found and (found[0], first <= 1.0)
