"""Fit paths on the training rows of folds, and score them on the held-out rows."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config

from ..._api.run import without_warnings
from ..._kernels.jit import Floats
from ..._matrices.parallel_pass import run_queue
from ..._matrices.threads import allowed_threads
from ..._results.path import Path
from ..._tuning.estimators import THREADED_ENTRIES
from .._base import SparseModel, parameters
from .._sample import Fits, Fold, Sample, Target, chained
from .scoring import scores_along


class _Sliceable(Protocol):
    def __getitem__(self, points: slice, /) -> Self: ...

    def __len__(self) -> int: ...


Grid = TypeVar("Grid", bound=_Sliceable)


class Trial(NamedTuple):
    """How the points of one path did on one held-out fold, and where each target's path ended."""

    losses: Floats
    scores: Floats
    shortfalls: list[str]
    ends: list[Fits]

    def then(self, later: "Trial", variants: int) -> "Trial":
        """Append the trial of the points that follow."""
        losses, scores = (chained([self[k], later[k]], variants) for k in (0, 1))
        return Trial(losses, scores, self.shortfalls + later.shortfalls, later.ends)


@parameters
class Trials(SparseModel, Generic[Grid]):
    """A model that can be fitted along a grid, on several folds at once."""

    n_jobs: int | None = None
    verbose: int = 0

    @abstractmethod
    def _path(self, sample: Sample, target: Target, grid: Grid, x0: Floats | None) -> Path:
        """Fit one target along a grid."""

    def _share_work(self, sample: Sample, folds: list[Fold], threads: int) -> list[Fold]:
        """Return the folds with whatever their trials can share."""
        return folds

    def _variants(self) -> int:
        """Return how many models each point of a grid gives. `_fits` lists one path for each."""
        return 1

    def _shared(self, sample: Sample) -> Sample:
        """Return the sample with whatever solves in this process can share."""
        return sample

    def _started(
        self, sample: Sample, jobs: list[tuple[Grid, Fold]], ends: list[list[Fits] | None]
    ) -> tuple[list[tuple[Grid, Fold]], list[list[Fits]]]:
        """Return the jobs with any `first` points, and then each grid's path on all the rows."""
        return jobs, []

    def _fits(
        self,
        sample: Sample,
        grid: Grid,
        ends: list[Fits] | None = None,
        first: list[Fits] | None = None,
    ) -> list[Fits]:
        """Fit each target along a grid, going on from its `first` points or from earlier `ends`."""
        if first and len(rest := grid[len(first[0].coefs) :]):
            later = Trials._fits(self, sample, rest, [each.at(-1) for each in first])
            return [each.then(more, 1) for each, more in zip(first, later, strict=True)]
        if first:
            return first
        scaled, n = self._scaled(sample), sample.X.shape[1]
        targets = self._targets(scaled)
        pairs = zip(targets, self._starts(Fits.stacked(ends, n), len(targets)), strict=True)
        with without_warnings():
            paths = (self._path(scaled, target, grid, x0) for target, x0 in pairs)
            return [fits for path in paths for fits in Fits.of(path, n)]

    def _ends(self, fits: list[Fits]) -> list[Fits]:
        """Return the last point of the first variant."""
        return [each.at(len(each.coefs) // self._variants() - 1) for each in fits]

    def _cross_validated(
        self,
        sample: Sample,
        jobs: list[tuple[Grid, Fold]],
        scorer: Any,
        ends: list[list[Fits] | None],
    ) -> tuple[list[Trial], list[list[Fits]]]:
        """Return each job's trial, and perhaps each grid's path on all the rows, from `ends`."""
        (jobs, paths), (grid, fold) = self._started(sample, jobs, ends), jobs[0]
        if threads := self._threads(sample, scorer):
            # A thread that would be idle takes all the rows, or they would follow on their own.
            has_room = len(ends) == 1 and len(jobs) % threads and not (fold.moments or paths)
            whole = [grid] if has_room else []
            trials, own = self._on_threads(self._shared(sample), jobs, whole, ends[0], threads)
            return trials, paths or own
        # scikit-learn's own Parallel resets the process's warning filters around each job.
        job, config = delayed(_configured), get_config()
        trials = Parallel(self.n_jobs, verbose=self.verbose)(
            job(config, self._trial, sample, *each, scorer) for each in jobs
        )
        return trials, paths

    def _threads(self, sample: Sample, scorer: Any) -> int:
        """Return how many of our threads take the folds, or 0 if joblib is to.

        scikit-learn's scorers are unsafe in threads, and a user may have chosen joblib's backend.
        """
        uses_threads = getattr(get_active_backend("threads")[0], "uses_threads", False)
        if scorer is not None or self.verbose or not uses_threads:
            return 0
        if self.n_jobs is not None:
            return int(effective_n_jobs(self.n_jobs))
        return allowed_threads() if sample.X.size >= THREADED_ENTRIES else 1

    def _on_threads(
        self,
        sample: Sample,
        jobs: list[tuple[Grid, Fold]],
        whole: list[Grid],
        ends: list[Fits] | None,
        count: int,
    ) -> tuple[list[Trial], list[list[Fits]]]:
        """Return a trial for each job, and the fits on all the rows along the grids of `whole`."""
        if count > 1 and len(jobs) + len(whole) > 1:
            sample = replace(sample, n_threads=1)
        tasks: list[Callable[[], Any]] = [
            partial(self._fits, self._reweighted(sample), grid, ends) for grid in whole
        ]
        tasks += [partial(self._trial, sample, grid, fold, None) for grid, fold in jobs]
        done = run_queue(lambda task: task(), tasks, count)
        return done[len(whole) :], done[: len(whole)]

    def _training_rows(self, sample: Sample, fold: Fold) -> Sample:
        return self._reweighted(sample.weighted_to(fold.train))

    def _trial(self, sample: Sample, grid: Grid, fold: Fold, scorer: Any) -> Trial:
        rows = self._training_rows(sample, fold)
        return self._judged(self._fits(rows, grid, fold.ends, fold.first), sample, fold, scorer)

    def _judged(self, fits: list[Fits], sample: Sample, fold: Fold, scorer: Any) -> Trial:
        losses = self._held_out_losses(fits, sample, fold)
        scores = -losses if scorer is None else scores_along(self, scorer, fits, sample, fold)
        return Trial(losses, scores, shortfalls(fits), self._ends(fits))


def shortfalls(parts: Iterable[Fits | Trial]) -> list[str]:
    """Return the message of each point that fell short of its tolerance."""
    return [message for part in parts for message in part.shortfalls]


def arranged(values: list[Floats], n_grids: int, variants: int) -> Floats:
    """Arrange the trials' values as (variants, grids, points, folds)."""
    return np.reshape(values, (n_grids, len(values) // n_grids, variants, -1)).transpose(2, 0, 3, 1)


def _configured(config: dict[str, Any], job: Callable[..., Trial], *arguments: Any) -> Trial:
    """Run a job in a worker under the caller's settings of scikit-learn."""
    with config_context(**config):
        return job(*arguments)
