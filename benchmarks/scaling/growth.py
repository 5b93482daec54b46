"""Measure how the time and memory of a solve, and of a multinomial path, grow with the data.

Run as ``python -m benchmarks.scaling.growth``, on Linux.
"""

import timeit
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import sparseopt
from benchmarks.harness.report import markdown_table
from benchmarks.harness.runner import use_one_thread
from benchmarks.scaling.memory import peak_extra_bytes

SPIKES = 30
# Rows, columns, and entries a row (None for dense). Each case follows the one that it multiplies.
FAMILIES = {
    "dense": {
        "base": (1000, 4000, None),
        "rows": (10_000, 4000, None),
        "columns": (1000, 40_000, None),
    },
    "sparse": {
        "base": (20_000, 10_000, 50),
        "rows": (200_000, 10_000, 50),
        "columns": (20_000, 100_000, 500),
        "non-zeros": (20_000, 10_000, 500),
    },
}


def problem(m: int, n: int, per_row: int | None) -> tuple[object, np.ndarray, float]:
    rng = np.random.default_rng(0)
    if per_row is None:
        A = rng.standard_normal((m, n))
    else:
        A = sparse.random_array((m, n), density=per_row / n, format="csr", random_state=rng)
    signal = A @ (np.arange(n) < SPIKES).astype(float)
    b = signal + 0.3 * signal.std() * rng.standard_normal(m)
    return A, b, 0.2 * sparseopt.lam_max(A, b, intercept=True)


def classes(count: int, m: int = 3000) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, 50))
    scores = A @ (rng.standard_normal((50, count)) * (rng.random((50, count)) < 0.2))
    return A, (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)


def measured(name: str, solve: Callable[[], Any], small: Callable[[], Any]) -> list[str]:
    products = solve().n_products
    seconds = min(timeit.repeat(solve, number=1, repeat=2))
    megabytes = peak_extra_bytes(solve, small) / 2**20
    return [name, f"{seconds:.3f}", f"{products:.1f}", f"{megabytes:.0f}"]


def last_point(A: np.ndarray, labels: np.ndarray) -> sparseopt.Result:
    return sparseopt.lasso_path(A, labels, loss="multinomial", intercept=True)[-1]


def main() -> int:
    use_one_thread()
    rows = []
    for family, cases in FAMILIES.items():
        for case, shape in cases.items():
            solve = partial(sparseopt.lasso, *problem(*shape), intercept=True)
            small = partial(sparseopt.lasso, *problem(200, 400, shape[2] and 20), intercept=True)
            name = f"{family}, {shape[0]}×{shape[1]}" if case == "base" else f"10× the {case}"
            rows.append(measured(name, solve, small))
    small = partial(last_point, *classes(3, 200))
    for name, count in (("path, 3000×50, 10 classes", 10), ("10× the classes", 100)):
        rows.append(measured(name, partial(last_point, *classes(count)), small))
    print(markdown_table(["Problem", "Seconds", "Products", "Extra MiB"], rows))
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
