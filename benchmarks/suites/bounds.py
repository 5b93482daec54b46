"""Time and work of ``bounded``, ``simplex`` and ``minimize``."""

from functools import partial

import numpy as np

import sparseopt
from sparseopt import problems


def _solve(case):
    problem = problems.gaussian(300, 600, 0.05)
    A, b = problem.A, problem.b
    if case == "nonnegative":
        return partial(sparseopt.bounded, A[:, :200], b, 0, n_threads=1)
    if case == "box":
        return partial(sparseopt.bounded, A, b, -0.01, 0.01, n_threads=1)
    if case == "simplex":
        return partial(sparseopt.simplex, A, b, 5, n_threads=1)

    def fun(x):
        residual = A @ x - b
        return residual @ residual / 2, A.T @ residual

    penalty = sparseopt.L1Penalty(0.1 * sparseopt.lam_max(A, b))
    return partial(sparseopt.minimize, fun, np.zeros(A.shape[1]), penalty, jac=True, n_threads=1)


class Bounds:
    params = (["nonnegative", "box", "simplex", "minimize"],)
    param_names = ("case",)
    timeout = 300  # The first setup compiles the kernels.

    def setup(self, case):
        self.solve = _solve(case)
        self.result = self.solve()
        if not self.result.converged:
            raise RuntimeError(self.result.message)

    def time_solve(self, _case):
        self.solve()

    def track_n_products(self, _case):
        return self.result.n_products

    track_n_products.unit = "products"
