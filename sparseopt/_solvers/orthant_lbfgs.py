"""TMAP's partition with L-BFGS in place of Newton-CG, for when only products are cheap.

Conjugate gradients start afresh on each face. Pairs carry the curvature across faces, so an
iteration takes two products and none is spent on a face that is about to change.
"""

import math
from dataclasses import replace

import numpy as np

from .._kernels import separable
from .._kernels.jit import Floats
from .._model.objective import ModelPoint
from .._model.separable import Separable
from .._model.smooth import curvature_along_gradient
from .face_pairs import FacePairs
from .line_search import backtrack

# The penalty starts at this share of the gradient. It halves once the residual has fallen by
# _PROGRESS, or after _MAX_STAGE iterations.
_OPENING, _PROGRESS, _MAX_STAGE = 0.25, 0.3, 25


class OrthantLBFGS:
    """Takes the iterations, with continuation on the penalty."""

    def __init__(self, term: Separable) -> None:
        self._target = term
        self._step = 0.0

    def improve(self, point: ModelPoint) -> ModelPoint | None:
        """Take one iteration; return None if even a gradient step fails at the final penalty."""
        if not self._step:
            self._begin(point)
        for _ in range(2):
            better = self._iterate(point)
            if better is not None:
                self._pairs.add(point, better)
                return better
            self._pairs.clear()
            self._boost = 1.0
        return None

    def _begin(self, point: ModelPoint) -> None:
        self._step = 1.0 / curvature_along_gradient(point.model, point)
        self._pairs = FacePairs(point.x.size)
        lam = np.where(self._target.lam > 0.0, self._target.lam, math.inf)
        self._boost = max(1.0, _OPENING * float(np.max(np.abs(point.gradient) / lam)))
        self._stage_residual, self._stage_steps = math.inf, 0

    def _term(self) -> Separable:
        return replace(self._target, lam=self._boost * self._target.lam)

    def _iterate(self, point: ModelPoint) -> ModelPoint | None:
        if self._boost > 1.0:
            self._continue(point)
        x, g, term = point.x, point.gradient, self._term()
        face, (slopes, low, high) = separable.partition(x, g, 0.0, *term.arrays)
        own, rhs = x[face], g[face] + slopes

        # Entries that a gradient step would take to a bound go there, and the rest follow L-BFGS.
        p = self._step * rhs
        stays = (low < own - p) & (own - p < high)
        if inverse := self._pairs.inverse_on(face[stays]):
            p[stays] = inverse.times(rhs[stays])

        def path(t: float) -> Floats:
            trial = x.copy()
            trial[face] = np.clip(own - t * p, low, high)
            return trial

        def allowed_change(_: float, trial: Floats) -> float:
            step = trial[face] - own
            return 1e-4 * min(float(rhs @ step), 0.0) - float(slopes @ step)

        found = backtrack(point.model, point, path, allowed_change, shrink=0.4)
        return None if found is None else found[0]

    def _continue(self, point: ModelPoint) -> None:
        residual = self._residual(point)
        self._stage_steps += 1
        if self._stage_residual == math.inf:
            self._stage_residual = residual
        elif residual <= _PROGRESS * self._stage_residual or self._stage_steps > _MAX_STAGE:
            self._boost = max(1.0, 0.5 * self._boost)
            self._stage_residual, self._stage_steps = self._residual(point), 0

    def _residual(self, point: ModelPoint) -> float:
        target = self._term().prox(point.x - self._step * point.gradient, self._step)
        return float(np.linalg.norm(point.x - target))
