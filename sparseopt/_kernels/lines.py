"""Products with a set of lines: the rows or the columns of a dense or sparse matrix.

Line k is ``data[starts[k]:ends[k]]``. Its positions are the same slice of ``indices``, or
0, 1, 2, ... when ``indices`` is None. Numba drops the branch that does not apply, so each kernel
serves CSR, CSC, C and Fortran data, and a subset of lines needs no copy.
"""

import numpy as np

from .jit import Array, Floats, Ints, kernel, prefetch, summing_kernel

# A scatter into this many entries or more misses the cache, so it looks this far ahead.
_UNCACHED, _AHEAD = 2**17, 48


@summing_kernel
def _dot(data: Array, indices: Array | None, start: int, end: int, v: Floats) -> float:
    line = data[start:end]
    total = 0.0
    if indices is None:
        for i in range(line.size):
            total += line[i] * v[i]
    else:
        at = indices[start:end]
        for i in range(line.size):
            total += line[i] * v[at[i]]
    return total


@summing_kernel
def _add(data: Array, indices: Array | None, start: int, end: int, c: float, out: Floats) -> None:
    line = data[start:end]
    if indices is None:
        for i in range(line.size):
            out[i] += c * line[i]
    else:
        at = indices[start:end]
        if out.size >= _UNCACHED and end + _AHEAD <= indices.size:
            ahead = indices[start + _AHEAD :]
            for i in range(line.size):
                prefetch(out, ahead[i])
                out[at[i]] += c * line[i]
        else:
            for i in range(line.size):
                out[at[i]] += c * line[i]


@summing_kernel
def dots(data: Array, indices: Array | None, starts: Ints, ends: Ints, v: Floats) -> Floats:
    """Return the inner product of each line with v."""
    out = np.empty(starts.size)
    done = 0
    if indices is None:
        # Four streams at once load v a quarter as often and keep the memory system busy.
        done = starts.size - starts.size % 4
        for k in range(0, done, 4):
            a, b = data[starts[k] :], data[starts[k + 1] :]
            c, d = data[starts[k + 2] :], data[starts[k + 3] :]
            sa = sb = sc = sd = 0.0
            for i in range(v.size):
                sa += a[i] * v[i]
                sb += b[i] * v[i]
                sc += c[i] * v[i]
                sd += d[i] * v[i]
            out[k], out[k + 1], out[k + 2], out[k + 3] = sa, sb, sc, sd
    for k in range(done, starts.size):
        out[k] = _dot(data, indices, starts[k], ends[k], v)
    return out


@summing_kernel
def combine(
    data: Array, indices: Array | None, starts: Ints, ends: Ints, factors: Floats, out: Floats
) -> Floats:
    """Add each line, times its factor, to `out` and return it. A factor of 0 skips its line."""
    used = np.empty(factors.size, np.int64)
    count = 0
    for k in range(factors.size):
        used[count] = k
        count += factors[k] != 0.0
    done = 0
    if indices is None:
        done = count - count % 4
        for u in range(0, done, 4):
            ka, kb, kc, kd = used[u], used[u + 1], used[u + 2], used[u + 3]
            a, b = data[starts[ka] :], data[starts[kb] :]
            c, d = data[starts[kc] :], data[starts[kd] :]
            fa, fb, fc, fd = factors[ka], factors[kb], factors[kc], factors[kd]
            for i in range(out.size):
                out[i] += fa * a[i] + fb * b[i] + fc * c[i] + fd * d[i]
    for u in range(done, count):
        k = used[u]
        _add(data, indices, starts[k], ends[k], factors[k], out)
    return out


@summing_kernel
def survey_columns(
    data: Array, indices: Array | None, starts: Ints, ends: Ints, weights: Floats, v: Floats
) -> tuple[Floats, Floats]:
    """Return each column's weighted sum of squares and its product with v, in one pass."""
    squares, products = np.empty(starts.size), np.empty(starts.size)
    for k in range(starts.size):
        line = data[starts[k] : ends[k]]
        square = product = 0.0
        if indices is None:
            for i in range(line.size):
                square += weights[i] * line[i] * np.float64(line[i])
                product += v[i] * line[i]
        else:
            at = indices[starts[k] : ends[k]]
            for i in range(line.size):
                square += weights[at[i]] * line[i] * np.float64(line[i])
                product += v[at[i]] * line[i]
        squares[k], products[k] = square, product
    return squares, products


