"""Mehrotra's interior-point steps on a quadratic plus an l1 penalty with bounds.

They take a few dozen factors however ill-conditioned the problem is, and only have to name a face.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..._kernels.jit import Floats
from ..._matrices.sparse_gram.factor import Inverse
from ..._model.penalties.separable import Penalty
from ..._tuning.sparse_factor import SETTLED_GAP, SETTLED_SHARE

_TO_BOUNDARY = 0.995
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
    below, above = (np.flatnonzero(np.isfinite(end) & ~is_held[owner]) for end in (low, high))
    # Constraint k is ``slack = side * (v[at] - bound) >= 0``.
    at, side = np.concatenate([below, above]), np.repeat([1.0, -1.0], [below.size, above.size])
    bound = np.concatenate([low[below], high[above]])

    def joined(parts: Floats) -> Floats:
        whole = parts[:n].copy()
        whole[split] -= parts[n:]
        return whole

    roots = np.sqrt(np.where(is_held, np.inf, diagonal))
    size = float(np.max(np.abs(gradient(y)) / roots + np.abs(y) * np.where(is_held, 0.0, roots)))
    unit = roots[owner[at]]
    slack = np.maximum(side * (v[at] - bound), size / unit)
    dual = np.minimum(size * unit, _REMOTE * size * size / slack)
    was_active, small = np.zeros(at.size, np.bool_), SETTLED_GAP * float(slack @ dual)
    while at.size and 0.0 < (mean := float(slack @ dual) / at.size) < np.inf:
        g, miss = gradient(joined(v)), side * (v[at] - bound) - slack
        descent = -slopes - np.concatenate([g, -g[split]])
        stiffness = np.bincount(at, dual / slack, v.size)
        first, second = stiffness[split], stiffness[n:]
        merged, both = np.where(is_held, np.inf, stiffness[:n]), first + second
        merged[split] = first * (second / both)
        solve, target = inverse(merged), np.zeros(at.size)
        for is_predictor in (True, False):
            rhs = descent + np.bincount(at, side * (target - dual * miss) / slack, v.size)
            total = rhs[split] + rhs[n:]
            rhs[split] = (second * rhs[split] - first * rhs[n:]) / both
            dy = solve(rhs[:n])
            dv = np.concatenate([dy, (total - first * dy[split]) / both])
            dv[split] = (total + second * dy[split]) / both
            d_slack = side * dv[at] + miss
            d_dual = (target - dual * d_slack) / slack - dual
            falls = -d_slack / slack, -d_dual / dual
            t = 1.0 / max(falls[0].max() / _TO_BOUNDARY, falls[1].max() / _TO_BOUNDARY, 1.0)
            if is_predictor:
                reached = float((slack + t * d_slack) @ (dual + t * d_dual)) / at.size
                target = mean * (reached / mean) ** 3 - t * d_slack * d_dual
                is_active = falls[0] > falls[1]  # Tapia's indicator, which has no units
        v, slack, dual = v + t * dv, slack + t * d_slack, dual + t * d_dual
        snapped = np.clip(v, low, high)
        snapped[at[is_active]] = bound[is_active]
        changes, was_active = np.count_nonzero(is_active != was_active), is_active
        has_settled = bool(changes <= SETTLED_SHARE * n and slack @ dual <= small)
        yield penalty.feasible(np.where(is_held, y, joined(snapped))), has_settled
