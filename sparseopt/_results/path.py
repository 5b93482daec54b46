"""A sequence of solves."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, overload

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from .._kernels.jit import Array, Floats, Ints
from .public import public
from .result import History, Result, Status, Stored, message

# One row a point, with NaN for None. A point that was solved alone also keeps its `Result`.
# A dual point may be a function that makes it.
_NUMBERS = "intercept", "objective", "gap", "stationarity", "n_products", "lam", "tau", "sigma"
_ROW = np.dtype(
    [(n, float) for n in _NUMBERS] + [(n, object) for n in ("status", "dual", "result")]
)


@public
@dataclass(frozen=True, eq=False, repr=False)
class Path(Stored):
    """Solutions along a grid. ``path[i]`` is the `Result` of point i, and a slice is a `Path`.

    A point's `dual` is made from A and b when it is read. It is None if they have changed since,
    and in a pickle of the path. A pickle of the point holds it.

    Attributes
    ----------
    xs : scipy.sparse.csr_array of shape (points, n)
        The coefficients, one row a point. Where x is a matrix, a row is ``x.ravel()``.
    ks : ndarray or None
        The subset sizes, on a path of best subsets.
    names : tuple or None
        The names of the columns, if A was a table.
    """

    xs: Any
    _results: Any  # of dtype _ROW
    ks: Ints | None = None
    _tol: float = 0.0
    names: tuple[Any, ...] | None = None
    # Unless they are real numbers. One has the shape of a row of x.
    _intercepts: Array | None = field(default=None, kw_only=True)
    _explained: Floats | None = field(default=None, kw_only=True)
    _steps: Any = field(default=None, kw_only=True)  # of leave-one-out, within a search

    _FORMAT = 2
    _read: ClassVar[Callable[[Any, Any], Any]]  # supplied by `_api`, which knows about tables

    def __post_init__(self) -> None:
        if not isinstance(self._results, np.ndarray):  # format 1 held a `Result` for each point
            self.__dict__["_results"] = _rows_of(self._results)

    def __getstate__(self) -> dict[str, Any]:
        rows = self._results.copy()
        rows["dual"][list(map(callable, rows["dual"]))] = None
        return super().__getstate__() | {"_results": rows}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.__post_init__()

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, index: int) -> Result: ...

    @overload
    def __getitem__(self, index: slice) -> "Path": ...

    def __getitem__(self, index: int | slice) -> "Result | Path":
        if isinstance(index, slice):
            names = "xs", "_results", "ks", "_intercepts", "_explained"
            parts = {name: getattr(self, name) for name in names}
            return replace(
                self, **{n: part[index] for n, part in parts.items() if part is not None}
            )
        *numbers, status, dual, result = self._results[index].item()
        first = range(len(self))[index]
        x, span = np.zeros(self.xs.shape[1], self.xs.dtype), slice(*self.xs.indptr[first:][:2])
        x[self.xs.indices[span]] = self.xs.data[span]
        intercept: Any
        intercept, objective, gap, stationarity, products, *levels = (
            None if math.isnan(number) else number for number in numbers
        )
        intercept = intercept if result is None else result.intercept
        if self._intercepts is not None:
            row = self._intercepts[index].copy()
            x, intercept = x.reshape(-1, *row.shape), row if row.ndim else row.item()
        if result is not None:
            dual = result.dual if dual is None else dual
            return replace(result, x=x, intercept=intercept, dual=dual, names=self.names)
        history = History(*np.array([[*numbers[1:5], 0.0]]).T)
        text = message(status, self._tol, gap, numbers[3] if gap is None else gap)
        proof = gap, dual, stationarity
        rest = 0, products, history, *levels, self.names
        return Result(x, intercept, objective, status, text, *proof, *rest)  # type: ignore[arg-type]

    def __iter__(self) -> Iterator[Result]:
        return (self[i] for i in range(len(self)))

    def _column(self, name: str) -> Floats | None:
        return None if np.isnan(self._results[name]).all() else self._results[name].copy()

    @property
    def intercepts(self) -> Floats:
        """The intercept at each point: a row of them, where x is a matrix."""
        return (self._results["intercept"] if self._intercepts is None else self._intercepts).copy()

    @property
    def objectives(self) -> Floats:
        """The objective at each point."""
        return self._results["objective"].copy()

    @property
    def gaps(self) -> Floats | None:
        """The relative duality gap at each point, or None where the problem has none."""
        return self._column("gap")

    @property
    def lams(self) -> Floats | None:
        """The penalties, on an l1 path."""
        return self._column("lam")

    @property
    def taus(self) -> Floats | None:
        """The weighted l1 norms, on an l1 path."""
        return self._column("tau")

    @property
    def sigmas(self) -> Floats | None:
        """The misfits, on an l1 path of the squared loss."""
        return self._column("sigma")

    @property
    def statuses(self) -> Array:
        """The `Status` at each point."""
        return self._results["status"].copy()

    @property
    def converged(self) -> bool:
        """Whether every point met its tolerance."""
        return self._short().size == 0

    def predict(self, A: Any, offset: ArrayLike | None = None) -> Array:
        """Return ``A @ x + intercept + offset``, with one row a point.

        Parameters
        ----------
        A : array_like, table, sparse matrix or operator of shape (m, n)
        offset : array_like of shape (m,), optional
            Where x is a matrix it may have a column for each of x's, as the result then has.
        """
        A, intercepts = Path._read(A, self.names), self.intercepts
        n = self.xs.shape[1] // self._width
        if len(A.shape) != 2 or A.shape[1] != n:
            raise ValueError(f"A has shape {A.shape}, but the path has {n} columns. Pass (m, {n}).")
        xs = self.xs.T.reshape(n, -1)  # the points vary fastest
        zs = A @ (xs if scipy.sparse.issparse(A) or isinstance(A, np.ndarray) else xs.toarray())
        zs = zs.toarray() if scipy.sparse.issparse(zs) else np.asarray(zs)
        zs = (zs.reshape(-1, *intercepts.T.shape) + intercepts.T).T.swapaxes(1, -1)
        shift = np.asarray(0.0 if offset is None else offset)
        if shift.shape not in ((), zs.shape[1:2], zs.shape[1:]):
            raise ValueError(f"offset has shape {shift.shape}. Give it {zs.shape[1:]}.")
        return zs + (shift[:, None] if shift.ndim == 1 < intercepts.ndim else shift)

    def summary(self) -> dict[str, Array]:
        """Return `lam`, `nonzeros`, `explained` and `gap`, each an array with an entry a point.

        `nonzeros` counts the columns in use. `explained` is the share of the deviance of x = 0,
        with its intercept and offset, that a point removes. What a path does not know is NaN.
        """
        starts, columns = self.xs.indptr, self.xs.indices // self._width
        return {
            "lam": self._results["lam"].copy(),
            "nonzeros": np.array([len(set(each)) for each in np.split(columns, starts[1:])[:-1]]),
            "explained": np.ones(len(self))
            * (np.nan if self._explained is None else self._explained),
            "gap": self._results["gap"].copy(),
        }

    @property
    def _width(self) -> int:
        return 1 if self._intercepts is None else math.prod(self._intercepts.shape[1:])

    def _short(self) -> Ints:
        statuses = self._results["status"]
        return np.flatnonzero((statuses != Status.OPTIMAL) & (statuses != Status.STATIONARY))

    def __repr__(self) -> str:
        sizes, count = np.diff(self.xs.indptr), len(self) - self._short().size
        span = f"{sizes.min()} to {sizes.max()}" if sizes.size else "no"
        return f"Path({len(self)} points, {count} converged, {span} non-zeros)"

    def __str__(self) -> str:
        shown = np.unique(np.linspace(0, len(self) - 1, min(len(self), 10)).round().astype(int))
        columns = [["point", *map(str, shown)]]
        for name, values in self.summary().items():
            style = {"lam": ".4g", "nonzeros": "d", "explained": "z.1%", "gap": ".0e"}[name]
            if not np.isnan(values).all():
                columns.append([name, *(format(value, style) for value in values[shown])])
        lines = ("".join(f"{cell:>11}" for cell in row)[6:] for row in zip(*columns, strict=True))
        return "\n".join([repr(self), *lines])


class PathBuilder:
    """Collects points, keeping only the non-zeros of each."""

    def __init__(self, n: int, tol: float = 0.0) -> None:
        self._n, self._tol = n, tol
        self._rows: list[Array] = []
        self._counts: list[Ints] = [np.zeros(1, np.int64)]
        self._supports: list[Ints] = []
        self._values: list[Floats] = []
        self._intercepts: list[Floats] = []  # if each is a vector
        self._length = self._checked = 0

    def __len__(self) -> int:
        return self._length

    def extend(self, other: "PathBuilder") -> None:
        """Add another's points."""
        self._rows += other._rows
        self._counts += other._counts[1:]
        self._supports += other._supports
        self._values += other._values
        self._length += len(other)

    def add(self, result: Result, count: int = 1) -> None:
        """Add a result, `count` times."""
        if np.ndim(result.intercept) and result.x.ndim == 1:
            self._intercepts.append(np.tile(result.intercept, (count, 1)))
            result = replace(result, intercept=0.0)
        self._add(_rows_of([result]).repeat(count), result.x)

    def add_many(self, xs: Floats, columns: Ints | None = None, **fields: Any) -> None:
        """Add points that took no iteration of their own, given a `Result`'s fields as arrays.

        `xs` has a row for each on some columns, or is one x for all.
        """
        rows = np.empty(len(fields["objective"]), _ROW)
        if np.ndim(fields.get("intercept", 0.0)) > 1:
            self._intercepts.append(fields.pop("intercept"))
        if "dual" in fields:
            fields["dual"] = np.fromiter(fields["dual"], np.object_, len(rows))
        for name in (*_NUMBERS, *fields.keys() - _NUMBERS):
            rows[name] = fields.get(name, np.nan)
        self._add(rows, xs, columns)

    def _add(self, rows: Array, xs: Floats, columns: Ints | None = None) -> None:
        if columns is None:
            columns = xs.nonzero()[0]
            xs = np.broadcast_to(xs[columns], (len(rows), columns.size))
        points, places = np.divmod((xs != 0.0).ravel().nonzero()[0], max(columns.size, 1))
        self._counts.append(np.bincount(points, minlength=len(rows)))
        self._supports.append(columns[places])
        self._values.append(xs[points, places])
        self._rows.append(rows)
        self._length += len(rows)

    def first_over(self, most: float, width: int) -> int | None:
        """Return the first point that uses more columns, each of which has `width` entries."""
        for batch in range(self._checked, len(self._supports)):
            counts, columns = self._counts[batch + 1], self._supports[batch] // width
            for k, used in enumerate(np.split(columns, counts.cumsum()[:-1])):
                if np.unique(used).size > most:
                    return sum(map(len, self._rows[:batch])) + k
        self._checked = len(self._supports)
        return None

    def build(self, order: Ints | None = None, ks: Ints | None = None) -> Path:
        """Return the path whose point i is the one added at position ``order[i]``."""
        arrays = np.concatenate(self._values), np.concatenate(self._supports)
        xs = scipy.sparse.csr_array(
            (*arrays, np.concatenate(self._counts).cumsum()), shape=(len(self), self._n)
        )
        xs.sort_indices()
        rows = np.concatenate(self._rows, dtype=_ROW)
        intercepts = np.concatenate(self._intercepts) if self._intercepts else None
        if order is not None and not np.array_equal(order, np.arange(len(self))):
            xs, rows = xs[order], rows[order]
            intercepts = None if intercepts is None else intercepts[order]
        return Path(xs, rows, ks, self._tol, _intercepts=intercepts)


def reshaped(path: Path, xs: Any, intercepts: Array, shaped: Callable[[Floats], Array]) -> Path:
    """Return a path of flat vectors with other xs and intercepts, and with `shaped` duals."""
    rows = path._results.copy()
    for k, (dual, result) in enumerate(zip(rows["dual"], rows["result"], strict=True)):
        if result is not None:
            dual, rows["result"][k] = result.dual, replace(result, dual=None)
        if callable(dual):
            rows["dual"][k] = lambda make=dual: shaped(make())
        elif dual is not None:
            rows["dual"][k] = shaped(dual)
    return replace(path, xs=xs, _results=rows, _intercepts=intercepts)


def joined(paths: list[Path]) -> Path:
    """Return the points of some paths in one."""
    xs = scipy.sparse.csr_array(scipy.sparse.vstack([path.xs for path in paths]))
    return Path(xs, np.concatenate([path._results for path in paths]), None, paths[0]._tol)


def _rows_of(results: Sequence[Result]) -> Array:
    rows = [
        (
            r.intercept.real,
            *(getattr(r, name) for name in _NUMBERS[1:]),
            r.status,
            None,
            replace(r, x=np.empty(0)),
        )
        for r in results
    ]
    return np.array(rows, _ROW)
