"""Solve and certify blocks of signals for the convex formulations."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._kernels.cholesky import LEAST_DAMPING
from ..._kernels.jit import Array, Floats, Ints
from ..._kernels.signals import greedy
from ..._matrices.parallel_pass import equal_spans, run_all
from ..._model.certificates.signals import Proofs, SignalCertifier
from ..._model.dictionary import Dictionary, Fit, GramRows, Signals
from ..._model.penalties.separable import Penalty
from ..._tuning import signals as tuned

# Basis pursuit is solved at this relative misfit, and then followed along its tangent.
_NEAR_FIT = 5e-7


class ConvexSignals:
    """`form` is one of `greedy`'s, and `unit` the penalty at lam = 1, with the bounds.

    Given a `capacity`, Gram rows are formed as they are needed, and blocks must take turns.
    If every lam is 0, which `is_unpenalised`, the weights only measure the answer.
    """

    def __init__(
        self,
        dictionary: Dictionary,
        form: int,
        unit: Penalty,
        capacity: int | None,
        is_unpenalised: bool = False,
    ) -> None:
        self._weights = None
        if is_unpenalised:
            self._weights = np.where(unit.lam < np.inf, unit.lam, 0.0)
            unit = replace(unit, lam=unit.lam - self._weights)
        self.dictionary, self._form, self.capacity = dictionary, form, capacity
        (m, n), diagonal = dictionary.matrix.shape, dictionary.diagonal
        # On the simplex a constant in the Gram matrix changes nothing, and makes faces regular.
        shift = diagonal[diagonal > 0.0].min(initial=1e200) if form == greedy.SUM else 0.0
        self._gram = GramRows(dictionary, capacity, shift)
        weights, lower, upper = (each + np.zeros(n) for each in unit.arrays)
        is_usable = (diagonal + shift > 0.0) & (weights < np.inf)
        scales = np.divide(1.0, np.sqrt(diagonal + shift), out=np.zeros(n), where=is_usable)
        self._terms = greedy.Terms(np.where(is_usable, weights, 0.0), lower, upper, scales)
        self._largest_face = min(n, tuned.LARGEST_FACE, n if dictionary.model.ridge else m + 8)
        self._certifier = SignalCertifier(dictionary, unit, self._free_steps)
        self._loss_gram = None
        if n <= m and weights.all() and not (capacity or dictionary.model.ridge):
            self._loss_gram = dictionary.gram

    def __call__(
        self,
        signals: Signals,
        levels: Floats,
        starts: Floats | None,
        out_of_time: Callable[[], bool],
        threads: int,
        tol: float,
    ) -> tuple[Floats, Proofs]:
        """Return each signal's x, and what is known of it."""
        form, products = self._form, self.dictionary.correlations(signals.values)
        xs, aims = self._feasible(starts, levels, products), levels
        is_pursuit = self._is_pursuit(levels)
        tangents = np.zeros((len(xs) * is_pursuit, xs.shape[1]))
        if is_pursuit:
            aims = _NEAR_FIT * np.sqrt(signals.squares)
        self._solve((aims, signals.squares, products, xs, tangents), out_of_time, threads)
        if form == greedy.NORM:  # a little inside, however the norm is summed
            factors = np.fmin((1.0 - 2e-15) * levels / self._certifier.norms(xs), 1.0)[:, None]
            is_counted = self._terms.weights > 0.0
            xs *= factors if is_counted.all() else np.where(is_counted, factors, 1.0)
        elif form == greedy.SUM:
            xs *= (levels / xs.sum(axis=1))[:, None]
        certify = self._certificate(tangents if is_pursuit else None)
        if self._loss_gram is not None and tol and not is_pursuit:
            fit = self.dictionary.fit_from(self._loss_gram, signals, products, xs)
            if ((proofs := certify(signals, fit, levels)).errors <= tol).all():
                return xs, proofs
        proofs = certify(signals, self.dictionary.fit(signals, xs), levels)
        if self._weights is not None:
            proofs.fields["tau"] = (np.abs(xs) * self._weights).sum(axis=1)
        return xs, proofs

    def proofs(self, signals: Signals, levels: Floats, xs: Floats) -> Proofs:
        """Certify earlier answers, with their duals. One more step might spoil a proof."""
        if self._is_pursuit(levels):  # only the solver finds the tangents
            return self(signals, levels, xs, lambda: False, 1, 0.0)[1]
        self._gram.make_space()
        if (wanted := self._missing_rows(xs)).size:
            self._gram.add(wanted)
        return self._certificate(None)(signals, self.dictionary.fit(signals, xs), levels)

    def _is_pursuit(self, levels: Floats) -> bool:
        return self._form == greedy.MISFIT and not (levels.any() or self.dictionary.model.ridge)

    def _certificate(self, tangents: Floats | None) -> Callable[[Signals, Fit, Floats], Proofs]:
        by_form: dict[int, Callable[[Signals, Fit, Floats], Proofs]] = {
            greedy.LAM: self._certifier.penalised,
            greedy.NORM: self._certifier.ball,
            greedy.MISFIT: partial(self._certifier.denoising, tangents=tangents),
            greedy.SUM: self._certifier.simplex,
        }
        return by_form[self._form]

    def _missing_rows(self, xs: Floats) -> Ints:
        if not self.capacity:
            return np.empty(0, np.int64)
        return np.flatnonzero(xs.any(axis=0) & (self._gram.slots < 0))

    def _feasible(self, starts: Floats | None, levels: Floats, products: Floats) -> Floats:
        _, lower, upper, scales = self._terms
        if starts is not None:
            xs = np.clip(starts * (scales > 0.0), lower, upper)
        else:
            xs = np.tile(np.clip(0.0, lower, upper), (len(products), 1))
        if self._form == greedy.SUM:
            empty = np.flatnonzero(~xs.any(axis=1))
            slopes = 0.5 * np.outer(levels[empty], self.dictionary.diagonal) - products[empty]
            xs[empty, slopes.argmin(axis=1)] = 1.0
            xs *= (levels / xs.sum(axis=1))[:, None]
        return xs

    def _solve(
        self,
        block: tuple[Floats, Floats, Floats, Floats, Floats],
        out_of_time: Callable[[], bool],
        threads: int,
    ) -> None:
        """Run the kernel, and again on the signals that stopped for a Gram row."""
        gram, outcomes = self._gram, np.full(len(block[0]), greedy.FAILED)
        gram.make_space()

        def run(span: slice) -> None:
            chosen, given = pending[span], greedy.Gram(gram.entries, gram.slots, LEAST_DAMPING)
            problem = given, self._terms, self._form, self._largest_face
            while chosen.size and not out_of_time():
                chosen = chosen[greedy.solve(*problem, chosen, *block, outcomes) :]

        pending, wanted = np.arange(outcomes.size), self._missing_rows(block[3])
        while pending.size and (not wanted.size or gram.add(wanted)) and not out_of_time():
            run_all(run, equal_spans(pending.size, min(threads, pending.size)))
            pending = np.flatnonzero(outcomes >= 0)
            wanted = np.unique(outcomes[pending])

    def _free_steps(self, is_free: Array, gradients: Floats) -> Floats:
        gram = greedy.Gram(self._gram.entries, self._gram.slots, LEAST_DAMPING)
        steps, is_free = np.zeros(gradients.shape), is_free & (self._terms.scales > 0.0)
        greedy.free_steps(gram, self._terms, self._largest_face, is_free, gradients, steps)
        return steps
