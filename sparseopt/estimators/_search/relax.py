"""The relaxed Lasso: each point of a path, blended with the unpenalised fit on its support.

The blend is that of T. Hastie, R. Tibshirani and R. J. Tibshirani, "Best subset, forward stepwise
or lasso?", Statistical Science 35, 2020, as in glmnet's `relax`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..._api.lasso import lasso
from ..._api.run import without_warnings
from ..._kernels.jit import Floats, Ints
from ..._matrices.interface import Moments
from ..._tuning.estimators import GRAM_COLUMNS
from ..._tuning.rounding import HALF_DIGITS
from .._sample import Fits, Sample, Target
from .fold_grams import row_moments

GAMMAS = 1.0, 0.75, 0.5, 0.25, 0.0  # glmnet's

_BOUNDS, _PENALTY = {"lower", "upper"}, {"weights", "groups", "l1_share", "penalty"}

Refit = tuple[Floats, float]


def relaxed(
    fits: Fits,
    gammas: Floats,
    sample: Sample,
    target: Target,
    keywords: dict[str, Any],
    moments: Moments | None = None,
) -> Fits:
    """Return ``gamma * fit + (1 - gamma) * refit``: the whole path for each gamma in turn.

    `keywords` are those of `lasso`. `moments` may hold those of the path's columns and b. A point
    whose refit does not exist or is not unique stays as it is.
    """
    rows, columns = np.flatnonzero(sample.counted), fits.columns
    fits_gram = keywords["loss"] == "squared" and not (
        keywords["nonneg"] or keywords.keys() & _BOUNDS
    )
    if not fits_gram:
        moments = None
    elif moments is None and len(fits.coefs) > 1 and 0 < columns.size <= GRAM_COLUMNS:
        used = replace(sample, X=sample.X[:, columns], y=target.b, offset=None)
        [moments] = row_moments(used, [rows], 1)
    coefs, intercepts = fits.coefs.copy(), fits.intercepts.copy()
    known: dict[bytes, Refit | None] = {}
    for point, x in enumerate(fits.coefs):
        support = x.nonzero()[0]
        if not 0 < support.size < rows.size - keywords["intercept"]:
            continue
        if (key := support.tobytes()) not in known:
            refit = moments and _from_gram(moments, support, keywords["intercept"])
            known[key] = refit or _from_rows(
                sample.X, columns[support], target, x[support], keywords
            )
        if refit := known[key]:
            coefs[point, support], intercepts[point] = refit
    return fits._replace(
        coefs=np.vstack([gamma * fits.coefs + (1.0 - gamma) * coefs for gamma in gammas]),
        intercepts=np.hstack([g * fits.intercepts + (1.0 - g) * intercepts for g in gammas]),
    )


def _from_gram(moments: Moments, support: Ints, intercept: bool) -> Refit | None:
    """Solve the normal equations, unless they would lose more than half the digits."""
    total, means, _, gram = moments
    chosen = np.append(support, -1)
    block, own = gram[np.ix_(chosen, chosen)], means[chosen]
    if not intercept:
        block += np.outer(total * own, own)
    factor, x, failure = lapack.dposv(block[:-1, :-1], block[-1, :-1])
    if failure or not (factor.diagonal() ** 2 > HALF_DIGITS * block.diagonal()[:-1]).all():
        return None
    return x, float(own[-1] - x @ own[:-1]) * intercept


def _from_rows(
    X: Any, support: Ints, target: Target, x0: Floats, keywords: dict[str, Any]
) -> Refit | None:
    own = {k: v[support] if k in _BOUNDS else v for k, v in keywords.items() if k not in _PENALTY}
    with without_warnings():
        result = lasso(X[:, support], target.b, 0.0, offset=target.offset, x0=x0, **own)
    return (result.x, result.intercept) if result.converged else None
