"""The l1-penalised formulation."""

import math
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from .._kernels.jit import Floats
from .._model.losses.named import AnyLoss
from .._model.objective import LinearModel, ModelPoint
from .._model.penalties.ball import WeightedNorm
from .._model.penalties.concave import MCP, SCAD, ConcaveNorm
from .._model.penalties.separable import Penalty
from .._model.ridge import NO_RIDGE
from .._results.result import Progress, Result
from .._solvers.choose import PenalisedSolver, fit_unpenalised
from .._solvers.monitor import Limits, Monitor
from .._solvers.papers.tmap import TMAPOptions
from .._solvers.paths.concave import ConcaveSolver, continuation_start
from .._solvers.paths.row_space import ridge_start
from .bounds import start_in_box
from .inputs import checks
from .inputs.choose import l1_input
from .inputs.concave import as_concave, with_penalty
from .inputs.groups import refuse_tmap
from .inputs.labelled import labelled
from .inputs.standardize import solve_standardised
from .kinked.pose import has_kinks
from .kinked.run import least_empty_level, penalised, refuse_standardising, solved
from .run import build_result, checked_limits, require_adjoint, warn, warn_unless_converged

MAX_ITER = 10_000


@labelled
def lasso(
    A: Any,
    b: ArrayLike,
    lam: float,
    *,
    loss: str | AnyLoss = "squared",
    penalty: str | MCP | SCAD = "l1",
    weights: ArrayLike | None = None,
    groups: Any = None,
    l1_share: float = 0.0,
    ridge: ArrayLike = 0.0,
    linear: ArrayLike | None = None,
    nonneg: bool = False,
    real: bool = False,
    lower: ArrayLike = -math.inf,
    upper: ArrayLike = math.inf,
    constraints: Any = None,
    transform: Any = None,
    intercept: bool = False,
    standardize: bool = False,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    method: str = "auto",
    options: TMAPOptions | None = None,
    x0: ArrayLike | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[[Progress], Any] | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> Result:
    r"""Fit a linear model with an l1 penalty.

    .. math::

        \min_{x, c} \sum_i s_i \, \mathrm{loss}(a_i^T x + c + o_i, b_i)
        + \tfrac12 \sum_j \mathrm{ridge}_j x_j^2 + \mathrm{lam} \sum_j w_j |x_j|

    Parameters
    ----------
    A : array_like, table, sparse matrix or operator, of shape (m, n)
        One row an observation. With a table, whatever is given by column may be a mapping or a
        Series, and is matched by name. An operator has `shape`, `dtype`, `matvec` and `rmatvec`.
    b : array_like of shape (m,) or (m, p)
        Observations, counts, or two class labels in any coding. With the squared loss, A and b may
        be complex and b may have several columns. Then ``|x_j|`` is the Euclidean norm of row j,
        so the columns share their support. For independent columns, see `solve_many`.
    lam : float
        The penalty, at least 0. The loss is summed, so this is m times scikit-learn's `alpha`.
    loss : {"squared", "logistic", "poisson", "huber", "gamma", "squared_hinge"} or a loss object
        Such as ``Huber(delta)``, ``Tweedie(power)``, ``Quantile(q)``, or your own `Loss`.
    penalty : {"l1", "mcp", "scad"}, MCP or SCAD
        The last two start as the l1 penalty and level off, so large coefficients are not shrunk.
        They are not convex: the answer is `STATIONARY`, has no gap, and `tol` bounds its
        stationarity. It is reached along a path from `lam_max`, or else from `x0`.
    weights : array_like of shape (n,), optional
        The weights w. 0 frees a coefficient and inf removes it. With `groups` there is one a group,
        in sorted order of the labels or as a mapping from them; the default is the root of the
        group's number of columns.
    groups : array_like of shape (n,) or "factors", optional
        A label for each column, in any order. The norm becomes the sum of ``w_g * |x_g|``, with the
        Euclidean norm of each group, so its columns enter together. "factors" groups the levels
        of each of a table's factors.
    l1_share : float, default 0
        With `groups`, the norm is ``1 - l1_share`` times theirs plus `l1_share` times the plain l1
        norm, which also makes zeros within a group. A group of weight 0 keeps this second part.
    ridge : float or array_like of shape (n,), default 0
        One for all columns, or one for each.
    linear : array_like of shape (n,), optional
        Adds ``linear @ x``.
    nonneg : bool, default False
        Require x >= 0.
    real : bool, default False
        Keep x real although A or b is complex, which `nonneg` and bounds need.
    lower, upper : float or array_like of shape (n,), optional
        Bounds on x, as in `bounded`. They may exclude 0, and are met exactly.
    constraints : scipy.optimize.LinearConstraint or a list of them, optional
        Require ``lb <= C @ x <= ub``, which is met to rounding. A dense C has at most 100,000 rows.
    transform : array_like, sparse matrix or operator, of shape (d, n), optional
        Penalise ``D @ x`` in place of x; see `differences`. `weights` and `groups` go by its rows.
    intercept : bool, default False
        Fit c, which is never penalised.
    standardize : bool, default False
        Penalise as if each column had (weighted) variance 1. x stays in the units of A, and
        nothing is centred.
    sample_weight, offset : array_like of shape (m,), optional
        The weights s and the offsets o.
    method : {"auto", "tmap"}
        The fastest method we know, or two-metric adaptive projection as published.
    options : TMAPOptions, optional
        Parameters of ``method="tmap"``.
    x0 : array_like of shape (n,), optional
        Where to start.
    tol : float, optional
        The relative duality gap to reach: 1e-6, or 1e-3 for an operator that returns float32.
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
    if checks.flag(standardize, "standardize"):
        refuse_standardising(transform)
        return solve_standardised(lasso, **locals())
    lam = checks.nonnegative(lam, "lam")
    method = checks.choice(method, "method", ("auto", "tmap"))
    options = checks.method_options(options, method, TMAPOptions)
    limits = checked_limits(tol, max_iter, max_time, callback, progress, MAX_ITER)
    given = l1_input(
        A, b, loss, ridge, intercept, sample_weight, offset, takes_classes=True, real=real
    )
    refused = {f"method={method!r}": method != "auto", "MCP or SCAD": as_concave(penalty)}
    if has_kinks(given, refused, constraints=constraints, transform=transform, linear=linear):
        with given.running(limits, n_threads) as monitor:
            return solved(penalised(given, locals()).at(lam), given.guess(x0), monitor)
    model, norm, guess = given.model, given.norm(weights, nonneg, groups, l1_share), given.guess(x0)
    norm = with_penalty(given.bounded(norm, lower, upper), penalty, model, method)
    refuse_tmap(method, groups, norm)

    with given.running(limits, n_threads) as monitor:
        start = _starting_point(model, norm, lam, guess, monitor)
        solve = PenalisedSolver(options if method == "tmap" else None).solve
        if isinstance(norm, ConcaveNorm):
            solve = ConcaveSolver().solve
            if guess is None:
                start = continuation_start(
                    start, norm, norm.dual(start.gradient), lam, NO_RIDGE, monitor
                )
        elif method == "auto" and norm.groups is None:
            start = ridge_start(start, norm.times(lam), monitor)
        status = solve(start, norm.times(lam), monitor)
        end = monitor.best
        found = {"lam": lam, "tau": norm.value(end.x), "sigma": end.sigma}
        return warn_unless_converged(given.restored(build_result(status, monitor, **found)))


@labelled
def lam_max(
    A: Any,
    b: ArrayLike,
    *,
    loss: str | AnyLoss = "squared",
    weights: ArrayLike | None = None,
    groups: Any = None,
    l1_share: float = 0.0,
    ridge: ArrayLike = 0.0,
    nonneg: bool = False,
    real: bool = False,
    lower: ArrayLike = -math.inf,
    upper: ArrayLike = math.inf,
    constraints: Any = None,
    transform: Any = None,
    intercept: bool = False,
    standardize: bool = False,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    n_threads: int | None = None,
) -> float:
    """Return the least `lam` at which `lasso` sets every penalised coefficient to 0.

    The arguments are those of `lasso`. The intercept and the columns of weight 0 are fitted first.
    Where bounds exclude 0, a coefficient rests on the nearer bound instead. Where `constraints`
    do, this is the least `lam` from which the solution no longer changes.

    Examples
    --------
    >>> lam_max([[1, 0, 0], [0, 1, 0], [0, 0, 1]], [3, -1, 0.5])
    3.0
    """
    if checks.flag(standardize, "standardize"):
        refuse_standardising(transform)
        return solve_standardised(lam_max, **locals())
    given = l1_input(
        A, b, loss, ridge, intercept, sample_weight, offset, takes_classes=True, real=real
    )
    if has_kinks(given, {}, constraints=constraints, transform=transform):
        with given.running(Limits(0.0, MAX_ITER), n_threads) as monitor:
            return float(least_empty_level(penalised(given, locals()), monitor)[0])
    model, norm = given.model, given.norm(weights, nonneg, groups, l1_share)
    norm = given.bounded(norm, lower, upper)
    with given.running(Limits(0.0, MAX_ITER), n_threads) as monitor:
        point, is_fitted = fit_unpenalised(model, norm, monitor)
        require_adjoint(monitor.work)
        if not is_fitted:
            warn(
                "lam_max is approximate: the columns of weight 0 have no best fit, or rounding "
                "hides it. Give them positive weights, or pass ridge > 0."
            )
        return norm.dual(point.gradient)


def _starting_point(
    model: LinearModel,
    norm: WeightedNorm,
    lam: float,
    guess: Floats | None,
    monitor: Monitor[ModelPoint],
) -> ModelPoint:
    origin, penalty = model.origin, norm.times(lam)
    if norm.resting is not None:
        start = start_in_box(model, Penalty(*norm.times(0.0).arrays), guess, monitor)
        is_at_rest = lam > 0.0 and bool((start.x == norm.resting).all())
        return fit_unpenalised(model, norm, monitor)[0] if is_at_rest else start
    start, norms = origin, model.column_stats.centred_norms
    if guess is not None and penalty.violation(origin.x, origin.gradient, norms) > 0.0:
        point = model.at(penalty.feasible(guess))
        start = point if point.value + penalty.value(point.x) <= origin.value else origin
    # Starting from the free columns' fit keeps the rest exactly 0 from lam_max upwards.
    is_penalised = ((penalty.lam > 0.0) & (penalty.lam < math.inf)).any()
    if is_penalised and (start is origin or penalty.value(start.x) == 0.0):
        return fit_unpenalised(model, norm, monitor, lam)[0]
    return start
