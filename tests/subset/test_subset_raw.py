"""Best subsets of raw tables: columns in any units, and levels that separate some rows."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.special import expit

import sparseopt
from sparseopt import Status
from sparseopt.estimators import BestSubsetClassifier, BestSubsetClassifierCV

from ..support.checks import may_stop_short

NAMED = ["pg", "apg", "pg+", "apg+", "pg-ll", "apg-ll+"]


class ShiftedSquares:
    """A user's loss with no dual, and a constant that dwarfs the rest."""

    def value(self, z, b):
        return (z - b) ** 2 / 2 + 1e7

    def derivative(self, z, b):
        return z - b

    def curvature(self, z, b):
        return np.ones_like(z)


@pytest.mark.parametrize("loss", ["squared", ShiftedSquares()], ids=["squared", "own"])
@pytest.mark.parametrize("name", ["auto", *NAMED])
def test_answer_is_the_fit_of_its_support_beside_a_long_column(name, loss):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(60, 6))
    b = A @ [3, 2, -2, 1, 0, 0] + rng.normal(size=60)
    A *= [1e9, 1, 1e-2, 10, 1, 1]
    result = sparseopt.best_subset(A, b, 3, loss=loss, intercept=True, method=name)
    chosen = np.column_stack([A[:, result.support], np.ones(60)])
    least = np.linalg.lstsq(chosen / abs(chosen).max(axis=0), b)[1][0]
    assert result.status is Status.STATIONARY
    assert np.sum((A @ result.x + result.intercept - b) ** 2) == pytest.approx(least, rel=1e-6)


def table_with_a_pure_level(loss, seed):
    """Column 0 marks rows whose b is 0. The other rows have both classes, or positive counts."""
    rng = np.random.default_rng(seed)
    A = np.column_stack([np.arange(150) < 30, rng.normal(size=(150, 4))])
    b = rng.random(150) < expit(A[:, 1]) if loss == "logistic" else rng.poisson(np.exp(A[:, 1]))
    return A * [1, 1, 10, 0.1, 1] + [0, 0, 50, 0, 0], np.where(A[:, 0], 0.0, b)


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
@pytest.mark.parametrize("name", ["auto", "apg+"])
@pytest.mark.parametrize("seed", range(4))
def test_quasi_separation_is_unbounded(loss, name, seed):
    A, b = table_with_a_pure_level(loss, seed)
    keywords = {"loss": loss, "intercept": True, "method": name, "include": [0]}
    A = sparse.csc_array(A) if seed % 2 else A
    result = may_stop_short(sparseopt.best_subset, A, b, 3, **keywords)
    assert result.status is Status.UNBOUNDED
    assert np.isfinite(result.x).all()
    with pytest.warns(sparseopt.ConvergenceWarning, match="3 of 3 points.*No minimiser"):
        sparseopt.best_subset_path(A, b, [1, 2, 3], **keywords)

    b[0] = 1.0
    assert sparseopt.best_subset(A, b, 3, **keywords).status is Status.STATIONARY


@pytest.mark.parametrize(
    "model", [BestSubsetClassifier(2, alpha=0), BestSubsetClassifierCV(3, alpha=0, cv=3)]
)
def test_classifier_warns_of_quasi_separation_and_still_predicts(model):
    A, b = table_with_a_pure_level("logistic", 0)
    order = np.random.default_rng(0).permutation(150)
    with pytest.warns(sparseopt.ConvergenceWarning) as caught:
        model.fit(A[order], b[order])
    assert any("No minimiser" in str(warning.message) for warning in caught)
    chances = model.predict_proba(A)[:, 1]
    assert chances[:30].max() < 1e-6
    assert chances[30:].mean() == pytest.approx(b[30:].mean(), abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_huber_converges_where_residuals_dwarf_delta(seed):
    rng = np.random.default_rng(seed)
    A = rng.lognormal(size=(150, 5)) * [1e3, 1e12, 1e7, 1, 10] + [2000, 0, 0, 0, 0]
    b = A @ [1e8, 1, 1e4, 0, 0] + 1e11 * rng.standard_t(3, 150)
    result = sparseopt.best_subset(A, b, 3, loss="huber", intercept=True)
    assert result.status is Status.STATIONARY
    # At this size the loss is that of least absolute deviations, whose dual is a linear program.
    for rival in combinations(range(5), 3):
        chosen = np.c_[A[:, rival] / A[:, rival].std(axis=0), np.ones(150)]
        least = -1e11 * linprog(-b / 1e11, A_eq=chosen.T, b_eq=np.zeros(4), bounds=(-1, 1)).fun
        if [*rival] == [*result.support]:
            assert result.objective == pytest.approx(least, rel=1e-6)
        assert result.objective <= (1 + 1e-6) * least


@pytest.mark.parametrize("method", NAMED)
def test_a_column_that_is_constant_on_the_rows_that_count_stays_out(method):
    model = {"loss": "logistic", "intercept": True, "sample_weight": [0, 2, 3], "nonneg": True}
    result = sparseopt.best_subset([[0.0], [3], [3]], [-1, -1, 1], 1, method=method, **model)
    assert (result.x[0], result.intercept) == pytest.approx((0, np.log(1.5)))


def table_with_a_huge_cell(loss, seed, size):
    """Column 0 matters most. Its first cell is huge, with the trend or against it."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(80, 4))
    z = 1.2 * A[:, 0] + 0.5 * A[:, 1]
    b = {
        "poisson": rng.poisson(np.exp(0.5 * z)) * (np.arange(80) > 0),
        "cox": np.c_[rng.exponential(np.exp(-z)), (rng.random(80) < 0.7) & (np.arange(80) > 0)],
    }.get(loss, rng.random(80) < expit(z))
    A[0, 0] = size * (-1) ** seed
    return A, b, {"loss": loss, "intercept": loss != "cox"}


@pytest.mark.parametrize("size", [1e4, 1e12, 1e20])
@pytest.mark.parametrize("name", ["auto", "exact", "apg+"])
@pytest.mark.parametrize("loss", ["logistic", "squared_hinge", "poisson", "cox"])
def test_a_huge_cell_hides_neither_a_fit_nor_a_swap(loss, name, size):
    for seed, k in product(range(4), [1, 2]):
        A, b, model = table_with_a_huge_cell(loss, seed, size)
        result = may_stop_short(sparseopt.best_subset, A, b, k, method=name, **model)
        assert result.converged or (loss, name, size) == ("squared_hinge", "exact", 1e20)
        kept = {"apg+": k, "auto": k - 1, "exact": 0}[name]  # members of the rivals that it claims
        for rival in combinations(range(4), k):
            if len({*rival} & {*result.support}) >= kept:
                fit = sparseopt.bounded(A[:, rival], b, **model)
                assert result.objective <= fit.objective + 1e-5 * abs(fit.objective)


def test_an_included_column_does_not_take_the_place_of_its_negative():
    A, b = [[1, 1, 1, 1, 1], [1, 0, 3, 1, 0], [1, 0, 3, 1, 1]], [-2, -1, 1]
    result = sparseopt.best_subset(A, b, 3, loss="huber", intercept=True, nonneg=True, include=[1])
    assert np.dot(A, result.x) + result.intercept == pytest.approx(b)
