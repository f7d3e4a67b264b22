"""Lets the bounds see strata where a location may serve any one of them.

Give every stratum its own copy of every location, and let no centre be fixed. A valid clustering
stays valid there, with each centre at the copy of its members' stratum, and costs the same. So a
bound for the copies holds for the problem. It misses only that one location opens just once.
"""

from dataclasses import replace

import numpy as np

from distpriv.rules.instance import Clustering, Instance
from distpriv.space.stratified import StratifiedPlaces

# The bounds' work grows with the locations. Beyond so many copies they ignore the strata instead.
MOST_COPIES = 200_000


def relaxations(instance: Instance) -> list[Instance]:
    """Return the instances whose bounds are worth having. Most often that is just this one.

    Location i of each stands for location i % m of the m that this one has.
    """
    if not instance.has_shared_sites:
        return [instance]
    assert instance.strata is not None
    m, n_strata = len(instance.locations), int(instance.strata.max()) + 1
    if m * n_strata > MOST_COPIES:
        return [instance]
    strata, sites = np.divmod(np.arange(m * n_strata), m)
    copies = replace(
        instance,
        points=StratifiedPlaces(instance.points, instance.strata),
        locations=StratifiedPlaces(instance.locations[sites], strata),
        limits=instance.limits.at(sites),
        fixed=np.empty(0, np.int64),
        opening_costs=None if instance.opening_costs is None else instance.opening_costs[sites],
    )
    return [copies, instance] if len(instance.fixed) else [copies]


def clustering_in(relaxed: Instance, instance: Instance, clustering: Clustering) -> Clustering:
    """Return a clustering of `instance` in the terms of one of its `relaxations`.

    A guide that has no labels gets, for each centre, the stratum of the nearest point.
    """
    if relaxed is instance or not len(clustering.centers):
        return clustering
    assert instance.strata is not None
    members = instance.locations[clustering.centers].nearest(instance.points)[0]
    served = np.flatnonzero(clustering.labels >= 0)
    members[clustering.labels[served]] = served
    shifts = instance.strata[members] * len(instance.locations)
    return replace(clustering, centers=clustering.centers + shifts)
