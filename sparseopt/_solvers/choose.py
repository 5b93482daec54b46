"""The one place that chooses a method, from the formulation and from what columns cost."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._kernels.jit import Ints
from .._matrices.interface import Design
from .._matrices.operator import Operator
from .._matrices.views.grouped import Grouped
from .._model.certificates.box import BoxCertifier
from .._model.certificates.constrained import BallCertifier, DenoiseCertifier, is_short_of_boundary
from .._model.certificates.gap import Certificate, Certifier
from .._model.certificates.simplex import SimplexCertifier
from .._model.certificates.thrifty import Allowance, Thrifty
from .._model.objective import LinearModel, ModelPoint
from .._model.penalties.ball import Ball, WeightedNorm
from .._model.penalties.groups import GroupNorm, GroupPenalty
from .._model.penalties.partition import Partition
from .._model.penalties.regions import SIMPLEX, PenaltyGeometry, SimplexRegion
from .._model.penalties.separable import Penalty
from .._results.result import Status
from .._tuning import newton as tuned
from .._tuning import signals as many
from .._tuning.first_order import CLEARLY_ENTERING, LARGE_FACE, LIKE_SIZES, ROUGH_FIT_STEPS
from .._tuning.rounding import SOLVE_ROUNDING, SUM_ROUNDING, TINY, USUAL_TOL
from .._tuning.sparse_factor import STEP_COLUMN
from . import infeasibility
from .first_order.orthant_lbfgs import OrthantLBFGS
from .first_order.projected_lbfgs import BallLBFGS
from .loop import iterate
from .monitor import Monitor
from .newton.active_set import ActiveSet
from .newton.engine import Engine
from .newton.group_newton import GroupEngine
from .newton.lam_search import LamSearch
from .newton.simplex_newton import SimplexEngine
from .newton.targets import MisfitTarget, NormTarget, Target
from .papers.hybrid import PATIENCE, Hybrid, HybridOptions
from .papers.root_finding import EagerRootFinder, RootFinder
from .papers.tmap import TMAP, TMAPOptions
from .papers.two_metric import ScaledTwoMetric, TwoMetric
from .refinement import AnyStep, Refinement, should_enter
from .stages import Step, in_strides, led_by

Run = Monitor[ModelPoint]
TMAP_PATIENCE = 100  # continuation may raise the objective for a while


class PenalisedSolver:
    """Minimises f plus a penalty: by TMAP if it is given `options`, or else by the fastest method.

    What it learns carries over to later solves of the same model. `reuse` is `Engine`'s.
    """

    def __init__(
        self, options: TMAPOptions | None = None, reuse: float = 1.0, least_size: int = 0
    ) -> None:
        self._options, self._reuse, self._least_size = options, reuse, least_size
        self._set: ActiveSet | None = None

    def solve(self, start: ModelPoint, penalty: Penalty, monitor: Run) -> Status:
        """Improve the point until its certificate or a limit ends the solve."""
        step = self.step(start, penalty, monitor)
        clock = Allowance(monitor.work, monitor.out_of_time)
        certify = Certifier(penalty, monitor.tol, clock)
        if _has_costly_columns(start.model.matrix):
            certify = Thrifty(certify, clock)
        auto = None
        if self._options is not None:
            auto = partial(PenalisedSolver().solve, penalty=penalty, monitor=monitor)
        return _run(start, certify, step, monitor, auto, partial(should_enter, penalty))

    def step(self, start: ModelPoint, penalty: Penalty, monitor: Run) -> Step:
        """Return one iteration."""
        model, matrix, clock = start.model, start.model.matrix, monitor.out_of_time
        if self._options is not None:
            monitor.patience = TMAP_PATIENCE
            return TMAP(model, start, model.origin.gradient, penalty, self._options, clock).improve
        if self._set is None or self._set.engine.groups is not penalty.groups:
            engine = _engine(clock, penalty.groups, self._reuse)
            is_wide = type(penalty) is Penalty and matrix.shape[1] >= tuned.VERY_WIDE
            least_size = tuned.WIDE_SET if is_wide and matrix.is_in_memory else self._least_size
            self._set = ActiveSet(engine, max(least_size, matrix.ample_columns()))
        rounds = _rounds(self._set, penalty, monitor)
        if not matrix.has_cheap_columns and type(penalty) in (Penalty, GroupPenalty):
            choose = self._set.choose
            lead: Step = OrthantLBFGS(penalty).improve
            lead = in_strides(lead, monitor) if penalty.lam.any() else lead  # a box averages all
            return _led_by_products(
                model, lead, rounds, lambda at: choose(at, penalty)[0], monitor, TMAP_PATIENCE
            )
        return rounds

    def would_factor(self, point: ModelPoint, penalty: Penalty, monitor: Run) -> bool:
        """Tell whether the work so far has cost as much as sparse factors would."""
        assert self._set is not None
        return self._set.engine.choice.weigh_all(point, penalty, monitor.work.cost)

    def segment_engine(
        self, model: LinearModel, monitor: Run, groups: Partition | None = None
    ) -> Engine | None:
        """Return the engine with which a path should solve several points on one working set."""
        is_suited = self._options is None and model.matrix.has_cheap_columns
        return _engine(monitor.out_of_time, groups) if is_suited else None


def _has_costly_columns(matrix: Design) -> bool:
    is_grouped = isinstance(matrix, Grouped) and matrix.has_cheap_groups
    return not (matrix.has_cheap_columns or is_grouped)


def _engine(clock: Callable[[], bool], groups: Partition | None, reuse: float = 1.0) -> Engine:
    return Engine(clock, None, reuse) if groups is None else GroupEngine(clock, groups, reuse)


def gram_capacity(matrix: Design, signals: int) -> int | None:
    """Return how many Gram rows signals should share: None for all at once, 0 for none."""
    if matrix.gram_cost() <= signals * (many.CALL_COST + many.CALL_PASSES * matrix.pass_cost):
        return None
    rows = many.GRAM_BYTES // (8 * matrix.shape[1])
    return rows if signals >= many.LEAST_SIGNALS and rows >= many.LARGEST_FACE else 0


def fit_unpenalised(
    model: LinearModel, norm: WeightedNorm, outer: Run, lam: float = math.inf
) -> tuple[ModelPoint, bool]:
    """Fit the columns of weight 0 alone, as closely as may be. Tell whether that succeeded.

    On an operator a rough fit will do, if it shows that others must enter at `lam`.
    """
    start = model.origin  # the first pass checks A
    if norm.resting is not None and not (start := model.at(norm.resting)).value < 1e250:
        raise ValueError(
            "loss overflows at the point nearest to 0 that lower and upper allow. Scale A so that "
            "the bounds give moderate predictions there."
        )
    if norm.weights.all():
        return start, True
    if lam < math.inf and _has_costly_columns(model.matrix):
        rough, lead = start, OrthantLBFGS(norm.times(math.inf))
        for _ in range(ROUGH_FIT_STEPS):
            rough = lead.improve(rough) or rough
        if norm.dual(rough.gradient) > CLEARLY_ENTERING * lam:
            return rough, False
    # Newton's last step squares the error, where products alone must be asked for all digits.
    tol = SUM_ROUNDING if model.matrix.has_cheap_columns else 1e-20
    monitor = outer.nested(tol, max_iter=500)
    status = PenalisedSolver().solve(start, norm.times(math.inf), monitor)
    return monitor.best, status is not Status.UNBOUNDED and monitor.certificate.error <= USUAL_TOL


def solve_ball(
    start: ModelPoint, ball: Ball, method: str, options: HybridOptions, monitor: Run
) -> Status:
    """Minimise f over the ball from a feasible point."""
    model, norm, is_named = start.model, ball.norm, method != "auto"
    certify = BallCertifier(ball, monitor.tol, monitor.out_of_time, is_named, options.optimise_dual)
    step: Step = Hybrid[ModelPoint](model, ball, options, use_faces=method != "spg").improve
    if is_named:
        monitor.patience = PATIENCE
    else:
        lead = BallLBFGS(model, ball).improve
        target = NormTarget(ball.tau, has_linear_term=model.linear is not None)
        step = _search(model, norm, target, certify, lead, monitor)
    slightest = norm.bounded(TINY if ball.tau else math.inf, math.inf)

    def must_go_on(point: ModelPoint) -> bool:
        return should_enter(slightest, point) or is_short_of_boundary(point, ball)

    auto = partial(solve_ball, ball=ball, method="auto", options=options, monitor=monitor)
    return _run(start, certify, step, monitor, auto if is_named else None, must_go_on)


def solve_denoising(
    start: ModelPoint, certify: DenoiseCertifier, method: str, options: HybridOptions, monitor: Run
) -> Status:
    """Minimise the norm subject to the misfit. If infeasible, end at the least-squares point."""
    model, norm, is_named = start.model, certify.norm, method != "auto"
    hybrid = Hybrid[ModelPoint](model, norm.ball(0.0), options, use_faces=method != "spg")
    step: Step = RootFinder(hybrid, certify).improve
    if is_named:
        monitor.patience = PATIENCE
    else:
        step = EagerRootFinder(BallLBFGS(model, norm.ball(0.0)), certify).improve
        target = MisfitTarget(certify.aim)
        step = _search(model, norm, target, certify, step, monitor)

    def least_squares(point: ModelPoint) -> Run:
        # Working sets need few rounds. On an operator, up to n iterations by products come first.
        leading = 0 if model.matrix.has_cheap_columns else min(model.matrix.shape[1], 1000)
        inner = monitor.nested(tol=SOLVE_ROUNDING, max_iter=40 + leading)
        PenalisedSolver().solve(point, certify.penalty, inner)
        return inner

    patience = PATIENCE if is_named else 50
    watched = infeasibility.watched(step, least_squares, certify, monitor, patience)
    auto = partial(
        solve_denoising, certify=certify, method="auto", options=options, monitor=monitor
    )
    return _run(start, certify, watched, monitor, auto if is_named else None)


def solve_box(start: ModelPoint, box: Penalty, method: str, options: Any, monitor: Run) -> Status:
    """Minimise f within the bounds of a penalty whose lam is 0, from a feasible point."""
    model, clock = start.model, monitor.out_of_time
    may_correct = method != "auto" and model.matrix.has_cheap_columns
    allowance = Allowance(monitor.work, clock)
    certifier = BoxCertifier(model, box, monitor.tol, allowance, may_correct)
    certify: Any = certifier
    if method == "auto":
        step = _fastest_in_box(start, box, monitor)
        certifier.is_smoothed = not model.matrix.is_dense
        is_costly = _is_like_operator(model) or not model.matrix.has_cheap_columns
        certify = Thrifty(certifier, allowance) if is_costly else certifier
    else:
        monitor.patience = TMAP_PATIENCE if method == "two-metric" else PATIENCE
        if method == "two-metric":
            step = TwoMetric(model, start, model.origin.gradient, box, options, clock).improve
        elif method == "scaled-two-metric":
            scaled = ScaledTwoMetric(model, start, model.origin.gradient, box, options, clock)
            step = scaled.improve

            def certify(point: ModelPoint) -> Certificate:
                return certifier(point)._replace(stationarity=scaled.measure(point))
        else:
            step = Hybrid[ModelPoint](model, PenaltyGeometry(box), options, method != "spg").improve
    auto = partial(solve_box, box=box, method="auto", options=options, monitor=monitor)
    return _run(start, certify, step, monitor, None if method == "auto" else auto)


def solve_simplex(
    start: ModelPoint, region: SimplexRegion, method: str, options: HybridOptions, monitor: Run
) -> Status:
    """Minimise f on the simplex from a feasible point."""
    model, clock = start.model, monitor.out_of_time
    step: Step = Hybrid[ModelPoint](model, region, options, method != "spg").improve
    if method == "auto":
        rounds = _rounds(ActiveSet(SimplexEngine(clock, region)), SIMPLEX, monitor)
        step = led_by(step, rounds, _price_of_gram, monitor, PATIENCE)
    else:
        monitor.patience = PATIENCE
    certify = SimplexCertifier(region, monitor.tol, clock)
    auto = partial(solve_simplex, region=region, method="auto", options=options, monitor=monitor)
    return _run(start, certify, step, monitor, None if method == "auto" else auto)


def _run(
    start: ModelPoint,
    certify: Certifier,
    step: AnyStep,
    monitor: Run,
    auto: Callable[[ModelPoint], Status] | None,
    must_go_on: Callable[[ModelPoint], bool] = lambda _: False,
) -> Status:
    """Refine the default method's steps. Leave a named one's alone, and give its end to `auto`."""
    if auto is not None:
        status = iterate(start, certify, lambda point, _: step(point), monitor, must_go_on)
        return auto(monitor.best) if monitor.hand_over(status) else status
    is_cheap = start.model.matrix.has_cheap_columns and not isinstance(certify, Thrifty)
    refined = Refinement(certify, step, monitor, is_cheap)
    return iterate(start, refined.certify, refined.improve, monitor, must_go_on)


def _rounds(working_set: ActiveSet, penalty: Penalty, monitor: Run) -> Step:
    tol, work, started = monitor.tol, monitor.work, monitor.work.cost
    return lambda point: working_set.improve(
        point, penalty, tol / max(monitor.latest.error, TINY), work.cost - started
    )


def _search(
    model: LinearModel,
    norm: WeightedNorm,
    target: Target,
    certify: Certifier,
    lead: Step,
    monitor: Run,
) -> Step:
    engine = Engine(monitor.out_of_time)
    if isinstance(norm, GroupNorm):
        engine = GroupEngine(monitor.out_of_time, norm.groups, norm=norm, radius=target.radius)
    least_size = model.matrix.ample_columns()
    search = LamSearch(engine, least_size, norm, target, certify, monitor.tol)

    def wanted(point: ModelPoint) -> Ints:
        return ActiveSet(engine).choose(point, norm.bounded(norm.dual(point.gradient), math.inf))[0]

    return _led_by_products(model, lead, search.improve, wanted, monitor, PATIENCE)


def _is_like_operator(model: LinearModel) -> bool:
    """Tell whether a matrix is large and sparse with columns of one size, as an image's is."""
    matrix = model.matrix
    if matrix.is_dense or not matrix.is_in_memory or matrix.shape[1] < 4 * LARGE_FACE:
        return False
    norms = model.column_stats.centred_norms
    return model.loss.is_quadratic and bool(norms.max() <= LIKE_SIZES * norms.min())


