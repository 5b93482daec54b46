"""The outer loop of every solver: certify, judge, improve."""

from collections.abc import Callable
from typing import TypeVar

from .._model.certificates.gap import Certificate
from .._model.smooth import Point
from .._results.result import Status
from .monitor import Monitor

_Point = TypeVar("_Point", bound=Point)


def iterate(
    point: _Point,
    certify: Callable[[_Point], Certificate],
    improve: Callable[[_Point, Certificate], _Point | Status | None],
    monitor: Monitor[_Point],
    must_go_on: Callable[[_Point], bool] = lambda _: False,
) -> Status:
    """Run until the monitor ends the solve, or `improve` does: None means that it is stuck.

    Where no minimiser exists, steps go on until all is stationary: the coefficients that recede
    have then lost their slope, and the others are fitted. A point that has escaped ends at once.
    """
    is_unbounded = False
    while True:
        certificate = certify(point)
        if certificate.error <= monitor.tol and (fresh := point.afresh()) is not point:
            point, certificate = fresh, certify(fresh)
        if certificate.is_unbounded and not (is_unbounded or certificate.has_escaped):
            point, is_unbounded = point.receded(), True
            certificate = certify(point)
        if is_unbounded:
            certificate = Certificate(*certificate[:2], is_unbounded=True)
        may_end = certificate.error > monitor.tol or not must_go_on(point)
        if status := monitor.judge(point, certificate, may_end):
            return status
        better = improve(point, certificate)
        if better is None:
            return monitor.give_up()
        if isinstance(better, Status):
            return better
        point = better
