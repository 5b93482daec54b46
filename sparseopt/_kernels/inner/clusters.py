"""Sweeps that minimise exactly over clusters of nearly dependent columns.

Rare words that come in the same few documents make coordinate sweeps crawl. Only a few columns
take part in each such dependence, so small Gram blocks remove most of them.
"""

import numpy as np

from ..._tuning import newton as tuned
from ..compiler.struct import Struct, method
from ..jit import Ints
from ..newton.column_loss import Curvature
from ..newton.entrywise import Entrywise
from ..newton.parts import Tally
from .entry_gram import EntryGram
from .sweeps import EntrySweeps, _add, _dot

_DAMPING = 1e-7  # the copy is in single precision


class _Cluster(Struct):
    inner: EntryGram
    places: Ints  # in the list, in a run
    next: "_Cluster"


class ClusterSweeps(EntrySweeps):
    """All columns are listed: first the `singles`, and then each cluster's."""

    singles: int
    count: int
    first: _Cluster

    def __init__(
        self, penalty: Entrywise, curvature: Curvature, tally: Tally, clusters: list[Ints]
    ) -> None:
        super().__init__(penalty, curvature, tally)
        members = np.concatenate([self.listed[:0], *clusters])
        self.listed[:] = np.append(self.order[~np.isin(self.order, members)], members)
        self.singles, self.count, end = self.listed.size - members.size, len(clusters), self.y.size
        last = _Cluster()
        for size in map(len, reversed(clusters)):
            cluster, own = _Cluster(), Entrywise(*np.empty((2, size)))
            cluster.inner = EntryGram(own, None, tally, *np.zeros((2, size, size)))
            cluster.inner.local, own.whole = own, self.local
            cluster.places, cluster.next = np.arange(end - size, end), last
            last, end = cluster, end - size
        self.first = last

    @method
    def enlist(self, share: float) -> None:
        self.size = self.listed.size

    @method
    def renewal_cost(self) -> float:
        return 0.5 * tuned.LARGEST_CLUSTER * self.entry_cost * self.ends[self.size]

    @method
    def extend(self, known: int) -> None:
        self.copy_columns(known)
        values, rows, ends, v, cluster = self.values, self.rows, self.ends, self.image, self.first
        for i in range(v.size):
            v[i] = 0.0
        for _ in range(self.count):
            first, inner = cluster.places[0], cluster.inner
            for j in cluster.places:
                _add(values, rows, ends[j], ends[j + 1], 1.0, v)
                for k in range(first, j + 1):
                    product = 0.0
                    if self.classes[k] == self.classes[j]:
                        product = _dot(values, rows, ends[k], ends[k + 1], v)
                        product -= self.alongs[j] * self.alongs[k]
                    product *= self.scales[j] * self.scales[k]
                    inner.gram[j - first, k - first] = inner.gram[k - first, j - first] = product
                inner.diagonal[j - first] = product if self.diagonal[j] > 0.0 else 0.0
                _add(values, rows, ends[j], ends[j + 1], -1.0, v)
                self.tally.cost += self.entry_cost * (ends[j + 1] - ends[first])
            inner.forget()
            cluster = cluster.next

    @method
    def sweep(self, visits_zeros: bool) -> float:
        worst, cluster = self.sweep_entries(self.singles, visits_zeros), self.first
        m = self.curvature.columns.height
        values, rows, ends, y, scales = self.values, self.rows, self.ends, self.y, self.scales
        for _ in range(self.count):
            inner, places = cluster.inner, cluster.places
            inner.local.gather(places)
            for i in range(places.size):
                k = places[i]
                own = self.swept[self.classes[k] * m :]
                product = _dot(values, rows, ends[k], ends[k + 1], own)
                product = product / self.unit - self.alongs[k] * self.levels[self.classes[k]]
                inner.y[i] = inner.anchor[i] = y[k]
                inner.slopes[i] = self.slopes[k] + scales[k] * product
                inner.local.tangent[i] = self.local.tangent[k]
            inner.pose()
            violation = inner.local.worst(inner.y, inner.slopes)
            inner.minimise(0.3 * violation, _DAMPING, True)
            for i in range(places.size):
                k, step = places[i], (inner.y[i] - y[places[i]]) * scales[places[i]]
                if step != 0.0:
                    own = self.swept[self.classes[k] * m :]
                    _add(values, rows, ends[k], ends[k + 1], step * self.unit, own)
                    y[k] = inner.y[i]
                    self.levels[self.classes[k]] += step * self.alongs[k]
            self.tally.cost += 2.0 * self.entry_cost * (ends[places[-1] + 1] - ends[places[0]])
            worst, cluster = violation if violation > worst else worst, cluster.next
        return worst
