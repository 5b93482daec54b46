"""Rerun the papers' experiments, and print ours beside the published figures.

Run as ``python -m benchmarks.papers``. It takes one thread.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from scipy.special import expit

import sparseopt
from benchmarks import datasets, lasso_solvers
from benchmarks.harness import use_one_thread
from benchmarks.referee import LassoProblem
from benchmarks.report import markdown_table

RESIDUALS = (1e-6, 1e-8, 1e-10)
PUBLISHED_ITERATIONS = {"rcv1.train": (11, 12, 13), "news20.binary": (15, 17, 18)}
# Products to a residual of 1e-6 by the authors' recipe, and by the slides' looser rule.
PUBLISHED_PRODUCTS = {20: (580, 301), 40: (791, 409), 60: (999, 625), 80: (1358, 792)}
DCT_LAM = 0.07
# The slides stop at the accuracy that another solver reached, which was about this residual.
SLIDES_RESIDUAL = 2e-4


def residual(problem: LassoProblem, x: np.ndarray, scale: float = 1.0) -> float:
    """Return the paper's measure, |x - prox(x - gradient)|, for the objective times ``scale``."""
    z = problem.A @ x
    slope = z - problem.b if problem.loss == "squared" else -problem.b * expit(-problem.b * z)
    v = x - scale * (problem.A.T @ slope)
    return float(np.linalg.norm(x - np.sign(v) * np.maximum(np.abs(v) - scale * problem.lam, 0)))


def trace(
    problem: LassoProblem, goals: Sequence[float], scale: float = 1.0, **keywords: object
) -> list[tuple[int, float, float] | None]:
    """Return the iterations, products and seconds to each residual. Measuring is not timed."""
    reached: dict[float, tuple[int, float, float]] = {}
    paused, start = 0.0, time.perf_counter()

    def watch(progress: sparseopt.Progress) -> bool:
        nonlocal paused
        now = time.perf_counter()
        measured = residual(problem, progress.x, scale)
        for goal in goals:
            if measured <= goal:
                reached.setdefault(
                    goal, (progress.n_iter, progress.n_products, now - start - paused)
                )
        paused += time.perf_counter() - now
        return len(reached) == len(goals)

    A, b, lam, loss = problem.A, problem.b, problem.lam, problem.loss
    with warnings.catch_warnings(action="ignore", category=sparseopt.ConvergenceWarning):
        sparseopt.lasso(A, b, lam, loss=loss, tol=0, callback=watch, **keywords)
    return [reached.get(goal) for goal in goals]


def logistic(options: argparse.Namespace) -> str:
    rows = [
        [f"published: {name}", " / ".join(map(str, counts)), "", ""]
        for name, counts in PUBLISHED_ITERATIONS.items()
    ]
    plain = {"method": "tmap", "options": sparseopt.TMAPOptions(continuation="none", c=1e-4)}
    for name in ("news20_uni", "news20_bi"):
        problem = LassoProblem(*datasets.tf_idf(name, options.data), 1.0, "logistic")
        mean = 1 / len(problem.b)
        trace(lasso_solvers.miniature(problem), [1e-3], **plain)
        found = trace(problem, RESIDUALS, mean, **plain)
        peer = _liblinear_seconds(problem, mean)
        rows.append([name, _cells(found, 0, "{}"), _cells(found, 2, "{:.2f}"), peer])
    header = ["Data", "TMAP iterations", "TMAP seconds", "LIBLINEAR seconds"]
    return markdown_table(header, rows)


def _liblinear_seconds(problem: LassoProblem, scale: float) -> str:
    solver = next((s for s in lasso_solvers.peers(problem) if s.library == "LIBLINEAR"), None)
    if solver is None:
        return "not installed"
    solve, reached = solver.prepare(problem), {}
    for tol in 10.0 ** -np.arange(2, 9):
        start = time.perf_counter()
        x = solve(float(tol))
        seconds, measured = time.perf_counter() - start, residual(problem, x, scale)
        reached = {goal: f"{seconds:.2f}" for goal in RESIDUALS if measured <= goal} | reached
        if len(reached) == len(RESIDUALS) or seconds > 10:
            break
    return " / ".join(reached.get(goal, f"> {seconds:.0f}") for goal in RESIDUALS)


