"""Any smooth function, with a penalty or a constraint."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.jit import Floats
from .._matrices.interface import Work
from .._matrices.threads import blas_threads
from .._matrices.validation import as_real_array
from .._model.functions.function import Function, FunctionPoint
from .._model.functions.scaled_newton import ScaledNewton
from .._model.penalties.ball import Ball, WeightedNorm
from .._model.penalties.cardinality import Cardinality
from .._model.penalties.geometry import Geometry
from .._model.penalties.regions import PenaltyGeometry, SimplexRegion
from .._results.result import Progress, Result, Status
from .._solvers.first_order.descent import Descent, SparseDescent, Step
from .._solvers.first_order.projected_lbfgs import FaceLBFGS
from .._solvers.monitor import Monitor
from .._solvers.papers import sparse_gradient
from .._solvers.papers.hybrid import PATIENCE, Hybrid, HybridOptions
from .._solvers.papers.tmap import TMAP, TMAPOptions
from .._solvers.papers.two_metric import ScaledTwoMetric, TwoMetric, TwoMetricOptions
from .._tuning.first_order import FUNCTION_MEMORY, MINIMIZE_PATIENCE
from .inputs import checks
from .inputs.function import UserCalls
from .run import build_result, checked_limits, warn_unless_converged
from .structures import Box, L1Ball, L1Penalty, Simplex, Sparsity, box_penalty, per_entry

Shape = tuple[int, ...]

MAX_ITER = 20_000
METHODS: dict[type, tuple[str, ...]] = {
    L1Penalty: ("auto", "tmap"),
    L1Ball: ("auto", "hybrid", "spg"),
    Sparsity: ("auto", *sparse_gradient.METHODS),
    Box: ("auto", "two-metric", "scaled-two-metric", "hybrid", "spg"),
    Simplex: ("auto", "hybrid", "spg"),
}
_OPTIONS: dict[str, type] = {
    "tmap": TMAPOptions,
    "two-metric": TwoMetricOptions,
    "scaled-two-metric": TwoMetricOptions,
    **dict.fromkeys(sparse_gradient.METHODS, sparse_gradient.SubsetOptions),
}
_UNBOUNDED = (
    "No minimiser was found: fun keeps falling as x moves away. Check the signs in fun, or add "
    "bounds or a larger penalty."
)
_STALLED = "Stalled: the stationarity is {error:.1e} (tol {tol:.1e}), and no step improves it. "
_WRONG_GRADIENT = (
    "The gradient disagrees with differences of fun. Check jac, for example with "
    "scipy.optimize.check_grad."
)
_ROUNDING = (
    "Rounding in fun sets a limit, as does a kink or the edge of its domain. Pass a larger tol, or "
    "start elsewhere."
)


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    structure: L1Penalty | L1Ball | Sparsity | Box | Simplex,
    *,
    jac: Callable[..., ArrayLike] | bool | None = None,
    hessp: Callable[..., ArrayLike] | None = None,
    args: Any = (),
    method: str = "auto",
    options: Any = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[[Progress], Any] | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> Result:
    """Minimise a smooth function, convex or not, with a penalty or under a constraint.

    `lasso` describes the arguments not listed here.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns a number. It may return inf or NaN outside its domain.
    x0 : array_like
        Where to start, in the shape that x always has. It is projected on the constraint, and
        `fun` must be finite there.
    structure : L1Penalty, L1Ball, Sparsity, Box or Simplex
    jac : callable or True
        ``jac(x, *args)`` returns the gradient. True means that `fun` returns (value, gradient).
    hessp : callable, optional
        ``hessp(x, v, *args)`` returns the Hessian times v, for the steps that are Newton's.
    args : tuple, default ()
    method : str, default "auto"
        Or a named method of `lasso`, `lasso_ball`, `best_subset`, `bounded` or `simplex`,
        whichever has the same structure.
    options : optional
        The options of that named method.
    tol : float, default 1e-6
        The stationarity to reach: the estimated step that remains, relative to the size of x.
    max_iter : int, optional
        The most iterations; 20,000 by default.

    Returns
    -------
    Result
        At best `STATIONARY`, with no gap. `n_products` counts gradients and Hessian products.

    Notes
    -----
    Without `hessp`, L-BFGS stands in, and keeps 40 vectors. NumPy's floating-point warnings are off
    during the calls, and an exception passes through. The status is `UNBOUNDED` once x has grown
    1e20-fold at an undiminished slope, which for a function like -log x takes hundreds of
    iterations. Differences of gradients may cross a ball's surface or a simplex's sum by about 1e-7
    of x's size, and "pg-ll" and "apg-ll+" evaluate points that are not sparse.

    Examples
    --------
    >>> def fun(x, b):
    ...     return (x - b) @ (x - b) / 2, x - b
    >>> b = np.array([3, -1, 0.5])
    >>> minimize(fun, np.zeros(3), L1Penalty(0.75), jac=True, args=(b,)).x.round(6)
    array([ 2.25, -0.25,  0.  ])
    >>> minimize(fun, np.zeros(3), Box(0, 2), jac=True, args=(b,)).x.round(6)
    array([2. , 0. , 0.5])
    """
    work, (guess, shape) = Work(), _checked_start(x0)
    calls = UserCalls(fun, jac, hessp, args, work, shape)
    geometry = _geometry(structure, shape)
    allowed = next(names for kind, names in METHODS.items() if isinstance(structure, kind))
    method = checks.choice(method, "method", allowed)
    options = checks.method_options(options, method, _OPTIONS.get(method, HybridOptions))
    limits = checked_limits(tol, max_iter, max_time, callback, progress, MAX_ITER)
    if callback is not None and len(shape) > 1:
        limits = replace(limits, callback=lambda p: callback(replace(p, x=p.x.reshape(shape))))
    threads = None if n_threads is None else checks.whole(n_threads, "n_threads", least=1)
    function, monitor = calls.function(geometry.bounds), Monitor[FunctionPoint](limits, work)

    with closing(monitor), blas_threads(threads), np.errstate(all="ignore"):
        start = _first_point(function, geometry.prox(guess, 0.0))
        descent = _descent(function, geometry, method, options, monitor)
        status = descent.solve(start)
        if method != "auto" and monitor.hand_over(status):
            descent = _descent(function, geometry, "auto", options, monitor)
            status = descent.solve(monitor.best)
        found = _l1_parameters(structure, monitor.best, descent.certifier.newton, shape)
        found["x"] = monitor.best.x.reshape(shape) + 0.0
        if status is Status.UNBOUNDED:
            found["message"] = _UNBOUNDED
        elif status is Status.STALLED:
            is_wrong = descent.certifier.newton_at(monitor.best).gradient_disagrees()
            state = _STALLED.format(error=monitor.certificate.error, tol=limits.tol)
            found["message"] = state + (_WRONG_GRADIENT if is_wrong else _ROUNDING)
    return warn_unless_converged(build_result(status, monitor, **found))


def _checked_start(x0: Any) -> tuple[Floats, Shape]:
    x = np.atleast_1d(as_real_array(x0, "x0"))
    if x.size == 0:
        raise ValueError(f"x0 has shape {x.shape}. Pass an array with at least one entry.")
    flat = checks.vector(x.ravel(), "x0", x.size, "column")
    return checks.in_range(flat, "x0", allow_tiny=True), x.shape


def _flat(values: Any, name: str, shape: Shape) -> Floats:
    is_shaped = getattr(values, "shape", None) == shape
    return per_entry(np.ravel(values) if is_shaped else values, name, math.prod(shape))


def _norm(structure: L1Penalty | L1Ball, shape: Shape) -> WeightedNorm:
    weights = _flat(1.0 if structure.weights is None else structure.weights, "weights", shape)
    return WeightedNorm(checks.no_negatives(weights, "weights"), bool(structure.nonneg))


def _geometry(structure: Any, shape: Shape) -> Geometry:
    if isinstance(structure, L1Penalty):
        return PenaltyGeometry(_norm(structure, shape).times(float(structure.lam)))
    if isinstance(structure, L1Ball):
        return Ball(_norm(structure, shape), float(structure.tau))
    if isinstance(structure, Box):
        lower = _flat(structure.lower, "lower", shape)
        return PenaltyGeometry(box_penalty(lower, _flat(structure.upper, "upper", shape)))
    if isinstance(structure, Simplex):
        return SimplexRegion(float(structure.total))
    if isinstance(structure, Sparsity):
        return Cardinality(min(int(structure.k), math.prod(shape)))
    raise TypeError(
        f"structure is of type {type(structure).__name__}. Pass L1Penalty(lam), L1Ball(tau), "
        "Sparsity(k), Box(lower, upper) or Simplex(total); Box() imposes nothing."
    )


def _first_point(function: Function, x: Floats) -> FunctionPoint:
    start = function.at(x)
    if not (math.isfinite(start.value) and np.isfinite(start.gradient).all()):
        culprit = "The gradient" if math.isfinite(start.value) else "fun"
        raise ValueError(
            f"{culprit} is NaN or inf at x0, once that is projected on the constraint. "
            "Pass a feasible x0 inside the function's domain."
        )
    return start


def _descent(
    function: Function, geometry: Any, method: str, options: Any, monitor: Monitor[FunctionPoint]
) -> Descent:
    monitor.patience = PATIENCE if method in ("hybrid", "spg") else MINIMIZE_PATIENCE
    if isinstance(geometry, Cardinality):
        options = sparse_gradient.SubsetOptions() if method == "auto" else options
        return SparseDescent(function, geometry, method, options, monitor)

    def begin(point: FunctionPoint) -> Step:
        if method == "auto":
            units = function.units
            return FaceLBFGS[FunctionPoint](function, geometry, FUNCTION_MEMORY, units).improve
        if method in ("hybrid", "spg"):
            return Hybrid[FunctionPoint](function, geometry, options, method == "hybrid").improve
        kind = {"tmap": TMAP, "two-metric": TwoMetric, "scaled-two-metric": ScaledTwoMetric}[method]
        penalty, clock = geometry.penalty, monitor.out_of_time
        return kind(function, point, point.gradient, penalty, options, clock).improve

    return Descent(function, geometry, begin, monitor, is_named=method != "auto")


def _l1_parameters(
    structure: Any, end: FunctionPoint, newton: ScaledNewton | None, shape: Shape
) -> dict[str, Any]:
    if isinstance(structure, L1Penalty):
        return {"lam": float(structure.lam), "tau": _norm(structure, shape).value(end.x)}
    if isinstance(structure, L1Ball):
        ball = Ball(_norm(structure, shape), float(structure.tau))
        # A point within tol of the answer may lie just inside a ball that binds.
        ahead = newton.gradient_step(1.0) if newton and newton.point is end else end.x
        binds = ball.is_on_boundary(end.x) or ball.is_on_boundary(ahead)
        return {"lam": ball.norm.dual(end.gradient) if binds else 0.0, "tau": ball.tau}
    return {}
