"""Where a row goes at given prices, and where else it may go. Any shard can work that out alone."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from distpriv.assign.options import Pairs
from distpriv.assign.prices import price
from distpriv.backends.compiled import inner, kernel, read_only
from distpriv.backends.grouping import merge_rows, row_of_each_entry
from distpriv.model.arrays import Floats, Ints
from distpriv.rules.costs import Costs
from distpriv.space import norms
from distpriv.space.pairs import nearest_pairs
from distpriv.space.vectors import VectorPlaces
from distpriv.summary.census import Census
from distpriv.summary.draft import Draft
from distpriv.summary.grid import Grid
from distpriv.summary.rows import Reader, Rows

# Prices are set on so many nearest centres of each summary row, in so many rounds at most.
PRICED_CENTERS, PRICE_ROUNDS = 16, 100
# An offer travels with each task, so it keeps so many regrets: enough for their quantiles.
KEPT_REGRETS = 10_000
# Beside a radius, which is the unit, no distance to a cluster's mean costs more than this.
LEAVING = 4.0
# So many rows share a short list of centres. From so many centres on, sorting the rows to make
# those lists short costs less than comparing with all.
TILE, MANY_CENTERS = 256, 200


class Pins(NamedTuple):
    """Rows, in ascending order, whose clusters are settled."""

    numbers: Ints
    clusters: Ints

    def find(self, numbers: Ints) -> tuple[Ints, Ints]:
        """The positions of the pinned ones among ascending rows, and their clusters."""
        within = slice(*np.searchsorted(self.numbers, [numbers[0], numbers[-1] + 1]))
        return np.searchsorted(numbers, self.numbers[within]), self.clusters[within]


class Nodes(NamedTuple):
    """Rows that the network cannot tell apart, counted. The home of an outlier is -1."""

    homes: Ints
    colors: Ints
    droppable: NDArray[np.bool_]
    options: csr_array
    loads: Floats

    def merged(self, width: int) -> tuple["Nodes", Ints]:
        """Equal ones as one, in order of first appearance, and where each has gone."""
        keys = 2 * ((self.homes + 1) * width + self.colors) + self.droppable
        groups, firsts = merge_rows(self.options, keys)
        parts = (part[firsts] for part in self[:4])
        return Nodes._make([*parts, np.bincount(groups, self.loads)]), groups


@dataclass(frozen=True, eq=False)
class Offer:
    """A row's home is the centre in reach of least cost plus price, or the outside.

    Its options are the `most` cheapest that cost up to `regret` more. If `regret` is unlimited,
    the last is drawn by lot, so that the rows together have every centre in reach.
    """

    centers: VectorPlaces
    targets: Floats  # what costs run to: the centres, or the clusters' means
    exponent: float  # of the raw distance
    scale: float
    prices: Floats  # by colour and centre
    leaving: float
    radius: float
    pins: Pins
    regrets: Floats  # some of the summary's, ascending
    regrets_per_row: float
    regret: float = 0.0
    most: int = 1

    @classmethod
    def priced(cls, draft: Draft, census: Census, radius: float, pins: Pins) -> "Offer":
        centers = draft.clustering.centers
        instance = replace(draft.instance, limits=census.limits_for(draft.instance.n))
        costs, places = Costs(instance), instance.locations[centers]
        targets = costs.targets(centers, draft.clustering.labels)
        assert isinstance(places, VectorPlaces) and isinstance(targets, VectorPlaces)
        assert isinstance(instance.points, VectorPlaces)
        # On the sphere chords stand in for arcs here. They are in the same order, and far quicker.
        exponent = costs.power / (2 if places.norm.kind <= norms.CHORD else 1)
        scale = 1 / (_raw_limit(places, draft.radius) ** exponent or 1.0)
        options = (
            Pairs(*nearest_pairs(instance.points, places, PRICED_CENTERS)).up_to(radius).options
        )
        raws = instance.points.raw_between(row_of_each_entry(options), targets, options.indices)
        fee = 0.0 if census.objective.sums_prices else LEAVING
        priced = price(
            instance, centers, Pairs(options, scale * raws**exponent), PRICE_ROUNDS, None, fee
        )
        table = _by_color(priced.prices[:-1], census)
        leaving = fee + priced.prices[-1, 0] if census.outliers else math.inf
        regrets = np.append(priced.regrets, priced.leaving)
        regrets = regrets[(regrets > 0) & (regrets < math.inf)]
        some = np.sort(regrets[:: 1 + len(regrets) // KEPT_REGRETS])
        rate = len(regrets) / instance.n
        return cls(places, targets.rows, exponent, scale, table, leaving, radius, pins, some, rate)

    def widened(self, per_row: float) -> "Offer":
        """With about so many options for each row beside its home."""
        if per_row >= self.regrets_per_row:
            return replace(self, regret=math.inf)
        rank = int(per_row / self.regrets_per_row * len(self.regrets))
        return replace(self, regret=float(self.regrets[rank]))

    def nodes(self, reader: Reader, rows: Rows) -> tuple[Nodes, Ints]:
        """A shard's nodes, and the node of each row."""
        n, (width, k) = len(rows.numbers), self.prices.shape
        colors = rows.colors if width > 1 else np.zeros(n, np.int64)
        homes, droppable = np.full(n, -1), np.zeros(n, bool)
        pinned, clusters = self.pins.find(rows.numbers)
        homes[pinned] = clusters
        points = read_only(reader.places(rows.points).rows)
        sizes, columns = np.zeros(n, np.int32), np.empty((n, self.most), np.int32)
        places = self.centers.rows.T, self.targets.T, self.prices
        _choose(
            self.centers.norm.kind,
            (points, read_only(colors), rows.lots(0), _tiled(points, k)),
            (read_only(places[0]), read_only(places[1]), read_only(places[2])),
            (_raw_limit(self.centers, self.radius), self.exponent, self.scale),
            (self.leaving, self.regret, self.most),
            (homes, droppable, sizes, columns),
        )
        offsets, columns = _packed(sizes, columns)
        options = csr_array((np.ones(offsets[-1], bool), columns, offsets), (n, k))
        return Nodes(homes, colors, droppable, options, rows.weights).merged(width)


