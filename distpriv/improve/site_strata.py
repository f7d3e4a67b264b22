"""Gives each location one stratum to serve, for the length of one search.

The search then sees strata that are infinitely far apart, and so cannot mix them or open a location
twice. Every search draws its own allotment. It narrows the problem, so no proof may rest on it.
"""

from dataclasses import replace

import numpy as np

from distpriv.backends.grouping import group_sums
from distpriv.model.arrays import Ints
from distpriv.model.strata import rows_by_stratum
from distpriv.rules.instance import Clustering, Instance
from distpriv.space.stratified import StratifiedPlaces

# A closed location goes to the stratum of one of its so many nearest points. Then strata that are
# regions keep the locations inside them, and mingled ones get their share everywhere.
NEAR_POINTS = 8
# Chance leaves some points with no location of their stratum near, and one such point fixes the
# radius. So those with none within this share of it claim one, in so many rounds as claims collide.
REMOTE_SHARE, CLAIMING_ROUNDS = 0.8, 3


def allotted(instance: Instance, known: Clustering | None, rng: np.random.Generator) -> Instance:
    """Return the instance with a stratum for each location, in which `known` is still valid.

    An instance that leaves no such choice is returned as it is.
    """
    if not instance.has_shared_sites:
        return instance
    strata, m = instance.strata, len(instance.locations)
    assert strata is not None
    count = min(NEAR_POINTS, instance.n)
    near, distances = instance.locations.neighbors(instance.points, count)
    in_reach = np.count_nonzero(distances <= min(instance.max_radius, np.finfo(float).max), axis=1)
    owners = strata[near[np.arange(m), rng.integers(np.maximum(in_reach, 1))]]
    if known is None:
        _give_each_enough(instance, owners, rng)
    elif len(served := np.flatnonzero(known.labels >= 0)):
        if rng.random() < 0.5:  # the radius falls only if the widest cluster's stratum gains
            farthest = instance.distances_to_centers(known.centers, known.labels)[served].argmax()
            stratum = strata[served[farthest]]
            members = instance.points[np.flatnonzero(strata == stratum)]
            owners[instance.locations.nearest(members)[1] <= known.radius] = stratum
        owners[known.centers[known.labels[served]]] = strata[served]
        _serve_the_remote(instance, known, owners, rng)
    points = StratifiedPlaces(instance.points, strata)
    return replace(instance, points=points, locations=StratifiedPlaces(instance.locations, owners))


def _serve_the_remote(
    instance: Instance, known: Clustering, owners: Ints, rng: np.random.Generator
) -> None:
    """Change `owners` so that points far from their stratum's locations get the nearest closed."""
    assert instance.strata is not None
    reach, is_free = REMOTE_SHARE * known.radius, instance.usable.copy()
    is_free[known.centers] = False
    far = np.flatnonzero(instance.distances_to_centers(known.centers, known.labels) > reach)
    points = StratifiedPlaces(instance.points, instance.strata)[rng.permutation(far)]
    for _ in range(CLAIMING_ROUNDS):
        gaps = points.nearest(StratifiedPlaces(instance.locations, owners))[1]
        remote, free = points[np.flatnonzero(gaps > reach)], np.flatnonzero(is_free)
        if not (len(remote) and len(free)):
            return
        claimed = free[remote.inner.nearest(instance.locations[free])[0]]
        owners[claimed], is_free[claimed] = remote.strata, False


def _give_each_enough(instance: Instance, owners: Ints, rng: np.random.Generator) -> None:
    """Change `owners` so that each stratum has room for its load, the heaviest strata first.

    A stratum claims the fewest locations that will do: the roomiest, and of those its own or the
    nearest to one of its points.
    """
    assert instance.strata is not None
    by_stratum = rows_by_stratum(instance.strata)
    totals = group_sums(instance.weights, instance.strata, max(by_stratum) + 1)
    is_free = instance.usable.copy()
    for stratum in sorted(by_stratum, key=lambda code: -totals[code]):
        free = np.flatnonzero(is_free & (instance.limits.lower <= totals[stratum]))
        if not len(free):
            continue
        member = instance.points[rng.choice(by_stratum[stratum], 1)]
        distances = member.distances(instance.locations)[0, free]
        room = np.minimum(instance.room[free], totals[stratum])
        is_far = np.isinf(distances) | (distances > instance.max_radius)
        order = np.lexsort((distances, owners[free] != stratum, -room, is_far))
        claimed = free[order[: np.searchsorted(np.cumsum(room[order]), totals[stratum]) + 1]]
        owners[claimed], is_free[claimed] = stratum, False
