"""The conventions, the hard functions and the errors of ``minimize``."""

import pickle

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess_prod

import sparseopt
from benchmarks.problems import bounds as bounds_problems
from benchmarks.races import minimize as race
from sparseopt import Box, L1Ball, L1Penalty, Simplex, Sparsity, Status, minimize

from ..support.checks import may_stop_short

B = np.array([3, -1, 0.5])
STRUCTURES = [L1Penalty(0.75), L1Ball(2.5), Sparsity(2), Box(0, 2), Simplex(3)]
ANSWERS = [[2.25, -0.25, 0], [2.25, -0.25, 0], [3, -1, 0], [2, 0, 0.5], [2.75, 0, 0.25]]


def distance(x, b=B):
    return (x - b) @ (x - b) / 2, x - b


@pytest.mark.parametrize(("structure", "answer"), [*zip(STRUCTURES, ANSWERS, strict=True)])
def test_known_answer_is_found_and_then_accepted_as_a_start(structure, answer):
    structure = pickle.loads(pickle.dumps(structure))
    result = minimize(distance, np.zeros(3), structure, jac=True)
    np.testing.assert_allclose(result.x, answer, rtol=1e-5)
    assert minimize(distance, answer, structure, jac=True).n_iter == 0


def test_scipy_conventions_and_code_that_reuses_its_arrays():
    buffer, x0 = np.empty(2), np.array([-1.2, 1.0])

    def jac(x, scale):
        buffer[:] = scale * rosen_der(x)
        x[:] = np.nan
        return buffer

    for hessp in (None, lambda x, v, scale: scale * rosen_hess_prod(x, v)):
        result = minimize(lambda x, c: c * rosen(x), x0, Box(), jac=jac, hessp=hessp, args=3.0)
        np.testing.assert_allclose(result.x, 1, rtol=1e-5)
    assert list(x0) == [-1.2, 1.0]


@pytest.mark.parametrize(("length", "height"), [(2.0**-40, 1), (2.0**40, 2.0**-60), (1, 2.0**80)])
def test_units_do_not_matter(length, height):
    def fun(x):
        return height * rosen(x / length), height / length * rosen_der(x / length)

    plain = minimize(rosen, np.zeros(4), Box(-1, 0.9), jac=rosen_der)
    result = minimize(fun, np.zeros(4), Box(-length, 0.9 * length), jac=True)
    np.testing.assert_allclose(result.x / length, plain.x, rtol=1e-9)
    assert result.n_iter == plain.n_iter


@pytest.mark.parametrize(
    ("fun", "x0", "answer"),
    [
        (lambda x: (np.sum((x**2 - 1) ** 2), 4 * x * (x**2 - 1)), [1e9, 2e8], [1, 1]),
        (lambda x: (np.cosh(x - 1).sum(), np.sinh(x - 1)), [100, -50], [1, 1]),
        (lambda x: (1e8 * x[0] ** 2 + (x[1] - 5) ** 2, [2e8, 2] * (x - [0, 5])), [1, 1], [0, 5]),
        (lambda x: (np.sum(x**4), 4 * x**3), [1, 2], [0, 0]),
        (lambda x: (x @ np.log(x) + 5 * x.sum(), np.log(x) + 6), [3, 2], np.exp([-6, -6])),
        (lambda x: (1e9 + distance(x)[0], x - B), [0, 0, 0], abs(B)),
        (lambda x: (x @ (x - 2e15), 2 * x - 2e15), [0, 0], [1e15, 1e15]),
    ],
    ids=["far", "steep", "ill-conditioned", "flat at 0", "domain", "offset", "remote"],
)
@pytest.mark.parametrize("name", ["auto", "hybrid"])
def test_converged_means_close(fun, x0, answer, name):
    result = minimize(fun, x0, Box(), jac=True, method=name)
    np.testing.assert_allclose(abs(result.x), answer, atol=1e-5 * max(answer))


