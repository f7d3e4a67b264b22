"""Applies an objective's prices to the points, weights and locations of an instance."""

from dataclasses import dataclass

import numpy as np

from distpriv.backends.grouping import group_means, group_sums
from distpriv.model.arrays import Floats, Ints
from distpriv.model.caching import cached_property
from distpriv.rules.instance import Clustering, Instance
from distpriv.space import Places
from distpriv.space.stratified import moved_to, rows_of


@dataclass(frozen=True, eq=False)
class Costs:
    """The cost of a clustering: its points' prices by weight, plus the opening costs."""

    instance: Instance
    unit: float = 1.0  # the length in which distances are counted

    @property
    def power(self) -> int:
        """The power to which distances are raised."""
        return self.instance.objective.power

    @property
    def to_means(self) -> bool:
        """Whether distances run to a cluster's mean rather than to its centre."""
        return self.power == 2 and self.instance.has_means

    @cached_property
    def opening(self) -> Floats:
        """The cost of opening each location."""
        costs = self.instance.opening_costs
        return np.zeros(len(self.instance.locations)) if costs is None else costs / self.unit

    def of_distances(self, distances: Floats) -> Floats:
        """Return what a point of weight 1 costs at each of these distances."""
        return self.instance.objective.price(distances, self.unit)

    def targets(self, centers: Ints, labels: Ints) -> Places:
        """Return the place that each cluster's distances run to: its centre or its mean.

        A cluster without weight has no mean, and keeps its centre.
        """
        instance, places = self.instance, self.instance.locations[centers]
        if not self.to_means:
            return places
        means = group_means(rows_of(instance.points), instance.weights, labels, len(centers))
        weighty = group_sums(instance.weights, labels, len(centers))[:, None] > 0
        return moved_to(places, np.where(weighty, means, rows_of(places)))

    def by_point(self, targets: Places, labels: Ints) -> Floats:
        """Return each point's cost at its cluster's target; 0 for an outlier."""
        return self.instance.weights * self.of_distances(
            self.instance.points.to_own(targets, labels)
        )

    def total(self, centers: Ints, labels: Ints, targets: Places | None = None) -> float:
        """Return the cost of all points and open centres."""
        targets = self.targets(centers, labels) if targets is None else targets
        return float(self.by_point(targets, labels).sum() + self.opening[centers].sum())

    def value(self, clustering: Clustering) -> float:
        """Return the objective's value for a clustering."""
        return self.instance.objective.value(self, clustering)
