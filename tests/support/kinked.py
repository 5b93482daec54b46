"""Small problems with constraints, transforms and quantiles, and two referees for them."""

import warnings

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import sparseopt as so
from tests.support.peers import peer


def drawn(seed, kind):
    """Return A, b and keywords for `lasso`. Small integers provoke ties and loss of rank."""
    rng = np.random.default_rng(seed)
    m, n, is_whole = rng.integers(1, 25), rng.integers(2, 10), rng.random() < 0.5

    def numbers(*shape):
        return rng.integers(-2, 3, shape).astype(float) if is_whole else rng.normal(size=shape)

    def maybe(share=0.25):
        return rng.random() < share

    A, b, given = numbers(m, n), numbers(m), {"lam": rng.choice([0.0, 0.1, 1.0, 5.0])}
    loss = "quantile" if kind == "quantile" else rng.choice(["squared"] * 3 + ["huber", "logistic"])
    given["loss"] = so.Quantile(rng.choice([0.1, 0.5, 0.75])) if loss == "quantile" else str(loss)
    if loss == "logistic":
        A, b = np.vstack([A, A]), np.repeat([-1.0, 1.0], m)  # never separable
        given["sample_weight"] = rng.integers(1, 4, 2 * m).astype(float)
    elif maybe():
        given["sample_weight"] = np.append(1.0, rng.integers(0, 3, m - 1))
    inside, count = numbers(n), n
    if kind == "transform":
        D = so.differences(n, rng.integers(1, min(n, 3))).toarray()
        given["transform"] = numbers(rng.integers(1, 14), n) if maybe(0.5) else D
        count = len(given["transform"])
    if maybe():
        given["groups"] = rng.integers(0, 3, count)
    elif maybe():
        given["weights"] = rng.integers(0, 3, count).astype(float)
    if maybe():
        given["nonneg"], inside = True, np.abs(inside)
    elif maybe() and (kind == "transform" or "groups" not in given):
        given |= {"lower": inside - rng.integers(0, 3, n), "upper": inside + rng.integers(0, 3, n)}
        if maybe(0.5):
            given["linear"] = numbers(n)
    if kind == "constraints" or maybe():
        C = numbers(rng.integers(1, 7), n)
        C = np.vstack([C, C[:1]]) if maybe() else C
        slack = rng.choice([0.0, 0.0, 1.0, np.inf], (2, len(C)))
        given["constraints"] = LinearConstraint(C, C @ inside - slack[0], C @ inside + slack[1])
    given |= {"intercept": maybe(0.4), "ridge": 0.5 * maybe()}
    if maybe():
        given["offset"] = numbers(len(b))
    return (sp.csr_array(A) if maybe() else A), b, given


def parts(A, given):
    """Return the rows that are penalised, and each group of them with its weight."""
    D = given.get("transform", np.eye(A.shape[1]))
    if "groups" in given:
        members = [np.flatnonzero(given["groups"] == g) for g in np.unique(given["groups"])]
        return D, [(at, np.sqrt(at.size)) for at in members]
    return D, [([i], w) for i, w in enumerate(given.get("weights", np.ones(D.shape[0])))]


def box(n, given):
    lower = given.get("lower", 0.0 if given.get("nonneg") else -np.inf)
    return np.broadcast_to(lower, n), np.broadcast_to(given.get("upper", np.inf), n)


