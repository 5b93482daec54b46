"""Depth-first branch and bound for least squares, on triangular factors.

Furnival and Wilson (1974), in the form of Gatu and Kontoghiorghes (2006). A node has some columns
taken, and holds what they leave of its free columns and, in the last column, of b. Its child i
takes free column i and keeps only those before it, so the fit on columns 0 to i bounds that child
and all earlier ones. The free columns are ordered least useful first, which keeps those fits poor.

Every residual comes from orthogonal transformations. A Gram block only rules triples out, with its
diagonal lowered by more than its rounding. Values are residual sums of squares.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..jit import Floats, Ints, fused_kernel, kernel

FINISHED, PAUSED = -2, -1  # any other outcome is the size of a subset that beats the cutoff
_EPSILON = 2.0**-52
_ZERO: Any = np.int64(0)  # a literal argument would compile its callee once more


class Stack(NamedTuple):
    """The nodes from the root to the present one, a row each."""

    factors: Floats  # (levels, height, columns + 1)
    labels: Ints  # of the free columns
    bounds: Floats  # the fit on the free columns before each position
    heights: Ints  # the rows in use
    cursors: Ints  # the child that is being searched, or is next
    position: Ints  # the level; and in a scan of triples, j, l and the first row of `gram` formed
    gram: Floats
    scratch: Floats  # 8 rows, as long as a factor's longer side


@fused_kernel
def _measure(factor: Floats, top: int, height: int, p: int, scratch: Floats) -> None:
    """Put the squared norms of columns `top` to p, and their products with b, in two rows."""
    squares, products = scratch[0, top:p], scratch[1, top:p]
    for c in range(squares.size):
        squares[c] = products[c] = 0.0
    for t in range(top, height):
        row, target = factor[t, top:p], factor[t, -1]
        for c in range(row.size):
            squares[c] += row[c] * row[c]
            products[c] += row[c] * target


@fused_kernel
def _subtract(
    factor: Floats, top: int, height: int, p: int, u: Floats, weight: float, scratch: Floats
) -> None:
    """Apply ``I - weight * outer(u, u)`` to columns `top` to p, and to b."""
    along, along_b = scratch[2, top:p], 0.0
    for c in range(along.size):
        along[c] = 0.0
    for t in range(top, height):
        row, entry = factor[t, top:p], weight * u[t]
        along_b += entry * factor[t, -1]
        for c in range(row.size):
            along[c] += entry * row[c]
    for t in range(top, height):
        out, entry = factor[t, top:p], u[t]
        for c in range(out.size):
            out[c] -= entry * along[c]
        factor[t, -1] -= entry * along_b


@kernel
def _column(factor: Floats, top: int, height: int, j: int, out: Floats) -> float:
    """Copy part of a column, and return its squared norm."""
    square = 0.0
    for t in range(top, height):
        out[t] = factor[t, j]
        square += out[t] * out[t]
    return square


@kernel
def _triangularise(
    factor: Floats, height: int, p: int, labels: Ints, scratch: Floats, tiny: float
) -> None:
    """Run Householder's QR, each time on the column that would lower the residual least."""
    u = scratch[3]
    for t in range(min(p, height)):
        _measure(factor, t, height, p, scratch)
        least, pivot = np.inf, t
        for c in range(t, p):
            gain = scratch[1, c] ** 2 / scratch[0, c] if scratch[0, c] > tiny else -1.0
            if gain < least:
                least, pivot = gain, c
        for row in range(height):
            factor[row, t], factor[row, pivot] = factor[row, pivot], factor[row, t]
        labels[t], labels[pivot] = labels[pivot], labels[t]
        norm = math.copysign(math.sqrt(_column(factor, t, height, t, u)), u[t])
        if abs(norm) > 1e-100:
            u[t] += norm
            _subtract(factor, t, height, p, u, 1.0 / (norm * u[t]), scratch)
        for row in range(t, height):
            factor[row, t] = 0.0
        factor[t, t] = -norm


