"""The demo: ``python -m sparseopt`` solves built-in problems and reports on the answers."""

import time
from collections.abc import Callable, Iterator

import numpy as np

import sparseopt
from sparseopt import Result, problems


def _demos() -> Iterator[tuple[str, Callable[[], Result], np.ndarray]]:
    """Yield a title, a solve, and the true signal that it should find."""
    problem = problems.gaussian(1024, 4096, rho=0.02)
    A, b, signal = problem.A, problem.b, problem.x_true
    lam, sigma = 0.15 * sparseopt.lam_max(A, b), 0.01 * np.sqrt(len(b)) * 1.3
    k, tau = int(np.count_nonzero(signal)), 0.85 * np.abs(signal).sum()
    print(f"A is Gaussian, {A.shape[0]} x {A.shape[1]}, and b = Ax + noise for an x of {k} spikes.")
    yield f"lasso: penalty {lam:.3g} on |x|_1", lambda: sparseopt.lasso(A, b, lam), signal
    yield f"lasso_ball: |x|_1 <= {tau:.3g}", lambda: sparseopt.lasso_ball(A, b, tau), signal
    yield f"bpdn: |Ax - b| <= {sigma:.3g}", lambda: sparseopt.bpdn(A, b, sigma), signal
    yield f"best_subset: at most {k} non-zeros", lambda: sparseopt.best_subset(A, b, k), signal

    tall, shares = np.ascontiguousarray(A[:, :200]), np.repeat([0.2, 0.0], [5, 195])
    mixture = tall @ shares + 1e-4 * b
    title = "on a noisy mixture of 5 among 200 columns"
    yield f"bounded: x >= 0, {title}", lambda: sparseopt.bounded(tall, mixture, 0.0), shares
    yield f"simplex: sum(x) = 1, {title}", lambda: sparseopt.simplex(tall, mixture), shares

    def log_cosh(x: np.ndarray) -> tuple[float, np.ndarray]:
        residual = A @ x - b
        return np.log(np.cosh(residual)).sum(), A.T @ np.tanh(residual)

    start, penalty = np.zeros(A.shape[1]), sparseopt.L1Penalty(lam)
    title = "minimize: a log-cosh loss written in NumPy, with the same penalty"
    yield title, lambda: sparseopt.minimize(log_cosh, start, penalty, jac=True), signal


def _show(title: str, solve: Callable[[], Result], signal: np.ndarray) -> Result:
    print(f"\n{title}", flush=True)
    solve()  # Compiles or loads the kernels, which is no part of the solver's time.
    start = time.perf_counter()
    result = solve()
    _report(result, time.perf_counter() - start, np.flatnonzero(signal))
    return result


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
    print(f"  work         {result.n_iter} iterations, {result.n_products:.1f} products")
    print(f"  time         {1000 * seconds:.1f} ms, after a warm-up")


def main() -> int:
    """Run every demo, and return 0 if all of them converged."""
    results = [_show(*demo) for demo in _demos()]
    return 0 if all(result.converged for result in results) else 1


if __name__ == "__main__":
    raise SystemExit(main())
