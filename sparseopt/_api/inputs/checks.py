"""Checks of scalars and vectors. Each error names the argument, the cause and the remedy."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from ..._kernels.jit import Array, Floats
from ..._matrices.memory import require_memory
from ..._matrices.validation import LARGEST, SMALLEST, as_real_array, out_of_range, unmasked
from .names import label

_Options = TypeVar("_Options")

MANY = "To solve for each column of b by itself, call solve_many."
MAX_POINTS = 1_000_000  # of a grid
_BYTES_PER_POINT = 1000  # the least for a `Result`, without its dual


def nonnegative(value: Any, name: str, allow_inf: bool = False) -> float:
    """Return a number that is at least 0."""
    if isinstance(value, float) and 0.0 <= value < math.inf:
        return float(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real) or isinstance(value, bool):
        raise TypeError(f"{name} is of type {type(value).__name__}. Pass one number, at least 0.")
    number = float(value)
    if not number >= 0.0 or (number == math.inf and not allow_inf):
        kind = "a number" if allow_inf else "a finite number"
        raise ValueError(f"{name} is {value}. Pass {kind} that is at least 0.")
    return number


def whole(value: Any, name: str, least: int = 0) -> int:
    """Return an integer that is at least `least`; a float such as 1e4 will do."""
    remedy = f"Pass a whole number, at least {least}."
    if not isinstance(value, Real) or isinstance(value, bool):
        raise TypeError(f"{name} is of type {type(value).__name__}. {remedy}")
    if not (isinstance(value, Integral) or float(value).is_integer()) or value < least:
        raise ValueError(f"{name} is {value}. {remedy}")
    return int(value)  # type: ignore[call-overload, no-any-return]


def grid_length(count: int, name: str, rows: int = 0) -> int:
    """Return the length of a grid whose results, each with a dual of some rows, fit in memory."""
    cause = f"{name} asks for {count:,} points"
    if count > MAX_POINTS:
        raise ValueError(f"{cause}, but a grid has at most {MAX_POINTS:,}. Ask for fewer.")
    require_memory(count * (_BYTES_PER_POINT + 8 * rows), cause, "Ask for fewer.")
    return count


def flag(value: Any, name: str) -> bool:
    """Return a truth value."""
    if not isinstance(value, (bool, Integral, np.bool_)) or value not in (0, 1):
        raise TypeError(f"{name} is {value!r}. Pass True or False.")
    return bool(value)


def choice(value: Any, name: str, allowed: Sequence[str]) -> str:
    """Return one of some names."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} is {value!r}. Choose one of {', '.join(map(repr, allowed))}.")
    return value


def method_options(options: Any, method: str, kind: type[_Options]) -> _Options:
    """Return the options of a named method, or their defaults."""
    if options is None:
        return kind()
    if method == "auto":
        raise ValueError("options belong to a named method, but method is 'auto'. Name the method.")
    if not isinstance(options, kind):
        raise TypeError(
            f"options is of type {type(options).__name__}. Pass sparseopt.{kind.__name__}(...)."
        )
    return options


def is_complex(values: Any) -> bool:
    """Tell whether an array, an operator, a table or a nested list holds complex numbers."""
    return bool(described(values)[0] == "c")


def described(values: Any) -> tuple[str, tuple[int, ...]]:
    """Return the kind of number and the shape. What is malformed is left to later checks."""
    try:
        if hasattr(values, "dtype") or hasattr(values, "matvec"):
            return getattr(np.dtype(values.dtype), "kind", ""), tuple(values.shape)
        if hasattr(values, "dtypes"):
            kinds = {getattr(dtype, "kind", "") for dtype in values.dtypes}
            return "c" if "c" in kinds else "", tuple(values.shape)
        array = np.asarray(values)
    except (AttributeError, TypeError, ValueError):
        return "", ()
    return array.dtype.kind, array.shape


def as_numbers(values: Any, name: str) -> Array:
    """Return an array of real or complex numbers."""
    values = unmasked(values, name)
    return np.asarray(values) if is_complex(values) else as_real_array(values, name)


def flattened(array: Array, name: str, length: int, counted: str) -> Array:
    """Return a vector, or a single row or column, as a vector of the given length."""
    if array.ndim == 2 and 1 in array.shape:
        array = array.reshape(-1)
    if array.shape != (length,):
        raise ValueError(
            f"{name} has shape {array.shape} but A has {length} {counted}s. "
            f"Give one entry of {name} for each {counted} of A."
            + (f" {MANY}" if name == "b" and array.ndim == 2 else "")
        )
    return array


def vector(values: Any, name: str, length: int, counted: str, allow_inf: bool = False) -> Floats:
    """Return a float64 copy with one entry for each `counted` ("row" or "column") of A."""
    array = flattened(as_real_array(values, name), name, length, counted).astype(np.float64)
    size = float(np.maximum.reduce(np.abs(array), None))
    if math.isnan(size) or (size == math.inf and not allow_inf):
        bad = "NaN" if allow_inf else "NaN or inf"
        raise ValueError(f"{name} contains {bad}. Remove or replace those entries.")
    return array


def scalar_or_vector(
    values: Any, name: str, length: int, counted: str, allow_inf: bool = False
) -> Floats:
    """Return `vector`, or an array of one entry if a single number stands for all."""
    if np.isscalar(values) or getattr(values, "shape", None) == ():
        return vector([values], name, 1, counted, allow_inf)
    return vector(values, name, length, counted, allow_inf)


def in_range(array: Floats, name: str, allow_tiny: bool = False) -> Floats:
    """Return an array whose largest entry can safely be squared."""
    size = float(np.maximum.reduce(np.abs(array), None))
    if size > LARGEST or (0.0 < size < SMALLEST and not allow_tiny):
        raise out_of_range(name, size)
    return array


def guess(x0: Any, n: int) -> Floats | None:
    """Return the starting point, if there is one."""
    return None if x0 is None else in_range(vector(x0, "x0", n, "column"), "x0", allow_tiny=True)


def no_negatives(array: Floats, name: str, is_by_column: bool = False) -> Floats:
    """Return an array with no negative entry."""
    if array.min() < 0.0:
        j = int(array.argmin())
        where = label(j, array.size) if is_by_column else j
        raise ValueError(
            f"{name} has the negative entry {array.min():g} at index {where!r}. "
            "Pass values that are at least 0."
        )
    return array


def penalty_weights(weights: Any, n: int) -> Floats:
    """Return the weights of the l1 norm: n entries, or one for all."""
    if weights is None:
        return np.ones(1)
    return no_negatives(scalar_or_vector(weights, "weights", n, "column", True), "weights", True)
