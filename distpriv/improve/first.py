"""A first valid clustering, found in a few passes over the points."""

from dataclasses import replace

import numpy as np

from distpriv.feasibility import any_clustering
from distpriv.improve.assignment import best_assignment
from distpriv.improve.settle import settle
from distpriv.instance import Clustering, Effort, Instance
from distpriv.model.arrays import Ints
from distpriv.paper.base.gonzalez import farthest_first
from distpriv.space import Places

# From this many clusters on, a greedy cover is a better start than farthest-first picks.
MANY_CLUSTERS = 300
# Among many points, centres come from a sample and as many points far from a few landmarks.
SAMPLE_PER_CENTER, LANDMARKS = 150, 12
# Outliers are told by their distance to a random sample of this size.
DENSITY_SAMPLE = 2_000


def has_many_clusters(instance: Instance) -> bool:
    return instance.free_k or instance.max_clusters >= MANY_CLUSTERS


def first_clustering(instance: Instance, effort: Effort, rng: np.random.Generator) -> Clustering:
    """Farthest-first centres, less those too lonely to fill a cluster, and the best assignment."""
    if instance.outliers >= instance.n:
        return instance.clustering(np.empty(0, np.int64), np.full(instance.n, -1))
    centers = _spread_centers(instance, effort, rng)
    if instance.has_fairness:
        from distpriv.improve.fair import first_fair_clustering

        return first_fair_clustering(instance, centers, effort)
    if instance.capacity is None:
        centers = _without_lonely(instance, centers)
    clustering = best_assignment(instance, centers) if len(centers) else None
    if clustering is None or not np.isfinite(clustering.radius):
        clustering = any_clustering(instance)
    return settle(instance, clustering, effort, fewest_steps=1)


def _spread_centers(instance: Instance, effort: Effort, rng: np.random.Generator) -> Ints:
    count = instance.max_clusters
    if instance.free_k and instance.capacity is None:
        count = min(count, MANY_CLUSTERS)
    picks = _picks(instance, count, replace(effort, level="normal"), rng)
    if instance.capacity is not None:
        # Points may coincide, and then capacities call for more centres than there are places.
        picks = np.append(picks, rng.choice(instance.n, count - len(picks)))
        return _roomy_locations(instance, instance.capacity, picks)
    if instance.is_center:
        return picks
    return np.unique(instance.points[picks].nearest(instance.locations)[0])


def _picks(instance: Instance, count: int, effort: Effort, rng: np.random.Generator) -> Ints:
    """Well-spread points. Among many, they come from a sample and the remotest points."""
    points, n, size = instance.points, instance.n, SAMPLE_PER_CENTER * max(count, 100)
    sample = np.arange(n) if n <= 4 * size else rng.choice(n, size, replace=False)
    if instance.outliers:
        # Farthest-first would pick the outliers first.
        others = points[rng.permutation(sample)[:DENSITY_SAMPLE]]
        isolation = points[sample].kth_distance(others, min(len(others), 3))
        kept = max(len(sample) * (n - instance.outliers) // n, 1)
        return _settled_picks(
            points, sample[np.argsort(isolation, kind="stable")[:kept]], count, effort
        )
    if len(sample) == n:
        return farthest_first(points, count)[0]
    remoteness = points.nearest(points[sample[:LANDMARKS]])[1]
    chosen = remoteness > np.quantile(remoteness[sample], 1 - size / n)
    chosen[sample] = True
    return _settled_picks(points, np.flatnonzero(chosen), count, effort)


def _settled_picks(points: Places, among: Ints, count: int, effort: Effort) -> Ints:
    places = points[among]
    plain = Instance(places, places, min_size=1, max_clusters=count)
    spread = plain.clustering(*farthest_first(places, count)[:2])
    return among[settle(plain, spread, effort).centers]


def _roomy_locations(instance: Instance, capacity: Ints, picks: Ints) -> Ints:
    """For each pick, a near location of its own among those that can take an even share."""
    k = len(picks)
    share = max(-(-(instance.n - instance.outliers) // k), instance.smallest_cluster)
    roomy = np.flatnonzero(
        capacity >= max(min(share, np.sort(capacity)[-k]), instance.smallest_cluster)
    )
    chosen = np.empty(0, np.int64)
    while len(picks) and len(roomy):
        nearest = instance.points[picks].nearest(instance.locations[roomy])[0]
        taken, takers = np.unique(nearest, return_index=True)
        chosen = np.append(chosen, roomy[taken])
        picks, roomy = np.delete(picks, takers), np.delete(roomy, taken)
        if 4 * len(taken) < len(picks):  # the picks crowd together: any locations will do
            return np.append(chosen, roomy[: len(picks)])
    return chosen


def _without_lonely(instance: Instance, centers: Ints) -> Ints:
    """Close centres that are nearest to under half a cluster, the emptiest third at a time."""
    while instance.smallest_cluster > 2 and len(centers) > 1:
        nearest = instance.points.nearest(instance.locations[centers])[0]
        sizes = np.bincount(nearest, minlength=len(centers))
        lonely = np.count_nonzero(2 * sizes < instance.smallest_cluster)
        if lonely == 0:
            break
        centers = np.delete(centers, np.argsort(sizes, kind="stable")[: -(-lonely // 3)])
    return centers
