"""Last touches that no rule or objective asks for, but that a reader of the result expects."""

import numpy as np

from distpriv.model.arrays import Ints
from distpriv.rules.instance import Clustering, Instance

# The most members that are tried as a cluster's new centre; each is measured against them all.
TRIED_MEMBERS = 64


def with_weightless_at_nearest(instance: Instance, clustering: Clustering) -> Clustering:
    """The clustering with each point of weight 0 at its nearest centre, if within the radius.

    No load changes, so the clustering stays valid. A centre that must stay open keeps its nearest
    member if all would leave.
    """
    weightless = np.flatnonzero(instance.weights == 0)
    centers, labels = clustering.centers, clustering.labels
    if not len(weightless) or not len(centers):
        return clustering
    present = np.where(labels < 0, np.inf, instance.distances_to_centers(centers, labels))
    nearest, distances = instance.points[weightless].nearest(instance.locations[centers])
    targets, moves = labels.copy(), np.zeros(instance.n, bool)
    targets[weightless] = nearest
    moves[weightless] = (distances < present[weightless]) & (distances <= clustering.radius)
    for cluster in np.setdiff1d(np.flatnonzero(instance.must_stay_open(centers)), labels[~moves]):
        members = np.flatnonzero(labels == cluster)
        moves[members[present[members].argmin()]] = False
    return instance.clustering(centers, np.where(moves, targets, labels))


def with_centers_inside(instance: Instance, clustering: Clustering) -> Clustering:
    """The clustering with as many centres as is easily possible among their own members.

    A centre that belongs to another cluster joins its own, is swapped with a member, or gives way
    to one. The radius does not grow and every constraint still holds.
    """
    centers, labels = clustering.centers.copy(), clustering.labels.copy()
    if not instance.is_center or np.array_equal(labels[centers], np.arange(len(centers))):
        return clustering
    order = np.argsort(labels, kind="stable")
    members = np.split(order, np.searchsorted(labels[order], np.arange(len(centers))))[1:]
    repair = _Repair(instance, centers, labels, members, clustering.radius)
    for cluster in np.flatnonzero(labels[centers] != np.arange(len(centers))).tolist():
        if not (repair.move_center_in(cluster) or repair.swap_center_in(cluster)):
            repair.center_on_member(cluster)
    return instance.clustering(centers, labels)


class _Repair:
    """Changes `centers` and `labels` in place. Each method returns whether it could."""

    def __init__(
        self, instance: Instance, centers: Ints, labels: Ints, members: list[Ints], radius: float
    ) -> None:
        self.instance, self.centers, self.labels = instance, centers, labels
        self.members, self.radius = members, radius
        self.is_open = np.zeros(instance.n, bool)
        self.is_open[centers] = True
        self.loads = instance.loads(labels, len(centers))

    def move_center_in(self, cluster: int) -> bool:
        """Move the point at the cluster's centre into the cluster."""
        if self.instance.limits.has_shares:
            return False
        return self._move_if_valid((self.centers[cluster], cluster))

    def swap_center_in(self, cluster: int) -> bool:
        """Swap the point at the cluster's centre with a member of its colour."""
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
        return self._move_if_valid((partners[0], host), (center, cluster))

    def center_on_member(self, cluster: int) -> bool:
        """Put the cluster's centre at a member that is near it and reaches all the others."""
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

    def _move_if_valid(self, *moves: tuple[int, int]) -> bool:
        """Send each of these points to its target cluster, if all clusters stay valid."""
        instance = self.instance
        touched = {cluster for point, target in moves for cluster in (self.labels[point], target)}
        members = {cluster: self.members[cluster] for cluster in touched - {-1}}
        for point, target in moves:
            members = {cluster: some[some != point] for cluster, some in members.items()}
            if target >= 0:
                members[target] = np.append(members[target], point)
        clusters = np.array(list(members))
        loads = np.vstack(
            [instance.loads(np.zeros_like(some), 1, some) for some in members.values()]
        )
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
