"""What `minimize` may add to a function: a penalty or a constraint."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.jit import Floats
from .._matrices.validation import as_real_array
from .._model.penalties.separable import Penalty
from .._results.public import public
from .._results.result import Stored
from .inputs import checks
from .inputs.names import label


@public
@dataclass(frozen=True, eq=False)
class L1Penalty(Stored):
    """Add ``lam * sum(weights * |x|)``, on x >= 0 if `nonneg`.

    A weight of 0 frees an entry, and inf holds it at 0.
    """

    lam: float
    weights: ArrayLike | None = None
    nonneg: bool = False

    def __post_init__(self) -> None:
        checks.nonnegative(self.lam, "lam")
        checks.flag(self.nonneg, "nonneg")


@public
@dataclass(frozen=True, eq=False)
class L1Ball(Stored):
    """Require ``sum(weights * |x|) <= tau``, and x >= 0 if `nonneg`."""

    tau: float
    weights: ArrayLike | None = None
    nonneg: bool = False

    def __post_init__(self) -> None:
        checks.nonnegative(self.tau, "tau")
        checks.flag(self.nonneg, "nonneg")


@public
@dataclass(frozen=True, eq=False)
class Sparsity(Stored):
    """Allow at most `k` entries that are not 0."""

    k: int

    def __post_init__(self) -> None:
        checks.whole(self.k, "k")


@public
@dataclass(frozen=True, eq=False)
class Box(Stored):
    """Require ``lower <= x <= upper``. Each is a number, or has one entry for each of x."""

    lower: ArrayLike = -math.inf
    upper: ArrayLike = math.inf

    def __post_init__(self) -> None:
        n = max(as_real_array(self.lower, "lower").size, as_real_array(self.upper, "upper").size)
        box_penalty(per_entry(self.lower, "lower", n), per_entry(self.upper, "upper", n))


@public
@dataclass(frozen=True, eq=False)
class Simplex(Stored):
    """Require x >= 0 and ``sum(x) == total``."""

    total: float = 1.0

    def __post_init__(self) -> None:
        checked_total(self.total)


def checked_total(total: Any) -> float:
    """Return the sum of a simplex."""
    return float(checks.in_range(np.full(1, checks.nonnegative(total, "total")), "total")[0])


def per_entry(values: Any, name: str, n: int) -> Floats:
    """Return a copy with one number for all entries of x, or one for each. They may be infinite."""
    array = as_real_array(values, name)
    array = array.ravel() if array.ndim > 1 and array.size == n else array  # shaped as x0 is
    if array.shape not in ((), (n,)) or array.size == 0:
        raise ValueError(
            f"{name} has shape {array.shape} but x has {n} entries. "
            "Pass one number, or one for each entry."
        )
    return checks.vector(array.reshape(-1), name, array.size, "column", allow_inf=True)


def box_penalty(lower: Floats, upper: Floats) -> Penalty:
    """Return the zero penalty with bounds that some finite point meets."""
    is_empty = (lower > upper) | (lower == math.inf) | (upper == -math.inf)
    if is_empty.any():
        j = int(is_empty.argmax())
        low, high = (bound[j % bound.size] for bound in (lower, upper))
        where = f" at index {label(j, is_empty.size)!r}" if is_empty.size > 1 else ""
        raise ValueError(
            f"lower is {low:g} and upper is {high:g}{where}, so no finite x lies between them. "
            "Pass lower <= upper, with -inf or inf for a side that is open."
        )
    checks.in_range(np.maximum(lower, 0.0), "lower", allow_tiny=True)
    checks.in_range(np.minimum(upper, 0.0), "upper", allow_tiny=True)
    return Penalty(np.zeros(1), lower, upper)
