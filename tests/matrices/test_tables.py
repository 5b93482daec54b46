"""Tables give the answer of the plain array, and their names follow the columns."""

import datetime
import pickle
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pylops
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import sparseopt
from sparseopt import lasso, plot
from sparseopt.estimators import Lasso, LassoCV

RNG = np.random.default_rng(0)
A = np.c_[RNG.integers(-200, 200, 20) / 100, RNG.integers(0, 2, 20), RNG.integers(-3, 4, 20)]
B = A @ [2, -3, 1] + RNG.normal(size=20)
NAMES = ("price", "treated", "visits")
COLUMNS = {
    "price": [Decimal(f"{value:.2f}") for value in A[:, 0]],
    "treated": (A[:, 1] > 0).tolist(),
    "visits": A[:, 2].astype(int).tolist(),
}
FRAME = pd.DataFrame(A, columns=NAMES)
LIBRARIES = {
    "pandas": pd.DataFrame,
    "nullable": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "pandas-arrow": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.DataFrame,
    "arrow": pa.table,
}
tables = pytest.mark.parametrize("table", LIBRARIES.values(), ids=LIBRARIES)


@tables
def test_decimal_boolean_and_integer_columns(table):
    expected = np.linalg.lstsq(A, B, rcond=None)[0]
    result = lasso(table(COLUMNS), B, 0, tol=1e-12)
    assert result.nonzero_coefficients() == pytest.approx(dict(zip(NAMES, expected, strict=True)))
    model = Lasso(0, fit_intercept=False).fit(table(COLUMNS), B)
    assert model.nonzero_coefficients() == pytest.approx(result.nonzero_coefficients())
    assert_allclose(model.predict(table(COLUMNS)), A @ expected, atol=1e-6)


@tables
@pytest.mark.parametrize(
    ("bad", "remedy"),
    [
        ([datetime.datetime(2020, 1, 1 + day) for day in range(20)], "days since"),
        ([datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)] * 20, "days since"),
        ([datetime.date(2020, 1, 1)] * 20, "days since"),
        ([datetime.timedelta(1)] * 20, "days since"),
        ([None] + [1] * 19, "impute"),
        ([None] + [True] * 19, "impute"),
        ([np.inf] + [1.0] * 19, "impute"),
    ],
)
def test_errors_name_the_bad_columns_alone(table, bad, remedy):
    data = table({"first": bad, **COLUMNS, "last": bad})
    fitted = Lasso().fit(table({"first": B, **COLUMNS, "last": B}), B)
    for call in (lambda X: lasso(X, B, 1), lambda X: LassoCV().fit(X, B), fitted.predict):
        with pytest.raises(ValueError, match=f"columns 'first', 'last'\\..*{remedy}"):
            call(data)


def test_dates_are_refused_in_other_arguments_too():
    days = pd.Series(pd.date_range("2020", periods=20, tz="UTC"))
    with pytest.raises(ValueError, match="b is not"):
        lasso(A, days, 1)
    with pytest.raises(ValueError, match=r"b has .* 'day'"):
        lasso(A, pl.DataFrame({"day": [datetime.date(2020, 1, 1)] * 20, "y": B}), 1)


def test_lazy_table_is_refused():
    with pytest.raises(TypeError, match=r"A\.collect"):
        lasso(pl.DataFrame(COLUMNS).lazy(), B, 1)


def test_sparse_columns_stay_sparse():
    prepared = sparseopt.prepare(FRAME.astype(pd.SparseDtype(float, 0.0)))
    assert sp.issparse(prepared.A)
    assert_allclose(prepared.A.toarray(), A)


@pytest.mark.parametrize("kind", [dict, pd.Series])
@pytest.mark.parametrize(
    ("solver", "levels", "keyword", "given", "plain"),
    [
        (lasso, [30], "weights", {"visits": np.inf, "treated": 0}, [1, 0, np.inf]),
        (sparseopt.lasso_ball, [1], "linear", {"visits": 90, "price": -5}, [-5, 0, 90]),
        (sparseopt.bpdn, [12], "weights", {"visits": 9, "price": 1, "treated": 0}, [1, 0, 9]),
        (sparseopt.bounded, [], "upper", {"visits": 0.5}, [np.inf, np.inf, 0.5]),
        (sparseopt.best_subset, [1], "include", {"treated": True, "price": False}, [1]),
    ],
)
def test_values_by_feature_follow_their_labels(kind, solver, levels, keyword, given, plain):
    result = solver(FRAME, B, *levels, **{keyword: kind(given)})
    assert_allclose(result.x, solver(A, B, *levels, **{keyword: plain}).x, atol=1e-6)
    assert not np.allclose(result.x, solver(A, B, *levels).x)
    assert result.names == NAMES