def _tiled(points: Floats, centers: int) -> Ints:
    """An order of the rows. It changes the time that they take, and nothing else."""
    if centers < MANY_CENTERS:
        return np.arange(len(points))
    grid = Grid.over(points.min(axis=0), points.max(axis=0))
    return np.argsort(grid.keys(points, np.zeros(len(points), np.int64)))


def _raw_limit(places: VectorPlaces, radius: float) -> float:
    limits = np.array([float(radius)])
    norms.to_raw_limits(places.norm, limits)
    return float(limits[0])


def _by_color(prices: Floats, census: Census) -> Floats:
    """What a unit of each colour pays at each centre, for its total, its load and its share."""
    limits, (amounts, shares) = census.limits, np.split(prices[:, 1:], 2, axis=1)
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
    return scale * (raw if exponent == 1 else raw * raw if exponent == 2 else math.sqrt(raw))


@inner
def _range(kind: int, box: Floats, places: Floats, place: int) -> tuple[float, float]:
    """Rounding is monotone, so no row of the box has a raw distance outside these two."""
    near = far = 0.0
    for axis in range(box.shape[1]):
        below, above = box[0, axis] - places[axis, place], places[axis, place] - box[1, axis]
        near = norms.add_term(kind, near, max(below, above, 0.0))
        far = norms.add_term(kind, far, min(below, above))
    return near, far


@kernel
def _choose(
    kind: int,
    rows: tuple[Floats, Ints, Floats, Ints],
    centers: tuple[Floats, Floats, Floats],
    lengths: tuple[float, float, float],
    terms: tuple[float, float, int],
    results: tuple[Ints, NDArray[np.bool_], NDArray[np.int32], NDArray[np.int32]],
) -> None:
    """A row that comes with a home keeps it, and has no other option."""
    points, colors, lots, order = rows
    places, targets, prices = centers
    reach, exponent, scale = lengths
    leaving, regret, most = terms
    homes, droppable, sizes, columns = results
    axes, k = places.shape
    raws, costs, near = np.empty(k), np.empty(k), np.empty(k, np.int64)
    box, listed, nearby = np.empty((2, axes)), np.empty(k, np.int64), np.empty((axes, k))
    cheapest, dearest = np.full(k, np.inf), np.full(k, -np.inf)
    for color in range(len(prices)):
        for center in range(k):
            cheapest[center] = min(cheapest[center], prices[color, center])
            dearest[center] = max(dearest[center], prices[color, center])
    for start in range(0, len(order), TILE):
        tile = order[start : start + TILE]
        for axis in range(axes):
            box[0, axis], box[1, axis] = np.inf, -np.inf
            for row in tile:
                box[0, axis] = min(box[0, axis], points[row, axis])
                box[1, axis] = max(box[1, axis], points[row, axis])
        # No row of the tile pays more than `sure`, so options cost that plus the regret at most.
        sure, length = np.inf, 0
        for center in range(k):
            raws[center], far = _range(kind, box, places, center)
            least, largest = _range(kind, box, targets, center)
            costs[center] = _cost(least, exponent, scale) + cheapest[center]
            if far <= reach:
                sure = min(sure, _cost(largest, exponent, scale) + dearest[center])
        for center in range(k):
            if raws[center] <= reach and costs[center] <= sure + regret:
                for axis in range(axes):
                    nearby[axis, length] = places[axis, center]
                listed[length], length = center, length + 1
        for row in tile:
            if homes[row] >= 0:
                columns[row, 0], sizes[row] = homes[row], 1
                continue
            norms.raw_run(kind, points, row, nearby, np.int64(0), length, raws)  # type: ignore[arg-type]
            count = 0
            for at in range(length):
                near[count] = listed[at]
                count += raws[at] <= reach
            lowest = np.inf
            for at in range(count):
                raw = 0.0
                for axis in range(axes):
                    raw = norms.add_term(kind, raw, targets[axis, near[at]] - points[row, axis])
                costs[at] = _cost(raw, exponent, scale) + prices[colors[row], near[at]]
                lowest = min(lowest, costs[at])
            ceiling, kept = min(lowest, leaving) + regret, 0
            for at in range(count):
                near[kept], costs[kept] = near[at], costs[at]
                kept += costs[at] <= ceiling
            sizes[row] = min(kept, most)
            for taken in range(sizes[row]):
                # Starting by lot spreads the rows over centres that coincide.
                best = first = int(lots[row] * kept)
                if taken == 0 or taken < most - 1 or regret < np.inf:
                    for step in range(1, kept):
                        at = first + step - kept * (first + step >= kept)
                        best = at if costs[at] < costs[best] else best
                columns[row, taken], kept = near[best], kept - 1
                near[best], costs[best] = near[kept], costs[kept]
            homes[row] = columns[row, 0] if count and lowest <= leaving else -1
            droppable[row] = leaving < np.inf and leaving <= ceiling
