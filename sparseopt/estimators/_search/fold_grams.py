"""Cross-validation of least squares on tall data, from one reading of each row.

Each held-out fold gets the centred Gram block of ``[X, y]``. A training set's block is that of the
other folds, pooled. This equals the whole less the held-out rows, but no digits cancel.
"""

import math
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..._api.prepare import as_matrix
from ..._kernels.compressed import CONSTANT_SHARE
from ..._kernels.jit import Floats, Ints
from ..._matrices import intake
from ..._matrices.interface import ColumnStats, Moments
from ..._matrices.parallel_pass import run_queue
from ..._matrices.validation import LARGEST
from ..._model.certificates.batch import penalty_shares, squared_gaps
from ..._model.certificates.gram_segment import vouches
from ..._model.penalties.separable import Penalty
from ..._model.ridge import Ridge
from ..._results.path import PathBuilder
from ..._results.result import Status
from ..._solvers.newton.given_gram import gram_path
from ..._tuning import estimators as tuning
from ..._tuning.rounding import EPSILON, SUM_ROUNDING, TIE, TINY
from .._sample import Fits, Fold, Sample


def with_moments(sample: Sample, folds: list[Fold], threads: int) -> list[Fold]:
    """Return the folds with the moments of their training and held-out rows, where that pays."""
    n = sample.X.shape[1]
    count = min(len(folds), tuning.GRAM_FOLDS)
    size = 8 * (n + 1) ** 2 * count * max(4, threads + 1)
    is_tall = n <= min(tuning.GRAM_COLUMNS, *(fold.train.size for fold in folds))
    if not is_tall or size > tuning.GRAM_BYTES:
        return folds

    batches = np.arange(len(folds)) * count // len(folds)
    tests = [np.hstack([folds[k].test for k in np.flatnonzero(batches == b)]) for b in range(count)]
    held_out = row_moments(sample, tests, threads)
    with np.errstate(all="ignore"):
        is_split = is_whole(sample, *tests) and all(
            is_whole(sample, f.train, f.test) for f in folds
        )
        if is_split:
            before = list(accumulate(held_out[:-1], Moments.merged))
            after = list(accumulate(held_out[:0:-1], Moments.merged))[::-1]
            training = [after[0], *map(Moments.merged, before, after[1:]), before[-1]]
        else:
            trains = (
                [f.train for f in folds] if count == len(folds) else [sample.counted.nonzero()[0]]
            )
            training = row_moments(sample, trains, threads)
    if not all(part.squares.max() <= LARGEST**2 for part in training + held_out):
        return folds  # the solver will name the fault
    pairs: Any = map(list, zip(training, held_out, strict=False))
    if count < len(folds):
        rests = [(training[b], tests[b]) if is_split else None for b in batches]
        pairs = (_OnDemand(sample, *each) for each in zip(folds, rests, strict=True))
    return [fold._replace(moments=pair) for fold, pair in zip(folds, pairs, strict=True)]


@dataclass
class _OnDemand:
    """A fold's two moments. `batch` may hold those outside a batch of folds, and its rows."""

    sample: Sample
    fold: Fold
    batch: tuple[Moments, Ints] | None

    def __getitem__(self, is_held_out: int) -> Moments:
        if is_held_out or self.batch is None:
            rows = self.fold.test if is_held_out else self.fold.train
            return row_moments(self.sample, [rows], 1)[0]
        outside, rows = self.batch[0], np.setdiff1d(self.batch[1], self.fold.test)
        return outside.merged(*row_moments(self.sample, [rows], 1)) if rows.size else outside


def is_whole(sample: Sample, *parts: Ints) -> bool:
    """Tell whether some sets of rows hold each counted row once."""
    counts = np.bincount(np.concatenate(parts), minlength=len(sample.y))
    return bool((counts == sample.counted).all())


