"""The baseline hazard of a Cox model, and the curves that it gives."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._kernels.coupled import cox
from ..._kernels.jit import Floats, Ints


class StepFunction(NamedTuple):
    """A survival curve, as scikit-survival's: 1 before ``x[0]``, and ``y[k]`` from ``x[k]`` on."""

    x: Floats
    y: Floats

    def __call__(self, times: ArrayLike) -> Floats:
        return np.append(1.0, self.y)[np.searchsorted(self.x, times, "right")]


def log_jumps(forest: cox.Forest, z: Floats) -> tuple[Ints, Floats]:
    """Return a row from each set of tied events, and the log of the hazard's step there at z = 0.

    This is Breslow's estimate, or the one that goes with Efron's ties: of d tied events, each has
    their mean weight, and the k-th finds k/d of them gone. It is kept in logs because z = 0 may lie
    far from the data.
    """
    state, (tops, sums) = cox.new_state(forest), cox.new_scratch(forest)
    cox.sum_hazards(forest, z, state, tops, sums)
    joins, rows = np.flatnonzero(forest.terms), np.empty(tops.size, np.int64)
    rows[forest.blocks] = np.arange(z.size)
    terms, nodes = forest.terms[joins], z.size + 1 + joins
    firsts, each = terms.cumsum() - terms, joins.repeat(terms)
    gone = (np.arange(each.size) - firsts.repeat(terms)) / forest.terms[each]
    inverses = np.add.reduceat(1.0 / (1.0 - gone * state.left_shares[each]), firsts) / terms
    logs = np.log(forest.events[joins] * inverses / sums[nodes]) - tops[nodes]
    return rows[forest.left[joins]], logs
