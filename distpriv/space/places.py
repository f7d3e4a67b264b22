"""The protocol that every kind of distance implements."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Self

import numpy as np
from scipy.sparse import csr_array, vstack

from distpriv.model.arrays import Bools, Floats, Ints

# Distances held at once by a query that has to look at every pair: 16 MiB.
BLOCK_CELLS = 1 << 21
# `order` halves no run of so few places, as each halving takes three rows of distances.
UNSORTED_RUN = 16


class Places(ABC):
    """An ordered set of places in one space.

    Every query answers for each place of `self` about the places of `other`. A distance has the
    same bits whichever query computes it and whichever way round, so that a proof may compare it
    with a threshold. Subclasses supply `distances` and `paired`; the other queries fall back on
    blocks of `distances` and are overridden where an index does better.
    """

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __getitem__(self, positions: Ints) -> Self:
        """The places at these positions, which may repeat."""

    @abstractmethod
    def distances(self, other: Self) -> Floats:
        """The table of all distances, `len(self)` by `len(other)`."""

    @abstractmethod
    def paired(self, other: Self, positions: Ints | None = None) -> Floats:
        """The distance from place i to `other[positions[i]]`, by default to `other[i]`."""

    @property
    def is_metric(self) -> bool:
        """Whether the triangle inequality holds. For a matrix, finding out takes cubic time."""
        return True

    @property
    def is_surely_metric(self) -> bool:
        """Whether the triangle inequality is known to hold without a test."""
        return True

    @property
    def longest_reachable(self) -> float:
        """Where a finite distance stands in for "unreachable", the longest that does not."""
        return np.inf

    @property
    def scan_width(self) -> int:
        """The cost of one distance where a query has to look at nearly every place; otherwise 0."""
        return 0

    @property
    def is_connected(self) -> bool:
        """Whether every distance in the whole space is finite."""
        return True

    @property
    def features(self) -> Floats | None:
        """Coordinates in which squared error means something, if there are any."""
        return None

    def between(self, rows: Ints, other: Self, positions: Ints) -> Floats:
        """The distance from `self[rows[i]]` to `other[positions[i]]`."""
        return self[rows].paired(other, positions)

    def to_own(self, centers: Self, labels: Ints) -> Floats:
        """The distance from each place to `centers[label]`; 0 where the label is -1."""
        if labels.min(initial=0) >= 0:
            return self.paired(centers, labels)
        served, distances = np.flatnonzero(labels >= 0), np.zeros(len(self))
        if len(served):
            distances[served] = self.between(served, centers, labels[served])
        return distances

    def blocks(self, other: Self) -> Iterator[tuple[slice, Floats]]:
        """The table of `distances`, a few rows at a time."""
        step = max(1, BLOCK_CELLS // max(1, len(other)))
        for start in range(0, len(self), step):
            rows = slice(start, min(start + step, len(self)))
            yield rows, self[np.arange(rows.start, rows.stop)].distances(other)

    def nearest(self, other: Self) -> tuple[Ints, Floats]:
        """The position of a nearest place in `other`, and its distance."""
        positions, distances = np.empty(len(self), np.int64), np.empty(len(self))
        for rows, block in self.blocks(other):
            positions[rows], distances[rows] = block.argmin(axis=1), block.min(axis=1)
        return positions, distances

    def neighbors(self, other: Self, count: int) -> tuple[Ints, Floats]:
        """Positions and distances of the `count <= len(other)` nearest places, nearest first."""
        positions, distances = np.empty((len(self), count), np.int64), np.empty((len(self), count))
        for rows, block in self.blocks(other):
            near = np.argpartition(block, count - 1, axis=1)[:, :count]
            ranks = np.argsort(np.take_along_axis(block, near, 1), axis=1, kind="stable")
            positions[rows] = np.take_along_axis(near, ranks, 1)
            distances[rows] = np.take_along_axis(block, positions[rows], 1)
        return positions, distances

    def kth_distance(self, other: Self, count: int) -> Floats:
        """The distance to the `count`-th nearest place in `other`; inf if there are fewer."""
        distances = np.full(len(self), np.inf)
        if count <= len(other):
            for rows, block in self.blocks(other):
                distances[rows] = np.partition(block, count - 1, axis=1)[:, count - 1]
        return distances

    def within(self, other: Self, radius: float | Floats) -> csr_array:
        """Which places of `other` lie within `radius` (one, or one per row), as sparse booleans."""
        radii = self._radii(radius)
        parts = [_sparse(block <= radii[rows, None]) for rows, block in self.blocks(other)]
        if len(parts) == 1:
            return parts[0]
        return vstack(parts, format="csr") if parts else csr_array((0, len(other)), dtype=bool)

    def count_within(
        self,
        other: Self,
        radius: float | Floats,
        limit: float | None = None,
        weights: Floats | None = None,
    ) -> Floats:
        """The number, or total weight, of places within `radius`. May stop counting at `limit`."""
        radii, counts = self._radii(radius), np.empty(len(self))
        for rows, block in self.blocks(other):
            near = block <= radii[rows, None]
            counts[rows] = near.sum(axis=1) if weights is None else (near * weights).sum(axis=1)
        return counts

    def nearer_to(self, place: int, distances: Floats) -> tuple[Ints, Floats]:
        """Return the places that may be nearer to `place` than their `distances`, and how near.

        All that are nearer are among them.
        """
        center = self[np.array([place])]
        # A search in a graph can stay local.
        near = center.within(self, distances.max()).indices.astype(np.int64)
        return near, center.distances(self[near])[0]

    def order(self) -> Ints:
        """Return a permutation in which near places tend to be near each other.

        It halves the places again and again, by which of two far-apart ones they are nearer to.
        """
        order = np.arange(len(self))
        pending = [(0, len(self))]
        while pending:
            start, stop = pending.pop()
            if stop - start <= UNSORTED_RUN:
                continue
            part = self[order[start:stop]]
            one_end = part[np.array([0])].distances(part).argmax(axis=1)
            from_one = part[one_end].distances(part)[0]
            from_other = part[np.array([from_one.argmax()])].distances(part)[0]
            lean = np.nan_to_num(from_one) / 2 - np.nan_to_num(from_other) / 2
            order[start:stop] = order[start:stop][np.argsort(lean, kind="stable")]
            pending += [(start, (start + stop) // 2), ((start + stop) // 2, stop)]
        return order

    def _radii(self, radius: float | Floats) -> Floats:
        """Return a new array with a radius for each place."""
        return np.array(np.broadcast_to(radius, len(self)), dtype=np.float64)


def _sparse(table: Bools) -> csr_array:
    """Return a boolean table as a sparse one, several times as fast as SciPy's conversion."""
    columns = (np.flatnonzero(table) % max(table.shape[1], 1)).astype(np.int32)
    offsets = np.append(0, np.cumsum(np.count_nonzero(table, axis=1))).astype(np.int32)
    return csr_array((np.ones(len(columns), bool), columns, offsets), table.shape)
