"""Solves with a penalty on groups that stay in compiled code, for a built-in loss."""

import math
from typing import Any

import numpy as np

from ..._kernels.active_set import WORK_LIMIT
from ..._kernels.group_descent import new_state
from ..._kernels.groups import Terms
from ..._kernels.jit import Array, Floats
from ..._kernels.paths import group_columns, group_gram, groups, rows
from ..._kernels.paths.forecast import Trail
from ..._model.newton_system import LEAST_DAMPING
from ..._model.objective import LinearModel, ModelPoint
from ..._model.penalties.separable import Penalty
from ..._tuning import matrices
from ..._tuning import newton as tuned
from .group_newton import GroupNewton

Found = tuple[Floats, Floats]  # each lam's x and intercept


class CompiledGroups(GroupNewton):
    """`GroupNewton`'s own steps still take whatever the kernels cannot, or leave."""

    _is_stiff = False  # sweeps over the columns have once been too slow

    def factor_within(self, point: ModelPoint, budget: float) -> None:
        return None

    def solve_at_once(
        self, point: Any, penalty: Penalty, final: float, rough: float, budget: float
    ) -> Any:
        if not (isinstance(point, ModelPoint) and point.model.ridge.is_uniform):
            return point
        model, x = point.model, point.x
        if model.loss.is_quadratic and self._prefers_gram(model):
            return point
        trail, ridges = (np.zeros(3), np.zeros((6, x.size))), model.ridge.weights
        found = self._run(
            point, penalty.rows, np.ones(1), ridges, trail, (0.0, final, rough, budget)
        )
        if found is None:
            return point
        end = model.at(found[0][0], shift=found[1][0])
        return end if point.change_to(end) + penalty.change(x, end.x) < 0.0 else point

    def follow(
        self,
        point: ModelPoint,
        unit_rows: Floats,
        lams: Floats,
        ridges: Floats,
        trail: Trail,
        tol: float,
    ) -> Found | None:
        if ridges.shape[1] > 1 or not point.model.ridge.is_uniform:
            return None
        model, ridges = point.model, point.model.ridge.least + ridges[:, 0]
        if model.loss.is_quadratic and self._prefers_gram(model):
            return self._on_gram(point, unit_rows, lams, ridges, trail, tol)
        return self._run(point, unit_rows, lams, ridges, trail, (tol, 0.2 * tol, 0.0, 0.0))

    def _prefers_gram(self, model: LinearModel) -> bool:
        matrix, (m, n) = model.matrix, model.matrix.shape
        if matrix.gram_cost() == math.inf:
            return False
        height = m if matrix.is_dense else matrix.pass_cost / (matrices.SPARSE_ENTRY * n)
        is_small = n <= max(
            tuned.GROUP_GRAM_SHARES[not model.loss.is_quadratic] * height, tuned.FEW_GROUP_COLUMNS
        )
        return is_small or self._is_stiff or not self._can_sweep(model)

    def _can_sweep(self, model: LinearModel) -> bool:
        is_small = self._own.counts.max() <= tuned.LARGEST_SWEPT_GROUP
        return bool(is_small and model.loss.compiled is not None and model.matrix.is_in_memory)

    def _terms(self, unit_rows: Floats) -> Terms:
        own = self._own
        return (
            own.starts,
            own.members,
            own.shares,
            unit_rows[0, own.firsts],
            bool(unit_rows[1, 0] == 0.0),
        )

    def _on_gram(
        self,
        point: ModelPoint,
        unit_rows: Floats,
        lams: Floats,
        ridges: Floats,
        trail: Trail,
        tol: float,
    ) -> Found:
        """Follow a quadratic's path on a Gram block that carries over between working sets."""
        hessian, x, done = self._hessian_near(point), point.x.copy(), 0
        gram, terms = hessian.gram, self._terms(unit_rows)
        diagonal, start = gram.diagonal().copy(), np.array([x, point.loss_gradient])
        moments = np.array([diagonal, np.maximum(diagonal - hessian.ridge.least, 0.0)])
        own = group_gram.Model(gram, moments, LEAST_DAMPING, new_state(x.size, len(self._own)))
        xs, attempts = np.empty((lams.size, x.size)), 0
        while done < lams.size:
            count, cost = groups.follow(
                own, terms, unit_rows[3], (tol, point.rows.total), trail, start, x,
                lams[done:], ridges[done:], xs[done:],
            )  # fmt: skip
            hessian.matrix.work.cost += cost
            attempts = 0 if count else attempts + 1
            is_late = self.out_of_time()
            done += count or is_late or attempts > 20  # a point that takes so long is left as it is
            if is_late:
                break
        np.fill_diagonal(gram, diagonal)
        return xs[:done], np.zeros(done)

    def _run(
        self,
        point: ModelPoint,
        unit_rows: Floats,
        lams: Floats,
        ridges: Floats,
        trail: Trail,
        goals: tuple[float, float, float, float],
    ) -> Found | None:
        """Return None if no kernel suits, and fewer points if time runs out or sweeps are slow."""
        model, x, shift, done = point.model, point.x.copy(), point.intercept, 0
        matrix, loss, n = model.matrix, model.loss, x.size
        if loss.kernel_costs is None or model.linear is not None:
            return None
        if has_gram := self._prefers_gram(model):
            if not matrix.is_dense or matrix.gram_cost() > tuned.LONGEST_COMPILED_GRAM:
                return None
        elif not self._can_sweep(model):
            return None
        offset = np.zeros(point.z.size) if model.offset is None else model.offset
        given = loss.kernel_model(matrix, offset, model.has_intercept)
        (row_cost, copy_cost, square_cost), height = (
            loss.kernel_costs,
            point.z.size / loss.intercepts,
        )
        column_cost, patience = tuned.COMPILED_ENTRY * height, WORK_LIMIT
        if has_gram:
            state = new_state(n, len(self._own))
            own: Any = group_gram.Model(np.empty((n, n)), np.empty((2, n)), LEAST_DAMPING, state)
            copy_cost, square_cost = height * copy_cost, height * square_cost + 0.01 * n
        else:
            own = self._copy_for(given, model)
            column_cost = (
                tuned.COMPILED_ENTRY if matrix.is_dense else 1.0
            ) * own.data.size / n + 10.0
            copy_cost, square_cost = column_cost * (3.0 + 0.2 * n / len(self._own)), 0.0
            if matrix.gram_cost() < math.inf:
                patience = min(patience, tuned.MOST_GROUP_SWEEPS * n * (0.6 * column_cost + 30.0))
        drift_cost = 0.0 if loss.is_quadratic else tuned.DRIFT_COST
        tuning = (
            row_cost,
            column_cost,
            copy_cost,
            square_cost,
            drift_cost,
            tuned.ACTIVE_SHARES[0],
            patience,
        )
        terms = self._terms(unit_rows)
        xs, shifts = np.empty((lams.size, n)), np.empty((lams.size, loss.intercepts))
        while done < lams.size:
            shifts[done] = shift
            count, is_unfinished, self.curvature_floor, passes, cost = groups.solve(
                own, given, terms, unit_rows[3], goals, tuning, trail, x, self.curvature_floor,
                lams[done:], ridges[done:], xs[done:], shifts[done:],
            )  # fmt: skip
            matrix.work.products += passes * matrix.share
            matrix.work.cost += cost
            done += count  # an unfinished point is left as it is
            if is_unfinished and not has_gram and matrix.gram_cost() < math.inf:
                self._is_stiff = True
                break
            if self.out_of_time():
                break
            shift = shifts[done - 1]
        return xs[:done], shifts[:done] if loss.intercepts > 1 else shifts[:done, 0]

    def _copy_for(self, given: rows.Model, model: LinearModel) -> group_columns.Model:
        """Return room for a copy of the columns."""
        m, n = model.matrix.shape
        if given.indices is None:
            height = -(-m // group_columns.DENSE_PADDING) * group_columns.DENSE_PADDING
            data: Array = np.empty(n * height, np.float32)
            indices, image = None, np.zeros(height, data.dtype)
        else:
            entries = int((given.ends - given.starts).sum()) + n * group_columns.SPARSE_PADDING
            data, indices, image = np.empty(entries), np.empty(entries, np.uint32), np.zeros(m)
        blocks, scale = np.empty((n, self._own.counts.max())), math.sqrt(model.origin.value) or 1.0
        ends, moments = np.zeros(n + 1, np.int64), np.empty((4, n))
        return group_columns.Model(data, indices, ends, blocks, moments, image, scale)
