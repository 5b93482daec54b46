"""A free column that recedes must leave the other coefficients fitted."""

import numpy as np
import pytest

import sparseopt
from sparseopt import Status
from tests.support.checks import KINDS, MAIN_KINDS, may_stop_short

rng = np.random.default_rng(0)
X = rng.normal(size=(120, 4))
z = X @ [1.0, -0.7, 0.0, 0.3]
TIMES = np.c_[rng.exponential(np.exp(-z)), rng.random(120) < 0.7]
LABELS, COUNTS = z + rng.logistic(size=120) > 0, rng.poisson(np.exp(z))
# Each loss's b, and rows whose loss falls to nothing as their prediction falls.
DATA = {
    "logistic": (LABELS, ~LABELS),
    "poisson": (COUNTS, COUNTS == 0),
    "cox": (TIMES, TIMES[:, 1] == 0),
}
FORMS = {
    "lasso": lambda A, b, **k: sparseopt.lasso(A, b, 3.0, **k),
    "tmap": lambda A, b, **k: sparseopt.lasso(A, b, 3.0, method="tmap", **k),
    "ball": lambda A, b, **k: sparseopt.lasso_ball(A, b, 1.0, **k),
    "path": lambda A, b, **k: sparseopt.lasso_path(A, b, [9.0, 6.0, 3.0], **k),
}


@pytest.mark.parametrize("kind", MAIN_KINDS)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("loss", DATA)
def test_the_rest_is_the_fit_without_the_separated_rows(loss, form, kind):
    (b, is_separable), solve = DATA[loss], FORMS[form]
    flag = is_separable & (np.arange(120) < 20)
    model = {"loss": loss, "intercept": loss != "cox"}
    found = may_stop_short(solve, KINDS[kind](np.c_[X, flag]), b, weights=[1, 1, 1, 1, 0], **model)
    expected = solve(X[~flag], b[~flag], **model)
    result, expected = (found[-1], expected[-1]) if form == "path" else (found, expected)
    assert result.status is Status.UNBOUNDED
    assert -100 < result.x[4] < -8
    np.testing.assert_allclose(result.x[:4], expected.x, atol=1e-3)
