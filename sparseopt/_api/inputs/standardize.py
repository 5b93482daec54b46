"""Penalise as if each column had variance 1.

For the l1 norm alone that is a change of its weights. A ridge, groups and concave penalties treat
all columns alike, so they are given a `Scaled` view of the matrix.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from ..._kernels.jit import Floats
from ..._matrices.intake import checked_array
from ..._matrices.interface import Design
from ..._matrices.views.scaled import Scaled, rescaled
from ..._model.losses.squared import Squared
from ..._results.path import Path
from ..prepare import Prepared, as_matrix, is_dask, standardisable_matrix, unprepared
from . import checks
from .model import as_loss, sample_weights
from .ridge import checked_ridge

_NO_BOUNDS = {"lower": -math.inf, "upper": math.inf}


def column_scales(matrix: Design, weights: Floats | None, constant: float = 1.0) -> Floats:
    """Return the weighted standard deviations, with `constant` in place of 0."""
    m = matrix.shape[0]
    weights = np.ones(m) if weights is None else weights
    norms, centred, _ = matrix.column_stats(weights, np.zeros(m), True)
    squares = centred**2
    if (cancelled := np.flatnonzero(centred < 0.01 * norms)).size:
        squares[cancelled] = matrix.columns(cancelled).stored().moments(weights)[1]
    return np.where(squares > 0.0, np.sqrt(np.abs(squares) / weights.sum()), constant)


def solve_standardised(solver: Callable[..., Any], A: Any, **given: Any) -> Any:
    """Call a solver with all its arguments, and return the answer in the units of A."""
    matrix, rows = standardisable_matrix(A), given["sample_weight"]
    scales = column_scales(matrix, None if rows is None else sample_weights(rows, matrix.shape[0]))
    return solve_scaled(solver, A, scales, **given | {"standardize": False})


def solve_scaled(solver: Callable[..., Any], A: Any, scales: Floats, **given: Any) -> Any:
    """Solve on ``A / scales``. The arguments and the answer are in the units of A."""
    n = scales.size
    if _weights_suffice(given, n):
        if "weights" in given:  # a subset has none, and does not depend on the units
            given["weights"] = scales * checks.penalty_weights(given["weights"], n)
        return solver(A, **given)

    inverses, bounds = 1.0 / scales, [np.broadcast_to(end, n) for end in _NO_BOUNDS.values()]
    for k, name in enumerate(_NO_BOUNDS):
        if name in given and not (
            isinstance(given[name], float) and given[name] == _NO_BOUNDS[name]
        ):
            ends = checks.scalar_or_vector(given[name], name, n, "column", True)
            bounds[k], given[name] = np.broadcast_to(ends, n), ends / inverses

    def unscaled(thing: Any) -> Any:
        if isinstance(thing, Path):
            xs = thing.xs
            at = xs.indices // (xs.shape[1] // n)
            xs.data = rescaled(xs.data, inverses[at], bounds[0][at], bounds[1][at])
        elif isinstance(thing, list):
            return list(map(unscaled, thing))
        elif hasattr(thing, "x"):
            x = thing.x.T
            x = x * inverses if x.dtype.kind == "c" else rescaled(x, inverses, *bounds)
            return replace(thing, x=np.ascontiguousarray(x.T))
        return thing

    if given.get("x0") is not None:
        x0 = checks.as_numbers(given["x0"], "x0")
        given["x0"] = (x0.T / inverses).T if x0.shape[:1] == (n,) else x0
    if callable(callback := given.get("callback")):
        given["callback"] = lambda progress: callback(unscaled(progress))
    return unscaled(solver(_scaled(A, scales, given), **given))


def _weights_suffice(given: dict[str, Any], n: int) -> bool:
    has_ridge = checked_ridge(given.get("ridge", 0.0), n)
    is_l1 = given.get("penalty", "l1") == "l1" and given.get("groups") is None
    return is_l1 and not has_ridge and given.get("l1_ratio", 1.0) == 1.0


def _scaled(A: Any, scales: Floats, given: dict[str, Any]) -> Any:
    if is_dask(unprepared(A)):
        return Scaled(as_matrix(A), scales)
    array, (kind, shape) = checked_array(unprepared(A)), checks.described(given.get("b"))
    is_joint = kind == "c" or (len(shape) == 2 and min(shape) > 1)
    if is_joint and isinstance(as_loss(given["loss"]), Squared):  # which reads arrays, not views
        array = array.tocsc() if hasattr(array, "tocsc") else array
        return array @ scipy.sparse.diags_array(1.0 / scales)
    return Scaled(as_matrix(A if isinstance(A, Prepared) else array), scales, array)
