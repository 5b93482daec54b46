"""lasso_path: every point is proven against the oracle, whatever route reached it."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sparseopt
from sparseopt import ConvergenceWarning, Status, lasso_path
from sparseopt._api.prepare import as_matrix
from sparseopt._kernels.cholesky import Factor
from sparseopt._solvers.paths.following import PathFollower

from ..support.checks import (
    KINDS,
    LOSSES,
    MAIN_KINDS,
    assert_certified,
    assert_consistent,
    keywords,
    lam_max,
    may_stop_short,
    solve,
)
from ..support.strategies import planted, problems, with_every_option

T = np.eye(3), [3, -1, 0.5]


def path_of(problem, lams=None, kind=None, **options):
    A = problem.A if kind is None else KINDS[kind](problem.A)
    return lasso_path(A, problem.b, lams, **keywords(problem) | options)


def assert_path_certified(problem, path, tol=1e-6):
    for result in path:
        assert_certified(problem.but(lam=result.lam), result, tol)


@settings(max_examples=settings().max_examples // 2)
@given(problems(), st.sampled_from(MAIN_KINDS))
def test_every_point_of_a_tiny_problem_is_certified(problem, kind):
    assert_path_certified(problem, path_of(problem, 3 * 0.8 ** np.arange(12), kind))


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(
    "change",
    [
        lambda problem: problem,
        lambda problem: problem.but(intercept=True, ridge=0.5),
        lambda problem: problem.but(nonneg=True, weights=np.linspace(0.3, 3, problem.n)),
        with_every_option,
    ],
    ids=["plain", "ridge", "nonneg", "all"],
)
def test_each_loss_and_option_agrees_with_single_solves(loss, change):
    problem = change(planted(60, 400, loss=loss, correlation=0.7))
    path = path_of(problem, n_lams=40, min_ratio=0.03)
    assert_path_certified(problem, path)
    assert path.lams == pytest.approx(lam_max(problem) * np.geomspace(1, 0.03, 40))
    assert path.taus[0] == 0 < path.taus[1]
    for i in (1, 20, 39):
        single = solve(problem.but(lam=path.lams[i]))
        assert path.objectives[i] == pytest.approx(single.objective, rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_each_kind_of_matrix(kind, loss):
    problem = planted(80, 300, loss=loss, density=0.1).but(intercept=True)
    assert_path_certified(problem, path_of(problem, kind=kind, n_lams=25, min_ratio=0.05))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [1, 8, 11])
def test_batched_product(kind, count):
    A = planted(30, 50, density=0.2).A
    rs, matrix = np.random.default_rng(0).normal(size=(count, 30)), as_matrix(KINDS[kind](A))
    np.testing.assert_allclose(matrix.rmatvecs(rs), rs @ A, atol=1e-12)
    chosen = np.array([7, 2, 40])
    np.testing.assert_allclose(matrix.columns(chosen).rmatvecs(rs), (rs @ A)[:, chosen], atol=1e-12)


@pytest.mark.parametrize("new", [1, 3, 12])
def test_members_join_the_factor_together(new):
    B = np.random.default_rng(0).normal(size=(30, 12))
    gram, factor = B.T @ B, Factor(np.full((12, 12), np.nan))
    factor.members[:] = np.arange(12)[::-1]
    for known in range(0, 12, new):
        factor.extend(gram, known + new, 0.0)
    upper = np.triu(factor.upper)
    np.testing.assert_allclose(upper.T @ upper, gram[::-1, ::-1], atol=1e-12)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("nonneg", [False, True])
def test_a_working_set_that_misses_columns_is_caught(monkeypatch, loss, nonneg):
    def face_alone(follower, _lam, lams):
        return np.union1d(np.flatnonzero(follower._point.x), [0]), lams

    monkeypatch.setattr(PathFollower, "_plan", face_alone)
    problem = planted(40, 100, loss=loss).but(nonneg=nonneg)
    assert_path_certified(problem, path_of(problem, n_lams=30, min_ratio=0.1))


def test_a_nearly_free_column_is_certified():
    problem = planted(40, 300).but(weights=np.r_[1e-14, np.ones(299)])
    assert_path_certified(problem, path_of(problem, problem.lam * np.geomspace(3, 0.3, 30)))


def test_a_large_sparse_face_is_solved_without_a_gram_block():
    problem = planted(3000, 3000, density=0.001)
    path = path_of(problem, n_lams=30)
    assert path[-1].support.size > 1000
    assert_path_certified(problem, path[::7])


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_segments_do_the_work(loss):
    path = path_of(planted(100, 1000, loss=loss))
    assert path.converged
    assert sum(result.n_iter for result in path) <= 5
    assert path[-1].n_products < 250


def test_tmap():
    problem = planted()
    assert_path_certified(problem, path_of(problem, n_lams=10, method="tmap"))


def test_a_loss_without_a_dual_ends_stationary():
    class Square:
        value = staticmethod(lambda z, b: (z - b) ** 2 / 2)
        derivative = staticmethod(lambda z, b: z - b)
        curvature = staticmethod(lambda z, b: np.ones_like(z))

    problem = planted()
    path = path_of(problem, n_lams=30, loss=Square())
    assert path.gaps is None
    assert {result.status for result in path} == {Status.STATIONARY}
    assert path.objectives == pytest.approx(path_of(problem, n_lams=30).objectives, rel=1e-8)


def test_given_lams_keep_their_order():
    lams = np.array([0.75, 5, 0, 0.75, 2, 0.7, 0.6, 1e-320])
    path = lasso_path(*T, lams)
    assert np.array_equal(path.lams, lams)
    expected = np.sign(T[1]) * np.maximum(np.abs(T[1]) - lams[:, None], 0)
    np.testing.assert_allclose(path.xs.toarray(), expected, atol=1e-9)
    assert path.xs.nnz == np.count_nonzero(expected)


def test_the_path_is_the_pareto_curve():
    problem = planted()
    path = path_of(problem, n_lams=30)
    assert (np.diff(path.taus) > 0).all()
    misfits = np.linalg.norm(path.xs @ problem.A.T - problem.b, axis=1)
    assert path.sigmas == pytest.approx(misfits)


def test_just_below_lam_max_something_enters():
    problem = planted(loss="logistic")
    path = path_of(problem, lam_max(problem) * np.array([1, 1 - 1e-9, 1 - 1e-8, 1 - 1e-7]))
    assert list(np.diff(path.xs.indptr)) == [0, 1, 1, 1]


def test_the_path_starts_at_the_fit_on_the_free_columns():
    problem = planted().but(weights=np.r_[0, 0, np.ones(23)])
    fit = np.linalg.lstsq(problem.A[:, :2], problem.b, rcond=None)[0]
    np.testing.assert_allclose(path_of(problem, n_lams=3)[0].x, np.r_[fit, np.zeros(23)])


@pytest.mark.parametrize(
    ("b", "weights", "x"), [(T[1], 0, T[1]), ([0, 0, 0], 1, [0, 0, 0]), (T[1], np.inf, [0, 0, 0])]
)
def test_where_lam_max_is_zero_so_is_the_grid(b, weights, x):
    path = lasso_path(T[0], b, weights=weights, n_lams=4)
    assert list(path.lams) == [0] * 4
    np.testing.assert_allclose(path.xs.toarray(), [x] * 4)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_integer_sample_weights_repeat_rows(loss):
    problem = planted(60, 30, loss=loss, density=0.3).but(intercept=True)
    counts = np.random.default_rng(0).integers(4, size=60)
    rows = np.repeat(np.arange(60), counts)
    options = {"n_lams": 30, "min_ratio": 0.1, "tol": 1e-10}
    weighted = path_of(problem.but(sample_weight=counts), **options)
    repeated = path_of(problem.but(A=problem.A[rows], b=problem.b[rows]), **options)
    assert weighted.lams == pytest.approx(repeated.lams)
    assert weighted.intercepts == pytest.approx(repeated.intercepts, abs=1e-6)
    np.testing.assert_allclose(weighted.xs.toarray(), repeated.xs.toarray(), atol=1e-6)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_units_do_not_matter(scale):
    problem = planted(40, 300)
    plain, scaled = (path_of(problem.but(A=c * problem.A), n_lams=40) for c in (1, scale))
    np.testing.assert_allclose(scale * scaled.xs.toarray(), plain.xs.toarray(), atol=1e-7)


def test_x0_starts_the_first_point():
    problem = planted()
    assert path_of(problem, [problem.lam], x0=solve(problem).x)[0].n_iter == 0
    assert not path_of(problem, n_lams=2, x0=np.ones(25))[0].x.any()


@pytest.mark.parametrize(
    ("limit", "status"),
    [({"max_time": 0}, Status.TIME_LIMIT), ({"max_iter": 0}, Status.ITERATION_LIMIT)],
)
def test_a_limit_leaves_honest_points_and_one_warning(limit, status):
    problem = planted()
    path = may_stop_short(path_of, problem, n_lams=30, **limit)
    assert [result.status for result in path] == [Status.OPTIMAL] + 29 * [status]
    for result in path:
        assert_consistent(problem.but(lam=result.lam), result)


def test_a_callback_stops_the_whole_path():
    problem, seen = planted(), []

    def callback(progress):
        seen.append(progress.x)
        return len(seen) == 5

    with pytest.warns(ConvergenceWarning, match="25 of 30 points") as caught:
        path = path_of(problem, n_lams=30, callback=callback)
    assert [warning.filename for warning in caught] == [__file__]
    assert np.array_equal(seen, path.xs[:5].toarray())
    assert all(r.status is Status.STOPPED and np.array_equal(r.x, seen[-1]) for r in path[5:])


def test_an_unreachable_tolerance_ends():
    path = may_stop_short(path_of, planted(), n_lams=20, tol=0)
    assert not path.converged
    assert path.gaps.max() < 1e-12


def test_separable_free_columns_are_reported():
    A, b = [[1, 1], [-1, 0], [2, 0]], [1, -1, 1]
    path = may_stop_short(lasso_path, A, b, [1, 0.9, 0.8], loss="logistic", weights=[0, 1])
    assert {result.status for result in path} == {Status.UNBOUNDED}


def test_one_progress_bar(capsys):
    lasso_path(*T, n_lams=7, progress=True)
    shown = capsys.readouterr().err
    assert "7/7" in shown
    assert shown.count("\n") == 1


def test_a_path_is_sparse_and_pickles():
    path = path_of(planted(30, 200), n_lams=30)
    copy = pickle.loads(pickle.dumps(path))
    assert isinstance(copy, sparseopt.Path)
    assert sp.issparse(copy.xs)
    assert copy.xs.has_canonical_format
    assert np.array_equal(copy[-1].x, path[-1].x)
    assert copy[-1].objective == path[-1].objective


@pytest.mark.parametrize(
    ("bad", "error", "words"),
    [
        ({"lams": []}, ValueError, "lams has shape"),
        ({"lams": 10}, ValueError, "n_lams"),
        ({"lams": [1, -1]}, ValueError, "lams has the negative"),
        ({"lams": [1, np.nan]}, ValueError, "lams contains NaN"),
        ({"n_lams": 0}, ValueError, "n_lams"),
        ({"min_ratio": 0}, ValueError, "min_ratio"),
        ({"min_ratio": 2}, ValueError, "min_ratio"),
        ({"method": "lars"}, ValueError, "method"),
    ],
)
def test_bad_input(bad, error, words):
    with pytest.raises(error, match=words):
        lasso_path(**{"A": T[0], "b": T[1]} | bad)


@pytest.mark.parametrize(("name", "loss"), [("riboflavin", "squared"), ("colon", "logistic")])
def test_real_data(real_data, name, loss):
    A, b = real_data(name)
    problem = planted(loss=loss).but(A=A.astype(float), b=b, intercept=True)
    assert_path_certified(problem, path_of(problem)[::3])
