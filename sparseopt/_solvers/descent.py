"""The loop around any method on a user's function, which may be nonconvex or unbounded."""

import math
from collections.abc import Callable

import numpy as np

from .._matrices.survey import LARGEST
from .._model.cardinality import Cardinality
from .._model.certificate import Certificate
from .._model.function import Function, FunctionPoint
from .._model.result import Status
from .._model.separable import Separable
from .._model.stationarity import Geometry, StepCertifier
from .loop import iterate
from .monitor import Monitor
from .sparse_gradient import SparseGradient, SubsetOptions

Step = Callable[[FunctionPoint], FunctionPoint | None]


class Descent:
    """`method` returns the step of a solver that takes its units from the point it is given."""

    def __init__(
        self,
        function: Function,
        geometry: Geometry,
        method: Callable[[FunctionPoint], Step],
        monitor: Monitor[FunctionPoint],
    ) -> None:
        self._function, self._geometry, self._method = function, geometry, method
        self._monitor = monitor
        self._step: Step | None = None
        self._certifier = StepCertifier(function, geometry, monitor.tol)
        self._scale = math.inf  # the curvature from which the method took its units
        self._crawls = 0  # steps in a row that gained nothing
        self._largest = 0.0  # the size of x since 0 was last tried
        self._anchor: FunctionPoint | None = None  # the point at which a ray was last sought

    def solve(self, start: FunctionPoint) -> Status:
        """Improve a feasible point until it is stationary or a limit ends the solve."""
        self._start_afresh(start)
        status = iterate(start, self._certify, self._improve, self._monitor)
        has_escaped = status is Status.STALLED and self._certifier.is_escaping
        return Status.UNBOUNDED if has_escaped else status

    def _certify(self, point: FunctionPoint) -> Certificate:
        return self._certifier(point)

    def _start_afresh(self, point: FunctionPoint) -> None:
        self._step = None
        direction = -point.gradient if point.gradient.any() else np.ones(point.x.size)
        self._function.start_afresh(point, direction)

    def _improve(self, point: FunctionPoint, _: Certificate) -> FunctionPoint | Status | None:
        better = self._origin_if_better(point) or self._take_step(point)
        if better is None:  # what the method has learnt may no longer hold here
            self._start_afresh(point)
            better = self._take_step(point)
        if better is None or self._is_misled(point, better):
            return None
        better = self._escape(better) or self._extended(point, better)
        if better.value == -math.inf:
            return Status.UNBOUNDED
        if not np.isfinite(better.gradient).all():
            return None
        self._function.learn(point, better)
        return better

    def _take_step(self, point: FunctionPoint) -> FunctionPoint | None:
        stiffness = self._function.secants.stiffness
        if self._step is None or stiffness < 1e-3 * self._scale:
            self._step, self._scale = self._method(point), stiffness
        return self._step(point)

    def _is_misled(self, point: FunctionPoint, end: FunctionPoint) -> bool:
        """Steps too short to change the value are judged by the gradient, which may be wrong."""
        penalty = self._geometry.value
        gain = point.value - end.value + penalty(point.x) - penalty(end.x)
        is_crawl = gain <= 1e-12 * point.magnitude
        self._crawls = self._crawls + 1 if is_crawl else 0
        return self._crawls == 8 and gradient_disagrees(self._function, self._geometry, point)

    def _change(self, point: FunctionPoint, other: FunctionPoint) -> float:
        penalty = self._geometry.value
        return point.change_to(other) + (penalty(other.x) - penalty(point.x))

    def _extended(self, point: FunctionPoint, end: FunctionPoint) -> FunctionPoint:
        """Go further while the slope has not eased, which no backtracking method would."""
        geometry, s = self._geometry, end.x - point.x
        slope = float(point.gradient @ s) + geometry.value(end.x) - geometry.value(point.x)
        reach = 1.0
        while _is_in_range(end):
            if not float((end.gradient - point.gradient) @ s) < -0.01 * slope > 0.0:
                break
            reach *= max(4.0, reach**0.25)
            x = geometry.prox(point.x + reach * s, 0.0)
            if not float((x - end.x) @ s) > 0.1 * reach * float(s @ s):
                break  # the constraint is in the way
            further = self._function.at(x)
            if not self._change(end, further) < 0.0:
                break
            end, self._step = further, None
        return end

    def _escape(self, point: FunctionPoint) -> FunctionPoint | None:
        """Follow the entries whose slopes have not eased lately, if fun falls for ever that way.

        The other entries can hold a method to short steps, so that it would never get far.
        """
        count = self._monitor.n_iter
        if count < 4 or count & (count - 1):  # only at powers of two
            return None
        anchor, self._anchor = self._anchor or point, point
        drift = point.x - anchor.x
        is_steady = point.gradient * drift <= 0.99 * anchor.gradient * drift
        drift *= is_steady & (anchor.gradient * drift < 0.0)
        if not drift.any():
            return None
        end, step = self._function.at(self._geometry.prox(point.x + drift, 0.0)), self._step
        if not self._change(point, end) < 0.0:
            return None
        end, self._step = self._extended(point, end), step
        return None if _is_in_range(end) else end

    def _origin_if_better(self, point: FunctionPoint) -> FunctionPoint | None:
        """Try x = 0 once x has shrunk: no relative measure passes on the way to a minimum there."""
        size = float(np.abs(point.x).max())
        self._largest = max(self._largest, size)
        if not 0.0 < size < 1e-3 * self._largest:
            return None
        self._largest, zero = size, np.zeros(point.x.size)
        if self._geometry.prox(zero, 0.0).any():
            return None
        origin = self._function.at(zero)
        if not self._change(point, origin) < 0.0:
            return None
        # A maximum or a saddle at 0 would hold the iterates for good.
        nearby = self._function.at(1e-8 * point.x)
        if not self._change(origin, nearby) >= 0.0:
            return None
        self._step = None
        return origin


