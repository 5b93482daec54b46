"""The penalty lam * |x| on lower <= x <= upper, entry by entry.

`lam`, `lower` and `upper` each hold one entry a coordinate, or a single entry for all.
It is linear on at most two *pieces* of a coordinate's axis, which meet at 0.
"""

import numpy as np

from ..._tuning.rounding import FEW_ULPS, TINY_ROOT
from ..jit import Floats, Ints, kernel
from .projection import norm


@kernel
def _at(values: Floats, j: int) -> float:
    return values[j if values.size > 1 else 0]


@kernel
def _floored(unit: float) -> float:
    return unit if unit > TINY_ROOT else TINY_ROOT


@kernel
def _shrink(v: float, lam: float, lower: float, upper: float) -> float:
    shrunk = v - lam if v > lam else (v + lam if v < -lam else 0.0)
    return lower if shrunk < lower else (upper if shrunk > upper else shrunk)


@kernel
def _rate(x: float, g: float, lam: float, lower: float, upper: float) -> float:
    """Return the faster of the rates at which the objective falls as x goes down and up."""
    down = (g + lam if x > 0.0 else g - lam) if x > lower else -np.inf
    up = (-g - lam if x >= 0.0 else lam - g) if x < upper else -np.inf
    return up if up > down else down


@kernel
def _rests(x: float, g: float, lam: float, lower: Floats, j: int) -> bool:
    """Tell quickly that x is 0 and held there, as most entries are."""
    return x == 0.0 and (abs(g) < lam or (g > 0.0 and _at(lower, j) == 0.0))


@kernel
def _piece(side: float, lam: float, lower: float, upper: float) -> tuple[float, float, float]:
    """Return the slope and the ends of the piece on the given side of 0."""
    if lam == 0.0:
        return 0.0, lower, upper
    if side > 0.0:
        return lam, max(lower, 0.0), upper
    return -lam, lower, min(upper, 0.0)


@kernel
def scale(weights: Floats, lam: float, out: Floats) -> None:
    """Set out to lam * weights, where weights of 0 and inf stay as they are."""
    for j in range(out.size):
        out[j] = lam * weights[j] if 0.0 < weights[j] < np.inf else weights[j]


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
        if _rests(x[j], g[j], _at(lam, j), lower, j):
            continue
        rate = _rate(x[j], g[j], _at(lam, j), _at(lower, j), _at(upper, j))
        if rate > worst * units[j]:
            worst = rate / _floored(units[j])
    return worst


@kernel
def candidates(
    x: Floats,
    g: Floats,
    lam: Floats,
    lower: Floats,
    upper: Floats,
    norms: Floats,
    reach: float,
    found: Ints,
    scores: Floats,
) -> tuple[int, int]:
    """List the face and what is within reach * lam of entering it; return both counts.

    A score is inf on the face, and otherwise the rate of descent for a column of norm 1.
    """
    count = in_use = 0
    for j in range(x.size):
        lam_j = _at(lam, j)
        if (x[j] != 0.0 or lam_j == 0.0) and _at(lower, j) < x[j] < _at(upper, j):
            found[count], scores[count] = j, np.inf
            count += 1
            in_use += 1
        elif abs(g[j]) > (1.0 - reach) * lam_j or x[j] != 0.0:
            rate = _rate(x[j], g[j], lam_j, _at(lower, j), _at(upper, j))
            if rate > -reach * lam_j:
                found[count], scores[count] = j, rate / _floored(norms[j])
                count += 1
    return count, in_use


