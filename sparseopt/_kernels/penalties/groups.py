"""The penalty ``lam * ((1 - share) * |x_g| + share * |x_g|_1)``, summed over groups x_g."""

import math
from typing import NamedTuple

import numpy as np

from ..._tuning.rounding import HALF_ULP, TINY_ROOT
from ..jit import Array, Floats, Ints, kernel, summing_kernel, uint64
from .separable import _at, scale


class Terms(NamedTuple):
    """A `Partition`, each group's lam, and whether x >= 0 is required."""

    starts: Ints
    members: Ints
    shares: Floats
    lams: Floats
    nonneg: bool


@kernel
def _split(lam: float, share: float) -> tuple[float, float]:
    """Return the factors of the Euclidean norm and of the l1 norm."""
    return (lam * (1.0 - share), lam * share) if share > 0.0 else (lam, 0.0)


@kernel
def _soft(v: float, l1: float, nonneg: bool) -> float:
    return max(v - l1, 0.0) + (0.0 if nonneg else min(v + l1, 0.0))


@kernel
def lengths(v: Floats, terms: Terms) -> Floats:
    """Return the Euclidean norm of each group."""
    starts, members = terms.starts, terms.members
    out = np.empty(starts.size - 1)
    for g in range(out.size):
        total = 0.0
        for p in range(uint64(starts[g]), uint64(starts[g + 1])):
            total += v[uint64(members[p])] ** 2
        out[g] = math.sqrt(total)
    return out


@kernel
def value(x: Floats, terms: Terms) -> float:
    """Return the penalty, where inf * 0 is 0."""
    starts, members, shares, lams, _ = terms
    total = 0.0
    for g in range(lams.size):
        squares = sizes = 0.0
        for p in range(uint64(starts[g]), uint64(starts[g + 1])):
            entry = x[uint64(members[p])]
            squares, sizes = squares + entry * entry, sizes + abs(entry)
        if sizes != 0.0:
            lam, l1 = _split(lams[g], shares[g])
            total += lam * math.sqrt(squares) + l1 * sizes
    return total


@kernel
def change(x: Floats, y: Floats, terms: Terms) -> float:
    """Return the penalty at y less that at x, without cancellation."""
    starts, members, shares, lams, _ = terms
    total = 0.0
    for g in range(lams.size):
        before = after = squares = sizes = 0.0
        for p in range(uint64(starts[g]), uint64(starts[g + 1])):
            old, new = x[uint64(members[p])], y[uint64(members[p])]
            before, after = before + old * old, after + new * new
            squares, sizes = squares + (new - old) * (new + old), sizes + (abs(new) - abs(old))
        if before + after != 0.0:
            lam, l1 = _split(lams[g], shares[g])
            total += lam * (squares / (math.sqrt(before) + math.sqrt(after))) + l1 * sizes
    return total


@kernel
def prox(v: Floats, step: float, terms: Terms) -> Floats:
    """Soft-threshold the entries, then shorten each group, keeping its direction."""
    starts, members, shares, lams, nonneg = terms
    out = np.zeros(v.size)
    for g in range(lams.size):
        lam, l1 = _split(step * lams[g], shares[g])
        first, last, squares = uint64(starts[g]), uint64(starts[g + 1]), 0.0
        for p in range(first, last):
            squares += _soft(v[uint64(members[p])], l1, nonneg) ** 2
        length = math.sqrt(squares)
        if length > lam:
            for p in range(first, last):
                j = uint64(members[p])
                out[j] = _soft(v[j], l1, nonneg) * ((length - lam) / length)
    return out


@kernel
def rates(x: Floats, gradient: Floats, terms: Terms, units: Floats) -> Floats:
    """Return the length of each group's least subgradient, with each entry in its unit.

    For a group that is held at 0 it is negative: the slack, in no unit.
    """
    starts, members, shares, lams, nonneg = terms
    out, stride = lengths(x, terms), uint64(units.size > 1)
    for g in range(out.size):
        lam, l1 = _split(lams[g], shares[g])
        first, last = uint64(starts[g]), uint64(starts[g + 1])
        bend, kept, squares = lam / out[g], 1.0, 0.0
        if out[g] == 0.0:
            for p in range(first, last):
                squares += _soft(-gradient[uint64(members[p])], l1, nonneg) ** 2
            out[g] = math.sqrt(squares) - lam
            if out[g] <= 0.0:
                continue
            kept, squares = out[g] / math.sqrt(squares), 0.0
        for p in range(first, last):
            j = uint64(members[p])
            if x[j] == 0.0:
                slope = _soft(-gradient[j], l1, nonneg)
            else:
                slope = gradient[j] + bend * x[j] + math.copysign(l1, x[j])
            squares += (slope / max(units[j * stride], TINY_ROOT)) ** 2
        out[g] = kept * math.sqrt(squares)
    return out


@kernel
def violation(x: Floats, gradient: Floats, terms: Terms, units: Floats) -> float:
    """Return the greatest of the `rates`, or 0."""
    worst = 0.0
    for rate in rates(x, gradient, terms, units):
        worst = worst if rate <= worst else rate
    return worst


