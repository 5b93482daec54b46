"""Training data: its rows, their weights, and its columns' scales."""

import os
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._api.inputs.model import sample_weights
from .._api.inputs.standardize import solve_scaled
from .._api.prepare import named_matrix, unprepared
from .._kernels.jit import Array, Floats, Ints
from .._matrices.intake import finite_array
from .._matrices.interface import Design, Moments
from .._matrices.memory import require_memory
from .._matrices.tables import Names, in_memory
from .._matrices.validation import as_real_array, check_finite
from .._results.path import Path
from .._results.result import Result

_OUR_WORDS = {"A": "X", "b": "y", "groups": "feature_groups", "weights": "penalty_weights"}
# Neither a quoted label nor the article.
_ARGUMENT = re.compile(r"""(?<![\w'"])((?<=[a-z] )A|b|groups|weights)(?![\w'"])""")

# scikit-learn's checks swap the process's warning filters, and two that overlap can leave one's
# filter in place. So they take turns.
validation_lock = threading.RLock()
if hasattr(os, "register_at_fork"):  # so that no child inherits it from a thread that is gone
    os.register_at_fork(after_in_child=validation_lock._at_fork_reinit)  # type: ignore[attr-defined]


@dataclass(frozen=True)
class Sample:
    """Checked data. `weights` is None where all are 1."""

    X: Any
    y: Array
    weights: Floats | None
    n_threads: int | None = None  # for each solve
    scales: Floats | None = None  # of the columns, if they are to be standardised
    offset: Floats | None = None  # of shape (m, targets)
    exposure: Floats | None = None
    strata: Ints | None = None
    matrix: Design | None = None  # X, where solves share the columns that they copy from it

    @property
    def total(self) -> float:
        """The sum of the weights, which turns a mean loss into a summed one."""
        return float(len(self.y) if self.weights is None else self.weights.sum())

    @property
    def counted(self) -> Array:
        """Whether each row has a positive weight."""
        return np.ones(len(self.y), np.bool_) if self.weights is None else self.weights > 0.0

    @property
    def y_less_offset(self) -> Array:
        """What least squares is left to fit."""
        return self.y if self.offset is None else self.y - self.offset.reshape(self.y.shape)

    def offset_of(self, target: int) -> Floats | None:
        """Return the offset of one target."""
        return None if self.offset is None else self.offset[:, target]

    def mean(self, values: Floats) -> Floats:
        """Return the weighted mean of some rows. One of weight 0 may hold anything."""
        if self.weights is None:
            return np.asarray(values.mean(axis=0))
        return np.average(values[self.counted], axis=0, weights=self.weights[self.counted])

    def solved(self, solver: Callable[..., Any], **keywords: Any) -> Any:
        """Return a solver's answer on X, in the units of X."""
        if self.scales is None:
            return solver(self.matrix or self.X, **keywords)
        return solve_scaled(solver, self.matrix or self.X, self.scales, **keywords)

    def rows(self, chosen: Ints) -> "Sample":
        """Return a copy of some rows."""
        names = "X", "y", "weights", "offset", "exposure", "strata"
        by_row = {name: getattr(self, name) for name in names}
        copies = {name: part[chosen] for name, part in by_row.items() if part is not None}
        return replace(self, **copies, scales=None, matrix=None)

    def weighted_to(self, chosen: Ints) -> "Sample":
        """Return the same X, with no weight on the other rows."""
        m = len(self.y)
        weights = np.ones(chosen.size) if self.weights is None else self.weights[chosen]
        weights = np.asarray(np.bincount(chosen, weights, m), np.float64)
        return replace(self, weights=weights, scales=None)


class Target(NamedTuple):
    """The arguments by which the solves of one fit differ."""

    b: Array
    offset: Floats | None = None


class Fold(NamedTuple):
    """The training and the held-out rows of positive weight, and perhaps the moments of each."""

    train: Ints
    test: Ints
    moments: list[Moments] | None = None
    ends: "list[Fits] | None" = None  # from which its paths go on
    first: "list[Fits] | None" = None  # the points of those paths that are already solved


