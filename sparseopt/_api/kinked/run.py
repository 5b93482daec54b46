"""Solve a problem with kinks, and report it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._kernels.jit import Floats
from ..._model.certificates.multipliers import ball_multiplier
from ..._model.kinked.problem import Problem
from ..._model.penalties.ball import WeightedNorm
from ..._model.penalties.cardinality import Cardinality
from ..._results.result import Result, Status
from ..._solvers.monitor import Monitor
from ..._solvers.multipliers.levels import greatest_level
from ..._solvers.multipliers.starts import solve_from
from ..._solvers.subset.constrained import ConstrainedSearch
from ..inputs.l1 import RealInput
from ..run import build_result, require_adjoint, warn, warn_unless_converged
from .pose import first_pair, pose

_INFEASIBLE = (
    "Infeasible: no x meets the constraints within its bounds. The rows with non-zero "
    "multipliers contradict each other or those bounds. Relax one of them."
)
_NO_SUBSET = (
    "No {k} columns were found that meet the constraints, though more can. Raise k, or pass a "
    "feasible x0."
)
_LOCAL = "Optimal on its support, and no swap tried gains. This does not rule out a better subset."
_UNBOUNDED = "No minimiser exists: the linear term falls for ever. Add bounds, or pass ridge > 0."


def penalised(given: RealInput, arguments: dict[str, Any]) -> Problem:
    """Pose `lasso`'s problem from its arguments."""
    weights, groups, D = arguments["weights"], arguments["groups"], arguments["transform"]
    if D is not None and arguments["l1_share"]:
        raise ValueError(
            "transform is given, which does not combine with l1_share. Repeat its rows instead, "
            "each in a group of its own."
        )
    own = (weights, arguments["nonneg"], groups, arguments["l1_share"])
    norm: WeightedNorm = given.norm(*own) if D is None else given.norm(None, arguments["nonneg"])
    norm = given.bounded(norm, arguments["lower"], arguments["upper"])
    rows = D, weights, groups
    return pose(given.model, norm, arguments["constraints"], arguments.get("linear"), rows)


def refuse_standardising(transform: Any) -> None:
    """Raise if there is a transform."""
    if transform is not None:
        raise ValueError(
            "transform is given, which does not combine with standardize. Scale its columns by "
            "the standard deviations of A's instead."
        )


def solved(
    problem: Problem, guess: Floats | None, monitor: Monitor[Any], is_l1: bool = True
) -> Result:
    """Solve, and warn unless that converged."""
    status = solve_from(problem, first_pair(problem, guess), monitor, guess is not None)
    return warn_unless_converged(report(problem, status, monitor, is_l1))


def searched(
    problem: Problem, limit: Cardinality, guess: Floats | None, monitor: Monitor[Any]
) -> Result:
    """Search for the best subset."""
    start = first_pair(problem, None if guess is None else limit.project(guess))
    status = ConstrainedSearch(problem, limit, monitor).solve(start)
    result = report(problem, status, monitor, is_l1=False)
    if status is Status.STALLED and result.stationarity == math.inf:
        return replace(result, message=_NO_SUBSET.format(k=limit.k))
    return replace(result, message=_LOCAL) if result.converged else result


def least_empty_level(problem: Problem, monitor: Monitor[Any]) -> Any:
    """Return `lam_max` and the pair there. Raise if there is none."""
    top, pair, status = greatest_level(problem, first_pair(problem, None), monitor)
    require_adjoint(monitor.work)
    if status is Status.INFEASIBLE:
        raise ValueError(
            "constraints contradict each other or the bounds, so there is no lam_max. Call lasso, "
            "whose multipliers show the rows."
        )
    if status is not Status.OPTIMAL:
        warn(f"lam_max is approximate: a solve on the way ended as {status.value}.")
    return top, pair


def report(problem: Problem, status: Status, monitor: Monitor[Any], is_l1: bool = True) -> Result:
    """Return the monitor's best point, with the dual point parted by the kind of row."""
    matrix, weights, y = problem.matrix, problem.loss.weights, monitor.certificate.dual
    x, found = monitor.best.pair.x, dict[str, Any](dual=None)
    if y is not None:
        found["multipliers"] = y[matrix.m : problem.first + problem.transformed.stop] + 0.0
        found["multipliers"] = found["multipliers"] if found["multipliers"].size else None
        if monitor.certificate.gap is not None:
            found["dual"] = np.divide(
                -y[: matrix.m], weights, out=np.zeros(matrix.m), where=weights > 0.0
            )
    if is_l1:
        gradient = matrix.rmatvec(monitor.best.pair.y) + problem.linear
        tau = problem.size(x) if problem.tau == math.inf else problem.tau
        found |= {"lam": ball_multiplier(problem, x, gradient), "tau": tau}
    result = build_result(status, monitor, **found)
    if result.status is Status.INFEASIBLE:
        return replace(result, message=_INFEASIBLE)
    if result.status is Status.UNBOUNDED:
        text = _UNBOUNDED if problem.linear.any() else result.message
        return replace(result, message=text, gap=None, dual=None)
    if monitor.certificate.stationarity == math.inf:
        return replace(result, message=f"{result.message} x does not meet the constraints yet.")
    return result
