"""The l1-penalised formulation along a grid of penalties."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import length_hint
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.jit import Floats
from .._matrices.tables import Names, in_memory, listed
from .._matrices.validation import as_real_array
from .._model.certificates.concave import concave_measures
from .._model.certificates.gap import stationarity
from .._model.losses.named import AnyLoss
from .._model.objective import LinearModel, ModelPoint
from .._model.penalties.ball import WeightedNorm
from .._model.penalties.concave import MCP, SCAD, ConcaveNorm
from .._model.ridge import Ridge
from .._results.names import FactorNames
from .._results.path import Path, PathBuilder
from .._results.result import Progress, Result, Status
from .._solvers.choose import PenalisedSolver, fit_unpenalised
from .._solvers.newton import row_steps
from .._solvers.papers.tmap import TMAPOptions
from .._solvers.paths.concave import ConcaveFollower, continuation_start
from .._solvers.paths.following import Certified, PathFollower
from .._solvers.paths.row_space import RidgeFollower
from .inputs import checks
from .inputs.choose import l1_input
from .inputs.concave import as_concave, with_penalty
from .inputs.groups import refuse_tmap
from .inputs.labelled import labelled
from .inputs.standardize import solve_standardised
from .kinked.path import followed
from .kinked.pose import has_kinks
from .kinked.run import penalised, refuse_standardising
from .lasso import MAX_ITER
from .path_duals import PathDuals
from .prepare import named_matrix, unprepared
from .run import build_result, checked_limits, counting_bar, warn

# Once a ray has left this share of the loss, no smaller lam has anything to add.
_SATURATED = 1e-3


@labelled
def lasso_path(
    A: Any,
    b: ArrayLike,
    lams: ArrayLike | None = None,
    *,
    n_lams: int = 100,
    min_ratio: float = 0.01,
    max_nonzeros: int | None = None,
    loss: str | AnyLoss = "squared",
    penalty: str | MCP | SCAD = "l1",
    weights: ArrayLike | None = None,
    groups: Any = None,
    l1_share: float = 0.0,
    ridge: ArrayLike = 0.0,
    l1_ratio: float = 1.0,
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
) -> Path:
    """Solve `lasso` for many values of `lam`, with a certificate for each.

    Parameters
    ----------
    A, b
        As in `lasso`.
    lams : array_like, optional
        The penalties, in any order; the path keeps that order. By default a geometric grid falls
        from `lam_max`.
    n_lams : int, default 100
        The length of the default grid. A grid has at most 1,000,000 points.
    min_ratio : float, default 0.01
        The end of the default grid, as a share of `lam_max`.
    max_nonzeros : int, optional
        End the path before the first point, from the largest penalty down, that uses more columns.
    l1_ratio : float, default 1
        Below 1, each point has a further ridge of ``lam * (1 - l1_ratio) / l1_ratio``, which makes
        this the elastic net's path. `lams` still multiply the l1 norm. A column of weight 0 is free
        of that ridge too. At 0, `lams` must be given, and are the ridges.
    penalty
        As in `lasso`. Under MCP or SCAD each point starts from the one before.
    loss, weights, ridge, nonneg, lower, upper, intercept, standardize, sample_weight, offset
        As in `lasso`.
    groups, l1_share, real, constraints, transform, method, options, n_threads
        As in `lasso`.
    x0 : array_like of shape (n,), optional
        Where to start at the largest penalty.
    tol, max_iter
        As in `lasso`, for each point.
    max_time : float, optional
        The most seconds for the whole path. Points that are not reached repeat the last `x`, with
        their own gap and the status of the stop.
    callback : callable, optional
        Given a `Progress` at least once a point. Returning true stops the path as `max_time` does.
    progress : bool, default False
        Show one progress bar, which counts points.

    Returns
    -------
    Path

    Warns
    -----
    ConvergenceWarning
        Once, if any point ends short of `tol`.

    Examples
    --------
    >>> path = lasso_path([[1, 0, 0], [0, 1, 0], [0, 0, 1]], [4, -2, 0.5], n_lams=3, min_ratio=0.25)
    >>> path.lams
    array([4., 2., 1.])
    >>> path[-1].x
    array([ 3., -1.,  0.])
    """
    if checks.flag(standardize, "standardize"):
        refuse_standardising(transform)
        return solve_standardised(lasso_path, **locals())
    given = None if lams is None else _checked_lams(lams)
    count, least = checks.whole(n_lams, "n_lams", 1), _checked_share(min_ratio, "min_ratio")
    if (l1_ratio := checks.nonnegative(l1_ratio, "l1_ratio")) > 1.0:
        raise ValueError(f"l1_ratio is {l1_ratio}. Pass a number from 0 (ridge) to 1 (Lasso).")
    if l1_ratio == 0.0 and given is None:
        raise ValueError("l1_ratio is 0, and no ridge makes the model empty. Pass lams.")
    most = math.inf if max_nonzeros is None else checks.whole(max_nonzeros, "max_nonzeros")
    method = checks.choice(method, "method", ("auto", "tmap"))
    options = checks.method_options(options, method, TMAPOptions)
    limits = checked_limits(tol, max_iter, max_time, callback, progress, MAX_ITER)
    read = partial(
        l1_input, A, b, loss, ridge, intercept, sample_weight, offset, takes_classes=True, real=real
    )
    data = read()
    model = data.model
    m, n = model.matrix.shape
    checks.grid_length(*((count, "n_lams") if given is None else (given.size, "lams")), m)
    shares = least ** (np.arange(count) / max(count - 1, 1))
    refused = {f"method={method!r}": method != "auto", "MCP or SCAD": as_concave(penalty)}
    if has_kinks(data, refused, constraints=constraints, transform=transform):
        with data.running(replace(limits, progress=False), n_threads) as whole:
            problem, guess = penalised(data, locals()), data.guess(x0)
            return followed(problem, given, shares, l1_ratio, most, guess, whole, limits.progress)
    norm, guess = data.norm(weights, nonneg, groups, l1_share), data.guess(x0)
    norm = with_penalty(data.bounded(norm, lower, upper), penalty, model, method)
    refuse_tmap(method, groups, norm)
    norm, ridge_rate = elastic_net(norm, l1_ratio)
    short, length = [], None
    width = n // len(data.shaped(np.zeros(n)))
    with data.running(replace(limits, progress=False), n_threads) as whole:
        if l1_ratio:
            start, is_fitted = fit_unpenalised(model, norm, whole)
            top = norm.dual(start.gradient)
        else:
            start, is_fitted, top = model.at(norm.times(0.0).feasible(model.origin.x)), True, 0.0
        builder = PathBuilder(n, whole.tol)  # the first pass has shown the precision
        grid = top * shares if given is None else given
        order = np.argsort(-grid, kind="stable")
        falling = grid[order]
        if guess is not None and (falling[0] < top or not l1_ratio):
            highest = norm.times(falling[0])
            guessed = model.at(highest.feasible(guess))
            if guessed.value + highest.change(start.x, guessed.x) <= start.value:
                start = guessed
        if isinstance(norm, ConcaveNorm):
            if guess is None:
                start = continuation_start(start, norm, top, falling[0], ridge_rate, whole)
            follower: PathFollower = ConcaveFollower(start, norm, ridge_rate, whole)
        else:
            solver = PenalisedSolver(options if method == "tmap" else None)
            if engine := solver.segment_engine(model, whole, norm.groups):
                engine.steps = row_steps.wanted.get()
            kind = PathFollower if l1_ratio else RidgeFollower
            follower = kind(start, norm, ridge_rate, solver.solve, engine, whole)
        with counting_bar(grid.size, "point", limits.progress) as advance:
            for outcome in follower.follow(falling, top, is_fitted):
                ahead = falling[len(builder) :]
                if isinstance(outcome, Certified):
                    builder.add_many(outcome.xs, outcome.columns, **outcome.fields)
                else:
                    end, lam = outcome.monitor.best, float(ahead[0])
                    result = build_result(*outcome, lam=lam, tau=norm.value(end.x), sigma=end.sigma)
                    builder.add(replace(result, dual=None) if result.converged else result)
                    if not result.converged:
                        short.append(len(builder) - 1)
                    is_over = result.status is Status.STOPPED or whole.out_of_time()
                    if result.status is Status.UNBOUNDED:
                        is_over |= end.value < _SATURATED * model.origin.value
                    if is_over and ahead.size > 1:
                        short += range(len(builder), grid.size)
                        builder.add_many(
                            end.x, **_unreached(end, result, ahead[1:], norm, ridge_rate)
                        )
                advance(len(builder) + ahead.size - grid.size)
                length = builder.first_over(most, width) if most < n else None
                if len(builder) == grid.size or length is not None:
                    break
        if length == 0:
            raise ValueError(
                f"max_nonzeros is {most}, but the path starts with more non-zeros. Raise it, or "
                "pass larger penalties. A ridge alone makes no zeros."
            )
        order = order[:length]
        path = builder.build(np.argsort(order))
        path = replace(path, _explained=_explained(path, model, norm, ridge_rate))
    path = PathDuals(read, norm, ridge_rate, path).attach(data.restored_path(path))
    if short := [k for k in short if k < order.size]:
        first = path[int(np.sum(order < order[short[0]]))]
        warn(
            f"{len(short)} of {order.size} points fell short of tol. The first is at "
            f"lam = {first.lam:.6g}. {first.message}"
        )
    return path


def elastic_net(norm: WeightedNorm, l1_ratio: float) -> tuple[WeightedNorm, Ridge]:
    """Return the norm and the ridge that a path's lams multiply."""
    rate = Ridge(np.where(norm.weights > 0.0, 1 / l1_ratio - 1 if l1_ratio else 1.0, 0.0))
    return norm if l1_ratio else norm.without_penalty(), rate


