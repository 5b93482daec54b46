"""Tell a person who is waiting that kernels are being compiled."""

import sys
from contextlib import suppress
from time import perf_counter
from typing import Any

from .stamp import PACKAGE

_PATIENCE = 1.0  # seconds
_NOTICE = "sparseopt: compiling for first use. Later runs load the result from disk."


def announce_long_compilation() -> None:
    """Print one line, in a terminal or a notebook, once our kernels have compiled for a while."""
    with suppress(Exception):  # a courtesy, which must never cost an import or a solve
        from numba.core import event

        event.Listener.register(_Stopwatch)
        event.register("numba:compile", _Stopwatch())


class _Stopwatch:
    """Listens to Numba. Compilations nest, and its lock keeps them to one thread at a time."""

    def __init__(self) -> None:
        self._depth = 0  # our kernels that are being compiled
        self._spent = self._last = 0.0

    def notify(self, event: Any) -> None:
        if self._spent > _PATIENCE:
            return
        with suppress(Exception):
            now = perf_counter()
            self._spent += now - self._last if self._depth else 0.0
            self._last = now
            if self._spent > _PATIENCE and ("ipykernel" in sys.modules or sys.stderr.isatty()):
                print(_NOTICE, file=sys.stderr, flush=True)
            if event.data["dispatcher"].py_func.__module__.startswith(f"{PACKAGE}."):
                self._depth += 1 if event.is_start else -1
