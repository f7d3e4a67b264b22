"""Assigns points to fixed centres, under every constraint but fairness."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from distpriv.flow.network import Network, Quotas
from distpriv.improve.prices import priced_labels
from distpriv.instance import Clustering, Instance
from distpriv.model.arrays import Bools, Floats, Ints

# With more point-centre pairs than this, a radius within this share of the best will do.
EXACT_PAIRS, PRECISION = 300_000, 1e-3


def assign_within(instance: Instance, centers: Ints, radius: float) -> Clustering | None:
    """A valid clustering that uses all these centres within `radius`, if there is one."""
    fixed = FixedCenters(instance, centers)
    labels = fixed.labels_within(radius)
    return None if labels is None else instance.clustering(centers, labels)


def best_assignment(
    instance: Instance, centers: Ints, below: float = math.inf
) -> Clustering | None:
    """The clustering of smallest radius on these centres, if that radius is less than `below`.

    Sends points to their nearest centres if the quotas allow it, and otherwise bisects on the
    radius with one flow a step.
    """
    fixed = FixedCenters(instance, centers)
    low, ceiling = fixed.covering_radius, math.nextafter(below, 0)
    if not low < below:
        return None
    if (labels := fixed.nearest_within(low)) is not None:
        return instance.clustering(centers, labels)
    high = min(1.1 * low, ceiling)
    while not fixed.feasible(high):
        if high >= ceiling:
            return None
        low, high = high, min(max(1.5 * high, fixed.next_distance(high)), ceiling)
    labels = fixed.labels_within(fixed.smallest_feasible(low, high))
    return None if labels is None else instance.clustering(centers, labels)


@dataclass(frozen=True, eq=False)
class Pairs:
    """The point-centre pairs within a radius, and their distances."""

    radius: float
    options: csr_array
    distances: Floats

    def within(self, radius: float) -> "Pairs":
        if radius >= self.radius:
            return self
        keep = np.flatnonzero(self.distances <= radius)
        offsets = np.append(0, np.cumsum(self.distances <= radius))[self.options.indptr]
        parts = np.ones(len(keep), bool), self.options.indices[keep], offsets.astype(np.int32)
        return Pairs(radius, csr_array(parts, self.options.shape), self.distances[keep])


class FixedCenters:
    """Answers several questions about one set of centres, measuring each distance once."""

    def __init__(self, instance: Instance, centers: Ints) -> None:
        self.instance, self.places = instance, instance.locations[centers]
        self.nearest, self.distances = instance.points.nearest(self.places)
        self.quotas = Quotas(
            instance.min_size,
            None if instance.capacity is None else instance.capacity[centers],
            instance.outliers,
            instance.colors,
            instance.color_minimum,
        )
        self._pairs: Pairs | None = None

    @cached_property
    def covering_radius(self) -> float:
        """The smallest radius if there were no quotas."""
        rank = self.instance.n - 1 - self.instance.outliers
        if self.instance.outliers == 0:
            return float(self.distances.max())
        return float(np.partition(self.distances, rank)[rank]) if rank >= 0 else 0.0

    def nearest_within(self, radius: float) -> Ints | None:
        """Every point with its nearest centre, if that is valid."""
        labels = self._nearest_labels(radius)
        return labels if self._meets_quotas(labels) else None

    def feasible(self, radius: float) -> bool:
        if radius < self.covering_radius:
            return False
        network = Network(self._nearest_labels(radius), self.pairs(radius).options, self.quotas)
        return network.solve().labels is not None

    def labels_within(self, radius: float) -> Ints | None:
        """Valid labels that keep points near their centres, or None if there are none."""
        if radius < self.covering_radius:
            return None
        if (labels := self.nearest_within(radius)) is not None:
            return labels
        pairs = self.pairs(radius)
        start = priced_labels(pairs.options, pairs.distances, self.quotas)
        labels = Network(start, pairs.options, self.quotas).solve().labels
        if labels is not None and self.quotas.upper is None:
            labels = np.where(labels < 0, self._nearest_labels(radius), labels)
        return labels

    def smallest_feasible(self, low: float, high: float) -> float:
        """Bisect between `low` and a feasible `high`."""
        distances = self.pairs(high).distances
        radii = np.append(np.unique(distances[(low <= distances) & (distances < high)]), high)
        precision = PRECISION if len(distances) > EXACT_PAIRS else 0.0
        first, last = 0, len(radii) - 1
        while radii[last] > radii[first] * (1 + precision):
            middle = (first + last) // 2 if first else 0  # the lowest radius is often the answer
            if self.feasible(radii[middle]):
                last = middle
            else:
                first = middle + 1
        return float(radii[last])

    def next_distance(self, radius: float) -> float:
        """The smallest finite point-centre distance above `radius`; inf if there is none."""
        blocks = self.instance.points.blocks(self.places)
        return min(float(block.min(where=block > radius, initial=np.inf)) for _, block in blocks)

    def pairs(self, radius: float) -> Pairs:
        if self._pairs is None or self._pairs.radius < radius:
            points = self.instance.points
            options = points.within(self.places, radius)
            rows = np.repeat(np.arange(len(points)), np.diff(options.indptr))
            self._pairs = Pairs(radius, options, points[rows].paired(self.places, options.indices))
        return self._pairs.within(radius)

    def _nearest_labels(self, radius: float) -> Ints:
        near: Bools = self.distances <= radius
        return self.nearest if near.all() else np.where(near, self.nearest, -1)

    def _meets_quotas(self, labels: Ints) -> bool:
        quotas, k = self.quotas, len(self.places)
        counts = np.bincount(labels + 1, minlength=k + 1)
        if counts[0] > quotas.outliers or np.any(counts[1:] < quotas.lower):
            return False
        if quotas.upper is not None and np.any(counts[1:] > quotas.upper):
            return False
        if quotas.color_minimum is None or quotas.colors is None:
            return True
        width = len(quotas.color_minimum)
        table = np.bincount((labels + 1) * width + quotas.colors, minlength=(k + 1) * width)
        return bool(np.all(table.reshape(-1, width)[1:] >= quotas.color_minimum))
