"""Gives clusters better centres, their members staying as they are."""

import numpy as np

from distpriv.assign.assigner import Assigner
from distpriv.backends.grouping import largest_by_group
from distpriv.improve.centers.tuning import TUNING
from distpriv.improve.regions import cluster_at_each_location
from distpriv.model.arrays import Ints
from distpriv.model.effort import Effort
from distpriv.rules.instance import Clustering, Instance

# The farthest members of a round cluster are found in about as many rounds.
ROUNDS = 12
# Up to this many cluster-location pairs, every location is tried for every cluster. Beyond it, a
# location is tried only for the cluster that it lies in.
ALL_PAIRS = 400_000


def alternate(
    instance: Instance,
    clustering: Clustering,
    effort: Effort,
    fewest_steps: int = 0,
    is_assigned: bool = False,
) -> Clustering:
    """Recentre and reassign in turns while that pays, and return the result, which is no wider.

    It takes `fewest_steps` turns even on a large input, unless they stop paying. If the clustering
    `is_assigned` as well as its centres allow, only other centres can help.
    """
    best, steps = recenter(instance, clustering), effort.pick(*TUNING.alternating_work) / instance.n
    if is_assigned and np.array_equal(best.centers, clustering.centers):
        return best
    # Shares, or weights that must fit, make an assignment cost as much as a whole search.
    if not (instance.is_flow or instance.is_monotone):
        return best
    for _ in range(max(fewest_steps, min(TUNING.alternations, int(steps)))):
        if effort.expired() or not len(best.centers):
            break
        reassigned = Assigner(instance, best.centers, effort).narrowest(best.radius * (1 + 1e-12))
        if reassigned is None:
            break
        before, trial = best.radius, recenter(instance, reassigned)
        best = trial if trial.radius <= before else best
        if best.radius >= before * (1 - TUNING.smallest_gain):
            break
    return best


def recenter(instance: Instance, clustering: Clustering) -> Clustering:
    """Move each centre to the location that minimises its cluster's radius.

    Each round finds every cluster's farthest member from a trial centre. Distances to the members
    found so far bound a location's radius from below, and the location with the lowest bound is
    the next trial. All clusters advance together, in O(n) a round. Centres stay distinct, and
    limits hold.
    """
    centers, k = clustering.centers.copy(), len(clustering.centers)
    if k == 0:
        return clustering
    points, labels = instance.points, clustering.labels
    farthest, radii = largest_by_group(instance.distances_to_centers(centers, labels), labels, k)
    first_radii = radii.copy()
    owners, locations = _trial_pairs(instance, clustering)
    lower_bounds = np.zeros(len(owners))
    for _ in range(ROUNDS):
        np.maximum(
            lower_bounds,
            instance.locations.between(locations, points[farthest], owners),
            out=lower_bounds,
        )
        promising = np.flatnonzero(lower_bounds < radii[owners])
        if len(promising) == 0:
            break
        owners, locations = owners[promising], locations[promising]
        lower_bounds = lower_bounds[promising]
        lowest = largest_by_group(-lower_bounds, owners, k)[0]
        trials = np.where(lowest >= 0, locations[lowest], centers)
        distances = instance.distances_to_centers(trials, labels)
        farthest, trial_radii = largest_by_group(distances, labels, k)
        better = trial_radii < radii
        centers[better], radii[better] = trials[better], trial_radii[better]
    # Where clusters chose the same location, the one that was widest keeps it.
    widest_first = np.argsort(-first_radii, kind="stable")
    keeps = np.zeros(k, bool)
    keeps[widest_first[np.unique(centers[widest_first], return_index=True)[1]]] = True
    radius = float(np.where(keeps, radii, first_radii).max())
    return Clustering(np.where(keeps, centers, clustering.centers), clustering.labels, radius)


def _trial_pairs(instance: Instance, clustering: Clustering) -> tuple[Ints, Ints]:
    """Return the pairs to try, as two arrays: clusters, and closed locations that fit them."""
    centers, m = clustering.centers, len(instance.locations)
    if len(centers) * m <= ALL_PAIRS:
        owners, locations = np.divmod(np.arange(len(centers) * m), m)
    elif instance.is_center:
        owners, locations = clustering.labels, np.arange(m)
    else:
        owners, locations = cluster_at_each_location(instance, clustering), np.arange(m)
    closed = np.ones(m, bool)
    closed[centers] = False
    usable = closed[locations] & (owners >= 0)
    totals = instance.loads(clustering.labels, len(centers)).sum(axis=1)
    usable &= instance.may_move(centers[owners], locations, totals[owners])
    return owners[usable], locations[usable]