def _new_rows(A: Any, known: Names | None) -> Any:
    """Return the matrix of `Path.predict`, held to the names of the path's columns."""
    A, names = named_matrix(A, "A", known or ())
    if names and known and list(map(str, names)) != list(map(str, known)):
        raise ValueError(
            f"A has the columns {listed(names)}, but the path has {listed(known)}. Pass the same "
            "columns in the same order."
        )
    if isinstance(names, FactorNames):  # Dask cannot multiply its partitions, which are tables
        return in_memory(unprepared(A))
    return unprepared(A) if hasattr(A, "shape") else checks.as_numbers(A, "A")


Path._read = _new_rows


def _explained(path: Path, model: LinearModel, norm: WeightedNorm, ridge_rate: Ridge) -> Floats:
    """Return each point's share of the deviance at x = 0, from the parts of its objective."""
    xs, lams, null = path.xs, path._results["lam"], model.origin.rows.total
    penalties = lams * path._results["tau"]
    if isinstance(norm, ConcaveNorm):
        used = np.union1d(xs.indices, 0)
        dense = xs[:, used].toarray()
        penalties = concave_measures(norm, model, used, dense, dense, lams)[0]
    for factor, ridge in ((0.5, model.ridge), (0.5 * lams, ridge_rate)):
        if ridge:
            penalties += factor * (xs.power(2) @ np.resize(ridge.weights, xs.shape[1]))
    left = path.objectives - model.loss.least_value - penalties
    return (null - left) / abs(null) if null else np.zeros(lams.size)


