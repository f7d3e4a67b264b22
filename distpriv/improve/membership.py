"""Puts each centre into its own cluster wherever that costs nothing."""

import numpy as np

from distpriv.instance import Clustering, Instance
from distpriv.model.arrays import Ints

# The most members that are tried as a cluster's new centre.
TRIED_MEMBERS = 64


def with_centers_inside(instance: Instance, clustering: Clustering) -> Clustering:
    """Move a stray centre home, trade it for a member, or make a member the centre.

    The radius does not grow and every constraint still holds.
    """
    centers, labels = clustering.centers.copy(), clustering.labels.copy()
    if not instance.is_center or np.array_equal(labels[centers], np.arange(len(centers))):
        return clustering
    order = np.argsort(labels, kind="stable")
    members = np.split(order, np.searchsorted(labels[order], np.arange(len(centers))))[1:]
    repair = _Repair(instance, centers, labels, members, clustering.radius)
    for cluster in np.flatnonzero(labels[centers] != np.arange(len(centers))).tolist():
        _ = repair.move(cluster) or repair.trade(cluster) or repair.promote(cluster)
    return instance.clustering(centers, labels)


class _Repair:
    def __init__(
        self, instance: Instance, centers: Ints, labels: Ints, members: list[Ints], radius: float
    ) -> None:
        self.instance, self.centers, self.labels = instance, centers, labels
        self.members, self.radius = members, radius
        self.is_open = np.zeros(instance.n, bool)
        self.is_open[centers] = True

    def move(self, cluster: int) -> bool:
        instance, center = self.instance, self.centers[cluster]
        host = self.labels[center]
        full = (
            instance.capacity is not None
            and len(self.members[cluster]) >= instance.capacity[center]
        )
        if full or instance.has_fairness:
            return False
        if host >= 0:
            if len(self.members[host]) <= instance.min_size:
                return False
            if instance.colors is not None and instance.color_minimum is not None:
                alike = self._same_color(self.members[host], center)
                if len(alike) <= instance.color_minimum[instance.colors[center]]:
                    return False
        self._put(center, cluster)
        return True

    def trade(self, cluster: int) -> bool:
        center, points = self.centers[cluster], self.instance.points
        host, partners = self.labels[center], self._same_color(self.members[cluster], center)
        if len(partners) == 0:
            return False
        if host >= 0:
            distances = points[self.centers[[host]]].distances(points[partners])[0]
            if distances.min() > self.radius:
                return False
            partners = partners[[distances.argmin()]]
        self._put(partners[0], host)
        self._put(center, cluster)
        return True

    def promote(self, cluster: int) -> bool:
        instance, members = self.instance, self.members[cluster]
        trials = members[~self.is_open[members]]
        if instance.capacity is not None:
            trials = trials[instance.capacity[trials] >= len(members)]
        if len(trials) == 0:
            return False
        offsets = instance.points[self.centers[[cluster]]].distances(instance.points[trials])[0]
        trials = trials[np.argsort(offsets, kind="stable")[:TRIED_MEMBERS]]
        blocks = instance.points[trials].blocks(instance.points[members])
        radii = np.concatenate([block.max(axis=1) for _, block in blocks])
        if radii.min() > self.radius:
            return False
        self.is_open[self.centers[cluster]] = False
        self.centers[cluster] = trials[radii.argmin()]
        self.is_open[self.centers[cluster]] = True
        return True

    def _same_color(self, points: Ints, model: int) -> Ints:
        colors = self.instance.colors
        return points if colors is None else points[colors[points] == colors[model]]

    def _put(self, point: int, cluster: int) -> None:
        if (host := self.labels[point]) >= 0:
            self.members[host] = self.members[host][self.members[host] != point]
        if cluster >= 0:
            self.members[cluster] = np.append(self.members[cluster], point)
        self.labels[point] = cluster
