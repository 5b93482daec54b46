"""Time and passes of ``lasso`` on a Dask array, with the local scheduler."""

import dask
import dask.array as da
import numpy as np

from sparseopt import lam_max, lasso


class DaskLasso:
    params = (["squared", "logistic"], ["1 GiB", "0 B"])
    param_names = ("loss", "driver_memory")
    timeout = 300  # The first setup compiles the kernels.

    def setup(self, loss, driver_memory):
        rng = np.random.default_rng(0)
        A = rng.standard_normal((4000, 400))
        b = A[:, :20].sum(axis=1) + rng.standard_normal(4000)
        self.b = np.sign(b) if loss == "logistic" else b
        self.A, self.lam = da.from_array(A, chunks=(1000, -1)), 0.1 * lam_max(A, self.b, loss=loss)
        self.result = self.solve(loss, driver_memory)
        if not self.result.converged:
            raise RuntimeError(self.result.message)

    def solve(self, loss, driver_memory):
        with dask.config.set(
            {"scheduler": "synchronous", "sparseopt.driver-memory": driver_memory}
        ):
            return lasso(self.A, self.b, self.lam, loss=loss)

    def time_solve(self, *params):
        self.solve(*params)

    def track_passes(self, *_params):
        return self.result.n_products

    track_passes.unit = "passes"
