"""Time of the estimators, whose checks, folds and scores add to those of the solvers."""

import numpy as np

from sparseopt import problems

OPTIONS = {
    "Lasso": {"alpha": 1e-3, "standardize": True},
    "LassoCV": {"eps": 0.01},
    "ElasticNetCV": {"alphas": 20, "eps": 0.01},
    "SparseLogisticRegressionCV": {"alphas": 20, "eps": 0.05},
    "BestSubsetRegressionCV": {},
    "LassoCV loo": {"eps": 0.01, "criterion": "loo"},
    "ElasticNetCV ridge": {"l1_ratio": 0},
}


class Estimators:
    params = (list(OPTIONS),)
    param_names = ("estimator",)
    timeout = 300  # The first setup compiles the kernels.

    def setup(self, name):
        try:
            from sparseopt import estimators
        except ImportError as error:
            raise NotImplementedError("scikit-learn is absent") from error  # asv then skips
        problem = problems.gaussian(100, 500, 0.02)
        self.X = problem.A
        self.y = np.sign(problem.b) if "Logistic" in name else problem.b
        self.model = getattr(estimators, name.split()[0])(**OPTIONS[name]).fit(self.X, self.y)

    def time_fit(self, _name):
        self.model.fit(self.X, self.y)
