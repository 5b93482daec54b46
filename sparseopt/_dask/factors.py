"""A Dask DataFrame with factors, whose partitions become tables of blocks as they are read.

A factor travels to the driver as one column of codes, in the place of its first level.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from dask.array.dispatch import concatenate_lookup

from .._kernels.jit import Array, Ints
from .._kernels.newton.mixed import DENSE, LEVEL, SPARSE
from .._matrices.by_columns import ColumnMajor
from .._matrices.mixed.blocks import MixedTable, counted
from .._matrices.mixed.reading import read_table
from .._matrices.tables import Names, column_names, listed
from .._matrices.views.stacked import as_array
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
    return matrix


@concatenate_lookup.register(MixedTable)  # type: ignore[untyped-decorator]
def _joined(parts: list[Any], axis: int) -> MixedTable:
    """Let Dask compute the whole. Only the rows come in several parts."""
    tables = [part for part in parts if part.shape[0]]
    dense, sparse, factors = zip(*(table.blocks for table in tables), strict=True)
    codes = counted(np.hstack([own.codes for own in factors]), factors[0].owners)
    blocks = np.asfortranarray(np.vstack(dense)), scipy.sparse.vstack(sparse, "csc"), codes
    return MixedTable(blocks, tables[0].kinds, tables[0].places)


def holders(table: MixedTable) -> Ints:
    """Return for each column the one that holds its entries: itself, or a first level."""
    found, at = np.arange(table.shape[1]), np.flatnonzero(table.kinds == LEVEL)
    owners = table.blocks[-1].owners[table.places[at]]
    found[at] = at[owners.searchsorted(owners)]
    return found


def stored_column(table: MixedTable, j: int) -> tuple[Array, Array | None]:
    """Return a holder's values or codes, and their rows if it is sparse."""
    (dense, sparse, (codes, owners, _)), kind, place = table.blocks, table.kinds[j], table.places[j]
    if kind != SPARSE:
        return dense[:, place] if kind == DENSE else codes[owners[place]], None
    span = slice(*sparse.indptr[place : place + 2])
    return sparse.data[span], sparse.indices[span]


def fetched_table(layout: MixedTable, held: Ints, stores: ColumnMajor, chosen: Ints) -> MixedTable:
    """Return the chosen columns, given the sorted holders that they need and what those store."""
    kinds, places, m = layout.kinds[held], layout.places.copy(), stores.shape[0]
    dense, sparse, coded = (stores.columns(np.flatnonzero(kinds == k)) for k in range(LEVEL + 1))
    for kind, block in enumerate((dense, sparse)):
        places[held[kinds == kind]] = np.arange(block.shape[1])
    owners = layout.blocks[-1].owners
    owners = owners[places[held[kinds == LEVEL]]].searchsorted(owners)
    factors = counted(coded.dense_rows(0, m).astype(np.uint32), owners)
    blocks = dense.dense_rows(0, m).T, scipy.sparse.csc_array(as_array(sparse)), factors
    table = MixedTable(blocks, layout.kinds[chosen], places[chosen])
    table.work, table.total, table.share = stores.work, np.inf, 0.0
    return table
