"""Times to an event, some of them censored: Cox's proportional hazards."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..._api.inputs import checks
from ..._kernels.jit import Array, Floats, Ints
from ..._matrices.memory import require_memory
from ..._matrices.tables import listed
from ..._matrices.validation import as_labels, as_real_array, distinct_labels
from ..._model.losses.cox import Cox, CoxLoss, survival_columns
from ..._tuning.estimators import SEPARATED_SHARE
from .._base import SparseModel, parameters
from .._sample import Fits, Fold, Sample, Target, in_our_words, one_a_row, predictions
from .concordance import concordance
from .hazard import StepFunction, log_jumps


@parameters
class SurvivalModel(SparseModel):
    """A sample's y ends with the columns time and event, and its strata are places in `strata_`."""

    _error_name = "minus log partial likelihood"
    _exact_share = SEPARATED_SHARE
    fit_intercept: ClassVar[bool] = False  # type: ignore[misc]
    ties: str = "efron"

    def predict(self, X: Any, *, offset: ArrayLike | None = None) -> Floats:
        """Return each row's risk score, ``X @ coef_ + offset``: the log of its relative hazard."""
        return self._linear_predictor(X, offset)

    def predict_cumulative_hazard(
        self,
        X: Any,
        times: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> Floats:
        """Return the cumulative hazard, with one row a row of X and one column a time.

        Parameters
        ----------
        X : array_like, table or sparse matrix of shape (m, n)
        times : array_like, optional
            By default `event_times_`. The estimate steps at those, and is flat after the last.
        offset : array_like of shape (m,), optional
        strata : array_like of shape (m,), optional
            Needed if `fit` was given them.
        """
        z = self._linear_predictor(X, offset, strata=strata)
        grid = self.event_times_ if times is None else np.atleast_1d(as_real_array(times, "times"))
        if grid.ndim != 1 or np.isnan(grid).any():
            raise ValueError("times has NaN or several axes. Pass a list of times for all rows.")
        cause = f"The curves have shape {(z.size, grid.size)}"
        require_memory(8 * z.size * grid.size, cause, "Pass fewer rows of X, or fewer times.")
        used, places = np.unique(self._known_strata(X, strata, z.size), return_inverse=True)
        baselines = [
            np.append(-np.inf, logs)[np.searchsorted(steps, grid, "right")]
            for steps, logs in (self._baselines[k] for k in used)
        ]
        hazards = np.array(baselines)[places]
        hazards += z[:, None]
        with np.errstate(over="ignore"):
            return np.exp(hazards, out=hazards)

    def predict_survival(
        self,
        X: Any,
        times: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> Floats:
        """Return the chance of outliving each time: ``exp(-predict_cumulative_hazard(...))``."""
        curves = self.predict_cumulative_hazard(X, times, offset=offset, strata=strata)
        return np.exp(np.negative(curves, out=curves), out=curves)

    def predict_survival_function(
        self,
        X: Any,
        return_array: bool = False,
        *,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> Array:
        """Return each row's survival curve as a function of time, as scikit-survival does.

        A function has the `event_times_` as `x`, and its values there as `y`. With `return_array`
        this is `predict_survival`.
        """
        curves = self.predict_survival(X, offset=offset, strata=strata)
        if checks.flag(return_array, "return_array"):
            return curves
        return np.fromiter((StepFunction(self.event_times_, y) for y in curves), object)

    @property
    def unique_times_(self) -> Floats:
        """scikit-survival's name for the times of the curves, `event_times_`."""
        return self.event_times_

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> float:
        """Return Harrell's concordance: how often the row that fails first has the higher risk.

        With `strata`, only rows of one stratum are compared. Without a pair to compare, it is NaN.
        """
        sample, risks = self._scored(X, y, sample_weight, offset=offset, strata=strata)
        (*starts, times, events), m = sample.y.T, risks.size
        weights = np.ones(m) if sample.weights is None else sample.weights
        codes = np.zeros(m, np.int64) if sample.strata is None else sample.strata
        if starts:  # a copy that is censored at the start takes back the pairs from before it
            times, events = np.append(times, starts), np.append(events, np.zeros(m))
            risks, codes = np.tile(risks, 2), np.tile(codes, 2)
            weights = np.append(weights, -weights)
        return concordance(risks, times, events > 0, weights, codes)

    def _known_strata(self, X: Any, strata: Any, m: int) -> Ints:
        fold = self.__dict__.get("_scored_rows")
        if strata is None and fold and X is fold.X and fold.strata is not None:
            return np.asarray(fold.strata)
        if (strata is None) != (self.strata_ is None):
            raise ValueError(
                "strata is given to only one of fit and this call, but each stratum has its own "
                "baseline hazard. Pass it to both or to neither."
            )
        if self.strata_ is None:
            return np.zeros(m, np.int64)
        labels, codes = _coded(strata, m)
        places = {label: k for k, label in enumerate(self.strata_.tolist())}
        if unknown := [label for label in labels.tolist() if label not in places]:
            raise ValueError(
                f"strata has the labels {listed(unknown)}, which fit did not see, so they have no "
                f"baseline hazard. Use those of strata_: {listed(list(places))}."
            )
        return np.array([places[label] for label in labels.tolist()])[codes]

    def _checked_y(self, y: Any, m: int) -> Array:
        with in_our_words():
            return survival_columns(y, m)

    def _admitted(self, sample: Sample) -> Sample:
        if not sample.y[sample.counted, -1].any():
            raise ValueError(
                "y has no event on the rows that count, so nothing tells their risks apart. "
                "Check that its last column is 1 for an event and 0 for a censored time."
            )
        return sample

    def _with_rows(self, sample: Sample, is_training: bool, **given: Any) -> Sample:
        strata = given.get("strata")
        labels, codes = (None, None) if strata is None else _coded(strata, len(sample.y))
        if is_training:
            self.strata_: Array | None = labels
        return replace(super()._with_rows(sample, is_training, **given), strata=codes)

    def _loss_on(self, sample: Sample) -> Cox:
        return Cox(checks.choice(self.ties, "ties", ("efron", "breslow")), sample.strata)

    def _targets(self, sample: Sample) -> list[Target]:
        return [Target(sample.y, sample.offset_of(0))]

    def _adopt(self, coefs: Floats, intercepts: Floats, sample: Sample) -> None:
        self.coef_, self.intercept_ = coefs[0], 0.0
        used = np.flatnonzero(self.coef_)
        fit = Fits(used, coefs[:, used], np.zeros(1), [])
        z = np.ascontiguousarray(predictions([fit], sample)[:, 0, 0])
        rows, logs = log_jumps(self._bound(sample).forest, z)
        times, count = sample.y[rows, -2], 1 if self.strata_ is None else self.strata_.size
        strata = np.zeros(rows.size, np.int64) if sample.strata is None else sample.strata[rows]
        ends = np.bincount(strata, minlength=count).cumsum()[:-1]
        parts = np.split(np.lexsort((times, strata)), ends)
        self._baselines = [(times[at], np.logaddexp.accumulate(logs[at])) for at in parts]
        self.event_times_ = np.unique(times)

    def _fold_labels(self, sample: Sample) -> Array:
        return sample.y[:, -1].astype(np.int64)

    def _check_training_rows(self, sample: Sample, rows: Ints, fold: int) -> None:
        if not sample.y[rows, -1].any():
            raise ValueError(
                f"The training rows of fold {fold} have no event. Use a stratified cv, and include "
                "at least two events of positive weight."
            )

    def _mean_losses(self, predictions: Floats, sample: Sample) -> Floats:
        every = np.flatnonzero(sample.counted)
        return self._summed_losses(predictions, sample, every) / sample.total

    def _held_out_losses(self, fits: list[Fits], sample: Sample, fold: Fold) -> Floats:
        """Return what the held-out rows add to the loss of the training rows, by their weight.

        Their own risk sets would be too thin. This is the cross-validated partial likelihood of
        P. Verweij and H. van Houwelingen, Statistics in Medicine 12, 1993.
        """
        found, both = predictions(fits, sample), np.concatenate([fold.train, fold.test])
        added = self._summed_losses(found, sample, both)
        added -= self._summed_losses(found, sample, fold.train)
        return added / sample.weighted_to(fold.test).total

    def _comparable(self, losses: Floats, sample: Sample, folds: list[Fold]) -> Floats:
        """Give each fold the folds' mean loss without features in place of its own.

        That loss only tells how many events a fold has, and how early. It would swamp the standard
        error.
        """
        empty = Fits(np.empty(0, np.int64), np.empty((1, 0)), np.zeros(1), [])
        nulls = np.hstack([self._held_out_losses([empty], sample, fold) for fold in folds])
        return losses - (nulls - nulls.mean())

    def _summed_losses(self, predictions: Floats, sample: Sample, rows: Ints) -> Floats:
        loss = self._bound(replace(sample, X=np.empty((len(sample.y), 0))).rows(rows))
        columns = np.ascontiguousarray(predictions[rows, :, 0].T)
        return np.array([loss.evaluate(z, 0.0).total for z in columns]) + loss.least_value

    def _bound(self, sample: Sample) -> CoxLoss:
        weights = np.ones(len(sample.y)) if sample.weights is None else sample.weights
        return CoxLoss(self._loss_on(sample), sample.y, weights)

    def _information_rows(self, sample: Sample) -> float:
        # C. Volinsky and A. Raftery, Biometrics 56, 2000
        return float(sample.total * sample.mean(sample.y[:, -1]))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _coded(strata: Any, m: int) -> tuple[Array, Ints]:
    """Return the distinct labels, and each row's place among them."""
    return distinct_labels(one_a_row(as_labels(strata, "strata"), "strata", m), "strata")
