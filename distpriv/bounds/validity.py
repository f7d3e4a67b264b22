"""Which locations could be the centre of a cluster of radius τ.

A location is *valid* if its limits admit some total, and its ball of radius τ holds its minimums.
Every centre of a clustering of radius τ is valid, whether or not distances form a metric.
"""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from distpriv.model.arrays import SLACK, Bools, Floats, Ints
from distpriv.rules.instance import Instance
from distpriv.rules.limits import ALL_COLORS
from distpriv.space import Places
from distpriv.space.nets import quick_cells
from distpriv.space.ordering import tree_ranks
from distpriv.space.vectors import VectorPlaces

# Neighbouring locations are tested together, in cells of these sizes, if clusters have at least
# LARGE_CLUSTER points and there are FEWEST_CELLS cells.
CELL_SIZES = (512, 64, 8)
LARGE_CLUSTER = 100
FEWEST_CELLS = 16
# From this many on, candidates are put in an order that is kind to the cache.
MANY_CANDIDATES = 128
# From this many colours on, a ball with so few points for each is listed rather than counted, as
# counting takes a search per colour.
MANY_COLORS, LISTED_PER_COLOR = 16, 50
# Pairs of a place and a member of its ball that are listed at once, to bound the memory.
LISTED_PAIRS = 1 << 20


class Need(NamedTuple):
    """Every valid cluster has this amount of these points' weight, or of their number."""

    points: Places
    weights: Floats | None
    amount: float


_BY_COLOR: WeakKeyDictionary[Instance, dict[int, tuple[Places, Floats | None]]] = (
    WeakKeyDictionary()
)


def valid_mask(instance: Instance, tau: float, candidates: Ints) -> Bools:
    """Return which of these locations are valid at `tau`."""
    return _verdicts(instance, tau, np.asarray(candidates, np.int64), math.inf)[0]


def _verdicts(
    instance: Instance, tau: float, candidates: Ints, most_counts: float
) -> tuple[Bools, int]:
    """Return which candidates are valid, and how many balls had to be counted one by one.

    If those would be more than `most_counts`, all of them pass uncounted.
    """
    valid, pending = np.zeros(len(candidates), bool), np.flatnonzero(instance.usable[candidates])
    if len(pending) >= MANY_CANDIDATES:
        pending = pending[np.argsort(tree_ranks(instance.locations)[candidates[pending]])]
    by_cells = instance.points.is_surely_metric and instance.smallest_size >= LARGE_CLUSTER
    for size in CELL_SIZES if by_cells and not instance.points.scan_width else ():
        if len(pending) >= size * FEWEST_CELLS:
            good, bad = _settled_by_cells(instance, tau, candidates[pending], size)
            valid[pending[good]] = True
            pending = pending[~(good | bad)]
    if len(pending) > most_counts:
        valid[pending] = True
    else:
        valid[pending] = holds_cluster(instance, candidates[pending], np.full(len(pending), tau))
    return valid, len(pending)


def needed_radii(instance: Instance, locations: Ints) -> Floats:
    """Return the smallest radius at which each location's ball holds a valid cluster's minimums."""
    places, variety = instance.locations[locations], instance.limits.variety
    lower = instance.limits.lower[locations]
    radii = _radii_holding(places, *_loads_of(instance, ALL_COLORS), lower)
    for points, weights, amount in color_needs(instance):
        amounts = np.full(len(radii), amount)
        radii = np.maximum(radii, _radii_holding(places, points, weights, amounts))
    if variety:
        colors = np.flatnonzero(instance.totals).tolist()
        nearest = [places.nearest(_loads_of(instance, color)[0])[1] for color in colors]
        radii = np.maximum(radii, np.sort(nearest, axis=0)[variety - 1])
    return radii


