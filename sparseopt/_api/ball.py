"""The formulation with a budget on the l1 norm."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .._kernels.jit import Floats
from .._model.certificates.constrained import multiplier
from .._model.losses.named import AnyLoss
from .._model.objective import LinearModel, ModelPoint
from .._model.penalties.ball import WeightedNorm
from .._results.result import Progress, Result
from .._solvers.choose import fit_unpenalised, solve_ball
from .._solvers.monitor import Monitor
from .._solvers.papers.hybrid import HybridOptions
from .inputs import checks
from .inputs.choose import l1_input
from .inputs.labelled import labelled
from .kinked.pose import has_kinks, pose
from .kinked.run import solved
from .run import build_result, checked_limits, warn_unless_converged

METHODS = ("auto", "hybrid", "spg")
MAX_ITER = 100_000


@labelled
def lasso_ball(
    A: Any,
    b: ArrayLike,
    tau: float,
    *,
    loss: str | AnyLoss = "squared",
    weights: ArrayLike | None = None,
    groups: Any = None,
    ridge: ArrayLike = 0.0,
    linear: ArrayLike | None = None,
    nonneg: bool = False,
    real: bool = False,
    constraints: Any = None,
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
    r"""Fit a linear model within a budget on the l1 norm.

    .. math:: \min_x f(x) + \mathrm{linear}^T x \quad \text{with} \quad \sum_j w_j |x_j| \le \tau

    f is the summed loss and ridge of `lasso`, which describes the arguments not listed here.

    Parameters
    ----------
    tau : float
        The budget, at least 0.
    linear : array_like of shape (n,), optional
        A linear term, of the shape of x. For complex x it adds ``Re(conj(linear) @ x)``.
    method : {"auto", "hybrid", "spg"}
        The fastest method we know, spectral projected gradient with L-BFGS on faces, or without.
    options : HybridOptions, optional
        Parameters of a named method.
    max_iter : int, optional
        The most iterations; 100,000 by default. Unless it is given, "auto" takes over from a named
        method after 10,000.

    Returns
    -------
    Result
        Its `lam` is the constraint's multiplier, which is 0 inside the ball.

    Examples
    --------
    >>> result = lasso_ball([[1, 0, 0], [0, 1, 0], [0, 0, 1]], [3, -1, 0.5], 2.5)
    >>> result.x.round(6), round(result.lam, 6)
    (array([ 2.25, -0.25,  0.  ]), 0.75)
    """
    tau = checks.nonnegative(tau, "tau")
    method = checks.choice(method, "method", METHODS)
    options = checks.method_options(options, method, HybridOptions)
    limits = checked_limits(tol, max_iter, max_time, callback, progress, MAX_ITER, method)
    given = l1_input(A, b, loss, ridge, intercept, sample_weight, offset, real=real)
    model = given.model
    if has_kinks(given, {f"method={method!r}": method != "auto"}, constraints=constraints):
        with given.running(limits, n_threads) as monitor:
            problem = pose(model, given.norm(weights, nonneg, groups), constraints, linear, tau=tau)
            return solved(problem, given.guess(x0), monitor)
    if linear is not None:
        linear = given.coefficients(linear, "linear")
        model = replace(model, linear=linear if linear.any() else None)
    norm, guess = given.norm(weights, nonneg, groups), given.guess(x0)

    with given.running(limits, n_threads) as monitor:
        result = run_ball(model, norm, tau, guess, method, options, monitor)
        return warn_unless_converged(given.restored(result))


def run_ball(
    model: LinearModel,
    norm: WeightedNorm,
    tau: float,
    guess: Floats | None,
    method: str,
    options: HybridOptions,
    monitor: Monitor[ModelPoint],
) -> Result:
    """Solve a checked problem."""
    ball = norm.ball(tau)
    start = fit_unpenalised(model, norm, monitor)[0]
    if guess is not None:
        start = min(start, model.at(ball.project(guess)), key=lambda point: point.value)
    status = solve_ball(start, ball, method, options, monitor)
    end = monitor.best
    return build_result(status, monitor, lam=multiplier(end, ball), tau=tau, sigma=end.sigma)
