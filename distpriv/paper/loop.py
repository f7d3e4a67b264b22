"""The paper's recompute loop (Lemma 2), which adds privacy to any base algorithm.

Let V′ be the clusters on the sink's side of a minimum cut. Fewer than ℓ|V′| points are in them or
can move to them. An optimal cluster that touches V′ consists of such points, so fewer than |V′|
optimal clusters hold all points of V′. The paper measures 2τ from a cluster's members; measuring r
+ 2τ from its centre keeps those arcs, and needs only distances to centres.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from distpriv.assign.network import Quotas
from distpriv.backends.grouping import largest_by_group
from distpriv.model.arrays import SLACK, Floats, Ints
from distpriv.model.caching import cached_property
from distpriv.paper.base.task import Algorithm, Task
from distpriv.paper.rebalance import Shortage, rebalance
from distpriv.rules.instance import Clustering
from distpriv.space import Places


@dataclass(frozen=True, eq=False)
class Movers:
    """The points that may move in one network, of which each cluster needs `lower`."""

    members: Ints
    places: Places
    lower: int


@dataclass(eq=False)
class Constraint:
    """The steps of the loop for privacy alone. A subclass changes them for a further rule.

    `base` reaches the radius `alpha`·τ and need not look at the task's `min_size`. A point may move
    to a cluster if it is within that cluster's radius, plus 2τ, plus `margin` of its centre.
    """

    task: Task
    base: Algorithm
    alpha: float
    margin: float = 0.0

    @cached_property
    def networks(self) -> Sequence[Movers]:
        """The movers of each flow that a round solves, in order."""
        return [Movers(np.arange(self.task.n), self.task.points, self.task.min_size)]

    def quotas(self, movers: Movers, current: Clustering) -> Quotas:
        """Return how many of these movers each cluster must and may have."""
        return Quotas(movers.lower)

    def start(self) -> Clustering | None:
        """Return the base's clustering of all points, or None if it refutes τ."""
        return self.run_base(self.task)

    def recompute(self, current: Clustering, stuck: Ints, budget: int) -> Clustering | None:
        """Return `current` with the points `stuck` in at most `budget` new clusters, or None."""
        part = self.task.restrict(stuck, max_clusters=budget)
        return self.splice(current, stuck, self.run_base(part))

    def run_base(self, task: Task) -> Clustering | None:
        """Return the base's answer to the task without its minimum size."""
        return self.base(replace(task, min_size=1))

    def splice(
        self, current: Clustering, members: Ints, part: Clustering | None
    ) -> Clustering | None:
        """Replace the members' clusters by `part`. Clusters that then share a centre merge."""
        if part is None:
            return None
        labels = current.labels.copy()
        labels[members] = np.where(part.labels < 0, -1, part.labels + len(current.centers))
        return self.task.clustering(np.append(current.centers, part.centers), labels)

    def reaches(self, current: Clustering) -> Floats:
        """Return, for each cluster, how far from its centre a point may be that moves to it."""
        distances = self.task.points.to_own(self.task.locations[current.centers], current.labels)
        radii = largest_by_group(distances, current.labels, len(current.centers))[1]
        return (radii + 2 * self.task.tau + self.margin) * (1 + SLACK)


def add_privacy(constraint: Constraint) -> Clustering | None:
    """Return a private clustering within (α + 2)·τ + margin, or None if τ cannot be reached.

    Each round moves points by a flow. If that leaves clusters short, fewer clusters of radius τ
    hold their points (Lemma 4), so the moves are discarded and the base runs again on those points.
    """
    current = constraint.start()
    while current is not None:
        moved = _move(constraint, current)
        if isinstance(moved, Clustering):
            return moved
        current = constraint.recompute(current, *moved)
    return None


def _move(constraint: Constraint, current: Clustering) -> Clustering | tuple[Ints, int]:
    """Return the private clustering, or else the stuck points and how many clusters they get."""
    labels, reaches = current.labels.copy(), constraint.reaches(current)
    centers = constraint.task.locations[current.centers]
    for movers in constraint.networks:
        quotas = constraint.quotas(movers, current)
        moved = rebalance(movers.places, labels[movers.members], centers, reaches, quotas)
        if isinstance(moved, Shortage):
            stuck = np.flatnonzero(np.append(moved.stuck, False)[current.labels])
            return stuck, min(int(moved.stuck.sum()) - 1, moved.movers_in_reach // movers.lower)
        labels[movers.members] = moved
    return constraint.task.clustering(current.centers, labels)
