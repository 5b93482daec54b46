"""Proximal Newton steps along a path, for every loss, penalty and storage.

This is one source. It is compiled once for all parts that are structs, and Python runs it for the
rest. A single solve is a path of one point. It only proposes points: callers evaluate them afresh.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._tuning import newton as tuned
from ..._tuning.rounding import FEW_ULPS, SUM_ROUNDING
from ..cholesky import LEAST_DAMPING
from ..compiler.struct import Struct, Table, Typed
from ..jit import Floats, borrowing_kernel, copy, jitable
from .parts import Inner, Loss, Observer, Penalty, Step
from .trail import Trail

_MAX_STEPS, _MAX_FAILURES = 100, 3


class Goals(NamedTuple):
    """A point is solved once any of these is met."""

    final: float  # a violation
    tol: float = 0.0  # a relative duality gap
    rough: float = 0.0  # a violation, once `budget` has been spent
    budget: float = 0.0
    cutoff: float = math.inf  # a value that the objective will not pass


class Run(Struct):
    """The state of the driver, from which a further call resumes."""

    lams: Floats
    xs: Table
    intercepts: Table
    done: int  # points
    goals: Goals
    pause: float  # the cost at which to hand back
    step: Step
    trail: Trail
    has_trail: bool
    forecasts_gradient: bool
    observer: Observer
    has_observer: bool
    # Of the present point.
    is_solved: bool
    steps: int
    failures: int
    violation: float
    gain: float  # that the last step promised
    is_forecast: bool  # the next step starts from the trail's forecast
    is_last: bool  # the last step was meant to finish the point
    # Carried from point to point.
    stale_hessian_cost: float
    curvature_floor: float
    tolerance_factor: float  # by which iterative inner solvers may miss the goal

    def __init__(self, lams: Floats, n: int, intercepts: int, goals: Goals) -> None:
        self.lams, self.goals, self.step, self.tolerance_factor = lams, goals, Step(n), 1.0
        self.xs, self.intercepts = np.empty((lams.size, n)), np.empty((lams.size, intercepts))


def follow(loss: Loss, penalty: Penalty, inner: Inner, run: Run) -> None:
    """Solve for each lam in turn, until all are done or it is time to pause."""
    while run.done < run.lams.size:
        lam = run.lams[run.done]
        if run.steps == 0:
            penalty.at_level(lam)
            run.violation, run.gain, run.failures, run.is_last = np.inf, np.inf, 0, False
            run.is_forecast = run.has_trail and run.trail.forecast(
                lam, run.step.y, run.step.anchor_gradient
            )
        run.is_solved = run.is_solved or _minimise(loss, penalty, inner, run)
        if not run.is_solved:
            return
        if run.has_observer:
            if not run.observer.observe(loss, penalty, run.done):
                return
            run.stale_hessian_cost = 0.0 if run.observer.has_renewed else run.stale_hessian_cost
        copy(loss.x, run.xs[run.done])
        copy(loss.intercepts, run.intercepts[run.done])
        if run.has_trail:
            run.trail.push(lam, loss.x, loss.gradient)
        run.done, run.steps, run.is_solved = run.done + 1, 0, False


compiled_follow = Typed(follow)


@jitable
def _minimise(loss: Loss, penalty: Penalty, inner: Inner, run: Run) -> bool:
    """Solve at one lam. Return False to pause."""
    while run.steps < _MAX_STEPS and run.failures < _MAX_FAILURES:
        if loss.spent() > run.pause:
            return False
        penalty.measure(loss.x, loss.gradient)  # 1. how far from optimal?
        previous, run.violation = run.violation, penalty.violation
        if _is_finished(loss, penalty, run, previous):
            break
        is_fresh = _renew_if_stale(loss, inner, run, previous)  # 2. the quadratic model
        _pose(loss, penalty, run)
        inner.solve(loss.x, penalty, run.step)  # 3. its minimiser
        length = _line_search(loss, penalty, run)  # 4. as far towards it as pays
        _adapt(loss, run, length, is_fresh)
    return True


@jitable
def _is_finished(loss: Loss, penalty: Penalty, run: Run, previous: float) -> bool:
    """Set the step's goal. Tell whether a goal is met, or rounding allows no more."""
    (final, tol, rough, budget, cutoff), violation = run.goals, run.violation
    objective = loss.value + penalty.value + penalty.ridge_value
    # The gap is at most twice the violation times the penalty. A ridge makes it of second order.
    goal = 0.45 * tol * (objective / penalty.value if penalty.value > 0.0 else 1.0)
    if 0.0 < penalty.softness < np.inf and objective > 0.0:
        goal = math.sqrt(tol * objective / penalty.softness)
    goal = goal if goal * goal < 0.01 * tol else 0.1 * math.sqrt(tol)
    goal = goal if goal > final else final
    # Only where rows saturate can a slope mean anything below its rounding at x = 0.
    run.step.goal = FEW_ULPS if loss.is_quadratic and goal < FEW_ULPS else goal
    is_met = violation <= run.step.goal or (violation <= rough and loss.spent() > budget)
    if violation * violation < 0.01 * tol:  # the loss's share of the gap is slight
        gap = penalty.gap(loss.x, loss.gradient)
        if run.is_last and 0.0 < gap < np.inf:  # aim later solves at a third of tol
            factor = math.sqrt(0.3 * tol * objective / gap) * run.tolerance_factor
            run.tolerance_factor = 0.7 if factor < 0.7 else factor if factor < 10.0 else 10.0
        is_met = is_met or gap <= 0.9 * tol * objective
    elif run.is_last and run.tolerance_factor > 1.0:
        run.tolerance_factor = 1.0
    if is_met:
        return True
    if violation > 0.5 * previous:
        return run.gain <= FEW_ULPS * loss.magnitude
    return objective - 2.0 * run.gain > cutoff or not objective < np.inf


