"""Cross-validation of the other losses on tall data, with the folds as lanes of one product."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._api.inputs.choose import l1_input
from ..._api.inputs.l1 import RealInput
from ..._api.lasso_path import elastic_net
from ..._kernels.jit import Floats
from ..._solvers.monitor import Limits
from ..._solvers.paths.blocks import is_tall
from ..._solvers.paths.folds import FoldPath, Guide, follow_folds
from .._sample import Fits, Sample, Target

Posed = tuple[Sample, Target, dict[str, Any]]  # with the keywords of `lasso`


def checked(sample: Sample, target: Target, keywords: dict[str, Any]) -> RealInput:
    """Return the loss of one target."""
    rest = keywords["loss"], 0.0, keywords["intercept"], keywords["sample_weight"], target.offset
    return l1_input(sample.matrix or sample.X, target.b, *rest, takes_classes=True)


def suits(whole: Posed) -> bool:
    """Tell whether the problem is a tall elastic net, whose loss is smooth and has a dual."""
    if whole[2].keys() & {"groups", "penalty", "constraints"}:
        return False
    loss = (model := (data := checked(*whole)).model).loss
    is_smooth = loss.has_dual and loss.dual_bound == np.inf
    return is_smooth and is_tall(model) and data.norm(None, False).groups is None


def first_fits(
    whole: Posed,
    path: list[Fits],
    folds: Iterator[tuple[Posed, Floats]],
    l1_ratio: float,
    tol: float,
) -> list[list[Fits]]:
    """Return the first points of each fold at its strengths, given the `path` of the whole."""
    data, n = checked(*whole), whole[0].X.shape[1]
    xs = np.zeros((len(path[0].coefs), n, len(path)))
    for k, fits in enumerate(path):
        xs[:, fits.columns, k] = fits.coefs
    intercepts = np.stack([fits.intercepts for fits in path], axis=1).reshape(-1, *data.tail)
    with data.running(Limits(tol, 0), whole[0].n_threads):
        guide = Guide(data.model, xs.reshape(len(xs), -1), intercepts)
        paths = (_fold_path(guide, *fold, l1_ratio) for fold in folds)
        return [_as_fits(*each, n) for each in follow_folds(guide, paths, tol)]


def _fold_path(guide: Guide, posed: Posed, strengths: Floats, l1_ratio: float) -> FoldPath:
    data, (sample, _, given) = checked(*posed), posed
    norm = data.norm(given["weights"], given["nonneg"])
    norm = data.bounded(norm, given.get("lower", -np.inf), given.get("upper", np.inf))
    norm, rate = elastic_net(norm, l1_ratio)
    if sample.scales is not None:  # the folds share a product, so their scales go into the penalty
        scales = sample.scales.repeat(guide.model.loss.intercepts)
        norm = replace(norm, weights=norm.weights * scales)
        rate = replace(rate, weights=rate.weights * scales**2)
    return FoldPath(guide, data.model, norm.times(1.0), rate, (l1_ratio or 1.0) * strengths)


def _as_fits(xs: list[Floats], intercepts: list[Floats], n: int) -> list[Fits]:
    if not xs:
        return []
    coefs, shifts = np.reshape(xs, (len(xs), n, -1)), np.reshape(intercepts, (len(xs), -1))
    return [Fits(np.arange(n), coefs[:, :, k], own, []) for k, own in enumerate(shifts.T)]
