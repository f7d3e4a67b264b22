"""Hochbaum and Shmoys's threshold algorithm, a 3-approximation for k-supplier."""

from distpriv.paper.base.task import Task
from distpriv.rules.instance import Clustering
from distpriv.space.nets import farthest_first


def hochbaum_shmoys(task: Task) -> Clustering | None:
    """Open a location beside each of a maximal set of points that are more than 2τ apart.

    Those points lie in different clusters of radius τ, so there are at most k of them and each
    has a location within τ. The radius is at most 3τ, or 2τ if the points are locations.
    """
    picks, labels, _ = farthest_first(task.points, task.max_clusters + 1, task.reach(2))
    if len(picks) > task.max_clusters:
        return None
    centers, distances = task.nearest_locations(picks)
    return None if distances.max() > task.tau else task.clustering(centers, labels)
