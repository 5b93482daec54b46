"""A table with factors gives the fit of its indicator matrix."""

import pickle
import tracemalloc

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, isotonic_regression

import sparseopt
from sparseopt import estimators, lasso, plot
from sparseopt._api.prepare import as_matrix, named_matrix
from sparseopt._kernels.newton.mixed import for_classes
from sparseopt._matrices.views.stacked import Stacked


def indicators(columns, levels):
    """Return the matrix that some lists stand for, and its names."""
    parts = {}
    for label, values in columns.items():
        if label not in levels:
            parts[label] = values
        for level in levels.get(label, ()):
            parts[f"{label}[{'<NA>' if level is None else level}]"] = [v == level for v in values]
    return np.array(list(parts.values()), float).T, tuple(parts)


def as_pandas(columns, declared):
    return pd.DataFrame(
        {k: pd.Categorical(v, declared[k]) if k in declared else v for k, v in columns.items()}
    )


def partly_sparse(columns, declared):
    return as_pandas(columns, declared).astype({"rare": pd.SparseDtype(float, 0.0)})


def as_polars(columns, declared):
    kinds = {k: pl.Enum(levels) for k, levels in declared.items()}
    return pl.DataFrame(columns, schema_overrides=kinds | {"text": pl.String})


def as_arrow(columns, declared):
    table = pa.Table.from_pandas(as_pandas(columns, declared))
    return pa.concat_tables([table[:3], table[3:]])


def pandas_on_arrow(columns, declared):
    return as_arrow(columns, declared).to_pandas(types_mapper=pd.ArrowDtype)


LIBRARIES = [as_pandas, partly_sparse, as_polars, as_arrow, pandas_on_arrow]


def drawn(rng, m, declared, missing=0.0):
    """Return lists of numbers and of levels. The last declared level is never used."""

    def factor(levels):
        values = rng.choice(levels, m).tolist()
        return [None if i and rng.random() < missing else v for i, v in enumerate(values)]

    columns = {"age": (1e3 + rng.normal(size=m)).tolist()}
    columns |= {label: factor(levels[:-1]) for label, levels in declared.items()}
    columns["rare"] = (rng.normal(size=m) * (rng.random(m) < 0.3)).tolist()
    return columns | {"text": factor(["b", "c", "a"]), "size": rng.normal(size=m).tolist()}


def levels_of(columns, declared):
    levels = declared | {"text": sorted(set(columns["text"]) - {None})}
    return {k: [*own, *[None] * (None in columns[k])] for k, own in levels.items()}


@st.composite
def tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    sizes = draw(st.lists(st.integers(2, 9), max_size=3))
    declared = {
        f"f{k}": rng.permutation(list("rstuvwxyz"))[:n].tolist() for k, n in enumerate(sizes)
    }
    columns = drawn(rng, draw(st.integers(8, 60)), declared, draw(st.sampled_from([0.0, 0.2])))
    return rng, columns, declared, draw(st.sampled_from(LIBRARIES))


DECLARED = {"town": ["York", "Bath", "Hull", "Leeds", "Ely"], "job": ["clerk", "cook", "none"]}
COLUMNS = drawn(RNG := np.random.default_rng(0), 120, DECLARED, 0.1)
TABLE = partly_sparse(COLUMNS, DECLARED)
A, NAMES = indicators(COLUMNS, levels_of(COLUMNS, DECLARED))
OWNERS = [name.partition("[")[0] for name in NAMES]
Z = (A - A.mean(axis=0)) @ RNG.normal(size=len(NAMES)) / 2
Y, COUNTS = Z + RNG.normal(size=120), RNG.poisson(np.exp(Z))
TIMES = np.c_[RNG.exponential(np.exp(-Z)), RNG.random(120) < 0.8]


