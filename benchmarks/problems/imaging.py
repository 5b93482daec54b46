"""Images of `side` by `side` pixels, behind operators."""

import numpy as np
import scipy.sparse as sp
from scipy import fft
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from benchmarks.problems.banded import Banded as Problem

_DAUBECHIES = np.array([1 + 3**0.5, 3 + 3**0.5, 3 - 3**0.5, 1 - 3**0.5]) / 32**0.5


def _wavelets(side, levels=3):
    """Return an orthogonal transform of images, and its inverse."""
    steps = []
    for n in side >> np.arange(levels):
        columns = (2 * np.arange(n // 2)[:, None] + np.arange(4)).ravel() % n
        taps = np.tile([_DAUBECHIES, _DAUBECHIES[::-1] * [1, -1, 1, -1]], n // 2).ravel()
        steps.append(sp.csr_array((taps, np.tile(columns, 2), 4 * np.arange(n + 1)), (n, n)))

    def transform(matrices):
        def apply(image):
            image = image.reshape(side, side).copy()
            for W in matrices:
                n = W.shape[0]
                image[:n, :n] = (W @ (W @ image[:n, :n]).T).T
            return image

        return apply

    return transform(steps), transform([W.T.tocsr() for W in steps[::-1]])


def phantom(side):
    y, x = np.meshgrid(*2 * [np.linspace(-1, 1, side)], indexing="ij")
    radius = np.hypot(1.1 * y, 1.4 * x)
    spots = 0.1 * (np.hypot(y - 0.3, x) < 0.25) + 0.3 * (np.hypot(y + 0.4, 2 * x - 0.3) < 0.2)
    return (radius < 1) - (0.8 - 0.1 * x) * (radius < 0.92) + spots


def _observed(A, x, noise, share, lower=-np.inf, upper=np.inf):
    b, errors = A.matvec(x.ravel()), np.random.default_rng(1).normal(size=(A.shape[0], 2))
    b = b + noise * b.std() * (errors @ [1, 1j] if b.dtype.kind == "c" else errors[:, 0])
    return Problem(A, b, share * np.abs(A.rmatvec(b)).max(), lower, upper)


def _filter(side, response):
    return lambda v: fft.irfft2(response * fft.rfft2(v.reshape(side, side)), (side, side)).ravel()


def _gaussian(side, width):
    squares = fft.fftfreq(side)[:, None] ** 2 + fft.rfftfreq(side) ** 2
    return _filter(side, np.exp(-2 * (np.pi * width) ** 2 * squares))


def mri(side, share=1e-3):
    (analyse, synthesise), rng = _wavelets(side), np.random.default_rng(0)
    k = np.hypot(fft.fftfreq(side)[:, None], fft.fftfreq(side)) / 0.7072
    seen = np.flatnonzero(rng.random(k.shape) < 1.7 * (1 - k) ** 3 + 0.02)

    def adjoint(y):
        full = np.zeros(side * side, complex)
        full[seen] = y
        return analyse(fft.ifft2(full.reshape(side, side), norm="ortho")).ravel()

    def forward(c):
        return fft.fft2(synthesise(c), norm="ortho").ravel()[seen]

    grid = np.linspace(-1, 1, side)
    image = phantom(side) * np.exp(0.5j * (grid[:, None] + grid**2))
    A = LinearOperator((seen.size, side**2), forward, adjoint, dtype=complex)
    return _observed(A, analyse(image), 0.01, share)


def deblurring(side, share=1e-3):
    (analyse, synthesise), blur = _wavelets(side), _gaussian(side, 1.5)
    products = lambda c: blur(synthesise(c)), lambda r: analyse(blur(r)).ravel()
    A = LinearOperator((side**2, side**2), *products, dtype=float)
    return _observed(A, analyse(phantom(side)), 0.02, share)


def seismic(side, share=0.01):
    rng, f = np.random.default_rng(0), fft.fftfreq(side)[:, None] / 0.08
    ricker = _filter(side, f**2 * np.exp(1 - f**2))
    reflectors = rng.normal(size=side**2) * (rng.random(side**2) < 0.05)
    A = LinearOperator((side**2, side**2), ricker, ricker, dtype=float)
    return _observed(A, reflectors, 0.05, share)


def stars(side, share=1e-3):
    rng, blur = np.random.default_rng(0), _gaussian(side, 2.0)
    fluxes = rng.lognormal(size=side**2) * (rng.random(side**2) < 0.01)
    A = LinearOperator((side**2, side**2), blur, blur, dtype=float)
    return _observed(A, fluxes, 0.02, share, 0.0)


def projections(side):
    """Return the sparse matrix of few parallel views."""
    x, y = (v.ravel() - (side - 1) / 2 for v in np.indices((side, side)))
    bins, pixels, views = int(1.42 * side) + 3, np.tile(np.arange(side**2), 2), []
    for angle in np.linspace(0, np.pi, side // 2 - 2, endpoint=False):
        at = x * np.cos(angle) + y * np.sin(angle) + (bins - 1) / 2
        i = at.astype(int)
        entries = np.r_[1 - at + i, at - i], (np.r_[i, i + 1], pixels)
        views.append(sp.csr_array(entries, (bins, side**2)))
    return sp.vstack(views, "csr")


def ct(side, upper=np.inf):
    return _observed(aslinearoperator(projections(side)), phantom(side), 0.01, 0.0, 0.0, upper)


KINDS = {
    "mri": mri,
    "deblurring": deblurring,
    "seismic": seismic,
    "stars": stars,
    "ct": ct,
    "ct-box": lambda side: ct(side, 1.0),
}
