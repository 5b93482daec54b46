"""Cross-validation of the other losses on tall data, with the folds as lanes of one product."""

from dataclasses import replace

import numpy as np

from ..._api.inputs import checks
from ..._api.inputs.choose import l1_input
from ..._api.inputs.l1 import RealInput
from ..._api.lasso_path import elastic_net
from ..._api.prepare import as_matrix
from ..._kernels.jit import Floats
from ..._solvers.monitor import Limits
from ..._solvers.paths.blocks import is_tall
from ..._solvers.paths.folds import FoldPath, Guide, follow_folds
from .._penalty import Penalised
from .._sample import Fits, Fold, Sample, Target
from .grid import Grid
from .trials import Trials


class InBlocks(Trials[Grid], Penalised):
    """A search whose folds start from the whole data's path, where that suits."""

    def _input(self, sample: Sample, target: Target) -> RealInput:
        given = self._keywords(sample)
        rest = given["loss"], 0.0, given["intercept"], given["sample_weight"], target.offset
        return l1_input(sample.matrix or sample.X, target.b, *rest, takes_classes=True)

    @property
    def _is_tasks(self) -> bool:
        return self._is_joint and not hasattr(self, "classes_")

    def _shared(self, sample: Sample) -> Sample:
        # Tasks read the array itself.
        return sample if self._is_tasks else replace(sample, matrix=as_matrix(sample.X))

    def _suits_blocks(self, whole: Sample) -> bool:
        """Tell whether this is a tall elastic net, whose loss is smooth and has a dual."""
        is_structured = self._keywords(whole).keys() & {"groups", "penalty", "constraints"}
        if is_structured or self._is_tasks or self.max_iter is not None:  # blocks count none
            return False
        loss = (model := (data := self._input(whole, self._targets(whole)[0])).model).loss
        is_smooth = loss.has_dual and loss.dual_bound == np.inf
        return is_smooth and is_tall(model) and data.norm(None, False).groups is None

    def _started(
        self, sample: Sample, jobs: list[tuple[Grid, Fold]], ends: list[list[Fits] | None]
    ) -> tuple[list[tuple[Grid, Fold]], list[list[Fits]]]:
        if jobs[0][1].moments or not self._suits_blocks(self._reweighted(sample)):
            return jobs, []
        sample, count, started, paths = self._shared(sample), len(jobs) // len(ends), [], []
        for k, end in enumerate(ends):
            grid, folds = jobs[k * count][0], [fold for _, fold in jobs[k * count :][:count]]
            paths.append(path := Trials._fits(self, self._reweighted(sample), grid, end))
            solves = enumerate([path] if self._is_joint else ([each] for each in path))
            found = [self._first_fits(sample, *each, grid, folds) for each in solves]
            for fold, *parts in zip(folds, *found, strict=True):
                length = min(len(part[0].coefs) if part else 0 for part in parts)
                first = [each.head(length) for part in parts for each in part if length]
                started.append((grid, fold._replace(first=first)))
        return started, paths

    def _first_fits(
        self, sample: Sample, target: int, path: list[Fits], grid: Grid, folds: list[Fold]
    ) -> list[list[Fits]]:
        """Return the first points of each fold for one target, given the `path` of the whole."""
        whole, n = self._reweighted(sample), sample.X.shape[1]
        tol = checks.nonnegative(self.tol, "tol")
        data = self._input(whole, self._targets(whole)[target])
        xs = np.zeros((len(path[0].coefs), n, len(path)))
        for k, fits in enumerate(path):
            xs[:, fits.columns, k] = fits.coefs
        intercepts = np.stack([fits.intercepts for fits in path], axis=1).reshape(-1, *data.tail)
        with data.running(Limits(tol, 0), whole.n_threads):
            guide = Guide(data.model, xs.reshape(len(xs), -1), intercepts)
            rows = (self._scaled(self._training_rows(sample, fold)) for fold in folds)
            paths = (self._fold_path(each, target, grid, guide) for each in rows)
            return [_as_fits(*each, n) for each in follow_folds(guide, paths, tol)]

    def _fold_path(self, rows: Sample, target: int, grid: Grid, guide: Guide) -> FoldPath:
        data, given = self._input(rows, self._targets(rows)[target]), self._keywords(rows)
        norm = data.norm(given["weights"], given["nonneg"])
        norm = data.bounded(norm, given.get("lower", -np.inf), given.get("upper", np.inf))
        norm, rate = elastic_net(norm, grid.l1_ratio)
        if rows.scales is not None:  # folds share a product, so their scales go into the penalty
            scales = rows.scales.repeat(guide.model.loss.intercepts)
            norm = replace(norm, weights=norm.weights * scales)
            rate = replace(rate, weights=rate.weights * scales**2)
        lams = (grid.l1_ratio or 1.0) * grid.strengths(rows)
        return FoldPath(guide, data.model, norm.times(1.0), rate, lams)


def _as_fits(xs: list[Floats], intercepts: list[Floats], n: int) -> list[Fits]:
    if not xs:
        return []
    coefs, shifts = np.reshape(xs, (len(xs), n, -1)), np.reshape(intercepts, (len(xs), -1))
    return [Fits(np.arange(n), coefs[:, :, k], own, []) for k, own in enumerate(shifts.T)]
