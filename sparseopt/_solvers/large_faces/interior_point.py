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

_REMOTE = 1e4  # a bound so many times further than the rest starts with a smaller multiplier


def interior_points(
    y: Floats,
    gradient: Callable[[Floats], Floats],
    inverse: Callable[[Floats], Inverse],
    diagonal: Floats,
    penalty: Penalty,
) -> Iterator[tuple[Floats, bool]]:
    """Yield feasible points on the predicted faces, and whether those seem to have settled.

    `inverse` factors the Hessian plus a diagonal. An entry whose penalty has a kink within its
    bounds is the difference of two parts, the second of which comes after all the entries.
    """
    n, lam, lower, upper = y.size, *penalty.arrays
    is_held = np.isinf(lam) | (lower == upper) | (diagonal <= 0.0)
    lam = np.where(is_held, 0.0, lam)
    split = np.flatnonzero((lam > 0.0) & (lower < 0.0) & (upper > 0.0))
    owner = np.concatenate([np.arange(n), split])
    low, high = np.concatenate([lower, 0.0 * split]), np.concatenate([upper, -lower[split]])
    low[split] = 0.0
    slopes = np.concatenate([np.where(upper > 0.0, lam, -lam), lam[split]])
    v = np.clip(np.concatenate([y, -y[split]]), low, high)
    barrier = Barrier(*np.where(is_held[owner], np.inf, [low, high]))

    def joined(parts: Floats) -> Floats:
        whole = parts[:n].copy()
        whole[split] -= parts[n:]
        return whole

    def factored(curvature: Floats, g: Floats) -> Inverse:
        """Eliminate the second parts, which leaves the Hessian plus a diagonal."""
        first, second = curvature[split], curvature[n:]
        merged, both = np.where(is_held, np.inf, curvature[:n]), first + second
        merged[split] = first * (second / both)
        solve, descent = inverse(merged), -slopes - np.concatenate([g, -g[split]])

        def newton_step(push: Floats) -> Floats:
            rhs = descent + push
            total = rhs[split] + rhs[n:]
            rhs[split] = (second * rhs[split] - first * rhs[n:]) / both
            dy = solve(rhs[:n])
            dv = np.concatenate([dy, (total - first * dy[split]) / both])
            dv[split] = (total + second * dy[split]) / both
            return dv

        return newton_step

    roots = np.sqrt(np.where(is_held, np.inf, diagonal))
    size = float(np.max(np.abs(gradient(y)) / roots + np.abs(y) * np.where(is_held, 0.0, roots)))
    unit = roots[owner[barrier.at]]
    slack = np.maximum(barrier.distances(v), size / unit)
    barrier.start(v, slack, np.minimum(size * unit, _REMOTE * size * size / slack))
    small = SETTLED_GAP * barrier.gap
    while 0.0 < barrier.gap < np.inf:
        was_active = barrier.is_active
        dv, t = barrier.aim(factored(barrier.curvature(), gradient(joined(v))))
        barrier.advance(t)
        v += t * dv
        changes = np.count_nonzero(barrier.is_active != was_active)
        has_settled = bool(changes <= SETTLED_SHARE * n and barrier.gap <= small)
        end = joined(barrier.snapped(np.clip(v, low, high)))
        yield penalty.feasible(np.where(is_held, y, end)), has_settled
