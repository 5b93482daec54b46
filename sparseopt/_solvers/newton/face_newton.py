"""Newton steps for an l1 penalty with bounds: each finds a face and solves on it."""

import math
from collections.abc import Callable

import numpy as np

from ..._kernels import separable
from ..._kernels.jit import Floats, Ints
from ..._kernels.paths.forecast import Trail
from ..._model.hessian import ModelHessian
from ..._model.newton_system import LEAST_DAMPING, conjugate_gradients
from ..._model.objective import ModelPoint
from ..._model.penalties.separable import Penalty
from ..._tuning import newton as tuned
from ..line_search import backtrack
from .column_model import minimise_on_columns
from .face_factor import FaceFactor
from .face_step import FaceStep, FaceSystem, on_columns


class FaceNewton(FaceStep):
    """Carries the Hessian, its Gram block and its factor from step to step.

    `reuse` is the number of solves that a Gram block can be expected to serve. A step's `forecast`
    has two rows, an x near the solution and its gradient, which the quadratic model then meets.
    """

    def __init__(self, out_of_time: Callable[[], bool], reuse: float = 1.0) -> None:
        super().__init__(out_of_time)
        self._reuse, self._damping = reuse, LEAST_DAMPING
        self.curvature_floor = 0.25  # the least share of its secant curvature that a row is given
        self._dual: Floats | None = None  # the residual that the last model expected
        self._hessian: ModelHessian | None = None
        self._factor: FaceFactor | None = None
        self._inherited: tuple[FaceFactor, Ints] | None = None
        self._iterative_cost = 0.0  # of the last model that was minimised without a Gram block

    def restrict(self, point: ModelPoint, columns: Ints, kept: Ints) -> ModelPoint:
        start = on_columns(point, columns)
        is_same = self._hessian is not None and self._hessian.ridge.restricted(
            kept
        ) == point.model.ridge.restricted(columns[: kept.size])
        self._inherited = (self._factor, kept) if self._factor and is_same else None
        self._factor = None
        if self._hessian is not None:
            self._hessian = self._hessian.carried_over(start.model.matrix, start.model.ridge, kept)
        return start

    def anchored(self, point: ModelPoint) -> ModelPoint:
        """Return a quadratic's point with any proximal term that the step needs around it."""
        return point

    def refresh(self) -> None:
        self._hessian = self._factor = self._inherited = None

    @property
    def is_exact(self) -> bool:  # type: ignore[override]
        return self._factor is not None

    def inverse(self, face: Ints) -> Callable[[Floats], Floats] | None:
        return None if self._factor is None else self._factor.inverse(face)

    def __call__(
        self,
        point: ModelPoint,
        penalty: Penalty,
        rough: float,
        exact: float,
        forecast: Floats | None,
    ) -> ModelPoint | None:
        point.model.matrix.work.cost += tuned.STEP_COST
        for stiffening in (1.0, 1e3, 1e6):
            self._damping = stiffening * LEAST_DAMPING
            hessian, slope = self._hessian_near(point), point.gradient
            if forecast is not None:
                back = point.x - forecast[0]
                is_cheap = hessian.gram_cost <= 2.0 * hessian.matrix.pass_cost  # as a product
                change = hessian.gram @ back if is_cheap else hessian.product(back)
                slope, forecast = forecast[1] + change, None
            y = self._minimise_model(hessian, point, slope, penalty, rough, exact)
            if found := self.search(point, hessian, y, penalty):
                if found[1] < 1.0 and not point.model.loss.is_quadratic:
                    self.refresh()
                return found[0]
            if self.out_of_time():
                break
            self.refresh()
        return None

    def search(
        self, point: ModelPoint, hessian: ModelHessian, y: Floats, penalty: Penalty
    ) -> tuple[ModelPoint, float] | None:
        """Return a point on the way to y that meets Armijo's condition, and its step length.

        `curvature_floor` falls after a full step, and rises after a short one.
        """
        x, found = point.x, None
        predicted = float(point.gradient @ (y - x)) + penalty.change(x, y)
        if -1e280 < predicted < 0.0:
            found = backtrack(
                point.model,
                point,
                lambda t: y if t == 1.0 else np.clip(x + t * (y - x), penalty.lower, penalty.upper),
                lambda t, trial: 1e-4 * t * predicted - penalty.change(x, trial),
            )
        if math.isfinite(point.model.loss.dual_bound):
            self._dual = None
            if found is not None:
                change = hessian.centred(found[0].z - point.z) / found[1]
                self._dual = point.rows.neg_gradient - hessian.weights * change
        if found is None:
            self.curvature_floor = 1.0
            return None
        factor = 0.2 if found[1] == 1.0 else 2.0 / found[1]
        self.curvature_floor = min(1.0, max(1e-8, self.curvature_floor * factor))
        return found

    def hessian(self, point: ModelPoint) -> ModelHessian:
        """Return the Hessian of the next model.

        Where a loss is linear, a row weighs as much as its slope differs from that expected. That
        is Newton's step in the primal and the dual together (Coleman and Li, 1992). It takes a row
        to its kink at once, where one floor for all rows would creep.
        """
        model, rows = point.model, point.rows
        if self._dual is None or model.loss.is_quadratic:
            return model.hessian(point, self.curvature_floor)
        doubt = np.fmin(np.abs(1.0 - self._dual / rows.neg_gradient), 1.0)
        floors = np.maximum(2.0 * doubt, 0.03 * self.curvature_floor)
        weights = np.where(rows.curvature > 0.0, rows.curvature, floors * rows.secant)
        weights = model.matrix.ready_weights(weights)
        return ModelHessian(model.matrix, weights, model.ridge, model.has_intercept)

    def system(self, point: ModelPoint, unit: Penalty, lam: float, is_sketch: bool) -> FaceSystem:
        """Return the system for the penalty ``lam * unit``. A sketch solves it in a few passes."""
        x, (face, (slopes, low, high)) = point.x, separable.face(point.x, *unit.arrays)

        def spread(values: Floats, base: Floats) -> Floats:
            base[face] = values
            return base

        def max_steps(step: Floats) -> Floats:
            own, steps = step[face], np.full(face.size, np.inf)
            np.divide(np.where(own < 0.0, low, high) - x[face], own, out=steps, where=own != 0.0)
            return spread(steps, np.full(x.size, np.inf))

        return FaceSystem(
            spread(slopes, np.zeros(x.size)),
            lambda rhs: spread(self._solve(point, face, rhs[face], is_sketch), np.zeros(x.size)),
            lambda step: spread(np.clip(x[face] + step[face], low, high), x.copy()),
            max_steps,
        )

    def follow(
        self,
        point: ModelPoint,
        unit_rows: Floats,
        lams: Floats,
        ridges: Floats,
        trail: Trail,
        tol: float,
    ) -> tuple[Floats, Floats] | None:
        """Return x and the intercept for each lam and further ridge, if a kernel finds them."""
        return None

    def factor_within(self, point: ModelPoint, budget: float) -> FaceFactor | None:
        """Return the factor of the Gram block, unless forming that would pass the budget."""
        hessian = self._hessian_near(point)
        return self._factor_of(hessian) if hessian.gram_cost <= budget else None

    def _solve(self, point: ModelPoint, face: Ints, rhs: Floats, is_sketch: bool) -> Floats:
        """Apply the inverse of a quadratic's Hessian on a face; roughly, without a factor."""
        hessian = self._hessian_near(point)
        if hessian.gram_cost <= tuned.GRAM_PASSES * hessian.matrix.pass_cost and not is_sketch:
            return self._factor_of(hessian).inverse(face)(rhs)
        allowed, steps = 1e-3 * float(np.abs(rhs).max()), tuned.SKETCH_STEPS if is_sketch else 50

        def is_done(_: Floats, residual: Floats) -> bool:
            return float(np.abs(residual).max()) <= allowed or self.out_of_time()

        block, scaling = hessian.restricted(face), hessian.preconditioner(face)
        return conjugate_gradients(block, rhs, is_done, steps, precondition=scaling)[0]

    def _factor_of(self, hessian: ModelHessian) -> FaceFactor:
        if self._factor is None:
            self._factor = FaceFactor(hessian.gram, self._damping)
            if self._inherited is not None:
                self._factor.inherit(*self._inherited)
                self._inherited = None
        return self._factor

    def _hessian_near(self, point: ModelPoint) -> ModelHessian:
        """Keep the last Hessian if a new Gram block is costly and the curvature hardly moved."""
        model, old = point.model, self._hessian
        if old is not None and old.ridge != model.ridge:
            self.refresh()
            self._hessian = old = old.with_ridge(model.ridge)
        if old is not None and model.loss.is_quadratic:
            return old
        new = self.hessian(point)
        if old is not None and (old.has_gram or self._inherited):
            is_costly = new.gram_cost > 2.0 * (tuned.STEP_COST + 2.0 * model.matrix.pass_cost)
            allowed = min(tuned.CURVATURE_DRIFT * self._reuse, 0.3) * new.weights.sum()
            if is_costly and np.abs(new.weights - old.weights).sum() < allowed:
                return old
        self.refresh()
        self._hessian = new
        return new

    def _minimise_model(
        self,
        hessian: ModelHessian,
        point: ModelPoint,
        slope: Floats,
        penalty: Penalty,
        rough: float,
        exact: float,
    ) -> Floats:
        y, gradient = point.x.copy(), slope.copy()
        work, gram_cost = hessian.matrix.work, hessian.gram_cost
        passes = tuned.QUADRATIC_GRAM_PASSES if point.model.loss.is_quadratic else tuned.GRAM_PASSES
        worthwhile = max(passes * hessian.matrix.pass_cost, self._iterative_cost, tuned.STEP_COST)
        if gram_cost > self._reuse * worthwhile:
            # Iterate until that has cost as much as the Gram block would.
            started = work.cost

            def should_stop() -> bool:
                return work.cost - started > gram_cost or self.out_of_time()

            solved = minimise_on_columns(hessian, penalty, y, gradient, rough, should_stop)
            self._iterative_cost = work.cost - started
            if solved or gram_cost == np.inf or self.out_of_time():
                self._inherited = None
                return y
            gradient += hessian.gram @ (y - point.x)
        work.cost += 10.0 * y.size**2
        if point.model.loss.is_quadratic and not penalty.lam.any():
            exact = min(exact, 1e-15)  # any less would leave the certificate a costly correction
        self._factor_of(hessian).minimise(penalty.rows, y, gradient, exact, self.out_of_time)
        return y
