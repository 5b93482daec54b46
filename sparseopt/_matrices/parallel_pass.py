"""Jobs shared among threads, when they are long enough to gain."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent import futures
from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import TypeVar

import numpy as np

from .._kernels.jit import Array
from .._tuning import matrices as tuning
from .interface import Work
from .threads import blas_threads

_Part = TypeVar("_Part")
_Answer = TypeVar("_Answer")


@cache
def _pool(process: int) -> futures.Executor:
    """Return this process's threads. A forked child has none of its parent's, so gets its own."""
    return futures.ThreadPoolExecutor(thread_name_prefix="sparseopt")


def thread_count(work: Work, cost: float) -> int:
    """Return how many threads should share a job."""
    return max(1, min(work.threads, int(cost / tuning.THREAD_COST)))


def part_count(cost: float, length: int) -> int:
    """Return into how many parts to cut a sum of vectors, whatever the number of threads.

    So threads change no answer. A power of 2 divides evenly among most numbers of them.
    """
    count = min(int(cost / max(tuning.THREAD_COST, tuning.PART_COST * length)), tuning.MOST_PARTS)
    return 1 << max(count.bit_length() - 1, 0)


def run_all(task: Callable[[_Part], _Answer], parts: Sequence[_Part]) -> list[_Answer]:
    """Run a task, which must release the GIL, on each part at once."""
    if len(parts) == 1:
        return [task(parts[0])]
    jobs = [(threading.Lock(), part, futures.Future[_Answer]()) for part in parts]

    def run(claim: threading.Lock, part: _Part, answer: futures.Future[_Answer]) -> None:
        if claim.acquire(blocking=False):
            try:
                answer.set_result(task(part))
            except Exception as error:
                answer.set_exception(error)

    # The pool refuses work once the main thread has ended, or if no thread can be started.
    with suppress(RuntimeError):
        for job in jobs[1:]:
            _pool(os.getpid()).submit(run, *job)
    for job in jobs:  # so this thread takes every part that no other has claimed
        run(*job)
    return [answer.result() for _, _, answer in jobs]


def run_queue(
    task: Callable[[_Part], _Answer], parts: Sequence[_Part], threads: int
) -> list[_Answer]:
    """Run a task on each part. Some threads, each with one of BLAS's, take the parts in turn."""
    waiting, answers = list(enumerate(parts)), {}
    queue = iter(waiting)  # one step of it is atomic

    def work(_: int) -> None:
        try:
            with blas_threads(1):
                for number, part in queue:
                    answers[number] = task(part)
        finally:  # after an error or Ctrl-C, the others start nothing new
            waiting.clear()

    run_all(work, range(min(threads, len(parts))))
    return [answers[number] for number in range(len(parts))]


def equal_spans(length: int, count: int) -> list[slice]:
    """Cut a range into `count` runs of about the same length."""
    return [slice(length * k // count, length * (k + 1) // count) for k in range(count)]


def even_spans(sizes: Array, count: int) -> list[slice]:
    """Cut a list of sizes into `count` runs of about the same total."""
    if count == 1:
        return [slice(0, sizes.size)]
    totals = np.cumsum(sizes)
    cuts = np.searchsorted(totals, totals[-1] * np.arange(1, count) / count)
    return [slice(first, last) for first, last in pairwise([0, *cuts.tolist(), sizes.size])]