class SparseDescent(Descent):
    """A point must be fixed under the method's own map, and stationary on its support."""

    def __init__(
        self,
        function: Function,
        limit: Cardinality,
        method: str,
        options: SubsetOptions,
        monitor: Monitor[FunctionPoint],
    ) -> None:
        def begin(point: FunctionPoint) -> Step:
            self._solver = SparseGradient(
                function, point, limit, method, options, monitor.out_of_time
            )
            return self._solver.improve

        super().__init__(function, Geometry.of_limit(limit), begin, monitor)
        self._limit = limit

    def _certify(self, point: FunctionPoint) -> Certificate:
        is_held = (point.x == 0.0) & (np.count_nonzero(point.x) >= self._limit.k)
        reach = np.where(is_held, 0.0, math.inf)
        self._certifier.geometry = Geometry.of_term(Separable(np.zeros(1), -reach, reach))
        certificate = self._certifier(point)
        if certificate.error > self._monitor.tol:
            return certificate
        self._step = self._step or self._method(point)
        return max(certificate, self._solver.certify(point), key=lambda found: found.error)


def _is_in_range(point: FunctionPoint) -> bool:
    return bool(point.value > -(LARGEST**2.2) and np.abs(point.x).max() < 1e10 * LARGEST)


def gradient_disagrees(function: Function, geometry: Geometry, point: FunctionPoint) -> bool:
    """Tell whether, at every distance tried, the value changes otherwise than the gradient says."""
    steepness, verdicts = float(np.abs(point.gradient).max()), []
    length = function.size(point) or steepness / function.curvature
    for share in (1e-2, 1e-4, 1e-6) if steepness else ():
        t = share * length / steepness
        other = function.at(geometry.prox(point.x - t * point.gradient, t))
        if math.isfinite(other.value):
            change = other.value - point.value
            implied = 0.5 * float((point.gradient + other.gradient) @ (other.x - point.x))
            if (size := max(abs(change), abs(implied))) > 1e-11 * point.magnitude:
                verdicts.append(abs(change - implied) > 0.05 * size)
    return any(verdicts) and verdicts[-1]
