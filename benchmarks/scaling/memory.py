"""Measure the peak extra memory of sparseopt.lasso, as a multiple of the bytes of A.

Run as ``python -m benchmarks.scaling.memory``, on Linux.
"""

import argparse
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

import sparseopt
from benchmarks.harness.referee import LassoProblem
from benchmarks.harness.report import markdown_table
from benchmarks.harness.runner import use_one_thread
from benchmarks.peers.lasso import miniature
from benchmarks.problems.datasets import DEFAULT_FOLDER, Matrix, UnusableDataError, by_columns
from benchmarks.problems.lasso import PROBLEMS
from benchmarks.suites.memory import bytes_of, peak_extra_bytes

LARGE_PROBLEMS = (
    "news20_uni-logistic-lam1",
    "news20_bi-logistic-lam1",
    "news20_bi-squared-0.01",
    "gaussian-rho0.01-0.1",
    "gaussian-rho0.1-0.02",
)
STORAGES: dict[str, Callable[[Matrix], Matrix]] = {
    "C or CSR": lambda A: A,
    "Fortran or CSC": by_columns,
    "C or CSR, float32": lambda A: A.astype(np.float32),
    "Fortran or CSC, float32": lambda A: by_columns(A).astype(np.float32),
}


def _solve(problem: LassoProblem, A: Matrix) -> None:
    sparseopt.lasso(A, problem.b, problem.lam, loss=problem.loss, n_threads=1)


def _cell(problem: LassoProblem, store: Callable[[Matrix], Matrix]) -> str:
    A, small = store(problem.A), miniature(problem)
    extra = peak_extra_bytes(partial(_solve, problem, A), partial(_solve, small, store(small.A)))
    return f"{extra / bytes_of(A):.2f}× ({extra / 1e6:.0f} of {bytes_of(A) / 1e6:.0f} MB)"


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.scaling.memory", description=__doc__
    )
    add = parser.add_argument
    add("--data", type=Path, default=DEFAULT_FOLDER, metavar="FOLDER", help="holds the .npz files")
    add("--only", nargs="+", choices=PROBLEMS, metavar="NAME", help="problems of the lasso race")
    options = parser.parse_args(argv)
    if sys.platform != "linux":
        parser.error("the measurement relies on how Linux accounts for memory")
    use_one_thread()
    rows = []
    for name in options.only or LARGE_PROBLEMS:
        try:
            problem = PROBLEMS[name](options.data)
        except UnusableDataError as reason:
            print(f"{name} skipped: {reason}", file=sys.stderr)
            continue
        rows.append([PROBLEMS[name].label, *(_cell(problem, each) for each in STORAGES.values())])
    print(markdown_table(["Problem", *STORAGES], rows))
    return 0 if rows else 1


if __name__ == "__main__":
    raise SystemExit(main())
