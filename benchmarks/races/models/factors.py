"""Race Poisson and Tweedie regression against glum's, with the same pandas table to both.

Run as ``python -m benchmarks.races.models.factors``. Each has its default tolerance. A strong
penalty is 0.01 of the alpha that empties the model, and a weak one 0.001.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec

from benchmarks.harness.defaults import Entrant, parser_for, run_race, timed
from benchmarks.problems.datasets import UnusableDataError
from benchmarks.problems.models import Model
from benchmarks.problems.tariffs import TARIFFS, indicators, tariff
from benchmarks.races.models.referee import judge
from sparseopt import estimators

SHARES = {"strong": 0.01, "weak": 0.001}
POWERS = {"poisson": 1.0, "tweedie": 1.5}
NAMES = [f"{data}-{loss}-{share}" for data in TARIFFS for loss in POWERS for share in SHARES]


def posed(name: str) -> tuple:
    """Return the table, the referee's model, and our estimator."""
    data, loss, share = name.split("-")
    table, b = tariff(data, loss)
    model = Model(indicators(table), b, loss)
    alpha = SHARES[share] * abs(model.A.T @ (b - b.mean())).max() / b.size
    alpha *= b.mean() ** (1 - POWERS[loss])
    if loss == "poisson":
        return table, model, estimators.SparsePoissonRegressor(alpha)
    return table, model, estimators.SparseTweedieRegressor(alpha, power=POWERS[loss])


@contextmanager
def heat(name: str) -> Iterator[tuple[str, Entrant, Entrant]]:
    if not find_spec("glum"):
        raise UnusableDataError("glum is not installed")
    import glum

    table, model, ours = posed(name)
    family = glum.TweedieDistribution(model.power) if model.loss == "tweedie" else "poisson"
    theirs = glum.GeneralizedLinearRegressor(family=family, alpha=ours.alpha, l1_ratio=1)

    def gap(fit) -> float:
        return judge(model, fit.coef_, ours.alpha * len(table)).gap

    entrants = [timed(partial(each.fit, table, model.b), gap) for each in (ours, theirs)]
    yield f"{name} {model.A.shape[0]}×{model.A.shape[1]}", *entrants


def main() -> int:
    options = parser_for(__doc__, NAMES).parse_args()
    return run_race(
        options, NAMES, heat, "glum", lambda _: ("models.factors: tables of factors", "glum")
    )


if __name__ == "__main__":
    raise SystemExit(main())
