"""Choose a point from some grids, which go on for as long as that may pay."""

import copy
from abc import abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ..._api.inputs import checks
from ..._api.prepare import row_labels
from ..._api.run import warn, warning_as, without_warnings
from ..._kernels.jit import Floats, Ints
from ..._matrices.tables import require_same_order
from ..._tuning.estimators import MOST_FREEDOM, MOST_ROUNDS, SATURATED
from ..._tuning.rounding import TINY_ROOT
from .._base import FitConvergenceWarning, parameters
from .._sample import Fits, Fold, Sample, predictions, validation_lock
from . import splits
from .choice import CRITERIA, chosen, has_turned, information, is_still_improving
from .scoring import checked_scorer, takes_weights
from .trials import Grid, Trial, Trials, arranged, shortfalls

_RULES = "best", "one_se"


class Findings(NamedTuple):
    """What a search has found so far. The arrays are (variants, grids, points, folds)."""

    trials: list[Trial]  # for each grid, each fold's
    paths: list[list[Fits]]  # on all the rows, for each grid or for none
    scores: Floats
    losses: Floats


@parameters
class Search(Trials[Grid]):
    """A model that picks a point from some grids, each running from sparse to dense."""

    # The splitter asks for the groups, if it needs them.
    __metadata_request__fit = {"groups": False}  # noqa: RUF012

    cv: Any = None
    scoring: Any = None
    rule: str = "best"
    criterion: str | None = None
    random_state: Any = None

    @abstractmethod
    def _grids(self, sample: Sample) -> list[Grid]:
        """Return the grids, all of one length."""

    @abstractmethod
    def _longer(self, grid: Grid) -> tuple[Grid, int]:
        """Return an automatic grid with a further stretch, and its length; 0 if there is none."""

    @abstractmethod
    def _has_more(
        self, sample: Sample, grid: Grid, fold: Fold, last_losses: Floats, is_past_best: bool
    ) -> bool:
        """Tell whether a better model may lie beyond the `ends` of a fold's paths."""

    @abstractmethod
    def _choose(self, grids: list[Grid], row: int, point: int) -> None:
        """Record the grids and the choice, which `_solve` then fits."""

    @abstractmethod
    def _how_to_extend(self, grid: Grid) -> str | None:
        """Say where a given grid ends and how to go further, unless no richer model exists."""

    def _reaches(self, sample: Sample, grids: list[Grid]) -> list[int]:
        """Return how many points of each grid may be chosen: over its length, if all may."""
        return []

    def _left_out(self, fits: list[Fits], sample: Sample, grid: Grid) -> Floats:
        """Return `predictions`, each by the fit without its row."""
        raise ValueError(
            "criterion is 'loo', but without a row another subset may be the best, which no Newton "
            "step can tell. Use folds, or 'bic'."
        )

    def _choose_variant(self, variant: int) -> None:
        """Record which of a point's `_variants` was chosen."""

    def _sizes(self, fits: Fits, sample: Sample) -> Ints:
        """Return the degrees of freedom of each point."""
        return np.count_nonzero(fits.coefs, axis=1)

    def _whole_fits(self, sample: Sample, grid: Grid, folds: list[Fold]) -> list[Fits]:
        """Run `_fits` on all the rows, with any help from the folds' work."""
        return self._fits(sample, grid)

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Choose the model by cross-validation or by `criterion`, then fit it to all the data.

        Parameters
        ----------
        X : array_like, table or sparse matrix of shape (m, n)
        y : array_like of shape (m,)
        sample_weight : array_like of shape (m,), optional
            Weighs the rows in the grid, the fits and the scores.
        groups : array_like of shape (m,), optional
            Rows with one label share a fold. A splitter such as `GroupKFold` is given them.
        offset : array_like of shape (m,), optional
            A known part of the linear predictor. It reaches the fits and the scores.
        **params
            With scikit-learn's metadata routing, whatever else the splitter requests.
        """
        return self._search(X, y, sample_weight, groups, params, offset=offset)

    def _search(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, params: dict[str, Any], **by_row: Any
    ) -> Self:
        rule = checks.choice(self.rule, "rule", _RULES)
        keywords = splits.split_keywords(self, sample_weight, groups, params)
        require_same_order(row_labels(X), "X", cv=self.cv, **keywords)
        sample = self._training_sample(X, y, sample_weight, **by_row)
        with validation_lock:
            criterion = self._criterion()
            folds = [] if criterion else splits.folds_of(self, sample, keywords)
        scorer = checked_scorer(self)
        if scorer and sample_weight is not None and not takes_weights(scorer):
            _advise("scoring takes no sample_weight, so the held-out rows count equally.")
        if rule == "one_se" and len(folds) < 2:
            raise ValueError("rule is 'one_se' but cv gives one fold. Use at least two folds.")
        whole = self._scaled(self._reweighted(sample))
        sample = replace(sample, scales=whole.scales)
        with warning_as(FitConvergenceWarning):
            grids = self._grids(whole)
        if folds:
            folds = self._share_work(sample, folds, self._threads(sample, scorer) or 1)
        grids, reaches, found = self._explored(sample, grids, folds, scorer)
        trials, paths, scores, losses = found

        scored = _without_blank_folds(scores.reshape(-1, *scores.shape[2:]))
        if reaches:
            is_within = np.arange(scored.shape[1]) < np.resize(reaches, len(scored))[:, None]
            scored = np.where(is_within[:, :, None], scored, -np.inf)
        curve, point = chosen(scored, rule)
        points = {each: chosen(scored, each)[1] for each in _RULES[: 1 + (len(folds) > 1)]}
        variant, row = divmod(curve, len(grids))
        self._choose_variant(variant)
        self._record_scores(scores[variant], losses[variant])
        # The dense end of a path is its costly part.
        kept = slice(None if criterion else points["best"] + 2 + scores.shape[2] // 10)
        fits = paths[row] if paths else self._whole_fits(whole, grids[row][kept], folds)
        self._fit_from_path(whole, fits, grids, row, points)
        length = len(fits[0].coefs) // self._variants()
        own = np.arange(variant * length, (variant + 1) * length)[kept]
        self._kept_paths = [(each.columns, each.coefs[own]) for each in fits]
        self._kept_intercepts = [each.intercepts[own] for each in fits]

        with warning_as(FitConvergenceWarning):
            self._warn_of_shortfalls(trials)
        if reaches and reaches[row] <= scored.shape[1]:
            return self  # the user has said where the grid ends
        if is_still_improving(scored[curve]) and (remedy := self._how_to_extend(grids[row])):
            _advise(f"The score is still improving at the end of the grid, {remedy}")
        elif criterion and np.isinf(scored[curve, point + 1 : point + 2]).any():
            share = f"{MOST_FREEDOM:.0%}" if criterion == "loo" else "half"
            _advise(
                f"The score is still improving where criterion={criterion!r} stops, at {share} as "
                "many features as rows. Use criterion='ebic', or folds."
            )
        return self

    def _explored(
        self, sample: Sample, grids: list[Grid], folds: list[Fold], scorer: Any
    ) -> tuple[list[Grid], list[int], Findings]:
        """Try the grids, and lengthen them all for as long as one of them should go on."""
        reaches = self._reaches(sample, grids)
        grids = [grid[: max(reaches, default=None)] for grid in grids]
        found, failures = self._tried(sample, grids, folds, scorer, None), 0
        length = added = found.scores.shape[2]
        for _ in range(MOST_ROUNDS):
            longer, (stretch, *_others) = zip(*map(self._longer, grids), strict=True)
            failures, earlier = len(shortfalls(found.trials)), failures
            is_failing = 2 * (failures - earlier) >= added * len(found.trials)
            if is_failing or not stretch or max(reaches, default=np.inf) <= length:
                break
            rows = range(len(grids))
            if not any(self._goes_on(sample, grids[k], folds, found, k, stretch) for k in rows):
                break
            reaches = self._reaches(sample, list(longer))
            if (added := min(stretch, max(reaches, default=length + stretch) - length)) <= 0:
                break
            grids = [grid[: length + added] for grid in longer]
            found = self._tried(sample, [grid[length:] for grid in grids], folds, scorer, found)
            length += added
        return grids, reaches, found

    def _tried(
        self,
        sample: Sample,
        grids: list[Grid],
        folds: list[Fold],
        scorer: Any,
        earlier: Findings | None,
    ) -> Findings:
        """Return what is known once the paths have gone on along some grids."""
        variants, (old_trials, old_paths) = self._variants(), earlier[:2] if earlier else ([], [])
        ends = [self._ends(old_paths[k]) if old_paths else None for k in range(len(grids))]
        if folds:
            jobs = [(grid, fold) for grid in grids for fold in folds]
            for k, trial in enumerate(old_trials):
                jobs[k] = jobs[k][0], jobs[k][1]._replace(ends=trial.ends)
            trials, paths = self._cross_validated(sample, jobs, scorer, ends)
        else:
            whole = self._reweighted(sample)
            paths = [self._fits(whole, *each) for each in zip(grids, ends, strict=True)]
            pairs = zip(paths, grids, strict=True) if self.criterion == "loo" else ()
            trials = [self._loo_trial(fits, grid, sample) for fits, grid in pairs]
        for k, trial in enumerate(old_trials if trials else ()):
            trials[k] = trial.then(trials[k], variants)
        for k, path in enumerate(old_paths):
            paths[k] = [old.then(new, variants) for old, new in zip(path, paths[k], strict=True)]
        if not folds and self.criterion != "loo":  # these look at the whole path
            trials = [self._informed(fits, whole) for fits in paths]
        losses = arranged([trial.losses for trial in trials], len(grids), variants)
        scores = arranged([trial.scores for trial in trials], len(grids), variants)
        if folds:
            losses = self._comparable(losses, sample, folds)
        return Findings(trials, paths, -losses if folds and not scorer else scores, losses)

    def _goes_on(
        self, sample: Sample, grid: Grid, folds: list[Fold], found: Findings, row: int, stretch: int
    ) -> bool:
        """Tell whether one grid leaves something to fit, and its score has yet to turn."""
        scores, losses, every = found.scores[:, row], found.losses[0, row], np.arange(len(sample.y))
        trials = found.trials[row * losses.shape[1] :]
        folds = [
            fold._replace(ends=trial.ends)
            for fold, trial in zip(folds or [Fold(every, every)], trials, strict=False)
        ]
        means = np.nan_to_num(losses.mean(axis=1), nan=np.inf, posinf=np.inf)
        is_exact = means.min() <= self._exact_share * means[0] < np.inf
        if is_exact or (self.criterion and np.isinf(scores[0, -1, 0])):
            return False
        floor = SATURATED * means.min()
        unsaturated = (fold for fold in folds[::-1] if not self._end_loss(sample, fold) <= floor)
        if (fold := next(unsaturated, None)) is None:
            return False
        scores = scores[:, :, ~np.isnan(scores).all(axis=(0, 1))]
        # A scorer such as the accuracy may stay flat after the loss has turned.
        is_overfitted = not self.criterion and has_turned(-losses, stretch)
        is_past_best = all(
            has_turned(curve, stretch, bool(self.criterion))
            or (is_overfitted and curve.sum(axis=1).argmax() < len(curve) - stretch)
            for curve in scores
        )
        return self._has_more(sample, grid, fold, means[-1 - stretch :], is_past_best)

    def _training_rows(self, sample: Sample, fold: Fold) -> Sample:
        return self._reweighted(sample) if self.criterion else super()._training_rows(sample, fold)

    def _end_loss(self, sample: Sample, fold: Fold) -> float:
        """Return the loss on a fold's training rows at the `ends` of its paths."""
        coefs = Fits.stacked(fold.ends, sample.X.shape[1])
        intercepts = np.hstack([each.intercepts for each in fold.ends or ()])
        return self._training_loss(coefs, intercepts, self._training_rows(sample, fold))

    @property
    def coef_path_(self) -> Any:
        """The coefficients on all the data, as a sparse (points, n) array, or one a target."""
        if "_kept_paths" not in self.__dict__:
            raise AttributeError("coef_path_ is set by fit. Fit the estimator, or fit it again.")
        paths = []
        for columns, coefs in self._kept_paths:
            used = scipy.sparse.csr_array(coefs)
            arrays = used.data, columns[used.indices], used.indptr
            paths.append(scipy.sparse.csr_array(arrays, shape=(len(coefs), self._n_columns)))
        return paths[0] if len(paths) == 1 else paths

    @property
    def intercept_path_(self) -> Any:
        """The intercept at each point of `coef_path_`, or a list with an array for each target."""
        if (paths := self.__dict__.get("_kept_intercepts")) is None:
            raise AttributeError("intercept_path_ is set by fit. Fit the estimator, or fit again.")
        return paths[0] if len(paths) == 1 else paths

    def with_rule(self, rule: str) -> Self:
        """Return a fitted copy that chooses by `rule`, "best" or "one_se". It needs no data."""
        check_is_fitted(self, "coef_")
        if checks.choice(rule, "rule", _RULES) not in self.__dict__.get("_choices", ()):
            raise ValueError(
                f"rule is {rule!r}, but this fit holds no such choice. Fit it again, on at least "
                "two folds and without a criterion."
            )
        model = copy.copy(self)
        model.__dict__.update(copy.deepcopy(self._choices[rule]), rule=rule)
        with warning_as(FitConvergenceWarning):
            model._warn_of_shortfalls([])
        return model

    def get_metadata_routing(self) -> Any:
        """Return the router that takes `groups` and other metadata to the splitter."""
        return splits.router(self)

    def _criterion(self) -> str | None:
        if self.criterion is None:
            return None
        criterion = checks.choice(self.criterion, "criterion", CRITERIA)
        for name, default in (("cv", None), ("scoring", None), ("rule", "best")):
            if (value := getattr(self, name)) is not None and (default is None or value != default):
                raise ValueError(
                    f"criterion is {criterion!r}, which takes the place of folds, but {name} is "
                    "given too. Leave one of them out."
                )
        return criterion

    def _informed(self, fits: list[Fits], sample: Sample) -> Trial:
        """Score a path by an information criterion on its own rows."""
        losses = self._mean_losses(predictions(fits, sample), sample)
        sizes = np.array([self._sizes(each, sample) for each in fits], np.float64)
        counts = sample.total, self._information_rows(sample), sample.X.shape[1]
        values = information(str(self.criterion), losses, self._deviance_factor(), sizes, *counts)
        return Trial(losses, -values, shortfalls(fits), self._ends(fits))

    def _loo_trial(self, fits: list[Fits], grid: Grid, sample: Sample) -> Trial:
        """Score a path by leave-one-out, on the scale of an information criterion."""
        with np.errstate(all="ignore"):
            losses = self._mean_losses(self._left_out(fits, self._reweighted(sample), grid), sample)
        losses[np.isnan(losses)] = np.inf
        # A loss of the user's own may be negative.
        scores = -sample.counted.sum() * np.sign(losses) * np.log1p(np.abs(losses) / TINY_ROOT)
        return Trial(losses, scores, shortfalls(fits), self._ends(fits))

    def _record_scores(self, scores: Floats, losses: Floats) -> None:
        for name in ("cv_scores_", "mse_path_", "criterion_"):
            self.__dict__.pop(name, None)
        if len(scores) == 1:
            scores, losses = scores[0], losses[0]
        if self.criterion:
            self.criterion_ = (losses if self.criterion == "loo" else -scores)[..., 0]
            return
        self.cv_scores_ = scores
        if self._error_name == "squared error":
            self.mse_path_ = losses

    def _fit_from_path(
        self, sample: Sample, fits: list[Fits], grids: list[Grid], row: int, points: dict[str, int]
    ) -> None:
        """Fit each rule's choice from its place on the path, and become that of our own rule."""
        states, before = {}, vars(self)
        for point in set(points.values()):
            model = copy.copy(self)
            model._choose(grids, row, point)
            with without_warnings():  # one warning follows, for all
                model._fit_at(sample, fits, point)
            states[point] = vars(model)
        names = {k for s in states.values() for k in s if before.get(k, self) is not s[k]}
        self._choices = {r: {k: states[point][k] for k in names} for r, point in points.items()}
        self.__dict__.update(self._choices[self.rule])

    def _fit_at(self, sample: Sample, fits: list[Fits], point: int) -> Self:
        """Fit the present choice, which is a point of the paths on all the rows."""
        return self._fit(sample, Fits.stacked(fits, sample.X.shape[1], point))

    def _warn_of_shortfalls(self, trials: list[Trial]) -> None:
        results = self.result_ if isinstance(self.result_, list) else [self.result_]
        final = [result.message for result in results if not result.converged]
        in_folds = shortfalls(trials)
        others = f"{len(in_folds)} {'on the path' if self.criterion else 'in the folds'}"
        if final:
            warn(f"The final fit and {others} ended short of tol. {final[0]}")
        elif in_folds:
            warn(
                f"The final fit converged, but {others} ended short of tol. "
                f"The first: {in_folds[0]}"
            )


def _advise(text: str) -> None:
    with warning_as(UserWarning):
        warn(text)


def _without_blank_folds(scores: Floats) -> Floats:
    """Leave out a fold that has no score at all, as the AUC has none on a single class."""
    is_blank = np.isnan(scores).all(axis=(0, 1))
    if is_blank.all() or not is_blank.any():
        return scores
    _advise(
        f"scoring is NaN on the folds {np.flatnonzero(is_blank).tolist()}, so the others make the "
        "choice. Use fewer or stratified folds, or another scorer."
    )
    return scores[:, :, ~is_blank]
