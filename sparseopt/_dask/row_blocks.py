"""A Dask array or DataFrame as blocks of rows, and one pass over them."""

import math
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial, reduce
from typing import Any, TypeVar
from uuid import uuid4

import dask
import numpy as np
from dask._task_spec import Task, TaskRef  # Dask 2024.12 has no `dask.task_spec`
from dask.base import get_scheduler
from dask.highlevelgraph import HighLevelGraph
from dask.utils import parse_bytes

from .._kernels.jit import Floats
from .._matrices.intake import as_design, checked_array
from .._matrices.interface import Design
from .._matrices.validation import check_real, check_shape
from .block_tasks import assemble

_Part = TypeVar("_Part")
_Task = tuple[Any, ...]  # a function, and the keys of its arguments

BUDGET_KEY, _DEFAULT_BUDGET = "sparseopt.driver-memory", "1 GiB"
_GRAPH_WARNING_KEY = "distributed.admin.large-graph-warning-threshold"
# A merging task, or the driver, holds at most this many results, and about this many bytes of them.
_FAN_IN, _MERGED_BYTES = 16, 2**26
# Dask's settings belong to the process, so the passes of all threads share one change to them.
_allowed: list[int] = []
_changed_settings, _settings_lock = ExitStack(), threading.Lock()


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
        if hasattr(type(A), "chunks") and hasattr(type(A), "to_delayed"):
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
        # Each block carries the graph of all.
        self._sources = list({id(piece.dask): piece for row in grid for piece in row}.values())
        self.is_in_memory = all(_holds_results(source.dask) for source in self._sources)
        grid = [[piece.key for piece in row] for row in grid]
        self.was_measured = math.isnan(sum(heights) + n)
        if self.was_measured:
            shapes = self._run("measure", [(_measure, *pieces) for pieces in grid])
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
        """Return ``function(block, **shared)`` for each block, as a `Design`, in order."""
        with _allowance(*shared.values()):
            return self._run(function.__name__, self._map(function, (), shared))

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
        width = min(_FAN_IN, max(2, _MERGED_BYTES // (8 * floats + 1)))
        tasks = self._map(function, vectors, shared)
        with _allowance(*vectors, *shared.values()):
            return reduce(merge, self._run(function.__name__, tasks, partial(_fold, merge), width))

    def _map(
        self, function: Callable[..., Any], vectors: Sequence[Floats], shared: dict[str, Any]
    ) -> list[_Task]:
        # Vectors travel inside the tasks. Scattered ones would be lost with their worker.
        tasks = []
        for pieces, rows in self._blocks:
            shape = (rows.stop - rows.start, self.shape[1])
            own = [_shortened(v[rows]) for v in vectors]
            tasks.append((partial(_apply, partial(function, **shared), shape, own), *pieces))
        return tasks

    def _run(
        self, name: str, tasks: list[_Task], fold: Callable[..., Any] | None = None, width: int = 0
    ) -> list[Any]:
        """Run tasks in one round trip. With `fold`, merge their results until `width` are left."""
        # One plain layer: a `delayed` for each task would hash, merge and optimise graphs.
        name = f"sparseopt-{name}-{uuid4().hex}"
        layer: dict[Any, Any] = {}

        def add(function: Callable[..., Any], *inputs: Any) -> Any:
            key = name, len(layer)
            layer[key] = Task(key, function, *map(TaskRef, inputs))
            return key

        keys = [add(*task) for task in tasks]
        while fold is not None and len(keys) > width:
            keys = [add(fold, *keys[first : first + width]) for first in range(0, len(keys), width)]
        graph = HighLevelGraph.from_collections(name, layer, self._sources)
        get = get_scheduler(collections=self._sources[:1])
        return list(get(graph, keys, **_route(get)))


def _holds_results(graph: Any) -> bool:
    """Tell whether a graph calls no function, as that of a persisted collection does not."""
    return not any(type(node) is tuple or hasattr(type(node), "func") for node in graph.values())


def _route(get: Any) -> dict[str, bool]:
    """Take results straight from workers on this machine. Others may be out of our reach."""
    client, distributed = getattr(get, "__self__", None), sys.modules.get("distributed")
    is_local = distributed and isinstance(
        getattr(client, "cluster", None), distributed.LocalCluster
    )
    return {"direct": True} if is_local and getattr(client, "direct_to_workers", 0) is None else {}


@contextmanager
def _allowance(*sent: Any) -> Iterator[None]:
    """Dask warns of large graphs, but the vectors' bytes are none that the user could avoid."""
    size = sum(getattr(part, "nbytes", 0) for part in sent)
    with ExitStack() as stack:
        if size > 2**20 and dask.config.get(_GRAPH_WARNING_KEY, None) is not None:
            _change_allowance(_allowed.append, size)
            stack.callback(_change_allowance, _allowed.remove, size)
        yield


def _change_allowance(change: Callable[[int], None], size: int) -> None:
    with _settings_lock:
        change(size)
        _changed_settings.close()
        if _allowed:
            threshold = parse_bytes(dask.config.get(_GRAPH_WARNING_KEY)) + max(_allowed)
            _changed_settings.enter_context(dask.config.set({_GRAPH_WARNING_KEY: threshold}))


def _shortened(v: Floats) -> Floats:
    """Return one row for all if they are equal, as sample weights usually are."""
    return v[:1].copy() if (v[-1] == v[0]).all() and (v == v[0]).all() else v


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
    return function(
        block if isinstance(block, Design) else as_design(checked_array(block)),
        *(np.broadcast_to(v, (shape[0], *v.shape[1:])).copy() for v in vectors),
    )


def _fold(merge: Callable[[_Part, _Part], _Part], *parts: _Part) -> _Part:
    return reduce(merge, parts)
