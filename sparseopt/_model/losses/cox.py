"""Cox's proportional hazards model."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, cg

from ..._kernels.coupled import cox, risk_sets
from ..._kernels.jit import Array, Floats
from ..._kernels.newton.column_loss import ColumnLoss, Curvature
from ..._kernels.newton.cox import CoxCurvature, CoxOnColumns
from ..._matrices.interface import Design
from ..._matrices.validation import as_labels, as_real_array, distinct_labels
from ..._results.public import public
from ..._tuning.matrices import COX_ROW, DENSE_MULTIPLY_ADD, TILE_ENTRIES
from ..._tuning.rounding import BACKWARD_ERROR, FEW_ULPS
from ..coupled_hessian import CoupledHessian
from ..ridge import Ridge
from .coupled import CoupledLoss
from .named import NamedLoss
from .rows import RowValues

_FORMS = (
    "Pass two columns, time and event, or three, start, stop and event, or a structured array "
    "with those fields."
)
_TIME_ROUNDING = math.sqrt(np.finfo(float).eps)


@public
@dataclass(frozen=True, eq=False)
class Cox(NamedLoss):
    """Minus the log partial likelihood of right-censored times. It has no intercept.

    b has two columns, time and event (1 or True if it was seen), or is scikit-survival's
    structured array. With three columns, start, stop and event, a row is at risk after its start
    and up to its stop. Sample weights enter the risk sets too, as in R's survival package. Times
    that differ only by rounding are ties.

    Parameters
    ----------
    ties : {"efron", "breslow"}
        How events at one time are treated.
    strata : array_like of shape (m,), optional
        A label for each row. Each stratum has its own baseline hazard.
    """

    ties: str = "efron"
    strata: ArrayLike | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.ties, str) or self.ties not in ("efron", "breslow"):
            raise ValueError(f"ties is {self.ties!r}. Choose one of 'efron', 'breslow'.")


def survival_columns(b: Any, m: int) -> Floats:
    """Return the checked columns: times with rounded ties made exact, then 1 for an event or 0."""
    if scipy.sparse.issparse(b) or np.ma.isMaskedArray(b):
        raise TypeError(f"b is sparse or masked. {_FORMS}")
    if fields := getattr(getattr(b, "dtype", None), "names", None):
        if len(fields) not in (2, 3):
            raise ValueError(f"b has the fields {fields}. {_FORMS}")
        # scikit-survival puts the event first, as a Boolean.
        is_swapped = b.dtype[0].kind == "b" or (b.dtype[1].kind != "b" and fields[1:] == ("time",))
        b = np.column_stack([b[name] for name in fields[is_swapped:] + fields[:is_swapped]])
    columns = as_real_array(b, "b").astype(np.float64)
    if columns.shape not in ((m, 2), (m, 3)):
        raise ValueError(
            f"b has shape {columns.shape}, but the Cox loss on {m} rows needs {(m, 2)}. {_FORMS}"
        )
    if not np.isfinite(columns).all():
        raise ValueError("b contains NaN or inf. Remove the rows whose time or event is missing.")
    times, event, time = columns[:, :-1], columns[:, -1], columns[:, :-1].min(axis=1)
    if time.min() < 0.0:
        raise ValueError(
            f"b has the negative time {time.min():g} at index {time.argmin()}. Measure times "
            "from the start of follow-up, so that they are at least 0."
        )
    if (others := np.flatnonzero((event != 0.0) & (event != 1.0))).size:
        raise ValueError(
            f"b has the event {event[others[0]]:g} at index {others[0]}. Put the time first, then "
            "1 for an event and 0 for a censored row; for R's coding, pass status == 2."
        )
    times = _tied(times.ravel()).reshape(m, -1)
    if (empty := np.flatnonzero(np.diff(times) <= 0.0)).size:
        raise ValueError(
            f"b starts at {times[empty[0], 0]:g} and stops at {times[empty[0], 1]:g} at index "
            f"{empty[0]}. Pass start, stop and event in that order, with each stop after its start."
        )
    return np.column_stack([times, event])


def _tied(time: Floats) -> Floats:
    """Give each run of times that differ only by rounding its first, as R's `coxph` does.

    A time is often a difference of dates, so a small one has the rounding of a typical one.
    """
    distinct, places = np.unique(time, return_inverse=True)
    sizes = np.maximum(distinct, np.median(distinct))
    is_first = np.diff(distinct, prepend=-math.inf) > _TIME_ROUNDING * sizes
    return distinct[is_first][is_first.cumsum() - 1][places]


def _stratum_codes(strata: Any, m: int) -> Array:
    if strata is None:
        return np.zeros(m, np.int64)
    labels = as_labels(strata, "strata")
    if labels.shape not in ((m,), (m, 1)):
        raise ValueError(f"strata has shape {labels.shape} but A has {m} rows. Label each row.")
    return distinct_labels(labels.reshape(-1), "strata")[1]


def _gram_cost(matrix: Design, known: int) -> float:
    """Each column's image under W is dense."""
    m, n = matrix.shape
    return matrix.gram_cost(known) + m * (n - known) * (COX_ROW + 0.3 * DENSE_MULTIPLY_ADD * n)


