"""Certificates of an operator's iterates, which never cost more than the solving before them."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

from ..._matrices.interface import Work
from ..._tuning.first_order import CERTIFYING_SHARES, FREE_PRODUCTS
from ..._tuning.rounding import TIE
from ..objective import ModelPoint
from .gap import Certificate, Certifier, relative

_Answer = TypeVar("_Answer")


class Allowance:
    """A certifier's clock, which also runs out with the products that it may spend."""

    def __init__(self, work: Work, out_of_time: Callable[[], bool]) -> None:
        self.work, self._out_of_time, self.limit = work, out_of_time, math.inf

    def __call__(self) -> bool:
        return self.work.products >= self.limit or self._out_of_time()


class Thrifty(Certifier):
    """Saves up for each correction of a dual point, and in between keeps to the best so far.

    `clock` is that of the `certifier`.
    """

    def __init__(self, certifier: Certifier, clock: Allowance) -> None:
        super().__init__(certifier.penalty, certifier._tol, clock)
        self._certifier, self._clock = certifier, clock
        self._spent = self._price = 0.0  # on all certificates, and likely on the next correction
        self._stationarity_seen = math.inf
        self._started = clock.work.products
        self._best = Certificate(0.0, 0.0, math.inf, scale=1.0)

    def __call__(self, point: ModelPoint, on_face: bool = False) -> Certificate:
        if on_face:  # the steps have all but ended, so try what may have been put off
            solving = self._clock.work.products - self._spent
            end = self._clock.work.products + solving
            found = self._within(solving, self._certifier, point)
            if found.error <= self._tol:
                return found
            closer = self._within(end - self._clock.work.products, self._certifier, point, True)
            return min(found, closer, key=lambda proof: proof.error)
        work, best, _ = self._clock.work, self._best, point.gradient  # the next step needs it too
        is_promising = best.error * self._stationarity_seen <= self._tol * best.stationarity
        before = work.products
        saved = CERTIFYING_SHARES[is_promising] * (before - self._started) - self._spent
        is_affordable = FREE_PRODUCTS + saved >= self._price
        found = self._within(saved if is_affordable else -math.inf, self._certifier, point)
        cost, self._stationarity_seen = work.products - before, found.stationarity
        self._spent += cost
        if cost and is_affordable:
            self._price = cost * (2.0 if cost >= FREE_PRODUCTS + saved else 1.2)
        if found.gap is None or found.dual is None or self._best.gap is None:
            return found
        # This difference cancels, so it only informs: it never ends a solve.
        gap = self._best.gap * self._best.scale + (found.objective - self._best.objective)
        if max(self._tol, TIE) < (gap := relative(gap, found.scale)) < found.gap:
            return found._replace(gap=gap, dual=self._best.dual)
        self._best = found
        return found

    def face_step(self, point: ModelPoint) -> ModelPoint | None:
        return self._within(self._clock.work.products, self._certifier.face_step, point)

    def _within(self, products: float, task: Callable[..., _Answer], *given: Any) -> _Answer:
        self._clock.limit = self._clock.work.products + FREE_PRODUCTS + products
        answer, self._clock.limit = task(*given), math.inf
        return answer
