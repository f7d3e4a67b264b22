"""Places given by many coordinates, under the Euclidean norm."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from distpriv.backends.compiled import read_only
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.space.norms import SQUARES, Norm
from distpriv.space.places import Places
from distpriv.space.screening import Frame, Sketch, Tile, error_of, keep_nearest, scan_tile, tiles
from distpriv.space.vectors import VectorPlaces

# From this many dimensions on, products beat a tree even on data that fills only some of them.
FEWEST_AXES = 24
# Up to this many neighbours are kept in a sorted list. More take a partition.
FEW_NEIGHBORS = 64
# The spatial order is that of a tree over the distances to so many places.
ORDER_AXES = 8


class WidePlaces(VectorPlaces):
    """Screens every query by matrix products, and keeps no second copy in full precision."""

    def __init__(self, rows: Floats, norm: Norm, frame: Frame) -> None:
        super().__init__(rows, norm)
        self.frame = frame

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.rows, self.norm, self.frame)

    def at(self, rows: Floats) -> Self:
        return type(self)(rows, self.norm, self.frame)

    def __getitem__(self, positions: Ints) -> Self:
        return type(self)(self.rows[positions], self.norm, self.frame)

    def distances(self, other: Self) -> Floats:
        if len(other) <= max(len(self), 1_000):
            return super().distances(other)
        return np.ascontiguousarray(other.distances(self).T)

    def nearest(self, other: Self) -> tuple[Ints, Floats]:
        positions, distances = self.neighbors(other, 1)
        return positions.ravel(), distances.ravel()

    def neighbors(self, other: Self, count: int) -> tuple[Ints, Floats]:
        if count > FEW_NEIGHBORS:
            return Places.neighbors(self, other, count)
        positions, raws = (
            np.zeros((len(self), count), np.int64),
            np.full((len(self), count), np.inf),
        )
        for tile in tiles(self.sketch, other.sketch):
            keep_nearest(tile, *self._sides(other), *self._precision, positions, raws)
        return positions, self._lengths(raws)

    def kth_distance(self, other: Self, count: int) -> Floats:
        if count > len(other):
            return np.full(len(self), np.inf)
        if count <= FEW_NEIGHBORS:
            return self.neighbors(other, count)[1][:, -1].copy()
        raws, (error, theirs) = np.empty(len(self)), (self._precision[1], other.sketch)
        for start in range(0, len(self), step := max((1 << 22) // len(other), 1)):
            products = self.sketch.rows[start : start + step] @ theirs.rows.T
            for row, product in enumerate(products, start):
                own = self.sketch.squares[row]
                rough = theirs.squares - 2 * product
                margin = 2 * (error * (own + theirs.squares.max()) + 1e-30)
                middle = np.partition(rough, count - 1)[count - 1]
                unsure = np.flatnonzero(np.abs(rough - middle) <= margin)
                exact = np.sort(self.raw_between(np.full(len(unsure), row), other, unsure))
                raws[row] = exact[count - 1 - np.count_nonzero(rough - middle < -margin)]
        return self._lengths(raws)

    def within(self, other: Self, radius: float | Floats) -> csr_array:
        limits, rows, columns = (
            self._raw_limits(radius),
            [np.empty(0, np.int32)],
            [np.empty(0, np.int32)],
        )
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

    def nearer_to(self, place: int, distances: Floats) -> tuple[Ints, Floats]:
        (scale, error), (rows, squares) = self._precision, self.sketch
        lows = (squares + squares[place]) * (1 - error) - 2 * (rows @ rows[place]) - 1e-30
        near = np.flatnonzero(lows <= np.square(distances / self.norm.unit / scale) * (1 + 1e-12))
        return near, self.between(near, self, np.full(len(near), place))

    def order(self) -> Ints:
        return self._order.copy()

    @cached_property
    def sketch(self) -> Sketch:
        return Sketch.of(self.rows, self.frame)

    @cached_property
    def _order(self) -> Ints:
        """By the distances to a few places, which unlike a product have the same bits anywhere."""
        landmarks = self[np.linspace(0, len(self) - 1, ORDER_AXES).astype(np.int64)]
        return VectorPlaces(
            self.distances(landmarks) / self.norm.unit, Norm(self.norm.kind)
        ).order()

    @property
    def _precision(self) -> tuple[float, float]:
        return self.frame.scale, error_of(self.rows.shape[1])

    def _sides(self, other: Self) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
        return (self.sketch.squares, other.sketch.squares), (
            read_only(self.rows),
            read_only(other.rows),
        )

    def _scan(self, other: Self, limits: Floats, done: Bools) -> Iterator[tuple[Tile, Bools]]:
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
