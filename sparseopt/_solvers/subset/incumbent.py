"""The best subset so far, and the level that a bound must reach to prove it."""

from ..._model.objective import ModelPoint
from ..._tuning.rounding import FEW_ULPS, SOLVE_ROUNDING

_LEAST_TOL = SOLVE_ROUNDING  # closer than this, rounding would make every tie a candidate


class Incumbent:
    """What the searches for a proof share. Values are measured from the loss's least."""

    def __init__(self, point: ModelPoint, tol: float) -> None:
        self.point, self.tol = point, max(tol, _LEAST_TOL)
        self.bound = 0.0  # proven for every subset

    def offer(self, point: ModelPoint) -> None:
        """Keep a feasible point if it is better by more than rounding."""
        if point.value + FEW_ULPS * point.magnitude < self.point.value:
            self.point = point

    @property
    def scale(self) -> float:
        """The value to which a gap is relative."""
        return self.point.scale(self.point.value)

    @property
    def cutoff(self) -> float:
        """The bound at which a node is pruned. It never rises."""
        return self.point.value - 0.9 * min(self.tol, 1.0) * self.scale

    @property
    def gap(self) -> float:
        """The relative gap that `bound` leaves."""
        return max(self.point.value - self.bound, 0.0) / (self.scale or 1.0)
