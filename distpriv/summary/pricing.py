"""Where a row goes at given prices, and where else it may go. Any shard can work that out alone."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from distpriv.assign.options import Pairs
from distpriv.assign.prices import price
from distpriv.backends.by_reference import by_reference
from distpriv.backends.compiled import inner, kernel, read_only
from distpriv.backends.grouping import merge_rows, row_of_each_entry
from distpriv.model.arrays import Floats, Ints
from distpriv.rules.costs import Costs
from distpriv.space import norms
from distpriv.space.pairs import nearest_pairs
from distpriv.space.vectors import VectorPlaces
from distpriv.summary.draft import Draft
from distpriv.summary.grid import Grid
from distpriv.summary.rows import Reader, Rows
from distpriv.summary.spec import ProblemSpec

# Prices are set on so many nearest centres of each summary row, in so many rounds at most.
PRICED_CENTERS, PRICE_ROUNDS = 16, 100
# A `Pricing` travels with each task, so it keeps so many regrets: enough for their quantiles.
KEPT_REGRETS = 10_000
# Beside a radius, which is the unit, no distance to a cluster's mean costs more than this.
LEAVING = 4.0
# So many rows share a short list of centres. From so many centres on, sorting the rows to make
# those lists short costs less than comparing with all.
TILE, MANY_CENTERS = 256, 200


class Preassigned(NamedTuple):
    """Rows, in ascending order, whose clusters are settled."""

    numbers: Ints
    clusters: Ints

    def find(self, numbers: Ints) -> tuple[Ints, Ints]:
        """Return the positions of these rows among the ascending `numbers`, and their clusters."""
        within = slice(*np.searchsorted(self.numbers, [numbers[0], numbers[-1] + 1]))
        return np.searchsorted(numbers, self.numbers[within]), self.clusters[within]


class Nodes(NamedTuple):
    """Rows that the network cannot tell apart, counted. The home of an outlier is -1."""

    homes: Ints
    colors: Ints
    droppable: NDArray[np.bool_]  # whether they may be outliers
    options: csr_array
    loads: Floats

    def merged(self, width: int) -> tuple["Nodes", Ints]:
        """Return the nodes with equal ones as one, in order of first appearance, and where each
        went.
        """
        keys = 2 * ((self.homes + 1) * width + self.colors) + self.droppable
        groups, firsts = merge_rows(self.options, keys)
        homes, colors, droppable = self.homes[firsts], self.colors[firsts], self.droppable[firsts]
        loads = np.bincount(groups, self.loads).astype(np.float64, copy=False)
        return Nodes(homes, colors, droppable, self.options[firsts], loads), groups


@by_reference
class _Terms(NamedTuple):
    """A `Pricing` as plain arrays and numbers."""

    kind: int  # of the norm
    places: Floats  # the centres, by axis
    targets: Floats  # by axis
    prices: Floats
    cheapest: Floats  # each centre's lowest price for any colour
    dearest: Floats  # and its highest
    reach: float  # the radius, as a raw value
    exponent: float
    scale: float
    leaving: float
    regret: float
    most: int


class _Choices(NamedTuple):
    """Where each row may go. Its options are the first `sizes` of its `columns`."""

    homes: Ints
    droppable: NDArray[np.bool_]
    sizes: NDArray[np.int32]
    columns: NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Pricing:
    """The prices of the centres, which decide where each row may go.

    A row's *home* is the centre in reach of least cost plus price, or the outside. What another
    centre costs more is its *regret*. A row's *options* are the `most` cheapest centres with a
    regret of up to `regret`. If that is unlimited, the last is drawn at random, so that the rows
    together have every centre in reach.
    """

    centers: VectorPlaces
    targets: Floats  # what costs run to: the centres, or the clusters' means
    exponent: float  # of the raw distance
    scale: float  # of the costs, so that the draft's radius costs 1
    prices: Floats  # by colour and centre
    leaving: float  # what being an outlier costs
    radius: float
    preassigned: Preassigned
    regrets: Floats  # some of the summary's, ascending
    regrets_per_row: float  # options beside its home that a row of the summary has
    regret: float = 0.0
    most: int = 1

    @classmethod
    def of(
        cls, draft: Draft, spec: ProblemSpec, radius: float, preassigned: Preassigned
    ) -> "Pricing":
        """Return prices at which the summary's rows about keep the limits, within the radius."""
        centers = draft.clustering.centers
        instance = replace(draft.instance, limits=spec.limits_for(draft.instance.n))
        costs, places = Costs(instance), instance.locations[centers]
        targets = costs.targets(centers, draft.clustering.labels)
        assert isinstance(places, VectorPlaces) and isinstance(targets, VectorPlaces)
        assert isinstance(instance.points, VectorPlaces)
        # On the sphere chords stand in for arcs here. They are in the same order, and far quicker.
        exponent = costs.power / (2 if places.norm.kind <= norms.CHORD else 1)
        scale = 1 / (_raw_limit(places, draft.radius) ** exponent or 1.0)
        nearest = Pairs(*nearest_pairs(instance.points, places, PRICED_CENTERS))
        options = nearest.up_to(radius).options
        raws = instance.points.raw_between(row_of_each_entry(options), targets, options.indices)
        fee = 0.0 if spec.objective.sums_prices else LEAVING
        priced = price(
            instance, centers, Pairs(options, scale * raws**exponent), PRICE_ROUNDS, None, fee
        )
        table = _by_color(priced.prices[:-1], spec)
        leaving = fee + priced.prices[-1, 0] if spec.outliers else math.inf
        regrets = np.append(priced.regrets, priced.leaving)
        regrets = regrets[(regrets > 0) & (regrets < math.inf)]
        some = np.sort(regrets[:: 1 + len(regrets) // KEPT_REGRETS])
        rate = len(regrets) / instance.n
        return cls(
            places, targets.rows, exponent, scale, table, leaving, radius, preassigned, some, rate
        )

    def widened(self, per_row: float) -> "Pricing":
        """Return this pricing with about so many options for each row beside its home."""
        if per_row >= self.regrets_per_row:
            return replace(self, regret=math.inf)
        rank = int(per_row / self.regrets_per_row * len(self.regrets))
        return replace(self, regret=float(self.regrets[rank]))

    def nodes(self, reader: Reader, rows: Rows) -> tuple[Nodes, Ints]:
        """A shard's nodes, and the node of each row."""
        n, (width, k) = len(rows.numbers), self.prices.shape
        colors = rows.colors if width > 1 else np.zeros(n, np.int64)
        homes, droppable = np.full(n, -1), np.zeros(n, bool)
        positions, clusters = self.preassigned.find(rows.numbers)
        homes[positions] = clusters
        points = read_only(reader.places(rows.points).rows)
        sizes, columns = np.zeros(n, np.int32), np.empty((n, self.most), np.int32)
        choices = _Choices(homes, droppable, sizes, columns)
        _choose(self._terms(), points, read_only(colors), rows.draws(0), _tiled(points, k), choices)
        offsets, columns = _packed(sizes, columns)
        options = csr_array((np.ones(offsets[-1], bool), columns, offsets), (n, k))
        return Nodes(homes, colors, droppable, options, rows.weights).merged(width)

    def _terms(self) -> _Terms:
        """Return this pricing in the form that the kernel reads."""
        return _Terms(
            kind=self.centers.norm.kind,
            places=read_only(self.centers.rows.T),
            targets=read_only(self.targets.T),
            prices=read_only(self.prices),
            cheapest=self.prices.min(axis=0),
            dearest=self.prices.max(axis=0),
            reach=_raw_limit(self.centers, self.radius),
            exponent=float(self.exponent),
            scale=float(self.scale),
            leaving=float(self.leaving),
            regret=float(self.regret),
            most=self.most,
        )


def _tiled(points: Floats, centers: int) -> Ints:
    """Return an order that keeps near rows together. It changes their time, and nothing else."""
    if centers < MANY_CENTERS:
        return np.arange(len(points))
    grid = Grid.over(points.min(axis=0), points.max(axis=0))
    return np.argsort(grid.keys(points, np.zeros(len(points), np.int64)))


def _raw_limit(places: VectorPlaces, radius: float) -> float:
    """Return the largest raw value that is within the radius."""
    limits = np.array([float(radius)])
    norms.to_raw_limits(places.norm, limits)
    return float(limits[0])


def _by_color(prices: Floats, spec: ProblemSpec) -> Floats:
    """What a unit of each colour pays at each centre, for its total, its load and its share."""
    limits, (amounts, shares) = spec.limits, np.split(prices[:, 1:], 2, axis=1)
    common = prices[:, 0] - (shares * np.where(shares > 0, limits.high, limits.low)).sum(axis=1)
    return np.asarray((amounts + shares).T + common)


@kernel
def _packed(
    sizes: NDArray[np.int32], table: NDArray[np.int32]
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """The offsets and the first `sizes` entries of each row, in the table's own memory."""
    offsets, columns = np.zeros(len(sizes) + 1, np.int32), table.reshape(-1)
    for row in range(len(sizes)):
        for entry in range(sizes[row]):
            columns[offsets[row] + entry] = table[row, entry]
        offsets[row + 1] = offsets[row] + sizes[row]
    return offsets, columns[: offsets[-1]]


@inner
def _cost(raw: float, exponent: float, scale: float) -> float:
    """Return the cost of a raw distance. The exponent is 1, 2 or ½."""
    return scale * (raw if exponent == 1 else raw * raw if exponent == 2 else math.sqrt(raw))


@inner
def _box_range(kind: int, box: Floats, places: Floats, place: int) -> tuple[float, float]:
    """Return a lower and an upper bound on the raw distances from a place to the box's rows.

    They hold exactly, as rounding is monotone.
    """
    near = far = 0.0
    for axis in range(box.shape[1]):
        below, above = box[0, axis] - places[axis, place], places[axis, place] - box[1, axis]
        near = norms.add_term(kind, near, max(below, above, 0.0))
        far = norms.add_term(kind, far, min(below, above))
    return near, far


@kernel
def _choose(
    terms: _Terms, points: Floats, colors: Ints, draws: Floats, order: Ints, choices: _Choices
) -> None:
    """Fill in each row's home and options. One that comes with a home has no other option.

    The rows of a *tile* share a short list of centres. The steps for a row stay in this one loop,
    as calls that take the whole state slow it down.
    """
    kind, targets, prices, reach = terms.kind, terms.targets, terms.prices, terms.reach
    exponent, scale, leaving, regret = terms.exponent, terms.scale, terms.leaving, terms.regret
    homes, droppable, sizes, columns = choices
    (axes, k), most = targets.shape, terms.most
    raws, costs, near = np.empty(k), np.empty(k), np.empty(k, np.int64)
    box, listed, nearby = np.empty((2, axes)), np.empty(k, np.int64), np.empty((axes, k))
    for start in range(0, len(order), TILE):
        tile = order[start : start + TILE]
        _enclose(points, tile, box)
        n_listed = _list_centers(terms, box, listed, nearby, raws, costs)
        for row in tile:
            if homes[row] >= 0:
                columns[row, 0], sizes[row] = homes[row], 1
                continue
            # Price the centres in reach.
            norms.raw_run(kind, points, row, nearby, 0, n_listed, raws)
            count, lowest = _list_in_reach(listed, raws, n_listed, reach, near), np.inf
            for at in range(count):
                raw = 0.0
                for axis in range(axes):
                    raw = norms.add_term(kind, raw, targets[axis, near[at]] - points[row, axis])
                costs[at] = _cost(raw, exponent, scale) + prices[colors[row], near[at]]
                lowest = min(lowest, costs[at])
            # Take the cheapest of those within the regret for its options.
            ceiling = min(lowest, leaving) + regret
            left = _keep_up_to(near, costs, count, ceiling)
            sizes[row] = min(left, most)
            for taken in range(sizes[row]):
                # Starting at random spreads the rows over centres that coincide.
                best = int(draws[row] * left)
                if taken == 0 or taken < most - 1 or regret < np.inf:
                    best = _cheapest(costs, left, best)
                columns[row, taken], left = near[best], left - 1
                near[best], costs[best] = near[left], costs[left]
            homes[row] = columns[row, 0] if count and lowest <= leaving else -1
            droppable[row] = leaving < np.inf and leaving <= ceiling


@inner
def _enclose(points: Floats, tile: Ints, box: Floats) -> None:
    """Make `box` the bounding box of these rows."""
    for axis in range(box.shape[1]):
        low, high = np.inf, -np.inf
        for row in tile:
            low, high = min(low, points[row, axis]), max(high, points[row, axis])
        box[0, axis], box[1, axis] = low, high


@inner
def _list_centers(
    terms: _Terms, box: Floats, listed: Ints, nearby: Floats, raws: Floats, costs: Floats
) -> int:
    """List the centres that may be an option of a row in the box, and return how many.

    `listed` gets their numbers and `nearby` their coordinates; `raws` and `costs` are scratch
    space. No such row pays more than `sure`, so its options cost that plus the regret at most.
    """
    places = terms.places
    kind, exponent, scale, reach = terms.kind, terms.exponent, terms.scale, terms.reach
    sure, n_listed = np.inf, 0
    for center in range(places.shape[1]):
        raws[center], far = _box_range(kind, box, places, center)
        least, largest = _box_range(kind, box, terms.targets, center)
        costs[center] = _cost(least, exponent, scale) + terms.cheapest[center]
        if far <= reach:
            sure = min(sure, _cost(largest, exponent, scale) + terms.dearest[center])
    for center in range(places.shape[1]):
        if raws[center] <= reach and costs[center] <= sure + terms.regret:
            for axis in range(places.shape[0]):
                nearby[axis, n_listed] = places[axis, center]
            listed[n_listed] = center
            n_listed += 1
    return n_listed


@inner
def _list_in_reach(listed: Ints, raws: Floats, n_listed: int, reach: float, near: Ints) -> int:
    """Copy to `near` the listed centres whose raw distances are in reach, and return how many."""
    count = 0
    for at in range(n_listed):
        near[count] = listed[at]
        count += raws[at] <= reach
    return count


@inner
def _keep_up_to(near: Ints, costs: Floats, count: int, ceiling: float) -> int:
    """Move the centres that cost up to `ceiling` to the front, and return how many they are."""
    kept = 0
    for at in range(count):
        near[kept], costs[kept] = near[at], costs[at]
        kept += costs[at] <= ceiling
    return kept


@inner
def _cheapest(costs: Floats, count: int, first: int) -> int:
    """Return the position of the lowest of `count` costs, going round from `first`."""
    best = first
    for step in range(1, count):
        at = first + step - count * (first + step >= count)
        best = at if costs[at] < costs[best] else best
    return best
