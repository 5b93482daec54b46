"""The least lam from which the solution no longer changes."""

import math
from typing import Any

import numpy as np

from ..._model.kinked.problem import Pair, Problem
from ..._results.result import Status
from ..._tuning.rounding import HALF_DIGITS, SOLVE_ROUNDING, USUAL_TOL
from ..monitor import Monitor
from .starts import solve_from

_MOST_SOLVES, _FAR = 60, 1e4


def greatest_level(
    problem: Problem, start: Pair, outer: Monitor[Any]
) -> tuple[float, Pair, Status]:
    """Return `lam_max`, the solution there, and `OPTIMAL` unless a solve fell short.

    Multipliers need not be unique, so those of the last solution only bound it from above. Any
    other solution bounds it from below, and exactly once it is on the path's last piece.
    """

    def solved(lam: float, start: Pair) -> tuple[Pair, Status]:
        monitor = outer.nested(SOLVE_ROUNDING * 100.0, _MOST_SOLVES)
        status = solve_from(problem.at(lam), Pair(start.x, start.y), monitor, bool(start.y.any()))
        is_close = monitor.certificate.error <= USUAL_TOL
        return monitor.best.pair, Status.OPTIMAL if is_close else status

    matrix, first, plain = problem.matrix, problem.first, problem.at(0.0)
    last, status = solved(math.inf, start)
    if status is Status.INFEASIBLE:  # the constraints exclude 0, so the norm ends at its least
        is_curved = problem.norm.groups is not None or problem.unit_kinks.grouped.size
        last, status = solved(0.0, start)
        scale = problem.scale + float(np.square(last.x * matrix.norms).sum())
        if status is Status.OPTIMAL and is_curved:
            raise ValueError(
                "groups is given and constraints or bounds exclude 0, so the solution changes at "
                "every lam and there is no lam_max. Choose the penalties yourself."
            )
        if status is Status.OPTIMAL:
            last, status = solved(_FAR * scale / (problem.size(last.x) or 1.0), last)
    if status is not Status.OPTIMAL:
        return 0.0, last, status
    u, least = matrix.matvec(last.x), problem.size(last.x)
    gradient = matrix.rmatvec(last.y) + problem.ridge.gradient(last.x)
    shares = problem.at(1.0).kinks.shares(last.y[first:])[problem.transformed]
    above = float(shares.max()) if problem.has_transform else problem.norm.dual(gradient)
    slopes, below, pair = -plain.smooth(u).neg_gradient, 0.0, last
    lam, negligible = (1.0 - 1e-3) * above, HALF_DIGITS * above
    for _ in range(_MOST_SOLVES):
        if lam <= negligible or outer.out_of_time():
            break
        pair, status = solved(lam, pair)
        v, d = matrix.matvec(pair.x), pair.x - last.x
        growth = problem.size(pair.x) - least
        gain = plain.kinks.value(u[first:]) - plain.kinks.value(v[first:])
        gain -= float(slopes @ (v - u)[:first] + problem.ridge.gradient(last.x) @ d)
        has_moved = lam * growth > SOLVE_ROUNDING * (problem.scale + lam * least)
        if has_moved and gain > (1.0 + HALF_DIGITS) * below * growth:
            lam = below = min(gain / growth, above)
            if below >= (1.0 - HALF_DIGITS) * above:
                return above, last, status
        elif below:
            return below, last._replace(y=pair.y), status
        else:
            lam *= 0.3
    return below, last, status
