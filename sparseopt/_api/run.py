"""What every public solver does around its algorithm: limits, threads, the result, the warning."""

import math
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np

from .._matrices.interface import Design, Work
from .._matrices.operator import is_single
from .._matrices.tables import listed
from .._matrices.threads import blas_threads
from .._model.certificates.gap import Certificate
from .._model.newton_system import dependent_columns
from .._model.objective import ModelPoint
from .._results.result import ConvergenceWarning, Result, Status, message
from .._solvers.monitor import Limits, Monitor
from .._tuning.newton import PAUSE_COST
from .._tuning.rounding import USUAL_TOL
from .inputs import checks
from .inputs.names import label

_WRONG_ADJOINT = (
    "A.rmatvec is not the adjoint of A.matvec: in a dot test, y @ A.matvec(x) and "
    "A.rmatvec(y) @ x differ by {mismatch:.1e} of their size, so no answer could be trusted. Make "
    "rmatvec the exact (conjugate) transpose: check its scaling, signs, order and boundaries."
)
_SINGLE = " A computes in single precision, for which the default tol is {tol:g}."
_SINGLE_STALL = (
    "Stalled: the error is {error:.1e} (tol {tol:.1e}), which is as small as the single precision "
    "of A's products allows. Pass a larger tol, or let A compute in float64."
)
# A first-order method that needs more is creeping, which would take minutes even on a 3x3 system.
NAMED_MAX_ITER = 10_000
_category = ContextVar[type[Warning] | None]("category", default=ConvergenceWarning)


class _OutermostMonitor(Monitor[Any]):
    """Ends a solve at once if the operator's gradients are known to be wrong."""

    def judge(self, point: Any, certificate: Certificate, may_end: bool = True) -> Status | None:
        if not self.work.adjoint_mismatch:
            return super().judge(point, certificate, may_end)
        super().judge(point, Certificate(certificate.objective, math.inf))
        return Status.STALLED


def checked_limits(
    tol: Any,
    max_iter: Any,
    max_time: Any,
    callback: Any,
    progress: Any,
    default_max_iter: int,
    method: str = "auto",
) -> Limits:
    """Check the keywords that govern a run. Give the `method` if "auto" can finish for it."""
    own_max_iter = default_max_iter if method == "auto" else NAMED_MAX_ITER
    if callback is not None and not callable(callback):
        raise TypeError(
            f"callback is of type {type(callback).__name__}. Pass a function of one argument."
        )
    return Limits(
        USUAL_TOL if tol is None else checks.nonnegative(tol, "tol"),
        own_max_iter if max_iter is None else checks.whole(max_iter, "max_iter"),
        math.inf if max_time is None else checks.nonnegative(max_time, "max_time", allow_inf=True),
        callback,
        checks.flag(progress, "progress"),
        spare_iter=default_max_iter if max_iter is None else 0,
        is_default_tol=tol is None,
    )


@contextmanager
def running(limits: Limits, matrix: Design, n_threads: Any) -> Iterator[Monitor[Any]]:
    """Yield a monitor. Stored data gets our own threads; an operator gets BLAS's."""
    if n_threads is not None:
        n_threads = checks.whole(n_threads, "n_threads", least=1)
    n_threads = matrix.use_threads(n_threads)
    if limits.callback is not None:
        limits = replace(limits, callback=np.errstate(**np.geterr())(limits.callback))
    monitor = _OutermostMonitor(limits, matrix.work)
    try:
        # A trial step may overflow, and is then rejected. A callback keeps the user's settings.
        with blas_threads(n_threads), np.errstate(all="ignore"):
            yield monitor
    finally:
        monitor.close()


@contextmanager
def counting_bar(total: int, unit: str, is_shown: bool) -> Iterator[Callable[[int], Any]]:
    """Yield a function that adds to the number that are done."""
    if not is_shown:
        yield lambda _: None
        return
    from tqdm import tqdm  # slow to import, and seldom wanted

    with tqdm(desc="sparseopt", total=total, unit=unit) as bar:

        def advance(count: int) -> None:
            with bar.get_lock():
                bar.update(count)

        yield advance


