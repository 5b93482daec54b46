"""A scoped limit on BLAS threads.

NumPy and SciPy each bring a pool, whose idle threads spin against the other's busy ones. On the
small blocks that a solve factors, that costs more than a second thread gains.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders = 0
_original: list[int] = []


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def blas_threads(count: int | None) -> Iterator[None]:
    """Limit the pools, which the process shares: of overlapping solves, the last restores them."""
    global _holders, _original
    if count is None:
        yield
        return
    with _lock:
        if _holders == 0:
            _original = [library.get_num_threads() for library in _libraries()]
        _holders += 1
        _set([min(count, threads) for threads in _original])
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _set(_original)


def allowed_threads() -> int:
    """Return the limit that the user, threadpoolctl or a joblib worker has set on the pools."""
    with _lock:
        counts = _original if _holders else [library.get_num_threads() for library in _libraries()]
    setting = os.environ.get("OMP_NUM_THREADS", "")
    return min([*counts, int(setting) if setting.isdigit() else os.cpu_count() or 1]) or 1


def _reset_lock() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):  # another thread may hold the lock at a fork
    os.register_at_fork(after_in_child=_reset_lock)


def _set(counts: list[int]) -> None:
    for library, count in zip(_libraries(), counts, strict=True):
        library.set_num_threads(count)
