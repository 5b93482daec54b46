"""The arguments `groups` and `l1_share`, and the weights that go with them."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._kernels.jit import Array, Floats, Ints
from ..._matrices.tables import Names, listed
from ..._matrices.validation import as_real_array
from ..._model.penalties.ball import WeightedNorm
from . import checks
from .names import by_feature

_UNLISTED = object()


def groups_by_name(groups: Any, names: Names | None) -> Any:
    """Put a mapping or a Series from column names to labels in the order of the columns."""
    if names is not None and _is_by_factor(groups):
        labels = getattr(names, "labels", names)
        owners = getattr(names, "owners", range(len(names)))
        are_usable = len(set(labels)) == len(labels) and len(set(map(type, labels))) == 1
        return [labels[j] if are_usable else j for j in owners]
    ordered = by_feature(groups, "groups", names, _UNLISTED)
    if ordered is not groups and names is not None:
        missing = [name for name, label in zip(names, ordered, strict=True) if label is _UNLISTED]
        if missing:
            raise ValueError(
                f"groups has no label for the columns {listed(missing)}. Give every column one; "
                "a column that stands alone needs a label of its own."
            )
    return ordered


def refuse_tmap(method: str, groups: Any, norm: WeightedNorm) -> None:
    """Raise if the method cannot take groups."""
    if method == "tmap" and groups is not None:
        raise ValueError(
            "method is 'tmap', which rests on the signs of single entries, but groups is given. "
            "Pass method='auto'."
        )
    if method == "tmap" and norm.groups is not None:
        raise ValueError(
            "method is 'tmap', which rests on the signs of real entries, but the data is complex, "
            f"b has several columns, or classes share rows. Pass method='auto'. {checks.MANY}"
        )


def checked_share(l1_share: Any, groups: Any) -> float:
    """Return the share of the l1 norm."""
    if (share := checks.nonnegative(l1_share, "l1_share")) > 1.0:
        raise ValueError(f"l1_share is {l1_share}. Pass a number from 0 to 1.")
    if share and groups is None:
        raise ValueError(
            f"l1_share is {l1_share} but groups is not given. Pass groups, or leave l1_share out."
        )
    return share


def coded(groups: Any, n: int) -> tuple[list[Any], Ints]:
    """Return the distinct labels in sorted order, and each column's place among them."""
    if isinstance(groups, Mapping):
        raise TypeError(
            "groups is a mapping, but the columns of A have no names. Pass one label for each "
            "column, in their order."
        )
    if callable(groups):
        raise TypeError(
            "groups is a function, which only an estimator's feature_groups may be. Pass one label "
            "for each column, such as [f(name) for name in A.columns]."
        )
    array = np.arange(n) if _is_by_factor(groups) else _as_labels(groups)
    if array.shape != (n,):
        raise ValueError(
            f"groups has shape {array.shape} but A has {n} columns. Give one label for each "
            "column of A, the same for all the columns of a group."
        )
    if array.dtype.kind == "O" and any(isinstance(label, list | np.ndarray) for label in array):
        raise TypeError(
            "groups holds lists. Give one label for each column of A, the same for all the "
            "columns of a group."
        )
    try:
        if (
            np.ma.is_masked(groups)
            or (array != array).any()
            or any(label is None for label in (array if array.dtype.kind == "O" else ()))
        ):
            raise ValueError("groups has a missing label. Give every column one.")
        labels, codes = np.unique(array, return_inverse=True)
    except TypeError as error:
        raise TypeError(
            f"groups has labels that cannot be sorted ({error}). Give every column a label of "
            "one kind, such as integers or strings."
        ) from None
    return list(labels) if labels.dtype.kind in "Mm" else labels.tolist(), codes.astype(np.int64)


def group_weights(weights: Any, labels: list[Any], codes: Ints) -> Floats:
    """Return a weight for each label. One that is not given is the root of the group's size."""
    found = np.sqrt(np.bincount(codes))
    if weights is None:
        return found
    places: Any = slice(None)
    if keys := _keys(weights, labels):
        known = {label: g for g, label in enumerate(labels)}
        if unknown := [key for key in keys if key not in known]:
            raise ValueError(
                f"weights has the labels {listed(unknown)}, which are not among those of groups, "
                f"{listed(labels)}. With groups, give one weight a group."
            )
        if repeated := [key for key, count in Counter(keys).items() if count > 1]:
            raise ValueError(f"weights repeats the labels {listed(repeated)}. Give each one value.")
        places, weights = [known[key] for key in keys], [value for _, value in weights.items()]
    elif isinstance(weights, Mapping):
        return found
    values = as_real_array(weights, "weights")
    if values.ndim and values.shape != found[places].shape:
        raise ValueError(
            f"weights has shape {values.shape} but groups has {len(labels)} labels. Give one "
            "weight a group, in sorted order of the labels or as a mapping from them."
        )
    found[places] = values
    if not (is_valid := found >= 0.0).all():
        g = int(is_valid.argmin())
        raise ValueError(
            f"weights is {found[g]:g} for the group {labels[g]!r}. Pass values that are at least 0."
        )
    return found


def _is_by_factor(groups: Any) -> bool:
    return isinstance(groups, str) and bool(checks.choice(groups, "groups", ["factors"]))


def _as_labels(groups: Any) -> Array:
    """Make an array without turning tuples into rows, or numbers into strings."""
    if isinstance(groups, list | tuple) and not all(type(label) is int for label in groups):
        return np.fromiter(groups, object, len(groups))
    return np.asarray(groups)


def _keys(weights: Any, labels: list[Any]) -> list[Any]:
    """Return the labels of a mapping, or of a Series unless they only count its entries."""
    if not (isinstance(weights, Mapping) or hasattr(weights, "iloc")):
        return []
    keys = list(weights.keys())
    is_count = hasattr(weights, "iloc") and keys == list(range(len(keys)))
    return [] if is_count and not set(keys) <= set(labels) else keys
