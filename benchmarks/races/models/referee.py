"""Judge a point of a path from x alone, in plain NumPy, sharing no code with any solver.

Each loss takes the predictions z, adds the best intercept, and returns the summed loss, its
negative gradient theta, and a function that bounds the dual value at theta / s from below.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import entr, expit, kl_div, log_softmax, softmax

from benchmarks.harness.referee import Verdict
from benchmarks.problems.models import Model

Fit = tuple[float, np.ndarray, Callable[[float], float]]


def judge(model: Model, x: np.ndarray, lam: float) -> Verdict:
    """Return the objective, and the relative duality gap, which is NaN under MCP."""
    if model.loss == "multinomial":
        x = x.reshape(model.A.shape[1], -1)
    fit, theta, dual = LOSSES[model.loss](model, model.A @ x)
    if model.mcp_gamma:
        curvature = len(theta) / model.mcp_gamma
        sizes = np.minimum(abs(x), lam / curvature)
        return Verdict(fit + np.sum(lam * sizes - curvature * sizes**2 / 2), np.nan)
    weight = lam * np.sqrt(model.group_size)
    sizes, slopes = (
        np.linalg.norm(v.reshape(-1, model.group_size), axis=1) for v in (x, model.A.T @ theta)
    )
    primal = fit + weight * sizes.sum()
    return Verdict(primal, 1 - dual(max(1.0, slopes.max() / weight)) / primal)


def _squared(model: Model, z: np.ndarray) -> Fit:
    r = model.b - z - np.mean(model.b - z)
    return r @ r / 2, r, lambda s: model.b @ r / s - r @ r / (2 * s**2)


def _logistic(model: Model, z: np.ndarray) -> Fit:
    b, reach = model.b, abs(z).max() + 30
    margins = b * (z + brentq(lambda c: b @ expit(-b * (z + c)), -reach, reach, xtol=1e-15))
    q = expit(-margins)
    return np.logaddexp(0, -margins).sum(), b * q, lambda s: np.sum(entr(q / s) + entr(1 - q / s))


def _poisson(model: Model, z: np.ndarray) -> Fit:
    """The loss is half the deviance."""
    b, means = model.b, model.b.sum() * softmax(z)
    theta, least = b - means, entr(b).sum() + b.sum()
    return kl_div(b, means).sum(), theta, lambda s: np.sum(entr(b - theta / s) + b) - least


def _multinomial(model: Model, z: np.ndarray) -> Fit:
    labels = np.eye(z.shape[1])[model.b]
    logs = log_softmax(z, axis=1)
    for _ in range(200):  # Newton's method on the intercepts, with steps of at most 1
        p = np.exp(logs)
        step = np.linalg.lstsq(np.diag(p.sum(0)) - p.T @ p, (labels - p).sum(0), rcond=1e-12)[0]
        logs = log_softmax(logs + step / max(1.0, abs(step).max()), axis=1)
        if abs(step).max() < 1e-7:
            break
    theta = labels - np.exp(logs)
    return -np.vdot(labels, logs), theta, lambda s: entr(labels - theta / s).sum()


def _tweedie(model: Model, z: np.ndarray) -> Fit:
    """The loss is half the deviance."""
    b, down, up = model.b, model.power - 1, 2 - model.power
    least = np.sum(b**up) / (down * up)

    def terms(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return b * np.exp(-down * z), np.exp(up * z)

    def loss(z: np.ndarray) -> float:
        falling, rising = terms(z)
        return falling.sum() / down + rising.sum() / up - least

    z = z + np.log(np.divide(*map(np.sum, terms(z))))
    theta = np.subtract(*terms(z))

    def dual(s: float) -> float:
        u = z
        for _ in range(200):  # Newton's method on each row's conjugate
            falling, rising = terms(u)
            step = (falling - rising - theta / s) / (down * falling + up * rising)
            u = u + np.clip(step, -1, 1)
            if abs(step).max() < 1e-6:
                return loss(u) + theta @ u / s
        return 0.0

    return loss(z), theta, dual


def cox_fit(model: Model, z: np.ndarray) -> Fit:
    """It has no conjugate, but the dual function is concave and at least 0 at 0."""
    place, event = np.unique(model.b[:, 0], return_inverse=True)[1], model.b[:, 1]
    deaths, size = np.sort(place[event > 0]), place.max() + 1
    # Efron takes this share of the tied deaths out of each one's risk set.
    rank = np.arange(deaths.size) - np.searchsorted(deaths, deaths)
    share = rank / np.bincount(deaths)[deaths] * (model.ties == "efron")

    def log_sums(places: np.ndarray, logs: np.ndarray) -> np.ndarray:
        sums = np.full(size, -np.inf)
        np.logaddexp.at(sums, places, logs)
        return sums

    at_risk = np.logaddexp.accumulate(log_sums(place, z)[::-1])[::-1]
    parts = np.exp(z - at_risk[place])  # of the risk at the row's own time
    left = 1 - share * np.bincount(place, event * parts)[deaths]
    totals = at_risk[deaths] + np.log(left)
    hazard = np.logaddexp.accumulate(log_sums(deaths, -totals))
    spared = event * parts * np.bincount(deaths, share / left, size)[place]
    fit, theta = totals.sum() - event @ z, event - np.exp(z + hazard[place]) + spared
    return fit, theta, lambda s: (fit + theta @ z) / s


LOSSES = {
    "squared": _squared,
    "logistic": _logistic,
    "poisson": _poisson,
    "multinomial": _multinomial,
    "tweedie": _tweedie,
    "cox": cox_fit,
}
