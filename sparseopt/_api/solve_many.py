"""One problem for each of many signals."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._results.batch import Batch
from .._results.path import Path, joined
from .._results.result import Result
from .ball import lasso_ball
from .bounds import bounded, simplex
from .denoise import basis_pursuit, bpdn
from .inputs import checks
from .inputs.labelled import by_name, require_same_rows
from .inputs.signals import Calls, checked_signals, require_finite
from .lasso import lasso
from .prepare import Prepared, is_dask, prepare, row_labels
from .run import counting_bar, warn
from .signal_run import SignalRun
from .subset import best_subset

_SOLVERS = lasso, lasso_ball, bpdn, basis_pursuit, bounded, simplex, best_subset
_SHOWN_ROUNDS = 20  # in which a Dask B is computed, if a bar is to move


def solve_many(
    solver: Callable[..., Result], A: Any, B: Any, level: Any = None, *more: Any, **keywords: Any
) -> Batch:
    """Solve ``solver(A, B[:, j], level, ...)`` for each column of B, independently.

    With the squared loss and a stored A, all signals share one Gram matrix and are solved in
    compiled code. Any other case is a loop over ``prepare(A)``.

    Parameters
    ----------
    solver : function
        `lasso`, `lasso_ball`, `bpdn`, `basis_pursuit`, `bounded`, `simplex` or `best_subset`.
    A : array_like, sparse matrix or operator, of shape (m, n)
    B : array_like of shape (m, signals)
        It is read a block of columns at a time, so it may be memory-mapped or sparse. A Dask array
        is solved block by block on the workers.
    level : float or array_like of shape (signals,)
        The solver's third argument: `lam`, `tau`, `sigma`, `k` or `total`, for all signals or for
        each. For `bounded` it is `lower`, and `upper` may follow.
    **keywords
        The solver's own. `x0` has a row for each signal, and may be an earlier batch's `xs`.
        `max_time` and `progress` cover the whole batch, and a `callback` that returns true stops
        it. `n_threads` share the signals, and do not change the answers.

    Returns
    -------
    Batch

    Warns
    -----
    ConvergenceWarning
        Once, with the number of signals that fell short.

    Examples
    --------
    >>> from sparseopt import lasso
    >>> batch = solve_many(lasso, [[1, 0], [0, 1]], [[3, 0, -2], [0.5, 4, 2]], 1.0)
    >>> batch.xs.toarray().round(9)
    array([[ 2.,  0.],
           [ 0.,  3.],
           [-1.,  1.]])
    >>> batch.converged, batch[1].support
    (True, array([1]))
    """
    if not any(solver is each for each in _SOLVERS):
        names = ", ".join(each.__name__ for each in _SOLVERS)
        raise TypeError(f"solver is {solver!r}. Pass one of sparseopt's functions {names}.")
    started, given = time.time(), (() if level is None and not more else (level, *more))
    if solver is basis_pursuit:
        if given or "sigma" in keywords:
            raise TypeError("level is given, but basis_pursuit takes none. For a sigma, pass bpdn.")
        solver, given = bpdn, (0.0,)
    require_same_rows(row_labels(A), keywords | {"B": B})
    A, B = A if isinstance(A, Prepared) else prepare(A), checked_signals(B)
    if A.shape[0] != B.shape[0]:
        raise ValueError(
            f"B has shape {B.shape} but A has {A.shape[0]} rows. Give B one column a signal; if "
            "its rows are the signals, pass B.T."
        )
    calls = Calls.checked(solver, (B.shape[1], A.shape[1]), given, keywords)
    has_groups = calls.keywords.get("groups") is not None
    calls.keywords.update(
        {key: by_name(key, v, A.names, has_groups) for key, v in calls.keywords.items()}
    )
    max_time, is_shown = calls.keywords["max_time"], calls.keywords["progress"]
    limit = math.inf if max_time is None else checks.nonnegative(max_time, "max_time", True)
    calls.keywords.update(max_time=None, progress=False)
    with counting_bar(B.shape[1], "signal", checks.flag(is_shown, "progress")) as advance:
        if is_dask(B):
            path = _on_workers(calls, A, B, started + limit, advance, is_shown)
            run = SignalRun(calls, A, B)
        else:
            require_finite(B)
            path = (run := SignalRun(calls, A, B)).solve(started + limit, advance)
    batch = Batch(path.xs, path._results, None, path._tol, A.names, np.arange(len(path)), run.duals)
    if not batch.converged:
        short = path._short()
        warn(
            f"{short.size} of {len(batch)} signals fell short of tol. The first is column "
            f"{short[0]} of B. {path[int(short[0])].message}"
        )
    return batch


def _on_workers(
    calls: Calls,
    A: Prepared,
    B: Any,
    deadline: float,
    advance: Callable[[int], Any],
    is_shown: bool,
) -> Path:
    from .._dask.signal_blocks import map_columns  # Dask is an extra

    if is_dask(A.A):
        raise TypeError("A and B are both Dask collections. Compute the smaller one first.")
    calls, parts = replace(calls, keywords=calls.keywords | {"n_threads": 1}), []
    for part in map_columns(_block, (A, deadline), B, calls.part, _SHOWN_ROUNDS if is_shown else 1):
        parts.append(part)
        advance(len(part))
    return joined(parts)


def _block(shared: tuple[Prepared, float], block: Any, first: int, calls: Calls) -> Path:
    require_finite(block := checked_signals(block), first)
    return SignalRun(calls, shared[0], block, first, dual_bytes=0).solve(shared[1], lambda _: None)