def build_result(
    status: Status, monitor: Monitor[Any], excess: str | None = None, **overrides: Any
) -> Result:
    """Return the monitor's best point as a `Result`; `overrides` replace or add fields.

    `excess` is the message's name for the certificate's infeasibility.
    """
    certificate, intercept = monitor.certificate, getattr(monitor.best, "intercept", 0.0)
    is_excess = certificate.infeasibility and certificate.infeasibility == certificate.error
    measure = excess if is_excess else None
    found: dict[str, Any] = {
        "x": monitor.best.x + 0.0,  # a copy, with no negative zero
        "intercept": intercept if np.ndim(intercept) else float(intercept),
        "objective": float(certificate.objective),
        "status": status,
        "message": message(status, monitor.tol, certificate.gap, certificate.error, measure),
        "gap": certificate.gap,
        "dual": certificate.dual,
        "stationarity": certificate.stationarity,
        "n_iter": monitor.n_iter,
        "n_products": monitor.work.products,
        "history": monitor.history(),
    }
    if status is Status.STALLED and is_single(monitor.work):
        found["message"] = _SINGLE_STALL.format(error=certificate.error, tol=monitor.tol)
    elif status is Status.STALLED and isinstance(monitor.best, ModelPoint):
        found["message"] += _dependence(monitor.best)
    elif monitor.tol != monitor.limits.tol:
        found["message"] += _SINGLE.format(tol=monitor.tol)
    found |= overrides
    if (count := monitor.handed_over_at) is not None:
        found["message"] += f" The named method fell short in {count} iterations; 'auto' went on."
    if mismatch := monitor.work.adjoint_mismatch:
        text = _WRONG_ADJOINT.format(mismatch=mismatch)
        found |= {"status": Status.STALLED, "message": text, "gap": None, "dual": None}
    return Result(**found)


def _dependence(point: ModelPoint) -> str:
    """Name nearly dependent columns of the support, where finding them is cheap."""
    model, support = point.model, point.x.nonzero()[0]
    if not 1 < support.size <= min(500, point.z.size):
        return ""
    if model.loss.intercepts > 1:  # the classes of one column are always dependent
        return ""
    hessian = model.hessian(point).reweighted(model.loss.weights).restricted(support)
    is_cheap = hessian.gram_cost <= max(model.matrix.work.cost, PAUSE_COST)
    if not (columns := support[dependent_columns(hessian)].tolist() if is_cheap else []):
        return ""
    labels = [label(j, point.x.size) for j in columns]
    return f" Columns {listed(labels)} of A are nearly dependent: drop one of them."


def require_adjoint(work: Work) -> None:
    """Raise if the operator failed its dot test, where no result could carry that news."""
    if mismatch := work.adjoint_mismatch:
        raise ValueError(_WRONG_ADJOINT.format(mismatch=mismatch))


def warn_unless_converged(result: Result) -> Result:
    """Emit the one warning of a solve that fell short, at the user's own line."""
    if not result.converged:
        warn(result.message)
    return result


class warning_as:
    """Make `warn` emit another category in this thread, unless it has been silenced."""

    def __init__(self, category: type[Warning] | None) -> None:
        self._category = category

    def __enter__(self) -> None:
        self._token = _category.set(_category.get() and self._category)

    def __exit__(self, *_: object) -> None:
        _category.reset(self._token)


def without_warnings() -> warning_as:
    """Silence `warn` in this thread. The filters of `warnings` are shared by the whole process."""
    return warning_as(None)


def warn(text: str) -> None:
    """Emit a `ConvergenceWarning`, or what `warning_as` has put in its place."""
    if (category := _category.get()) is not None:
        warn_caller(text, category)


def warn_caller(text: str, category: type[Warning]) -> None:
    """Emit a warning that points at the first caller outside this package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "sparseopt":
        level, frame = level + 1, frame.f_back
    warnings.warn(text, category, stacklevel=level)