class CoxHessian(CoupledHessian):
    """W is a weighted sum of squared contrasts. `weights` bound it from above."""

    def __init__(
        self, forest: cox.Forest, state: cox.State, matrix: Design, ridge: Ridge, floor: float
    ) -> None:
        self._forest, self._state = forest, state
        if floor > 0.0:
            self._state = cox.new_state(forest)
            cox.floored(forest, state, floor, self._state)
        super().__init__(matrix, self._state.bounds, ridge, centre=True)

    def packed(self) -> Curvature:
        curvature = CoxCurvature(self.matrix.packed(), self._forest, self._state)
        curvature.adopt()
        return curvature

    def image_of(self, u: Floats) -> Floats:
        return self._images(u[None].copy())[0]

    def _images(self, us: Floats) -> Floats:
        self.matrix.work.cost += COX_ROW * us.size
        for u in us:
            cox.multiply(self._forest, self._state, u)
        return us

    def intercept_step(self, u: Floats) -> float:
        return 0.0

    @property
    def gram_cost(self) -> float:
        known = 0 if self._known is None else self._known[1].size
        return 0.0 if self.has_gram else _gram_cost(self.matrix, known)

    def _fill_gram(self, known: int, rows: Floats) -> None:
        block, (m, n) = self.matrix.stored(), self.matrix.shape
        height = max(8, 16 * TILE_ENTRIES // m)
        for first in range(known, n, height):
            part = block.columns(np.arange(first, min(first + height, n)))
            images = self._images(part.dense_rows(0, m))  # type: ignore[arg-type]
            # Each image sums to 0, but for rounding that a column's mean would multiply.
            products = block.rmatvecs(images) - np.outer(images.sum(axis=1), self._centres)
            rows[first - known :][:height] = products
        rows[:, known:] = 0.5 * (rows[:, known:] + rows[:, known:].T)


def _iterated_gap(forest: cox.Forest, state: cox.State, excess: Floats, sizes: Floats) -> float:
    """Return `cox.perturbation_gap` where risk sets are not nested, so that u needs iterations."""
    m, roots = excess.size, np.sqrt(state.bounds)
    inverses = np.divide(1.0, roots, out=np.zeros(m), where=roots > 0.0)

    def product(v: Floats) -> Floats:
        cox.multiply(forest, state, image := inverses * v)
        return inverses * image

    noise, target = BACKWARD_ERROR * float(np.linalg.norm(roots)), inverses * excess
    with np.errstate(all="ignore"):
        hessian = LinearOperator((m, m), product, dtype=float)
        v = cg(hessian, target, rtol=0.0, atol=0.5 * noise, maxiter=m + 10)[0]
        is_solved = np.linalg.norm(product(v) - target) <= noise and not excess[roots == 0.0].any()
        return abs(float(v @ target)) if is_solved and np.ptp(inverses * v) <= 1.0 else math.inf


class CoxLoss(CoupledLoss):
    """Survival times. A model with this loss is centred, since a shift of z changes nothing."""

    has_kernels = True

    def __init__(self, settings: Cox, b: Floats, weights: Floats) -> None:
        self.b, self.weights, observed = b, weights, weights * b[:, -1]
        if not observed.any():
            raise ValueError(
                "b has no event on the rows that count, so the partial likelihood is constant. "
                "Include rows whose event was seen, coded as 1."
            )
        self._has_starts, strata = b.shape[1] == 3, _stratum_codes(settings.strata, len(b))
        arrange = risk_sets.staggered if self._has_starts else risk_sets.nested
        times = b[:, :2] if self._has_starts else b[:, 0]
        self.forest = arrange(times, observed, weights, strata, settings.ties == "efron")
        has_events = self.forest.terms > 0
        terms, events = self.forest.terms[has_events], self.forest.events[has_events]
        # The mean of log(k / terms) over k = 1, ..., terms.
        ties = np.log(np.arange(1, terms.max() + 1)).cumsum()[terms - 1] / terms - np.log(terms)
        self.least_value = float(events @ (np.log(events) + ties))

    def _state(self, z: Floats) -> tuple[float, float, cox.State]:
        state = cox.new_state(self.forest)
        return *cox.evaluate(self.forest, z, state, cox.new_scratch(self.forest)), state

    def evaluate(self, z: Floats, shift: float) -> RowValues:
        total, magnitude, state = self._state(z)
        hessian = partial(CoxHessian, self.forest, state)
        return RowValues(total, magnitude, state.neg_gradient, state.bounds, state.bounds, hessian)

    def fenchel_gap(self, z: Floats, shift: float, theta: Floats) -> float:
        """Bound it without the conjugate, for a theta near a multiple of minus the gradient.

        The dual function is concave, so from ``scale * theta`` to theta it falls no lower than the
        chord to its value at 0, which is the loss's infimum.
        """
        (total, _, state), theta = self._state(z), theta * self.weights
        slopes = state.neg_gradient
        # On a tail the dual domain ends at 0, which the rounding of a risk set's sum would hide.
        is_past = (theta * slopes < 0.0) & (np.abs(slopes) > 0.1 * state.bounds)
        if (np.abs(theta[is_past]) <= BACKWARD_ERROR * np.abs(slopes).sum()).any():
            return math.inf
        sizes, best = BACKWARD_ERROR * (np.abs(slopes) + np.abs(theta)), math.inf
        is_tied = self.forest.blocks != np.arange(z.size)
        sizes += FEW_ULPS * self.forest.observed * is_tied  # their slopes are differences
        for scale in (1.0, float(slopes @ slopes) / (float(slopes @ theta) or math.inf)):
            excess = slopes - scale * theta
            excess[np.abs(excess) <= 0.1 * sizes] = 0.0
            if scale >= 1.0 and best == math.inf:
                bound = _iterated_gap if self._has_starts else cox.perturbation_gap
                gap = bound(self.forest, state, excess, sizes)
                best = gap / scale + (1.0 - 1.0 / scale) * total
        return best if theta.any() else total

    def gains_along(self, u: Floats) -> Floats:
        return cox.gains(self.forest, u)

    def packed(
        self, matrix: Design, is_far: Array, offset: Floats, has_intercept: bool
    ) -> ColumnLoss:
        columns = matrix.packed(is_far, int(self.weights.argmax()))
        return CoxOnColumns(columns, self.forest, offset)

    def gram_cost(self, matrix: Design) -> float:
        return _gram_cost(matrix, 0)
