"""L-BFGS on the face that a proximal gradient step predicts, for when only gradients are cheap.

Conjugate gradients and the hybrid start afresh on each face. Here the pairs are kept whole and
restricted to each new face, and steps are projected, so many entries may change at once.
"""

from typing import Generic

from ..._kernels.jit import Floats
from ..._kernels.lbfgs import abs_dot, clipped_step, drop_reversed, scaled_across, slope
from ..._model.certificates.gap import operator_noise
from ..._model.lbfgs import FLAT, LBFGS
from ..._model.line_search import armijo
from ..._model.objective import LinearModel, ModelPoint
from ..._model.penalties.ball import Ball
from ..._model.penalties.curved import CurvedBall, CurvedFace
from ..._model.penalties.geometry import Face, Geometry
from ..._model.smooth import AnyPoint, Smooth
from ..._tuning.first_order import OPERATOR_MEMORY
from ..._tuning.rounding import FEW_ULPS

_DECREASE = 1e-4  # the share of a gradient step's predicted gain that any step must promise


class FaceLBFGS(Generic[AnyPoint]):
    """Takes the iterations, at about one gradient each, in the variables ``x / units``."""

    def __init__(
        self,
        objective: Smooth,
        geometry: Geometry,
        memory: int = OPERATOR_MEMORY,
        units: Floats | None = None,
    ) -> None:
        self._objective, self.geometry = objective, geometry
        self._memory, self._units, self._first_step = memory, units, 0.0
        self._last: tuple[AnyPoint, Face] | None = None

    def first_step(self, point: AnyPoint) -> float:
        """Return the length of the first gradient step, which is measured at the first call."""
        if not self._first_step:
            curvature = self._objective.curvature_along_gradient(point)
            self._pairs = LBFGS(self._memory, point.x.size, curvature, self._units, self._memory)
            self._first_step = 1.0 / curvature
        return self._first_step

    def improve(self, point: AnyPoint) -> AnyPoint | None:
        """Take one iteration from a feasible point; return None if no step can be found."""
        first_step = self.first_step(point)
        self._noise = operator_noise(point) if isinstance(point, ModelPoint) else 0.0
        if self._last is not None and self._last[0] is not point:
            self._learn(point, *self._last)
        step = 1.0 / self._pairs.stiffness
        ahead = self._proximal_step(point, step)
        face = self.geometry.face(ahead)
        self._last = None if face is None else (point, face)
        better = face and self._quasi_newton_step(point, ahead, face)
        better = better or self._gradient_step(point, step)
        return better or self._gradient_step(point, 1e3 * first_step)

    def _learn(self, point: AnyPoint, last: AnyPoint, face: Face) -> None:
        """Keep the pair, with the curvature at the end of the cubic that also fits the values."""
        s, y = point.x - last.x, point.gradient - last.gradient
        if (mean := float(s.dot(y))) > 1e-9 * point.magnitude + 1e3 * self._noise:
            at_end = 4.0 * mean + 6.0 * (last.value - point.value + float(last.gradient.dot(s)))
            y *= min(max(at_end / mean, 0.5), 2.0)
        self._pairs.add(s, y, face.indices, face.normal)

    def _proximal_step(self, point: AnyPoint, step: float) -> Floats:
        units, g = self._units, point.gradient
        move = step * (g if units is None else units * (units * g))
        return self.geometry.prox(point.x - move, step, units)

    def _gradient_step(self, point: AnyPoint, step: float) -> AnyPoint | None:
        def path(t: float) -> Floats:
            return self._proximal_step(point, t * step)

        return armijo(self._objective, point, path, self.geometry.change)

    def _quasi_newton_step(self, point: AnyPoint, ahead: Floats, face: Face) -> AnyPoint | None:
        """Minimise the model on the face, given the move that it takes to reach the face."""
        x, g, own, geometry = point.x, point.gradient, face.indices, self.geometry
        arrival = ahead - x
        bends = face.bends if isinstance(face, CurvedFace) else FLAT
        slopes, (starts, directions, curvatures) = g[own] + face.slopes, bends
        if curvatures.size:  # the norms are expanded about `ahead`, and the step starts from x
            slopes += scaled_across(x[own], starts, directions, curvatures, 0.0)
        step = self._pairs.newton_step(own, slopes, face.normal, 0.0, arrival, bends)
        if step is None:
            return None
        moved = arrival if self._units is None else arrival / self._units
        promised = _DECREASE * self._pairs.stiffness * float(moved.dot(moved))
        allowed = 2.0 * FEW_ULPS * abs_dot(g, x) - promised
        for _ in range(3):
            end = clipped_step(x, ahead, own, step, face.low, face.high)
            if curvatures.size:
                drop_reversed(end, own, starts, directions)
            end = geometry.restore(end, face, self._units)
            if slope(g, x, end) + (rise := geometry.change(x, end)) < allowed:
                break
            step = 0.3 * step + 0.7 * arrival[own]  # clipping can turn a long step uphill
        else:
            return None

        def segment(t: float) -> Floats:
            return end if t == 1.0 else geometry.prox(x + t * (end - x), 0.0, self._units)

        def change(x: Floats, y: Floats) -> float:
            return rise if y is end else geometry.change(x, y)

        return armijo(self._objective, point, segment, change, slack=self._noise)


class BallLBFGS(FaceLBFGS[ModelPoint]):
    """The method on the ball of a norm."""

    def __init__(self, model: LinearModel, ball: Ball) -> None:
        super().__init__(model, ball)
        self.restart(ball)

    def restart(self, region: Ball) -> None:
        """Go on in another ball. The pairs describe f, so they stay."""
        self.geometry = CurvedBall(region.norm, region.tau) if region.norm.groups else region
