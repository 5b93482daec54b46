"""The exact finish: hold rows at their kinks and entries at their bounds, and solve the rest."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._kernels.jit import Array, Floats
from ..._model.certificates.multipliers import ball_multiplier, broken_rows
from ..._model.kinked.kinks import group_lengths, tangent_bend
from ..._model.kinked.problem import Pair, Problem
from ..._model.penalties.separable import Penalty
from ..._tuning import multipliers as tuned
from ..._tuning.rounding import FEW_ULPS, SUM_ROUNDING, TIE, TINY
from .normal import normal_solver

_MOST_FACES, _MOST_REFINEMENTS = 4, 12


def finish(problem: Problem, pair: Pair, is_late: Callable[[], bool]) -> tuple[Pair, Floats]:
    """Return the solution on the pair's face, and the multipliers' last step.

    Bounds and constraints that this breaks join the face. Where the held rows contradict each
    other, that last step may prove it.
    """
    kinks, first = problem.kinks, problem.first
    pair = pair if pair.face is None else pair._replace(y=pair.face)
    held, targets = kinks.held(pair.y[first:]), kinks.targets(pair.y[first:])
    has_corner = _has_corner(problem.norm.times(1.0) if problem.tau < math.inf else problem.penalty)
    for _ in range(_MOST_FACES):
        x, y, ray = _solve_face(problem, pair, held, targets, is_late)
        inside = problem.penalty.feasible(np.where(has_corner & (x * pair.x < 0.0), 0.0, x))
        u = problem.matrix.matvec(inside)
        joining = broken_rows(problem, inside, u) & ~held
        if is_late() or not (joining.any() or (inside != x).any()):
            break
        held, pair = held | joining, pair._replace(x=inside)
        targets[joining] = np.clip(u[first:], kinks.lower, kinks.upper)[joining]
    return Pair(inside, y, pair.stiffness), ray


def _solve_face(
    problem: Problem, pair: Pair, held: Array, targets: Floats, is_late: Callable[[], bool]
) -> tuple[Floats, Floats, Floats]:
    """Take Newton's step with the held rows as equalities.

    They are made stiff and refined away, which also suits redundant rows and flat directions.
    """
    matrix, kinks, first, x, y = problem.matrix, problem.kinks, problem.first, *pair[:2]
    u, stiffness = matrix.matvec(x), max(tuned.FACE_STIFFNESS, pair.stiffness)
    rows, x, damping = problem.smooth(u), x.copy(), 0.0
    y = np.concatenate([-rows.neg_gradient, y[first:]])
    misfit = np.concatenate([np.zeros(first), np.where(held, u[first:] - targets, 0.0)])
    is_held, lam = np.append(np.zeros(first, bool), held), problem.lam
    if problem.tau < math.inf:
        lam = ball_multiplier(problem, x, matrix.rmatvec(y) + problem.linear)
    is_free, slopes, own = _free_entries(problem.norm.times(lam), x)
    if not (first or problem.ridge or own is not None or kinks.grouped.size):
        # Stiff rows that repeat would magnify rounding in y, and flat directions that in x.
        stiffness, damping = tuned.VERTEX_STIFFNESS, tuned.VERTEX_DAMPING
    weights = np.concatenate([rows.curvature, stiffness * problem.natural_on(is_free) * held])
    if problem.tau < math.inf and lam:  # the ball is one more row
        normal, slopes = slopes / lam, np.zeros(x.size)
        weight = stiffness / (float(np.square(is_free * normal / matrix.norms).sum()) or math.inf)
        matrix, y, weights = matrix.with_row(normal), np.append(y, lam), np.append(weights, weight)
        is_held, misfit = np.append(is_held, True), np.append(misfit, normal @ x - problem.tau)
    bend, pull = None, weights * misfit
    if (kept := ~held[kinks.grouped]).any():
        at, labels = first + kinks.grouped[kept], kinks.labels[kept]
        radii = kinks.high[at - first]
        lengths = group_lengths(u[at], labels) + radii / (pair.stiffness * problem.natural[at])
        unit, scales = y[at] / radii, radii / lengths
        bend = tangent_bend(matrix.rows.shape[0], at - matrix.m, labels, unit, unit, scales)
    if (free := np.flatnonzero(is_free)).size:
        block, ridge = matrix.columns(free), np.broadcast_to(problem.ridge.weights, x.size)[free]
        total = own = None if own is None else own[free][:, free]
        if bend is not None:  # a transform leaves x without a penalty of its own
            total = block.rows.T @ bend @ block.rows
        solve = normal_solver(
            block, weights, ridge + damping * block.norms**2, total, 1e-6, is_late
        )
        # The change of y is kept apart, since a large y would round a small misfit away.
        slopes = block.rmatvec(y) + (slopes + problem.linear + problem.ridge.gradient(x))[free]
        dy, last = np.zeros(y.size), math.inf
        for turn in range(_MOST_REFINEMENTS):
            du = block.matvec(d := solve(-(block.rmatvec(dy + weights * misfit) + slopes)))
            x[free] += d
            slopes += ridge * d + (0.0 if own is None else own @ d)
            misfit += du * is_held
            dy += (pull := weights * np.where(is_held, misfit, du))
            if bend is not None:
                dy[matrix.m :] += bend @ du[matrix.m :]
            if (size := float(np.abs(d * block.norms).max())) > 0.5 * last and turn > 2:
                break
            if turn and (np.abs(d) <= FEW_ULPS * np.abs(x[free])).all():
                break
            last = size
        y += dy
        _snap(problem, x, is_free, held, targets, pair.x)
    return x, y[: u.size], pull[: u.size]


def _has_corner(penalty: Penalty) -> Array:
    """Tell which entries have a kink of their own at 0."""
    if (groups := penalty.groups) is None:
        return penalty.lam > 0.0
    return (penalty.lam > 0.0) & ((groups.shares > 0.0) | (groups.counts == 1))[groups.labels]


def _free_entries(penalty: Penalty, x: Floats) -> tuple[Array, Floats, Any]:
    """Return the entries in which the penalty is smooth, with its gradient and its Hessian."""
    lam, groups = np.where(np.isinf(penalty.lam), 0.0, penalty.lam), penalty.groups
    is_free = (penalty.lower < x) & (x < penalty.upper) & ((x != 0.0) | ~_has_corner(penalty))
    if groups is None:
        return is_free, lam * np.sign(x), None
    labels = groups.labels
    lengths, shares = group_lengths(x, labels), groups.shares[labels]
    is_free &= (lengths > 0.0) | (penalty.lam == 0.0)
    unit, radii, at = x / (lengths + TINY), lam * (1.0 - shares), np.flatnonzero(lengths)
    bend = tangent_bend(x.size, at, labels[at], unit[at], unit[at], (radii / lengths)[at])
    return is_free, radii * unit + lam * shares * np.sign(x), bend


def _snap(
    problem: Problem, x: Floats, is_free: Array, held: Array, targets: Floats, start: Floats
) -> None:
    """Zero what is only rounding, and put an entry exactly where a row holds it alone."""
    matrix, skipped = problem.matrix, problem.matrix.m - problem.first
    carried = FEW_ULPS**1.3 * (problem.noise(start) + math.sqrt(problem.scale) / matrix.norms)
    x[is_free & (np.abs(x) <= SUM_ROUNDING * problem.noise(x) + carried)] = 0.0
    lone = np.flatnonzero(held[skipped:] & (np.diff(matrix.rows.indptr) == 1))
    columns, values = (a[matrix.rows.indptr[lone]] for a in (matrix.rows.indices, matrix.rows.data))
    exact = targets[skipped + lone] / values
    is_near = np.abs(exact - x[columns]) <= TIE * problem.noise(x)[columns]
    x[columns[is_near]] = exact[is_near]
