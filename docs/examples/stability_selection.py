"""Find the features that the Lasso chooses on most halves of the data.

N. Meinshausen and P. Bühlmann, Journal of the Royal Statistical Society B 72, 2010.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes

import sparseopt

rng = np.random.default_rng(0)
patients, progress = load_diabetes(return_X_y=True, as_frame=True)
m, real = patients.shape
A = np.column_stack([patients, rng.normal(size=(m, 490))])  # hide the real features in noise

model, most, threshold = {"intercept": True, "standardize": True}, 15, 0.75
lams = sparseopt.lam_max(A, progress, **model) * np.geomspace(0.6, 0.08, 40)
chosen = np.zeros((100, lams.size, A.shape[1]), bool)
for run in chosen:
    half = rng.permutation(m) < m // 2
    path = sparseopt.lasso_path(A, progress, lams, sample_weight=half, max_nonzeros=most, **model)
    run[: len(path)] = path.xs.toarray() != 0
    run[len(path) :] = run[len(path) - 1]  # a path that has ended keeps its features
shares = chosen.mean(axis=0)

stable = np.flatnonzero(shares.max(axis=0) >= threshold)
bound = most**2 / ((2 * threshold - 1) * A.shape[1])
print(f"{list(patients.columns[stable])}; at most {bound:.1f} false ones are expected")
assert stable.size >= 3 and stable.max() < real

figure, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
ax.semilogx(lams, np.delete(shares, stable, axis=1), color="0.75", linewidth=0.6)
ax.semilogx(lams, shares[:, stable], label=list(patients.columns[stable]))
ax.axhline(threshold, color="black", linestyle=":")
ax.set(xlabel="lam", ylabel="share of the halves that choose it", xlim=(lams[0], lams[-1]))
figure.legend(loc="outside right upper")
figure.savefig("stability_selection.png", dpi=90)
