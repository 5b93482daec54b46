"""Give the Newton driver the parts that suit a working set, and run it."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._kernels.inner.on_gram import GramLoss
from ..._kernels.jit import Floats, Ints
from ..._kernels.newton import driver
from ..._kernels.newton.driver import Goals, Run
from ..._kernels.newton.parts import Tally
from ..._kernels.newton.trail import Trail
from ..._model.faces import FaceSystem, entry_system
from ..._model.hessian import ModelHessian
from ..._model.newton_system import block_inverse, conjugate_gradients
from ..._model.objective import LinearModel, ModelPoint
from ..._model.penalties.partition import Partition
from ..._model.penalties.separable import Penalty
from ..._model.ridge import NO_RIDGE, Ridge
from ..._tuning import newton as tuned
from ..large_faces.on_factor import OnFactor
from .clusters import Clustering
from .given_gram import GivenGram, Spectrum
from .inner_choice import InnerChoice, Way, can_compile
from .on_products import OnProducts
from .packing import KINDS, pack_penalty
from .python_parts import Deferred, PointLoss
from .row_steps import RowSteps

_ONE_LEVEL = np.ones(1)
_DIRECT = Way.GRAM, Way.LISTED, Way.FACTOR


class Engine:
    """Carries the Hessian, its Gram block and its factor from one working set to the next.

    `reuse` is the number of solves that a Gram block can be expected to serve.
    """

    steps: RowSteps | None = None  # for leave-one-out, which needs each point's factor

    def __init__(
        self, out_of_time: Callable[[], bool], groups: Partition | None = None, reuse: float = 1.0
    ) -> None:
        self.out_of_time, self.groups = out_of_time, groups
        self.curvature_floor, self._stale_hessian_cost = 0.25, 0.0
        self.choice, self._tally = InnerChoice(reuse), Tally()
        self._clustering = Clustering()
        self._hessian: Any = None  # without the ridge
        self._given: GivenGram | None = None
        self._factored: OnFactor | None = None
        self._inherited: tuple[GivenGram, Ints] | None = None
        self._compiled: tuple[Way, Any, Any] | None = None  # with its loss and its inner solver

    def restrict(self, point: ModelPoint, columns: Ints, kept: Ints) -> Any:
        """Return the point on a working set whose first columns stood at `kept` in the last."""
        resting = None  # the other entries stay at 0, or on their bounds
        if np.count_nonzero(point.x[columns]) < np.count_nonzero(point.x):
            resting = point.x.copy()
            resting[columns] = 0.0
        start = point.restricted(point.model.restricted(columns, resting), columns)
        self._inherited = (self._given, kept) if self._given else None
        self._given = self._compiled = self._factored = None
        self.choice.move(start.model.matrix, columns)
        if self._hessian is not None:
            self._hessian = self._hessian.carried_over(start.model.matrix, kept)
        return start

    def embed(self, point: Any, model: LinearModel, columns: Ints) -> ModelPoint:
        """Undo `restrict`."""
        return point.embedded(model, columns)

    def anchored(self, point: ModelPoint) -> Any:
        """Return a quadratic's point with any proximal term that a solve needs around it."""
        return point

    def refresh(self) -> None:
        """Make the next solve use the Hessian at its own point."""
        self._hessian = self._given = self._inherited = self._compiled = self._factored = None

    def adopt(self, point: ModelPoint, gram: Floats) -> None:
        """Take over a quadratic's Gram block."""
        self._quadratic(point).gram = gram

    def minimise(self, point: Any, penalty: Penalty, goals: Goals) -> Any:
        """Return a better point, or the same one."""
        if not isinstance(point, ModelPoint):
            return self._run(point, penalty, pack_penalty(penalty, NO_RIDGE), goals)[1].point
        model, packed = point.model, pack_penalty(penalty, point.model.ridge)
        if end := self._solve_exactly(point, penalty, packed, goals.final):
            return end
        run, loss = self._run(point, penalty, packed, goals)
        if not np.count_nonzero(loss.x != point.x):
            return point
        if isinstance(loss, PointLoss):
            return loss.point.with_ridge(model.ridge)
        return (
            improved(point, model.at(run.xs[0], shift=_intercepts(run, loss)[0]), penalty) or point
        )

    def _solve_exactly(
        self, point: ModelPoint, penalty: Penalty, packed: Any, goal: float
    ) -> ModelPoint | None:
        """A quadratic is its own model, so on its Gram block the inner solver alone will do."""
        model = point.model
        is_plain = type(self) is Engine and type(penalty) is Penalty and model.loss.is_quadratic
        if not (is_plain and self._way(point, penalty, 1)[0] is Way.GRAM):
            return None
        given, self._tally.cost = self._on_gram(self._quadratic(point), penalty, packed), 0.0
        y = given.solver(not penalty.lam.any()).minimiser(
            packed, point.x, point.loss_gradient, goal
        )
        model.matrix.work.cost += self._tally.cost + tuned.STEP_COST
        end = model.at(y, near=point)
        # On a nearly singular face the damped step creeps, and the driver must repeat it.
        is_solved = penalty.relative_violation(end) <= max(goal, 1e-3 * packed.violation)
        return improved(point, end, penalty) if is_solved else None

    def follow(
        self,
        point: ModelPoint,
        unit: Penalty,
        ridge_rate: Ridge,
        lams: Floats,
        goals: Goals,
        trail: Callable[[], Trail] | None,
        most_cost: float,
    ) -> tuple[Floats, Floats]:
        """Return x and the intercept for each multiple of a penalty and of a further ridge.

        There are fewer if time runs out, or once iterative solves have cost `most_cost`.
        """
        packed = pack_penalty(unit, point.model.ridge, ridge_rate)
        is_plain = ridge_rate and type(unit) is Penalty and point.model.loss.is_quadratic
        if is_plain and not unit.lam.any() and self._way(point, unit, lams.size)[0] is Way.GRAM:
            hessian = self._quadratic(point)
            if spectrum := Spectrum.of(hessian.gram, packed, point.x, point.loss_gradient, lams):
                if self.steps:
                    self.steps.on_spectrum(point, spectrum, lams)
                moves = spectrum.moves @ spectrum.vectors
                return point.x + moves, point.intercept + hessian.intercept_steps(moves)
        run, loss = self._run(point, unit, packed, goals, lams, trail, most_cost)
        return run.xs[: run.done], _intercepts(run, loss)

    def _run(
        self,
        point: Any,
        penalty: Penalty,
        packed: Any,
        goals: Goals,
        lams: Floats = _ONE_LEVEL,
        trail: Callable[[], Trail] | None = None,
        most_cost: float = math.inf,
    ) -> tuple[Run, Any]:
        """Drive to the end, and change the inner solver if the first proves slow."""
        model, tally = point.model, self._tally
        way: Way | None = None
        loss: Any = None
        run = Run(lams, point.x.size, np.size(getattr(point, "intercept", 0.0)), goals)
        run.curvature_floor, tally.cost, tally.passes = self.curvature_floor, 0.0, 0.0
        while run.done < run.lams.size:
            done, last = run.done, way
            way, patience = self._way(point, penalty, lams.size - done)
            if way is not last:
                if loss is not None:
                    point = loss.point if isinstance(loss, PointLoss) else model.at(loss.x.copy())
                loss, inner = self._parts(point, penalty, packed, way, run)
                # An exact solve of a quadratic gains nothing from a forecast.
                is_exact = way in _DIRECT and loss.is_quadratic and self.groups is None
                if trail and not is_exact and not run.has_trail:
                    run.trail = trail()
                run.has_trail = bool(trail) and not is_exact
                run.forecasts_gradient = not isinstance(loss, GramLoss)
                if self.steps:
                    self.steps.attach(run, model, loss, inner)
            started, passes_before = loss.spent(), tally.passes
            patience = min(patience, tuned.PAUSE_COST, self._clustering.patience(inner))
            run.pause = started + min(patience, max(most_cost - started, 0.0))
            if isinstance(loss, PointLoss):
                with np.errstate(over="ignore", invalid="ignore"):
                    driver.follow(loss, packed, inner, run)  # type: ignore[arg-type]
            else:
                driver.compiled_follow(loss, packed, inner, run)
            if self._factored and self._factored.has_failed:
                self.choice.may_factor, self._factored = False, None
            passes = (loss.spent() - started) / max(run.done - done, 1) / model.matrix.pass_cost
            self.choice.record(way, passes, last is not None and run.done == done)
            if way is Way.SWEEPS and run.done < run.lams.size and not isinstance(loss, PointLoss):
                spent = tally.passes - passes_before, run.done - done
                inner = self._clustering.solver(loss, packed, inner, run, *spent)
                self._compiled = way, loss, inner
            if way not in _DIRECT and loss.spent() > most_cost:
                run.lams, most_cost = lams[: run.done + 1], math.inf
            if run.done < run.lams.size and self.out_of_time():
                run.xs[run.done], run.intercepts[run.done] = loss.x, loss.intercepts
                run.done += 1
                break
        self.curvature_floor, self._stale_hessian_cost = run.curvature_floor, run.stale_hessian_cost
        if self._given:
            self._given.restore()
        model.matrix.work.cost += tally.cost + tuned.STEP_COST
        model.matrix.work.products += tally.passes * model.matrix.share
        return run, loss

    def _way(self, point: Any, penalty: Penalty, count: int) -> tuple[Way, float]:
        """Return how to minimise the models of so many points, and when to ask again."""
        model, is_quadratic = point.model, point.model.loss.is_quadratic
        cost = self._quadratic(point).gram_cost if is_quadratic else model.gram_cost()
        if self.steps and cost <= tuned.LONGEST_COMPILED_GRAM and model.loss.has_kernels:
            return Way.LISTED if self.choice.lists else Way.GRAM, math.inf
        return self.choice(model, penalty, cost, count)

    def _quadratic(self, point: ModelPoint) -> ModelHessian:
        """Return the Hessian of a quadratic loss, which never changes."""
        if self._hessian is None:
            self._hessian = point.model.hessian(point).without_ridge()
        return self._hessian

    def _parts(
        self, point: Any, penalty: Penalty, packed: Any, way: Way, run: Run
    ) -> tuple[Any, Any]:
        """Return the loss at the point, and the inner solver: compiled, where that can be."""
        model = point.model
        is_given = way is Way.GRAM and model.loss.is_quadratic
        run.stale_hessian_cost = 0.0 if is_given else math.inf
        if is_given and run.lams.size > 1:
            inner = self._on_gram(self._quadratic(point), penalty, packed).inner
            loss = GramLoss(inner, packed, point.x, point.loss_gradient)
            loss.value, loss.magnitude = point.rows.total, 0.0
            return loss, inner
        if is_given or not can_compile(model, penalty, way):
            return self._python_parts(point, penalty, way, run)
        if self._compiled and self._compiled[0] is way:
            run.stale_hessian_cost = self._stale_hessian_cost
        else:
            loss, n, kind = model.packed(), point.x.size, KINDS[type(penalty)]
            parts, m = (packed, loss.curvature, self._tally), model.matrix.shape[0]
            if way is Way.SWEEPS:
                inner = kind.by_sweeps(*parts)
            else:
                size = min(n, tuned.LISTED_COLUMNS) if way is Way.LISTED else n
                inner = kind.on_gram(*parts, np.empty((size, size)), np.empty((size, size)))
                if n > m:  # and too many at once would make the block singular
                    inner.most_new = max(tuned.MOST_NEW_LISTED, int(tuned.NEW_SHARE * m))
            self._compiled = way, loss, inner
        _, loss, inner = self._compiled
        loss.start(point.x, point.intercept, self._tally)
        return loss, inner

    def _python_parts(self, point: Any, penalty: Penalty, way: Way, run: Run) -> tuple[Any, Any]:
        is_quadratic = point.model.loss.is_quadratic
        loss = PointLoss(point.with_ridge(NO_RIDGE), self._hessian, self._tally, self.out_of_time)
        if is_quadratic or (way is Way.GRAM and self._hessian and self._hessian.knows_gram):
            run.stale_hessian_cost = 0.0 if is_quadratic else self._stale_hessian_cost

        def build(packed: Any) -> Any:
            if loss.hessian is not self._hessian:
                self.refresh()
                self._hessian = loss.hessian
            return self._inner(loss.hessian, point.model, penalty, packed, way)

        renewal = {Way.GRAM: point.model.gram_cost, Way.SWEEPS: lambda: loss.step_cost}
        return loss, Deferred(build, self._forget_factor, renewal.get(way, float))

    def _inner(
        self, hessian: ModelHessian, model: LinearModel, penalty: Penalty, packed: Any, way: Way
    ) -> Any:
        """Return the solver of the models that have this Hessian."""
        if way is Way.GRAM:
            is_free = model.loss.is_quadratic and not penalty.lam.any()
            return self._on_gram(hessian, penalty, packed).solver(is_free)
        if way is Way.FACTOR and (gram := self.choice.sparse):
            self._factored = self._factored or OnFactor(
                gram.factor(hessian.weights, model.has_intercept),
                gram.step_cost,
                self._tally,
                self.out_of_time,
            )
            return self._factored
        if way is Way.SWEEPS:
            return KINDS[type(penalty)].by_sweeps(packed, hessian.packed(), self._tally)
        return OnProducts(partial(hessian.quadratic, model), penalty, self.out_of_time)

    def _on_gram(self, hessian: Any, penalty: Penalty, packed: Any) -> GivenGram:
        if self._given is None:
            self._given = GivenGram(hessian.gram, penalty, packed, self._tally)
            if self._inherited and self.groups is None:
                self._given.inherit(*self._inherited)
        self._inherited = None
        return self._given

    def _forget_factor(self) -> None:
        self._given = self._inherited = None

    @property
    def known_hessian(self) -> ModelHessian | None:
        """The latest Hessian without the ridge, if its Gram block is formed."""
        return self._hessian if self._hessian is not None and self._hessian.has_gram else None

    @property
    def is_exact(self) -> bool:
        """Whether the last solve of a quadratic was exact."""
        return (self._factored or self._given) is not None and self.groups is None

    def inverse(self, face: Ints) -> Callable[[Floats], Floats] | None:
        """Return the inverse of the latest Hessian on a face, if its factor is at hand."""
        solver = self._factored or self._given
        return solver.inverse(face) if solver and self.is_exact else None

    def system(self, point: Any, unit: Penalty, lam: float, is_sketch: bool) -> FaceSystem:
        """Return a quadratic's system for ``lam * unit``. A sketch solves it in a few passes."""
        return entry_system(point.x, unit, partial(self._solve, point, is_sketch))

    def _solve(self, point: ModelPoint, is_sketch: bool, face: Ints, rhs: Floats) -> Floats:
        """Apply the inverse of the Hessian on a face; roughly, without a Gram block."""
        hessian, ridge = self._quadratic(point), point.model.ridge
        if not is_sketch and (inverse := self.inverse(face)):
            return inverse(rhs)
        if hessian.gram_cost <= tuned.GRAM_PASSES * hessian.matrix.pass_cost and not is_sketch:
            return block_inverse(hessian.gram, face, ridge)(rhs)
        allowed, steps = 1e-3 * float(np.abs(rhs).max()), tuned.SKETCH_STEPS if is_sketch else 50

        def is_done(_: Floats, residual: Floats) -> bool:
            return float(np.abs(residual).max()) <= allowed or self.out_of_time()

        block, scaling = hessian.restricted(face), hessian.preconditioner(face, ridge)
        damping = ridge.restricted(face).weights if ridge else None
        return conjugate_gradients(block, rhs, is_done, steps, damping, scaling)[0]


def improved(point: ModelPoint, end: ModelPoint, penalty: Penalty) -> ModelPoint | None:
    """Return `end`, if the objective is lower there."""
    allowed = -penalty.change(point.x, end.x)
    return end if point.change_to(end, allowed) < allowed else None


def _intercepts(run: Run, loss: Any) -> Floats:
    """Return those of the points that are done, for the columns as they are stored."""
    intercepts = loss.uncentred(run.xs[: run.done], run.intercepts[: run.done])
    return intercepts if intercepts.shape[1] > 1 else intercepts[:, 0]
