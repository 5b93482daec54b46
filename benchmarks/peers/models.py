"""How each library is asked for the path of a `Model`, as its manual shows.

Each peer gets A by columns before the clock starts.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np

import sparseopt
from benchmarks.harness.defaults import Call
from benchmarks.peers.glmnet import glmnet
from benchmarks.peers.worker import r_has, worker
from benchmarks.problems.datasets import Matrix, UnusableDataError, by_columns
from benchmarks.problems.models import Model


@dataclass
class Peer:
    """`run` makes the call and returns its seconds. The others read the latest answer."""

    run: Callable[[], float]
    alphas: Callable[[], np.ndarray]  # the grid, against the mean loss
    xs: Callable[[], Matrix]  # one row a point


def our_keywords(model: Model) -> dict[str, Any]:
    """Return the keywords of `lasso_path` that pose the model."""
    if model.loss == "cox":
        return {"loss": sparseopt.Cox(ties=model.ties)}
    loss = sparseopt.Tweedie(model.power) if model.loss == "tweedie" else model.loss
    keywords = {"loss": loss, "intercept": True}
    if model.group_size > 1:
        keywords["groups"] = model.groups
    if model.mcp_gamma:
        keywords["penalty"] = sparseopt.MCP(model.mcp_gamma)
    return keywords


@contextmanager
def _glmnet(model: Model, options: argparse.Namespace) -> Iterator[Peer]:
    if not r_has(options.rscript, "glmnet"):
        raise UnusableDataError("it needs R with glmnet; give its Rscript with --rscript")
    ties = model.ties if model.loss == "cox" else "breslow"
    with glmnet(options.rscript, model.A, model.b, model.loss, ties=ties) as peer:
        yield Peer(peer.run, lambda: peer.read("lambda"), peer.xs)


@contextmanager
def _adelie(model: Model, options: argparse.Namespace) -> Iterator[Peer]:
    if not options.adelie:
        raise UnusableDataError("it needs adelie; give the Python of its environment with --adelie")
    vectors = {"b": model.b, "groups": model.groups}
    with worker(options.adelie, "adelie_groups_worker.py", model.A, vectors, [model.loss]) as peer:
        yield Peer(peer.run, lambda: peer.read("lambda"), peer.xs)


@contextmanager
def _glum(model: Model, _options: argparse.Namespace) -> Iterator[Peer]:
    _require("glum")
    from glum import GeneralizedLinearRegressor, TweedieDistribution

    A, family = by_columns(model.A), TweedieDistribution(model.power)

    def path() -> tuple[np.ndarray, np.ndarray]:
        fit = GeneralizedLinearRegressor(family=family, l1_ratio=1, alpha_search=True)
        fit.fit(A, model.b)
        return fit._alphas, fit.coef_path_

    yield _in_this_process(path)


@contextmanager
def _skglm(model: Model, _options: argparse.Namespace) -> Iterator[Peer]:
    """It has no grid of its own, so it gets the one that ncvreg would choose."""
    _require("skglm")
    from skglm import MCPRegression

    A, b, (m, n) = by_columns(model.A), model.b, model.A.shape
    alphas = abs(A.T @ (b - b.mean())).max() / m * np.geomspace(1, 0.001 if m > n else 0.05, 100)
    estimator = MCPRegression(gamma=model.mcp_gamma)
    yield _in_this_process(lambda: (alphas, estimator.path(A, b, alphas)[1][:n].T))


def _require(module: str) -> None:
    if not find_spec(module):
        raise UnusableDataError(f"{module} is not installed")


def _in_this_process(path: Callable[[], tuple[np.ndarray, np.ndarray]]) -> Peer:
    call = Call(path)

    def run() -> float:
        with warnings.catch_warnings(action="ignore"):  # the referee says who converged
            return call.run()

    return Peer(run, lambda: call.answer[0], lambda: call.answer[1])


Start = Callable[[Model, argparse.Namespace], AbstractContextManager[Peer]]

FAMILIES: dict[str, tuple[str, str, Start]] = {  # the race's title, the peer's name, and the peer
    "multinomial": ("multinomial paths", "glmnet", _glmnet),
    "cox": ("Cox paths", "glmnet", _glmnet),
    "text": ("sparse paths with more rows than columns", "glmnet", _glmnet),
    "groups": ("group paths", "adelie", _adelie),
    "tweedie": ("Tweedie paths", "glum", _glum),
    "mcp": ("MCP paths", "skglm", _skglm),
}
