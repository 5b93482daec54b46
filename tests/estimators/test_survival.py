"""Cox's model: risk scores, curves, concordance and folds, against sums written out in full."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold, ShuffleSplit, StratifiedKFold
from statsmodels.duration.hazard_regression import PHReg

from sparseopt.estimators import SparseCoxRegression, SparseCoxRegressionCV
from sparseopt.estimators._families.concordance import concordance

from .test_estimators import data

RNG = np.random.default_rng(2)
X, RISKS, WEIGHTS = data(80, 5)
TIMES, EVENTS = np.ceil(8 * RNG.exponential(np.exp(-RISKS / 3))), RNG.random(80) < 0.7
Y, STRATA, OFFSET = np.c_[TIMES, EVENTS], RNG.choice(["east", "west"], 80), RNG.normal(size=80) / 3
TIES = pytest.mark.parametrize("ties", ["efron", "breslow"])


def risk_terms(z, rows, ties):
    """Yield the stratum, the time, the weight and the risk set's sum of each term."""
    hazards = rows * WEIGHTS * np.exp(z)
    counted = EVENTS & (hazards > 0)
    for stratum, time in set(zip(STRATA[counted], TIMES[counted], strict=True)):
        at_risk = (stratum == STRATA) & (time <= TIMES)
        tied = at_risk & counted & (time == TIMES)
        for k in range(tied.sum()):
            gone = hazards[tied].sum() * k / tied.sum() if ties == "efron" else 0
            yield stratum, time, WEIGHTS[tied].mean(), hazards[at_risk].sum() - gone


def log_likelihood(z, rows, ties):
    rows = np.isin(np.arange(80), rows)
    logs = sum(weight * np.log(total) for *_, weight, total in risk_terms(z, rows, ties))
    return (rows * WEIGHTS * EVENTS) @ z - logs


@TIES
@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_unpenalised_fit_is_that_of_statsmodels(store, ties):
    rows = {"strata": STRATA, "offset": OFFSET}
    expected = PHReg(TIMES, X, EVENTS, ties=ties, **rows).fit().params
    model = SparseCoxRegression(0, ties=ties, tol=1e-12).fit(store(X), Y, **rows)
    assert_allclose(model.coef_, expected, atol=1e-5)
    assert_allclose(model.predict(X, offset=OFFSET), X @ expected + OFFSET, atol=1e-4)


def test_alpha_weighs_against_the_mean_loss():
    model = SparseCoxRegression(0.03, standardize=True).fit(X, Y)
    slopes = PHReg(TIMES, X, EVENTS, ties="efron").score(model.coef_) / 80 / X.std(axis=0)
    used = model.coef_ != 0
    assert_allclose(slopes[used], 0.03 * np.sign(model.coef_[used]), 1e-3)
    assert 0 < abs(slopes[~used]).max() <= 0.03


def test_forms_of_y():
    expected = SparseCoxRegression().fit(X, Y)
    structured = np.rec.fromarrays([EVENTS, TIMES], names="dead,days")
    for y in (structured, pd.DataFrame({"days": TIMES, "dead": EVENTS}), Y.tolist()):
        model = SparseCoxRegression().fit(X, y)
        assert_allclose(model.coef_, expected.coef_)
        assert model.score(X, y) == expected.score(X, Y)


@TIES
@pytest.mark.parametrize("level", [0, 1e4])  # at which exp(X @ coef_) overflows
def test_curves_follow_the_baseline_of_each_stratum(level, ties):
    rows, times = {"strata": STRATA, "offset": OFFSET}, np.array([5, 0, 1, 2.5, np.inf])
    model = SparseCoxRegression(ties=ties).fit(X + level, Y, WEIGHTS, **rows)
    z, expected = X @ model.coef_ + OFFSET, np.zeros((80, 5))
    for stratum, time, weight, total in risk_terms(z, 1, ties):
        expected += np.outer(np.exp(z) * (stratum == STRATA), time <= times) * weight / total
    assert_allclose(model.predict_cumulative_hazard(X + level, times, **rows), expected)
    assert_allclose(model.predict_survival(X + level, times, **rows), np.exp(-expected))
    west = STRATA == "west"
    curves = model.predict_survival(X[west] + level, strata=STRATA[west], offset=OFFSET[west])
    assert list(model.event_times_) == sorted(set(TIMES[EVENTS & (WEIGHTS > 0)]))
    assert_allclose(curves[:, -1], np.exp(-expected[west, -1]))


def test_stratum_without_an_event_has_no_hazard():
    strata = np.where(EVENTS, 0, 1)
    model = SparseCoxRegression().fit(X, Y, strata=strata)
    assert (model.predict_survival(X, [99], strata=strata)[:, 0] == 1).tolist() == list(~EVENTS)


@given(
    st.integers(1, 30).flatmap(
        lambda m: arrays(np.int64, (5, m), elements=st.integers(0, 8), fill=st.nothing())
    )
)
def test_concordance_counts_every_pair(table):
    risks, times, events, weights, strata = (
        table[0] / 3,
        table[1] % 4,
        table[2] > 2,
        table[3] % 3,
        table[4] // 6,
    )
    outlives = (times > times[:, None]) | ((times == times[:, None]) & ~events)
    pairs = np.outer(weights * events, weights) * outlives * (strata == strata[:, None])
    found = concordance(risks, times, events, 1.0 * weights, strata)
    right = (pairs * (1 + np.sign(risks[:, None] - risks)) / 2).sum()
    assert_allclose(found, right / pairs.sum() if pairs.any() else np.nan, atol=1e-14)


