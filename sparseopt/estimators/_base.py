"""What every estimator does around its solver.

An estimator is a family, which knows the loss and the targets, crossed with a structure, which
knows the solver to call.
"""

import inspect
from abc import abstractmethod
from contextlib import nullcontext
from dataclasses import field, make_dataclass, replace
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from sklearn import exceptions
from sklearn.utils.validation import check_is_fitted

from .._api.inputs import checks
from .._api.inputs.names import naming
from .._api.inputs.standardize import column_scales
from .._api.prepare import as_matrix
from .._api.run import warning_as
from .._kernels.jit import Array, Floats, Ints
from .._results.result import ConvergenceWarning, Result, nonzeros_by_name
from .._tuning.estimators import EXACT_SHARE
from ._input import CheckedInput
from ._sample import (
    Fits,
    Fold,
    Sample,
    Target,
    checked_offset,
    predictions,
)

# Raise this when a stored attribute changes its meaning, and convert in __setstate__.
_FORMAT = 1

# Tighter than the solvers' default, so that coefficients and not only objectives are settled.
TOL = 1e-8

_Class = TypeVar("_Class", bound=type)


class FitConvergenceWarning(ConvergenceWarning, exceptions.ConvergenceWarning):
    """A fit ended short of its tolerance. Filters on our class and on scikit-learn's catch it."""


@dataclass_transform(eq_default=False, kw_only_default=True, field_specifiers=(field,))
def parameters(cls: _Class) -> _Class:
    """Write a missing constructor from the annotated defaults of a class and its bases.

    The class does not become a dataclass: Dask would know one by its fields, fitted or not.
    """
    kinds = {
        name: kind
        for base in reversed(cls.__mro__)
        if base.__module__.startswith("sparseopt")
        for name, kind in inspect.get_annotations(base).items()
    }
    fields = [
        (name, kind, getattr(cls, name)) for name, kind in kinds.items() if hasattr(cls, name)
    ]
    if "__init__" not in vars(cls):
        cls.__init__ = make_dataclass(cls.__name__, fields, kw_only=True).__init__  # type: ignore[misc]
    return cls


@dataclass_transform(eq_default=False, kw_only_default=True, field_specifiers=(field,))
def public_estimator(cls: _Class) -> _Class:
    """Give a class its `parameters`, and pickle it as ``sparseopt.estimators.<name>``."""
    cls.__module__ = "sparseopt.estimators"
    return parameters(cls)


