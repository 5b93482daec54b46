"""Time and work of ``lasso_ball``, ``bpdn`` and ``project_l1_ball``."""

from functools import partial

import numpy as np

from sparseopt import bpdn, lasso_ball, problems, project_l1_ball

PROBLEMS = {
    "coherent": partial(problems.coherent, 100, 500, 0.1, noise=0.05),
    "operator": partial(problems.partial_dct, 8192, 20),
}


class Constrained:
    params = (list(PROBLEMS), ["ball", "bpdn"], ["auto", "hybrid"])
    param_names = ("matrix", "form", "method")
    timeout = 300  # The first setup compiles the kernels.

    def setup(self, matrix, form, method):
        problem = PROBLEMS[matrix]()
        solver, level = bpdn, 0.1 * np.linalg.norm(problem.b)
        if form == "ball":
            solver, level = lasso_ball, 0.5 * abs(problem.x_true).sum()
        self.solve = partial(solver, problem.A, problem.b, level, method=method, n_threads=1)
        self.result = self.solve()
        if not self.result.converged:
            raise RuntimeError(self.result.message)

    def time_solve(self, *_params):
        self.solve()

    def track_n_products(self, *_params):
        return self.result.n_products

    track_n_products.unit = "products"


class Projection:
    params = (0.01, 0.5)
    param_names = ("share",)
    timeout = 300

    def setup(self, share):
        self.v = np.random.default_rng(0).standard_normal(10**6)
        self.tau = share * abs(self.v).sum()
        project_l1_ball(self.v, self.tau)

    def time_project(self, _share):
        project_l1_ball(self.v, self.tau)
