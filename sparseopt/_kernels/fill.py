"""The size of a sparse Cholesky factor, before it is computed."""

import numpy as np

from .jit import Ints, kernel


@kernel
def column_counts(starts: Ints, columns: Ints, most: float) -> Ints:
    """Count each column's entries below the diagonal, or stop once the total passes `most`.

    The symmetric matrix is given by rows. A row of the factor is a subtree of the elimination tree.
    """
    n, total = starts.size - 1, 0
    parents, visits, counts = np.full(n, -1), np.full(n, -1), np.zeros(n, np.int64)
    for i in range(n):
        for j in columns[starts[i] : starts[i + 1]]:
            while j < i and visits[j] != i:
                visits[j], counts[j], total = i, counts[j] + 1, total + 1
                parents[j] = i if parents[j] < 0 else parents[j]
                j = parents[j]
        if total > most:
            break
    return counts
