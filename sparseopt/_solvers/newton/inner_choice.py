"""Choose how the quadratic models on a working set are minimised."""

import math
from enum import Enum, auto

from ..._kernels.jit import Ints
from ..._matrices.interface import Design
from ..._model.objective import LinearModel
from ..._model.penalties.separable import Penalty
from ..._tuning import newton as tuned
from .packing import KINDS


class Way(Enum):
    """What the inner solver works on."""

    GRAM = auto()
    SWEEPS = auto()  # over columns in memory
    PRODUCTS = auto()


class InnerChoice:
    """Iterates until that has cost as much as a Gram block would, and remembers what it did cost.

    `reuse` is the number of solves that a block can be expected to serve.
    """

    def __init__(self, reuse: float) -> None:
        self._reuse, self._passes = reuse, 0.0

    def record(self, matrix: Design, cost: float) -> None:
        """Note what the iterative solve of a point has cost."""
        self._passes = cost / matrix.pass_cost

    def __call__(
        self, model: LinearModel, penalty: Penalty, gram_cost: float, count: int
    ) -> tuple[Way, float]:
        """Return the way for so many points, and the cost at which to ask again."""
        matrix, groups, is_quadratic = model.matrix, penalty.groups, model.loss.is_quadratic
        if type(penalty) not in KINDS or not matrix.has_cheap_columns:
            return Way.PRODUCTS, math.inf
        n, largest = matrix.shape[1], 1 if groups is None else int(groups.counts.max())
        can_sweep = matrix.is_in_memory and largest <= tuned.LARGEST_SWEPT_GROUP
        reuse = max(self._reuse, count if is_quadratic else min(count, tuned.PATH_GRAM_REUSE))
        usual = tuned.QUADRATIC_GRAM_PASSES if is_quadratic else tuned.GRAM_PASSES
        iterative = max(usual, self._passes) * matrix.pass_cost
        # With groups the solve on a block iterates too, and each time reads all of it.
        on_block = tuned.BLOCK_PASSES[groups is not None][not is_quadratic] * n * n
        if gram_cost <= reuse * max(iterative - on_block, tuned.STEP_COST):
            return Way.GRAM, math.inf
        return Way.SWEEPS if can_sweep else Way.PRODUCTS, gram_cost + on_block


def can_compile(model: LinearModel, penalty: Penalty, way: Way) -> bool:
    """Tell whether kernels can take whole Newton steps, none of which keeps Ctrl-C waiting."""
    if way is Way.PRODUCTS or (way is Way.GRAM and model.gram_cost() > tuned.LONGEST_COMPILED_GRAM):
        return False
    return type(penalty) in KINDS and model.loss.has_kernels and model.matrix.is_in_memory


def unfetched(matrix: Design, columns: Ints) -> Design | None:
    """Return an operator's columns as products, until those have cost as much as fetching them."""
    block = None if matrix.has_cheap_columns else matrix.columns(columns)
    return block if block is not None and block.gram_cost() > matrix.work.cost else None
