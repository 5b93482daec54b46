"""Solve a problem with kinks along a grid, each point from the one before."""

from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._kernels.jit import Floats
from ..._model.intercept import fit_intercept
from ..._model.kinked.problem import Pair, Problem
from ..._model.ridge import Ridge
from ..._results.path import Path, PathBuilder
from ..._results.result import Status
from ..._solvers.monitor import Monitor
from ..._solvers.multipliers.loop import solve
from ..._solvers.multipliers.starts import solve_from
from ..run import counting_bar, warn
from .pose import first_pair
from .run import least_empty_level, report


def followed(
    problem: Problem,
    lams: Floats | None,
    shares: Floats,
    l1_ratio: float,
    most_nonzeros: float,
    guess: Floats | None,
    whole: Monitor[Any],
    is_shown: bool,
) -> Path:
    """Return the path at some lams, or else at shares of `lam_max`."""
    top, pair, limits, work = np.inf, first_pair(problem, guess), whole.limits, whole.work
    if lams is None:
        top, pair = least_empty_level(problem, whole)
        lams = top * shares
    is_ridged = np.full(pair.x.size, problem.has_transform) | (problem.norm.weights > 0.0)
    is_ridged[(n := problem.split(pair.x)[0].size) :] = False
    rate = Ridge(is_ridged * (1.0 / l1_ratio - 1.0 if l1_ratio else 1.0))
    order, builder, losses = np.argsort(-lams, kind="stable"), PathBuilder(n, limits.tol), []
    duals, stop, first_short = [], None, ""
    with counting_bar(lams.size, "point", is_shown) as advance:
        for lam in lams[order].tolist():
            posed = replace(problem, lam=lam * bool(l1_ratio), ridge=problem.ridge.plus(lam, rate))
            own = replace(limits, max_time=whole.nested(0.0, 0).limits.max_time)
            # After a stop, the last point is only certified again.
            own = replace(own, max_iter=0, callback=None) if stop else own
            with closing(Monitor[Any](own, work)) as monitor:
                if stop or lam >= top:
                    status = solve(posed, pair, monitor)
                else:
                    status = solve_from(posed, pair, monitor, bool(pair.y.any()))
            if status in (Status.STOPPED, Status.TIME_LIMIT, Status.INFEASIBLE):
                stop = stop or status
            result = report(
                posed, stop if stop and status is not Status.OPTIMAL else status, monitor
            )
            if np.count_nonzero(result.x) > most_nonzeros:
                break
            pair, work.products = Pair(*monitor.best.pair[:2]), 0.0
            builder.add(replace(result, lam=lam, dual=None))
            duals.append(None if result.dual is None else partial(np.array, result.dual))
            z = problem.matrix.top.matvec(pair.x) + problem.offset
            losses.append(problem.loss.evaluate(z, 0.0).total)
            if not (result.converged or first_short):
                first_short = f"The first is at lam = {lam:.6g}. {result.message}"
            advance(1)
    if not losses:
        raise ValueError(
            f"max_nonzeros is {most_nonzeros}, but the path starts with more non-zeros. Raise it, "
            "or pass larger penalties."
        )
    path = builder.build(places := np.argsort(order[: len(losses)]))
    path._results["dual"] = np.fromiter(duals, object)[places]
    if first_short:
        warn(f"{path._short().size} of {len(path)} points fell short of tol. {first_short}")
    blank = problem.matrix.top.matvec(first_pair(problem, None).x) + problem.offset
    if problem.means is not None and problem.first:
        null = fit_intercept(problem.loss, blank, 0.0)[1].total
    else:
        null = problem.loss.evaluate(blank, 0.0).total
    return replace(path, _explained=(null - np.array(losses)[places]) / (abs(null) or np.inf))