def test_score_is_the_concordance_of_the_risk_scores():
    model = SparseCoxRegression().fit(X, Y)
    risks = model.predict(X) + OFFSET
    expected = concordance(risks, TIMES, EVENTS, 1.0 * WEIGHTS, STRATA == "west")
    assert model.score(X, Y) > 0.5 > model.score(-X, Y)
    assert model.score(X, Y, WEIGHTS, offset=OFFSET, strata=STRATA) == pytest.approx(expected)


@TIES
@pytest.mark.parametrize(
    "cv",
    [KFold(3), ShuffleSplit(2, test_size=1 / 8, train_size=0.6, random_state=0)],
    ids=["parts", "draws"],
)
def test_folds_are_scored_by_the_cross_validated_partial_likelihood(cv, ties):
    alphas, rows = [0.1, 0.02], {"strata": STRATA, "offset": OFFSET}
    model = SparseCoxRegressionCV(alphas=alphas, cv=cv, ties=ties).fit(X, Y, WEIGHTS, **rows)
    added = np.empty((3, cv.get_n_splits()))
    for k, (train, test) in enumerate(cv.split(X)):
        weights = WEIGHTS * np.isin(np.arange(80), train)
        for j, alpha in enumerate([1e3, *alphas]):
            z = SparseCoxRegression(alpha, ties=ties).fit(X, Y, weights, **rows).predict(X) + OFFSET
            both = log_likelihood(z, np.r_[train, test], ties)
            added[j, k] = (both - log_likelihood(z, train, ties)) / WEIGHTS[test].sum()
    assert_allclose(model.cv_scores_, added[1:] - added[0] + added[0].mean(), 1e-4)


def test_scorer_sees_the_curves_of_the_training_rows_in_the_strata_of_its_own():
    def alive(model, X, y):
        return model.predict_survival(X, [3]).mean()

    train, test = next(StratifiedKFold(2).split(X, EVENTS))
    model = SparseCoxRegressionCV(alphas=[0.05], cv=StratifiedKFold(2), scoring=alive)
    one = SparseCoxRegression(0.05).fit(X[train], Y[train], strata=STRATA[train])
    expected = one.predict_survival(X[test], [3], strata=STRATA[test]).mean()
    assert model.fit(X, Y, strata=STRATA).cv_scores_[0, 0] == pytest.approx(expected, rel=1e-4)


def test_default_folds_share_out_rare_events():
    y = np.c_[TIMES, np.arange(80) < 2]
    assert np.isfinite(SparseCoxRegressionCV(alphas=2, eps=0.5).fit(X, y).cv_scores_).all()
    with pytest.raises(ValueError, match="training rows of fold 0 have no event"):
        SparseCoxRegressionCV(cv=KFold(2)).fit(X, y)


def test_criterion_counts_events_and_a_relaxed_fit_has_its_own_baseline():
    model = SparseCoxRegressionCV(alphas=[0.06], criterion="bic", relax=[0])
    used = model.fit(X, Y, WEIGHTS, strata=STRATA).coef_ != 0
    refit = SparseCoxRegression(0).fit(X[:, used], Y, WEIGHTS, strata=STRATA)
    assert model.gamma_ == 0 < used.sum() < 5
    assert_allclose(
        model.predict_survival(X, strata=STRATA),
        refit.predict_survival(X[:, used], strata=STRATA),
        atol=1e-4,
    )
    mean = log_likelihood(model.predict(X), np.arange(80), "efron") / WEIGHTS.sum()
    price = np.log(WEIGHTS @ EVENTS) * used.sum()
    assert_allclose(model.criterion_, price - 2 * WEIGHTS.sum() * mean)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.fit(X, Y - [9, 0]), "y has the negative time"),
        (lambda model: model.fit(X, Y * [1, 0]), "y has no event"),
        (lambda model: model.fit(X, Y, ~EVENTS), "y has no event"),
        (lambda model: model.fit(X, Y[:, ::-1]), "y has the event .* time first"),
        (lambda model: model.fit(X, TIMES), r"y has shape \(80,\).* two columns"),
        (lambda model: model.fit(X, Y, strata=[1, 2]), r"strata has shape \(2,\)"),
        (lambda model: model.fit(X, Y, strata=np.nan * TIMES), "strata has missing labels"),
        (lambda model: model.set_params(ties="exact").fit(X, Y), "ties is 'exact'"),
        (
            lambda model: model.fit(X, Y, strata=STRATA).predict_survival(X),
            "strata is given to only",
        ),
        (
            lambda model: model.fit(X, Y).predict_survival(X, strata=STRATA),
            "strata is given to only",
        ),
        (
            lambda model: model.fit(X, Y, strata=STRATA).predict_survival(X[:1], strata=["north"]),
            "'north', which fit did not see",
        ),
        (lambda model: model.fit(X, Y).predict_survival(X, [np.nan]), "times has NaN"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(SparseCoxRegression())


@TIES
@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_times_that_differ_by_rounding_are_ties(ties, unit):
    entry = RISKS**2 + 40
    times = unit * ((entry + (TIMES - 1) / 10) - entry + (0.1 + 0.2 - 0.3) * (RISKS > 0))
    assert np.unique(times).size > np.unique(TIMES).size
    model = SparseCoxRegression(0, ties=ties, tol=1e-12).fit(X, np.c_[times, EVENTS])
    assert_allclose(model.coef_, PHReg(TIMES, X, EVENTS, ties=ties).fit().params, atol=1e-5)
    assert_allclose(model.event_times_ / unit, (np.unique(TIMES[EVENTS]) - 1) / 10, atol=1e-12)
    assert model.score(X, np.c_[times, EVENTS]) == model.score(X, Y)


def test_a_vast_censoring_time_ties_no_others():
    far, near = (np.c_[np.where(EVENTS, TIMES, end), EVENTS] for end in (1e15, 1e3))
    assert_allclose(*(SparseCoxRegression(0.01).fit(X, y).coef_ for y in (far, near)))
