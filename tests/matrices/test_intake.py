"""Bad input is refused alike wherever it enters."""

import threading

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import sparseopt
from sparseopt import estimators, lam_max, lasso, solve_many
from sparseopt._dask import row_blocks
from sparseopt.estimators import Lasso, LassoCV, SparseCoxRegression, SparseLogisticRegression

RNG = np.random.default_rng(0)
A = RNG.normal(size=(20, 4))
B = np.exp(A[:, 0])
SURVIVAL = np.c_[B, np.ones(20)]
INDEX = RNG.permutation(20)
FRAME = pd.DataFrame(A, INDEX, list("abcd"))

TAKES_A_MATRIX = {
    "lasso": lambda X: lasso(X, B, 1),
    "columns of b": lambda X: lasso(X, A, 1),
    "B": lambda X: solve_many(lasso, A, X, 1),
    "fit": lambda X: Lasso(standardize=True).fit(X, B),
    "search": lambda X: LassoCV().fit(X, B),
    "Cox": lambda X: SparseCoxRegression().fit(X, SURVIVAL),
    "predict": lambda X: Lasso().fit(A, B).predict(X),
    "score": lambda X: SparseLogisticRegression().fit(A, B > 1).score(X, B > 1),
}
TAKES_A_VECTOR = {
    "b": lambda X, v: lasso(X, v, 1),
    "prepared b": lambda X, v: lam_max(sparseopt.prepare(X), b=v),
    "sample_weight": lambda X, v: sparseopt.best_subset(X, B, 1, sample_weight=v),
    "batch's offset": lambda X, v: solve_many(lasso, X, A, 1, offset=v),
    "y": lambda X, v: Lasso().fit(X, v),
    "scored y": lambda X, v: Lasso().fit(X, B).score(X, v),
    "estimator's sample_weight": lambda X, v: LassoCV().fit(X, B, v),
    "predicted offset": lambda X, v: Lasso().fit(X, B).predict(X, offset=v),
    "exposure": lambda X, v: estimators.SparsePoissonRegressor().fit(X, B, exposure=v),
}
TAKES_LABELS = {
    "b": lambda X, v: lasso(X, v, 1, loss="logistic"),
    "y": lambda X, v: SparseLogisticRegression().fit(X, v),
    "scored y": lambda X, v: SparseLogisticRegression().fit(X, B > 1).score(X, v),
    "strata": lambda X, v: SparseCoxRegression().fit(X, SURVIVAL, strata=v),
    "Cox's strata": lambda X, v: lasso(X, SURVIVAL, 1, loss=sparseopt.Cox(strata=v)),
    "groups": lambda X, v: LassoCV().fit(X, B, groups=v),
}


def malformed(form):
    matrix = sp.csr_array(A).asformat(form)
    (matrix.row if form == "coo" else matrix.rows[0] if form == "lil" else matrix.indices)[1] = (
        10**8
    )
    return matrix


@pytest.mark.parametrize("call", TAKES_A_MATRIX)
def test_bad_matrix(call):
    cases = [(malformed(form), "malformed sparse") for form in ("csr", "csc", "coo", "bsr", "lil")]
    masked = np.ma.masked_greater(A, 1)
    for X, message in [*cases, (masked, "masked"), (list(masked), "masked")]:
        with pytest.raises(ValueError, match=message):
            TAKES_A_MATRIX[call](X)
    with pytest.raises(ValueError, match="is text"):
        TAKES_A_MATRIX[call](A.astype(str).astype(object))


@pytest.mark.parametrize("call", TAKES_A_VECTOR)
def test_bad_vector(call):
    masked = np.ma.masked_greater(B, 1)
    for values, message in [
        (masked, "masked"),
        (da.from_array(masked, 10, asarray=False), "masked"),
        (pd.Series(["1.100"] * 20, dtype=object), "'1.100' is text.*to_numeric.*OneHotEncoder"),
        (["1.100"] * 20, "'1.100' is text"),
        (pd.Series(B, INDEX).sort_values(), "index in another order"),
    ]:
        is_indexed = "index" in message
        with pytest.raises(ValueError, match=message):
            TAKES_A_VECTOR[call](FRAME if is_indexed else A, values)


@pytest.mark.parametrize("call", TAKES_LABELS)
def test_bad_labels(call):
    words = ["no", "yes"] * 10
    for values, message in [
        ([*words[1:], None], "missing"),
        ([*words[1:], np.nan], "missing"),
        (pd.Series([*words[1:], None], INDEX, "string"), "missing"),
        (np.ma.array(words, mask=B > 2), "masked"),
        (pd.Series(words), "index in another order"),
    ]:
        with pytest.raises(ValueError, match=message):
            TAKES_LABELS[call](FRAME, values)


def test_the_same_index_or_an_unrelated_one_goes_by_position():
    for index in (INDEX, INDEX + 1, pd.MultiIndex.from_arrays([INDEX, INDEX])):
        assert lam_max(FRAME, pd.Series(B, index)) == pytest.approx(abs(A.T @ B).max())


@pytest.mark.parametrize(
    "labels",
    [
        range(4),
        [400, 402, 404, np.nan],
        pd.MultiIndex.from_product([["a", "b"], [0, 1]]),
        np.array([*"abcd"]),
    ],
)
def test_columns_are_held_to_their_labels_of_any_kind(labels):
    table = pd.DataFrame(A, columns=labels)
    model = Lasso(0.01).fit(table, B)
    assert_allclose(model.predict(table.copy()), A @ model.coef_ + model.intercept_)
    with pytest.raises(ValueError, match="same order"):
        model.predict(table.iloc[:, ::-1])


def test_rows_that_dask_has_sorted_are_not_matched_by_position():
    b = pd.Series(B, INDEX)
    for X, y in [(dd.from_pandas(FRAME, 2), b), (FRAME, dd.from_pandas(b, 2))]:
        for call in (lam_max, Lasso().fit):
            with pytest.raises(ValueError, match=r"index in another order.*sort=False"):
                call(X, y)
    table = dd.from_pandas(FRAME.rename(columns={"a": "chunks"}), 2, sort=False)
    assert lam_max(table, b) == pytest.approx(abs(A.T @ B).max())
    assert_allclose(Lasso(0.1).fit(table, b).coef_, Lasso(0.1).fit(A, B).coef_)


def test_overlapping_passes_give_dask_its_setting_back():
    key, seen = "distributed.admin.large-graph-warning-threshold", []
    first, second = (row_blocks._allowance(np.empty(size)) for size in (200_000, 300_000))
    with dask.config.set({key: 10**7}):
        first.__enter__()
        (thread := threading.Thread(target=second.__enter__)).start()
        thread.join()
        for each in (first, second):
            each.__exit__(None, None, None)
            seen.append(dask.config.get(key))
    assert seen == [10**7 + 8 * 300_000, 10**7]
