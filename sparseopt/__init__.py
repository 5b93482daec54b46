"""Fast active-set solvers for sparse problems, with a certificate for every answer."""

import importlib as _importlib
from types import ModuleType as _ModuleType

from ._formulations.ball import lasso_ball
from ._formulations.denoise import basis_pursuit, bpdn
from ._formulations.lasso import lam_max, lasso
from ._formulations.primitives import project_l1_ball, soft_threshold
from ._model.losses import Huber, Logistic, Loss, Poisson, Squared
from ._model.path import Path
from ._model.result import ConvergenceWarning, History, Progress, Result, Status
from ._solvers.hybrid import HybridOptions
from ._solvers.tmap import TMAPOptions

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "History",
    "Huber",
    "HybridOptions",
    "Logistic",
    "Loss",
    "Path",
    "Poisson",
    "Progress",
    "Result",
    "Squared",
    "Status",
    "TMAPOptions",
    "basis_pursuit",
    "bpdn",
    "lam_max",
    "lasso",
    "lasso_ball",
    "project_l1_ball",
    "soft_threshold",
]

_SUBMODULES = ("compat", "estimators", "plot", "problems")


def __getattr__(name: str) -> _ModuleType:
    """Import a public submodule when it is first used, which keeps start-up short."""
    if name in _SUBMODULES:
        return _importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
