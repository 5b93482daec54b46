"""Search subsets under bounds or constraints, or with a quantile. Each fit is a convex solve."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.jit import Floats, Ints
from ..._model.certificates.gap import Certificate
from ..._model.kinked.problem import Pair, Problem
from ..._model.penalties.cardinality import Cardinality
from ..._results.result import Status
from ..._tuning import multipliers as tuned
from ..._tuning.rounding import HALF_DIGITS, USUAL_TOL
from ..monitor import Monitor
from ..multipliers.loop import Answer
from ..multipliers.starts import solve_from


class _Fit(NamedTuple):
    value: float  # inf unless it was solved
    status: Status
    answer: Answer
    proof: Certificate


class ConstrainedSearch:
    """Starts from backward and from forward selection, then swaps columns while that pays."""

    def __init__(self, problem: Problem, limit: Cardinality, monitor: Monitor[Any]) -> None:
        self._problem, self._limit, self._monitor = problem, limit, monitor
        self._n = problem.split(problem.linear)[0].size

    def solve(self, start: Pair) -> Status:
        """Leave the best subset found with the monitor."""
        monitor = self._monitor
        whole = self._fit(np.arange(self._n), start)
        fit = self._backward(whole)
        if whole.status is not Status.INFEASIBLE and fit is not whole:
            starts = [self._forward(start), fit]
            if 0 < np.count_nonzero(start.x[: self._n]):
                starts.append(self._fit(self._limit.occupied(start.x[: self._n]), start))
            fit = min(starts, key=lambda each: each.value)
        while True:
            residual = fit.proof.error if fit.value < math.inf else math.inf
            shown = Certificate(fit.proof.objective, residual, None, fit.proof.dual)
            status = monitor.judge(fit.answer, shown, may_end=False)
            monitor.end_at(fit.answer, shown)
            if whole.status is Status.INFEASIBLE:
                monitor.end_at(fit.answer, whole.proof)
                return whole.status
            if status or fit is whole or (better := self._swapped(fit)) is None:
                if fit.status is Status.UNBOUNDED:
                    return fit.status
                return status or (Status.TIME_LIMIT if monitor.out_of_time() else monitor.give_up())
            fit = better

    def _fit(self, columns: Ints, start: Pair) -> _Fit:
        weights = np.zeros(start.x.size)
        weights[: self._n], weights[columns] = math.inf, 0.0
        problem = replace(self._problem, norm=replace(self._problem.norm, weights=weights))
        monitor = self._monitor.nested(min(self._monitor.tol, USUAL_TOL), 2 * tuned.PATIENCE)
        status = solve_from(problem, Pair(start.x, start.y), monitor, True)
        proof = monitor.certificate
        is_feasible = status is not Status.INFEASIBLE and proof.stationarity < math.inf
        answer = monitor.best
        if not is_feasible:  # its multipliers have run off
            answer = answer._replace(pair=Pair(answer.pair.x, np.zeros(start.y.size)))
        return _Fit(proof.objective if is_feasible else math.inf, status, answer, proof)

    def _taken(self, fit: _Fit) -> Ints:
        return self._limit.occupied(fit.answer.x)

    def _by_size(self, fit: _Fit) -> Ints:
        """Return the subset from the largest term down, after those that must stay."""
        sizes = np.abs(fit.answer.x) * self._problem.matrix.norms[: self._n]
        sizes[self._limit.include], taken = math.inf, self._taken(fit)
        return taken[np.argsort(-sizes[taken], kind="stable")]

    def _entering(self, fit: _Fit, taken: Ints) -> Ints:
        """Return the other columns that would help, steepest first: to feasibility, if need be."""
        problem, y = self._problem, fit.proof.dual
        y = y if fit.status is Status.INFEASIBLE and y is not None else fit.answer.pair.y
        g, box = problem.matrix.rmatvec(y), problem.penalty
        rates: Floats = np.abs(g) * np.where(g > 0.0, box.lower < 0.0, box.upper > 0.0)
        rates = (rates / problem.matrix.norms)[: self._n]
        rates[taken] = 0.0
        return np.argsort(-rates, kind="stable")[: np.count_nonzero(rates)]

    def _backward(self, fit: _Fit) -> _Fit:
        """Drop the smallest third at a time. If that is infeasible, drop one that can be spared."""
        k, needed = self._limit.k, set(self._limit.include.tolist())
        while (order := self._by_size(fit)).size > k:
            order = order[np.argsort([j not in needed for j in order.tolist()], kind="stable")]
            fewer = self._fit(order[: max(k, 2 * order.size // 3)], fit.answer.pair)
            for j in order[::-1].tolist() if fit.value < fewer.value == math.inf else ():
                if j in needed or len(needed) > k or self._monitor.out_of_time():
                    break
                if (trial := self._fit(order[order != j], fit.answer.pair)).value < math.inf:
                    fewer = trial
                    break
                needed.add(j)
            fit = fewer
        return fit

    def _forward(self, start: Pair) -> _Fit:
        fit = self._fit(taken := self._limit.include, start)
        while (room := self._limit.k - taken.size) and (new := self._entering(fit, taken)).size:
            taken = np.append(taken, new[: min(room, 1 + taken.size // 8)])
            fit = self._fit(taken, fit.answer.pair)
        return fit

    def _swapped(self, fit: _Fit) -> _Fit | None:
        taken, limit = self._taken(fit), self._limit
        to_beat = fit.value - HALF_DIGITS * fit.proof.scale
        for j in self._entering(fit, taken)[: tuned.SWAP_CANDIDATES]:
            wider = self._fit(np.append(taken, j), fit.answer.pair)
            if not wider.value < to_beat or self._monitor.out_of_time():
                continue
            if (order := self._by_size(wider)).size <= limit.k:
                return wider
            for i in [i for i in order[limit.include.size :][::-1] if i != j][: tuned.SWAP_DROPS]:
                if (trial := self._fit(order[order != i], wider.answer.pair)).value < to_beat:
                    return trial
        return None