def gaussian(_: argparse.Namespace) -> str:
    runs = {
        "TMAP, adaptive continuation": {"options": sparseopt.TMAPOptions("adaptive")},
        "TMAP, none": {"options": sparseopt.TMAPOptions("none")},
        "auto": {"method": "auto"},
    }
    rows = []
    for rho in (0.01, 0.05, 0.1):
        made = sparseopt.problems.gaussian(2**12, 2**14, rho)
        problem = LassoProblem(made.A, made.b, 0.1 * sparseopt.lam_max(made.A, made.b), "squared")
        cells = []
        for keywords in ({"method": "tmap"} | run for run in runs.values()):
            trace(lasso_solvers.miniature(problem), [1e-3], **keywords)
            found = trace(problem, [1e-6], **keywords)
            cells.append(f"{_cells(found, 2, '{:.2f}')} s, {_cells(found, 1, '{:.0f}')}")
        rows.append([f"{rho}", *cells, _fista(problem)])
    return markdown_table(["ρ", *runs, "FISTA (PyLops)"], rows)


def _fista(problem: LassoProblem) -> str:
    """Time PyLops's FISTA, which is told its step length for free."""
    import pylops
    from pylops.optimization.cls_sparsity import FISTA

    m, n = problem.A.shape
    step = 2 * n / (1.01 * (np.sqrt(m) + np.sqrt(n)) ** 2)
    solver = FISTA(pylops.MatrixMult(problem.A))
    x = solver.setup(problem.b, niter=1000, eps=2 * problem.lam, alpha=step, tol=0)
    z, seconds = x.copy(), 0.0
    for iteration in range(1, 1001):
        start = time.perf_counter()
        x, z, _ = solver.step(x, z)
        seconds += time.perf_counter() - start
        if iteration % 5 == 0 and residual(problem, x) <= 1e-6:
            return f"{seconds:.2f} s, {2 * iteration}"
    return f"> {seconds:.0f} s"


def dct(_: argparse.Namespace) -> str:
    rows = []
    for decibels, (recipe, slides) in PUBLISHED_PRODUCTS.items():
        made = sparseopt.problems.partial_dct(512**2, decibels)
        problem = LassoProblem(made.A, made.b, DCT_LAM, "squared")
        cells = [
            _cells(trace(problem, (SLIDES_RESIDUAL, 1e-6), method=method), 1, "{:.0f}")
            for method in ("tmap", "auto")
        ]
        rows.append([f"{decibels} dB", f"{slides} / {recipe}", *cells])
    return markdown_table(["Dynamic range", "Slides / recipe", "tmap", "auto"], rows)


def _cells(found: Sequence[tuple[int, float, float] | None], field: int, form: str) -> str:
    return " / ".join("unreached" if row is None else form.format(row[field]) for row in found)


SECTIONS: dict[str, tuple[str, Callable[[argparse.Namespace], str]]] = {
    "logistic": ("TMAP, mean logistic loss: to residuals of 1e-6 / 1e-8 / 1e-10", logistic),
    "gaussian": ("Gaussian 4096×16384: seconds and products to a residual of 1e-6", gaussian),
    "dct": ("Partial DCT, n = 512²: products to residuals of 2e-4 / 1e-6", dct),
}


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("--data", type=Path, default=datasets.DEFAULT_FOLDER, metavar="FOLDER")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    options = parser.parse_args(argv)
    use_one_thread()
    for name in options.only:
        title, run = SECTIONS[name]
        try:
            print(f"### {title}\n\n{run(options)}\n", flush=True)
        except datasets.UnusableDataError as reason:
            print(f"{name} skipped: {reason}\n")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
