"""Work through the columns of B: blocks in compiled code, and then each signal that is left."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._kernels.jit import Ints
from .._matrices.lazy import lazy
from .._matrices.parallel_pass import run_queue
from .._matrices.threads import allowed_threads, blas_threads
from .._results.path import Path, PathBuilder
from .._results.result import Result, Status
from .._solvers.signals.convex import ConvexSignals
from .._tuning import signals as tuned
from .._tuning.rounding import HALF_DIGITS, HALF_ULP
from .inputs.signals import Calls, read
from .prepare import Prepared, is_array
from .run import checked_limits, without_warnings
from .signal_blocks import Blocks, block_solver, proven_points, solve_block


class SignalRun:
    """B starts at column `first` of the user's. Own calls keep `dual_bytes` of their duals."""

    def __init__(
        self, calls: Calls, A: Prepared, B: Any, first: int = 0, dual_bytes: int = tuned.DUAL_BYTES
    ) -> None:
        self._calls, self._A, self._B = calls, A, B
        self._first, self._dual_bytes = first, dual_bytes
        self._is_stored = is_array(A.A)
        self._lock = threading.Lock()  # making duals may add Gram rows

    def solve(self, deadline: float, advance: Callable[[int], Any]) -> Path:
        """Return every signal's result. `deadline` is on the clock of `time.time`."""
        given, count = self._calls.keywords, self._B.shape[1]
        limits = checked_limits(given["tol"], given["max_iter"], None, given["callback"], False, 0)
        self._own_call(
            0, max_iter=0, callback=None, n_threads=given["n_threads"]
        )  # checks the rest
        builder, order = PathBuilder(self._A.shape[1], limits.tol), [np.empty(0, np.int64)]
        for part, signals in self._solve_blocks(lambda: time.time() >= deadline, advance):
            builder.extend(part)
            order.append(signals)
        left, status = np.setdiff1d(np.arange(count), np.concatenate(order)), Status.TIME_LIMIT
        for j in left.tolist():
            if status is Status.STOPPED or (seconds := deadline - time.time()) <= 0.0:
                break
            result = self._own_call(j, max_time=None if seconds == math.inf else seconds)
            self._dual_bytes -= 0 if result.dual is None else result.dual.nbytes
            is_kept = self._dual_bytes >= 0 or not result.converged
            builder.add(result if is_kept else replace(result, dual=None))
            advance(1)
            status = result.status if result.status is Status.STOPPED else status
        if unreached := count - len(builder):
            gap = np.nan if self._calls.level_name == "k" else np.inf
            unknown = np.full(unreached, np.inf)
            fields: dict[str, Any] = {"objective": unknown, "gap": gap, "stationarity": unknown}
            builder.add_many(np.zeros(0), status=status, intercept=0.0, n_products=0.0, **fields)
        return builder.build(np.argsort(np.concatenate([*order, left])))

    def duals(self, signals: Ints, path: Path) -> list[Any]:
        """Return the dual point of each point of a path, from its x or by solving it again."""
        rows, tol = path._results, path._tol
        duals, floors = [result and result.dual for result in rows["result"]], np.zeros(len(rows))
        is_wanted = (rows["status"] == Status.OPTIMAL) & (self._calls.level_name != "k")
        is_wanted &= [dual is None for dual in duals]

        def adopt(k: int, objective: float, dual: Any) -> None:
            stored, is_wanted[k] = rows["objective"][k], False
            is_same = abs(objective - stored) <= 2.0 * tol * (abs(stored) + floors[k])
            duals[k] = dual if is_same else None

        places = np.flatnonzero(is_wanted & [result is None for result in rows["result"]])
        if places.size and isinstance(blocks := self._blocks, ConvexSignals):
            levels, xs = self._calls.levels[signals[places]], path.xs[places].toarray()
            with self._lock, blas_threads(1), np.errstate(all="ignore"):
                block = blocks.dictionary.signals(read(self._B, signals[places]))
                proofs = blocks.proofs(block, levels, xs)
                found = proofs.duals() * (blocks.dictionary.weights > 0.0)
            removed = block.means**2 * blocks.dictionary.weights.sum()  # its rounding stays
            floors[places] = HALF_DIGITS * (block.squares + HALF_ULP * removed)
            for i in np.flatnonzero(proofs.errors <= tol):
                adopt(places[i], proofs.fields["objective"][i], found[i])
        for k in np.flatnonzero(is_wanted).tolist():
            with suppress(ValueError):  # A or B has changed
                again = self._own_call(int(signals[k]), callback=None)
                adopt(k, again.objective, again.dual)
        return duals

    def _own_call(self, j: int, **changes: Any) -> Result:
        if self._is_stored:  # threads would change the order of its sums
            changes = {"n_threads": 1} | changes
        try:
            with without_warnings():
                return self._calls(self._A, read(self._B, slice(j, j + 1))[:, 0], j, **changes)
        except ValueError as error:
            if not str(error).startswith("b "):
                raise
            raise ValueError(f"Column {self._first + j} of B: {error}") from error

    @lazy
    def _blocks(self) -> Blocks | None:
        if not (self._is_stored and self._A.dtype.kind != "c" and self._B.dtype.kind in "biuf"):
            return None
        with blas_threads(1):
            return block_solver(self._calls, self._A)

    def _solve_blocks(
        self, out_of_time: Callable[[], bool], advance: Callable[[int], Any]
    ) -> list[tuple[PathBuilder, Ints]]:
        """Return each block's proven signals, and their columns."""
        if (blocks := self._blocks) is None:
            return []
        given, shape = self._calls.keywords, self._A.shape
        threads, tol = int(given["n_threads"] or allowed_threads()), self._calls.tol
        # Blocks that add to the Gram rows take turns, and threads share the signals of each.
        among, within = (1, threads) if blocks.capacity else (threads, 1)
        width = tuned.BLOCK_ENTRIES // max(shape[0] // tuned.TALL_BLOCK, shape[1])
        width = min(max(width, tuned.LEAST_BLOCK), tuned.MOST_BLOCK)

        def solve(first: int) -> tuple[PathBuilder, Ints]:
            if out_of_time():
                return PathBuilder(shape[1]), np.empty(0, np.int64)
            calls = self._calls.part(span := slice(first, first + width))
            found = solve_block(blocks, calls, read(self._B, span), tol, out_of_time, within)
            builder, proven = proven_points(calls, *found)
            advance(proven.size)
            return builder, first + proven

        return run_queue(solve, range(0, self._B.shape[1], width), among)
