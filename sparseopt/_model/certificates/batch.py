"""The duality gap of a penalty at many points: of a path, of a fold or of a block of signals."""

from typing import Any, NamedTuple

import numpy as np

from ..._kernels.jit import Floats
from ..._kernels.penalties import groups, separable
from ..._matrices.interface import ColumnStats
from ..._tuning.rounding import TINY
from ..penalties.groups import GroupPenalty
from ..penalties.separable import Penalty


class Shares(NamedTuple):
    """What the penalty and the ridge find at each point."""

    taus: Floats
    violations: Floats
    divisors: Floats  # that make the residuals dual feasible
    gaps: Floats

    def fields(
        self, lams: Floats, values: Floats, loss_gaps: Floats, residual_scale: Floats | float
    ) -> dict[str, Floats]:
        """Return the fields of results. An exact fit's gap is large, and left to `Certifier`."""
        primals = values + lams * self.taus
        gaps, is_finite = np.full(primals.shape, np.inf), primals < np.inf
        np.divide(self.gaps + loss_gaps, np.maximum(primals, TINY), out=gaps, where=is_finite)
        return {
            "objective": primals,
            "gap": gaps,
            "stationarity": self.violations / residual_scale,
            "lam": lams,
            "tau": self.taus,
            "sigma": np.sqrt(2.0 * np.abs(values)),
        }


def penalty_shares(
    unit: Penalty,
    lams: Floats,
    ridges: Floats,
    xs: Floats,
    gradients: Floats,
    duals: tuple[Floats, Floats, Floats],
    stats: ColumnStats,
) -> Shares:
    """Measure ``lam * unit`` and a ridge at each row of xs, given the loss's gradients.

    `duals` has the gradients of the dual points before scaling, their rounding over a column's
    norm, and their least divisors.
    """
    kernel: Any = separable.certificate_shares
    terms: tuple[Any, ...] = unit.arrays
    if isinstance(unit, GroupPenalty):
        kernel, terms = groups.certificate_shares, (unit.terms,)
    (corrected, noises, least), norms = duals, (stats.centred_norms, stats.norms)
    return Shares(*kernel(xs, gradients, corrected, lams, least, ridges, *terms, *norms, noises))


def squared_gaps(totals: Floats, divisors: Floats, shifts: Floats | float = 0.0) -> Floats:
    """Return the squared loss's share, if each residual was corrected by at most its shift."""
    return 0.5 * np.square(np.sqrt(2.0 * totals) * (1.0 - 1.0 / divisors) + shifts)
