"""How every kernel is compiled, and the array types that kernels take."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

from .compiler.cache import attach_cache
from .compiler.notice import announce_long_compilation

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Array: TypeAlias = NDArray[Any]

_Function = TypeVar("_Function", bound=Callable[..., Any])

# An unsigned index saves a test for wrapping. In Python, NumPy 1 makes uint64 + int a float.
uint64: Any = int if numba.config.DISABLE_JIT else numba.uint64
# A constant would compile each kernel that it is passed to once more, as a literal.
int64: Any = int if numba.config.DISABLE_JIT else numba.int64
boolean: Any = bool if numba.config.DISABLE_JIT else numba.boolean

# Multiply-adds after which a kernel hands back, so that Ctrl-C and time limits are seen.
WORK_LIMIT = 3e8

announce_long_compilation()


def _compile(function: _Function, fastmath: set[str] | bool, **options: Any) -> _Function:
    is_inner = function.__name__.startswith("_")
    if numba.config.DISABLE_JIT:
        return function if is_inner else _interpreted(function)
    # An option that is left out would be inherited from the first caller.
    options = {"nogil": True, "fastmath": fastmath, "error_model": "numpy", "_nrt": True} | options
    # Only kernels call an inner one, and they keep its code. A wrapper would double compile time.
    compiled = numba.njit(no_cfunc_wrapper=True, no_cpython_wrapper=is_inner, **options)(function)
    if not is_inner:
        attach_cache(compiled)
    return cast(_Function, compiled)


def _interpreted(function: _Function) -> _Function:
    """Give Python the arithmetic of compiled code, which neither raises nor warns."""

    @wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            answer = function(*(np.float64(a) if type(a) is float else a for a in arguments))
        return answer.item() if isinstance(answer, np.generic) else answer

    return cast(_Function, call)


def intrinsic_for(python: Callable[..., Any]) -> Callable[[Any], Any]:
    """Define an intrinsic, with the Python that stands for it under ``NUMBA_DISABLE_JIT``."""
    return lambda definition: python if numba.config.DISABLE_JIT else intrinsic(definition)


def kernel(function: _Function) -> _Function:
    """Compile with strict IEEE arithmetic."""
    return _compile(function, False)


def summing_kernel(function: _Function) -> _Function:
    """Compile with sums free to be reordered, which lets them vectorise. NaN and inf survive."""
    return _compile(function, {"reassoc", "contract"})


def borrowing_kernel(function: _Function) -> _Function:
    """As `summing_kernel`, for one that allocates nothing. Its views then count no references."""
    return _compile(function, {"reassoc", "contract"}, _nrt=False)


def fused_kernel(function: _Function) -> _Function:
    """Compile with fused multiply-adds, but in the order written."""
    return _compile(function, {"contract"})


def jitable(function: _Function) -> _Function:
    """Let kernels call a function that compiles nothing when Python calls it."""
    return cast(_Function, register_jitable(error_model="numpy", no_cfunc_wrapper=True)(function))


def address_of(function: Any, signature: Any) -> int:
    """Compile a kernel for one signature, and return where its code is in this process."""
    function.compile(signature.args)
    compiled = function.overloads[signature.args]
    if numba.types.unliteral(compiled.signature.return_type) != signature.return_type:
        raise TypeError(f"{function.__name__} must return {signature.return_type}.")
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def inlined(function: _Function) -> _Function:
    """Paste a helper into the kernels that call it, so that their loops can vectorise."""
    return cast(_Function, numba.njit(inline="always")(function))


@intrinsic_for(lambda array, index: None)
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


@borrowing_kernel
def copy(source: Floats, target: Floats) -> None:
    """Copy into the start of `target`. A slice's assignment would take a second to compile."""
    for j in range(source.size):
        target[j] = source[j]


def read_only(array: Array) -> Array:
    """Return a read-only view, so that a kernel compiles once whatever the input's flags."""
    view = array.view()
    view.setflags(write=False)
    return view
