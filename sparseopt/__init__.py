"""Fast active-set solvers for sparse problems, with a certificate for every convex answer."""

import importlib as _importlib
from types import ModuleType as _ModuleType

from ._formulations.ball import lasso_ball
from ._formulations.bounds import bounded, project_simplex, simplex
from ._formulations.denoise import basis_pursuit, bpdn
from ._formulations.lasso import lam_max, lasso
from ._formulations.lasso_path import lasso_path
from ._formulations.minimize import minimize
from ._formulations.primitives import project_l1_ball, soft_threshold
from ._formulations.structures import Box, L1Ball, L1Penalty, Simplex, Sparsity
from ._formulations.subset import best_subset, best_subset_path, project_sparse
from ._formulations.warm_up import warm_up
from ._model.losses import Huber, Logistic, Loss, Poisson, Squared
from ._model.path import Path
from ._model.result import ConvergenceWarning, History, Progress, Result, Status
from ._solvers.hybrid import HybridOptions
from ._solvers.sparse_gradient import SubsetOptions
from ._solvers.tmap import TMAPOptions
from ._solvers.two_metric import TwoMetricOptions

__version__ = "0.1.0"

__all__ = [
    "Box",
    "ConvergenceWarning",
    "History",
    "Huber",
    "HybridOptions",
    "L1Ball",
    "L1Penalty",
    "Logistic",
    "Loss",
    "Path",
    "Poisson",
    "Progress",
    "Result",
    "Simplex",
    "Sparsity",
    "Squared",
    "Status",
    "SubsetOptions",
    "TMAPOptions",
    "TwoMetricOptions",
    "basis_pursuit",
    "best_subset",
    "best_subset_path",
    "bounded",
    "bpdn",
    "lam_max",
    "lasso",
    "lasso_ball",
    "lasso_path",
    "minimize",
    "project_l1_ball",
    "project_simplex",
    "project_sparse",
    "simplex",
    "soft_threshold",
    "warm_up",
]

_SUBMODULES = ("compat", "estimators", "plot", "problems")


def __getattr__(name: str) -> _ModuleType:
    """Import a public submodule when it is first used, which keeps start-up short."""
    if name in _SUBMODULES:
        return _importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
