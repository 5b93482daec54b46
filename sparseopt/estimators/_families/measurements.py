"""Least squares, on one target or on several."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from ..._kernels.jit import Array, Floats
from ..._matrices.validation import as_real_array, check_finite
from .._base import SparseModel
from .._sample import Sample, Target, check_targets, one_a_row


class Regressor(RegressorMixin, SparseModel):
    """Least squares. Several targets are fitted apart, unless the model `_is_joint`."""

    _loss, _error_name = "squared", "squared error"
    _is_multi_output = False

    def predict(self, X: Any, *, offset: ArrayLike | None = None) -> Floats:
        """Return the predicted mean of each row. `offset` is added to it."""
        return self._linear_predictor(X, offset)

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return R², the share that the model explains of the variance of y less the offset."""
        sample, z = self._scored(X, y, sample_weight, offset=offset)
        shift = 0.0 if sample.offset is None else sample.offset.reshape(z.shape)
        return float(r2_score(sample.y_less_offset, z - shift, sample_weight=sample.weights))

    def _checked_y(self, y: Any, m: int) -> Array:
        values = one_a_row(as_real_array(y, "y"), "y", m, self._is_multi_output)
        check_finite(values, "y")
        return values.astype(np.float64, copy=False)

    def _admitted(self, sample: Sample) -> Sample:
        check_targets(sample.X, sample.y[0].size)
        return sample

    def _width(self, sample: Sample) -> int:
        return int(sample.y[0].size)

    def _targets(self, sample: Sample) -> list[Target]:
        b = sample.y_less_offset
        return [Target(b)] if b.ndim == 1 or self._is_joint else list(map(Target, b.T))

    def _adopt(self, coefs: Floats, intercepts: Floats, sample: Sample) -> None:
        is_single = len(coefs) == 1 and not self._is_joint
        self.coef_ = coefs[0] if is_single else coefs
        self.intercept_ = float(intercepts[0]) if is_single else intercepts

    def _mean_losses(self, predictions: Floats, sample: Sample) -> Floats:
        errors = predictions - sample.y.reshape(len(sample.y), 1, -1)
        return sample.mean(np.einsum("ijk,ijk->ij", errors, errors)) / errors.shape[2]

    def _deviance_factor(self) -> float | None:
        return None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = self._is_multi_output
        return tags
