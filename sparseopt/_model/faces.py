"""The Newton system of a quadratic plus a penalty, on the face of a point."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from .._kernels.cholesky import LEAST_DAMPING
from .._kernels.jit import Floats, Ints
from .._kernels.penalties import groups, separable
from .._matrices.lazy import lazy
from .._tuning.rounding import TINY, TINY_ROOT
from .newton_system import block_inverse, conjugate_gradients
from .penalties.geometry import Geometry
from .penalties.groups import GroupPenalty
from .penalties.partition import Partition
from .penalties.separable import Penalty
from .quadratic import Quadratic
from .shared_quadratic import SharedQuadratic
from .smooth import Hessian

_MAX_CG_STEPS = 300


class FaceSystem(NamedTuple):
    """Vectors span the working set."""

    slopes: Floats  # the gradient of the penalty
    solve: Callable[[Floats], Floats]
    clip: Callable[[Floats], Floats]  # adds a step to the point, as far as the face reaches
    max_steps: Callable[[Floats], Floats]  # the multiple of a step at which each entry is clipped


def _spread(face: Ints, values: Floats, base: Floats) -> Floats:
    base[face] = values
    return base


def entry_system(
    x: Floats, penalty: Penalty, solve: Callable[[Ints, Floats], Floats]
) -> FaceSystem:
    """Return the system of a penalty on entries, given a way to solve on some of them."""
    face, (slopes, low, high) = separable.face(x, *penalty.arrays)

    def max_steps(step: Floats) -> Floats:
        own, steps = step[face], np.full(face.size, np.inf)
        np.divide(np.where(own < 0.0, low, high) - x[face], own, out=steps, where=own != 0.0)
        return _spread(face, steps, np.full(x.size, np.inf))

    return FaceSystem(
        _spread(face, slopes, np.zeros(x.size)),
        lambda rhs: _spread(face, solve(face, rhs[face]), np.zeros(x.size)),
        lambda step: _spread(face, np.clip(x[face] + step[face], low, high), x.copy()),
        max_steps,
    )


def face_system(
    quadratic: Quadratic, x: Floats, penalty: Penalty, accuracy: float, clock: Callable[[], bool]
) -> FaceSystem | None:
    """Return a system that is solved to a relative residual, if the penalty's faces are known."""
    if type(penalty) is GroupPenalty:
        face = GroupFace(quadratic, x, penalty)
        solve = partial(face.solve, accuracy=accuracy, out_of_time=clock)
        return FaceSystem(face.slopes, solve, face.clip, face.max_steps)

    def on_entries(chosen: Ints, rhs: Floats) -> Floats:
        # Those of the face are free groups of one, and the others are held at 0.
        lams, whole, every = np.full(x.size, np.inf), np.zeros(x.size), np.arange(x.size)
        lams[chosen], whole[chosen] = 0.0, rhs
        free = GroupPenalty(lams, *Geometry.bounds, Partition.of(every, np.zeros(x.size)))
        return GroupFace(quadratic, np.zeros(x.size), free).solve(whole, accuracy, clock)[chosen]

    return entry_system(x, penalty, on_entries) if type(penalty) is Penalty else None


class GroupFace:
    """The entries that are free to move at x, and the Hessian of the whole objective on them.

    That is G + D (I - u u') for the quadratic's G, where group g has direction u_g and
    D_g = lam_g / |x_g|. Vectors keep their full length, with zeros off the face.
    """

    def __init__(self, quadratic: Quadratic, x: Floats, penalty: GroupPenalty) -> None:
        self._quadratic, self._x, self._penalty = quadratic, x, penalty
        self._face = groups.Face(*np.empty((4, x.size)))
        groups.face(x, quadratic.diagonal, penalty.terms, self._face)
        self._moves, self.slopes, self._bends, self._directions = self._face
        self._damping = LEAST_DAMPING * quadratic.diagonal

    def max_steps(self, step: Floats) -> Floats:
        """Return, for each entry, the multiple of a step at which it or its group crosses 0."""
        groups.crossings(self._x, step, self._penalty.terms, out := np.empty(step.size))
        return out

    def clip(self, step: Floats) -> Floats:
        """Return x + step, with what would cross 0 at 0."""
        return np.where(self.max_steps(step) <= 1.0, 0.0, self._x + step)

    def product(self, v: Floats) -> Floats:
        """Return the Hessian times v."""
        across = v - self._radial(v, self._directions)
        return (self._quadratic.product(v) + self._bends * across) * self._moves

    def solve(self, rhs: Floats, accuracy: float, out_of_time: Callable[[], bool]) -> Floats:
        """Solve to a relative residual. Iterations get as much work as a factor would cost."""
        quadratic, system, rhs = self._quadratic, cast(Hessian, self), rhs * self._moves
        scaling = 1.0 / np.maximum(self._damping, TINY_ROOT)
        allowed = accuracy**2 * float(rhs**2 @ scaling)

        def is_done(_: Floats, residual: Floats) -> bool:
            return float(residual**2 @ scaling) <= allowed or out_of_time()

        order = quadratic.factor_order
        steps = int(order * self._moves.mean()) // 5 if order else _MAX_CG_STEPS
        if steps >= 20:
            p, left = conjugate_gradients(
                system, rhs, is_done, steps, self._damping, self._by_blocks
            )
            if not order or is_done(p, left):
                return p
        if not rhs.any():
            return rhs
        return conjugate_gradients(system, rhs, is_done, 5, self._damping, self._inverse())[0]

    def _inverse(self) -> Callable[[Floats], Floats]:
        quadratic, face = self._quadratic, self._moves.nonzero()[0]
        if isinstance(quadratic, SharedQuadratic) and quadratic.gram is None:
            return quadratic.inverse(self._face, self._penalty)
        assert quadratic.gram is not None
        labels, own = self._penalty.groups.labels[face], self._directions[face]
        block, bends = quadratic.gram[np.ix_(face, face)], self._bends[face]
        rows, columns = (labels[:, None] == labels).nonzero()
        block[rows, columns] += bends[rows] * ((rows == columns) - own[rows] * own[columns])
        solve = block_inverse(block, np.arange(face.size))
        return lambda residual: _spread(face, solve(residual[face]), np.zeros(residual.size))

    def _radial(self, v: Floats, along: Floats) -> Floats:
        return groups.radial_parts(v, along, self._penalty.groups.starts)

    @lazy
    def _block_terms(self) -> tuple[Floats, Floats]:
        """The a and w for which ``diag(a) + w w'`` inverts each group's block, G being diagonal."""
        own, u = self._penalty.groups, self._directions
        diagonal = np.where(self._quadratic.diagonal > 0.0, self._quadratic.diagonal, 1.0)
        inverse = 1.0 / (diagonal + self._bends)
        rest = own.sums(u * u * diagonal * inverse)[own.labels]
        return inverse, inverse * u * np.sqrt(self._bends / np.maximum(rest, TINY))

    def _by_blocks(self, residual: Floats) -> Floats:
        inverse, along = self._block_terms
        return inverse * residual + self._radial(residual, along)
