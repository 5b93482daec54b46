"""A Dask DataFrame with factors, whose partitions become sparse blocks as they are read."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from .._matrices.mixed.reading import read_table
from .._matrices.tables import Names, column_names, listed
from .._results.names import FactorNames


def read_frame(frame: Any, name: str) -> tuple[Any, Names]:
    """Return the matrix and its names. One pass tells which factors have missing values."""
    labels, types = column_names(frame), [dtype.name for dtype in frame.dtypes]
    columns = {
        j: frame.iloc[:, [j]][labels[j]] for j, kind in enumerate(types) if kind == "category"
    }
    unknown = [j for j, kind in enumerate(types) if kind.startswith("str")]
    if unknown := unknown + [j for j, column in columns.items() if not column.cat.known]:
        raise ValueError(
            f"{name} is on Dask, and has text or unknown categories in the columns "
            f"{listed([labels[j] for j in sorted(unknown)])}. Find the levels of factors by "
            f"{name}.categorize(), and convert numbers that are written as text by dd.to_numeric."
        )
    if not columns:
        return frame, labels
    is_missing = frame.iloc[:, list(columns)].isna().any().compute().tolist()
    levels = {
        j: (*column.cat.categories.tolist(), *[None] * lacks)
        for (j, column), lacks in zip(columns.items(), is_missing, strict=True)
    }
    names = FactorNames(labels, levels)
    meta = np.empty((0, len(names)))
    return frame.map_partitions(partial(_block, names), meta=meta, enforce_metadata=False), names


def _block(names: Names, partition: Any) -> Any:
    if not len(partition):
        return scipy.sparse.csc_array((0, len(names)))
    matrix, _, unseen = read_table(partition, "A", names)
    if unseen:
        raise ValueError(f"A has the levels {listed(unseen)}, which its types omit. Categorize it.")
    return matrix.tocsc()
