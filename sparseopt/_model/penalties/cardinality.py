"""The structure of the best-subset formulation."""

from dataclasses import dataclass, field

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._kernels.selection import largest
from .geometry import Geometry


@dataclass(frozen=True)
class Cardinality(Geometry):
    """At most k non-zeros. The `include` indices, sorted, take up places even where x is 0."""

    k: int
    nonneg: bool = False
    include: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    def project(self, v: Floats, units: Floats | None = None) -> Floats:
        """Return the nearest feasible point, in the norm ``|units * x|`` if `units` is given."""
        v = self.clipped(v)
        sizes = np.abs(v if units is None else units * v)
        sizes[self.include] = np.inf
        chosen, x = largest(sizes, min(self.k, v.size)), np.zeros(v.size)
        x[chosen] = v[chosen]
        return x

    def prox(self, v: Floats, step: float, units: Floats | None = None) -> Floats:
        return self.project(v, None if units is None else 1.0 / units)

    def clipped(self, v: Floats) -> Floats:
        """Return v with the sign constraint enforced."""
        return np.maximum(v, 0.0) if self.nonneg else v

    def occupied(self, x: Floats) -> Ints:
        """Return the sorted indices that count toward k."""
        is_taken = x != 0.0
        is_taken[self.include] = True
        return np.flatnonzero(is_taken)

    def subsets_with(self, taken: Ints, j: int) -> list[Ints]:
        """Return the subset that adds j to those taken, or if they are k, each that swaps it in."""
        columns = np.union1d(taken, [j])
        if columns.size <= self.k:
            return [columns]
        return [columns[columns != i] for i in np.setdiff1d(taken, self.include)]
