"""Makes connected clusters of any others, whatever that does to their loads."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from distpriv.model.arrays import Ints, without
from distpriv.rules.instance import Clustering, Instance
from distpriv.space.borders import pieces_of


def joined_up(instance: Instance, clustering: Clustering) -> Clustering:
    """Return the clustering with each cluster cut down to its main piece, and grown again.

    The main piece is the one with the most points, or with a fixed centre that must be a member.
    Each stray point goes to the cluster that is the fewest borders away, or else is left out.
    """
    assert instance.borders is not None
    centers, labels = clustering.centers.copy(), clustering.labels.copy()
    is_pinned = np.isin(centers, instance.fixed) & instance.holds_centers
    labels[centers[is_pinned]] = np.flatnonzero(is_pinned)
    pieces, served = pieces_of(instance.borders, labels), np.flatnonzero(labels >= 0)
    by_size = served[np.argsort(np.bincount(pieces)[pieces[served]], kind="stable")]
    main_pieces = np.full(len(centers) + 1, -1)
    main_pieces[labels[by_size]] = pieces[by_size]
    main_pieces[:-1][is_pinned] = pieces[centers[is_pinned]]
    labels[pieces != main_pieces[labels]] = -1
    labels = flooded(instance.borders, labels, np.flatnonzero(clustering.labels >= 0))
    if instance.holds_centers:
        _center_on_members(instance, centers, labels)
    return instance.clustering(centers, labels)


def grown_at_random(instance: Instance, count: int, rng: np.random.Generator) -> Clustering:
    """Return connected clusters around the fixed centres, and random ones up to `count` in all."""
    assert instance.borders is not None
    others = rng.permutation(without(np.flatnonzero(instance.usable), instance.fixed))
    centers = np.append(instance.fixed, others[: max(count - len(instance.fixed), 0)])
    labels = np.full(instance.n, -1)
    if instance.holds_centers:
        labels[centers] = np.arange(len(centers))
    elif len(centers):
        nearest = instance.locations[centers].nearest(instance.points)[0]
        labels[nearest] = np.arange(len(centers))
        for cluster in range(len(instance.fixed)):  # these must have a member, however far
            free = np.flatnonzero((labels < 0) | (labels >= len(instance.fixed)))
            if cluster not in labels and len(free):
                place = instance.locations[centers[[cluster]]]
                labels[free[place.nearest(instance.points[free])[0]]] = cluster
    return instance.clustering(centers, flooded(instance.borders, labels, np.arange(instance.n)))


def flooded(borders: csr_array, labels: Ints, reachable: Ints) -> Ints:
    """Return the labels, spread over the `reachable` points that have none, border by border."""
    is_open = labels >= 0
    is_open[reachable] = True
    points, labels = np.flatnonzero(is_open), labels.copy()
    sources = np.flatnonzero(labels[points] >= 0)
    if 0 < len(sources) < len(points):
        links = borders[points][:, points]
        origins = dijkstra(links, True, sources, True, unweighted=True, min_only=True)[2]
        labels[points[origins >= 0]] = labels[points[origins[origins >= 0]]]
    return labels


def _center_on_members(instance: Instance, centers: Ints, labels: Ints) -> None:
    """Move each centre that is not in its own cluster to the member nearest to it."""
    is_outside = np.append(labels[centers] != np.arange(len(centers)), False)
    members = np.flatnonzero(is_outside[labels])
    distances = instance.distances_to_centers(centers, labels)[members]
    farthest_first = members[np.argsort(-distances, kind="stable")]
    centers[labels[farthest_first]] = farthest_first
