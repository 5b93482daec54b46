"""The formulation with at most k non-zeros."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from operator import length_hint
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.jit import Floats, Ints
from .._model.losses.named import AnyLoss
from .._model.objective import LinearModel, ModelPoint
from .._model.penalties.cardinality import Cardinality
from .._model.subset_model import SubsetModel
from .._results.path import Path, PathBuilder
from .._results.result import Progress, Result, Status
from .._solvers.monitor import Monitor
from .._solvers.papers.sparse_gradient import METHODS, SubsetOptions, solve_sparse
from .._solvers.subset.exact import ExactSearch
from .._solvers.subset.incumbent import Incumbent
from .._solvers.subset.refit import SubsetFit
from .._solvers.subset.swap_pool import SwapPool
from .._solvers.subset.swap_search import Shown, SwapSearch
from .._tuning.rounding import USUAL_TOL
from .inputs import checks
from .inputs.bounds import has_bounds
from .inputs.l1 import RealInput
from .inputs.labelled import labelled
from .inputs.model import build_model
from .kinked.pose import has_kinks, pose
from .kinked.run import searched
from .primitives import finite_vector
from .run import build_result, checked_limits, running, warn, warn_unless_converged

MAX_ITER = 10_000
_NO_MINIMISER = (
    "No minimiser exists on the chosen columns: the loss keeps falling as their coefficients "
    "grow, as it does on separable classes. Pass ridge > 0."
)
_EXACT_MESSAGES = {
    Status.OPTIMAL: "Optimal: {state}.",
    Status.UNBOUNDED: _NO_MINIMISER,
    Status.STALLED: "Stalled: {state}, and rounding allows no closer proof. Raise tol or ridge.",
    Status.STOPPED: "Stopped by the callback: {state}.",
    Status.ITERATION_LIMIT: "Reached max_iter: {state}. Raise max_iter, tol or ridge, or lower k.",
    Status.TIME_LIMIT: "Reached max_time: {state}. Raise max_time, tol or ridge, or lower k.",
}
_NOT_REACHED = "The path stopped before this size, so it repeats the last subset, with no proof."


@labelled
def best_subset(
    A: Any,
    b: ArrayLike,
    k: int,
    *,
    loss: str | AnyLoss = "squared",
    include: ArrayLike | None = None,
    ridge: ArrayLike = 0.0,
    nonneg: bool = False,
    lower: ArrayLike = -math.inf,
    upper: ArrayLike = math.inf,
    constraints: Any = None,
    intercept: bool = False,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    method: str = "auto",
    options: SubsetOptions | None = None,
    x0: ArrayLike | None = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[[Progress], Any] | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> Result:
    r"""Fit a linear model with at most k non-zero coefficients.

    .. math::

        \min_{x, c} \sum_i s_i \, \mathrm{loss}(a_i^T x + c + o_i, b_i)
        + \tfrac{\mathrm{ridge}}{2} \|x\|^2 \quad \text{with} \quad \|x\|_0 \le k

    The problem is not convex. By default the result's `message` says what was shown of the
    subset, which need not be the best of all. ``method="exact"`` proves the best.

    Parameters
    ----------
    A, b, loss, ridge, nonneg, intercept, sample_weight, offset
        As for `lasso`. The intercept does not count toward k.
    k : int
        The most non-zeros, at least 0.
    include : array_like, optional
        Columns that are always kept, as indices or a boolean mask. They count toward k.
    lower, upper, constraints
        As for `lasso`, but the bounds must include 0. With these or a `Quantile` loss, only "auto"
        is offered, and it tries the most promising swaps.
    method : {"auto", "exact", "pg", "apg", "pg+", "apg+", "pg-ll", "apg-ll+"}
        A search by swaps of columns; branch and bound from that search's answer; or a published
        projected gradient method. Those stop at their first fixed point, which on correlated
        columns is often a much worse subset.
    options : SubsetOptions, optional
        Parameters of a named method.
    x0 : array_like of shape (n,), optional
        Where to start, after projection.
    tol : float, default 1e-6
        The `stationarity` to reach, or with "exact" the `gap`.
    max_iter, max_time, callback, progress, n_threads
        As for `lasso`.

    Returns
    -------
    Result
        Its `dual` is None, and so is its `gap` unless the method is "exact". That gap is the
        proven relative distance from the best subset, also after a limit or Ctrl-C.

    Warns
    -----
    ConvergenceWarning
        If the solve ends short of `tol`.

    Notes
    -----
    "auto" scans every swap for the squared loss without `nonneg`, unless the columns are very many,
    and refits them all if there are at most 48. Otherwise it tries the most promising. It adds no
    column within about 3e-6 of the subset's span. For k above about 2700, or an operator whose pool
    of columns would pass 128 MiB, it runs APG+ and refits, with no swaps.

    "exact" keeps at most 256 MiB of open nodes, and for least squares a dense factor of order n +
    1. Columns within a relative 1e-13 of dependent count as dependent. Where its allowance for
    rounding passes `tol`, the status is `STALLED` and the gap is still a bound. With more columns
    than rows and no ridge, it refuses more than 2e10 subsets, or 2e4 for other losses.

    Examples
    --------
    >>> result = best_subset([[1, 0, 0], [0, 1, 0], [0, 0, 1]], [3, -1, 0.5], 2)
    >>> result.x, result.objective
    (array([ 3., -1.,  0.]), 0.125)
    """
    k = checks.whole(k, "k")
    method = checks.choice(method, "method", ("auto", "exact", *METHODS))
    options = _options(options, method)
    limits = checked_limits(tol, max_iter, max_time, callback, progress, MAX_ITER)
    model = build_model(A, b, loss, ridge, intercept, sample_weight, offset)
    n = model.matrix.shape[1]
    limit = Cardinality(
        min(k, n), checks.flag(nonneg, "nonneg"), included_columns(include, n, k, "k")
    )
    guess = checks.guess(x0, n)
    with running(limits, model.matrix, n_threads) as monitor:
        solve = _solver(model, method, options, [limit], lower, upper, constraints)
        return warn_unless_converged(solve(limit, guess, monitor))


@labelled
def best_subset_path(
    A: Any,
    b: ArrayLike,
    ks: ArrayLike,
    *,
    loss: str | AnyLoss = "squared",
    include: ArrayLike | None = None,
    ridge: ArrayLike = 0.0,
    nonneg: bool = False,
    intercept: bool = False,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    method: str = "auto",
    options: SubsetOptions | None = None,
    x0: ArrayLike | None = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[[Progress], Any] | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> Path:
    """Solve `best_subset` for several k, each from the answer for the next smaller one.

    The objective never rises with k. The other arguments are those of `best_subset`. `max_iter`
    holds for each point and `max_time` for the whole path. After a stop by `max_time` or the
    `callback`, the remaining points repeat the last answer, with the status of the stop.

    Parameters
    ----------
    ks : array_like of int
        The subset sizes, in any order. The path keeps that order.

    Returns
    -------
    Path

    Warns
    -----
    ConvergenceWarning
        Once, if any point ends short of `tol`.

    Examples
    --------
    >>> best_subset_path([[1, 0, 0], [0, 1, 0], [0, 0, 1]], [3, -1, 0.5], [0, 1, 2]).objectives
    array([5.125, 0.625, 0.125])
    """
    sizes = _sizes(ks)
    method = checks.choice(method, "method", ("auto", "exact", *METHODS))
    options = _options(options, method)
    limits = checked_limits(tol, max_iter, max_time, callback, progress, MAX_ITER)
    model = build_model(A, b, loss, ridge, intercept, sample_weight, offset)
    n, work = model.matrix.shape[1], model.matrix.work
    nonneg = checks.flag(nonneg, "nonneg")
    kept = included_columns(include, n, min(sizes), "the least k")
    guess, order, builder = checks.guess(x0, n), np.argsort(sizes, kind="stable"), PathBuilder(n)
    failures = []

    with running(limits, model.matrix, n_threads) as clock:
        cardinalities = {k: Cardinality(min(k, n), nonneg, kept) for k in sizes}
        solve = _solver(model, method, options, list(cardinalities.values()))
        for k in sorted(sizes):
            left = clock.nested(limits.tol, limits.max_iter).limits.max_time
            monitor: Monitor[ModelPoint] = Monitor(replace(limits, max_time=left), work)
            with closing(monitor):
                result = solve(cardinalities[k], guess, monitor)
            guess, work.products = result.x, 0.0
            builder.add(result)
            if not result.converged:
                failures.append(f"at k = {k}: {result.message}")
            is_stopped = result.status in (Status.STOPPED, Status.TIME_LIMIT)
            # Points that are solved at their start never report the time limit themselves.
            if (is_stopped or left <= 0.0) and (rest := len(sizes) - len(builder)):
                result = result if is_stopped else build_result(Status.TIME_LIMIT, monitor)
                result = replace(result, x=guess, n_iter=0, n_products=0.0)
                if result.gap is not None:  # a larger subset may fit perfectly
                    result = replace(result, gap=1.0, message=_NOT_REACHED)
                builder.add(result, rest)
                failures += rest * [f"at k = {sorted(sizes)[-rest]}: {result.message}"]
                break
    if failures:
        warn(f"{len(failures)} of {len(sizes)} points did not converge, the first {failures[0]}")
    return builder.build(order.argsort(), np.array(sizes, np.int64))


def project_sparse(v: ArrayLike, k: int, *, nonneg: bool = False) -> Floats:
    """Return a nearest point to v with at most k non-zeros, in expected linear time.

    Among entries of equal size, those of lower index are kept.

    Parameters
    ----------
    v : array_like of shape (n,)
    k : int
        The most non-zeros, at least 0.
    nonneg : bool, default False
        Also require x >= 0.

    Examples
    --------
    >>> project_sparse([3, -1, 1, 0.5], 2)
    array([ 3., -1.,  0.,  0.])
    """
    limit = Cardinality(checks.whole(k, "k"), checks.flag(nonneg, "nonneg"))
    return limit.project(finite_vector(v))


def _solver(
    model: LinearModel,
    method: str,
    options: SubsetOptions,
    limits: list[Cardinality],
    lower: Any = -math.inf,
    upper: Any = math.inf,
    constraints: Any = None,
) -> Callable[[Cardinality, Floats | None, Monitor[Any]], Result]:
    given, named = RealInput(model), {f"method={method!r}": method != "auto"}
    bounds = {"lower or upper": True} if has_bounds(lower, upper) else {}
    if not has_kinks(given, named, constraints=constraints, **bounds):
        return _Solver(model, method, options, limits)
    box = given.bounded(given.norm(0.0, limits[0].nonneg), lower, upper)
    if box.resting is not None:
        raise ValueError(
            f"lower and upper exclude 0 at index {np.flatnonzero(box.resting)[0]}, but a subset "
            "must be free to leave a column out. Let the bounds include 0, or force the column in "
            "through constraints. A least size for the chosen columns alone is not offered."
        )
    return partial(searched, pose(model, box, constraints))


class _Solver:
    """Solves one model by one method, for one k after another."""

    def __init__(
        self, model: LinearModel, method: str, options: SubsetOptions, limits: list[Cardinality]
    ) -> None:
        self._model = SubsetModel(
            model.matrix, model.loss, model.offset, model.ridge, model.has_intercept
        )
        self._method, self._options = method, options
        self._pool = SwapPool(self._model)
        self._lipschitz = self._model.lipschitz() if method in METHODS else None
        self._exact = ExactSearch(self._model) if method == "exact" else None
        if self._exact:
            self._exact.require_bound(limits)

    def __call__(
        self, limit: Cardinality, guess: Floats | None, monitor: Monitor[ModelPoint]
    ) -> Result:
        start = self._model.origin.x if guess is None else guess
        if self._exact:
            return self._proven(self._exact, limit, start, monitor)
        # Where the intercept alone fits b, gradient steps would only follow rounding.
        if self._method == "auto" or self._model.is_fitted_at_origin:
            search = SwapSearch(self._model, self._pool, limit, monitor)
            status, shown = search.solve(start), search.shown
        else:
            status, shown = self._published(limit, guess, monitor), Shown.FIXED_POINT
        if status is Status.UNBOUNDED:
            return build_result(status, monitor, message=_NO_MINIMISER)
        if status is not Status.STATIONARY:
            return build_result(status, monitor)
        message = (
            f"Stationary on its support (stationarity {monitor.certificate.error:.1e}, tol "
            f"{monitor.tol:.1e}), and {shown.value}. This does not rule out a better subset."
        )
        return build_result(status, monitor, message=message)

    def _proven(
        self, exact: ExactSearch, limit: Cardinality, start: Floats, monitor: Monitor[ModelPoint]
    ) -> Result:
        swaps, incumbent = monitor.nested(min(monitor.tol, USUAL_TOL), MAX_ITER), None
        try:
            SwapSearch(self._model, self._pool, limit, swaps).solve(start)
            incumbent = Incumbent(swaps.best, monitor.tol)
            status = exact.solve(incumbent, limit, monitor)
        except KeyboardInterrupt:
            if not hasattr(swaps, "certificate"):  # there is no subset yet
                raise
            incumbent = incumbent or Incumbent(swaps.best, monitor.tol)
            monitor.interrupt_at(incumbent.point, exact.certificate(incumbent, limit, monitor))
            status, text = Status.STOPPED, "Interrupted: {state}."
        else:
            text = _EXACT_MESSAGES[status]
        state = f"no subset is better by more than {monitor.certificate.gap:.1e} of the objective"
        message = text.format(state=f"{state} (tol {monitor.tol:.1e})")
        return build_result(status, monitor, message=message)

    def _published(
        self, limit: Cardinality, guess: Floats | None, monitor: Monitor[ModelPoint]
    ) -> Status:
        model, fit = self._model, SubsetFit(self._model, limit.nonneg, monitor)
        start = model.origin if guess is None else model.at(limit.project(guess))
        status = solve_sparse(
            model,
            start if start.value <= model.origin.value else model.origin,
            limit,
            self._method,
            self._options,
            monitor,
            fit.refit,
            lipschitz=self._lipschitz,
            least_value=model.loss.least_value,
            partial_gradient=model.partial_gradient,
        )
        is_unbounded = status is not Status.STOPPED and fit.has_no_minimiser(monitor.best)
        return Status.UNBOUNDED if is_unbounded else status


def _options(options: Any, method: str) -> SubsetOptions:
    if method == "exact" and options is not None:
        raise ValueError("options is given but method is 'exact', which takes none. Leave it out.")
    return checks.method_options(options, method, SubsetOptions)


def _sizes(ks: Any) -> list[int]:
    checks.grid_length(length_hint(ks), "ks")
    values = np.asarray(ks, dtype=object)
    if values.ndim != 1 or values.size == 0:
        raise ValueError(
            f"ks has shape {values.shape}. Pass a sequence of sizes, such as range(1, 11)."
        )
    return [checks.whole(k, f"ks[{i}]") for i, k in enumerate(values)]


def included_columns(include: Any, n: int, k: int, k_name: str) -> Ints:
    """Return the sorted indices of the columns that are always kept."""
    if isinstance(include, set | frozenset):
        include = list(include)
    given = np.atleast_1d([] if include is None else include)
    if given.size == 0:
        return np.empty(0, np.int64)
    if given.dtype.kind == "b":
        given = np.flatnonzero(checks.flattened(given, "include", n, "column"))
    if given.dtype.kind not in "iu" or given.ndim != 1:
        raise TypeError(
            f"include has shape {given.shape} and dtype {given.dtype}. Pass a sequence of column "
            "indices as integers, or a boolean mask."
        )
    if (outside := given[(given < 0) | (given >= n)]).size:
        raise ValueError(
            f"include has the index {outside[0]} but A has {n} columns. "
            f"Pass indices from 0 to {n - 1}."
        )
    indices = np.unique(given).astype(np.int64)
    if indices.size > k:
        raise ValueError(
            f"include names {indices.size} columns but {k_name} is {k}. They count toward k, so "
            "raise k or include fewer."
        )
    return indices
