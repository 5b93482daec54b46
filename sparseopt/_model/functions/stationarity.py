"""How near to stationary a user's function is: the step that remains, relative to x."""

import numpy as np

from ..._kernels.jit import Floats
from ..._kernels.lbfgs import max_norm
from ..._matrices.validation import LARGEST, SMALLEST
from ..._tuning.first_order import LEAST_DIRECTIONS, MOST_DIRECTIONS
from ..certificates.gap import Certificate
from ..penalties.geometry import Geometry
from .function import Function, FunctionPoint
from .scaled_newton import ScaledNewton, offset


class StepCertifier:
    """Estimates the step by the curvature along the last one, which costs nothing.

    That misses flat directions and entries in other units, so only Newton's step passes a point.
    """

    def __init__(self, function: Function, geometry: Geometry, tol: float) -> None:
        self._function, self.geometry, self._tol = function, geometry, tol
        self.newton: ScaledNewton | None = None  # the latest
        self._scaled: ScaledNewton | None = None
        self._judged = 0
        self._shortfall = 3.0  # the factor by which the estimate is likely to fall short of it
        self._first: tuple[float, float] | None = None  # the size of x and the rate of descent
        self.is_escaping = False  # x has grown hugely, and the function falls as fast as ever

    def __call__(self, point: FunctionPoint) -> Certificate:
        self._judged += 1
        objective = point.value + self.geometry.value(point.x)
        size, steepness = point.size, point.steepness
        curvature, estimate = self._function.curvature, self._estimate(point, objective)
        measure = self._shortfall * estimate
        self._first = self._first or (size + steepness / curvature, self._rate(point))
        is_far = size > 1e6 * self._first[0]
        is_far_and_steep = is_far and self._rate(point) > 1e-3 * self._first[1]
        self.is_escaping = is_far_and_steep and _is_pushed_beyond(point, 1e6 * self._first[0])
        if is_far_and_steep:
            measure = 1.0
        elif self.newton and self.newton.point is point:
            measure = self.newton.stationarity
        elif measure <= self._tol:
            measure = self.newton_at(point).stationarity
            if estimate:
                self._shortfall = max(measure / estimate, 3.0 * self._shortfall)
        if is_far and measure <= self._tol and self._falls_outwards(point.x, objective):
            measure, self.is_escaping = 1.0, True
        is_fading = 0.0 < steepness < SMALLEST**2.2 and size > self._first[0]
        is_out_of_range = (
            _is_pushed_beyond(point, 1e10 * LARGEST) or objective < -(LARGEST**2.2) or is_fading
        )
        has_escaped = is_out_of_range or (self.is_escaping and size > 1e20 * self._first[0])
        has_escaped = has_escaped and measure > self._tol
        return Certificate(
            objective, min(measure, 1.0), is_unbounded=has_escaped, has_escaped=has_escaped
        )

    def scaled_at(self, point: FunctionPoint) -> ScaledNewton:
        """Return the units at a point, with Newton's step perhaps not yet found."""
        function, last = self._function, self._scaled
        if last is None or last.point is not point:
            units = last.units if last else np.full(point.x.size, function.curvature**-0.5)
            last = self._scaled = ScaledNewton(function, self.geometry, point, units)
        return last

    def newton_at(self, point: FunctionPoint) -> ScaledNewton:
        """Return Newton's step from a point."""
        if (newton := self.scaled_at(point)) is not self.newton:
            # A solve that took long is ill-conditioned, and can afford a closer look.
            newton.solve(min(max(LEAST_DIRECTIONS, self._judged // 5), MOST_DIRECTIONS), self._tol)
            self.newton = newton
        return newton

    def _estimate(self, point: FunctionPoint, value: float) -> float:
        curvature = self._function.curvature
        end = self.geometry.prox(point.x - point.gradient / curvature, 1.0 / curvature)
        step = max_norm(end - point.x)
        if not step:
            return 0.0
        size = self._function.size(point)
        gain, squared_size = 0.5 * curvature * step * step, curvature * size * size
        return max(step / max(size, step), offset(gain, value, squared_size))

    def _falls_outwards(self, x: Floats, objective: float) -> bool:
        """Tell whether the objective falls each time that x doubles, which it does exactly.

        Far down a valley, the gradient loses the floor's slope in the rounding of the walls'.
        """
        for _ in range(4):
            x, last = self.geometry.prox(2.0 * x, 0.0), objective
            objective = self._function.at(x).value + self.geometry.value(x)
            if not objective < last - self._tol * abs(last):
                return False
        return True

    def _rate(self, point: FunctionPoint) -> float:
        """Return the speed of a proximal step that rounding cannot hide."""
        steepness, t = point.steepness, 1.0 / self._function.curvature
        t = 1e-6 * self._function.size(point) / steepness or t if steepness else t
        end = self.geometry.prox(point.x - t * point.gradient, t)
        return max_norm(end - point.x) / t


def _is_pushed_beyond(point: FunctionPoint, limit: float) -> bool:
    """A vast entry that is pulled back has only strayed, unseen beside a vaster value."""
    if point.size <= limit:
        return False
    is_vast = np.abs(point.x) > limit
    return bool((point.gradient[is_vast] * np.sign(point.x[is_vast]) <= 0.0).any())
