"""The methods behind "auto" on groups."""

from collections.abc import Callable
from typing import cast

import numpy as np

from .._matrices.grouped import Grouped
from .._model.certificate import certify
from .._model.groups import GroupPenalty
from .._model.objective import LinearModel, ModelPoint
from .._model.result import Status
from . import group_set
from .hybrid import PATIENCE
from .loop import iterate
from .monitor import Monitor

Step = Callable[[ModelPoint], ModelPoint | None]

# On an operator, SPG leads for at most this many products: enough if it is well conditioned.
_MOST_LEADING_PRODUCTS = 1000


def solve_penalised(start: ModelPoint, term: GroupPenalty, monitor: Monitor[ModelPoint]) -> Status:
    """Minimise f plus the penalty."""
    tol, out_of_time = monitor.tol, monitor.out_of_time
    return iterate(
        start,
        lambda point: certify(point, term, tol, out_of_time),
        lambda point, now: group_set.improve(
            point, term, tol / max(now.error, 1e-300), out_of_time
        ),
        monitor,
        lambda point: group_set.is_wrongly_empty(point, term),
    )


def led_by_spg(model: LinearModel, spg: Step, search: Step, monitor: Monitor[ModelPoint]) -> Step:
    """On an operator, run SPG until it has cost what the columns for the search would."""
    matrix, usual_patience = cast(Grouped, model.matrix), monitor.patience
    if matrix.has_cheap_groups:
        return search
    monitor.patience, is_leading = PATIENCE, True

    def step(point: ModelPoint) -> ModelPoint | None:
        nonlocal is_leading
        if is_leading:
            price = min(64 + 2 * np.count_nonzero(point.x) / matrix.width, _MOST_LEADING_PRODUCTS)
            if matrix.work.products < price and (better := spg(point)) is not None:
                return better
            is_leading = False
            monitor.renew_patience(usual_patience)
        return search(point)

    return step
