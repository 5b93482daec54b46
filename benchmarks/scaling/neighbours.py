"""Time a 100-point path beside its neighbours: the same call, changed in one respect.

Run as ``python -m benchmarks.scaling.neighbours``. Each figure is a time over the plain path's.
"""

import argparse
import statistics
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import sparseopt
from benchmarks.harness.defaults import Call, least_times
from benchmarks.harness.report import markdown_table
from benchmarks.harness.runner import use_one_thread
from benchmarks.problems.models import planted

SHAPES = {"small": (200, 50), "wide": (100, 2000)}
# Each gives the keywords that change, given A.
CHANGES: dict[str, Callable[[np.ndarray], dict[str, Any]]] = {
    "one unpenalised column": lambda A: {"weights": np.arange(A.shape[1]) > 0},
    "CSC": lambda A: {"A": sparse.csc_array(A)},
    "CSR": lambda A: {"A": sparse.csr_array(A)},
    "MCP": lambda _: {"penalty": "mcp"},
    "float32": lambda A: {"A": A.astype(np.float32)},
    "bounds": lambda _: {"lower": -0.2, "upper": 0.2},
    "elastic net": lambda _: {"l1_ratio": 0.5},
    "standardize": lambda _: {"standardize": True},
    "groups of two": lambda A: {"groups": np.arange(A.shape[1]) // 2},
    "repeated columns": lambda A: {"A": A[:, np.arange(A.shape[1]) // 2]},
    "row weights": lambda A: {"sample_weight": 1.0 + np.arange(len(A)) % 3},
}


def plain_call(m: int, n: int, loss: str) -> dict[str, Any]:
    A, b = planted(m, n, loss)
    return {"A": A, "b": b, "loss": loss, "intercept": True}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CHANGES, default=list(CHANGES))
    parser.add_argument("--scale", type=float, default=1.0, help="times the rows and the columns")
    options = parser.parse_args()
    use_one_thread()
    warnings.simplefilter("ignore", sparseopt.ConvergenceWarning)  # MCP may separate the classes
    header, columns = ["Change"], []
    for name, shape in SHAPES.items():
        for loss in ("squared", "logistic"):
            plain = plain_call(*(int(options.scale * size) for size in shape), loss)
            calls = [plain, *(plain | CHANGES[change](plain["A"]) for change in options.only)]
            first, *times = least_times([Call(partial(sparseopt.lasso_path, **c)) for c in calls])
            header.append(f"{name} {loss}, {1e3 * first:.1f} ms")
            columns.append([time / first for time in times])
    rows = zip(options.only, *columns, strict=True)
    print(markdown_table(header, [[name, *(f"{r:.2f}×" for r in rest)] for name, *rest in rows]))
    ratios = [ratio for column in columns for ratio in column]
    print(f"\nGeometric mean: {statistics.geometric_mean(ratios):.2f}×. Worst: {max(ratios):.2f}×.")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
