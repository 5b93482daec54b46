"""How every kernel is compiled, and the array types that kernels take."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Array: TypeAlias = NDArray[Any]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_cache_folders: set[Path] = set()


def _compile(function: _Function, fastmath: set[str] | bool) -> _Function:
    options: dict[str, Any] = {"nogil": True, "fastmath": fastmath, "error_model": "numpy"}
    options["no_cfunc_wrapper"] = True
    if function.__name__.startswith("_"):
        # Only kernels call it, and they keep its code. A wrapper would double the compile time.
        return cast(_Function, numba.njit(no_cpython_wrapper=True, **options)(function))
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write a cache
        return cast(_Function, numba.njit(**options)(function))
    if hasattr(compiled, "stats"):  # absent under NUMBA_DISABLE_JIT
        _cache_folders.add(Path(compiled.stats.cache_path))
    return cast(_Function, compiled)


def kernel(function: _Function) -> _Function:
    """Compile with strict IEEE arithmetic."""
    return _compile(function, False)


def summing_kernel(function: _Function) -> _Function:
    """Compile with sums free to be reordered, which lets them vectorise. NaN and inf survive."""
    return _compile(function, {"reassoc", "contract"})


def fused_kernel(function: _Function) -> _Function:
    """Compile with fused multiply-adds, but in the order written."""
    return _compile(function, {"contract"})


def inlined(function: _Function) -> _Function:
    """Paste a helper into the kernels that call it, so that their loops can vectorise."""
    return cast(_Function, numba.njit(inline="always")(function))


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Within a kernel, start loading ``array[index]`` into the cache."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        position = context.cast(builder, arguments[1], signature.args[1], numba.types.intp)
        address = builder.bitcast(builder.gep(data, [position]), cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(1), word(3), word(1)])  # to write, keep, as data

    return numba.types.void(array, index), emit


def is_cache_cold() -> bool:
    """Tell whether no compiled kernel is on disk yet."""
    return not any(any(folder.glob("*.nbc")) for folder in _cache_folders)


def read_only(array: Array) -> Array:
    """Return a read-only view, so that a kernel compiles once whatever the input's flags."""
    view = array.view()
    view.flags.writeable = False
    return view
