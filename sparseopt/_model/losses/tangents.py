"""Bound a loss's share of the duality gap from its tangents, where its conjugate is not known.

A row's share is ``loss(z) + theta * z`` less the least value of that sum over z. It is convex in
theta and 0 at the row's own negative slope g. Two bounds follow:

- between g and 0 it lies below the chord to ``loss(z) - least_value``, its value at theta = 0;
- if the negative slope has passed theta at some y, the sum is least between z and y, so the share
  is at most ``|theta - g| * |y - z|``.

The first serves a residual that was only shrunk. The second serves one that was corrected too.
"""

from collections.abc import Callable

import numpy as np

from ..._kernels.jit import Floats
from ..._tuning.rounding import FEW_ULPS

_ROUNDING = FEW_ULPS  # of theta, which has been through the sample weights and back
_TRIALS = 12


def gap_bounds(
    call: Callable[[str, Floats], Floats], z: Floats, least: Floats, theta: Floats
) -> Floats:
    """Return a bound for each row, or inf. `call` evaluates one of the methods of a `Loss`."""
    g, excess = -call("derivative", z), np.abs(call("value", z) - least)
    side, distance = np.sign(theta - g), np.abs(theta - g)
    needed = distance - _ROUNDING * np.abs(g)
    with np.errstate(all="ignore"):
        is_shrunk = (side == -np.sign(g)) & (distance <= np.abs(g))
        bounds = np.where(is_shrunk, distance / np.abs(g) * excess, np.inf)
        bounds[needed <= 0.0] = 0.0
        newton, size = 1.25 * distance / call("curvature", z), float(np.abs(z).max()) or 1.0
        reach = np.where(np.isfinite(newton), np.abs(newton), 1e-6 * size) + _ROUNDING * np.abs(z)
        for _ in range(_TRIALS):
            y = z - side * reach
            has_passed = side * (-call("derivative", y) - g) >= needed
            has_passed &= np.isfinite(call("value", y))  # a formula may go on past the domain
            bounds = np.where(has_passed, np.minimum(bounds, distance * reach), bounds)
            if (bounds < np.inf).all():
                break
            reach = np.where(bounds < np.inf, 0.0, 8.0 * reach)
    return bounds