@settings(max_examples=40)
@given(tables(), st.booleans())
def test_products_and_gram_blocks(case, centre):
    rng, columns, declared, library = case
    dense, expected = indicators(columns, levels_of(columns, declared))
    blocks, names = named_matrix(library(columns, declared))
    assert names == expected
    chosen = rng.integers(0, len(names), rng.integers(1, 2 * len(names)))
    block, dense = as_matrix(blocks).columns(chosen), dense[:, chosen]
    x, weights = (
        rng.normal(size=chosen.size),
        rng.integers(0, 3, len(dense)) + np.eye(len(dense))[0],
    )
    assert_allclose(block.matvec(x), dense @ x, atol=1e-9)
    assert_allclose(block.rmatvec(weights), weights @ dense, atol=1e-9)
    assert np.array_equal(block.dense_rows(2, 7), dense[2:7].T)
    means = np.average(dense, 0, weights) * centre
    gram, known = (weights * (dense - means).T) @ (dense - means), rng.integers(chosen.size)
    assert_allclose(block.gram(weights, centre).gram, gram, atol=1e-9)
    block.fill_gram(weights, means, known, last := np.zeros(gram.shape))
    assert_allclose(last[known:], gram[known:], atol=1e-9)
    distinct = np.sort(np.unique(chosen, return_index=True)[1])
    found, dense = block.columns(distinct).sparse_gram(1.0 * weights), dense[:, distinct]
    assert_allclose(found.toarray(), (weights * dense.T) @ dense, atol=1e-9)


@settings(max_examples=40)
@given(tables(), st.integers(1, 4))
def test_gram_blocks_between_classes(case, count):
    rng, columns, declared, library = case
    dense = indicators(columns, levels_of(columns, declared))[0]
    (m, n), table = dense.shape, as_matrix(named_matrix(library(columns, declared))[0])
    chosen, classes = rng.integers(0, n, 2 * n), rng.integers(0, count, 2 * n)
    scales, roots, known = rng.uniform(0.5, 2, n), rng.random((count, m)), rng.integers(2 * n)
    packed = for_classes(table.packed(None, 0, scales), chosen, classes)
    centres = rng.normal(size=2 * n) * np.isin(chosen, (0, n - 1))
    packed.fill_gram(np.arange(2 * n), centres, roots, known, -1.0, gram := np.zeros((2 * n,) * 2))
    rows = ((dense / scales)[:, chosen] - centres).T * roots[classes]
    assert_allclose(np.tril(gram)[known:], -np.tril(rows @ rows.T)[known:], atol=1e-9)


@pytest.mark.parametrize("rest", [0.0, 1e-10, 1e-3])
def test_moments_of_a_level_with_nearly_all_the_weight(rest):
    table = as_matrix(named_matrix(pd.DataFrame({"f": list("aab"), "x": [1.0, 2.0, 4.0]}))[0])
    squares = table.moments(np.array([0.1, 0.9, rest]))[1]
    assert_allclose(squares[:2], rest / (1 + rest), rtol=1e-12)


@settings(max_examples=40)
@given(tables(), st.sampled_from(["squared", "poisson"]), st.booleans(), st.floats(0.01, 0.7))
def test_the_fit_is_optimal_for_the_indicator_matrix(case, loss, standardize, share):
    rng, columns, declared, library = case
    dense, table = indicators(columns, levels_of(columns, declared))[0], library(columns, declared)
    b, weights = rng.poisson(2.0, len(dense)) + 0.5, rng.integers(1, 4, len(dense))
    centred = dense - np.average(dense, 0, weights)
    scales = np.sqrt(np.average(centred**2, 0, weights))
    scales = np.where(standardize & (scales > 1e-9), scales, 1.0)
    lam = share * np.abs((weights * b) @ centred / scales).max()
    options = {"loss": loss, "sample_weight": weights, "standardize": standardize, "ridge": 0.01}
    fit = lasso(table, b, lam, intercept=True, tol=1e-12, **options)
    z = dense @ fit.x + fit.intercept
    residual = weights * (b - (np.exp(z) if loss == "poisson" else z))
    pull = (residual @ centred / scales - 0.01 * fit.x * scales) / lam
    assert fit.converged and abs(residual.sum()) < 1e-6
    assert np.abs(pull).max() < 1 + 1e-4
    assert_allclose(pull[fit.x != 0], np.sign(fit.x[fit.x != 0]), atol=1e-4)


