"""The valid-centre bound: every point that is served has a valid location within the radius.

Call the smallest such radius the point's *demand*. The bound is the largest demand that is
left when the outliers take the larger ones. It is worked out for a few suspects only; the other
points are just tested against it, and those that fail become the next suspects.
"""

import math
from bisect import bisect_left

import numpy as np
from scipy.sparse import csr_array

from distpriv.bounds.coarse import coarse_demand
from distpriv.bounds.validity import LARGE_CLUSTER, LISTED_PAIRS, Validity, needed_radii
from distpriv.model.arrays import Bools, Floats, Ints, distinct
from distpriv.model.effort import Effort
from distpriv.model.solution import Witness
from distpriv.rules.instance import Bound, Instance
from distpriv.space.nets import net
from distpriv.space.ordering import tree_order
from distpriv.space.vectors import VectorPlaces

PROOF = "valid centres"
# Suspects are taken so many at a time: working out a demand costs far more than testing one.
SUSPECTS = 16
# So many locations of a ball are tested before all are, as a valid one is mostly found at once.
SAMPLES = (3, 60)
# Points are tested in chunks: small ones while the bound still rises, and then as memory allows.
FIRST_CHUNK, LARGEST_CHUNK = 4_096, 1 << 20
# Bisection narrows a demand to this share, or for so many steps, before exact radii are taken.
PRECISION, MOST_STEPS = 1e-3, 60
# Neighbours that the exact radii may look at. Beyond that the bisection's lower end must do.
EXACT_WORK = 50_000_000
# By effort: points that are tested, and coordinates that tests may scan in high dimensions.
MOST_TESTED = (300_000, math.inf, math.inf)
SCAN_WORK = (2e9, 3e10, 3e11)
# A few large clusters are found quickly, so their bound gets that much less of this work.
LARGE_CLUSTER_SAVING = 5
# From this size on, only so many balls are counted, by effort. With many outliers in a large input
# that would never be enough, as the bound then lies where most locations are barely valid.
HUGE_CLUSTER, MOST_COUNTS = 2_000, (20_000, 60_000, 300_000)
MANY_OUTLIERS, LARGE_INPUT = 20, 100_000


def valid_center_bound(
    instance: Instance, effort: Effort | None = None, floor: float = 0.0
) -> Bound:
    """Return the largest demand that is left when the outliers take the larger ones.

    It is exact unless effort or time runs out; then it is that of the points seen so far. A bound
    of at most `floor` is not worked out, and given as 0.
    """
    effort, outliers = effort or Effort(), instance.most_outliers
    if outliers >= instance.n or (instance.is_center and _any_point_is_valid(instance)):
        return Bound(0.0, PROOF)
    if _has_huge_clusters(instance) and outliers >= MANY_OUTLIERS and instance.n > LARGE_INPUT:
        return Bound(coarse_demand(instance), PROOF)
    scan = instance.points.scan_width * instance.n
    demands = Demands(instance, _most_counts(instance, effort))
    value, suspects = demands.ranked(_first_suspects(instance), floor)
    for tested, chunk in _chunks(instance):
        if (
            tested > effort.pick(*MOST_TESTED)
            or effort.expired()
            or demands.validity.counts_left < 0
            or demands.validity.failures * scan > effort.pick(*SCAN_WORK)
        ):
            break
        while len(chunk := demands.unserved(chunk[~np.isin(chunk, suspects)], value)):
            few = _evenly_spaced(len(chunk), SUSPECTS + 2 * outliers)
            value, suspects = demands.ranked(np.append(suspects, chunk[few]), value)
            chunk = chunk[~few]
    gave_up = demands.validity.counts_left < 0
    if gave_up and not scan and (coarse := coarse_demand(instance)) > value:
        return Bound(coarse, PROOF)
    if value <= floor:
        return Bound(0.0, PROOF)
    return Bound(value, PROOF, Witness("covering", np.sort(suspects)))


def _has_huge_clusters(instance: Instance) -> bool:
    """Whether counting a ball is so dear that cells, which need a metric, may have to stand in."""
    return instance.smallest_size >= HUGE_CLUSTER and instance.points.is_surely_metric


