"""A Dask array or DataFrame as blocks of rows, and one pass over them. Only this imports Dask."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial, reduce
from typing import Any, TypeVar
from uuid import uuid4

import dask
import numpy as np
from dask.utils import parse_bytes

from .._kernels.jit import Floats
from .block_tasks import assemble
from .intake import check_real, check_shape

_Part = TypeVar("_Part")

BUDGET_KEY, _DEFAULT_BUDGET = "sparseopt.driver-memory", "1 GiB"
_GRAPH_WARNING_KEY = "distributed.admin.large-graph-warning-threshold"
# A merging task holds at most this many results, and about this many bytes of them.
_FAN_IN, _MERGED_BYTES = 16, 2**26


def driver_budget() -> int:
    """Return how many bytes of columns the driver may keep."""
    setting = dask.config.get(BUDGET_KEY, _DEFAULT_BUDGET)
    try:
        budget = parse_bytes(setting)
    except (AttributeError, OverflowError, TypeError, ValueError):
        budget = -1
    if budget < 0:
        raise ValueError(
            f"The Dask setting {BUDGET_KEY!r} is {setting!r}, which is no amount of memory. "
            "Set it to a number of bytes, or to a string such as '2 GiB'."
        )
    return int(budget)


class RowBlocks:
    """The blocks that hold rows. Nothing is persisted, so lazy blocks are read anew each pass."""

    def __init__(self, A: Any) -> None:
        if hasattr(A, "chunks") and hasattr(type(A), "to_delayed"):
            if A.ndim != 2:
                check_shape(A.shape)
            if A.dtype.kind != "O":
                check_real("A", A.dtype)
            grid, heights, n = A.to_delayed().tolist(), A.chunks[0], A.shape[1]
        elif hasattr(type(A), "columns") and A.ndim == 2:
            grid = [[partition] for partition in A.to_delayed()]
            heights, n = (math.nan,), len(A.columns)
        else:
            raise TypeError(
                f"A is a Dask {type(A).__name__}. Pass a Dask array of two dimensions or a Dask "
                "DataFrame, one row an observation."
            )
        self.was_measured = math.isnan(sum(heights) + n)
        if self.was_measured:
            shapes = _run([_task("measure", _measure, pieces) for pieces in grid])
            heights, n = [shape[0] for shape in shapes], max(shape[1] for shape in shapes)
        self.shape = (int(sum(heights)), int(n))
        check_shape(self.shape)
        ends = np.cumsum(heights).tolist()
        self._blocks = [
            (pieces, slice(end - height, end))
            for pieces, height, end in zip(grid, heights, ends, strict=True)
            if height
        ]

    def __len__(self) -> int:
        return len(self._blocks)

    def gather(self, function: Callable[..., _Part], **shared: Any) -> list[_Part]:
        """Return ``function(block, **shared)`` for each block, in order."""
        return self._compute(self._map(function, (), shared), (), shared)

    def reduce(
        self,
        function: Callable[..., _Part],
        merge: Callable[[_Part, _Part], _Part],
        floats: int,
        *vectors: Floats,
        **shared: Any,
    ) -> _Part:
        """Merge ``function(block, *its rows of the vectors, **shared)``, each of about `floats`.

        The tree is fixed by the chunks, so the rounding does not depend on the workers.
        """
        tasks = self._map(function, vectors, shared)
        width = min(_FAN_IN, max(2, _MERGED_BYTES // (8 * floats + 1)))
        while len(tasks) > 1:
            groups = [tasks[first : first + width] for first in range(0, len(tasks), width)]
            tasks = [_task("merge", partial(_fold, merge), group) for group in groups]
        return self._compute(tasks, vectors, shared)[0]

    def _map(
        self, function: Callable[..., Any], vectors: Sequence[Floats], shared: dict[str, Any]
    ) -> list[Any]:
        # Vectors travel inside the tasks. Scattered ones would be lost with their worker.
        tasks = []
        for pieces, rows in self._blocks:
            shape, own = (rows.stop - rows.start, self.shape[1]), [v[rows] for v in vectors]
            apply = partial(_apply, partial(function, **shared), shape, own)
            tasks.append(_task(function.__name__, apply, pieces))
        return tasks

    def _compute(
        self, tasks: list[Any], vectors: Sequence[Floats], shared: dict[str, Any]
    ) -> list[Any]:
        # Dask warns of large graphs. The vectors' bytes are none that the user could avoid.
        sent = sum(getattr(part, "nbytes", 0) for part in (*vectors, *shared.values()))
        threshold = dask.config.get(_GRAPH_WARNING_KEY, None)
        allowance: Any = nullcontext()
        if threshold is not None and sent > 2**20:
            allowance = dask.config.set({_GRAPH_WARNING_KEY: parse_bytes(threshold) + sent})
        with allowance:
            return _run(tasks)


def _task(name: str, function: Callable[..., Any], inputs: Sequence[Any]) -> Any:
    key = f"sparseopt-{name}-{uuid4().hex}"  # hashing the arguments would cost more than it saves
    return dask.delayed(function, name=name, pure=False)(*inputs, dask_key_name=key)


def _run(tasks: list[Any]) -> list[Any]:
    # A's graph is optimised already, and doing it again takes time quadratic in the tasks.
    return list(dask.compute(*tasks, optimize_graph=False))


def _measure(*pieces: Any) -> tuple[int, int]:
    return pieces[0].shape[0], sum(piece.shape[1] for piece in pieces)


def _apply(
    function: Callable[..., _Part], shape: tuple[int, int], vectors: list[Floats], *pieces: Any
) -> _Part:
    block = assemble(pieces)
    if block.shape != shape:  # the kernels check no bounds
        raise ValueError(
            f"A has a block of rows of shape {block.shape} where {shape} was expected. Declare its "
            "true chunks, and if the data changes between reads, persist it."
        )
    # Copies, since a transported array may be read-only or unaligned, and would compile anew.
    return function(block, *(np.array(v) for v in vectors))


def _fold(merge: Callable[[_Part, _Part], _Part], *parts: _Part) -> _Part:
    return reduce(merge, parts)
