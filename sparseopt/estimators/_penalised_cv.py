"""Least squares and logistic regression, with the penalty chosen by cross-validation."""

from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._api.inputs import checks
from .._api.run import warning_as
from .._kernels.jit import Floats
from .._matrices.interface import Moments
from ._base import TOL, FitConvergenceWarning, public_estimator
from ._families.classes import Classifier
from ._penalty import PenalisedRegressor, checked_ratio
from ._sample import Fits, Fold, Sample, Target
from ._search import fold_grams
from ._search.grid import Grid
from ._search.penalties import PenaltySearch, checked_list
from ._search.trials import Trial

_WITHOUT_EFFECT = [
    "precompute",
    "Xy",
    "copy_X",
    "coef_init",
    "verbose",
    "check_input",
    "random_state",
    "selection",
]


def enet_path(
    X: Any,
    y: ArrayLike,
    *,
    l1_ratio: float = 0.5,
    eps: float = 1e-3,
    alphas: int | ArrayLike | None = None,
    n_alphas: int = 100,
    positive: bool = False,
    tol: float = TOL,
    max_iter: int | None = None,
    sample_weight: ArrayLike | None = None,
    return_n_iter: bool = False,
    **params: Any,
) -> tuple[Any, ...]:
    """Fit the elastic net without an intercept along a grid, as scikit-learn's `enet_path` does.

    `ElasticNetCV` describes the parameters. scikit-learn's others are accepted, and without effect.

    Returns
    -------
    alphas : ndarray of shape (points,)
        Falling.
    coefs : ndarray of shape (n, points) or (targets, n, points)
        The columns of a two-dimensional y share their features, as in `MultiTaskLasso`.
    dual_gaps : ndarray of shape (points,)
    n_iters : list of int
        Only with `return_n_iter`.
    """
    if unknown := [name for name in params if name not in _WITHOUT_EFFECT]:
        raise ValueError(f"Unexpected parameters in params: {', '.join(unknown)}. Leave them out.")
    search = ElasticNetCV(l1_ratio=checked_ratio(l1_ratio), eps=eps, fit_intercept=False)
    search.set_params(positive=positive, tol=tol, max_iter=max_iter)
    search.alphas = n_alphas if alphas is None else alphas
    search._is_multi_output = search._is_joint = np.ndim(y) == 2
    sample = search._training_sample(X, y, sample_weight)
    with warning_as(FitConvergenceWarning):
        [grid] = search._grids(sample)
        path = search._path(sample, Target(sample.y), grid, None)
    coefs = path.xs.toarray().reshape(len(path), -1, *sample.y.shape[1:]).T
    gaps = [search._mean_gap(point, point.x, sample, sample.y) for point in path]
    found = grid.alphas, coefs, np.array(gaps)
    return (*found, [max(1, point.n_iter) for point in path]) if return_n_iter else found


def l1_path(X: Any, y: ArrayLike, **params: Any) -> tuple[Any, ...]:
    """Run `ElasticNet.path` with ``l1_ratio=1``, as scikit-learn's `lasso_path` does."""
    return enet_path(X, y, l1_ratio=1.0, **params)