@settings(max_examples=25)
@given(tables(), st.sampled_from(LIBRARIES))
def test_predict_matches_levels_by_value(case, other_library):
    rng, columns, declared, library = case
    model = estimators.ElasticNet(0.01).fit(
        library(columns, declared), rng.normal(size=len(columns["age"]))
    )
    model, levels = pickle.loads(pickle.dumps(model)), levels_of(columns, declared)
    shuffled = {k: ["new", *rng.permutation(own).tolist(), "unused"] for k, own in declared.items()}
    new = drawn(rng, 20, shuffled, 0.1)
    new["text"][0] = "d"
    with pytest.warns(UserWarning, match="levels .*which the fit did not see") as seen:
        found = model.predict(other_library(new, shuffled))
    assert [each.filename for each in seen] == [__file__] and "unused" not in str(seen[0].message)
    assert_allclose(found, indicators(new, levels)[0] @ model.coef_ + model.intercept_, atol=1e-9)


CALLS = {
    "ball": lambda X: sparseopt.lasso_ball(X, Y, 2.0, intercept=True),
    "bpdn": lambda X: sparseopt.bpdn(X, Y, 12.0, intercept=True),
    "bounded": lambda X: sparseopt.bounded(X, Y, -0.3, 0.3, intercept=True),
    "subset": lambda X: sparseopt.best_subset(X, Y, 3, intercept=True, method="exact"),
    "path": lambda X: sparseopt.lasso_path(X, COUNTS, loss="poisson", intercept=True)[-1],
    "many": lambda X: sparseopt.solve_many(lasso, X, np.c_[Y, Z], 3.0, intercept=True)[1],
    "tasks": lambda X: lasso(X, np.c_[Y, Z], 3.0, intercept=True),
    "cox": lambda X: lasso(X, TIMES, 2.0, loss="cox"),
    "classes": lambda X: lasso(X, COUNTS.clip(0, 2), 2.0, loss="multinomial", intercept=True),
    "quantile": lambda X: lasso(X, Y, 1.0, loss=sparseopt.Quantile(0.3), intercept=True),
    "constraint": lambda X: lasso(X, Y, 3.0, constraints=LinearConstraint(A[0] != 0, 1, 1)),
    "transform": lambda X: lasso(X, Y, 3.0, transform=sparseopt.differences(len(NAMES))),
    "tmap": lambda X: lasso(X, Y, 3.0, intercept=True, method="tmap"),
    "prepared": lambda X: lasso(pickle.loads(pickle.dumps(sparseopt.prepare(X))), Y, 3.0),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_function_takes_factors(call):
    found, expected = call(TABLE), call(A)
    assert found.converged and found.names == NAMES
    assert found.objective == pytest.approx(expected.objective, rel=1e-5)


SCALED = {"standardize": True, "ridge": 0.1, "intercept": True}
MEDIAN = sparseopt.Quantile(0.5)
ROUTES = {
    "classes": lambda X, y, n: lasso(X, y % 3, 0.5, loss="multinomial", intercept=True),
    "shared classes": lambda X, y, n: lasso(
        X, y % 3, 1.0, loss=sparseopt.Multinomial(shared=True), **SCALED
    ),
    "subset": lambda X, y, n: sparseopt.best_subset(X, y, 2, intercept=True, method="exact"),
    "scaled subset": lambda X, y, n: (
        estimators.BestSubsetRegression(k=2, standardize=True, alpha=0.1).fit(X, y).result_
    ),
    "quantile": lambda X, y, n: lasso(X, y, 0.5, loss=MEDIAN, intercept=True),
    "scaled quantile": lambda X, y, n: lasso(X, y, 0.5, loss=MEDIAN, **SCALED),
    "constraint": lambda X, y, n: lasso(
        X, y, 0.5, constraints=LinearConstraint(np.ones(n), 1, 1), **SCALED
    ),
    "transform": lambda X, y, n: lasso(
        X, y, 0.5, transform=sparseopt.differences(n), intercept=True
    ),
    "tasks": lambda X, y, n: lasso(X, np.c_[y, y % 3], 2.0, **SCALED),
}


@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
@settings(max_examples=10)
@given(tables())
def test_each_route_gives_the_fit_of_the_indicator_matrix(route, case):
    rng, columns, declared, library = case
    dense = indicators(columns, levels_of(columns, declared))[0]
    y = np.append([0, 1, 2], rng.poisson(3.0, len(dense) - 3))
    found, expected = (route(X, y, dense.shape[1]) for X in (library(columns, declared), dense))
    assert found.converged
    assert found.objective == pytest.approx(expected.objective, rel=1e-5)


@pytest.mark.parametrize("options", [{"intercept": True}, SCALED], ids=["plain", "scaled"])
def test_a_tall_quantile_starts_from_a_sample(options, monkeypatch):
    columns = drawn(rng := np.random.default_rng(1), 6000, DECLARED, 0.1)
    dense, heights, sampled = (
        indicators(columns, levels_of(columns, DECLARED))[0],
        [],
        Stacked.sampled,
    )
    y = (dense - dense.mean(axis=0)) @ rng.normal(size=len(NAMES)) + rng.normal(size=6000)
    expected = lasso(dense, y, 5.0, loss=MEDIAN, **options)
    monkeypatch.setattr(Stacked, "sampled", lambda *a: heights.append(a[1].size) or sampled(*a))
    found = lasso(partly_sparse(columns, DECLARED), y, 5.0, loss=MEDIAN, **options)
    assert found.converged and 0 < max(heights) < 3000
    assert found.objective == pytest.approx(expected.objective, rel=1e-6)
    assert_allclose(
        dense @ found.x + found.intercept, dense @ expected.x + expected.intercept, atol=0.05
    )


def test_many_constraints_between_levels():
    rng = np.random.default_rng(0)
    codes, y = np.arange(900) % 300, rng.normal(size=900)
    table, D = pd.DataFrame({"zip": pd.Categorical(codes)}), sparseopt.differences(300)
    fit = lasso(table, y, 0.1, constraints=LinearConstraint(D, 0, np.inf))
    rising = isotonic_regression(np.bincount(codes, y) / 3).x
    assert fit.converged
    assert_allclose(fit.x, np.sign(rising) * np.maximum(abs(rising) - 0.1 / 3, 0), atol=1e-4)


def test_a_transform_on_nested_factors_is_solved_by_a_factor():
    rng = np.random.default_rng(0)
    codes = (300 * rng.random(2000) ** 3).astype(int)
    table = pd.DataFrame({f"by {k}": pd.Categorical(codes // k) for k in (60, 10, 1)})
    dense, y = pd.get_dummies(table).to_numpy(float), np.sin(codes) + rng.normal(size=2000)
    options = {"transform": sparseopt.differences(dense.shape[1]), "intercept": True}
    found, expected = lasso(table, y, 0.1, **options), lasso(dense, y, 0.1, **options)
    assert found.converged and found.n_products < 300
    assert found.objective == pytest.approx(expected.objective, rel=1e-6)


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (estimators.ElasticNetCV(standardize=True, alphas=8, relax=True), Y),
        (estimators.ElasticNetCV(alphas=8, scoring="r2"), Y),
        (estimators.ElasticNetCV(alphas=8, l1_ratio=0, criterion="loo"), Y),
        (estimators.SparsePoissonRegressorCV(alphas=5, l1_ratio=0.5), COUNTS),
        (estimators.SparseLogisticRegression(l1_ratio=0.5), COUNTS > 0),
        (estimators.SparseCoxRegression(0.02, l1_ratio=0.5), TIMES),
        (estimators.MultiTaskLasso(0.05, standardize=True), np.c_[Y, Z]),
        (estimators.BestSubsetRegressionCV(cv=3), Y),
    ],
    ids=lambda each: type(each).__name__,
)
def test_every_estimator_takes_factors(model, y):
    expected = model.fit(A, y).predict(A)
    assert_allclose(model.fit(TABLE, y).predict(TABLE), expected, atol=2e-3)
    assert model.n_features_in_ == len(COLUMNS) and list(model.feature_names_in_) == list(COLUMNS)
    with pytest.raises(ValueError, match="X lacks the factors 'town', 'job', 'text'"):
        model.predict(A)


def test_a_path_keeps_its_levels():
    path = pickle.loads(pickle.dumps(sparseopt.lasso_path(TABLE, Y, intercept=True, n_lams=4)))
    rows = as_polars({k: values[:3] for k, values in COLUMNS.items()}, {})
    assert_allclose(path.predict(rows), path.predict(A[:3]), atol=1e-9)
    with pytest.raises(ValueError, match="same columns in the same order"):
        path.predict(TABLE.iloc[:, ::-1])


def test_thousands_of_levels_take_memory_by_the_row():
    m, rng = 20_000, np.random.default_rng(0)
    codes, age = rng.integers(0, 6000, m), rng.normal(size=m)
    table = pd.DataFrame({"zip": pd.Categorical(codes, range(6000)), "age": age})
    b = rng.poisson(np.exp(rng.normal(size=6000)[codes] + age / 2))
    lasso(table, b, 0.5, loss="poisson", intercept=True)  # loads the kernels
    tracemalloc.start()
    fit = lasso(table, b, 0.5, loss="poisson", intercept=True, tol=1e-9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    residual = b - np.exp(fit.x[codes] + fit.x[-1] * age + fit.intercept)
    pull = np.append(np.bincount(codes, residual, 6000), residual @ age) / 0.5
    assert fit.support.size > 4096 and np.abs(pull).max() < 1.01
    assert_allclose(pull[fit.support], np.sign(fit.x[fit.support]), atol=0.01)
    assert peak < 0.1 * 8 * m * 6000


def test_factors_as_groups():
    found = lasso(TABLE, Y, 6.0, groups="factors", weights={"town": 0.5}, intercept=True)
    expected = lasso(A, Y, 6.0, groups=OWNERS, weights={"town": 0.5}, intercept=True)
    assert_allclose(found.x, expected.x, atol=1e-4)
    assert_allclose(lasso(A, Y, 6.0, groups="factors").objective, lasso(A, Y, 6.0).objective, 1e-5)
    model = estimators.SparsePoissonRegressor(0.05, feature_groups="factors", standardize=True)
    model = pickle.loads(pickle.dumps(model.fit(TABLE, COUNTS)))
    assert list(model.feature_groups_) == OWNERS
    assert_allclose(
        model.coef_.copy(), model.set_params(feature_groups=OWNERS).fit(A, COUNTS).coef_, atol=1e-4
    )
    path = sparseopt.lasso_path(TABLE, Y, groups="factors", intercept=True, n_lams=5)
    ax = pytest.importorskip("matplotlib.figure").Figure().gca()
    legend = plot.coefficient_path(path, groups="factors", ax=ax).get_legend()
    assert {text.get_text() for text in legend.get_texts()} == set(COLUMNS)
    with pytest.raises(ValueError, match=r"groups is 'factor'.*'factors'"):
        lasso(TABLE, Y, 6.0, groups="factor")


def test_a_factor_or_one_level_may_be_named():
    weights = {"town[Bath]": 0, "town": np.inf}
    for fit in (
        lasso(TABLE, Y, 3, weights=weights),
        estimators.Lasso(0.1, penalty_weights=weights).fit(TABLE, Y),
    ):
        assert [name for name in fit.nonzero_coefficients() if "town" in name] == ["town[Bath]"]
    model = estimators.BestSubsetRegression(k=4, include="text", fit_intercept=False).fit(TABLE, Y)
    assert list(model.nonzero_coefficients()) == [name for name in NAMES if "text" in name]


def test_levels_that_are_numbers():
    table = pd.DataFrame(
        {"doors": pd.Categorical([2, 4, 5] * 9), "zip": pd.Categorical(["01", "02", "02"] * 9)}
    )
    model = estimators.Lasso(1e-9).fit(table, [1.0, 7.0, 2.0] * 9)
    assert model.result_.names == ("doors[2]", "doors[4]", "doors[5]", "zip[01]", "zip[02]")
    assert_allclose(model.predict(pd.DataFrame({"doors": [4.0], "zip": ["02"]})), 7.0, atol=1e-6)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (
            ["1,5", "2,25", "?"] * 10,
            "numbers in the column 'x': '(1,5|2,25)'.*to_numeric.*category",
        ),
        (["$1,200.50", "-3e4", " 12% "] * 10, "numbers in the column 'x'"),
        (["2020-01-31", "2020-02-01 10:00"] * 15, "dates in the column 'x': '2020-0.*days since"),
        (["31.01.2020", "1/2/20", "3 March 2020"] * 10, "dates in the column 'x'"),
        ([f"id{k}" for k in range(30)], "nearly every row in the column 'x', such as 'id"),
    ],
)
def test_text_that_is_no_factor(library, values, message):
    with pytest.raises(ValueError, match=message):
        lasso(library({"x": values, "y": Y[:30]}), Y[:30], 1.0)


def test_ranges_are_levels():
    table = pd.DataFrame(
        {"age": ["<25", "25-29", "30-35"] * 9, "engine": ["1-1.5l", "2l", "3"] * 9}
    )
    assert len(lasso(table, Y[:27], 1.0).names) == 6


def test_a_partly_sparse_table_stays_sparse():
    codes = np.arange(3000) % 300
    table = pd.get_dummies(pd.Series(codes), sparse=True).assign(age=np.sin(np.arange(3000)))
    table["rare"] = pd.arrays.SparseArray((codes == 7) * table["age"], fill_value=0.0)
    prepared, b = sparseopt.prepare(table), np.cos(codes) + table["age"]
    assert prepared.A.nbytes < 25 * 3000
    assert_allclose(lasso(prepared, b, 5.0).x, lasso(table.to_numpy(float), b, 5.0).x, atol=1e-5)
    assert sparseopt.prepare(table.drop(columns="age")).A.nnz == 3010
    with pytest.raises(ValueError, match="NaN or inf, or missing values, in the columns 'rare'"):
        lasso(
            table.assign(rare=pd.arrays.SparseArray(np.where(codes, 0, np.inf), fill_value=0)), b, 1
        )


def test_factors_on_dask():
    frame = dd.from_pandas(as_pandas(COLUMNS, DECLARED | {"text": list("abc")}), npartitions=3)
    found = lasso(frame, Y, 6.0, groups="factors", intercept=True)
    assert found.names == NAMES
    assert_allclose(found.x, lasso(A, Y, 6.0, groups=OWNERS, intercept=True).x, atol=1e-4)
    with pytest.raises(ValueError, match=r"unknown categories in the columns 'job'.*categorize"):
        lasso(frame.assign(job=frame["job"].cat.as_unknown()), Y, 6.0)


@pytest.mark.parametrize("library", [as_pandas, partly_sparse])
@pytest.mark.parametrize("budget", ["1 GiB", 5000, 0])
@pytest.mark.parametrize(
    "call",
    [
        lambda X: lasso(X, COUNTS, 12.0, loss="poisson", intercept=True),
        lambda X: lasso(X, COUNTS, 1e4, loss="poisson", intercept=True),
        lambda X: lasso(X, COUNTS > 0, 2.0, loss="logistic", **SCALED),
        lambda X: sparseopt.best_subset(X, Y, 3, intercept=True),
    ],
)
def test_partitions_and_fetched_columns_are_tables(call, budget, library):
    table = library(COLUMNS, DECLARED | {"text": list("abc")})
    frame = dd.from_map(lambda rows: table[rows], [slice(50), slice(0), slice(50, None)])
    with dask.config.set({"sparseopt.driver-memory": budget, "scheduler": "synchronous"}):
        assert call(frame).objective == pytest.approx(call(A).objective, rel=1e-6)


@pytest.mark.parametrize("library", [as_pandas, partly_sparse])
def test_factors_come_from_dask_as_codes(library):
    table = library(COLUMNS, DECLARED | {"text": list("abc")})
    frame = dd.from_map(lambda rows: table[rows], [slice(0), slice(50), slice(50, None)])
    prepared, rng = sparseopt.prepare(frame), np.random.default_rng(0)
    for size in (0, 1, 2, 3, 5, 17):
        chosen = rng.permutation(len(NAMES))[:size]
        block = as_matrix(prepared).columns(chosen)
        assert block.is_mixed and np.array_equal(block.dense_rows(0, 120), A[:, chosen].T)
        assert_allclose(block.gram(np.ones(120), False).gram, A[:, chosen].T @ A[:, chosen])
    model, path = estimators.Lasso(0.1), sparseopt.lasso_path(table, Y, n_lams=3)
    assert_allclose(model.fit(prepared, Y).coef_.copy(), model.fit(A, Y).coef_, atol=1e-4)
    assert_allclose(path.predict(frame), path.predict(A))
    assert_allclose(path.predict(prepared), path.xs @ A.T)
