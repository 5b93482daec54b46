"""The search along a grid of penalties."""

from dataclasses import replace
from functools import partial
from numbers import Integral
from operator import length_hint
from typing import Any, Self

import numpy as np

from ..._api.inputs import checks
from ..._api.inputs.model import as_loss
from ..._api.inputs.standardize import column_scales
from ..._api.lasso import lam_max, lasso
from ..._api.lasso_path import lasso_path
from ..._api.prepare import as_matrix
from ..._api.run import without_warnings
from ..._kernels.jit import Floats, Ints
from ..._matrices.interface import Moments
from ..._matrices.views.scaled import Scaled
from ..._model.kinked.quantile import Quantile
from ..._model.objective import LinearModel
from ..._model.penalties.separable import Penalty
from ..._results.path import Path
from ..._results.result import Result
from ..._tuning.estimators import (
    CLEAR_CRITERION,
    DEPTH,
    FIRST_EPS,
    FLAT,
    RIDGE_START,
    ROUNDING_DEPTH,
    SETTLED,
)
from .._base import parameters
from .._penalty import checked_ratio
from .._sample import Fits, Fold, Sample, Target
from .fold_blocks import InBlocks
from .grid import Grid
from .leave_one_out import FittedPath, Points, left_out, with_steps
from .relax import GAMMAS, relaxed
from .search import Search