@kernel
def _minimiser(
    old: float, g: float, curvature: float, lam: float, lower: float, upper: float
) -> float:
    """Minimise over one coordinate, given the quadratic's slope and curvature at `old`."""
    if curvature > 0.0:
        return _shrink(old - g / curvature, lam / curvature, lower, upper)
    far = upper if g < 0.0 else lower  # only a linear term moves a column of zeros, to a bound
    is_drawn = abs(g) > lam and abs(far) < np.inf
    return _shrink(far if is_drawn else 0.0 if lam > 0.0 else old, 0.0, lower, upper)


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
def advance(
    x: Floats, direction: Floats, t: float, indices: Ints, low: Floats, high: Floats
) -> tuple[Floats, float]:
    """Move those entries by t times the direction, or until one meets its bound exactly."""
    longest = np.empty(indices.size)
    for k, j in enumerate(indices):
        bound = high[k] if direction[j] > 0.0 else low[k]
        longest[k] = (bound - x[j]) / direction[j] if direction[j] != 0.0 else np.inf
        t = longest[k] if longest[k] < t else t
    end = x.copy()
    for k, j in enumerate(indices):
        if longest[k] <= t:
            end[j] = high[k] if direction[j] > 0.0 else low[k]
        else:
            end[j] = min(max(x[j] + t * direction[j], low[k]), high[k])
    return end, t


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
        if _rests(x[j], g[j], _at(lam, j), lower, j):
            continue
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
def dual_gap(
    x: Floats,
    g: Floats,
    lam: Floats,
    lower: Floats,
    upper: Floats,
    norms: Floats,
    noise: float,
    ridge: Floats,
    divisor: float,
) -> tuple[float, float]:
    """Raise `divisor` until -g / divisor is dual feasible; return it and the penalty's gap there.

    g lacks the ridge's gradient. Each penalised entry may be off by ``noise * norms``.
    """
    for j in range(g.size):
        size, lam_j = abs(g[j]) + noise * norms[j], _at(lam, j)
        if size > divisor * lam_j and g[j] != 0.0 and _at(ridge, j) == 0.0:
            bound = _at(upper, j) if g[j] < 0.0 else _at(lower, j)
            # A bound that x does not touch would multiply a slight excess by its distance.
            if abs(bound) == np.inf or (x[j] != bound and size < 2.0 * lam_j):
                divisor = size / lam_j
    total, shrinkage = 0.0, 1.0 / divisor
    for j in range(x.size):
        lam_j, bend = _at(lam, j), _at(ridge, j)
        rounding = shrinkage * noise * norms[j] if g[j] != 0.0 and lam_j > 0.0 else 0.0
        w = -shrinkage * g[j] - (rounding if g[j] > 0.0 else -rounding)
        if _rests(x[j], -w, lam_j, lower, j):
            continue
        best = _shrink(w, lam_j if bend else (1.0 + FEW_ULPS) * lam_j, -np.inf, np.inf)
        if best != 0.0:
            best = best / bend if bend > 0.0 else best * np.inf
        best = _shrink(best, 0.0, _at(lower, j), _at(upper, j))
        if abs(best) == np.inf:  # past the domain's edge by rounding alone
            best = _shrink(0.0, 0.0, _at(lower, j), _at(upper, j))
        step = x[j] - best
        total += abs(lam_j * (abs(x[j]) - abs(best)) + step * (0.5 * bend * (x[j] + best) - w))
        total += rounding * abs(x[j])
    return divisor, total


@kernel
def certificate_shares(
    xs: Floats,
    gs: Floats,
    dual_gs: Floats,
    lams: Floats,
    least_excesses: Floats,
    ridges: Floats,
    weights: Floats,
    lower: Floats,
    upper: Floats,
    units: Floats,
    norms: Floats,
    noises: Floats,
) -> Floats:
    """Return four rows: each point's weighted norm, worst violation, dual excess and Fenchel gap.

    Row k of `gs` is the gradient, without the ridge's, at row k of `xs`, whose lam is ``lams[k]``
    and whose ridge is row k of `ridges`. `dual_gs` are those of the dual points before scaling.
    """
    out, whole, lam = np.empty((4, lams.size)), np.empty(xs.shape[1]), np.empty(weights.size)
    for k in range(lams.size):
        x, g, excess, ridge = xs[k], dual_gs[k], least_excesses[k], ridges[k]
        scale(weights, lams[k], lam)
        for j in range(x.size):
            whole[j] = gs[k, j] + _at(ridge, j) * x[j]
        out[0, k] = norm(x, weights)
        out[1, k] = worst_violation(x, whole, lam, lower, upper, units)
        out[2, k], out[3, k] = dual_gap(x, g, lam, lower, upper, norms, noises[k], ridge, excess)
    return out


@kernel
def worst_violations(
    xs: Floats,
    gs: Floats,
    lams: Floats,
    weights: Floats,
    lower: Floats,
    upper: Floats,
    units: Floats,
) -> Floats:
    """Return the `worst_violation` of each row at its lam."""
    out, lam = np.empty(lams.size), np.empty(weights.size)
    for k in range(lams.size):
        scale(weights, lams[k], lam)
        out[k] = worst_violation(xs[k], gs[k], lam, lower, upper, units)
    return out
