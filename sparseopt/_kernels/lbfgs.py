"""L-BFGS in compact form, and the norms that its iterations take.

`rows` holds s and y of each pair in turn, in the variables ``x / units``, with ``s @ y == 1``.
`middle` is the compact form's middle matrix, before the stiffness multiplies its block of steps.
`units` has n entries or one. `normal` has one for each index of the face, or none.
"""

import numpy as np

from .compressed import dot
from .jit import Floats, Ints, kernel, summing_kernel, uint64

_CHUNK = 512  # columns whose products are formed together, within the cache


@kernel
def max_norm(v: Floats) -> float:
    """Return the largest modulus, or NaN if an entry is."""
    largest, is_nan = 0.0, False
    for entry in v:
        largest, is_nan = max(largest, abs(entry)), is_nan | (entry != entry)
    return np.nan if is_nan else largest


@summing_kernel
def abs_dot(u: Floats, v: Floats) -> float:
    """Return ``abs(u) @ abs(v)``."""
    total = 0.0
    for j in range(u.size):
        total += abs(u[j] * v[j])
    return total


@summing_kernel
def slope(g: Floats, x: Floats, end: Floats) -> float:
    """Return ``g @ (end - x)``."""
    total = 0.0
    for j in range(x.size):
        total += g[j] * (end[j] - x[j])
    return total


@kernel
def secant_sums(
    x: Floats, g: Floats, end: Floats, end_g: Floats
) -> tuple[float, float, float, float]:
    """Return ``s @ s``, ``s @ y``, ``abs(y) @ abs(s)`` and ``abs(y) @ abs(end)`` for a step."""
    squares = curvature = work = moment = 0.0
    for j in range(x.size):
        s, y = end[j] - x[j], end_g[j] - g[j]
        squares, curvature = squares + s * s, curvature + s * y
        work, moment = work + abs(s * y), moment + abs(y * end[j])
    return squares, curvature, work, moment


@kernel
def clipped_step(
    x: Floats, ahead: Floats, face: Ints, step: Floats, low: Floats, high: Floats
) -> Floats:
    """Return `ahead`, with the face's entries those of x after a step and within their bounds."""
    end = ahead.copy()
    for j in range(face.size):
        end[face[j]] = min(max(x[face[j]] + step[j], low[j]), high[j])
    return end


@kernel
def random_signs(n: int, seed: int) -> Floats:
    """Return n signs that look random, by the top bit of a linear congruence."""
    signs, state = np.empty(n), seed
    for j in range(-4, n):  # the first few draws still resemble the seed
        state = (state * 1103515245 + 12345) % 2**31
        signs[max(j, 0)] = 1.0 if state >= 2**30 else -1.0
    return signs


@summing_kernel
def _add(v: Floats, factor: float, u: Floats) -> None:
    for j in range(u.size):
        v[j] += factor * u[j]


@kernel
def _on_face(v: Floats, face: Ints, units: Floats) -> Floats:
    """Return the entries of a gradient, or a normal, in the variables ``x / units``."""
    out = np.empty(v.size)
    for j in range(v.size):
        out[j] = v[j] * units[face[j] if units.size > 1 else 0]
    return out


@kernel
def _project(v: Floats, normal: Floats) -> None:
    if normal.size:
        _add(v, -dot(normal, v) / dot(normal, normal), normal)


@kernel
def along(v: Floats, normal: Floats) -> Floats:
    """Return the part of v at right angles to the normal."""
    out = v.copy()
    _project(out, normal)
    return out


