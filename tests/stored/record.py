"""Write a pickle of each public class, and what a user could then read from it.

Run once for a new format, on the release that brings it: ``python record.py FOLDER``.
"""

import enum
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import scipy.sparse

import sparseopt as so
from sparseopt import estimators

_random = np.random.RandomState(0)  # its stream never changes
X = _random.standard_normal((12, 3))
y = X @ [2, -1, 0] + _random.standard_normal(12)


def readable(thing):
    """Return the public attributes and properties, and any predictions, as plain values."""
    if scipy.sparse.issparse(thing):
        thing = thing.toarray()
    if isinstance(thing, np.ndarray | np.generic):
        return readable(thing.tolist())
    if isinstance(thing, enum.Enum | np.dtype):
        return thing.name
    if isinstance(thing, list | tuple):
        return [readable(item) for item in thing]
    if not type(thing).__module__.startswith("sparseopt"):
        return thing
    found = {name: getattr(thing, name, None) for name in dir(thing) if name[0] != "_"}
    if isinstance(thing, so.Path):
        found["points"] = list(thing)
    if hasattr(thing, "fit"):
        found["predictions"] = getattr(thing, "predict_proba", thing.predict)(X)
    if hasattr(thing, "predict_survival"):
        found["curves"] = thing.predict_survival(X[:2])
    return {name: readable(value) for name, value in found.items() if not callable(value)}


def target(name):
    """Return the y of an estimator."""
    if "Logistic" in name or "Classifier" in name:
        return y > np.median(y)
    if "Poisson" in name or "Tweedie" in name:
        return np.round(abs(y))
    if "Cox" in name:
        return np.c_[np.ceil(y - y.min()), X[:, 2] < 1]
    return np.c_[y, X[:, 0] - y] if "MultiTask" in name else y


def _examples():
    seen = []
    result = so.lasso(X, y, 1.0, intercept=True, callback=seen.append)
    results = [result, result.history, result.status, seen[-1], so.lasso_path(X, y, n_lams=3)]
    yield from ((f"results/{type(thing).__name__}", thing) for thing in results)
    yield "results/Batch", so.solve_many(so.lasso, X, np.c_[y, -y], 1.0, intercept=True)
    yield "results/Path-subsets", so.best_subset_path(X, y, [1, 2])
    classes = np.digitize(y, [-1, 1])
    yield "results/Path-classes", so.lasso_path(X, classes, [2, 1], loss="multinomial", intercept=1)
    yield "results/Result-columns", so.lasso(X, np.c_[y, -y], 1.0, intercept=True)
    settings = [so.Squared(), so.Logistic(), so.Poisson(), so.Huber(0.5), so.Simplex(2.0)]
    settings += [so.L1Penalty(2.0, [0, 1, 2], True), so.L1Ball(3.0, np.arange(3.0))]
    settings += [so.Sparsity(2), so.Box(0.0, [1, 2, 3]), so.TwoMetricOptions(beta=0.25)]
    settings += [so.TMAPOptions("none"), so.HybridOptions(memory=5), so.SubsetOptions(eta=0.25)]
    settings += [so.Gamma(), so.Tweedie(1.25), so.SquaredHinge(), so.MCP(2.5), so.SCAD(3.0)]
    settings += [so.Cox("breslow", [0, 1, 1]), so.Multinomial(True)]
    settings += [so.Binomial(), so.NegativeBinomial(2.5), so.Quantile(0.25)]
    settings += [so.prepare(X, cache_bytes=1000)]
    yield from ((f"settings/{type(thing).__name__}", thing) for thing in settings)
    for name in estimators.__all__:
        model = getattr(estimators, name)()
        small = {"alpha": 0.1, "alphas": 3, "k": 2, "ks": 2, "cv": 2}
        model.set_params(**{key: small[key] for key in small.keys() & model.get_params().keys()})
        model.fit(X, target(name))
        yield f"estimators/{name}", model


if __name__ == "__main__":
    folder, lines = Path(sys.argv[1]), []
    for name, thing in _examples():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing, 4))
        lines.append(f'"{name}": {json.dumps(readable(thing))}')
    (folder / "contents.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
