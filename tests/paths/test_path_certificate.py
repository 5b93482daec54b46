"""The certificate of a segment is the oracle's, also at points that are far from optimal."""

import pickle

import numpy as np
import pytest

from sparseopt import lasso_path
from sparseopt._api.inputs.l1 import RealInput
from sparseopt._api.inputs.model import build_model
from sparseopt._matrices import in_memory
from sparseopt._model.certificates.batch import Shares
from sparseopt._model.certificates.gap import Certifier
from sparseopt._model.certificates.gram_segment import GramSegment
from sparseopt._model.certificates.path_segment import Beyond, PathSegment, Segment
from sparseopt._solvers.paths import blocks

from ..support.checks import KINDS, LOSSES, assert_certified, keywords
from ..support.strategies import planted, with_every_option


def penalised_throughout(problem):
    """Every option but free columns, whose dual points need a correction."""
    problem = with_every_option(problem)
    return problem.but(weights=np.where(problem.weights == 0, 0.1, problem.weights))


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("ridge", [0.0, 0.7])
@pytest.mark.parametrize("nonneg", [False, True])
@pytest.mark.parametrize("intercept", [False, True])
def test_gaps_of_poor_points_are_the_oracles(loss, ridge, nonneg, intercept):
    p = penalised_throughout(planted(30, 12, loss=loss))
    p = p.but(ridge=ridge, nonneg=nonneg, intercept=intercept, delta=0.4)
    rng, lams = np.random.default_rng(1), p.lam * np.array([30, 3, 1, 0.1])
    xs = 0.3 * rng.normal(size=(4, p.n)) * (rng.random((4, p.n)) < 0.5) * ~p.removed
    xs = abs(xs) if nonneg else xs
    model = build_model(p.A, p.b, keywords(p)["loss"], ridge, intercept, p.s, p.offset)
    segment, unit = (
        PathSegment.at(model, xs, np.zeros((4, 1)), np.zeros(4)),
        (norm := RealInput(model).norm(p.weights, nonneg)).times(1.0),
    )
    gradients, whole = -segment.neg_gradients @ p.A, (unit, model, np.arange(p.n))
    starts = segment.dual_starts(gradients, *whole, True)
    proofs = segment.certify(gradients, starts, Beyond(np.ones(4), np.zeros(4)), lams, *whole)
    for k, (x, c) in enumerate(zip(xs, segment.intercepts, strict=True)):
        at = p.but(lam=lams[k])
        theta = Certifier(norm.times(lams[k]), 1e-6, lambda: False)(model.at(x)).dual
        assert at.dual_violation(theta) <= 1e-12
        assert proofs["objective"][k] == pytest.approx(at.objective(x, c), rel=1e-12)
        assert proofs["tau"][k] == pytest.approx(at.norm(x), rel=1e-12)
        gap = (at.objective(x, c) - at.dual_value(theta)) / at.gap_scale(x, c)
        assert min(proofs["gap"][k], 1.0) == pytest.approx(gap, rel=1e-9)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(
    ("kind", "unit", "ridge"), [("float32", 2.0**70, 0), ("csr", 1e-30, 0.5), ("csc", 1e30, 0)]
)
def test_batched_points_are_certified_in_any_units(loss, kind, unit, ridge, monkeypatch):
    p = penalised_throughout(planted(50, 200, loss=loss, correlation=0.8))
    p = p.but(A=unit * p.A, ridge=ridge * unit**2, nonneg=kind == "csc")
    counts, certify = [], Segment.certify

    def counting(self, gradients, *rest):
        proofs = certify(self, gradients, *rest)
        counts.append(np.count_nonzero(proofs["gap"] <= 1e-6))
        return proofs

    monkeypatch.setattr(Segment, "certify", counting)
    path = lasso_path(KINDS[kind](p.A), p.b, n_lams=30, min_ratio=0.05, **keywords(p))
    assert sum(counts) > 15
    for result in path:
        assert_certified(p.but(lam=result.lam), result)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_a_path_stores_nothing_by_row(loss):
    few, many = (planted(m, 5, loss=loss) for m in (200, 4000))
    paths = [lasso_path(p.A, p.b, n_lams=10, **keywords(p)) for p in (few, many)]
    assert len(pickle.dumps(paths[1])) < len(pickle.dumps(paths[0])) + 500
    assert pickle.loads(pickle.dumps(paths[1]))[5].dual is None
    point = pickle.loads(pickle.dumps(paths[1][5]))
    assert_certified(many.but(lam=point.lam), point)


def test_a_dual_point_is_not_made_from_data_that_has_changed():
    p = planted(40, 5)
    A = p.A.copy()
    path = lasso_path(A, p.b, n_lams=5)
    A *= 2.0
    assert path[3].dual is None


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson"])
@pytest.mark.parametrize("change", [lambda p: p.but(intercept=True), with_every_option])
@pytest.mark.parametrize("kind", ["C", "fortran", "float32", "csr"])
def test_blocks_and_the_gram_block_give_certified_points(loss, change, kind, monkeypatch):
    for name in ("BLOCK_PASS", "BLOCK_TALLNESS"):
        monkeypatch.setattr(blocks.tuned, name, 0.0)
    monkeypatch.setattr(in_memory.tuning, "TILE_PRODUCT", 20_000)
    monkeypatch.setattr(in_memory.tuning, "THREAD_COST", 1e4)
    monkeypatch.setattr(in_memory.tuning, "PART_COST", 1.0)
    p, counts, certify = change(planted(2400, 12, loss=loss, correlation=0.6)), [], Segment.certify
    p = p.but(A=p.A.astype(np.float32).astype(float))
    follow = blocks.Blocks.follow

    def on_gram(self, *rest):
        counts.append(len(self) * isinstance(self, GramSegment))
        return certify(self, *rest)

    def in_blocks(*given):
        counts.append(len((segment := follow(*given)) or ()))
        return segment

    monkeypatch.setattr(Segment, "certify", on_gram)
    monkeypatch.setattr(blocks.Blocks, "follow", in_blocks)
    one, two = (
        lasso_path(KINDS[kind](p.A), p.b, n_lams=30, n_threads=count, **keywords(p))
        for count in (1, 2)
    )
    assert sum(counts) > 20
    assert (one.xs != two.xs).nnz == 0
    for result in one[::3]:
        assert_certified(p.but(lam=result.lam), result)


@pytest.mark.parametrize("noise", [1e-3, 1e-6, 0.0])
def test_the_gram_block_does_not_vouch_for_what_it_has_rounded_away(noise):
    rng = np.random.default_rng(0)
    p = planted(300, 6).but(intercept=True)
    p = p.but(A=p.A + 1e3, b=p.A @ np.arange(6) + noise * rng.normal(size=300))
    for result in lasso_path(p.A, p.b, n_lams=12, min_ratio=1e-11, intercept=True):
        assert_certified(p.but(lam=result.lam), result)


def test_an_infinite_objective_has_no_finite_gap():
    shares = Shares(*np.ones((4, 2)))
    fields = shares.fields(np.ones(2), np.array([np.inf, 3.0]), np.ones(2), 1.0)
    assert fields["gap"].tolist() == [np.inf, 0.5]
