"""Any loss that goes row by row, the user's own included."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._api.inputs.model import as_loss, build_model
from ..._kernels.jit import Floats
from ..._model.losses.cox import Cox
from ..._model.losses.multinomial import Multinomial
from ..._model.losses.rows import built_in
from ..._model.objective import LinearModel
from .._base import parameters
from .._sample import Sample, Target, in_our_words
from .measurements import Regressor


@parameters
class LossRegressor(Regressor):
    """Its deviance is twice the loss above its least value."""

    _error_name = "deviance"
    loss: Any = "squared"

    def predict(self, X: Any, *, offset: ArrayLike | None = None) -> Floats:
        """Return the mean of each row, or whatever else the loss estimates."""
        z, loss = self._linear_predictor(X, offset), as_loss(self.loss)
        means = np.asarray(getattr(built_in(loss) or loss, "mean", np.asarray)(z))
        return means if self._two is None else self._two[0] + np.ptp(self._two) * means

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return D², the share that the model explains of the deviance of an intercept alone."""
        sample, z = self._scored(X, y, sample_weight, offset=offset)
        model = self._empty(sample, intercept=bool(np.ptp(sample.y[sample.counted])))
        left = model.loss.evaluate(z, 0.0).total
        null = model.origin.value if model.has_intercept else 0.0
        return (null - left) / abs(null) if null else float(left == 0.0)

    def _loss_on(self, sample: Sample) -> Any:
        if isinstance(loss := as_loss(self.loss), Cox | Multinomial):
            raise ValueError(
                f"loss is {self.loss!r}, which does not go row by row as {type(self).__name__} "
                "needs. Use SparseCoxRegression or SparseLogisticRegression."
            )
        return loss

    def _empty(self, sample: Sample, intercept: bool = False) -> LinearModel:
        """Return the model without features, which checks y."""
        (b, offset), blank = self._targets(sample)[0], np.zeros((len(sample.y), 1))
        loss = self._loss_on(sample)
        with in_our_words():
            return build_model(blank, b, loss, 0.0, intercept, sample.weights, offset)

    def _admitted(self, sample: Sample) -> Sample:
        kind = built_in(self._loss_on(sample))
        self._two: Floats | None = None  # the labels, if the loss takes them
        self._empty(sample, bool(self.fit_intercept))
        if kind and kind.takes_labels and (labels := np.unique(sample.y[sample.counted])).size == 2:
            self._two = labels
        return sample

    def _targets(self, sample: Sample) -> list[Target]:
        b = sample.y if self._two is None else np.where(sample.y == self._two[1], 1.0, -1.0)
        return [Target(b, sample.offset_of(0))]

    def _mean_losses(self, predictions: Floats, sample: Sample) -> Floats:
        loss, zs = self._empty(sample).loss, np.ascontiguousarray(predictions[:, :, 0].T)
        return np.array([loss.evaluate(z, 0.0).total for z in zs]) * (2.0 / sample.total)

    def _deviance_factor(self) -> float | None:
        kind = built_in(as_loss(self.loss))
        return 1.0 if kind and kind.is_likelihood else None
