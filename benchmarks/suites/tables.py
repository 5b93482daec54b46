"""Time of the default calls on small and tall tables, where checks and Python weigh the most."""

from functools import partial

import numpy as np

from sparseopt import lam_max, lasso, lasso_path, prepare


def _table(m, n, loss="squared"):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, n))
    z = A[:, :5].sum(axis=1) / 2
    return A, z > rng.logistic(size=m) if loss == "logistic" else z + rng.standard_normal(m)


class SmallSolve:
    params = ("array", "prepared")
    param_names = ("matrix",)
    timeout = 300  # The first setup compiles the kernels.

    def setup(self, matrix):
        A, b = _table(100, 300)
        self.solve = partial(
            lasso, prepare(A) if matrix == "prepared" else A, b, 0.3 * lam_max(A, b)
        )
        if not self.solve().converged:
            raise RuntimeError("the solve fell short")

    def time_solve(self, _matrix):
        self.solve()


class SmallPath:
    params = ("squared", "logistic")
    param_names = ("loss",)
    timeout = 300

    def setup(self, loss):
        self.solve = partial(lasso_path, *_table(400, 30, loss), loss=loss, intercept=True)
        if not self.solve().converged:
            raise RuntimeError("the path fell short")

    def time_path(self, _loss):
        self.solve()


class CrossValidation:
    params = ("400x10", "20000x100")
    param_names = ("shape",)
    timeout = 300

    def setup(self, shape):
        try:
            from sparseopt.estimators import ElasticNetCV
        except ImportError as error:
            raise NotImplementedError("scikit-learn is absent") from error  # asv then skips
        self.fit = partial(ElasticNetCV(n_jobs=1).fit, *_table(*map(int, shape.split("x"))))
        self.fit()

    def time_fit(self, _shape):
        self.fit()


class Factors:
    params = ("small", "tall", "postcodes")
    param_names = ("table",)
    timeout = 300

    def setup(self, name):
        try:
            from benchmarks.problems.tariffs import tariff
        except ImportError as error:
            raise NotImplementedError("pandas is absent") from error
        options = {"loss": "poisson", "intercept": True}
        table, b = tariff(name, "poisson")
        self.solve = partial(lasso, table, b, 0.001 * lam_max(table, b, **options), **options)
        if not self.solve().converged:
            raise RuntimeError("the solve fell short")

    def time_solve(self, _name):
        self.solve()

    def peakmem_solve(self, _name):
        self.solve()

    def track_products(self, _name):
        return self.solve().n_products