@pytest.mark.parametrize("structure", [Box(0), L1Penalty(0.5), Sparsity(1)])
@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (-x.sum(), -np.ones(2)),
        lambda x: (-x @ x, -2 * x),
        lambda x: (x[0] ** 2 - x[1], [2 * x[0], -1]),
    ],
)
def test_unbounded_problem_ends_promptly(fun, structure):
    result = may_stop_short(minimize, fun, [1, 2], structure, jac=True)
    assert result.status is Status.UNBOUNDED
    assert result.n_products < 500
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize(
    ("structure", "name"),
    [(Box(), name) for name in ("two-metric", "scaled-two-metric", "hybrid", "spg")]
    + [(Sparsity(2), name) for name in ("pg", "apg", "pg+", "pg-ll")],
)
def test_curved_entry_does_not_hide_an_unbounded_one(structure, name):
    def fun(x):
        return x[0] ** 2 - x[1], [2 * x[0], -1]

    result = may_stop_short(minimize, fun, [1, 2], structure, jac=True, method=name, max_iter=12)
    assert result.status is Status.UNBOUNDED


@pytest.mark.parametrize("structure", [Box(), Box(0), L1Penalty(1e-3), Sparsity(2)])
@pytest.mark.parametrize("aspect", [1e2, 1e5, 1e8])
def test_a_slope_lost_in_rounding_far_down_a_valley_is_not_stationary(structure, aspect):
    rng = np.random.default_rng(0)

    def fun(x, wall, floor):
        return 0.5 * (wall @ x) ** 2 - floor @ x, (wall @ x) * wall - floor

    for _ in range(12):
        args = np.array([1, -aspect * rng.uniform(0.5, 2)]), rng.uniform(0.5, 2, 2)
        result = may_stop_short(minimize, fun, rng.normal(size=2), structure, jac=True, args=args)
        assert result.status in (Status.UNBOUNDED, Status.STALLED)


@pytest.mark.parametrize("structure", [Box(), Sparsity(2)])
@pytest.mark.parametrize("start", [0.4, 0.54, 0.65])
def test_entry_that_strays_beside_a_vast_value_is_no_escape(structure, start):
    def fun(x):
        mean = 3 * np.exp(1000 * x[1])
        return mean - 23000 * x[1] + 0.05 * x @ x, np.array([0, 1000 * mean - 23000]) + 0.1 * x

    result = minimize(fun, [1, start], structure, jac=True)
    np.testing.assert_allclose(result.x, [0, np.log(23 / 3) / 1000], atol=1e-8)


@pytest.mark.parametrize("name", ["auto", "spg", "hybrid"])
def test_a_start_just_inside_a_binding_ball_reports_its_multiplier(name):
    def fun(x):
        return 3e3 - 2 * x[0], np.array([-2.0])

    result = minimize(fun, [1 - 1e-7], L1Ball(1), jac=True, method=name)
    assert result.lam == pytest.approx(2)


def test_overlong_trial_step_does_not_stall_a_subset():
    H, c = np.array([[13.5, 6], [6, 9.5]]), np.array([6, -3])

    def fun(x):
        return x @ H @ x / 2 - c @ x + 4.5, H @ x - c

    result = minimize(fun, [4, 4], Sparsity(1), jac=True, hessp=lambda x, v: H @ v, tol=1e-7)
    (j,) = result.support
    assert result.x[j] == pytest.approx(c[j] / H[j, j])


@pytest.mark.parametrize("structure", STRUCTURES)
def test_wrong_gradient_is_named(structure):
    result = may_stop_short(
        minimize, lambda x: distance(x)[0], [1, 0.5, 0.5], structure, jac=lambda x: 9 * (B - x)
    )
    assert result.status is Status.STALLED
    assert "gradient disagrees" in result.message


