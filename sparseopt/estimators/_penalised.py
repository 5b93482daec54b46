"""Least squares and logistic regression, with a given penalty."""

import math
from dataclasses import field
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike
from sklearn.utils.metadata_routing import UNUSED

from .._api.inputs import checks
from ._base import public_estimator
from ._families.classes import Classifier
from ._penalised_cv import enet_path
from ._penalty import GivenPenalty, PenalisedRegressor, checked_ratio
from ._sample import Sample


@public_estimator
class ElasticNet(PenalisedRegressor, GivenPenalty):
    r"""Least squares with l1 and ridge penalties.

    .. math::

        \min_{x, c} \tfrac{1}{2m} \|y - Xx - c\|^2 + \alpha \rho \sum_j w_j |x_j|
        + \tfrac{\alpha (1 - \rho)}{2} \sum_{w_j > 0} x_j^2

    Each column of a two-dimensional y is fitted apart.

    Parameters
    ----------
    alpha : float, default 1
        The penalty, against the mean loss.
    l1_ratio : float, default 0.5
        The share rho of the penalty that is l1.
    fit_intercept : bool, default True
    standardize : bool, default False
        Penalise as if each feature had variance 1. `coef_` stays in the units of X, and sparse X
        stays sparse.
    positive : bool, default False
        Require the coefficients to be at least 0.
    penalty_weights : array_like of shape (n,) or mapping, optional
        The weights w. 0 frees a feature from both penalties and inf removes it. If X is a table,
        a mapping or a Series is matched by name, and features that it omits have weight 1.
    feature_groups : "factors", array_like of shape (n,), mapping or callable, optional
        A label for each feature: in their order, by name, or as a function of the name. A group
        enters or leaves whole, since the l1 term becomes ``sum(w_g * norm(x_g))``. w_g is the root
        of the group's size, unless `penalty_weights` gives it by label or in their sorted order.
    l1_share : float, default 0
        With groups, the share of that term that is the l1 norm instead: the sparse group Lasso.
    lower, upper : float, array_like of shape (n,) or mapping, optional
        Bounds on the coefficients, in the units of X.
    constraints : scipy.optimize.LinearConstraint or a list of them, optional
        Linear constraints on the coefficients, in the units of X.
    penalty : {"l1", "mcp", "scad"}, MCP or SCAD
        A concave penalty in place of the l1 term. Its fit is stationary, and `gap_` is NaN.
        "elasticnet", the default of this class, means "l1".
    tol : float, default 1e-8
        The relative duality gap to reach.
    max_iter : int, optional
        The most iterations of `sparseopt.lasso`.
    warm_start : bool, default False
        Start from the last fit.
    precompute, copy_X, random_state, selection : optional
        Accepted as in scikit-learn, and without effect. X is never changed.

    Attributes
    ----------
    coef_ : ndarray of shape (n,) or (targets, n)
    intercept_ : float or ndarray of shape (targets,)
    gap_ : float
        The certificate: the relative duality gap, the largest if there are several targets.
    dual_gap_ : float or ndarray of shape (targets,)
        The gap in the units of the objective above.
    result_ : Result, or a list with one for each target
        The solve, with the loss summed and, under `standardize`, the features scaled. Its
        `dual` is None, since it would give y away.
    feature_groups_ : ndarray of shape (n,)
        The label of each feature, if there are groups.
    n_iter_, n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> ElasticNet(alpha=1.0).fit([[-1], [1]], [-2, 2]).coef_.round(6)
    array([1.])
    """

    l1_ratio: float = 0.5
    penalty: Any = "elasticnet"
    _is_multi_output = True
    __metadata_request__fit = {"check_input": UNUSED}  # noqa: RUF012
    path = staticmethod(enet_path)

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        check_input: bool = True,
        *,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array_like, table or sparse matrix of shape (m, n)
        y : array_like of shape (m,) or (m, targets)
        sample_weight : array_like of shape (m,), optional
            A weight of 2 repeats a row, and 0 deletes it.
        check_input : bool, default True
            Accepted as in scikit-learn. The input is always checked.
        offset : array_like of shape (m,) or (m, targets), optional
            A known part of the predictions.
        """
        return self._fit_to(X, y, sample_weight, offset=offset)


@public_estimator
class Lasso(ElasticNet):
    r"""Least squares with an l1 penalty: `ElasticNet` with ``l1_ratio=1``.

    .. math:: \min_{x, c} \tfrac{1}{2m} \|y - Xx - c\|^2 + \alpha \sum_j w_j |x_j|

    `ElasticNet` describes the parameters and the attributes.

    Examples
    --------
    >>> Lasso(alpha=0.5).fit([[-1, 0], [1, 0]], [-2, 2]).coef_.round(6)
    array([1.5, 0. ])
    """

    l1_ratio: ClassVar[float] = 1.0  # type: ignore[misc]
    penalty: Any = "l1"


@public_estimator
class SparseLogisticRegression(Classifier, GivenPenalty):
    """Logistic regression with the penalty of `ElasticNet`, by default all l1.

    `ElasticNet` describes the parameters and the attributes not listed here.

    Parameters
    ----------
    alpha : float, optional
        The penalty, against the mean loss.
    C : float, optional
        The inverse of the penalty against the summed loss, as in `LogisticRegression`. Give
        `alpha` or `C`; with neither, C is 1.
    class_weight : dict or "balanced", optional
        Multiplies the sample weights in a fit, and in no score.
    multi_class : {"multinomial", "multinomial-shared", "ovr"}
        For more than two classes: one softmax; a softmax whose classes use the same features, by a
        penalty on the norm of each feature's coefficients; or each against the rest.

    Attributes
    ----------
    classes_ : ndarray
    coef_ : ndarray of shape (1, n) for two classes, else (classes, n)
    intercept_ : ndarray of shape (1,) or (classes,)

    Examples
    --------
    >>> model = SparseLogisticRegression(C=2).fit([[-1], [1]], ["no", "yes"])
    >>> model.predict_proba([[1]]).round(4)
    array([[0.25, 0.75]])
    """

    alpha: float | None = field(default=None, kw_only=False)
    C: float | None = None
    multi_class: str = "multinomial"
    random_state: Any = None

    def _penalty(self, sample: Sample) -> tuple[float, float]:
        if self.alpha is not None:
            if self.C is not None:
                raise ValueError("alpha and C are both given, but set the same penalty. Pass one.")
            return super()._penalty(sample)
        C = 1.0 if self.C is None else checks.nonnegative(self.C, "C", allow_inf=True)
        if C == 0.0 or math.isinf(1.0 / C):
            raise ValueError(f"C is {self.C}. Pass a positive number, or inf for no penalty.")
        return 1.0 / C, checked_ratio(self.l1_ratio)
