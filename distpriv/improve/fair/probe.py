"""One attempt to bring a fair clustering down to a target radius."""

from dataclasses import replace

import numpy as np

from distpriv.improve.fair.assignment import FairAssignment, most_centers
from distpriv.improve.fair.budget import Budget
from distpriv.improve.fair.pricing import follow_prices
from distpriv.improve.fair.regroup import regroup
from distpriv.improve.fair.search import LocalSearch, implied_minimums
from distpriv.improve.recenter import recenter
from distpriv.improve.swap import search_centers
from distpriv.instance import Clustering, Effort, Instance
from distpriv.model.arrays import Ints
from distpriv.paper.base.gonzalez import farthest_first

# Steps of work by effort: at most, and for each point-location pair of a small problem.
WORK, WORK_PER_PAIR = (5e7, 3e8, 1.5e9), (1_000, 4_000, 20_000)
# What the assignments of a large problem may take on top, for each point.
WORK_PER_POINT = 1_000
# Clusters larger than this are searched on a sample, with this many points a cluster.
LARGE_CLUSTER, SAMPLED_CLUSTER, SMALLEST_SAMPLE = 150, 40, 1_000
# Beyond this many points, the local search takes only a sample.
MOST_POINTS = 200_000
# A sample's centres miss some points. This many of them join it, this many times.
NEW_HARD_POINTS, COVER_ROUNDS = 100, 4
# Centres that are this much worse than the incumbent may still be recentred to something better.
LEEWAY = 1.02
BISECTIONS = 5


def improve_fair(
    instance: Instance, best: Clustering, tau: float, effort: Effort, seed: int
) -> Clustering | None:
    """A valid clustering of smaller radius than `best`, with luck at most `tau`; or None."""
    k, most = len(best.centers), most_centers(instance)
    work = min(
        effort.pick(*WORK), effort.pick(*WORK_PER_PAIR) * instance.n * len(instance.locations)
    )
    slots = min(instance.max_clusters, 2 * k + 20)
    search, found = LocalSearch(instance, slots, tau, effort, np.random.default_rng(seed)), None
    if k <= most and instance.n > max(LARGE_CLUSTER * k, 2 * SMALLEST_SAMPLE):
        found = _with_large_clusters(replace(search, slots=min(slots, most)), best, work)
    elif instance.n <= MOST_POINTS:
        centers, found = search.on_all(best.centers, best.labels, work)
        if found is None and len(centers) <= most:
            found = _assigned(search, centers, best.radius, work)
    if found is None and k > most:
        found = regroup(instance, best, effort)
    found = recenter(instance, found or best)
    return found if found.radius < best.radius else None


def _with_large_clusters(search: LocalSearch, best: Clustering, work: float) -> Clustering | None:
    """The quick search that is blind to ratios goes first: it is enough where colours are mixed."""
    instance, tau, effort = search.instance, search.tau, search.effort
    blind = replace(
        instance,
        fair=False,
        fair_tolerance=None,
        min_size=instance.smallest_cluster,
        max_clusters=search.slots,
        color_minimum=implied_minimums(instance),
    )
    centers = search_centers(blind, best.centers, tau, effort, search.rng)
    if found := follow_prices(search, centers, _budget(search, work)):
        return found
    if effort.expired():
        return None
    sample = search.sample(max(SMALLEST_SAMPLE, SAMPLED_CLUSTER * len(best.centers)))
    centers, hard = best.centers, _missed(instance, best.centers, 0.9 * tau)
    for _ in range(COVER_ROUNDS):
        centers = search.on_sample(centers, sample, hard, work / COVER_ROUNDS)
        missed = _missed(instance, centers, tau)
        # If a point that the search knew of is missed, more points will not help.
        if len(missed) == 0 or missed[0] in hard or effort.expired():
            break
        hard = np.append(hard, missed)
    return _assigned(search, centers, LEEWAY * best.radius, work)


def _assigned(search: LocalSearch, centers: Ints, below: float, work: float) -> Clustering | None:
    """Centres that fail at the target may still beat the incumbent."""
    fixed = FairAssignment(search.instance, centers, _budget(search, work))
    return fixed.smallest(search.tau, below, BISECTIONS)


def _budget(search: LocalSearch, work: float) -> Budget:
    return Budget(search.effort, work + WORK_PER_POINT * search.instance.n)


def _missed(instance: Instance, centers: Ints, radius: float) -> Ints:
    """A well-spread few of the points that no centre reaches, the farthest first."""
    distances = instance.points.nearest(instance.locations[centers])[1]
    far = np.flatnonzero(distances > radius)
    far = far[np.argsort(-distances[far], kind="stable")]
    if len(far) <= NEW_HARD_POINTS:
        return far
    return far[farthest_first(instance.points[far], NEW_HARD_POINTS)[0]]
