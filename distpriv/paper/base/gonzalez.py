"""Gonzalez's farthest-first traversal, a 2-approximation for k-center."""

from distpriv.paper.base.task import Task
from distpriv.rules.instance import Clustering
from distpriv.space.nets import farthest_first

# Up to this many centres, the traversal goes on to the radius τ, which makes better clusters. Many
# more would leave next to no spare points, and filling them all takes a very long flow.
SPARE_CENTERS = 200


def gonzalez(task: Task) -> Clustering | None:
    """Return a clustering within 2τ, for points that are locations, or None if τ is refuted.

    If a point is left farther than 2τ, it and the k picks are pairwise more than 2τ apart, and no
    k clusters of radius τ hold them. That holds wherever those clusters have their centres.
    """
    if task.max_clusters == 0:
        return None
    count = min(task.max_clusters, SPARE_CENTERS)
    picks, labels, distances = farthest_first(task.points, count, task.tau)
    if distances.max() > task.reach(2) and task.max_clusters > count:
        picks, labels, _ = farthest_first(task.points, task.max_clusters, task.reach(2))
    return task.accept(task.clustering(task.nearest_locations(picks)[0], labels), 2)
