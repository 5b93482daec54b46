"""Search blocks of signals for their best subsets."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._kernels.cholesky import LEAST_DAMPING
from ..._kernels.jit import WORK_LIMIT, Floats, Ints
from ..._kernels.signals import subsets
from ..._model.certificates.signals import Proofs, SignalCertifier
from ..._model.dictionary import Dictionary, Signals
from ..._model.penalties.separable import NONNEGATIVE
from ..._tuning import signals as tuned
from ..._tuning.rounding import SOLVE_ROUNDING, SUM_ROUNDING, USUAL_TOL

_MOST_REFITS = 3


class SubsetSignals:
    """The swap search on the Gram matrix of columns scaled to length 1."""

    capacity = None

    def __init__(self, dictionary: Dictionary, include: Ints, nonneg: bool, tol: float) -> None:
        self.dictionary, self._nonneg, self._tol = dictionary, nonneg, 0.1 * min(tol, USUAL_TOL)
        lengths = np.sqrt(dictionary.diagonal)
        self._scales = np.divide(1.0, lengths, np.zeros(lengths.size), where=lengths > 0.0)
        self._gram = dictionary.gram * np.outer(self._scales, self._scales)
        self._is_locked = np.isin(np.arange(lengths.size), include)
        # Other libraries' pursuits take every column to have length 1, and so prefer long ones.
        is_even = np.ptp(lengths) <= 1e-9 * lengths.max()
        self._preferences = np.array([np.ones(lengths.size), lengths][: 1 if is_even else 2])
        self._certifier = SignalCertifier(dictionary, NONNEGATIVE, np.multiply)

    def __call__(
        self,
        signals: Signals,
        levels: Floats,
        starts: Floats | None,
        out_of_time: Callable[[], bool],
        threads: int,
        tol: float,
    ) -> tuple[Floats, Proofs]:
        """See `ConvexSignals`."""
        products, n = self.dictionary.correlations(signals.values) * self._scales, len(self._gram)
        xs = (
            np.zeros(products.shape)
            if starts is None
            else starts * np.sqrt(self.dictionary.diagonal)
        )
        sizes, is_settled = np.minimum(levels, n).astype(np.int64), np.zeros(len(xs), np.bool_)
        kicks = max(tuned.KICK_MOVES, tuned.KICK_ENTRIES // n)
        settings = self._gram, self._is_locked, self._nonneg, self._preferences, self._tol, kicks
        largest = int(sizes.max()) + 2
        height = int(WORK_LIMIT / (n * largest * (kicks + 4 * largest))) + 1
        parts = [slice(first, first + height) for first in range(0, len(xs), height)]
        for part in parts:
            if not out_of_time():
                block: tuple[Any, ...] = sizes, signals.squares, products, xs, is_settled
                subsets.solve(*settings, *(each[part] for each in block))
        xs *= self._scales
        # The search's updates drift on nearly dependent columns, so the data has the last word.
        for refits_left in range(_MOST_REFITS, -1, -1):
            fit = self.dictionary.fit(signals, xs)
            gradients = fit.gradients + self.dictionary.model.ridge.gradient(xs)
            steps = np.concatenate([self._steps(xs[part], gradients[part]) for part in parts])
            gains = np.abs(np.einsum("ij,ij->i", steps, gradients))
            is_fitted = gains <= SOLVE_ROUNDING * (fit.values + SUM_ROUNDING * signals.squares)
            moves = ~is_fitted & ((xs + steps >= 0.0).all(axis=1) | (not self._nonneg))
            if not (refits_left and moves.any()):
                break
            xs[moves] += steps[moves]
        proofs = self._certifier.subsets(signals, fit)
        return xs, proofs._replace(errors=np.where(is_settled & is_fitted, proofs.errors, np.inf))

    def _steps(self, xs: Floats, gradients: Floats) -> Floats:
        """Return each signal's Newton step on its support, from a fresh factor."""
        members = np.argsort(xs == 0.0, kind="stable")[:, : np.count_nonzero(xs, axis=1).max()]
        places = np.arange(len(xs))[:, None], members
        is_used = xs[places] != 0.0  # a smaller support is padded
        blocks = self._gram[members[:, :, None], members[:, None]]
        blocks *= is_used[:, :, None] & is_used[:, None]
        blocks += LEAST_DAMPING * np.eye(members.shape[1])
        scales, steps = self._scales[members] * is_used, np.zeros(xs.shape)
        slopes = scales * gradients[places]
        steps[places] = -scales * np.linalg.solve(blocks, slopes[:, :, None])[:, :, 0]
        return steps
