"""Lowers the squared error of a few large clusters, with the radius as a cap.

One remote point can fix the radius and leave the search indifferent to all the others. Lloyd's
steps, and the clusters that `max_clusters` still allows, then serve the typical point.
"""

import numpy as np

from distpriv.improve.assignment import assign_within
from distpriv.improve.recenter import largest_by_group
from distpriv.instance import Clustering, Effort, Instance
from distpriv.model.arrays import Floats, Ints

# Steps times points times clusters, by effort.
WORK = (0, 1e7, 2e8)
MOST_STEPS = 8


def compacted(instance: Instance, clustering: Clustering, effort: Effort) -> Clustering:
    """A valid clustering with no larger a radius and no larger a squared error."""
    steps = min(MOST_STEPS, int(effort.pick(*WORK) / (instance.n * max(instance.max_clusters, 1))))
    if steps == 0 or clustering.radius == 0 or instance.has_fairness:
        return clustering
    if (features := instance.points.features) is None:
        return clustering
    best = _Shape(instance, features, clustering)
    for _ in range(steps):
        centers = best.central_locations(clustering.radius)
        trial = assign_within(instance, best.with_more(centers), clustering.radius)
        trial = trial or assign_within(instance, centers, clustering.radius)
        shape = None if trial is None else _Shape(instance, features, trial)
        if shape is None or shape.errors.sum() >= best.errors.sum():
            break
        best = shape
        if effort.expired():
            break
    return best.clustering


class _Shape:
    """How the members of each cluster lie around its mean."""

    def __init__(self, instance: Instance, features: Floats, clustering: Clustering) -> None:
        self.instance, self.clustering, self.k = instance, clustering, len(clustering.centers)
        self.served = np.flatnonzero(clustering.labels >= 0)
        self.labels, self.rows = clustering.labels[self.served], features[self.served]
        self.sizes = np.bincount(self.labels, minlength=self.k)
        self.offsets = self.rows - self._means(self.rows, np.ones(len(self.rows)))[self.labels]
        self.squares = np.einsum("ij,ij->i", self.offsets, self.offsets)
        self.errors = np.bincount(self.labels, self.squares, self.k)

    def central_locations(self, cap: float) -> Ints:
        """The location at each cluster's mean, unless a member would then be beyond the cap."""
        instance, centers = self.instance, self.clustering.centers
        trials = self._location_at(-self.squares)
        distances = instance.points[self.served].paired(instance.locations[trials], self.labels)
        usable = largest_by_group(distances, self.labels, self.k)[1] <= cap
        usable &= np.bincount(np.append(trials, centers))[trials] == 1
        if instance.capacity is not None:
            usable &= instance.capacity[trials] >= self.sizes
        return np.where(usable, trials, centers)

    def with_more(self, centers: Ints) -> Ints:
        """Add a centre in one half of each of the loosest clusters that are large enough."""
        large = (self.sizes >= 2 * self.instance.smallest_cluster) & (self.errors > 0)
        loosest = np.argsort(-self.errors, kind="stable")
        loosest = loosest[large[loosest]][: self.instance.max_clusters - self.k]
        if len(loosest) == 0:
            return centers
        farthest = largest_by_group(self.squares, self.labels, self.k)[0]
        along = np.einsum("ij,ij->i", self.offsets, self.offsets[farthest][self.labels])
        # The old centre is needed on the side of the farthest member, so take the other.
        gaps = self.offsets - self._means(self.offsets, (along <= 0).astype(float))[self.labels]
        added = self._location_at(-np.einsum("ij,ij->i", gaps, gaps))[loosest]
        return np.append(centers, np.setdiff1d(added, centers))

    def _means(self, rows: Floats, weights: Floats) -> Floats:
        sums = [np.bincount(self.labels, column * weights, self.k) for column in rows.T]
        totals = np.maximum(np.bincount(self.labels, weights, self.k), 1)
        return np.column_stack(sums) / totals[:, None]

    def _location_at(self, merits: Floats) -> Ints:
        """For each cluster, the location nearest to its member of highest merit."""
        members = self.served[largest_by_group(merits, self.labels, self.k)[0]]
        if self.instance.is_center:
            return members
        return self.instance.points[members].nearest(self.instance.locations)[0]