def row_moments(sample: Sample, row_sets: list[Ints], threads: int) -> list[Moments]:
    """Return the moments of ``[X, y]`` over each set of rows."""
    X, y = sample.X, sample.y_less_offset
    height = intake.chunk_height(X, max(2 * X.shape[1], tuning.CHUNK_ENTRIES // X.shape[1]))

    def of_chunk(rows: Ints) -> Moments:
        weights = np.ones(rows.size) if sample.weights is None else sample.weights[rows]
        return as_matrix(intake.beside(X[rows], y[rows])).gram(weights, True)

    def of_rows(rows: Ints) -> Moments:
        with np.errstate(all="ignore"):
            chunks = (rows[first : first + height] for first in range(0, rows.size, height))
            return reduce(Moments.merged, map(of_chunk, chunks))

    # Long sets are cut in two, so that threads end together.
    count = 1 + (min(rows.size for rows in row_sets) * X.shape[1] > tuning.CHUNK_ENTRIES)
    pieces = [piece for rows in row_sets for piece in np.array_split(rows, count)]
    parts = run_queue(of_rows, pieces, threads)
    return [reduce(Moments.merged, parts[k : k + count]) for k in range(0, len(parts), count)]


def fits_from(
    moments: Moments,
    lams: Floats,
    ridges: Floats,
    tol: float,
    standardize: bool,
    *,
    is_final: bool,
    intercept: bool,
    nonneg: bool,
    weights: Floats | None,
) -> Fits | None:
    """Return the elastic net's path, or None unless the block proves each point.

    One that `is_final` has a `Result` for each of its first points: those whose proof also allows
    for the rounding of the columns' means.
    """
    total, means, squares, gram = moments
    n = means.size - 1
    weights = np.ones(n) if weights is None else weights
    if not (lams[-1] > 0.0 and 0.0 < weights.min() <= weights.max() < np.inf):
        return None  # the gap below would not do
    varies = squares > CONSTANT_SHARE * total * means**2
    scales = np.sqrt(np.where(varies & standardize, squares / total, 1.0))
    scales[n] = 1.0
    gram = gram * np.outer(varies, varies)
    if not intercept:
        gram += np.outer(total * means, means)
    gram /= np.outer(scales, scales)
    block, products = np.ascontiguousarray(gram[:n, :n]), gram[n, :n].copy()
    lower, upper = np.full(n, 0.0 if nonneg else -np.inf), np.full(n, np.inf)
    norms, length = np.sqrt(block.diagonal()), math.sqrt(gram[n, n])
    unit = Penalty(weights, lower, upper, units=norms * length + TINY)
    xs = gram_path(block, products, unit, Ridge(ridges[:1] / lams[0]), lams, tol)

    gradients, blurs = xs @ block - products, _rounding(gram.diagonal(), xs)
    totals = np.maximum(0.5 * (gram[n, n] + np.einsum("ij,ij->i", xs, gradients - products)), 0.0)
    duals = gradients, np.sqrt(EPSILON * blurs), np.ones(lams.size)
    stats = ColumnStats(norms, norms, products)
    shares = penalty_shares(unit, lams, ridges[:, None], xs, gradients, duals, stats)
    values = totals + 0.5 * ridges * np.einsum("ij,ij->i", xs, xs)
    loss_gaps = squared_gaps(totals, shares.divisors) + blurs
    fields = shares.fields(lams, values, loss_gaps, length or 1.0)
    if not (fields["gap"] <= tol).all():
        return None
    coefs = xs / scales[:n]
    fits = Fits(np.arange(n), coefs, (means[n] - coefs @ means[:n]) * intercept, [])
    if not is_final:
        return fits
    sizes = np.sqrt(squares + total * means**2) / scales
    reaches = np.abs(xs) @ sizes[:n] + sizes[n]
    noises = SUM_ROUNDING * reaches
    is_clear = vouches(noises, noises * reaches, totals, lams, sizes[:n], unit, tol)
    return _with_results(fits, fields, int(np.append(is_clear, False).argmin()), tol)


def _with_results(fits: Fits, fields: dict[str, Floats], count: int, tol: float) -> Fits:
    if not count:
        return fits
    builder, fields = PathBuilder(fits.columns.size, tol), fields | {"intercept": fits.intercepts}
    first = {name: values[:count] for name, values in fields.items()}
    builder.add_many(fits.coefs[:count], fits.columns, status=Status.OPTIMAL, n_products=1, **first)
    return fits._replace(paths=(builder.build(),))


def mean_squared_errors(moments: Moments, fits: Fits) -> Floats | None:
    """Return each point's error on some rows, or None if fewer than ten digits would be left."""
    total, means, squares, gram = moments
    xs, n = fits.coefs, means.size - 1
    spreads = gram[n, n] + np.einsum("ij,ij->i", xs, xs @ gram[:n, :n] - 2.0 * gram[n, :n])
    errors = spreads + total * (xs @ means[:n] + fits.intercepts - means[n]) ** 2
    return errors / total if (_rounding(squares, xs) <= TIE * errors).all() else None


def least_error(moments: Moments, intercept: bool) -> float | None:
    """Return the mean squared error of least squares, or None if the block leaves it in doubt."""
    total, means, squares, gram = moments
    varies = squares > CONSTANT_SHARE * total * means**2
    gram = gram * np.outer(varies, varies) + (not intercept) * np.outer(total * means, means)
    norms = np.sqrt(np.where(gram.diagonal() > 0.0, gram.diagonal(), 1.0))
    # The shift lets columns be dependent. The last pivot is the residual's sum of squares.
    shift = 10.0 * means.size * EPSILON
    factor, failure = lapack.dpotrf(gram / np.outer(norms, norms) + shift * np.eye(means.size))
    return None if failure else float((factor[-1, -1] * norms[-1]) ** 2 / total)


def _rounding(squares: Floats, xs: Floats) -> Floats:
    """Return the rounding of ``|y - X @ x|**2`` that is formed from a Gram block."""
    norms = np.sqrt(squares)
    return EPSILON * (np.abs(xs) @ norms[:-1] + norms[-1]) ** 2
