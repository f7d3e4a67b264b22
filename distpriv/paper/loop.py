"""The paper's recompute loop (Lemma 2), which adds privacy to any base algorithm.

Let V′ be the clusters on the sink's side of a minimum cut. Fewer than ℓ|V′| points are in them or
can move to them. An optimal cluster that touches V′ consists of such points, so fewer than |V′|
optimal clusters hold all points of V′. The paper measures 2τ from a cluster's members; measuring r
+ 2τ from its centre keeps those arcs, and needs only distances to centres.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from distpriv.assign.network import Quotas
from distpriv.backends.grouping import largest_by_group
from distpriv.model.arrays import SLACK, Floats, Ints
from distpriv.model.caching import cached_property
from distpriv.paper.base.task import Algorithm, Task, Undecided
from distpriv.paper.rebalance import Shortage, rebalance
from distpriv.rules.instance import Clustering
from distpriv.space import Places


@dataclass(frozen=True, eq=False)
class Units:
    """What moves in one network: some of the task's points, of which each cluster needs `lower`."""

    members: Ints
    places: Places
    lower: int


@dataclass(eq=False)
class Constraint:
    """Privacy alone. A subclass changes the units, their quotas or the recompute step.

    `base` reaches the radius `alpha`·τ and need not look at the task's `min_size`. A unit may move
    to a cluster if it is within that cluster's radius, plus 2τ, plus `margin` of its centre.
    """

    task: Task
    base: Algorithm
    alpha: float
    margin: float = 0.0

    @cached_property
    def networks(self) -> Sequence[Units]:
        return [Units(np.arange(self.task.n), self.task.points, self.task.min_size)]

    def quotas(self, units: Units, current: Clustering) -> Quotas:
        return Quotas(units.lower)

    def start(self) -> Clustering | None:
        return self.run_base(self.task)

    def recompute(self, current: Clustering, stuck: Ints, budget: int) -> Clustering | None:
        """Cluster the points `stuck` again with at most `budget` centres."""
        part = self.task.restrict(stuck, max_clusters=budget)
        return self.splice(current, stuck, self.run_base(part))

    def run_base(self, task: Task) -> Clustering | None:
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
        distances = self.task.points.to_own(self.task.locations[current.centers], current.labels)
        radii = largest_by_group(distances, current.labels, len(current.centers))[1]
        return (radii + 2 * self.task.tau + self.margin) * (1 + SLACK)


def add_privacy(constraint: Constraint, most_rounds: float = math.inf) -> Clustering | None:
    """A private clustering within (α + 2)·τ + margin, or None if the radius τ cannot be reached.

    Each round moves units by a flow. If that leaves clusters short, fewer clusters of radius τ
    hold their points (Lemma 4), so the moves are discarded and the base runs again on those points.
    """
    current = constraint.start()
    while current is not None:
        moved = _move_units(constraint, current)
        if isinstance(moved, Clustering):
            return moved
        if (most_rounds := most_rounds - 1) <= 0:
            raise Undecided("the loop has had its rounds")
        current = constraint.recompute(current, *moved)
    return None


def _move_units(constraint: Constraint, current: Clustering) -> Clustering | tuple[Ints, int]:
    """The private clustering, or else the stuck points and how many clusters they may have."""
    labels, reaches = current.labels.copy(), constraint.reaches(current)
    centers = constraint.task.locations[current.centers]
    for units in constraint.networks:
        quotas = constraint.quotas(units, current)
        moved = rebalance(units.places, labels[units.members], centers, reaches, quotas)
        if isinstance(moved, Shortage):
            stuck = np.flatnonzero(np.append(moved.stuck, False)[current.labels])
            return stuck, min(int(moved.stuck.sum()) - 1, moved.units_in_reach // units.lower)
        labels[units.members] = moved
    return constraint.task.clustering(current.centers, labels)
