"""solve_many: each signal has the answer and the proof of its own call, by whichever route."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls
from sklearn.linear_model import orthogonal_mp

import sparseopt
from sparseopt import ConvergenceWarning, Status, solve_many
from sparseopt._api.signal_run import SignalRun
from sparseopt._tuning import signals as tuned
from sparseopt.estimators import ElasticNet

from ..support.ball_checks import BallProblem, assert_denoised
from ..support.checks import KINDS, MAIN_KINDS, assert_certified, keywords, may_stop_short
from ..support.oracles import Penalised
from ..support.strategies import filled, problems

fewer = settings(max_examples=settings().max_examples // 3)
LEVELS = {
    sparseopt.lasso: (0.3,),
    sparseopt.lasso_ball: (1.5,),
    sparseopt.bpdn: (1.0,),
    sparseopt.bounded: (-0.01, 0.05),
    sparseopt.simplex: (2.0,),
    sparseopt.best_subset: (3,),
}


def signals(m=20, n=40, count=30, noise=0.1):
    rng = np.random.default_rng(0)
    A = (rng.normal(size=(m, n)) + rng.normal(size=(m, 1))).astype(np.float32).astype(float)
    X = rng.normal(size=(n, count)) * (rng.random((n, count)) < 3 / n)
    return A, A @ X + noise * rng.normal(size=(m, count))


def own_calls(batch):
    """Count the signals that the compiled route left."""
    return sum(result is not None for result in batch._results["result"])


@st.composite
def batches(draw):
    p = draw(problems(["squared"]))
    return (
        p,
        draw(filled((len(p.b), 3), [1, -1, 0, 2, -2, 3, 5])),
        draw(st.sampled_from(MAIN_KINDS)),
    )


@fewer
@given(batches(), st.data())
def test_lasso_and_ball_are_certified(batch, data):
    (p, B, kind), levels = batch, data.draw(filled(3, [0.5, 0.125, 2, 0]))
    x0 = data.draw(st.none() | filled((3, p.n), [0, 0.25, -1]))
    call = {"x0": x0} | keywords(p)
    for b, lam, result in zip(
        B.T, levels, solve_many(sparseopt.lasso, KINDS[kind](p.A), B, levels, **call), strict=True
    ):
        assert_certified(p.but(b=b, lam=lam), result)
    for b, tau, result in zip(
        B.T,
        levels,
        solve_many(sparseopt.lasso_ball, KINDS[kind](p.A), B, levels, **call),
        strict=True,
    ):
        BallProblem(p.but(b=b), tau).assert_certified(result)


@fewer
@given(batches(), st.sampled_from([0.0, 0.5, 2.0]))
def test_bpdn_is_certified_or_infeasible(batch, sigma):
    p, B, kind = batch
    model = {name: value for name, value in keywords(p).items() if name != "loss"}
    found = may_stop_short(solve_many, sparseopt.bpdn, KINDS[kind](p.A), B, sigma, **model)
    for b, result in zip(B.T, found, strict=True):
        if result.converged:
            assert_denoised(p.but(b=b), sigma, result)
        else:
            assert (
                result.status
                is may_stop_short(sparseopt.bpdn, KINDS[kind](p.A), b, sigma, **model).status
            )


@pytest.mark.parametrize("solver", LEVELS)
@pytest.mark.parametrize("shape", [(20, 40), (60, 12)])
@pytest.mark.parametrize("kind", ["C", "csr"])
@pytest.mark.parametrize("is_plain", [True, False])
def test_blocks_agree_with_own_calls(solver, shape, kind, is_plain):
    A, B = signals(*shape, count=6)
    rows = np.resize([1, 0.5, 0, 2], len(A))
    model = (
        {}
        if is_plain
        else {"intercept": True, "sample_weight": rows, "offset": 3 * rows, "ridge": 0.01}
    )
    levels = (
        (15.0,)
        if solver is sparseopt.bpdn and not is_plain
        else (1.5,)
        if solver is sparseopt.bpdn
        else LEVELS[solver]
    )
    batch = solve_many(solver, KINDS[kind](A), B, *levels, **model)
    assert batch.converged
    assert own_calls(batch) == 0
    for j, b in enumerate(B.T):
        own, result = solver(A, b, *levels, tol=1e-10, **model), batch[j]
        assert result.status is own.status
        assert result.objective == batch.objectives[j] == pytest.approx(own.objective, rel=1e-6)
        np.testing.assert_allclose(result.x, own.x, atol=1e-5)
        assert batch.intercepts[j] == pytest.approx(own.intercept, abs=1e-5)
        if own.dual is not None and own.x.any():
            np.testing.assert_allclose(result.dual, own.dual, atol=1e-4)


def test_nonnegative_least_squares_is_scipys():
    A, B = signals(60, 12)
    batch = solve_many(sparseopt.bounded, A, B, 0)
    np.testing.assert_allclose(batch.xs.toarray(), [nnls(A, b)[0] for b in B.T], atol=1e-10)
    assert own_calls(batch) == 0
    for b, result in zip(B.T, batch, strict=True):
        assert_certified(
            Penalised(A=A, b=b, lam=0.0, nonneg=True),
            result.__class__(**vars(result) | {"tau": result.x.sum()}),
        )


def test_basis_pursuit_recovers_and_proves():
    A, B = signals(noise=0)
    B[:, :5] = np.random.default_rng(1).normal(size=(20, 5))
    batch = solve_many(sparseopt.basis_pursuit, A, B)
    assert own_calls(batch) <= 1
    for b, result in zip(B.T, batch, strict=True):
        assert_denoised(Penalised(A=A, b=b, lam=0.0), 0.0, result)


@pytest.mark.parametrize("k", [1, 4, 9])
def test_subsets_never_lose_to_the_pursuit_and_no_swap_helps(k):
    A, B = signals(noise=1)
    batch = solve_many(sparseopt.best_subset, A, B, k)
    pursuit = 0.5 * ((B - A @ orthogonal_mp(A, B, n_nonzero_coefs=k)) ** 2).sum(axis=0)
    assert (batch.objectives <= pursuit * (1 + 1e-9)).all()
    assert batch.gaps is None
    for b, result in zip(B.T[:3], batch, strict=False):
        for i, j in np.ndindex(k, 40):
            block = A[:, np.r_[np.delete(result.support, i), j]]
            left = b - block @ np.linalg.lstsq(block, b, rcond=None)[0]
            assert 0.5 * left @ left >= result.objective * (1 - 1e-6)


def test_subsets_take_a_size_a_signal_and_constraints():
    A, B = signals(count=3)
    kept = solve_many(sparseopt.best_subset, A, B, [1, 2, 5], include=[7])
    assert [r.support.size for r in kept] == [1, 2, 5]
    assert kept.xs.toarray()[:, 7].all()
    assert solve_many(sparseopt.best_subset, A, B, 4, nonneg=True).xs.min() == 0


@pytest.mark.parametrize("solver", [sparseopt.lasso, sparseopt.bpdn, sparseopt.simplex])
def test_gram_rows_on_demand(solver):
    A, B = signals(12, 4200, count=20)
    batch = solve_many(solver, A, B, *LEVELS[solver], intercept=True)
    assert own_calls(batch) == 0
    for j in (0, 19):
        own = solver(A, B[:, j], *LEVELS[solver], intercept=True)
        assert batch.objectives[j] == pytest.approx(own.objective, rel=2e-6, abs=1e-12)
    assert np.array_equal(
        solve_many(solver, A, B, *LEVELS[solver], intercept=True, n_threads=2).xs.data,
        batch.xs.data,
    )


@pytest.mark.parametrize("bounds", [(-0.1, 0.2), (0.05, 0.3), (-np.inf, -0.01), (0, 0.1)])
def test_blocks_take_bounds_beside_the_penalty(bounds):
    (A, B), (lower, upper) = signals(count=20), bounds
    batch = solve_many(sparseopt.lasso, A, B, 0.3, lower=lower, upper=upper)
    assert own_calls(batch) == 0
    for x, b in zip(batch.xs.toarray(), B.T, strict=True):
        v = x - A.T @ (A @ x - b)
        assert x == pytest.approx(np.clip(v - np.clip(v, -0.3, 0.3), lower, upper), abs=1e-8)


def test_threads_do_not_change_the_answers(monkeypatch):
    monkeypatch.setattr(tuned, "MOST_BLOCK", 16)
    A, B = signals(count=100)
    one, three = (solve_many(sparseopt.lasso, A, B, 0.3, n_threads=count) for count in (1, 3))
    assert np.array_equal(one.xs.toarray(), three.xs.toarray())
    assert np.array_equal(one.gaps, three.gaps)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_units_do_not_matter(unit):
    A, B = signals()
    plain, scaled = (
        solve_many(sparseopt.lasso, A, B, 0.3),
        solve_many(sparseopt.lasso, A / unit, B * unit, 0.3),
    )
    np.testing.assert_allclose(scaled.xs.toarray() / unit**2, plain.xs.toarray(), atol=1e-9)


def test_a_huge_row_hides_no_misfit():
    A, B = signals(60, 12, count=3)
    A[0], A[:, 0], B[0] = 0, 0, 1e20
    A[0, 0] = 1e20
    batch = may_stop_short(solve_many, sparseopt.bounded, A, B, 0)  # its rounding bars a proof
    np.testing.assert_allclose(
        batch.xs.toarray()[:, 1:], [nnls(A[1:, 1:], b)[0] for b in B[1:].T], atol=1e-6
    )


@pytest.mark.parametrize(
    "change", [{"loss": "logistic"}, {"method": "tmap"}, {"standardize": True, "ridge": 1.0}]
)
def test_other_cases_are_a_loop(change, monkeypatch):
    A, B = signals(count=3)
    B = np.sign(B)
    monkeypatch.setattr(SignalRun.__init__, "__defaults__", (0, 200))  # holds one dual
    batch = solve_many(sparseopt.lasso, A, B, 0.3, **change)
    assert [result.dual is None for result in batch._results["result"]] == [False, True, True]
    for b, result in zip(B.T, batch, strict=True):
        own = sparseopt.lasso(A, b, 0.3, **change)
        np.testing.assert_allclose(result.x, own.x, atol=1e-8)
        np.testing.assert_allclose(result.dual, own.dual, atol=1e-8)


def test_complex_signals():
    A, B = signals(count=4)
    batch = solve_many(sparseopt.lasso, A, B[:, :2] + 1j * B[:, 2:], 0.3, intercept=True)
    own = sparseopt.lasso(A, B[:, 1] + 1j * B[:, 3], 0.3, intercept=True)
    np.testing.assert_allclose(batch[1].x, own.x, atol=1e-8)
    assert batch.intercepts[1] == pytest.approx(own.intercept)


def test_names_and_standardize():
    A, B = signals(n=3)
    table, model = (
        pd.DataFrame(A * [1, 100, 1], columns=list("abc")),
        {"standardize": True, "weights": {"c": np.inf}},
    )
    batch = solve_many(sparseopt.lasso, table, B, 0.3, **model)
    own = sparseopt.lasso(table, B[:, 4], 0.3, **model).nonzero_coefficients()
    assert batch[4].nonzero_coefficients() == pytest.approx(own)
    assert (batch.names, own_calls(batch)) == (("a", "b", "c"), 0)


def test_one_hard_signal_spoils_no_other():
    A, B = signals(60, 12, count=5)
    B[:, 3] = 100 * np.resize([1, -1], 60)
    with pytest.warns(
        ConvergenceWarning, match="1 of 5 signals .* column 3 of B. Infeasible"
    ) as caught:
        batch = solve_many(sparseopt.bpdn, A, B, 2.0)
    assert [warning.filename for warning in caught] == [__file__]
    assert [status is Status.OPTIMAL for status in batch.statuses] == [
        True,
        True,
        True,
        False,
        True,
    ]


@pytest.mark.parametrize("store", ["memmap", "sparse", "dask", "frame"])
def test_kinds_of_b(store, tmp_path):
    A, B = signals()
    np.save(tmp_path / "b.npy", B)
    stored = {
        "memmap": np.load(tmp_path / "b.npy", mmap_mode="r"),
        "sparse": sp.csr_array(B),
        "dask": da.from_array(B, chunks=(10, 7)),
        "frame": pd.DataFrame(B),
    }[store]
    lams = np.linspace(0.1, 1, 30)
    batch, plain = (solve_many(sparseopt.lasso, A, each, lam=lams) for each in (stored, B))
    np.testing.assert_allclose(batch.xs.toarray(), plain.xs.toarray(), atol=1e-10)
    np.testing.assert_allclose(batch[-2].dual, plain[-2].dual, atol=1e-10)


def test_a_batch_slices_and_pickles_whole():
    A, B = signals()
    batch = solve_many(sparseopt.lasso, A, B, 0.3)
    stored, dual = pickle.dumps(batch[10::2]), batch[12].dual
    assert b"sparseopt._" not in stored
    B[:, 12] *= 2
    assert batch[12].dual is None
    np.testing.assert_allclose(pickle.loads(stored)[1].dual, dual, atol=1e-12)
    assert repr(batch).startswith("Batch(30 signals, 30 converged")


def test_a_dual_proves_the_stored_point_where_sigma_is_the_least_misfit():
    A, b = np.array([[1.0], [-1.0]]), np.array([1.0, 0.0])
    B = np.column_stack([np.ones(2), np.ones(2), b])
    result = solve_many(sparseopt.bpdn, A, B, 0.5, ridge=2.0, intercept=True)[2]
    assert result.x == pytest.approx([0.25], abs=1e-4)
    assert_denoised(Penalised(A=A, b=b, lam=0.0, ridge=2.0, intercept=True), 0.5, result)


def test_an_earlier_batch_starts_the_next():
    A, B = signals()
    first = solve_many(sparseopt.lasso, A, B, 0.3)
    warm, cold = (solve_many(sparseopt.lasso, A + 0.01, B, 0.3, x0=x0) for x0 in (first.xs, None))
    np.testing.assert_allclose(warm.xs.toarray(), cold.xs.toarray(), atol=1e-8)
    assert solve_many(sparseopt.lasso, A, B, 0.3, x0=first.xs, max_iter=0).converged


def test_limits_hold_for_the_whole_batch(capsys):
    A, B = signals()
    late = may_stop_short(solve_many, sparseopt.lasso, A, B, 0.3, max_time=0)
    assert set(late.statuses) == {Status.TIME_LIMIT}
    assert (late.xs.shape, late[3].gap, late[3].dual) == ((30, 40), np.inf, None)
    stopped = may_stop_short(solve_many, sparseopt.lasso, A, B, 0.3, callback=lambda _: True)
    assert set(stopped.statuses[1:]) == {Status.STOPPED}
    solve_many(sparseopt.lasso, A, B, 0.3, progress=True)
    shown = capsys.readouterr().err
    assert "30/30" in shown
    assert shown.count("\n") == 1


def test_estimators_fit_many_targets_at_once(monkeypatch):
    A, B = signals()
    single = ElasticNet(0.05, standardize=True).fit(A, B[:, 7])
    monkeypatch.setattr(ElasticNet, "_solve", None)
    model = ElasticNet(0.05, standardize=True).fit(A, B)
    np.testing.assert_allclose(model.coef_[7], single.coef_, atol=1e-7)
    assert model.result_[7].objective == pytest.approx(single.result_.objective, rel=1e-8)


NAN = np.array([[1, 2, np.nan, np.inf], [0, 0, 0, 0]])


@pytest.mark.parametrize(
    ("bad", "error", "words"),
    [
        ({"B": NAN}, ValueError, "NaN or inf in column 2"),
        ({"B": da.from_array(NAN[:, :3], chunks=(2, 2))}, ValueError, "NaN or inf in column 2"),
        ({"B": np.ones(2)}, ValueError, "one column a signal"),
        ({"B": np.ones((3, 2))}, ValueError, r"pass B\.T"),
        ({"B": [[1, 1e70], [1, 1]]}, ValueError, "Column 1 of B"),
        ({"solver": sparseopt.lasso_path}, TypeError, "solver is"),
        ({"solver": sparseopt.basis_pursuit}, TypeError, "takes none"),
        ({"level": None}, TypeError, "lam"),
        ({"level": [1, 2, 3]}, ValueError, "lam has shape"),
        ({"level": [1, -2]}, ValueError, r"lam\[1\]"),
        ({"x0": np.ones((3, 2))}, ValueError, "a row for each signal"),
        ({"ridge": -1}, ValueError, "ridge"),
        ({"n_threads": 0}, ValueError, "n_threads"),
        ({"alpha": 1}, TypeError, "alpha"),
    ],
)
def test_bad_input(bad, error, words):
    with pytest.raises(error, match=words):
        solve_many(**{"solver": sparseopt.lasso, "A": np.eye(2), "B": np.eye(2), "level": 1} | bad)


@pytest.mark.parametrize("solver", [sparseopt.bounded, sparseopt.simplex])
def test_the_refusal_of_a_matrix_b_points_here(solver):
    with pytest.raises(ValueError, match="solve_many"):
        solver(np.eye(3), np.ones((3, 2)))


@pytest.mark.parametrize("weights", [None, [1, 2, 0, np.inf, 0.5]])
def test_tau_is_the_norm_where_every_lam_is_zero(weights):
    A, B = signals(n=5)
    batch = solve_many(sparseopt.lasso, A, B, 0.0, weights=weights, nonneg=True)
    sizes = np.ones(5) if weights is None else np.nan_to_num(weights, posinf=0)
    assert own_calls(batch) < len(batch)
    assert [r.tau for r in batch] == pytest.approx([sizes @ r.x for r in batch])


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(("atoms", "k"), [("gaussian", 7), ("gaussian", 8), ("bumps", 14)])
def test_a_subset_is_the_fit_on_its_own_support(atoms, k, intercept):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(8, 20))
    if atoms == "bumps":  # some supports have a condition number above 1e10
        A = np.exp(-20 * np.subtract.outer(np.linspace(0, 1, 16), np.linspace(0, 1, 40)) ** 2)
    B = rng.normal(size=(len(A), 60 if atoms == "gaussian" else 6))
    found = [
        *zip(B.T, solve_many(sparseopt.best_subset, A, B, k, intercept=intercept), strict=True)
    ]
    for b in B.T[:3]:
        found += [(b, sparseopt.best_subset(A, b, k, intercept=intercept))]
        found += [(b, r) for r in sparseopt.best_subset_path(A, b, [k - 1, k], intercept=intercept)]
    for b, result in found:
        columns = np.c_[A[:, result.support], np.ones((len(b), int(intercept)))]
        least = np.linalg.norm(columns @ np.linalg.lstsq(columns, b, rcond=1e-15)[0] - b)
        rounding = 1e-9 + 1e-14 * abs(result.x).sum()
        assert np.linalg.norm(A @ result.x + result.intercept - b) <= least * (1 + 1e-6) + rounding


@pytest.mark.parametrize("solver", [sparseopt.lasso, sparseopt.lasso_ball, sparseopt.bounded])
def test_a_constant_signal_has_a_dual_point(solver):
    level = 0.0 if solver is sparseopt.bounded else 1.0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        A, B = rng.normal(size=(60, 4)), rng.normal(size=(60, 7))
        B[:, :4], B[:, 4] = [1.0, 0.1, 0.3, 7e9], 1e6 + 1e-9 * B[:, 4]
        batch = solve_many(solver, A, B, level, intercept=True, sample_weight=rng.random(60))
        assert all(result.dual is not None for result in [*batch, batch[1], batch[4]])
        assert not np.any([result.dual for result in batch[:4]])  # the residual of an exact fit