def test_right_gradient_is_not_blamed_for_rounding():
    problem = bounds_problems.planted_logistic(30, 10)
    result = may_stop_short(minimize, problem.loss, np.zeros(10), L1Penalty(1), jac=True, tol=0)
    assert result.stationarity < 1e-10
    assert "disagrees" not in result.message


@pytest.mark.parametrize("name", ["auto", "two-metric", "hybrid"])
def test_function_is_evaluated_within_the_box_alone(name):
    def fun(x):
        assert np.all((x >= -0.5) & (x <= 0.7))
        return rosen(x), rosen_der(x)

    assert minimize(fun, [-3, 3, 0, 3], Box(-0.5, 0.7), jac=True, method=name).converged


def test_exception_passes_through():
    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: (1 / int(x[0] == 0), x + 1), [0], Box(), jac=True)


@pytest.mark.parametrize("name", bounds_problems.NONCONVEX)
def test_standard_nonconvex_function_becomes_stationary(name):
    p = bounds_problems.NONCONVEX[name]
    if len(p.x0) > 20:
        p = bounds_problems.Nonconvex(p.value, p.x0[:8], p.lower, p.upper)
    result = minimize(p, p.x0, Box(p.lower, p.upper), jac=True, tol=1e-10)
    assert p.residual(result.x) <= (1e-3 if name.startswith("brown") else 1e-5)


def test_penalised_logistic_takes_fewer_evaluations_than_the_split_form():
    p = bounds_problems.planted_logistic(100, 300)
    best = sparseopt.lasso(p.A, p.b, p.lam, loss="logistic", tol=1e-9).objective
    ours, theirs = (
        race.evaluations(
            lambda loss, tol, solve=solve: solve(p, loss, tol),
            p.loss,
            lambda x: p.objective(x) <= (1 + 1e-6) * best,
            race.TOLERANCES[::2],
        )
        for solve in race.PENALISED.values()
    )
    assert ours < theirs


@pytest.mark.parametrize(
    ("name", "most"), [("rosenbrock-2", 60), ("rosenbrock-25-active", 70), ("wood", 160)]
)
def test_curved_valley_takes_few_evaluations(name, most):
    p = bounds_problems.NONCONVEX[name]
    assert minimize(p, p.x0, Box(p.lower, p.upper), jac=True).n_products <= most


def test_floating_point_errors_that_the_user_asked_for_are_raised():
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        minimize(lambda x: (-np.log(x).sum(), -1 / x), [0.0], Box(0), jac=True)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"jac": None}, TypeError, "gradient is needed"),
        ({"fun": lambda x: 1.0}, TypeError, "jac is True"),
        ({"fun": lambda x: (1.0, x[:2])}, ValueError, r"gradient has shape \(2,\)"),
        ({"fun": lambda x: (x, x)}, ValueError, "value has shape"),
        ({"fun": lambda x: (np.nan, x)}, ValueError, "NaN or inf at x0"),
        ({"jac": lambda x: x}, TypeError, "pass jac=True"),
        ({"hessp": lambda x, v: v[:1]}, ValueError, "hessp's product has shape"),
        ({"x0": np.zeros((3, 0))}, ValueError, "x0 has shape"),
        ({"structure": "l1"}, TypeError, "structure is of type"),
        ({"structure": Box([0, 0])}, ValueError, "lower has shape"),
        ({"structure": L1Ball(1, [1, -1, 1])}, ValueError, "weights has the negative"),
        ({"method": "tmap"}, ValueError, "method is 'tmap'"),
    ],
)
def test_bad_input_is_named(changes, error, words):
    with pytest.raises(error, match=words):
        minimize(**{"fun": distance, "x0": np.zeros(3), "structure": Box(), "jac": True} | changes)


@pytest.mark.parametrize("kind", [L1Penalty, L1Ball, Sparsity, Simplex, lambda v: Box(0, v)])
def test_structure_checks_itself(kind):
    with pytest.raises(ValueError, match="-1"):
        kind(-1)
