"""A first valid clustering, found in a few passes over the points."""

import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from distpriv.assign.assigner import Assigner
from distpriv.assign.construction import any_clustering, even_clustering, roomy_locations
from distpriv.assign.settling import MOST_LOADS
from distpriv.bounds.totals import centers_for_room
from distpriv.bounds.validity import needed_radii
from distpriv.improve.centers.opening import with_enough_centers, with_enough_clusters
from distpriv.improve.centers.recenter import alternate, recenter
from distpriv.improve.centers.search import search_centers
from distpriv.improve.centers.tuning import TUNING
from distpriv.improve.regions import BLOCK_CLUSTERS
from distpriv.model.arrays import Ints, distinct, without
from distpriv.model.effort import Effort
from distpriv.rules.instance import Clustering, Instance
from distpriv.space import Places
from distpriv.space.nets import farthest_first

# Where no flow assigns, the radius grows by this factor, from this share of the fallback's. Each
# failure leaves half as many centres, down to this many loads (centres times colours).
GROWTH, SMALLEST_SHARE, FEW_LOADS = 1.3, 0.01, 200
# Among many points, centres come from a sample and as many points far from a few landmarks.
SAMPLE_PER_CENTER, LANDMARKS = 150, 12
# Outliers are told by their distance to a random sample of this size.
DENSITY_SAMPLE = 2_000


def first_clustering(
    instance: Instance, effort: Effort, rng: np.random.Generator
) -> Clustering | None:
    """Return a valid clustering, or None. Never None where counting decides that there is one.

    It takes farthest-first centres, less those that crowd or could not be filled, and a good
    assignment to them.
    """
    if instance.min_clusters:
        return _with_min_clusters(instance, effort, rng)
    if not len(instance.fixed) and not instance.too_many(np.arange(instance.n)):
        return instance.clustering(np.empty(0, np.int64), np.full(instance.n, -1))
    centers = _spread_centers(instance, effort, rng)
    if instance.outliers and instance.has_minimum and not instance.has_room_limits:
        centers = _without_remote(instance, centers)
    if instance.is_flow:
        kept = centers if instance.has_room_limits else _without_lonely(instance, centers)
        found = Assigner(instance, kept).narrowest() or any_clustering(instance)
    else:
        found = _at_growing_radius(instance, centers, effort)
    if found is None and len(centers) <= 2 * BLOCK_CLUSTERS:
        anywhere = float(np.finfo(float).max)
        found = search_centers(instance, centers, anywhere, math.inf, Effort(effort.level), rng)
    if found is None or (effort.too_late_for(instance.n) and not instance.is_flow):
        return found  # its centres are central already
    return alternate(instance, found, effort, fewest_steps=1, is_assigned=instance.is_flow)


def _with_min_clusters(
    instance: Instance, effort: Effort, rng: np.random.Generator
) -> Clustering | None:
    """A first clustering without `min_clusters`, to which centres are then added."""
    fewer = first_clustering(replace(instance, min_clusters=0), effort, rng)
    if fewer is not None and len(fewer.centers) >= instance.min_clusters:
        return fewer
    found = with_enough_clusters(instance, fewer, effort) or even_clustering(instance)
    if found is None and instance.min_clusters <= 2 * BLOCK_CLUSTERS:
        centers, anywhere = _spread_centers(instance, effort, rng), float(np.finfo(float).max)
        centers = with_enough_centers(instance, centers)
        found = search_centers(instance, centers, anywhere, math.inf, Effort(effort.level), rng)
    return found and alternate(instance, found, effort)