@summing_kernel
def add_pair(
    rows: Floats,
    middle: Floats,
    added: int,
    units: Floats,
    s: Floats,
    y: Floats,
    face: Ints,
    normal: Floats,
) -> float:
    """Write a pair over the oldest and return its curvature on the face; 0 if it has none."""
    stride, own, length = int(units.size > 1), np.empty(face.size), 0.0
    for j in range(face.size):
        own[j] = y[face[j]] * units[face[j] * stride]
    _project(own, _on_face(normal, face, units))
    for j in range(s.size):
        length += (s[j] / units[j * stride]) ** 2
    curvature, squares = dot(s, y), dot(own, own)
    if not (curvature > 1e-10 * np.sqrt(squares) * np.sqrt(length) and 0.0 < length < np.inf):
        return 0.0
    new, scale = 2 * added % len(rows), 1.0 / np.sqrt(curvature)
    for j in range(s.size):
        rows[new, j] = s[j] * scale / units[j * stride]
        rows[new + 1, j] = y[j] * scale * units[j * stride]
    for i in range(min(2 * added + 2, len(rows))):
        middle[new, i] = middle[i, new] = dot(rows[new], rows[i])
        middle[new + 1, i] = middle[i, new + 1] = 0.0
    middle[new, new + 1] = middle[new + 1, new] = 0.0
    middle[new + 1, new + 1] = -1.0
    return max(squares / curvature, curvature / length)


@summing_kernel
def _gram(W: Floats) -> Floats:
    """Return the lower triangle of ``W @ W.T``, two rows by two."""
    gram = np.zeros((len(W), len(W)))
    for first in range(0, W.shape[1], _CHUNK):
        last = min(first + _CHUNK, W.shape[1])
        for i in range(0, len(W), 2):
            for k in range(0, i + 1, 2):
                ac = ad = bc = bd = 0.0
                for j in range(uint64(first), uint64(last)):
                    a, b, c, d = W[i, j], W[i + 1, j], W[k, j], W[k + 1, j]
                    ac, ad, bc, bd = ac + a * c, ad + a * d, bc + b * c, bd + b * d
                gram[i, k], gram[i, k + 1] = gram[i, k] + ac, gram[i, k + 1] + ad
                gram[i + 1, k], gram[i + 1, k + 1] = gram[i + 1, k] + bc, gram[i + 1, k + 1] + bd
    return gram


@kernel
def _eliminate(system: Floats, solved: Floats) -> None:
    """Solve by Gaussian elimination with row pivoting. The last column is the right-hand side."""
    n = len(system)
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            pivot = i if abs(system[i, k]) > abs(system[pivot, k]) else pivot
        for j in range(k, n + 1):
            system[k, j], system[pivot, j] = system[pivot, j], system[k, j]
        for i in range(k + 1, n):
            factor = system[i, k] / system[k, k]
            for j in range(uint64(k), uint64(n + 1)):
                system[i, j] -= factor * system[k, j]
    for k in range(n - 1, -1, -1):
        solved[k] = (system[k, n] - dot(system[k][k + 1 : n], solved[k + 1 :])) / system[k, k]


@kernel
def newton_step(
    rows: Floats,
    middle: Floats,
    units: Floats,
    stiffness: float,
    damping: float,
    face: Ints,
    normal: Floats,
    gradient: Floats,
    arrival: Floats,
    starts: Ints,
    directions: Floats,
    bends: Floats,
) -> Floats:
    """Return the face's entries of the step that minimises the model, by Woodbury's identity.

    `arrival` is any step that reaches the face, or has no entries if x is on it. Where rounding
    has made the system singular, the answer is not finite. The norms of a `group_face` add their
    own curvature, which a change of variables merges with the stiffness.
    """
    stride, count, share = int(units.size > 1), len(rows), stiffness / (stiffness + damping)
    normal, step = _on_face(normal, face, units), _on_face(gradient, face, units)
    factors = np.sqrt(stiffness / (stiffness + bends))
    _project(scaled_across(step, starts, directions, factors, 1.0), normal)
    across, fixed = np.zeros(face.size), np.empty(arrival.size)
    for j in range(arrival.size):
        fixed[j] = arrival[j] / units[j * stride]
    if arrival.size:  # of the face's own entries, only the move along the normal is given
        for j in range(face.size):
            across[j], fixed[face[j]] = fixed[face[j]], 0.0
        height = dot(normal, across) / dot(normal, normal) if normal.size else 0.0
        for j in range(face.size):
            across[j] = fixed[face[j]] = height * normal[j] if normal.size else 0.0
    W, system = np.empty((count, face.size)), np.zeros((count, count + 1))
    scales, solved = np.empty(count), np.empty(count)
    for i in range(count):
        for j in range(face.size):
            W[i, j] = rows[i, face[j]]
        _project(scaled_across(W[i], starts, directions, factors, 1.0), normal)
        scales[i] = stiffness ** (-0.5 if i % 2 else 0.5)
        system[i, count] = -scales[i] * dot(W[i], step) / (stiffness + damping)
    for j in range(fixed.size):
        if fixed[j] != 0.0:
            for i in range(count):
                system[i, count] += scales[i] * rows[i, j] * fixed[j]
    gram = _gram(W)
    for i in range(count):
        for k in range(i + 1):
            entry = middle[i, k] * (1.0 if i % 2 or k % 2 else stiffness)
            system[i, k] = system[k, i] = entry - share * scales[i] * gram[i, k] * scales[k]
    _eliminate(system, solved)
    for j in range(face.size):
        step[j] /= -(stiffness + damping)
    for i in range(count):
        _add(step, share * scales[i] * solved[i], W[i])
    _project(scaled_across(step, starts, directions, factors, 1.0), normal)
    _add(step, 1.0, across)
    return _on_face(step, face, units)


