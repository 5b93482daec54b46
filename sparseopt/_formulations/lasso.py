"""The l1-penalised formulation."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.jit import Floats
from .._model.losses import AnyLoss
from .._model.objective import LinearModel, ModelPoint
from .._model.result import Progress, Result, Status
from .._model.separable import Separable
from .._solvers import penalised
from .._solvers.monitor import Limits, Monitor
from .._solvers.tmap import TMAPOptions
from . import checks
from .model_input import build_model
from .run import build_result, checked_limits, running, warn, warn_unless_converged

MAX_ITER = 10_000


def lasso(
    A: Any,
    b: ArrayLike,
    lam: float,
    *,
    loss: str | AnyLoss = "squared",
    weights: ArrayLike | None = None,
    ridge: float = 0.0,
    nonneg: bool = False,
    intercept: bool = False,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    method: str = "auto",
    options: TMAPOptions | None = None,
    x0: ArrayLike | None = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[[Progress], Any] | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> Result:
    r"""Fit a linear model with an l1 penalty.

    .. math::

        \min_{x, c} \sum_i s_i \, \mathrm{loss}(a_i^T x + c + o_i, b_i)
        + \tfrac{\mathrm{ridge}}{2} \|x\|^2 + \mathrm{lam} \sum_j w_j |x_j|

    Parameters
    ----------
    A : array_like, sparse matrix or operator, of shape (m, n)
        One row an observation. An operator has `shape`, `dtype`, `matvec` and `rmatvec`.
    b : array_like of shape (m,)
        Observations, counts, or two class labels in any coding.
    lam : float
        The penalty, at least 0. The loss is summed, so this is m times scikit-learn's `alpha`.
    loss : {"squared", "logistic", "poisson", "huber"} or a loss object
        Such as ``Huber(delta)``, or your own `Loss`.
    weights : array_like of shape (n,), optional
        The weights w. 0 frees a coefficient and inf removes it.
    ridge : float, default 0
    nonneg : bool, default False
        Require x >= 0.
    intercept : bool, default False
        Fit c, which is never penalised.
    sample_weight, offset : array_like of shape (m,), optional
        The weights s and the offsets o.
    method : {"auto", "tmap"}
        The fastest method we know, or two-metric adaptive projection as published.
    options : TMAPOptions, optional
        Parameters of ``method="tmap"``.
    x0 : array_like of shape (n,), optional
        Where to start.
    tol : float, default 1e-6
        The relative duality gap to reach.
    max_iter : int, optional
        The most iterations; 10,000 by default.
    max_time : float, optional
        The most seconds.
    callback : callable, optional
        Given a `Progress` at the start and after each iteration. Returning true stops the solve.
    progress : bool, default False
        Show a progress bar.
    n_threads : int, optional
        The most threads to use.

    Returns
    -------
    Result

    Warns
    -----
    ConvergenceWarning
        If the solve ends short of `tol`.

    Examples
    --------
    >>> result = lasso([[1, 0, 0], [0, 1, 0], [0, 0, 1]], [3, -1, 0.5], 0.75)
    >>> result.x
    array([ 2.25, -0.25,  0.  ])
    >>> result.converged, result.tau
    (True, 2.5)
    """
    lam = checks.nonnegative(lam, "lam")
    method = checks.choice(method, "method", ("auto", "tmap"))
    options = checks.method_options(options, method, TMAPOptions)
    limits = checked_limits(tol, max_iter, max_time, callback, progress, MAX_ITER)
    model = build_model(A, b, loss, ridge, intercept, sample_weight, offset)
    matrix, n = model.matrix, model.matrix.shape[1]
    norm = weighted_norm(weights, nonneg, n)
    guess = (
        None if x0 is None else checks.in_range(checks.vector(x0, "x0", n, "column"), "x0", True)
    )
    term = scaled(norm, lam)

    with running(limits, matrix.work, n_threads, not matrix.has_cheap_columns) as monitor:
        start = _starting_point(model, term, guess, monitor)
        if method == "tmap":
            step = penalised.published(term, options, monitor.out_of_time)
        else:
            step = penalised.Fastest(model, monitor).method(term, limits.tol)
        status = penalised.solve(start, term, step, monitor)
    return warn_unless_converged(
        build_result(status, monitor, lam=lam, **equivalent_constraints(monitor.best, norm))
    )


def lam_max(
    A: Any,
    b: ArrayLike,
    *,
    loss: str | AnyLoss = "squared",
    weights: ArrayLike | None = None,
    ridge: float = 0.0,
    nonneg: bool = False,
    intercept: bool = False,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    n_threads: int | None = None,
) -> float:
    """Return the least `lam` at which `lasso` sets every penalised coefficient to 0.

    The arguments are those of `lasso`. The intercept and the columns of weight 0 are fitted first.

    Examples
    --------
    >>> lam_max([[1, 0, 0], [0, 1, 0], [0, 0, 1]], [3, -1, 0.5])
    3.0
    """
    model = build_model(A, b, loss, ridge, intercept, sample_weight, offset)
    matrix = model.matrix
    norm = weighted_norm(weights, nonneg, matrix.shape[1])
    limits = Limits(0.0, MAX_ITER)
    with running(limits, matrix.work, n_threads, not matrix.has_cheap_columns) as monitor:
        point, is_fitted = fit_unpenalised(model, norm, monitor)
        if not is_fitted:
            warn(
                "lam_max is approximate: the columns of weight 0 have no best fit, or rounding "
                "hides it. Give them positive weights, or pass ridge > 0."
            )
        return entry_penalty(point, norm)


def weighted_norm(weights: Any, nonneg: Any, n: int) -> Separable:
    """Return the checked weighted l1 norm, with its sign constraint."""
    lower = 0.0 if checks.flag(nonneg, "nonneg") else -math.inf
    return Separable(checks.penalty_weights(weights, n), np.full(1, lower), np.full(1, math.inf))


def scaled(norm: Separable, lam: float) -> Separable:
    """Return lam times a norm. Weights of 0 and inf stay so, even where lam is inf or 0."""
    is_scaled = (norm.lam > 0.0) & (norm.lam < math.inf)
    with np.errstate(over="ignore"):
        lams = np.multiply(lam, norm.lam, out=norm.lam.copy(), where=is_scaled)
    return Separable(lams, norm.lower, norm.upper)


def entry_penalty(point: ModelPoint, norm: Separable) -> float:
    """Return the least lam at which the gradient would move no penalised entry off 0."""
    weights = np.where(norm.lam > 0.0, norm.lam, math.inf)
    rates = -point.gradient if norm.lower[0] == 0.0 else np.abs(point.gradient)
    return max(0.0, float(np.max(rates / weights)))


def equivalent_constraints(point: ModelPoint, norm: Separable) -> dict[str, float | None]:
    """Return the `tau` and `sigma` of a solution."""
    sigma = math.sqrt(2.0 * point.value) if point.model.loss.is_quadratic else None
    return {"tau": norm.value(point.x), "sigma": sigma}


def fit_unpenalised(
    model: LinearModel, term: Separable, outer: Monitor[ModelPoint]
) -> tuple[ModelPoint, bool]:
    """Fit the unpenalised columns alone, as closely as may be. Tell whether that succeeded."""
    if term.lam.all():
        return model.origin, True
    only_free = scaled(term, math.inf)
    monitor: Monitor[ModelPoint] = outer.nested(tol=1e-20, max_iter=500)
    method = penalised.Fastest(model, monitor).method(only_free, monitor.tol)
    status = penalised.solve(model.origin, only_free, method, monitor)
    return monitor.best, status is not Status.UNBOUNDED and monitor.certificate.error <= 1e-6


def _starting_point(
    model: LinearModel, term: Separable, guess: Floats | None, monitor: Monitor[ModelPoint]
) -> ModelPoint:
    origin = model.origin
    if guess is None:
        # Starting from their fit keeps the other entries exactly 0 from lam_max upwards.
        has_both = not term.lam.all() and ((term.lam > 0.0) & (term.lam < math.inf)).any()
        return fit_unpenalised(model, term, monitor)[0] if has_both else origin
    if term.violation(origin.x, origin.gradient, model.survey.spreads) == 0.0:
        return origin
    point = model.at(term.feasible(guess))
    is_better = point.value + term.value(point.x) <= origin.value
    return point if is_better else origin
