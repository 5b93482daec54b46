"""Poisson, Tweedie and gamma regression."""

from typing import Any, Self

from numpy.typing import ArrayLike

from ._base import parameters, public_estimator
from ._families.amounts import AmountRegressor
from ._penalty import GivenPenalty
from ._search.penalties import PenaltySearch


class _Given(AmountRegressor, GivenPenalty):
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array_like, table or sparse matrix of shape (m, n)
        y : array_like of shape (m,)
        sample_weight : array_like of shape (m,), optional
            A weight of 2 repeats a row, and 0 deletes it.
        offset : array_like of shape (m,), optional
            A known part of the log of the mean.
        exposure : array_like of shape (m,), optional
            A known factor of the mean, such as the years at risk. A row has the loss of its rate,
            ``y / exposure``, times its exposure.
        """
        return self._fit_to(X, y, sample_weight, offset=offset, exposure=exposure)


@parameters
class _Chosen(AmountRegressor, PenaltySearch):
    alphas: int | ArrayLike = 30

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Choose the penalty, then fit all the data.

        `LassoCV.fit` and `SparsePoissonRegressor.fit` describe the arguments.
        """
        return self._search(X, y, sample_weight, groups, params, offset=offset, exposure=exposure)


@public_estimator
class SparsePoissonRegressor(_Given):
    """Poisson regression with the log link and the penalty of `ElasticNet`, by default all l1.

    The loss is half the mean deviance, so ``l1_ratio=0`` gives scikit-learn's `PoissonRegressor`.
    `fit`, `predict` and `score` take an `exposure`. `ElasticNet` describes the parameters and the
    attributes.

    Examples
    --------
    >>> model = SparsePoissonRegressor(alpha=0.5).fit([[-1], [1]], [1, 5])
    >>> model.predict([[-1], [1]]).round(4)
    array([1.5, 4.5])
    >>> model.predict([[1]], exposure=[2]).round(4)
    array([9.])
    """


@public_estimator
class SparseTweedieRegressor(_Given):
    """Tweedie or gamma regression with the log link and the penalty of `ElasticNet`, by default l1.

    The loss is half the mean deviance, so ``l1_ratio=0`` gives scikit-learn's `TweedieRegressor`.
    `fit`, `predict` and `score` take an `exposure`. `ElasticNet` describes the parameters and the
    attributes not listed here.

    Parameters
    ----------
    power : float, default 1.5
        The variance grows as the mean to this power: 1 is Poisson, and 2 is gamma, which needs
        y > 0. Those between suit amounts that are often exactly 0.

    Examples
    --------
    >>> model = SparseTweedieRegressor(alpha=0.25, power=2).fit([[-1], [1]], [3, 15])
    >>> model.predict([[-1], [1]]).round(3)
    array([ 4., 12.])
    """

    power: float = 1.5


@public_estimator
class SparsePoissonRegressorCV(_Chosen):
    """`SparsePoissonRegressor`, with its penalty chosen by the held-out deviance.

    `ElasticNetCV` describes the parameters and the attributes, but `alphas` is 30 by default.
    """


@public_estimator
class SparseTweedieRegressorCV(_Chosen):
    """`SparseTweedieRegressor`, with its penalty chosen by the held-out deviance.

    That class and `ElasticNetCV` describe the parameters and the attributes, but `alphas` is 30 by
    default.
    """

    power: float = 1.5
