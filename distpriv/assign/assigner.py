"""Whether given centres can serve the points within a radius, and within how small a one."""

import math

import numpy as np

from distpriv.assign.network import Network, Quotas
from distpriv.assign.options import Pairs, near_options
from distpriv.assign.prices import cheapest, price
from distpriv.assign.settling import settle
from distpriv.backends.grouping import row_of_each_entry
from distpriv.model.arrays import Ints, finite_radius
from distpriv.model.caching import cached_property
from distpriv.model.effort import Budget, Effort
from distpriv.rules.instance import Clustering, Instance

# With more point-centre pairs than this, a radius within this share of the best will do.
EXACT_PAIRS, PRECISION = 300_000, 1e-3
# Beyond this many pairs, fewer in many dimensions, a point's options are only its nearest centres,
# which bounds memory and time. A sample of the points tells whether there would be so many.
MOST_PAIRS, FEWEST_OPTIONS, SAMPLED_ROWS = 30_000_000, 5, 500
# Prices only keep points near their centres here, so they need not have converged.
PRICE_ROUNDS = 40
# More than any pair, which costs at most 1, so that a point is left out only if that helps.
OUTLIER_COST = 2.0
# Limits seldom widen the radius by more, so pairs are listed this far at first.
FIRST_REACH = 1.1
# They are then listed so many times farther at each step. Up to so many points it is cheap to look
# for the next distance that occurs, and to skip to that.
REACH_GROWTH, FEW_POINTS = 1.5, 1_000
# Where no flow decides, each radius takes a linear program. Only so many are bisected, each with
# this much work, and this much more for each point.
BISECTIONS, WORK, WORK_PER_POINT = 4, 1e8, 1_000


