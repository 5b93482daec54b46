"""Let a function of A take a table's names, or the shapes that an operator knows."""

import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from ..._matrices.tables import Names, require_same_order
from ..prepare import named_matrix, row_labels, unprepared
from .groups import groups_by_name
from .names import by_feature, chosen_features, naming

_Solver = TypeVar("_Solver", bound=Callable[..., Any])

# The arguments with one entry a column, and the entry of a column that a mapping omits.
_BY_COLUMN = {
    "weights": 1.0,
    "lower": -math.inf,
    "upper": math.inf,
    "x0": 0.0,
    "linear": 0.0,
    "ridge": 0.0,
}
_BY_ROW = "b", "sample_weight", "offset"


def by_name(name: str, value: Any, names: Names | None, has_groups: bool = False) -> Any:
    """Return an argument in the order of the columns, if it is one that goes by column."""
    if name == "groups":
        return groups_by_name(value, names)
    if name in _BY_COLUMN and not (has_groups and name == "weights"):
        return by_feature(value, name, names, _BY_COLUMN[name])
    return chosen_features(value, name, names) if name == "include" else value


def require_same_rows(index: Any, given: dict[str, Any]) -> None:
    """Hold a solver's arguments that go by row to the order of A's index."""
    by_row = {name: given.get(name) for name in (*_BY_ROW, "B")}
    require_same_order(index, "A", **by_row, strata=getattr(given.get("loss"), "strata", None))


def labelled(solver: _Solver) -> _Solver:
    """Hand a solver plain arrays in the order of the columns, and name its answer's columns."""
    positional = list(inspect.signature(solver).parameters)

    @wraps(solver)
    def call(*arguments: Any, **keywords: Any) -> Any:
        A = arguments[0] if arguments else keywords.get("A")
        if type(A) is np.ndarray:
            return solver(*arguments, **keywords)
        require_same_rows(row_labels(A), dict(zip(positional, arguments, strict=False)) | keywords)
        A, names = named_matrix(A)
        operator = unprepared(A)
        if names is None and not hasattr(operator, "dimsd"):
            return solver(*arguments, **keywords)

        def plain(name: str, value: Any) -> Any:
            if name == "A":
                return A
            if names is None:
                side = (
                    "dims"
                    if name in (*_BY_COLUMN, "groups")
                    else "dimsd"
                    if name in _BY_ROW
                    else None
                )
                is_image = side and getattr(value, "shape", None) == getattr(operator, side, ())
                return np.ravel(value) if is_image else value
            return by_name(name, value, names, keywords.get("groups") is not None)

        arguments = (*map(plain, positional, arguments), *arguments[len(positional) :])
        with naming(names or ()):
            answer = solver(*arguments, **{key: plain(key, v) for key, v in keywords.items()})
        return replace(answer, names=names) if hasattr(answer, "names") else answer

    return cast(_Solver, call)
