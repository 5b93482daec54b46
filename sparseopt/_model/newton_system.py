"""The linear system of a Newton step on a face: conjugate gradients and Cholesky."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from .._kernels.jit import Floats
from .hessian import ModelHessian
from .smooth import Hessian

# Added to a Gram block's diagonal, relatively. A singular face then gives a long step along its
# null space, which a bound cuts short.
LEAST_DAMPING = 1e-13


def conjugate_gradients(
    hessian: Hessian,
    rhs: Floats,
    is_done: Callable[[Floats, Floats], bool],
    max_steps: int,
    damping: float = 0.0,
    precondition: Callable[[Floats], Floats] | None = None,
) -> tuple[Floats, Floats]:
    """Solve ``(H + damping * I) p = rhs`` from 0 until ``is_done(p, residual)``; return both.

    It stops early at a direction without positive curvature, so ``p @ rhs >= 0`` always.
    """
    p, residual = np.zeros(rhs.size), rhs.copy()
    direction, previous = p, 1.0
    for _ in range(max_steps):
        scaled = residual if precondition is None else precondition(residual)
        size = float(residual @ scaled)
        if not size > 0.0:
            break
        direction = scaled + (size / previous) * direction
        product = hessian.product(direction)
        if damping:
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


def jacobi(diagonal: Floats) -> Callable[[Floats], Floats]:
    """Return the preconditioner that divides by the diagonal, and leaves out its zeros."""
    inverse = np.divide(1.0, diagonal, out=np.zeros(diagonal.size), where=diagonal > 0.0)
    return lambda residual: inverse * residual


def damped_cholesky(gram: Floats, damping: float = LEAST_DAMPING) -> Floats:
    """Return the C-ordered upper factor of a Gram block, damped further where rounding needs it."""
    diagonal = gram.diagonal()
    while True:
        damped = gram.copy()
        np.fill_diagonal(damped, np.where(diagonal > 0.0, (1.0 + damping) * diagonal, 1.0))
        factor, failed = dpotrf(damped.T, lower=True, overwrite_a=True)
        if not failed or damping > 1e6:
            return factor.T
        damping *= 100.0


def solve_closely(
    hessian: ModelHessian, rhs: Floats, allowed: Floats, out_of_time: Callable[[], bool]
) -> Floats:
    """Solve ``H p = rhs`` until no entry of the residual passes `allowed`, or as near as may be.

    Iterations get as much work as the Gram block would cost; then its factor preconditions them.
    """

    def is_done(_: Floats, residual: Floats) -> bool:
        return bool((np.abs(residual) <= allowed).all()) or out_of_time()

    p, residual = np.zeros(rhs.size), rhs
    budget = hessian.gram_cost / (2.0 * hessian.matrix.pass_cost)
    if budget > 10.0:
        scaling = jacobi(hessian.diagonal) if hessian.matrix.has_cheap_columns else None
        steps = int(min(budget, 100 + 4 * rhs.size))
        p, residual = conjugate_gradients(hessian, rhs, is_done, steps, precondition=scaling)
        if budget == np.inf or is_done(p, residual):
            return p
    factor, usable = damped_cholesky(hessian.gram), hessian.gram.diagonal() > 0.0

    def by_factor(residual: Floats) -> Floats:
        return dpotrs(factor.T, residual * usable, lower=True)[0]

    return p + conjugate_gradients(hessian, residual, is_done, 30, precondition=by_factor)[0]
