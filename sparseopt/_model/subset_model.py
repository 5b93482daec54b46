"""A linear model whose points have few non-zeros."""

import copy
from dataclasses import replace

import numpy as np

from .._kernels.jit import Floats, Ints
from .._matrices.lazy import lazy
from .._tuning.matrices import DENSE_ENTRY
from .._tuning.subset import OUTLYING
from .objective import LinearModel, ModelPoint
from .smooth import Point

_POWER_STEPS = 30


class SubsetModel(LinearModel):
    """Evaluates by the columns in use, so that only a full gradient reads the whole matrix."""

    def at(self, x: Floats, near: Point | None = None, shift: float | None = None) -> ModelPoint:
        return self.at_sparse(x, near) if shift is None else super().at(x, near, shift)

    def reweighted(self, weights: Floats) -> "SubsetModel":
        """Return the model with other sample weights. Its loss must go row by row."""
        loss = copy.copy(self.loss)
        loss.weights = weights
        return replace(self, loss=loss)

    def partial_gradient(self, point: ModelPoint, chosen: Ints) -> Floats:
        """Return the chosen entries of the gradient."""
        if "loss_gradient" in point.__dict__ or chosen.size == 0:
            return point.gradient[chosen]
        return self.ridge.restricted(chosen).gradient(point.x[chosen]) - self.matrix.columns(
            chosen
        ).rmatvec(point.rows.neg_gradient)

    @property
    def curvature_floor(self) -> float:
        """That of a Taylor model. Huber's curvature vanishes on outliers, which a swap may fit."""
        return 0.25 if self.loss.dual_bound < np.inf else 1e-6

    def dense_columns(self, chosen: Ints) -> Floats | None:
        """Return the chosen columns as rows, unless products with that copy would cost more."""
        block, m = self.matrix.columns(chosen).stored(), self.matrix.shape[0]
        return block.dense_rows(0, m) if DENSE_ENTRY * m * chosen.size <= block.pass_cost else None

    @lazy
    def outlying_columns(self) -> Ints:
        """The columns in memory whose median non-zero is dwarfed by one cell, the worst first."""
        ratios = np.zeros(self.matrix.shape[1])
        for j, cells in enumerate(self.matrix.cells()):
            ratios[j] = _outlying_ratio(cells)
            if ratios[j] and self.has_intercept and cells.size == self.matrix.shape[0]:
                ratios[j] = _outlying_ratio(cells - np.median(cells))  # 0 for a centred indicator
        return np.argsort(-ratios, kind="stable")[: np.count_nonzero(ratios)]

    @lazy
    def is_fitted_at_origin(self) -> bool:
        """Whether the intercept and offset fit b to rounding, or no column could add to them."""
        is_exact = self.dual_norm(self.origin.rows.neg_gradient) < 1e-6 * self.residual_scale
        return is_exact or bool(np.isinf(self.usable_norms).all())

    @lazy
    def usable_norms(self) -> Floats:
        """The centred column norms with the ridge; inf where they are only rounding."""
        norms, centred_norms, _ = self.column_stats
        return np.where(
            centred_norms > 4e-8 * norms, np.sqrt(centred_norms**2 + self.ridge.weights), np.inf
        )

    @property
    def units(self) -> Floats:
        """A finite, positive length for each column."""
        return np.minimum(self.usable_norms, self.norms + 1e-60)

    def lipschitz(self) -> float:
        """Estimate the Hessian's norm at the origin."""
        hessian, estimate = self.hessian(self.origin, 1.0), 0.0
        v = np.random.default_rng(0).standard_normal(self.matrix.shape[1])
        for _ in range(_POWER_STEPS):
            v = hessian.product(v / np.linalg.norm(v))
            largest = float(np.abs(v).max())
            if largest == 0.0:
                return 1.0
            v = v / largest
            before, estimate = estimate, largest * float(np.linalg.norm(v))
            if estimate <= 1.001 * before:
                break
        return 1.01 * estimate  # power iteration comes from below


def _outlying_ratio(cells: Floats) -> float:
    """Return the largest size over the median non-zero one, or 0 if that is moderate."""
    sizes = np.abs(cells)
    top = float(sizes.max(initial=0.0))
    if 2 * np.count_nonzero(sizes > top / OUTLYING) >= np.count_nonzero(sizes):
        return 0.0
    return top / float(np.median(sizes[sizes > 0.0]))
