"""The estimators with a given number of features."""

from abc import abstractmethod
from dataclasses import field
from typing import Any

from .._api.inputs import checks
from .._api.inputs.names import chosen_features
from .._api.subset import best_subset, included_columns
from .._kernels.jit import Floats, Ints
from .._results.result import Result
from ._base import SparseModel, parameters, public_estimator
from ._families.classes import Classifier
from ._families.measurements import Regressor
from ._sample import Sample, Target


@parameters
class Subset(SparseModel):
    """A model with few features, and a ridge against the mean loss."""

    penalty = "l1"  # which tells `SelectFromModel` to keep every feature in use
    alpha: float = 0.0
    include: Any = None
    method: str = "auto"
    max_time: float | None = None

    @abstractmethod
    def _size(self) -> int:
        """Return k."""

    def _keywords(self, sample: Sample) -> dict[str, Any]:
        ridge = sample.total * checks.nonnegative(self.alpha, "alpha")
        return super()._keywords(sample) | {"ridge": ridge, "include": self._included()}

    def _included(self) -> Ints:
        """Return the indices of the features that are always kept."""
        include = chosen_features(self.include, "include", self._feature_names())
        n = self._n_columns
        return included_columns(include, n, n, "the number of features")

    def _limits(self) -> dict[str, Any]:
        method = checks.choice(self.method, "method", ("auto", "exact"))
        return super()._limits() | {"method": method, "max_time": self.max_time}

    def _report(self, results: list[Result], sample: Sample) -> None:
        super()._report(results, sample)
        gaps = [result.gap for result in results if result.gap is not None]
        self.gap_ = max(gaps, default=None)

    def _solve(self, sample: Sample, target: Target, x0: Floats | None) -> Result:
        keywords = self._keywords(sample) | self._limits()
        return sample.solved(best_subset, k=self._size(), x0=x0, **target._asdict(), **keywords)


@parameters
class _GivenSize(Subset):
    k: int = field(default=5, kw_only=False)
    warm_start: bool = False

    def _size(self) -> int:
        return checks.whole(self.k, "k")


@public_estimator
class BestSubsetRegression(Regressor, _GivenSize):
    r"""Least squares on at most k features.

    .. math::

        \min_{x, c} \tfrac{1}{2m} \|y - Xx - c\|^2 + \tfrac{\alpha}{2} \|x\|^2
        \quad \text{with} \quad \|x\|_0 \le k

    `ElasticNet` describes the parameters and the attributes not listed here.

    Parameters
    ----------
    k : int, default 5
        The most features. The intercept is not counted.
    alpha : float, default 0
        A ridge penalty, against the mean loss. `standardize` matters only with it.
    include : array_like, optional
        Features that are always kept, and count toward k: indices, a mask, or a table's names.
    method : {"auto", "exact"}, default "auto"
        A local search, after which another subset may be better still; or a proof of the best.
    max_time : float, optional
        The most seconds for each target's solve, and in cross-validation for each fold's path.
    tol : float, default 1e-8
        The stationarity to reach, or with "exact" the gap.

    Attributes
    ----------
    gap_ : float or None
        With "exact", the proven relative distance from the best subset; the largest if there are
        several targets.

    Examples
    --------
    >>> X = [[1, 0], [2, 1], [3, 0], [4, 1]]
    >>> BestSubsetRegression(k=1).fit(X, [3, 5, 7, 9]).coef_.round(6)
    array([2., 0.])
    """


@public_estimator
class BestSubsetClassifier(Classifier, _GivenSize):
    """Logistic regression on at most k features; with more than two classes, k for each.

    `BestSubsetRegression` and `SparseLogisticRegression` describe the parameters and the
    attributes not listed here.

    Parameters
    ----------
    alpha : float, default 1e-3
        A ridge penalty, against the mean loss. Without one, separable classes have no best fit.
    """

    alpha: float = 1e-3
