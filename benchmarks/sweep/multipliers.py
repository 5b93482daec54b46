"""Fit quantiles, constraints and fused coefficients to the raw tables, against Clarabel.

Run as ``python -m benchmarks.sweep.multipliers FIRST LAST``. The verdicts are those of the sweep.
"""

import argparse
import sys
import warnings
from collections import Counter
from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from scipy.optimize import LinearConstraint

import sparseopt
from benchmarks.harness.runner import use_one_thread
from benchmarks.sweep.cases import models, read, table_names

TOL, MOST_ROWS = 1e-6, 1000


def posed(n: int) -> Iterator[tuple[str, dict]]:
    zero_sum = LinearConstraint(np.ones(n), 0.0, 0.0)
    yield "median", {"loss": sparseopt.Quantile(0.5)}
    yield "quantile", {"loss": sparseopt.Quantile(0.9), "nonneg": True}
    yield "zero sum", {"constraints": zero_sum}
    yield "fused", {"transform": sparseopt.differences(n)}


def excess(A: np.ndarray, b: np.ndarray, given: dict, result: sparseopt.Result) -> float:
    """Return the share of the objective that Clarabel's point saves, once it is made feasible."""
    spreads, unit = np.where(np.ptp(A, axis=0) > 0, A.std(axis=0), 1.0), b.std()
    v, c, centred = cp.Variable(A.shape[1]), cp.Variable(), A - A.mean(axis=0)
    x, r = cp.multiply(v, unit / spreads), (b - b.mean()) / unit - (centred / spreads) @ v - c
    if loss := given.get("loss"):
        fit = unit * (0.5 * cp.norm1(r) + (loss.q - 0.5) * cp.sum(r))
    else:
        fit = 0.5 * unit**2 * cp.sum_squares(r)
    total = fit + result.lam * cp.norm1(given["transform"] @ x if "transform" in given else x)
    normal = spreads.min() / spreads
    rules = [v >= 0] * ("nonneg" in given) + [normal @ v == 0] * ("constraints" in given)
    cp.Problem(cp.Minimize(total / (result.objective or 1.0)), rules).solve("CLARABEL")
    if v.value is None:
        raise cp.SolverError("no point")
    if "constraints" in given:
        if abs(result.x.sum()) > 1e-12 * np.abs(result.x).sum():
            return np.inf
        v.value = v.value - normal * (normal @ v.value) / (normal @ normal)
    v.value = np.maximum(v.value, 0.0) if "nonneg" in given else v.value
    theirs = total.value
    v.value = result.x * spreads / unit
    c.value = (result.intercept + A.mean(axis=0) @ result.x - b.mean()) / unit
    return (total.value - theirs) / max(total.value, 1e-8 * b.size * unit ** (1 if loss else 2))


def verdicts(A: np.ndarray, b: np.ndarray) -> Iterator[tuple[str, str, str]]:
    for name, given in posed(A.shape[1]):
        slopes = np.sign(b - np.median(b)) if "loss" in given else b - b.mean()
        top = np.abs(slopes @ (A - A.mean(axis=0))).max()
        for share in (0.1, 1e-3, 1e-6, 0.0):
            result = sparseopt.lasso(A, b, share * top, intercept=True, max_time=25.0, **given)
            try:
                is_false = result.converged and excess(A, b, given, result) > 1.05 * TOL
                verdict = "false" if is_false else "confirmed" if result.converged else "short"
            except cp.SolverError:
                verdict = "unjudged"
            yield f"{name} at {share:g}", verdict, repr(result)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=0)
    parser.add_argument("last", type=int, nargs="?", default=90)
    options, counts = parser.parse_args(), Counter[str]()
    use_one_thread()
    warnings.simplefilter("ignore")
    for k, (package, item) in list(enumerate(table_names()))[options.first : options.last]:
        cases = (case for _, case in models(read(package, item).head(MOST_ROWS)))
        if case := next((case for case in cases if case.loss == "squared"), None):
            for call, verdict, detail in verdicts(case.A, case.b):
                counts.update([verdict])
                if verdict != "confirmed":
                    print(
                        f"{k} {package}/{item} {case.A.shape}, {call}: {verdict}. {detail}",
                        flush=True,
                    )
    print(", ".join(f"{count} {verdict}" for verdict, count in counts.most_common()))
    return int(counts["false"] > 0)


if __name__ == "__main__":
    sys.exit(main())
