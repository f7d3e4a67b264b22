"""Brings a clustering up to `min_clusters`."""

import numpy as np

from distpriv.assign.assigner import Assigner
from distpriv.backends.grouping import group_sums
from distpriv.improve.centers.recenter import recenter
from distpriv.model.arrays import Bools, Ints, distinct
from distpriv.model.effort import Effort
from distpriv.rules.instance import Clustering, Instance
from distpriv.rules.pieces import Pieces


def with_enough_clusters(
    instance: Instance, clustering: Clustering | None, effort: Effort
) -> Clustering | None:
    """Return the clustering if it has `min_clusters`; else one with more centres, or None."""
    if clustering is None or len(clustering.centers) >= instance.min_clusters:
        return clustering
    centers = with_enough_centers(instance, clustering.centers)
    if len(centers) < instance.min_clusters:
        return None
    # There may be no other clustering, so this goes on after a deadline.
    found = Assigner(instance, centers, Effort(effort.level)).narrowest()
    return found and recenter(instance, found)


def with_enough_centers(instance: Instance, centers: Ints) -> Ints:
    """Return these centres, and as many more as `min_clusters` needs, if there is room for them.

    New ones open inside the heaviest clusters, which can best spare the members.
    """
    if len(centers) >= instance.min_clusters:
        return centers
    pieces = Pieces.of(instance)
    piece_of = pieces.of_location
    while (lacking := instance.min_clusters - len(centers)) > 0:
        room = pieces.most_clusters - np.bincount(piece_of[centers], minlength=len(pieces.totals))
        is_free = instance.usable & (room[piece_of] > 0)
        is_free[centers] = False
        if not len(free := np.flatnonzero(is_free)):
            break
        members = _in_heavy_clusters(instance, centers, room[piece_of[centers]] > 0)[:lacking]
        nearest, distances = instance.points[members].nearest(instance.locations[free])
        added = distinct(free[nearest[distances < np.inf]])
        added = added if len(added) else free[:1]
        added = added[np.argsort(piece_of[added], kind="stable")]
        ranks = np.arange(len(added)) - np.searchsorted(piece_of[added], piece_of[added])
        centers = np.append(centers, added[ranks < room[piece_of[added]]])
    return centers


def _in_heavy_clusters(instance: Instance, centers: Ints, may_split: Bools) -> Ints:
    """Return a member of median distance from each of the heaviest clusters, heaviest first.

    These are the clusters that `may_split` and are no lighter than a half of the heaviest.
    """
    if not may_split.any():
        return np.zeros(1, np.int64)
    labels, distances = instance.points.nearest(instance.locations[centers])
    labels = np.where(distances < np.inf, labels, -1)
    sizes = np.bincount(labels + 1, minlength=len(centers) + 1)[1:]
    loads = np.where(may_split & (sizes > 0), group_sums(instance.weights, labels, len(sizes)), -1)
    heavy = np.argsort(-loads, kind="stable")[: np.count_nonzero(2 * loads >= max(loads.max(), 0))]
    if not len(heavy):
        return np.zeros(1, np.int64)
    order = np.lexsort((distances, labels))
    return np.asarray(order[np.searchsorted(labels[order], heavy) + sizes[heavy] // 2])
