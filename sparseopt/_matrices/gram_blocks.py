"""Add the last rows of the weighted Gram block of stored columns to `out`.

The rows of A are cut into parts, each but the first with a block of its own, which threads share.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dger

from .._kernels import gram, transpose
from .._kernels.jit import Floats
from .._tuning import matrices as tuning
from .interface import CompressedAxis
from .parallel_pass import equal_spans, even_spans, run_queue


def add_dense(
    chunk_of: Callable[[slice], Floats], m: int, sharing: tuple[int, int], out: Floats
) -> None:
    """Add a chunk of centred, weighted rows at a time. NumPy's BLAS releases the GIL."""
    n, known = out.shape[1], out.shape[1] - len(out)
    height = max(tuning.DENSE_HEIGHT, tuning.DENSE_CHUNK // n)

    def add(rows: slice, block: Floats) -> None:
        for first in range(rows.start, rows.stop, height):
            chunk = chunk_of(slice(first, min(first + height, rows.stop)))
            new = chunk[:, known:]
            block[:, known:] += new.T @ new
            if known:
                block[:, :known] += new.T @ chunk[:, :known]

    _share(add, equal_spans(m, sharing[0]), sharing[1], out)


def add_sparse(
    columns: CompressedAxis, weights: Floats, means: Floats, sharing: tuple[int, int], out: Floats
) -> None:
    """Add the rows' outer products, then take out the means."""
    data, indices, starts, ends = columns
    assert indices is not None
    counts = np.zeros(weights.size, np.uint32)
    transpose.count_indices(indices, starts, ends, counts)
    sizes = counts.astype(np.int64)
    pointers = np.concatenate([[0], sizes.cumsum()])
    size = max(tuning.SPARSE_CHUNK, tuning.SPARSE_HEIGHT * starts.size)
    # A full column is centred beforehand, so that a large mean costs no digits.
    levels = np.where(ends - starts == weights.size, means, 0.0)
    means = means - levels

    def add(rows: slice, block: Floats) -> None:
        top, cursors = rows.start, starts.copy()
        scratch = np.empty(size), np.empty(size, np.uint16)
        while top < rows.stop:
            bottom = min(int(pointers.searchsorted(pointers[top] + size, "right")) - 1, rows.stop)
            heads = pointers[top:bottom] - pointers[top]
            gram.add_sparse_rows(
                data, indices, cursors, ends, top, heads, weights, levels, *scratch, block
            )
            top = bottom

    _share(add, even_spans(sizes * (sizes + 8), sharing[0]), sharing[1], out)
    gram.symmetrise(out)
    if means.any():
        dger(-weights.sum(), means, means[starts.size - len(out) :], a=out.T, overwrite_a=True)


def _share(
    add: Callable[[slice, Floats], None], spans: list[slice], threads: int, out: Floats
) -> None:
    if len(spans) == 1:
        return add(spans[0], out)
    blocks = [out, *(np.zeros(out.shape) for _ in spans[1:])]
    run_queue(lambda k: add(spans[k], blocks[k]), range(len(spans)), threads)
    for block in blocks[1:]:
        out += block