@public_estimator
class ElasticNetCV(PenalisedRegressor, PenaltySearch):
    """`ElasticNet`, with `alpha` and `l1_ratio` chosen by cross-validation.

    `ElasticNet` describes the parameters and the attributes not listed here.

    Parameters
    ----------
    l1_ratio : float or list of floats, default 0.5
        0 is a ridge search. Its grid starts where the model is all but empty, with `eps` at 1e-6.
    alphas : int or array_like, default 100
        The penalties to try, or how many a geometric grid has down to `eps` of its start, the least
        alpha at which the model is empty.
    eps : float, optional
        Where that grid ends. By default it goes down to 1e-3, and on at the same spacing until the
        score has clearly turned or nothing is left to fit.
    max_nonzeros : int, optional
        End the grid before the first alpha at which all the data gives a target more features.
    cv : int, splitter, iterable of (train, test) or array_like of shape (m,), optional
        A number of shuffled folds, stratified for a classifier: by default five, or fewer if the
        data is too small. For a series, pass `TimeSeriesSplit`. A vector labels each row's fold.
    random_state : int or RandomState, optional
        Seeds those folds. None is the seed 0, so a fit repeats.
    scoring : str or callable, optional
        A scikit-learn scorer. By default minus the mean squared error, or minus the log loss.
    rule : {"best", "one_se"}
        Take the best mean score, or the sparsest model on its path within one standard error.
    criterion : {"loo", "aic", "bic", "ebic"}, optional
        Choose on one path, in place of folds: by approximate leave-one-out, or by an information
        criterion, for which `l1_ratio` must be 1. There can be no groups.
    relax : bool or list of floats, default False
        Also choose gamma, and fit ``gamma * penalised + (1 - gamma) * refit``, where the refit has
        the same features and no penalty. True tries 1, 0.75, 0.5, 0.25 and 0; a list gains 1.
    n_jobs : int, optional
        How many folds joblib fits at once.
    verbose : int, default 0
        How much joblib reports.

    Attributes
    ----------
    alpha_, l1_ratio_, gamma_ : float
        The choice.
    alphas_ : ndarray of shape (alphas,), or (ratios, alphas) if each ratio has its own grid
    l1_ratios_, gammas_ : ndarray
    cv_scores_, mse_path_ : ndarray of shape (alphas, folds), or (ratios, alphas, folds)
        The held-out scores, of which higher is better, and mean squared errors, at `gamma_`.
    criterion_ : ndarray of shape (alphas,)
        In their place, with `criterion`. Lower is better. For "loo" it is the mean squared error,
        log loss or deviance.
    coef_path_ : sparse array of shape (points, n)
        The coefficients on all the data, from the grid's start to a little past the best.
        With several targets or over two classes, it is a list of these.
    intercept_path_ : ndarray of shape (points,), or a list of these
    """

    l1_ratio: float | ArrayLike = 0.5
    penalty: Any = "elasticnet"
    precompute: Any = "auto"
    path = staticmethod(enet_path)

    def _share_work(self, sample: Sample, folds: list[Fold], threads: int) -> list[Fold]:
        is_limited = self.max_iter is not None  # which counts the iterations of `lasso`
        structure = self.feature_groups, self.lower, self.upper, self.constraints
        is_plain = all(part is None for part in structure)
        if is_limited or not (is_plain and self._is_convex()):
            return folds
        return fold_grams.with_moments(sample, folds, threads)

    def _trial(self, sample: Sample, grid: Grid, fold: Fold, scorer: Any) -> Trial:
        if not (fold.moments and (fits := self._fits_from(fold.moments[0], sample, grid))):
            return super()._trial(sample, grid, fold, scorer)
        if (gammas := self._gammas()).size > 1:
            [fits] = self._relaxed([fits], gammas, sample.weighted_to(fold.train), fold.moments[0])
        losses = None if scorer else fold_grams.mean_squared_errors(fold.moments[1], fits)
        if losses is None:
            return self._judged([fits], sample, fold, scorer)
        return Trial(losses, -losses, [], self._ends([fits]))

    def _end_loss(self, sample: Sample, fold: Fold) -> float:
        known = fold.moments and fold.ends and fold.ends[0].columns.size == sample.X.shape[1]
        errors = fold_grams.mean_squared_errors(fold.moments[0], fold.ends[0]) if known else None  # type: ignore[index]
        return super()._end_loss(sample, fold) if errors is None else float(errors[0])

    def _least_loss(self, sample: Sample, fold: Fold) -> float:
        is_free = self.penalty_weights is None and not self.positive
        least = (
            is_free and fold.moments and fold_grams.least_error(fold.moments[0], self.fit_intercept)
        )
        return least or super()._least_loss(sample, fold)

    def _whole_fits(self, sample: Sample, grid: Grid, folds: list[Fold]) -> list[Fits]:
        fold = folds[0]
        if fold.moments and fold_grams.is_whole(sample, fold.train, fold.test):
            moments = fold.moments[0].merged(fold.moments[1])
        elif fold.moments:
            [moments] = fold_grams.row_moments(sample, [np.flatnonzero(sample.counted)], 1)
        if fold.moments and (fits := self._fits_from(moments, sample, grid, is_final=True)):
            return self._relaxed([fits], self._gammas(), sample, moments)
        return self._fits(sample, grid)

    def _fits_from(
        self, moments: Moments, sample: Sample, grid: Grid, is_final: bool = False
    ) -> Fits | None:
        strengths, given = moments.total * grid.alphas, self._keywords(sample)
        return fold_grams.fits_from(
            moments,
            strengths * grid.l1_ratio,
            strengths * (1.0 - grid.l1_ratio),
            checks.nonnegative(self.tol, "tol"),
            checks.flag(self.standardize, "standardize"),
            is_final=is_final,
            **{name: given[name] for name in ("intercept", "nonneg", "weights")},
        )


