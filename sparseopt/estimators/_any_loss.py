"""Regression with a loss of the user's choice."""

from numpy.typing import ArrayLike

from ._base import public_estimator
from ._families.any_loss import LossRegressor
from ._penalty import GivenPenalty
from ._search.penalties import PenaltySearch


@public_estimator
class SparseRegressor(LossRegressor, GivenPenalty):
    """The mean of any loss that goes row by row, with the penalty of `ElasticNet`, by default l1.

    `ElasticNet` describes the parameters and the attributes not listed here.

    Parameters
    ----------
    loss : str or loss object, default "squared"
        As in `sparseopt.lasso`. Under a loss of your own, `predict` gives the linear predictor z,
        or ``loss.mean(z)`` if there is that method.

    Examples
    --------
    >>> model = SparseRegressor(0.05, loss="binomial").fit([[-1], [1]], [0.2, 0.8])
    >>> model.predict([[1]]).round(4)
    array([0.75])
    """


@public_estimator
class SparseRegressorCV(LossRegressor, PenaltySearch):
    """`SparseRegressor`, with its penalty chosen by the held-out loss.

    That class and `ElasticNetCV` describe the parameters and the attributes, but `alphas` is 30 by
    default. The scores are minus the deviance: twice the mean loss above its least value.
    """

    alphas: int | ArrayLike = 30
