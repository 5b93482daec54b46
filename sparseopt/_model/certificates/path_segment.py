"""Many points of one linear model, evaluated and certified together.

On a small problem the calls of `certify` would cost a path more than solving it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._kernels import groups, losses, separable
from ..._kernels.jit import Floats, Ints
from ..objective import LinearModel, ModelPoint
from ..penalties.groups import GroupPenalty
from ..penalties.separable import Penalty
from .gap import PRODUCT_ROUNDING, blur_bound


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
        (m, n), most, count = model.matrix.shape, ridges.size, 0
        shape = (most, model.loss.intercepts) if model.loss.intercepts > 1 else most
        xs, zs, slopes = np.empty((most, n)), np.empty((most, m)), np.empty((most, m))
        shifts, totals = np.empty(shape), np.empty(most)
        for k, point in enumerate(points):
            xs[k], zs[k], shifts[k], count = point.x, point.z, point.intercept, k + 1
            slopes[k], totals[k] = point.rows.neg_gradient, point.rows.total
        return PathSegment(model, *(a[:count] for a in (xs, ridges, zs, shifts, slopes, totals)))

    @staticmethod
    def at(
        model: LinearModel, xs: Floats, ridges: Floats, guesses: Floats | None = None
    ) -> "PathSegment":
        """Evaluate the loss at each row. Unless it is quadratic, guess the intercepts."""
        if (loss := model.loss.compiled) is None:
            shifts = [None] * len(xs) if guesses is None else guesses
            points = (model.at(x, shift=shift) for x, shift in zip(xs, shifts, strict=True))
            return PathSegment.of(model, points, ridges[: len(xs)])
        zs = np.ascontiguousarray(model.matrix.matvecs(xs))
        if model.offset is not None:
            zs += model.offset
        shifts = np.zeros(len(xs)) if guesses is None else guesses.copy()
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

    def certify(
        self, gradients: Floats, lams: Floats, unit: Penalty, whole: LinearModel, columns: Ints
    ) -> dict[str, Floats]:
        """Certify the first points, given their loss gradients. A free column leaves a wide gap.

        `unit` is the penalty at lam = 1 of these `columns` of the `whole` model.
        Returns the fields of their results.
        """
        loss, count, (norms, centred_norms, _) = whole.loss, len(gradients), whole.column_stats
        xs, ridges, least = self.xs[:count], self.whole_ridges(count), np.ones(count)
        duals = self.neg_gradients[:count] * whole.inverse_weights
        noises = PRODUCT_ROUNDING * np.sqrt(
            np.einsum("ij,ij->i", duals, self.neg_gradients[:count])
        )
        if loss.dual_bound < np.inf:
            least = np.maximum(least, np.abs(duals).max(axis=1) / loss.dual_bound)
        shares: Any = separable.certificate_shares
        terms: tuple[Any, ...] = unit.arrays
        if isinstance(unit, GroupPenalty):
            shares, terms = groups.certificate_shares, (unit.terms,)
        taus, violations, excesses, gaps = shares(
            xs, gradients, lams, least, ridges, *terms, centred_norms[columns],
            norms[columns], noises,
        )  # fmt: skip
        duals /= excesses[:, None]
        if compiled := loss.compiled:
            losses.add_fenchel_gaps(compiled, self.zs, self.intercepts, duals, gaps)
        else:
            gaps += list(map(loss.fenchel_gap, self.zs, self.intercepts, duals))
        gaps += blur_bound(whole, xs, norms[columns], whole.origin.rows.curvature)
        values = self.totals[:count] + 0.5 * np.einsum("ij,ij->i", xs, ridges * xs)
        primals = values + lams * taus
        gaps /= np.maximum(primals, 1e-300)  # an exact fit is left to `Certifier`
        return {
            "intercept": self.intercepts,
            "objective": primals + loss.least_value,
            "gap": gaps,
            "dual": duals,
            "stationarity": violations / whole.residual_scale,
            "lam": lams,
            "tau": taus,
            "sigma": np.sqrt(2.0 * values) if loss.is_quadratic else np.nan * lams,
        }
