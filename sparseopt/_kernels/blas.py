"""SciPy's BLAS and LAPACK, called in place on part of an array, from kernels and from Python.

A matrix is given as an address and a leading dimension, in Fortran's order. Kernels refer to each
routine by a symbol's name, not its address, so they can be cached.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import llvmlite.binding
import scipy
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, lower_builtin, type_callable

_C_TYPES: dict[str, Any] = {"i": ctypes.c_int, "d": ctypes.c_double}
_NUMBA_TYPES = {"i": types.int32, "d": types.float64, "p": types.uintp}
_BUILD = scipy.show_config(mode="dicts").get("Build Dependencies", {})

# Such a routine would read 8 bytes of each 4-byte size, and write outside its arrays.
if _BUILD.get("blas", {}).get("cython blas ilp64"):
    raise ImportError(
        "This SciPy was built with 64-bit integers in scipy.linalg.cython_blas (ILP64), and "
        "sparseopt calls BLAS with 32-bit ones. Install a SciPy with the usual LP64 interface, "
        "such as the wheel from PyPI."
    )


def _routine(library: str, name: str, flags: str, kinds: str) -> Callable[..., int]:
    """Bind a routine's flags. `kinds` marks each further argument as int, double or pointer.

    The function takes those as one tuple, and returns LAPACK's `info`, or 0.
    """
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    llvmlite.binding.add_symbol(symbol := f"sparseopt_{name}", address)
    count = len(flags) + len(kinds) + (library == "lapack")
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(address)

    def call(arguments: tuple[Any, ...]) -> int:
        info = ctypes.c_int(0)
        values = [
            int(value) if kind == "p" else ctypes.byref(_C_TYPES[kind](value))
            for kind, value in zip(kinds, arguments, strict=True)
        ]
        function(*[*map(str.encode, flags), *values, ctypes.byref(info)][:count])
        return info.value

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def pointer_to(value: Any) -> Any:
            return builder.bitcast(cgutils.alloca_once_value(builder, value), cgutils.voidptr_t)

        pointers = [pointer_to(ir.IntType(8)(ord(flag))) for flag in flags]
        given = cgutils.unpack_tuple(builder, arguments[0])
        for kind, own, value in zip(kinds, signature.args[0], given, strict=True):
            value = context.cast(builder, value, own, _NUMBA_TYPES[kind])
            as_pointer = kind == "p"
            pointers.append(
                builder.inttoptr(value, cgutils.voidptr_t) if as_pointer else pointer_to(value)
            )
        info = cgutils.alloca_once_value(builder, ir.IntType(32)(0))
        pointers.append(builder.bitcast(info, cgutils.voidptr_t))
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * count)
        builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), pointers[:count])
        return builder.load(info)

    type_callable(call)(lambda _: lambda arguments: types.int32)
    lower_builtin(call, types.BaseTuple)(emit)
    return call


# C = alpha * A @ A.T + beta * C, in the lower triangle: (n, k, alpha, A, lda, beta, C, ldc).
syrk = _routine("blas", "dsyrk", "LN", "iidpidpi")
# The same from A's transpose, in the upper triangle.
syrk_transposed = _routine("blas", "dsyrk", "UT", "iidpidpi")
# C = alpha * A.T @ B + beta * C: (m, n, k, alpha, A, lda, B, ldb, beta, C, ldc).
gemm_transposed = _routine("blas", "dgemm", "TN", "iiidpipidpi")
# B = alpha * B @ inv(L).T: (m, n, alpha, L, ldl, B, ldb).
trsm = _routine("blas", "dtrsm", "RLTN", "iidpipi")
# The lower Cholesky factor: (n, A, lda).
potrf = _routine("lapack", "dpotrf", "L", "ipi")
