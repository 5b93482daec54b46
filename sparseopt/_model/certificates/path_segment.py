"""Many points of one linear model, evaluated and certified together.

On a small problem the calls of `certify` would cost a path more than solving it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._kernels import losses
from ..._kernels.jit import Array, Floats, Ints
from ..._kernels.penalties import groups, separable
from ..._tuning.rounding import BACKWARD_ERROR, TINY
from ..newton_system import block_inverse
from ..objective import LinearModel, ModelPoint
from ..penalties.groups import GroupPenalty
from ..penalties.separable import Penalty
from .correction import correction_hessian
from .gap import PRODUCT_ROUNDING, blur_bound


class DualStarts(NamedTuple):
    """The residuals from which dual points are scaled, with their gradients on all columns."""

    neg_gradients: Floats
    gradients: Floats
    leftovers: Any  # what the rounding of a correction may add to each gap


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
class PathSegment:
    """One row a point. Each point's predictions were computed from its x afresh."""

    model: LinearModel
    xs: Floats
    ridges: Floats  # of each point beyond the model's: a row, with an entry a column or one for all
    zs: Floats
    intercepts: Floats
    neg_gradients: Floats
    totals: Floats  # of the loss

    @staticmethod
    def of(model: LinearModel, points: Iterable[ModelPoint], ridges: Floats) -> "PathSegment":
        """Gather points as they are evaluated, so that each one's memory serves the next."""
        (m, n), most, count = model.matrix.shape, len(ridges), 0
        shape = (most, model.loss.intercepts) if model.loss.intercepts > 1 else most
        xs, zs, slopes = np.empty((most, n)), np.empty((most, m)), np.empty((most, m))
        shifts, totals = np.empty(shape), np.empty(most)
        for k, point in enumerate(points):
            xs[k], zs[k], shifts[k], count = point.x, point.z, point.intercept, k + 1
            slopes[k], totals[k] = point.rows.neg_gradient, point.rows.total
        return PathSegment(model, *(a[:count] for a in (xs, ridges, zs, shifts, slopes, totals)))

    @staticmethod
    def at(model: LinearModel, xs: Floats, ridges: Floats, guesses: Floats) -> "PathSegment":
        """Evaluate the loss at each row, given guesses at the intercepts."""
        if (loss := model.loss.compiled) is None:
            rows = zip(xs, model.matrix.matvecs(xs), guesses, strict=True)
            points = (model.at_image(x, image, None, shift) for x, image, shift in rows)
            return PathSegment.of(model, points, ridges[: len(xs)])
        zs = np.ascontiguousarray(model.matrix.matvecs(xs))
        if model.offset is not None:
            zs += model.offset
        shifts = guesses.copy()
        neg_gradients, totals = np.empty(zs.shape), np.empty(len(xs))
        losses.evaluate_points(loss, model.has_intercept, zs, shifts, neg_gradients, totals)
        for k in (~(totals < np.inf)).nonzero()[0]:  # this intercept needs a bracket
            point = model.at(xs[k])
            zs[k], shifts[k] = point.z, point.intercept
            totals[k], neg_gradients[k] = point.rows.total, point.rows.neg_gradient
        return PathSegment(model, xs, ridges[: len(xs)], zs, shifts, neg_gradients, totals)

    def __len__(self) -> int:
        return len(self.xs)

    def whole_ridges(self, count: int) -> Floats:
        """Return the first points' ridges, with the model's own."""
        return self.model.ridge.weights + self.ridges[:count]

    def point(self, k: int) -> ModelPoint:
        """Return one of the points, without its further ridge."""
        z, intercept = self.zs[k], self.intercepts[k]
        intercept = intercept if intercept.ndim else float(intercept)
        rows = self.model.loss.evaluate(z, intercept)._replace(neg_gradient=self.neg_gradients[k])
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
        """Return residuals that no unpenalised column can descend on, as far as that can be done.

        `unit` is the penalty at lam = 1 of these `columns` of the `whole` model.
        """
        plain = DualStarts(self.neg_gradients, gradients, 0.0)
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

    def fenchel_gaps(self, duals: Floats) -> Floats:
        """Return the loss's share of the gap of each of the first points."""
        loss, gaps = self.model.loss, np.zeros(len(duals))
        if compiled := loss.compiled:
            losses.add_fenchel_gaps(compiled, self.zs, self.intercepts, duals, gaps)
            return gaps
        return np.array(list(map(loss.fenchel_gap, self.zs, self.intercepts, duals)))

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
        loss, count, (norms, centred_norms, _) = whole.loss, lams.size, whole.column_stats
        xs, ridges, least = self.xs[:count], self.whole_ridges(count), beyond.excesses
        residuals, inside = starts.neg_gradients[:count], gradients[:count].take(columns, axis=1)
        duals = residuals * whole.inverse_weights
        noises = PRODUCT_ROUNDING * np.sqrt(np.einsum("ij,ij->i", duals, residuals))
        is_plain = starts.gradients is gradients
        corrected = inside if is_plain else starts.gradients[:count].take(columns, axis=1)
        if loss.dual_bound < np.inf:
            least = np.maximum(least, np.abs(duals).max(axis=1) / loss.dual_bound)
        shares: Any = separable.certificate_shares
        terms: tuple[Any, ...] = unit.arrays
        if isinstance(unit, GroupPenalty):
            shares, terms = groups.certificate_shares, (unit.terms,)
        taus, violations, excesses, gaps = shares(
            xs, inside, corrected, lams, least, ridges, *terms, centred_norms[columns],
            norms[columns], noises,
        )  # fmt: skip
        duals /= excesses[:, None]
        gaps += self.fenchel_gaps(duals) + (0.0 if is_plain else starts.leftovers[:count])
        gaps += blur_bound(whole, xs, norms[columns], whole.origin.rows.curvature)
        values = self.totals[:count] + 0.5 * np.einsum("ij,ij->i", xs, ridges * xs)
        primals = values + lams * taus
        gaps /= np.maximum(primals, TINY)  # an exact fit is left to `Certifier`
        return {
            "intercept": self.intercepts,
            "objective": primals + loss.least_value,
            "gap": gaps,
            "stationarity": np.maximum(violations, beyond.violations) / whole.residual_scale,
            "lam": lams,
            "tau": taus,
            "sigma": np.sqrt(2.0 * values) if loss.is_quadratic else np.nan * lams,
        }