@parameters
class SparseModel(CheckedInput):
    """One sparse linear model for each target, from a solve each unless it `_is_joint`."""

    _loss: ClassVar[str]
    _error_name: ClassVar[str]  # of what `_mean_losses` returns
    _exact_share = EXACT_SHARE  # of the null model's loss, below which a fit counts as exact
    _is_joint = False
    fit_intercept: bool = True
    standardize: bool = False
    positive: bool = False
    tol: float = TOL
    max_iter: int | None = None

    @abstractmethod
    def _targets(self, sample: Sample) -> list[Target]:
        """Return the b and the offset of each solve."""

    @abstractmethod
    def _adopt(self, coefs: Floats, intercepts: Floats, sample: Sample) -> None:
        """Become the model that was fitted to a sample, from arrays with one row a target."""

    @abstractmethod
    def _mean_losses(self, predictions: Floats, sample: Sample) -> Floats:
        """Return each candidate's mean loss, from (rows, candidates, targets) predictions."""

    @abstractmethod
    def _solve(self, sample: Sample, target: Target, x0: Floats | None) -> Result:
        """Run one solve."""

    def _loss_on(self, sample: Sample) -> Any:
        return self._loss

    def _reweighted(self, sample: Sample) -> Sample:
        """Return training rows with the weights of their fit, which no score shares."""
        return sample

    def _fold_labels(self, sample: Sample) -> Array | None:
        """Return the labels by which folds are stratified, if they are."""
        return None

    def _check_training_rows(self, sample: Sample, rows: Ints, fold: int) -> None:
        """Raise if the model cannot be fitted to these rows alone."""

    def _held_out_losses(self, fits: list[Fits], sample: Sample, fold: Fold) -> Floats:
        held_out = sample.rows(fold.test)
        return self._mean_losses(predictions(fits, held_out), held_out)

    def _training_loss(self, coefs: Floats, intercepts: Floats, sample: Sample) -> float:
        """Return the mean loss of one model, without copying any of X."""
        z = np.stack(list(map(as_matrix(sample.X).matvec, coefs)), axis=-1) + intercepts
        z = z if sample.offset is None else z + sample.offset
        return float(self._mean_losses(z[:, None], sample)[0])

    def _comparable(self, losses: Floats, sample: Sample, folds: list[Fold]) -> Floats:
        """Put `_held_out_losses`, with the folds along the last axis, on one scale."""
        return losses

    def _deviance_factor(self) -> float | None:
        """Return the mean deviance over the mean loss, or None if a dispersion is unknown."""
        return 2.0

    def _information_rows(self, sample: Sample) -> float:
        """Return the number of observations whose logarithm is BIC's price of a coefficient."""
        return sample.total

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array_like, table or sparse matrix of shape (m, n)
        y : array_like of shape (m,)
        sample_weight : array_like of shape (m,), optional
            A weight of 2 repeats a row, and 0 deletes it.
        offset : array_like of shape (m,), optional
            A known part of the linear predictor. It may have a column for each row of `coef_`.
        """
        return self._fit_to(X, y, sample_weight, offset=offset)

    def _fit_to(self, X: Any, y: Any, sample_weight: Any, **by_row: Any) -> Self:
        sample = self._training_sample(X, y, sample_weight, **by_row)
        with warning_as(FitConvergenceWarning):
            return self._fit(self._reweighted(sample))

    def nonzero_coefficients(self) -> dict[Any, Any]:
        """Return the non-zero coefficients by the names of their features, or else by index.

        Several targets, or more than two classes, give a dict with one such dict for each.
        """
        check_is_fitted(self, "coef_")
        names = self._feature_names()
        rows = [nonzeros_by_name(row, names) for row in np.atleast_2d(self.coef_)]
        return rows[0] if len(rows) == 1 else dict(zip(self._row_labels(), rows, strict=True))

    def _row_labels(self) -> list[Any]:
        """Return what each of several rows of `coef_` stands for."""
        return list(getattr(self, "classes_", np.arange(len(np.atleast_2d(self.coef_)))).tolist())

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` as a CSR matrix, with one row a target."""
        check_is_fitted(self, "coef_")
        return scipy.sparse.csr_matrix(np.atleast_2d(self.coef_))

    def _fit(self, sample: Sample, start: Floats | None = None) -> Self:
        """Fit checked data. `start` has the shape of `coef_` with one row a target."""
        sample, targets, names = self._scaled(sample), self._targets(sample), self._feature_names()
        start = self._warm_start(sample) if start is None else start
        with naming(names) if names else nullcontext():
            results = self._solve_all(sample, targets, self._starts(start, len(targets)))
        return self._take(results, sample)

    def _take(self, results: list[Result], sample: Sample) -> Self:
        """Become the model that some solves have found."""
        if names := self._feature_names():
            results = [replace(result, names=names) for result in results]
        coefs = np.vstack([result.x.T for result in results])
        intercepts = np.hstack([result.intercept for result in results])
        self._adopt(np.ascontiguousarray(coefs), np.resize(intercepts, len(coefs)), sample)
        if sample.scales is not None:
            results = [replace(result, x=(result.x.T * sample.scales).T) for result in results]
        self._report(results, sample)
        return self

    def _starts(self, coefs: Floats | None, count: int) -> list[Any]:
        """Return the x0 of each solve, from coefficients with one row a target."""
        return [None] * count if coefs is None else [coefs.T] if self._is_joint else list(coefs)

    def _solve_all(self, sample: Sample, targets: list[Target], starts: list[Any]) -> list[Result]:
        return [self._solve(sample, *each) for each in zip(targets, starts, strict=True)]

    def _scaled(self, sample: Sample) -> Sample:
        """Return the sample with the scales of its columns, if they are to be standardised."""
        if not checks.flag(self.standardize, "standardize") or sample.scales is not None:
            return sample
        return replace(sample, scales=column_scales(as_matrix(sample.X), sample.weights))

    def _warm_start(self, sample: Sample) -> Floats | None:
        """Return the last fit's coefficients, if they are wanted and still have the right shape."""
        if not checks.flag(getattr(self, "warm_start", False), "warm_start"):
            return None
        last = np.atleast_2d(getattr(self, "coef_", ()))
        return last if last.shape == (self._width(sample), self._n_columns) else None

    def _report(self, results: list[Result], sample: Sample) -> None:
        results = [replace(result, dual=None) for result in results]  # which would give y away
        self.result_ = results[0] if len(results) == 1 else results
        # scikit-learn counts the pass that finds the start to be optimal.
        self.n_iter_ = max(1, *(result.n_iter for result in results))

    def _keywords(self, sample: Sample) -> dict[str, Any]:
        """Return the keywords that define the model."""
        return {
            "loss": self._loss_on(sample),
            "intercept": checks.flag(self.fit_intercept, "fit_intercept"),
            "nonneg": checks.flag(self.positive, "positive"),
            "sample_weight": sample.weights,
            "n_threads": sample.n_threads,
        }

    def _limits(self) -> dict[str, Any]:
        return {"tol": self.tol, "max_iter": self.max_iter}

    def _linear_predictor(self, X: Any, offset: Any, **by_row: Any) -> Floats:
        offset = self._again(X, "offset", offset)
        return self._predictor(self._matrix(X, offset=offset, **by_row), offset)

    def _predictor(self, X: Any, offset: Any) -> Floats:
        z = np.asarray(X @ self.coef_.T + self.intercept_)
        return (
            z if offset is None else z + checked_offset(offset, len(z), z[0].size).reshape(z.shape)
        )

    def _scored(self, X: Any, y: Any, sample_weight: Any, **by_row: Any) -> tuple[Sample, Floats]:
        """Check the data of `score`, and return it with its linear predictor."""
        by_row = {name: self._again(X, name, by_row[name], is_needed=True) for name in by_row}
        sample = self._sample(X, y, sample_weight, **by_row)
        return sample, self._predictor(sample.X, by_row["offset"])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))  # without the work of `__setstate__`
        twin.__dict__.update(self.__dict__)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _FORMAT, **self.__dict__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {state['format']}, and this "
                f"sparseopt reads up to {_FORMAT}. Upgrade sparseopt."
            )
        self.__dict__.update({name: value for name, value in state.items() if name != "format"})
        if "coef_" in state and hasattr(self, "multi_class"):
            self.__dict__.setdefault("multi_class", "ovr")  # the only kind before that parameter
        if state.get("strata_") is not None:
            self._fitted_with |= {"strata"}
        # A parameter that is newer than the pickle takes its default.
        for name, parameter in inspect.signature(type(self)).parameters.items():
            if parameter.default is not parameter.empty:
                self.__dict__.setdefault(name, parameter.default)
