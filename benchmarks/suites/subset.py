"""Time, work and loss of ``best_subset``. A faster search is no gain if its subset is worse."""

from functools import partial

import numpy as np

from sparseopt import best_subset, best_subset_path, problems


class BestSubset:
    params = (["squared", "logistic"], ["auto", "apg+"])
    param_names = ("loss", "method")
    timeout = 300  # The first setup compiles the kernels.

    def setup(self, loss, method):
        problem = problems.coherent(200, 1000, 0.1, noise=0.05)
        A, b = 14 * problem.A, np.sign(problem.b) if loss == "logistic" else problem.b
        model = {"loss": loss, "ridge": 1.0, "method": method, "n_threads": 1}
        self.solve = partial(best_subset, A, b, 10, **model)
        self.solve_path = partial(best_subset_path, A, b, range(1, 11), **model)
        self.result = self.solve()
        if not self.result.converged:
            raise RuntimeError(self.result.message)

    def time_solve(self, *_params):
        self.solve()

    def time_path(self, *_params):
        self.solve_path()

    def track_objective(self, *_params):
        return self.result.objective

    def track_n_products(self, *_params):
        return self.result.n_products

    track_objective.unit = "loss"
    track_n_products.unit = "products"
