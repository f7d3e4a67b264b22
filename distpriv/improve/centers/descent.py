"""Moves all centres at once, where points are so dense that swaps are too coarse.

The sum of the distances to the power p is smooth, and its minimum nears that of the radius as p
grows. Centres move freely down its slope on a sample, and then go to the nearest locations.
"""

import numpy as np

from distpriv.assign.assigner import Assigner
from distpriv.backends.compiled import kernel
from distpriv.backends.grouping import largest_by_group
from distpriv.improve.centers.recenter import alternate
from distpriv.improve.centers.tuning import TUNING
from distpriv.model.arrays import Floats, Ints, distinct
from distpriv.model.effort import Effort
from distpriv.rules.instance import Clustering, Instance
from distpriv.space.norms import CHORD
from distpriv.space.vectors import VectorPlaces

# The phases after the one of this power are costly. They are spared if by then a centre is nearest
# to less than this share of a smallest cluster.
CHECKED_POWER, LEAST_FILLED = 10, 0.25
# A step costs a point as much as comparing it with each centre, but within these limits: a tree
# spares the far centres, and with few the rest of the step takes longer.
LEAST_COMPARED, MOST_COMPARED = 20, 100
# A point whose weight is below e to the minus this is skipped, which spares most of the powers.
NEGLIGIBLE_EXPONENT = 8


def descent_applies(instance: Instance, effort: Effort) -> bool:
    """Return whether `descend` suits the instance: many points with a few coordinates each."""
    points = instance.points
    return (
        isinstance(points, VectorPlaces)
        and points.categorical is None
        and points.axes <= TUNING.descent_axes
        and not (instance.free_k or instance.limits.has_shares or len(instance.fixed))
        and instance.n >= TUNING.descent_points
        and instance.n >= TUNING.descent_per_cluster * instance.max_clusters
        and effort.pick(*TUNING.descent_work) > 0
    )


def descend(
    instance: Instance, best: Clustering, effort: Effort, rng: np.random.Generator
) -> Clustering | None:
    """Return a clustering of smaller radius than `best`, or None.

    The limits count only at the end, when the points are assigned.
    """
    points, locations, k = instance.points, instance.locations, instance.max_clusters
    assert isinstance(points, VectorPlaces)
    assert isinstance(locations, VectorPlaces)
    sample = rng.choice(instance.n, _sample_size(points, k, effort), replace=False)
    rows = np.vstack([locations.rows[best.centers], points.rows[sample[len(best.centers) : k]]])
    velocity = np.zeros_like(rows)
    outlier_share = instance.outliers / instance.mean_weight / instance.n
    for power, per_cluster, steps in TUNING.phases:
        places = points[sample[: per_cluster * k]]
        # With a tree built and kept, a whole leaf of points finds its centres together.
        places.lasting = True
        _ = places.tree
        for _ in range(steps):
            if effort.expired():
                return None
            slope = _downhill(places, rows, power, outlier_share)
            velocity = TUNING.momentum * velocity + slope
            rows = rows + velocity
            if points.norm.kind == CHORD:
                rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-9)
        if power == CHECKED_POWER and _strands_a_center(instance, places, rows):
            return None
    centers = distinct(VectorPlaces(rows, points.norm).nearest(locations)[0])
    found = Assigner(instance, centers, effort).narrowest(best.radius)
    return None if found is None else alternate(instance, found, effort)


def _strands_a_center(instance: Instance, sample: VectorPlaces, centers: Floats) -> bool:
    """Return whether a centre is nearest to far too few points to fill its cluster.

    Among uneven points, centres drift out to remote ones and cannot be filled there.
    """
    if not instance.has_minimum:
        return False
    labels = sample.nearest(VectorPlaces(centers.copy(), sample.norm))[0]
    fewest = np.bincount(labels, minlength=len(centers)).min() * instance.n / len(sample)
    return bool(fewest < LEAST_FILLED * instance.smallest_size)


def _sample_size(points: VectorPlaces, k: int, effort: Effort) -> int:
    """Return how many points the effort affords for the descent of k centres."""
    cost = points.axes * max(min(k, MOST_COMPARED), LEAST_COMPARED)
    return min(len(points), int(effort.pick(*TUNING.descent_work) / cost))


def _downhill(places: VectorPlaces, centers: Floats, power: int, outlier_share: float) -> Floats:
    """Return Newton's step for each centre, as if its cluster were round and kept its members."""
    labels, distances = places.nearest(VectorPlaces(centers.copy(), places.norm))
    if outlier_share:
        # One outlier that is not given up drags its centre away, and a sample may hold extra ones.
        expected = outlier_share * len(places)
        given_up = min(int(expected + 2 * expected**0.5 + 1), len(places) - 1)
        distances[np.argpartition(-distances, given_up)[:given_up]] = 0
    radii = largest_by_group(distances, labels, len(centers))[1]
    pulls = _weighted_offsets(places.rows, centers, labels, distances, radii, power)
    pulls /= 1 + power / centers.shape[1]
    return pulls


@kernel
def _weighted_offsets(
    rows: Floats, centers: Floats, labels: Ints, distances: Floats, radii: Floats, power: int
) -> Floats:
    """Return the mean offset of each centre's points, weighted by distance to the power."""
    sums, totals = np.zeros(centers.shape), np.zeros(len(centers))
    negligible = np.exp(-NEGLIGIBLE_EXPONENT / power)
    for row in range(len(rows)):
        label = labels[row]
        if distances[row] > negligible * radii[label]:
            weight = (distances[row] / radii[label]) ** power
            totals[label] += weight
            for axis in range(rows.shape[1]):
                sums[label, axis] += weight * (rows[row, axis] - centers[label, axis])
    for label in range(len(centers)):
        for axis in range(rows.shape[1]):
            sums[label, axis] /= max(totals[label], 1.0)
    return sums
