"""Penalties on differences: the direct solve on a chain (Johnson, 2013), and banded Hessians."""

from ..jit import Floats, Ints, kernel


@kernel
def denoise(b: Floats, weights: Floats, lams: Floats, x: Floats, work: Floats) -> None:
    """Minimise ``sum(weights * (x - b)**2) / 2 + sum(lams * |diff(x)|)``. `work` is 5 by 2n.

    The derivative of the least cost up to entry k is piecewise linear. Its knots lie from `left`
    to `right`, each with the change of slope and of level across it.
    """
    n, knots, slopes, levels, least, most = b.size, work[0], work[1], work[2], work[3], work[4]
    left, right, before = n, n - 1, 0.0
    for k in range(n):
        lam = lams[k] if k < n - 1 else 0.0
        slope, level = weights[k], -before - weights[k] * b[k]
        while left <= right and slope * knots[left] + level < -lam:
            slope, level, left = slope + slopes[left], level + levels[left], left + 1
        least[k], left = (-lam - level) / slope, left - 1
        knots[left], slopes[left], levels[left] = least[k], slope, level + lam
        slope, level = weights[k], before - weights[k] * b[k]
        while left < right and slope * knots[right] + level > lam:
            slope, level, right = slope - slopes[right], level - levels[right], right - 1
        most[k], right, before = (lam - level) / slope, right + 1, lam
        knots[right], slopes[right], levels[right] = most[k], -slope, lam - level
    x[n - 1] = least[n - 1]
    for k in range(n - 2, -1, -1):
        x[k] = min(max(x[k + 1], least[k]), most[k])


@kernel
def add_to_band(values: Floats, columns: Ints, starts: Ints, weights: Floats, band: Floats) -> None:
    """Add the weighted Gram matrix of sorted CSR rows. ``band[j, k]`` is its entry (j + k, j)."""
    for i in range(weights.size):
        for p in range(starts[i], starts[i + 1]):
            j, factor = columns[p], weights[i] * values[p]
            for q in range(p, starts[i + 1]):
                band[j, columns[q] - j] += factor * values[q]
