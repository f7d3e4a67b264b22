"""Puts each centre into its own cluster wherever that costs nothing."""

import numpy as np

from distpriv.model.arrays import Ints
from distpriv.rules.instance import Clustering, Instance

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
        self.loads = instance.loads(labels, len(centers))

    def move(self, cluster: int) -> bool:
        return not self.instance.limits.has_shares and self._try((self.centers[cluster], cluster))

    def trade(self, cluster: int) -> bool:
        center, points, colors = self.centers[cluster], self.instance.points, self.instance.colors
        host, members = self.labels[center], self.members[cluster]
        partners = members[colors[members] == colors[center]]
        if len(partners) == 0:
            return False
        if host >= 0:
            distances = points[self.centers[[host]]].distances(points[partners])[0]
            if distances.min() > self.radius:
                return False
            partners = partners[[distances.argmin()]]
        elif self.instance.weights[partners[0]] > self.instance.weights[center]:
            return False
        return self._try((partners[0], host), (center, cluster))

    def promote(self, cluster: int) -> bool:
        instance, members = self.instance, self.members[cluster]
        trials = members[~self.is_open[members]]
        trials = trials[
            instance.may_move(self.centers[[cluster]], trials, self.loads[cluster].sum())
        ]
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

    def _try(self, *moves: tuple[int, int]) -> bool:
        """Send points to other clusters, if all of these stay valid."""
        instance = self.instance
        touched = {cluster for point, target in moves for cluster in (self.labels[point], target)}
        members = {cluster: self.members[cluster] for cluster in touched - {-1}}
        for point, target in moves:
            members = {cluster: some[some != point] for cluster, some in members.items()}
            if target >= 0:
                members[target] = np.append(members[target], point)
        clusters = np.array(list(members))
        loads = np.vstack([instance.loads(0 * some, 1, some) for some in members.values()])
        if not (
            all(map(len, members.values()))
            and instance.limits.at(self.centers[clusters]).admit(loads).all()
        ):
            return False
        self.loads[clusters] = loads
        for cluster, some in members.items():
            self.members[cluster] = some
        for point, target in moves:
            self.labels[point] = target
        return True
