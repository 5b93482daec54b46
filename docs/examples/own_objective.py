"""Your own objective: one softmax model of ten digits, on few pixels."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import log_softmax
from sklearn.datasets import load_digits

import sparseopt
from sparseopt import plot

pixels, digits = load_digits(return_X_y=True)
X = pixels / 16 - pixels.mean(axis=0) / 16
X, X_test, Y = X[:1200], X[1200:], np.eye(10)[digits[:1200]]


def log_probabilities(x):
    return log_softmax(X @ x.reshape(64, 10), axis=1)


def loss(x):
    return -np.sum(Y * log_probabilities(x))


def gradient(x):
    return (X.T @ (np.exp(log_probabilities(x)) - Y)).ravel()


results = {
    f"lam = {lam}": sparseopt.minimize(loss, np.zeros(640), sparseopt.L1Penalty(lam), jac=gradient)
    for lam in (30, 10, 3)
}
coefficients = results["lam = 3"].x.reshape(64, 10)
accuracy = np.mean((X_test @ coefficients).argmax(axis=1) == digits[1200:])
print(results["lam = 3"], f"test accuracy {accuracy:.1%}", sep="\n")
assert accuracy > 0.85

figure = plt.figure(figsize=(10, 3.4), layout="constrained")
left, right = figure.subfigures(1, 2, width_ratios=(3, 2))
left.suptitle("Pixels for (red) and against (blue) each digit, at lam = 3")
limit = np.abs(coefficients).max()
for digit, ax in enumerate(left.subplots(2, 5).flat):
    ax.imshow(coefficients[:, digit].reshape(8, 8), cmap="bwr", vmin=-limit, vmax=limit)
    ax.set(title=digit, xticks=[], yticks=[])
plot.convergence(results, against="n_iter", ax=right.subplots())
figure.savefig("own_objective.png", dpi=90)
