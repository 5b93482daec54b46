"""The best intercept for given predictions.

The objective minimises over the intercept at every evaluation. No solver then sees it, which is
why it is never penalised or counted, and the columns are in effect centred.
"""

import math

from .._kernels.jit import Floats
from .._tuning.rounding import HALF_ULP
from .losses.rows import RowLoss, RowValues

_MAX_STEPS = 200


def fit_intercept(loss: RowLoss, z: Floats, shift: float) -> tuple[float, RowValues]:
    """Run bracketed Newton steps from `shift`. The negative gradients returned sum to zero."""
    low, high = -math.inf, math.inf
    reach, last_step, last_proposal = 0.1, math.inf, math.inf
    for turn in range(_MAX_STEPS):
        rows = loss.evaluate(z, shift)
        if not math.isfinite(rows.magnitude):
            break
        neg_gradient = float(rows.neg_gradient.sum())
        if neg_gradient == 0.0:
            return shift, rows
        bend = rows.curvature if rows.curvature.any() else rows.secant
        stiffness = float(bend.sum())
        if stiffness == 0.0:
            break
        step = neg_gradient / stiffness
        # In a perfect fit only rows with z = 0 still feel the shift, which shrinks for ever.
        unit = float(abs(z).max()) if turn == _MAX_STEPS - 1 else 0.0
        distance = min(abs(step), high - low)  # where rows underflow, only the bracket closes
        if step * neg_gradient <= HALF_ULP * abs(rows.total) or distance * 1e15 <= max(
            abs(shift), rows.magnitude / abs(rows.neg_gradient).sum(), unit
        ):
            # The last step is too short to need another pass.
            balanced = rows._replace(neg_gradient=rows.neg_gradient - step * bend)
            return shift + math.copysign(distance, step), balanced
        low, high = (shift, high) if neg_gradient > 0.0 else (low, shift)
        step = neg_gradient / max(float(rows.curvature.sum()), reach * float(rows.secant.sum()))
        reach *= 0.25
        proposal = abs(step)
        if math.isfinite(high - low):
            if proposal > 0.5 * last_step or not low < shift + step < high:
                step = 0.5 * (low + high) - shift
        elif proposal > 0.5 * last_proposal:  # on an exponential tail they never shrink
            step = math.copysign(max(proposal, 2.0 * last_step), step)
        shift, last_step, last_proposal = shift + step, abs(step), proposal
    return shift, rows._replace(total=math.inf)
