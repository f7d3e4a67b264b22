"""Gives clusters better centres, their members staying as they are."""

import numpy as np

from distpriv.backends.compiled import kernel
from distpriv.instance import Clustering, Instance
from distpriv.model.arrays import Floats, Ints

ROUNDS = 12
# Up to this many cluster-location pairs, every location is tried for every cluster. Beyond it, a
# location is tried only for the cluster that it lies in.
ALL_PAIRS = 400_000


def recenter(instance: Instance, clustering: Clustering) -> Clustering:
    """Move each centre to the location that minimises its cluster's radius.

    Each round finds every cluster's farthest member from a trial centre. Distances to the members
    found so far bound a location's radius from below, and the location with the lowest bound is
    the next trial. All clusters advance together, in O(n) a round. Centres stay distinct, and
    capacities hold.
    """
    centers, k = clustering.centers.copy(), len(clustering.centers)
    if k == 0:
        return clustering
    members, labels = instance.points, clustering.labels
    if labels.min() < 0:
        members, labels = members[np.flatnonzero(labels >= 0)], labels[labels >= 0]
    farthest, radii = largest_by_group(
        members.paired(instance.locations[centers], labels), labels, k
    )
    first_radii = radii.copy()
    owners, locations = _trial_pairs(instance, clustering)
    places, floors = instance.locations[locations], np.zeros(len(owners))
    for _ in range(ROUNDS):
        np.maximum(floors, places.paired(members[farthest], owners), out=floors)
        alive = np.flatnonzero(floors < radii[owners])
        if len(alive) == 0:
            break
        owners, locations = owners[alive], locations[alive]
        places, floors = places[alive], floors[alive]
        lowest = largest_by_group(-floors, owners, k)[0]
        trials = np.where(lowest >= 0, locations[lowest], centers)
        distances = members.paired(instance.locations[trials], labels)
        farthest, trial_radii = largest_by_group(distances, labels, k)
        better = trial_radii < radii
        centers[better], radii[better] = trials[better], trial_radii[better]
    # Where clusters chose the same location, the one that was widest keeps it.
    widest_first = np.argsort(-first_radii, kind="stable")
    keeps = np.zeros(k, bool)
    keeps[widest_first[np.unique(centers[widest_first], return_index=True)[1]]] = True
    radius = float(np.where(keeps, radii, first_radii).max())
    return Clustering(np.where(keeps, centers, clustering.centers), clustering.labels, radius)


def _trial_pairs(instance: Instance, clustering: Clustering) -> tuple[Ints, Ints]:
    """Clusters, and closed locations with room for them."""
    centers, m = clustering.centers, len(instance.locations)
    if len(centers) * m <= ALL_PAIRS:
        owners, locations = np.divmod(np.arange(len(centers) * m), m)
    elif instance.is_center:
        owners, locations = clustering.labels, np.arange(m)
    else:
        owners, locations = instance.locations.nearest(instance.locations[centers])[0], np.arange(m)
    closed = np.ones(m, bool)
    closed[centers] = False
    usable = closed[locations] & (owners >= 0)
    if instance.capacity is not None:
        usable &= instance.capacity[locations] >= np.bincount(clustering.labels + 1)[owners + 1]
    return owners[usable], locations[usable]


@kernel
def largest_by_group(values: Floats, groups: Ints, n_groups: int) -> tuple[Ints, Floats]:
    """Each group's largest value and its position, which is -1 for an empty group."""
    positions, largest = np.empty(n_groups, np.int64), np.empty(n_groups)
    for group in range(n_groups):
        positions[group], largest[group] = -1, -np.inf
    for i in range(len(values)):
        if values[i] > largest[groups[i]]:
            positions[groups[i]], largest[groups[i]] = i, values[i]
    return positions, largest
