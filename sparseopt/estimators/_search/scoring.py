"""scikit-learn's scorers, and users' own, on the points of a path."""

import copy
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring

from ..._kernels.jit import Floats
from .._sample import Fits, Fold, Sample


def checked_scorer(search: Any) -> Any:
    """Return the scorer of a search that has seen its data, or None for the default."""
    scoring = search.scoring
    if scoring is None:
        return None
    if not (isinstance(scoring, str) or callable(scoring)):
        raise TypeError(f"scoring is {scoring!r}. Pass one scorer, or the name of one.")
    scorer = check_scoring(search, scoring)
    if not is_classifier(search) or getattr(scorer, "_response_method", "predict") == "predict":
        return scorer
    # A metric of probabilities would take the classes from a fold, which may lack one.
    known = {"labels": search.classes_}
    if search.classes_.size == 2:
        known["pos_label"] = search.classes_[1]
    parameters, scorer = _parameters(scorer), copy.copy(scorer)
    wanted = {n: v for n, v in known.items() if n in parameters and parameters[n].default is None}
    scorer._kwargs = wanted | scorer._kwargs
    return scorer


def takes_weights(scorer: Any) -> bool:
    """Tell whether a scorer accepts `sample_weight`, which scikit-learn's protocol does not ask."""
    parameters = _parameters(scorer).values()
    return any(p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters)


def scores_along(search: Any, scorer: Any, fits: list[Fits], sample: Sample, fold: Fold) -> Floats:
    """Show a scorer each point of the paths as a fitted estimator."""
    candidate, training = copy.copy(search), sample.weighted_to(fold.train)
    candidate._scored_rows = held_out = sample.rows(fold.test)
    candidate.__dict__.pop("feature_names_in_", None)  # the folds are plain arrays
    is_weighted = held_out.weights is not None and takes_weights(scorer)
    weighted = {"sample_weight": held_out.weights} if is_weighted else {}
    scores = []
    for point in range(len(fits[0].coefs)):
        coefs = Fits.stacked(fits, held_out.X.shape[1], point)
        candidate._adopt(coefs, np.array([each.intercepts[point] for each in fits]), training)
        scores.append(scorer(candidate, held_out.X, held_out.y, **weighted))
    return np.array(scores, dtype=np.float64)


def _parameters(scorer: Any) -> Mapping[str, inspect.Parameter]:
    """Return those of the metric behind a scorer, or else its own."""
    return inspect.signature(getattr(scorer, "_score_func", scorer)).parameters
