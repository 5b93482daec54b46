"""Many points of a quadratic's path in one call."""

import numpy as np

from ..active_set import WORK_LIMIT, FactorState, minimise
from ..jit import Floats, boolean, int64, kernel
from ..separable import rows_at


@kernel
def solve(
    gram: Floats,
    damping: float,
    unit_rows: Floats,
    y: Floats,
    gradient: Floats,
    target: float,
    state: FactorState,
    lams: Floats,
    ridges: Floats,
    xs: Floats,
) -> int:
    """Fill `xs` with the minimiser for each lam and further ridge, and return how many are done.

    That is fewer than all after `WORK_LIMIT`. The block and the gradient end without that ridge.
    """
    rows, diagonal = np.empty((4, y.size)), np.empty(y.size)
    for j in range(y.size):
        diagonal[j] = gram[j, j]
    done, ridge, work = int64(0), np.zeros(y.size), 0.0
    while True:
        is_over = done == lams.size or work >= WORK_LIMIT
        for j in range(y.size):
            wanted = 0.0 if is_over else ridges[done, j if ridges.shape[1] > 1 else 0]
            if wanted != ridge[j]:
                gram[j, j] = diagonal[j] + wanted
                gradient[j] += (wanted - ridge[j]) * y[j]
                ridge[j], state[3][0] = wanted, 0
        if is_over:
            return int(done)
        rows_at(unit_rows, lams[done], rows)
        spent = minimise(gram, damping, rows, y, gradient, target, boolean(True), state)
        work += spent + y.size
        if spent < WORK_LIMIT:
            for j in range(y.size):
                xs[done, j] = y[j]
            done += 1
