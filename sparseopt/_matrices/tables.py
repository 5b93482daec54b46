"""Read the tables of pandas, Polars and Arrow. narwhals is imported only when one needs it."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._kernels.jit import Array

Names = tuple[Hashable, ...]

TEXT_REMEDY = (
    "Convert numbers that are written as text by pd.to_numeric, minding their decimal and "
    "thousands separators. Fit categories as columns of a table, or encode them by OneHotEncoder."
)


class NotNumbersError(TypeError, ValueError):
    """Some entries are not real numbers. Callers know that as either kind of error."""


def is_dask(values: Any) -> bool:
    """Tell whether an object is a Dask collection."""
    return hasattr(type(values), "__dask_graph__") and hasattr(type(values), "to_delayed")


def in_memory(values: Any) -> Any:
    """Compute a Dask collection. NumPy's own conversion would drop a mask."""
    return values.compute() if is_dask(values) else values


def is_table(values: Any) -> bool:
    """Tell whether an object has named columns."""
    columns = getattr(type(values), "columns", None)
    return columns is not None and not callable(columns)


def column_names(table: Any) -> Names:
    """Return the labels of the columns, in order."""
    is_arrow = hasattr(type(table), "column_names")
    return tuple(table.column_names if is_arrow else table.columns)


def listed(names: Sequence[Any]) -> str:
    """Return the first few of some names, for a message."""
    return ", ".join(map(repr, names[:8])) + (", ..." if len(names) > 8 else "")


def index_of(values: Any) -> Any:
    """Return the labels of the rows, if pandas or Dask holds some."""
    return values.index if hasattr(type(values), "loc") else None


def require_same_order(index: Any, name: str, /, **by_row: Any) -> None:
    """Raise if something given by row has the labels of a matrix's index in another order."""
    indexed = {key: values for key, values in by_row.items() if index_of(values) is not None}
    if index is None or not indexed:
        return
    own = in_memory(index)
    for key, values in indexed.items():
        other = in_memory(values.index)
        if (len(own), own.nlevels) != (len(other), other.nlevels) or own.equals(other):
            continue
        if own.isin(other).all() and other.isin(own).all():
            remedy = f"Align it, as {key}.loc[{name}.index] does, or pass {key}.to_numpy()."
            if is_dask(index) or is_dask(values):
                remedy = "Dask's from_pandas sorts the rows by their index: pass it sort=False."
            raise ValueError(
                f"{key} has the labels of {name}'s index in another order, but rows are matched "
                f"by position. {remedy}"
            )


def from_objects(values: Any) -> Array:
    """Convert Python's own numbers, with NaN for a missing one. Text and dates raise."""
    if hasattr(values, "iloc"):  # pandas' own conversion to float would count a date's ticks
        values = values.to_numpy(dtype=object, na_value=np.nan)
    objects = np.asarray(values, dtype=object)
    # Not parsed, since "1.100" is 1.1 in one country and 1100 in the next.
    if any(issubclass(kind, str | bytes) for kind in set(map(type, objects.flat))):
        text = next(value for value in objects.flat if isinstance(value, str | bytes))
        raise TypeError(f"{text!r} is text")
    return objects.astype(np.float64)


def mixed_frame(table: Any, name: str) -> Any:
    """Return narwhals' view of a table, or None if NumPy can read it as it is."""
    is_pandas = hasattr(table, "iloc")
    if is_pandas and all(isinstance(t, np.dtype) and t.kind in "iufc" for t in set(table.dtypes)):
        return None

    import narwhals as nw

    # narwhals refuses the repeated labels that pandas allows.
    native = table.set_axis(range(table.shape[1]), axis=1) if is_pandas else table
    frame = nw.from_native(native, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError(f"{name} is a lazy table. Pass its rows, such as {name}.collect().")
    return frame if isinstance(frame, nw.DataFrame) else None


def table_values(table: Any, name: str) -> Array:
    """Return the entries as one array, with NaN where they are missing."""
    if (frame := mixed_frame(table, name)) is None:
        return np.asarray(table)  # often a view

    import narwhals as nw

    is_pandas = hasattr(table, "iloc")
    is_single = all(dtype in (nw.Float32, nw.Boolean) for dtype in frame.schema.values())
    values = np.empty(frame.shape, np.float32 if is_single else np.float64, "F")
    refused = {}
    for j, column in enumerate(frame.iter_columns()):
        dtype = column.dtype
        if dtype in (nw.Int64, nw.UInt64):  # Arrow's cast refuses to round them
            values[:, j] = column.to_numpy()
        elif dtype.is_numeric() or dtype == nw.Boolean:
            values[:, j] = column.cast(nw.Float64).to_numpy()
        elif dtype.is_temporal() or dtype.is_nested():
            refused[j] = f"the type is {dtype}"
        else:
            try:
                values[:, j] = from_objects(column.to_native() if is_pandas else column.to_list())
            except (TypeError, ValueError) as error:
                refused[j] = str(error)
    if refused:
        names, first = column_names(table), min(refused)
        raise NotNumbersError(
            f"{name} has text, dates or other values that are not numbers in the columns "
            f"{listed([names[j] for j in refused])}. In {names[first]!r}, {refused[first]}. "
            f"{TEXT_REMEDY} Give dates as days since some date."
        )
    return values
