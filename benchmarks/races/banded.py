"""Race long signals and grids against Clarabel's own solve time, on one thread.

Run as ``python -m benchmarks.races.banded``. Clarabel gets the faster of two formulations, and is
judged by the objective of its x.
"""

import argparse
import math
import statistics
import sys
import time
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from benchmarks.harness.runner import use_one_thread
from benchmarks.problems import banded
from benchmarks.races.bounds import print_header, print_row


def by_clarabel(p: banded.Banded, has_residual: bool, cap: float) -> tuple[float, np.ndarray]:
    """Return the time and x. The variables are x, then perhaps its sizes and the residual."""
    import clarabel

    (m, n), A, one = p.A.shape, sp.csc_matrix(p.A), sp.identity(p.A.shape[1])
    k, m = n * bool(p.lam and p.lower < 0), m * has_residual
    rows = [([A, None, -sp.identity(m)], p.b)] if has_residual else []
    rows += [([side * one, -one, None], np.zeros(n)) for side in (1, -1) if k]
    ends = [(side, end) for side, end in ((-1, p.lower), (1, p.upper)) if math.isfinite(end)]
    rows += [([side * one, None, None], np.full(n, side * end)) for side, end in ends]
    widths = [sp.csc_matrix((0, width)) for width in (n, k, m)]
    C = sp.bmat([widths, *(blocks for blocks, _ in rows)], "csc")
    square = sp.csc_matrix((n, n)) if has_residual else sp.triu(A.T @ A)
    P = sp.block_diag([square, sp.csc_matrix((k, k)), sp.diags(np.ones(m))], "csc")
    slopes = np.full(n, 0.0 if k else p.lam) - (0.0 if has_residual else A.T @ p.b)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, cap, 1
    cones = [clarabel.ZeroConeT(m), clarabel.NonnegativeConeT(C.shape[0] - m)]
    q, ends = np.r_[slopes, np.full(k, p.lam), np.zeros(m)], np.concatenate([v for _, v in rows])
    found = clarabel.DefaultSolver(P, q, C, ends, cones, settings).solve()
    return found.solve_time, np.array(found.x[:n])


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.races.banded", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=banded.KINDS, default=list(banded.KINDS))
    parser.add_argument("--columns", nargs="+", type=int, default=[4000, 20_000, 100_000])
    parser.add_argument("--cap", type=float, default=120.0, help="the most seconds for one solve")
    parser.add_argument("--rounds", type=int, default=3)
    options, ratios = parser.parse_args(argv), []
    use_one_thread()
    print_header("problem", "columns", "ours, s", "Clarabel, s", "×", "its excess")
    for name, n in ((name, n) for name in options.only for n in options.columns):
        p, ours, theirs = banded.KINDS[name](n), math.inf, []
        banded.KINDS[name](min(n, 4000)).solve()
        for _ in range(options.rounds):
            start = time.perf_counter()
            result = p.solve(max_time=options.cap)
            ours = min(ours, time.perf_counter() - start)
            for has_residual in (True, False):
                seconds, x = by_clarabel(p, has_residual, options.cap)
                theirs.append((seconds, p.objective(x) / result.objective - 1))
        seconds, excess = min([run for run in theirs if run[1] <= 1e-6] or theirs)
        ratios.append(seconds / ours if result.converged else 1e-3)
        print_row(name, n, f"{ours:.2f}", f"{seconds:.2f}", f"{ratios[-1]:.2f}", f"{excess:.0e}")
    mean = statistics.geometric_mean(ratios)
    print(f"\nGeometric mean {mean:.2f}× (target 2×), worst {min(ratios):.2f}× (target 1×).")
    return 0


if __name__ == "__main__":
    sys.exit(main())
