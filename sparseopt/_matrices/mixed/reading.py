"""Sort a table's columns into dense, sparse and factors."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..._kernels.jit import Array
from ..._kernels.newton.mixed import DENSE, LEVEL, SPARSE, Factors
from ..._results.names import FactorNames
from ..tables import Names, column_names, listed, side_by_side, table_columns
from ..validation import check_shape
from .blocks import MixedTable, counted
from .factors import Coded, as_factor, coded


class Reading(NamedTuple):
    """A table as an array, a sparse matrix or `MixedTable`."""

    matrix: Any
    names: Names
    unseen: list[str]  # levels that were not known, and count 0


def read_table(table: Any, name: str, known: Names | None = None) -> Reading:
    """Return a table's finite entries. With `known` names, only their factors and levels count."""
    columns, labels = table_columns(table, name), column_names(table)
    levels = dict(known.levels) if isinstance(known, FactorNames) else {}
    if isinstance(known, FactorNames) and [*map(str, labels)] != [*map(str, known.labels)]:
        raise ValueError(
            f"{name} has the columns {listed(labels)}, but the fit saw {listed(known.labels)}. "
            "Pass the same columns in the same order."
        )
    if columns is None and not levels:
        return Reading(_finite(np.asarray(table), labels, name), labels, [])
    check_shape(table.shape, name)
    m, columns = len(table), columns or [column for _, column in table.items()]
    kinds, factors = np.full(len(labels), DENSE), {j: coded(columns[j]) for j in levels}
    for j, column in enumerate(columns):
        if _is_sparse(column.dtype):
            kinds[j] = SPARSE
        elif known is None and (factor := as_factor(column, labels[j], name)):
            factors[j], levels[j] = factor, factor.levels()
    kinds[list(levels)] = LEVEL
    at = [(kinds == kind).nonzero()[0].tolist() for kind in (DENSE, SPARSE)]
    own = [[labels[j] for j in places] for places in at]
    dense = side_by_side([columns[j] for j in at[DENSE]], own[DENSE], name, m)
    sparse = _sparse([columns[j].array for j in at[SPARSE]], m)
    for block, its_labels in zip((dense, sparse), own, strict=True):
        if _finite(block, its_labels, name).shape[1] == len(labels):
            return Reading(block, labels, [])

    names = FactorNames(labels, levels) if levels else labels
    codes, unseen = _codes(factors, levels, labels, m)
    kinds = kinds.repeat([len(levels.get(j, [0])) for j in range(len(labels))])
    places = np.empty(kinds.size, np.int64)
    for kind in (DENSE, SPARSE):
        places[kinds == kind] = np.arange(len(at[kind]))
    places[kinds == LEVEL] = np.flatnonzero(codes.owners[:-1] == codes.owners[1:])
    blocks = dense.astype(np.float64, copy=False), sparse, codes
    return Reading(MixedTable(blocks, kinds, places), names, unseen)


def _is_sparse(dtype: Any) -> bool:
    # As text, since pandas' NA has no truth value.
    return str(getattr(dtype, "fill_value", None)) in ("0", "0.0", "False") and dtype.kind in "biuf"


def _sparse(arrays: list[Any], m: int) -> Any:
    """Join pandas' sparse arrays. Its own conversion refuses floats beside booleans."""
    values = np.concatenate([np.empty(0), *(array.sp_values for array in arrays)])
    rows = [np.empty(0, np.int32), *(array.sp_index.to_int_index().indices for array in arrays)]
    pointers = np.cumsum([*map(len, rows)], dtype=np.int32 if values.size < 2**31 else np.int64)
    return scipy.sparse.csc_array((values, np.concatenate(rows), pointers), (m, len(arrays)))


def _codes(
    factors: dict[int, Coded], levels: dict[int, Any], labels: Names, m: int
) -> tuple[Factors, list[str]]:
    """Number the levels. Each factor has a last code, with no column, for unknown values."""
    codes, owners, unseen = np.empty((len(levels), m), np.uint32), list[int](), list[str]()
    for f, (j, own) in enumerate(levels.items()):
        column, places = factors[j], factors[j].places(own)
        (places + np.uint32(len(owners))).take(column.codes, out=codes[f], mode="wrap")
        owners += [f] * (len(own) + 1)
        if codes[f].max() == len(owners) - 1:
            values = [*column.values, None]
            found = np.unique(column.codes[codes[f] == len(owners) - 1])
            unseen += FactorNames((labels[j],), {0: tuple(values[k] for k in found)})
    return counted(codes, np.array(owners, np.int64)), unseen


def _finite(values: Any, labels: Any, name: str) -> Any:
    if scipy.sparse.issparse(values):
        flawed: Array = np.flatnonzero(~np.isfinite(values.data))
        flawed = np.unique(values.indptr.searchsorted(flawed, "right") - 1)
    else:
        with np.errstate(all="ignore"):
            suspects = np.flatnonzero(~np.isfinite(values.sum(axis=0)))
        flawed = suspects[~np.isfinite(values[:, suspects]).all(axis=0)]
    if flawed.size:
        raise ValueError(
            f"{name} contains NaN or inf, or missing values, in the columns "
            f"{listed([labels[j] for j in flawed])}. Drop those rows, or impute the entries, as "
            "SimpleImputer does."
        )
    return values
