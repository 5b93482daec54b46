"""Time and work with constraints, transforms and quantiles."""

from functools import partial

import sparseopt
from benchmarks.problems.multipliers import CONIC, QUANTILES

CASES = {name: make for name, make in (CONIC | QUANTILES).items() if not name.endswith("256")}


class Multipliers:
    params = (list(CASES),)
    param_names = ("case",)
    timeout = 300  # The first setup compiles the kernels.

    def setup(self, case):
        self.solve = partial(sparseopt.lasso, **CASES[case](), n_threads=1)
        self.result = self.solve()
        if not self.result.converged:
            raise RuntimeError(self.result.message)

    def time_solve(self, _case):
        self.solve()

    def track_n_products(self, _case):
        return self.result.n_products

    track_n_products.unit = "products"
