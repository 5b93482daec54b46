"""Fast active-set solvers for sparse problems, with a certificate for every answer."""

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
