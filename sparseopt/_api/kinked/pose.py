"""Build the stacked problem from a checked model and the arguments that give it kinks."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._kernels.jit import Floats, Ints
from ..._matrices.views.stacked import Stacked, evened, scales_of, with_ones
from ..._model.kinked.kinks import Kinks
from ..._model.kinked.problem import Pair, Problem
from ..._model.kinked.quantile import QuantileLoss
from ..._model.objective import LinearModel
from ..._model.penalties.ball import WeightedNorm
from ..._model.penalties.boxed import BoxedNorm
from ..._model.penalties.partition import Partition
from ..._model.penalties.separable import Penalty
from ..._model.ridge import Ridge
from ..._tuning.rounding import HALF_ULP, TINY
from ..inputs import checks
from ..inputs.groups import coded, group_weights
from ..inputs.l1 import RealInput
from .rows import checked_constraints, checked_rows


def has_kinks(given: RealInput, refused: dict[str, Any], **arguments: Any) -> bool:
    """Tell whether the call needs multipliers, and raise if it has a part that they exclude."""
    causes = [f"{name} is given" for name, value in arguments.items() if value is not None]
    causes += ["loss is a Quantile"] * isinstance(given.model.loss, QuantileLoss)
    refused = refused | {
        "the multinomial or Cox loss": given.model.loss.is_coupled,
        "complex data or a b of several columns": type(given) is not RealInput,
    }
    if causes and (parts := [name for name, is_there in refused.items() if is_there]):
        raise ValueError(f"{causes[0]}, which does not combine with {parts[0]}. Leave one out.")
    return bool(causes)


def pose(
    model: LinearModel,
    norm: WeightedNorm,
    constraints: Any,
    linear: Any = None,
    transform: tuple[Any, Any, Any] = (None, None, None),
    tau: float = math.inf,
) -> Problem:
    """Return the problem at lam = 0. `transform` is D, with the weights and groups of its rows."""
    top, loss, (m, n) = model.matrix, model.loss, model.matrix.shape
    C, lb, ub = checked_constraints(constraints, n)
    linear = np.zeros(n) if linear is None else checks.vector(linear, "linear", n, "column")
    if ((scales := scales_of(top)) != 1.0).any():  # they come in the units of A
        C, linear = C @ sp.diags_array(1.0 / scales), linear / scales
    D, slopes, grouped, labels = _transform(*transform, n)
    box, held = norm.times(0.0).restricted(np.arange(n)), np.empty(0, np.int64)
    if D.shape[0] or (norm.nonneg and model.has_intercept and (norm.groups or tau < math.inf)):
        held = np.flatnonzero(np.isfinite(box.lower) | np.isfinite(box.upper))
        norm = WeightedNorm(np.zeros(1), False) if D.shape[0] else replace(norm, nonneg=False)
    rows = sp.vstack([C, D, sp.eye_array(n, format="csr")[held]], "csr")
    lower = np.r_[lb, np.zeros(slopes.size), box.lower[held]]
    upper = np.r_[ub, np.zeros(slopes.size), box.upper[held]]
    high = np.r_[np.full(lb.size, math.inf), slopes, np.full(held.size, math.inf)]
    low, start, offset = -high, lb.size, np.zeros(m) if model.offset is None else model.offset
    if isinstance(loss, QuantileLoss):
        targets, q, start = loss.b - offset, loss.parameter, start + m
        lower, upper = np.append(targets, lower), np.append(targets, upper)
        low, high = np.append(-q * loss.weights, low), np.append((1.0 - q) * loss.weights, high)
    curvature, scale = _curvature(model, offset)
    means, ridge = None, model.ridge
    if model.has_intercept:
        top.column_stats(loss.weights, loss.weights, False)  # which checks A
        top, means = with_ones(top, loss.weights)
        rows = sp.hstack([rows, sp.csr_array((rows.shape[0], 1))], "csr")
        linear = np.append(linear, 0.0)
        box = Penalty(np.zeros(1), np.append(box.lower, -math.inf), np.append(box.upper, math.inf))
        norm = _with_free_entry(norm, box)
        ridge = Ridge(np.append(np.broadcast_to(ridge.weights, n), 0.0))
    squares = (
        curvature * top.column_stats(loss.weights, loss.weights, False).norms ** 2 + ridge.weights
    )
    if D.shape[0]:
        squares[:n] = evened(top, squares[:n])
    squares[squares == 0.0] = np.median(squares[squares > 0.0]) if squares.any() else 1.0
    rows = sp.csr_array(rows)
    rows.sort_indices()
    reach = rows.power(2) @ (1.0 / squares)
    shared = lb.size + grouped  # the rows of a group need one weight
    reach[shared] = (np.bincount(labels, reach[shared]) / np.bincount(labels).clip(1))[labels]
    natural = np.append(curvature * loss.weights, 1.0 / np.where(reach > 0.0, reach, 1.0))
    matrix = Stacked(top, rows, np.sqrt(squares), None, np.arange(squares.size))
    matrix.fixed_weights = loss.weights if loss.is_quadratic else None
    kinks = Kinks(lower, upper, low, high, start + grouped, labels)
    at = slice(start, start + slopes.size)
    return Problem(
        matrix, loss, offset, kinks, at, natural, scale, ridge, linear, norm, box, means, tau=tau
    )


def first_pair(problem: Problem, guess: Floats | None) -> Pair:
    """Return the start: the guess or 0, with a fair intercept and no multipliers."""
    loss, x = problem.loss, np.zeros(problem.linear.size)
    if guess is not None:
        x[: guess.size] = guess
    if problem.means is not None:
        x[-1] = loss.first_shift(problem.matrix.top.matvec(x) + problem.offset)
    if guess is not None and problem.smooth(problem.matrix.matvec(x)).total == math.inf:
        return first_pair(problem, None)
    return Pair(x, np.zeros(problem.natural.size))


def _curvature(model: LinearModel, offset: Floats) -> tuple[float, float]:
    """Return the typical curvature of a row's loss, and the size of their sum at the start."""
    loss, total = model.loss, float(model.loss.weights.sum())
    if not isinstance(loss, QuantileLoss):
        rows = model.origin.rows
        bend = float(np.maximum(rows.curvature, rows.secant).sum()) / total or 1.0
        return bend, rows.total + HALF_ULP**2 * model.level or TINY
    targets = (loss.b - offset)[loss.weights > 0.0]
    spreads = np.abs(targets - np.median(targets))
    spread = float(np.median(spreads) or spreads.mean() or abs(targets[0]) or 1.0)
    return 1.0 / spread, spread * total


