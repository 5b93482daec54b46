"""Solve the points of a segment together, so that each pass over tall data is a matrix product.

Hessians are formed at the segment's two ends, and the points between them interpolate. That model
predicts each point, and Newton steps on all of them at once correct it. There is no line search:
the segment ends before a point that does not converge fast, and the driver takes that one.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dger

from ..._kernels.cholesky import LEAST_DAMPING
from ..._kernels.jit import Floats
from ..._kernels.newton.parts import Step, Tally
from ..._model.certificates.path_segment import PathSegment
from ..._model.objective import LinearModel, ModelPoint
from ..._model.penalties.separable import Penalty
from ..._model.ridge import Ridge
from ..._tuning import paths as tuned
from ..._tuning.rounding import TINY
from ..newton.given_gram import GivenGram
from ..newton.packing import pack_penalty
from .block_points import BlockPoints


class Blocks:
    """Carries the last Hessian, and the length that suits its drift, to the next segment."""

    def __init__(self, tol: float) -> None:
        self._tol, self._length = tol, tuned.FIRST_BLOCK
        self.gram: Floats | None = None  # near the next start, if the columns stay

    def suits(self, model: LinearModel) -> bool:
        """Tell whether products cost more than the loss, and blocks have not failed."""
        is_dense = model.matrix.pass_cost >= tuned.BLOCK_ROW * model.matrix.shape[0]
        return is_dense and self._length > 1 and is_tall(model)

    def follow(
        self, start: ModelPoint, unit: Penalty, rate: Ridge, lam: float, lams: Floats
    ) -> PathSegment | None:
        """Return the first of the points that follow `start`, which is the solution at `lam`."""
        model, lams = start.model, lams[: self._length]
        first = gram_at(start) if self.gram is None else self.gram
        models = Models(first, unit, model.ridge, rate)
        x = models.minimiser(0.0, lams[-1], start.x, start.loss_gradient, start.x)
        if not (end := model.at(x, near=start)).value < np.inf:
            self._length = 1
            return None
        models.last = gram_at(end)
        places, xs = models.predicted(start, end, min(lam, lams[0] * lams[0] / lams[-1]), lams)
        guesses = np.multiply.outer(1.0 - places, start.intercept)
        guesses += np.multiply.outer(places, end.intercept)
        del end  # its vectors are as long as b
        points = BlockPoints.of(model, [model] * lams.size)
        points.start(xs, np.outer(lams, rate.weights), guesses)
        # The curvature changes most along the path, where a point's neighbours measure it.
        secants = ([pair] for pair in zip(spans(xs), spans(points.gradients), strict=True))
        lanes = {k: Lane(models, places[k], lams[k], own) for k, own in enumerate(secants)}
        count = min(correct(points, lanes, self._tol, is_chain=True), default=lams.size)
        growth = min(tuned.BLOCK_DRIFT / drift(first, models.last), 2.0)
        self._length = int(min(max(growth * count, 2 * (count == lams.size)), tuned.LONGEST_BLOCK))
        self.gram = models.last if count == lams.size else None
        return points.segment(0, count) if count else None


class Lane(NamedTuple):
    """One problem of a block."""

    models: "Models"
    place: float
    lam: float
    secants: list[tuple[Floats, Floats]]  # steps, with the changes of the gradient over them


def is_tall(model: LinearModel) -> bool:
    """Tell whether a step's pass costs far more than its solve on the Gram block."""
    least = max(tuned.BLOCK_PASS, tuned.BLOCK_TALLNESS * model.matrix.shape[1] ** 2)
    return model.matrix.pass_cost >= least and not model.loss.is_quadratic


def correct(points: BlockPoints, lanes: dict[int, Lane], tol: float, is_chain: bool) -> list[int]:
    """Improve some points in place, and return those that failed. A chain ends at such a point."""
    xs, gradients, failed = points.xs, points.gradients, []
    violations = dict.fromkeys(lanes, np.inf)  # of the unfinished points
    while True:
        earlier, violations, before = violations, {}, (xs.copy(), gradients.copy())
        for k in earlier:
            models, place, lam, secants = lanes[k]
            x, gradient = xs[k], gradients[k]
            violation, is_finished = models.measure(lam, x, gradient, points.totals[k], tol)
            if violation < tuned.BLOCK_RATE * earlier[k] and not is_finished:
                x[:] = models.minimiser(place, lam, x, gradient, x, secants)
                violations[k] = violation
            elif not is_finished:
                failed.append(k)
                if is_chain:
                    break
        if not violations:
            return failed
        points.renew(list(violations))
        for k in violations:
            lanes[k].secants.append((xs[k] - before[0][k], gradients[k] - before[1][k]))


