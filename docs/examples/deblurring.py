"""Deblur a photograph by total variation, with the blur as an operator."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator

import sparseopt

with get_sample_data("grace_hopper.jpg") as file:
    grey = plt.imread(file)[40:424, 64:448].mean(axis=2) / 255
image = grey.reshape(64, 6, 64, 6).mean(axis=(1, 3))


def blur(x):
    return gaussian_filter(x.reshape(image.shape), 1.2).ravel()


A = LinearOperator((image.size, image.size), blur, blur, dtype=float)  # it is its own transpose
b = blur(image) + 0.005 * np.random.default_rng(0).normal(size=image.size)
result = sparseopt.lasso(A, b, 4e-4, transform=sparseopt.differences(image.shape), nonneg=True)
errors = [np.linalg.norm(x - image.ravel()) / np.linalg.norm(image) for x in (b, result.x)]
print(result, f"the error falls from {errors[0]:.1%} to {errors[1]:.1%}", sep="\n")
assert result.converged
assert errors[1] < 0.8 * errors[0]

panels = {"The photograph": image, "Blurred, with noise": b, "By total variation": result.x}
figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (title, panel) in zip(axes, panels.items(), strict=True):
    ax.imshow(panel.reshape(image.shape), cmap="gray", vmin=0, vmax=1)
    ax.set_title(title)
    ax.set_axis_off()
figure.savefig("deblurring.png", dpi=90)
