"""Sort a table's columns into dense, sparse and factors."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..._kernels.jit import Array
from ..._kernels.newton.mixed import DENSE, LEVEL, SPARSE, Factors
from ..._results.names import FactorNames
from ..tables import Names, column_names, listed, mixed_frame, table_values
from ..validation import check_real, check_shape
from .blocks import Blocks, counted
from .factors import Coded, check_text, coded


class Reading(NamedTuple):
    """A table as an array, a sparse matrix or `Blocks`."""

    matrix: Any
    names: Names
    unseen: list[str]  # levels that were not known, and count 0


def read_table(table: Any, name: str, known: Names | None = None) -> Reading:
    """Return a table's finite entries. With `known` names, only their factors and levels count."""
    labels, frame = column_names(table), mixed_frame(table, name)
    levels = dict(known.levels) if isinstance(known, FactorNames) else {}
    if isinstance(known, FactorNames) and len(labels) != len(known.labels):
        raise ValueError(
            f"{name} has the columns {listed(labels)}, but the fit saw {listed(known.labels)}. "
            "Pass the same columns in the same order."
        )
    is_pandas = hasattr(table, "iloc")
    types = [] if frame is None else list(table.dtypes if is_pandas else frame.schema.values())
    column = (lambda j: table.iloc[:, j]) if is_pandas else (lambda j: frame[:, j])
    factors = {j: coded(column(j)) for j in levels}
    for j in (j for j, dtype in enumerate(types) if known is None and _may_be_factor(dtype)):
        with suppress(TypeError):  # lists have no hash, and are refused with the numbers
            factors[j] = coded(column(j))
        if j in factors and factors[j].is_factor:
            if not factors[j].is_declared:
                check_text(factors[j], labels[j], name)
            levels[j] = factors[j].levels()
    kinds = np.full(len(labels), DENSE)
    kinds[[j for j, dtype in enumerate(types) if _is_sparse(dtype)]] = SPARSE
    kinds[list(levels)] = LEVEL
    at = [(kinds == kind).nonzero()[0].tolist() for kind in (DENSE, SPARSE)]
    if len(at[DENSE]) == len(labels):
        return Reading(_finite(table_values(table, name), labels, name), labels, [])

    check_shape(table.shape, name)
    m, dense = len(table), np.empty((len(table), 0))
    if at[DENSE]:
        numbers = table.iloc[:, at[DENSE]] if is_pandas else frame[:, at[DENSE]].to_native()
        check_real(name, (dense := table_values(numbers, name)).dtype)
    dense = _finite(np.array(dense, np.float64, order="F"), [labels[j] for j in at[DENSE]], name)
    sparse = _sparse([column(j).array for j in at[SPARSE]], m)
    _finite(sparse, [labels[j] for j in at[SPARSE]], name)
    if len(at[SPARSE]) == len(labels):
        return Reading(sparse, labels, [])
    check_real(name, sparse.dtype)

    names = FactorNames(labels, levels) if levels else labels
    codes, unseen = _codes(factors, levels, labels, m)
    kinds = kinds.repeat([len(levels.get(j, [0])) for j in range(len(labels))])
    places = np.empty(kinds.size, np.int64)
    for kind in (DENSE, SPARSE):
        places[kinds == kind] = np.arange(len(at[kind]))
    places[kinds == LEVEL] = np.flatnonzero(codes.owners[:-1] == codes.owners[1:])
    return Reading(Blocks((dense, sparse, codes), kinds, places), names, unseen)


def _may_be_factor(dtype: Any) -> bool:
    if hasattr(dtype, "kind"):
        return dtype.kind in "OUT" or dtype.name.startswith("dictionary")
    return type(dtype).__name__ in ("String", "Categorical", "Enum")


def _is_sparse(dtype: Any) -> bool:
    return hasattr(dtype, "fill_value") and dtype.kind != "O" and str(dtype.fill_value) in _ZEROS


_ZEROS = "0", "0.0", "False", "0j"  # compared as text, since pandas' NA has no truth value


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
