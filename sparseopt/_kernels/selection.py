"""Choose the k largest of n numbers."""

import numpy as np

from .jit import Floats, Ints, kernel


@kernel
def _kth_largest(values: Floats, k: int) -> float:
    """Run quickselect with random pivots, which reorders `values`; 1 <= k <= values.size."""
    low, high, seed = 0, values.size - 1, 12345
    while low < high:
        seed = (seed * 1103515245 + 12345) % 2**31
        pivot, i, j = values[low + seed % (high - low + 1)], low, high
        while i <= j:
            while values[i] > pivot:
                i += 1
            while values[j] < pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if k - 1 <= j:
            high = j
        elif k - 1 >= i:
            low = i
        else:
            break
    return values[k - 1]


@kernel
def largest(scores: Floats, k: int) -> Ints:
    """Return the sorted indices of the k largest scores, in expected linear time.

    Among equal scores the lower index wins. NaN and -inf are never chosen.
    """
    # Only scores above the k-th largest so far are kept, so most cost one comparison.
    kept, count, level = np.empty(min(scores.size, 4 * k + 64)), 0, -np.inf
    if k == 0:
        return np.empty(0, np.int64)
    for score in scores:
        if score > level:
            if count == kept.size:
                level, count = _kth_largest(kept, k), k
            kept[count] = score
            count += 1
    ties = 0
    if count >= k:
        level = _kth_largest(kept[:count], k)
        for score in kept[:k]:
            ties += score == level
    chosen, found = np.empty(min(k, count), np.int64), 0
    for j in range(scores.size):
        if scores[j] > level or (ties > 0 and scores[j] == level):
            ties -= scores[j] == level
            chosen[found] = j
            found += 1
    return chosen
