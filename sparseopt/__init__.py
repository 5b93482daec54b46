"""Fast active-set solvers for sparse problems, with a certificate for every answer."""

import importlib as _importlib
from types import ModuleType as _ModuleType

from ._formulations.lasso import lam_max, lasso
from ._formulations.primitives import soft_threshold
from ._model.losses import Huber, Logistic, Loss, Poisson, Squared
from ._model.result import ConvergenceWarning, History, Progress, Result, Status
from ._solvers.tmap import TMAPOptions

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "History",
    "Huber",
    "Logistic",
    "Loss",
    "Poisson",
    "Progress",
    "Result",
    "Squared",
    "Status",
    "TMAPOptions",
    "lam_max",
    "lasso",
    "soft_threshold",
]

_SUBMODULES = ("problems",)


def __getattr__(name: str) -> _ModuleType:
    """Import a public submodule when it is first used, which keeps start-up short."""
    if name in _SUBMODULES:
        return _importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
