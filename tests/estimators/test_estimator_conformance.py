"""Every estimator behaves as scikit-learn expects, at its defaults."""

import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone, is_classifier
from sklearn.model_selection import GridSearchCV, KFold, PredefinedSplit, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

from sparseopt import estimators

from ..stored import record

every_estimator = pytest.mark.parametrize("name", estimators.__all__)


def estimator_and_data(name):
    estimator = getattr(estimators, name)()
    if name == "QuantileRegressor":  # scikit-learn's default removes every standardised feature
        estimator.set_params(alpha=0.1)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 3))
    signal = X[:, 0] - 4 * X[:, 1] + rng.normal(size=60)
    y = np.where(signal > 0, "up", "down") if is_classifier(estimator) else signal - signal.min()
    y = (
        np.c_[y, 2 * y]
        if "MultiTask" in name
        else np.c_[y.max() - y, X[:, 2] < 1]
        if "Cox" in name
        else y
    )
    return estimator, pd.DataFrame(X, columns=list("abc")), y


class OnTimes:
    """scikit-learn's checks give a vector y, which this takes for times that all end in events."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, as_events(y), sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, as_events(y), sample_weight)


class CoxOnTimes(OnTimes, estimators.SparseCoxRegression):
    pass


class CoxOnTimesCV(OnTimes, estimators.SparseCoxRegressionCV):
    pass


def as_events(y):
    return None if y is None else np.c_[abs(np.asarray(y)), np.ones(len(np.asarray(y)))]


def checkable(name):
    if "Cox" in name:  # Efron's ties would tell a repeated row from a weight of 2
        return (CoxOnTimesCV if "CV" in name else CoxOnTimes)(ties="breslow")
    return getattr(estimators, name)()


@pytest.mark.parametrize(
    "estimator",
    [
        *map(checkable, estimators.__all__),
        estimators.SparseLogisticRegression(multi_class="ovr"),
        estimators.Lasso(feature_groups=bool, l1_share=0.5),
    ],
    ids=repr,
)
def test_passes_scikit_learns_checks(estimator):
    outcomes = check_estimator(estimator, on_fail=None, on_skip=None)
    # scikit-learn skips its array API check unless SciPy was started with that API on.
    others = [outcome for outcome in outcomes if "array_api" not in outcome["check_name"]]
    assert len(others) > 40
    assert [(o["check_name"], o["exception"]) for o in others if o["status"] != "passed"] == []
    assert "failed" not in {outcome["status"] for outcome in outcomes}


@every_estimator
def test_feature_names_are_checked(name):
    check_dataframe_column_names_consistency(name, checkable(name))


@every_estimator
def test_grid_search_over_a_pipeline_finds_that_the_data_needs_a_negative_sign(name):
    estimator, X, y = estimator_and_data(name)
    pipeline = make_pipeline(StandardScaler(), estimator)
    key = f"{name.lower()}__positive"
    scoring = "neg_log_loss" if is_classifier(estimator) else None
    search = GridSearchCV(
        pipeline, {key: [True, False]}, cv=2, scoring=scoring, error_score="raise"
    )
    assert search.fit(X, y).best_params_ == {key: False}


@every_estimator
def test_pickle_names_no_private_module_and_predicts_the_same(name):
    estimator, X, y = estimator_and_data(name)
    stored = pickle.dumps(estimator.fit(X, y))
    words = {word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)}
    assert {word for word in words if "sparseopt" in word} == {"sparseopt", "sparseopt.estimators"}
    loaded = pickle.loads(stored)
    assert loaded.get_params() == estimator.get_params()
    assert np.array_equal(loaded.predict(X), estimator.predict(X))
    assert loaded.result_.converged


def test_pickle_that_lacks_a_parameter_gets_its_default():
    old = estimators.Lasso(0.3)
    del old.standardize
    assert pickle.loads(pickle.dumps(old)).get_params() == estimators.Lasso(0.3).get_params()


@pytest.mark.parametrize(
    "file", sorted(Path(__file__).parents[1].glob("stored/*/estimators/*")), ids=lambda f: f.stem
)
def test_stored_estimator_can_be_cloned_and_fitted_again(file):
    old = pickle.loads(file.read_bytes())
    coefs, y = old.coef_, record.target(file.stem)
    assert old.get_params().keys() == type(old)().get_params().keys()
    if hasattr(old, "cv"):  # the folds of that time
        count = old.cv or 5
        old.cv = StratifiedKFold(count) if is_classifier(old) else KFold(count)
        if "Cox" in file.stem:
            old.cv = PredefinedSplit(y[:, 1].argsort(kind="stable").argsort() % count)
    assert_allclose(clone(old).fit(record.X, y).coef_, coefs, atol=1e-4)
    assert_allclose(old.fit(record.X, y).coef_, coefs, atol=1e-4)


def test_pickle_from_a_later_release_asks_for_an_upgrade():
    state = estimators.Lasso().__getstate__()
    with pytest.raises(ValueError, match="Upgrade sparseopt"):
        estimators.Lasso().__setstate__(state | {"format": state["format"] + 1})


@pytest.mark.parametrize(
    ("module", "dependency", "extra"),
    [("estimators", "sklearn", "sklearn"), ("plot", "matplotlib", "plot")],
)
def test_missing_extra_says_what_to_install(module, dependency, extra):
    code = f"import sys; sys.modules[{dependency!r}] = None; import sparseopt.{module}"
    root = Path(__file__).parents[2]
    process = subprocess.run([sys.executable, "-c", code], cwd=root, capture_output=True, text=True)
    last_line = process.stderr.splitlines()[-1]
    assert last_line.startswith("ImportError")
    assert f"pip install '.[{extra}]'" in last_line
