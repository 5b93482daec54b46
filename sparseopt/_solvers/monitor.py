"""When a solve stops, and what it records on the way."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from .._matrices.interface import Work
from .._matrices.operator import is_single
from .._model.certificates.gap import Certificate
from .._model.smooth import Point
from .._results.result import History, Progress, Status
from .._tuning.first_order import SINGLE_TOL

_Point = TypeVar("_Point", bound=Point)
_PATIENCE = 20  # iterations without a new best, after which a solve has stalled
_RECEDED = 1e-10  # a stationarity beyond which following a ray only lengthens x


@dataclass(frozen=True)
class Limits:
    """The checked keywords that govern a run."""

    tol: float
    max_iter: int
    max_time: float = math.inf
    callback: Callable[[Progress], Any] | None = None
    progress: bool = False
    spare_iter: int | None = None  # beyond `max_iter`, if the default method may follow a named one
    is_default_tol: bool = False


class Monitor(Generic[_Point]):
    """Judges each iterate, and keeps the best with its certificate."""

    best: _Point
    certificate: Certificate  # of the best point
    latest: Certificate  # of the point judged last

    def __init__(self, limits: Limits, work: Work) -> None:
        self.limits, self.work = limits, work
        self.n_iter = -1
        self.patience = _PATIENCE
        self.handed_over_at: int | None = None  # the iteration at which a named method fell short
        self._started = time.perf_counter()
        self._rows: list[tuple[float, ...]] = []
        self._least_stationarity = math.inf
        self._idle, self._is_unbounded = 0, False
        self._bar: Any = None

    @property
    def tol(self) -> float:
        """The error that ends the solve. The default allows for an operator's precision."""
        is_looser = self.limits.is_default_tol and is_single(self.work)
        return SINGLE_TOL if is_looser else self.limits.tol

    def nested(self, tol: float, max_iter: int) -> "Monitor[_Point]":
        """Return a silent monitor for a solve within this one, with the time that is left."""
        left = self.limits.max_time - (time.perf_counter() - self._started)
        return Monitor(Limits(tol, max_iter, left), self.work)

    def out_of_time(self) -> bool:
        """Tell whether `max_time` has passed. Inner loops ask too."""
        return time.perf_counter() - self._started >= self.limits.max_time

    def judge(self, point: _Point, certificate: Certificate, may_end: bool = True) -> Status | None:
        """Record an iterate. Return the status with which to end, or None to go on."""
        is_first_ray = certificate.is_unbounded and not self._is_unbounded
        self._is_unbounded |= is_first_ray
        self.n_iter, self.latest = self.n_iter + 1, certificate
        has_converged = certificate.has_escaped or (may_end and certificate.error <= self.tol)
        has_converged |= certificate.is_unbounded and certificate.error <= max(self.tol, _RECEDED)
        self._keep_best(point, certificate, has_converged or is_first_ray)
        stop_requested = self._report(point, certificate)
        if has_converged:
            return self._converged()
        if stop_requested:
            return Status.STOPPED
        if self.n_iter >= self.limits.max_iter:
            return Status.ITERATION_LIMIT
        if self.out_of_time():
            return Status.TIME_LIMIT
        return self.give_up() if self._idle >= self.patience else None

    def give_up(self) -> Status:
        """Return the status of a solver that can take no further step."""
        proof = self.certificate
        if proof.may_lack_gap and proof.stationarity <= self.tol < proof.error:
            self.certificate = Certificate(proof.objective, proof.stationarity)
        if self.certificate.error <= self.tol or (self._is_unbounded and not self.out_of_time()):
            return self._converged()
        return Status.TIME_LIMIT if self.out_of_time() else Status.STALLED

    def hand_over(self, status: Status) -> bool:
        """Tell whether the default method should go on from a named one's end, and allow for it."""
        spare = self.limits.spare_iter
        is_short = status is Status.STALLED or (status is Status.ITERATION_LIMIT and spare)
        if spare is None or not is_short or self.work.adjoint_mismatch:
            return False
        most = self.limits.max_iter + spare
        self.handed_over_at, self.limits = self.n_iter, replace(self.limits, max_iter=most)
        self.renew_patience(_PATIENCE)
        return True

    @property
    def is_last_chance(self) -> bool:
        """Whether one more iteration without progress ends the solve."""
        return self._idle == self.patience - 1

    def renew_patience(self, patience: int) -> None:
        """Start the count of idle iterations again, for another method."""
        self.patience, self._idle = patience, 0

    def end_at(self, point: _Point, certificate: Certificate) -> None:
        """Make a point the answer, whatever came before."""
        self.best, self.certificate = point, certificate

    def interrupt_at(self, point: _Point, certificate: Certificate) -> None:
        """Record a last iterate and make it the answer, without asking the callback again."""
        self.limits = replace(self.limits, callback=None)
        self._report(point, certificate)
        self.n_iter = len(self._rows) - 1
        self.end_at(point, certificate)

    def history(self) -> History:
        """Return the record so far."""
        return History(*np.array(self._rows).T.copy())

    def close(self) -> None:
        """Finish the progress bar."""
        if self._bar is not None:
            self._bar.close()

    def _converged(self) -> Status:
        if self._is_unbounded:
            return Status.UNBOUNDED
        return Status.STATIONARY if self.certificate.gap is None else Status.OPTIMAL

    def _keep_best(self, point: _Point, certificate: Certificate, is_final: bool) -> None:
        gain = self.certificate.objective - certificate.objective if self.n_iter else math.inf
        noise = 1e-15 * point.magnitude
        if certificate.infeasibility is not None and self.n_iter:
            # A smaller objective is no better if it breaks the constraint.
            gain = self.certificate.error - certificate.error
            noise = 2e-4 * min(certificate.error, 1e300) / self.patience  # too slow ever to arrive
        is_closer = certificate.stationarity < 0.9 * self._least_stationarity
        self._idle = 0 if gain > noise or is_closer else self._idle + 1
        if is_closer:
            self._least_stationarity = certificate.stationarity
        is_tied = self.n_iter and abs(gain) <= noise and certificate.error <= self.certificate.error
        if is_final or gain > noise or is_tied or self.n_iter == 0:
            self.best, self.certificate = point, certificate

    def _report(self, point: _Point, certificate: Certificate) -> bool:
        objective, stationarity, gap = certificate[:3]
        elapsed, products = time.perf_counter() - self._started, self.work.products
        self._rows.append(
            (objective, math.nan if gap is None else gap, stationarity, products, elapsed)
        )
        if self.limits.progress:
            self._draw(certificate)
        if self.limits.callback is None:
            return False
        progress = Progress(point.x.copy(), objective, gap, stationarity, self.n_iter, products)
        return bool(self.limits.callback(progress))

    def _draw(self, certificate: Certificate) -> None:
        if self._bar is None:
            from tqdm import tqdm  # slow to import, and seldom wanted

            self._bar = tqdm(desc="sparseopt")
        measure = "stationarity" if certificate.gap is None else "gap"
        self._bar.set_postfix_str(
            f"{measure} {certificate.error:.1e}, tol {self.tol:.1e}", refresh=False
        )
        self._bar.update(self.n_iter - self._bar.n)
