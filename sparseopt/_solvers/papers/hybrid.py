"""Spectral projected gradient (SPG), and its hybrid with L-BFGS on the faces of a polyhedron.

E. van den Berg, "A hybrid quasi-Newton projected-gradient method with application to Lasso and
basis-pursuit denoising", Mathematical Programming Computation 12, 1-38, 2020. Its pairs are kept
in a basis of the face. Projecting them on the face gives the same steps.
"""

from collections import deque
from dataclasses import dataclass
from typing import Generic, cast

import numpy as np

from ..._kernels.jit import Floats
from ..._model.lbfgs import LBFGS
from ..._model.line_search import armijo, backtrack
from ..._model.penalties.geometry import Face, Geometry
from ..._model.smooth import AnyPoint, Smooth
from ..._results.public import public
from .options import check_ranges

# Iterations without a new best point after which a nonmonotone solve has stalled.
PATIENCE = 500
# The spectral step stays within these multiples of the first.
_SHORTEST, _LONGEST = 1e-16, 1e10
_MOST_PAIRS = 200  # the compact form solves a system of twice this order


@public
@dataclass(frozen=True)
class HybridOptions:
    """Parameters of ``method="hybrid"`` and ``method="spg"``.

    Parameters
    ----------
    memory : int
        The pairs that L-BFGS keeps, up to 200.
    window : int
        A gradient step must improve on the worst of this many recent values.
    decrease, curvature : float
        The constants of the Wolfe conditions.
    optimise_dual : bool
        With a ridge, use the best multiplier for the dual point, which proves the gap sooner.

    Notes
    -----
    The methods depart from the printed ones in these ways.

    - Step limits and the gap's floor are relative to the data, so that no result has units.
    - In `bpdn`, tau moves to the best proven lower bound. Unlike Newton's update, that cannot
      overshoot after an inexact solve.
    - The pairs are projected on the face, not written in a basis of it, so any weights will do.

    L-BFGS runs on a box while no entry at a bound would move inwards, and on the simplex while no
    zero entry has a gradient below the mean on the support.

    References
    ----------
    E. van den Berg, "A hybrid quasi-Newton projected-gradient method with application to Lasso and
    basis-pursuit denoising", Mathematical Programming Computation 12, 1-38, 2020.
    """

    memory: int = 8
    window: int = 3
    decrease: float = 1e-4
    curvature: float = 0.9
    optimise_dual: bool = True

    def __post_init__(self) -> None:
        check_ranges(self, whole="memory window")
        if not 0.0 < self.decrease < min(self.curvature, 0.5) or self.curvature >= 1.0:
            raise ValueError(
                f"decrease is {self.decrease} and curvature is {self.curvature}. "
                "Pass 0 < decrease < 0.5 and decrease < curvature < 1."
            )


class Hybrid(Generic[AnyPoint]):
    """Takes the iterations. Without `use_faces` it is plain SPG."""

    def __init__(
        self, objective: Smooth, region: Geometry, options: HybridOptions, use_faces: bool
    ) -> None:
        self._objective, self._options, self._use_faces = objective, options, use_faces
        self._first_step = self._step = 0.0
        self._end: Floats | None = None  # of the last step
        self.restart(region)

    def restart(self, region: Geometry) -> None:
        """Go on in another region, keeping only the step length."""
        self._region = region
        self._face: Face | None = None
        self._pairs: LBFGS | None = None  # of the face's entries
        # Recent values less the present one. Differences survive where the values would round.
        self._recent = deque([0.0], maxlen=self._options.window)

    def improve(self, point: AnyPoint) -> AnyPoint | None:
        """Take one iteration from a feasible point; return None if no step can be found."""
        if point.x is not self._end:  # another method has stepped in
            self.restart(self._region)
        if not self._first_step:
            self._first_step = self._step = 1.0 / self._objective.curvature_along_gradient(point)
        better = self._quasi_newton_step(point, self._pairs) if self._pairs else None
        better = better or self._gradient_step(point, self._step)
        better = better or self._gradient_step(point, 1e3 * max(self._step, self._first_step))
        if better is None:
            return None
        s, y = better.x - point.x, better.gradient - point.gradient
        self._end = better.x
        self._update_step_length(s, y)
        if self._use_faces:
            self._update_pairs(point, better, s, y)
        return better

    def _quasi_newton_step(self, point: AnyPoint, pairs: LBFGS) -> AnyPoint | None:
        face, x, options = cast(Face, self._face), point.x, self._options
        g, direction = face.along(point.gradient[face.indices]), np.zeros(x.size)
        step = pairs.newton_step(np.arange(g.size), g, face.normal)
        if step is None or not (slope := float(g @ step)) < 0.0:
            return None
        direction[face.indices] = step
        line = self._objective.along(point, direction)
        if line.curvature is not None and line.curvature > 0.0:
            # On a parabola the Wolfe conditions hold from (1 - curvature) times the best step.
            best = -slope / line.curvature
            end, t = self._region.advance(x, face, direction, best)
            better = line.at(t, end) if t >= (1.0 - options.curvature) * best else None
        else:
            longest = self._region.advance(x, face, direction, 1.0)[1]
            found = backtrack(
                self._objective,
                point,
                lambda t: self._region.advance(x, face, direction, t * longest)[0],
                lambda t, _: options.decrease * t * longest * slope,
            )
            better = None if found is None else found[0]
        if better is not None:
            self._recent = deque([0.0], maxlen=options.window)
        return cast(AnyPoint | None, better)

    def _gradient_step(self, point: AnyPoint, step: float) -> AnyPoint | None:
        """Search the projected path, against the worst of the recent values."""

        def path(t: float) -> Floats:
            return self._region.project(point.x - t * step * point.gradient)

        decrease, slack = self._options.decrease, max(self._recent)
        better = armijo(self._objective, point, path, shrink=0.5, decrease=decrease, slack=slack)
        if better is not None:
            change = point.change_to(better)
            self._recent = deque([*(v - change for v in self._recent), 0.0], self._options.window)
        return better

    def _update_step_length(self, s: Floats, y: Floats) -> None:
        longest, curvature = _LONGEST * self._first_step, float(s @ y)
        step = float(s @ s) / curvature if curvature > 0.0 else 10.0 * self._step
        self._step = min(max(step, _SHORTEST * self._first_step), longest)

    def _update_pairs(self, before: AnyPoint, point: AnyPoint, s: Floats, y: Floats) -> None:
        """Keep a pair if the step stayed on one face and the gradient would not leave it."""
        region = self._region
        if not region.shares_face(before.x, point.x):
            self._face = self._pairs = None
            return
        face = self._face = self._face or region.face(point.x)
        if (
            face is not None
            and 0 < face.dimension <= self._objective.greatest_rank
            and region.keeps_face(point.x, face, -point.gradient)
        ):
            s, y = face.along(s[face.indices]), face.along(y[face.indices])
            self._pairs = self._pairs or LBFGS(min(self._options.memory, _MOST_PAIRS), s.size)
            self._pairs.add(s, y, np.arange(s.size))
        else:
            self._pairs = None