class Assigner:
    """Answers several questions about one set of centres, measuring each distance once.

    "No" is a proof only where `instance.is_flow` and it `lists_every_pair`, before any deadline.
    """

    def __init__(self, instance: Instance, centers: Ints, effort: Effort | None = None) -> None:
        self.instance, self.centers, self.effort = instance, centers, effort or Effort()
        self.places = instance.locations[centers]
        self.nearest, self.distances = instance.points.nearest(self.places)
        self._most_pairs = MOST_PAIRS // (1 + instance.points.scan_width // 4)
        self._near: Pairs | None = None
        self._listed: tuple[float, Pairs] | None = None

    @cached_property
    def covering_radius(self) -> float:
        """The smallest radius if there were no limits."""
        return self.instance.largest_kept(self.distances)

    @property
    def lists_every_pair(self) -> bool:
        """Whether there are so few pairs that none within a radius is ever left out."""
        return self.instance.n * len(self.places) <= self._most_pairs

    def labels_within(self, radius: float, start: Ints | None = None) -> Ints | None:
        """Any valid labels within the radius, or None.

        Those of `start`, which must be within the radius or -1, are kept where possible.
        """
        radius = finite_radius(radius)
        if radius < self.covering_radius or self._is_too_late():
            return None
        labels = self._nearest_labels(radius) if start is None else start
        if self.instance.is_valid(self.centers, labels):
            return labels
        options = self.pairs(radius).options
        if self._is_too_late():
            return None
        return settle(self.instance, self.centers, labels, options, self._budget())

    def within(self, radius: float) -> Clustering | None:
        """A valid clustering within the radius that keeps points near their centres, or None."""
        radius = finite_radius(radius)
        if radius < self.covering_radius:
            return None
        instance, centers, labels = self.instance, self.centers, self._nearest_labels(radius)
        if not instance.is_valid(centers, labels):
            options, distances = self.pairs(radius)
            costs = Pairs(options, (distances / (distances.max(initial=0.0) or 1.0)) ** 2)
            priced = price(instance, centers, costs, PRICE_ROUNDS, outlier_cost=OUTLIER_COST)
            found = cheapest(instance, centers, options, priced, self._budget())
            if found is None:
                return None
            labels = np.where((found < 0) & instance.is_monotone, labels, found)
        return instance.clustering(centers, labels)

    def narrowest(self, below: float = math.inf, low: float = 0.0) -> Clustering | None:
        """The clustering of about the smallest radius from `low` on, if that is under `below`."""
        instance, ceiling = self.instance, math.nextafter(below, 0)
        low = max(low, self.covering_radius)
        if not low < below:
            return None
        if instance.is_valid(self.centers, nearest := self._nearest_labels(low)):
            return instance.clustering(self.centers, nearest)
        if instance.is_flow:
            return self._by_cuts(low, ceiling)
        return self._by_bisection(low, ceiling)

    def _by_bisection(self, low: float, ceiling: float) -> Clustering | None:
        """A narrow clustering, by widening the radius until there is one and then bisecting."""
        high = min(FIRST_REACH * low, ceiling)
        while (labels := self.labels_within(high)) is None:
            if (wider := self._wider(high, ceiling)) is None:
                return None
            low, high = high, wider
        distances = self.pairs(high).values
        radii = np.append(np.unique(distances[(low <= distances) & (distances < high)]), high)
        first, last, precision = 0, len(radii) - 1, self._precision(high)
        for _ in range(BISECTIONS):
            if radii[last] <= radii[first] * (1 + precision):
                break
            middle = (first + last) // 2 if first else 0  # the lowest radius is often the answer
            if (found := self.labels_within(radii[middle])) is None:
                first = middle + 1
            else:
                labels, last = found, middle
        return self.instance.clustering(self.centers, labels)

    def _by_cuts(self, radius: float, ceiling: float) -> Clustering | None:
        """The narrowest clustering from this radius up to the ceiling, where a flow decides.

        This is Newton's method: go on to the radius at which the last minimum cut is wide enough.
        """
        instance, quotas = self.instance, Quotas.at(self.instance, self.centers)
        reach = min(FIRST_REACH * radius, ceiling)
        self.pairs(reach)
        while not self._is_too_late():
            network = Network(self._nearest_labels(radius), self.pairs(radius).options, quotas)
            result = network.solve()
            if result.labels is not None:
                compact = None if self._is_too_late() else self.within(radius)
                return compact or instance.clustering(self.centers, result.labels)
            if not (short := network.demand - result.flow.value):  # the quotas contradict
                return None
            while len(gaps := network.gaps(result.flow, *self.pairs(reach), radius)) < short:
                if (wider := self._wider(reach, ceiling)) is None:
                    return None
                reach = wider
            least_step = min(radius * (1 + self._precision(reach)), reach)
            radius = max(float(np.partition(gaps, short - 1)[short - 1]), least_step)
        return None

    def _wider(self, radius: float, ceiling: float) -> float | None:
        """The next radius up to which to list pairs; None if there is no use or no time."""
        if self._is_too_late() or radius >= min(ceiling, self._farthest):
            return None
        beyond = REACH_GROWTH * radius
        if self.instance.n <= FEW_POINTS:
            beyond = self._next_distance(beyond)
        return min(beyond or self._next_distance(0), ceiling)

    def _precision(self, reach: float) -> float:
        """The share by which a radius may exceed the best, given the pairs within `reach`."""
        return PRECISION if len(self.pairs(reach).values) > EXACT_PAIRS else 0.0

    def pairs(self, radius: float) -> Pairs:
        """The pairs within the radius, and their distances."""
        radius = finite_radius(radius)
        if self._listed is None or self._listed[0] < radius:
            self._listed = radius, self._list(radius)
        return self._listed[1] if self._listed[0] == radius else self._listed[1].up_to(radius)

    def _list(self, radius: float) -> Pairs:
        """Find the pairs within the radius; if they are too many, each point's nearest of them."""
        points, n = self.instance.points, self.instance.n
        if not self.lists_every_pair:
            rows = points[np.linspace(0, n - 1, SAMPLED_ROWS).astype(np.int64)]
            most = max(self._most_pairs // n, FEWEST_OPTIONS)
            if rows.count_within(self.places, radius).mean() > most:
                self._near = self._near or Pairs(*near_options(self.instance, self.places, most))
                return self._near.up_to(radius)
        options = points.within(self.places, radius)
        return Pairs(
            options, points.between(row_of_each_entry(options), self.places, options.indices)
        )

    @cached_property
    def _farthest(self) -> float:
        """The largest finite distance from a point to a centre."""
        blocks = self.instance.points.blocks(self.places)
        return max(float(block.max(where=block < np.inf, initial=0.0)) for _, block in blocks)

    def _next_distance(self, radius: float) -> float:
        """The smallest distance above `radius`, which spares steps where scales are far apart."""
        blocks = self.instance.points.blocks(self.places)
        above = min(float(block.min(where=block > radius, initial=np.inf)) for _, block in blocks)
        return min(above, self._farthest)

    def _nearest_labels(self, radius: float) -> Ints:
        """Each point's nearest centre, or -1 if that is beyond the radius."""
        near = self.distances <= radius
        return self.nearest if near.all() else np.where(near, self.nearest, -1)

    def _is_too_late(self) -> bool:
        """Whether the deadline has passed, and the input is too large to finish anyway."""
        return self.effort.too_late_for(self.instance.n)

    def _budget(self) -> Budget:
        """The work for settling the labels at one radius."""
        return Budget(WORK + WORK_PER_POINT * self.instance.n, self.effort)
