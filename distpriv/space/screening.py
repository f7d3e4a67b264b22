"""Euclidean queries in many dimensions, where no tree helps.

A matrix product in single precision gives every squared distance to within a proven margin, about
ten times as fast as the exact kernel. That settles nearly all pairs, and the exact kernel the rest,
so the answers are the same to the last bit, on any BLAS.

A *raw* value is a squared distance in full precision.
"""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from distpriv.backends.compiled import inner, kernel
from distpriv.model.arrays import Floats, Ints

Singles: TypeAlias = NDArray[np.float32]
# A table in full precision, and each place's row in it.
Exact: TypeAlias = tuple[Floats, Ints]

# A tile of products has about this many, and stays in the cache. It has at most so many columns.
TILE_CELLS, TILE_COLUMNS = 1 << 20, 4_096
# Coordinates that are converted at once, which spares a copy of all in full precision.
CHUNK_CELLS = 1 << 18
# The exact kernel's squares underflow near 2⁻¹⁰²². From this scale on, the margin covers that too.
SMALLEST_SCALE = 2.0**-400
# Added to every margin, as products this small lose their digits in single precision.
TINY = 1e-30
# About this many rows give the origin, which need only lie amid the data.
MEDIAN_SAMPLE = 500


class Frame(NamedTuple):
    """A shift and a power of two that bring a space's coordinates within ±2 or so."""

    origin: Floats
    scale: float

    @classmethod
    def of(cls, tables: list[Floats]) -> "Frame":
        """Return one frame for all these tables, around the median of a sample of the first."""
        origin = np.median(tables[0][:: 1 + len(tables[0]) // MEDIAN_SAMPLE], axis=0)
        spans = [np.maximum(t.max(axis=0) - origin, origin - t.min(axis=0)).max() for t in tables]
        return cls(origin, max(float(2.0 ** np.frexp(max(spans))[1]), SMALLEST_SCALE))


class Sketch(NamedTuple):
    """Rows in single precision, and their squared lengths."""

    rows: Singles
    squares: Floats

    @classmethod
    def of(cls, exact: Exact, frame: Frame) -> "Sketch":
        """Return the sketch of some rows of a table, in this frame."""
        table, rows = exact
        singles = np.empty((len(rows), table.shape[1]), np.float32)
        for start in range(0, len(rows), step := CHUNK_CELLS // table.shape[1] + 1):
            some = slice(start, start + step)
            singles[some] = (table[rows[some]] - frame.origin) / frame.scale
        return cls(singles, np.einsum("ij,ij->i", singles, singles, dtype=np.float64))


class Tile(NamedTuple):
    """Products of some rows with the others from `first` on."""

    rows: Ints
    first: int
    products: Singles


def tiles(ours: Sketch, theirs: Sketch, done: NDArray[np.bool_] | None = None) -> Iterator[Tile]:
    """Yield all products by tiles, but for rows that the caller marks as `done` meanwhile."""
    width = min(len(theirs.rows), TILE_COLUMNS)
    height = max(TILE_CELLS // max(width, 1), 1)
    for start in range(0, len(ours.rows), height):
        rows = np.arange(start, min(start + height, len(ours.rows)))
        for first in range(0, len(theirs.rows), TILE_COLUMNS):
            if not len(rows := rows if done is None else rows[~done[rows]]):
                break
            whole = rows[-1] - rows[0] == len(rows) - 1
            part = ours.rows[rows[0] : rows[-1] + 1] if whole else ours.rows[rows]
            yield Tile(rows, first, part @ theirs.rows[first : first + TILE_COLUMNS].T)


def error_of(axes: int) -> float:
    """Return by how much |a|² + |b|² - 2·a·b may be off, as a share of |a|² + |b|².

    A product of d terms errs by at most d·2⁻²⁴·|a||b| in any order, and rounding the coordinates
    adds 4·2⁻²⁴ of the squares. This is twice their sum.
    """
    return (axes + 8) * 2.0**-23


@inner
def _exact(sides: tuple[Exact, Exact], row: int, other: int) -> float:
    """Return one pair's squared distance in full precision, with the bits of `norms`."""
    (ours, our_rows), (theirs, their_rows), raw = sides[0], sides[1], 0.0
    first, second = ours[our_rows[row]], theirs[their_rows[other]]
    for axis in range(len(first)):
        difference = first[axis] - second[axis]
        raw += difference * difference
    return raw


@kernel
def scan_tile(
    tile: Tile,
    squares: tuple[Floats, Floats],
    exact: tuple[Exact, Exact],
    limits: Floats,
    scale: float,
    error: float,
    inside: NDArray[np.bool_],
) -> None:
    """Mark in `inside` the tile's pairs that are within their row's raw limit.

    Pairs within the margin of error of the limit are measured exactly.
    """
    for i in range(len(tile.rows)):
        row = tile.rows[i]
        own, limit, doubts = squares[0][row], limits[row] / scale / scale, 0
        theirs, products, marks = squares[1][tile.first :], tile.products[i], inside[i]
        for j in range(np.uint64(len(products))):
            both = own + theirs[j]
            excess = both - 2 * products[j] - limit
            marks[j] = excess <= 0
            doubts += abs(excess) <= error * both + TINY
        for j in range(len(products) if doubts else 0):
            both = own + theirs[j]
            if abs(both - 2 * products[j] - limit) <= error * both + TINY:
                marks[j] = _exact(exact, row, tile.first + j) <= limits[row]


@kernel
def keep_nearest(
    tile: Tile,
    squares: tuple[Floats, Floats],
    exact: tuple[Exact, Exact],
    scale: float,
    error: float,
    positions: Ints,
    raws: Floats,
) -> None:
    """Update each row's nearest others, in `positions` and `raws`, with those of a tile.

    They stand in order, the first of equals first.
    """
    count, lows, highs = raws.shape[1], np.empty(tile.products.shape[1]), np.empty(raws.shape[1])
    for i in range(len(tile.rows)):
        row = tile.rows[i]
        own, theirs, products = squares[0][row], squares[1][tile.first :], tile.products[i]
        for j in range(np.uint64(len(lows))):
            lows[j] = (own + theirs[j]) * (1 - error) - 2 * products[j] - TINY
        # First a limit from the products alone, so that few pairs need measuring.
        for rank in range(count):
            highs[rank] = raws[row, rank] / scale / scale
        limit = highs[count - 1]
        for j in range(len(lows)):
            if lows[j] < limit:
                limit = _insert_bound(highs, lows[j] + 2 * (error * (own + theirs[j]) + TINY))
        for j in range(len(lows)):
            if lows[j] <= limit:
                raw = _exact(exact, row, tile.first + j)
                if raw < raws[row, count - 1]:
                    _insert_neighbor(positions, raws, row, tile.first + j, raw)


@inner
def _insert_bound(highs: Floats, high: float) -> float:
    """Keep the smallest upper bounds in order, with this one if it is. Returns the last of them."""
    rank = len(highs) - 1
    while rank and highs[rank - 1] > high:
        highs[rank], rank = highs[rank - 1], rank - 1
    highs[rank] = min(high, highs[rank])
    return float(highs[len(highs) - 1])


@inner
def _insert_neighbor(positions: Ints, raws: Floats, row: int, other: int, raw: float) -> None:
    """Put a neighbour in its place among a row's nearest, and drop the last of them."""
    rank = raws.shape[1] - 1
    while rank and raws[row, rank - 1] > raw:
        raws[row, rank], positions[row, rank] = raws[row, rank - 1], positions[row, rank - 1]
        rank -= 1
    raws[row, rank], positions[row, rank] = raw, other
