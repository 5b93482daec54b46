"""Pictures of paths, cross-validation and convergence.

Each function draws on the Axes it is given, or on a new one, and returns it.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ._api.inputs import checks
from ._api.inputs.groups import coded, groups_by_name
from ._kernels.jit import Floats, Ints
from ._results.path import Path
from ._results.result import Result

try:
    from matplotlib import pyplot
    from matplotlib.axes import Axes
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError(
        "sparseopt.plot needs Matplotlib. In sparseopt's checkout, run: pip install '.[plot]'"
    ) from error

__all__ = ["coefficient_path", "convergence", "cv_curve", "pareto_curve"]

_MEASURES = {
    "gap": "relative duality gap",
    "stationarity": "stationarity",
    "objective": "objective",
}
_COSTS = {"n_products": "products with A and Aᵀ", "n_iter": "iterations", "time": "seconds"}


def coefficient_path(
    path: Any,
    feature_names: Iterable[Any] | None = None,
    *,
    groups: ArrayLike | None = None,
    max_names: int = 10,
    ax: Axes | None = None,
) -> Axes:
    """Draw each coefficient along a path, with the sparsest model on the left.

    Parameters
    ----------
    path : Path or estimator
        From `lasso_path` or `best_subset_path`; or a fitted estimator whose name ends in CV, whose
        choice is then marked. Each class or column of b has its own curves, and a complex
        coefficient is drawn as its modulus.
    feature_names : iterable, optional
        One name a column, drawn as plain text. By default the table's names, or numbers.
    groups : array_like or "factors", optional
        One label a column; by default an estimator's own. A group has one colour and one name.
    max_names : int, default 10
        How many features or groups get a colour and a name: those that grow largest, or that are
        largest in an estimator's choice. The rest are grey.
    ax : Axes, optional
    """
    max_names, choice = checks.whole(max_names, "max_names"), None
    if hasattr(path, "fit"):
        axis, grid, choice = _search_axis(path, "path")
        blocks, own_names, kinds = path.coef_path_, path._feature_names(), path._row_labels()
        blocks = blocks if isinstance(blocks, list) else [blocks]
        groups = getattr(path, "feature_groups_", None) if groups is None else groups
    else:
        _check_path(path)
        axis, grid = ("lam", np.asarray(path.lams)) if path.ks is None else ("k", path.ks)
        width, own_names = path[0].x[0].size, path.names
        blocks, kinds = [path.xs[:, k::width] for k in range(width)], list(range(width))
    xs, n = scipy.sparse.hstack(blocks, format="csr"), blocks[0].shape[1]
    names, owners = _curve_names(own_names if feature_names is None else feature_names, groups, n)
    if len(blocks) > 1 and groups is None:
        names, owners = [f"{name} ({k})" for k in kinds for name in names], np.arange(xs.shape[1])
    grid, is_complex = grid[: xs.shape[0]], xs.dtype.kind == "c"
    order, used = np.argsort(grid), np.unique(xs.indices)
    curves = (abs(xs) if is_complex else xs)[:, used].toarray()[order]
    owners = owners[used % owners.size]
    at_choice = np.abs(curves[grid[order] == choice][:1])  # no row if there is no choice
    ranking = np.lexsort(-np.vstack([np.abs(curves).max(axis=0), at_choice]))
    named = ranking[np.sort(np.unique(owners[ranking], return_index=True)[1])][:max_names]
    # The legend runs from top to bottom as the curves end; a group goes by its leading curve.
    named = named[np.argsort(-curves[-1 if axis == "k" else 0, named], kind="stable")]

    ax = _axes(ax)
    marker, lines = "." if axis == "k" or grid.size == 1 else "", []
    if (is_grey := ~np.isin(owners, owners[named])).any():
        ax.plot(grid[order], curves[:, is_grey], color="0.8", linewidth=0.7)
    for owner in owners[named]:
        first, *others = curves[:, owners == owner].T
        lines += ax.plot(grid[order], first, marker=marker)
        for curve in others:
            ax.plot(grid[order], curve, marker=marker, color=lines[-1].get_color())
    beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
    labels = [names[owner] for owner in owners[named]]
    if choice is not None:
        line, label = _mark(ax, axis, choice)
        lines, labels = [*lines, line], [*labels, label]
    _legend(ax, lines, labels, **beside)
    _grid_axis(ax, grid, axis)
    ax.set_ylabel("modulus of the coefficient" if is_complex else "coefficient")
    return ax


def cv_curve(estimator: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the held-out error or score with its standard error, or the criterion, and the choice.

    Parameters
    ----------
    estimator
        A fitted cross-validating estimator from `sparseopt.estimators`. If it tried several values
        of `l1_ratio` or gamma, the curve is that of the one it chose.
    ax : Axes, optional
    """
    axis, grid, choice = _search_axis(estimator, "estimator")
    has_folds = hasattr(estimator, "cv_scores_")
    scores = estimator.cv_scores_ if has_folds else estimator.criterion_[..., None]
    if scores.ndim == 3:
        scores = scores[list(estimator.l1_ratios_).index(estimator.l1_ratio_)]
    scores = scores[:, ~np.isnan(scores).all(axis=0)]
    if not has_folds:
        label = str(estimator.criterion).upper()
    elif estimator.scoring is None:
        scores, label = -scores, f"held-out {estimator._error_name}"
    else:
        label = f"held-out {estimator.scoring if isinstance(estimator.scoring, str) else 'score'}"
    n_folds = scores.shape[1]
    errors = scores.std(axis=1, ddof=1) / np.sqrt(n_folds) if n_folds > 1 else None

    ax = _axes(ax)
    ax.errorbar(grid, scores.mean(axis=1), errors, fmt=".-", ecolor="0.75", elinewidth=1)
    line, text = _mark(ax, axis, choice)
    _legend(ax, [line], [text], framealpha=1.0)
    _grid_axis(ax, grid, axis)
    ax.set_ylabel(label)
    return ax


