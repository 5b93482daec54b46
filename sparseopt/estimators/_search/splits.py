"""The folds of a search, and the metadata that its splitter is given."""

from collections.abc import Collection, Iterable, Iterator
from numbers import Integral
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    StratifiedGroupKFold,
    StratifiedKFold,
    check_cv,
)
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)

from ..._api.inputs import checks
from ..._kernels.jit import Array, Ints
from ..._matrices.validation import as_labels, distinct_labels
from ..._tuning.estimators import GRAM_FOLDS
from .._sample import Fold, Sample, one_a_row
from .fold_grams import is_whole

N_FOLDS = 5


class Complement(Fold):
    """A fold that trains on all the other rows. It holds only a mask that all folds share."""

    @property
    def train(self) -> Ints:  # type: ignore[override]
        is_in = self[0].copy()
        is_in[self.test] = False
        return np.flatnonzero(is_in)


def router(search: Any) -> Any:
    """Return the routing that takes metadata to `fit` itself and on to the splitter."""
    mapping = MethodMapping().add(caller="fit", callee="split")
    own = MetadataRouter(owner=type(search).__name__).add_self_request(search)
    return own.add(splitter=_splitter(search), method_mapping=mapping)


def split_keywords(
    search: Any, sample_weight: Any, groups: Any, params: dict[str, Any]
) -> dict[str, Any]:
    """Return what `split` takes beside X and y."""
    if not get_config()["enable_metadata_routing"]:
        if params:
            raise ValueError(
                f"fit was given {', '.join(params)}, which only metadata routing takes to the "
                "splitter. Call sklearn.set_config(enable_metadata_routing=True), or leave it out."
            )
        return {"groups": groups}
    own = {"sample_weight": sample_weight, "groups": groups}
    wanted = get_routing_for_object(_splitter(search)).consumes("split", list(own))
    params = params | {name: own[name] for name in wanted if own[name] is not None}
    routed = process_routing(search, "fit", **params).splitter.split if params else {}
    return dict(routed) or {"groups": groups}


def folds_of(search: Any, sample: Sample, keywords: dict[str, Any]) -> list[Fold]:
    """Return the checked folds."""
    cv, labels = search.cv, search._fold_labels(sample)
    y = sample.y if labels is None else labels
    folds: list[Fold] = []
    every, counted = np.arange(len(y)), sample.counted
    if (groups := keywords.get("groups")) is not None:
        keywords = keywords | {"groups": one_a_row(as_labels(groups, "groups"), "groups", len(y))}
    if cv is None or isinstance(cv, Integral):
        every, groups = every[counted], None if groups is None else keywords["groups"][counted]
        splits = _shuffled(search, y[every], groups, labels is not None)
    elif (
        isinstance(cv, Collection) and not isinstance(cv, str) and np.isscalar(next(iter(cv), None))
    ):
        every, labels = every[counted], one_a_row(as_labels(cv, "cv"), "cv", len(y))[counted]
        splits = _by_label(distinct_labels(labels, "cv")[1])
    else:
        splits = check_cv(cv, y, classifier=is_classifier(search)).split(sample.X, y, **keywords)
    for number, split in enumerate(splits):
        train, test = (every[rows][counted[every[rows]]] for rows in split)
        if not (train.size and test.size):
            raise ValueError(
                f"Fold {number} of cv has no training row, or no test row, of positive "
                "weight. Remove the rows of weight 0, or pass a number of folds."
            )
        search._check_training_rows(sample, train, number)
        is_rest = len(folds) >= GRAM_FOLDS and is_whole(sample, train, test)
        folds.append(Complement(counted, test) if is_rest else Fold(train, test))
    if not folds:
        raise ValueError("cv gives no folds. If it is a generator, pass a list or a splitter.")
    return folds


def _splitter(search: Any) -> Any:
    return search.cv if hasattr(search.cv, "split") else None


def _shuffled(
    search: Any, y: Array, groups: Array | None, is_stratified: bool
) -> Iterable[tuple[Ints, Ints]]:
    """Return the folds that a number, or None, stands for."""
    count, seed = search.cv, 0 if search.random_state is None else search.random_state
    if count is None:  # no more folds than can each hold every class
        sizes = np.unique(y, return_counts=True)[1] if is_classifier(search) else [len(y)]
        count = max(2, min(N_FOLDS, *sizes, len(y if groups is None else np.unique(groups))))
    if checks.whole(count, "cv", 2) > len(y):
        raise ValueError(f"cv is {count} folds but X has n_samples={len(y)}. Use fewer folds.")
    if not isinstance(seed, np.random.RandomState):
        seed = np.random.RandomState(checks.whole(seed, "random_state"))
    if groups is not None:
        grouped = StratifiedGroupKFold if is_stratified else GroupKFold
        return grouped(count, shuffle=True, random_state=seed).split(y, y, groups)
    if is_classifier(search) or not is_stratified:
        kind = StratifiedKFold if is_stratified else KFold
        return kind(count, shuffle=True, random_state=seed).split(y, y)
    # Unlike a class, events may be rarer than folds, so they are dealt to them in turn.
    return _by_label(np.lexsort((seed.permutation(len(y)), y)).argsort() % count)


def _by_label(folds: Ints) -> Iterator[tuple[Ints, Ints]]:
    return ((np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in np.unique(folds))
