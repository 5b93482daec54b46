"""Cox's partial likelihood on a forest of risk sets, in time linear in the rows.

Nodes 0 to m - 1 are the rows, node m is empty, and node m + 1 + j joins ``left[j]`` and
``right[j]``. Children come before their parent. Where events happen, they form the left child and
those who outlive them the right. With start times a node may have several parents, though the two
children of a join never share a row.

A *contrast* is the hazard-weighted mean of a vector on the left less that on the right. By the law
of total variance the Hessian is a weighted sum of squared contrasts, so nothing cancels in it.
"""

import math
from typing import NamedTuple

import numpy as np

from ..elementary import exp
from ..jit import Floats, Ints, copy, fused_kernel, kernel, uint64


class Forest(NamedTuple):
    """The joins, and then the rows."""

    left: Ints
    right: Ints
    terms: Ints  # Efron's count of ties, or 1, or 0 without an event
    events: Floats  # their weight
    blocks: Ints  # the node of a row's tied events, or the row
    weights: Floats
    observed: Floats  # a row's weight as an event


class State(NamedTuple):
    """The derivatives at some predictions."""

    neg_gradient: Floats
    bounds: Floats  # a diagonal that bounds the Hessian
    # By join: its curvature, its secant curvature, and each child's share of its hazard.
    bends: Floats
    secants: Floats
    left_shares: Floats
    right_shares: Floats


def new_state(forest: Forest) -> State:
    """Return a state of zeros."""
    return State(*np.zeros((2, forest.weights.size)), *np.zeros((4, forest.left.size)))


def new_scratch(forest: Forest) -> Floats:
    """Return two entries for each node."""
    return np.empty((2, forest.weights.size + 1 + forest.left.size))


@fused_kernel
def sum_hazards(forest: Forest, z: Floats, state: State, tops: Floats, sums: Floats) -> None:
    """Write each node's hazard as ``sums * exp(tops)``, which no range of z can overflow."""
    left, right, weights, first = forest.left, forest.right, forest.weights, uint64(z.size + 1)
    for i in range(z.size):
        tops[i], sums[i] = z[i], weights[i]
    tops[z.size], sums[z.size] = -np.inf, 0.0
    leads, ratios = state.left_shares, state.right_shares
    for j in range(uint64(left.size)):
        a, b = tops[uint64(left[j])], tops[uint64(right[j])]
        tops[first + j], leads[j] = a if a > b else b, a - b
    for j in range(uint64(left.size)):
        ratios[j] = exp(-abs(leads[j]))
    for j in range(uint64(left.size)):
        a = sums[uint64(left[j])] * (1.0 if leads[j] > 0.0 else ratios[j])
        b = sums[uint64(right[j])] * (ratios[j] if leads[j] > 0.0 else 1.0)
        sums[first + j] = total = a + b
        state.left_shares[j], state.right_shares[j] = a / total, b / total


@fused_kernel
def evaluate(forest: Forest, z: Floats, state: State, scratch: Floats) -> tuple[float, float]:
    """Return the loss above its infimum, and the scale of its rounding. Fills the state."""
    left, right, terms, events, blocks, weights, observed = forest
    m, tops, sums = z.size, scratch[0], scratch[1]
    sum_hazards(forest, z, state, tops, sums)
    total = 0.0
    for i in range(m):
        total += observed[i] * (tops[uint64(blocks[i])] - z[i]) if observed[i] > 0.0 else 0.0
    for j in range(left.size):
        state.secants[j] = 0.0
        if terms[j]:
            own, node, rest = uint64(left[j]), uint64(m + 1 + j), state.right_shares[j]
            if rest < 0.5:
                surprise = -math.log1p(-rest)
            else:
                surprise = math.log(sums[node] / sums[own]) + (tops[node] - tops[own])
            state.secants[j] = 0.5 * events[j] * rest * (rest / surprise) if surprise > 0.0 else 0.0
            surprise += math.log(sums[own] / events[j]) if left[j] > m else 0.0
            for k in range(1, terms[j]):
                surprise += math.log1p(rest * k / (terms[j] - k)) / terms[j]
            total += events[j] * surprise

    expected, bounds, magnitude = sums, tops, 0.0
    for node in range(expected.size):
        expected[node] = bounds[node] = 0.0
    for j in range(left.size - 1, -1, -1):
        own, other, share = uint64(left[j]), uint64(right[j]), state.left_shares[j]
        rest = state.right_shares[j]
        earlier, bound = expected[m + 1 + j], bounds[m + 1 + j]
        kept = passed = bend = 0.0
        for k in range(terms[j]):
            remaining = share * (terms[j] - k) / terms[j]
            each = events[j] / terms[j] / (remaining + rest)
            kept, passed = kept + each * remaining, passed + each * rest
            bend += each * remaining * rest / (remaining + rest)
        state.bends[j] = earlier * share * rest + bend
        is_lone = left[j] < m and terms[j] > 0  # its event is taken off here, or it would cancel
        expected[own] += earlier * share + (-passed if is_lone else kept)
        expected[other] += earlier * rest + passed
        if is_lone and 4.0 * bend < kept:  # it all but fills its risk set
            kept, passed = 2.0 * bend, passed + 2.0 * bend
        bounds[own] += bound * share + kept
        bounds[other] += bound * rest + passed
    for i in range(m):
        state.bounds[i] = bounds[i]
        state.neg_gradient[i] = (0.0 if blocks[i] == i else observed[i]) - expected[i]
        magnitude += abs(state.neg_gradient[i] * z[i]) + observed[i] if weights[i] > 0.0 else 0.0
    return (total if total < np.inf else np.inf), total + magnitude


