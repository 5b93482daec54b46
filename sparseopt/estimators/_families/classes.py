"""Two classes or more: logistic regression, one against the rest or multinomial."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from ..._api.inputs import checks
from ..._kernels.jit import Array, Floats, Ints
from ..._matrices.validation import as_labels, check_finite, check_real, distinct_labels
from ..._model.losses.multinomial import Multinomial
from ..._tuning.estimators import SEPARATED_SHARE
from .._base import SparseModel, parameters
from .._sample import Sample, Target, check_targets, one_a_row

_MULTI_CLASS = "ovr", "multinomial", "multinomial-shared"


@parameters
class Classifier(ClassifierMixin, SparseModel):
    """Logistic regression. More than two classes go by `multi_class`, if there is one."""

    _loss, _error_name = "logistic", "log loss"
    _exact_share = SEPARATED_SHARE
    class_weight: dict[Any, float] | str | None = None

    def decision_function(self, X: Any, *, offset: ArrayLike | None = None) -> Floats:
        """Return the log odds of ``classes_[1]``, or with more classes each one's predictor."""
        margins = self._linear_predictor(X, offset)
        return margins[:, 0] if margins.shape[1] == 1 else margins

    def predict(self, X: Any, *, offset: ArrayLike | None = None) -> Array:
        """Return the likeliest class of each row."""
        return self._likeliest(self._linear_predictor(X, offset))

    def predict_log_proba(self, X: Any, *, offset: ArrayLike | None = None) -> Floats:
        """Return the logarithm of `predict_proba`, without underflow."""
        return self._log_probabilities(self._linear_predictor(X, offset))

    def predict_proba(self, X: Any, *, offset: ArrayLike | None = None) -> Floats:
        """Return the probability of each class, in the order of `classes_`."""
        return np.exp(self.predict_log_proba(X, offset=offset))

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return the accuracy."""
        sample, z = self._scored(X, y, sample_weight, offset=offset)
        return float(accuracy_score(sample.y, self._likeliest(z), sample_weight=sample.weights))

    def _likeliest(self, margins: Floats) -> Array:
        return self.classes_[_class_margins(margins).argmax(axis=1)]

    def _log_probabilities(self, margins: Floats) -> Floats:
        logs = margins if self._is_joint else log_expit(_class_margins(margins))
        return np.asarray(log_softmax(logs, axis=-1))

    def _multi_class(self) -> str:
        return checks.choice(getattr(self, "multi_class", "ovr"), "multi_class", _MULTI_CLASS)

    def _loss_on(self, sample: Sample) -> Any:
        is_shared = self._multi_class() == "multinomial-shared"
        return Multinomial(shared=is_shared) if self._is_joint else self._loss

    def _checked_y(self, y: Any, m: int) -> Array:
        labels = one_a_row(as_labels(y, "y"), "y", m)
        if labels.dtype.kind in "fc":
            check_real("y", labels.dtype)
            check_finite(labels, "y")
        return labels

    def _admitted(self, sample: Sample) -> Sample:
        classes = distinct_labels(sample.y, "y")[0]
        if classes.size > 2 or classes.dtype.kind not in "biuf" or (classes % 1).any():
            check_classification_targets(sample.y)
        if (counted := self._reweighted(sample).counted).sum() < counted.size:
            # A class of weight 0 is not predicted, so its rows cannot be scored either.
            sample = sample.weighted_to(np.flatnonzero(counted))
            classes = np.unique(sample.y[counted])
        if classes.size < 2:
            raise ValueError(
                "y has only one class on the rows of positive weight, so there is nothing to "
                "tell apart. Include at least two classes."
            )
        check_targets(sample.X, classes.size if classes.size > 2 else 1)
        self.classes_, self._is_joint = classes, self._multi_class() != "ovr" and classes.size > 2
        return sample

    def _reweighted(self, sample: Sample) -> Sample:
        if self.class_weight is None:
            return sample
        weights = _with_class_weights(self.class_weight, sample.y, sample.weights)
        return replace(sample, weights=weights)

    def _width(self, sample: Sample) -> int:
        return int(self.classes_.size) if self.classes_.size > 2 else 1

    def _places(self, sample: Sample) -> Ints:
        """Return each row's place in `classes_`. A row of weight 0 may have any."""
        return np.minimum(np.searchsorted(self.classes_, sample.y), self.classes_.size - 1)

    def _targets(self, sample: Sample) -> list[Target]:
        if self._is_joint:
            return [Target(self._places(sample), sample.offset)]
        positives = self.classes_[1:] if self.classes_.size == 2 else self.classes_
        return [
            Target(np.where(sample.y == label, 1.0, -1.0), sample.offset_of(k))
            for k, label in enumerate(positives)
        ]

    def _adopt(self, coefs: Floats, intercepts: Floats, sample: Sample) -> None:
        self.coef_, self.intercept_ = coefs, intercepts

    def _fold_labels(self, sample: Sample) -> Array:
        return sample.y

    def _check_training_rows(self, sample: Sample, rows: Ints, fold: int) -> None:
        classes, labels = self.classes_.tolist(), sample.y[rows]
        if missing := [label for label in classes if not (labels == label).any()]:
            only = ", so they hold only one class" if len(missing) == len(classes) - 1 else ""
            raise ValueError(
                f"The training rows of fold {fold} lack the class {missing[0]!r}{only}. Use a "
                "stratified cv, and give every class at least two rows of positive weight."
            )

    def _mean_losses(self, predictions: Floats, sample: Sample) -> Floats:
        rows, places = np.arange(len(sample.y)), self._places(sample)
        if self.classes_.size == 2:
            return -sample.mean(log_expit(predictions[:, :, 0] * (2.0 * places[:, None] - 1.0)))
        return -sample.mean(self._log_probabilities(predictions)[rows, :, places])


def _class_margins(margins: Floats) -> Floats:
    """Return one margin a class, along the last axis."""
    return np.concatenate([-margins, margins], axis=-1) if margins.shape[-1] == 1 else margins


def _with_class_weights(class_weight: Any, y: Array, weights: Floats | None) -> Floats:
    weights = np.ones(len(y)) if weights is None else weights
    classes, labels = np.unique(y, return_inverse=True)
    if isinstance(class_weight, dict):
        factors = compute_class_weight(class_weight, classes=classes, y=y)
        if not (np.isfinite(factors) & (factors >= 0.0)).all():
            raise ValueError(f"class_weight is {class_weight}. Pass finite values, at least 0.")
    elif isinstance(class_weight, str) and class_weight == "balanced":
        totals = np.bincount(labels, weights)
        factors = totals.sum() / np.count_nonzero(totals) / np.where(totals > 0.0, totals, 1.0)
    else:
        raise ValueError(
            f"class_weight is {class_weight!r}. Pass 'balanced', or a dict from class to weight."
        )
    return weights * factors[labels]
