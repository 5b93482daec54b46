"""What a solve reports."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._kernels.jit import Floats, Ints
from .public import public


@public
class ConvergenceWarning(UserWarning):
    """A solve ended short of its tolerance."""


@public
class Status(enum.Enum):
    """Why a solve ended. Only `OPTIMAL` and `STATIONARY` count as converged."""

    OPTIMAL = "optimal"
    STATIONARY = "stationary"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STALLED = "stalled"
    STOPPED = "stopped"
    ITERATION_LIMIT = "iteration limit"
    TIME_LIMIT = "time limit"


_MESSAGES = {
    Status.OPTIMAL: "Optimal: {state}.",
    Status.STATIONARY: "Stationary: {state}. No duality gap is available to prove it optimal.",
    Status.UNBOUNDED: (
        "No minimiser exists: the loss keeps falling as unpenalised coefficients grow, as it does "
        "on separable classes. Penalise them, or pass ridge > 0."
    ),
    Status.STALLED: (
        "Stalled: {state}, and no step improves it. Rounding sets a limit, which ill-conditioned "
        "data raises: pass a larger tol, or a small ridge. If you wrote the loss or the function, "
        "check its derivative."
    ),
    Status.STOPPED: "Stopped by the callback: {state}. Pass x0=result.x to go on.",
    Status.ITERATION_LIMIT: "Reached max_iter: {state}. Raise max_iter, or pass x0=result.x.",
    Status.TIME_LIMIT: "Reached max_time: {state}. Raise max_time, or pass x0=result.x.",
}


def message(
    status: Status, tol: float, gap: float | None, error: float, measure: str | None = None
) -> str:
    """Return the cause of a status, and the remedy. `error` is the measure that `tol` bounds."""
    measure = measure or ("the stationarity" if gap is None else "the relative duality gap")
    return _MESSAGES.get(status, "").format(state=f"{measure} is {error:.1e} (tol {tol:.1e})")


def nonzeros_by_name(x: Floats, names: Sequence[Any] | None) -> dict[Any, Any]:
    """Return the non-zero entries, or rows, in the order of the columns."""
    support = np.flatnonzero(x.reshape(len(x), -1).any(axis=1)).tolist()
    keys = support if names is None else [names[j] for j in support]
    if len(set(keys)) < len(keys):
        raise ValueError("Several columns in use share a name. Rename them, or read the array.")
    return dict(zip(keys, x[support].tolist(), strict=True))


class Stored:
    """A dataclass whose pickles carry a format number. A field added later needs a default."""

    _FORMAT = 1  # rises when a stored field changes its meaning, and `__setstate__` converts

    def __getstate__(self) -> dict[str, Any]:
        state = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        return {"format": self._FORMAT, **state}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > self._FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {state['format']}, and this "
                f"sparseopt reads up to {self._FORMAT}. Upgrade sparseopt."
            )
        self.__dict__.update({name: value for name, value in state.items() if name != "format"})


class _OnDemand:
    """A field that may be given as a function, which is called when it is first read."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, _: Any) -> Any:
        if instance is not None and callable(value := instance.__dict__[self._name]):
            instance.__dict__[self._name] = value()
        return self if instance is None else instance.__dict__[self._name]

    def __set__(self, instance: Any, value: Any) -> None:
        instance.__dict__[self._name] = value


@public
@dataclass(frozen=True, eq=False)
class Progress:
    """What a `callback` is given, at the start and after each iteration. `x` is a copy."""

    x: Floats
    objective: float
    gap: float | None
    stationarity: float
    n_iter: int
    n_products: float


@public
@dataclass(frozen=True, eq=False, repr=False)
class History(Stored):
    """A solve's course: one entry for the start and one for each iteration.

    `gap` is NaN where there was none. `n_products` and `time`, in seconds, are running totals.
    """

    objective: Floats
    gap: Floats
    stationarity: Floats
    n_products: Floats
    time: Floats

    def __len__(self) -> int:
        return len(self.objective)

    def __repr__(self) -> str:
        return f"History({len(self)} entries)"


@public
@dataclass(frozen=True, eq=False, repr=False)
class Result(Stored):
    """The answer of a solve, why it ended, and the proof.

    Attributes
    ----------
    x : ndarray
        The coefficients, in double precision. Zeros are exact. Complex if the data is, and with a
        column for each column of a matrix b, as `dual` is.
    intercept : float, complex or ndarray
        0 unless one was fitted. A matrix b has one a column.
    objective : float
        The value at `x` of what was minimised.
    status : Status
    message : str
        The cause of the status and, where the solve fell short, the remedy.
    gap : float or None
        The relative duality gap: a proven bound on how far `objective` is above the minimum.
    dual : ndarray or None
        The dual point that proves `gap`, one entry a row, not multiplied by the sample weights.
    stationarity : float
        A first-order residual without units.
    n_iter : int
    n_products : float
        Products with A and its transpose; a partial one counts by its share of A's entries.
    history : History
    lam, tau, sigma : float or None
        On l1 problems, the parameters at which `lasso`, `lasso_ball` and `bpdn` give this `x`.
        `sigma` is None unless the loss is squared.
    names : tuple or None
        The names of the columns, if A was a table.
    multipliers : ndarray or None
        The rest of the dual point: one value for each row of `constraints`, positive at its upper
        end, and then one for each row of `transform`. If `INFEASIBLE`, they are the proof.
    """

    x: Floats
    intercept: Any
    objective: float
    status: Status
    message: str
    gap: float | None
    dual: Floats | None
    stationarity: float
    n_iter: int
    n_products: float
    history: History
    lam: float | None = None
    tau: float | None = None
    sigma: float | None = None
    names: tuple[Any, ...] | None = None
    multipliers: Floats | None = None

    @property
    def converged(self) -> bool:
        """Whether the solve met its tolerance."""
        return self.status in (Status.OPTIMAL, Status.STATIONARY)

    @property
    def support(self) -> Ints:
        """The indices of the non-zero coefficients, or of the non-zero rows if `x` is a matrix."""
        return np.flatnonzero(self.x.reshape(len(self.x), -1).any(axis=1))

    def nonzero_coefficients(self) -> dict[Any, Any]:
        """Return the non-zeros of `x` by the names of their columns, or else by index."""
        return nonzeros_by_name(self.x, self.names)

    def __repr__(self) -> str:
        proof = (
            f"stationarity={self.stationarity:.1e}" if self.gap is None else f"gap={self.gap:.1e}"
        )
        return (
            f"Result({self.status.value}, objective={self.objective:.6g}, {proof}, "
            f"non-zeros={self.support.size}/{len(self.x)}, n_iter={self.n_iter})"
        )


Result.dual = _OnDemand("dual")  # type: ignore[misc, assignment]