@fused_kernel
def contrasts(forest: Forest, state: State, means: Floats, out: Floats) -> None:
    """Fill `out`, given a vector as the first m `means`, and 0 for the empty node."""
    left, right = forest.left, forest.right
    first = uint64(forest.weights.size + 1)
    for j in range(uint64(left.size)):
        a, b = means[uint64(left[j])], means[uint64(right[j])]
        out[j] = a - b
        # From the heavier side, so that a constant stays exact and a faded row adds nothing.
        base, share = (
            (a, -state.right_shares[j]) if state.left_shares[j] > 0.5 else (b, state.left_shares[j])
        )
        means[first + j] = base + share * (a - b)


@fused_kernel
def spread(forest: Forest, state: State, amounts: Floats, sign: float) -> Floats:
    """Share out each amount among the rows on the left, and `sign` times it on the right.

    With a sign of -1 this is the transpose of `contrasts`.
    """
    left, right, m = forest.left, forest.right, forest.weights.size
    held = np.zeros(m + 1 + left.size)
    for j in range(left.size - 1, -1, -1):
        above = held[uint64(m + 1 + j)]
        held[uint64(left[j])] += above * state.left_shares[j] + amounts[j]
        held[uint64(right[j])] += above * state.right_shares[j] + sign * amounts[j]
    return held[:m]


@kernel
def multiply(forest: Forest, state: State, u: Floats) -> None:
    """Multiply u by the Hessian in z, in place."""
    means, amounts = np.zeros(u.size + 1 + forest.left.size), np.empty(forest.left.size)
    copy(u, means)
    contrasts(forest, state, means, amounts)
    for j in range(amounts.size):
        amounts[j] = amounts[j] * state.bends[j] if state.bends[j] > 0.0 else 0.0
    copy(spread(forest, state, amounts, -1.0), u)


@kernel
def floored(forest: Forest, state: State, floor: float, out: State) -> None:
    """Fill in the Hessian in which each join has at least that share of its secant curvature."""
    extra = np.empty(forest.left.size)
    for j in range(extra.size):
        out.bends[j] = max(state.bends[j], floor * state.secants[j])
        out.left_shares[j], out.right_shares[j] = state.left_shares[j], state.right_shares[j]
        extra[j] = 2.0 * (out.bends[j] - state.bends[j])
    raised = spread(forest, state, extra, 1.0)
    for i in range(raised.size):
        out.bounds[i] = state.bounds[i] + raised[i]


@kernel
def perturbation_gap(forest: Forest, state: State, excess: Floats, sizes: Floats) -> float:
    """Bound the Fenchel gap of minus the gradient less `excess`, or return inf.

    With ``H u = excess``, each risk set's probabilities p become ``p * (1 + u - p @ u)``. If none
    turns negative they form a dual point, whose divergence from p is at most ``u @ H @ u``.
    `sizes` bound the rounding of the excess, which must sum to 0 in each stratum. No node may have
    two parents.
    """
    left, right, m = forest.left, forest.right, excess.size
    sums, noise = np.zeros(m + 1 + left.size), np.zeros(m + 1 + left.size)
    steps, total = np.zeros(left.size), 0.0
    for i in range(m):
        sums[i], noise[i] = excess[i], sizes[i]
    for j in range(left.size):
        a, b = sums[left[j]], sums[right[j]]
        sums[m + 1 + j], noise[m + 1 + j] = a + b, noise[left[j]] + noise[right[j]]
        sums[left[j]] = sums[right[j]] = 0.0
        amount = a * state.right_shares[j] - b * state.left_shares[j]
        if amount != 0.0:
            steps[j] = amount / state.bends[j]
            total += amount * steps[j]
    for node in range(sums.size):  # only the roots, and rows at no risk, still hold a sum
        if not abs(sums[node]) <= noise[node]:
            return np.inf
    # How far each node's mean of u lies below the highest mean of a risk set that holds it.
    depths = np.zeros(sums.size)
    for j in range(left.size - 1, -1, -1):
        depth, step = depths[m + 1 + j], steps[j]
        lift = max(-state.left_shares[j] * step - depth, 0.0) if forest.terms[j] > 1 else 0.0
        depths[left[j]] = max(depth + lift - state.right_shares[j] * step, 0.0)
        depths[right[j]] = max(depth + state.left_shares[j] * step, 0.0)
        if not (depths[left[j]] <= 1.0 and (right[j] == m or depths[right[j]] <= 1.0)):
            return np.inf
    return total


@kernel
def gains(forest: Forest, u: Floats) -> Floats:
    """Return how far each row falls behind the risk sets that hold it; negative for an event."""
    left, right, terms, _, blocks, _, _ = forest
    m, tops = u.size, np.full(u.size + 1 + left.size, -np.inf)
    for i in range(m):
        tops[i] = u[i]
    for j in range(left.size):
        tops[m + 1 + j] = max(tops[left[j]], tops[right[j]])
    own, out = tops.copy(), np.zeros(m)
    for j in range(left.size - 1, -1, -1):
        if terms[j]:
            own[left[j]] = own[m + 1 + j]
        for child in (left[j], right[j]):
            tops[child] = max(tops[child], tops[m + 1 + j])
    for i in range(m):
        deficit = u[i] - own[blocks[i]]
        out[i] = deficit if deficit < 0.0 else tops[i] - u[i]
    return out
