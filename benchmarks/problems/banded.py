"""Long signals and grids: sparse, ill-conditioned, and with large faces."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import sparseopt


class Banded(NamedTuple):
    """Least squares plus ``lam * |x|_1``, within bounds."""

    A: Any
    b: Any
    lam: float = 0.0
    lower: float = -math.inf
    upper: float = math.inf

    def solve(self, **keywords):
        if self.lam:
            return sparseopt.lasso(self.A, self.b, self.lam, lower=self.lower, **keywords)
        return sparseopt.bounded(self.A, self.b, self.lower, self.upper, **keywords)

    def objective(self, x):
        x = x if x.dtype.kind == "c" else np.clip(x, self.lower, self.upper)
        return float(np.sum(np.abs(self.A @ x - self.b) ** 2) / 2 + self.lam * np.abs(x).sum())


def _blur(n, reach, variance):
    taps = np.exp(-(np.arange(-reach, reach + 1) ** 2) / (2 * variance))
    return sp.diags(taps, -np.arange(taps.size), shape=(n + 2 * reach, n))


def _blurred(A, share, lower):
    rng, A = np.random.default_rng(0), sp.csc_array(A)
    n = A.shape[1]
    b = A @ (rng.exponential(size=n) * (rng.random(n) < 0.5)) + 0.01 * rng.normal(size=A.shape[0])
    return Banded(A, b, share * np.abs(A.T @ b).max(), lower)


def deconvolution(n, share=1e-4, lower=-math.inf):
    return _blurred(_blur(n, 8, 4.0), share, lower)


def deblurring(n, share=1e-4, lower=-math.inf):
    along = _blur(math.isqrt(n), 2, 1.0)
    return _blurred(sp.kron(along, along), share, lower)


def trend_filter(n):
    """The dual of l1 trend filtering."""
    rng, knots = np.random.default_rng(0), 2 + n // 500
    y = np.interp(np.arange(n), np.linspace(0, n, knots), 3 * rng.normal(size=knots))
    D = sp.diags([1.0, -2.0, 1.0], [0, 1, 2], shape=(n - 2, n), format="csr")
    return Banded(D.T, y + 0.3 * rng.normal(size=n), 0.0, -1e3, 1e3)


def total_variation(n):
    """The dual of anisotropic denoising, whose Hessian is singular."""
    side, rng = math.isqrt(n // 2), np.random.default_rng(0)
    grid = np.linspace(-1, 1, side)
    image = 1.0 * (np.hypot(grid[:, None], grid) < 0.7) + (np.abs(grid) < 0.3)
    step, same = sp.diags([-1.0, 1.0], [0, 1], shape=(side - 1, side)), sp.identity(side)
    D = sp.vstack([sp.kron(step, same), sp.kron(same, step)], "csr")
    return Banded(D.T, image.ravel() + 0.3 * rng.normal(size=side**2), 0.0, -0.5, 0.5)


KINDS = {
    "deconvolution": deconvolution,
    "deconvolution-nonneg": lambda n: deconvolution(n, lower=0.0),
    "deconvolution-nnls": lambda n: deconvolution(n, 0.0, 0.0),
    "trend-filter": trend_filter,
    "deblurring": deblurring,
    "deblurring-nnls": lambda n: deblurring(n, 0.0, 0.0),
    "total-variation": total_variation,
}
