"""The linear system of a Newton step on a face: conjugate gradients and Cholesky."""

from collections.abc import Callable

import numpy as np

from .._kernels.cholesky import LEAST_DAMPING, Factor
from .._kernels.jit import Floats, Ints
from .._tuning.rounding import SUM_ROUNDING, TINY
from .hessian import ModelHessian
from .ridge import NO_RIDGE, Ridge
from .smooth import Hessian


def conjugate_gradients(
    hessian: Hessian,
    rhs: Floats,
    is_done: Callable[[Floats, Floats], bool],
    max_steps: int,
    damping: float | Floats | None = None,
    precondition: Callable[[Floats], Floats] | None = None,
) -> tuple[Floats, Floats]:
    """Solve ``(H + diag(damping)) p = rhs`` from 0 until ``is_done(p, residual)``; return both.

    It stops early at a direction without positive curvature, so ``p @ rhs >= 0`` always.
    """
    p, residual = np.zeros(rhs.size), rhs.copy()
    direction, previous, first = p, 1.0, 0.0
    for _ in range(max_steps):
        scaled = residual if precondition is None else precondition(residual)
        size = float(residual @ scaled)
        first = first or size
        if not 0.0 < size < 1e20 * first:  # it grows without end on a system with no solution
            break
        direction = scaled + (size / previous) * direction
        product = hessian.product(direction)
        if damping is not None:
            product = product + damping * direction
        curvature = float(direction @ product)
        if not curvature > 0.0:
            break
        p = p + (size / curvature) * direction
        residual -= (size / curvature) * product
        previous = size
        if is_done(p, residual):
            break
    return p, residual


def block_inverse(gram: Floats, face: Ints, ridge: Ridge = NO_RIDGE) -> Callable[[Floats], Floats]:
    """Return the damped inverse of a face's block with a ridge. It is 0 for a column of zeros."""
    if ridge:
        gram, ridge, face = gram[np.ix_(face, face)], ridge.restricted(face), np.arange(face.size)
        gram[face, face] += ridge.weights
    factor, usable = Factor(np.empty((face.size, face.size))), gram[face, face] > 0.0
    factor.members[:] = face
    factor.complete(np.ascontiguousarray(gram), face.size, LEAST_DAMPING)
    return lambda rhs: factor.solve(rhs * usable)


def dependent_columns(hessian: ModelHessian) -> Ints:
    """Return the columns in a linear dependence that holds to seven digits, if there is one."""
    sizes = np.sqrt(hessian.gram.diagonal())
    usable = np.flatnonzero((sizes > 0.0) & (sizes < np.inf))
    if usable.size < 2:
        return usable[:0]
    cosines = hessian.gram[np.ix_(usable, usable)] / sizes[usable] / sizes[usable, None]
    values, vectors = np.linalg.eigh(cosines)
    return usable[(np.abs(vectors[:, 0]) > 1e-3) & (values[0] < SUM_ROUNDING * values[-1])]


def solve_closely(
    hessian: ModelHessian,
    rhs: Floats,
    allowed: Floats,
    out_of_time: Callable[[], bool],
    inverse: Callable[[Floats], Floats] | None = None,
) -> Floats:
    """Solve ``H p = rhs`` until no entry of the residual passes `allowed`, or as near as may be.

    A nearby `inverse` is tried first. Then iterations get as much work as the Gram block would
    cost, and then its factor preconditions them.
    """
    units = np.where(allowed > 0.0, allowed, allowed.max(initial=TINY))
    tried: list[tuple[float, Floats]] = []

    def miss(residual: Floats) -> float:
        with np.errstate(over="ignore"):
            return float((np.abs(residual) / units).max(initial=0.0))

    def is_done(_: Floats, residual: Floats) -> bool:
        return bool((np.abs(residual) <= allowed).all()) or out_of_time()

    def refined(inverse: Callable[[Floats], Floats], p: Floats, residual: Floats) -> Floats | None:
        # Conjugate gradients would magnify what rounding leaves along dependent columns.
        for _ in range(3):
            step = inverse(residual)
            p, residual = p + step, residual - hessian.product(step)
            tried.append((miss(residual), p))
            if tried[-1][0] <= 1.0:
                return p
        return None

    rhs = hessian.in_range(rhs)
    p, residual, every = np.zeros(rhs.size), rhs, np.arange(rhs.size)
    if 0.0 < hessian.gram_cost < hessian.matrix.pass_cost:  # no product is worth its pass
        return block_inverse(hessian.gram, every)(rhs)
    if inverse is not None and (found := refined(inverse, p, rhs)) is not None:
        return found
    budget = hessian.gram_cost / (2.0 * hessian.matrix.pass_cost)
    if budget > 10.0:
        scaling = hessian.cheap_preconditioner()
        steps = int(min(budget, 100 + 4 * rhs.size))
        p, residual = conjugate_gradients(hessian, rhs, is_done, steps, precondition=scaling)
        if budget == np.inf or is_done(p, residual) or not hessian.fetch_columns(out_of_time):
            return p
    if not miss(residual) <= miss(rhs):
        p, residual = 0.0 * rhs, rhs
    inverse = block_inverse(hessian.gram, every)
    if (found := refined(inverse, p, residual)) is not None:
        return found

    def is_last(step: Floats, left: Floats) -> bool:
        tried.append((miss(left), p + step))
        return is_done(step, left)

    # On dependent columns, rounding leaves the system without a solution, and these steps run off.
    conjugate_gradients(hessian, residual, is_last, 30, precondition=inverse)
    return min(tried, key=lambda each: each[0])[1]