@summing_kernel
def survey_rows(
    data: Array,
    indices: Array | None,
    starts: Ints,
    ends: Ints,
    weights: Floats,
    v: Floats,
    sums: Floats,
) -> None:
    """Add to `sums` what `survey_columns` returns, from lines that are rows.

    Dense rows fill its two halves. Sparse ones interleave them, so an entry touches one cache line.
    """
    n = sums.size // 2
    squares, products = sums[:n], sums[n:]
    done = 0
    if indices is None:
        done = starts.size - starts.size % 4
        for k in range(0, done, 4):
            a, b = data[starts[k] :], data[starts[k + 1] :]
            c, d = data[starts[k + 2] :], data[starts[k + 3] :]
            wa, wb, wc, wd = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
            va, vb, vc, vd = v[k], v[k + 1], v[k + 2], v[k + 3]
            for j in range(n):
                p, q = np.float64(a[j]), np.float64(b[j])
                r, s = np.float64(c[j]), np.float64(d[j])
                squares[j] += wa * p * p + wb * q * q + wc * r * r + wd * s * s
                products[j] += va * p + vb * q + vc * r + vd * s
    for k in range(done, starts.size):
        line = data[starts[k] : ends[k]]
        weight, factor = weights[k], v[k]
        for i in range(line.size):
            entry = np.float64(line[i])
            if indices is None:
                squares[i] += weight * entry * entry
                products[i] += factor * entry
            else:
                ahead = np.uint64(min(starts[k] + i + _AHEAD, indices.size - 1))
                prefetch(sums, np.uint64(2) * indices[ahead])
                place = np.uint64(2) * indices[np.uint64(starts[k] + i)]
                sums[place] += weight * entry * entry
                sums[place + np.uint64(1)] += factor * entry


@summing_kernel
def _sums_about(
    data: Array, indices: Array | None, start: int, end: int, weights: Floats, centre: float
) -> tuple[float, float, float]:
    """Return the weighted sums of 1, of entry - centre, and of its square, over a line."""
    line = data[start:end]
    covered = first = second = 0.0
    for i in range(line.size):
        weight = weights[i] if indices is None else weights[indices[np.uint64(start + i)]]
        deviation = line[i] - centre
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
            if total - covered > 1e-13 * total:  # the entries that are not stored
                square += (total - covered) * mean**2
        means[k], squares[k] = mean, square if square > 1e-26 * second else 0.0
    return means, squares


@summing_kernel
def _add_weighted(
    data: Array, indices: Array | None, start: int, end: int, c: float, weights: Floats, out: Floats
) -> None:
    line = data[start:end]
    if indices is None:
        for i in range(line.size):
            out[i] += c * line[i] * weights[i]
    else:
        at = indices[start:end]
        for i in range(line.size):
            out[at[i]] += c * line[i] * weights[at[i]]


@kernel
def sweep(
    data: Array,
    indices: Array | None,
    starts: Ints,
    ends: Ints,
    weights: Floats,
    means: Floats,
    diagonal: Floats,
    ridge: float,
    order: Ints,
    linear: Floats,
    terms: Floats,
    y: Floats,
    image: Floats,
) -> tuple[float, int]:
    """Minimise a quadratic model plus separable terms over each coordinate of y, in `order`.

    The model's gradient is ``linear + (A - means).T @ image + ridge * y``, and `image`, which is
    ``weights * (A @ step)``, is kept current. The rows of `terms` are lam, lower, upper, unit.
    Returns the largest violation met, in its unit, and how many entries changed their piece.
    """
    total_weight, total_image = weights.sum(), image.sum()
    worst, changes = 0.0, 0
    for j in order:
        lam, lower, upper, old = terms[0, j], terms[1, j], terms[2, j], y[j]
        new = 0.0 if lam > 0.0 else old  # right for a column that is zero
        if diagonal[j] > 0.0:
            slope = linear[j] + ridge * old - means[j] * total_image
            slope += _dot(data, indices, starts[j], ends[j], image)
            target = old - slope / diagonal[j]
            new = np.sign(target) * max(abs(target) - lam / diagonal[j], 0.0)
        new = min(max(new, lower), upper)
        if new != old:
            y[j] = new
            _add_weighted(data, indices, starts[j], ends[j], new - old, weights, image)
            total_image += (new - old) * means[j] * total_weight
            worst = max(worst, abs(new - old) * diagonal[j] / terms[3, j])
            crossed = lam > 0.0 and np.sign(new) != np.sign(old)
            changes += crossed or (lower < old < upper) != (lower < new < upper)
    return worst, changes