@kernel
def dual_norm(gradient: Floats, terms: Terms, out: Floats) -> float:
    """Return the least multiple of the penalty at which no penalised group would leave 0.

    If `out` is not empty, it gets each group's own multiple.
    """
    starts, members, shares, lams, nonneg = terms
    level = greatest = 0.0
    for g in range(lams.size):
        (lam, l1), level = _split(lams[g], shares[g]), 0.0 if out.size else level
        # The excess is convex in the level, so Newton's steps rise to its root.
        for _ in range(100 if 0.0 < lams[g] < np.inf else 0):
            squares = sizes = 0.0
            for p in range(uint64(starts[g]), uint64(starts[g + 1])):
                pull = _soft(-gradient[uint64(members[p])], level * l1, nonneg)
                squares, sizes = squares + pull * pull, sizes + abs(pull)
            length = math.sqrt(squares)
            if not length > level * lam:
                break
            if l1 == 0.0:
                level = length / lam
                break
            step = (length - level * lam) / (lam + l1 * sizes / length)
            level += step
            if step <= HALF_ULP * level:
                break
        greatest = max(greatest, level)
        if out.size:
            out[g] = level
    return greatest


@kernel
def as_l1(gradients: Floats, terms: Terms) -> Floats:
    """Return rows in which each entry is as near to entering an l1 norm as its group is."""
    starts, members, _, lams, _ = terms
    out, levels = np.empty(gradients.shape), np.empty(lams.size)
    for k in range(len(gradients)):
        dual_norm(gradients[k], terms, levels)
        for g in range(lams.size):
            for p in range(uint64(starts[g]), uint64(starts[g + 1])):
                j = uint64(members[p])
                out[k, j] = -levels[g] * lams[g] if 0.0 < lams[g] < np.inf else gradients[k, j]
    return out


@kernel
def dual_gap(
    x: Floats,
    gradient: Floats,
    terms: Terms,
    norms: Floats,
    noise: float,
    ridge: Floats,
    divisor: float,
) -> tuple[float, float]:
    """See `separable.dual_gap`.

    Only a group's least ridge has a conjugate in closed form. The rest counts as further rows.
    """
    starts, members, shares, lams, nonneg = terms
    worst = np.empty(x.size)  # the gradient, as far from 0 as rounding may have left it
    bends, limits, uneven = np.empty(lams.size), np.empty(lams.size), 0.0
    for g in range(lams.size):
        first, last, bends[g] = uint64(starts[g]), uint64(starts[g + 1]), np.inf
        for p in range(first, last):
            bends[g] = min(bends[g], _at(ridge, members[p]))
        limits[g] = np.inf if bends[g] else lams[g]
        for p in range(first, last):
            j, extra = uint64(members[p]), _at(ridge, members[p]) - bends[g]
            slope, uneven = gradient[j] + extra * x[j], uneven + 0.5 * extra * x[j] * x[j]
            worst[j] = slope + np.sign(slope) * noise * norms[j]
    divisor = max(
        divisor, dual_norm(worst, Terms(starts, members, shares, limits, nonneg), worst[:0])
    )
    total = uneven * (1.0 - 1.0 / divisor) ** 2
    for g in range(lams.size):
        lam, l1 = _split(lams[g], shares[g])
        squares = sizes = pulls = product = rounding = 0.0
        for p in range(uint64(starts[g]), uint64(starts[g + 1])):
            j = uint64(members[p])
            squares, sizes = squares + x[j] * x[j], sizes + abs(x[j])
            pulls += _soft(-worst[j], l1 * divisor, nonneg) ** 2
            product += worst[j] * x[j]
            rounding += noise * norms[j] * abs(x[j]) if worst[j] else 0.0
        share = 0.0
        if sizes != 0.0:
            share = lam * math.sqrt(squares) + l1 * sizes + product / divisor
        if bends[g]:
            excess = max(math.sqrt(pulls) / divisor - lam, 0.0)
            share += 0.5 * (bends[g] * squares + excess * excess / bends[g])
        elif lams[g] == 0.0 and pulls > 0.0:
            return np.inf, np.inf
        total += abs(share) + rounding / divisor
    return divisor, total


@kernel
def certificate_shares(
    xs: Floats,
    gs: Floats,
    dual_gs: Floats,
    lams: Floats,
    least_excesses: Floats,
    ridges: Floats,
    unit: Terms,
    units: Floats,
    norms: Floats,
    noises: Floats,
) -> Floats:
    """See `separable.certificate_shares`."""
    out, whole = np.empty((4, lams.size)), np.empty(xs.shape[1])
    terms = Terms(unit.starts, unit.members, unit.shares, np.empty(unit.lams.size), unit.nonneg)
    for k in range(lams.size):
        x, g, excess, ridge = xs[k], dual_gs[k], least_excesses[k], ridges[k]
        scale(unit.lams, lams[k], terms.lams)
        for j in range(x.size):
            whole[j] = gs[k, j] + _at(ridge, j) * x[j]
        out[0, k], out[1, k] = value(x, unit), violation(x, whole, terms, units)
        out[2, k], out[3, k] = dual_gap(x, g, terms, norms, noises[k], ridge, excess)
    return out


