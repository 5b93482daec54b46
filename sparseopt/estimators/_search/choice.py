"""Which point of a search's grids is chosen, and whether the grid went far enough."""

import numpy as np
from scipy.special import gammaln

from ..._kernels.jit import Floats
from ..._tuning.estimators import CLEAR_CRITERION, CLEAR_ERRORS, CLEAR_FOLDS, CLEAR_GAIN, PATIENCE
from ..._tuning.rounding import SUM_ROUNDING, TINY

CRITERIA = "aic", "bic", "ebic", "loo"


def information(
    criterion: str,
    losses: Floats,
    factor: float | None,
    sizes: Floats,
    m: float,
    rows: float,
    n: int,
) -> Floats:
    """Return each point's criterion, from its mean loss on m rows and (targets, points) sizes.

    `factor` turns a loss into a deviance. Without one the dispersion is estimated from each fit,
    which would favour one that interpolates, so points with more non-zeros than half the rows get
    inf. `rows` is the number of observations by which BIC prices a coefficient.
    """
    if m <= 1.0 + 1e-9 or rows < 1.0:
        raise ValueError(
            f"criterion is {criterion!r}, which counts sample_weight as repeats of the rows, but "
            f"they come to {rows:g} observations. Scale the weights to sum to the true number."
        )
    if factor is None:
        floor = max(SUM_ROUNDING * losses.max(), TINY)  # so that exact fits tie
        deviances = np.where(2 * sizes[0] <= m, m * np.log(np.maximum(losses, floor)), np.inf)
        if np.isinf(deviances).all():
            raise ValueError(
                f"criterion is {criterion!r}, but every candidate has more features than half the "
                f"{m:g} rows. Add sparser candidates, or use folds."
            )
    else:
        deviances = factor * m * losses
    prices = sizes * (2.0 if criterion == "aic" else np.log(rows))
    if criterion == "ebic":  # J. Chen and Z. Chen, Biometrika 95, 2008, with gamma = 1
        prices += 2.0 * (gammaln(n + 1) - gammaln(sizes + 1) - gammaln(n - sizes + 1))
    return deviances + prices.sum(axis=0)


def chosen(scores: Floats, rule: str) -> tuple[int, int]:
    """Return the grid and the point that a rule picks. Ties go to the sparser model."""
    is_scored = np.isfinite(scores).all(axis=2)
    if not is_scored.any():
        raise ValueError(
            "scoring is not finite on some fold for every candidate. Use larger or stratified "
            "test folds, or another scorer."
        )
    means = np.full(is_scored.shape, -np.inf)
    means[is_scored] = scores[is_scored].mean(axis=1)
    row, point = map(int, np.unravel_index(means.argmax(), means.shape))
    if rule == "one_se" and scores.shape[2] > 1:
        standard_error = scores[row, point].std(ddof=1) / np.sqrt(scores.shape[2])
        point = int(np.argmax(means[row] >= means[row, point] - standard_error))
    return row, point


def has_turned(scores: Floats, stretch: int, is_criterion: bool = False) -> bool:
    """Tell whether scores of shape (points, folds) end clearly below their best."""
    is_scored = np.asarray(np.isfinite(scores).all(axis=1))
    if not (is_scored[-1] and scores.size):
        return bool(scores.size and is_scored.any())
    best = int(np.where(is_scored[:, None], scores, -np.inf).mean(axis=1).argmax())
    falls, noise = scores[best] - scores[-1], CLEAR_CRITERION * is_criterion
    if falls.size > 1:
        noise = CLEAR_ERRORS * falls.std(ddof=1) / np.sqrt(falls.size)
    # One fold that falls far more than the rest would hide the turn in its standard error.
    is_clear = falls.mean() > noise or (falls.size >= CLEAR_FOLDS and falls.min() > 0.0)
    return bool(best + min(PATIENCE, stretch) < len(scores) and is_clear)


def is_still_improving(scores: Floats) -> bool:
    """Tell whether scores of shape (points, folds) are best at the rich end, and rising there.

    The last fifth of the grid must gain a clear share of the whole gain, and more than its own
    standard error. Noise may put the best point of a long grid one short of the end.
    """
    (length, n_folds), means = scores.shape, scores.mean(axis=1)
    if length < 2 or not np.isfinite(means).all() or means.argmax() < length - 1 - (length >= 10):
        return False
    gains = scores[-1] - scores[-1 - max(1, length // 5)]
    noise = gains.std(ddof=1) / np.sqrt(n_folds) if n_folds > 1 else 0.0
    return bool(gains.mean() > max(noise, CLEAR_GAIN * np.ptp(means)))
