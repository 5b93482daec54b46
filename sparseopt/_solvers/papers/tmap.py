"""The two-metric adaptive projection method (TMAP) for f(x) + sum(lam * |x|).

H. Wu and Y. Xie, "On the resolution of l1-norm minimization via a two-metric adaptive projection
method", arXiv:2504.12260, 2025: Algorithm 1, whose equation numbers are used here. The caps on
conjugate gradients and the geometric continuation are those of the authors' code.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any, Generic, Literal, NamedTuple

import numpy as np

from ..._kernels.jit import Floats
from ..._kernels.lbfgs import max_norm
from ..._kernels.penalties import separable
from ..._model.hessian import ModelHessian
from ..._model.line_search import backtrack
from ..._model.newton_system import conjugate_gradients
from ..._model.penalties.separable import Penalty
from ..._model.smooth import AnyPoint, Hessian, Point, Smooth
from ..._results.public import public
from ..first_order.continuation import Continuation
from .options import check_ranges

# The paper's constants were set on problems with |A| = 1 and this penalty.
_REFERENCE_LAM = 0.07
# The least steps of conjugate gradients on each side of the holding: `benchmarks.papers`.
_ADJUSTING = 3


@public
@dataclass(frozen=True)
class TMAPOptions:
    """Parameters of ``method="tmap"``, for the problem rescaled to have no units.

    Parameters
    ----------
    continuation : {"geometric", "adaptive", "none"}
        How the penalty comes down to `lam`.
    epsilon : float
        The greatest width of the band around 0 in which entries take gradient steps.
    c, delta : float
        The Newton system is damped by ``c * min(residual, 1) ** delta``.
    tau : float
        The relative accuracy of conjugate gradients.
    sigma, beta : float
        The line search's fraction of sufficient decrease, and its shrinking factor.
    as_printed : bool
        Run Algorithm 1 exactly as printed: in the data's own units, with the exact Hessian, no
        ``min`` in the damping, and conjugate gradients run to the accuracy `tau`. That takes fewer,
        dearer iterations, and the path to the answer depends on the units.

    Notes
    -----
    By default the method departs from the printed one in these ways.

    - Steps, band and damping have units taken from the data, since the printed constants presume
      that A has a norm near 1.
    - The damping has a ``min``, and c is 1/60 for 0.1. Without it, wide dynamic ranges stall.
    - Conjugate gradients have a cap, which grows from 5 or 10 steps to 300. The printed rule alone
      solves early systems far too closely.
    - Conjugate gradients run twice. Entries that the first run takes across 0 are held there,
      and the second run adjusts the rest. On correlated columns, the printed projection alone
      spoils the step and the line search cuts it short. Stored columns are scaled to equal norms.
    - Continuation lowers the penalty once the residual halves, since solving a stage wastes
      products.
    - Where a loss has no curvature, as Huber's, a little of its secant curvature stands in.
    - A change below rounding is computed from gradients, and the solve stops on the duality gap.

    References
    ----------
    H. Wu and Y. Xie, "On the resolution of l1-norm minimization via a two-metric adaptive
    projection method", arXiv:2504.12260, 2025; and their talk of that title, 18 April 2025.
    """

    continuation: Literal["geometric", "adaptive", "none"] = "geometric"
    epsilon: float = 1e-6
    c: float = 1 / 60
    delta: float = 0.7
    tau: float = 0.1
    sigma: float = 0.1
    beta: float = 0.2
    as_printed: bool = False

    def __post_init__(self) -> None:
        if self.continuation not in ("geometric", "adaptive", "none"):
            raise ValueError(
                f"continuation is {self.continuation!r}. Choose 'geometric', 'adaptive' or 'none'."
            )
        check_ranges(self, fractions="delta tau sigma beta", positive="epsilon c")
        if not isinstance(self.as_printed, bool | np.bool_):
            raise ValueError(f"as_printed is {self.as_printed!r}. Pass True or False.")


class NewtonSystem(NamedTuple):
    """``(hessian + damping * I) p = rhs`` on the Newton set, whose x stays within low and high."""

    hessian: Hessian
    rhs: Floats
    damping: float
    x: Floats
    low: Floats
    high: Floats


class TMAP(Generic[AnyPoint]):
    """Takes the iterations. The units are taken from `gradient_at_zero`."""

    _DEFAULTS = TMAPOptions()  # of whatever `options` has no field for
    _holds_crossings = True

    def __init__(
        self,
        objective: Smooth,
        start: AnyPoint,
        gradient_at_zero: Floats,
        penalty: Penalty,
        options: Any,
        out_of_time: Callable[[], bool],
    ) -> None:
        self._objective, self._target, self._out_of_time = objective, penalty, out_of_time
        self._options = replace(self._DEFAULTS, **asdict(options))
        self._stiffness = self._length = 1.0
        if not self._options.as_printed:
            self._stiffness = objective.curvature_along_gradient(start)
            self._length = self._gradient_unit(max_norm(gradient_at_zero)) / self._stiffness
        self._stages = Continuation(penalty, self._next_multiplier, progress=0.5, longest=10)
        self._first_multiplier, self._cg_limit, self._rough_steps = 1.0, 10, 0

    def improve(self, point: AnyPoint) -> AnyPoint | None:
        """Take one iteration; return None if the line search fails at the final penalty."""
        return self._stages.improve(point, 1.0 / self._stiffness, self._iterate)

    def _iterate(self, point: AnyPoint, penalty: Penalty) -> AnyPoint | None:
        options, stiffness, x, g = self._options, self._stiffness, point.x, point.gradient
        ahead = penalty.prox(x - g / stiffness, 1.0 / stiffness)
        moving = (ahead != x).nonzero()[0]  # only these and the Newton set can change
        prox_step = x[moving] - ahead[moving]
        residual = float(np.linalg.norm(prox_step))

        # 1. Partition the indices: (20) to (28).
        band = min(options.epsilon * self._length, residual)
        newton_set, (slopes, low, high) = separable.partition(x, g, band, *penalty.arrays)
        is_other = ~np.isin(moving, newton_set, assume_unique=True, kind="table")
        others, own = moving[is_other], penalty.restricted(moving[is_other])

        # 2. Solve the damped Newton system on the Newton set, inexactly: (29) to (33).
        rhs = g[newton_set] + slopes
        size = math.hypot(np.linalg.norm(prox_step[is_other]), np.linalg.norm(rhs) / stiffness)
        size, floor = size / self._length, 0.0
        if not options.as_printed:
            size = min(size, 1.0)
            floor = 0.1 * size**2
        damping = stiffness * options.c * size**options.delta
        hessian = self._objective.hessian(point, floor).restricted(newton_set)
        system = NewtonSystem(hessian, rhs, damping, x[newton_set], low, high)
        steps = 10 * rhs.size if options.as_printed else self._cg_steps(residual / self._length)
        p = self._direction(system, steps)

        # 3. Project adaptively, (34): clip the Newton set to its signs, and threshold the rest.
        def path(t: float) -> Floats:
            trial = x.copy()
            trial[newton_set] = np.clip(system.x - t * p, low, high)
            trial[others] = own.prox(x[others] - (t / stiffness) * g[others], t / stiffness)
            return trial

        # 4. Backtrack until the decrease is sufficient: (37).
        rate = self._promised_rate(system, p)

        def allowed_change(t: float, trial: Floats) -> float:
            moved = x[others] - trial[others]
            decrease = t * rate + stiffness * (moved @ moved) / t
            return -options.sigma * float(decrease) - penalty.change(x, trial)

        def evaluate(_: float, trial: Floats) -> Point:
            return self._objective.at_sparse(trial, near=point)

        found = backtrack(self._objective, point, path, allowed_change, options.beta, evaluate)
        return None if found is None else found[0]

    def _gradient_unit(self, steepest: float) -> float:
        lams = self._target.lam[(self._target.lam > 0.0) & np.isfinite(self._target.lam)]
        return max(np.median(lams) / _REFERENCE_LAM if lams.size else 0.0, 1e-4 * steepest) or 1.0

    def _direction(self, system: NewtonSystem, max_steps: int) -> Floats:
        """Return the Newton step, or the gradient's if the curvature along that is negative."""
        p = system.hessian.solve_directly(system.rhs, system.damping)
        if p is None and self._holds_crossings and not self._options.as_printed:
            p = self._within_signs(system, max_steps)
        elif p is None:
            p = self._iterated(system.hessian, system.rhs, system.damping, max_steps)[0]
        return p if p @ system.rhs > 0.0 else system.rhs / self._stiffness

    def _within_signs(self, system: NewtonSystem, max_steps: int) -> Floats:
        """Solve roughly, hold at their bounds the entries that cross, and let the rest adjust.

        Among correlated columns, clipping alone would upset the balance of the step.
        """
        hessian, rhs, damping, x, low, high = system
        scaling = np.ones(rhs.size)
        if isinstance(hessian, ModelHessian) and hessian.cheap_diagonal is not None:
            sizes = hessian.diagonal + damping
            np.divide(self._stiffness, sizes, out=scaling, where=sizes > 0.0)
        first, second = max(_ADJUSTING, max_steps - _ADJUSTING), max(_ADJUSTING, max_steps // 3)
        p, residual = self._iterated(hessian, rhs, damping, first, scaling)
        held = np.clip(p, x - high, x - low)
        free = np.flatnonzero(held == p)
        if 0 < free.size < p.size:
            rest = (residual - hessian.product(held - p))[free]
            held[free] += self._iterated(
                hessian.restricted(free), rest, damping, second, scaling[free]
            )[0]
            if held @ rhs > self._promised_rate(system, held):
                return held
        return p

    def _iterated(
        self,
        hessian: Hessian,
        rhs: Floats,
        damping: float,
        steps: int,
        scaling: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """Return the answer of conjugate gradients, and its residual."""
        rhs_norm = float(np.linalg.norm(rhs))
        least = 0.0 if self._options.as_printed else 1e-4 * rhs_norm

        def is_accurate(p: Floats, r: Floats) -> bool:
            allowed = self._options.tau * min(damping * float(np.linalg.norm(p)), rhs_norm)
            return float(np.linalg.norm(r)) <= max(allowed, least) or self._out_of_time()

        precondition = None if scaling is None else scaling.__mul__
        return conjugate_gradients(hessian, rhs, is_accurate, steps, damping, precondition)

    def _promised_rate(self, system: NewtonSystem, p: Floats) -> float:
        """Return the decrease on the Newton set, for each unit of t, that the search asks for."""
        return (1.0 - self._options.tau) * system.damping * float(p @ p)

    def _cg_steps(self, residual: float) -> int:
        """Return the cap on conjugate gradients, which grows with time and near the solution."""
        if self._stages.multiplier > 1.0:
            return 5
        if residual >= 1e-3:
            self._rough_steps += 1  # a long approach shows that the systems are ill-conditioned
            return min(
                max(5 if residual >= 0.1 else 6 if residual >= 1e-2 else 10, self._rough_steps), 300
            )
        self._cg_limit = min(self._cg_limit + 7, 300)
        return self._cg_limit

    def _next_multiplier(self, multiplier: float, point: Point) -> float:
        if self._options.continuation == "none":
            return 1.0
        if self._options.continuation == "adaptive":
            return min(0.9 * multiplier, 0.2 * self._stages.steepness(point))
        if multiplier == math.inf:
            steepness = max(self._stages.steepness(point), 1.0)
            self._first_multiplier = steepness * min(0.25, 2.2 * steepness ** (-1 / 3))
            return self._first_multiplier
        decades = math.log10(self._first_multiplier / multiplier)
        return multiplier * max(0.15, 1.0 - 0.535 * 0.65**decades)
