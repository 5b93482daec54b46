"""A referee in 200-digit arithmetic, which forgives rounding entry by entry and no other way."""

from decimal import Decimal, localcontext

import numpy as np

BACKWARD_ERROR = Decimal("2e-13")  # the documented 1e-13, and the rounding of the solver's own sums
INFINITY = Decimal("inf")


def _exact(values):
    return np.vectorize(lambda v: Decimal(float(v)), otypes=[object])(values)


def _xlogx(u):
    return u * u.ln() if u else u


def _exp(t):
    return t.exp() if abs(t) < 10**5 else (INFINITY if t > 0 else Decimal(0))


def _loss(loss, z, b):
    """One row's loss above its least value. Huber's delta is 1."""
    r = abs(z - b)
    if loss == "squared" or (loss == "huber" and r <= 1):
        return r * r / 2
    if loss == "huber":
        return r - Decimal("0.5")
    if loss == "squared_hinge":
        return max(1 - b * z, 0) ** 2
    if loss == "logistic":
        return max(-b * z, 0) + (1 + _exp(-abs(z))).ln()
    return _exp(z) - b * z - b + _xlogx(b)


def _dual_loss(loss, theta, b):
    """The least value of `_loss` plus theta * z."""
    if loss in ("squared", "huber"):
        assert loss == "squared" or abs(theta) <= 1
        return b * theta - theta * theta / 2
    if loss == "squared_hinge":
        assert b * theta >= 0
        return b * theta - theta * theta / 4
    if loss == "logistic":
        assert 0 <= b * theta <= 1
        return -_xlogx(b * theta) - _xlogx(1 - b * theta)
    assert theta <= b
    return -theta - _xlogx(b - theta) + _xlogx(b)


def _lengths(v, groups):
    """Each group's Euclidean norm, and its weight."""
    parts = [v[np.equal(groups, label)] for label in set(groups)]
    return np.array(
        [[Decimal(sum(part * part)).sqrt(), Decimal(len(part)).sqrt()] for part in parts]
    ).T


def relative_gap(A, b, loss, intercept, result, kind, size, groups=None):
    """Return the gap that `result.dual` proves, or fail if that is no dual point.

    `kind` is "lasso", "ball", "simplex" or "box", and `size` its lam, tau, total or two bounds.
    """
    with localcontext(prec=200):
        A, b, x, theta, size = map(_exact, (A, b, result.x, result.dual, size))
        size = size[()] if size.ndim == 0 else size
        losses = np.vectorize(lambda z, b: _loss(loss, z, b), otypes=[object])
        primal = losses(A @ x + Decimal(result.intercept), b).sum()
        v, slack = A.T @ theta, BACKWARD_ERROR * (abs(A).T @ abs(theta))
        assert not intercept or abs(theta.sum()) <= BACKWARD_ERROR * abs(theta).sum()
        groups = range(len(x)) if groups is None else groups
        pulls, weights = _lengths(np.maximum(abs(v) - slack, 0), groups)
        steepest, norm = max(pulls / weights), weights @ _lengths(x, groups)[0]
        if kind == "lasso":
            assert steepest <= size
            primal, support = primal + size * norm, 0
        elif kind == "ball":
            assert norm <= size * (1 + BACKWARD_ERROR)
            support = size * steepest
        elif kind == "simplex":
            assert min(x) >= 0
            assert abs(x.sum() - size) <= size * BACKWARD_ERROR
            support = size * max(v - slack)
        else:
            assert size[0] <= min(x) <= max(x) <= size[1]
            rising, falling = (v - slack)[v > slack], (v + slack)[v < -slack]
            support = (rising * size[1]).sum() + (falling * size[0]).sum()
        dual = sum(_dual_loss(loss, *row) for row in zip(theta, b, strict=True)) - support
        floor = Decimal("1e-8") * losses(0 * b, b).sum()
        return float((primal - dual) / max(primal, floor))
