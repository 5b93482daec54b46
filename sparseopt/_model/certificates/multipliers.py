"""Proofs for a problem with kinks, from a primal and a dual point alone."""

import math

import numpy as np

from ..._kernels.jit import Array, Floats
from ..._matrices.interface import term_sizes
from ..._tuning.rounding import BACKWARD_ERROR, FEW_ULPS, HALF_DIGITS, SOLVE_ROUNDING, TIE, TINY
from ..kinked.problem import Problem
from .gap import Certificate, relative


def broken_rows(problem: Problem, x: Floats, u: Floats, share: float = BACKWARD_ERROR) -> Array:
    """Tell which kinks are constraints that x breaks by more than rounding."""
    matrix, kinks = problem.matrix, problem.kinks
    excess = np.abs(kinks.excess(u[problem.first :]))
    if (excess[kinks.is_hard] > 0.0).any():
        errors = share * np.abs(x) + FEW_ULPS * problem.noise(x) * (x != 0.0)
        excess[matrix.m - problem.first :] -= matrix.sizes @ errors
    return kinks.is_hard & ~(excess <= 0.0)


def ball_multiplier(problem: Problem, x: Floats, gradient: Floats) -> float:
    """Return the lam of the norm, given the gradient of all else but the ridge."""
    if problem.tau == math.inf:
        return problem.lam
    is_inside = problem.norm.value(x) < (1.0 - TIE) * problem.tau
    return 0.0 if is_inside else problem.norm.dual(gradient + problem.ridge.gradient(x))


def certify(problem: Problem, x: Floats, y: Floats) -> Certificate:
    """Bound x's distance from the minimum by weak duality. Its `dual` is the feasible y."""
    matrix, kinks, first, loss = problem.matrix, problem.kinks, problem.first, problem.loss
    u = matrix.matvec(x)
    rows, primal = problem.smooth(u), problem.value(x, u)
    objective, has_linear = primal + loss.least_value, bool(problem.linear.any())
    is_outside = problem.norm.value(x) > (1.0 + BACKWARD_ERROR) * problem.tau
    if is_outside or broken_rows(problem, x, u).any() or not math.isfinite(primal):
        return Certificate(objective, math.inf, math.inf)
    # Shrink y until each row's multiplier is feasible.
    y = np.concatenate(
        [y[:first] if loss.has_dual else -rows.neg_gradient, kinks.in_cone(y[first:])]
    )
    weights = loss.weights[:first]
    inverses = np.divide(1.0, weights, out=np.zeros(first), where=weights > 0.0)
    reach = np.abs(y[:first] * inverses).max(initial=0.0) / loss.dual_bound
    y /= max(1.0, reach, kinks.shares(y[first:]).max(initial=0.0))
    g = matrix.rmatvec(y) + problem.linear
    lam = ball_multiplier(problem, x, g)
    penalty, unit = problem.norm.times(lam), math.sqrt(problem.scale + abs(primal))
    residual = penalty.violation(x, g + problem.ridge.gradient(x), matrix.norms) / unit
    if not loss.has_dual:
        return Certificate(
            objective, max(residual, kinks.gap(u[first:], y[first:]) / unit**2), None, y
        )
    # No shrinking mends a free column, so what rounding explains is forgiven, and charged at x.
    excess, noise = g - np.clip(g, -penalty.lam, penalty.lam), _noise(problem, y)
    forgiven = np.clip(excess, -noise, noise)
    divisor, gap = penalty.dual_gap(x, g - forgiven, matrix.norms, 0.0, problem.ridge.weights, 1.0)
    if divisor > (1.0 + SOLVE_ROUNDING if has_linear else 1.0 / TINY):
        gap = math.inf  # shrinking would leave the linear term as it is
    else:
        y /= divisor
        gap += float(np.abs(forgiven) @ np.abs(x)) + kinks.gap(u[first:], y[first:])
        if first:
            gap += loss.fenchel_gap(u[:first] + problem.offset, 0.0, -y[:first] * inverses)
        if lam and problem.tau < math.inf:
            gap += lam * abs(problem.tau - problem.norm.value(x))
    if has_linear:  # the objective may pass through 0
        reference = max(abs(primal), HALF_DIGITS * float(np.abs(problem.linear) @ problem.noise(x)))
    elif not gap < (reference := primal):  # y = 0 is always feasible
        gap, y = primal, np.zeros(y.size)
    if not has_linear and gap > TIE * primal and _is_exact(problem, x, u, primal):
        gap = 0.0
    if not first:  # a quantile ignores how far an outlier lies, so that should not loosen tol
        reference = min(reference, max(100.0 * problem.scale, 1e-4 * reference))
    is_flat = (
        bool(first) and loss.can_recede and rows.curvature.sum() < TINY**0.1 * loss.weights.sum()
    )
    gap = relative(gap if gap == gap else math.inf, reference)
    return Certificate(objective, residual, gap, y, is_flat and not gap, scale=reference)


