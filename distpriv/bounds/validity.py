"""Which locations could be the centre of a cluster of radius τ.

A location is *valid* if its capacity admits a smallest cluster and its ball of radius τ holds one.
Every centre of a clustering of radius τ is valid, whether or not distances form a metric.
"""

import math
from weakref import WeakKeyDictionary

import numpy as np

from distpriv.bounds.cells import quick_cells, scan_width, surely_metric, tree_ranks
from distpriv.feasibility.rules import least_counts, tolerated_counts
from distpriv.instance import Instance
from distpriv.model.arrays import SLACK, Bools, Floats, Ints
from distpriv.space import Places
from distpriv.space.vectors import VectorPlaces

# Neighbouring locations are tested together, in cells of these sizes, if clusters have at least
# LARGE_CLUSTER points and there are FEWEST_CELLS cells.
CELL_SIZES = (512, 64, 8)
LARGE_CLUSTER = 100
FEWEST_CELLS = 16
# From this many on, candidates are put in an order that is kind to the cache.
MANY_CANDIDATES = 128

_NEEDS: WeakKeyDictionary[Instance, list[tuple[Places, int]]] = WeakKeyDictionary()


def valid_mask(instance: Instance, tau: float, candidates: Ints) -> Bools:
    """Which of these locations are valid at `tau`."""
    return _verdicts(instance, tau, np.asarray(candidates, np.int64), math.inf)[0]


def _verdicts(
    instance: Instance, tau: float, candidates: Ints, most_counts: float
) -> tuple[Bools, int]:
    """Also returns how many single balls need counting. Past `most_counts`, all of them pass."""
    valid, pending = np.zeros(len(candidates), bool), np.arange(len(candidates))
    if instance.capacity is not None:
        pending = pending[instance.capacity[candidates] >= instance.smallest_cluster]
    if len(pending) >= MANY_CANDIDATES:
        pending = pending[np.argsort(tree_ranks(instance.locations)[candidates[pending]])]
    by_cells = surely_metric(instance) and instance.smallest_cluster >= LARGE_CLUSTER
    for size in CELL_SIZES if by_cells and not scan_width(instance.points) else ():
        if len(pending) >= size * FEWEST_CELLS:
            good, bad = _settled_by_cells(instance, tau, candidates[pending], size)
            valid[pending[good]] = True
            pending = pending[~(good | bad)]
    valid[pending] = len(pending) > most_counts or holds_cluster(
        instance, candidates[pending], np.full(len(pending), tau)
    )
    return valid, len(pending)


def needed_radii(instance: Instance, locations: Ints) -> Floats:
    """The smallest radius at which the ball of each location holds a smallest cluster."""
    places = instance.locations[locations]
    return np.asarray(
        np.max([places.kth_distance(*need) for need in cluster_needs(instance)], axis=0)
    )


def color_needs(instance: Instance) -> Ints:
    """How many points of each colour every valid cluster has, `fair_tolerance` included."""
    counts = least_counts(instance)
    if instance.fair_tolerance is None:
        return counts
    fewest = tolerated_counts(instance, np.array([instance.smallest_cluster]))[0][0]
    return np.asarray(np.maximum(counts, fewest))


class Validity:
    """`valid_mask` with a memory: a location that is valid stays so at every larger radius.

    After `most_counts` balls, doubtful locations pass as valid, which can only weaken a bound.
    """

    def __init__(self, instance: Instance, most_counts: float = math.inf) -> None:
        self.instance, self.counts_left = instance, most_counts
        self.failures = 0  # tests that had to count a whole ball
        self._valid_from = np.full(len(instance.locations), np.inf)
        self._invalid_to = np.full(len(instance.locations), -np.inf)

    def mask(self, tau: float, candidates: Ints) -> Bools:
        unknown = (self._invalid_to[candidates] < tau) & (tau < self._valid_from[candidates])
        if unknown.any():
            fresh = np.sort(candidates[unknown])
            fresh = fresh[np.diff(fresh, prepend=-1) > 0]
            valid, counts = _verdicts(self.instance, tau, fresh, self.counts_left)
            self.counts_left -= counts
            self._valid_from[fresh[valid]], self._invalid_to[fresh[~valid]] = tau, tau
            self.failures += int((~valid).sum())
        return self.known_valid(tau, candidates)

    def known_valid(self, tau: float, candidates: Ints) -> Bools:
        return self._valid_from[candidates] <= tau

    def known_invalid(self, tau: float) -> Bools:
        return self._invalid_to >= tau

    @property
    def test_work(self) -> float:
        """About the work of one test, in the units of `Budget`."""
        size, points = self.instance.smallest_cluster, self.instance.points
        if not isinstance(points, VectorPlaces):
            return 40 * size
        return 100 * math.sqrt(size) + scan_width(points) * min(len(points), 20 * size) / 4.0

    def among(self, tau: float, candidates: Ints) -> Ints:
        return candidates[self.mask(tau, candidates)]


def _settled_by_cells(
    instance: Instance, tau: float, locations: Ints, size: int
) -> tuple[Bools, Bools]:
    """The surely valid and the surely invalid: a step of δ changes the needed radius by ≤ δ."""
    cells = quick_cells(instance.locations[locations], size)
    heads, margins = locations[cells.heads], cells.radii + (tau + cells.radii) * SLACK
    good = holds_cluster(instance, heads, tau - margins)
    bad = ~good & (margins < tau)
    bad[bad] = ~holds_cluster(instance, heads[bad], tau + margins[bad])
    return good[cells.labels], bad[cells.labels]


def holds_cluster(instance: Instance, locations: Ints, radii: Floats) -> Bools:
    """Whether each location's ball of its own radius holds a smallest cluster."""
    holds = radii >= 0
    for points, count in cluster_needs(instance):
        if holds.any():
            places = instance.locations[locations[holds]]
            holds[holds] = places.count_within(points, radii[holds], limit=count) >= count
    return holds


def cluster_needs(instance: Instance) -> list[tuple[Places, int]]:
    """Sets of points, each with how many of them a cluster has. Kept, for the sake of the trees."""
    if instance not in _NEEDS:
        counts, needs = color_needs(instance), []
        for color in np.flatnonzero(counts) if instance.colors is not None else ():
            points = instance.points[np.flatnonzero(instance.colors == color)]
            if isinstance(points, VectorPlaces):
                points.lasting = True
            needs.append((points, int(counts[color])))
        if sum(count for _, count in needs) < instance.smallest_cluster:
            needs.append((instance.points, instance.smallest_cluster))
        _NEEDS[instance] = needs
    return _NEEDS[instance]
