"""Places the points of weight 0, to which every limit and every total cost is blind."""

import numpy as np

from distpriv.rules.instance import Clustering, Instance


def with_weightless_at_nearest(instance: Instance, clustering: Clustering) -> Clustering:
    """Send each point of weight 0 to its nearest centre, if that is within the radius.

    No load changes, so the clustering stays valid. A fixed centre must have a member, and keeps
    its nearest one if all would leave.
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
    for cluster in np.setdiff1d(np.flatnonzero(np.isin(centers, instance.fixed)), labels[~moves]):
        members = np.flatnonzero(labels == cluster)
        moves[members[present[members].argmin()]] = False
    return instance.clustering(centers, np.where(moves, targets, labels))
