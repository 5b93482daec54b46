"""The input of the multinomial loss, whose x has a column for each class."""

from typing import Any

import numpy as np

from ..._kernels.jit import Array, Floats, Ints
from ..._matrices.memory import BYTES_PER_ENTRY, require_memory
from ..._matrices.tables import listed
from ..._matrices.validation import as_real_array, check_finite, distinct_labels
from ..._matrices.views.by_class import ByClass
from ..._model.losses.multinomial import Multinomial, MultinomialLoss
from ..._model.objective import LinearModel
from ..._model.penalties.ball import WeightedNorm
from ..prepare import coupled_matrix
from . import checks
from .l1 import RealInput
from .model import labels_of, sample_weights
from .ridge import checked_ridge


class ClassInput(RealInput):
    """Converts between the user's arrays and the flat vectors of a `ByClass` matrix."""

    def __init__(
        self,
        A: Any,
        b: Any,
        loss: Multinomial,
        ridge: Any,
        intercept: Any,
        sample_weight: Any,
        offset: Any,
    ) -> None:
        intercept = checks.flag(intercept, "intercept")
        matrix = coupled_matrix(A, "multinomial")
        (m, n), self.is_shared = matrix.shape, loss.shared
        weights = np.ones(m) if sample_weight is None else sample_weights(sample_weight, m)
        labels, count = _coded(labels_of(b, m), weights, intercept)
        require_memory(
            BYTES_PER_ENTRY * (m + n + count) * count,
            f"b has {count:,} classes, so x has shape {(n, count)}",
            "Merge rare classes. If b holds measurements, pass another loss.",
        )
        self.tail, self.width = (count,), count
        if offset is not None:
            offset = self._by_class(offset, "offset", m, "row") * (weights[:, None] > 0.0)
            offset = checks.in_range(offset.T.ravel(), "offset", allow_tiny=True)
        ridge = checked_ridge(ridge, n, count)
        bound = MultinomialLoss(labels, count, weights, intercept)
        super().__init__(LinearModel(ByClass(matrix, count), bound, offset, ridge, intercept))

    def _by_class(self, values: Any, name: str, length: int, counted: str) -> Floats:
        array = as_real_array(values, name).astype(np.float64)
        if array.shape != (length, *self.tail):
            raise ValueError(
                f"{name} has shape {array.shape}, but the multinomial loss needs a row for each "
                f"{counted} of A and a column for each class: {(length, *self.tail)}."
            )
        check_finite(array, name)
        return array

    def norm(
        self, weights: Any, nonneg: Any, groups: Any = None, l1_share: Any = 0.0
    ) -> WeightedNorm:
        self._norm = super().norm(weights, nonneg, groups, l1_share)
        return self._norm

    def bounded(self, norm: WeightedNorm, lower: Any, upper: Any) -> WeightedNorm:
        self._norm = super().bounded(norm, lower, upper)
        return self._norm

    def coefficients(self, values: Any, name: str) -> Floats:
        return self._by_class(values, name, self.n, "column").ravel()

    def shaped(self, flat: Floats) -> Array:
        return flat.reshape(-1, *self.tail)

    def canonical(self, x: Floats, lam: float) -> Floats:
        """Let each free row sum to 0. Adding a number to a row changes no probability."""
        penalty = self._norm.times(lam)
        is_free = (penalty.lam == 0.0) & np.isinf(penalty.lower) & np.isinf(penalty.upper)
        is_free = is_free & (self.model.ridge.weights == 0.0)
        if not is_free.any():
            return x
        rows = self.shaped(x)
        is_free = self.shaped(np.broadcast_to(is_free, x.shape)).all(axis=1)
        return (rows - (is_free * rows.mean(axis=1))[:, None]).reshape(-1)

    def shaped_dual(self, dual: Floats) -> Array:
        return dual.reshape(*self.tail, -1).T

    def intercepts(self, xs: Any, fitted: Array) -> Array:
        fitted = fitted.reshape(len(fitted), -1) + np.zeros(self.tail)
        return fitted - fitted.mean(axis=1, keepdims=True)


def _coded(labels: Array, weights: Floats, intercept: bool) -> tuple[Ints, int]:
    """Return each row's place among the sorted labels, and their number."""
    classes, codes = distinct_labels(labels, "b")
    if classes.size < 2:
        raise ValueError(
            f"b has the single label {classes.tolist()[0]!r}, but the multinomial loss needs at "
            "least two. Include rows of another class."
        )
    if intercept and (absent := classes[np.bincount(codes, weights) == 0.0]).size:
        raise ValueError(
            f"sample_weight is 0 on every row of class {listed(absent.tolist())}, so its intercept "
            "has no finite best value. Remove those rows, or set intercept=False."
        )
    return codes.astype(np.int64), classes.size