def reference(A, b, given, at=None, solver="CLARABEL"):
    """Return the least objective by CVXPY; or, `at` a result, its objective there."""
    cp, (m, n), loss = peer("cvxpy"), A.shape, given.get("loss", "squared")
    x, c, (D, groups) = cp.Variable(n), cp.Variable(), parts(A, given)
    z = A @ x + c * given.get("intercept", False) + given.get("offset", 0.0)
    rules = []
    if isinstance(loss, so.Quantile) and at is None:
        over, under = cp.Variable(m, nonneg=True), cp.Variable(m, nonneg=True)
        rows, rules = loss.q * over + (1 - loss.q) * under, [over - under == b - z]
    elif isinstance(loss, so.Quantile):
        rows = cp.maximum(loss.q * (b - z), (loss.q - 1) * (b - z))
    elif loss == "logistic":
        rows = cp.logistic(-cp.multiply(b, z))
    else:
        rows = 0.5 * (cp.square(b - z) if loss == "squared" else cp.huber(b - z))
    norm = sum(w * cp.norm(D[i] @ x, 1 if len(i) == 1 else 2) for i, w in groups)
    total = given.get("sample_weight", np.ones(m)) @ rows + given.get("lam", 0.0) * norm
    total += given.get("linear", np.zeros(n)) @ x
    if given.get("ridge"):
        total += 0.5 * given["ridge"] * cp.sum_squares(x)
    if at is not None:
        x.value, c.value = at.x, at.intercept
        return float(total.value)
    sides = [(np.eye(n), *box(n, given))]
    rules += [norm <= given["tau"]] if "tau" in given else []
    if own := given.get("constraints"):
        sides.append((own.A, own.lb, own.ub))
    for C, lb, ub in sides:
        rules += [C[lb == ub] @ x == lb[lb == ub]] if (lb == ub).any() else []
        for sign, end in ((-1.0, lb), (1.0, ub)):
            if (used := np.isfinite(end) & (lb != ub)).any():
                rules.append(sign * C[used] @ x <= sign * end[used])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cp.Problem(cp.Minimize(total), rules).solve(solver)


def assert_feasible(x, given):
    lower, upper = box(x.size, given)
    assert ((lower <= x) & (x <= upper)).all()
    if own := given.get("constraints"):
        rounding = 1e-12 * np.abs(own.A).sum(axis=1) * np.abs(x).max()
        assert ((own.lb - rounding <= own.A @ x) & (own.A @ x <= own.ub + rounding)).all()


def dual_value(A, b, given, result):
    """Return the lower bound that the multipliers prove, after checking that they are feasible."""
    (m, n), loss, lam, theta = A.shape, given["loss"], given["lam"], result.dual
    s, (D, groups) = given.get("sample_weight", np.ones(m)), parts(A, given)
    if isinstance(loss, so.Quantile):
        assert (np.abs(theta - loss.q + 0.5) <= 0.5 + 1e-12).all()
        rows = theta * b
    elif loss == "logistic":
        p = np.clip(theta * b, 1e-300, 1 - 1e-16)
        rows = -p * np.log(p) - (1 - p) * np.log1p(-p)
    else:
        assert loss == "squared" or np.abs(theta).max() <= 1 + 1e-12
        rows = theta * b - 0.5 * theta**2
    value = s @ (rows - theta * given.get("offset", 0.0))
    assert not given["intercept"] or abs(s @ theta) <= 1e-9
    pull, rest = A.T @ (s * theta) - given.get("linear", 0.0), result.multipliers
    if own := given.get("constraints"):
        mu, rest = np.split(rest, [len(own.A)])
        pull -= own.A.T @ mu
        value -= mu[mu > 0] @ own.ub[mu > 0] + mu[mu < 0] @ own.lb[mu < 0]
    if "transform" in given:
        assert all(np.linalg.norm(rest[i]) <= lam * w * (1 + 1e-12) for i, w in groups)
        pull -= D.T @ rest
    else:
        pull = np.maximum(pull, 0.0) if given.get("nonneg") else pull
    # Minimise the penalty and the ridge, less pull @ x, over the box.
    (lower, upper), ridge, x = box(n, given), given["ridge"] or 1e-300, np.zeros(n)
    groups = [([j], 0.0) for j in range(n)] if "transform" in given else groups
    for i, w in groups:
        size = np.linalg.norm(pull[i])
        x[i] = pull[i] * max(1 - (lam * w + 1e-9) / (size or 1.0), 0.0) / ridge
    x = np.clip(x, lower, upper)
    size = sum(w * np.linalg.norm(x[i]) for i, w in groups)
    return value + lam * size + 0.5 * given["ridge"] * x @ x - pull @ x
