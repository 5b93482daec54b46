"""Leave-one-out's steps, taken while a path is solved."""

from contextvars import ContextVar
from typing import Any

import numpy as np

from ..._kernels.inner.entry_gram import EntryGram
from ..._kernels.jit import Floats, Ints
from ..._kernels.leverages import Recorder, Stepped
from ..._kernels.newton.driver import Run
from ..._kernels.newton.rows import RowsOnColumns
from ..._model.objective import LinearModel, ModelPoint
from ..._tuning.rounding import SOLVE_ROUNDING
from .given_gram import Spectrum

_CHUNK = 128  # of eigenvectors, whose images are dense


class RowSteps:
    """What is `found` at each of some falling lams. `reliefs` are those of `Leverages`."""

    def __init__(self, lams: Floats, reliefs: Floats) -> None:
        self._lams, self.reliefs, shape = lams, reliefs, (lams.size, reliefs.size)
        is_known = np.zeros(lams.size, np.int64)
        self.found = Stepped(np.empty(shape), np.empty(shape), np.empty(lams.size), is_known)

    def _places(self, lams: Floats) -> Ints:
        return np.searchsorted(-self._lams, -lams)

    def forget(self, lams: Floats) -> None:
        """Note that some points are solved anew."""
        self.found.is_known[self._places(lams)] = 0

    def attach(self, run: Run, model: LinearModel, loss: Any, inner: Any) -> None:
        """Observe the driver, if its parts are compiled and hold a factor."""
        run.has_observer = isinstance(inner, EntryGram) and model.loss.has_kernels
        if not run.has_observer:
            return
        rows, weights = model.packed() if inner.is_given else loss, model.loss.weights
        assert isinstance(rows, RowsOnColumns)
        if inner.is_given:
            (curvature := rows.curvature).weights[:] = weights
            curvature.adopt()
            if curvature.total:
                rows.columns.dots(rows.every, 0, weights / curvature.total, curvature.means)
        run.observer = recorder = Recorder(inner, rows.curvature, weights, self.reliefs)
        recorder.rows, recorder.found, recorder.places = rows, self.found, self._places(run.lams)

    def on_spectrum(self, start: ModelPoint, spectrum: Spectrum, lams: Floats) -> None:
        """Take the steps of a ridge on the squared loss, which are exact."""
        model, (vectors, inverses, moves) = start.model, spectrum
        weights, residuals = model.loss.weights, start.rows.neg_gradient
        shares = weights * (model.has_intercept / weights.sum())
        values, changes = np.zeros((2, lams.size, weights.size))
        values += model.has_intercept / weights.sum()
        for first in range(0, len(vectors), _CHUNK):
            images = model.matrix.matvecs(vectors[part := slice(first, first + _CHUNK)])
            images -= (images @ shares)[:, None]
            changes += moves[:, part] @ images
            values += inverses[:, part] @ np.square(images, out=images)
        zs, stakes, totals, is_known = self.found
        for k, change, value in zip(self._places(lams), changes, values, strict=True):
            rest = np.maximum(1.0 - weights * value, SOLVE_ROUNDING)
            slopes = (residuals - weights * change) / rest
            shifts = -slopes * value
            zs[k], stakes[k] = start.z + start.intercept + change + shifts, shifts * slopes
            totals[k], is_known[k] = 0.5 * slopes @ (slopes * model.inverse_weights), 1


# Those that the path in this thread should take.
wanted: ContextVar[RowSteps | None] = ContextVar("row_steps", default=None)