@kernel
def group_face(
    x: Floats, starts: Ints, members: Ints, shares: Floats, lams: Floats, nonneg: bool
) -> tuple[Ints, Floats, Ints, Floats]:
    """Return the entries on which a sum of norms is smooth at x, group by group.

    They come with rows of slopes, low ends, high ends and directions; and with the starts of the
    groups among them, and the curvature of each norm across its direction.
    """
    found, pieces = np.empty(x.size, np.int64), np.empty((4, x.size))
    runs, bends, count, used = np.zeros(lams.size + 1, np.int64), np.empty(lams.size), 0, 0
    for g in range(lams.size):
        first, last, squares = uint64(starts[g]), uint64(starts[g + 1]), 0.0
        for p in range(first, last):
            squares += x[uint64(members[p])] ** 2
        if squares == 0.0 and lams[g] > 0.0:
            continue
        l1, scale = lams[g] * shares[g], squares**-0.5 if lams[g] > 0.0 else 0.0
        has_kinks = nonneg or l1 > 0.0
        for p in range(first, last):
            entry = x[uint64(members[p])]
            if entry != 0.0 or not has_kinks:
                found[count], pieces[3, count] = members[p], scale * entry
                pieces[0, count] = (lams[g] - l1) * scale * entry + np.copysign(l1, entry)
                pieces[1, count] = 0.0 if has_kinks and entry > 0.0 else -np.inf
                pieces[2, count] = 0.0 if has_kinks and entry < 0.0 else np.inf
                count += 1
        runs[used + 1], bends[used], used = count, (lams[g] - l1) * scale, used + 1
    return found[:count], pieces[:, :count], runs[: used + 1], bends[:used]


@kernel
def scaled_across(
    v: Floats, starts: Ints, directions: Floats, factors: Floats, kept: float
) -> Floats:
    """Scale each run of v in place: by its factor across its direction, and by `kept` along it."""
    for g in range(factors.size):
        first, last, radial = uint64(starts[g]), uint64(starts[g + 1]), 0.0
        for j in range(first, last):
            radial += directions[j] * v[j]
        for j in range(first, last):
            v[j] = factors[g] * v[j] + (kept - factors[g]) * radial * directions[j]
    return v


@kernel
def drop_reversed(x: Floats, face: Ints, starts: Ints, directions: Floats) -> None:
    """Set to 0 each group of the face that has come to point against its direction."""
    for g in range(starts.size - 1):
        first, last, radial = uint64(starts[g]), uint64(starts[g + 1]), 0.0
        for j in range(first, last):
            radial += directions[j] * x[uint64(face[j])]
        for j in range(first, last if radial < 0.0 else first):
            x[uint64(face[j])] = 0.0
