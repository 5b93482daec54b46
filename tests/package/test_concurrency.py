"""Solves from threads, from other processes, and where nothing can be written."""

import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import sparseopt
from sparseopt._matrices.threads import allowed_threads

from ..support.checks import assert_certified, solve
from ..support.strategies import planted

CASES = [
    (seed, loss, kind) for seed, loss in enumerate(["squared", "logistic"]) for kind in ("C", "csr")
]
READ_ONLY_SCRIPT = """
import concurrent.futures.thread, os, resource
import numba, numpy, scipy.linalg, scipy.sparse.csgraph, scipy.special, threadpoolctl
numba.njit(lambda v: v.sum())(numpy.ones(1))  # loads what only this user may be able to read
if os.getuid() == 0:
    os.setuid(65534)
import sparseopt
assert not os.access(os.path.dirname(sparseopt.__file__), os.W_OK)
print(sparseopt.lam_max(numpy.eye(3), [3, -1, 0.5]), sparseopt.__file__)
"""


def solved(case):
    seed, loss, kind = case
    problem = planted(150, 500, loss=loss, seed=seed)
    return problem, solve(problem, kind, n_threads=2)


def test_threads_get_the_serial_answers_and_restore_the_pools():
    serial = [solved(case)[1] for case in CASES]
    pools = [pool["num_threads"] for pool in threadpool_info()]
    with ThreadPoolExecutor(4) as threads:
        found = list(threads.map(solved, 4 * CASES))
    for (problem, result), expected in zip(found, 4 * serial, strict=True):
        assert_certified(problem, result)
        np.testing.assert_allclose(result.x, expected.x, atol=1e-9)
    assert [pool["num_threads"] for pool in threadpool_info()] == pools


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_worker_processes(start):
    if start not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this system cannot {start}")
    solved(CASES[0])  # so that a fork inherits whatever a solve leaves behind
    with (
        warnings.catch_warnings(action="ignore", category=DeprecationWarning),
        multiprocessing.get_context(start).Pool(2) as pool,
    ):
        found = pool.map_async(solved, CASES).get(timeout=300)
    for problem, result in found:
        assert_certified(problem, result)


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_read_only_installation_without_a_home(world_readable_folder):
    folder = world_readable_folder
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(sparseopt.__file__).parent, folder / "sparseopt", ignore=skipped)
    for path in [folder, *folder.rglob("*")]:
        path.chmod(0o555)
    environment = {"HOME": str(folder / "absent"), "PATH": os.environ["PATH"]}
    command = [sys.executable, "-c", READ_ONLY_SCRIPT]
    run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert run.stdout.split() == ["3.0", str(folder / "sparseopt" / "__init__.py")], run.stderr


@pytest.fixture
def world_readable_folder():
    # pytest's own folders are closed to other users.
    with tempfile.TemporaryDirectory() as name:
        yield Path(name).resolve()


@pytest.mark.parametrize("kind", ["C", "fortran", "csr", "csc"])
def test_passes_shared_among_threads_give_the_same_fit(kind, monkeypatch):
    monkeypatch.setattr(
        "sparseopt._tuning.matrices.THREAD_COST", 1.0
    )  # so that every pass is shared
    problem = planted(150, 500, loss="logistic", density=0.3, seed=3).but(intercept=True)
    serial, shared = solve(problem, kind, n_threads=1), solve(problem, kind, n_threads=3)
    assert_certified(problem, shared)
    np.testing.assert_allclose(shared.x, serial.x, atol=1e-9)


def test_threads_follow_the_limit_on_the_pools():
    with threadpool_limits(1):
        assert allowed_threads() == 1
