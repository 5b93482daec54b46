"""The damped Cholesky factor of part of a Gram block, updated as members join and leave.

Loops run over unsigned ranges, since slices would cost more than the arithmetic of a small face.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from . import blas
from .compiler.struct import Struct, Table, method
from .jit import Floats, Ints, borrowing_kernel, int64, jitable, summing_kernel, uint64

# Added to a Gram block's diagonal, relatively. A singular face then gives a long step along its
# null space, which a bound cuts short.
LEAST_DAMPING = 1e-13
# Beyond about a sixth as many multiply-adds, LAPACK extends a factor sooner.
_FOR_LAPACK = 2e5


@jitable
def damped(factorise: Callable[[Any, float], Any], matrix: Any, damping: float) -> Any:
    """Call `factorise` with a multiplier for the diagonal, and a greater while it returns None.

    Every damped factor comes through here: dense, banded or sparse, from kernels or from Python.
    """
    while True:
        factor = factorise(matrix, 1.0 + damping)
        if factor is not None or damping > 1e6:
            return factor
        damping *= 100.0


@borrowing_kernel
def _forward(factor: Floats, count: int, v: Floats) -> None:
    for i in range(uint64(count)):
        c = v[i] = v[i] / factor[i, i]
        for j in range(i + uint64(1), uint64(count)):
            v[j] -= c * factor[i, j]


@borrowing_kernel
def _backward(factor: Floats, count: int, v: Floats, out: Floats) -> None:
    for back in range(count):
        i, total = uint64(count - 1 - back), 0.0
        for j in range(i + uint64(1), uint64(count)):
            total += factor[i, j] * out[j]
        out[i] = (v[i] - total) / factor[i, i]


@borrowing_kernel
def _remove(
    factor: Floats, members: Ints, count: int, position: int, solved: Floats, carry: Floats
) -> None:
    """Delete a member. Givens rotations restore the triangle, and keep `solved` a forward solve."""
    one, last = uint64(1), uint64(count - 1)
    for i in range(uint64(position + 1)):
        row = factor[i]
        for j in range(uint64(position), last):
            row[j] = row[j + one]
    for j in range(uint64(position), last):
        carry[j] = factor[uint64(position), j]
    for i in range(uint64(position), last):
        members[i] = members[i + one]
        row, below = factor[i], factor[i + one]
        c, s = carry[i], below[i + one]
        length = math.sqrt(c * c + s * s)
        c, s = c / length, s / length
        for j in range(i, last):
            first, second = carry[j], below[j + one]
            row[j], carry[j] = c * first + s * second, c * second - s * first
        first, second = solved[i], solved[i + one]
        solved[i], solved[i + one] = c * first + s * second, c * second - s * first


@borrowing_kernel
def _append(
    row: Floats, damping: float, factor: Floats, members: Ints, place: int, column: Floats
) -> None:
    """Factor the member at `place`, given its Gram row. `column` is left as the factor's."""
    own = uint64(place)
    for k in range(own):
        column[k] = row[uint64(members[k])]
    _forward(factor, place, column)
    entry = rest = row[members[own]]
    for k in range(own):
        rest -= column[k] * column[k]
        factor[k, own] = column[k]
    factor[own, own] = math.sqrt(abs(rest) + damping * abs(entry - abs(rest)))


@jitable
def _append_many(block: tuple[Floats, Floats, Ints, int, int], multiple: float) -> int | None:
    """Factor further members, with a multiple of their diagonal. Return None if a pivot fails."""
    gram, factor, members, known, count = block
    n, new, start = len(factor), count - known, int64(factor.ctypes.data)
    beside, corner = start + 8 * known, start + 8 * known * (n + 1)
    for i in range(count):
        row, target = gram[members[i]], factor[i]
        for j in range(uint64(i if i > known else known), uint64(count)):
            target[j] = row[uint64(members[j])]
        if i >= known:
            target[i] = multiple * target[i] if target[i] > 0.0 else 1.0
    if known:
        blas.trsm((new, known, 1.0, start, n, beside, n))
        blas.syrk((new, known, -1.0, beside, n, 1.0, corner, n))
    return None if blas.potrf((new, corner, n)) else count


class Factor(Struct):
    """``upper[:count, :count]`` factors the block of ``members[:count]``."""

    upper: Table
    members: Ints
    count: int
    solved: Floats  # a right-hand side, which `forward` solves and `remove` keeps solved
    carry: Floats

    def __init__(self, upper: Floats) -> None:
        self.upper, self.members = upper, np.arange(len(upper))
        self.allocate(len(upper), "solved", "carry")

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the block, in the members' order."""
        self.solved[: rhs.size], out = rhs, np.empty(rhs.size)
        self.forward()
        self.backward(out)
        return out

    @method
    def forward(self) -> None:
        """Solve with the factor's transpose."""
        _forward(self.upper, self.count, self.solved)

    @method
    def backward(self, out: Floats) -> None:
        """Finish the solve."""
        _backward(self.upper, self.count, self.solved, out)

    @method
    def remove(self, position: int) -> None:
        """Delete a member."""
        _remove(self.upper, self.members, self.count, position, self.solved, self.carry)
        self.count -= 1

    @method
    def extend(self, gram: Table, count: int, damping: float) -> None:
        """Take in the further members, up to `count`."""
        known, members = self.count, self.members
        if count - known > 3 and (count - known) * count * (count + known) > _FOR_LAPACK:
            self.complete(gram, count, damping)
        for place in range(self.count, count):
            _append(gram[members[place]], damping, self.upper, members, place, self.carry)
        self.count = count

    @method
    def complete(self, gram: Table, count: int, damping: float) -> None:
        """The same by LAPACK, damped further where rounding needs it. Zeros count as pivots of 1.

        If the members rise, only the upper triangle is read.
        """
        if count > self.count:
            damped(_append_many, (gram, self.upper, self.members, self.count, count), damping)
        self.count = count


@summing_kernel
def copy_block(source: Floats, rows: Ints, columns: Ints, out: Floats) -> None:
    """Copy the chosen rows and columns into the leading block of `out`."""
    for i in range(uint64(rows.size)):
        for j in range(uint64(columns.size)):
            out[i, j] = source[uint64(rows[i]), uint64(columns[j])]
