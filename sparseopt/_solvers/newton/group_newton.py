"""What groups add to the engine: several responses, operators, and the ball's proximal term."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..._kernels.jit import Ints
from ..._kernels.newton.driver import Run
from ..._model.faces import FaceSystem, face_system
from ..._model.objective import LinearModel, ModelPoint
from ..._model.penalties.groups import GroupNorm
from ..._model.penalties.partition import Partition
from ..._model.penalties.separable import Penalty
from ..._model.quadratic import Quadratic, QuadraticPoint
from ..._model.shared_quadratic import SharedQuadratic
from ..._tuning import newton as tuned
from ..._tuning.rounding import TINY_ROOT
from .engine import Engine
from .inner_choice import Way, as_responses, unfetched
from .on_products import OnProducts
from .packing import KINDS
from .python_parts import Deferred, PointLoss


class GroupEngine(Engine):
    """Its point on a working set may be a `QuadraticPoint`, which needs no passes over A.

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
        super().__init__(out_of_time, groups, reuse)
        self._norm, self._radius = norm, radius

    def restrict(self, point: ModelPoint, columns: Ints, kept: Ints) -> Any:
        model, matrix, self._ridges = point.model, point.model.matrix, np.zeros(columns.size)
        if self._norm and 0.0 < self._radius < math.inf:
            weight = tuned.PROXIMAL_WEIGHT * self._norm.dual(point.gradient) / self._radius
            self._ridges += weight * np.minimum(self._norm.restricted(columns).weights, 1e60) ** 2
        if responses := as_responses(matrix):
            self.refresh()
            chosen = columns[:: (width := responses.width)] // width
            ridges = (self._ridges + model.ridge.restricted(columns).weights)[::width]
            shared = SharedQuadratic(responses, chosen, ridges, self.groups.restricted(columns))
            return QuadraticPoint(shared, point.x[columns], point.value, point.gradient[columns])
        if (block := unfetched(matrix, columns)) is not None:
            self.refresh()
            start = point.restricted(model.restricted(columns, matrix=block), columns)
        else:
            start = super().restrict(point, columns, kept)
        return self.anchored(start) if model.loss.is_quadratic else start

    def anchored(self, point: ModelPoint) -> Any:
        if not self._ridges.any():
            return point
        quadratic = self._with_ridge(point, self._ridges, tuned.GROUP_GRAM_COST)
        return QuadraticPoint(quadratic, point.x, point.value, point.gradient)

    def _with_ridge(self, point: ModelPoint, further: Any, budget: float) -> Quadratic:
        """Return a quadratic loss with its ridge and a further one, and a Gram block in budget."""
        hessian, ridge = self._quadratic(point), point.model.ridge.weights + further
        budget = max(budget, tuned.QUADRATIC_GRAM_PASSES * hessian.matrix.pass_cost)
        has_gram = hessian.gram_cost <= budget and hessian.cheap_diagonal is not None
        return hessian.quadratic(point.model, ridge, has_gram)

    def embed(self, point: Any, model: LinearModel, columns: Ints) -> ModelPoint:
        if isinstance(point, ModelPoint):
            return point.embedded(model, columns)
        x = np.zeros(model.matrix.shape[1])
        x[columns] = point.x
        return model.at(x)

    def system(self, point: Any, unit: Penalty, lam: float, is_sketch: bool) -> FaceSystem:
        lam, quadratic = lam or TINY_ROOT, point.model
        if isinstance(point, ModelPoint):
            quadratic = self._with_ridge(point, 0.0, 10.0 * tuned.STEP_COST)
        penalty = replace(unit, lam=lam * unit.lam)
        face = cast(FaceSystem, face_system(quadratic, point.x, penalty, 1e-2, self.out_of_time))
        return face._replace(slopes=face.slopes / lam)

    def _way(self, point: Any, penalty: Penalty, count: int) -> tuple[Way, float]:
        if isinstance(point, ModelPoint):
            return super()._way(point, penalty, count)
        has_gram = point.model.gram is not None and type(penalty) in KINDS
        return Way.GRAM if has_gram else Way.PRODUCTS, math.inf

    def _parts(
        self, point: Any, penalty: Penalty, packed: Any, way: Way, run: Run
    ) -> tuple[Any, Any]:
        if isinstance(point, ModelPoint):
            return super()._parts(point, penalty, packed, way, run)

        def build(packed: Any) -> Any:
            if way is Way.GRAM:
                return self._on_gram(point.model, penalty, packed)
            return OnProducts(lambda _: point.model, penalty, self.out_of_time)

        loss = PointLoss(point, point.model, self._tally, self.out_of_time)
        return loss, Deferred(build, self._forget_factor, float)
