"""Places in strata, which are infinitely far from each other, like the pieces of a graph."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from distpriv.model.arrays import Floats, Ints
from distpriv.model.caching import cached_property
from distpriv.model.strata import rows_by_stratum
from distpriv.space.places import Places
from distpriv.space.vectors import VectorPlaces

# A query of one stratum takes about as long to set up as so many distances do to compute. With
# fewer pairs for each stratum, one table of all pairs is quicker.
PAIRS_PER_QUERY = 2_000


class StratifiedPlaces(Places):
    """The places `inner`, each with a stratum. Within a stratum, distances keep their bits."""

    def __init__(self, inner: Places, strata: Ints) -> None:
        self.inner, self.strata = inner, strata

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.inner, self.strata)

    def __len__(self) -> int:
        return len(self.strata)

    def __getitem__(self, positions: Ints) -> Self:
        return type(self)(self.inner[positions], self.strata[positions])

    @property
    def is_metric(self) -> bool:
        return self.inner.is_metric

    @property
    def is_surely_metric(self) -> bool:
        return self.inner.is_surely_metric

    @property
    def longest_reachable(self) -> float:
        return self.inner.longest_reachable

    @property
    def scan_width(self) -> int:
        return self.inner.scan_width

    @property
    def is_connected(self) -> bool:
        return False

    @property
    def features(self) -> Floats | None:
        return self.inner.features

    def distances(self, other: Self) -> Floats:
        is_same = self.strata[:, None] == other.strata
        return np.where(is_same, self.inner.distances(other.inner), np.inf)

    def paired(self, other: Self, positions: Ints | None = None) -> Floats:
        theirs = other.strata if positions is None else other.strata[positions]
        return np.where(self.strata == theirs, self.inner.paired(other.inner, positions), np.inf)

    def between(self, rows: Ints, other: Self, positions: Ints) -> Floats:
        is_same = self.strata[rows] == other.strata[positions]
        return np.where(is_same, self.inner.between(rows, other.inner, positions), np.inf)

    def nearest(self, other: Self) -> tuple[Ints, Floats]:
        if self._prefers_table(other):
            return super().nearest(other)
        positions, distances = np.zeros(len(self), np.int64), np.full(len(self), np.inf)
        for rows, ours, columns, theirs in self._shared(other):
            found, distances[rows] = ours.nearest(theirs)
            positions[rows] = columns[found]
        return positions, distances

    def neighbors(self, other: Self, count: int) -> tuple[Ints, Floats]:
        if self._prefers_table(other):
            return super().neighbors(other, count)
        positions = np.tile(np.arange(count), (len(self), 1))
        distances = np.full((len(self), count), np.inf)
        for rows, ours, columns, theirs in self._shared(other):
            own = min(count, len(columns))
            found, distances[rows, :own] = ours.neighbors(theirs, own)
            positions[rows, :own] = columns[found]
            if own < count:  # the rest are out of reach, but must be distinct all the same
                foreign = np.flatnonzero(other.strata[:count] != self.strata[rows[0]])
                positions[rows, own:] = foreign[: count - own]
        return positions, distances

    def kth_distance(self, other: Self, count: int) -> Floats:
        if self._prefers_table(other):
            return super().kth_distance(other, count)
        distances = np.full(len(self), np.inf)
        for rows, ours, _, theirs in self._shared(other):
            distances[rows] = ours.kth_distance(theirs, count)
        return distances

    def within(self, other: Self, radius: float | Floats) -> csr_array:
        radii = self._radii(radius)
        if self._prefers_table(other) or np.isinf(radii).any():
            return super().within(other, radius)
        counts, parts = np.zeros(len(self), np.int64), []
        for rows, ours, columns, theirs in self._shared(other):
            balls = ours.within(theirs, radii[rows] if np.ndim(radius) else radius)
            counts[rows] = np.diff(balls.indptr)
            parts.append((rows, balls.indptr, columns.astype(np.int32)[balls.indices]))
        offsets = np.append(0, np.cumsum(counts))
        members = np.empty(offsets[-1], np.int32)
        for rows, starts, found in parts:
            shifts = np.repeat(offsets[rows] - starts[:-1], counts[rows])
            members[shifts + np.arange(len(found))] = found
        offsets = offsets.astype(np.int32 if len(members) < 2**31 else np.int64)
        return csr_array((np.ones(len(members), bool), members, offsets), (len(self), len(other)))

    def count_within(
        self,
        other: Self,
        radius: float | Floats,
        limit: float | None = None,
        weights: Floats | None = None,
    ) -> Floats:
        radii, counts = self._radii(radius), np.zeros(len(self))
        if self._prefers_table(other) or np.isinf(radii).any():
            return super().count_within(other, radius, limit, weights)
        for rows, ours, columns, theirs in self._shared(other):
            reach = radii[rows] if np.ndim(radius) else radius
            counted = None if weights is None else weights[columns]
            counts[rows] = ours.count_within(theirs, reach, limit, counted)
        return counts

    def nearer_to(self, place: int, distances: Floats) -> tuple[Ints, Floats]:
        rows, ours = self._part(int(self.strata[place]))
        near, lengths = ours.nearer_to(int(np.searchsorted(rows, place)), distances[rows])
        return rows[near], lengths

    def order(self) -> Ints:
        order = self.inner.order()
        return order[np.argsort(self.strata[order], kind="stable")]

    def _prefers_table(self, other: Self) -> bool:
        """Whether to mask a table of all pairs. In a network, that would take far longer."""
        if not isinstance(self.inner, VectorPlaces):
            return False
        n_queries = min(len(self._rows), len(other._rows))
        return n_queries > 1 and len(self) * len(other) < PAIRS_PER_QUERY * n_queries

    def _shared(self, other: Self) -> Iterator[tuple[Ints, Places, Ints, Places]]:
        """Yield, for each stratum that both have, our positions and places, and then theirs."""
        for stratum in self._rows.keys() & other._rows.keys():
            yield *self._part(stratum), *other._part(stratum)

    def _part(self, stratum: int) -> tuple[Ints, Places]:
        """Return the positions and the plain places of one stratum, kept for their trees."""
        if stratum not in self._parts:
            part = self.inner[self._rows[stratum]]
            if isinstance(part, VectorPlaces) and isinstance(self.inner, VectorPlaces):
                part.lasting = self.inner.lasting
            self._parts[stratum] = part
        return self._rows[stratum], self._parts[stratum]

    @cached_property
    def _rows(self) -> dict[int, Ints]:
        return rows_by_stratum(self.strata)

    @cached_property
    def _parts(self) -> dict[int, Places]:
        return {}


def unstratified(places: Places) -> Places:
    """Return the same places without their strata, if they have any."""
    return places.inner if isinstance(places, StratifiedPlaces) else places


def rows_of(places: Places) -> Floats:
    """Return the coordinates of places that have some."""
    inner = unstratified(places)
    assert isinstance(inner, VectorPlaces)
    return inner.rows


def moved_to(places: Places, rows: Floats) -> Places:
    """Return the places at other coordinates, such as means, each in the stratum that it had."""
    if isinstance(places, StratifiedPlaces):
        return StratifiedPlaces(moved_to(places.inner, rows), places.strata)
    assert isinstance(places, VectorPlaces)
    return places.at(rows)