def _as_operator(start: ModelPoint, box: Penalty, monitor: Run) -> Step:
    """Once the face is large, use products until its factors, dense or sparse, would repay."""
    solver, is_large = PenalisedSolver(), False
    rounds, matrix = solver.step(start, box, monitor), start.model.matrix

    def price(point: ModelPoint) -> float:
        monitor.work.cost += tuned.STEP_COST + STEP_COLUMN * point.x.size  # beside its products
        if solver.would_factor(point, box, monitor):
            return 0.0
        face = np.flatnonzero((point.x > box.lower) & (point.x < box.upper))
        return tuned.BOX_GRAM_REUSE * matrix.columns(face).gram_cost()

    led = led_by(OrthantLBFGS(box).improve, rounds, price, monitor, TMAP_PATIENCE)

    def method(point: ModelPoint) -> ModelPoint | None:
        nonlocal is_large
        is_large = is_large or int(np.count_nonzero(point.x)) >= LARGE_FACE
        return led(point) if is_large else rounds(point)

    return method


def _fastest_in_box(start: ModelPoint, box: Penalty, monitor: Run) -> Step:
    matrix, (m, n) = start.model.matrix, start.model.matrix.shape
    if not (matrix.has_cheap_columns and start.model.loss.is_quadratic):
        return PenalisedSolver().step(start, box, monitor)
    if _is_like_operator(start.model):
        return _as_operator(start, box, monitor)
    cheap = max(tuned.CHEAP_GRAM_PASSES * matrix.pass_cost, tuned.CHEAP_GRAM_COST)
    takes_all = m >= n and matrix.gram_cost() <= cheap
    solver = PenalisedSolver(reuse=tuned.BOX_GRAM_REUSE, least_size=n if takes_all else 0)
    rounds = solver.step(start, box, monitor)
    # On wide data a gradient step frees nearly every entry, unless a second bound stops it.
    is_finite = bool(np.isfinite(box.upper - box.lower).all())
    if takes_all or not (m >= n or (is_finite and matrix.pass_cost > 0.5 * tuned.STEP_COST)):
        return rounds
    # A well-conditioned problem then needs no Gram block, and any other a smaller one.
    gram_cost = matrix.columns(np.arange(min(m, n))).gram_cost()
    price = min(tuned.LEAD_SHARE * gram_cost, tuned.LEAD_PASSES * matrix.pass_cost)
    return led_by(OrthantLBFGS(box).improve, rounds, lambda _: price, monitor, TMAP_PATIENCE)


