"""Check the arguments `constraints` and `transform`, and build difference matrices."""

import math
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._kernels.jit import Floats
from ..._matrices import intake
from ..._matrices.validation import as_real_array
from ..inputs import checks

MAX_DENSE_ROWS, MAX_OPERATOR_ENTRIES = 100_000, 2**25


def differences(shape: int | tuple[int, ...], order: int = 1) -> Any:
    """Return the sparse matrix of differences along each axis, for `lasso`'s `transform`.

    ``D @ x.ravel()`` joins ``np.diff(x, order, axis).ravel()`` for each axis in turn.

    Parameters
    ----------
    shape : int or tuple of int
        That of a signal, an image or a volume.
    order : int, default 1
        1 gives total variation, whose fits are flat in pieces; 2 gives linear pieces, and so on.

    Examples
    --------
    >>> differences(3).toarray()
    array([[-1.,  1.,  0.],
           [ 0., -1.,  1.]])
    """
    sizes = [checks.whole(size, "shape", 1) for size in np.atleast_1d(shape).tolist()]
    if (order := checks.whole(order, "order", 1)) >= max(sizes, default=0):
        raise ValueError(f"order is {order} but shape is {shape}. Some axis must be longer.")
    stencil, blocks = [(-1.0) ** (order - i) * math.comb(order, i) for i in range(order + 1)], []
    for axis, size in enumerate(sizes):
        if size > order:
            factors = [sp.eye_array(each) for each in sizes]
            factors[axis] = sp.diags_array(
                stencil, offsets=range(order + 1), shape=(size - order, size)
            )
            blocks.append(reduce(lambda a, b: sp.kron(a, b, "csr"), factors))
    return sp.csr_array(sp.vstack(blocks, "csr"))


def checked_rows(matrix: Any, name: str, n: int) -> Any:
    """Return a CSR copy of a matrix or an operator that acts on x."""
    is_operator = hasattr(matrix, "matvec")
    if sp.issparse(matrix):
        matrix = intake.checked_array(matrix, name) if matrix.shape[0] else matrix
    elif not is_operator:
        matrix = np.atleast_2d(as_real_array(matrix, name))
    if len(matrix.shape) != 2 or matrix.shape[1] != n:
        raise ValueError(
            f"{name} has shape {matrix.shape} but A has {n} columns. Give it one column for each "
            "column of A, and none for the intercept."
        )
    if isinstance(matrix, np.ndarray) and len(matrix) > MAX_DENSE_ROWS:
        raise ValueError(
            f"{name} is dense with {len(matrix):,} rows, and the limit is {MAX_DENSE_ROWS:,}. Pass "
            "a sparse matrix, or drop the rows that cannot bind."
        )
    rows = _entries(matrix, name) if is_operator else sp.csr_array(matrix, dtype=float, copy=True)
    if not np.isfinite(rows.data).all():
        raise ValueError(f"{name} contains NaN or inf. Remove or replace those entries.")
    rows.eliminate_zeros()
    checks.in_range(np.append(rows.data, 0.0), name)
    return rows


def _entries(operator: Any, name: str) -> Any:
    """Read an operator's columns, since a factor needs them."""
    values, places, ends, n = [], [], [0], operator.shape[1]
    for j in range(n):
        column = as_real_array(operator.matvec(np.eye(1, n, j)[0]), name).ravel()
        places.append(np.flatnonzero(column))
        values.append(column[places[-1]])
        ends.append(ends[-1] + places[-1].size)
        if ends[-1] > MAX_OPERATOR_ENTRIES:
            raise ValueError(
                f"{name} is an operator with over {MAX_OPERATOR_ENTRIES:,} non-zero entries. If it "
                "is invertible, as wavelets are, solve for D @ x with A times its inverse."
            )
    return sp.csc_array((np.hstack(values), np.hstack(places), ends), operator.shape, float).tocsr()


def checked_constraints(constraints: Any, n: int) -> tuple[Any, Floats, Floats]:
    """Return C, lb and ub of one `LinearConstraint` or of several."""
    several = constraints if isinstance(constraints, list | tuple) else [constraints]
    blocks, ends = [sp.csr_array((0, n))], [np.empty((2, 0))]
    for each in [] if constraints is None else several:
        if not all(hasattr(each, name) for name in ("A", "lb", "ub")):
            raise TypeError(
                f"constraints holds a {type(each).__name__}. Pass a "
                "scipy.optimize.LinearConstraint(C, lb, ub), or a list of them."
            )
        blocks.append(checked_rows(each.A, "constraints' matrix", n))
        ends.append(
            np.array(
                [np.broadcast_to(end, blocks[-1].shape[0]) for end in (each.lb, each.ub)], float
            )
        )
    lb, ub = np.hstack(ends)
    if (is_wrong := ~(lb <= ub) | (lb == math.inf) | (ub == -math.inf)).any():
        i = int(is_wrong.argmax())
        raise ValueError(
            f"constraints has lb = {lb[i]} and ub = {ub[i]} in row {i}, between which lies no "
            "number. Pass lb <= ub without NaN, and -inf or inf for a side that is open."
        )
    return sp.vstack(blocks, "csr"), lb, ub
