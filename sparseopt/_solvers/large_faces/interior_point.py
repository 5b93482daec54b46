"""Interior-point steps on a quadratic plus an l1 penalty with bounds.

They take a few dozen factors however ill-conditioned the problem is, and only have to name a face.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..._kernels.jit import Floats
from ..._matrices.sparse_gram.cholesky import Inverse
from ..._model.penalties.separable import Penalty
from ..._tuning.sparse_factor import SETTLED_GAP, SETTLED_SHARE
from .mehrotra import Barrier


def interior_points(
    x: Floats,
    gradient: Callable[[Floats], Floats],
    inverse: Callable[[Floats], Inverse],
    diagonal: Floats,
    penalty: Penalty,
) -> Iterator[tuple[Floats, bool]]:
    """Yield feasible points on the predicted faces, and whether those seem to have settled.

    `inverse` factors the Hessian plus a diagonal. An entry has a kink at each finite bound, and at
    0 if that lies between them.
    """
    lam, lower, upper = penalty.arrays
    is_free = np.isfinite(lam) & (lower < upper) & (diagonal > 0.0)
    has_corner = is_free & (lam > 0.0) & (lower < 0.0) & (upper > 0.0)
    slopes = np.where(is_free & ~has_corner, np.where(upper > 0.0, lam, -lam), 0.0)
    kind, row = np.nonzero(is_free & [has_corner, np.isfinite(lower), np.isfinite(upper)])
    ends = np.choose(kind, [0.0, lower[row], upper[row]])
    sides = [np.choose(kind, s) for s in ([-lam[row], -np.inf, 0.0], [lam[row], 0.0, np.inf])]
    roots = np.sqrt(np.where(is_free, diagonal, 1.0))
    size = float(np.max(np.abs(gradient(x)) / roots + np.abs(x) * roots, where=is_free, initial=0))
    barrier = Barrier(row, ends, np.array(sides), x, roots, size)
    small, start = SETTLED_GAP * barrier.gap, x
    while 0.0 < barrier.gap < np.inf:
        solve = inverse(np.where(is_free, barrier.weights(x.size), np.inf))
        was_reached, descent = barrier.is_reached, -slopes - gradient(x)
        dx, t = barrier.aim(x, lambda pull: solve(descent - pull))  # noqa: B023
        barrier.advance(t)
        x, is_held = x + t * dx, np.bincount(barrier._at, barrier.is_reached) == 0
        end = np.where(is_free, x, start)
        end[row[is_held]] = ends[is_held]
        changes = np.count_nonzero(barrier.is_reached != was_reached)
        yield (
            penalty.feasible(end),
            bool(changes <= SETTLED_SHARE * x.size and barrier.gap <= small),
        )
