"""Certificates of an operator's iterates, which never cost more than the solving before them."""

import math
from collections.abc import Callable

from ..._matrices.interface import Work
from ..._tuning.first_order import CERTIFYING_SHARE, FREE_PRODUCTS
from ..._tuning.rounding import TIE
from ..objective import ModelPoint
from .gap import Certificate, Certifier, relative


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
        self._started = clock.work.products
        self._best = Certificate(0.0, 0.0, math.inf, scale=1.0)

    def __call__(self, point: ModelPoint, on_face: bool = False) -> Certificate:
        clock, _ = self._clock, point.gradient  # which the next step needs anyway
        before = clock.work.products
        earned = CERTIFYING_SHARE * (before - self._started) - self._spent
        saved = FREE_PRODUCTS + (before if on_face else earned)
        clock.limit = limit = before + (saved if on_face or saved >= self._price else 0.0)
        found = self._certifier(point, on_face)
        cost, clock.limit = clock.work.products - before, math.inf
        self._spent += cost
        if cost and limit > before:
            self._price = cost * (2.0 if before + cost >= limit else 1.2)
        if found.gap is None or found.dual is None or self._best.gap is None:
            return found
        # This difference cancels, so it only informs: it never ends a solve.
        gap = self._best.gap * self._best.scale + (found.objective - self._best.objective)
        if max(self._tol, TIE) < (gap := relative(gap, found.scale)) < found.gap:
            return found._replace(gap=gap, dual=self._best.dual)
        self._best = found
        return found

    def face_step(self, point: ModelPoint) -> ModelPoint | None:
        self._clock.limit = FREE_PRODUCTS + 2.0 * self._clock.work.products
        better, self._clock.limit = self._certifier.face_step(point), math.inf
        return better
