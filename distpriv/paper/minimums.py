"""Direct algorithms for rules that more members cannot break, which need no recompute loop."""

import numpy as np

from distpriv.assign.assigner import Assigner
from distpriv.assign.network import Quotas
from distpriv.bounds.validity import valid_mask
from distpriv.model.arrays import Ints, distinct
from distpriv.paper.base.hochbaum_shmoys import hochbaum_shmoys
from distpriv.paper.base.outlier_greedy import greedy_centers
from distpriv.paper.base.task import Task, Undecided
from distpriv.paper.rebalance import Shortage, rebalance
from distpriv.rules.instance import Clustering, Instance


def gather(
    task: Task, colors: Ints | None = None, minimums: Ints | None = None
) -> Clustering | None:
    """Return a clustering with the minimums within 2τ (suppliers: 3τ), or None if τ is refuted.

    After Aggarwal et al.'s r-gather, it opens centres beside points more than 2τ apart, and fills
    their clusters by a flow. At a feasible τ those points lie in different optimal clusters. These
    are disjoint, meet every minimum and lie within reach of the centres, so the flow succeeds.
    """
    spread = hochbaum_shmoys(task)
    if spread is None:
        return None
    reaches = np.full(len(spread.centers), task.reach(3 if task.sites is None else 2))
    quotas = Quotas(task.min_size, colors=colors, color_minimum=minimums)
    moved = rebalance(task.points, spread.labels, task.locations[spread.centers], reaches, quotas)
    return None if isinstance(moved, Shortage) else task.clustering(spread.centers, moved)


def valid_cover(instance: Instance, tau: float) -> Clustering | None:
    """Return a greedy cover by valid centres within 3τ, or None if τ is refuted.

    It allows any lower limits, outliers and fixed centres.

    The centres of a clustering of radius τ are valid, so the greedy choice covers as much as they
    do, within 3τ. Each centre that it opens is more than 2τ from all others, and so is the nearest
    to its whole ball, which meets its minimums. Fixed centres may compete: their clusters of radius
    τ are disjoint, so without weights a flow fills them.
    """
    points, locations, fixed = instance.points, instance.locations, instance.fixed
    task = Task(points, locations, None, tau, instance.max_clusters)
    valid = valid_mask(instance, tau, np.arange(len(locations)))
    masses, count = instance.outlier_costs.copy(), instance.max_clusters - len(fixed)
    if not valid[fixed].all():
        return None
    if len(fixed):
        masses[points.nearest(locations[fixed])[1] <= task.reach(3)] = 0
    gains = np.where(valid, locations.count_within(points, tau, weights=masses.copy()), 0.0)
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
