"""Time ``lasso`` on one thread and on its default number: ``python -m benchmarks.scaling.threads``.

With ``--cv`` it times cross-validation instead. Run it with no thread variable set. The first rows
show what the machine gives to plain loops.
"""

import argparse
import math
import os
import statistics
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import ThreadpoolController, threadpool_limits

import sparseopt
from benchmarks.harness.report import markdown_table
from benchmarks.harness.runner import least_seconds
from benchmarks.problems.datasets import DEFAULT_FOLDER, UnusableDataError
from benchmarks.problems.lasso import PROBLEMS
from benchmarks.problems.tables import table
from sparseopt import estimators

LARGE_SECONDS, TARGET, CV_TARGET = 0.05, 1.4, 1.6
SEARCHES = {
    "diabetes": estimators.LassoCV(),
    "ames": estimators.LassoCV(),
    "riboflavin": estimators.ElasticNetCV(),
    "tall": estimators.ElasticNetCV(),
    "spambase": estimators.SparseLogisticRegressionCV(),
    "square": estimators.SparseLogisticRegressionCV(eps=0.01),
    "news_eighth": estimators.SparseLogisticRegressionCV(eps=0.01),
}
ROUNDS = 5


def row(label: str, alone: Callable[[], object], together: Callable[[], object]) -> list:
    """Return the label and both least times. Turns alternate, so both meet the same noise."""
    repeats = max(1, min(10, int(0.05 / least_seconds(alone, 2))))
    times = [[least_seconds(task, repeats) for task in (alone, together)] for _ in range(ROUNDS)]
    return [label, *np.min(times, axis=0)]


def machine_rows() -> list[list]:
    count, rows = os.cpu_count() or 1, []
    shapes = {"Reading 134 MB": ((2048, 8192), (8192,)), "A matrix product": ((1024,) * 2,) * 2}
    with threadpool_limits(1), ThreadPoolExecutor(count) as pool:
        for label, (left, right) in shapes.items():
            parts = np.array_split(np.ones(left), count)
            times = partial(np.dot, b=np.ones(right))
            rows.append(
                row(
                    label,
                    lambda times=times, parts=parts: list(map(times, parts)),
                    lambda times=times, parts=parts: list(pool.map(times, parts)),
                )
            )
    return rows


def timed_row(name: str, folder: Path, is_search: bool) -> list:
    with threadpool_limits(1):
        p = table(name, folder) if is_search else PROBLEMS[name](folder)
    if not is_search:
        solve = partial(sparseopt.lasso, p.A, p.b, p.lam, loss=p.loss)
        return row(PROBLEMS[name].label, partial(solve, n_threads=1), solve)
    fit, pools = partial(SEARCHES[name].fit, *p[:2]), ThreadpoolController()
    return row(f"{name}, {type(SEARCHES[name]).__name__}", pools.wrap(limits=1)(fit), fit)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PROBLEMS | SEARCHES)
    parser.add_argument("--cv", action="store_true", help=f"on {', '.join(SEARCHES)}")
    parser.add_argument("--data", type=Path, default=DEFAULT_FOLDER)
    options, solves = parser.parse_args(), []
    machine, target = machine_rows(), CV_TARGET if options.cv else TARGET
    for name in SEARCHES if options.cv else PROBLEMS:
        try:
            if not options.only or name in options.only:
                solves.append(timed_row(name, options.data, options.cv))
        except UnusableDataError as reason:
            print(f"Skipping {name}: {reason}")
    cells = [[label, f"{a:.3g}", f"{b:.3g}", f"{a / b:.2f}×"] for label, a, b in machine + solves]
    print(markdown_table(["Task", "One thread, s", "Default, s", "Speed-up"], cells))
    large = [a / b for _, a, b in solves if a >= LARGE_SECONDS] or [math.nan]
    print(f"\nOver {LARGE_SECONDS} s: {statistics.geometric_mean(large):.2f}× (target {target}×).")
    print(f"Worst of all: {min((a / b for _, a, b in solves), default=math.nan):.2f}×.")


if __name__ == "__main__":
    main()
