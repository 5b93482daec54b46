"""Regressions and portfolios with constraints, signals and images, and tall quantiles."""

from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import sparseopt as so


def returns(m, n, seed=0):
    """Return the daily returns of assets with ten factors, and those of an index of all."""
    rng = np.random.default_rng(seed)
    loadings = 0.3 * rng.normal(size=(10, n)) + np.eye(10, 1)
    A = 0.01 * (rng.normal(size=(m, 10)) @ loadings + 1.5 * rng.normal(size=(m, n)))
    return A, A @ rng.dirichlet(np.full(n, 0.3)) + 0.001 * rng.normal(size=m)


def regression(kind, m=1300, n=400):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(m, n)) + 0.5 * rng.normal(size=(m, 1))
    b = A[:, :20] @ rng.normal(size=20) + rng.normal(size=m)
    rows = {
        "zero-sum": LinearConstraint(np.ones(n), 0.0, 0.0),
        "inequalities": LinearConstraint(rng.normal(size=(n // 8, n)), -np.inf, 0.5),
    }
    return {"A": A, "b": b, "lam": 0.02 * np.abs(A.T @ b).max(), "constraints": rows[kind]}


def portfolio(kind, m=1300, n=400):
    A, b = returns(m, n)
    given = {"A": A, "constraints": LinearConstraint(np.ones(n), 1.0, 1.0), "upper": 8.0 / n}
    if kind == "tracking":
        return given | {"b": b, "lam": 0.0, "lower": 0.0}
    return given | {"b": np.zeros(m), "lam": 1e-3, "lower": -8.0 / n}


def signal(n, order):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=20).repeat(n // 20)
    truth = truth if order == 1 else truth.cumsum() * (20 / n)
    b, lam = truth + 0.3 * rng.normal(size=n), 5.0 if order == 1 else n / 8
    return {
        "A": sp.eye_array(n, format="csr"),
        "b": b,
        "lam": lam,
        "transform": so.differences(n, order),
    }


def picture(side):
    i, j = np.indices((side, side)) / side
    disc, slab = (
        (i - 0.4) ** 2 + (j - 0.4) ** 2 < 0.06,
        (abs(i - 0.7) < 0.15) & (abs(j - 0.6) < 0.3),
    )
    return 0.6 * disc + 0.4 * slab + 0.2 * j


def image(side, is_isotropic=False):
    b = picture(side).ravel() + 0.1 * np.random.default_rng(0).normal(size=side**2)
    given = {"A": sp.eye_array(b.size, format="csr"), "b": b, "lam": 0.1}
    if is_isotropic:
        pixels = np.arange(b.size).reshape(side, side)
        given |= {"groups": np.append(pixels[:-1], pixels[:, :-1]), "weights": 1.0}
    return given | {"transform": so.differences((side, side))}


def quantile(m, n, q=0.9):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(m, n))
    b = A @ rng.normal(size=n) + (1.0 + 0.5 * np.abs(A[:, 0])) * rng.standard_t(3, m)
    return {"A": A, "b": b, "lam": 0.0, "loss": so.Quantile(q), "intercept": True}


# Each makes the arguments of `lasso`.
CONIC = {
    "zero-sum 1300x400": partial(regression, "zero-sum"),
    "inequalities 1300x400": partial(regression, "inequalities"),
    "tracking 1300x400": partial(portfolio, "tracking"),
    "long-short 1300x400": partial(portfolio, "long-short"),
    "steps 8000": partial(signal, 8000, 1),
    "steps 100000": partial(signal, 100_000, 1),
    "trend 8000": partial(signal, 8000, 2),
    "trend 100000": partial(signal, 100_000, 2),
    "image 100": partial(image, 100),
    "isotropic 100": partial(image, 100, True),
    "image 256": partial(image, 256),
    "isotropic 256": partial(image, 256, True),
}
QUANTILES = {
    "quantile 5000x30": partial(quantile, 5000, 30),
    "quantile 100000x30": partial(quantile, 100_000, 30),
}
