"""Minimise a quadratic model plus a penalty by passes over the columns."""

from collections.abc import Callable

import numpy as np

from ..._kernels import separable
from ..._kernels.jit import Floats
from ..._model.hessian import ModelHessian
from ..._model.newton_system import conjugate_gradients
from ..._model.penalties.separable import Penalty

_MAX_SWEEPS, _MAX_CG_STEPS = 200, 50


def minimise_on_columns(
    hessian: ModelHessian,
    penalty: Penalty,
    y: Floats,
    gradient: Floats,
    target: float,
    should_stop: Callable[[], bool],
) -> bool:
    """Lower the model from y, in place. Return whether no violation passes `target`.

    Coordinate sweeps choose the face. Once they slow down, conjugate gradients solve on it.
    """
    linear = gradient - hessian.ridge.gradient(y)
    image = np.zeros(hessian.weights.size)
    # A fixed order crawls on correlated columns.
    shuffler = np.random.default_rng(y.size)
    previous, sweeps = np.inf, 0
    for _ in range(_MAX_SWEEPS):
        worst, changes = hessian.sweep(shuffler.permutation(y.size), linear, penalty.rows, y, image)
        sweeps += 1
        if worst <= target:
            return True
        if should_stop():
            break
        is_settled = changes <= 0.03 * np.count_nonzero(y) or sweeps >= 4
        if worst > 0.5 * previous and is_settled:
            # While the face still changes, a close solve on it is wasted.
            is_final = changes <= 0.001 * y.size
            goal = max(0.3 * target, 0.0 if is_final else 0.1 * worst)
            _newton_on_face(hessian, penalty, linear, y, image, goal, should_stop)
            sweeps = 0
        previous = worst
    return False


def _newton_on_face(
    hessian: ModelHessian,
    penalty: Penalty,
    linear: Floats,
    y: Floats,
    image: Floats,
    goal: float,
    should_stop: Callable[[], bool],
) -> None:
    face, (slopes, low, high) = separable.face(y, *penalty.arrays)
    if face.size == 0:
        return
    block, start, units = hessian.restricted(face), y[face], penalty.rows[3, face]
    rhs = -(linear[face] + block.ridge.gradient(start) + slopes + block.rmatvec_centred(image))
    # Dependent columns would otherwise draw the iterates far along their null space.
    damping = 0.01 * min(1.0, float(np.max(np.abs(rhs) / units))) * hessian.diagonal[face]
    allowed = goal * units

    def is_done(_: Floats, residual: Floats) -> bool:
        return not np.count_nonzero(np.abs(residual) > allowed) or should_stop()

    scaling = hessian.preconditioner(face)
    direction, _ = conjugate_gradients(block, rhs, is_done, _MAX_CG_STEPS, damping, scaling)
    for _ in range(20):
        end = np.clip(start + direction, low, high)
        step = end - start
        change = block.matrix.matvec(step)
        curvature = block.curvature_along(change) + 2.0 * block.ridge.value(step)
        if 0.5 * curvature < rhs @ step:
            y[face] = end
            image += block.weights * block.centred(change)
            return
        direction *= 0.5
