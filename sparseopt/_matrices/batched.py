"""Products of stored data with several vectors, at little more than the cost of one."""

import numpy as np

from .._kernels.batches import WIDTH, transposed_products
from .._kernels.jit import Array, Floats, Ints
from .interface import Matrix

_CHUNK_ENTRIES = 2**18


def dense_products(matrix: Matrix, A: Array, vs: Floats) -> Floats:
    """Return ``vs @ A``, and book it. Single precision is widened a few columns at a time."""
    _book(matrix, len(vs), 1.5 + 0.33 * len(vs))
    if A.dtype == np.float64:
        return vs @ A
    width = max(16, _CHUNK_ENTRIES // len(A))
    starts = range(0, A.shape[1], width)
    return np.hstack([vs @ A[:, j : j + width].astype(np.float64) for j in starts])


def sparse_products(
    matrix: Matrix, lines: tuple[Array, Array, Ints, Ints], are_rows: bool, vs: Floats
) -> Floats:
    """Return ``vs @ A`` from A's lines, and book it."""
    _book(matrix, len(vs), 2.0 * -(-len(vs) // WIDTH))
    out = np.empty((len(vs), matrix.shape[1]))
    for k in range(0, len(vs), WIDTH):
        transposed_products(*lines, are_rows, vs[k : k + WIDTH], out[k : k + WIDTH])
    return out


def _book(matrix: Matrix, products: int, passes: float) -> None:
    matrix.work.products += products * matrix.share
    matrix.work.cost += passes * matrix.pass_cost
