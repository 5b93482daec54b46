"""The demo: ``python -m sparseopt`` solves built-in problems and reports on the answers."""

import time
from collections.abc import Callable

import numpy as np

from sparseopt import Result, lam_max, lasso, problems
from sparseopt._kernels.jit import is_cache_cold


def show_lasso() -> Result:
    """Find the spikes of a sparse signal from a quarter as many measurements as unknowns."""
    problem = problems.gaussian(1024, 4096, rho=0.02)
    m, n = problem.A.shape
    lam = 0.15 * lam_max(problem.A, problem.b)
    print(f"lasso: min 0.5 |Ax - b|^2 + lam |x|_1, with A Gaussian {m} x {n} and lam = {lam:.3g}")
    result, seconds = _solve_timed(lambda: lasso(problem.A, problem.b, lam))
    _report(result, seconds, spikes=np.flatnonzero(problem.x_true))
    return result


DEMOS: tuple[Callable[[], Result], ...] = (show_lasso,)


def _solve_timed(solve: Callable[[], Result]) -> tuple[Result, float]:
    solve()  # Compiles or loads the kernels, which is no part of the solver's time.
    start = time.perf_counter()
    result = solve()
    return result, time.perf_counter() - start


def _report(result: Result, seconds: float, spikes: np.ndarray) -> None:
    found = np.count_nonzero(result.x[spikes])
    others = np.count_nonzero(result.x) - found
    if result.gap is None:
        certificate = f"none; stationarity {result.stationarity:.1e}"
    else:
        certificate = f"relative duality gap {result.gap:.1e}"
    print(f"  found        {found} of the {spikes.size} true spikes, and {others} other non-zeros")
    print(f"  status       {result.status.name.lower()}, objective {result.objective:.6g}")
    print(f"  certificate  {certificate}")
    print(f"  work         {result.n_iter} iterations, {result.n_products:.1f} products with A")
    print(f"  time         {1000 * seconds:.1f} ms, after a warm-up")


def main() -> int:
    """Run every demo, and return 0 if all of them converged."""
    if is_cache_cold():
        print("First run: compiling the kernels. Later runs load them from disk.", flush=True)
    results = [demo() for demo in DEMOS]
    return 0 if all(result.converged for result in results) else 1


if __name__ == "__main__":
    raise SystemExit(main())
