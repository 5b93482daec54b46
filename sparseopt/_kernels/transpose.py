"""Copies of chosen columns out of row-major data, and the pieces of Gram blocks."""

import numpy as np

from .jit import Array, Floats, Ints, kernel, prefetch


@kernel
def gather_dense(data: Array, m: int, n: int, columns: Ints, out: Array) -> None:
    """Copy columns of a flat C-ordered matrix into `out`, one after another."""
    # Rows are read in order, which the memory system foresees, into a tile that stays in cache.
    tile = np.empty((16, columns.size), data.dtype)
    for first in range(0, m, 16):
        height = min(16, m - first)
        for i in range(height):
            row = data[(first + i) * n :]
            for k in range(columns.size):
                tile[i, k] = row[np.uint64(columns[k])]
        for k in range(columns.size):
            for i in range(height):
                out[np.uint64(k * m + first + i)] = tile[i, k]


@kernel
def locate_sparse(indices: Array, wanted: Array, first: int, last: int, found: Ints) -> int:
    """List in `found` the positions in [first, last) whose column is wanted; return how many."""
    count = np.uint64(0)
    span = indices[first:last]
    for p in range(span.size):
        found[count] = first + p
        count += np.uint64(wanted[span[p]])
    return np.int64(count)  # type: ignore[return-value]


@kernel
def count_columns(indices: Array, counts: Array) -> None:
    """Add the number of stored entries in each column to `counts`."""
    for p in range(indices.size):
        prefetch(counts, indices[np.uint64(min(p + 48, indices.size - 1))])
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
            prefetch(cursors, indices[np.uint64(found[k + 32])])
            soon = cursors[indices[np.uint64(found[k + 16])]]
            prefetch(out_data, soon)
            prefetch(out_rows, soon)
        p = found[k]
        while p >= ends[row]:
            row += 1
        column = indices[np.uint64(p)]
        place = np.uint64(cursors[column])
        out_data[place], out_rows[place] = data[np.uint64(p)], row
        cursors[column] += 1


@kernel
def by_rows(
    data: Array, indices: Array, starts: Ints, ends: Ints, m: int
) -> tuple[Array, Array, Ints]:
    """Return the CSR arrays, with sorted rows, of a block of at most 65,536 sparse columns."""
    pointers = np.zeros(m + 2, np.int64)
    for k in range(starts.size):
        for row in indices[starts[k] : ends[k]]:
            pointers[np.int64(row) + 2] += 1
    for i in range(2, m + 2):
        pointers[i] += pointers[i - 1]
    values, columns = np.empty(pointers[-1], data.dtype), np.empty(pointers[-1], np.uint16)
    for k in range(starts.size):
        for p in range(starts[k], ends[k]):
            slot = np.int64(indices[p]) + 1
            values[pointers[slot]], columns[pointers[slot]] = data[p], k
            pointers[slot] += 1
    return values, columns, pointers[:-1]


@kernel
def add_outer_products(
    values: Array, columns: Array, pointers: Ints, weights: Floats, known: int, gram: Floats
) -> None:
    """Add each weighted row's outer product to the lower triangle of ``gram[known:]``."""
    for i in range(weights.size):
        row, at = values[pointers[i] : pointers[i + 1]], columns[pointers[i] : pointers[i + 1]]
        for p in range(row.size):
            if at[p] >= known:
                factor, target = weights[i] * row[p], gram[at[p]]
                for q in range(p + 1):
                    target[at[q]] += factor * row[q]


@kernel
def scaled_rows(data: Array, starts: Ints, first: int, roots: Floats, means: Floats) -> Floats:
    """Return ``(roots[:, None] * (A[first : first + len(roots)] - means)).T`` for dense columns."""
    out = np.empty((starts.size, roots.size))
    for k in range(starts.size):
        column, target, mean = data[starts[k] + first :], out[k], means[k]
        for i in range(roots.size):
            target[i] = roots[i] * (column[i] - mean)
    return out


@kernel
def mirror(gram: Floats, known: int) -> None:
    """Copy the lower triangle of ``gram[known:]`` onto the upper."""
    n = gram.shape[0]
    for first in range(known, n, 16):
        for j in range(min(first + 16, n)):
            for i in range(max(first, j + 1), min(first + 16, n)):
                gram[j, i] = gram[i, j]