def _radii_holding(
    places: Places, points: Places, weights: Floats | None, amounts: Floats
) -> Floats:
    """Return the smallest radius at which each place's ball holds its amount; inf if none does."""
    if weights is None and len(amounts) and amounts.min() == amounts.max() > 0:
        return places.kth_distance(points, math.ceil(amounts[0]))
    weights = np.ones(len(points)) if weights is None else weights
    radii, rows = np.where(amounts > 0, np.inf, 0.0), np.flatnonzero(amounts > 0)
    count = math.ceil(min(amounts.max(initial=0.0) / (weights.mean() or 1.0), len(points)))
    while len(rows):
        count = min(2 * count, len(points))
        for some in np.array_split(rows, len(rows) * count // LISTED_PAIRS + 1):
            near, distances = places[some].neighbors(points, count)
            enough = np.cumsum(weights[near], axis=1) >= amounts[some, None]
            radii[some] = np.where(enough, distances, np.inf).min(axis=1)
        rows = rows[np.isinf(radii[rows]) & (count < len(points))]
    return radii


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
        """Return which candidates are valid at `tau`, testing only those that are not known."""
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
        """Return which candidates earlier tests show to be valid at `tau`."""
        return self._valid_from[candidates] <= tau

    def known_invalid(self, tau: float) -> Bools:
        """Return which of all locations earlier tests show to be invalid at `tau`."""
        return self._invalid_to >= tau

    @property
    def test_work(self) -> float:
        """About the work of one test, as `Budget` counts it."""
        size, points = self.instance.smallest_size, self.instance.points
        if not isinstance(points, VectorPlaces):
            return 40 * size
        return 100 * math.sqrt(size) + points.scan_width * min(len(points), 20 * size) / 4.0

    def among(self, tau: float, candidates: Ints) -> Ints:
        """Return the candidates that are valid at `tau`."""
        return candidates[self.mask(tau, candidates)]


def _settled_by_cells(
    instance: Instance, tau: float, locations: Ints, size: int
) -> tuple[Bools, Bools]:
    """Return which locations are surely valid and which surely invalid, by their cells' heads.

    A step of δ changes the radius that a location needs by at most δ.
    """
    cells = quick_cells(instance.locations[locations], size)
    heads, margins = locations[cells.heads], cells.radii + (tau + cells.radii) * SLACK
    least, most = np.full(len(heads), np.inf), np.zeros(len(heads))
    np.minimum.at(least, cells.labels, instance.limits.lower[locations])
    np.maximum.at(most, cells.labels, instance.limits.lower[locations])
    least = np.minimum(least, most)  # where two heads coincide, one cell is empty
    good = holds_cluster(instance, heads, tau - margins, lower=most)
    bad = ~good & (margins < tau)
    bad[bad] = ~holds_cluster(instance, heads[bad], tau + margins[bad], lower=least[bad])
    return good[cells.labels], bad[cells.labels]


def holds_cluster(
    instance: Instance, locations: Ints, radii: Floats, times: int = 1, lower: Floats | None = None
) -> Bools:
    """Whether each location's ball of its own radius holds its minimums, so many times over.

    `lower` replaces the locations' own least totals.
    """
    lower = instance.limits.lower[locations] if lower is None else lower
    if (colors := len(color_needs(instance)) + instance.limits.variety) < MANY_COLORS:
        return _holds_by_counts(instance, locations, radii, times, lower)
    holds, most = np.zeros(len(locations), bool), LISTED_PER_COLOR * colors
    small = instance.locations[locations].count_within(instance.points, radii, most) < most
    for rows in np.array_split(np.flatnonzero(small), int(small.sum() * most // LISTED_PAIRS) + 1):
        holds[rows] = _holds_by_lists(instance, locations[rows], radii[rows], times, lower[rows])
    if len(rows := np.flatnonzero(~small)):
        holds[rows] = _holds_by_counts(instance, locations[rows], radii[rows], times, lower[rows])
    return holds


def _holds_by_lists(
    instance: Instance, locations: Ints, radii: Floats, times: int, lower: Floats
) -> Bools:
    """Answer `holds_cluster` by listing each ball's members once."""
    loads = instance.ball_loads(instance.locations[locations].within(instance.points, radii))
    holds = (radii >= 0) & (loads >= times * instance.color_needs).all(axis=1)
    holds &= loads.sum(axis=1) >= times * lower
    present = loads > (times - 1) * instance.mean_weight
    return np.asarray(holds & (present.sum(axis=1) >= instance.limits.variety))


def _holds_by_counts(
    instance: Instance, locations: Ints, radii: Floats, times: int, lower: Floats
) -> Bools:
    """Answer `holds_cluster` by counting each ball once for every colour that it needs."""
    holds, needs = radii >= 0, color_needs(instance)
    demands = [(points, weights, np.full(len(radii), amount)) for points, weights, amount in needs]
    if lower.max(initial=0.0) > sum(need.amount for need in needs):
        demands.append((*_loads_of(instance, ALL_COLORS), lower))
    for points, weights, amounts in demands:
        if holds.any():
            places, wanted = instance.locations[locations[holds]], times * amounts[holds]
            holds[holds] = (
                places.count_within(points, radii[holds], wanted.max(), weights) >= wanted
            )
    missing = np.where(holds, instance.limits.variety, 0)
    for color in np.argsort(-instance.totals)[: np.count_nonzero(instance.totals)]:
        if not len(rows := np.flatnonzero(missing)):
            break
        places, points = instance.locations[locations[rows]], _loads_of(instance, color)[0]
        missing[rows] -= places.count_within(points, radii[rows], times) >= times
    return np.asarray(holds & (missing == 0))


def color_needs(instance: Instance) -> list[Need]:
    """Return the colours of which every valid cluster needs some amount."""
    amounts = instance.color_needs if instance.width > 1 else np.zeros(1)
    needed = np.flatnonzero(amounts).tolist()
    return [Need(*_loads_of(instance, color), amounts[color]) for color in needed]


def _loads_of(instance: Instance, color: int) -> tuple[Places, Floats | None]:
    """Return a colour's points that have weight, and those weights, or None if all are 1.

    The points are kept, so that their search trees are built once.
    """
    if color == ALL_COLORS:
        return instance.points, None if instance.has_unit_loads else instance.weights
    known = _BY_COLOR.setdefault(instance, {})
    if color not in known:
        members = np.flatnonzero((instance.colors == color) & (instance.weights > 0))
        points = instance.points[members]
        if isinstance(points, VectorPlaces):
            points.lasting = True
        known[color] = points, None if instance.has_unit_loads else instance.weights[members]
    return known[color]
