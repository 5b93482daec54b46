"""Read the tables of pandas, Polars and Arrow. narwhals is imported only when one needs it."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._kernels.jit import Array

Names = tuple[Hashable, ...]
_SINGLE = "float32", "bool", "boolean", "float[pyarrow]", "bool[pyarrow]"  # lose nothing as float32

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


def table_columns(table: Any, name: str) -> list[Any] | None:
    """Return the Series of pandas or of narwhals, or None if NumPy can read the table as it is."""
    if hasattr(table, "iloc"):
        is_plain = all(isinstance(t, np.dtype) and t.kind in "iufc" for t in set(table.dtypes))
        return None if is_plain else [column for _, column in table.items()]

    import narwhals as nw

    frame = nw.from_native(table, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError(f"{name} is a lazy table. Pass its rows, such as {name}.collect().")
    return list(frame.iter_columns()) if isinstance(frame, nw.DataFrame) else None


def table_values(table: Any, name: str) -> Array:
    """Return the entries as one array, with NaN where they are missing."""
    if (columns := table_columns(table, name)) is None:
        return np.asarray(table)  # often a view
    return side_by_side(columns, column_names(table), name, len(table))


def side_by_side(columns: list[Any], labels: Sequence[Any], name: str, m: int) -> Array:
    """Return the numbers of some Series as a Fortran array."""
    is_single = all(str(column.dtype).lower() in _SINGLE for column in columns)
    values = np.empty((m, len(columns)), np.float32 if is_single else np.float64, "F")
    refused = {}
    for j, column in enumerate(columns):
        try:
            values[:, j] = _numbers(column)
        except (TypeError, ValueError) as error:
            refused[j] = str(error)
    if refused:
        first = min(refused)
        raise NotNumbersError(
            f"{name} has text, dates or other values that are not numbers in the columns "
            f"{listed([labels[j] for j in refused])}. In {labels[first]!r}, {refused[first]}. "
            f"{TEXT_REMEDY} Give dates as days since some date."
        )
    return values


def _numbers(column: Any) -> Any:
    dtype = column.dtype
    if hasattr(type(column), "iloc"):
        if dtype.kind in "biuf":
            is_plain = isinstance(dtype, np.dtype)
            return column.to_numpy() if is_plain else column.to_numpy(float, na_value=np.nan)
        if dtype.kind not in "Mmc":
            return from_objects(column)
    elif dtype.is_integer():  # Arrow's cast refuses to round them
        return column.to_numpy()
    elif dtype.is_numeric() or str(dtype) == "Boolean":
        import narwhals as nw

        return column.cast(nw.Float64).to_numpy()
    elif not (dtype.is_temporal() or dtype.is_nested()):
        return from_objects(column.to_list())
    raise TypeError(f"the type is {dtype}")
