"""The losses. Importing a built-in loss's file registers it."""

from . import squared, logistic, poisson, huber, gamma, tweedie, squared_hinge  # noqa: F401, I001
from . import binomial  # noqa: F401
