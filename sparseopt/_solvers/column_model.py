"""Minimise a quadratic model plus a separable term by passes over the columns."""

from collections.abc import Callable

import numpy as np

from .._kernels import separable
from .._kernels.jit import Floats
from .._model.hessian import ModelHessian
from .._model.newton_system import conjugate_gradients, jacobi
from .._model.separable import Separable

P = dict(slow=0.5, settled=0.02, cgred=0.1, cgmax=50)


def minimise_on_columns(
    hessian: ModelHessian,
    term: Separable,
    terms: Floats,
    y: Floats,
    gradient: Floats,
    target: float,
    should_stop: Callable[[], bool],
) -> bool:
    """Lower the model from y, in place. Return whether no violation passes `target`.

    Coordinate sweeps choose the face. Once they slow down, conjugate gradients solve on it.
    """
    linear = gradient - hessian.ridge * y
    image = np.zeros(hessian.weights.size)
    previous, sweeps = np.inf, 0
    for _ in range(200):
        worst, changes = hessian.sweep(linear, terms, y, image)
        sweeps += 1
        if worst <= target:
            return True
        if should_stop():
            break
        is_settled = changes <= P["settled"] * np.count_nonzero(y) or sweeps >= 10
        if worst > P["slow"] * previous and is_settled:
            _newton_on_face(hessian, term, linear, terms[:, 3], y, image, target, should_stop)
            sweeps = 0
        previous = worst
    return False


def _newton_on_face(
    hessian: ModelHessian,
    term: Separable,
    linear: Floats,
    units: Floats,
    y: Floats,
    image: Floats,
    target: float,
    should_stop: Callable[[], bool],
) -> None:
    face, (slopes, low, high) = separable.face(y, *term.arrays)
    if face.size == 0:
        return
    block, start, units = hessian.restricted(face), y[face], units[face]
    rhs = -(linear[face] + hessian.ridge * start + slopes + block.pull_back(image))
    goal = max(0.5 * target, P["cgred"] * float(np.max(np.abs(rhs) / units)))

    def is_done(_: Floats, residual: Floats) -> bool:
        return float(np.max(np.abs(residual) / units)) <= goal or should_stop()

    scaling = jacobi(hessian.diagonal[face])
    direction, _ = conjugate_gradients(block, rhs, is_done, P["cgmax"], precondition=scaling)
    for _ in range(20):
        end = np.clip(start + direction, low, high)
        step = end - start
        change = block.matrix.matvec(step)
        curvature = (block.weights * block.centred(change)) @ change + block.ridge * (step @ step)
        if 0.5 * curvature < rhs @ step:
            y[face] = end
            image += block.weights * change
            return
        direction *= 0.5
