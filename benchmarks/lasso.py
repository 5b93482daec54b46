"""The lasso race."""

from benchmarks.lasso_problems import PROBLEMS

__all__ = ["PROBLEMS"]
