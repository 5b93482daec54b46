"""Recover a photograph from a part of its pixels, without ever forming a matrix."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data
from scipy.fft import dctn, idctn
from scipy.sparse.linalg import LinearOperator

import sparseopt

with get_sample_data("grace_hopper.jpg") as file:
    grey = plt.imread(file)[:512].mean(axis=2) / 255
image = grey.reshape(256, 2, 256, 2).mean(axis=(1, 3))
is_seen = np.random.default_rng(0).random(image.shape) < 0.3


def synthesise(x):
    return idctn(x.reshape(image.shape), norm="ortho")


def spread(pixels):
    canvas = np.zeros(image.shape)
    canvas[is_seen] = pixels.ravel()
    return canvas


# A takes cosine coefficients to the pixels that were seen.
A = LinearOperator(
    (is_seen.sum(), image.size),
    matvec=lambda x: synthesise(x)[is_seen],
    rmatvec=lambda pixels: dctn(spread(pixels), norm="ortho").ravel(),
    dtype=float,
)
b = image[is_seen]

# Photographs have little at high frequencies, so those cost more.
weights = np.sqrt(1 + np.hypot(*np.indices(image.shape))).ravel()
result = sparseopt.lasso(A, b, 0.001, weights=weights, tol=1e-3)
recovered = synthesise(result.x)
error = np.linalg.norm(recovered - image) / np.linalg.norm(image)
print(result, f"relative error {error:.1%}", sep="\n")
assert error < 0.2

panels = {
    "The photograph": image,
    f"{is_seen.mean():.0%} of its pixels": spread(b),
    "Recovered by lasso": recovered,
}
figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (title, panel) in zip(axes, panels.items(), strict=True):
    ax.imshow(panel, cmap="gray", vmin=0, vmax=1)
    ax.set_title(title)
    ax.set_axis_off()
figure.savefig("image_recovery.png", dpi=90)
