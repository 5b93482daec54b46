"""Choose how the quadratic models on a working set are minimised."""

import math
from enum import Enum, auto
from typing import Any

import numpy as np

from ..._kernels.jit import Ints
from ..._kernels.newton.columns import Sparse
from ..._kernels.newton.entrywise import Entrywise
from ..._kernels.newton.rows import RowsOnColumns
from ..._matrices.interface import Design
from ..._matrices.sparse_gram.gram import SparseGram
from ..._matrices.views.grouped import Grouped
from ..._model.losses.coupled import CoupledLoss
from ..._model.objective import LinearModel, ModelPoint
from ..._model.penalties.concave import ConcavePenalty
from ..._model.penalties.separable import Penalty
from ..._tuning import newton as tuned
from ..._tuning.matrices import CALL
from ..._tuning.paths import ROTATED_ROWS, ROTATED_SQUARE
from ..._tuning.sparse_factor import EAGERNESS, LARGE_SHARE, PATIENT_FACTORS, USUAL_FACTORS
from .packing import KINDS


class Way(Enum):
    """What the inner solver works on."""

    GRAM = auto()
    LISTED = auto()  # the Gram block of those among all columns that the driver's steps list
    SWEEPS = auto()  # over columns in memory
    PRODUCTS = auto()
    FACTOR = auto()  # of a sparse Gram matrix


class InnerChoice:
    """Iterates until that has cost as much as a Gram block or a sparse factor would.

    `reuse` is the number of solves that a block can be expected to serve.
    """

    sparse: SparseGram | None = None  # of the working set
    may_factor, _way = True, Way.GRAM
    takes_all = lists = False  # every column is to be factored; or to be `LISTED` as needed

    def __init__(self, reuse: float) -> None:
        self._reuse, self._passes, self._point_passes = reuse, 0.0, 0.0
        self._whole: SparseGram | None = None

    def record(self, way: Way, passes: float, is_same_point: bool) -> None:
        """Note what the solve of a point has cost since the last pause."""
        self._way = way
        if way is not Way.FACTOR:
            self._passes = self._passes if way is Way.GRAM else passes
            self._point_passes = passes + is_same_point * self._point_passes

    def is_small(self, matrix: Design) -> bool:
        """Tell whether the whole Gram block costs less than choosing columns would."""
        return matrix.is_in_memory and matrix.gram_cost() <= tuned.ROUND_COST

    def weigh_listing(self, point: ModelPoint, penalty: Penalty, steps: float) -> bool:
        """Tell whether so many steps on all the columns cost less than a round's overhead."""
        matrix, x, half = point.model.matrix, point.x, tuned.LISTED_COLUMNS // 2
        cost = matrix.pass_cost - CALL + tuned.LISTED_COLUMN * x.size
        self.lists = bool(
            steps * cost <= tuned.ROUND_COST
            and x.size > half > max(matrix.shape[0], int(np.count_nonzero(x)))
            and type(penalty) is Penalty
            and matrix.is_dense
            and point.model.loss.has_kernels
            and penalty.lam.all()
        )
        if self.lists and x.size > 4 * half:  # a ridge or bounds let the support outgrow the rows
            ends = np.abs(np.append(penalty.lower, penalty.upper))
            self.lists = not (point.model.ridge or ((ends > 0.0) & (ends < np.inf)).any())
        return self.lists

    def move(self, matrix: Design, columns: Ints) -> None:
        """Turn to a working set."""
        self.sparse = self._whole if self.takes_all else SparseGram(matrix, columns)

    def weigh_all(self, point: ModelPoint, penalty: Penalty, spent: float) -> bool:
        """Take every column once working sets have cost as much as factors of the whole would."""
        if point.model.matrix.is_dense or self.is_small(point.model.matrix):
            return False
        self._whole = self._whole or SparseGram(point.model.matrix)
        is_large = np.count_nonzero(point.x) > LARGE_SHARE * point.x.size
        spent *= EAGERNESS if is_large or self._way is Way.FACTOR else 1.0
        price = self._factor_price(self._whole, point.model, penalty, PATIENT_FACTORS, spent)
        self.takes_all = price <= spent or (self.takes_all and self.may_factor)
        return self.takes_all

    def _factor_price(
        self,
        gram: SparseGram | None,
        model: LinearModel,
        penalty: Penalty,
        factors: int,
        budget: float,
    ) -> float:
        is_suited = type(penalty) is Penalty and not isinstance(model.loss, CoupledLoss)
        if gram is None or not (is_suited and self.may_factor):
            return math.inf
        return gram.price(factors, budget)

    def __call__(
        self, model: LinearModel, penalty: Penalty, gram_cost: float, count: int
    ) -> tuple[Way, float]:
        """Return the way for so many points, and the cost at which to ask again."""
        matrix, groups, is_quadratic = model.matrix, penalty.groups, model.loss.is_quadratic
        if type(penalty) not in KINDS or not matrix.has_cheap_columns:
            return Way.PRODUCTS, math.inf
        if self.lists:
            return Way.LISTED, math.inf
        n, largest = matrix.shape[1], 1 if groups is None else int(groups.counts.max())
        can_sweep = matrix.is_in_memory and largest <= tuned.LARGEST_SWEPT_GROUP
        is_concave = isinstance(penalty, ConcavePenalty)  # whose solves on a block take many turns
        if (
            is_concave
            and can_sweep
            and not matrix.is_dense
            and n * n > tuned.CONCAVE_BLOCK * matrix.pass_cost
        ):
            return Way.SWEEPS, math.inf
        reuse = max(self._reuse, count if is_quadratic else min(count, tuned.PATH_GRAM_REUSE))
        usual = tuned.QUADRATIC_GRAM_PASSES if is_quadratic else tuned.GRAM_PASSES
        iterative = max(usual, self._passes) * matrix.pass_cost
        # With groups the solve on a block iterates too, and each time reads all of it.
        on_block = tuned.BLOCK_PASSES[groups is not None][not is_quadratic] * n * n
        is_gram = gram_cost <= reuse * max(iterative - on_block, tuned.STEP_COST)
        budget = max(
            self._point_passes * matrix.pass_cost, is_gram and gram_cost / count + on_block
        )
        factors = USUAL_FACTORS if is_gram or count > 1 else PATIENT_FACTORS
        price = self._factor_price(self.sparse, model, penalty, factors, budget)
        if price <= budget or (self.takes_all and price < math.inf):
            return Way.FACTOR, math.inf
        if is_gram:
            return Way.GRAM, math.inf
        return Way.SWEEPS if can_sweep else Way.PRODUCTS, min(gram_cost + on_block, price)


