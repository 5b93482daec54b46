"""Read the tables of pandas, Polars and Arrow. narwhals is imported only when one needs it."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._kernels.jit import Array

Names = tuple[Hashable, ...]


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


def from_objects(values: Any) -> Array:
    """Convert Python's own numbers, with NaN for a missing one. A date raises `TypeError`."""
    if hasattr(values, "iloc"):  # pandas' own conversion to float would count a date's ticks
        values = values.to_numpy(dtype=object, na_value=np.nan)
    return np.asarray(values, dtype=object).astype(np.float64)


def _mixed_frame(table: Any, name: str) -> Any:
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


def factor_columns(table: Any, name: str) -> list[Hashable]:
    """Return the columns of categories or text with over two levels, which no slope describes."""
    if (frame := _mixed_frame(table, name)) is None:
        return []

    import narwhals as nw

    kinds = nw.Categorical, nw.Enum, nw.String
    columns = zip(column_names(table), frame.schema.items(), strict=True)
    return [
        label
        for label, (key, dtype) in columns
        if dtype in kinds and frame.get_column(key).n_unique() > 2
    ]


def table_values(table: Any, name: str) -> Array:
    """Return the entries as one array, with NaN where they are missing."""
    if (frame := _mixed_frame(table, name)) is None:
        return np.asarray(table)  # often a view

    import narwhals as nw

    is_pandas = hasattr(table, "iloc")
    is_single = all(dtype in (nw.Float32, nw.Boolean) for dtype in frame.schema.values())
    values, refused = np.empty(frame.shape, np.float32 if is_single else np.float64, "F"), []
    for j, column in enumerate(frame.iter_columns()):
        dtype = column.dtype
        if dtype.is_numeric() or dtype == nw.Boolean:
            values[:, j] = column.cast(nw.Float64).to_numpy()
        elif dtype.is_temporal() or dtype.is_nested():
            refused.append(j)
        else:
            try:
                values[:, j] = from_objects(column.to_native() if is_pandas else column.to_list())
            except (TypeError, ValueError):
                refused.append(j)
    if refused:
        names = column_names(table)
        raise ValueError(
            f"{name} has text, dates or other values that are not numbers in the columns "
            f"{listed([names[j] for j in refused])}. Drop them, or encode them as numbers: "
            "categories by OneHotEncoder, and dates as days since some date."
        )
    return values


def table_matrix(table: Any, name: str) -> Any:
    """Return a table as a finite array, or as a sparse matrix if pandas holds it as one."""
    is_sparse = hasattr(table, "iloc") and table.size and hasattr(table, "sparse")
    if is_sparse and all(dtype.fill_value == 0 for dtype in set(table.dtypes)):
        values = table.sparse.to_coo()
        flawed = np.unique(values.col[~np.isfinite(values.data)])
    else:
        values = table_values(table, name)
        with np.errstate(all="ignore"):
            suspects = np.flatnonzero(~np.isfinite(values.sum(axis=0)))
        flawed = suspects[~np.isfinite(values[:, suspects]).all(axis=0)]
    if flawed.size:
        names = column_names(table)
        raise ValueError(
            f"{name} contains NaN or inf, or missing values, in the columns "
            f"{listed([names[j] for j in flawed])}. Drop those rows, or impute the entries, as "
            "SimpleImputer does."
        )
    return values
