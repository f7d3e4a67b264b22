"""The greedy algorithm for outliers of Charikar et al., with a minimum size: factor 3."""

from dataclasses import replace

import numpy as np

from distpriv.instance import Clustering
from distpriv.model.arrays import Ints
from distpriv.paper.base.gonzalez import farthest_first
from distpriv.paper.base.task import Task, Undecided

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
    net_size = NET_PLACES_PER_CLUSTER * max(task.max_clusters, 20)
    while task.max_clusters <= FEW_CLUSTERS and net_size * NET_GROWTH <= len(task.locations):
        net, _, gaps = farthest_first(task.locations, net_size)
        on_net = replace(task, locations=task.locations[net], sites=None)
        # Moving the best centres to the net costs at most the largest gap. That is infinite if the
        # net misses a piece of a graph, whose points no radius then reaches.
        widened = task.reach(1) + gaps.max()
        if np.isfinite(widened) and _greedy(replace(on_net, tau=widened)) is None:
            return None
        if found := _greedy(on_net):
            return replace(found, centers=net[found.centers])
        net_size *= NET_GROWTH
    return _spread_or_greedy(task)


def _spread_or_greedy(task: Task) -> Clustering | None:
    """Try a maximal set of valid locations that are more than 2τ apart."""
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
    counts = task.locations.count_within(task.points, task.tau, limit=task.min_size)
    return np.flatnonzero(counts >= task.min_size)


def _greedy(task: Task) -> Clustering | None:
    """Open the location with the most uncovered points within τ, cover those within 3τ, repeat."""
    gains = task.locations.count_within(task.points, task.tau)
    gains[gains < task.min_size] = 0
    uncovered, left = np.ones(task.n, bool), task.n
    centers: list[int] = []
    while len(centers) < task.max_clusters and gains[best := int(gains.argmax())] > 0:
        if left - task.max_clusters * gains[best] > task.outliers:
            return None  # no k balls of radius τ hold enough of the uncovered points
        centers.append(best)
        center = task.locations[np.array([best])]
        covered = center.within(task.points, task.reach(3)).indices
        covered = covered[uncovered[covered]]
        uncovered[covered], left = False, left - len(covered)
        gains[best] = gains[center.within(task.locations, 2 * task.tau).indices] = 0
        stale = center.within(task.locations, task.reach(4.001)).indices
        stale = stale[gains[stale] > 0]
        if len(stale) and len(covered):
            gains[stale] -= task.locations[stale].count_within(task.points[covered], task.tau)
    return task.accept(task.nearest_clustering(np.array(centers, np.int64)), 3)
