"""The recompute loop of Rösner and Schmidt (§3), with local search for its base algorithm.

With a proven base the same loop refutes thresholds; that form is in `paper/loop.py`. This one
proves nothing, and comes far nearer to the optimum.
"""

import math

import numpy as np

from distpriv.assign.assigner import Assigner
from distpriv.assign.bottleneck import bottleneck_at
from distpriv.bounds.validity import MANY_COLORS
from distpriv.improve.centers.recenter import alternate, recenter
from distpriv.improve.centers.search import search_centers
from distpriv.improve.centers.tuning import TUNING
from distpriv.improve.regions import Region, cluster_radii, cut_regions, neighborhoods, splice
from distpriv.model.arrays import Bools
from distpriv.model.effort import Effort
from distpriv.rules.instance import Clustering, Instance, Outcome

# The clusters of a region: at first a cluster with about two rings of neighbours in the plane, and
# so many times more after each miss. Most failures are mended in the first, which is quick.
FIRST_REGION, GROWTH = 12, 4
# A region can grow after a miss, so it gets only this share of the search that the whole gets.
REGION_SHARE = 0.5
# A cluster of the cut brings along its first ring, where the points or the room that it lacks are.
CUT_NEIGHBORS = 7

# The unit of work is a search among so many clusters. Its set-up takes this much however few.
STANDARD_CLUSTERS, LEAST_WORK = 50, 0.4
# Passes over this many coordinates of point-centre pairs take as long as such a search.
COORDINATES_PER_SEARCH = 2e8
# A pair costs so many coordinates where a tree finds it, and so many for each colour, up to a
# number of colours beyond which flows alone assign them.
COST_IN_A_TREE, COST_OF_A_COLOR, MOST_COLORS = 8, 5, 200


def recompute_loop(
    instance: Instance, start: Clustering, tau: float, effort: Effort, rng: np.random.Generator
) -> Outcome:
    """Lower the radius of a valid clustering towards `tau`, one region at a time.

    Each turn runs the flow at `tau`. If that fails, the widest cluster, the clusters of the minimum
    cut and their neighbours are recomputed by local search, and spliced in. A region that misses
    `tau` is tried again with more neighbours, and the loop ends when there are none to add.

    The outcome's clustering is valid and no wider than `start`; it is None if nothing changed.
    """
    best, size, regions, work = start, FIRST_REGION, 0, 0.0
    was_whole = False
    while best.radius > tau and not effort.expired():
        bottleneck = bottleneck_at(instance, best, tau, effort)
        if bottleneck.labels is not None:
            best = instance.clustering(best.centers, bottleneck.labels)
            break
        region = _failing_region(instance, best, bottleneck.cut, size)
        part = region.instance_in(instance)
        found = _recomputed(part, region, tau, effort, rng)
        regions, work = regions + 1, work + _search_work(part, len(region.start.centers))
        if found is not None:
            best, was_whole = splice(instance, best, [(region, found)]), region.is_whole
        if region.is_whole:
            break
        size = size * GROWTH if found is None else FIRST_REGION
    if best is start:
        return Outcome(regions=regions, work=work)
    if instance.is_flow and not was_whole:  # new centres may serve points across a region's edge
        best = Assigner(instance, best.centers, effort).narrowest(best.radius) or best
    return Outcome(best, regions=regions, work=work)


def _failing_region(instance: Instance, clustering: Clustering, cut: Bools, size: int) -> Region:
    """The `size` clusters around the widest, and those of the cut with their neighbours."""
    centers = clustering.centers
    widest = np.array([cluster_radii(instance, clustering).argmax()])
    chosen = cut | (neighborhoods(instance, centers, widest, size) == 0)
    if cut.any():
        places, count = instance.locations[centers], min(CUT_NEIGHBORS, len(centers))
        chosen[places[np.flatnonzero(cut)].neighbors(places, count)[0]] = True
    # The whole then takes hardly longer, and has every centre to draw on. In a network in pieces
    # there may be far fewer than `size` clusters in reach.
    if max(size, int(chosen.sum())) > len(centers) / 2:
        return Region.whole(instance, clustering)
    return cut_regions(instance, clustering, np.where(chosen, 0, -1))[0]


def _recomputed(
    part: Instance, region: Region, tau: float, effort: Effort, rng: np.random.Generator
) -> Clustering | None:
    """The region's points in clusters within `tau`, or None.

    Nothing larger can be tried after the whole, so for that any narrower clustering will do.
    """
    start = region.start
    if not region.is_whole:
        within_tau = math.nextafter(tau, math.inf)
        found = search_centers(part, start.centers, tau, within_tau, effort, rng, REGION_SHARE)
        found = found and recenter(part, found)
        return found if found is not None and found.radius <= tau else None
    leeway = TUNING.leeway if part.is_flow else TUNING.narrow_leeway
    found = search_centers(part, start.centers, tau, leeway * start.radius, effort, rng)
    found = found and alternate(part, found, effort, is_assigned=part.is_flow)
    return found if found is not None and found.radius < start.radius else None


def _search_work(instance: Instance, clusters: int) -> float:
    """The work of one local search among so many clusters, with its passes over the points."""
    moves = max(clusters / STANDARD_CLUSTERS, LEAST_WORK)
    if instance.limits.has_shares:
        moves *= TUNING.work_for_shares
    pair_cost = max(instance.points.scan_width, COST_IN_A_TREE)
    if instance.width >= MANY_COLORS:
        pair_cost = max(pair_cost, COST_OF_A_COLOR * min(instance.width, MOST_COLORS))
    return moves + instance.n * clusters * pair_cost / COORDINATES_PER_SEARCH
