"""Ridge fits on wide data. Their x lies in the row space, so m columns stand for all n."""

from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from ..._kernels.jit import Array, Floats, Ints
from ..._matrices.intake import as_design
from ..._matrices.interface import MAX_GRAM_COLUMNS, Design
from ..._matrices.views.by_class import ByClass
from ..._model.certificates.path_segment import PathSegment
from ..._model.objective import LinearModel, ModelPoint
from ..._model.penalties.ball import WeightedNorm
from ..._model.penalties.separable import Penalty
from ..._model.ridge import Ridge
from ..._tuning.matrices import CALL, DENSE_ENTRY
from ..._tuning.rounding import FEW_ULPS
from ..newton.engine import Engine
from .following import PathFollower
from .segment_solver import SegmentSolver, Solution


class RowSpace(NamedTuple):
    """A `matrix` of some columns C, rotated to ``C @ C.T @ basis``, and then some as they are."""

    matrix: Design
    basis: Floats  # C.T @ basis has orthonormal columns
    block: Design  # C
    rotated: Ints
    kept: Ints
    n: int

    @property
    def like(self) -> Ints:
        """For each new column, an old one that has the same penalty."""
        return np.append(self.rotated[: self.basis.shape[1]], self.kept)

    def rotate(self, xs: Floats) -> Floats:
        """Return the new coefficients for each row of old ones."""
        images = self.block.matvecs(xs.take(self.rotated, axis=1))
        return np.hstack([images @ self.basis, xs[:, self.kept]])

    def restore(self, ws: Floats) -> Floats:
        """Undo `rotate`."""
        xs, rank = np.zeros((len(ws), self.n)), self.basis.shape[1]
        xs[:, self.rotated] = self.block.rmatvecs(ws[:, :rank] @ self.basis.T)
        xs[:, self.kept] = ws[:, rank:]
        return xs

    @staticmethod
    def of(
        matrix: Design, rotated: Ints, kept: Ints, used: Array, centre: bool
    ) -> "RowSpace | None":
        """Rotate by the Gram matrix of the `used` rows, unless that would be no smaller."""
        m, rows, limit = matrix.shape[0], np.flatnonzero(used), matrix.batch_limit()
        is_smaller = CALL + DENSE_ENTRY * m * (rows.size + kept.size) < matrix.pass_cost
        if not (limit and is_smaller and rows.size < min(rotated.size, MAX_GRAM_COLUMNS)):
            return None
        block, picks = matrix.columns(rotated), np.zeros((rows.size, m))
        picks[:, rows] = np.eye(rows.size) - centre / rows.size
        batches = np.split(picks, range(limit, rows.size, limit))
        images = np.vstack([block.matvecs(block.rmatvecs(batch)) for batch in batches])
        squares, vectors = np.linalg.eigh(picks @ images.T)
        if not (is_seen := squares > FEW_ULPS * rows.size * abs(squares[-1])).any():
            return None
        vectors = vectors[:, is_seen] / np.sqrt(squares[is_seen])
        own = matrix.columns(kept).matvecs(np.eye(kept.size)) if kept.size else images[:0]
        small = as_design(np.vstack([vectors.T @ images, own]).T)
        return RowSpace(small, picks.T @ vectors, block, rotated, kept, matrix.shape[1])


class _Rotated(SegmentSolver):
    """Solves in the row space, and hands back points of the whole model."""

    def __init__(
        self,
        engine: Engine,
        model: LinearModel,
        space: RowSpace,
        unit: Penalty,
        rate: Ridge,
        tol: float,
    ) -> None:
        self._space, self._rate, self._classes = space, rate, (classes := model.loss.intercepts)
        like = (classes * space.like).repeat(classes)
        matrix = ByClass(space.matrix, classes) if classes > 1 else space.matrix
        self._small = replace(model, matrix=matrix, ridge=model.ridge.restricted(like))
        self._inner = SegmentSolver(engine, unit.restricted(like), rate.restricted(like), tol)
        self.columns = np.arange(model.matrix.shape[1])
        self.unit = unit.restricted(self.columns)

    def follow(
        self, point: ModelPoint, lam: float, wanted: Ints, lams: Floats, past: list[Solution] | None
    ) -> PathSegment:
        space, classes = self._space, self._classes
        start = self._small.at(space.rotate(point.x.reshape(-1, classes).T).T.ravel())
        every, lams = np.arange(start.x.size), lams[: point.model.matrix.batch_limit()]
        found = self._inner.follow(start, lam, every, lams, None if past is None else [])
        ws = found.xs[:, self._inner.columns.argsort()].reshape(len(found), -1, classes)
        xs = np.stack([space.restore(ws[:, :, c]) for c in range(classes)], axis=-1)
        ridges = np.outer(lams[: len(found)], self._rate.weights)
        return PathSegment.at(point.model, xs.reshape(len(found), -1), ridges, found.intercepts)


class RidgeFollower(PathFollower):
    """Follows a path without an l1 term. Each point is certified on the data as it was given."""

    def __init__(self, start: ModelPoint, norm: WeightedNorm, rate: Ridge, *others: Any) -> None:
        super().__init__(start, norm, rate, *others)
        model, unit = start.model, norm.times(1.0)
        matrix, classes = cast(Any, model.matrix), model.loss.intercepts
        rates, ridges, lams, lower, upper = (
            np.broadcast_to(each, start.x.size)[::classes]
            for each in (rate.weights, model.ridge.weights, *unit.arrays)
        )
        rotated, kept = (np.flatnonzero((lams == 0.0) & (rates == each)) for each in (1.0, 0.0))
        # A rotation would change bounds, or ridges that differ.
        if self._solver and np.isinf([lower, upper]).all() and np.unique(ridges[rotated]).size == 1:
            matrix = matrix.matrix if classes > 1 else matrix
            used = model.loss.weights[: matrix.shape[0]] > 0.0
            if space := RowSpace.of(matrix, rotated, kept, used, model.has_intercept):
                engine, tol = self._solver.engine, self._whole.tol
                self._solver: SegmentSolver | None = _Rotated(engine, model, space, unit, rate, tol)

    def _takes_all(self) -> bool:
        return isinstance(self._solver, _Rotated) or super()._takes_all()
