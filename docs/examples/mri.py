"""Reconstruct a complex image from a part of its Fourier samples, as in MRI."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data
from scipy.fft import fft2, fftfreq, fftshift, ifft2
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

import sparseopt

n, rng = 256, np.random.default_rng(0)
with get_sample_data("s1045.ima.gz") as file:
    head = np.frombuffer(file.read(), ">u2").reshape(n, n) / 215
grid = np.linspace(-1, 1, n)
image = head * np.exp(1j * (grid[:, None] + grid**2))  # a scanner's image has a smooth phase
frequency = np.hypot(fftfreq(n)[:, None], fftfreq(n))
is_seen = rng.random((n, n)) < 0.095 / (frequency + 0.07)


def wavelet_step(size):
    """Return one level of Daubechies' orthogonal transform with four taps."""
    low = np.array([1 + 3**0.5, 3 + 3**0.5, 3 - 3**0.5, 1 - 3**0.5]) / 32**0.5
    taps = np.pad([low, low[::-1] * [1, -1, 1, -1]], [(0, 0), (0, size - 4)])
    return csr_array([np.roll(row, shift) for row in taps for shift in range(0, size, 2)])


def transform(values, steps):
    values = values.reshape(n, n).copy()
    for W in steps:
        corner = values[: W.shape[0], : W.shape[0]]
        corner[:] = W @ corner @ W.T
    return values


analysis = [wavelet_step(n >> level) for level in range(4)]
synthesis = [W.T for W in reversed(analysis)]


def zero_filled(samples):
    spectrum = np.zeros((n, n), complex)
    spectrum[is_seen] = samples.ravel()
    return ifft2(spectrum, norm="ortho")


# A takes wavelet coefficients to the samples.
A = LinearOperator(
    (is_seen.sum(), n * n),
    matvec=lambda x: fft2(transform(x, synthesis), norm="ortho")[is_seen],
    rmatvec=lambda samples: transform(zero_filled(samples), analysis).ravel(),
    dtype=complex,
)
b = fft2(image, norm="ortho")[is_seen] + 0.003 * rng.normal(size=(A.shape[0], 2)) @ [1, 1j]

# The objective is far closer than the gap can prove, and the eye sees no gain beyond this tol.
result = sparseopt.lasso(A, b, 0.002, tol=1e-2)
plain, recovered = zero_filled(b), transform(result.x, synthesis)
errors = [np.linalg.norm(each - image) / np.linalg.norm(image) for each in (plain, recovered)]
print(result, f"{result.n_products:.0f} products", sep="\n")
assert errors[1] < 0.6 * errors[0]

panels = {
    "The head": image,
    f"{is_seen.mean():.0%} of its spectrum": fftshift(is_seen),
    f"Filled with zeros: error {errors[0]:.1%}": plain,
    f"By lasso: error {errors[1]:.1%}": recovered,
}
figure, axes = plt.subplots(1, 4, figsize=(11, 3.1), layout="constrained")
for ax, (title, panel) in zip(axes, panels.items(), strict=True):
    ax.imshow(np.abs(panel), cmap="gray", vmin=0, vmax=1)
    ax.set_title(title)
    ax.set_axis_off()
figure.savefig("mri.png", dpi=90)
