"""Newton steps that stay in compiled code, for a built-in loss on dense columns."""

import numpy as np

from ..._kernels.jit import Floats
from ..._kernels.paths import glm
from ..._kernels.paths.forecast import Trail
from ..._model.newton_system import LEAST_DAMPING
from ..._model.objective import LinearModel, ModelPoint
from ..._model.penalties.separable import Penalty
from ..._tuning import newton as tuned
from .face_newton import FaceNewton


class CompiledNewton(FaceNewton):
    """`FaceNewton`'s own steps still take large working sets, and whatever the kernel leaves."""

    def solve_at_once(
        self, point: ModelPoint, penalty: Penalty, final: float, rough: float, budget: float
    ) -> ModelPoint:
        model, x = point.model, point.x
        if not self._suits(model):
            return point
        trail, ridges = (np.zeros(3), np.zeros((6, x.size))), model.ridge.weights
        goals = 0.0, final, rough, budget
        xs, shifts = self._run(point, penalty.rows, np.ones(1), ridges, trail, goals)
        end = model.at(xs[0], shift=shifts[0])
        self.refresh()
        return end if point.change_to(end) + penalty.change(x, end.x) < 0.0 else point

    def follow(
        self,
        point: ModelPoint,
        unit_rows: Floats,
        lams: Floats,
        ridges: Floats,
        trail: Trail,
        tol: float,
    ) -> tuple[Floats, Floats] | None:
        if not self._suits(point.model) or ridges.shape[1] > 1:
            return None
        goals = tol, 0.2 * tol, 0.0, 0.0
        return self._run(
            point, unit_rows, lams, point.model.ridge.least + ridges[:, 0], trail, goals
        )

    def _suits(self, model: LinearModel) -> bool:
        """Tell whether the Gram block is the best way, and short enough to wait for in a kernel."""
        matrix, cost = model.matrix, model.matrix.gram_cost()
        worthwhile = self._reuse * max(tuned.GRAM_PASSES * matrix.pass_cost, tuned.COMPILED_GRAM)
        return model.ridge.is_uniform and cost <= min(worthwhile, tuned.LONGEST_COMPILED_GRAM)

    def _run(
        self,
        point: ModelPoint,
        unit_rows: Floats,
        lams: Floats,
        ridges: Floats,
        trail: Trail,
        goals: tuple[float, float, float, float],
    ) -> tuple[Floats, Floats]:
        """Return each lam's x and intercept; fewer if time runs out."""
        model, x, shift, done = point.model, point.x.copy(), point.intercept, 0
        matrix, loss = model.matrix, model.loss
        assert loss.kernel_costs is not None
        offset = np.zeros(point.z.size) if model.offset is None else model.offset
        given = loss.kernel_model(matrix, offset, model.has_intercept)
        xs, shifts = np.empty((lams.size, x.size)), np.empty((lams.size, loss.intercepts))
        tuning = *loss.kernel_costs, tuned.COMPILED_ENTRY, tuned.DRIFT_COST, *tuned.ACTIVE_SHARES
        while done < lams.size:
            shifts[done] = shift
            count, self.curvature_floor, passes, cost = glm.solve(
                given, LEAST_DAMPING, unit_rows, goals, tuning, trail, x,
                self.curvature_floor, lams[done:], ridges[done:], xs[done:], shifts[done:],
            )  # fmt: skip
            matrix.work.products += passes * matrix.share
            matrix.work.cost += cost
            done += max(count, 1)  # a point that took a whole call is left as it is
            if self.out_of_time():
                break
            shift = shifts[done - 1]
        return xs[:done], shifts[:done] if loss.intercepts > 1 else shifts[:done, 0]
