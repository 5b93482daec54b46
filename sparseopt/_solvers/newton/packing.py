"""The penalties that kernels know, and their inner solvers."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.inner.entry_gram import ConcaveGram, EntryGram
from ..._kernels.inner.group_gram import GroupGram
from ..._kernels.inner.sweeps import EntrySweeps, GroupSweeps
from ..._kernels.newton.entrywise import Concave, Entrywise
from ..._kernels.newton.groupwise import Groupwise
from ..._model.penalties.concave import ConcavePenalty
from ..._model.penalties.groups import GroupPenalty
from ..._model.penalties.separable import NEGLIGIBLE_LAM, Penalty
from ..._model.ridge import Ridge
from .python_parts import PointPenalty


class Kind(NamedTuple):
    """How a penalty on a working set becomes a struct, and the classes that take that."""

    pack: Callable[[Any], Any]
    on_gram: Any
    by_sweeps: Any


def _concave(penalty: ConcavePenalty) -> Concave:
    curvatures = penalty.curvatures(np.arange(penalty.lam.size))
    return Concave(penalty.lower, penalty.upper, curvatures, penalty.shape)


# By exact type, since a subclass is another penalty.
KINDS: dict[type, Kind] = {
    Penalty: Kind(lambda penalty: Entrywise(penalty.lower, penalty.upper), EntryGram, EntrySweeps),
    ConcavePenalty: Kind(_concave, ConcaveGram, EntrySweeps),
    GroupPenalty: Kind(lambda penalty: Groupwise(penalty.terms), GroupGram, GroupSweeps),
}


def pack_penalty(penalty: Penalty, ridge: Ridge, ridge_rate: Ridge | None = None) -> Any:
    """Return a working set's penalty as the driver takes it.

    With a `ridge_rate` it is that of a path at lam = 1, with the columns' natural units.
    """
    if type(penalty) not in KINDS:
        return PointPenalty(penalty, ridge)
    packed = KINDS[type(penalty)].pack(penalty)
    packed.weights, packed.natural, packed.base_ridge[:] = penalty.lam, penalty.units, ridge.weights
    packed.negligible = packed.free_rate = math.inf
    if ridge_rate is not None:
        packed.ridge_rate[:] = ridge_rate.weights
    if ridge_rate is not None and not isinstance(penalty, ConcavePenalty):
        packed.negligible = NEGLIGIBLE_LAM
        if np.count_nonzero(penalty.lam) < penalty.lam.size:
            packed.free_rate = (penalty.lam / penalty.units).min(
                where=penalty.lam > 0.0, initial=np.inf
            )
    return packed
