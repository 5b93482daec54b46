"""Fit one subset of a pool of dense columns after another, on one set of the driver's parts."""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils

from ..compiler.pointers import call_address
from ..compiler.struct import Table, method
from ..inner.entry_gram import EntryGram
from ..jit import Floats, Ints, copy, intrinsic_for
from ..losses import Compiled
from ..newton.columns import Dense, Packed
from ..newton.driver import Goals, Run, compiled_follow, follow
from ..newton.entrywise import Entrywise
from ..newton.parts import Step, Tally
from ..newton.rows import RowsOnColumns


@intrinsic_for(lambda address, parts: follow(*parts))
def _follow(_: Any, address: Any, parts: Any) -> Any:
    """Call the driver at its address, so that it is not compiled again."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        given = cgutils.unpack_tuple(builder, arguments[1])
        return call_address(context, builder, arguments[0], compiled_follow.signature, given)

    return types.none(types.int64, parts), emit


class Pool(NamedTuple):
    """Columns as rows. For each: its ridge, its bound and the unit of its gradient."""

    columns: Table
    ridges: Floats
    lower: Floats
    units: Floats


class Trials(EntryGram):
    """Holds the parts, and is their inner solver: the first to see that a fit will be too poor."""

    loss: RowsOnColumns
    penalty: Entrywise
    run: Run
    driver: int
    curvature_floor: float  # of a first step
    cutoff: float
    pool: Pool

    def __init__(self, compiled: Compiled, offset: Floats, n: int) -> None:
        starts, ends, classes = np.zeros((3, n), np.int64)
        packed = Packed(np.empty(0), np.empty(0, np.uint32), starts, ends, classes, np.zeros(n))
        self.loss = loss = RowsOnColumns(Dense(packed, offset.size), compiled, offset, False)
        self.penalty, loss.tally = Entrywise(*np.empty((2, n))), Tally()
        self.penalty.allocate(n, "weights", "natural")
        super().__init__(self.penalty, loss.curvature, loss.tally, *np.empty((2, n, n)))
        self.run, self.driver = Run(np.ones(1), n, 1, Goals(0.0)), compiled_follow.address

    def begin(self, pool: Pool, goals: Goals) -> None:
        """Turn to a pool, with no cost so far."""
        self.pool, self.run.goals, self.tally.cost, columns = pool, goals, 0.0, self.loss.columns
        columns.packed = columns.packed._replace(values=pool.columns.ravel())

    @method
    def fit(self, members: Ints, x: Floats, cutoff: float) -> float:
        """Minimise from x, in place. Return the value, or inf if that will not pass `cutoff`."""
        loss, penalty, run, pool = self.loss, self.penalty, self.run, self.pool
        for i in range(loss.x.size):  # bounds hold a spare place at 0
            j, is_used = members[min(i, x.size - 1)], i < x.size
            loss.columns.packed.starts[i] = j * loss.offset.size
            penalty.base_ridge[i], penalty.natural[i] = pool.ridges[j], pool.units[j]
            penalty.lower[i], penalty.upper[i] = (pool.lower[j], np.inf) if is_used else (0.0, 0.0)
            loss.trial[i] = max(x[i], pool.lower[j]) if is_used else 0.0
        loss.try_step(0.0)
        loss.accept(0.0)
        run.done = run.steps = 0
        run.pause = run.stale_hessian_cost = np.inf
        run.curvature_floor, self.cutoff = self.curvature_floor, cutoff
        _follow(self.driver, (loss, penalty, self, run))
        copy(loss.x[: x.size], x)
        penalty.measure(loss.x, loss.gradient)
        return loss.value + penalty.ridge_value if run.done else np.inf

    @method
    def descend(self, step: Step) -> None:
        self.pose()
        self.minimise(0.1 * step.goal, step.damping, True)
        penalty, decrement = self.penalty, 0.0
        for k in range(self.size):
            decrement += penalty.slopes[self.listed[k]] * (self.anchor[k] - self.y[k])
        # A parabola gains half of the decrement, and an exponential tail all of it.
        hope = self.loss.value + penalty.ridge_value - 2.0 * decrement
        if hope > self.cutoff and self.run.curvature_floor < 0.01:
            copy(self.anchor, self.y)
            self.run.pause = -np.inf
