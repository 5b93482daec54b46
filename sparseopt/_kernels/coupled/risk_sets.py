"""Arrange the rows of Cox's model as the joins of a `Forest`."""

import math

import numpy as np

from ..jit import Floats, Ints
from .cox import Forest


def nested(time: Floats, observed: Floats, weights: Floats, strata: Ints, is_efron: bool) -> Forest:
    """Join the rows of each stratum from the last time back, with tied events as one block."""
    m = time.size
    earliest = np.full(strata.max() + 1, math.inf)
    np.minimum.at(earliest, strata[observed > 0.0], time[observed > 0.0])
    rows = np.flatnonzero((weights > 0.0) & (time >= earliest[strata]))
    rows = rows[np.lexsort((observed[rows] > 0.0, -time[rows], strata[rows]))]
    is_event, is_first = observed[rows] > 0.0, np.diff(strata[rows], prepend=-1) != 0
    is_tied = np.append(False, is_event[:-1] & (np.diff(time[rows]) == 0.0)) & ~is_first
    starts = np.flatnonzero(~is_tied)
    lengths = np.diff(starts, append=rows.size)
    ends, places = starts + lengths - 1, np.arange(rows.size)

    # A block's joins gather its own rows, and the last joins them to those who outlive them.
    left = np.append(rows[1:], 0)
    right = np.where(is_tied, m + places, rows)
    left[ends] = right[ends]
    right[ends] = np.where(is_first[starts], m, m + starts)
    terms, events = np.zeros(rows.size, np.int64), np.zeros(rows.size)
    terms[ends] = is_event[starts] * (lengths if is_efron else 1)
    events[ends] = np.add.reduceat(observed[rows], starts)
    blocks = np.arange(m)
    blocks[rows] = left[ends].repeat(lengths)
    return Forest(left, right, terms, events, blocks, weights, observed)


def staggered(
    times: Floats, observed: Floats, weights: Floats, strata: Ints, is_efron: bool
) -> Forest:
    """Join rows that are at risk after ``times[:, 0]`` and up to ``times[:, 1]``.

    A segment tree covers the times of events. A row is joined at the few nodes that make up its
    span, and a risk set gathers those above its leaf, so no hazard is ever subtracted.
    """
    m, rows, failing = len(times), np.flatnonzero(weights), np.flatnonzero(observed)
    ranks = np.unique(times, return_inverse=True)[1].reshape(m, 2) + 2 * m * strata[:, None]
    moments, firsts, leaves = np.unique(ranks[failing, 1], return_index=True, return_inverse=True)
    low, high = moments.searchsorted(ranks[rows], "right").T
    high = high - (observed[rows] > 0.0)  # at its own event, a row is in the block
    left: list[Ints] = []
    right: list[Ints] = []

    def join(heads: Ints, places: Ints, nodes: Ints) -> None:
        """Add each node to the set whose top is ``heads[place]``."""
        order = places.argsort(kind="stable")
        places, made = places[order], m + 1 + sum(map(len, left)) + np.arange(order.size)
        left.append(nodes[order])
        right.append(np.where(np.diff(places, prepend=-1) != 0, heads[places], made - 1))
        np.maximum.at(heads, places, made)

    survivors = np.full(1, m)
    for level in reversed(range(moments.size.bit_length())):
        survivors, first, end = survivors.repeat(2), -(-low >> level), high >> level
        opens, closes = (first < end) & (first % 2 == 1), (first < end) & (end % 2 == 1)
        places = np.append(first[opens], end[closes] - 1)
        join(survivors, places, np.append(rows[opens], rows[closes]))
    tied, blocks = failing[firsts], np.arange(m)
    join(tied, np.delete(leaves, firsts), np.delete(failing, firsts))
    blocks[failing], before = tied[leaves], (sum(map(len, left)), 0)
    join(survivors, np.arange(tied.size), tied)
    terms = np.pad(np.bincount(leaves) if is_efron else np.ones_like(tied), before)
    events = np.pad(np.bincount(leaves, observed[failing]).astype(np.float64), before)
    return Forest(np.hstack(left), np.hstack(right), terms, events, blocks, weights, observed)
