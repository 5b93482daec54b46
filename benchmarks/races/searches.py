"""Time ``criterion="loo"`` against its own path, and wide ridge searches against one fit.

Run as ``python -m benchmarks.races.searches``. Leave-one-out should cost at most three paths.
With ``--accuracy`` it is compared with a fit without each row, which should be within 5%.
"""

import argparse
import warnings
from functools import partial
from itertools import product

import numpy as np
from sklearn.model_selection import LeaveOneOut

import sparseopt
from benchmarks.harness.report import markdown_table
from benchmarks.harness.runner import least_seconds, use_one_thread
from sparseopt import estimators

SHAPES = {"small": (200, 30), "wide": (71, 4088), "square": (1000, 1000), "tall": (50_000, 100)}
CHECKED_SHAPES = (40, 10), (200, 30), (120, 120), (71, 4088)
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


def accuracy() -> list[list[str]]:
    """Return each loss's misses, at the points with fewer non-zeros than half the rows."""
    searches = {loss: kinds[0] for loss, kinds in KINDS.items()}
    searches["poisson"] = estimators.SparsePoissonRegressorCV
    misses: dict[str, list[float]] = {loss: [] for loss in searches}
    rng = np.random.default_rng(1)
    for shape, has_tails in product(CHECKED_SHAPES, (False, True)):
        A = rng.standard_t(3, shape) if has_tails else rng.normal(size=shape)
        y = A[:, :10] @ rng.normal(size=10) + rng.normal(size=len(A))
        counts = rng.poisson(np.exp((y / y.std()).clip(-3, 3)))
        for (loss, search), b in zip(searches.items(), (y, y > 0, counts), strict=True):
            model = search(l1_ratio=1, alphas=30, eps=1e-3, standardize=has_tails, criterion="loo")
            found = model.fit(A, b).criterion_
            is_small = np.diff(model.coef_path_.indptr) < len(A) / 2
            model.set_params(alphas=model.alphas_[is_small], criterion=None, cv=LeaveOneOut())
            misses[loss].extend(abs(found[is_small] / model.fit(A, b).cv_scores_.mean(axis=1) + 1))
    return [
        [loss, str(len(each)), f"{np.mean(np.array(each) < 0.05):.1%}", f"{max(each):.1%}"]
        for loss, each in misses.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--accuracy", action="store_true")
    arguments, rows = parser.parse_args(), []
    use_one_thread()
    warnings.filterwarnings("ignore", "The score is still improving")
    if arguments.accuracy:
        print(markdown_table(["Loss", "Points", "Within 5%", "Worst"], accuracy()))
        return
    for name in arguments.only:
        rng = np.random.default_rng(0)
        A = rng.normal(size=SHAPES[name])
        y = A[:, :10] @ rng.normal(size=10) + rng.normal(size=len(A))
        for loss, b in ("squared", y), ("logistic", y > 0):
            rows += [[name, loss, f"{ratio:g}", *race(A, b, loss, ratio)] for ratio in (1, 0.5, 0)]
    times = ["One fit, s", "Path, s", "Five folds, s", "loo, s", "loo over path"]
    print(markdown_table(["Problem", "Loss", "l1_ratio", *times], rows))


if __name__ == "__main__":
    main()