def can_compile(model: LinearModel, penalty: Penalty, way: Way) -> bool:
    """Tell whether kernels can take whole Newton steps, none of which keeps Ctrl-C waiting."""
    is_long = way is Way.GRAM and model.gram_cost() > tuned.LONGEST_COMPILED_GRAM
    if way in (Way.PRODUCTS, Way.FACTOR) or is_long:
        return False
    return type(penalty) in KINDS and model.loss.has_kernels and model.matrix.is_in_memory


def unfetched(matrix: Design, columns: Ints) -> Design | None:
    """Return an operator's columns as products, until those have cost as much as fetching them."""
    block = None if matrix.has_cheap_columns else matrix.columns(columns)
    return block if block is not None and block.gram_cost() > matrix.work.cost else None


def as_responses(matrix: Design) -> Grouped | None:
    """Return the matrix if it serves several responses, which then share one Gram block."""
    return matrix if isinstance(matrix, Grouped) else None


def can_cluster(loss: Any, penalty: Any) -> bool:
    """Tell whether compiled sweeps could take clusters of the columns."""
    is_plain = type(penalty) is Entrywise and isinstance(loss, RowsOnColumns)
    return is_plain and type(loss.columns) is Sparse


def should_rotate(matrix: Design) -> bool:
    """Tell whether sweeps on a single ridge would cost more than its row space."""
    m, n = matrix.shape
    return matrix.is_dense and m <= ROTATED_ROWS and m * m <= ROTATED_SQUARE * n
