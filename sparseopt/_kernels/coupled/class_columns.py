"""Products and sweeps with columns that each serve one class of a multinomial model.

`order` sorts the columns by class, and class c has those from ``bounds[c]`` to ``bounds[c + 1]``.
`starts` and `ends` are in that order too.
"""

import numpy as np

from ..compressed import combine, dots, sweep
from ..jit import Array, Floats, Ints, kernel, summing_kernel, uint64
from .multinomial import Labels

_TILE_ROWS = 2048  # compiled in, and the disk cache would miss a change in `_tuning`


@kernel
def _tile_height(indices: Array | None, m: int) -> int:
    """Return how many rows to take at once, so that dense ones stay in cache for all classes."""
    return _TILE_ROWS if indices is None else m


@kernel
def combine_by_class(
    data: Array,
    indices: Array | None,
    starts: Ints,
    ends: Ints,
    order: Ints,
    bounds: Ints,
    x: Floats,
    out: Floats,
) -> None:
    """Add each column, times its entry of x, to its class's row of `out`."""
    factors = np.empty(x.size)
    for k in range(x.size):
        factors[k] = x[order[k]]
    height, tops = _tile_height(indices, out.shape[1]), starts.copy()
    for first in range(0, out.shape[1], height):
        for c in range(len(out)):
            a, b = bounds[c], bounds[c + 1]
            combine(data, indices, tops[a:b], ends[a:b], factors[a:b], out[c][first:][:height])
        for k in range(tops.size):
            tops[k] += height


@kernel
def dots_by_class(
    data: Array,
    indices: Array | None,
    starts: Ints,
    ends: Ints,
    order: Ints,
    bounds: Ints,
    r: Floats,
    out: Floats,
) -> None:
    """Fill `out` with each column's product with its class's row of r."""
    products = np.empty(out.size)
    height, tops = _tile_height(indices, r.shape[1]), starts.copy()
    for first in range(0, r.shape[1], height):
        for c in range(len(r)):
            a, b = bounds[c], bounds[c + 1]
            dots(data, indices, tops[a:b], ends[a:b], r[c][first:][:height], products[a:b])
        for k in range(out.size):
            out[order[k]] = products[k] + (out[order[k]] if first else 0.0)
            tops[k] += height


@summing_kernel
def _add_class_product(
    given: Labels, p: Floats, c: int, u: Floats, variances: Floats, out: Floats
) -> None:
    """Run `multinomial.add_product` for a u in class c alone, given that class's `variances`."""
    pushed = np.empty(u.size)
    for i in range(uint64(u.size)):
        pushed[i] = given[1][i] * p[c, i] * u[i]
    for d in range(len(p)):
        chances, target = p[d], out[d]
        for i in range(uint64(u.size)):
            target[i] += variances[i] * u[i] if d == c else -pushed[i] * chances[i]


@summing_kernel
def sweep_by_class(
    data: Array,
    indices: Array | None,
    starts: Ints,
    ends: Ints,
    hessian: tuple[Labels, Floats, Floats, bool],
    curvature: tuple[Floats, Floats],
    classes: Ints,
    order: Ints,
    linear: Floats,
    terms: Floats,
    y: Floats,
    image: Floats,
) -> tuple[float, int]:
    """Run `compressed.sweep` for each class in turn, within which the Hessian in z is diagonal.

    `hessian` holds the labels, p, its `variances`, and whether there are intercepts. `curvature`
    holds the columns' means and the diagonal. The columns are in their own order.
    """
    (given, p, weights, is_centred), (means, diagonal) = hessian, curvature
    worst, changes, own, step = 0.0, 0, np.empty(order.size, np.int64), np.empty(p.shape[1])
    for c in range(len(p)):
        count, total, moved, w = 0, 0.0, 0.0, weights[c]
        for j in order:
            own[count] = j
            count += classes[j] == c
        end = image[c].copy()
        violation, crossings = sweep(
            data, indices, starts, ends, w, means, diagonal, own[:count], linear, terms, y, end
        )
        worst, changes = max(worst, violation), changes + crossings
        for i in range(uint64(step.size)):
            step[i] = (end[i] - image[c, i]) / w[i] if w[i] > 0.0 else 0.0
            total, moved = total + w[i], moved + w[i] * step[i]
        for i in range(uint64(step.size if is_centred and total > 0.0 else 0)):
            step[i] -= moved / total
        if violation > 0.0:
            _add_class_product(given, p, c, step, w, image)
    return worst, changes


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


@kernel
def scaled_entries(
    data: Array,
    indices: Array | None,
    starts: Ints,
    ends: Ints,
    levels: Floats,
    factors: Floats,
    classes: Ints,
    values: Floats,
    rows: Array,
) -> None:
    """Copy the columns end to end, less their levels and times their class's row of `factors`."""
    at = uint64(0)
    for k in range(starts.size):
        start, own = uint64(starts[k]), factors[classes[k]]
        for i in range(uint64(ends[k] - starts[k])):
            if indices is None:
                values[at + i] = (data[start + i] - levels[k]) * own[i]
            else:
                rows[at + i] = indices[start + i]
                values[at + i] = (data[start + i] - levels[k]) * own[indices[start + i]]
        at += uint64(ends[k] - starts[k])
