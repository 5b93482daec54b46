"""Minimise a quadratic model plus a penalty exactly, given its Gram block."""

from collections.abc import Callable

import numpy as np

from ..._kernels import active_set
from ..._kernels.jit import Floats, Ints
from ..._kernels.paths import concave, quadratic
from ..._matrices.memory import zero_square
from ..._model.newton_system import LEAST_DAMPING, block_inverse
from ..._model.penalties.concave import ConcavePenalty


class FaceFactor:
    """The Cholesky factor of a Gram block on the current face, updated as the face changes."""

    def __init__(self, gram: Floats, damping: float = LEAST_DAMPING) -> None:
        self.gram, self._damping = gram, damping
        self._state = active_set.new_factor(zero_square(len(gram)))
        self._factor, self._members, _, self._counts = self._state

    def inherit(self, old: "FaceFactor", kept: Ints) -> None:
        """Take over a factor whose coordinates `kept` are the first of this block, in order."""
        positions = np.empty(len(old.gram), np.int64)
        positions.fill(-1)
        positions[kept] = np.arange(kept.size)
        members = positions[old._members[: old._counts[0]]]
        if np.count_nonzero(members < 0) == 0:
            count = self._counts[0] = members.size
            self._members[:count] = members
            self._factor[:count, :count] = old._factor[:count, :count]

    def inverse(self, face: Ints) -> Callable[[Floats], Floats]:
        """Return the inverse of a face's block, which is cheap if that face was the last used."""
        members = self._members[: self._counts[0]]
        if members.size != face.size or (np.sort(members) != np.sort(face)).any():
            return block_inverse(self.gram, face)
        places = face.argsort()[members.argsort().argsort()]  # of the members, within `face`
        back = places.argsort()
        return lambda rhs: active_set.solve(self._factor, face.size, rhs[places])[back]

    def minimise(
        self,
        rows: Floats,
        y: Floats,
        gradient: Floats,
        target: float,
        out_of_time: Callable[[], bool],
    ) -> None:
        """Lower the model until no violation passes `target`; y and `gradient` change in place."""
        problem = self.gram, self._damping, rows, y, gradient, target
        while active_set.minimise(*problem, False, self._state) >= active_set.WORK_LIMIT:
            if out_of_time():
                break

    def follow(
        self,
        unit_rows: Floats,
        lams: Floats,
        ridges: Floats,
        y: Floats,
        gradient: Floats,
        tol: float,
        out_of_time: Callable[[], bool],
    ) -> Floats:
        """Return the minimiser for each lam and further ridge; fewer if time runs out.

        `unit_rows` are those of lam = 1, with the unit of a free coordinate as the last.
        """
        xs, done = np.empty((lams.size, y.size)), 0
        problem = self.gram, self._damping, unit_rows, y, gradient, 0.01 * min(tol, 1e-6)
        while True:
            done += quadratic.solve(*problem, self._state, lams[done:], ridges[done:], xs[done:])
            if done == lams.size:
                return xs
            if out_of_time():
                xs[done] = y
                return xs[: done + 1]

    def follow_concave(
        self,
        unit: ConcavePenalty,
        lams: Floats,
        y: Floats,
        gradient: Floats,
        target: float,
        out_of_time: Callable[[], bool],
    ) -> Floats:
        """As `follow`, with a stationary point for each multiple of a concave penalty's lam."""
        xs, done, curvatures = np.empty((lams.size, y.size)), 0, unit.curvatures(np.arange(y.size))
        problem = self.gram, self._damping, unit.rows, curvatures, unit.shape, y, gradient, target
        while done < lams.size and not (done and out_of_time()):
            done += concave.follow(*problem, self._state, lams[done:], xs[done:])
        return xs[:done]


def gram_path(
    gram: Floats,
    products: Floats,
    lams: Floats,
    ridges: Floats,
    weights: Floats,
    nonneg: bool,
    tol: float,
) -> Floats:
    """Return the elastic net's path from ``A.T @ A`` and ``A.T @ b``, for positive penalties."""
    rows, y = np.zeros((4, products.size)), np.zeros(products.size)
    rows[0], rows[1], rows[2] = weights, 0.0 if nonneg else -np.inf, np.inf
    return FaceFactor(gram).follow(
        rows, lams, ridges[:, None].copy(), y, -products, tol, lambda: False
    )
