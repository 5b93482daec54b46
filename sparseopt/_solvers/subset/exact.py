"""The method "exact": the swap search's answer, then branch and bound until it is proven.

Which bound suits a problem is hard to foresee, so the searches that apply take turns by their
counted work. They share the incumbent, and the best of their bounds holds.

No bound rests on a guess of the coefficients' size, and each is lowered by an allowance for
rounding. Least squares has the fit on all the columns still allowed, from a QR factor. A ridge, or
a diagonal taken out of a tall Gram block, gives the perspective relaxation. Other losses and
`nonneg` have the certified fit on the columns still allowed, at milliseconds a node.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._model.certificates.gap import Certificate
from ..._model.objective import ModelPoint
from ..._model.penalties.cardinality import Cardinality
from ..._model.subset_model import SubsetModel
from ..._results.result import Status
from ..._tuning import subset as tuned
from ..monitor import Monitor
from .enumeration import DEPENDENT, Enumeration, Factor
from .incumbent import Incumbent
from .perspective import Perspective
from .refit import SubsetFit
from .splitting import Splitting
from .tree import Tree


class ExactSearch:
    """Proves subsets of one model. Its factors carry over from one k to the next."""

    def __init__(self, model: SubsetModel) -> None:
        if not model.loss.has_dual:
            raise ValueError(
                "method is 'exact' but loss has no dual, so nothing can be proven. Give it the "
                "method least_value, or pass method='auto'."
            )
        self._model, self._splitting = model, Splitting(model)
        self._factor = Factor(model, model.norms, DEPENDENT)

    def require_bound(self, limits: list[Cardinality]) -> None:
        """Raise if only enumeration could give a proof, and that would take too long."""
        model = self._model
        rows, n = int(np.count_nonzero(model.loss.weights)), int(np.count_nonzero(model.norms))
        for limit in limits if n > rows and not model.ridge.least else ():
            most = tuned.MOST_ENUMERATED if self._factor.suits(limit) else tuned.MOST_FITTED
            if _subsets(model, limit) > most:
                raise ValueError(
                    f"method is 'exact' but A has {n} columns for {rows} rows and ridge has a 0, "
                    f"so no bound helps, and the subsets of k = {limit.k} are too many to try. "
                    "Pass ridge > 0, a smaller k, fewer columns, or method='auto'."
                )

    def solve(
        self, incumbent: Incumbent, limit: Cardinality, monitor: Monitor[ModelPoint]
    ) -> Status:
        """Improve and prove a subset. Each iteration is a fixed amount of counted work."""
        fit = SubsetFit(self._model, limit.nonneg, monitor)
        monitor.patience = monitor.limits.max_iter + 1
        for _ in self._iterations(limit, fit, incumbent, monitor):
            certificate = self.certificate(incumbent, limit, monitor)
            status = monitor.judge(incumbent.point, certificate)
            monitor.end_at(incumbent.point, certificate)
            if status:
                break
        if status in (None, Status.OPTIMAL) and fit.has_no_minimiser(incumbent.point):
            return Status.UNBOUNDED
        return status or Status.STALLED

    def certificate(
        self, incumbent: Incumbent, limit: Cardinality, monitor: Monitor[ModelPoint]
    ) -> Certificate:
        """Return what is known of the best subset so far."""
        fit, point = SubsetFit(self._model, limit.nonneg, monitor), incumbent.point
        return fit.stationarity(point, limit.occupied(point.x))._replace(gap=incumbent.gap)

    def _iterations(
        self, limit: Cardinality, fit: SubsetFit, incumbent: Incumbent, monitor: Monitor[ModelPoint]
    ) -> Iterator[None]:
        """Raise the incumbent's bound. Yield at the start, after each iteration, and at the end."""
        searches = self._searches(limit, fit, incumbent)
        spent, since = dict.fromkeys(searches, 0.0), 0.0
        favourite = next(iter(searches))
        yield
        while spent:
            search = min(spent, key=spent.__getitem__)
            cost = next(searches[search], None)
            incumbent.bound = max(incumbent.bound, search.bound)
            if cost is None:
                del spent[search]
                if search.is_complete:
                    spent.clear()
                    is_blurred = isinstance(search, Enumeration) and incumbent.gap > monitor.tol
                    if is_blurred and _subsets(self._model, limit) <= tuned.MOST_FITTED:
                        # A dual point needs no allowance for the rounding of a factor.
                        by_fits = Tree(self._model, limit, fit, incumbent)
                        searches[by_fits], spent[by_fits] = by_fits.steps(), 0.0
            else:
                spent[search] += cost * (1.0 if search is favourite else tuned.OUTSIDER_WEIGHT)
                since += min(cost, tuned.TURN_COST)
            is_proven = incumbent.gap <= monitor.tol
            if since >= tuned.ITERATION_COST or is_proven or not spent or monitor.out_of_time():
                since = 0.0
                yield

    def _searches(
        self, limit: Cardinality, fit: SubsetFit, incumbent: Incumbent
    ) -> dict[Enumeration | Tree, Iterator[float]]:
        """Return the searches that apply with their steps, the likeliest to succeed first."""
        model, splitting = self._model, self._splitting
        by_fits, by_perspective = (Tree(model, limit, fit, incumbent) for _ in range(2))
        compiled = Enumeration(self._factor, limit, incumbent)
        can_compile = self._factor.suits(limit) and limit.include.size < limit.k

        def perspective_steps() -> Iterator[float]:
            yield splitting.cost + tuned.NODE_COST
            splitting.extract(limit)
            if splitting.diagonal.all():
                yield from by_perspective.steps(Perspective(splitting, limit, incumbent))

        def fit_steps() -> Iterator[float]:
            if can_compile:
                yield math.inf  # only if the factor cannot be formed
            yield from by_fits.steps()

        searches: dict[Enumeration | Tree, Iterator[float]] = {}
        m, n = model.matrix.shape
        if can_compile:
            searches[compiled] = compiled.steps()
        if n <= min(m, tuned.MOST_FITTED_COLUMNS) or not model.ridge.least:
            searches[by_fits] = fit_steps()
        relaxed: dict[Enumeration | Tree, Iterator[float]] = {by_perspective: perspective_steps()}
        is_narrow = n <= (tuned.NARROW_ENUMERATION if can_compile else tuned.NARROW_FITS)
        return searches | relaxed if is_narrow else relaxed | searches


def _subsets(model: SubsetModel, limit: Cardinality) -> int:
    """Count the subsets, as far as that number can matter."""
    free = max(int(np.count_nonzero(model.norms)) - limit.include.size, 0)
    slots = limit.k - limit.include.size
    return math.comb(free, min(slots, max(free - slots, 0), 64))
