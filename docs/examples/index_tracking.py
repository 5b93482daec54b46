"""Track an index of 100 simulated assets with 12 of them, each at most 10% of the portfolio."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import LinearConstraint

import sparseopt

rng = np.random.default_rng(0)
exposures = 0.4 * rng.normal(size=(5, 100)) + np.eye(5, 1)  # to the market and four sectors
returns = 0.01 * (rng.normal(size=(750, 5)) @ exposures + rng.normal(size=(750, 100)))
sizes = rng.lognormal(0.0, 1.2, 100)
index = returns @ sizes / sizes.sum()

invested = LinearConstraint(np.ones(100), 1, 1)
result = sparseopt.best_subset(
    returns[:500], index[:500], 12, lower=0, upper=0.1, constraints=invested
)
error = np.std(returns[500:] @ result.x - index[500:]) * np.sqrt(250)
print(result, f"tracking error in the next year {error:.1%}", sep="\n")
assert abs(result.x.sum() - 1) < 1e-14
assert error < 0.04

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
left.plot(np.cumprod(1 + index), label="the index")
left.plot(np.cumprod(1 + returns @ result.x), label="12 assets")
left.axvspan(500, 750, color="0.92", label="not fitted")
left.set(xlabel="day", ylabel="value")
left.legend()
held = np.argsort(-result.x)[:12]
right.bar(held.astype(str), result.x[held], color="C1")
right.axhline(0.1, color="0.4", linestyle="--")
right.set(xlabel="asset", ylabel="weight")
figure.savefig("index_tracking.png", dpi=90)
