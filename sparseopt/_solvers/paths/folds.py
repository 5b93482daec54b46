"""Solve all the folds of tall data at each lam together, starting from the whole data's path.

A fold is a set of row weights. Its solution and its gradient differ from the whole's by little, and
smoothly along the path, so the differences are extrapolated. The whole's Hessians serve every fold.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ..._kernels.jit import Floats
from ..._kernels.newton.trail import Trail
from ..._model.certificates.path_segment import Beyond, PathSegment
from ..._model.objective import LinearModel
from ..._model.penalties.separable import Penalty
from ..._model.ridge import NO_RIDGE, Ridge
from ..._tuning import paths as tuned
from ..._tuning.rounding import TINY
from .block_points import BlockPoints
from .blocks import Lane, Models, correct, drift, gram_at, spans


class Guide:
    """The whole data's path, with the loss's gradient at each point."""

    def __init__(self, model: LinearModel, xs: Floats, intercepts: Floats) -> None:
        self.model, self.xs, self.intercepts = model, xs, intercepts
        self.gradients, height = np.empty(xs.shape), model.matrix.batch_limit() or 1
        for at in (slice(k, k + height) for k in range(0, len(xs), height)):
            self.gradients[at] = PathSegment.at(model, xs[at], xs[at], intercepts[at]).gradients
        self.secants = list(zip(spans(xs), spans(self.gradients), strict=True))

    def hessians(self) -> Iterator[tuple[Floats, Floats, float]]:
        """Yield for each point the Hessians before and after it, and its place between them."""
        start, length, last = 0, 2, self._hessian(0)
        yield last, last, 0.0
        while start < len(self.xs) - 1:
            length = min(length, len(self.xs) - 1 - start)
            first, last, start = last, self._hessian(start + length), start + length
            yield from ((first, last, (k + 1) / length) for k in range(length))
            length = max(int(length * min(tuned.FOLD_DRIFT / drift(first, last), 2.0)), 2)

    def _hessian(self, k: int) -> Floats:
        return gram_at(self.model.at(self.xs[k], shift=self.intercepts[k]))


class FoldPath:
    """One fold's problem, with its certified `xs` and `intercepts` so far."""

    def __init__(
        self, guide: Guide, model: LinearModel, unit: Penalty, rate: Ridge, lams: Floats
    ) -> None:
        self.model, self._guide, self._rate, self._lams = model, guide, rate, lams
        self._every = np.arange(n := guide.xs.shape[1])
        natural = model.column_stats.centred_norms * model.residual_scale + TINY
        self._unit = replace(unit.restricted(self._every), units=natural)
        self._models = Models(np.zeros((n, n)), self._unit, NO_RIDGE, rate)
        self._share = float(model.loss.weights.sum() / guide.model.loss.weights.sum())
        self.xs: list[Floats] = []
        self.intercepts: list[Floats] = []
        # How it differs from its share of the whole: in the Hessian, and at the latest points.
        self._excess, self._trail = np.zeros((n, n)), Trail(n)
        self._differences, self._shift = np.zeros((2, n)), 0.0 * guide.intercepts[0]

    def start(
        self, k: int, first: Floats, last: Floats, place: float
    ) -> tuple[Lane, Floats, Floats, Floats]:
        """Return the lane of a point, with its ridge and forecasts of its x and its intercept."""
        guide, models, share, lam = self._guide, self._models, self._share, self._lams[k]
        models.first, models.last = share * first + self._excess, share * last + self._excess
        ahead, (step, change) = np.empty(self._differences.shape), guide.secants[k]
        moved, pulled = ahead if self._trail.forecast(lam, *ahead) else self._differences
        anchor, gradient = guide.xs[k] + moved, share * guide.gradients[k] + pulled
        secants = [(step, share * change + self._excess @ step)]
        guess = self.xs[-1] if k else self._unit.feasible(anchor)
        x = models.minimiser(place, lam, anchor, gradient, guess, secants)
        lane = Lane(models, place, lam, secants)
        return lane, lam * self._rate.weights, x, guide.intercepts[k] + self._shift

    def renew(self, point: PathSegment, lane: Lane) -> None:
        """Take the fold's own Hessian, where a few rows make it unlike the whole's."""
        models, own = self._models, gram_at(point.point(0))
        self._excess += own - models.first - lane.place * (models.last - models.first)
        models.first = models.last = own
        lane.secants.clear()

    def accept(self, k: int, point: PathSegment, tol: float) -> bool:
        """Keep a point, if its gap is within tol."""
        guide, gradients, lams = self._guide, point.gradients, self._lams[k : k + 1]
        whole = self._unit, self.model, self._every
        starts, beyond = point.dual_starts(gradients, *whole, True), Beyond(*np.eye(2, 1))
        if not point.certify(gradients, starts, beyond, lams, *whole)["gap"][0] <= tol:
            return False
        self.xs.append(point.xs[0])
        self.intercepts.append(point.intercepts[0])
        self._differences[0] = point.xs[0] - guide.xs[k]
        self._differences[1] = gradients[0] - self._share * guide.gradients[k]
        self._shift = point.intercepts[0] - guide.intercepts[k]
        self._trail.push(lams[0], *self._differences)
        return True


def follow_folds(
    guide: Guide, folds: Iterator[FoldPath], tol: float
) -> Iterator[tuple[list[Floats], list[Floats]]]:
    """Yield each fold's xs and intercepts, up to the first point that these steps do not prove."""
    while batch := list(islice(folds, guide.model.matrix.batch_limit())):
        _follow(guide, batch, tol)
        yield from ((fold.xs, fold.intercepts) for fold in batch)
        batch.clear()  # before the next is built


def _follow(guide: Guide, folds: list[FoldPath], tol: float) -> None:
    points = BlockPoints.of(guide.model, [fold.model for fold in folds])
    for k, hessians in enumerate(guide.hessians()):
        lanes, *arrays = zip(*(fold.start(k, *hessians) for fold in folds), strict=True)
        ridges, xs, guesses = map(np.array, arrays)
        points.start(xs, ridges, guesses)
        failed = correct(points, dict(enumerate(lanes)), tol, is_chain=False)
        slow = {f: lanes[f] for f in failed if points.totals[f] < np.inf}
        for f, lane in slow.items():
            folds[f].renew(points.segment(f, f + 1), lane)
        correct(points, slow, tol, is_chain=False)
        proven = [
            each for f, each in enumerate(folds) if each.accept(k, points.segment(f, f + 1), tol)
        ]
        if not proven:
            return
        if len(proven) < len(folds):
            folds, points = proven, BlockPoints.of(guide.model, [fold.model for fold in proven])
