"""Minimise a quadratic model that is known by its products, plus any penalty."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..._kernels.jit import Floats
from ..._kernels.newton.parts import Step
from ..._model.faces import FaceSystem, face_system
from ..._model.line_search import backtrack
from ..._model.penalties.separable import Penalty
from ..._model.quadratic import Quadratic, QuadraticPoint
from ..._model.smooth import Smooth
from ..._tuning import newton as tuned
from ..._tuning.rounding import SOLVE_ROUNDING

_MAX_DROPS = 40


class OnProducts:
    """Proximal gradient steps choose the face, and a Newton step by conjugate gradients follows.

    `quadratic` gives the Hessian with a ridge. A penalty whose faces are unknown needs only `prox`.
    """

    def __init__(
        self,
        quadratic: Callable[[Floats], Quadratic],
        unit: Penalty,
        out_of_time: Callable[[], bool],
    ) -> None:
        self._quadratic, self._unit, self._out_of_time = quadratic, unit, out_of_time

    def solve(self, x: Floats, packed: Any, step: Step) -> None:
        """See `Inner`."""
        penalty = replace(self._unit, lam=packed.lam.copy(), units=packed.units).tangent(x)
        quadratic, anchor = self._quadratic(packed.ridge), step.anchor.copy()
        point = QuadraticPoint(quadratic, anchor, 0.0, step.anchor_gradient + packed.ridge * anchor)
        if np.count_nonzero(step.y != anchor):
            point = quadratic.at(step.y.copy(), point)
        enough = max(step.enough, step.forcing_term * penalty.relative_violation(point))
        for _ in range(tuned.MOST_PRODUCT_ROUNDS if step.forcing_term else 1):
            start, point = point, self._descend(point, penalty, enough)
            if point is start or penalty.relative_violation(point) <= enough or self._out_of_time():
                break
        step.y[:] = point.x

    def _descend(self, point: QuadraticPoint, penalty: Penalty, goal: float) -> QuadraticPoint:
        quadratic = point.model
        quadratic.matrix.work.cost += tuned.STEP_COST
        point = quadratic.swept(point, penalty, 0.3 * goal) or _proximal_steps(point, penalty, goal)
        violation = penalty.relative_violation(point)
        accuracy = min(0.1, max(0.3 * goal / (violation or 1.0), 1e-3))
        # Another Newton step follows at once whenever an entry that reaches 0 cuts one short.
        for _ in range(0 if violation <= goal else _MAX_DROPS if quadratic.factor_order else 1):
            if not (face := face_system(quadratic, point.x, penalty, accuracy, self._out_of_time)):
                break
            step = face.solve(-(point.slope + face.slopes))
            point, is_blocked = _search(point, penalty, face, step) or (point, False)
            if not is_blocked or self._out_of_time():
                break
        return point


def _proximal_steps(point: QuadraticPoint, penalty: Penalty, goal: float) -> QuadraticPoint:
    """Step in the metric of the diagonal, with Barzilai and Borwein's lengths."""
    sizes, smooth = point.model.diagonal, cast(Smooth, point.model)
    if (groups := penalty.groups) is not None:
        sizes = groups.greatest(sizes)[groups.labels]
    scales, length = 1.0 / np.maximum(sizes, sizes.mean() or 1.0), 1.0
    scaled = replace(penalty, lam=scales * penalty.lam)
    for _ in range(tuned.PROXIMAL_STEPS):
        x, descent = point.x, -scales * point.gradient
        found = backtrack(
            smooth,
            point,
            lambda t, x=x, d=descent, s=length: scaled.prox(x + t * s * d, t * s),  # type: ignore[misc]
            lambda _, end, x=x: -penalty.change(x, end),  # type: ignore[misc]
            shrink=0.3,
        )
        if found is None:
            break
        s, y, point = found[0].x - x, found[0].gradient - point.gradient, found[0]
        length = float(s @ y) / float(y @ (scales * y)) if s @ y > 0.0 else length
        if penalty.relative_violation(point) <= goal:
            break
    return point


def _search(
    point: QuadraticPoint, penalty: Penalty, face: FaceSystem, step: Floats
) -> tuple[QuadraticPoint, bool] | None:
    """Backtrack on the path that the face's edges clip, not skipping the first of them.

    Also tell whether the step meets one.
    """
    x, first = point.x, (1.0 + SOLVE_ROUNDING) * float(face.max_steps(step).min())
    least = max(first, 0.01) if first < 1.0 else 0.0

    def path(t: float) -> Floats:
        return face.clip(step * (first * min(1.0, t / (0.25 * least)) if t < least else t))

    found = backtrack(
        cast(Smooth, point.model), point, path, lambda _, end: -penalty.change(x, end), 0.25
    )
    return found and (found[0], first <= 1.0)
