"""The estimators that choose their number of features by cross-validation."""

from dataclasses import field
from numbers import Integral
from operator import length_hint
from typing import Any

import numpy as np

from .._api.inputs import checks
from .._api.subset import best_subset_path
from .._kernels.jit import Floats, Ints
from .._results.path import Path
from .._results.result import Status
from .._tuning.estimators import FIRST_SIZES, PATIENCE
from ._base import parameters, public_estimator
from ._families.classes import Classifier
from ._families.measurements import Regressor
from ._sample import Fold, Sample, Target
from ._search.search import Search
from ._subset import Subset


@parameters
class _SizeSearch(Search[Ints], Subset):
    ks: Any = field(default=None, kw_only=False)

    def _grids(self, sample: Sample) -> list[Ints]:
        if self.ks is None or isinstance(self.ks, Integral):
            largest = FIRST_SIZES if self.ks is None else checks.whole(self.ks, "ks")
            largest = min(largest, sample.X.shape[1])
            least = self._included().size
            return [np.arange(least, checks.grid_length(max(least, largest) + 1, "ks"))]
        checks.grid_length(length_hint(self.ks), "ks")
        if np.ndim(self.ks) != 1 or len(self.ks) == 0:
            raise ValueError(f"ks is {self.ks!r}. Pass the largest size, or a list of sizes.")
        return [np.unique([checks.whole(k, "ks") for k in self.ks])]

    def _longer(self, grid: Ints) -> tuple[Ints, int]:
        room = self._n_columns - int(grid[-1]) if self.ks is None else 0
        stretch = min(max(PATIENCE, grid.size // 3), room)
        return np.append(grid, grid[-1] + 1 + np.arange(stretch)), stretch

    def _has_more(
        self, sample: Sample, grid: Ints, fold: Fold, last_losses: Floats, is_past_best: bool
    ) -> bool:
        is_full = any(np.count_nonzero(each.coefs) == grid[-1] for each in fold.ends or ())
        return is_full and not is_past_best

    def _path(self, sample: Sample, target: Target, grid: Ints, x0: Floats | None) -> Path:
        keywords = self._keywords(sample) | self._limits() | {"x0": x0}
        path = sample.solved(best_subset_path, ks=grid, **target._asdict(), **keywords)
        if self.method == "exact" and path[-1].status is Status.STOPPED:
            raise KeyboardInterrupt  # the solve caught it, but the other folds must not run
        return path

    def _choose(self, grids: list[Ints], row: int, point: int) -> None:
        self.ks_, self.k_ = grids[row], int(grids[row][point])

    def _how_to_extend(self, grid: Ints) -> str | None:
        is_cut = self.ks is not None and grid[-1] < self._n_columns
        return f"k = {grid[-1]}. Raise ks, or leave it out." if is_cut else None

    def _size(self) -> int:
        return self.k_


@public_estimator
class BestSubsetRegressionCV(Regressor, _SizeSearch):
    """`BestSubsetRegression`, with `k` chosen by cross-validation.

    `BestSubsetRegression` and `ElasticNetCV` describe the parameters and the attributes not listed
    here.

    Parameters
    ----------
    ks : int or array_like, optional
        The sizes to try, or the largest of 0, 1, 2, ...; with `include`, they start at its size.
        By default they go up to 10, and on until the score has clearly turned or nothing is left to
        fit.

    Attributes
    ----------
    k_ : int
        The choice.
    ks_ : ndarray
        The sizes tried, rising.
    """


@public_estimator
class BestSubsetClassifierCV(Classifier, _SizeSearch):
    """`BestSubsetClassifier`, with `k` chosen by cross-validation, the same for every class.

    `BestSubsetClassifier` and `BestSubsetRegressionCV` describe the parameters and the attributes.
    """

    alpha: float = 1e-3
