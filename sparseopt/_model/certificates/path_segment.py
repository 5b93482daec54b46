"""Many points of one linear model, evaluated and certified together.

On a small problem the calls of `certify` would cost a path more than solving it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._kernels import losses
from ..._kernels.jit import Array, Floats, Ints
from ..._matrices.interface import ColumnStats
from ..._matrices.lazy import lazy
from ..._matrices.parallel_pass import equal_spans, run_queue, thread_count
from ..._tuning.newton import ROW_COST
from ..._tuning.rounding import BACKWARD_ERROR, TINY
from ..newton_system import block_inverse
from ..objective import LinearModel, ModelPoint
from ..penalties.separable import Penalty
from .batch import penalty_shares
from .correction import correction_hessian
from .gap import PRODUCT_ROUNDING, blur_bound


class DualStarts(NamedTuple):
    """The residuals from which dual points are scaled, with their gradients on all columns."""

    neg_gradients: Any
    gradients: Floats
    leftovers: Floats  # what the rounding of a correction may add to each gap


class Beyond(NamedTuple):
    """The columns outside the working set, at each point."""

    excesses: Floats  # the divisor that brings their gradients within lam
    violations: Floats


class Corrections(NamedTuple):
    """Changes of the residuals, as ``factors @ images``, that make some gradients 0."""

    factors: Floats
    images: Floats
    excesses: Floats  # what is left of those gradients
    is_rounding: Array  # whether that is within `BACKWARD_ERROR` of their terms, at each point


@dataclass(frozen=True)
class Segment(ABC):
    """One row a point."""

    model: LinearModel
    xs: Floats
    ridges: Floats  # of each point beyond the model's: a row, with an entry a column or one for all
    intercepts: Floats
    totals: Floats  # of the loss

    def __len__(self) -> int:
        return len(self.xs)

    def whole_ridges(self, count: int) -> Floats:
        """Return the first points' ridges, with the model's own."""
        return self.model.ridge.weights + self.ridges[:count]

    @abstractmethod
    def point(self, k: int) -> ModelPoint:
        """Return one of the points, without its further ridge."""

    @abstractmethod
    def dual_starts(
        self,
        gradients: Floats,
        unit: Penalty,
        whole: LinearModel,
        columns: Ints,
        has_minimisers: bool,
        /,
    ) -> DualStarts:
        """Return residuals that no unpenalised column can descend on, as far as that can be done.

        `unit` is the penalty at lam = 1 of these `columns` of the `whole` model.
        """

    @abstractmethod
    def dual_limits(self, starts: DualStarts, count: int) -> tuple[Floats, Floats | float]:
        """Return a gradient's rounding over its column's norm, and the loss's least divisor."""

    @abstractmethod
    def loss_gaps(self, starts: DualStarts, divisors: Floats) -> Floats:
        """Return the loss's share of the gap of each of the first points."""

    def certify(
        self,
        gradients: Floats,
        starts: DualStarts,
        beyond: Beyond,
        lams: Floats,
        unit: Penalty,
        whole: LinearModel,
        columns: Ints,
    ) -> dict[str, Floats]:
        """Certify the first points, given their loss gradients. Return the fields of results."""
        loss, count = whole.loss, lams.size
        stats = ColumnStats(*(part[columns] for part in whole.column_stats))
        xs, ridges = self.xs[:count], self.whole_ridges(count)
        inside = gradients[:count].take(columns, axis=1)
        noises, least = self.dual_limits(starts, count)
        is_plain, least = starts.gradients is gradients, np.maximum(beyond.excesses, least)
        corrected = inside if is_plain else starts.gradients[:count].take(columns, axis=1)
        duals = corrected, noises, least
        shares = penalty_shares(unit, lams, ridges, xs, inside, duals, stats)
        gaps = self.loss_gaps(starts, shares.divisors) + starts.leftovers[:count]
        gaps += blur_bound(whole, xs, stats.norms, whole.origin.rows.curvature)
        values = self.totals[:count] + 0.5 * np.einsum("ij,ij->i", xs, ridges * xs)
        shares = shares._replace(violations=np.maximum(shares.violations, beyond.violations))
        fields = shares.fields(lams, values, gaps, whole.residual_scale)
        fields["objective"] += loss.least_value
        fields["sigma"] *= 1.0 if loss.is_quadratic else np.nan
        return fields | {"intercept": self.intercepts}