@public_estimator
class LassoCV(ElasticNetCV):
    """`Lasso`, with `alpha` chosen by cross-validation.

    `ElasticNetCV` describes the parameters and the attributes.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> model = LassoCV(rule="one_se").fit(*load_diabetes(return_X_y=True))
    >>> model.coef_.nonzero()[0]
    array([1, 2, 3, 6, 8])
    """

    l1_ratio: ClassVar[float] = 1.0  # type: ignore[misc]
    penalty: Any = "l1"
    path = staticmethod(l1_path)  # type: ignore[assignment]


@public_estimator
class SparseLogisticRegressionCV(Classifier, PenaltySearch):
    """`SparseLogisticRegression`, with its penalty chosen by cross-validation.

    All classes share one penalty. `ElasticNetCV` and `SparseLogisticRegression` describe the
    parameters and the attributes not listed here.

    Parameters
    ----------
    alphas : int or array_like, default 30
    Cs : int or array_like, optional
        Values of C to try in place of `alphas`, or how many from 1e-4 to 1e4, as in
        `LogisticRegressionCV`. It is then C, not alpha, that is the same in every fold.

    Attributes
    ----------
    C_ : float
        The choice, as a value of C for the whole data.
    """

    alphas: int | ArrayLike = 30
    Cs: int | ArrayLike | None = None
    multi_class: str = "multinomial"

    def _grids(self, sample: Sample) -> list[Grid]:
        if self.Cs is None:
            return super()._grids(sample)
        if not isinstance(self.alphas, Integral):
            raise ValueError("alphas and Cs both list penalties. Pass one of them.")
        alphas = 1.0 / (self._Cs(len(sample.y)) * sample.total)
        return [Grid(ratio, alphas, sample.total) for ratio in self._ratios()]

    def _Cs(self, rows: int = 0) -> Floats:
        if isinstance(self.Cs, Integral):
            length = checks.grid_length(checks.whole(self.Cs, "Cs", 1), "Cs", rows)
            return np.logspace(-4.0, 4.0, length)
        if (Cs := np.sort(checked_list(self.Cs, "Cs", rows)))[0] == 0.0:
            raise ValueError("Cs contains 0. Pass positive numbers.")
        return Cs

    def _has_own_grid(self) -> bool:
        return self.Cs is None and super()._has_own_grid()

    def _report(self, results: list[Any], sample: Sample) -> None:
        super()._report(results, sample)
        self.C_ = 1.0 / (sample.total * self.alpha_) if self.alpha_ else np.inf
        if self.Cs is not None:  # without the rounding of the way there and back
            self.C_ = float(min(self._Cs(), key=lambda C: abs(C - self.C_)))
