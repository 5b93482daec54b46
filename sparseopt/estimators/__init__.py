"""Sparse linear models for scikit-learn, each fitted with a certificate."""

try:
    import sklearn as _sklearn  # noqa: F401
except ImportError as error:
    raise ImportError(
        "sparseopt.estimators needs scikit-learn. In sparseopt's checkout, run: "
        "pip install '.[sklearn]'"
    ) from error

from .._results.public import hide_annotations as _hide_annotations
from ._any_loss import SparseRegressor, SparseRegressorCV
from ._cox import SparseCoxRegression, SparseCoxRegressionCV
from ._multi_task import MultiTaskLasso, MultiTaskLassoCV
from ._penalised import ElasticNet, Lasso, SparseLogisticRegression
from ._penalised_cv import ElasticNetCV, LassoCV, SparseLogisticRegressionCV
from ._quantile import QuantileRegressor
from ._subset import BestSubsetClassifier, BestSubsetRegression
from ._subset_cv import BestSubsetClassifierCV, BestSubsetRegressionCV
from ._tweedie import (
    SparsePoissonRegressor,
    SparsePoissonRegressorCV,
    SparseTweedieRegressor,
    SparseTweedieRegressorCV,
)

__all__ = [
    "BestSubsetClassifier",
    "BestSubsetClassifierCV",
    "BestSubsetRegression",
    "BestSubsetRegressionCV",
    "ElasticNet",
    "ElasticNetCV",
    "Lasso",
    "LassoCV",
    "MultiTaskLasso",
    "MultiTaskLassoCV",
    "QuantileRegressor",
    "SparseCoxRegression",
    "SparseCoxRegressionCV",
    "SparseLogisticRegression",
    "SparseLogisticRegressionCV",
    "SparsePoissonRegressor",
    "SparsePoissonRegressorCV",
    "SparseRegressor",
    "SparseRegressorCV",
    "SparseTweedieRegressor",
    "SparseTweedieRegressorCV",
]
_hide_annotations(map(globals().get, __all__))
