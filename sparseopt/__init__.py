"""Fast active-set solvers for sparse problems, with a certificate for every convex answer."""

import importlib as _importlib
from types import ModuleType as _ModuleType

from ._api.ball import lasso_ball
from ._api.bounds import bounded, project_simplex, simplex
from ._api.denoise import basis_pursuit, bpdn
from ._api.kinked.rows import differences
from ._api.lasso import lam_max, lasso
from ._api.lasso_path import lasso_path
from ._api.minimize import minimize
from ._api.prepare import Prepared, prepare
from ._api.primitives import project_l1_ball, soft_threshold
from ._api.solve_many import solve_many
from ._api.structures import Box, L1Ball, L1Penalty, Simplex, Sparsity
from ._api.subset import best_subset, best_subset_path, project_sparse
from ._api.warm_up import warm_up
from ._model.kinked.quantile import Quantile
from ._model.losses.binomial import Binomial, NegativeBinomial
from ._model.losses.cox import Cox
from ._model.losses.gamma import Gamma
from ._model.losses.huber import Huber
from ._model.losses.logistic import Logistic
from ._model.losses.multinomial import Multinomial
from ._model.losses.named import Loss
from ._model.losses.poisson import Poisson
from ._model.losses.squared import Squared
from ._model.losses.squared_hinge import SquaredHinge
from ._model.losses.tweedie import Tweedie
from ._model.penalties.concave import MCP, SCAD
from ._results.batch import Batch
from ._results.names import FactorNames as FactorNames  # for pickles
from ._results.path import Path
from ._results.public import hide_annotations as _hide_annotations
from ._results.result import ConvergenceWarning, History, Progress, Result, Status
from ._solvers.papers.hybrid import HybridOptions
from ._solvers.papers.sparse_gradient import SubsetOptions
from ._solvers.papers.tmap import TMAPOptions
from ._solvers.papers.two_metric import TwoMetricOptions

__version__ = "0.1.0"

__all__ = [
    "MCP",
    "SCAD",
    "Batch",
    "Binomial",
    "Box",
    "ConvergenceWarning",
    "Cox",
    "Gamma",
    "History",
    "Huber",
    "HybridOptions",
    "L1Ball",
    "L1Penalty",
    "Logistic",
    "Loss",
    "Multinomial",
    "NegativeBinomial",
    "Path",
    "Poisson",
    "Prepared",
    "Progress",
    "Quantile",
    "Result",
    "Simplex",
    "Sparsity",
    "Squared",
    "SquaredHinge",
    "Status",
    "SubsetOptions",
    "TMAPOptions",
    "Tweedie",
    "TwoMetricOptions",
    "basis_pursuit",
    "best_subset",
    "best_subset_path",
    "bounded",
    "bpdn",
    "differences",
    "lam_max",
    "lasso",
    "lasso_ball",
    "lasso_path",
    "minimize",
    "prepare",
    "project_l1_ball",
    "project_simplex",
    "project_sparse",
    "simplex",
    "soft_threshold",
    "solve_many",
    "warm_up",
]
_hide_annotations(map(globals().get, __all__))

_SUBMODULES = ("compat", "estimators", "plot", "problems")


def __getattr__(name: str) -> _ModuleType:
    """Import a public submodule when it is first used, which keeps start-up short."""
    if name in _SUBMODULES:
        return _importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
