"""Ways to make one method of several."""

import math
from collections.abc import Callable

from .._model.objective import ModelPoint
from .._tuning.first_order import LARGE_IMAGE, STRIDE
from .._tuning.rounding import TINY
from .monitor import Monitor

# Returns a better point, or None if it finds none.
Step = Callable[[ModelPoint], ModelPoint | None]
Price = Callable[[ModelPoint], float]  # in the units of Work.cost


def led_by(
    lead: Step,
    step: Step,
    price: Price,
    monitor: Monitor[ModelPoint],
    patience: int,
    fetch: Callable[[ModelPoint], bool] = lambda _: False,
) -> Step:
    """Let `lead` go first, until `step` would repay its price or `patience` is used up.

    That is once the lead has cost as much, and at its recent rate would do so again. It also leads
    while `fetch` has got some columns for `step` and more are missing, so no iteration is long.
    """
    usual_patience, monitor.patience, is_leading = monitor.patience, patience, True
    errors: list[float] = []
    started = monitor.work.cost

    def repays(needed: float) -> bool:
        errors.append(min([max(monitor.latest.error, TINY), *errors[-1:]]))
        fall, spent = math.log(errors[len(errors) // 2] / errors[-1]), monitor.work.cost - started
        left = math.log(errors[-1] / max(monitor.tol, TINY))
        is_ending = fall > 0.0 and 0.5 * spent * left < needed * fall
        return monitor.is_last_chance or (monitor.work.cost >= needed and not is_ending)

    def method(point: ModelPoint) -> ModelPoint | None:
        nonlocal is_leading
        needed = price(point)
        if needed == math.inf and not is_leading:  # the support has outgrown the memory for columns
            is_leading = True
            monitor.renew_patience(patience)
        if is_leading:
            should_end = repays(needed)
            if needed == math.inf:
                return lead(point)
            if not should_end and (better := lead(point)):
                return better
            is_leading = False
            monitor.renew_patience(usual_patience)
        if fetch(point) and (better := lead(point)):
            monitor.renew_patience(usual_patience)
            return better
        return step(point)

    return method


def in_strides(step: Step, monitor: Monitor[ModelPoint]) -> Step:
    """Take a few steps for each certificate while the end is far. On images it rivals a product."""

    def method(point: ModelPoint) -> ModelPoint | None:
        better = step(point)
        is_far = monitor.latest.error > STRIDE * monitor.tol and point.x.size >= LARGE_IMAGE
        for _ in range(is_far * (STRIDE - 1)):
            if better and not monitor.out_of_time():
                better = step(better) or better
        return better

    return method
