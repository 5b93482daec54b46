"""How an estimator reads its data, and holds later data to that of the fit."""

import inspect
import traceback
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn import exceptions
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .._api.prepare import row_labels
from .._api.run import warn_caller
from .._kernels.jit import Array
from .._matrices.interface import Design
from .._matrices.tables import Names, in_memory, is_table, listed, require_same_order
from .._results.names import FactorNames
from ._sample import (
    Sample,
    checked_matrix,
    checked_offset,
    checked_sample_weight,
    validation_lock,
)


class CheckedInput(BaseEstimator, ABC):
    """Turns the arguments of `fit`, `predict` and `score` into a `Sample`."""

    _fitted_with = frozenset[str]()  # the names of what else `fit` was given by row

    @abstractmethod
    def _checked_y(self, y: Any, m: int) -> Array:
        """Return the targets of m rows."""

    @abstractmethod
    def _admitted(self, sample: Sample) -> Sample:
        """Return training data if it can be fitted, and record what `predict` needs of it."""

    def _width(self, sample: Sample) -> int:
        """Return how many linear predictors a row has."""
        return 1

    def _with_rows(self, sample: Sample, is_training: bool, **given: Any) -> Sample:
        """Check and add what else `fit` takes by row."""
        if (offset := given.get("offset")) is None:
            return sample
        return replace(sample, offset=checked_offset(offset, len(sample.y), self._width(sample)))

    def _feature_names(self) -> Names | None:
        """Return the names of the coefficients. scikit-learn records only labels that are text."""
        labels = self.__dict__.get("_labels")
        if "feature_names_in_" in self.__dict__ and not isinstance(labels, FactorNames):
            return tuple(self.__dict__["feature_names_in_"])
        return labels

    @property
    def _n_columns(self) -> int:
        """The length of `coef_`: one a level, where `n_features_in_` counts a factor once."""
        return len(self.__dict__.get("_labels") or range(self.n_features_in_))

    def _training_sample(self, X: Any, y: Any, sample_weight: Any, **by_row: Any) -> Sample:
        """Check the data of `fit`, and record what it was like."""
        with validation_lock:
            sample = self._sample(X, y, sample_weight, is_training=True, **by_row)
            if sample.y.ndim == 1 and np.shape(y if hasattr(y, "shape") else np.asarray(y))[1:]:
                warn_caller(
                    "A column-vector y was passed when a 1d array was expected. Pass y.ravel().",
                    exceptions.DataConversionWarning,
                )
            self._fitted_with = frozenset(name for name in by_row if by_row[name] is not None)
            return sample

    def _sample(
        self, X: Any, y: Any, sample_weight: Any, *, is_training: bool = False, **by_row: Any
    ) -> Sample:
        """Check the data of `fit` or of `score`."""
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        X = self._matrix(X, is_training, y=y, sample_weight=sample_weight, **by_row)
        m = X.shape[0]
        sample = Sample(X, self._checked_y(y, m), checked_sample_weight(sample_weight, m))
        sample = self._admitted(sample) if is_training else sample
        return self._with_rows(sample, is_training, **by_row)

    def _matrix(self, X: Any, is_training: bool = False, **by_row: Any) -> Any:
        """Check X, and record its features or hold it to those of the fit."""
        if not is_training:
            check_is_fitted(self, "coef_")
        require_same_order(row_labels(X), "X", **by_row)
        known = None if is_training else self._feature_names() or ()
        with validation_lock:
            if is_table(X := in_memory(X)):  # a wrong name is the likelier cause of a wrong value
                validate_data(self, X, reset=is_training, skip_check_array=True)
            values, names = checked_matrix(X, known)
            if isinstance(known, FactorNames):
                if not (isinstance(values, Design) and values.shape[1] == len(known)):
                    factors = listed([known.labels[j] for j in known.levels])
                    raise ValueError(f"X lacks the factors {factors} of the fit. Pass a table.")
            elif not is_table(X):
                validate_data(self, values, reset=is_training, skip_check_array=True)
        if is_training:
            self.n_features_in_ = len(getattr(names, "labels", range(values.shape[1])))
            self._record_features(names)
        elif names and known:
            _require_same_features(names, known)
        return values

    def _record_features(self, names: Names | None) -> None:
        self._labels = names

    def _again(self, X: Any, name: str, value: Any, is_needed: bool = False) -> Any:
        """Return X's offset, exposure or strata, which no score may drop if the fit had them."""
        if value is not None or name not in self._fitted_with:
            return value
        fold = self.__dict__.get("_scored_rows")  # of our own search, whose scorer knows none
        if fold and X is fold.X:
            return getattr(fold, name)
        if is_needed or fold or _is_in_scorer_without(name):
            raise ValueError(
                f"{name} was given to fit, so a score needs it too. Pass {name}= to score. In "
                "scikit-learn's searches, leave scoring out, enable metadata routing, and call "
                f"set_fit_request({name}=True).set_score_request({name}=True). The estimators "
                "whose names end in CV take any scorer."
            )
        return None


def _is_in_scorer_without(name: str) -> bool:
    """Tell whether a scorer of scikit-learn is calling, whose metric is not given `name`.

    Its call of `predict` carries X alone, like that of a user who wants a rate.
    """
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if frame.f_globals.get("__name__") == "sklearn.metrics._scorer" and (
            "kwargs" in frame.f_locals
        ):
            return name not in frame.f_locals["kwargs"]
    return False


def _require_same_features(names: Names, known: Names) -> None:
    """scikit-learn compares only labels that are text. Labels that merely count are no names."""
    if tuple(range(len(names))) in (names, known) and set(names).isdisjoint(known):
        return
    if names != known and list(map(str, names)) != list(map(str, known)):  # as NaN != NaN
        raise ValueError(
            f"X has the columns {listed(names)}, but fit saw {listed(known)}. Pass the same "
            "columns in the same order."
        )