@jitable
def _renew_if_stale(loss: Loss, inner: Inner, run: Run, previous: float) -> bool:
    """Renew the Hessian once its age has cost as much as that would. Tell whether it is fresh."""
    drift = 0.0
    if not loss.is_quadratic and run.stale_hessian_cost < np.inf:
        drift = loss.drift(run.curvature_floor)
        is_slow = run.violation > tuned.SLOW_RATE * previous  # a few rows may hide a drift
        run.stale_hessian_cost += loss.step_cost * (tuned.DRIFT_COST * drift + is_slow)
    is_fresh = not run.stale_hessian_cost <= inner.renewal_cost()
    if is_fresh:
        loss.renew(run.curvature_floor)
        inner.forget()
        run.stale_hessian_cost = drift = 0.0
    # The model is worth solving only as closely as it describes the loss.
    error = 0.005 + 0.2 * drift + (0.0 if run.is_forecast else run.violation)
    run.step.forcing_term = 0.0 if loss.is_quadratic else error if error < 0.1 else 0.1
    return is_fresh or loss.is_quadratic


@jitable
def _pose(loss: Loss, penalty: Penalty, run: Run) -> None:
    """Anchor the model at the forecast or else at x, and say how closely to minimise it."""
    step, violation, rough = run.step, run.violation, run.goals.rough
    if run.is_forecast and run.forecasts_gradient:
        copy(step.y, step.anchor)
    else:
        copy(loss.x, step.anchor)
        copy(loss.gradient, step.anchor_gradient)
    if run.is_forecast:
        penalty.clip(loss.x, step.y)
    else:
        copy(loss.x, step.y)
    wanted = run.tolerance_factor * step.goal
    step.enough = step.wanted = wanted if wanted < 0.5 * violation else 0.5 * violation
    step.spare_cost = loss.step_cost
    run.is_last = step.forcing_term * violation <= step.enough
    if rough > step.goal:
        step.enough = 0.5 * rough if violation > rough else step.goal + 0.02 * violation
    step.is_near, step.may_reweight = violation < 0.3, run.failures == 0
    step.damping = LEAST_DAMPING * (1.0, 1e3, 1e6)[run.failures]


@jitable
def _line_search(loss: Loss, penalty: Penalty, run: Run) -> float:
    """Backtrack until Armijo's condition holds, move there and return the length; or return 0."""
    length, x, trial = 1.0, loss.x, loss.trial
    while length > 1e-14:
        linear = move(x, run.step.y, length, loss.gradient, trial)
        rise = penalty.change(x, trial) + penalty.ridge_change(x, trial)
        if not -1e280 < linear + rise < 0.0:
            break
        change = loss.try_step(length) + rise
        if change <= 1e-4 * (linear + rise) + SUM_ROUNDING * loss.magnitude:
            run.gain = -(linear + rise)
            loss.accept(length)
            return length
        if run.is_forecast:  # a model at x will do better
            break
        length *= 0.5 if change < np.inf else 0.1
    return 0.0


@borrowing_kernel
def move(x: Floats, y: Floats, length: float, gradient: Floats, out: Floats) -> float:
    """Write the point at that share of the way from x to y. Return the linear change."""
    linear = 0.0
    for j in range(x.size):
        out[j] = y[j] if length == 1.0 else x[j] + length * (y[j] - x[j])
        linear += gradient[j] * (out[j] - x[j]) if out[j] != x[j] else 0.0
    return linear


@jitable
def _adapt(loss: Loss, run: Run, length: float, is_fresh: bool) -> None:
    """Trust the Hessian more after a full step, and less after a short or a failed one."""
    floor = run.curvature_floor
    if length == 1.0:
        run.curvature_floor = 0.2 * floor if floor > 5e-8 else floor
    elif not run.is_forecast:
        run.curvature_floor = 2.0 * floor / length if 2.0 * floor < length else 1.0
        run.failures += length == 0.0 and is_fresh
        if length == 0.0 or not loss.is_quadratic:
            run.stale_hessian_cost = np.inf
    if length == 0.0:
        run.violation, run.is_last = np.inf, False
    run.steps, run.is_forecast = run.steps + 1, False
