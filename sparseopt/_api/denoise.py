"""The formulations with a bound on the misfit: basis pursuit, with and without noise."""

import math
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from .._kernels.jit import Floats
from .._model.certificates.constrained import DenoiseCertifier
from .._model.objective import LinearModel, ModelPoint
from .._model.penalties.ball import WeightedNorm
from .._results.result import Progress, Result, Status
from .._solvers.choose import fit_unpenalised, solve_denoising
from .._solvers.monitor import Monitor
from .._solvers.papers.hybrid import HybridOptions
from .._tuning.rounding import SOLVE_ROUNDING
from .ball import MAX_ITER, METHODS
from .inputs import checks
from .inputs.choose import l1_input
from .inputs.labelled import labelled
from .run import build_result, checked_limits, warn_unless_converged


@labelled
def bpdn(
    A: Any,
    b: ArrayLike,
    sigma: float,
    *,
    weights: ArrayLike | None = None,
    groups: Any = None,
    ridge: ArrayLike = 0.0,
    nonneg: bool = False,
    real: bool = False,
    intercept: bool = False,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    method: str = "auto",
    options: HybridOptions | None = None,
    x0: ArrayLike | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[[Progress], Any] | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> Result:
    r"""Find the x of least l1 norm that fits b to within a noise level: basis pursuit denoising.

    .. math:: \min_x \sum_j w_j |x_j| \quad \text{with} \quad \|Ax - b\| \le \sigma

    In general the constraint is ``sqrt(2 f(x)) <= sigma``, for the squared-loss f of `lasso`. With
    a ridge it thus reads ``|Ax - b|**2 + ridge * |x|**2 <= sigma**2``. `lasso` and `lasso_ball`
    describe the arguments not listed here.

    Parameters
    ----------
    sigma : float
        The noise level, at least 0.
    tol : float, optional
        The misfit ends at most this share above sigma, and the norm at most this share above its
        proven lower bound. `Result.gap` is the larger of the two. If sigma is 0, or within the
        rounding of b, the misfit ends at most ``tol * |b|``, with very long rows scaled down.

    Returns
    -------
    Result
        If no x fits so closely, its status is `Status.INFEASIBLE` and x is a least-squares point.

    Examples
    --------
    >>> bpdn([[1, 0, 0], [0, 1, 0], [0, 0, 1]], [3, -1, 0.5], 1.375**0.5).x.round(6)
    array([ 2.25, -0.25,  0.  ])
    """
    sigma = checks.nonnegative(sigma, "sigma")
    method = checks.choice(method, "method", METHODS)
    options = checks.method_options(options, method, HybridOptions)
    limits = checked_limits(tol, max_iter, max_time, callback, progress, MAX_ITER, method)
    given = l1_input(A, b, "squared", ridge, intercept, sample_weight, offset, real=real)
    model, norm, guess = given.model, given.norm(weights, nonneg, groups), given.guess(x0)

    with given.running(limits, n_threads) as monitor:
        result = run_denoising(model, norm, sigma, guess, method, options, monitor)
        return warn_unless_converged(given.restored(result))


def basis_pursuit(A: Any, b: ArrayLike, **keywords: Any) -> Result:
    r"""Find the x of least l1 norm with Ax = b. This is `bpdn` with sigma = 0, and its keywords.

    Examples
    --------
    >>> basis_pursuit([[1, 0, 1], [0, 1, 1]], [2, 2]).x.round(6)
    array([0., 0., 2.])
    """
    return bpdn(A, b, 0.0, **keywords)


def run_denoising(
    model: LinearModel,
    norm: WeightedNorm,
    sigma: float,
    guess: Floats | None,
    method: str,
    options: HybridOptions,
    monitor: Monitor[ModelPoint],
) -> Result:
    """Solve a checked problem."""
    certify = DenoiseCertifier(model, norm, sigma, monitor.tol, monitor.out_of_time)
    start = fit_unpenalised(model, norm, monitor)[0]
    if guess is not None and certify(start).error > monitor.tol:
        warm = model.at(norm.times(1.0).feasible(guess))
        if math.sqrt(2.0 * warm.value) < max(0.25 * monitor.tol, SOLVE_ROUNDING) * certify.scale:
            # An exact fit leaves no residual from which to take a step or a dual point.
            warm = model.at(warm.x + 1e-3 * (start.x - warm.x), near=warm)
        start = min(start, warm, key=lambda point: point.value)
    status = solve_denoising(start, certify, method, options, monitor)
    end = monitor.best
    misfit = math.sqrt(2.0 * end.value)
    found: dict[str, Any] = {"tau": norm.value(end.x), "sigma": misfit}
    found["lam"] = norm.dual(end.gradient)
    if status is Status.INFEASIBLE:
        found["lam"] = 0.0
        found["message"] = (
            f"Infeasible: no x fits b to within sigma = {sigma:.6g}. The least misfit is "
            f"{misfit:.6g}, and x attains it. Pass a larger sigma."
        )
    return build_result(status, monitor, certify.measure, **found)
