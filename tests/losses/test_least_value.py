"""A user's loss that states only its least value gets a duality gap."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparseopt
from sparseopt import Status

from ..support.checks import LOSSES, MAIN_KINDS, assert_certified, may_stop_short, solve
from ..support.oracles import Penalised
from ..support.own_losses import OwnSquared
from ..support.strategies import planted, problems, with_every_option


class Own:
    """One of the oracle's losses, so that its conjugate can judge the bound."""

    def __init__(self, problem):
        self._with = lambda b: Penalised(A=None, b=b, lam=0, loss=problem.loss, delta=problem.delta)

    def value(self, z, b):
        return self._with(b).losses(z)

    def derivative(self, z, b):
        return -self._with(b).residual(z)

    def curvature(self, z, b):
        return (self.derivative(z + 1e-6, b) - self.derivative(z - 1e-6, b)) / 2e-6


class Bounded(Own):
    def least_value(self, b):
        return np.array([self._with(b[i : i + 1]).least_value for i in range(len(b))])


@given(problems(), st.sampled_from([0, 1, 2, None]))
def test_the_bound_is_never_below_the_true_gap(problem, max_iter):
    result = may_stop_short(solve, problem, loss=Bounded(problem), max_iter=max_iter)
    assert result.converged or max_iter is not None
    if result.gap is not None:
        assert problem.dual_violation(result.dual) <= 1e-10
        gap = result.objective - problem.dual_value(result.dual)
        scale = problem.gap_scale(result.x, result.intercept)
        assert gap <= result.gap * scale * (1 + 1e-9) + problem.rounding


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("kind", MAIN_KINDS)
@pytest.mark.parametrize("share", [0.1, 0.0])
def test_penalised_and_free_columns_are_certified(loss, kind, share):
    problem = with_every_option(planted(150, 12, loss=loss, share=share))
    assert_certified(problem, solve(problem, kind, loss=Bounded(problem)))


def test_every_formulation_is_certified():
    problem = planted(80, 8, loss="poisson")
    for solver, level, options in [
        (sparseopt.lasso_ball, 0.5, {}),
        (sparseopt.bounded, 0.0, {}),
        (sparseopt.simplex, 1.0, {}),
        (sparseopt.best_subset, 2, {"method": "exact"}),
        (lambda *data, **model: sparseopt.lasso_path(*data, **model)[-1], [30, 10, 3], {}),
    ]:
        own, built_in = (
            solver(problem.A, problem.b, level, loss=loss, intercept=True, **options)
            for loss in (Bounded(problem), "poisson")
        )
        assert own.status is Status.OPTIMAL
        assert own.objective == pytest.approx(built_in.objective, rel=1e-6)


def test_a_fit_whose_gap_cannot_be_closed_ends_on_stationarity():
    problem = planted(30, 20, loss="poisson", share=0.0).but(intercept=True)
    # The rows that count 0 recede for ever, which holds the gap near 1e-6.
    stated = solve(problem, loss=Bounded(problem), tol=1e-9)
    plain = solve(problem, loss=Own(problem))
    assert (stated.status, stated.gap, stated.dual) == (Status.STATIONARY, None, None)
    assert stated.stationarity <= 1e-9
    assert stated.objective <= plain.objective


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("solver", [sparseopt.simplex, sparseopt.bounded])
def test_stationarity_has_no_units_where_zero_would_fit_exactly(solver, unit):
    A, b = np.random.default_rng(0).normal(size=(20, 6)), np.zeros(20)
    limit = 1.0 if solver is sparseopt.simplex else np.r_[np.full(5, -np.inf), 1]
    own = solver(unit * A, b, limit, loss=OwnSquared())
    np.testing.assert_allclose(own.x, solver(A, b, limit).x, atol=1e-5)