@kernel
def _open(stack: Stack, level: int, p: int, base: float, slots: int, tiny: float) -> None:
    """Order and bound a node whose factor is in place; `base` is the residual beyond its rows."""
    factor, height, bounds = stack.factors[level], stack.heights[level], stack.bounds[level]
    is_ordered = p > slots >= 3
    if is_ordered:
        _triangularise(factor, height, p, stack.labels[level], stack.scratch, tiny)
        for t in range(p, height):
            base += factor[t, -1] ** 2
        stack.heights[level] = height = min(height, p)
    for i in range(p, -1, -1):
        base += factor[i, -1] ** 2 if is_ordered and i < height else 0.0
        bounds[i] = base
    stack.cursors[level] = p - 1
    stack.position[0], stack.position[1], stack.position[2], stack.position[3] = level, p, 0, p


@kernel
def start(stack: Stack, p: int, included: int, slots: int, tiny: float) -> None:
    """Open the root, in whose factor the `included` columns follow the p free ones."""
    factor, height, u = stack.factors[0], stack.heights[0], stack.scratch[3]
    for j in range(p + included - 1, p - 1, -1):
        square = _column(factor, _ZERO, height, j, u)
        if square > tiny:
            _subtract(factor, _ZERO, height, j, u, 1.0 / square, stack.scratch)
    _open(stack, _ZERO, p, 0.0, slots, tiny)


@kernel
def _residual(
    factor: Floats, height: int, columns: tuple[int, int, int], scratch: Floats, tiny: float
) -> float:
    """Return what three columns leave of b, by modified Gram-Schmidt. A repeat adds nothing."""
    for a in range(4):
        _column(factor, _ZERO, height, columns[a] if a < 3 else -1, scratch[4 + a])
    for a in range(4, 8):
        square = 0.0
        for t in range(height):
            square += scratch[a, t] ** 2
        for other in range(a + 1, 8 if square > tiny else 0):
            along = 0.0
            for t in range(height):
                along += scratch[a, t] * scratch[other, t]
            along /= square
            for t in range(height):
                scratch[other, t] -= along * scratch[a, t]
    return square


@fused_kernel
def _form_row(factor: Floats, height: int, j: int, out: Floats) -> None:
    """Form row j of a triangular factor's Gram block, left of the diagonal."""
    for c in range(j):
        out[c] = 0.0
    for t in range(min(j, height)):
        row, part, entry = factor[t, t:j], out[t:j], factor[t, j]
        for c in range(row.size):
            part[c] += entry * row[c]


@fused_kernel
def _scan_triples(
    stack: Stack, level: int, i: int, cutoff: float, tiny: float
) -> tuple[bool, float]:
    """Look for j and l, with i > j > l, that beat the cutoff; leave them in `position`.

    A triple is out if its Gram block, bordered by b and less the cutoff, is positive definite.
    Returns whether one was found, and the cost.
    """
    factor, gram, position = stack.factors[level], stack.gram, stack.position
    scratch = stack.scratch
    height, base = min(stack.heights[level], i + 1), stack.bounds[level, i + 1]
    shrink, cost = 1.0 - 8.0 * (stack.heights[level] + 8) * _EPSILON, 0.0
    squares, products, distances, slopes = scratch[0], scratch[1], scratch[2], scratch[3]
    with_i, pivot = gram[i], shrink * squares[i]
    if position[3] > i:
        _form_row(factor, height, i, with_i)
        position[3], cost = i, 0.5 * i * height
    for c in range(i):
        share = with_i[c] * (1.0 / pivot)
        distances[c] = shrink * max(squares[c], 1.0 * (squares[c] <= tiny)) - share * with_i[c]
        slopes[c] = products[c] - share * products[i]
    spare = shrink * stack.bounds[level, 0] - cutoff - products[i] ** 2 / pivot
    tail_i = tail_product = 0.0
    for j in range(i - 1, 0, -1):
        if j + 1 < height:
            tail_i += factor[j + 1, i] ** 2
            tail_product += factor[j + 1, i] * factor[j + 1, -1]
        if shrink * tail_i * (shrink * stack.bounds[level, j + 1] - cutoff) > tail_product**2:
            break  # column i with all of 0 to j falls short
        if j > position[1]:
            continue
        with_j = gram[j]
        if position[3] > j:
            _form_row(factor, height, j, with_j)
            position[3], cost = j, cost + 0.5 * j * height
        share, inverse = with_i[j] / pivot, 1.0 / distances[j]
        step = slopes[j] * inverse
        left = spare - step * slopes[j] if distances[j] > 0.0 else 0.0
        left, doubtful, cost = max(left, 0.0), 0, cost + j + 20.0
        for c in range(j):
            cross = with_j[c] - share * with_i[c]
            slope = slopes[c] - step * cross
            doubtful += not left * (distances[c] - inverse * cross * cross) > slope * slope
        for c in range(position[2] if j == position[1] else 0, j if doubtful else 0):
            cross = with_j[c] - share * with_i[c]
            slope = slopes[c] - step * cross
            if not left * (distances[c] - inverse * cross * cross) > slope * slope:
                cost += 30.0 * height
                if base + _residual(factor, height, (i, j, c), scratch, tiny) < cutoff:
                    position[1], position[2] = j, c + 1
                    return True, cost
    position[1], position[2] = i, 0
    return False, cost


