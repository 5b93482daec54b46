"""Counts, claims and costs: Tweedie's family with the log link, from Poisson to gamma."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy
from sklearn.metrics import d2_tweedie_score

from ..._api.inputs import checks
from ..._kernels.jit import Floats, Ints
from ..._model.losses.tweedie import Tweedie
from .._sample import Sample, Target, checked_offset
from .measurements import Regressor


class AmountRegressor(Regressor):
    """The variance grows as the mean to a `power` from 1 to 2. Without that parameter it is 1."""

    _error_name = "deviance"

    def predict(
        self, X: Any, *, offset: ArrayLike | None = None, exposure: ArrayLike | None = None
    ) -> Floats:
        """Return the mean of each row, ``exposure * exp(X @ coef_ + intercept_ + offset)``."""
        exposure = self._again(X, "exposure", exposure)
        z = self._linear_predictor(X, offset, exposure=exposure)
        return np.exp(z) if exposure is None else np.exp(z) * _checked_exposure(exposure, len(z))

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> float:
        """Return D², the share of the deviance that the model explains.

        The null model is an intercept, with the same offset and exposure.
        """
        sample, z = self._scored(X, y, sample_weight, offset=offset, exposure=exposure)
        rates, power = _as_rates(sample), self._power()
        y, weights = rates.y, np.ones(len(z)) if rates.weights is None else rates.weights
        if (shift := sample.offset_of(0)) is not None:  # the deviance is homogeneous
            y, z, weights = y / np.exp(shift), z - shift, weights * np.exp((2.0 - power) * shift)
        at = sample.counted
        return float(d2_tweedie_score(y[at], np.exp(z[at]), sample_weight=weights[at], power=power))

    def _power(self) -> float:
        power = checks.nonnegative(getattr(self, "power", 1.0), "power")
        if not 1.0 <= power <= 2.0:
            raise ValueError(f"power is {power:g}. Pass a number from 1 (Poisson) to 2 (gamma).")
        return power

    def _loss_on(self, sample: Sample) -> Any:
        power = self._power()
        return {1.0: "poisson", 2.0: "gamma"}.get(power) or Tweedie(power)

    def _keywords(self, sample: Sample) -> dict[str, Any]:
        return super()._keywords(sample) | {"sample_weight": _as_rates(sample).weights}

    def _admitted(self, sample: Sample) -> Sample:
        amounts = sample.y[sample.counted]
        if amounts.min() < 0:
            raise ValueError("y has a negative entry. Pass counts, rates or costs, at least 0.")
        if self._power() == 2.0 and not amounts.all():
            raise ValueError(
                "y has an entry of 0, which power=2, the gamma distribution, cannot give. Remove "
                "those rows, or pass a power below 2."
            )
        if self.fit_intercept and not amounts.any():
            raise ValueError(
                "y is 0 on every row that counts, so the intercept has no finite best value. "
                "Include a positive count, or set fit_intercept=False."
            )
        return sample

    def _with_rows(self, sample: Sample, is_training: bool, **given: Any) -> Sample:
        sample, m = super()._with_rows(sample, is_training, **given), len(sample.y)
        if given.get("exposure") is None:
            return sample
        exposure = np.where(sample.counted, _checked_exposure(given["exposure"], m), 1.0)
        if not exposure.all():
            raise ValueError(
                "exposure has an entry of 0. Remove those rows, or give them weight 0."
            )
        return replace(sample, exposure=exposure)

    def _targets(self, sample: Sample) -> list[Target]:
        return [Target(_as_rates(sample).y, sample.offset_of(0))]

    def _check_training_rows(self, sample: Sample, rows: Ints, fold: int) -> None:
        if self.fit_intercept and not sample.y[rows].any():
            raise ValueError(
                f"y is 0 on all the training rows of fold {fold}, so the intercept has no finite "
                "best value. Pass a cv that spreads the positive rows over the folds."
            )

    def _mean_losses(self, predictions: Floats, sample: Sample) -> Floats:
        rates = _as_rates(sample)
        y, z, p = rates.y[:, None], predictions[:, :, 0], self._power()
        with np.errstate(all="ignore"):  # a wild candidate may overflow, and is then not chosen
            if p == 1.0:
                halves = xlogy(y, y) - y * (z + 1.0) + np.exp(z)
            elif p == 2.0:
                halves = z - np.log(y) + y * np.exp(-z) - 1.0
            else:
                saturated = y ** (2.0 - p) / ((p - 1.0) * (2.0 - p))
                falling, rising = y * np.exp((1.0 - p) * z), np.exp((2.0 - p) * z)
                halves = falling / (p - 1.0) + rising / (2.0 - p) - saturated
            return 2.0 * rates.mean(halves) * (rates.total / sample.total)

    def _deviance_factor(self) -> float | None:
        return 1.0 if self._power() == 1.0 else None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


def _as_rates(sample: Sample) -> Sample:
    """Return the rates, weighted by their exposure."""
    if (exposure := sample.exposure) is None:
        return sample
    weights = exposure if sample.weights is None else exposure * sample.weights
    return replace(sample, y=sample.y / exposure, weights=weights, exposure=None)


def _checked_exposure(exposure: Any, m: int) -> Floats:
    return checks.no_negatives(checked_offset(exposure, m, 1, "exposure")[:, 0], "exposure")
