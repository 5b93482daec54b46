"""Many points of least squares on all columns, which the Gram block vouches for without a pass."""

from dataclasses import dataclass

import numpy as np

from ..._kernels.jit import Array, Floats, Ints
from ..._tuning.rounding import HALF_DIGITS, SUM_ROUNDING, TINY
from ..hessian import ModelHessian
from ..objective import LinearModel, ModelPoint
from ..penalties.separable import Penalty
from .batch import squared_gaps
from .path_segment import DualStarts, Segment


@dataclass(frozen=True)
class GramSegment(Segment):
    """Each gradient is off by at most its point's noise times its column's norm."""

    gradients: Floats
    noises: Floats
    blurs: Floats  # of the totals
    shifts: Floats  # bounds on the length of the correction that free columns ask of a residual

    @staticmethod
    def at(
        model: LinearModel,
        hessian: ModelHessian,
        xs: Floats,
        ridges: Floats,
        lams: Floats,
        unit: Penalty,
        tol: float,
    ) -> "GramSegment | None":
        """Evaluate each row, if the block `vouches` for them all."""
        origin, norms, gram = model.origin, model.column_stats.norms, hessian.gram
        gradients = xs @ gram + origin.loss_gradient
        totals = origin.value + 0.5 * np.einsum("ij,ij->i", xs, gradients + origin.loss_gradient)
        reaches = np.abs(xs) @ norms + np.sqrt(2.0 * origin.value + model.level)
        noises, shifts = SUM_ROUNDING * reaches, np.zeros(len(xs))
        free = ((unit.lam == 0.0) & (model.ridge.weights + ridges[-1] == 0.0)).nonzero()[0]
        if free.size:
            sizes = norms[free] + TINY
            least = np.linalg.eigvalsh(gram[np.ix_(free, free)] / sizes / sizes[:, None])[0]
            slopes = np.abs(gradients[:, free]) / sizes + noises[:, None]
            shifts = np.linalg.norm(slopes, axis=1) / np.sqrt(least - SUM_ROUNDING * free.size)
        blurs, noises = noises * reaches, noises + shifts
        if not vouches(noises, blurs, totals, lams, norms, unit, tol).all():
            return None
        intercepts = origin.intercept + hessian.intercept_steps(xs)
        return GramSegment(model, xs, ridges, intercepts, totals, gradients, noises, blurs, shifts)

    def point(self, k: int) -> ModelPoint:
        return self.model.at(self.xs[k], shift=self.intercepts[k])

    def dual_starts(
        self, gradients: Floats, unit: Penalty, whole: LinearModel, columns: Ints, _: bool
    ) -> DualStarts:
        """The corrections are not made, since `noises` and `shifts` bound what they would do."""
        if np.count_nonzero(self.shifts):
            gradients = gradients.copy()
            gradients[:, columns] *= (unit.lam > 0.0) | (self.whole_ridges(len(self)) > 0.0)
        return DualStarts(None, gradients, self.blurs)

    def dual_limits(self, starts: DualStarts, count: int) -> tuple[Floats, Floats | float]:
        return self.noises[:count], 1.0

    def loss_gaps(self, starts: DualStarts, divisors: Floats) -> Floats:
        return squared_gaps(self.totals[: divisors.size], divisors, self.shifts[: divisors.size])


def vouches(
    noises: Floats,
    blurs: Floats,
    totals: Floats,
    lams: Floats,
    norms: Floats,
    unit: Penalty,
    tol: float,
) -> Array:
    """Tell at which points a Gram block's rounding takes no notable share of tol or of the loss."""
    steepest = (norms / unit.lam).max(where=unit.lam > 0.0, initial=0.0)
    is_sharp = blurs <= min(0.01 * tol, HALF_DIGITS) * totals
    return is_sharp & (noises * steepest <= 0.1 * tol * lams)
