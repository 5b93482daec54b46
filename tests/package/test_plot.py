"""Each picture draws the numbers it claims to."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import sparseopt
from sparseopt import plot
from sparseopt.estimators import (
    BestSubsetClassifierCV,
    ElasticNetCV,
    LassoCV,
    MultiTaskLassoCV,
    SparseCoxRegressionCV,
    SparseLogisticRegressionCV,
    SparsePoissonRegressorCV,
)
from tests.estimators.test_estimators import data
from tests.support.checks import short_grid

A, b = np.eye(3), np.array([4.0, -2.0, 1.5])
X, y, _ = data()


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    ax.figure.draw_without_rendering()
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_names_are_plain_text_and_belong_to_their_curves(ax):
    names = ["_hidden", r"$\nonsense^$", "a $ and a $"]
    path = sparseopt.lasso_path(A, b, [1.0, 3.0, 2.0])
    assert plot.coefficient_path(path, names, ax=ax) is ax
    curves = {name: list(line.get_ydata()) for name, line in zip(legend(ax), ax.lines, strict=True)}
    assert curves == {names[0]: [3, 2, 1], names[1]: [-1, 0, 0], names[2]: [0.5, 0, 0]}
    assert ax.xaxis_inverted()


def test_only_the_largest_coefficients_are_named(ax):
    plot.coefficient_path(sparseopt.best_subset_path(A, b, [0, 1, 2, 3]), max_names=2, ax=ax)
    assert (legend(ax), len(ax.lines), ax.get_xlabel()) == (["0", "1"], 3, "k")


def named_curves(ax):
    """Return the curves of each colour in the legend."""
    return {
        name: [list(line.get_ydata()) for line in ax.lines if line.get_color() == key.get_color()]
        for name, key in zip(legend(ax), ax.get_legend().get_lines(), strict=True)
    }


def test_a_group_has_one_colour_and_one_name(ax):
    path = sparseopt.lasso_path(A, b, [1.0, 3.0])
    plot.coefficient_path(path, groups=["odd", "even", "odd"], ax=ax)
    assert named_curves(ax) == {"odd": [[3, 1], [0.5, 0]], "even": [[-1, 0]]}
    model = LassoCV(alphas=[0.02, 0.01], feature_groups=list("aabbbccc")).fit(X, y)
    curves = named_curves(plot.coefficient_path(model, ax=Figure().subplots()))
    assert_allclose(curves["b"], model.coef_path_.toarray()[::-1, 2:5].T)


def test_paths_of_several_columns_and_of_complex_data(ax):
    path = sparseopt.lasso_path(np.eye(2), np.array([[3.0, -4], [0, 1]]), [2.5, 5])
    curves = named_curves(plot.coefficient_path(path, "uv", ax=ax))
    assert list(curves) == ["u (0)", "u (1)"]
    assert_allclose(list(curves.values()), [[[1.5, 0]], [[-2, 0]]], atol=1e-5)
    path = sparseopt.lasso_path(np.eye(2), np.array([3 - 4j, 1]), [2.5, 5])
    [line] = plot.coefficient_path(path, ax=Figure().subplots()).lines
    assert_allclose(line.get_ydata(), [2.5, 0], atol=1e-5)


@pytest.mark.parametrize(
    ("model", "target", "error", "last"),
    [
        (MultiTaskLassoCV(), np.c_[y, -y], "squared error", "0 (1)"),
        (
            SparseLogisticRegressionCV(multi_class="multinomial"),
            5 + np.digitize(y, [0, 2]),
            "log loss",
            "0 (7)",
        ),
        (SparsePoissonRegressorCV(), np.exp(y / 3), "deviance", "0"),
        (SparseCoxRegressionCV(), np.c_[np.exp(y), y < 3], "minus log partial likelihood", "0"),
    ],
)
@short_grid
def test_searches_of_each_family(model, target, error, last, ax):
    model.set_params(alphas=3, eps=0.1, cv=2).fit(X, target)
    assert plot.cv_curve(model, ax=ax).get_ylabel() == f"held-out {error}"
    curves = named_curves(plot.coefficient_path(model, max_names=30, ax=Figure().subplots()))
    at_choice = curves[last][0][::-1][list(model.alphas_).index(model.alpha_)]
    assert 0 != at_choice == pytest.approx(np.atleast_2d(model.coef_)[-1, 0], abs=1e-4)


@pytest.mark.parametrize("lams", [[9.0, 5.0], [1.0], [1.0, 0.0], [0.0]])
def test_degenerate_paths_stay_in_view(lams, ax):
    plot.coefficient_path(sparseopt.lasso_path(A, b, lams), ax=ax).figure.draw_without_rendering()
    low, high = sorted(ax.get_xlim())
    assert all(low <= lam <= high for line in ax.lines for lam in line.get_xdata())


def test_cv_curve_shows_means_standard_errors_and_the_choice(ax):
    model = ElasticNetCV(alphas=4, l1_ratio=[0.1, 1.0], cv=4).fit(X, y)
    row = [0.1, 1.0].index(model.l1_ratio_)
    curve, _, (bars,) = plot.cv_curve(model, ax=ax).containers[0]
    errors = model.mse_path_[row]
    assert_allclose(curve.get_xydata(), np.c_[model.alphas_[row], errors.mean(axis=1)])
    assert_allclose([np.ptp(bar[:, 1]) for bar in bars.get_segments()], errors.std(axis=1, ddof=1))
    assert ax.lines[-1].get_xdata()[0] == model.alpha_


@short_grid
def test_cv_curve_of_sizes_names_the_scorer(ax):
    model = BestSubsetClassifierCV(2, scoring="accuracy", cv=2).fit(X, y > 1)
    plot.cv_curve(model, ax=ax)
    assert (ax.get_ylabel(), legend(ax)) == ("held-out accuracy", [f"chosen k = {model.k_}"])


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_pareto_curve_is_misfit_against_norm(loss, ax):
    signs = np.sign(y - 1)
    path = sparseopt.lasso_path(X, signs, n_lams=4, loss=loss)
    xs = path.xs.toarray()
    misfits = {
        "squared": np.linalg.norm(xs @ X.T - signs, axis=1),
        "logistic": np.logaddexp(0, -signs * (xs @ X.T)).sum(axis=1),
    }
    expected = np.c_[np.abs(xs).sum(axis=1), misfits[loss]]
    assert_allclose(plot.pareto_curve(path, ax=ax).lines[0].get_xydata(), expected)


def test_convergence_draws_each_history_under_its_name(ax):
    results = {f"_{m}$": sparseopt.lasso(X, y, 1.0, method=m) for m in ("auto", "tmap")}
    assert legend(plot.convergence(results, ax=ax)) == list(results)
    for line, result in zip(ax.lines, results.values(), strict=True):
        assert_array_equal(line.get_xdata(), result.history.n_products)
        assert_allclose(line.get_ydata(), result.history.gap, atol=1e-15)


def test_without_axes_or_gap_convergence_makes_a_figure_of_stationarity():
    pyplot.switch_backend("Agg")
    ax = plot.convergence(sparseopt.best_subset(X, y, 2))
    pyplot.close(ax.figure)
    assert ax.get_ylabel() == "stationarity"


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plot.coefficient_path(sparseopt.lasso_path(A, b), ["a"]), "feature_names has 1"),
        (lambda: plot.coefficient_path(sparseopt.lasso(A, b, 1)), "path is a Result"),
        (lambda: plot.pareto_curve(sparseopt.best_subset_path(A, b, [1])), "no l1 norms"),
        (lambda: plot.cv_curve(LassoCV()), "Pass a fitted"),
        (lambda: plot.convergence([]), "results is empty"),
        (lambda: plot.convergence(sparseopt.lasso(A, b, 1), against="steps"), "against is"),
        (lambda: plot.convergence(sparseopt.best_subset(A, b, 1), measure="gap"), "has none"),
    ],
)
def test_bad_argument_is_named(draw, message):
    with pytest.raises((TypeError, ValueError), match=message):
        draw()