def _noise(problem: Problem, y: Floats) -> Floats:
    """Return the rounding of each entry of the gradient."""
    matrix, m = problem.matrix, problem.matrix.m
    sizes = matrix.top.rmatvec_with_sizes(y[:m], False)[1] + matrix.sizes.T @ np.abs(y[m:])
    squares = y * y / (problem.natural + TINY)  # a huge multiplier must not excuse other columns
    length = math.sqrt(squares[:m].sum() + min(squares[m:].sum(), problem.scale))
    return BACKWARD_ERROR * (sizes + np.abs(problem.linear)) + FEW_ULPS * length * matrix.norms


def _is_exact(problem: Problem, x: Floats, u: Floats, primal: float) -> bool:
    """Tell whether the objective is only rounding: each row is as near to 0 as its terms allow."""
    if primal > HALF_DIGITS * max(problem.scale, float(problem.natural @ (u * u))):
        return False
    if problem.ridge.value(x) or problem.penalty.value(x):
        return False
    matrix, first, rows = problem.matrix, problem.first, problem.smooth(u)
    errors = BACKWARD_ERROR * term_sizes(matrix.matvecs, problem.noise(x))
    errors[:first] += BACKWARD_ERROR * (np.abs(problem.offset[:first]) + problem.loss.can_recede)
    slack = np.abs(problem.kinks.excess(u[first:])) * (problem.kinks.high > 0.0)
    allowed = errors[:first] * np.maximum(rows.curvature, rows.secant)
    return bool((slack <= errors[first:]).all() and (np.abs(rows.neg_gradient) <= allowed).all())


def proves_infeasible(problem: Problem, y: Floats) -> Floats | None:
    """Return multipliers whose sum of the constraints no x within its bounds meets, if y is such.

    That is Farkas's lemma. A column's sum counts as 0 if its terms cancel to `TIE`.
    """
    matrix, kinks, first, penalty = problem.matrix, problem.kinks, problem.first, problem.penalty
    ray = kinks.in_cone(y[first:]) * kinks.is_hard
    sizes = np.abs(ray) / np.sqrt(problem.natural[first:] + TINY)
    ray[sizes <= SOLVE_ROUNDING * sizes.max(initial=0.0)] = 0.0
    if not ray.any():
        return None
    below = ray[matrix.m - first :]
    g = matrix.rows.T @ below
    g[(np.abs(g) <= TIE * (matrix.sizes.T @ np.abs(below))) | np.isinf(penalty.lam)] = 0.0
    ends = np.where(g > 0.0, penalty.lower, np.where(g < 0.0, penalty.upper, 0.0))
    least = g * ends
    if problem.tau < math.inf:  # only the columns of weight 0 can then go far
        least = np.append(
            np.where(problem.norm.weights, 0.0, least), -problem.tau * problem.norm.dual(g)
        )
    terms = np.append(least, -ray * kinks.targets(ray))
    is_proof = terms.sum() > 100.0 * TIE * np.abs(terms).sum()
    return np.append(np.zeros(first), ray / np.abs(ray).max()) if is_proof else None
