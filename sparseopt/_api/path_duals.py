"""Make the dual points of a path when they are asked for. Stored, each would be as long as b."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from .._kernels.jit import Array
from .._model.certificates.gap import Certifier
from .._model.penalties.ball import WeightedNorm
from .._model.ridge import Ridge
from .._results.path import Path
from .._solvers.monitor import Limits
from .._tuning.rounding import BACKWARD_ERROR, USUAL_TOL
from .inputs.l1 import RealInput


class PathDuals:
    """Certifies a point of a path of flat xs again, on the problem that `read` gives."""

    def __init__(
        self, read: Callable[[], RealInput], norm: WeightedNorm, ridge_rate: Ridge, path: Path
    ) -> None:
        self._read, self._norm, self._ridge_rate = read, norm, ridge_rate
        self._rows, self._tol, xs = path._results, path._tol, path.xs
        self._values, self._columns, self._starts = xs.data, xs.indices, xs.indptr.copy()
        self._intercepts = path.intercepts
        self._lock = threading.Lock()  # the matrix keeps what its passes find

    @cached_property
    def _data(self) -> RealInput:
        return self._read()

    def attach(self, path: Path) -> Path:
        """Give each point that has a gap and no dual point the means to make one."""
        duals = path._results["dual"]
        for k in (path._results["gap"] <= self._tol).nonzero()[0].tolist():
            duals[k] = partial(self, k) if duals[k] is None else duals[k]
        return path

    def __call__(self, k: int) -> Array | None:
        """Return the dual point, or None if A or b has changed."""
        lam, objective, gap = self._rows[["lam", "objective", "gap"]][k].item()
        certify = Certifier(self._norm.times(lam), max(gap, BACKWARD_ERROR), lambda: False)
        with self._lock, suppress(ValueError), self._data.running(Limits(self._tol, 0), None):
            model = self._data.model
            model = model.with_ridge(model.ridge.plus(lam, self._ridge_rate))
            span, n = slice(*self._starts[k : k + 2]), model.matrix.shape[1]
            x = np.bincount(self._columns[span], self._values[span], n).astype(float)
            point = model.at(x, shift=self._intercepts[k])  # from 0, an exponential may overflow
            if (proof := certify(point)).error > gap + BACKWARD_ERROR:
                proof = min(proof, certify(point, on_face=True), key=lambda each: each.error)
            allowed = USUAL_TOL * max(proof.scale, abs(objective))
            if proof.dual is not None and abs(proof.objective - objective) <= allowed < np.inf:
                return self._data.shaped_dual(proof.dual)
        return None
