"""The multinomial loss. Predictions and probabilities have a row for each class.

The Hessian of the intercepts is the Laplacian of a graph on the classes, given by its `links`.
"""

from typing import NamedTuple

import numpy as np

from ..._tuning.rounding import BACKWARD_ERROR, FEW_ULPS, SUM_ROUNDING, TINY
from ..compressed import dots
from ..elementary import exp, log, log1p_of_small
from ..jit import Floats, Ints, fused_kernel, kernel, summing_kernel, uint64
from ..losses import weighted_sum

_MAX_STEPS = 300


class Labels(NamedTuple):
    """Each row's class, and the sample weights."""

    classes: Ints
    weights: Floats


class Misses(NamedTuple):
    """Each row's loss, and the probability of its wrong classes."""

    losses: Floats
    rests: Floats
    scratch: Floats


@fused_kernel
def _softmax(z: Floats, shifts: Floats, labels: Ints, p: Floats, misses: Misses) -> None:
    (tops, rests, sums), m = misses, uint64(labels.size)
    for i in range(m):
        tops[i], rests[i], sums[i] = -np.inf, 0.0, 0.0
    for c in range(len(z)):
        own, shift = z[c], shifts[c]
        for i in range(m):
            tops[i] = own[i] + shift if own[i] + shift > tops[i] else tops[i]
    for c in range(len(z)):
        own, shift, out = z[c], shifts[c], p[c]
        for i in range(m):
            out[i] = exp((own[i] + shift) - tops[i])
        for i in range(m):
            sums[i] += out[i]
            rests[i] += 0.0 if labels[i] == c else out[i]
    for i in range(m):
        tops[i] -= z[uint64(labels[i]), i] + shifts[uint64(labels[i])]
    for i in range(m):
        inverse = 1.0 / sums[i]
        rest = rests[i] * inverse
        tops[i] = -log1p_of_small(-rest) if rest < 0.5 else log(sums[i]) + tops[i]
        rests[i], sums[i] = rest, inverse
    for c in range(len(z)):
        out = p[c]
        for i in range(m):
            out[i] *= sums[i]


@summing_kernel
def evaluate(
    given: Labels, z: Floats, shifts: Floats, p: Floats, slopes: Floats, misses: Misses
) -> tuple[float, float]:
    """Fill the probabilities and minus the gradient. Return the loss and its rounding's scale."""
    labels, weights = given
    _softmax(z, shifts, labels, p, misses)
    total, magnitude, rests = 0.0, 0.0, misses.rests
    for i in range(labels.size):
        total += weights[i] * misses.losses[i] if weights[i] > 0.0 else 0.0
    for c in range(len(z)):
        own, chances, out, shift = z[c], p[c], slopes[c], abs(shifts[c])
        for i in range(uint64(labels.size)):
            out[i] = weights[i] * (rests[i] if labels[i] == c else -chances[i])
            magnitude += abs(out[i]) * (abs(own[i]) + shift)
    return (total if total + magnitude < np.inf else np.inf), total + magnitude


@summing_kernel
def link(weights: Floats, p: Floats, links: Floats) -> None:
    """Fill the weighted products of the classes' probabilities."""
    weighted, starts = np.empty(weights.size), np.empty(len(p), np.int64)
    for c in range(len(p)):
        starts[c], own = c * weights.size, p[c]
        for i in range(uint64(weights.size)):
            weighted[i] = weights[i] * own[i]
        dots(p.reshape(-1), None, starts[:c], starts, weighted, links[c])
        links[c, c] = 0.0
        for d in range(c):
            links[d, c] = links[c, d]


