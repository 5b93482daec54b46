"""Products with the slices of a compressed axis: the rows or columns of a dense or sparse matrix.

Slice k is ``data[starts[k]:ends[k]]``. Its positions are the same range of ``indices``, or
0, 1, 2, ... when ``indices`` is None. Numba drops the branch that does not apply, so each kernel
serves CSR, CSC, C and Fortran data, and a subset of slices needs no copy.
"""

import numpy as np

from .._tuning.rounding import BACKWARD_ERROR
from .jit import Array, Floats, Ints, borrowing_kernel, kernel, prefetch, summing_kernel, uint64

# A scatter into this many entries or more misses the cache, so it looks this far ahead.
_UNCACHED, _AHEAD = 2**17, 48
# A column is constant, but for rounding, if centring leaves this share of its sum of squares.
CONSTANT_SHARE = 1e-26


@borrowing_kernel
def dot(u: Floats, v: Floats) -> float:
    """Return the inner product over the length of u."""
    total = 0.0
    for i in range(u.size):
        total += u[i] * v[i]
    return total


@borrowing_kernel
def _dot(data: Array, indices: Array | None, start: int, end: int, v: Floats) -> float:
    at, total = uint64(start), 0.0
    for i in range(uint64(end - start)):
        total += data[at + i] * v[i if indices is None else indices[at + i]]
    return total


@borrowing_kernel
def _scatter(data: Array, indices: Array, start: int, end: int, c: float, out: Floats) -> None:
    if out.size >= _UNCACHED and end + _AHEAD <= indices.size:
        for i in range(uint64(start), uint64(end)):
            prefetch(out, indices[i + uint64(_AHEAD)])
            out[indices[i]] += c * data[i]
    else:
        for i in range(uint64(start), uint64(end)):
            out[indices[i]] += c * data[i]


@borrowing_kernel
def dots(
    data: Array, indices: Array | None, starts: Ints, ends: Ints, v: Floats, out: Floats
) -> None:
    """Fill `out` with the inner product of each slice with v."""
    last = starts.size - 1
    if indices is None:
        # Four streams at once load v a quarter as often and keep the memory system busy.
        for k in range(0, starts.size, 4):
            p = k + (k < last)  # past the end, the last slice is repeated
            q = p + (p < last)
            r = q + (q < last)
            a, b, c, d = uint64(starts[k]), uint64(starts[p]), uint64(starts[q]), uint64(starts[r])
            sa = sb = sc = sd = 0.0
            for i in range(uint64(v.size)):
                entry = v[i]
                sa += data[a + i] * entry
                sb += data[b + i] * entry
                sc += data[c + i] * entry
                sd += data[d + i] * entry
            out[k], out[p], out[q], out[r] = sa, sb, sc, sd
    else:
        for k in range(starts.size):
            out[k] = _dot(data, indices, starts[k], ends[k], v)


@borrowing_kernel
def combine(
    data: Array, indices: Array | None, starts: Ints, ends: Ints, factors: Floats, out: Floats
) -> None:
    """Add each slice, times its factor, to `out`. A factor of 0 skips its slice."""
    if indices is None:
        a = b = c = d = uint64(0)
        fa = fb = fc = fd = 0.0
        held = 0
        for k in range(factors.size):
            if factors[k] != 0.0:
                if held == 0:
                    b = c = d = uint64(starts[k])
                    fb = fc = fd = 0.0
                a, b, c, d, held = b, c, d, uint64(starts[k]), held + 1
                fa, fb, fc, fd = fb, fc, fd, factors[k]
            if held == 4 or (held > 0 and k == factors.size - 1):
                for i in range(uint64(out.size)):
                    out[i] += (
                        fa * data[a + i] + fb * data[b + i] + fc * data[c + i] + fd * data[d + i]
                    )
                held = 0
    else:
        for k in range(factors.size):
            if factors[k] != 0.0:
                _scatter(data, indices, starts[k], ends[k], factors[k], out)


