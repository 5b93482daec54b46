"""Projected gradient for f(x) with at most k non-zeros, and its accelerations.

J. H. Alcantara and C.-p. Lee, "Accelerated projected gradient algorithms for sparsity constrained
optimization problems", NeurIPS 2022, arXiv:2211.02271, whose equation numbers are used here.

Every method alternates a map (PG's, or Li and Lin's) with a step inside the current subspace
(none, an extrapolation, or Newton's).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, cast

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._model.certificates.gap import Certificate
from ..._model.line_search import backtrack
from ..._model.newton_system import conjugate_gradients
from ..._model.penalties.cardinality import Cardinality
from ..._model.smooth import AnyPoint, Hessian, Point, Smooth
from ..._results.public import public
from ..._results.result import Status
from ..loop import iterate
from ..monitor import Monitor
from .options import check_ranges

METHODS = ("pg", "apg", "pg+", "apg+", "pg-ll", "apg-ll+")
_PATIENCE = 100
_ARMIJO = 1e-3


@public
@dataclass(frozen=True)
class SubsetOptions:
    """Parameters of the projected gradient methods, for the problem rescaled to have L = 1.

    Parameters
    ----------
    step : float
        The gradient step, as a fraction of 1 / L.
    eta, sigma : float
        The extrapolation's shrinking factor, and its constant of sufficient decrease.
    epsilon : float
        The least cosine between the last step and the descent direction, to extrapolate.
    alpha_min, alpha_max : float
        Bounds on the spectral length of an extrapolation.
    unchanged : int
        How many iterations must stay in one subspace before Newton steps begin.
    newton_steps : int
        Newton steps between two gradient steps.

    Notes
    -----
    The methods depart from the printed ones in these ways.

    - The residual's denominator has 1e-6 of its first value in place of 1, which has units and on
      small data accepts x = 0. It is measured after the subspace step, which saves a gradient.
    - A point that passes is refitted on its support, since the residual cannot see a short column.
    - L comes from power iteration, and the step halves wherever the descent lemma fails, since the
      Poisson loss and a user's have no known L.
    - Conjugate gradients are preconditioned by the diagonal and the columns' means.

    The defaults, the rule that ends conjugate gradients and the form of Li and Lin's map are
    standard choices, made without the paper's appendices, and may differ from the authors'.

    References
    ----------
    J. H. Alcantara and C.-p. Lee, "Accelerated projected gradient algorithms for sparsity
    constrained optimization problems", NeurIPS 2022, arXiv:2211.02271.
    """

    step: float = 0.999
    eta: float = 0.5
    sigma: float = 1e-6
    epsilon: float = 1e-20
    alpha_min: float = 1.0
    alpha_max: float = 1e6
    unchanged: int = 5
    newton_steps: int = 1

    def __post_init__(self) -> None:
        check_ranges(
            self, "step eta sigma epsilon", "alpha_min alpha_max", "unchanged newton_steps"
        )
        if self.alpha_min > self.alpha_max:
            raise ValueError(
                f"alpha_min is {self.alpha_min}, above alpha_max. Pass at most {self.alpha_max}."
            )


def solve_sparse(
    objective: Smooth,
    start: AnyPoint,
    limit: Cardinality,
    method: str,
    options: SubsetOptions,
    monitor: Monitor[AnyPoint],
    refit: Callable[[AnyPoint], tuple[AnyPoint, float]] = lambda point: (point, 0.0),
    **known: Any,
) -> Status:
    """Run one of `METHODS` from a feasible `start`; `known` goes to `SparseGradient`.

    The residual is blind to short columns. So a point passes only if `refit`, which returns the
    best point on its support and the relative gain, finds little; else that point comes next.
    """
    monitor.patience = _PATIENCE
    solver = SparseGradient(objective, start, limit, method, options, monitor.out_of_time, **known)
    fits: list[AnyPoint] = []

    def certify(point: AnyPoint) -> Certificate:
        certificate = solver.certify(point)
        fits.clear()
        if certificate.error > monitor.tol or point.afresh() is not point:  # that comes next
            return certificate
        fitted, gain = refit(point)
        fits.append(fitted)
        return certificate._replace(stationarity=max(certificate.error, gain))

    return iterate(start, certify, lambda at, _: fits[0] if fits else solver.improve(at), monitor)


class SparseGradient(Generic[AnyPoint]):
    """Takes the iterations.

    `lipschitz` estimates L, and is raised wherever a step shows it too small. Steps are taken in
    the variables ``units * x``. `least_value` is added to the reported objective.
    `partial_gradient` gives some entries of the gradient, where that is cheaper than all.
    """

    def __init__(
        self,
        objective: Smooth,
        start: AnyPoint,
        limit: Cardinality,
        method: str,
        options: SubsetOptions,
        out_of_time: Callable[[], bool],
        lipschitz: float | None = None,
        units: Floats | None = None,
        least_value: float = 0.0,
        partial_gradient: Callable[[AnyPoint, Ints], Floats] = lambda at, on: at.gradient[on],
    ) -> None:
        self._objective, self._limit, self._options = objective, limit, options
        self._out_of_time, self._partial_gradient = out_of_time, partial_gradient
        self._least_value = least_value
        self._units = np.ones(start.x.size) if units is None else units
        self._metric = self._units**-2.0
        self._may_lengthen = lipschitz is None
        self._step = options.step / (lipschitz or objective.curvature_along_gradient(start))
        self._map = self._li_lin if "ll" in method else self._descend
        self._extrapolates, self._takes_newton = method.startswith("a"), method.endswith("+")
        self._last, self._unchanged = start, 0
        self._momentum = start.x, start.x, 0.0, 1.0  # z, the previous w, the previous t, t
        self._start_size = self._size(start)
        self._mapped: tuple[Point, float, Floats] | None = None

    def certify(self, point: AnyPoint) -> Certificate:
        """Measure residual (24). Its 1 has units, so a share of the start's size stands for it."""
        distance = self._norm(point.x - self._projected(point, self._step))
        size = self._size(point) + 1e-6 * self._start_size
        return Certificate(point.value + self._least_value, distance / size if distance else 0.0)

    def improve(self, point: AnyPoint) -> AnyPoint | None:
        """Take one iteration; return None if no step lowers the objective."""
        mapped = self._map(point)
        if mapped is None:
            return None
        before, self._last = self._last, mapped
        subspace = self._limit.occupied(np.logical_or(mapped.x, before.x))
        if subspace.size > self._limit.k:
            self._unchanged = 0
            return mapped
        self._unchanged += 1
        if self._takes_newton and self._unchanged >= self._options.unchanged:
            return self._newton_steps(mapped, subspace)
        if self._extrapolates:
            return self._extrapolate(before, mapped, subspace, point.gradient) or mapped
        return mapped

    def _descend(self, point: AnyPoint) -> AnyPoint | None:
        """Apply the PG map (5), shortening the step until the descent lemma holds."""
        step = self._step * (2.0 if self._may_lengthen else 1.0)

        def allowed(t: float, x: Floats) -> float:
            move = x - point.x
            return float(point.gradient @ move) + 0.5 * self._norm(move) ** 2 / (t * step)

        keeping: list[float] = []  # the steps tried that leave the support as it is

        def path(t: float) -> Floats:
            x = self._projected(point, t * step)
            if np.array_equal(x != 0.0, point.x != 0.0):
                keeping.append(t * step)
            return x

        found = backtrack(self._objective, point, path, allowed)
        if found is None:
            if not keeping or keeping[0] >= self._step:
                return None
            # Only a step that was too long changed the support, so the point is judged again.
            self._step = keeping[0]
            return point
        self._step = step * found[1]
        return found[0]

    def _li_lin(self, point: AnyPoint) -> AnyPoint | None:
        """Apply Li and Lin's monotone map: the better of PG from here and from a point ahead."""
        plain = self._descend(point)
        if plain is None:
            return None
        w, (z, previous, t_before, t) = point.x, self._momentum
        ahead = self._objective.at(
            w + (t_before / t) * (z - w) + ((t_before - 1.0) / t) * (w - previous), near=point
        )
        if not math.isfinite(ahead.value):
            self._momentum = plain.x, plain.x, 0.0, 1.0
            return plain
        z = self._projected(ahead, self._step)
        self._momentum = z, w, t, 0.5 + math.sqrt(0.25 + t * t)
        other = cast(AnyPoint, self._objective.at(z, near=plain))
        return other if other.value < plain.value else plain

    def _extrapolate(
        self, before: AnyPoint, point: AnyPoint, subspace: Ints, last_gradient: Floats
    ) -> AnyPoint | None:
        """Go on along the last step d, by (18) to (20) and the search (12)."""
        options, units = self._options, self._units[subspace]
        d = point.x[subspace] - before.x[subspace]
        if not (length := float(np.linalg.norm(d * units))):
            return None
        slope, (curvature, at) = self._objective.beyond(before, point, subspace)
        if not (descent := -slope) > 0.0:
            return None
        t = descent / curvature if curvature and curvature > 0.0 else math.inf

        def safeguarded(steepness: float) -> float:
            unit = self._step * steepness * (steepness / descent)  # c of (20), times 1 / L
            is_downhill = descent > options.epsilon * length * steepness
            return min(max(t, unit * options.alpha_min), unit * options.alpha_max) * is_downhill

        # A gradient step shortens the gradient of a convex f, so its norm lies between these two.
        # It costs a product, and is found only where the safeguard might act.
        bounds = descent / length, float(np.linalg.norm(last_gradient[subspace] / units))
        if any(safeguarded(bound) != t for bound in bounds):
            t = safeguarded(float(np.linalg.norm(self._partial_gradient(point, subspace) / units)))
        decrease = options.sigma * (t * length) * (t * length / self._step)
        is_straight = not (self._limit.nonneg and (point.x[subspace] + t * d < 0.0).any())

        def evaluate(s: float, x: Floats) -> Point:
            # The step multiplies the rounding in what it reuses, which must not hide later gains.
            is_safe = is_straight and (s * t <= 1e3 or 1e-15 * s * t * point.magnitude <= descent)
            return at(s * t, x) if is_safe else self._objective.at(x, near=point)

        return self._search(
            point, subspace, t * d, lambda s: -decrease * s * s, options.eta, evaluate
        )

    def _newton_steps(self, point: AnyPoint, subspace: Ints) -> AnyPoint:
        for _ in range(self._options.newton_steps):
            better = self._newton(point, subspace)
            if better is None:
                self._unchanged = 0
                break
            point = better
        return point

    def _newton(self, point: AnyPoint, subspace: Ints) -> AnyPoint | None:
        """Take a Newton step in the subspace."""
        if self._limit.nonneg:
            subspace = subspace[point.x[subspace] > 0.0]
        if subspace.size == 0:
            return None
        g = self._partial_gradient(point, subspace)
        hessian = self._objective.hessian(point, 1e-6).restricted(subspace)
        if (p := hessian.solve_directly(-g, 0.0)) is None:
            p = self._truncated_newton(point, hessian, g, self._step * self._metric[subspace])
        slope = float(g @ p)
        if not slope < 0.0:
            return None
        return self._search(point, subspace, p, lambda t: _ARMIJO * t * slope, 0.5)

    def _truncated_newton(
        self, point: Point, hessian: Hessian, g: Floats, scaling: Floats
    ) -> Floats:
        """Run conjugate gradients until the quadratic model stops falling fast."""
        precondition = hessian.cheap_preconditioner() or (lambda residual: scaling * residual)
        squared_size = max(float(g @ precondition(g)), 0.0)
        forcing = min(0.5, math.sqrt(squared_size / (point.magnitude or 1.0)))
        steps, last_model = 0, 0.0

        def is_done(p: Floats, residual: Floats) -> bool:
            nonlocal steps, last_model
            model = 0.5 * float(p @ (g - residual))
            steps, gain, last_model = steps + 1, last_model - model, model
            return steps * gain <= -forcing * model or self._out_of_time()

        return conjugate_gradients(hessian, -g, is_done, g.size, precondition=precondition)[0]

    def _search(
        self,
        point: AnyPoint,
        subspace: Ints,
        move: Floats,
        allowed: Callable[[float], float],
        shrink: float,
        evaluate: Callable[[float, Floats], Point] | None = None,
    ) -> AnyPoint | None:
        def path(t: float) -> Floats:
            x = point.x.copy()
            x[subspace] = self._limit.clipped(x[subspace] + t * move)
            return x

        found = backtrack(self._objective, point, path, lambda t, _: allowed(t), shrink, evaluate)
        return None if found is None else found[0]

    def _projected(self, point: Point, step: float) -> Floats:
        """Return the PG map's image. The residual and the next step share it."""
        if self._mapped is None or self._mapped[0] is not point or self._mapped[1] != step:
            moved = point.x - step * self._metric * point.gradient
            self._mapped = point, step, self._limit.project(moved, self._units)
        return self._mapped[2]

    def _norm(self, v: Floats) -> float:
        return float(np.linalg.norm(self._units * v))

    def _size(self, point: Point) -> float:
        return self._norm(point.x) + self._step * self._norm(self._metric * point.gradient)
