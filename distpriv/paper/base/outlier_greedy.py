"""The greedy algorithm for outliers of Charikar et al., with a minimum size: factor 3.

Each step takes the uncovered points G of one ball, and retires an optimal cluster: one that meets
G, which is then covered whole, or else any, whose uncovered points are at most |G| and are charged
to G. So n - o points are covered. Centres are more than 2τ apart, so each keeps its ball.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from distpriv.model.arrays import EXACT_BELOW, Floats, Ints
from distpriv.paper.base.task import Task, Undecided
from distpriv.rules.instance import Clustering
from distpriv.space import Places
from distpriv.space.nets import farthest_first

# With more locations than this, counting the ball of each is the last resort.
MANY_LOCATIONS = 5_000
# Nets of locations stand in first: of this many places per cluster, then ever finer ones.
NET_PLACES_PER_CLUSTER = 25
NET_GROWTH = 8
# With more clusters than this, opening them one at a time costs more than counting every ball.
FEW_CLUSTERS = 1_000


def outlier_greedy(task: Task) -> Clustering | None:
    """Cover all but the outliers within 3τ, by centres that have `min_size` points within τ.

    The centres are more than 2τ apart, so each is the nearest to all of its ball. Memory is linear.
    """
    found = _on_nets_first(task) if len(task.locations) > MANY_LOCATIONS else _greedy(task)
    if found is not None:
        sizes = np.bincount(found.labels + 1)[1:]
        if sizes.min(initial=task.min_size) < task.min_size:
            raise Undecided("balls overlap, so the triangle inequality fails")
    return found


def _on_nets_first(task: Task) -> Clustering | None:
    """Answer `outlier_greedy` on ever finer nets of the locations, and on all if none decides."""
    net_size = NET_PLACES_PER_CLUSTER * max(task.max_clusters, 20)
    while task.max_clusters <= FEW_CLUSTERS and net_size * NET_GROWTH <= len(task.locations):
        with suppress(Undecided):
            return _on_net(task, net_size)
        net_size *= NET_GROWTH
    return _spread_or_greedy(task)


def _spread_or_greedy(task: Task) -> Clustering | None:
    """Try a maximal set of valid locations more than 2τ apart, and else the greedy choice."""
    valid = _valid_locations(task)
    if len(valid) == 0:
        return task.nearest_clustering(valid)
    spread = valid[farthest_first(task.locations[valid], len(valid), task.reach(2))[0]]
    if len(spread) <= task.max_clusters:
        # These reach every point that any valid location can serve.
        return task.accept(task.nearest_clustering(spread), 3)
    sizes = np.bincount(task.points.nearest(task.locations[spread])[0], minlength=len(spread))
    largest = spread[np.argsort(-sizes, kind="stable")[: task.max_clusters]]
    return task.accept(task.nearest_clustering(largest), 3) or _greedy(task)


def _valid_locations(task: Task) -> Ints:
    """Return the locations that have `min_size` points within τ."""
    counts = task.locations.count_within(task.points, task.tau, limit=task.min_size)
    return np.flatnonzero(counts >= task.min_size)


def _on_net(task: Task, size: int) -> Clustering | None:
    """Run the greedy choice on `size` locations far apart. Raises `Undecided` if too coarse."""
    net, _, gaps = farthest_first(task.locations, size)
    on_net = replace(task, locations=task.locations[net], sites=None)
    if found := _greedy(on_net):
        return replace(found, centers=net[found.centers])
    # Moving the best centres to the net costs at most the largest gap. That is infinite if the net
    # misses a piece of a graph, whose points no radius then reaches.
    widened = task.reach(1) + gaps.max()
    if np.isfinite(widened) and _greedy(replace(on_net, tau=widened)) is None:
        return None
    raise Undecided("the net is too coarse")


def _greedy(task: Task) -> Clustering | None:
    """Return the greedy cover by the valid locations, or None if it leaves out too many."""
    gains = task.locations.count_within(task.points, task.tau)
    gains[gains < task.min_size] = 0
    centers = greedy_centers(task, gains, np.ones(task.n), task.max_clusters, task.outliers)
    return None if centers is None else task.accept(task.nearest_clustering(centers), 3)


def greedy_centers(
    task: Task, gains: Floats, masses: Floats, count: int, allowed: float
) -> Ints | None:
    """Open the location with the most uncovered mass within τ, cover all within 3τ, and repeat.

    `gains` has that mass at the start, and 0 where a location may not open. Both arrays are used
    up. None if `count` centres leave more than the `allowed` mass uncovered.
    """
    centers: list[int] = []
    left, margin = masses.sum(), 1e-9 * masses.sum()
    sums_are_exact = left < EXACT_BELOW and not (masses % 1).any()
    while len(centers) < count and gains[best := int(gains.argmax())] > 0:
        if left - count * gains[best] > allowed + margin:
            return None  # no k balls of radius τ hold enough of what is uncovered
        center, gains[best] = task.locations[np.array([best])], 0
        centers.append(best)
        covered = center.within(task.points, task.reach(3)).indices
        covered = covered[masses[covered] > 0]
        newly, masses[covered] = masses[covered], 0
        left -= newly.sum()
        gains[center.within(task.locations, 2 * task.tau).indices] = 0
        _update_gains(task, center, gains, masses, (covered, newly) if sums_are_exact else None)
    return np.array(centers, np.int64) if masses.sum() <= allowed else None


def _update_gains(
    task: Task, center: Places, gains: Floats, masses: Floats, covered: tuple[Ints, Floats] | None
) -> None:
    """Lower the gains of the locations whose balls have lost points to a new centre.

    Those lie within 4τ of it. Given the newly `covered` points and their masses, these are
    subtracted. Otherwise the balls are counted again, as with inexact sums subtracting a heavy
    point could take a light one with it.
    """
    # The reaches of 4τ and 5τ are a little wider, so that rounding loses no place.
    stale = center.within(task.locations, task.reach(4.001)).indices
    if not len(stale := stale[gains[stale] > 0]):
        return
    if covered is not None:
        gains[stale] -= _mass_near(task, stale, *covered)
    else:
        around = center.within(task.points, task.reach(5.001)).indices
        around = around[masses[around] > 0]
        gains[stale] = _mass_near(task, stale, around, masses[around])


def _mass_near(task: Task, locations: Ints, points: Ints, masses: Floats) -> Floats:
    """Return, for each of the locations, the mass of these points within τ."""
    if not len(points):
        return np.zeros(len(locations))
    return task.locations[locations].count_within(task.points[points], task.tau, weights=masses)
