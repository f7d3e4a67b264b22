"""Factor 3 for any rules that more members cannot break, with outliers and fixed centres."""

import numpy as np

from distpriv.assign.assigner import Assigner
from distpriv.bounds.validity import valid_mask
from distpriv.model.arrays import distinct
from distpriv.paper.base.outlier_greedy import greedy_centers
from distpriv.paper.base.task import Task, Undecided
from distpriv.rules.instance import Clustering, Instance


def valid_cover(instance: Instance, tau: float) -> Clustering | None:
    """The greedy cover by valid centres, after the fixed ones.

    The centres of a clustering of radius τ are valid, so the greedy choice covers as much as they
    do, within 3τ. Each centre that it opens is more than 2τ from all others, and so is the nearest
    to its whole ball, which meets its minimums. Fixed centres may compete: their clusters of radius
    τ are disjoint, so with unit loads a flow fills them.
    """
    points, locations, fixed = instance.points, instance.locations, instance.fixed
    task = Task(points, locations, None, tau, instance.max_clusters)
    valid = valid_mask(instance, tau, np.arange(len(locations)))
    masses, count = instance.outlier_costs.copy(), instance.max_clusters - len(fixed)
    if not valid[fixed].all():
        return None
    if len(fixed):
        masses[points.nearest(locations[fixed])[1] <= task.reach(3)] = 0
    gains = locations.count_within(points, tau, weights=masses.copy()) * valid
    added = greedy_centers(task, gains, masses, count, instance.outliers)
    if added is None:
        return None
    if not len(centers := distinct(fixed, added)):
        return instance.clustering(centers, np.full(instance.n, -1))
    labels = (assigner := Assigner(instance, centers)).labels_within(task.reach(3))
    if labels is not None:
        return instance.clustering(centers, labels)
    if len(fixed) and assigner.lists_every_pair:
        return None
    raise Undecided("the centres cannot be filled, so the triangle inequality fails")
