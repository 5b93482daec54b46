"""Quantile regression with scikit-learn's arguments."""

from typing import Any

from .._model.kinked.quantile import Quantile
from ._base import public_estimator
from ._families.measurements import Regressor
from ._penalty import GivenPenalty
from ._sample import Sample


@public_estimator
class QuantileRegressor(Regressor, GivenPenalty):
    """The mean pinball loss, not smoothed, with the penalty of `ElasticNet`, by default l1.

    `ElasticNet` describes the parameters and the attributes not listed here. To choose alpha, use
    `SparseRegressorCV` with ``loss=Quantile(q)``.

    Parameters
    ----------
    quantile : float, default 0.5
        The share of y that should lie below the predictions, strictly between 0 and 1.
    solver, solver_options : optional
        Accepted as in scikit-learn, and without effect.

    Examples
    --------
    >>> QuantileRegressor(alpha=0).fit([[0], [1], [2], [3], [4]], [0, 2, 40, 6, 8]).coef_.round(6)
    array([2.])
    """

    quantile: float = 0.5
    solver: str = "highs"
    solver_options: Any = None

    def _loss_on(self, sample: Sample) -> Quantile:
        try:
            return Quantile(self.quantile)
        except (TypeError, ValueError) as error:
            raise type(error)(f"quantile{str(error).removeprefix('q')}") from None