@summing_kernel
def solve_links(links: Floats, damping: Floats, sides: Floats) -> None:
    """Solve with the damped Laplacian for each row of `sides`, in place.

    As in Grassmann, Taksar and Heyman's elimination, pivots are sums, so nothing cancels.
    """
    count, left, ground = len(links), links.copy(), damping.copy()
    inverses = np.zeros(count)
    for c in range(count):
        pivot = ground[c]
        for d in range(c + 1, count):
            pivot += left[c, d]
        inverses[c] = 1.0 / pivot if pivot > TINY else 0.0
        for d in range(c + 1, count):
            left[d, c] = share = left[c, d] * inverses[c]
            ground[d] += share * ground[c]
            for e in range(d + 1, count):
                left[d, e] += share * left[c, e]
    for v in sides:
        for c in range(count):
            for d in range(c + 1, count):
                v[d] += left[d, c] * v[c]
        for c in range(count - 1, -1, -1):
            for d in range(c + 1, count):
                v[c] += left[c, d] * v[d]
            v[c] *= inverses[c]


@summing_kernel
def add_product(given: Labels, p: Floats, u: Floats, shifts: Floats, out: Floats) -> None:
    """Add to `out` the Hessian in z times u plus the shifts. An empty u stands for 0."""
    labels, weights = given
    m, has_u = uint64(labels.size), len(u) > 0
    own, means = np.empty(labels.size), np.zeros(labels.size)
    # Measured from the row's own class, whose probability may be 1 to rounding.
    for i in range(m):
        own[i] = shifts[uint64(labels[i])] + (u[uint64(labels[i]), i] if has_u else 0.0)
    for c in range(len(p)):
        chances, change, shift = p[c], u[c] if has_u else p[c], shifts[c]
        for i in range(m):
            lead = (shift + (change[i] if has_u else 0.0)) - own[i]
            means[i] += 0.0 if labels[i] == c else chances[i] * lead
    for c in range(len(p)):
        chances, change, shift, target = p[c], u[c] if has_u else p[c], shifts[c], out[c]
        for i in range(m):
            lead = (shift + (change[i] if has_u else 0.0)) - own[i]
            target[i] += weights[i] * chances[i] * ((0.0 if labels[i] == c else lead) - means[i])


@kernel
def least_damping(links: Floats) -> Floats:
    """Return just enough to fix the one shift, of all classes alike, that changes nothing."""
    damping = np.zeros(len(links))
    for c in range(len(links)):
        for d in range(len(links)):
            damping[c] += SUM_ROUNDING * links[c, d]
    return damping


@summing_kernel
def balancing_shifts(links: Floats, image: Floats) -> Floats:
    """Return the shifts whose product with the Hessian cancels each class's sum of `image`."""
    shifts = np.zeros((1, len(links)))
    for c in range(len(links)):
        total, own = 0.0, image[c]
        for i in range(uint64(own.size)):
            total += own[i]
        shifts[0, c] = -total
    solve_links(links, least_damping(links), shifts)
    return shifts[0]


@summing_kernel
def add_profiled_product(
    given: Labels, p: Floats, links: Floats, u: Floats, shifts: Floats, out: Floats
) -> None:
    """Run `add_product` with the `shifts` by which intercepts answer u, which come as guesses.

    Without intercepts, `links` is empty.
    """
    add_product(given, p, u, shifts, out)
    if len(links):
        rest = balancing_shifts(links, out)
        add_product(given, p, p[:0], rest, out)
        for c in range(len(p)):
            shifts[c] += rest[c]


@summing_kernel
def evaluate_profiled(
    given: Labels,
    z: Floats,
    shifts: Floats,
    accuracy: float,
    p: Floats,
    slopes: Floats,
    links: Floats,
    misses: Misses,
) -> tuple[float, float]:
    """Run `evaluate` at the best intercepts, which replace the `shifts`, by damped Newton steps.

    The last is shorter than `accuracy`, and so needs no further pass. The loss is inf on failure.
    """
    count, reach, best = len(z), 4.0, np.inf
    step, start = np.zeros((1, count)), shifts.copy()
    sums, damping = np.zeros(count), np.zeros(count)
    for _ in range(_MAX_STEPS):
        total, magnitude = evaluate(given, z, shifts, p, slopes, misses)
        if not total <= best + SUM_ROUNDING * magnitude:
            reach *= 0.25
            for c in range(count):
                shifts[c] = start[c] + 0.25 * (shifts[c] - start[c])
            continue
        if total == np.inf:
            break
        link(given.weights, p, links)
        for c in range(count):
            slope = size = 0.0
            own = slopes[c]
            for i in range(uint64(own.size)):
                slope, size = slope + own[i], size + abs(own[i])
            # No step passes the reach, and rounding in a sum moves nothing.
            step[0, c], sums[c], damping[c] = slope, slope, abs(slope) / reach + 1e-7 * size
        solve_links(links, damping, step)
        longest = level = gain = 0.0
        for c in range(count):
            longest, level = max(longest, abs(step[0, c])), max(level, abs(shifts[c]))
            start[c], shifts[c] = shifts[c], shifts[c] + step[0, c]
            gain += step[0, c] * sums[c]
        if longest <= accuracy + FEW_ULPS * level:
            add_product(given, p, p[:0], balancing_shifts(links, slopes), slopes)
            return total - (0.5 * gain if longest <= accuracy else 0.0), magnitude
        best, reach = total, 4.0 * reach if longest > 0.1 * reach else max(reach, 4.0)
    return np.inf, np.inf


