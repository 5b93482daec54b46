"""The three l1 formulations on groups, by whichever method."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from .._matrices.grouped import Grouped
from .._model.certificate import Certificate, certify
from .._model.constrained_certificates import BallCertifier, DenoiseCertifier
from .._model.groups import GroupBall, GroupNorm, GroupPenalty
from .._model.objective import ModelPoint
from .._model.result import Status
from . import constrained, group_set
from .group_search import GroupSearch
from .hybrid import PATIENCE, Hybrid, HybridOptions
from .loop import iterate
from .monitor import Monitor
from .root_finding import EagerRootFinder, RootFinder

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


def solve_ball(
    start: ModelPoint,
    ball: GroupBall,
    method: str,
    options: HybridOptions,
    monitor: Monitor[ModelPoint],
) -> Status:
    """Minimise f over the ball from a feasible point."""
    norm, is_named = cast(GroupNorm, ball.norm), method != "auto"
    certify = BallCertifier(ball, monitor.tol, monitor.out_of_time, is_named, options.optimise_dual)
    step: Step = Hybrid[ModelPoint](start.model, ball, options, use_faces=False).improve
    search = GroupSearch(norm, monitor.tol, monitor.out_of_time, tau=ball.tau)
    step = _by_method(method, start, step, search.improve, monitor)

    def is_wrongly_empty(point: ModelPoint) -> bool:
        return ball.tau > 0.0 and group_set.is_wrongly_empty(point, norm.penalty(1e-300))

    return iterate(start, certify, lambda point, _: step(point), monitor, is_wrongly_empty)


def solve_denoising(
    start: ModelPoint,
    certify: DenoiseCertifier,
    method: str,
    options: HybridOptions,
    monitor: Monitor[ModelPoint],
) -> Status:
    """Minimise the norm subject to the misfit. If infeasible, end at the least-squares point."""
    norm = cast(GroupNorm, certify.norm)
    solver = Hybrid[ModelPoint](start.model, GroupBall(norm, 0.0), options, use_faces=False)
    sigma = max(certify.sigma, 0.5 * monitor.tol * certify.scale)
    search = GroupSearch(norm, monitor.tol, monitor.out_of_time, sigma=sigma)
    is_eager = method == "auto" and certify.sigma > 0.0  # at 0 an overshoot cannot be undone
    roots = (EagerRootFinder if is_eager else RootFinder)(solver, certify)
    step = _by_method(method, start, roots.improve, search.improve, monitor)
    may_be_infeasible = True

    def improve(point: ModelPoint, _: Certificate) -> ModelPoint | Status | None:
        nonlocal may_be_infeasible
        is_far = may_be_infeasible and math.sqrt(2.0 * point.value) > certify.allowed
        is_flat = is_far and constrained.cosine_with_columns(point, certify) <= 1e-6
        better = None if is_flat else step(point)
        if better is not None or not is_far:
            return better
        may_be_infeasible = False
        if constrained.proves_infeasible(point, certify, monitor):
            return Status.INFEASIBLE
        return step(point) if is_flat else None

    return iterate(start, certify, improve, monitor)


def _by_method(
    method: str, start: ModelPoint, spg: Step, search: Step, monitor: Monitor[ModelPoint]
) -> Step:
    """Return the step. On an operator "auto" runs SPG until it has cost what columns would."""
    matrix, usual_patience = cast(Grouped, start.model.matrix), monitor.patience
    if method == "auto" and matrix.has_cheap_groups:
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

    return step if method == "auto" else spg