@parameters
class PenaltySearch(Search[Grid], InBlocks):
    """A penalised model that chooses alpha, and perhaps `l1_ratio` and gamma."""

    alphas: Any = 100
    eps: float | None = None
    relax: Any = False
    max_nonzeros: int | None = None

    def _grids(self, sample: Sample) -> list[Grid]:
        ratios = self._ratios()
        if not isinstance(self.alphas, Integral):
            alphas = np.sort(checked_list(self.alphas, "alphas", len(sample.y)))[::-1]
            return [Grid(ratio, alphas) for ratio in ratios]
        length = checks.whole(self.alphas, "alphas", 1)
        eps = FIRST_EPS if self.eps is None else checks.nonnegative(self.eps, "eps")
        checks.grid_length(length, "alphas", len(sample.y))
        if not 0.0 < eps <= 1.0:
            raise ValueError(f"eps is {eps}. Pass a number above 0 and at most 1.")
        scaled, keywords = self._scaled(sample), self._keywords(sample)
        keywords.pop("penalty", None)  # all have the slope of the l1 norm at 0
        targets = self._targets(sample) if any(ratios) else []
        tops = [scaled.solved(lam_max, **target._asdict(), **keywords) for target in targets]
        top = max(tops, default=0.0) / sample.total
        # If nothing is correlated with y, every alpha gives the same model.
        alphas = (top or 1.0) * np.geomspace(1.0, eps, length)
        if 0.0 in ratios:  # a ridge goes by the squares of the columns' scales
            end = eps if self.eps else eps**2
            ridges = RIDGE_START * (self._trace(scaled) or 1.0) * np.geomspace(1.0, end, length)
        return [Grid(ratio, alphas / ratio if ratio else ridges) for ratio in ratios]

    def _model(self, sample: Sample, target: Target) -> LinearModel:
        """Return the loss of one target."""
        return self._input(sample, target).model

    def _started(
        self, sample: Sample, jobs: list[tuple[Grid, Fold]], ends: list[list[Fits] | None]
    ) -> tuple[list[tuple[Grid, Fold]], list[list[Fits]]]:
        jobs, paths = super()._started(sample, jobs, ends)
        return jobs, [self._relaxed(p, self._gammas(), self._reweighted(sample)) for p in paths]

    def _trace(self, sample: Sample) -> float:
        """Return about the trace of the mean loss's Hessian at x = 0, on the penalised columns."""
        model, weights = self._model(sample, self._targets(sample)[0]), self._column_weights(sample)
        norms = model.column_stats.centred_norms.reshape(weights.size, -1)[:, 0]
        norms = norms if sample.scales is None else norms / sample.scales
        rows, norms = model.origin.rows, norms[(weights > 0.0) & (weights < np.inf)]
        curvature = np.maximum(rows.curvature, rows.secant).sum() / model.loss.weights.sum()
        return float(curvature * (norms @ norms) / sample.total)

    def _column_weights(self, sample: Sample) -> Floats:
        norm, n = self._norm(), sample.X.shape[1]
        weights = np.ones(n) if norm["weights"] is None else norm["weights"]
        return np.asarray(weights[norm.get("groups", slice(None))])

    def _reaches(self, sample: Sample, grids: list[Grid]) -> list[int]:
        if (most := self.max_nonzeros) is None:
            return []
        whole, reaches = self._scaled(self._reweighted(sample)), []
        with without_warnings():
            for grid in grids:
                paths = (self._path(whole, t, grid, None, most) for t in self._targets(whole))
                length = min(map(len, paths))
                reaches.append(length + (length == grid.alphas.size))
        return reaches

    def _left_out(self, fits: list[Fits], sample: Sample, grid: Grid) -> Floats:
        weights, keywords, found = self._column_weights(sample), self._keywords(sample), []
        scales = np.ones(weights.size) if sample.scales is None else sample.scales
        lower = np.maximum(keywords.get("lower", -np.inf), 0.0 if keywords["nonneg"] else -np.inf)
        lam = np.where(weights < np.inf, grid.l1_ratio * weights, np.inf)
        unit = Penalty(lam, lower * scales, keywords.get("upper", np.inf) * scales)
        ridge_rates = np.where(weights > 0.0, 1.0 - grid.l1_ratio, 0.0)
        shares, levels = _shares(sample), grid.strengths(sample)
        for each, target in zip(fits, self._targets(sample), strict=True):
            model, xs = self._model(sample, target), each.coefs * scales[each.columns]
            if is_scaled := sample.scales is not None:
                model = replace(model, matrix=Scaled(model.matrix, scales))
            steps, sizes = each.paths[0]._steps, self._sizes(each, sample)
            points = Points(levels, xs, each.intercepts, sizes, steps)
            path = FittedPath(model, unit, ridge_rates, each.columns, points, shares, is_scaled)
            found.append(left_out(path).T)
        zs = found[0][:, :, None] if len(found) == 1 else np.stack(found, axis=-1)
        return zs if sample.offset is None else zs + sample.offset[:, None]

    def _longer(self, grid: Grid) -> tuple[Grid, int]:
        if not self._is_open() or self.alphas == 1:
            return grid, 0
        steps = np.arange(1, max(1, round((self.alphas - 1) / 3)) + 1)  # about a decade
        span = FIRST_EPS if grid.l1_ratio else FIRST_EPS**2
        further = grid.alphas[-1] * span ** (steps / (self.alphas - 1))
        return replace(grid, alphas=np.append(grid.alphas, further)), steps.size

    def _has_more(
        self, sample: Sample, grid: Grid, fold: Fold, last_losses: Floats, is_past_best: bool
    ) -> bool:
        is_flat = last_losses.min() > (1.0 - FLAT) * last_losses.max()
        if is_past_best and not is_flat and self._is_deep(sample, grid, DEPTH):
            return False
        if sample.X.shape[1] >= fold.train.size and not is_flat:
            return True  # without a penalty, the fit would be costly and all but exact
        # This deep, what is left may be the rounding of derived columns. It must beat chance.
        chance = self._is_deep(sample, grid, ROUNDING_DEPTH) * CLEAR_CRITERION / fold.train.size
        gain = min(max(SETTLED, chance), 0.5)
        return self._least_loss(sample, fold) < (1.0 - gain) * self._end_loss(sample, fold)

    def _is_deep(self, sample: Sample, grid: Grid, depth: float) -> bool:
        """Tell whether the grid is so far past where the smallest column could enter."""
        if grid.alphas[-1] > depth * grid.alphas[0]:
            return False
        weights, scales = self._column_weights(sample), np.ones(sample.X.shape[1])
        if sample.scales is None:
            scales = column_scales(as_matrix(sample.X), sample.weights, constant=0.0)
        if not (waits := (scales > 0.0) & (weights > 0.0) & (weights < np.inf)).any():
            return True
        reaches, alpha = scales[waits] / weights[waits], grid.alphas[-1]
        is_ridge_slight = alpha * (1.0 - grid.l1_ratio) <= scales[waits].min() ** 2
        return bool(
            is_ridge_slight and alpha / grid.alphas[0] <= depth * reaches.min() / reaches.max()
        )

    def _least_loss(self, sample: Sample, fold: Fold) -> float:
        """Return the loss on a fold's training rows without the penalty."""
        rows = self._training_rows(sample, fold)
        targets, keywords = self._targets(rows), self._keywords(rows)
        keywords.pop("penalty", None)
        starts = self._starts(Fits.stacked(fold.ends, rows.X.shape[1]), len(targets))
        with without_warnings():
            results = [
                lasso(rows.X, lam=0.0, x0=x0, tol=0.1 * SETTLED, **target._asdict(), **keywords)
                for target, x0 in zip(targets, starts, strict=True)
            ]
        coefs, intercepts = np.vstack([r.x.T for r in results]), [r.intercept for r in results]
        return self._training_loss(coefs, np.hstack(intercepts), rows)

    def _ratios(self) -> list[float]:
        given = [self.l1_ratio] if np.ndim(self.l1_ratio) == 0 else self.l1_ratio
        return [checked_ratio(ratio) for ratio in checked_list(given, "l1_ratio")]

    def _path(
        self, sample: Sample, target: Target, grid: Grid, x0: Floats | None, most: int | None = None
    ) -> Path:
        keywords, ratio = self._keywords(sample) | self._limits(), grid.l1_ratio
        keywords |= {"lams": (ratio or 1.0) * grid.strengths(sample), "l1_ratio": ratio}
        keywords |= {"x0": x0, "max_nonzeros": most, **target._asdict()}
        solve = partial(sample.solved, lasso_path, **keywords)
        if self.criterion == "loo" and most is None:
            return with_steps(solve, keywords["lams"], _shares(sample) * (not grid.total))
        return solve()

    def _criterion(self) -> str | None:
        if not (criterion := super()._criterion()):
            return None
        self._refuse_kinks(f"criterion is {criterion!r}", "Use folds.")
        if criterion == "loo":
            causes = {
                "feature_groups is given": self.feature_groups is not None,
                "the classes or tasks are fitted together": self._is_joint,
                "the loss is Cox's, which does not go row by row": hasattr(self, "ties"),
                f"penalty is {self.penalty!r}": not self._is_convex(),
                f"relax is {self.relax!r}": self._gammas().size > 1,
            }
            if cause := next(filter(causes.get, causes), None):
                raise ValueError(f"criterion is 'loo', but {cause}. Use folds.")
        elif any(ratio != 1.0 for ratio in np.ravel(self.l1_ratio)):
            raise ValueError(
                f"criterion is {criterion!r} but l1_ratio is {self.l1_ratio}. With a ridge the "
                "non-zeros are not the degrees of freedom. Pass l1_ratio=1, or use 'loo' or folds."
            )
        is_shared = self._is_joint and getattr(self, "multi_class", None) != "multinomial"
        if self.feature_groups is not None or is_shared:
            cause = (
                "the classes or tasks share their features"
                if is_shared
                else "feature_groups is given"
            )
            raise ValueError(
                f"criterion is {criterion!r} but {cause}. A group shrinks as a whole, so the "
                "non-zeros are not the degrees of freedom. Use folds."
            )
        return criterion

    def _refuse_kinks(self, part: str, remedy: str) -> None:
        if self.constraints is not None:
            raise ValueError(f"{part}, which does not combine with constraints. {remedy}")
        if "criterion" in part and isinstance(as_loss(getattr(self, "loss", "squared")), Quantile):
            raise ValueError(f"{part}, which does not combine with a Quantile loss. {remedy}")

    def _sizes(self, fits: Fits, sample: Sample) -> Ints:
        """Count the coefficients that rest neither at 0 nor on a bound."""
        keywords, is_free = self._keywords(sample), fits.coefs != 0.0
        for name in keywords.keys() & {"lower", "upper"}:
            is_free &= fits.coefs != keywords[name][fits.columns]
        return np.count_nonzero(is_free, axis=1)

    def _gammas(self) -> Floats:
        """Return the shares of the penalised fit to try, falling from 1."""
        if isinstance(self.relax, bool | np.bool_):
            return np.array(GAMMAS if self.relax else GAMMAS[:1])
        if np.ndim(self.relax) != 1 or (gammas := checked_list(self.relax, "relax")).max() > 1.0:
            raise ValueError(f"relax is {self.relax!r}. Pass a flag, or a list of shares up to 1.")
        return np.unique(np.append(gammas, 1.0))[::-1]

    def _variants(self) -> int:
        if (count := self._gammas().size) > 1 and self._is_joint and hasattr(self, "classes_"):
            raise ValueError(
                f"relax is {self.relax!r} but multi_class is {self.multi_class!r}, for which no "
                "refit is offered. Leave relax out, or pass multi_class='ovr'."
            )
        if count > 1:
            self._refuse_kinks(f"relax is {self.relax!r}", "Leave relax out.")
        return count

    def _choose_variant(self, variant: int) -> None:
        self.gammas_ = self._gammas()
        self.gamma_ = float(self.gammas_[variant])

    def _fits(self, sample: Sample, grid: Grid, *known: list[Fits] | None) -> list[Fits]:  # type: ignore[override]
        return self._relaxed(super()._fits(sample, grid, *known), self._gammas(), sample)

    def _relaxed(
        self, fits: list[Fits], gammas: Floats, sample: Sample, moments: Moments | None = None
    ) -> list[Fits]:
        if gammas[-1] == 1.0:
            return fits
        keywords = self._keywords(sample) | self._limits()
        targets = self._targets(sample)
        if self._is_joint:  # without the penalty, nothing ties the tasks together
            targets = list(map(Target, targets[0].b.T))
        pairs = zip(fits, targets, strict=True)
        return [relaxed(each, gammas, sample, target, keywords, moments) for each, target in pairs]

    def _fit_at(self, sample: Sample, fits: list[Fits], point: int) -> Self:
        solves = fits[:1] if self._is_joint else fits
        results = [result for each in solves if (result := each.result(point))]
        if len(results) == len(solves):
            return self._take(results, sample)
        return super()._fit_at(sample, fits, point)

    def _take(self, results: list[Result], sample: Sample) -> Self:
        super()._take(results, sample)
        if self.gamma_ < 1.0:
            every, intercepts = np.arange(sample.X.shape[1]), np.atleast_1d(self.intercept_)
            points = zip(np.atleast_2d(self.coef_), intercepts, strict=True)
            fits = [Fits(every, x[None], np.array([c]), []) for x, c in points]
            fits = self._relaxed(fits, np.array([self.gamma_]), sample)
            coefs = np.vstack([each.coefs for each in fits])
            self._adopt(coefs, np.hstack([each.intercepts for each in fits]), sample)
        return self

    def _choose(self, grids: list[Grid], row: int, point: int) -> None:
        self.alpha_, self.l1_ratio_ = float(grids[row].alphas[point]), grids[row].l1_ratio
        alphas = np.array([grid.alphas for grid in grids])
        is_shared = len(grids) == 1 or not self._has_own_grid()
        self.alphas_ = alphas[0] if is_shared else alphas
        self.l1_ratios_ = np.array([grid.l1_ratio for grid in grids])

    def _how_to_extend(self, grid: Grid) -> str | None:
        remedy = "Leave eps out, and the grid goes on as far as it needs."
        if not self._has_own_grid():
            remedy = "Add larger Cs." if grid.total else "Add smaller alphas."
        return (
            f"alpha = {grid.alphas[-1]:.3g}. {remedy}"
            if grid.alphas[-1] and not self._is_open()
            else None
        )

    def _is_open(self) -> bool:
        """Tell whether the search decides where its grid ends."""
        return self.eps is None and self._has_own_grid()

    def _has_own_grid(self) -> bool:
        return isinstance(self.alphas, Integral)

    def _penalty(self, sample: Sample) -> tuple[float, float]:
        return sample.total * self.alpha_, self.l1_ratio_


def _shares(sample: Sample) -> Floats:
    return (sample.counted if sample.weights is None else sample.weights) / sample.total


def checked_list(values: Any, name: str, rows: int = 0) -> Floats:
    """Return some numbers that are at least 0."""
    checks.grid_length(length_hint(values), name, rows)
    if np.ndim(values) != 1 or len(values) == 0:
        raise ValueError(f"{name} is {values!r}. Pass a list of at least one number.")
    return np.array([checks.nonnegative(value, name) for value in values])
