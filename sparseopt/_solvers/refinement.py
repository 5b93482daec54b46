"""What a solve does once its steps no longer lower the gap."""

import math
from collections.abc import Callable

from .._model.certificates.gap import Certificate, Certifier
from .._model.objective import ModelPoint
from .._model.penalties.separable import Penalty
from .._results.result import Status
from .._tuning.rounding import BACKWARD_ERROR, FEW_ULPS, SUM_ROUNDING
from .loop import iterate
from .monitor import Monitor

_Step = Callable[[ModelPoint], ModelPoint | Status | None]
# At this stationarity, or relative gain, only rounding or dependent columns keep the error up.
_FLAT = 1e-6


def should_enter(penalty: Penalty, point: ModelPoint, least: float = BACKWARD_ERROR) -> bool:
    """Tell whether no penalised entry has entered although one should, at a slope above `least`.

    Just below lam_max, x = 0 is within any usual tolerance, yet users rely on it being left.
    """
    if penalty.value(point.x) > 0.0:
        return False
    gradient = point.gradient * (1.0 - FEW_ULPS)  # as lam_max itself is rounded
    found, scores, _ = penalty.candidates(point.x, gradient, point.model.column_stats.norms, 0.0)
    entering = found[scores > least * point.model.residual_scale]
    firsts = entering if penalty.groups is None else penalty.groups.firsts[entering]
    return bool(penalty.restricted(firsts).lam.any())


def iterate_plain(
    point: ModelPoint,
    certify: Callable[[ModelPoint], Certificate],
    improve: _Step,
    monitor: Monitor[ModelPoint],
    must_go_on: Callable[[ModelPoint], bool],
) -> Status:
    """Run `iterate` with a method's own steps. If they stall, try the face's own certificate.

    Rounding in x holds up a gap of first order long after the objective has stopped falling.
    """
    status = iterate(point, certify, lambda point, _: improve(point), monitor, must_go_on)
    if status is Status.STALLED and isinstance(certify, Certifier):
        has_faces, end = type(certify.penalty) is Penalty, monitor.best.afresh()
        proof = certify(end, on_face=True) if has_faces else monitor.certificate
        if proof.gap is not None and proof.error <= monitor.tol:
            monitor.end_at(end, proof)
            return Status.OPTIMAL
    return status


def iterate_refined(
    point: ModelPoint,
    certify: Certifier,
    improve: _Step,
    monitor: Monitor[ModelPoint],
    must_go_on: Callable[[ModelPoint], bool],
    is_cheap: bool,
) -> Status:
    """Run `iterate`, and turn to the face's own certificate and step when progress ends.

    If a step `is_cheap`, that comes sooner, and steps go on while the objective `is_falling`.
    """
    run = _Refinement(certify, improve, monitor, is_cheap)

    def goes_on(point: ModelPoint) -> bool:
        return must_go_on(point) or (is_cheap and run.is_falling(point))

    def step(point: ModelPoint, proof: Certificate) -> ModelPoint | Status | None:
        end = run.improve(point, proof)
        is_trial = monitor.n_iter == 0 and proof.error <= monitor.tol and not must_go_on(point)
        if is_trial and isinstance(end, ModelPoint):
            # A proven start stands, with its zeros, unless the step shows that it was not close.
            penalty = certify.penalty
            has_entered = penalty.value(point.x) == 0.0 < penalty.value(end.x)
            if has_entered and not should_enter(penalty, point, 0.0):
                return None  # only the rounding of the free columns' fit drew it in
            gain = -point.change_to(end) - penalty.change(point.x, end.x)
            return end if run.is_material(gain, point) else None
        return end

    return iterate(point, run.certify, step, monitor, goes_on)


class _Refinement:
    def __init__(
        self, certify: Certifier, improve: _Step, monitor: Monitor[ModelPoint], is_cheap: bool
    ) -> None:
        self._certify, self._improve, self._monitor = certify, improve, monitor
        self._is_cheap = is_cheap
        self._latest = Certificate(math.inf, math.inf)
        self._least_error = self._last_objective = math.inf
        self._slow = 0  # iterations since the error last halved
        self._idle = 0  # the latest of those, in a row, that all but left the objective as it was
        self._grace = 0
        self._delay = 1  # doubles with each refinement that leads nowhere
        self._is_due = self._is_stuck = False

    def certify(self, point: ModelPoint) -> Certificate:
        found, monitor = self._certify(point), self._monitor
        self._latest, self._is_due = found, False
        if found.is_unbounded or found.error <= max(monitor.tol, SUM_ROUNDING):
            return found
        if found.error < 0.5 * self._least_error:
            self._least_error, self._slow = found.error, 0
        else:
            self._slow += 1
        gain = abs(self._last_objective - found.objective)
        is_idle = gain <= _FLAT**2 * max(point.magnitude, abs(found.objective))
        self._idle = min(self._idle + 1, self._slow) if is_idle else 0
        is_flat = found.stationarity <= _FLAT or is_idle
        if not self._is_cheap:  # a refinement may take thousands of products
            is_flat = self._idle >= monitor.patience // 10
        is_slow = self._slow >= self._delay * (monitor.patience // 20) ** 2
        self._grace = 0 if self._is_cheap else monitor.n_iter // 4  # long solves halve it slowly
        is_slow &= self._slow >= self._grace
        is_slow |= monitor.n_iter < 0 and found.stationarity <= _FLAT**2  # the start is the answer
        self._is_due = (is_flat and is_slow) or self._is_stuck or monitor.is_last_chance
        if not self._is_due:
            return found
        return min(found, self._certify(point, on_face=True), key=lambda proof: proof.error)

    def improve(self, point: ModelPoint, certificate: Certificate) -> ModelPoint | Status | None:
        if self._idle > self._monitor.patience + self._grace:
            return None
        self._last_objective = certificate.objective
        was_stuck, self._is_stuck = self._is_stuck, False
        if self._is_due and (better := self._certify.face_step(point)):
            return better
        self._delay *= 1 + self._is_due
        outcome = None if was_stuck else self._improve(point)
        is_open = certificate.error > max(self._monitor.tol, SUM_ROUNDING)
        if outcome is None and is_open and not self._is_due and not self._monitor.out_of_time():
            self._is_stuck = True
            return point
        return outcome

    def is_falling(self, point: ModelPoint) -> bool:
        """Tell whether the gap meets tol only as an exact fit's, and the objective still falls."""
        model, proof, tol = point.model, self._latest, self._monitor.tol
        if proof.gap is None or proof.infeasibility is not None:
            return False
        value = abs(proof.objective - model.loss.least_value)
        is_excused = proof.gap * proof.scale > tol * value
        return is_excused and self.is_material(self._last_objective - proof.objective, point)

    def is_material(self, gain: float, point: ModelPoint) -> bool:
        """Tell whether a gain exceeds both rounding and tol, with no floor under the objective."""
        value = abs(self._latest.objective - point.model.loss.least_value)
        return gain > self._monitor.tol * value + FEW_ULPS * point.magnitude
