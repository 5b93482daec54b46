"""The outer loop (Hestenes and Powell; with semismooth Newton steps, Li, Sun and Toh, 2018)."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.jit import Floats
from ..._model.certificates.gap import Certificate
from ..._model.certificates.multipliers import broken_rows, certify, proves_infeasible
from ..._model.kinked.problem import Pair, Problem
from ..._results.result import Status
from ..._tuning import multipliers as tuned
from ..._tuning.rounding import HALF_DIGITS, SOLVE_ROUNDING
from ..monitor import Monitor
from .augmented import minimise
from .face import finish


class Answer(NamedTuple):
    """A pair as the monitor sees it, with the user's coefficients."""

    x: Floats
    intercept: float
    pair: Pair
    magnitude: float = 0.0


def solve(problem: Problem, pair: Pair, monitor: Monitor[Any], is_near: bool = False) -> Status:
    """Leave the best `Answer` with the monitor. A start that `is_near` may need only its finish."""
    best, idle, found, ray = None, 0, pair._replace(x=problem.box.feasible(pair.x)), None
    monitor.patience = monitor.limits.max_iter + 1  # the objective of infeasible points may rise
    proof = _certified(problem, found)
    is_interior = pair.face is not None
    if is_near and (proof.error > monitor.tol or is_interior):
        found, proof, ray = _finished(problem, pair, monitor)
    while True:
        answer = Answer(*problem.split(found.x), found)
        status = monitor.judge(answer, proof)
        idle = 0 if best is None or proof.error < 0.9 * best[1].error else idle + 1
        if best is None or _rank(proof) <= _rank(best[1]):
            best = answer, proof
        monitor.end_at(*best)
        if status:
            return status
        if ray is not None and (farkas := proves_infeasible(problem, ray)) is not None:
            monitor.end_at(answer, proof._replace(gap=None, dual=farkas))
            return Status.INFEASIBLE
        if _has_escaped(problem, pair.x):
            return Status.UNBOUNDED
        if idle > tuned.PATIENCE:
            return monitor.give_up()
        if is_interior and idle == tuned.INTERIOR_PATIENCE:  # the start may have misled
            pair, is_interior, idle = Pair(pair.x, np.zeros(pair.y.size)), False, 0
        before, (pair, steps) = pair, minimise(problem, pair, monitor)  # 1. x, then y
        found, proof, ray = _finished(problem, pair, monitor)  # 2. the face that they suggest
        if proof.error == math.inf and proves_infeasible(problem, pair.y - before.y) is not None:
            ray = pair.y - before.y
        growth = tuned.FAST_GROWTH if steps <= tuned.EASY_STEPS else tuned.SLOW_GROWTH
        pair = pair._replace(stiffness=min(growth * pair.stiffness, tuned.MOST_STIFFNESS))


def _rank(proof: Certificate) -> tuple[float, float]:
    """Among points that nothing is proven of, prefer the lower if feasible, else the later."""
    return proof.error, proof.objective if proof.stationarity < math.inf else math.inf


def _finished(
    problem: Problem, pair: Pair, monitor: Monitor[Any]
) -> tuple[Pair, Certificate, Floats]:
    """Return the better of a pair and its finish, with the certificate and the finish's ray."""
    inside = pair._replace(x=problem.box.feasible(pair.x))
    plain = _certified(problem, inside)
    if problem.kinks.grouped.size and problem.is_denoising and plain.error < math.inf:
        return inside, plain, np.zeros(pair.y.size)  # curved pieces have no exact finish
    end, ray = finish(problem, pair, monitor.out_of_time)
    end = end._replace(x=problem.box.feasible(end.x))
    if (proof := _certified(problem, end)).error <= monitor.tol:
        return end, proof, ray
    return (end, proof, ray) if _rank(proof) < _rank(plain) else (inside, plain, ray)


def _certified(problem: Problem, pair: Pair) -> Certificate:
    """Certify. In denoising, the rows of A can balance any other multipliers one by one."""
    if not problem.is_denoising:
        return certify(problem, pair.x, pair.y)
    y = problem.kinks.project(problem.kinks.in_cone(pair.y[problem.first :]))
    slopes = problem.matrix.rows.T @ y + problem.linear + problem.ridge.gradient(pair.x)
    return certify(problem, pair.x, np.append(-slopes / problem.matrix.diagonal, y))


def _has_escaped(problem: Problem, x: Floats) -> bool:
    """Tell whether a linear term has taken the objective lower than any curvature would allow."""
    if not problem.linear.any():
        return False
    u, scale = problem.matrix.matvec(x), np.square(problem.linear / problem.matrix.norms).sum()
    is_vast = SOLVE_ROUNDING * problem.value(x, u) < -(problem.scale + scale)
    return bool(is_vast and not broken_rows(problem, x, u, HALF_DIGITS).any())
