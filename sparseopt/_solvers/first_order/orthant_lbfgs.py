"""L-BFGS on the faces of a penalty with bounds or groups, with continuation on the penalty."""

import math

from ..._model.objective import ModelPoint
from ..._model.penalties.curved import GroupGeometry
from ..._model.penalties.regions import PenaltyGeometry
from ..._model.penalties.separable import Penalty
from ..._model.smooth import Point
from ..._tuning.first_order import (
    BOX_MEMORY,
    LONGEST_STAGE,
    OPENING_SHARE,
    OPERATOR_MEMORY,
    STAGE_PROGRESS,
)
from .continuation import Continuation
from .projected_lbfgs import FaceLBFGS


class OrthantLBFGS:
    """Takes the iterations."""

    def __init__(self, penalty: Penalty) -> None:
        self._stages = Continuation(penalty, self._halved, STAGE_PROGRESS, LONGEST_STAGE)
        self._geometry = PenaltyGeometry if penalty.groups is None else GroupGeometry
        self._memory = OPERATOR_MEMORY if penalty.lam.any() else BOX_MEMORY
        self._solver: FaceLBFGS[ModelPoint] | None = None

    def improve(self, point: ModelPoint) -> ModelPoint | None:
        """Take one iteration; return None if even a gradient step fails at the final penalty."""
        solver = self._solver or FaceLBFGS(
            point.model, self._geometry(self._stages.penalty), self._memory
        )
        self._solver = solver

        def iterate(point: ModelPoint, penalty: Penalty) -> ModelPoint | None:
            solver.geometry = self._geometry(penalty)
            return solver.improve(point)

        return self._stages.improve(point, solver.first_step(point), iterate)

    def _halved(self, multiplier: float, point: Point) -> float:
        if multiplier == math.inf:
            return OPENING_SHARE * self._stages.steepness(point)
        return 0.5 * multiplier
