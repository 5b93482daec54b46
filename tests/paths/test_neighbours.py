"""One ordinary change to a call adds little work, as counted in Python's calls and in passes."""

import cProfile
import pstats
from functools import partial

import numpy as np
import pytest

from benchmarks.scaling.neighbours import CHANGES, SHAPES, plain_call
from sparseopt import lasso, lasso_path
from sparseopt._tuning import newton as tuned

from ..support.checks import may_stop_short


def work(call):
    """Return the calls that Python makes for a path, and its products with A."""
    may_stop_short(lasso_path, **call)  # which may load kernels
    with cProfile.Profile() as profile:
        path = may_stop_short(lasso_path, **call)
    return np.array([pstats.Stats(profile).total_calls, path[-1].n_products])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_no_cliff_stands_beside_a_plain_path(shape, loss):
    plain = plain_call(*SHAPES[shape], loss)
    most = 3 * np.maximum(work(plain), [1000, 100])
    over = {name: work(plain | change(plain["A"])) / most for name, change in CHANGES.items()}
    assert not {name: ratios for name, ratios in over.items() if ratios.max() > 1}


@pytest.mark.parametrize("model", ["groups", "logistic groups", "classes", "grouped classes"])
@pytest.mark.parametrize("mean", [1e6, 1e8])
def test_a_timestamp_column_gives_the_fit_of_its_centred_self(model, mean):
    rng = np.random.default_rng(0)
    A = np.round(rng.normal(size=(300, 8)) * 1024) / 1024
    labels = np.argmax(A[:, :3] + rng.gumbel(size=(300, 3)), axis=1)
    pairs, classes = {"groups": np.arange(8) // 2}, {"b": labels, "loss": "multinomial"}
    given = {
        "groups": pairs | {"b": A[:, 0] + rng.normal(size=300)},
        "logistic groups": pairs | {"b": labels == 0, "loss": "logistic"},
        "classes": classes,
        "grouped classes": classes | {"groups": np.arange(8)},
    }[model] | {"intercept": True}
    shifted = A + mean * (np.arange(8) == 0)
    near, far = (lasso(each, lam=3.0, **given) for each in (A, shifted))
    assert far.converged
    assert far.objective == pytest.approx(near.objective, rel=2e-6)
    assert lasso_path(shifted, n_lams=20, **given).converged


def test_many_copies_of_each_column_cost_a_path_few_further_products():
    rng = np.random.default_rng(0)
    A = 1.0 * (rng.random((150, 200)) < 0.2)
    b = A[:, :30] @ rng.normal(size=30) + rng.normal(size=150)
    plain, copied = (lasso_path(each, b, intercept=True) for each in (A, np.tile(A, (1, 12))))
    assert copied.objectives == pytest.approx(plain.objectives, rel=2e-6)
    assert copied[-1].n_products < 160


@pytest.mark.parametrize("case", ["plain", "copies", "ridge", "bounds"])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_listing_columns_in_the_driver_gives_the_answer_of_rounds(case, loss, monkeypatch):
    """The last three cases have more ties, or a larger support, than the list can hold."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(40, 480))
    b = np.sign(A[:, :5].sum(axis=1) + rng.normal(size=40))
    if case == "copies":
        A[:, 100:] = A[:, :1]
    more = {"ridge": {"ridge": 300.0}, "bounds": {"lower": -0.002, "upper": 0.002}}.get(case, {})
    call = partial(lasso, A, b, 0.2, loss=loss, intercept=True, **more)
    follow = partial(lasso_path, A, b, n_lams=8, loss=loss, intercept=True, **more)
    listed, path = call(), follow()
    monkeypatch.setattr(tuned, "LISTED_COLUMNS", 0)
    assert listed.objective == pytest.approx((rounds := call()).objective, rel=2e-6)
    assert path.objectives == pytest.approx(follow().objectives, rel=2e-6)
    assert (case, loss) != ("plain", "logistic") or listed.n_iter < rounds.n_iter