def _unreached(
    point: ModelPoint, last: Result, lams: Floats, norm: WeightedNorm, ridge_rate: Ridge
) -> dict[str, Any]:
    """Return the fields of points that repeat `last` at smaller lams, without a pass over x.

    The dual point stays feasible if it shrinks with lam, and the l1 norm's share of the gap shrinks
    with both. A ridge's share and the stationarity are convex in lam, so their chords bound them.
    """
    model, loss, lam, tau = point.model, point.model.loss, last.lam or 0.0, last.tau or 0.0
    status = last.status if last.status in (Status.STOPPED, Status.UNBOUNDED) else Status.TIME_LIMIT
    base = Ridge(np.maximum(model.ridge.weights - lam * ridge_rate.weights, 0.0))
    ridge_values = base.value(point.x) + lams * ridge_rate.value(point.x)
    values = point.rows.total + ridge_values
    final = point.with_ridge(base.plus(lams[-1], ridge_rate))
    primals = values + lams * tau
    if isinstance(norm, ConcaveNorm):
        xs, every = np.tile(point.x, (lams.size, 1)), np.arange(point.x.size)
        slopes = point.loss_gradient + (base.weights + np.outer(lams, ridge_rate.weights)) * xs
        penalties, residuals = concave_measures(norm, model, every, xs, slopes, lams)
        primals = values + penalties
    ends = stationarity(final, norm.times(lams[-1])), last.stationarity
    fields = {
        name: getattr(last, name) for name in ("intercept", "gap", "n_products", "tau", "sigma")
    }
    if np.ndim(last.intercept):
        fields["intercept"] = np.tile(last.intercept, (lams.size, 1))
    fields |= {"status": status, "lam": lams, "objective": primals + loss.least_value}
    if last.sigma is not None:
        fields["sigma"] = np.sqrt(2.0 * values)
    if last.dual is not None and last.gap is not None:
        loss_gap = partial(loss.fenchel_gap, point.z, point.intercept)
        share = max(last.gap * point.scale(point.value + lam * tau) - loss_gap(last.dual), 0.0)
        ratios = lams / lam if lam else np.ones(lams.size)
        duals = [partial(np.multiply, ratio, last.dual) for ratio in ratios]
        gaps = ratios * share + ridge_values - ratios * model.ridge.value(point.x)
        gaps = (gaps + [loss_gap(dual()) for dual in duals]) / [
            point.scale(each) or 1.0 for each in primals
        ]
        fields |= {"dual": duals, "gap": gaps}
    if isinstance(norm, ConcaveNorm):  # here no chord is a bound
        return fields | {"stationarity": residuals}
    return fields | {"stationarity": np.interp(lams, (lams[-1], lam), ends)}


def _checked_lams(lams: ArrayLike) -> Floats:
    checks.grid_length(length_hint(lams), "lams")
    grid = as_real_array(lams, "lams").astype(np.float64)
    if grid.ndim != 1 or grid.size == 0:
        raise ValueError(
            f"lams has shape {grid.shape}. Pass a sequence of at least one penalty, or choose the "
            "length of the default grid with n_lams."
        )
    if not np.isfinite(grid).all():
        raise ValueError("lams contains NaN or inf. Pass finite numbers that are at least 0.")
    return checks.no_negatives(grid, "lams")


def _checked_share(value: Any, name: str) -> float:
    if not 0.0 < (share := checks.nonnegative(value, name)) <= 1.0:
        raise ValueError(f"{name} is {value}. Pass a number above 0 and at most 1.")
    return share
