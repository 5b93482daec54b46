"""The separable term lam * |x| on lower <= x <= upper, entry by entry.

`lam`, `lower` and `upper` each hold one entry a coordinate, or a single entry for all.
The term is linear on at most two *pieces* of a coordinate's axis, which meet at 0.
"""

import numpy as np

from .jit import Floats, Ints, kernel


@kernel
def _at(values: Floats, j: int) -> float:
    return values[j if values.size > 1 else 0]


@kernel
def _shrink(v: float, lam: float, lower: float, upper: float) -> float:
    shrunk = v - lam if v > lam else (v + lam if v < -lam else 0.0)
    return min(max(shrunk, lower), upper)


@kernel
def _slopes(x: float, g: float, lam: float, lower: float, upper: float) -> tuple[float, float]:
    """Return the rates at which the objective falls as x goes down and as it goes up."""
    down = (g + lam if x > 0.0 else g - lam) if x > lower else -np.inf
    up = (-g - lam if x >= 0.0 else lam - g) if x < upper else -np.inf
    return down, up


@kernel
def _piece(side: float, lam: float, lower: float, upper: float) -> tuple[float, float, float]:
    """Return the slope and the ends of the piece on the given side of 0."""
    if lam == 0.0:
        return 0.0, lower, upper
    if side > 0.0:
        return lam, max(lower, 0.0), upper
    return -lam, lower, min(upper, 0.0)


@kernel
def value(x: Floats, lam: Floats) -> float:
    """Return the sum of lam * |x|, where inf * 0 is 0."""
    total = 0.0
    for j in range(x.size):
        if x[j] != 0.0:
            total += _at(lam, j) * abs(x[j])
    return total


@kernel
def change(x: Floats, y: Floats, lam: Floats) -> float:
    """Return value(y) - value(x) without cancellation."""
    total = 0.0
    for j in range(x.size):
        if x[j] != y[j]:
            total += _at(lam, j) * (abs(y[j]) - abs(x[j]))
    return total


@kernel
def prox(v: Floats, step: float, lam: Floats, lower: Floats, upper: Floats) -> Floats:
    """Soft-threshold v by step * lam and clip it to the bounds."""
    out = np.empty(v.size)
    for j in range(v.size):
        out[j] = _shrink(v[j], step * _at(lam, j), _at(lower, j), _at(upper, j))
    return out


@kernel
def worst_violation(
    x: Floats, g: Floats, lam: Floats, lower: Floats, upper: Floats, units: Floats
) -> float:
    """Return the steepest rate of descent along any one coordinate, each in its own unit."""
    worst = 0.0
    for j in range(x.size):
        rate = max(_slopes(x[j], g[j], _at(lam, j), _at(lower, j), _at(upper, j)))
        if rate > worst * units[j]:
            worst = rate / units[j]
    return worst


@kernel
def candidates(
    x: Floats, g: Floats, lam: Floats, lower: Floats, upper: Floats, norms: Floats, reach: float
) -> tuple[Ints, Floats]:
    """List the coordinates on the face (score inf) and those within reach * lam of entering it.

    The score is the rate of descent for a column of norm 1.
    """
    found, scores = np.empty(x.size, np.int64), np.empty(x.size)
    count = 0
    for j in range(x.size):
        lam_j, lower_j, upper_j = _at(lam, j), _at(lower, j), _at(upper, j)
        if x[j] != 0.0 or (lam_j == 0.0 and lower_j < 0.0 < upper_j):
            found[count], scores[count] = j, np.inf
            count += 1
        elif abs(g[j]) > (1.0 - reach) * lam_j and norms[j] > 0.0:
            rate = max(_slopes(x[j], g[j], lam_j, lower_j, upper_j))
            if rate > -reach * lam_j:
                found[count], scores[count] = j, rate / norms[j]
                count += 1
    return found[:count], scores[:count]


@kernel
def face(x: Floats, lam: Floats, lower: Floats, upper: Floats) -> tuple[Ints, Floats]:
    """Return the coordinates strictly inside a piece, and rows of (slope, low end, high end)."""
    found, pieces = np.empty(x.size, np.int64), np.empty((3, x.size))
    count = 0
    for j in range(x.size):
        slope, low, high = _piece(x[j], _at(lam, j), _at(lower, j), _at(upper, j))
        if low < x[j] < high:
            found[count] = j
            pieces[0, count], pieces[1, count], pieces[2, count] = slope, low, high
            count += 1
    return found[:count], pieces[:, :count]


@kernel
def partition(
    x: Floats, g: Floats, band: float, lam: Floats, lower: Floats, upper: Floats
) -> tuple[Ints, Floats]:
    """Return the Newton set of two-metric projection, and its pieces as `face` does.

    A coordinate is left out if it is within `band` of an end of its piece and pushed towards it.
    """
    found, pieces = np.empty(x.size, np.int64), np.empty((3, x.size))
    count = 0
    for j in range(x.size):
        side = x[j] if x[j] != 0.0 else -g[j]
        slope, low, high = _piece(side, _at(lam, j), _at(lower, j), _at(upper, j))
        push = -(g[j] + slope)
        blocked = (push < 0.0 and x[j] - low <= band) or (push > 0.0 and high - x[j] <= band)
        if low < high and not blocked:
            found[count] = j
            pieces[0, count], pieces[1, count], pieces[2, count] = slope, low, high
            count += 1
    return found[:count], pieces[:, :count]


@kernel
def unpenalised(lam: Floats, norms: Floats, negligible: float) -> Ints:
    """List the coordinates whose lam is at most `negligible` times their column's norm."""
    found = np.empty(norms.size, np.int64)
    count = 0
    for j in range(norms.size):
        if _at(lam, j) <= negligible * norms[j]:
            found[count] = j
            count += 1
    return found[:count]


@kernel
def dual_excess(g: Floats, lam: Floats, lower: Floats, upper: Floats) -> float:
    """Return the least divisor >= 1 that brings -g into the domain of the term's conjugate."""
    excess = 1.0
    for j in range(g.size):
        if abs(g[j]) > excess * _at(lam, j):
            bound = _at(upper, j) if g[j] < 0.0 else _at(lower, j)
            if np.isinf(bound):
                excess = abs(g[j]) / _at(lam, j)
    return excess


@kernel
def fenchel_gap(
    x: Floats, g: Floats, scale: float, ridge: float, lam: Floats, lower: Floats, upper: Floats
) -> float:
    """Return the share of the term and the ridge in the duality gap at -scale * g.

    Without a ridge, that point must be in the conjugate's domain.
    """
    total = 0.0
    for j in range(x.size):
        w, lam_j = -scale * g[j], _at(lam, j)
        if x[j] == 0.0 and abs(w) <= lam_j:
            continue
        best = _shrink(w, lam_j, -np.inf, np.inf)
        if best != 0.0:
            best = best / ridge if ridge > 0.0 else best * np.inf
        best = min(max(best, _at(lower, j)), _at(upper, j))
        if np.isinf(best):  # past the domain's edge by rounding alone
            best = min(max(0.0, _at(lower, j)), _at(upper, j))
        step = x[j] - best
        total += abs(lam_j * (abs(x[j]) - abs(best)) + step * (0.5 * ridge * (x[j] + best) - w))
    return total
