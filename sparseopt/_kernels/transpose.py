"""Copies of chosen columns out of row-major data, and the pieces of Gram blocks."""

import numpy as np
from numba import uint64

from .jit import Array, Floats, Ints, kernel, prefetch


@kernel
def gather_dense(data: Array, m: int, n: int, columns: Ints, out: Array) -> None:
    """Copy columns of a flat C-ordered matrix into `out`, one after another."""
    # Eight rows at a time fill a cache line of each column.
    for first in range(0, m, 8):
        height = uint64(8 if first + 8 <= m else m - first)
        for k in range(columns.size):
            source, target = uint64(first * n + columns[k]), uint64(k * m + first)
            for i in range(height):
                out[target + i] = data[source + i * uint64(n)]


@kernel
def locate_sparse(indices: Array, wanted: Array, first: int, last: int, found: Ints) -> int:
    """List in `found` the positions in [first, last) whose column is wanted; return how many."""
    count = uint64(0)
    span = indices[first:last]
    for p in range(span.size):
        found[count] = first + p
        count += uint64(wanted[span[p]])
    return np.int64(count)  # type: ignore[return-value]


@kernel
def count_columns(indices: Array, counts: Array) -> None:
    """Add the number of stored entries in each column to `counts`."""
    for p in range(indices.size):
        prefetch(counts, indices[uint64(min(p + 48, indices.size - 1))])
        counts[indices[p]] += np.uint32(1)


@kernel
def scatter_sparse(
    data: Array,
    indices: Array,
    ends: Ints,
    found: Ints,
    cursors: Ints,
    out_data: Array,
    out_rows: Array,
) -> None:
    """Append the found entries of a CSR matrix to their columns, advancing `cursors`."""
    if found.size == 0:
        return
    row = np.searchsorted(ends, found[0], side="right")
    for k in range(found.size):
        if k + 32 < found.size:  # each write goes to another cache line, found through a cursor
            prefetch(cursors, indices[uint64(found[k + 32])])
            soon = cursors[indices[uint64(found[k + 16])]]
            prefetch(out_data, soon)
            prefetch(out_rows, soon)
        p = found[k]
        while p >= ends[row]:
            row += 1
        column = indices[uint64(p)]
        place = uint64(cursors[column])
        out_data[place], out_rows[place] = data[uint64(p)], row
        cursors[column] += 1


@kernel
def by_rows(
    data: Array,
    indices: Array,
    starts: Ints,
    ends: Ints,
    values: Array,
    columns: Array,
    pointers: Ints,
) -> None:
    """Fill CSR arrays, with sorted rows, from sparse columns. `pointers` has m + 2 zeros."""
    for k in range(starts.size):
        for p in range(uint64(starts[k]), uint64(ends[k])):
            pointers[indices[p] + uint64(2)] += 1
    for i in range(2, pointers.size):
        pointers[i] += pointers[i - 1]
    for k in range(starts.size):
        for p in range(uint64(starts[k]), uint64(ends[k])):
            slot = indices[p] + uint64(1)
            place = uint64(pointers[slot])
            values[place], columns[place] = data[p], k
            pointers[slot] += 1


@kernel
def add_outer_products(
    values: Array,
    columns: Array,
    pointers: Ints,
    weights: Floats,
    low: int,
    high: int,
    gram: Floats,
) -> None:
    """Add each weighted row's outer product to the lower triangle of ``gram[low:high]``."""
    for i in range(weights.size):
        start, weight = uint64(pointers[i]), weights[i]
        for p in range(start, uint64(pointers[i + 1])):
            if low <= columns[p] < high:
                factor, target = weight * values[p], gram[columns[p]]
                for q in range(start, p + uint64(1)):
                    target[columns[q]] += factor * values[q]


@kernel
def scaled_rows(
    data: Array, starts: Ints, first: int, roots: Floats, means: Floats, out: Floats
) -> None:
    """Set ``out.T = roots[:, None] * (A[first : first + len(roots)] - means)``; A is dense."""
    for k in range(uint64(starts.size)):
        start, mean = uint64(starts[k] + first), means[k]
        for i in range(uint64(roots.size)):
            out[k, i] = roots[i] * (data[start + i] - mean)


@kernel
def mirror(gram: Floats, known: int) -> None:
    """Copy the lower triangle of ``gram[known:]`` onto the upper."""
    n = gram.shape[0]
    for first in range(known, n, 16):
        last = first + 16 if first + 16 < n else n
        for j in range(last):
            for i in range(uint64(first if first > j else j), uint64(last)):
                gram[uint64(j), i] = gram[i, uint64(j)]
