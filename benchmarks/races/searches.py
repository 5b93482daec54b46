"""Time ``criterion="loo"`` against its own path, and wide ridge searches against one fit.

Run as ``python -m benchmarks.races.searches``. Leave-one-out should cost at most three paths.
"""

import argparse
import warnings
from functools import partial

import numpy as np

import sparseopt
from benchmarks.harness.report import markdown_table
from benchmarks.harness.runner import least_seconds, use_one_thread
from sparseopt import estimators

SHAPES = {"small": (200, 30), "wide": (71, 4088), "square": (1000, 1000), "tall": (50_000, 100)}
KINDS = {
    "squared": (estimators.ElasticNetCV, estimators.ElasticNet),
    "logistic": (estimators.SparseLogisticRegressionCV, estimators.SparseLogisticRegression),
}


def race(A: np.ndarray, b: np.ndarray, loss: str, l1_ratio: float) -> list[str]:
    """Return the seconds of one fit, a path, five folds and leave-one-out, and the last's paths."""
    search, single = KINDS[loss]
    alphas = (model := search(l1_ratio=l1_ratio, criterion="loo").fit(A, b)).alphas_
    lams = len(b) * alphas * (l1_ratio or 1.0)
    given = {"loss": loss, "l1_ratio": l1_ratio, "intercept": True, "tol": model.tol}
    calls = [
        partial(single(model.alpha_, l1_ratio=l1_ratio).fit, A, b),
        partial(sparseopt.lasso_path, A, b, lams, **given),
        partial(search(l1_ratio=l1_ratio, n_jobs=1).fit, A, b),
        partial(model.set_params(alphas=alphas).fit, A, b),
    ]
    times = [least_seconds(call, 3) for call in calls]
    return [*(f"{seconds:.3g}" for seconds in times), f"{times[3] / times[1]:.1f}×"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SHAPES, default=list(SHAPES))
    names, rows = parser.parse_args().only, []
    use_one_thread()
    warnings.filterwarnings("ignore", "The score is still improving")
    for name in names:
        rng = np.random.default_rng(0)
        A = rng.normal(size=SHAPES[name])
        y = A[:, :10] @ rng.normal(size=10) + rng.normal(size=len(A))
        for loss, b in ("squared", y), ("logistic", y > 0):
            rows += [[name, loss, f"{ratio:g}", *race(A, b, loss, ratio)] for ratio in (1, 0.5, 0)]
    times = ["One fit, s", "Path, s", "Five folds, s", "loo, s", "loo over path"]
    print(markdown_table(["Problem", "Loss", "l1_ratio", *times], rows))


if __name__ == "__main__":
    main()
