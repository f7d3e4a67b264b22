"""Places given by many coordinates, under the Euclidean norm."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from distpriv.backends.compiled import read_only
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.caching import cached_property
from distpriv.space.norms import SQUARES, Norm, raw_pairs
from distpriv.space.places import Places
from distpriv.space.screening import (
    TINY,
    Exact,
    Frame,
    Sketch,
    Tile,
    error_of,
    keep_nearest,
    scan_tile,
    tiles,
)
from distpriv.space.vectors import VectorPlaces

# From this many dimensions on, products beat a tree even on data that fills only some of them.
FEWEST_AXES = 24
# Up to this many neighbours are kept in a sorted list. More take a partition.
FEW_NEIGHBORS = 64
# Products that are ranked at once: 24 MiB.
RANKED_CELLS = 6 << 20
# The spatial order is that of a tree over the distances to so many places.
ORDER_AXES = 8


class WidePlaces(VectorPlaces):
    """Rows of many coordinates, whose queries are screened by matrix products.

    A selection of the places shares the table of all, and keeps only which rows are `chosen`.
    """

    def __init__(self, table: Floats, norm: Norm, frame: Frame, chosen: Ints | None = None) -> None:
        self.norm, self.frame, self.categorical, self.lasting = norm, frame, None, False
        self._table = read_only(table)
        self._chosen = read_only(np.arange(len(table)) if chosen is None else chosen)
        self._source: tuple[WidePlaces | None, Ints] = None, self._chosen
        if chosen is None:
            self.rows = self._table

    def __len__(self) -> int:
        return len(self._chosen)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.rows, self.norm, self.frame)

    def at(self, rows: Floats) -> Self:
        return type(self)(rows, self.norm, self.frame)

    def __getitem__(self, positions: Ints) -> Self:
        some = type(self)(self._table, self.norm, self.frame, self._chosen[positions])
        some._source = self, np.array(positions)
        return some

    @cached_property
    def rows(self) -> Floats:  # type: ignore[override]
        return read_only(self._table[self._chosen])

    @property
    def axes(self) -> int:
        return int(self._table.shape[1])

    def raw_between(self, rows: Ints, other: Self, positions: Ints) -> Floats:
        firsts, partners = read_only(self._chosen[rows]), read_only(other._chosen[positions])
        return raw_pairs(self.norm.kind, self._table, firsts, other._table, partners)

    def distances(self, other: Self) -> Floats:
        if len(other) <= max(len(self), 1_000):
            return super().distances(other)
        return np.ascontiguousarray(other.distances(self).T)

    def nearest(self, other: Self) -> tuple[Ints, Floats]:
        positions, distances = self.neighbors(other, 1)
        return positions.ravel(), distances.ravel()

    def neighbors(self, other: Self, count: int) -> tuple[Ints, Floats]:
        if count > FEW_NEIGHBORS and not self._heap_pays(other, count):
            return Places.neighbors(self, other, count)
        positions = np.zeros((len(self), count), np.int64)
        raws = np.full((len(self), count), np.inf)
        if count > FEW_NEIGHBORS:
            for row, nearer, unsure in self._around_rank(other, count):
                near = np.flatnonzero(nearer | unsure)
                exact = self.raw_between(np.full(len(near), row), other, near)
                ranks = np.argsort(exact, kind="stable")[:count]
                positions[row], raws[row] = near[ranks], exact[ranks]
            return positions, self._lengths(raws)
        for tile in tiles(self.sketch, other.sketch):
            keep_nearest(tile, *self._sides(other), *self._precision, positions, raws)
        return positions, self._lengths(raws)

    def kth_distance(self, other: Self, count: int) -> Floats:
        if count > len(other):
            return np.full(len(self), np.inf)
        if count <= FEW_NEIGHBORS:
            return self.neighbors(other, count)[1][:, -1].copy()
        raws = np.empty(len(self))
        for row, nearer, unsure in self._around_rank(other, count):
            near = np.flatnonzero(unsure)
            exact = np.sort(self.raw_between(np.full(len(near), row), other, near))
            raws[row] = exact[count - 1 - np.count_nonzero(nearer)]
        return self._lengths(raws)

    def within(self, other: Self, radius: float | Floats) -> csr_array:
        limits = self._raw_limits(radius)
        rows, columns = [np.empty(0, np.int32)], [np.empty(0, np.int32)]
        for tile, inside in self._scan(other, limits, limits < 0):
            row, column = np.divmod(np.flatnonzero(inside).astype(np.int32), inside.shape[1])
            rows.append(tile.rows.astype(np.int32)[row])
            columns.append(column + tile.first)
        cells = np.concatenate(rows), np.concatenate(columns)
        return csr_array((np.ones(len(cells[0]), bool), cells), (len(self), len(other)))

    def count_within(
        self,
        other: Self,
        radius: float | Floats,
        limit: float | None = None,
        weights: Floats | None = None,
    ) -> Floats:
        limits, counts = self._raw_limits(radius), np.zeros(len(self))
        done = limits < 0
        for tile, inside in self._scan(other, limits, done):
            if weights is None:
                counts[tile.rows] += inside.view(np.uint8).sum(axis=1, dtype=np.uint16)
            else:
                counts[tile.rows] += (inside * weights[tile.first :][: inside.shape[1]]).sum(axis=1)
            done[tile.rows] = counts[tile.rows] >= (np.inf if limit is None else limit)
        return counts

    def nearer_than(self, other: Self, distances: Floats) -> tuple[Ints, Ints, Floats]:
        """Return the places that may have one of `other` within their `distances`.

        All that do are among them. Also returns the nearest of `other` to each, and its distance.
        """
        positions, raws = np.full((len(self), 1), -1), distances[:, None] / self.norm.unit
        raws = np.square(raws) * (1 + 1e-12)
        for tile in tiles(self.sketch, other.sketch):
            keep_nearest(tile, *self._sides(other), *self._precision, positions, raws)
        near = np.flatnonzero(positions >= 0)
        return near, positions[near, 0], self._lengths(raws[near, 0])

    def order(self) -> Ints:
        return self._order.copy()

    @cached_property
    def sketch(self) -> Sketch:
        """The rows in single precision, taken from the places that these came from if possible."""
        source, positions = self._source
        if source is None or "sketch" not in vars(source):
            return Sketch.of((self._table, self._chosen), self.frame)
        return Sketch(source.sketch.rows[positions], source.sketch.squares[positions])

    @cached_property
    def _order(self) -> Ints:
        """The order of a tree over the distances to a few landmarks.

        Unlike a matrix product, those have the same bits on any machine.
        """
        landmarks = self[np.linspace(0, len(self) - 1, ORDER_AXES).astype(np.int64)]
        coordinates = self.distances(landmarks) / self.norm.unit
        return VectorPlaces(coordinates, Norm(self.norm.kind)).order()

    @property
    def _precision(self) -> tuple[float, float]:
        """The `scale` and `error` that the kernels of `screening` take."""
        return self.frame.scale, error_of(self.axes)

    def _sides(self, other: Self) -> tuple[tuple[Floats, Floats], tuple[Exact, Exact]]:
        """Return the `squares` and `exact` that the kernels of `screening` take."""
        exact = (self._table, self._chosen), (other._table, other._chosen)
        return (self.sketch.squares, other.sketch.squares), exact

    def _around_rank(self, other: Self, count: int) -> Iterator[tuple[int, Bools, Bools]]:
        """Yield each row, the others surely nearer than its `count`-th, and those in doubt."""
        error, theirs = self._precision[1], other.sketch
        longest, step = theirs.squares.max(), max(RANKED_CELLS // len(other), 1)
        for start in range(0, len(self), step):
            products = self.sketch.rows[start : start + step] @ theirs.rows.T
            for row, product in enumerate(products, start):
                rough = theirs.squares - 2 * product
                margin = 2 * (error * (self.sketch.squares[row] + longest) + TINY)
                rough -= np.partition(rough, count - 1)[count - 1]
                yield row, rough < -margin, np.abs(rough) <= margin

    def _scan(self, other: Self, limits: Floats, done: Bools) -> Iterator[tuple[Tile, Bools]]:
        """Yield each tile, and which of its pairs are within their row's raw limit."""
        for tile in tiles(self.sketch, other.sketch, done):
            inside = np.empty(tile.products.shape, bool)
            scan_tile(tile, *self._sides(other), limits, *self._precision, inside)
            yield tile, inside


def euclidean_places(tables: list[Floats], unit: float = 1.0) -> list[VectorPlaces]:
    """The places of each table, in one space, of the kind that suits their dimensions."""
    norm = Norm(SQUARES, unit)
    if tables[0].shape[1] < FEWEST_AXES:
        return [VectorPlaces(table, norm, lasting=True) for table in tables]
    frame = Frame.of(tables)
    return [WidePlaces(table, norm, frame) for table in tables]
