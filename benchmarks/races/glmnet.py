"""Race ``lasso_path`` against R's ``glmnet``, and the CV estimators against ``cv.glmnet``.

Run as ``python -m benchmarks.races.glmnet --rscript RSCRIPT``; ``--only '*-path' '*-net'`` and
``--only '*-cv*'`` are its two halves. Both libraries run at their default tolerance and fit an
intercept. We get the grid that glmnet chose, and the same ten folds. "net" is an l1 ratio of 0.5.
The gap is the worst on a path, or that of the chosen model. Our time is also given in passes over
A, each as long as NumPy's ``A.T @ b``.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.model_selection import PredefinedSplit

import sparseopt
from benchmarks.harness.defaults import Call, Entrant, least_times, parser_for, run_race, timed
from benchmarks.harness.referee import elastic_net_gap
from benchmarks.peers.glmnet import glmnet
from benchmarks.peers.worker import r_has
from benchmarks.problems.tables import TABLES, table
from sparseopt.estimators import ElasticNetCV, SparseLogisticRegressionCV

CALLS = {
    "path": [name for name in TABLES if name != "news_eighth"],
    "net": ["diabetes", "cancer", "riboflavin", "colon", "tall"],
    "cv": [
        "diabetes",
        "cancer",
        "ames",
        "gasoline",
        "riboflavin",
        "fingerprints",
        "colon",
        "tall",
        "tall_labels",
        "news_eighth",
    ],
    "cv-net": ["diabetes", "riboflavin", "colon"],
}
NAMES = [f"{name}-{call}" for name in TABLES for call, names in CALLS.items() if name in names]
N_FOLDS = 10


@contextmanager
def heat(rscript: str, folder: Path, name: str) -> Iterator[tuple[str, Entrant, Entrant]]:
    data, call = name.split("-", 1)
    A, b, loss = table(data, folder)
    (m, n), ratio = A.shape, 0.5 if "net" in call else 1.0
    folds = np.random.default_rng(0).permutation(m) % N_FOLDS if "cv" in call else None

    def gap(x: np.ndarray, alpha: float) -> float:
        return elastic_net_gap(A, b, loss, x, m * alpha * ratio, m * alpha * (1.0 - ratio))

    with glmnet(rscript, A, b, loss, ratio, folds) as peer:
        peer.run()
        alphas = peer.read("lambda")

        def worst(xs, places=range(alphas.size)) -> float:
            return max(gap(xs[[k]].toarray()[0], alphas[k]) for k in places)

        if folds is None:
            keywords = {"loss": loss, "intercept": True} | (
                {"l1_ratio": ratio} if ratio < 1 else {}
            )
            solve = partial(sparseopt.lasso_path, A, b, m * ratio * alphas, **keywords)
            ours = timed(solve, lambda path: worst(path.xs))
            theirs = Entrant(peer.run, lambda: worst(peer.xs()))
        else:
            kind = SparseLogisticRegressionCV if loss == "logistic" else ElasticNetCV
            model = kind(alphas=alphas, l1_ratio=ratio, cv=PredefinedSplit(folds))
            ours = timed(partial(model.fit, A, b), lambda fit: gap(fit.coef_.ravel(), fit.alpha_))
            theirs = Entrant(peer.run, lambda: worst(peer.xs(), peer.read("choice").astype(int)))
        ours.one_pass = least_times([Call(partial(A.T.dot, b))])[0]
        yield f"{data} {m}×{n}, {loss}, {call}", ours, theirs


def filed_under(name: str) -> tuple[str, str]:
    return (
        ("glmnet: cross-validation", "cv.glmnet")
        if "-cv" in name
        else ("glmnet: Lasso and elastic-net paths", "glmnet")
    )


def main() -> int:
    parser = parser_for(__doc__, NAMES)
    parser.add_argument("--rscript", default="Rscript", help="of an R that has glmnet")
    options = parser.parse_args()
    if not r_has(options.rscript, "glmnet"):
        parser.error(f"{options.rscript} is no R with glmnet. Install one, and pass --rscript.")
    return run_race(
        options, NAMES, partial(heat, options.rscript, options.data), "glmnet", filed_under
    )


if __name__ == "__main__":
    raise SystemExit(main())