def _led_by_products(
    model: LinearModel,
    lead: Step,
    step: Step,
    wanted: Callable[[ModelPoint], Ints],
    monitor: Run,
    patience: int,
) -> Step:
    """Where columns are costly, use products alone until the `wanted` ones would repay."""
    matrix = model.matrix
    if matrix.has_cheap_columns:
        return step

    def fetch(point: ModelPoint) -> bool:
        return isinstance(matrix, Operator) and matrix.fetch_some(partial(wanted, point))

    return led_by(lead, step, _price_of_columns, monitor, patience, fetch)


def _price_of_columns(point: ModelPoint) -> float:
    """Estimate the cost of the columns that working sets around the point would need."""
    matrix, used = point.model.matrix, int(np.count_nonzero(point.x))
    if isinstance(matrix, Grouped):
        return matrix.normal_cost(tuned.LEAST_NEW_COLUMNS + 2 * used // matrix.width)
    count = min(point.x.size, tuned.LEAST_NEW_COLUMNS + 2 * used)
    if isinstance(matrix, Operator):
        return matrix.block_cost(count)
    return matrix.columns(np.arange(count)).gram_cost()


def _price_of_gram(point: ModelPoint) -> float:
    """The same for a step that needs the Gram block, which stored columns give at once."""
    price = _price_of_columns(point)
    return 0.0 if point.model.matrix.has_cheap_columns and price < math.inf else price
