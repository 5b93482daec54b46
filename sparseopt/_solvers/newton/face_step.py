"""The step that a working set takes, and the one that serves any penalty."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._model.objective import LinearModel, ModelPoint
from ..._model.penalties.partition import Partition
from ..._model.penalties.separable import Penalty
from ..._tuning import newton as tuned
from ..line_search import backtrack


class FaceSystem(NamedTuple):
    """The Newton system on the face of a point. Vectors span the working set."""

    slopes: Floats  # the gradient of the norm
    solve: Callable[[Floats], Floats]
    clip: Callable[[Floats], Floats]  # adds a step to the point, as far as the face reaches
    max_steps: Callable[[Floats], Floats]  # the multiple of a step at which each entry is clipped


def on_columns(point: ModelPoint, columns: Ints) -> ModelPoint:
    """Return the point on a working set. The other entries stay at 0, or on their bounds."""
    resting = None
    if np.count_nonzero(point.x[columns]) < np.count_nonzero(point.x):
        resting = point.x.copy()
        resting[columns] = 0.0
    return point.restricted(point.model.restricted(columns, resting), columns)


class FaceStep:
    """Proximal gradient steps, which need only a penalty's `prox`. Subclasses take Newton's."""

    is_exact = False  # one step solves a quadratic problem on the working set
    _diagonal: Floats  # about that of the Hessian

    def __init__(self, out_of_time: Callable[[], bool], groups: Partition | None = None) -> None:
        self.out_of_time, self.groups = out_of_time, groups

    def restrict(self, point: ModelPoint, columns: Ints, kept: Ints) -> Any:
        """Return the point on a working set whose first columns stood at `kept` in the last."""
        ridge = point.model.ridge.restricted(columns)
        self._diagonal = point.model.column_stats.centred_norms[columns] ** 2 + ridge.weights
        return on_columns(point, columns)

    def embed(self, point: Any, model: LinearModel, columns: Ints) -> ModelPoint:
        """Undo `restrict`."""
        return point.embedded(model, columns)

    def refresh(self) -> None:
        """Make the next step use the Hessian at its own point."""

    def inverse(self, face: Ints) -> Callable[[Floats], Floats] | None:
        """Return the inverse of the latest Hessian on a face, if its Gram block is at hand."""
        return None

    def solve_at_once(
        self, point: Any, penalty: Penalty, final: float, rough: float, budget: float
    ) -> Any:
        """Bring the violation to `rough`, and on to `final` within a budget, if a kernel can."""
        return point

    def __call__(
        self, point: Any, penalty: Penalty, rough: float, exact: float, forecast: Floats | None
    ) -> Any:
        """Return a better point, or None if rounding allows none.

        The step aims at a relative violation of `rough`, or of `exact` if that costs little more.
        """
        sizes = self._diagonal
        if (groups := penalty.groups) is not None:
            sizes = groups.greatest(sizes)[groups.labels]
        scales, length, start = 1.0 / np.maximum(sizes, sizes.mean() or 1.0), 1.0, point
        scaled = replace(penalty, lam=scales * penalty.lam)
        for _ in range(tuned.PROXIMAL_STEPS):
            x, descent = point.x, -scales * point.gradient
            found = backtrack(
                point.model,
                point,
                lambda t, x=x, d=descent, s=length: scaled.prox(x + t * s * d, t * s),  # type: ignore[misc]
                lambda _, end, x=x: -penalty.change(x, end),  # type: ignore[misc]
                shrink=0.3,
            )
            if found is None:
                break
            s, y, point = found[0].x - x, found[0].gradient - point.gradient, found[0]
            length = float(s @ y) / float(y @ (scales * y)) if s @ y > 0.0 else length
            if penalty.relative_violation(point) <= rough:
                break
        return None if point is start else point
