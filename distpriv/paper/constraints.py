"""What outliers, capacities and colour minimums change in the recompute loop.

Where the paper's recompute step can fail although τ is feasible, it raises `Undecided`, and a
direct algorithm with no larger factor decides.

There are four such ways. First, the optimum may serve an outlier from a kept cluster, which Lemmas
5 and 6 overlook. Take 0, 1, 2, 100 on a line with k = ℓ = 2 and o = 1; the optimum is 1. The base
may return {0, 1}, {100} and the outlier 2. Recomputing {2, 100} fails both with one centre and no
outlier, and with no centre and one outlier.

Second, a location may be in use. Take three points at 0 and three at 4, ℓ = 2 and k = α = 3. Two
locations of capacity 2 are at 0, and one of capacity 3 at each of 1 and 5; the optimum is 1. The
base may serve the right points from 1. The left points must then share a centre, but 1 is full and
5 is too far.

Third, a subset is a supplier problem, on which the bases with capacities prove only 7 and 11. For
the fourth, see `PerColor`.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from distpriv.assign.network import Quotas
from distpriv.model.arrays import Ints, distinct
from distpriv.model.caching import cached_property
from distpriv.paper.base.task import Task, Undecided
from distpriv.paper.loop import Constraint, Movers
from distpriv.rules.instance import Clustering

# The loop with outliers may need (k + 1)(o + 1) rounds; the direct algorithm is then far quicker.
MOST_OUTLIER_ROUNDS = 12


@dataclass(eq=False)
class WithOutliers(Constraint):
    """The loop with outliers (Theorem 1).

    Outliers may fill up clusters, and take part in every recompute.
    """

    rounds: int = field(default=0, init=False)

    def quotas(self, movers: Movers, current: Clustering) -> Quotas:
        return Quotas(movers.lower, outliers=int(np.count_nonzero(current.labels < 0)))

    def recompute(self, current: Clustering, stuck: Ints, budget: int) -> Clustering | None:
        """Cluster the stuck points and the outliers again, with fewer clusters or outliers.

        Both can fail, as the optimum may serve a current outlier from a cluster that is kept.
        """
        self.rounds += 1
        outliers = np.flatnonzero(current.labels < 0)
        members, clusters = distinct(stuck, outliers), len(distinct(current.labels[stuck]))
        budgets = [(clusters - 1, self.task.outliers), (clusters, len(outliers) - 1)]
        for max_clusters, left_out in budgets:
            if left_out >= 0 and self.rounds <= MOST_OUTLIER_ROUNDS:
                part = self.task.restrict(members, max_clusters=max_clusters, outliers=left_out)
                with suppress(Undecided):
                    if found := self.run_base(part):
                        return self.splice(current, members, found)
        raise Undecided("neither budget covers the stuck points and the outliers")


class WithCapacities(Constraint):
    """The loop with capacities (Theorem 9).

    A recompute must not open a location that a kept cluster uses.
    """

    @cached_property
    def capacity(self) -> Ints:
        """The capacities, with 0 where a location cannot hold the minimum and must stay closed."""
        assert self.task.capacity is not None
        return np.where(self.task.capacity < self.task.min_size, 0, self.task.capacity)

    def quotas(self, movers: Movers, current: Clustering) -> Quotas:
        return Quotas(movers.lower, self.capacity[current.centers])

    def start(self) -> Clustering | None:
        return self.run_base(replace(self.task, capacity=self.capacity))

    def recompute(self, current: Clustering, stuck: Ints, budget: int) -> Clustering | None:
        part = self.task.restrict(stuck, max_clusters=budget, capacity=self.capacity)
        found = self.run_base(part)
        if found is None:
            return None
        kept = np.delete(current.centers, current.labels[stuck])
        if np.isin(found.centers, kept).any():
            found = self.run_base(_with_closed(part, self.capacity, kept))
        # The part is a supplier problem, on which the base may need more than its k-center factor.
        if not part.accept(found, self.alpha):
            raise Undecided("the stuck points have no free locations near enough")
        return self.splice(current, stuck, found)


def _with_closed(task: Task, capacity: Ints, closed: Ints) -> Task:
    """Return the task with these capacities, and with none at the `closed` locations."""
    capacity = capacity.copy()
    capacity[closed] = 0
    return replace(task, capacity=capacity)


@dataclass(eq=False, kw_only=True)
class PerColor(Constraint):
    """The loop with a minimum for each colour (Theorem 12): one network per colour.

    If the colours' minimums add up to less than `min_size`, a last network over all points makes up
    the difference. Lemma 4 does not cover its cuts, so a failed recompute then proves nothing.
    """

    colors: Ints
    minimums: Ints

    @cached_property
    def networks(self) -> Sequence[Movers]:
        networks = []
        for color in np.flatnonzero(self.minimums):
            members = np.flatnonzero(self.colors == color)
            networks.append(Movers(members, self.task.points[members], int(self.minimums[color])))
        if self._size_binds:
            networks.append(Movers(np.arange(self.task.n), self.task.points, self.task.min_size))
        return networks

    def quotas(self, movers: Movers, current: Clustering) -> Quotas:
        if self._size_binds and movers is self.networks[-1]:
            return Quotas(movers.lower, colors=self.colors, color_minimum=self.minimums)
        return Quotas(movers.lower)

    def recompute(self, current: Clustering, stuck: Ints, budget: int) -> Clustering | None:
        found = super().recompute(current, stuck, budget)
        if found is None and self._size_binds:
            raise Undecided("the stuck points need all their clusters")
        return found

    @property
    def _size_binds(self) -> bool:
        """Whether `min_size` asks for more than the colours' minimums do together."""
        return bool(self.task.min_size > self.minimums.sum())
