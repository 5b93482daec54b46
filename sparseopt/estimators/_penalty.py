"""The elastic-net penalty, from scikit-learn's scaling to that of `lasso`."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._api.inputs import checks
from .._api.inputs.choose import l1_input
from .._api.inputs.groups import checked_share, coded, group_weights, groups_by_name
from .._api.inputs.names import by_feature
from .._api.lasso import lasso
from .._api.solve_many import solve_many
from .._kernels.jit import Array, Floats
from .._matrices.tables import Names
from .._matrices.validation import as_real_array
from .._model.exact_fit import EXACT_SHARE
from .._results.result import Result
from ._base import SparseModel, parameters
from ._families.measurements import Regressor
from ._sample import Sample, Target, in_our_words


@parameters
class Penalised(SparseModel):
    """A model with the penalty ``strength * (l1_ratio * |x|_w + (1 - l1_ratio) * |x|**2 / 2)``."""

    l1_ratio: Any = 1.0
    penalty_weights: ArrayLike | Mapping[Any, float] | None = None
    feature_groups: Any = None
    l1_share: float = 0.0
    lower: ArrayLike | Mapping[Any, float] | None = None
    upper: ArrayLike | Mapping[Any, float] | None = None
    constraints: Any = None
    penalty: Any = "l1"

    @abstractmethod
    def _penalty(self, sample: Sample) -> tuple[float, float]:
        """Return the strength against the summed loss, and the l1 ratio."""

    def _record_features(self, names: Names | None) -> None:
        super()._record_features(names)
        self.__dict__.pop("feature_groups_", None)
        if self.feature_groups is not None:
            self.feature_groups_ = self._group_labels()

    def _group_labels(self) -> Array:
        """Return the label of each feature's group."""
        groups, names, n = self.feature_groups, self._feature_names(), self._n_columns
        if callable(groups):
            groups = [groups(name) for name in names or range(n)]
        with in_our_words():
            labels, codes = coded(groups_by_name(groups, names), n)
        return np.fromiter(labels, object, len(labels))[codes]

    def _keywords(self, sample: Sample) -> dict[str, Any]:
        keywords = super()._keywords(sample) | self._norm()
        for name, unlisted in (("lower", -np.inf), ("upper", np.inf)):
            if (ends := getattr(self, name)) is not None:
                ends = np.full(self._n_columns, ends) if np.isscalar(ends) else ends
                keywords[name] = self._by_feature(ends, name, unlisted)
        if self.constraints is not None:
            keywords["constraints"] = self.constraints
        return keywords if self._is_convex() else keywords | {"penalty": self.penalty}

    def _norm(self) -> dict[str, Any]:
        """Return the keywords of the weighted norm."""
        weights: Any = self.penalty_weights
        with in_our_words():
            share = checked_share(self.l1_share, self.feature_groups)
            if self.feature_groups is not None:
                labels, codes = coded(self.feature_groups_, self._n_columns)
                weights = group_weights(weights, labels, codes)
                return {"groups": codes, "weights": weights, "l1_share": share}
        if weights is not None:
            weights = self._by_feature(weights, "penalty_weights", 1.0)
            checks.no_negatives(weights, "penalty_weights", True)
        return {"weights": weights}

    def _by_feature(self, values: Any, name: str, unlisted: float) -> Floats:
        n = self._n_columns
        values = as_real_array(by_feature(values, name, self._feature_names(), unlisted), name)
        if values.shape != (n,):
            raise ValueError(
                f"{name} has shape {values.shape} but X has {n} features. Give one value a feature."
            )
        return checks.vector(values, name, n, "column", True)

    def _is_convex(self) -> bool:
        # The second is scikit-learn's word, by which `SelectFromModel` knows that there is a ridge.
        return isinstance(self.penalty, str) and self.penalty in ("l1", "elasticnet")

    def _solve(self, sample: Sample, target: Target, x0: Floats | None) -> Result:
        return sample.solved(lasso, x0=x0, **target._asdict(), **self._arguments(sample))

    def _arguments(self, sample: Sample) -> dict[str, Any]:
        strength, l1_ratio = self._penalty(sample)
        keywords, ridge = self._keywords(sample), strength * (1.0 - l1_ratio)
        if ridge and keywords["weights"] is not None and not keywords.get("l1_share"):
            ridge = ridge * (keywords["weights"][keywords.get("groups", slice(None))] > 0.0)
        return {"lam": strength * l1_ratio, "ridge": ridge} | keywords | self._limits()

    def _report(self, results: list[Result], sample: Sample) -> None:
        super()._report(results, sample)
        gaps = [result.gap for result in results]
        self.gap_ = float(np.max(np.array(gaps, dtype=np.float64)))


@parameters
class GivenPenalty(Penalised):
    """A penalised model whose alpha is a parameter."""

    alpha: Any = field(default=1.0, kw_only=False)
    warm_start: bool = False

    def _penalty(self, sample: Sample) -> tuple[float, float]:
        return sample.total * checks.nonnegative(self.alpha, "alpha"), checked_ratio(self.l1_ratio)


@parameters
class PenalisedRegressor(Regressor, Penalised):
    """Penalised least squares, with the absolute gap that scikit-learn reports."""

    # As in scikit-learn, and without effect.
    precompute: Any = False
    copy_X: bool = True
    random_state: Any = None
    selection: str = "cyclic"

    def _solve_all(self, sample: Sample, targets: list[Target], starts: list[Any]) -> list[Result]:
        if len(targets) == 1 or self.constraints is not None:
            return super()._solve_all(sample, targets, starts)
        x0 = None if starts[0] is None else np.array(starts).T
        return sample.solved(_each_column, B=sample.y_less_offset, x0=x0, **self._arguments(sample))

    def _report(self, results: list[Result], sample: Sample) -> None:
        super()._report(results, sample)
        coefs = self._starts(np.atleast_2d(self.coef_), len(results))
        gaps = [
            self._mean_gap(result, x, sample, target.b)
            for result, x, target in zip(results, coefs, self._targets(sample), strict=True)
        ]
        self.dual_gap_ = gaps[0] if len(gaps) == 1 else np.array(gaps)

    def _mean_gap(self, result: Result, x: Floats, sample: Sample, b: Array) -> float:
        """Return a result's absolute gap, for the mean loss. x is in the units of X."""
        if result.gap is None:
            return np.nan
        scale = result.objective
        if result.gap and scale < EXACT_SHARE * sample.total * np.sum(sample.mean(b * b)):
            data = l1_input(sample.X, b, "squared", 0.0, self.fit_intercept, sample.weights, None)
            with np.errstate(all="ignore"):
                scale = data.model.at(data.coefficients(x, "coef_")).scale(scale)
        return float(result.gap * scale / sample.total)


def _each_column(A: Any, B: Array, x0: Floats | None, **keywords: Any) -> list[Result]:
    return list(solve_many(lasso, A, B, x0=None if x0 is None else x0.T, **keywords))


def checked_ratio(l1_ratio: Any) -> float:
    """Return the share of the penalty that is l1."""
    ratio = checks.nonnegative(l1_ratio, "l1_ratio")
    if ratio > 1.0:
        raise ValueError(f"l1_ratio is {l1_ratio}. Pass a number from 0 (ridge) to 1 (lasso).")
    return ratio