@kernel
def tangent_weights(x: Floats, gradient: Floats, terms: Terms) -> Floats:
    """Return the weights of an l1 norm that is nowhere above the penalty, and touches it at x.

    In a group that is 0 it touches along the steepest descent.
    """
    starts, members, shares, lams, nonneg = terms
    out, present = np.empty(x.size), lengths(x, terms)
    for g in range(lams.size):
        lam, l1 = _split(lams[g], shares[g])
        first, last, squares = uint64(starts[g]), uint64(starts[g + 1]), 0.0
        for p in range(first, last):
            j = uint64(members[p])
            out[j] = abs(x[j] if present[g] else _soft(-gradient[j], l1, nonneg))
            squares += out[j] * out[j]
        for p in range(first, last):
            j = uint64(members[p])
            along = out[j] / math.sqrt(squares) if squares else 1.0 / math.sqrt(last - first)
            out[j] = l1 + lam * along if lam < np.inf else lam
    return out


class Face(NamedTuple):
    """The face of a point whose groups are runs of entries."""

    moves: Floats  # 1 for an entry on it
    slopes: Floats  # the penalty's gradient
    bends: Floats  # lam / |x_g|
    directions: Floats  # x / |x_g|


@kernel
def face(x: Floats, diagonal: Floats, terms: Terms, out: Face) -> int:
    """Describe the face, and return its size. An entry with 0 on the `diagonal` is left out."""
    starts, _, shares, lams, nonneg = terms
    present, count = lengths(x, terms), 0
    for g in range(lams.size):
        lam, l1 = _split(lams[g], shares[g])
        is_smooth = not nonneg and l1 == 0.0 and (present[g] > 0.0 or lam == 0.0)
        is_curved = present[g] > 0.0 and lam > 0.0
        for j in range(uint64(starts[g]), uint64(starts[g + 1])):
            moves = diagonal[j] > 0.0 and (is_smooth or x[j] != 0.0)
            out.moves[j], count = moves, count + moves
            out.bends[j] = lam / present[g] if is_curved else 0.0
            out.directions[j] = along = x[j] / present[g] if is_curved else 0.0
            out.slopes[j] = lam * along + math.copysign(l1, x[j]) if x[j] != 0.0 else 0.0
    return count


@kernel
def crossings(x: Floats, direction: Floats, terms: Terms, out: Floats) -> float:
    """Fill in the step at which each entry, or its run of entries, passes 0. Return the least."""
    starts, _, shares, lams, nonneg = terms
    least = np.inf
    for g in range(lams.size):
        first, last, squares, inward = uint64(starts[g]), uint64(starts[g + 1]), 0.0, 0.0
        for j in range(first, last):
            squares, inward = squares + x[j] * x[j], inward - x[j] * direction[j]
        for j in range(first, last):
            if nonneg or (shares[g] > 0.0 and lams[g] > 0.0):
                out[j] = -x[j] / direction[j] if x[j] * direction[j] < 0.0 else np.inf
            else:
                out[j] = squares / inward if inward > 0.0 and lams[g] > 0.0 else np.inf
            least = min(least, out[j])
    return least


@kernel
def radial_parts(v: Floats, along: Floats, starts: Ints) -> Floats:
    """Return ``along * (along @ v)`` for each run of entries."""
    out = np.empty(v.size)
    for g in range(starts.size - 1):
        first, last, total = uint64(starts[g]), uint64(starts[g + 1]), 0.0
        for j in range(first, last):
            total += along[j] * v[j]
        for j in range(first, last):
            out[j] = total * along[j]
    return out


@summing_kernel
def row_sweeps(
    gram: Array, x: Array, gradient: Array, lam: Floats, nonneg: bool, count: int, enough: Floats
) -> None:
    """Minimise over each row of x in turn, until no row's gradient moves by more than `enough`.

    The arrays are all real or all complex. `gradient` is transposed, and is kept up to date.
    """
    target = np.empty(x.shape[1], x.dtype)
    for _ in range(count):
        has_moved = False
        for j in range(x.shape[0]):
            curvature, squares, moved = gram[j, j].real, 0.0, 0.0
            if curvature <= 0.0:
                continue
            for c in range(target.size):
                free = curvature * x[j, c] - gradient[c, j]
                target[c] = 0.0 if nonneg and free.real < 0.0 else free
                squares += target[c].real ** 2 + target[c].imag ** 2
            length = math.sqrt(squares)
            scale = (length - lam[j]) / (length * curvature) if length > lam[j] else 0.0
            for c in range(target.size):
                step = scale * target[c] - x[j, c]
                if step != 0.0:
                    x[j, c] = scale * target[c]
                    moved += step.real**2 + step.imag**2
                    row, own = gram[j], gradient[c]
                    for i in range(own.size):
                        own[i] += np.conj(row[i]) * step
            has_moved |= curvature * math.sqrt(moved) > enough[j]
        if not has_moved:
            return
