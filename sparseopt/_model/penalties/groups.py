"""The sum of the Euclidean norms of groups: as a norm, a penalty and a ball.

A group may be some columns, the two reals of a complex entry, or a row of a matrix. The arrays that
the base classes hold repeat each group's value for all its entries.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._kernels.penalties import groups as kernels
from ..._matrices.lazy import lazy
from ..._tuning.rounding import TINY_ROOT
from .ball import WeightedNorm
from .partition import Partition
from .separable import Penalty

_ONE = np.ones(1)


def group_norm(
    labels: Ints, weights: Floats, l1_share: float, nonneg: bool, width: int = 1
) -> WeightedNorm:
    """Return ``(1 - l1_share) * sum(weights_g * |x_g|) + l1_share * |x|_1``.

    `labels` has one of 0, 1, ... for each entry, or for each run of `width` entries, and `weights`
    has a number for each label, or one for all. A weight of inf removes a group at any share.
    """
    count = int(labels.max()) + 1
    weights = np.broadcast_to(weights, count)
    curved = np.multiply(weights, 1.0 - l1_share, out=weights.copy(), where=weights < math.inf)
    totals = (curved + l1_share)[labels]
    # Nothing ties the entries of a group without a Euclidean norm, so each has its own unit.
    if (is_loose := curved[labels] == 0.0).any():
        labels = np.where(is_loose, count + np.arange(labels.size), labels)
        labels = np.unique(labels, return_inverse=True)[1]
    shares = np.zeros(int(labels.max()) + 1)
    if l1_share:
        shares[labels] = l1_share / totals
    totals = totals[:1] if (totals == totals[0]).all() else totals.repeat(width)
    if shares.size == labels.size * width:
        return WeightedNorm(totals, nonneg)
    return GroupNorm(totals, nonneg, groups=Partition.of(labels.repeat(width), shares, width))


@dataclass(frozen=True)
class GroupPenalty(Penalty):
    """``sum(lam_g * ((1 - share_g) * |x_g| + share_g * |x_g|_1))``, on x >= 0 if `lower` is 0."""

    groups: Partition

    @lazy
    def lams(self) -> Floats:
        """One lam a group."""
        return self.groups.by_group(self.lam)

    @property
    def nonneg(self) -> bool:
        """Whether x >= 0 is required."""
        return bool(self.lower[0] == 0.0)

    @lazy
    def terms(self) -> kernels.Terms:
        """This penalty as kernels take it."""
        groups = self.groups
        return kernels.Terms(groups.starts, groups.members, groups.shares, self.lams, self.nonneg)

    def on_working_set(self, columns: Ints, norms: Floats, residual_scale: float) -> Self:
        penalty = super().on_working_set(columns, norms, residual_scale)
        return replace(penalty, groups=self.groups.restricted(columns))

    def value(self, x: Floats) -> float:
        return kernels.value(x, self.terms)

    def change(self, x: Floats, y: Floats) -> float:
        return kernels.change(x, y, self.terms)

    def prox(self, v: Floats, step: float) -> Floats:
        return kernels.prox(v, step, self.terms)

    def rates(self, x: Floats, gradient: Floats, units: Floats) -> Floats:
        """Return each group's steepest rate of descent, which is negative for one held at 0."""
        return kernels.rates(x, gradient, self.terms, units)

    def violation(self, x: Floats, gradient: Floats, units: Floats) -> float:
        return float(self.rates(x, gradient, units).max(initial=0.0))

    def candidates(
        self, x: Floats, gradient: Floats, norms: Floats, reach: float
    ) -> tuple[Ints, Floats, int]:
        rates = self.rates(x, gradient, _ONE)
        on_face = (kernels.lengths(x, self.terms) > 0.0) | (self.lams == 0.0)
        found = np.flatnonzero(on_face | (rates > (-reach * self.lams if reach else 0.0)))
        scores = rates / np.maximum(self.groups.greatest(norms), TINY_ROOT)
        return found, np.where(on_face, math.inf, scores)[found], int(np.count_nonzero(on_face))

    def minorant(self, x: Floats, gradient: Floats) -> Penalty:
        # A weight of exactly 0 would pass for an unpenalised column, along which f may recede.
        weights = np.maximum(kernels.tangent_weights(x, gradient, self.terms), 1e-100 * self.lam)
        return Penalty(weights, self.lower, self.upper)

    def dual_gap(
        self, x: Floats, gradient: Floats, norms: Floats, noise: float, ridge: Floats, least: float
    ) -> tuple[float, float]:
        return kernels.dual_gap(x, gradient, self.terms, norms, noise, ridge, least)


@dataclass(frozen=True)
class GroupNorm(WeightedNorm):
    """The `GroupPenalty` whose lam is `weights`. Its ball takes no share of the l1 norm."""

    groups: Partition

    @lazy
    def unit(self) -> GroupPenalty:
        """The penalty at lam = 1."""
        return self.bounded(1.0, math.inf)

    def value(self, x: Floats) -> float:
        return self.unit.value(x)

    def dual(self, gradient: Floats) -> float:
        return kernels.dual_norm(gradient, self.unit.terms, _ONE[:0])

    def unblocked(self, gradients: Floats) -> Floats:
        """Replace each entry by its group's screening score."""
        rows = np.ascontiguousarray(gradients).reshape(-1, gradients.shape[-1])
        return kernels.as_l1(rows, self.unit.terms).reshape(gradients.shape)

    def minorant(self, x: Floats, gradient: Floats) -> WeightedNorm:
        return WeightedNorm(self.unit.minorant(x, gradient).lam, self.nonneg)

    def times(self, lam: float) -> Penalty:
        """Return the penalty. One that only frees or removes entries has no need of groups."""
        return self.bounded(lam, math.inf) if 0.0 < lam < math.inf else super().times(lam)

    def bounded(self, lam: float, radius: float) -> GroupPenalty:
        """Return the penalty, always on groups. Their face step keeps to the radius by itself."""
        return GroupPenalty(*super().times(lam).arrays, self.groups)

    def restricted(self, chosen: Ints) -> Self:
        return replace(super().restricted(chosen), groups=self.groups.restricted(chosen))

    def threshold(self, v: Floats, radius: float, guess: float = 0.0) -> float:
        lengths = kernels.lengths(np.maximum(v, 0.0) if self.nonneg else v, self.unit.terms)
        return WeightedNorm(self.unit.lams, False).threshold(lengths, radius, guess)
