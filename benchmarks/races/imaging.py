"""Count the products that prove an image, against those that a peer needs only to reach it.

Run as ``python -m benchmarks.races.imaging``. The peer is restarted FISTA, which is given its step,
or in a box L-BFGS-B. It has to come within tol of the least objective known ("to tol"), or as near
as our own answer is ("to ours"). The last column is the share of our time that the operator takes.
"""

import argparse
import statistics
import sys
import time
import warnings
from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator

from benchmarks.harness.runner import use_one_thread
from benchmarks.problems import imaging
from benchmarks.races.bounds import lbfgsb, print_header, print_row

TOLERANCES = 1e-3, 1e-6


def fista(p: imaging.Problem, iterations: int) -> np.ndarray:
    """Return the objective after each pair of products, with O'Donoghue and Candès's restart."""
    A, v = p.A, np.random.default_rng(0).normal(size=p.A.shape[1]).astype(p.b.dtype)
    for _ in range(30):
        v = A.rmatvec(A.matvec(v / np.linalg.norm(v)))
    step, t, values = 1 / (1.01 * np.linalg.norm(v)), 1.0, []
    x = y = np.zeros_like(v)
    r = ahead = p.b
    for _ in range(iterations):
        z, last, last_r = y + step * A.rmatvec(ahead), x, r
        x = z * np.maximum(1 - step * p.lam / np.maximum(np.abs(z), 1e-300), 0)
        x = np.maximum(x, 0) if p.lower == 0 else x
        r = p.b - A.matvec(x)
        values.append(np.vdot(r, r).real / 2 + p.lam * np.abs(x).sum())
        last_t = 1.0 if np.vdot(y - x, x - last).real > 0 else t
        t = (1 + np.sqrt(1 + 4 * last_t**2)) / 2
        y, ahead = x + (last_t - 1) / t * (x - last), r + (last_t - 1) / t * (r - last_r)
    return np.array(values)


def in_box(p: imaging.Problem, iterations: int) -> np.ndarray:
    values = []

    def fun(x: np.ndarray) -> tuple[float, np.ndarray]:
        r = p.A.matvec(x) - p.b
        values.append(r @ r / 2)
        return values[-1], p.A.rmatvec(r)

    lbfgsb(fun, np.zeros(p.A.shape[1]), p.lower, p.upper, ftol=0, gtol=0, maxfun=iterations)
    return np.array(values)


def products_to(values: np.ndarray, level: float) -> int:
    """Return the products that reach a level, or all that were spent."""
    return 2 * (int(np.argmax(values <= level)) + 1 if values.min() <= level else values.size)


def timed(p: imaging.Problem, tol: float, cap: float):
    """Return our result, and the operator's share of its time."""
    inside = 0.0

    def clocked(product):
        def call(v):
            nonlocal inside
            inside -= time.perf_counter()
            image = product(v)
            inside += time.perf_counter()
            return image

        return call

    A = LinearOperator(p.A.shape, clocked(p.A.matvec), clocked(p.A.rmatvec), dtype=p.A.dtype)
    start = time.perf_counter()
    result = p._replace(A=A).solve(tol=tol, max_time=cap)
    return result, inside / (time.perf_counter() - start)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.races.imaging", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=imaging.KINDS, default=list(imaging.KINDS))
    parser.add_argument("--sides", nargs="+", type=int, default=[64, 128, 256, 512])
    parser.add_argument("--cap", type=float, default=300.0, help="the most seconds for one solve")
    options, ratios = parser.parse_args(argv), []
    use_one_thread()
    print_header("problem", "tol", "ours", "peer, to tol", "peer, to ours", "in the operator")
    for name, side in ((name, side) for side in options.sides for name in options.only):
        p = imaging.KINDS[name](side)
        with warnings.catch_warnings(action="ignore"):
            imaging.KINDS[name](16).solve(max_iter=50)
            runs = [timed(p, tol, options.cap) for tol in TOLERANCES]
        values = (fista if p.lam else in_box)(p, int(2 * runs[-1][0].n_products))
        best = min(values.min(), *(p.objective(result.x) for result, _ in runs))
        for tol, (result, share) in zip(TOLERANCES, runs, strict=True):
            levels = best * (1 + tol), max(result.objective, best * (1 + 1e-13))
            theirs = [products_to(values, level) for level in levels]
            ours = f"{'' if result.converged else '> '}{result.n_products:.0f}"
            print_row(f"{name} {side}²", f"{tol:.0e}", ours, *theirs, f"{share:.0%}")
            # A run that the cap cut short would flatter the mean.
            if result.converged:
                ratios.append([result.n_products / count for count in theirs])
    print(f"\nProven: {len(ratios)} of {len(TOLERANCES) * len(options.sides) * len(options.only)}.")
    if not ratios:
        return 0
    for label, own in zip(("to tol", "to ours"), zip(*ratios, strict=True), strict=True):
        mean = statistics.geometric_mean(own)
        print(f"\nOurs over the peer's, {label}: {mean:.2f} (target 1), worst {max(own):.2f} (3).")
    return 0


if __name__ == "__main__":
    sys.exit(main())
