"""What the driver asks of a loss, a penalty and an inner solver. Vectors span the working set.

Where a part cannot be compiled, any Python object with the same names stands in for it.
"""

import numpy as np

from ..compiler.struct import Struct, abstract, method
from ..jit import Floats, Ints


class Tally(Struct):
    """The work of compiled parts: nominal nanoseconds, and passes over the working set."""

    cost: float
    passes: float


class Loss(Struct):
    """The smooth part, without the ridge, at a point x with its best intercepts."""

    x: Floats
    gradient: Floats
    intercepts: Floats
    value: float
    magnitude: float  # the rounding error of `value` is about this times ε
    trial: Floats  # a point on the way from x to the model's minimiser
    step_cost: float
    is_quadratic: bool
    tally: Tally

    def uncentred(self, xs: Floats, intercepts: Floats) -> Floats:
        """Return the intercepts that go with the stored columns, given those that go with these."""
        return intercepts

    @abstract
    def try_step(self, length: float) -> float:
        """Return how the loss changes from x to `trial`, which lies at that share of the way."""
        raise NotImplementedError

    @abstract
    def accept(self, length: float) -> None:
        """Move to the point that was last tried."""

    @abstract
    def drift(self, curvature_floor: float) -> float:
        """Return how far the Hessian at x is from the model's, relatively."""
        raise NotImplementedError

    @abstract
    def renew(self, curvature_floor: float) -> None:
        """Make the Hessian at x the model's.

        A row gets at least `curvature_floor` times the curvature of its secant parabola.
        """

    @method
    def spent(self) -> float:
        """Return the cost so far."""
        return self.tally.cost


class Penalty(Struct):
    """A penalty, its bounds and the ridge, at one level of a path. Arrays have one entry a column.

    A violation is measured in `units`: lam, unless that is `negligible` beside the column's
    `natural` unit. A free column's unit then falls with the level, at the rate `free_rate`.
    """

    weights: Floats
    base_ridge: Floats
    ridge_rate: Floats
    natural: Floats
    negligible: float
    free_rate: float
    lam: Floats
    ridge: Floats
    units: Floats
    lower: Floats
    upper: Floats
    whole: "Penalty"  # from which `gather` takes
    zeros: Floats
    slopes: Floats  # the gradient with the ridge's
    # What `measure` finds: the worst violation, the penalty, the ridge's term, and the sum of
    # units**2 / ridge over the entries in use. That is inf if a penalised one has no ridge.
    violation: float
    value: float
    ridge_value: float
    softness: float

    def __init__(self, n: int) -> None:
        self.allocate(n, "lam", "ridge", "units", "zeros", "slopes", "base_ridge", "ridge_rate")

    @method
    def ridge_change(self, x: Floats, y: Floats) -> float:
        """Return the ridge's term at y less that at x."""
        ridge, total = self.ridge, 0.0
        for j in range(x.size):
            total += ridge[j] * (y[j] - x[j]) * (y[j] + x[j])
        return 0.5 * total

    def blank(self) -> "Penalty":
        """Return a penalty of this kind and size, to `gather` into."""
        raise NotImplementedError

    @abstract
    def worst(self, x: Floats, slopes: Floats) -> float:
        """Return the greatest violation, given the gradient with the ridge's."""
        raise NotImplementedError

    @abstract
    def change(self, x: Floats, y: Floats) -> float:
        """Return the penalty at y less that at x, without the ridge and without cancellation."""
        raise NotImplementedError

    @abstract
    def gap(self, x: Floats, gradient: Floats) -> float:
        """Estimate the penalty's share of the duality gap at a point that was just measured."""
        raise NotImplementedError

    @abstract
    def scores(self, x: Floats, anchor: Floats, gradient: Floats, out: Floats) -> None:
        """Fill in the share of its lam that each gradient has reached; inf for what is in use."""

    @abstract
    def clip(self, x: Floats, y: Floats) -> None:
        """Move y onto the face of x, or its edge."""

    @abstract
    def gather(self, listed: Ints) -> None:
        """Become the `whole` penalty's part on some columns, which hold whole groups."""

    @method
    def prepare(self) -> None:
        """Derive what depends on `lam`."""

    @method
    def touch(self, x: Floats) -> None:
        """Make the convex penalty that inner solvers see touch this one at x."""

    @method
    def at_level(self, level: float) -> None:
        """Set lam and the ridge."""
        weights, natural, lam, units = self.weights, self.natural, self.lam, self.units
        share = level * self.free_rate
        share = 1.0 if not share < 1.0 else share if share > 1e-4 else 1e-4
        for j in range(lam.size):
            lam[j] = level * weights[j] if weights[j] < np.inf else np.inf
            is_unit = self.negligible * natural[j] < lam[j] < np.inf
            units[j] = lam[j] if is_unit else share * natural[j]
            self.ridge[j] = self.base_ridge[j] + level * self.ridge_rate[j]
        self.prepare()

    @method
    def measure(self, x: Floats, gradient: Floats) -> None:
        """Find the violation and the values at x."""
        ridge, slopes, units, lam = self.ridge, self.slopes, self.units, self.lam
        squares = softness = 0.0
        for j in range(x.size):
            slopes[j] = gradient[j] + ridge[j] * x[j]
            squares += ridge[j] * x[j] * x[j]
            if x[j] != 0.0 and (ridge[j] > 0.0 or lam[j] > 0.0):
                softness += units[j] * (units[j] / ridge[j])
        self.touch(x)
        self.violation, self.value = self.worst(x, slopes), self.change(self.zeros, x)
        self.ridge_value, self.softness = 0.5 * squares, softness


class Step(Struct):
    """A quadratic model to minimise: it has the gradient `anchor_gradient` at `anchor`.

    y comes as the start and leaves as the answer. An exact solver brings the violation to `goal`.
    An iterative one aims at `wanted`. Once it has spent `spare_cost`, it may stop at `enough`, or
    at the share `forcing_term` of its first violation.
    """

    anchor: Floats
    anchor_gradient: Floats
    y: Floats
    goal: float
    wanted: float
    enough: float
    forcing_term: float
    spare_cost: float
    damping: float  # of the Hessian's diagonal, relatively
    is_near: bool  # the face of y is probably the answer's
    may_reweight: bool  # a concave penalty may be followed to the model's own local minimum

    def __init__(self, n: int) -> None:
        self.allocate(n, "anchor", "anchor_gradient", "y")


class Inner(Struct):
    """Minimises the quadratic model plus the penalty."""

    @abstract
    def solve(self, x: Floats, penalty: Penalty, step: Step) -> None:
        """Fill ``step.y``. x is the present point."""

    @abstract
    def forget(self) -> None:
        """Drop all that came from the last Hessian."""

    @abstract
    def renewal_cost(self) -> float:
        """Return what it would cost to take in a new Hessian."""
        raise NotImplementedError


class Observer(Struct):
    """Is shown each solution of a path, while the inner solver still holds its factor."""

    has_renewed: bool  # the Hessian, at the last solution

    @abstract
    def observe(self, loss: Loss, penalty: Penalty, point: int) -> bool:
        """Return False to pause, and be shown the same point again."""
        raise NotImplementedError
