"""Find clusters of nearly dependent columns, once sweeps have proved slow."""

from typing import Any

import numpy as np
import scipy.sparse

from ..._kernels.inner.clusters import ClusterSweeps
from ..._kernels.inner.sweeps import EntrySweeps
from ..._kernels.jit import Floats, Ints
from ..._kernels.newton.columns import Sparse
from ..._kernels.newton.driver import Run
from ..._tuning import newton as tuned
from .inner_choice import can_cluster

_PANEL = 512  # columns whose cosines are held at a time


class Clustering:
    """Watches what sweeps cost. Clusters that have been needed are found for later sets too."""

    def __init__(self) -> None:
        self._is_needed: bool | None = None  # until the columns have been looked at
        self._passes = 0.0

    def solver(
        self, loss: Any, penalty: Any, inner: Any, run: Run, passes: float, points: int
    ) -> Any:
        """Return the inner solver that should go on, after some points have taken those passes."""
        if self._is_needed is False or not (inner.size and can_cluster(loss, penalty)):
            return inner
        is_slow, is_first = passes > tuned.SLOW_PASSES * points, type(inner) is EntrySweeps
        self._passes += passes * (is_slow and (is_first or not loss.is_quadratic))
        if self._passes < tuned.CLUSTER_PATIENCE and not (is_first and self._is_needed):
            return inner
        columns, roots, self._passes = loss.columns, loss.curvature.roots[0], 0.0
        if self._is_needed is None:  # saturated rows make columns alike too, but in no few clusters
            twins = _alike(columns, np.ones(roots.size), tuned.TWIN_COSINE)[0]
            self._is_needed = len(twins) > tuned.TWIN_SHARE * inner.y.size
        if not self._is_needed:
            return inner
        run.stale_hessian_cost = np.inf
        return ClusterSweeps(penalty, loss.curvature, inner.tally, _clusters(columns, roots))

    def patience(self, inner: Any) -> float:
        """Return the cost after which to ask."""
        if type(inner) is EntrySweeps and self._is_needed:
            return 1.0
        return 0.25 * tuned.PAUSE_COST if isinstance(inner, EntrySweeps) else np.inf


def _clusters(columns: Sparse, roots: Floats) -> list[Ints]:
    """Join sparse columns, the most alike first. Small clusters then share a list."""
    first, second = _alike(columns, roots, tuned.CLUSTER_COSINE)
    members = [[j] for j in range(columns.starts.size)]
    for j, k in zip(first, second, strict=True):
        a, b = members[j], members[k]
        if a is not b and len(a) + len(b) <= tuned.LARGEST_CLUSTER:
            a += b
            for each in b:
                members[each] = a
    lists: list[list[int]] = [[]]
    for cluster in sorted((a for j, a in enumerate(members) if a[0] == j and len(a) > 1), key=len):
        if len(lists[-1]) + len(cluster) > tuned.LEAST_CLUSTER:
            lists.append([])
        lists[-1] += cluster
    return [np.array(each) for each in lists if each]


def _alike(sparse: Sparse, roots: Floats, least: float) -> tuple[list[int], list[int]]:
    """Return the pairs whose cosine, with weighted rows, passes `least`. The largest come first."""
    values, rows, starts, ends, *_ = sparse.packed
    bounds = np.append(0, (lengths := ends - starts).cumsum())
    at = (starts - bounds[:-1]).repeat(lengths) + np.arange(bounds[-1])
    places = rows[at].astype(np.int64)
    entries = values[at] * roots[places]
    owners, n = np.arange(lengths.size).repeat(lengths), lengths.size
    # A long column keeps a sample of its entries. Columns that are alike keep the same rows.
    draws = np.random.default_rng(0).random(roots.size)[places]
    squares = np.bincount(owners, entries**2, n)[owners]
    kept = tuned.CLUSTER_ENTRIES * entries**2 > draws * squares
    owners, places, entries = owners[kept], places[kept], entries[kept]
    entries /= np.sqrt(np.bincount(owners, entries**2, n))[owners]
    columns = scipy.sparse.csr_array((entries, (owners, places)), (n, roots.size))
    transposed, pairs = columns.T.tocsr(), []
    for top in range(0, n, _PANEL):
        cosines = (columns[top : top + _PANEL] @ transposed).tocoo()
        kept = (np.abs(cosines.data) > least) & (cosines.col > cosines.row + top)
        pairs.append([np.abs(cosines.data[kept]), cosines.row[kept] + top, cosines.col[kept]])
    sizes, first, second = map(np.concatenate, zip(*pairs, strict=True))
    order = np.argsort(-sizes, kind="stable")[: tuned.LEAST_CLUSTER * n]
    return first[order].tolist(), second[order].tolist()