@fused_kernel
def gap(given: Labels, z: Floats, shifts: Floats, theta: Floats) -> float:
    """Return the weighted divergence of the probabilities that theta implies from those of z."""
    labels, weights = given
    divergences, rests, own = np.empty(labels.size), np.empty(labels.size), np.empty(labels.size)
    m = uint64(labels.size)
    _softmax(z, shifts, labels, np.empty(z.shape), Misses(divergences, rests, own))
    for i in range(m):
        rests[i], own[i] = 0.0, z[uint64(labels[i]), i] + shifts[uint64(labels[i])]
    for c in range(len(z)):
        scores, duals, shift = z[c], theta[c], shifts[c]
        for i in range(m):
            q = 0.0 if labels[i] == c else -duals[i]
            rests[i] += q if q >= 0.0 else np.inf
            divergences[i] += q * (log(q) + (own[i] - (scores[i] + shift))) if q > 0.0 else 0.0
    for i in range(m):
        own[i] = theta[uint64(labels[i]), i]
    for i in range(m):
        rest = rests[i]
        kept = log1p_of_small(-rest) if rest < 0.5 else log(1.0 - rest)
        is_feasible = (abs(rest - own[i]) <= BACKWARD_ERROR * rest) & (rest <= 1.0 + FEW_ULPS)
        divergences[i] = abs(divergences[i] + (1.0 - rest) * kept) if is_feasible else np.inf
    return weighted_sum(weights, divergences)


@kernel
def floored(given: Labels, p: Floats, misses: Misses, floor: float, out: Floats) -> None:
    """Fill `out` with p, moved towards each row's class as far as its secant curvature asks."""
    labels, moves = given.classes, np.empty(given.classes.size)
    for i in range(labels.size):
        loss, rest = misses.losses[i], misses.rests[i]
        moves[i] = max(0.5 * floor * rest / loss - (1.0 - rest), 0.0) if rest > 0.5 else 0.0
    for c in range(len(p)):
        chances, target = p[c], out[c]
        for i in range(uint64(labels.size)):
            target[i] = (1.0 - moves[i]) * chances[i] + (moves[i] if labels[i] == c else 0.0)


@kernel
def level(complete: Ints, gradient: Floats) -> None:
    """Make the entries at each row of `complete`, one column's for all classes, sum to 0.

    They do so but for rounding, and the loss has no curvature to stop a step along that.
    """
    for places in complete:
        total = 0.0
        for j in places:
            total += gradient[j]
        for j in places:
            gradient[j] -= total / places.size


@summing_kernel
def variances(given: Labels, p: Floats, out: Floats) -> None:
    """Fill the diagonal of the Hessian in z."""
    labels, weights = given
    rests = np.zeros(labels.size)
    for c in range(len(p)):
        chances = p[c]
        for i in range(uint64(labels.size)):
            rests[i] += 0.0 if labels[i] == c else chances[i]
    for c in range(len(p)):
        chances, target = p[c], out[c]
        for i in range(uint64(labels.size)):
            target[i] = weights[i] * chances[i] * (rests[i] if labels[i] == c else 1.0 - chances[i])
