"""Race constraints, transforms and quantiles against Clarabel and the specialists.

Run as ``python -m benchmarks.races.multipliers --rscript RSCRIPT``; ``--only 'Clarabel*'`` chooses
a peer. Clarabel's time is its own solve time, with least squares given as a Gram block that is
formed off the clock. scikit-image gets the fewest iterations, by doubling, that come within 1e-4 of
the least objective, and we get that `tol`. In place of a gap, the table has each side's excess over
the least objective.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import sparseopt
from benchmarks.harness.defaults import Entrant, parser_for, run_race, timed
from benchmarks.peers.worker import r_has, worker
from benchmarks.problems.datasets import UnusableDataError
from benchmarks.problems.multipliers import CONIC, QUANTILES

ROUGH = 1e-4
NAMES = [f"Clarabel: {name}" for name in CONIC]
NAMES += [f"scikit-image: {name}" for name in CONIC if name.startswith("isotropic")]
NAMES += [f"quantreg {method}: {name}" for method in ("fn", "pfn") for name in QUANTILES]
NAMES += ["scikit-learn: quantile 5000x30"]


def objective(given: dict, x: np.ndarray, intercept: float = 0.0) -> float:
    """Return the objective in plain NumPy; inf if a constraint is broken by more than 1e-6."""
    r, u = (
        given["b"] - given["A"] @ x - intercept,
        given["transform"] @ x if "transform" in given else x,
    )
    if (own := given.get("constraints")) and np.r_[
        own.lb - own.A @ x, own.A @ x - own.ub
    ].max() > 1e-6:
        return np.inf
    sizes = np.sqrt(np.bincount(given["groups"], u * u)) if "groups" in given else np.abs(u)
    fit = r @ (given["loss"].q - (r < 0.0)) if "loss" in given else 0.5 * r @ r
    return float(fit + given["lam"] * sizes.sum())


def clarabel(given: dict, excess) -> Entrant:
    A, b, x = given["A"], given["b"], cp.Variable(given["A"].shape[1])
    total = 0.5 * cp.quad_form(x, A.T @ A, assume_PSD=True) - (A.T @ b) @ x + 0.5 * b @ b
    u = given["transform"] @ x if "transform" in given else x
    if "groups" in given:  # each pixel has a row of each half, but for those on an edge
        halves = np.split(np.arange(u.size), 2)
        picks = (
            sp.csr_array((np.ones(at.size), (given["groups"][at], at)), (x.size, u.size))
            for at in halves
        )
        total += given["lam"] * cp.sum(cp.norm(cp.vstack([pick @ u for pick in picks]), axis=0))
    elif given["lam"]:
        total += given["lam"] * cp.norm1(u)
    rules = [x >= given["lower"], x <= given["upper"]] if "lower" in given else []
    if own := given.get("constraints"):
        rules.append(own.A @ x == own.ub if (own.lb == own.ub).all() else own.A @ x <= own.ub)
    problem = cp.Problem(cp.Minimize(total), rules)

    def run() -> float:
        problem.solve("CLARABEL", warm_start=False, max_threads=1)
        return problem.solver_stats.solve_time

    return Entrant(run, lambda: excess(x.value))


def scikit_image(given: dict, excess) -> Entrant:
    if not find_spec("skimage"):
        raise UnusableDataError("scikit-image is not installed")
    from skimage.restoration import denoise_tv_chambolle

    noisy = given["b"].reshape(int(given["b"].size ** 0.5), -1)
    for count in 2 ** np.arange(5, 16):
        call = partial(denoise_tv_chambolle, noisy, given["lam"], eps=0.0, max_num_iter=count)
        if excess(call().ravel()) <= ROUGH:
            break
    return timed(call, lambda image: excess(image.ravel()))


@contextmanager
def heat(rscript: str, name: str) -> Iterator[tuple[str, Entrant, Entrant]]:
    peer, problem = name.split(": ")
    given = (CONIC | QUANTILES)[problem]()
    best = sparseopt.lasso(**given, tol=1e-7, n_threads=1)

    def excess(x: np.ndarray, intercept: float = 0.0) -> float:
        return objective(given, x, intercept) / objective(given, best.x, best.intercept) - 1.0

    tol = ROUGH if peer == "scikit-image" else 1e-6
    call = partial(sparseopt.lasso, **given, tol=tol, n_threads=1)
    ours = timed(call, lambda fit: excess(fit.x, fit.intercept) if fit.converged else np.inf)
    if peer.startswith("quantreg"):
        if not r_has(rscript, "quantreg"):
            raise UnusableDataError("R's quantreg is not installed")
        data = given["A"], {"b": given["b"]}, [given["loss"].q, peer.split()[1]]
        with worker(rscript, "quantreg_worker.R", *data) as R:
            yield (
                name,
                ours,
                Entrant(R.run, lambda: excess(R.read("beta")[:-1], R.read("beta")[-1])),
            )
    elif peer == "scikit-learn":
        from sklearn.linear_model import QuantileRegressor

        fit = partial(
            QuantileRegressor(quantile=given["loss"].q, alpha=0.0).fit, given["A"], given["b"]
        )
        yield name, ours, timed(fit, lambda model: excess(model.coef_, model.intercept_))
    else:
        yield name, ours, (clarabel if peer == "Clarabel" else scikit_image)(given, excess)


def filed_under(name: str) -> tuple[str, str]:
    peer = name.split(":")[0]
    tasks = {"Clarabel": "constraints and transforms", "scikit-image": "denoising, both to 1e-4"}
    return f"multipliers: {tasks.get(peer, 'quantiles')}", peer


def main() -> int:
    parser = parser_for(__doc__, NAMES)
    parser.add_argument("--rscript", default="Rscript", help="of an R that has quantreg")
    options = parser.parse_args()
    return run_race(options, NAMES, partial(heat, options.rscript), "Peer", filed_under)


if __name__ == "__main__":
    raise SystemExit(main())
