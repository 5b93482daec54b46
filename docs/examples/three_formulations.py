"""One problem in all three formulations: a penalty, a ball and a bound on the misfit."""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes

import sparseopt
from sparseopt import plot

diabetes = load_diabetes()
A, b = diabetes.data, diabetes.target - diabetes.target.mean()

# Each result holds the parameters at which the other formulations give the same x.
penalised = sparseopt.lasso(A, b, 0.1 * sparseopt.lam_max(A, b), tol=1e-10)
in_ball = sparseopt.lasso_ball(A, b, penalised.tau, tol=1e-10)
denoised = sparseopt.bpdn(A, b, penalised.sigma, tol=1e-10)
assert np.allclose(in_ball.x, penalised.x, atol=0.1)
assert np.allclose(denoised.x, penalised.x, atol=0.1)

path = sparseopt.lasso_path(A, b, min_ratio=1e-3)
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
plot.coefficient_path(path, diabetes.feature_names, ax=left)
left.axvline(penalised.lam, color="0.2", linestyle="--", linewidth=1)
plot.pareto_curve(path, ax=right)
right.axvline(penalised.tau, color="0.2", linestyle="--", linewidth=1)
right.axhline(penalised.sigma, color="0.2", linestyle="--", linewidth=1)
figure.suptitle(
    f"One x: lasso at lam = {penalised.lam:.0f}, lasso_ball at tau = {penalised.tau:.0f} "
    f"and bpdn at sigma = {penalised.sigma:.0f}"
)
figure.savefig("three_formulations.png", dpi=90)