def _most_counts(instance: Instance, effort: Effort) -> float:
    """Return how many balls may be counted."""
    most = effort.pick(*MOST_COUNTS) if _has_huge_clusters(instance) else math.inf
    scan = instance.points.scan_width * instance.n
    if scan and instance.smallest_size >= LARGE_CLUSTER:
        return min(most, effort.pick(*SCAN_WORK) / scan / LARGE_CLUSTER_SAVING)
    return most


class Demands:
    """Answers questions on the demands of points, testing as few locations as it can."""

    def __init__(self, instance: Instance, most_counts: float = math.inf) -> None:
        self.instance, self.validity = instance, Validity(instance, most_counts)

    def unserved(self, points: Ints, tau: float, enough: float = math.inf) -> Ints:
        """Return those of the points whose demand exceeds `tau`, or at least `enough` of them."""
        if len(points) and self.instance.smallest_size < LARGE_CLUSTER:
            points = points[~self._served_by_nearest(points, tau)]
        failed, count = [points[:0]], SUSPECTS
        while len(points) and sum(map(len, failed)) < enough:
            few = _evenly_spaced(len(points), count)
            batch, points = points[few], points[~few]
            balls = self.instance.points[batch].within(self.instance.locations, tau)
            helpers = self._one_valid_each(balls, tau)
            failed.append(batch[helpers < 0])
            # What serves these points is likely to serve those around them.
            points = points[self._nearest(points, distinct(helpers[helpers >= 0])) > tau]
            count = min(4 * count, max(count * LISTED_PAIRS // (balls.nnz + 1), 1))
        return np.concatenate(failed)

    def ranked(self, points: Ints, floor: float) -> tuple[float, Ints]:
        """Return the largest demand beyond the outliers, and too many points that demand as much.

        More points than can be left out must come first, and be known to demand at least `floor`.
        """
        instance, hard = self.instance, self.unserved(points, floor)
        if not instance.too_many(hard):
            points = np.append(hard, points[~np.isin(points, hard)])
            costs = np.cumsum(instance.outlier_costs[points])
            return floor, points[: np.searchsorted(costs, instance.outliers, "right") + 1]
        low, high, hard = self._bisect(hard, floor)
        demands = self._exact(hard, low, high)
        value = instance.largest_kept(demands, hard)
        return value, hard[demands >= value]

    def _bisect(self, hard: Ints, floor: float) -> tuple[float, float, Ints]:
        """Return close radii around the demand sought, and the points unserved at the lower."""
        instance = self.instance
        low, high, guess = floor, math.inf, floor * 1.05 or self._scale(hard)
        for step in range(MOST_STEPS):
            if instance.too_many(harder := self.unserved(hard, guess)):
                low, hard = guess, harder
            else:
                high = guess
            if low >= high * (1 - PRECISION) or low > 1e305:  # near the largest float
                break
            # Where the scale is far off, the steps grow.
            stride = 1.5 ** (1 if step < 8 else 2 ** min(step - 7, 8))
            guess = min((low + high) / 2, stride * low) if low else high / (stride + 0.5)
            if 0 < 4 * low < high < math.inf:
                guess = math.sqrt(low) * math.sqrt(high)
        return low, min(high, float(np.finfo(float).max)), hard

    def _exact(self, points: Ints, low: float, high: float) -> Floats:
        """Return lower bounds on the demands, of which the largest beyond the outliers is exact."""
        instance, least = self.instance, np.full(len(points), math.nextafter(low, math.inf))
        near = self._valid_near(points, high)
        late = ~self.validity.mask(low, near)
        if not len(near) or int(late.sum()) * instance.smallest_size > EXACT_WORK:
            return least
        radii = np.full(len(near), low)
        if late.any():
            radii[late] = needed_radii(instance, near[late])
        levels = np.unique(radii)

        def distances(level: float) -> Floats:
            return self._nearest(points, near[radii <= level])

        def rank_of(level: float) -> float:
            return instance.largest_kept(distances(level), points)

        # As the level rises more locations are valid and distances fall; the two cross once.
        first = bisect_left(levels.tolist(), True, key=lambda level: rank_of(level) <= level)
        # A location that passed untested may need more than `high`, where one farther off does not.
        ceiling = min(levels[first], high) if first < len(levels) else high
        return np.minimum(distances(levels[first - 1] if first else -1.0), ceiling)

    def _served_by_nearest(self, points: Ints, tau: float) -> Bools:
        """Return which points have their nearest location within `tau`, and valid."""
        if self.instance.is_center:
            return self.validity.mask(tau, points)
        nearest, distances = self.instance.points[points].nearest(self.instance.locations)
        served = distances <= tau
        served[served] = self.validity.mask(tau, nearest[served])
        return served

    def _one_valid_each(self, balls: csr_array, tau: float) -> Ints:
        """Return a valid location in each ball, or -1. Samples of each ball are tried first."""
        found, sizes = np.full(balls.shape[0], -1), np.diff(balls.indptr)
        for sample in (*SAMPLES, balls.shape[1]):
            counts = np.where(found < 0, np.minimum(sizes, sample), 0)
            rows = np.repeat(np.arange(len(counts)), counts)
            steps = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
            tried = balls.indices[balls.indptr[rows] + steps * sizes[rows] // counts[rows]]
            valid = self.validity.mask(tau, tried.astype(np.int64))
            found[rows[valid]] = tried[valid]
        return found

    def _valid_near(self, points: Ints, tau: float) -> Ints:
        """Return the valid locations within `tau` of any of the points."""
        instance = self.instance
        near, start, count = np.zeros(len(instance.locations), bool), 0, SUSPECTS
        while start < len(points):
            balls = instance.points[points[start : start + count]].within(instance.locations, tau)
            near[balls.indices] = True
            start += count
            count = min(8 * count, max(count * LISTED_PAIRS // (balls.nnz + 1), SUSPECTS))
        return self.validity.among(tau, np.flatnonzero(near))

    def _nearest(self, points: Ints, locations: Ints) -> Floats:
        """Return each point's distance to the nearest of the locations; inf if there is none."""
        if not len(points) or not len(locations):
            return np.full(len(points), np.inf)
        return self.instance.points[points].nearest(self.instance.locations[locations])[1]

    def _scale(self, points: Ints) -> float:
        """Return a first guess at the demand of these points, above 0."""
        instance = self.instance
        some = instance.points[points[_evenly_spaced(len(points), SUSPECTS)]]
        nearest, distances = some.nearest(instance.locations)
        guesses = np.maximum(distances, needed_radii(instance, nearest))
        if not (np.isfinite(guesses) & (guesses > 0)).any():
            guesses = some[np.zeros(1, np.int64)].distances(instance.locations)
        guesses = guesses[np.isfinite(guesses) & (guesses > 0)]
        return float(np.median(guesses)) if len(guesses) else 1.0


def _any_point_is_valid(instance: Instance) -> bool:
    """Whether every location may open with a single member."""
    return not instance.has_minimum and bool(instance.usable.all())


def _first_suspects(instance: Instance) -> Ints:
    """Return points far from each other, which tend to lie where the data is sparse."""
    count = min(SUSPECTS + 4 * instance.most_outliers, instance.n)
    chosen = _evenly_spaced(instance.n, instance.most_outliers + 1)
    if instance.is_center or isinstance(instance.points, VectorPlaces):
        chosen[net(instance.points, count).heads] = True
    return np.flatnonzero(chosen)


def _chunks(instance: Instance) -> list[tuple[int, Ints]]:
    """Return all points in growing chunks, each with the number of points before it."""
    points = instance.points
    order = tree_order(points)
    chunks, start, size = [], 0, FIRST_CHUNK
    while start < len(order):
        chunks.append((start, order[start : start + size]))
        start += size
        size = size if points.scan_width else min(4 * size, LARGEST_CHUNK)
    return chunks


def _evenly_spaced(length: int, count: int) -> Bools:
    """Return a mask with `count` positions at even steps, or all if there are no more."""
    count, chosen = min(count, length), np.zeros(length, bool)
    chosen[np.arange(count) * length // max(count, 1)] = True
    return chosen


def fixed_center_bound(instance: Instance) -> Bound:
    """Return the least radius at which every fixed centre is valid and reaches a member.

    If no other centre may open, the fixed ones must also reach all points but the outliers.
    """
    fixed = instance.fixed
    if not len(fixed):
        return Bound(0.0, PROOF)
    nearest = instance.locations[fixed].nearest(instance.points)[1]
    radii = np.maximum(needed_radii(instance, fixed), nearest)
    if len(fixed) >= instance.max_clusters:
        distances = instance.points.nearest(instance.locations[fixed])[1]
        radii = np.append(radii, instance.largest_kept(distances))
    return Bound(float(radii.max(where=radii < np.inf, initial=0.0)), "fixed centres")
