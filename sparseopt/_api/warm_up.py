"""Compile ahead of use."""

from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from .._kernels.compiler.struct import Struct, compile_structs
from .._kernels.jit import Floats
from .._kernels.lbfgs import random_signs
from .._matrices.sparse_gram.factor import best_ordering
from .._model.losses.tweedie import Tweedie
from .ball import lasso_ball
from .bounds import bounded, project_simplex, simplex
from .denoise import basis_pursuit, bpdn
from .kinked.rows import differences
from .lasso import lam_max, lasso
from .lasso_path import lasso_path
from .minimize import minimize
from .primitives import project_l1_ball, soft_threshold
from .run import without_warnings
from .solve_many import solve_many
from .structures import L1Penalty
from .subset import best_subset, project_sparse


def warm_up() -> None:
    """Compile the kernels of every solver and storage into Numba's cache on disk.

    This takes a few minutes, once. Call it when building a container image, so that no later
    process waits. The cache is beside the package, or in ``NUMBA_CACHE_DIR`` if that is set, and
    serves processors of the same kind. It may then be made read-only.
    """
    rng = np.random.default_rng(0)
    A = rng.standard_normal((300, 700)) * (rng.random((300, 700)) < 0.5)
    b = A[:, :40].sum(axis=1) + rng.standard_normal(300)
    lam = 0.02 * lam_max(A, b)
    with without_warnings():
        for stored in _storages(A):
            lasso(stored, b, lam, intercept=True)
            lasso(stored, b, lam, method="tmap", max_iter=2)
            lasso(stored, b > 0, 0.1 * lam, loss="logistic", weights=np.arange(700) > 0)
            lasso(stored, np.column_stack([b, -b]), 10.0 * lam)
            lasso_path(stored, b, n_lams=20, min_ratio=0.2)
            best_subset(stored, b, 5)
            solve_many(lasso, stored, A[:, :3], 10.0)
        lasso(scipy.sparse.eye_array(300, 2**17, format="csr"), b, 1.0)
        lasso(A * 1j, b, 10.0 * lam)
        _models(A, b)
        for solver in (lasso_ball, bounded, best_subset):
            solve_many(solver, A[:, :20], A[:, 20:23], 1)
        basis_pursuit(A[:20], b[:20])
        best_subset(A, b > 0, 5, loss="logistic")
        best_subset(A, b, 5, nonneg=True)
        best_subset(A, b, 5, method="apg+")
        best_subset(A[:, :40], b, 5, method="exact")
        best_subset(A, b, 5, ridge=100.0, method="exact", max_iter=1)
        for method in ("auto", "hybrid"):
            lasso_ball(A, b, 10.0, ridge=1.0, method=method)
            bpdn(A, b, 30.0, method=method)
            bpdn(A, np.column_stack([b, -b]), 60.0, method=method)
            bounded(A[:, :100], b, 0.0, 1.0, method=method)
            simplex(A, b, method=method)
    for primitive in (soft_threshold, project_l1_ball, project_simplex, project_sparse):
        primitive(A.ravel(), 1)


def _models(A: Floats, b: Floats) -> None:
    """Compile each loss and penalty, and the parts of the driver that only large problems reach."""
    responses: dict[str, Any] = dict.fromkeys(("squared", "huber", "quantile"), b)
    responses |= dict.fromkeys(("logistic", "binomial", "squared_hinge"), 1.0 * (b > 0))
    responses |= dict.fromkeys(("poisson", "gamma"), np.abs(b))
    responses |= {"multinomial": np.digitize(b, [-2, 2]), "cox": np.c_[np.abs(b), b < 5]}
    for loss, y in (*responses.items(), (Tweedie(1.5), np.abs(b))):
        model: dict[str, Any] = {"loss": loss, "intercept": loss != "cox"}
        for stored in (A[:, :8].copy(), scipy.sparse.csr_array(A[:, :200])):
            lasso(stored, y, 10.0, weights=np.arange(stored.shape[1]) > 0, **model)
            lasso_path(
                stored, y, n_lams=3, min_ratio=0.8, groups=np.arange(stored.shape[1]) // 2, **model
            )
    for y, loss in ((b, "squared"), (b > 0, "logistic")):
        lasso_path(A, y, n_lams=5, min_ratio=0.5, loss=loss, penalty="mcp")
        lasso(A, y, 20.0, loss=loss, penalty="mcp")
        lasso(aslinearoperator(A), y, 50.0, loss=loss, groups=np.arange(700) // 2)
    lasso_path(np.tile(A[:, :40], (70, 1)), np.tile(b > 0, 70), loss="logistic")  # in blocks
    lasso(aslinearoperator(A * 1j), b, 50.0)
    bounded(aslinearoperator(A), b, 0.0, max_iter=20)
    minimize(lambda x: (x @ x, 2.0 * x), b, L1Penalty(1.0), jac=True)
    for shape, order in (((300,), 1), ((300,), 2), ((15, 20), 1)):
        lasso(scipy.sparse.eye_array(300), b, 1.0, transform=differences(shape, order))
    tree = scipy.sparse.csr_array(
        (np.ones(2000), (np.arange(2000), np.arange(2000) // 2)), (2000, 2000)
    )
    best_ordering(scipy.sparse.csc_array(tree + tree.T + scipy.sparse.eye_array(2000)))
    if find_spec("pandas"):
        table = import_module("pandas").DataFrame(
            {"x": b, "level": np.where(A[:, 0] > 0, "a", "b")}
        )
        for loss in ("squared", "poisson"):
            lasso_path(table, np.abs(b), n_lams=3, loss=loss, intercept=True, groups="factors")
    random_signs(1, 1)
    if find_spec("sklearn"):
        import_module("sparseopt.estimators").SparseCoxRegression().fit(A[:, :8], responses["cox"])
    compile_structs(Struct)


def _storages(A: Floats) -> Iterator[Any]:
    for values in (A, A.astype(np.float32)):
        yield from (values, np.asfortranarray(values))
        for kind in (scipy.sparse.csr_array, scipy.sparse.csc_array):
            yield kind(values)
            wide = kind(values)
            wide.indices, wide.indptr = wide.indices.astype(np.int64), wide.indptr.astype(np.int64)
            yield wide
