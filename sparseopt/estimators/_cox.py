"""Cox's proportional hazards."""

from dataclasses import field
from typing import Any, Self

from numpy.typing import ArrayLike

from ._base import public_estimator
from ._families.survival import SurvivalModel
from ._penalty import GivenPenalty
from ._search.penalties import PenaltySearch


@public_estimator
class SparseCoxRegression(SurvivalModel, GivenPenalty):
    """Cox's model with the penalty of `ElasticNet`, by default all l1.

    The loss is minus the log partial likelihood over the number of rows, and there is no intercept.
    `predict` gives risk scores, `predict_survival` curves, and `score` the concordance.
    `ElasticNet` describes the parameters and the attributes not listed here.

    Parameters
    ----------
    alpha : float, default 0.01
    ties : {"efron", "breslow"}
        How tied events are treated, in the likelihood and in the baseline hazard.

    Attributes
    ----------
    coef_ : ndarray of shape (n,)
        The log hazard ratios.
    event_times_ : ndarray
        The distinct times of the events, rising.
    strata_ : ndarray or None
        The distinct labels of the strata.

    Examples
    --------
    >>> X, y = [[1], [0], [1], [0]], [[1, True], [2, True], [3, True], [4, False]]
    >>> model = SparseCoxRegression(alpha=0.05).fit(X, y)
    >>> round(model.score(X, y), 3)
    0.667
    """

    alpha: float = field(default=0.01, kw_only=False)

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> Self:
        """Fit the model and its baseline hazard.

        Parameters
        ----------
        X : array_like, table or sparse matrix of shape (m, n)
        y : array_like of shape (m, 2) or (m, 3), or scikit-survival's structured array
            The time, and whether it is that of an event or was censored. A start may come first.
        sample_weight : array_like of shape (m,), optional
        offset : array_like of shape (m,), optional
            A known part of the risk score.
        strata : array_like of shape (m,), optional
            A label for each row. Each stratum has its own baseline hazard.
        """
        return self._fit_to(X, y, sample_weight, offset=offset, strata=strata)


@public_estimator
class SparseCoxRegressionCV(SurvivalModel, PenaltySearch):
    """`SparseCoxRegression`, with its penalty chosen by the cross-validated partial likelihood.

    A fold's score is the log partial likelihood of all its rows less that of its training rows,
    over the weight of the held-out ones. It is shifted so that a model without features scores the
    same on every fold, which keeps the mean. `SparseCoxRegression` and `ElasticNetCV` describe the
    parameters and the attributes not listed here.

    Parameters
    ----------
    alphas : int or array_like, default 30
    cv : int, splitter or iterable of (train, test), optional
        A number of folds, by default five, are dealt the shuffled events in turn, and likewise the
        censored rows. A splitter is given the events as its y, so it may stratify.
    """

    alphas: int | ArrayLike = 30

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Choose the penalty, then fit all the data.

        `LassoCV.fit` and `SparseCoxRegression.fit` describe the arguments.
        """
        return self._search(X, y, sample_weight, groups, params, offset=offset, strata=strata)
