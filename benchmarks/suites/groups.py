"""Time and work for complex data, a matrix b, and the drop-in for spgl1."""

from functools import partial

import numpy as np

from sparseopt import bpdn, lam_max, lasso, problems
from sparseopt.compat import spgl1


def _data(kind):
    rng = np.random.default_rng(0)
    if kind == "complex":
        A = rng.standard_normal((128, 1024)).view(complex)
        x = rng.standard_normal(1024).view(complex) * (rng.random(512) < 0.04)
    else:
        A = problems.coherent(100, 1000, 0.01).A
        x = rng.standard_normal((1000, 4)) * (rng.random((1000, 1)) < 0.01)
    return A, A @ x


class Groups:
    params = (["complex", "rows"], ["lasso", "bpdn"])
    param_names = ("data", "formulation")
    timeout = 300  # The first setup compiles the kernels.

    def setup(self, data, formulation):
        A, b = _data(data)
        if formulation == "lasso":
            self.solve = partial(lasso, A, b, 0.01 * lam_max(A, b))
        else:
            self.solve = partial(bpdn, A, b, 0.01 * np.linalg.norm(b))
        self.result = self.solve()
        if not self.result.converged:
            raise RuntimeError(self.result.message)

    def time_solve(self, *_params):
        self.solve()

    def track_products(self, *_params):
        return self.result.n_products


class DropIn:
    timeout = 300

    def setup(self):
        problem = problems.gaussian(256, 1024, 0.05)
        self.solve = partial(spgl1.spg_bpdn, problem.A, problem.b, 0.05 * np.linalg.norm(problem.b))
        self.solve()

    def time_spg_bpdn(self):
        self.solve()