def test_labels_that_are_not_text_and_series_without_labels():
    weights, expected = [0, np.inf, 1], lasso(A, B, 30, weights=[0, np.inf, 1]).x
    by_year = pd.Series(weights, [2001, 2002, 2003]).iloc[::-1]
    years = FRAME.set_axis([2001, 2002, 2003], axis=1)
    assert_allclose(lasso(years, B, 30, weights=by_year).x, expected)
    assert_allclose(lasso(FRAME, B, 30, weights=pd.Series(weights)).x, expected)
    model = Lasso(1.5, penalty_weights=by_year, fit_intercept=False).fit(years, B)
    assert_allclose(model.coef_, expected, atol=1e-5)


def test_text_is_not_parsed_where_the_fit_had_numbers():
    model = Lasso().fit(FRAME, B)
    assert_allclose(model.predict(FRAME.astype({"visits": "category"})), model.predict(FRAME))
    with pytest.raises(ValueError, match=r"columns 'visits'.* is text.*pd.to_numeric"):
        model.predict(FRAME.astype({"visits": str}))


def test_integers_beyond_double_precision_are_rounded():
    stamps = 1_700_000_000_000_000_001 + 10**15 * np.arange(20)
    for table in (pa.table({"ns": stamps}), pd.DataFrame({"ns": stamps}, dtype="int64[pyarrow]")):
        assert sparseopt.lam_max(table, B) == pytest.approx(abs(stamps.astype(float) @ B))


def test_names_in_positional_bounds_and_in_include():
    assert sparseopt.bounded(FRAME, B, {"treated": 0}).x[1] == 0
    for include in ("treated", ["treated"], {"treated"}, pd.Index(["treated"]), [1], 1):
        assert sparseopt.best_subset(A=FRAME, b=B, k=1, include=include).support == [1]


@pytest.mark.parametrize(
    ("data", "weights", "message"),
    [
        (FRAME, {"prize": 0}, "weights has the labels 'prize', which are not among"),
        (FRAME, pd.Series([1, 2], ["price"] * 2), "weights repeats the labels 'price'"),
        (FRAME.set_axis(list("aab"), axis=1), {"a": 0}, "several columns share"),
        (FRAME, {"visits": -1}, "negative entry -1 at index 'visits'"),
        (A, {"price": 0}, "weights is a mapping, but there are no names"),
    ],
)
def test_labels_that_cannot_be_matched(data, weights, message):
    with pytest.raises(ValueError, match=message):
        lasso(data, B, 1, weights=weights)


def test_names_travel():
    prepared = pickle.loads(pickle.dumps(sparseopt.prepare(FRAME)))
    path = pickle.loads(pickle.dumps(sparseopt.lasso_path(prepared, B, n_lams=9)))
    subsets = sparseopt.best_subset_path(FRAME, B, [1, 2])
    on_dask = lasso(dd.from_pandas(FRAME, npartitions=2), B, 1)
    for thing in (path, path[1:], *path, subsets[0], on_dask, Lasso().fit(FRAME, B).result_):
        assert thing.names == NAMES
    assert "price" not in repr(path[-1])
    assert list(lasso(A, B, 1).nonzero_coefficients()) == [0, 1, 2]
    ax = plot.coefficient_path(path, ax=pytest.importorskip("matplotlib.figure").Figure().gca())
    assert {text.get_text() for text in ax.get_legend().get_texts()} == set(NAMES)
    with pytest.raises(ValueError, match="at index 'visits'"):
        sparseopt.bounded(FRAME, B, {"visits": 1}, 0)


def test_operator_takes_arguments_in_its_own_shapes():
    operator, x = pylops.signalprocessing.DCT((4, 6)).H, RNG.normal(size=(4, 6))
    weights = RNG.uniform(size=(4, 6))
    result = lasso(operator, operator @ x, 0.5, weights=weights, x0=x, tol=1e-12)
    expected = np.sign(x) * np.maximum(abs(x) - 0.5 * weights, 0)  # the transform is orthogonal
    assert_allclose(result.x.reshape(4, 6), expected, atol=1e-6)
