"""The input of `solve_many`: B, and the arguments that have a value for each signal."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from ..._kernels.jit import Array, Floats, Ints
from ..._matrices.intake import checked_view
from ..._matrices.validation import as_real_array, unmasked
from ..._tuning.rounding import USUAL_TOL
from . import checks

_LEVELS = "lam", "tau", "sigma", "k", "total"
_CHECKED_ENTRIES = 2**18


def checked_signals(B: Any) -> Any:
    """Return B as something whose columns can be sliced, without reading it."""
    if scipy.sparse.issparse(B):
        B = scipy.sparse.csc_array(checked_view(B, "B"))
    elif hasattr(type(B), "to_dask_array"):
        B = B.to_dask_array(lengths=True)
    elif isinstance(B, np.ndarray) or hasattr(B, "to_numpy") or not hasattr(B, "shape"):
        is_text = checks.described(B)[0] in ("U", "S")
        B = np.asarray(unmasked(B, "B")) if is_text else checks.as_numbers(B, "B")
    if len(B.shape) != 2 or not all(size > 0 for size in B.shape):
        raise ValueError(
            f"B has shape {B.shape}. Pass a matrix of known size with one column a signal, and at "
            "least one of them."
        )
    return B


def read(B: Any, columns: slice | Ints) -> Array:
    """Return some columns as an array."""
    if isinstance(columns, np.ndarray) and not isinstance(B, np.ndarray):
        first = int(columns.min())  # not every store takes a list of columns
        return read(B, slice(first, int(columns.max()) + 1))[:, columns - first]
    block = B[:, columns]
    return block.toarray() if scipy.sparse.issparse(block) else np.asarray(unmasked(block, "B"))


def require_finite(B: Any, first: int = 0) -> None:
    """Raise at the first column that holds NaN or inf. B starts at column `first` of the user's."""
    width = max(1, _CHECKED_ENTRIES // B.shape[0])
    for start in range(0, B.shape[1] * (B.dtype.kind in "fc"), width):
        if not (is_finite := np.isfinite(read(B, slice(start, start + width)))).all():
            column = first + start + int(is_finite.all(axis=0).argmin())
            raise ValueError(f"B contains NaN or inf in column {column}. Remove or repair it.")


@dataclass(frozen=True)
class Calls:
    """A solver, the keywords that all signals share, and the level and the start of each."""

    solver: Callable[..., Any]
    keywords: dict[str, Any]
    level_name: str | None
    levels: Floats
    starts: Any

    @staticmethod
    def checked(
        solver: Callable[..., Any], shape: tuple[int, int], given: tuple[Any, ...], named: Any
    ) -> "Calls":
        """Bind the arguments after b. `shape` is that of the coefficients, one row a signal."""
        try:
            bound = inspect.signature(solver).bind(None, None, *given, **named)
        except TypeError as error:
            raise TypeError(
                f"solve_many passes its arguments on to {solver.__name__}: {error}."
            ) from None
        bound.apply_defaults()
        keywords = dict(list(bound.arguments.items())[2:])
        name = next((name for name in _LEVELS if name in keywords), None)
        levels = _checked_levels(keywords.pop(name), name, shape[0]) if name else np.ones(1)
        starts = _checked_starts(keywords.pop("x0"), shape)
        return Calls(solver, keywords, name, np.broadcast_to(levels, shape[0]), starts)

    @property
    def tol(self) -> float:
        """That of a matrix in memory."""
        return USUAL_TOL if self.keywords["tol"] is None else float(self.keywords["tol"])

    def part(self, signals: slice | Ints) -> "Calls":
        """Return the calls of some signals."""
        starts = None if self.starts is None else self.starts[signals]
        return replace(self, levels=self.levels[signals], starts=starts)

    def dense_starts(self) -> Array | None:
        """Return x0 as an array."""
        return self.starts.toarray() if scipy.sparse.issparse(self.starts) else self.starts

    def __call__(self, A: Any, b: Array, j: int, **changes: Any) -> Any:
        """Make the call of signal j."""
        own = {self.level_name: self.levels[j].item()} if self.level_name else {}
        starts = self.part(slice(j, j + 1)).dense_starts()
        return self.solver(
            A, b, x0=None if starts is None else starts[0], **self.keywords | own | changes
        )


def _checked_levels(values: Any, name: str, count: int) -> Floats:
    check: Any = checks.whole if name == "k" else checks.nonnegative
    if np.ndim(values) == 0:
        return np.array([check(values, name)], np.float64)
    levels = as_real_array(values, name).astype(np.float64)
    if levels.shape != (count,):
        raise ValueError(
            f"{name} has shape {levels.shape} but B has {count} columns. Pass one number, or one "
            "for each column."
        )
    is_valid = (levels >= 0.0) & (levels < np.inf) & ((levels == np.floor(levels)) | (name != "k"))
    j = int(is_valid.argmin())
    check(levels[j].item(), f"{name}[{j}]")
    return levels


def _checked_starts(x0: Any, shape: tuple[int, int]) -> Any:
    if x0 is None:
        return None
    is_sparse = scipy.sparse.issparse(x0)
    starts = checked_view(x0, "x0").tocsr() if is_sparse else checks.as_numbers(x0, "x0")
    if starts.shape not in (shape, shape[1:]):
        raise ValueError(
            f"x0 has shape {starts.shape}. Pass a row for each signal, {shape}, as a batch's xs "
            f"has; or {shape[1]} numbers for all."
        )
    if not np.isfinite(starts.sum()):
        raise ValueError("x0 contains NaN or inf. Remove or replace those entries.")
    return starts if starts.shape == shape else np.broadcast_to(starts, shape)
