"""What `glm` asks of the multinomial loss; `rows` describes the functions.

A state's rows are z, minus the gradient, the probabilities, the links, two of scratch, and last the
intercepts. The rows of `weights` are the variances before the floor, and after it the
probabilities, the variances and the links.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import blas
from ..compressed import CONSTANT_SHARE, dots
from ..coupled import class_columns, multinomial
from ..gram import scaled_rows
from ..jit import Floats, Ints, int64, jitable, uint64
from .rows import CHUNK_ROWS, add_products


class Model(NamedTuple):
    """The loss on some dense columns, each of which serves one of the `classes`.

    `mixed` is scratch for each column's second derivatives with the intercepts.
    """

    given: multinomial.Labels
    has_intercept: bool
    offset: Floats
    data: Floats
    starts: Ints
    classes: Ints
    sorted_starts: Ints
    order: Ints
    bounds: Ints
    complete: Ints
    mixed: Floats


@jitable
def _table(flat: Floats, rows: int, columns: int) -> Floats:
    return flat[: rows * columns].reshape(rows, columns)


def evaluate(model: Model, x: Floats, near: Floats, out: Floats) -> tuple[float, float]:
    count, m, starts = model.bounds.size - 1, model.given[0].size, model.sorted_starts
    z, slopes, p = _table(out[0], count, m), _table(out[1], count, m), _table(out[2], count, m)
    shifts, scratch = out[-1][:count], _table(out[4:6].reshape(-1), int64(3), m)
    for i in range(model.offset.size):
        out[0, i] = model.offset[i]
    class_columns.combine_by_class(
        model.data, None, starts, starts, model.order, model.bounds, x, z
    )
    for c in range(count):
        shifts[c] = 0.0
    if not model.has_intercept:
        return multinomial.evaluate(model.given, z, shifts, p, slopes, scratch)
    for i in range(model.offset.size):
        out[1, i], out[2, i] = 0.0, out[0, i] - near[0, i]
    multinomial.add_product(model.given, _table(near[2], count, m), p, shifts, slopes)
    answer = multinomial.balancing_shifts(_table(near[3], count, count), slopes)
    for c in range(count):
        shifts[c] = near[-1, c] + answer[c]
    links = _table(out[3], count, count)
    return multinomial.evaluate_profiled(model.given, z, shifts, 3e-4, p, slopes, links, scratch)


def products(model: Model, here: Floats, out: Floats) -> None:
    slopes, starts = (
        _table(here[1], model.bounds.size - 1, model.given[0].size),
        model.sorted_starts,
    )
    class_columns.dots_by_class(
        model.data, None, starts, starts, model.order, model.bounds, slopes, out
    )
    class_columns.level(model.complete, out)


def reweigh(model: Model, here: Floats, floor: float, weights: Floats, is_adopted: bool) -> float:
    count, m, rows = model.bounds.size - 1, model.given[0].size, model.given[1]
    drift = total = 0.0
    for c in range(count):
        p, old = here[2][c * m :], weights[0][c * m :]
        for i in range(uint64(m)):
            variance = rows[i] * p[i] * (1.0 - p[i])
            drift, total = drift + abs(variance - old[i]), total + variance
            if is_adopted:
                old[i] = variance
    if is_adopted:
        floored, scratch = _table(weights[1], count, m), _table(here[4:6].reshape(-1), int64(3), m)
        multinomial.floored(model.given, _table(here[2], count, m), scratch, floor, floored)
        multinomial.variances(model.given, floored, _table(weights[2], count, m))
        multinomial.link(rows, floored, _table(weights[3], count, count))
    return drift / total


def extend_gram(
    model: Model,
    active: Ints,
    known: int,
    size: int,
    weights: Floats,
    moments: Floats,
    gram: Floats,
) -> None:
    """Between classes the block is minus a Gram block, and within each class it is one."""
    count, m, rows = model.bounds.size - 1, model.given[0].size, model.given[1]
    data, starts, means, mixed = model.data, active[1][:size], moments[0], model.mixed
    p, variances = _table(weights[1], count, m), _table(weights[2], count, m)
    links, classes = _table(weights[3], count, count), np.empty(size, np.int64)
    totals = np.zeros(count)
    for c in range(count):
        for d in range(count):
            totals[c] += links[c, d]
    for j in range(size):
        classes[j] = c = model.classes[active[0, j]]
        if j >= known:
            dots(data, None, starts[j : j + 1], starts, variances[c], means[j:])
            means[j] = means[j] / totals[c] if model.has_intercept and totals[c] > 0.0 else 0.0

    width = CHUNK_ROWS if m > CHUNK_ROWS else m
    chunk, roots = np.empty((size, width)), np.empty((count, width))
    for first in range(0, m, width):
        height, kept = min(width, m - first), 1.0 if first else 0.0
        for i in range(height):
            root = math.sqrt(rows[first + i])
            for c in range(count):
                roots[c, i] = root * p[c, first + i]
        for j in range(size):
            start, mean, own, target = (
                uint64(starts[j] + first),
                means[j],
                roots[classes[j]],
                chunk[j],
            )
            for i in range(uint64(height)):
                target[i] = own[i] * (data[start + i] - mean)
        add_products(chunk, height, known, size, -1.0, kept, gram)
        if model.has_intercept:
            a, b, out = int64(roots.ctypes.data), int64(chunk[known:].ctypes.data), mixed[known:]
            sizes = count, size - known, height, -1.0
            blas.gemm_transposed((*sizes, a, width, b, width, kept, int64(out.ctypes.data), count))

    members, own_starts, own_means = np.empty(size, np.int64), starts.copy(), np.empty(size)
    for c in range(count):
        old = held = 0
        for j in range(size):
            if classes[j] == c:
                members[held], own_starts[held], own_means[held] = j, starts[j], means[j]
                old, held = old + (j < known), held + 1
        block = np.empty((held, held))
        for first in range(0, m if held > old else 0, width):
            own = roots[0][: min(width, m - first)]
            for i in range(own.size):
                own[i] = math.sqrt(variances[c, first + i])
            scaled_rows(data, own_starts[:held], first, own, own_means, chunk)
            add_products(
                chunk, own.size, int64(old), int64(held), 1.0, 1.0 if first else 0.0, block
            )
        for a in range(old, held):
            for b in range(a + 1):
                gram[members[a], members[b]] = block[a, b]

    for j in range(known, size):
        moments[1, j] = gram[j, j] > CONSTANT_SHARE * totals[classes[j]] * means[j] * means[j]
    if model.has_intercept:  # the Schur complement
        for j in range(known, size):
            mixed[j, classes[j]] = rest = 0.0
            for c in range(count):
                rest += mixed[j, c]
            mixed[j, classes[j]] = -rest
        solved = mixed[known:size].copy()
        multinomial.solve_links(links, multinomial.least_damping(links), solved)
        a, b, out = int64(mixed.ctypes.data), int64(solved.ctypes.data), gram[known:]
        sizes = size, size - known, count, -1.0
        blas.gemm_transposed((*sizes, a, count, b, count, 1.0, int64(out.ctypes.data), len(gram)))
    for j in range(known, size):
        moments[1, j] = gram[j, j] if moments[1, j] and gram[j, j] > 0.0 else 0.0
