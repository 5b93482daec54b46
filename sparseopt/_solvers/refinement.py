"""Where rounding bends the outer loop: a gap that no step lowers, and x = 0 near lam_max."""

import math
from collections.abc import Callable

from .._model.certificates.gap import Certificate, Certifier
from .._model.objective import ModelPoint
from .._model.penalties.separable import Penalty
from .._results.result import Status
from .._tuning.rounding import BACKWARD_ERROR, FEW_ULPS, SOLVE_ROUNDING, SUM_ROUNDING, USUAL_TOL
from .monitor import Monitor

AnyStep = Callable[[ModelPoint], ModelPoint | Status | None]


def should_enter(penalty: Penalty, point: ModelPoint) -> bool:
    """Tell whether no penalised entry has entered although one has a slope above rounding.

    Just below lam_max, x = 0 is within any usual tolerance, yet users rely on it being left.
    """
    if penalty.value(point.x) > 0.0:
        return False
    gradient = point.gradient * (1.0 - FEW_ULPS)  # as lam_max itself is rounded
    found, scores, _ = penalty.candidates(point.x, gradient, point.model.column_stats.norms, 0.0)
    entering = found[scores > BACKWARD_ERROR * point.model.residual_scale]
    firsts = entering if penalty.groups is None else penalty.groups.firsts[entering]
    return bool(penalty.restricted(firsts).lam.any())


class Refinement:
    """Turns to the face's own certificate and Newton step when a method's steps fail or idle.

    Rounding in x holds up a gap of first order long after the objective has stopped falling. An
    iteration is idle if it neither halves the error nor moves the objective. Where a refinement
    `is_cheap` it comes sooner, and any stationary point counts as idle.
    """

    def __init__(
        self, certify: Certifier, step: AnyStep, monitor: Monitor[ModelPoint], is_cheap: bool
    ) -> None:
        self._certify, self._step, self._monitor, self._is_cheap = certify, step, monitor, is_cheap
        self._least_error = self._last_objective = math.inf
        self._idle = 0  # iterations in a row
        self._delay = 1  # doubles with each refinement that leads nowhere
        self._is_due = self._is_stuck = False

    def certify(self, point: ModelPoint) -> Certificate:
        """Return the point's certificate, or its face's if that is due and better."""
        found, monitor = self._certify(point), self._monitor
        self._is_due = False
        if found.is_unbounded or not self._is_open(found):
            return found
        gain = abs(self._last_objective - found.objective)
        is_still = gain <= SOLVE_ROUNDING * max(point.magnitude, abs(found.objective))
        is_flat = is_still or (self._is_cheap and found.stationarity <= USUAL_TOL)
        if has_halved := found.error < 0.5 * self._least_error:
            self._least_error = found.error
        self._idle = self._idle + 1 if is_flat and not has_halved else 0
        grace = 0 if self._is_cheap else monitor.n_iter // 4  # long solves halve it slowly
        wait = max(self._delay * (monitor.patience // 20) ** 2, grace)
        self._is_due = self._idle >= wait or self._is_stuck or monitor.is_last_chance
        if not self._is_due:
            return found
        return min(found, self._certify(point, on_face=True), key=lambda proof: proof.error)

    def improve(self, point: ModelPoint, certificate: Certificate) -> ModelPoint | Status | None:
        """Take the face's step if it is due and gains, and else the method's."""
        self._last_objective = certificate.objective
        was_stuck, self._is_stuck = self._is_stuck, False
        if self._is_due and (better := self._certify.face_step(point)):
            return better
        self._delay *= 1 + self._is_due
        outcome = None if was_stuck else self._step(point)
        if outcome is None and not (self._is_due or self._monitor.out_of_time()):
            self._is_stuck = self._is_open(certificate)
        return point if self._is_stuck else outcome

    def _is_open(self, certificate: Certificate) -> bool:
        return certificate.error > max(self._monitor.tol, SUM_ROUNDING)