def _at_growing_radius(instance: Instance, centers: Ints, effort: Effort) -> Clustering | None:
    """Return a clustering by some of the centres, at the first radius that they can serve.

    The fallback is a clustering by counting, if there is one.
    """
    large = instance.n > TUNING.many_points
    starts_even = large or len(centers) * instance.width > FEW_LOADS
    fallback = even_clustering(instance) if starts_even else None
    if not (fallback and large) and (counted := any_clustering(instance)):
        options = [recenter(instance, found) for found in (fallback, counted) if found]
        fallback = min(options, key=lambda found: found.radius)
    limit = max(MOST_LOADS // instance.width, 20)
    if not instance.has_room_limits:
        centers = _without_crowding(instance, centers, limit, 0.0)
    distances = instance.points.nearest(instance.locations[centers])[1]
    # By the triangle inequality, no larger radius reaches more.
    reach = instance.locations[centers[:1]].distances(instance.points)
    ceiling = (
        fallback.radius if fallback else 3 * float(reach.max(where=reach < np.inf, initial=0.0))
    )
    radius = max(1.1 * instance.largest_kept(distances), SMALLEST_SHARE * ceiling)
    hurry = effort if fallback else None
    while not (fallback and (radius >= ceiling or effort.expired())):
        kept = _without_crowding(instance, centers, limit, radius / 2)
        if (labels := Assigner(instance, kept, hurry).labels_within(radius)) is not None:
            return instance.clustering(kept, labels)
        if radius >= ceiling:
            break
        radius *= GROWTH
        limit = max(min(limit, len(kept)) // 2, FEW_LOADS // instance.width, 1)
    if fallback and not starts_even and effort.expired():  # counting opens as few centres as it can
        return min(fallback, even_clustering(instance) or fallback, key=lambda found: found.radius)
    return fallback


def _without_crowding(instance: Instance, centers: Ints, limit: int, spacing: float) -> Ints:
    """Return up to `limit` of the centres, `spacing` apart, as each one must be filled.

    All stay if room would be short.
    """
    picks = farthest_first(instance.locations[centers], min(limit, len(centers)), spacing)[0]
    kept = distinct(centers[picks], instance.fixed)
    roomy = not instance.has_room_limits or instance.room[kept].sum() >= 2 * instance.total
    return kept if roomy else centers


def _spread_centers(instance: Instance, effort: Effort, rng: np.random.Generator) -> Ints:
    """Return the fixed centres and well-spread others, as many as suit the limits."""
    count, fixed = instance.max_clusters, instance.fixed
    if instance.free_k and not instance.has_room_limits:
        count = min(count, TUNING.many_clusters)
    elif instance.has_room_limits and not instance.is_flow:
        # Whole weights and shares need leeway, which both the fewest and the most clusters lack.
        fewest = centers_for_room(instance)
        most = instance.total / instance.smallest if instance.smallest else math.inf
        count = int(
            min(count, 2 * fewest + 20, max(fewest, round(math.sqrt(fewest * min(most, 1e18)))))
        )
    picks = _spread_points(instance, count, replace(effort, level="normal"), rng)
    if instance.has_room_limits or not instance.usable.all():
        # Points may coincide, and then capacities call for more centres than there are places.
        places = instance.points[np.append(picks, rng.choice(instance.n, count - len(picks)))]
        room, due = (
            np.where(instance.usable, instance.room, -1.0),
            instance.total - instance.outliers,
        )
        centers = roomy_locations(places, instance.locations, room, due)
    elif instance.is_center:
        centers = picks
    else:
        centers = distinct(instance.points[picks].nearest(instance.locations)[0])
    if not len(fixed):
        return centers
    centers = without(centers, fixed)
    remoteness = instance.locations[centers].nearest(instance.locations[fixed])[1]
    return np.append(fixed, centers[np.argsort(-remoteness)[: max(count - len(fixed), 0)]])


def _spread_points(
    instance: Instance, count: int, effort: Effort, rng: np.random.Generator
) -> Ints:
    """Return up to `count` well-spread points.

    In a large input they are picked from a sample and from the remotest points.
    """
    points, n, size = instance.points, instance.n, SAMPLE_PER_CENTER * max(count, 100)
    sample = np.arange(n) if n <= 4 * size else rng.choice(n, size, replace=False)
    if instance.outliers:
        # Farthest-first would pick the outliers first.
        others = points[rng.permutation(sample)[:DENSITY_SAMPLE]]
        isolation = points[sample].kth_distance(others, min(len(others), 3))
        kept = max(int(len(sample) * (1 - instance.outliers / instance.mean_weight / n)), 1)
        return _recentered_picks(
            points, sample[np.argsort(isolation, kind="stable")[:kept]], count, effort
        )
    if len(sample) == n:
        return farthest_first(points, count)[0]
    remoteness = points.nearest(points[sample[:LANDMARKS]])[1]
    chosen = remoteness > np.quantile(remoteness[sample], 1 - size / n)
    chosen[sample] = True
    return _recentered_picks(points, np.flatnonzero(chosen), count, effort)


def _recentered_picks(points: Places, among: Ints, count: int, effort: Effort) -> Ints:
    """Return farthest-first picks `among` some points, moved to the middles of their clusters."""
    places = points[among]
    plain = Instance.plain(places, places, count)
    spread = plain.clustering(*farthest_first(places, count)[:2])
    return among[alternate(plain, spread, effort).centers]


def _without_remote(instance: Instance, centers: Ints) -> Ints:
    """Return the centres without those that are too remote to be worth filling.

    Such a centre needs a larger radius to reach its minimum than the less remote ones need to reach
    all points but the outliers.
    """
    needed = np.where(np.isin(centers, instance.fixed), -np.inf, needed_radii(instance, centers))
    order = np.argsort(needed, kind="stable")

    def is_needless(rank: int) -> bool:
        """Whether the centres before this rank reach the points within less than it needs."""
        distances = instance.points.nearest(instance.locations[centers[order[:rank]]])[1]
        return bool(instance.largest_kept(distances) < needed[order[rank]])

    if len(centers) < 2 or not is_needless(len(centers) - 1):
        return centers
    kept = bisect_left(range(len(centers)), True, 1, len(centers) - 1, key=is_needless)
    return centers[np.sort(order[:kept])]


def _without_lonely(instance: Instance, centers: Ints) -> Ints:
    """Close centres that are nearest to under half a cluster, the emptiest third at a time."""
    while instance.smallest_size > 2 and len(centers) > 1:
        nearest = instance.points.nearest(instance.locations[centers])[0]
        filled = np.bincount(nearest, minlength=len(centers)) / instance.limits.lower[centers]
        filled[np.isin(centers, instance.fixed)] = np.inf
        lonely = np.count_nonzero(filled < 0.5)
        if lonely == 0 and instance.limits.lower[centers].sum() <= instance.total:
            break
        centers = np.delete(centers, np.argsort(filled, kind="stable")[: max(-(-lonely // 3), 1)])
    return centers
