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
from ..._tuning.rounding import FEW_ULPS, HALF_DIGITS
from ..choose import PenalisedSolver
from ..monitor import Monitor
from ..newton.engine import Engine
from ..newton.inner_choice import should_rotate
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
        # Squares would lose the other columns beside one that dwarfs them, so that one is kept.
        norms = matrix.column_stats(1.0 * used, np.zeros(m), False).norms[rotated]
        ranked = np.sort(norms[norms > 0.0])[-rows.size :]
        is_large = HALF_DIGITS * norms**2 > ranked[:1].sum() ** 2
        rotated, kept = rotated[~is_large], np.append(kept, rotated[is_large])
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


class _Rotation:
    """A model in its row space. `like` is that of `RowSpace`, for all classes."""

    def __init__(self, model: LinearModel, space: RowSpace) -> None:
        self._space, self._classes = space, (classes := model.loss.intercepts)
        self.like = (classes * space.like).repeat(classes)
        matrix = ByClass(space.matrix, classes) if classes > 1 else space.matrix
        self._small = replace(model, matrix=matrix, ridge=model.ridge.restricted(self.like))

    @staticmethod
    def of(model: LinearModel, penalty: Penalty, rate: Ridge) -> "_Rotation | None":
        """Rotate the columns that have a ridge, or a `rate` of one, if that is all the penalty."""
        matrix, classes = cast(Any, model.matrix), model.loss.intercepts
        rates, ridges, lams, lower, upper = (
            np.broadcast_to(each, matrix.shape[1])[::classes]
            for each in (rate.weights, model.ridge.weights, *penalty.arrays)
        )
        rotated, kept = (np.flatnonzero((lams == 0.0) & each) for each in (rates > 0, rates == 0))
        # A rotation would change bounds, or ridges that differ.
        if not (np.isinf([lower, upper]).all() and np.unique(ridges[rotated]).size == 1):
            return None
        matrix = matrix.matrix if classes > 1 else matrix
        used = model.loss.weights[: matrix.shape[0]] > 0.0
        space = RowSpace.of(matrix, rotated, kept, used, model.has_intercept)
        return _Rotation(model, space) if space else None

    def point(self, x: Floats) -> ModelPoint:
        """Return the small model's point for an x of the whole."""
        return self._small.at(self._space.rotate(x.reshape(-1, self._classes).T).T.ravel())

    def restore(self, ws: Floats) -> Floats:
        """Return the whole model's x for each row of the small one's."""
        by_class = ws.reshape(len(ws), -1, self._classes).transpose(2, 0, 1)
        return np.stack([*map(self._space.restore, by_class)], axis=-1).reshape(len(ws), -1)


def ridge_start(start: ModelPoint, penalty: Penalty, outer: Monitor[ModelPoint]) -> ModelPoint:
    """Return about the solution of a wide, dense ridge, where sweeps would crawl; else `start`."""
    model, lam = start.model, penalty.lam
    is_ridge = model.ridge and not np.count_nonzero((lam > 0.0) & (lam < np.inf))
    may_start = outer.limits.max_iter and not outer.out_of_time()
    if not (is_ridge and may_start and should_rotate(model.matrix)):
        return start
    if not (rotation := _Rotation.of(model, penalty, model.ridge)):
        return start
    monitor = outer.nested(0.1 * outer.tol, outer.limits.max_iter)
    PenalisedSolver().solve(rotation.point(start.x), penalty.restricted(rotation.like), monitor)
    end = model.at(rotation.restore(monitor.best.x[None])[0], near=start)
    return end if end.value < start.value else start


class _Rotated(SegmentSolver):
    """Solves in the row space, and hands back points of the whole model."""

    def __init__(
        self, engine: Engine, rotation: _Rotation, n: int, unit: Penalty, rate: Ridge, tol: float
    ) -> None:
        self._rotation, self._rate, like = rotation, rate, rotation.like
        self._inner = SegmentSolver(engine, unit.restricted(like), rate.restricted(like), tol)
        self.engine, self.columns = engine, np.arange(n)
        self.unit = unit.restricted(self.columns)

    def follow(
        self, point: ModelPoint, lam: float, wanted: Ints, lams: Floats, past: list[Solution] | None
    ) -> PathSegment:
        start = self._rotation.point(point.x)
        every, lams = np.arange(start.x.size), lams[: point.model.matrix.batch_limit()]
        found = self._inner.follow(start, lam, every, lams, None if past is None else [])
        xs = self._rotation.restore(found.xs[:, self._inner.columns.argsort()])
        ridges = np.outer(lams[: len(found)], self._rate.weights)
        return PathSegment.at(point.model, xs, ridges, found.intercepts)


class RidgeFollower(PathFollower):
    """Follows a path without an l1 term. Each point is certified on the data as it was given."""

    def __init__(self, start: ModelPoint, norm: WeightedNorm, rate: Ridge, *others: Any) -> None:
        super().__init__(start, norm, rate, *others)
        unit, n, tol = norm.times(1.0), start.x.size, self._whole.tol
        if self._solver and (rotation := _Rotation.of(start.model, unit, rate)):
            engine = self._solver.engine
            self._solver: SegmentSolver | None = _Rotated(engine, rotation, n, unit, rate, tol)

    def _takes_all(self) -> bool:
        return isinstance(self._solver, _Rotated) or super()._takes_all()
