"""The last step of a rounding: a flow sends the points to the centres that were chosen."""

import numpy as np

from distpriv.assign.network import Network, Quotas
from distpriv.model.arrays import Ints
from distpriv.paper.base.task import Task, Undecided
from distpriv.rules.instance import Clustering
from distpriv.space import Places

# Few roundings need their full factor, so shorter reaches are tried on the way to it.
REACH_STEPS = 8
# A larger network is left undecided, to bound the memory.
MOST_ARCS = 60_000_000


def assign_near(task: Task, points: Places, centers: Places, quotas: Quotas, factor: float) -> Ints:
    """Return labels that meet the quotas within `factor`·τ.

    Raises `Undecided` if there are none, as that is no proof about τ.
    """
    labels, distances = points.nearest(centers)
    for multiple in np.geomspace(1, factor, REACH_STEPS):
        reach = task.reach(multiple)
        if distances.max() > reach:
            continue
        if points.count_within(centers, reach).sum() > MOST_ARCS:
            break
        balanced = Network(labels, points.within(centers, reach), quotas).solve().labels
        if balanced is not None:
            return balanced
    raise Undecided("the chosen centres cannot serve the points")


def assign_capacitated(task: Task, centers: Ints, factor: float) -> Clustering:
    """Return a clustering with these centres that keeps the task's sizes within `factor`·τ."""
    assert task.capacity is not None
    if not 0 < len(centers) <= task.max_clusters:
        raise Undecided("the wrong number of centres is open")
    # Without privacy a centre may stay empty; it is then dropped.
    quotas = Quotas(task.min_size if task.min_size > 1 else 0, task.capacity[centers])
    labels = assign_near(task, task.points, task.locations[centers], quotas, factor)
    return task.clustering(centers, labels)