def pareto_curve(path: Path, *, ax: Axes | None = None) -> Axes:
    """Draw the least misfit against the l1 norm: `sigmas`, or else the loss, against `taus`.

    Parameters
    ----------
    path : Path
        From `lasso_path`.
    ax : Axes, optional
    """
    _check_path(path)
    taus, lams, misfits, label = path.taus, path.lams, path.sigmas, "misfit sigma"
    if taus is None or lams is None:
        raise ValueError("path has no l1 norms. Pass the result of lasso_path.")
    if misfits is None:
        misfits, label = path.objectives - lams * taus, "loss"
    order = np.argsort(taus, kind="stable")
    ax = _axes(ax)
    ax.plot(taus[order], misfits[order], marker="." if len(path) < 30 else "")
    ax.set(xlabel="ℓ1 norm tau", ylabel=label)
    return ax


def convergence(
    results: Result | Sequence[Result] | Mapping[Any, Result],
    *,
    measure: str | None = None,
    against: str = "n_products",
    ax: Axes | None = None,
) -> Axes:
    """Draw how some solves approached their answers.

    Parameters
    ----------
    results : Result, a list of them, or a dict from name to Result
    measure : {"gap", "stationarity", "objective"}, optional
        By default the gap if every result has one, else the stationarity. These two are drawn on a
        log scale, and no lower than the rounding unit.
    against : {"n_products", "n_iter", "time"}
    ax : Axes, optional
    """
    named = _by_name(results)
    has_gaps = all(result.gap is not None for result in named.values())
    if measure is None:
        measure = "gap" if has_gaps else "stationarity"
    measure = checks.choice(measure, "measure", tuple(_MEASURES))
    against = checks.choice(against, "against", tuple(_COSTS))
    if measure == "gap" and not has_gaps:
        raise ValueError("measure is 'gap', but some result has none. Choose 'stationarity'.")

    ax, lines = _axes(ax), []
    for result in named.values():
        history = result.history
        costs = np.arange(len(history)) if against == "n_iter" else getattr(history, against)
        values = getattr(history, measure)
        if measure != "objective":
            values = np.maximum(values, np.finfo(np.float64).eps)
        lines += ax.plot(costs, values, marker="." if len(history) < 50 else "")
    if not isinstance(results, Result):
        _legend(ax, lines, list(named))
    scale = "linear" if measure == "objective" else "log"
    ax.set(xlabel=_COSTS[against], ylabel=_MEASURES[measure], yscale=scale)
    return ax


def _curve_names(names: Iterable[Any] | None, groups: Any, n: int) -> tuple[list[Any], Ints]:
    """Return what a legend may name, and the place of each feature among those."""
    names = names if isinstance(names, tuple) else tuple(range(n) if names is None else names)
    if len(names) != n:
        raise ValueError(
            f"feature_names has {len(names)} entries but the path has {n} features. "
            "Give one name a feature."
        )
    if groups is None:
        return list(names), np.arange(n)
    return coded(groups_by_name(groups, names), n)


def _by_name(results: Any) -> dict[Any, Result]:
    if isinstance(results, Mapping):
        named = dict(results)
    else:
        named = dict(enumerate(results if isinstance(results, Iterable) else [results]))
    if not named or not all(isinstance(result, Result) for result in named.values()):
        raise TypeError("results is empty or holds other things. Pass one Result or several.")
    return named


def _search_axis(estimator: Any, name: str) -> tuple[str, Any, float]:
    """Return what a search varied, its values along the chosen path, and the choice."""
    if not (hasattr(estimator, "cv_scores_") or hasattr(estimator, "criterion_")):
        raise TypeError(
            f"{name} is a {type(estimator).__name__} without cv_scores_. Pass a fitted "
            "estimator of sparseopt.estimators whose name ends in CV, such as pipeline[-1]."
        )
    axis = "k" if hasattr(estimator, "ks_") else "alpha"
    grid = getattr(estimator, f"{axis}s_")
    if grid.ndim == 2:
        grid = grid[list(estimator.l1_ratios_).index(estimator.l1_ratio_)]
    return axis, grid, getattr(estimator, f"{axis}_")


def _mark(ax: Axes, axis: str, choice: float) -> tuple[Any, str]:
    line = ax.axvline(choice, color="0.2", linestyle="--", linewidth=1)
    return line, f"chosen {axis} = {choice:.3g}"


def _check_path(path: Any) -> None:
    if not isinstance(path, Path):
        raise TypeError(f"path is a {type(path).__name__}. Pass a Path, such as lasso_path's.")
    if len(path) == 0:
        raise ValueError("path has no points. Pass a path with at least one.")


def _axes(ax: Axes | None) -> Axes:
    return pyplot.subplots(layout="constrained")[1] if ax is None else ax


def _grid_axis(ax: Axes, grid: Floats, name: str) -> None:
    """Lay out sizes or penalties so that models grow to the right."""
    ax.set_xlabel(name)
    if name == "k":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        return
    if grid.min() > 0.0:
        ax.set_xscale("log")
    elif grid.max() > 0.0:
        ax.set_xscale("symlog", linthresh=grid[grid > 0.0].min())
    ax.xaxis.set_inverted(True)


def _legend(ax: Axes, lines: list[Any], names: list[Any], **style: Any) -> None:
    """Name some lines. Matplotlib would take `$` for mathematics, and hide a leading `_`."""
    if not lines:
        return
    legend = ax.legend(lines, [" "] * len(lines), **style)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=str(name), parse_math=False, usetex=False)