@kernel
def search(
    stack: Stack, slots: int, cutoff: float, tiny: float, budget: float, found: Ints
) -> tuple[int, float]:
    """Go on until a subset of at most `slots` columns beats the cutoff, or the budget is spent.

    A column of squared norm up to `tiny` counts as 0. Returns the outcome and the cost, in
    multiply-adds; a subset is left in `found`, whose first entries are the columns taken so far.
    """
    factors, labels, bounds, heights, cursors, position, _, scratch = stack
    cost = total = 0.0
    measured = -1  # the level whose columns `scratch` describes
    while cost < budget:
        level = position[0]
        factor, i, left = factors[level], cursors[level], slots - level
        if i < 0 or bounds[level, i + 1] >= cutoff:
            if level == 0:
                return FINISHED, cost
            position[0], measured = level - 1, -1
            cursors[level - 1] -= 1
            continue
        if i < left and left > 1:
            for c in range(i + 1):
                found[level + c] = labels[level, c]
            cursors[level] = -1
            return level + i + 1, cost
        # An unordered node has one bound throughout, and every row of it counts.
        height = min(heights[level], i + 1) if left >= 3 else heights[level]
        if measured != level and left in (1, 3):
            _measure(factor, _ZERO, height, i + 1, scratch)
            total = bounds[level, 0] + _column(factor, _ZERO, height, _ZERO - 1, scratch[4])
            measured, cost = level, cost + 2.0 * height * i + 100.0
        found[level] = labels[level, i]
        if left == 1:
            cursors[level] -= 1
            shrink = 1.0 - 8.0 * (height + 8) * _EPSILON
            if not shrink * scratch[0, i] * max(shrink * total - cutoff, 0.0) > scratch[1, i] ** 2:
                cost += 30.0 * height
                if bounds[level, 0] + _residual(factor, height, (i, i, i), scratch, tiny) < cutoff:
                    return slots, cost
            continue
        square = _column(factor, _ZERO, height, i, scratch[3])
        if square <= tiny:
            cursors[level] -= 1
        elif left == 3:
            is_found, spent = _scan_triples(stack, level, i, cutoff, tiny)
            cost += spent + 4.0 * i + 100.0
            if is_found:
                found[level + 1] = labels[level, position[1]]
                found[level + 2] = labels[level, position[2] - 1]
                return slots, cost
            cursors[level] -= 1
        else:
            child = factors[level + 1]
            for t in range(height):
                row, out = factor[t, :i], child[t]
                for c in range(i):
                    out[c] = row[c]
                out[-1] = factor[t, -1]
            for c in range(i):
                labels[level + 1, c] = labels[level, c]
            _subtract(child, _ZERO, height, i, scratch[3], 1.0 / square, scratch)
            heights[level + 1], measured = height, -1
            _open(stack, level + 1, i, bounds[level, i + 1], left - 1, tiny)
            cost += height * (i + 20.0) * (3.0 + 1.5 * min(i, height) * (left > 3))
    return PAUSED, cost
