"""Leave-one-out predictions from one path, by a Newton step for each row on the face.

K. Rahnama Rad and A. Maleki, Journal of the Royal Statistical Society B 82, 2020. For a ridge and
the squared loss the step is exact.
"""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..._kernels.jit import Array, Floats, Ints
from ..._matrices.interface import Design
from ..._model.losses.rows import RowLoss
from ..._solvers.paths.row_space import RowSpace
from ..._tuning import estimators as tuned
from ..._tuning.rounding import SOLVE_ROUNDING, TINY


class _Leverages:
    """``a @ inverse(H) @ a`` for each row a, as columns enter and leave the face of one Hessian."""

    def __init__(self, matrix: Design, is_held: Array, curvature: Floats, centre: bool) -> None:
        self.is_held, self.curvature, self._centre = is_held, curvature, centre
        self._block = matrix.columns(is_held.nonzero()[0]).stored()
        self._total, self._means, _, self._gram = self._block.gram(curvature, centre)

    def restart(self, ridge: Floats) -> None:
        """Empty the face, and take another ridge."""
        self.ridge, self._face = ridge, np.zeros(self._means.size, np.bool_)
        self.values = np.full(self.curvature.size, self._centre / self._total)
        # A slight shift lets columns be dependent.
        shift = SOLVE_ROUNDING * self._means.size * self._gram.diagonal() + ridge[self.is_held]
        self._hessian = self._gram + np.diag(np.where(shift > 0.0, shift, np.inf))

    def move(self, is_free: Array) -> None:
        """Go to another face, at the cost of a product for each column that changes."""
        face, height = is_free[self.is_held], self._block.batch_limit() or 1
        common = (face & self._face).nonzero()[0]
        for sign, is_changed in ((-1.0, self._face > face), (1.0, face > self._face)):
            if (changed := is_changed.nonzero()[0]).size:
                whitener = self._whitener(np.concatenate([common, changed]))
                for first in range(common.size, len(whitener), height):
                    batch = whitener[first : first + height]
                    images = self._block.matvecs(batch) - (batch @ self._means)[:, None]
                    self.values += sign * np.einsum("ij,ij->j", images, images)
        self._face = face

    def steps(self, rows: Ints) -> Floats:
        """Return ``inverse(H) @ a`` on the face for some rows."""
        picks = np.arange(self.values.size) == rows[:, None]
        whitener = self._whitener(self._face.nonzero()[0])
        entries = self._block.rmatvecs(picks.astype(np.float64)) - self._means
        return entries @ whitener.T @ whitener[:, self._face]

    def _whitener(self, order: Ints) -> Floats:
        """Return the inverse of Cholesky's factor on some columns, with 0 on the others."""
        gram, out = self._hessian[order][:, order], np.zeros((order.size, self._means.size))
        out[:, order] = lapack.dtrtri(lapack.dpotrf(gram, lower=True)[0], lower=True)[0]
        return out


def left_out(
    matrix: Design,
    loss: RowLoss,
    zs: Floats,
    xs: Floats,
    is_free: Array,
    penalties: tuple[Floats, Floats],
    centre: bool,
) -> Floats:
    """Return each row's prediction by the fit without it, or NaN where a fit all but interpolates.

    The arrays have a row for each point. `penalties` are each coefficient's lam and ridge.
    """
    (lams, ridges), used, out = penalties, loss.weights > 0.0, zs.copy()
    if not lams.any() and is_free.all():
        rotated, kept = (np.flatnonzero(ridges.all(axis=0) == each) for each in (True, False))
        if space := RowSpace.of(matrix, rotated, kept, used, centre):
            matrix, ridges, is_free = space.matrix, ridges[:, space.like], is_free[:, space.like]
    known: Any = None
    count, floor, has_l1 = np.count_nonzero(used), TINY * loss.weights, lams.sum(axis=1) > 0.0
    for k, z in enumerate(zs):
        rows, face = loss.evaluate(z, 0.0), is_free[k].nonzero()[0]
        curvature = np.maximum(rows.curvature, floor)
        # The step's share of the loss grows with the face, and so does the harm of a stale Hessian.
        allowed = tuned.STALE_LEVERAGE * count / (face.size + 1)
        is_held = known and known.is_held[face].all()
        if face.size and not (is_held and _drift(known.curvature, curvature) <= allowed):
            ahead = is_free[k : None if loss.is_quadratic else k + 1 + int(tuned.AHEAD * allowed)]
            known = _Leverages(matrix, np.asarray(ahead.any(axis=0)), curvature, centre)
            known.restart(ridges[k])
        if face.size:
            if _drift(known.ridge, ridges[k]) > allowed:
                known.restart(ridges[k])
            known.move(is_free[k])
            curvature = known.curvature
        values = known.values if face.size else np.full(z.size, centre / curvature.sum())
        leverages = curvature * values
        steps = rows.neg_gradient / np.maximum(1.0 - leverages, SOLVE_ROUNDING)
        if face.size and has_l1[k]:
            if leverages.sum() > tuned.MOST_FREEDOM * count:
                steps[:] = np.nan
            elif (lone := (leverages > tuned.LONE_LEVERAGE).nonzero()[0]).size:
                moves = -steps[lone, None] * known.steps(lone)
                gains = (rows.neg_gradient * steps * values)[lone]
                steps[lone] *= _lengths(xs[k, face], moves, lams[k, face], gains)
        out[k] -= steps * values
    return out


def _drift(old: Floats, new: Floats) -> float:
    return float(np.abs(new - old).sum() / (new.sum() + TINY))


def _lengths(x: Floats, moves: Floats, lams: Floats, gains: Floats) -> Floats:
    """Return the best length of each Newton step, given that the l1 norm turns at 0.

    A row that has a column to itself would else carry that coefficient through 0 without end.
    """
    with np.errstate(all="ignore"):
        times = np.where(moves * x < 0.0, -x / moves, np.inf)
        order = times.argsort(axis=1)
        kinks = np.take_along_axis(2.0 * lams * np.abs(moves), order, 1).cumsum(axis=1)
        lengths = np.fmax(np.take_along_axis(times, order, 1), 1.0 - kinks / gains[:, None])
    return np.minimum(lengths.min(axis=1), 1.0)
