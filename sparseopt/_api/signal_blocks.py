"""Pose the calls of `solve_many` as blocks for compiled code, where they allow it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._kernels.jit import Array, Floats, Ints
from .._kernels.signals import greedy
from .._matrices.validation import LARGEST, SMALLEST
from .._model.certificates.signals import Proofs
from .._model.dictionary import Dictionary
from .._model.losses.squared import Squared
from .._model.penalties.separable import Penalty
from .._results.path import PathBuilder
from .._results.result import Status
from .._solvers.choose import gram_capacity
from .._solvers.signals.convex import ConvexSignals
from .._solvers.signals.subsets import SubsetSignals
from .inputs import checks
from .inputs.bounds import has_bounds
from .inputs.l1 import RealInput
from .inputs.model import as_loss, build_model
from .inputs.signals import Calls
from .inputs.standardize import column_scales
from .prepare import Prepared, as_matrix, magnitudes
from .structures import box_penalty
from .subset import included_columns

Blocks = ConvexSignals | SubsetSignals

_FORMS = {"tau": greedy.NORM, "sigma": greedy.MISFIT, "total": greedy.SUM}
_ENOUGH_ITERATIONS = 100  # a lower max_iter is meant to stop a solve, so it gets the solver's own


def block_solver(calls: Calls, A: Prepared) -> Blocks | None:
    """Return the solver of whole blocks for a real A in memory, if the problem has one."""
    given, name, (m, n) = calls.keywords, calls.level_name, A.shape
    is_plain = given["method"] == "auto" and given["callback"] is given.get("linear") is None
    is_plain &= all(given.get(key) is None for key in ("groups", "constraints", "transform"))
    is_plain &= name != "k" or not has_bounds(given["lower"], given["upper"])
    is_limited = given["max_iter"] is not None and given["max_iter"] < _ENOUGH_ITERATIONS
    if is_limited or not (is_plain and isinstance(as_loss(given.get("loss", "squared")), Squared)):
        return None
    if name == "lam" and given["penalty"] != "l1":
        return None
    shared = (given[key] for key in ("ridge", "intercept", "sample_weight", "offset"))
    model = build_model(A, np.zeros(m), "squared", *shared)
    dictionary = Dictionary(model, lambda: magnitudes(A.A))
    capacity = gram_capacity(model.matrix, calls.levels.size)
    if capacity == 0 or not model.ridge.is_uniform or (model.ridge and given.get("standardize")):
        return None
    if name == "k":
        include = included_columns(given["include"], n, int(calls.levels.min()), "k")
        if capacity or (include.size and given["nonneg"]):
            return None
        return SubsetSignals(dictionary, include, bool(given["nonneg"]), calls.tol)
    unit = _unit_penalty(calls, A, dictionary)
    if model.ridge and name in _FORMS and not unit.lam.all():
        return None  # the blocks' correction of a dual point leaves out the ridge's rows
    form, is_unpenalised = _FORMS.get(name or "", greedy.LAM), not calls.levels.any()
    return ConvexSignals(dictionary, form, unit, capacity, name == "lam" and is_unpenalised)


def _unit_penalty(calls: Calls, A: Prepared, dictionary: Dictionary) -> Penalty:
    given, n = calls.keywords, A.shape[1]
    if calls.level_name is None:
        ends = "lower", "upper"
        return box_penalty(*(checks.scalar_or_vector(given[e], e, n, "column", True) for e in ends))
    data = RealInput(dictionary.model)
    norm = data.norm(given.get("weights"), given.get("nonneg", True))
    if calls.level_name == "lam":
        norm = data.bounded(norm, given["lower"], given["upper"])
    if given.get("standardize"):
        norm = replace(norm, weights=norm.weights * column_scales(as_matrix(A), dictionary.weights))
    return norm.times(1.0)


def solve_block(
    blocks: Blocks,
    calls: Calls,
    columns: Array,
    tol: float,
    out_of_time: Callable[[], bool],
    threads: int,
) -> tuple[Floats, Proofs, Floats]:
    """Return the xs for some columns of B, their proofs, and their squared lengths."""
    with np.errstate(all="ignore"):  # what is not finite is not proven
        signals = blocks.dictionary.signals(columns)
        levels, starts = calls.levels.copy(), calls.dense_starts()
        xs, proofs = blocks(signals, levels, starts, out_of_time, threads, tol)
    return xs, proofs, signals.squares


def proven_points(
    calls: Calls, xs: Floats, proofs: Proofs, squares: Floats
) -> tuple[PathBuilder, Ints]:
    """Return the signals of a block that need no call of their own, and their places in it."""
    in_range = (squares == 0.0) | ((squares >= 1e10 * SMALLEST**2) & (squares <= LARGEST**2))
    proven = np.flatnonzero((proofs.errors <= calls.tol) & in_range)
    fields: dict[str, Any] = {name: values[proven] for name, values in proofs.fields.items()}
    fields["status"] = Status.STATIONARY if calls.level_name == "k" else Status.OPTIMAL
    if calls.level_name is None:  # bounds alone
        fields |= dict.fromkeys(("lam", "tau", "sigma"), np.nan)
    builder, columns = PathBuilder(xs.shape[1]), np.arange(xs.shape[1])
    builder.add_many(xs if proven.size == len(xs) else xs[proven], columns, n_products=3, **fields)
    return builder, proven
