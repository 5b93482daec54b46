"""The best subset so far, and the level that a bound must reach to prove it."""

from ..._model.objective import ModelPoint
from ..._tuning.rounding import FEW_ULPS, SOLVE_ROUNDING, TIE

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
        point, model = self.point, self.point.model
        scale = point.scale(point.value)
        if not (model.has_intercept and model.loss.is_quadratic and point.is_dwarfed):
            return scale
        # A row of zeros has no terms to excuse an intercept that is the other rows' rounding.
        sizes = abs(point.x) * model.norms
        z = model.matrix.matvec(point.x * (sizes > TIE * sizes.max()))
        has_terms = (model.loss.weights > 0.0) & ((z != 0.0) | (model.loss.b != 0.0))
        terms = point.row_scales.of_terms[has_terms]
        return max(scale, SOLVE_ROUNDING * terms.min()) if terms.size else scale

    @property
    def cutoff(self) -> float:
        """The bound at which a node is pruned. It never rises."""
        return self.point.value - 0.9 * min(self.tol, 1.0) * self.scale

    @property
    def gap(self) -> float:
        """The relative gap that `bound` leaves."""
        return max(self.point.value - self.bound, 0.0) / (self.scale or 1.0)