class Fits(NamedTuple):
    """The points of a path on the columns that it uses, and the messages of any that fell short."""

    columns: Ints
    coefs: Floats  # one row a point, in the units of X
    intercepts: Floats
    shortfalls: list[str]
    paths: tuple[Path, ...] = ()  # whose points these are; of joint targets, only the first has any

    @staticmethod
    def of(path: Path, n: int) -> list["Fits"]:
        """Read a path on n features: one `Fits` for each column of its x."""
        xs, width = path.xs, path.xs.shape[1] // n
        columns, places = np.unique(xs.indices // width, return_inverse=True)
        coefs = np.zeros((width, len(path), columns.size))
        coefs[xs.indices % width, np.arange(len(path)).repeat(np.diff(xs.indptr)), places] = xs.data
        intercepts = np.broadcast_to(path.intercepts.T, coefs.shape[:2])
        short = [] if path.converged else [point.message for point in path if not point.converged]
        others = (Fits(columns, coefs[k], intercepts[k], []) for k in range(1, width))
        return [Fits(columns, coefs[0], intercepts[0], short, (path,)), *others]

    @staticmethod
    def stacked(fits: "list[Fits] | None", n: int, point: int = 0) -> Any:
        """Return the coefficients of one point with a row for each target, if there are any."""
        return fits and np.array([each.dense(point, n) for each in fits])

    def at(self, point: int) -> "Fits":
        """Return a copy of one point."""
        return Fits(self.columns, self.coefs[[point]], self.intercepts[[point]], [])

    def head(self, count: int) -> "Fits":
        """Return the first points."""
        return self._replace(coefs=self.coefs[:count], intercepts=self.intercepts[:count])

    def then(self, later: "Fits", variants: int) -> "Fits":
        """Append the points that follow."""
        columns, parts = np.union1d(self.columns, later.columns), []
        for each in (self, later):
            parts.append(np.zeros((len(each.coefs), columns.size)))
            parts[-1][:, columns.searchsorted(each.columns)] = each.coefs
        intercepts = chained([self.intercepts, later.intercepts], variants)
        shortfalls, paths = self.shortfalls + later.shortfalls, self.paths + later.paths
        return Fits(columns, chained(parts, variants), intercepts, shortfalls, paths)

    def result(self, point: int) -> Result | None:
        """Return a point without its dual point, if the `paths` have it and it has converged."""
        for path in self.paths:
            if point < len(path):
                return replace(found, dual=None) if (found := path[point]).converged else None
            point -= len(path)
        return None

    def dense(self, point: int, n: int) -> Floats:
        """Return the coefficients of one point, on all n columns."""
        coefs = np.zeros(n)
        coefs[self.columns] = self.coefs[point]
        return coefs

    def predictions(self, X: Any) -> Floats:
        """Return one column a point."""
        used = X if self.columns.size == X.shape[1] else X[:, self.columns]
        return np.asarray(used @ self.coefs.T + self.intercepts)


def chained(parts: list[Any], variants: int) -> Floats:
    """Join stretches of a path, each of which lists its points for one variant after another."""
    by_variant = zip(*(np.split(part, variants) for part in parts), strict=True)
    return np.concatenate([piece for pieces in by_variant for piece in pieces])


def predictions(fits: list[Fits], sample: Sample) -> Floats:
    """Return the linear predictors, offset included, in the shape (rows, points, targets)."""
    found = np.stack([each.predictions(sample.X) for each in fits], axis=-1)
    return found if sample.offset is None else found + sample.offset[:, None]


def checked_matrix(X: Any, known: Names | None = None) -> tuple[Any, Names | None]:
    """Return X as a finite array, sparse matrix or table in memory, and its columns' names."""
    X, names = named_matrix(in_memory(X), "X", known)
    return finite_array(in_memory(unprepared(X)), "X"), names


def one_a_row(values: Array, name: str, m: int, has_columns: bool = False) -> Array:
    """Return a vector, or with `has_columns` perhaps a matrix, whose rows are those of X."""
    if values.shape == (m, 1) and not has_columns:
        return values[:, 0]
    if values.shape[:1] != (m,) or values.ndim > 1 + has_columns or not values.size:
        raise ValueError(f"{name} has shape {values.shape} but X has {m} rows. Give one a row.")
    return values


def checked_sample_weight(sample_weight: Any, m: int) -> Floats | None:
    """Return one weight a row, or None."""
    if sample_weight is None:
        return None
    if (weights := as_real_array(sample_weight, "sample_weight")).shape not in ((), (m,)):
        raise ValueError(
            f"sample_weight has shape {weights.shape} but X has {m} rows. Give one a row."
        )
    return sample_weights(weights, m)


def checked_offset(offset: Any, m: int, width: int, name: str = "offset") -> Floats:
    """Return an offset for each row and target. One number stands for all, a vector for each."""
    values = as_real_array(offset, name).astype(np.float64)
    if values.shape not in ((), (m,), (m, 1), (m, width)):
        shape = "one entry a row" if width == 1 else f"the shape {(m,)} or {(m, width)}"
        raise ValueError(f"{name} has shape {values.shape} but X has {m} rows. Give it {shape}.")
    check_finite(values, name)
    return np.broadcast_to(values[:, None] if values.ndim == 1 else values, (m, width))


def check_targets(X: Any, count: int) -> None:
    """Each target keeps a dual, and its coefficients both in a `Result` and in `coef_`."""
    m, n = X.shape
    cause = f"y has {count} targets or classes, so coef_ has shape {(count, n)}"
    require_memory(8 * count * (m + 2 * n), cause, "Fit fewer at once, or on fewer columns of X.")


@contextmanager
def in_our_words() -> Iterator[None]:
    """Let the functions' checks name the arguments as the estimators do."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if error.args and isinstance(error.args[0], str):
            error.args = (_ARGUMENT.sub(lambda word: _OUR_WORDS[word[0]], error.args[0]),)
        raise