class Models:
    """Quadratic models, whose Hessian runs from `first` at the place 0 to `last` at 1."""

    def __init__(self, first: Floats, unit: Penalty, ridge: Ridge, rate: Ridge) -> None:
        self.first = self.last = first
        self._penalty, self._step = pack_penalty(unit, ridge, rate), Step(len(first))
        self._inner = GivenGram(first.copy(), unit, self._penalty, Tally()).inner
        self._step.goal = self._step.enough = self._step.wanted = tuned.BLOCK_GOAL
        self._step.damping = LEAST_DAMPING

    def minimiser(
        self,
        place: float,
        lam: float,
        anchor: Floats,
        gradient: Floats,
        guess: Floats,
        secants: Iterable[tuple[Floats, Floats]] = (),
    ) -> Floats:
        """Minimise the model that has that gradient at `anchor`, plus the penalty.

        Its Hessian is updated as in BFGS, by some steps and the changes of the gradient over them.
        """
        inner, step = self._inner, self._step
        np.add(self.first, place * (self.last - self.first), out=inner.gram)
        for s, y in secants:
            if (curvature := float(s @ y)) > 0.0 and (
                assumed := float(s @ (u := inner.gram @ s))
            ) > 0.0:
                dger(1.0 / curvature, y, y, a=inner.gram.T, overwrite_a=True)
                dger(-1.0 / assumed, u, u, a=inner.gram.T, overwrite_a=True)
        inner.diagonal[:], step.is_near = inner.gram.diagonal(), anchor is guess
        step.anchor[:], step.anchor_gradient[:], step.y[:] = anchor, gradient, guess
        self._penalty.at_level(lam)
        inner.forget()
        inner.solve(step.y, self._penalty, step)
        return step.y.copy()

    def predicted(
        self, start: ModelPoint, end: ModelPoint, lam: float, lams: Floats
    ) -> tuple[Floats, Floats]:
        """Return each point's place and x, from Hermite's cubic for the gradient on the chord."""
        chord, rise = end.x - start.x, end.loss_gradient - start.loss_gradient
        before, after = self.first @ chord, self.last @ chord
        normal = (before + after) / (float((before + after) @ chord) + TINY)
        places, xs = np.empty(lams.size), np.empty((lams.size, chord.size))
        x, t = start.x, 0.0
        for k, level in enumerate(lams.tolist()):
            t += (1.0 - t) * (lam - level) / (lam - lams[-1] + TINY)
            bend = (1.0 - t) * (before - rise) - t * (after - rise)
            gradient = start.loss_gradient + t * rise + t * (1.0 - t) * bend
            xs[k] = x = self.minimiser(t, level, start.x + t * chord, gradient, x)
            places[k] = t = min(max(float(normal @ (x - start.x)), 0.0), 1.0)
            lam = level
        return places, xs

    def measure(
        self, lam: float, x: Floats, gradient: Floats, total: float, tol: float
    ) -> tuple[float, bool]:
        """Return a point's violation, and whether its gap seems to be within tol."""
        penalty = self._penalty
        penalty.at_level(lam)
        penalty.measure(x, gradient)
        violation, objective = penalty.violation, total + penalty.value + penalty.ridge_value
        is_near = violation * violation < 0.01 * tol and objective < np.inf
        return violation, is_near and penalty.gap(x, gradient) <= 0.9 * tol * objective


def drift(first: Floats, last: Floats) -> float:
    """Return the greatest relative change of a Hessian's diagonal."""
    before, after = first.diagonal(), last.diagonal()
    return float((np.abs(after - before) / (before + TINY)).max()) + TINY


def spans(rows: Floats) -> Floats:
    """Return how each row changes from one neighbour to the next."""
    return np.gradient(rows, axis=0) if len(rows) > 1 else 0.0 * rows


def gram_at(point: ModelPoint) -> Floats:
    """Return the loss's Hessian."""
    return point.model.hessian(point, tuned.BLOCK_CURVATURE_FLOOR).without_ridge().gram
