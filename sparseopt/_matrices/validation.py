"""The types, shapes and magnitudes of data that a solve can take."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse

from .._kernels.jit import Array, Ints
from .memory import BYTES_PER_ENTRY, require_memory
from .tables import TEXT_REMEDY, NotNumbersError, from_objects, in_memory, is_table, table_values

# Within this range no fourth power, as in a squared gradient, leaves float64.
LARGEST, SMALLEST = 1e60, 1e-60


def out_of_range(name: str, size: float) -> ValueError:
    """Return the error for data too large or too small to square safely."""
    return ValueError(
        f"{name} has magnitude {size:.1e}, outside the range {SMALLEST:g} to {LARGEST:g} in which "
        f"products stay accurate. Rescale {name}, and the parameters that share its units."
    )


def check_entries(entries: Array, top: float) -> None:
    """Check A by `top`, its columns' largest sum of squares, which any NaN or inf has reached."""
    if not SMALLEST**2 <= top <= LARGEST**2:
        entries = np.abs(entries) if np.iscomplexobj(entries) else entries
        size = max(float(entries.max(initial=0)), -float(entries.min(initial=0)))
        check_finite(np.array(size), "A")
        if not top <= LARGEST**2 or 0.0 < size < SMALLEST:
            raise out_of_range("A", size)


def check_finite(entries: Array, name: str) -> None:
    """Raise at NaN or inf."""
    with np.errstate(all="ignore"):
        if not (np.isfinite(entries.sum()) or np.isfinite(entries).all()):
            raise ValueError(f"{name} contains NaN or inf. Remove or impute those entries.")


def unmasked(values: Any, name: str) -> Any:
    """Return dense values in memory, none of which is hidden by a mask."""
    values = in_memory(values)
    if scipy.sparse.issparse(values):
        raise TypeError(f"{name} is a sparse matrix. Pass a dense array, such as {name}.toarray().")
    is_nested = isinstance(values, list | tuple) and np.ma.MaskedArray in set(map(type, values))
    if any(map(np.ma.is_masked, values if is_nested else [values])):
        raise ValueError(f"{name} has masked entries. Remove or fill them.")
    return values


def as_labels(values: Any, name: str) -> Array:
    """Return an array of labels of any kind, none of which is missing."""
    labels = entries = np.asarray(values := unmasked(values, name))
    if labels.dtype.kind == "U" and isinstance(values, list | tuple):
        entries = np.asarray(values, dtype=object)  # in which NaN has not become "nan"
    try:
        is_missing = (entries != entries).any() or (entries.dtype == object and None in entries)
    except TypeError:  # pandas' NA has no truth value
        is_missing = True
    if is_missing:
        raise ValueError(f"{name} has missing labels, such as NaN. Remove or recode those rows.")
    return labels


def distinct_labels(labels: Array, name: str) -> tuple[Array, Ints]:
    """Return the sorted labels, and each entry's place among them."""
    try:
        return np.unique(labels, return_inverse=True)
    except TypeError as error:
        raise ValueError(
            f"{name} has labels that cannot be ordered. Give them all one kind, such as text."
        ) from error


def as_real_array(values: Any, name: str) -> Array:
    """Return an array of real numbers, without a copy where `values` is one already."""
    if type(values) is np.ndarray and values.dtype.kind == "f":
        return values
    if values is None:
        raise TypeError(f"{name} is None. Pass an array of numbers.")
    values = unmasked(values, name)
    if isinstance(values, Mapping):
        raise ValueError(
            f"{name} is a mapping, but there are no names to match. Pass an array, or for values "
            "by feature, pass the data as a table."
        )
    if is_table(values):
        values = table_values(values, name)
    try:
        array = np.asarray(values)
        if array.dtype.kind in "OSTU":
            array = from_objects(values)
    except (TypeError, ValueError) as error:
        raise NotNumbersError(
            f"{name} is not a rectangular array of numbers ({error}). {TEXT_REMEDY}"
        ) from error
    check_real(name, array.dtype)
    return array


def check_real(name: str, dtype: np.dtype[Any]) -> None:
    """Raise unless the type is one of real numbers."""
    if dtype.kind not in "biuf":
        cause = " Complex data not supported here." if dtype.kind == "c" else ""
        raise NotNumbersError(
            f"{name} has dtype {dtype}, which is not real.{cause} Pass real numbers."
        )


def check_shape(shape: tuple[int, ...], name: str = "A") -> None:
    """Raise unless a matrix has rows and columns, and the vectors of its solve fit in memory."""
    # scikit-learn's checks ask for some of these words.
    if len(shape) != 2:
        raise ValueError(
            f"{name} has shape {shape} but must have two dimensions, one row an observation. "
            f"Reshape your data: for a single column, pass {name}.reshape(-1, 1)."
        )
    if 0 in shape:
        raise ValueError(
            f"{name} has 0 {'feature' if shape[0] else 'sample'}(s) (shape={shape}) while a "
            "minimum of 1 is required. Give it at least one row and one column."
        )
    needed = BYTES_PER_ENTRY * sum(map(int, shape))
    require_memory(needed, f"{name} has shape {shape}", "Remove its empty rows and columns.")
