"""A disk cache for kernels, in which any fault costs a compilation and nothing else.

Numba's own numbers its files in an index, without a lock, and trusts what it loads. Here a file's
name says what it was compiled from and for, and a checksum ties the contents to that name. So
there is no index, and a file that is partial, damaged or misplaced is a miss.

Numba still chooses the folder and serialises the code. Those parts of it are private, so any
exception from them is a miss too.
"""

import inspect
import pickle
import sys
from contextlib import suppress
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from .stamp import source_stamp

_PYTHON = "py{}{}{}".format(*sys.version_info[:2], getattr(sys, "abiflags", ""))
_VERSIONS = numba.__version__, llvmlite.__version__, np.__version__


def attach_cache(dispatcher: Any) -> None:
    """Give a kernel its disk cache, if it can have one."""
    with suppress(Exception):
        dispatcher._cache = KernelCache(dispatcher.py_func, dispatcher._cache)


class KernelCache:
    """Takes the place of a dispatcher's null cache, which answers all but loads and saves."""

    def __init__(self, function: Any, null_cache: Any) -> None:
        self._function, self._null_cache = function, null_cache
        self._source = Path(inspect.getfile(function))
        self._stamp = _digest(source_stamp(function.__module__), _VERSIONS)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._null_cache, name)

    @property
    def cache_path(self) -> str | None:
        """The folder that a dispatcher's `stats` show."""
        with suppress(Exception):
            return str(self._folders[0])
        return None

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        """Return the compiled kernel, or None."""
        with suppress(Exception):
            return self._load(*arguments, **keywords)
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        """Keep a compiled kernel, if that can be done."""
        with suppress(Exception):
            self._save(*arguments, **keywords)

    def _load(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult

        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in self._folders:
            with suppress(OSError):
                checksum, _, payload = (folder / name).read_bytes().partition(b"\n")
                if checksum == _checksum(name, payload):
                    compiled = CompileResult._rebuild(context, *pickle.loads(payload))
                    _log("loaded from", folder / name)
                    return compiled
        return None

    def _save(self, signature: Any, compiled: Any) -> None:
        from numba.core.serialize import dumps

        if compiled.library.has_dynamic_globals:  # addresses, which hold for one process
            return
        path = self._folders[0] / self._file_name(signature, compiled.codegen)
        payload = dumps(compiled._reduce())
        for old in path.parent.glob(f"{self._source.stem}.*.{_PYTHON}.*nb[ci]"):
            if old == path or self._stamp not in old.name:
                with suppress(OSError):
                    old.unlink()
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:  # of two processes, one writes
            file.write(_checksum(path.name, payload) + b"\n" + payload)
        _log("saved to", path)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        target = codegen.magic_tuple(), bool(numba.config.BOUNDSCHECK)
        key = _digest(self._function.__code__.co_firstlineno, [*map(_described, signature)], target)
        return f"{self._source.stem}.{self._function.__name__}.{_PYTHON}.{self._stamp}.{key}.nbc"

    @cached_property
    def _folders(self) -> list[Path]:
        """The folder that Numba would write to, then one that may have been made read-only."""
        from numba.core.caching import CompileResultCacheImpl as Impl

        folders = []
        with suppress(RuntimeError):  # nowhere to write
            folders.append(Path(Impl(self._function).locator.get_cache_path()))
        # The first two locators are for NUMBA_CACHE_DIR and for the package's own folder.
        for locator in Impl._locator_classes[0 if numba.config.CACHE_DIR else 1 : 2]:
            with suppress(OSError):
                folder = Path(locator(self._function, str(self._source)).get_cache_path())
                if folder.is_dir():
                    return [*folders, folder]
        return folders


def _described(kind: Any) -> Any:
    """Spell out a type. Its own name omits a named tuple's module and fields."""
    if not isinstance(kind, numba.types.BaseTuple):
        return str(kind)
    named = getattr(kind, "instance_class", tuple)
    return repr(named), getattr(named, "_fields", ()), [*map(_described, kind)]


def _digest(*parts: Any) -> str:
    return sha256(repr(parts).encode()).hexdigest()[:16]  # Windows limits a path's length


def _checksum(name: str, payload: bytes) -> bytes:
    return sha256(name.encode() + payload).hexdigest().encode()


def _log(action: str, path: Path) -> None:
    if numba.config.DEBUG_CACHE:
        print(f"[cache] data {action} {str(path)!r}")