@summing_kernel
def stats_by_columns(
    data: Array, indices: Array | None, starts: Ints, ends: Ints, weights: Floats, v: Floats
) -> tuple[Floats, Floats]:
    """Return each column's weighted sum of squares and its product with v, in one pass."""
    squares, products = np.empty(starts.size), np.empty(starts.size)
    for k in range(starts.size):
        values, start = data[starts[k] : ends[k]], uint64(starts[k])
        square = product = 0.0
        for i in range(uint64(values.size)):
            row = i if indices is None else indices[start + i]
            square += weights[row] * values[i] * np.float64(values[i])
            product += v[row] * values[i]
        squares[k], products[k] = square, product
    return squares, products


@borrowing_kernel
def stats_by_rows(
    data: Array,
    indices: Array | None,
    starts: Ints,
    ends: Ints,
    weights: Floats,
    v: Floats,
    sums: Floats,
) -> None:
    """Add to `sums` what `stats_by_columns` returns, from slices that are rows.

    Dense rows fill its two halves. Sparse ones interleave them, so an entry touches one cache line.
    """
    n, last = uint64(sums.size // 2), starts.size - 1
    if indices is None:
        for k in range(0, starts.size, 4):
            p = k + (k < last)  # past the end, the last slice is repeated with no weight
            q = p + (p < last)
            r = q + (q < last)
            a, b, c, d = uint64(starts[k]), uint64(starts[p]), uint64(starts[q]), uint64(starts[r])
            wa, wb, wc = weights[k], (p - k) * weights[p], (q - p) * weights[q]
            wd = (r - q) * weights[r]
            va, vb, vc, vd = v[k], (p - k) * v[p], (q - p) * v[q], (r - q) * v[r]
            for j in range(n):
                e, f = np.float64(data[a + j]), np.float64(data[b + j])
                g, h = np.float64(data[c + j]), np.float64(data[d + j])
                sums[j] += wa * e * e + wb * f * f + wc * g * g + wd * h * h
                sums[n + j] += va * e + vb * f + vc * g + vd * h
    else:
        for k in range(starts.size):
            weight, factor = weights[k], v[k]
            for i in range(starts[k], ends[k]):
                prefetch(sums, uint64(2) * indices[uint64(min(i + _AHEAD, indices.size - 1))])
                entry, place = np.float64(data[uint64(i)]), uint64(2) * indices[uint64(i)]
                sums[place] += weight * entry * entry
                sums[place + uint64(1)] += factor * entry


@borrowing_kernel
def _sums_about(
    data: Array, indices: Array | None, start: int, end: int, weights: Floats, centre: float
) -> tuple[float, float, float]:
    """Return the weighted sums of 1, of entry - centre, and of its square, over a slice."""
    values = data[start:end]
    covered = first = second = 0.0
    for i in range(values.size):
        weight = weights[i] if indices is None else weights[indices[uint64(start + i)]]
        deviation = values[i] - centre
        covered += weight
        first += weight * deviation
        second += weight * deviation * deviation
    return covered, first, second


@kernel
def moments(
    data: Array, indices: Array | None, starts: Ints, ends: Ints, weights: Floats
) -> tuple[Floats, Floats]:
    """Return each column's weighted mean, and its sum of squares about that: 0 if constant."""
    means, squares = np.zeros(starts.size), np.zeros(starts.size)
    total = weights.sum()
    for k in range(starts.size if total > 0.0 else 0):
        _, first, second = _sums_about(data, indices, starts[k], ends[k], weights, 0.0)
        mean = first / total
        square = second - first * mean
        if square < 0.01 * second:  # digits cancelled, so go round again
            covered, _, square = _sums_about(data, indices, starts[k], ends[k], weights, mean)
            if total - covered > BACKWARD_ERROR * total:  # the entries that are not stored
                square += (total - covered) * mean**2
        means[k], squares[k] = mean, square if square > CONSTANT_SHARE * second else 0.0
    return means, squares
