"""Solve on a Gram block that Python has formed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..._kernels.cholesky import LEAST_DAMPING
from ..._kernels.inner.on_gram import GramLoss
from ..._kernels.jit import Floats, Ints
from ..._kernels.newton import driver
from ..._kernels.newton.parts import Step, Tally
from ..._model.newton_system import block_inverse
from ..._model.penalties.separable import Penalty
from ..._model.ridge import NO_RIDGE, Ridge
from ..._tuning.newton import PAUSE_COST, SPECTRUM_COLUMNS, SPECTRUM_POINTS
from ..._tuning.rounding import FEW_ULPS, SUM_ROUNDING, USUAL_TOL
from .packing import KINDS, pack_penalty


class Spectrum(NamedTuple):
    """A ridge path. At point k the inverse Hessian is ``vectors.T * inverses[k] @ vectors``."""

    vectors: Floats
    inverses: Floats
    moves: Floats  # from the start, along the vectors

    @staticmethod
    def of(
        gram: Floats, packed: Any, x: Floats, gradient: Floats, lams: Floats
    ) -> "Spectrum | None":
        """Solve from x, if the penalty is a ridge alone and that is sooner than a factor a point.

        The ridge is diagonalised in the last point's metric, so the columns' units do not matter.
        """
        is_ridge = not packed.weights.any() and np.isinf([packed.lower, packed.upper]).all()
        if lams.size < SPECTRUM_POINTS or x.size > SPECTRUM_COLUMNS or not is_ridge:
            return None
        rates, ridge = packed.ridge_rate, packed.base_ridge + lams[-1] * packed.ridge_rate
        last = gram + np.diag(ridge + LEAST_DAMPING * gram.diagonal())
        try:
            growths, vectors = scipy.linalg.eigh(np.diag(rates), last)
        except ValueError:  # a constant column has no ridge, or the block has overflowed
            return None
        rises = (lams - lams[-1])[:, None]
        inverses = 1.0 / (1.0 + rises * np.maximum(growths, 0.0))
        slopes = (gradient + ridge * x) @ vectors + rises * ((rates * x) @ vectors)
        return Spectrum(np.ascontiguousarray(vectors.T), inverses, -inverses * slopes)


class GivenGram:
    """Its `inner` solver keeps a factor of the face, and puts the ridge on the block in place."""

    _most_goal = np.inf

    def __init__(self, gram: Floats, penalty: Penalty, packed: Any, tally: Tally) -> None:
        self.inner = KINDS[type(penalty)].on_gram(packed, None, tally, gram, np.empty(gram.shape))

    def solver(self, is_unpenalised: bool) -> "GivenGram":
        """Return this, to stand for `inner`. An unpenalised quadratic is solved to rounding, since
        any less would leave the certificate a costly correction."""
        self._most_goal = SUM_ROUNDING if is_unpenalised else np.inf
        return self

    def solve(self, x: Floats, penalty: Any, step: Step) -> None:
        """See `Inner`."""
        step.goal = min(step.goal, self._most_goal)
        self.inner.solve(x, penalty, step)

    def minimiser(self, packed: Any, x: Floats, gradient: Floats, goal: float) -> Floats:
        """Minimise the quadratic that has that gradient at x. Return x if that meets the goal."""
        packed.at_level(1.0)
        packed.measure(x, gradient)
        step = Step(x.size)
        step.y[:] = step.anchor[:] = x
        step.anchor_gradient[:], step.goal, step.damping = gradient, goal, LEAST_DAMPING
        step.is_near = packed.violation < 0.3
        if packed.violation > max(goal, FEW_ULPS):
            self.solve(x, packed, step)
            self.restore()
        return step.y

    def restore(self) -> None:
        """Take the ridge off the block."""
        self.inner.gram.reshape(-1)[:: self.inner.size + 1] = self.inner.diagonal

    def inherit(self, old: "GivenGram", kept: Ints) -> None:
        """Take over a factor whose coordinates `kept` are the first of this block, in order."""
        factor, earlier = self.inner.factor, old.inner.factor
        positions = np.full(old.inner.size, -1)
        positions[kept] = np.arange(kept.size)
        members = positions[earlier.members[: earlier.count]]
        if np.count_nonzero(members < 0) == 0:
            factor.count = count = members.size
            factor.members[:count] = members
            factor.upper[:count, :count] = earlier.upper[:count, :count]
            self.inner.ridge[: kept.size] = old.inner.ridge[kept]

    def inverse(self, face: Ints) -> Callable[[Floats], Floats]:
        """Return the inverse of a face's block, which is cheap if that face was the last used."""
        factor = self.inner.factor
        members = factor.members[: factor.count]
        if members.size != face.size or (np.sort(members) != np.sort(face)).any():
            return block_inverse(self.inner.gram, face, Ridge(self.inner.ridge))
        places = face.argsort()[members.argsort().argsort()]  # of the members, within `face`
        back = places.argsort()
        return lambda rhs: factor.solve(rhs[places])[back]


def minimiser(gram: Floats, penalty: Penalty, x: Floats, gradient: Floats, goal: float) -> Floats:
    """Minimise the quadratic that has that gradient at x, plus a penalty that has its `units`."""
    packed = pack_penalty(penalty, NO_RIDGE)
    return GivenGram(gram, penalty, packed, Tally()).minimiser(packed, x, gradient, goal)


def gram_path(
    gram: Floats, products: Floats, unit: Penalty, ridge_rate: Ridge, lams: Floats, tol: float
) -> Floats:
    """Return the elastic net's path from ``A.T @ A`` and ``A.T @ b``."""
    packed = pack_penalty(unit, NO_RIDGE, ridge_rate)
    if spectrum := Spectrum.of(gram, packed, np.zeros(products.size), -products, lams):
        return spectrum.moves @ spectrum.vectors
    given, n = GivenGram(gram, unit, packed, Tally()), products.size
    loss = GramLoss(given.inner, packed, np.zeros(n), -products)
    run = driver.Run(lams, n, 1, driver.Goals(0.1 * min(tol, USUAL_TOL)))
    while run.done < lams.size:
        run.pause = loss.spent() + PAUSE_COST
        driver.compiled_follow(loss, packed, given.inner, run)
    given.restore()
    return run.xs
