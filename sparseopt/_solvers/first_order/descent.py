"""The loop around any method on a user's function, which may be nonconvex or unbounded."""

import math
from collections.abc import Callable

import numpy as np

from ..._kernels.jit import Floats
from ..._kernels.lbfgs import slope
from ..._matrices.validation import LARGEST
from ..._model.certificates.gap import Certificate
from ..._model.functions.function import Function, FunctionPoint
from ..._model.functions.scaled_newton import ScaledNewton
from ..._model.functions.stationarity import StepCertifier
from ..._model.line_search import armijo
from ..._model.penalties.cardinality import Cardinality
from ..._model.penalties.geometry import Geometry
from ..._model.penalties.regions import PenaltyGeometry
from ..._model.penalties.separable import Penalty
from ..._results.result import Status
from ..._tuning.first_order import NEWTON_WAIT
from ..._tuning.rounding import HALF_DIGITS, SOLVE_ROUNDING, SUM_ROUNDING
from ..loop import iterate
from ..monitor import Monitor
from ..papers.sparse_gradient import SparseGradient, SubsetOptions

Step = Callable[[FunctionPoint], FunctionPoint | None]


class Descent:
    """Takes a method's steps, and Newton's where those fail or crawl.

    `begin` starts the method at a point. One that is not named by the user must heed the
    function's `units`, and go on from wherever it is put.
    """

    def __init__(
        self,
        function: Function,
        geometry: Geometry,
        begin: Callable[[FunctionPoint], Step],
        monitor: Monitor[FunctionPoint],
        is_named: bool,
    ) -> None:
        self._function, self._geometry, self._begin = function, geometry, begin
        self._monitor, self._is_named = monitor, is_named
        self.certifier = StepCertifier(function, geometry, monitor.tol)
        self._step: Step | None = None
        self._scale = math.inf  # the curvature from which the method took its units
        self._crawls = 0  # steps in a row that gained nothing
        self._largest = 0.0  # the size of x since 0 was last tried
        self._anchor: FunctionPoint | None = None  # the point at which a ray was last sought
        self._passed: FunctionPoint | None = None  # the last that Newton's step showed stationary
        self._gains: list[float] = []  # of the method's steps since the last of Newton's
        self._wait = NEWTON_WAIT  # so many of those, and Newton's step gets a turn

    def solve(self, start: FunctionPoint) -> Status:
        """Improve a feasible point until it is stationary or a limit ends the solve."""
        self._function.start_afresh(start, None)
        status = iterate(start, self._certify, self._improve, self._monitor)
        has_escaped = status is Status.STALLED and self.certifier.is_escaping
        return Status.UNBOUNDED if has_escaped else status

    def _certify(self, point: FunctionPoint) -> Certificate:
        return self.certifier(point)

    def _improve(self, point: FunctionPoint, _: Certificate) -> FunctionPoint | Status | None:
        better, newton, stepped = self._origin_if_better(point), self.certifier.newton, None
        if better is None and ((newton and newton.point is point) or self._is_newton_due(point)):
            better = self._newton_step(point)
        better = better or (stepped := self._method_step(point))
        if better is None:  # what the method has learnt may no longer hold here
            is_scaled = self._function.units is not None
            self._start_afresh(point, self.certifier.scaled_at(point).units if is_scaled else None)
            better = (stepped := self._method_step(point)) or self._newton_step(point)
        if better is point:  # to be judged again
            return point
        if better is None or self._is_misled(point, better):
            return None
        better = (self._is_named and self._escape(better)) or self._extended(point, better)
        if better.value == -math.inf:
            return Status.UNBOUNDED
        if not better.steepness < math.inf:
            return None
        self._function.learn(point, better)
        has_flattened = self._function.curvature < 1e-3 * self._scale
        if self._is_named and (better is not stepped or has_flattened):
            self._step = None
        return better

    def _start_afresh(self, point: FunctionPoint, units: Floats | None) -> None:
        self._function.start_afresh(point, units)
        self._step = None

    def _method(self, point: FunctionPoint) -> Step:
        if self._step is None:
            self._step, self._scale = self._begin(point), self._function.curvature
        return self._step

    def _method_step(self, point: FunctionPoint) -> FunctionPoint | None:
        better = self._method(point)(point)
        if better is not None and better is not point:
            self._gains.append(-self._change(point, better))
        return better

    def _is_newton_due(self, point: FunctionPoint) -> bool:
        """A default method that has not crawled is left alone, while its units still hold."""
        if len(self._gains) < self._wait:
            return False
        if self._is_named or self._wait < NEWTON_WAIT or self._have_units_moved(point):
            return True
        self._wait = NEWTON_WAIT
        self._gains.clear()
        return False

    def _have_units_moved(self, point: FunctionPoint) -> bool:
        units = 1.0 if self._function.units is None else self._function.units
        ratios = self.certifier.scaled_at(point).units / units
        return bool(ratios.max() > 64.0 * ratios.min())

    def _newton_step(self, point: FunctionPoint) -> FunctionPoint | None:
        """Take a step that no choice of units can slow, and take the next soon if it pays."""
        newton = self.certifier.newton_at(point)
        tol, better = self._monitor.tol, None
        if newton.stationarity > tol:
            better = self._search(newton, newton.newton_step)
            better = better or self._search(newton, newton.gradient_step)
            before, after = (p.value + self._geometry.value(p.x) for p in (point, better or point))
            if before - after <= SUM_ROUNDING * abs(before):  # the values refute the promised gain
                newton.stationarity = newton.length
        if newton.stationarity <= tol:
            is_news, self._passed = point is not self._passed, point
            return point if is_news else None
        if not self._is_named and self._have_units_moved(point):
            self._start_afresh(point, newton.units)
        cost = newton.n_products + 1
        has_won = better and -self._change(point, better) > sum(self._gains[-cost:])
        longer = 5 * self._wait if self._is_named else NEWTON_WAIT
        self._wait = cost if has_won else max(longer, 3 * cost)
        self._gains.clear()
        return better

    def _search(
        self, newton: ScaledNewton, path: Callable[[float], Floats]
    ) -> FunctionPoint | None:
        def feasible(t: float) -> Floats:
            return self._geometry.prox(path(t), 0.0, newton.units)

        return armijo(self._function, newton.point, feasible, self._geometry.change, 0.4)

    def _is_misled(self, point: FunctionPoint, end: FunctionPoint) -> bool:
        """Steps too short to change the value are judged by the gradient, which may be wrong."""
        gain = point.value - end.value - self._geometry.change(point.x, end.x)
        self._crawls = self._crawls + 1 if gain <= SOLVE_ROUNDING * point.magnitude else 0
        if self._crawls % 8 == 4:
            self._wait = 0
        return self._crawls == 8 and self.certifier.newton_at(point).gradient_disagrees()

    def _change(self, point: FunctionPoint, other: FunctionPoint) -> float:
        return point.change_to(other) + self._geometry.change(point.x, other.x)

    def _extended(self, point: FunctionPoint, end: FunctionPoint) -> FunctionPoint:
        """Go further while the slope has not eased, which no backtracking method would."""
        geometry, first, reach = self._geometry, end.x, 1.0
        at_start = slope(point.gradient, point.x, first)
        enough = -0.01 * (at_start + geometry.change(point.x, first))
        while slope(end.gradient, point.x, first) - at_start < enough > 0.0 and _is_in_range(end):
            s, reach = first - point.x, reach * max(4.0, reach**0.25)
            x = geometry.prox(point.x + reach * s, 0.0)
            if not float((x - end.x) @ s) > 0.1 * reach * float(s @ s):
                break  # the constraint is in the way
            further = self._function.at(x)
            if not self._change(end, further) < 0.0:
                break
            end = further
        return end

    def _escape(self, point: FunctionPoint) -> FunctionPoint | None:
        """Follow the entries whose slopes have not eased lately, if fun falls for ever that way.

        The other entries can hold a named method to short steps, so that it would never get far.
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
        end = self._function.at(self._geometry.prox(point.x + drift, 0.0))
        if not self._change(point, end) < 0.0:
            return None
        end = self._extended(point, end)
        return None if _is_in_range(end) else end

    def _origin_if_better(self, point: FunctionPoint) -> FunctionPoint | None:
        """Try x = 0 once x has shrunk: no relative measure passes on the way to a minimum there."""
        size = point.size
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
        nearby = self._function.at(HALF_DIGITS * point.x)
        return origin if self._change(origin, nearby) >= 0.0 else None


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
            units = None if function.units is None else 1.0 / function.units
            self._solver = SparseGradient(
                function, point, limit, name, options, monitor.out_of_time, units=units
            )
            return self._solver.improve

        name, self._k = "apg+" if method == "auto" else method, limit.k
        super().__init__(function, limit, begin, monitor, method != "auto")

    def _certify(self, point: FunctionPoint) -> Certificate:
        is_held = (point.x == 0.0) & (np.count_nonzero(point.x) >= self._k)
        reach = np.where(is_held, 0.0, math.inf)
        self.certifier.geometry = PenaltyGeometry(Penalty(np.zeros(1), -reach, reach))
        certificate = self.certifier(point)
        if certificate.error > self._monitor.tol:
            return certificate
        self._method(point)
        return max(certificate, self._solver.certify(point), key=lambda found: found.error)


def _is_in_range(point: FunctionPoint) -> bool:
    return bool(point.value > -(LARGEST**2.2) and point.size < 1e10 * LARGEST)
