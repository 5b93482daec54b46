"""The threshold behind projections on the l1 ball and the simplex."""

import numpy as np

from ..._tuning.rounding import SOLVE_ROUNDING
from ..jit import Floats, Ints, inlined, kernel, summing_kernel

_MAX_PASSES = 6


@kernel
def _keep_above(
    ratios: Floats, masses: Floats, count: int, level: float
) -> tuple[int, float, float]:
    """Move the entries above `level` to the front; return their count, moment and mass."""
    kept, moment, mass = 0, 0.0, 0.0
    for j in range(count):
        ratio, own = ratios[j], masses[j]
        ratios[kept], masses[kept] = ratio, own
        is_above = ratio > level
        kept += is_above
        moment += ratio * own if is_above else 0.0
        mass += own if is_above else 0.0
    return kept, moment, mass


@kernel
def _level(ratios: Floats, masses: Floats, count: int, total: float) -> float:
    """Solve ``sum(masses * max(ratios - level, 0)) = total``, reordering the first `count`.

    Newton steps from below discard entries fast. Where one fails to, a random pivot does, which
    makes the expected time linear.
    """
    count, moment, mass = _keep_above(ratios, masses, count, -np.inf)
    settled_moment = settled_mass = 0.0  # of entries known to be above the level
    level, seed = -np.inf, 12345
    while settled_mass + mass > 0.0:
        level, before = (settled_moment + moment - total) / (settled_mass + mass), count
        count, moment, mass = _keep_above(ratios, masses, count, level)
        if count == before:
            break
        if count > 32 and 8 * count > 7 * before:
            seed = (seed * 1103515245 + 12345) % 2**31
            pivot, excess = ratios[seed % count], 0.0
            for j in range(count):
                excess += masses[j] * max(ratios[j] - pivot, 0.0)
            if excess + settled_moment - pivot * settled_mass >= total:
                count, moment, mass = _keep_above(ratios, masses, count, pivot)
                continue
            for j in range(count):
                if ratios[j] >= pivot:
                    settled_moment += ratios[j] * masses[j]
                    settled_mass += masses[j]
                    ratios[j] = -np.inf
            count, moment, mass = _keep_above(ratios, masses, count, -np.inf)
    return level


@inlined
def _share(entry: float, weight: float, nonneg: bool, level: float) -> tuple[float, float]:
    size = entry if nonneg else abs(entry)
    is_above = (size > level * weight) & (weight < np.inf)
    return size * weight if is_above else 0.0, weight * weight if is_above else 0.0


@summing_kernel
def _sums_above(v: Floats, weights: Floats, nonneg: bool, level: float) -> tuple[float, float]:
    moment = mass = 0.0
    if weights.size == 1:  # a loop for each case, so that both vectorise
        for j in range(v.size):
            first, second = _share(v[j], weights[0], nonneg, level)
            moment, mass = moment + first, mass + second
    else:
        for j in range(v.size):
            first, second = _share(v[j], weights[j], nonneg, level)
            moment, mass = moment + first, mass + second
    return moment, mass


@kernel
def threshold(
    sizes: Floats, weights: Floats, total: float, floor: float, guess: float, scratch: Floats
) -> float:
    """Return the least t >= floor with ``sum(weights * max(sizes - t * weights, 0)) <= total``.

    `weights` has n entries or one, and entries of weight 0 or inf are left out. A `guess` above
    `floor` saves passes. `scratch` has two rows of length n.
    """
    stride = int(weights.size > 1)
    if guess > floor:  # the sum is convex in t, so one Newton step from anywhere lands below
        moment, mass = _sums_above(sizes, weights, True, guess)
        if mass > 0.0:
            step = (moment - total) / mass
            floor = max(floor, step - SOLVE_ROUNDING * abs(step))
    ratios, masses, count = scratch[0], scratch[1], 0
    for j in range(sizes.size):
        weight = weights[j * stride]
        ratios[count], masses[count] = sizes[j] / weight, weight * weight
        count += (sizes[j] > floor * weight) & (0.0 < weight < np.inf)
    return max(floor, _level(ratios, masses, count, total))


@kernel
def refine_threshold(
    v: Floats, weights: Floats, nonneg: bool, total: float, level: float
) -> tuple[float, bool]:
    """Take Newton steps from a good guess at `threshold` with floor 0; tell whether they arrived.

    They read all of v but write nothing, which is faster than selection while they are few.
    """
    for _ in range(_MAX_PASSES):
        moment, mass = _sums_above(v, weights, nonneg, level)
        previous, level = level, max((moment - total) / mass, 0.0) if mass > 0.0 else 0.0
        if level == previous:
            return level, True
    return level, False


@summing_kernel
def norm(x: Floats, weights: Floats) -> float:
    """Return the sum of weights * |x|, where inf * 0 is 0."""
    total = 0.0
    if weights.size == 1:
        for j in range(x.size):
            total += abs(x[j])
        return weights[0] * total if total != 0.0 else 0.0
    for j in range(x.size):
        penalty = weights[j] * abs(x[j])
        total += penalty if x[j] != 0.0 else 0.0
    return total


@kernel
def dual_norm(gradient: Floats, weights: Floats, nonneg: bool) -> float:
    """Return the steepest rate of descent for each unit of the weighted l1 norm."""
    stride, steepest = int(weights.size > 1), 0.0
    for j in range(gradient.size):
        rate, weight = -gradient[j] if nonneg else abs(gradient[j]), weights[j * stride]
        if rate > steepest * weight and weight > 0.0:
            steepest = rate / weight
    return steepest


@kernel
def holds_zeros(descent: Floats, face: Ints, weights: Floats, nonneg: bool, rate: float) -> bool:
    """Tell whether a threshold that grows at `rate` keeps at zero every entry off a sorted face."""
    stride, k = int(weights.size > 1), 0
    for j in range(descent.size):
        if k < face.size and face[k] == j:
            k += 1
            continue
        push, weight = descent[j] if nonneg else abs(descent[j]), weights[j * stride]
        if push > (rate * weight if weight > 0.0 else 0.0):
            return False
    return rate >= 0.0


@kernel
def shares_pieces(x: Floats, y: Floats, lam: Floats, lower: Floats, upper: Floats) -> bool:
    """Tell whether each entry that differs has, from x to y, met no bound and no kink of lam."""
    for j in range(x.size):
        if x[j] != y[j]:
            low, high = min(x[j], y[j]), max(x[j], y[j])
            if low <= lower[j * (lower.size > 1)] or high >= upper[j * (upper.size > 1)]:
                return False
            if low <= 0.0 <= high and lam[j * (lam.size > 1)] > 0.0:
                return False
    return True
