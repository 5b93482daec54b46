"""Tables as insurers have them: factors whose levels are unevenly used, beside a few numbers."""

import numpy as np
import pandas as pd
from scipy import sparse

# The rows, the levels of each factor, and the numeric columns.
TARIFFS = {
    "small": (10_000, (4, 6, 10, 20), 3),
    "medium": (50_000, (2, 3, 6, 11, 22, 50, 100), 4),
    "tall": (300_000, (2, 4, 6, 8, 11, 22, 47), 5),
    "postcodes": (100_000, (3, 8, 20, 2000), 3),
    "tall_postcodes": (300_000, (2, 6, 20, 400, 3000), 4),
}


def tariff(name: str, loss: str) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the table, and its numbers of claims or for "tweedie" their amounts."""
    (m, sizes, numbers), rng = TARIFFS[name], np.random.default_rng(0)
    risk, z, columns = rng.standard_normal(m), np.zeros(m), {}
    for k, size in enumerate(sizes):
        shares = rng.dirichlet(np.full(size, 2.0))
        codes = rng.choice(size, m, p=shares)
        codes = np.where(rng.random(m) < 0.2, np.sort(codes)[risk.argsort().argsort()], codes)
        columns[f"factor{k}"] = pd.Categorical.from_codes(codes, [f"L{j}" for j in range(size)])
        z += (0.4 * rng.standard_normal(size) * (rng.random(size) < 0.5))[codes]
    for k in range(numbers):
        columns[f"number{k}"] = values = 0.6 * risk + 0.8 * rng.standard_normal(m)
        z += 0.2 * rng.standard_normal() * values
    claims = rng.poisson(0.3 * np.exp(z - z.mean()))
    return pd.DataFrame(columns), rng.gamma(claims, 1.0) if loss == "tweedie" else claims * 1.0


def indicators(table: pd.DataFrame) -> sparse.csc_array:
    """Return the matrix that a table stands for, for the referee."""
    m = len(table)
    parts = [
        sparse.csr_array(
            (np.ones(m), column.cat.codes, np.arange(m + 1)), (m, len(column.cat.categories))
        )
        if column.dtype == "category"
        else sparse.csr_array(column.to_numpy()[:, None])
        for _, column in table.items()
    ]
    return sparse.hstack(parts, format="csc")
