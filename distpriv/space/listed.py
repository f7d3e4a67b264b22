"""Distances from a table of pairs. A query costs the pairs that it looks at, never n × m."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from distpriv.backends.compiled import kernel
from distpriv.model.arrays import Floats, Ints
from distpriv.model.caching import cached_property
from distpriv.model.pair_table import PairTable
from distpriv.space.dijkstra import Residents
from distpriv.space.graph import GraphPlaces
from distpriv.space.graph_search import Graph
from distpriv.space.places import Places
from distpriv.space.sided import sided_places

# The guide keeps so many of each place's cheapest pairs, which keeps its searches quick.
GUIDING_PAIRS = 3

Indices = NDArray[np.int32]


class PairLists(NamedTuple):
    """Place i reaches `partners[offsets[i]:offsets[i + 1]]` of the other side, nearest first."""

    offsets: Ints
    partners: Indices
    costs: Floats

    @classmethod
    def of(cls, table: csr_array) -> "PairLists":
        """Return the lists of a sparse table of costs, with a place for each row."""
        lists = cls(
            table.indptr.astype(np.int64), table.indices.astype(np.int32), table.data.copy()
        )
        _sort_by_cost(lists)
        return lists


class ListedPlaces(Places):
    """Some places of one side. They measure only to the other side; the unlisted are at inf."""

    def __init__(self, lists: PairLists, indices: Ints) -> None:
        for array in lists:
            array.setflags(write=False)  # as from Ray's object store, so that kernels compile once
        self.lists, self.indices = lists, np.array(indices, np.int64)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.lists, self.indices)

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, positions: Ints) -> Self:
        return type(self)(self.lists, self.indices[positions])

    def distances(self, other: Self) -> Floats:
        if other._n_pairs < self._n_pairs:
            return np.ascontiguousarray(other.distances(self).T)
        offsets, positions, costs = self._balls(other, np.inf, len(other))
        table = np.full((len(self), len(other)), np.inf)
        table[np.repeat(np.arange(len(self)), np.diff(offsets)), positions] = costs
        return table

    def paired(self, other: Self, positions: Ints | None = None) -> Floats:
        partners = other.indices if positions is None else other.indices[positions]
        if len(self.lists.offsets) >= len(other.lists.offsets):  # more places, so shorter lists
            return _look_up(self.lists, self.indices, partners)
        return _look_up(other.lists, partners, self.indices)

    def nearest(self, other: Self) -> tuple[Ints, Floats]:
        positions, distances = self.neighbors(other, 1)
        return positions[:, 0], distances[:, 0]

    def neighbors(self, other: Self, count: int) -> tuple[Ints, Floats]:
        return _padded(*self._balls(other, np.inf, count), int(count))

    def kth_distance(self, other: Self, count: int) -> Floats:
        return self._sum_within(other, np.inf, count, None)[1]

    def within(self, other: Self, radius: float | Floats) -> csr_array:
        if np.ndim(radius) == 0 and 2 * other._n_pairs < self._n_pairs:
            return other.within(self, radius).T.tocsr()
        offsets, positions, _ = self._balls(other, radius, len(other), with_costs=False)
        cells = np.ones(len(positions), bool), positions, offsets.astype(np.int32)
        return csr_array(cells, (len(self), len(other)))

    def count_within(
        self,
        other: Self,
        radius: float | Floats,
        limit: float | None = None,
        weights: Floats | None = None,
    ) -> Floats:
        return self._sum_within(other, radius, np.inf if limit is None else limit, weights)[0]

    @cached_property
    def _n_pairs(self) -> int:
        """The listed pairs of these places, which is what a query from them costs."""
        return int((self.lists.offsets[self.indices + 1] - self.lists.offsets[self.indices]).sum())

    @cached_property
    def _residents(self) -> Residents:
        return Residents.of(self.indices, len(self.lists.offsets) - 1)

    def _sum_within(
        self, other: Self, radius: float | Floats, enough: float, weights: Floats | None
    ) -> tuple[Floats, Floats]:
        """Return the weight of `other` within each radius, and where it becomes `enough`."""
        size = len(other.lists.offsets) - 1
        amounts = np.bincount(other.indices, weights, size).astype(np.float64)
        return _add_up(self.lists, self.indices, self._radii(radius), amounts, float(enough))

    def _balls(
        self, other: Self, radius: float | Floats, most: int, with_costs: bool = True
    ) -> tuple[Ints, Indices, Floats]:
        """Return the offsets, positions and costs of the `most` nearest within the radius.

        The nearest come first.
        """
        radii, residents = self._radii(radius), other._residents
        amounts = residents.held.astype(float)
        counts, _ = _add_up(self.lists, self.indices, radii, amounts, float(most))
        offsets = np.append(0, np.cumsum(np.minimum(counts, most).astype(np.int64)))
        positions = np.empty(offsets[-1], np.int32)
        costs = np.empty(offsets[-1] if with_costs else 0)
        _list_first(self.lists, self.indices, residents, offsets, positions, costs)
        return offsets, positions, costs


def listed_places(table: PairTable) -> tuple[Places, Places]:
    """Return the points and the locations of a table of pairs."""
    n, m = table.shape
    matrix = csr_array((table.costs, table.columns, table.offsets.astype(np.int32)), (n, m))
    by_point, by_site = PairLists.of(matrix), PairLists.of(matrix.T.tocsr())
    across = ListedPlaces(by_point, np.arange(n)), ListedPlaces(by_site, np.arange(m))
    return sided_places(across, _guides(by_point, by_site), float(table.costs.max(initial=0.0)))


def _guides(by_point: PairLists, by_site: PairLists) -> tuple[Places, Places]:
    """Return the points and the sites as places in a graph, for distances within one side.

    The graph has the sites, joined by way of the points. A point stands at its nearest site.
    """
    n, m = len(by_point.offsets) - 1, len(by_site.offsets) - 1
    (points, sites, costs), (more_sites, more_points, more_costs) = map(
        _cheapest_pairs, (by_point, by_site)
    )
    nearest = np.flatnonzero(np.diff(points, prepend=-1))
    homes, trips = np.zeros(n, np.int64), np.zeros(n)
    homes[points[nearest]], trips[points[nearest]] = sites[nearest], costs[nearest]
    points, sites = np.append(points, more_points), np.append(sites, more_sites)
    graph = Graph.guiding(homes[points], sites, trips[points] + np.append(costs, more_costs), m)
    return GraphPlaces(graph, homes), GraphPlaces(graph, np.arange(m))


def _cheapest_pairs(lists: PairLists) -> tuple[Ints, Ints, Floats]:
    """Return each place's few cheapest pairs, as arrays of places, partners and costs."""
    owners, ranks = np.nonzero(np.arange(GUIDING_PAIRS) < np.diff(lists.offsets)[:, None])
    pairs = lists.offsets[owners] + ranks
    return owners, lists.partners[pairs].astype(np.int64), lists.costs[pairs]