@dataclass(frozen=True)
class PathSegment(Segment):
    """Each point's predictions were computed from its x afresh."""

    zs: Floats
    neg_gradients: Floats

    @staticmethod
    def at(model: LinearModel, xs: Floats, ridges: Floats, guesses: Floats) -> "PathSegment":
        """Evaluate the loss at each row, given guesses at the intercepts."""
        count, zs = len(xs), np.ascontiguousarray(model.matrix.matvecs(xs))
        if model.offset is not None:
            zs += model.offset
        arrays = guesses.copy(), np.empty(count), zs, np.empty(zs.shape)
        segment = PathSegment(model, xs, ridges[:count], *arrays)
        PathSegment.evaluate_all([segment])
        return segment

    @staticmethod
    def evaluate_all(segments: Sequence["PathSegment"]) -> None:
        """Find the loss at the `zs` of some segments, whose `intercepts` come as guesses."""
        guesses = [each.intercepts.copy() for each in segments]
        _shared(PathSegment._evaluate, segments, [len(each) for each in segments])
        # There is no kernel for this loss, or this intercept needs a bracket.
        for each, own in zip(segments, guesses, strict=True):
            for k in (~(each.totals < np.inf)).nonzero()[0]:
                point = each.model.with_predictions(each.xs[k], each.zs[k], None, own[k])
                each.intercepts[k], each.totals[k] = point.intercept, point.rows.total
                each.neg_gradients[k] = point.rows.neg_gradient

    def _evaluate(self, at: slice) -> None:
        self.totals[at] = np.inf
        if loss := self.model.loss.compiled:
            arrays = self.zs[at], self.intercepts[at], self.neg_gradients[at], self.totals[at]
            losses.evaluate_points(loss, self.model.has_intercept, *arrays)

    @lazy
    def gradients(self) -> Floats:
        """The loss's, on the model's own columns."""
        return negated(self.model.matrix.rmatvecs(self.neg_gradients))

    def point(self, k: int) -> ModelPoint:
        z, intercept = self.zs[k].copy(), self.intercepts[k]  # a view would keep all alive
        intercept = intercept if intercept.ndim else float(intercept)
        rows = self.model.loss.evaluate(z, intercept)._replace(
            neg_gradient=self.neg_gradients[k].copy()
        )
        return ModelPoint(self.model, self.xs[k], z, intercept, rows)

    def corrections(self, is_free: Array, gradients: Floats) -> Corrections:
        """Take a Newton step on the columns that are free at each of the first points.

        The step is tiny, so one Hessian serves for all. See `correction` for the backward error.
        """
        chosen, count = np.flatnonzero(is_free.any(axis=0)), len(is_free)
        hessian = correction_hessian(self.point(count - 1)).without_ridge().restricted(chosen)
        block, is_free, residuals = hessian.matrix, is_free[:, chosen], self.neg_gradients[:count]
        inverse = block_inverse(hessian.gram, np.arange(chosen.size))
        factors = basis = -gradients.take(chosen, axis=1) * is_free
        if chosen.size < count:
            basis = np.eye(chosen.size)
        else:
            factors = np.eye(count)
        steps = np.array([inverse(hessian.in_range(rhs)) for rhs in basis])
        images = np.array([hessian.weights * hessian.centred(u) for u in block.matvecs(steps)])
        corrected = residuals - factors @ images
        excesses = np.abs(block.rmatvecs(corrected)) * is_free
        lengths = np.abs(corrected).sum(axis=1, keepdims=True) + TINY
        least = (np.abs(corrected) / lengths).min(axis=0)  # so one pass bounds the sizes of all
        sizes = block.rmatvec_with_sizes(least, self.model.has_intercept)[1]
        is_rounding = (excesses <= BACKWARD_ERROR * lengths * sizes).all(axis=1)
        spread = np.zeros(gradients.shape)
        spread[:, chosen] = excesses
        return Corrections(factors, images, spread, is_rounding)

    def is_free(self, lams: Floats, unit: Penalty) -> Array:
        """Mark the entries of the first points that no penalty, ridge or bound holds."""
        xs = self.xs[: len(lams)]
        is_inside = (unit.lower < xs) & (xs < unit.upper)
        return (lams == 0.0) & (self.whole_ridges(len(lams)) == 0.0) & is_inside

    def dual_starts(
        self,
        gradients: Floats,
        unit: Penalty,
        whole: LinearModel,
        columns: Ints,
        has_minimisers: bool,
    ) -> DualStarts:
        plain = DualStarts(self.neg_gradients, gradients, np.zeros(len(self)))
        if unit.lam.all() or not (has_minimisers and whole.loss.has_dual):
            return plain
        is_free = self.is_free(np.broadcast_to(unit.lam, self.xs.shape), unit)
        if not is_free.any():
            return plain
        factors, images, excesses, is_rounding = self.corrections(is_free, gradients[:, columns])
        gradients = gradients + factors @ whole.matrix.rmatvecs(images)
        gradients[:, columns] *= ~is_free
        leftovers = np.where(is_rounding, np.einsum("ij,ij->i", excesses, np.abs(self.xs)), np.inf)
        return DualStarts(self.neg_gradients - factors @ images, gradients, leftovers)

    def dual_limits(self, starts: DualStarts, count: int) -> tuple[Floats, Floats | float]:
        model, residuals, (squares, peaks) = self.model, starts.neg_gradients, np.empty((2, count))
        losses.measure_duals(residuals, model.inverse_weights, squares, peaks)
        return PRODUCT_ROUNDING * np.sqrt(squares), peaks / model.loss.dual_bound

    def loss_gaps(self, starts: DualStarts, divisors: Floats) -> Floats:
        model, count, gaps = self.model, divisors.size, np.empty(divisors.size)
        arrays = self.zs[:count], self.intercepts[:count], starts.neg_gradients[:count], divisors
        if compiled := model.loss.compiled:
            kernel: Any = partial(losses.fenchel_gaps, compiled, model.inverse_weights)
            _shared(lambda _, at: kernel(*(each[at] for each in arrays), gaps[at]), [self], [count])
            return gaps
        for k, (z, intercept, residual, divisor) in enumerate(zip(*arrays, strict=True)):
            gaps[k] = model.loss.fenchel_gap(
                z, intercept, residual * model.inverse_weights / divisor
            )
        return gaps


def negated(products: Floats) -> Floats:
    """Return minus some products in C order, and in their place if that can be."""
    return np.negative(products, out=products if products.flags.c_contiguous else None, order="C")


def _shared(
    task: Callable[[PathSegment, slice], None], segments: Sequence[PathSegment], counts: list[int]
) -> None:
    """Run a task on so many first points of each segment. Threads share them."""
    matrix = segments[0].model.matrix
    threads = thread_count(matrix.work, 0.3 * ROW_COST * sum(counts) * matrix.shape[0])
    runs = [
        (each, at)
        for each, count in zip(segments, counts, strict=True)
        for at in equal_spans(count, min(threads, count))
    ]
    if threads == 1:
        for run in runs:
            task(*run)
    else:
        run_queue(lambda run: task(*run), runs, threads)
