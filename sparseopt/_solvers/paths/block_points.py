"""The points of a block, which move and are evaluated again together.

Each may have its own model, which differs from the others only in the weights of the rows.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._kernels import losses
from ..._kernels.jit import Floats, Ints
from ..._model.certificates.path_segment import PathSegment, negated
from ..._model.objective import LinearModel
from ..._tuning.newton import ROW_COST
from ..._tuning.rounding import SOLVE_ROUNDING


class BlockPoints:
    """Evaluates by two products, with the loss between them. That serves any matrix and loss."""

    def __init__(self, whole: LinearModel, models: Sequence[LinearModel]) -> None:
        self._whole, self._models = whole, models
        count, (m, n) = len(models), whole.matrix.shape
        self.totals, self.gradients = np.empty(count), np.empty((count, n))
        self._zs, self._neg_gradients = np.empty((count, m)), np.empty((count, m))

    @staticmethod
    def of(whole: LinearModel, models: Sequence[LinearModel]) -> "BlockPoints":
        """Return the kind that suits the matrix and the loss."""
        can_fuse = whole.loss.compiled and whole.matrix.tile_height(2 * len(models))
        return (FusedPoints if can_fuse else BlockPoints)(whole, models)

    def start(self, xs: Floats, ridges: Floats, guesses: Floats) -> None:
        """Evaluate all the points at these xs, given guesses at their intercepts."""
        self.xs, self._ridges, self._intercepts = xs, ridges, guesses
        self.renew(list(range(len(xs))))

    def renew(self, chosen: list[int]) -> None:
        """Evaluate some points again, whose xs have changed."""
        whole, is_all = self._whole, len(chosen) == len(self.totals)
        self._zs[chosen] = whole.matrix.matvecs(self.xs[chosen])
        for k in chosen if whole.offset is not None else ():
            self._zs[k] += whole.offset
        PathSegment.evaluate_all([self._unevaluated(k, k + 1) for k in chosen])
        residuals = self._neg_gradients if is_all else self._neg_gradients[chosen]
        self.gradients[chosen] = negated(whole.matrix.rmatvecs(residuals))

    def segment(self, first: int, last: int) -> PathSegment:
        """Return some points that have one model. They last until those are evaluated again."""
        segment = self._unevaluated(first, last)
        segment.__dict__["gradients"] = self.gradients[first:last]
        return segment

    def _unevaluated(self, first: int, last: int) -> PathSegment:
        arrays = self.xs, self._ridges, self._intercepts, self.totals, self._zs, self._neg_gradients
        return PathSegment(self._models[first], *(each[first:last] for each in arrays))


class FusedPoints(BlockPoints):
    """Evaluates by one pass: a tile of rows is multiplied, given to the loss and multiplied back.

    The best intercept depends on all the rows. So the pass takes a guess, and also multiplies by
    the curvatures, which tells the gradient after a Newton step on the intercept.
    """

    def __init__(self, whole: LinearModel, models: Sequence[LinearModel]) -> None:
        super().__init__(whole, models)
        is_shared = all(each is whole for each in models)
        self._weights = np.array([each.loss.weights for each in models[: 1 if is_shared else None]])
        self._offset = np.empty(0) if whole.offset is None else whole.offset.copy()
        self._steps, self._is_settled = np.zeros(len(models)), np.ones(len(models), np.bool_)
        # Where each intercept was found, and how fast it falls as x grows.
        self._anchors, self._means = np.zeros((2, *self.gradients.shape))

    def start(self, xs: Floats, ridges: Floats, guesses: Floats) -> None:
        self._anchors[:], self._steps[:] = xs, 0.0
        super().start(xs, ridges, guesses)

    def renew(self, chosen: list[int]) -> None:
        whole, xs, count = self._whole, self.xs[chosen], len(chosen)
        moves = np.einsum("ij,ij->i", self._means[chosen], xs - self._anchors[chosen])
        self._intercepts[chosen] += self._steps[chosen] - moves
        products, (totals, slopes, stiffnesses) = self._pass(xs, np.array(chosen))
        gradients, self._anchors[chosen] = -products[:count], xs
        if whole.has_intercept:
            with np.errstate(all="ignore"):  # a point that overflows just fails
                self._steps[chosen] = steps = slopes / stiffnesses
                self._means[chosen] = products[count:] / stiffnesses[:, None]
                self._is_settled[chosen] = steps * slopes <= 0.5 * SOLVE_ROUNDING * totals
                gradients += steps[:, None] * products[count:]
                totals -= 0.5 * steps * slopes
        self.totals[chosen], self.gradients[chosen] = totals, gradients
        whole.matrix.work.cost += ROW_COST * count * whole.matrix.shape[0]

    def _pass(self, xs: Floats, chosen: Ints) -> tuple[Floats, Floats]:
        """Return the products with the slopes and the curvatures, and the sums of `on_tile`."""
        whole, loss = self._whole, self._whole.loss.compiled
        assert loss is not None
        (code, parameter, b, _), count = loss, len(xs) * (1 + whole.has_intercept)
        rows = code, parameter, b, self._weights, self._offset
        respond = partial(losses.on_tile, *rows, chosen, self._intercepts, self._zs)
        return whole.matrix.fused_products(xs, respond, count, 3)

    def segment(self, first: int, last: int) -> PathSegment:
        """The residuals are now stored. Those of a settled point take the same Newton step."""
        segment = super().segment(first, last)
        PathSegment.evaluate_all([segment])
        if not (is_settled := self._is_settled[first:last]).all():
            products = self._whole.matrix.rmatvecs(segment.neg_gradients[~is_settled])
            segment.gradients[~is_settled] = -products
        self._steps[first:last], is_settled[:] = 0.0, not self._whole.has_intercept
        return segment