@kernel
def _sort_by_cost(lists: PairLists) -> None:
    """Sort each place's list by cost, in place.

    This is Shell's sort with gaps that grow by 9/4, which needs no memory and compiles at once.
    """
    offsets, partners, costs = lists
    for place in range(len(offsets) - 1):
        start, stop = offsets[place], offsets[place + 1]
        gap = stop - start
        while gap > 1:
            gap = max(4 * gap // 9, 1)
            for pair in range(start + gap, stop):
                cost, partner, at = costs[pair], partners[pair], pair
                while at - gap >= start and costs[at - gap] > cost:
                    costs[at], partners[at] = costs[at - gap], partners[at - gap]
                    at -= gap
                costs[at], partners[at] = cost, partner


@kernel
def _look_up(lists: PairLists, places: Ints, partners: Ints) -> Floats:
    """Return the cost from each place to its partner, or inf if the pair is not listed."""
    found = np.full(len(places), np.inf)
    for row in range(len(places)):
        for pair in range(lists.offsets[places[row]], lists.offsets[places[row] + 1]):
            if lists.partners[pair] == partners[row]:
                found[row] = lists.costs[pair]
                break
    return found


@kernel
def _add_up(
    lists: PairLists, places: Ints, radii: Floats, amounts: Floats, enough: float
) -> tuple[Floats, Floats]:
    """Return the sum of the partners' amounts within each radius, and where it becomes `enough`.

    Adding stops at that cost, which is inf if there is never enough.
    """
    totals, reached = np.zeros(len(places)), np.full(len(places), np.inf)
    for row in range(len(places)):
        total = 0.0
        for pair in range(lists.offsets[places[row]], lists.offsets[places[row] + 1]):
            if lists.costs[pair] > radii[row]:
                break
            total += amounts[lists.partners[pair]]
            if total >= enough:
                reached[row] = lists.costs[pair]
                break
        totals[row] = total
    return totals, reached


@kernel
def _list_first(
    lists: PairLists,
    places: Ints,
    residents: Residents,
    offsets: Ints,
    positions: Indices,
    costs: Floats,
) -> None:
    """Fill each row's part of `positions` and `costs` with its nearest residents.

    `offsets` says how many each row gets. `costs` may be empty.
    """
    for row in range(len(places)):
        at, pair = offsets[row], lists.offsets[places[row]]
        while at < offsets[row + 1]:
            partner = lists.partners[pair]
            for rank in range(min(residents.held[partner], offsets[row + 1] - at)):
                positions[at] = residents.places[residents.starts[partner] + rank]
                if len(costs):
                    costs[at] = lists.costs[pair]
                at += 1
            pair += 1


@kernel
def _padded(offsets: Ints, found: Indices, costs: Floats, count: int) -> tuple[Ints, Floats]:
    """Return tables of `count` distinct positions and their distances, from rows of up to so many.

    The first positions that a row did not find fill it up, at distance inf.
    """
    n = len(offsets) - 1
    positions, distances = np.empty((n, count), np.int64), np.full((n, count), np.inf)
    found_by = np.full(count, -1)
    for row in range(n):
        size, spare = offsets[row + 1] - offsets[row], 0
        for rank in range(size):
            position = positions[row, rank] = found[offsets[row] + rank]
            distances[row, rank] = costs[offsets[row] + rank]
            if position < count:
                found_by[position] = row
        for rank in range(size, count):
            while found_by[spare] == row:
                spare += 1
            positions[row, rank] = spare
            spare += 1
    return positions, distances
