"""What a clustering costs under the instance's objective."""

from dataclasses import dataclass

import numpy as np

from distpriv.backends.grouping import group_means, group_sums
from distpriv.model.arrays import Floats, Ints
from distpriv.model.caching import cached_property
from distpriv.rules.instance import Clustering, Instance
from distpriv.space import Places
from distpriv.space.vectors import VectorPlaces

# Larger costs are cut down to this, so that their sums stay finite.
LARGEST_COST = 1e200


@dataclass(frozen=True, eq=False)
class Costs:
    """The cost of a clustering: weighted distances to a power, plus the opening costs.

    Where the objective is not a total, as with the radius, the power is 2.
    """

    instance: Instance
    unit: float = 1.0  # the length in which distances are counted

    @property
    def power(self) -> int:
        """The power to which distances are raised."""
        return 1 if self.instance.objective == "distance" else 2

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
        lengths = np.minimum(distances, self.unit * LARGEST_COST ** (1 / self.power)) / self.unit
        return np.asarray(lengths if self.power == 1 else np.square(lengths, out=lengths))

    def targets(self, centers: Ints, labels: Ints) -> Places:
        """Return the place that each cluster's distances run to: its centre or its mean.

        A cluster without weight has no mean, and keeps its centre.
        """
        instance, places = self.instance, self.instance.locations[centers]
        if not self.to_means:
            return places
        assert isinstance(instance.points, VectorPlaces) and isinstance(places, VectorPlaces)
        means = group_means(instance.points.rows, instance.weights, labels, len(centers))
        weighty = group_sums(instance.weights, labels, len(centers))[:, None] > 0
        return places.at(np.where(weighty, means, places.rows))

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
        if self.instance.objective == "radius":
            return clustering.radius
        if self.instance.objective == "count":
            return len(clustering.centers)
        return self.total(clustering.centers, clustering.labels)
