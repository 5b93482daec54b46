"""Find a column's levels, and refuse text that is no factor."""

import re
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.jit import Array
from ..tables import NotNumbersError

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_NUMBER = re.compile(r"[-+\u2212($€£¥\s]*[.,]?\d[\d.,'\u2019\s]*(e[-+]?\d+)?[-%)$€£¥\s]*", re.I)
_DATE = re.compile(
    rf"\s*(\d{{4}}[-/]\d\d?|\d+([-/.])\d\d?\2\d+|\d\d?:\d\d|\d\d?[-. ]*{_MONTH}[-., ]*\d+"
    rf"|{_MONTH}[-. ]*\d\d?[-, ]+\d+)([\sT:,].*)?",
    re.I,
)
# Text is an id if it has more values than this, and they number over this share of the rows.
_FEW_VALUES, _ID_SHARE = 10, 0.9
_NARWHALS_FACTORS = "String", "Categorical", "Enum"
_AS_FACTOR = "If it is a factor, make it categorical, as astype('category') does."


class Coded(NamedTuple):
    """A column's distinct values, and each row's place among them: -1 where it is missing."""

    values: list[Any]
    codes: Array
    is_declared: bool  # as a factor, by its type
    is_ordered: bool  # so that the values need no sorting

    def levels(self) -> tuple[Any, ...]:
        """Return the values in order, and then None if any is missing."""
        values = [value for value in self.values if value is not None and value == value]
        is_missing = len(values) < len(self.values) or self.codes.min(initial=0) < 0
        return (
            *(values if self.is_ordered else sorted(values, key=str)),
            *[None] * int(is_missing),
        )

    def places(self, levels: tuple[Any, ...]) -> Array:
        """Return the level of each value and then of a missing one; ``len(levels)`` for none."""
        known = {level: k for k, level in enumerate(levels)}
        values = (value if value == value else None for value in (*self.values, None))
        return np.array([known.get(value, len(levels)) for value in values], np.uint32)


def coded(column: Any) -> Coded:
    """Read a Series of pandas or of narwhals."""
    if hasattr(column, "iloc"):
        if column.dtype.name == "category":
            return Coded(column.array.categories.tolist(), column.array.codes, True, True)
        if not column.dtype.name.startswith("dictionary"):
            codes, values = column.factorize()
            return Coded(values.tolist(), codes, False, False)
        return _from_arrow(column.array.__arrow_array__())
    if hasattr(native := column.to_native(), "dictionary_encode"):
        return _from_arrow(native)

    import narwhals as nw

    is_enum, is_declared = column.dtype == nw.Enum, column.dtype in (nw.Enum, nw.Categorical)
    plain = column.cast(nw.String) if is_declared else column
    values = list(column.dtype.categories) if is_enum else plain.drop_nulls().unique().to_list()
    if not values:
        return Coded([], np.full(len(column), -1), is_declared, is_enum)
    places = plain.replace_strict(values, list(range(len(values))), return_dtype=nw.Int64)
    return Coded(values, places.fill_null(-1).to_numpy(), is_declared, is_enum)


def _from_arrow(column: Any) -> Coded:
    encoded = column.dictionary_encode().combine_chunks()
    is_declared = hasattr(column.type, "ordered")
    codes = encoded.indices.cast("int64").fill_null(-1).to_numpy()
    return Coded(encoded.dictionary.to_pylist(), codes, is_declared, is_declared)


def as_factor(column: Any, label: Any, name: str) -> Coded | None:
    """Return the codes of a Series that is categorical or holds text."""
    dtype = column.dtype
    if not (getattr(dtype, "kind", "") in ("O", "U") or type(dtype).__name__ in _NARWHALS_FACTORS):
        return None
    try:
        found = coded(column)
    except (TypeError, NotImplementedError):  # lists have no hash, and are refused as numbers
        return None
    if not found.is_declared:
        if not any(isinstance(value, str) for value in found.values):
            return None
        _check_text(found, label, name)
    return found


def _check_text(column: Coded, label: Any, name: str) -> None:
    """Raise if most of a column's values look like numbers or dates, or if it is an id."""
    values, where = column.values, f"in the column {label!r}"
    sample = values[:: 1 + len(values) // 200]
    for pattern, kind, remedy in (
        (_DATE, "dates", "Parse them by pd.to_datetime, and give them as days since some date."),
        (
            _NUMBER,
            "numbers",
            "Convert it by pd.to_numeric, minding decimal and thousands separators.",
        ),
    ):
        found = [value for value in sample if pattern.fullmatch(str(value)[:60])]
        if 2 * len(found) > len(sample):
            shown = next(value for value in (*found, *values) if isinstance(value, str))
            raise NotNumbersError(
                f"{name} has text that looks like {kind} {where}: {shown!r} is text. {remedy} "
                f"{_AS_FACTOR}"
            )
    if len(values) > max(_FEW_VALUES, _ID_SHARE * column.codes.size):
        raise NotNumbersError(
            f"{name} has text that differs in nearly every row {where}, such as {values[0]!r}. "
            f"If it is an id, drop it. {_AS_FACTOR}"
        )
