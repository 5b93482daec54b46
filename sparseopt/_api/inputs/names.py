"""Match what is given by feature to the names of the columns, and use those names in messages."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import Any

import numpy as np

from ..._matrices.tables import Names, listed
from ..._results.names import FactorNames

_current = ContextVar[Names]("names", default=())


@contextmanager
def naming(names: Names) -> Iterator[None]:
    """Let `label` use these names for the length of a solve."""
    token = _current.set(names)
    try:
        yield
    finally:
        _current.reset(token)


def label(j: int, n: int) -> Any:
    """Return what a message calls column j of n."""
    names = _current.get()
    return names[j] if len(names) == n else j


def by_feature(values: Any, name: str, names: Names | None, unlisted: Any) -> Any:
    """Put a mapping or a Series in the order of the columns; `unlisted` fills what it omits."""
    if names is None or not (isinstance(values, Mapping) or _is_series(values)):
        return values
    keys = list(values.keys())
    if _is_series(values):
        is_unlabelled = all(isinstance(key, Integral) for key in keys)
        if tuple(keys) == names or (is_unlabelled and _places(names).keys().isdisjoint(keys)):
            return values
        if repeated := [key for key, count in Counter(keys).items() if count > 1]:
            raise ValueError(f"{name} repeats the labels {listed(repeated)}. Give each one value.")
    ordered = [unlisted] * len(names)
    given = zip(_positions(keys, name, names), values.items(), strict=True)
    for places, (_, value) in sorted(given, key=lambda pair: -len(pair[0])):  # a level comes last
        for j in places:
            ordered[j] = value
    return ordered


def chosen_features(values: Any, name: str, names: Names | None) -> Any:
    """Turn names into indices, and a labelled mask into a plain one. An integer is an index."""
    if names is None or values is None:
        return values
    if isinstance(values, Mapping) or (_is_series(values) and values.dtype.kind == "b"):
        return np.asarray(by_feature(values, name, names, False), np.bool_)
    keys = [values] if isinstance(values, str) or not np.iterable(values) else list(values)
    if not any(isinstance(key, str | tuple) for key in keys):
        return keys
    return sorted({j for places in _positions(keys, name, names) for j in places})


def _is_series(values: Any) -> bool:
    return hasattr(values, "iloc") and values.ndim == 1


def _places(names: Names) -> dict[Any, list[list[int]]]:
    """Return the columns of all that bear each name: a column, a level or a whole factor."""
    places, factors = defaultdict(list), defaultdict(list)
    for j, key in enumerate(names):
        places[key].append([j])
        if isinstance(names, FactorNames) and names.owners[j] in names.levels:
            factors[names.owners[j]].append(j)
    for owner, columns in factors.items():
        places[names.labels[owner]].append(columns)  # type: ignore[attr-defined]
    return places


def _positions(keys: list[Any], name: str, names: Names) -> list[list[int]]:
    places = _places(names)
    if unknown := [key for key in keys if key not in places]:
        raise ValueError(
            f"{name} has the labels {listed(unknown)}, which are not among the columns "
            f"{listed(names)}. Correct them, or pass an array in the order of the columns."
        )
    if repeated := [key for key in keys if len(places[key]) > 1]:
        raise ValueError(
            f"{name} has the labels {listed(repeated)}, which several columns share. Rename those "
            "columns, or pass an array in the order of the columns."
        )
    return [places[key][0] for key in keys]
