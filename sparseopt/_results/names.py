"""The names of a table's columns once its factors stand for their levels."""

from typing import Any, Self

from .public import public


@public
class FactorNames(tuple[Any, ...]):
    """A tuple of names, with ``factor[level]`` for each level, that knows the table behind it.

    `labels` are the table's own, and `levels` has the values of each factor by its position, with
    None for a missing one. `owners` has the position in the table of each name.
    """

    labels: tuple[Any, ...]
    levels: dict[int, tuple[Any, ...]]
    owners: list[int]

    def __new__(cls, labels: tuple[Any, ...], levels: dict[int, tuple[Any, ...]]) -> Self:
        parts = [
            [f"{label}[{'<NA>' if level is None else level}]" for level in levels[j]]
            if j in levels
            else [label]
            for j, label in enumerate(labels)
        ]
        names = super().__new__(cls, (name for part in parts for name in part))
        names.labels, names.levels = labels, levels
        names.owners = [j for j, part in enumerate(parts) for _ in part]
        return names

    def __reduce__(self) -> tuple[Any, ...]:
        return FactorNames, (self.labels, self.levels)
