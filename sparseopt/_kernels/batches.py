"""Products of a sparse matrix with several vectors in one pass, and the steps of a path segment."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir

from .jit import Array, Floats, Ints, intrinsic_for, kernel, summing_kernel

# Vectors are interleaved in groups that fill a cache line.
WIDTH = 8


@intrinsic_for(lambda c, source, i, target, j: np.add(target[j], c * source[i], out=target[j]))
def _add_group(_: Any, c: Any, source: Any, i: Any, target: Any, j: Any) -> Any:
    """Do ``target[j] += c * source[i]`` on rows of `WIDTH`: too short a loop to be vectorised."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        group = ir.VectorType(ir.DoubleType(), WIDTH)

        def row(k: int) -> Any:
            data = context.make_array(signature.args[k])(context, builder, arguments[k]).data
            index = context.cast(builder, arguments[k + 1], signature.args[k + 1], numba.intp)
            return builder.gep(builder.bitcast(data, group.as_pointer()), [index])

        factor = context.cast(builder, arguments[0], signature.args[0], numba.float64)
        factors = ir.Constant(group, ir.Undefined)
        for lane in range(WIDTH):
            factors = builder.insert_element(factors, factor, ir.IntType(32)(lane))
        product = builder.fmul(factors, builder.load(row(1), align=8))
        builder.store(builder.fadd(builder.load(row(3), align=8), product), row(3), align=8)

    return numba.types.void(c, source, i, target, j), emit


def groups(count: int) -> Floats:
    """Return rows of `WIDTH` zeros, each within one cache line."""
    scratch = np.zeros((count + 1) * WIDTH)
    first = -scratch.ctypes.data // scratch.itemsize % WIDTH
    return scratch[first : first + count * WIDTH].reshape(count, WIDTH)


@kernel
def transposed_products(
    data: Array,
    indices: Array,
    starts: Ints,
    ends: Ints,
    are_rows: bool,
    vs: Floats,
    source: Floats,
    target: Floats,
    out: Floats,
) -> None:
    """Set ``out = vs @ A`` for at most `WIDTH` vectors, given A's sparse rows or columns.

    `source` and `target` are `groups` for A's rows and columns.
    """
    for i in range(vs.shape[1]):
        for k in range(len(vs)):
            source[i, k] = vs[k, i]
    for line in range(starts.size):
        span = range(np.uint64(starts[line]), np.uint64(ends[line]))
        if are_rows:
            for p in span:
                _add_group(data[p], source, line, target, indices[p])
        else:
            for p in span:
                _add_group(data[p], source, indices[p], target, line)
    for j in range(out.shape[1]):
        for k in range(len(vs)):
            out[k, j] = target[j, k]


@kernel
def measure_outside(
    gradients: Floats,
    lams: Floats,
    weights: Floats,
    norms: Floats,
    nonneg: bool,
    limit: float,
    excesses: Floats,
    violations: Floats,
) -> int:
    """Fill in each row's greatest gradient over its lam, if above 1, and its worst violation.

    Return how many rows come before one whose excess passes the limit.
    """
    side = 0.0 if nonneg else 1.0
    for k in range(lams.size):
        breaches, lam, g, excesses[k], violations[k] = 0, lams[k], gradients[k], 1.0, 0.0
        for j in range(g.size):
            breaches += max(-g[j], side * g[j]) > lam * weights[j]
        for j in range(g.size if breaches else 0):
            if max(-g[j], side * g[j]) > lam * weights[j]:
                excesses[k] = max(excesses[k], abs(g[j]) / (lam * weights[j]))
                violations[k] = max(violations[k], (abs(g[j]) - lam * weights[j]) / norms[j])
        if excesses[k] > limit:
            return k
    return lams.size


@summing_kernel
def entry_times(
    now: Floats, speed: Floats, weights: Floats, norms: Floats, doubt: float, nonneg: bool
) -> Floats:
    """Return how soon each entry of ``now + t * speed``, a gradient over lam, may reach its weight.

    Each speed may be off by `doubt` times the root mean square speed of a column of its norm.
    """
    total = 0.0
    for j in range(now.size):
        total += (speed[j] / norms[j]) ** 2 if norms[j] > 0.0 else 0.0
    noise, times = doubt * np.sqrt(total / now.size), np.empty(now.size)
    for j in range(now.size):
        error = noise * norms[j] + 1e-100
        up = (weights[j] + now[j]) / (max(-speed[j], 0.0) + error)
        down = (weights[j] - now[j]) / (max(speed[j], 0.0) + error)
        times[j] = up if nonneg else min(up, down)
    return times