def _transform(D: Any, weights: Any, groups: Any, n: int) -> tuple[Any, Floats, Ints, Ints]:
    """Return D, the weight of each row, the rows that are in groups, and their labels."""
    none = np.empty(0, np.int64)
    if D is None:
        return sp.csr_array((0, n)), np.empty(0), none, none
    count = (D := checked_rows(D, "transform", n)).shape[0]
    name, given = ("weights", weights) if groups is None else ("groups", groups)
    if np.ndim(given) and len(given) != count:
        raise ValueError(
            f"{name} has {len(given)} entries but transform has {count} rows. With a transform, "
            f"give {name} by its rows."
        )
    if groups is None:
        return D, np.broadcast_to(checks.penalty_weights(weights, count), count), none, none
    names, codes = coded(groups, count)
    slopes = group_weights(weights, names, codes)[codes]
    at = np.flatnonzero((np.bincount(codes)[codes] > 1) & (slopes > 0.0) & (slopes < math.inf))
    return D, slopes, at, codes[at]


def _with_free_entry(norm: WeightedNorm, box: Penalty) -> WeightedNorm:
    """Return the norm with a last entry that has neither penalty nor bounds."""
    weights = np.append(np.broadcast_to(norm.weights, box.lower.size - 1), 0.0)
    if (groups := norm.groups) is not None:
        labels, shares = np.append(groups.labels, len(groups)), np.append(groups.shares, 0.0)
        return replace(norm, weights=weights, groups=Partition.of(labels, shares))
    if not (norm.nonneg or isinstance(norm, BoxedNorm)):
        return WeightedNorm(weights, False)
    return BoxedNorm(weights, False, box.lower, box.upper)
