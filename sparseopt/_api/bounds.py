"""The formulations on a box and on the simplex."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.jit import Floats
from .._model.losses.named import AnyLoss
from .._model.losses.rows import bind
from .._model.losses.squared import Squared
from .._model.objective import LinearModel, ModelPoint
from .._model.penalties.ball import WeightedNorm
from .._model.penalties.boxed import BoxedNorm
from .._model.penalties.regions import SimplexRegion
from .._model.penalties.separable import Penalty
from .._model.ridge import NO_RIDGE
from .._results.result import Progress, Result
from .._solvers.choose import solve_box, solve_simplex
from .._solvers.monitor import Monitor
from .._solvers.papers.hybrid import HybridOptions
from .._solvers.papers.two_metric import TwoMetricOptions
from .._tuning.rounding import FEW_ULPS
from .inputs import checks
from .inputs.l1 import RealInput
from .inputs.labelled import labelled
from .inputs.model import build_model
from .kinked.pose import has_kinks, pose
from .kinked.run import solved
from .primitives import finite_vector
from .run import build_result, checked_limits, running, warn_unless_converged
from .structures import box_penalty, checked_total

BOX_METHODS = ("auto", "two-metric", "scaled-two-metric", "hybrid", "spg")
SIMPLEX_METHODS = ("auto", "hybrid", "spg")
MAX_ITER = 100_000


@labelled
def bounded(
    A: Any,
    b: ArrayLike,
    lower: ArrayLike = -math.inf,
    upper: ArrayLike = math.inf,
    *,
    loss: str | AnyLoss = "squared",
    ridge: ArrayLike = 0.0,
    linear: ArrayLike | None = None,
    constraints: Any = None,
    intercept: bool = False,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    method: str = "auto",
    options: TwoMetricOptions | HybridOptions | None = None,
    x0: ArrayLike | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[[Progress], Any] | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> Result:
    r"""Fit a linear model within bounds; ``bounded(A, b, 0)`` is nonnegative least squares.

    .. math:: \min_x f(x) \quad \text{with} \quad \mathrm{lower} \le x \le \mathrm{upper}

    f is the summed loss and ridge of `lasso`, which describes the arguments not listed here.

    Parameters
    ----------
    lower, upper : float or array_like of shape (n,)
        The bounds, which may be infinite or equal. They are met exactly.
    method : {"auto", "two-metric", "scaled-two-metric", "hybrid", "spg"}
        The fastest method we know, or a published one. The scaled method is slow wherever a
        bound is active.
    options : TwoMetricOptions or HybridOptions, optional
        Parameters of a named method.
    max_iter : int, optional
        The most iterations; 100,000 by default. Unless it is given, "auto" takes over from a named
        method after 10,000.

    Examples
    --------
    >>> bounded([[1, 0, 0], [0, 1, 0], [0, 0, 1]], [3, -1, 0.5], 0, 2).x
    array([2. , 0. , 0.5])
    """
    method = checks.choice(method, "method", BOX_METHODS)
    kind: type = TwoMetricOptions if method.endswith("two-metric") else HybridOptions
    settings: Any = checks.method_options(options, method, kind)
    limits = checked_limits(tol, max_iter, max_time, callback, progress, MAX_ITER, method)
    model = build_model(A, b, loss, ridge, intercept, sample_weight, offset)
    n = model.matrix.shape[1]
    penalty = box_penalty(
        checks.scalar_or_vector(lower, "lower", n, "column", allow_inf=True),
        checks.scalar_or_vector(upper, "upper", n, "column", allow_inf=True),
    )
    guess = checks.guess(x0, n)

    with running(limits, model.matrix, n_threads) as monitor:
        named = {f"method={method!r}": method != "auto"}
        if has_kinks(RealInput(model), named, constraints=constraints, linear=linear):
            box = BoxedNorm(np.zeros(1), False, *penalty.restricted(np.arange(n)).arrays[1:])
            return solved(pose(model, box, constraints, linear), guess, monitor, is_l1=False)
        penalty = _without_constant_columns(penalty, model)
        start = start_in_box(model, penalty, guess, monitor)
        status = solve_box(start, penalty, method, settings, monitor)
        return warn_unless_converged(build_result(status, monitor))


@labelled
def simplex(
    A: Any,
    b: ArrayLike,
    total: float = 1.0,
    *,
    loss: str | AnyLoss = "squared",
    ridge: ArrayLike = 0.0,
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
    r"""Fit a linear model whose coefficients are nonnegative and have a given sum.

    .. math:: \min_x f(x) \quad \text{with} \quad x \ge 0, \; \sum_j x_j = \mathrm{total}

    f is the summed loss and ridge of `lasso`, which describes the arguments not listed here.

    Parameters
    ----------
    total : float, default 1
        The sum, at least 0.
    method : {"auto", "hybrid", "spg"}
        The fastest method we know, spectral projected gradient with L-BFGS on faces, or without.
    options : HybridOptions, optional
        Parameters of a named method.
    max_iter : int, optional
        The most iterations; 100,000 by default. Unless it is given, "auto" takes over from a named
        method after 10,000.

    Examples
    --------
    >>> simplex([[1, 0, 0], [0, 1, 0], [0, 0, 1]], [1, -1, 0.5]).x
    array([0.75, 0.  , 0.25])
    """
    region = SimplexRegion(checked_total(total))
    method = checks.choice(method, "method", SIMPLEX_METHODS)
    options = checks.method_options(options, method, HybridOptions)
    limits = checked_limits(tol, max_iter, max_time, callback, progress, MAX_ITER, method)
    model = build_model(A, b, loss, ridge, intercept, sample_weight, offset)
    n = model.matrix.shape[1]
    guess = checks.guess(x0, n)

    with running(limits, model.matrix, n_threads) as monitor:
        if has_kinks(RealInput(model), {f"method={method!r}": method != "auto"}):
            row = SimpleNamespace(A=np.ones(n), lb=region.total, ub=region.total)
            problem = pose(model, WeightedNorm(np.zeros(1), True), row)
            return solved(problem, guess, monitor, is_l1=False)
        choices = [] if guess is None else [region.project(guess)]
        choices.append(_best_vertex(model, region.total))
        # Working sets grow best from a vertex, but an exponential may overflow there.
        if method != "auto" or not model.loss.is_quadratic:
            centre = np.full(n, region.total / n)
            if method != "auto" or not model.at(choices[-1]).value < 100 * model.at(centre).value:
                choices.append(centre)
        status = solve_simplex(_start(model, choices), region, method, options, monitor)
        return warn_unless_converged(build_result(status, monitor))


def project_simplex(v: ArrayLike, total: float = 1.0) -> Floats:
    """Return the nearest point to v with x >= 0 and ``sum(x) == total``, in expected linear time.

    Examples
    --------
    >>> project_simplex([1, -1, 0.5])
    array([0.75, 0.  , 0.25])
    """
    return SimplexRegion(checks.nonnegative(total, "total")).project(finite_vector(v))


def start_in_box(
    model: LinearModel, box: Penalty, guess: Floats | None, monitor: Monitor[ModelPoint]
) -> ModelPoint:
    """Return a feasible point at which the loss is moderate."""
    choices = [box.feasible(x) for x in (guess, np.zeros(model.matrix.shape[1])) if x is not None]
    if _is_remote(model, choices):
        choices.append(_least_predictions(model, box, monitor))
    return _start(model, choices)


def _without_constant_columns(penalty: Penalty, model: LinearModel) -> Penalty:
    """Fix as near 0 as may be the columns that repeat the intercept, which only rounding moves."""
    if not model.has_intercept:
        return penalty
    norms, centred_norms, _ = model.column_stats
    is_constant = centred_norms < 4e-8 * norms  # they resolve no less, so look closer
    for j in np.flatnonzero(is_constant):
        column = model.matrix.columns(np.array([j])).matvec(np.ones(1))[model.loss.weights > 0.0]
        is_constant[j] = np.ptp(column) <= FEW_ULPS * abs(column[0])
    if not is_constant.any():
        return penalty
    nearest = penalty.feasible(np.zeros(norms.size))
    return box_penalty(
        *(np.where(is_constant, nearest, end) for end in (penalty.lower, penalty.upper))
    )


def _is_remote(model: LinearModel, choices: list[Floats]) -> bool:
    """Tell whether the loss is vast at every start, as an exponential is where bounds exclude 0."""
    if model.loss.is_quadratic or not all(x.any() for x in choices):
        return False
    return not min(model.at(x).value for x in choices) < 1e10 * model.origin.magnitude


def _least_predictions(model: LinearModel, penalty: Penalty, outer: Monitor[ModelPoint]) -> Floats:
    """Return a point of the box at which A @ x is about as short as may be."""
    m, n = model.matrix.shape
    squares = bind(Squared(), np.zeros(m), model.loss.weights)
    plain = LinearModel(model.matrix, squares, None, NO_RIDGE, model.has_intercept)
    monitor = outer.nested(tol=1e-3, max_iter=100)
    solve_box(_start(plain, [penalty.feasible(np.zeros(n))]), penalty, "auto", None, monitor)
    return monitor.best.x


def _best_vertex(model: LinearModel, total: float) -> Floats:
    """Return the vertex that is best for the squared loss, and a fair one for the others."""
    vertex = np.zeros(model.matrix.shape[1])
    slopes = model.origin.gradient + 0.5 * total * model.column_stats.centred_norms**2
    vertex[slopes.argmin()] = total
    return vertex


def _start(model: LinearModel, choices: list[Floats]) -> ModelPoint:
    """Return the lowest of some feasible points."""
    origin = model.origin  # the first pass checks A
    start = min((model.at(x) if x.any() else origin for x in choices), key=lambda p: p.value)
    if not start.value < 1e250:
        raise ValueError(
            "loss overflows at the feasible points tried. Pass an x0 at which it is finite, or "
            "scale A so that the constraint allows moderate predictions."
        )
    return start
