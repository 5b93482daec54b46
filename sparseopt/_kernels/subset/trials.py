"""Fit one subset of a pool of dense columns after another, on one set of the driver's parts."""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from ..._tuning.rounding import TIE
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


class Trials(EntryGram):
    """Parts for up to n of p columns. As their inner solver, it sees first that a fit will fail."""

    loss: RowsOnColumns
    penalty: Entrywise
    run: Run
    driver: int
    curvature_floor: float  # of a first step
    cutoff: float
    has_failed: bool  # the driver has given up on some fit
    # The columns as rows. For each: its ridge, its bound and the unit of its gradient.
    pool: Table
    ridges: Floats
    lower: Floats
    units: Floats

    def __init__(self, compiled: Compiled, offset: Floats, p: int, n: int, goals: Goals) -> None:
        self.pool, (starts, ends, classes) = np.empty((p, offset.size)), np.zeros((3, n), np.int64)
        packed = Packed(
            self.pool.ravel(), np.empty(0, np.uint32), starts, ends, classes, np.zeros(n)
        )
        self.loss = loss = RowsOnColumns(Dense(packed, offset.size), compiled, offset, False)
        self.penalty, loss.tally = Entrywise(*np.empty((2, n))), Tally()
        self.penalty.allocate(n, "weights", "natural")
        self.penalty.free_rate = np.inf
        self.allocate(p, "ridges", "lower", "units")
        super().__init__(self.penalty, loss.curvature, loss.tally, *np.empty((2, n, n)))
        self.run, self.driver = Run(np.ones(1), n, 1, goals), compiled_follow.address

    @method
    def fit(self, members: Ints, x: Floats, cutoff: float, slack: float) -> float:
        """Minimise from x, in place, to `slack` times the goal.

        Return the value, or inf as soon as it is plain that it will not pass below `cutoff`.
        """
        loss, penalty, run = self.loss, self.penalty, self.run
        for i in range(loss.x.size):  # bounds hold a spare place at 0
            j, is_used = members[min(i, x.size - 1)], i < x.size
            loss.columns.packed.starts[i] = j * loss.offset.size
            penalty.base_ridge[i], penalty.natural[i] = self.ridges[j], slack * self.units[j]
            penalty.lower[i], penalty.upper[i] = (self.lower[j], np.inf) if is_used else (0.0, 0.0)
            loss.trial[i] = max(x[i], self.lower[j]) if is_used else 0.0
        loss.try_step(0.0)
        loss.accept(0.0)
        run.done = run.steps = 0
        run.pause = run.stale_hessian_cost = np.inf
        run.curvature_floor, self.cutoff = self.curvature_floor, cutoff
        _follow(self.driver, (loss, penalty, self, run))
        is_solved = run.violation <= run.step.goal or run.gain <= TIE * loss.magnitude
        self.has_failed |= run.done > 0 and not (is_solved and loss.value < np.inf)
        copy(loss.x[: x.size], x)
        return loss.value + penalty.ridge_change(penalty.zeros, loss.x) if run.done else np.inf

    @method
    def descend(self, step: Step) -> None:
        self.pose()
        self.minimise(0.1 * step.goal, step.damping, True)
        penalty, decrement = self.penalty, 0.0
        for k in range(self.size):
            decrement += penalty.slopes[self.listed[k]] * (self.anchor[k] - self.y[k])
        # A parabola gains half of the decrement, and an exponential tail all of it. A loss with
        # linear parts may gain any multiple, once a row has left its kink.
        least = self.loss.value + penalty.ridge_value - 2.0 * decrement
        if least > self.cutoff and self.loss.expected.size == 0:
            copy(self.anchor, self.y)
            self.run.pause = -np.inf
