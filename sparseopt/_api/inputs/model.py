"""Check the arguments that define f, and build it."""

from typing import Any

import numpy as np

from ..._kernels.jit import Array, Floats
from ..._matrices.validation import as_labels
from ..._model.losses.cox import Cox, CoxLoss, survival_columns
from ..._model.losses.multinomial import Multinomial
from ..._model.losses.named import AnyLoss, Loss, NamedLoss
from ..._model.losses.rows import BUILT_IN, bind, built_in
from ..._model.objective import LinearModel
from ..prepare import as_matrix, coupled_matrix
from . import checks
from .ridge import checked_ridge

_COUPLED = {"multinomial": Multinomial, "cox": Cox}


def build_model(
    A: Any, b: Any, loss: Any, ridge: Any, intercept: Any, sample_weight: Any, offset: Any
) -> LinearModel:
    """Return the checked smooth objective. A's values are checked when it is first used."""
    loss = as_loss(loss)
    intercept = checks.flag(intercept, "intercept")
    if isinstance(loss, Multinomial):
        raise ValueError(
            "loss is 'multinomial', which only lasso, lam_max and lasso_path take. Call one of "
            "those, or fit each class against the rest with loss='logistic'."
        )
    matrix = coupled_matrix(A, "cox") if isinstance(loss, Cox) else as_matrix(A)
    m, ridge = matrix.shape[0], checked_ridge(ridge, matrix.shape[1])
    weights = np.ones(m) if sample_weight is None else sample_weights(sample_weight, m)
    if offset is not None:
        offset = checks.scalar_or_vector(offset, "offset", m, "row")
        offset = checks.in_range(np.where(weights > 0.0, offset, 0.0), "offset", allow_tiny=True)
    if isinstance(loss, Cox):
        if intercept:
            raise ValueError(
                "intercept is True but loss is 'cox', whose baseline hazard takes the place of an "
                "intercept. Leave intercept out."
            )
        survival = CoxLoss(loss, survival_columns(b, m), weights)
        return LinearModel(matrix, survival, offset, ridge, True)
    observed = _observations(b, loss, weights, intercept)
    return LinearModel(matrix, bind(loss, observed, weights), offset, ridge, intercept)


def as_loss(loss: Any) -> AnyLoss:
    """Return the loss object that a name or an object stands for."""
    if isinstance(loss, str):
        checks.choice(loss, "loss", (*BUILT_IN, *_COUPLED))
        return BUILT_IN[loss].settings() if loss in BUILT_IN else _COUPLED[loss]()
    if isinstance(loss, type):
        raise TypeError(f"loss is the class {loss.__name__}. Pass an instance: {loss.__name__}().")
    if not isinstance(loss, NamedLoss | Loss):
        raise TypeError(
            f"loss is of type {type(loss).__name__}. Pass one of {(*BUILT_IN, *_COUPLED)}, "
            "or an object with methods value, derivative and curvature."
        )
    return loss


def sample_weights(sample_weight: Any, m: int) -> Floats:
    """Return m checked weights."""
    weights = checks.scalar_or_vector(sample_weight, "sample_weight", m, "row")
    checks.in_range(checks.no_negatives(weights, "sample_weight"), "sample_weight")
    if not weights.any():
        raise ValueError("sample_weight is 0 on every row. Give some row a weight above zero.")
    return np.broadcast_to(weights, m).copy()


def _observations(b: Any, loss: AnyLoss, weights: Floats, intercept: bool) -> Floats:
    used, kind = weights > 0.0, built_in(loss)
    if kind and kind.takes_labels:
        return kind.observations(labels_of(b, used.size), used, intercept)
    observed = checks.vector(b, "b", used.size, "row")
    if np.count_nonzero(used) < used.size:
        observed[~used] = 0.0
    checks.in_range(observed, "b")
    return kind.observations(observed, used, intercept) if kind else observed


def labels_of(b: Any, m: int) -> Array:
    """Return one label a row, of any kind."""
    labels = checks.flattened(as_labels(b, "b"), "b", m, "row")
    return checks.vector(labels, "b", m, "row") if labels.dtype.kind in "biufc" else labels
