"""Reassigns each colour on its own, which works for any number of clusters."""

import numpy as np

from distpriv.feasibility.rules import colors_of
from distpriv.improve.assignment import best_assignment
from distpriv.improve.fair.assignment import is_listable
from distpriv.improve.recenter import recenter
from distpriv.instance import Clustering, Effort, Instance


def regroup(instance: Instance, clustering: Clustering, effort: Effort) -> Clustering:
    """Give every cluster nearer points, as many of each colour as it had, and then recentre.

    With the counts fixed, each colour is a plain assignment under capacities.
    """
    centers, labels, below = clustering.centers, clustering.labels.copy(), clustering.radius
    while below > clustering.radius / 1_000 and not is_listable(instance, centers, below):
        below *= 0.7
    for color in range(len(instance.color_counts)):
        if effort.expired():
            break
        members = np.flatnonzero(colors_of(instance) == color)
        holders, counts = np.unique(labels[members], return_counts=True)
        places = instance.locations[centers[holders]]
        part = Instance(instance.points[members], places, 1, len(holders), capacity=counts)
        if found := best_assignment(part, np.arange(len(holders)), below):
            labels[members] = holders[found.centers[found.labels]]
    return recenter(instance, instance.clustering(centers, labels))
