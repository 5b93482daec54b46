"""Labels, weights and kinds of data that go with groups, and what is refused."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose

import sparseopt
from sparseopt import lam_max, lasso, lasso_path, solve_many
from tests.support.checks import LOSSES, MAIN_KINDS, Operator, assert_certified
from tests.support.group_oracle import Grouped, call, planted_groups

PROBLEM = planted_groups(30, 12, count=4)
A, b, CODES, LAM = PROBLEM.A, PROBLEM.b, PROBLEM.groups, PROBLEM.lam
WEIGHTS = np.array([0.5, 3.0, np.inf, 0.0])


def solved(A=A, **keywords):
    return lasso(A, b, LAM, tol=1e-12, **keywords).x


@pytest.mark.parametrize(
    "labels",
    [
        [-7, 0, 3, 10**12],
        ["a", "ab", "b", "z"],
        [0.5, 1.5, 2.0, np.inf],
        [("a", 1), ("a", 2), ("b", 0), ("b", 1)],
        list(np.datetime64("2020-01-01") + np.arange(4)),
    ],
)
def test_weights_follow_sorted_labels_or_a_mapping(labels):
    groups, expected = [labels[g] for g in CODES], solved(groups=CODES, weights=WEIGHTS)
    assert not expected[CODES == 2].any()
    assert_allclose(solved(groups=groups, weights=WEIGHTS), expected)
    mapping = dict(zip(labels[::-1], WEIGHTS[::-1], strict=True))
    assert_allclose(solved(groups=groups, weights=mapping), expected)


def test_a_label_that_a_mapping_omits_keeps_its_default_weight():
    weights = np.r_[5.0, np.sqrt(np.bincount(CODES))[1:]]
    assert_allclose(solved(groups=CODES, weights={0: 5}), solved(groups=CODES, weights=weights))


def test_a_table_matches_groups_by_column_and_weights_by_label():
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame(A, columns=list("abcdefghijkl"))
    groups = pd.Series(np.array(list("dcba"))[CODES], table.columns)[::-1]
    weights, expected = pd.Series(WEIGHTS, list("dcba")), solved(groups=CODES, weights=WEIGHTS)
    for given in (groups, groups.to_dict(), groups.astype("category")):
        assert_allclose(solved(table, groups=given, weights=weights), expected, atol=1e-6)
    batch = solve_many(lasso, table, np.c_[b, -b], LAM, groups=groups, weights=weights, tol=1e-12)
    assert_allclose(batch.xs.toarray(), [expected, -expected], atol=1e-6)
    with pytest.raises(ValueError, match=r"groups has no label for the columns.*'l'"):
        solved(table, groups=groups[1:])


def test_groups_of_one_and_a_whole_share_are_the_plain_lasso():
    assert_allclose(solved(groups=np.arange(12)), solved())
    assert_allclose(solved(groups=CODES, l1_share=1), solved())


@pytest.mark.parametrize(
    ("keywords", "error", "text"),
    [
        ({"groups": CODES[1:]}, ValueError, r"groups has shape \(11,\) but A has 12 columns"),
        ({"groups": 3}, ValueError, "one label for each column"),
        ({"groups": [[0, 1], [2, 3]]}, ValueError, "one label for each column"),
        ({"groups": [[j] for j in range(12)]}, TypeError, "groups holds lists"),
        ({"groups": str.lower}, TypeError, "groups is a function"),
        ({"groups": {"a": 1}}, TypeError, "groups is a mapping"),
        ({"groups": [np.nan, *CODES[1:]]}, ValueError, "groups has a missing label"),
        ({"groups": [None, *CODES[1:]]}, ValueError, "groups has a missing label"),
        ({"groups": ["a", *range(11)]}, TypeError, "cannot be sorted"),
        ({"weights": np.ones(12)}, ValueError, "weights has shape .* groups has 4 labels"),
        ({"weights": {9: 1}}, ValueError, "weights has the labels.*9"),
        ({"weights": [1, -1, 1, 1]}, ValueError, "weights is -1 for the group 1"),
        ({"weights": [1, 1, np.nan, 1]}, ValueError, "weights is nan for the group 2"),
        ({"l1_share": 1.5}, ValueError, "l1_share is 1.5"),
        ({"l1_share": 0.5, "groups": None}, ValueError, "l1_share is 0.5 but groups"),
        ({"method": "tmap"}, ValueError, "'tmap'.*groups"),
        ({"lower": -1.0}, ValueError, "lower.*groups"),
        ({"penalty": "mcp"}, ValueError, "penalty.*groups"),
    ],
)
@pytest.mark.parametrize("solver", [lasso, lasso_path])
def test_bad_input_is_named(solver, keywords, error, text):
    with pytest.raises(error, match=text):
        solver(A, b, LAM if solver is lasso else [LAM], **{"groups": CODES} | keywords)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("kind", MAIN_KINDS)
def test_factors_with_all_their_levels(loss, kind):
    rng = np.random.default_rng(0)
    blocks = [np.eye(k)[rng.integers(k, size=80)] for k in (2, 5, 9, 3)]
    X = np.hstack([*blocks, blocks[1], np.ones((80, 1))])
    problem = planted_groups(80, 25, loss=loss).but(
        A=X, groups=np.repeat(range(5), [2, 5, 9, 3, 6]), intercept=True
    )
    for weights in (None, np.array([0, 1, 2, 0, 3.0])):
        own = problem.but(weights=weights)
        path = call(lasso_path, own, kind=kind, n_lams=12, min_ratio=1e-4)
        for lam, result in zip(path.lams, path, strict=True):
            assert_certified(own.but(lam=lam), result)


@pytest.mark.parametrize("share", [0.0, 0.4])
@pytest.mark.parametrize(("of_A", "of_b"), [(1e-30, 1e25), (1e40, 1e-20)])
def test_no_path_depends_on_the_units(share, of_A, of_b):
    problem = planted_groups(40, 400, count=90).but(share=share, intercept=True)
    plain = call(lasso_path, problem, n_lams=30)
    scaled = call(lasso_path, problem.but(A=of_A * problem.A, b=of_b * problem.b), n_lams=30)
    assert_allclose(scaled.lams, plain.lams * of_A * of_b, rtol=1e-12)
    assert_allclose(scaled.objectives, plain.objectives * of_b**2, rtol=2e-6)


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
def test_standardize_is_the_fit_on_scaled_columns(kind):
    problem = planted_groups(50, 300, count=70, loss="logistic", density=0.3)
    X = problem.A.toarray() * np.geomspace(1e-3, 1e3, 300)
    keywords = {"groups": problem.groups, "loss": "logistic", "intercept": True, "n_lams": 20}
    path = lasso_path(kind(X), problem.b, standardize=True, **keywords)
    scaled = problem.but(A=X / X.std(axis=0), intercept=True)
    for k in (5, 19):
        own, x = scaled.but(lam=path.lams[k]), path[k].x * X.std(axis=0)
        assert own.dual_violation(path[k].dual) <= 1e-10
        dual_value = own.dual_value(path[k].dual)
        assert own.objective(x, path[k].intercept) == pytest.approx(dual_value, rel=1e-6)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_dask(loss):
    da = pytest.importorskip("dask.array")
    problem = planted_groups(200, 60, loss=loss).but(intercept=True, share=0.2)
    X, keywords = da.from_array(problem.A, (70, 60)), {"groups": problem.groups, "l1_share": 0.2}
    keywords |= {"loss": loss, "intercept": True}
    assert_certified(problem, lasso(X, problem.b, problem.lam, **keywords))
    path = lasso_path(X, problem.b, n_lams=8, **keywords)
    assert_certified(problem.but(lam=path.lams[-1]), path[-1])


@pytest.mark.parametrize("n", [20, 260])
@pytest.mark.parametrize(
    ("field", "kind", "changes"),
    [
        (float, np.asarray, {}),
        (float, sp.csr_array, {"share": 0.3}),
        (float, Operator, {"nonneg": True}),
        (complex, np.asarray, {}),
    ],
)
def test_a_group_takes_its_rows_of_a_matrix_x(n, field, kind, changes):
    rng = np.random.default_rng(0)
    X, B = (rng.normal(size=(30, k * (1 + (field is complex)))).view(field) for k in (n, 3))
    groups = rng.permutation(n) % (n // 3)
    keywords = {"groups": groups, "l1_share": changes.get("share", 0.0)}
    keywords["nonneg"] = "nonneg" in changes
    lam = 0.1 * lam_max(kind(X), B, **keywords)
    result = lasso(kind(X), B, lam, **keywords)

    def flat(v):
        return np.ascontiguousarray(v).view(float).ravel()

    real = np.kron(X.real, np.eye(flat(B).size // 30))
    if field is complex:
        real += np.kron(X.imag, np.kron(np.eye(3), [[0, -1], [1, 0]]))
    labels, weights = groups.repeat(real.shape[1] // n), np.sqrt(np.bincount(groups))
    problem = Grouped(A=real, b=flat(B), lam=lam, groups=labels, weights=weights, **changes)
    assert problem.dual_violation(flat(result.dual)) <= 1e-10
    dual_value = problem.dual_value(flat(result.dual))
    assert problem.objective(flat(result.x)) == pytest.approx(dual_value, rel=1e-6)


def test_sparse_groups_of_complex_data_are_refused():
    with pytest.raises(ValueError, match=r"l1_share.*complex"):
        lasso(A, 1j * b, LAM, groups=CODES, l1_share=0.5)


def test_a_loss_without_a_gap_ends_stationary():
    class Own:
        def value(self, z, b):
            return np.log(np.cosh(z - b))

        def derivative(self, z, b):
            return np.tanh(z - b)

        def curvature(self, z, b):
            return np.cosh(z - b) ** -2

    result = lasso(A, b, LAM, groups=CODES, loss=Own())
    assert result.status is sparseopt.Status.STATIONARY
    descent = A.T @ np.tanh(b - A @ result.x)
    problem = PROBLEM.but(groups=CODES)
    assert norm(problem.shrunk(result.x + descent) - result.x) <= 1e-5 * norm(descent)
