"""Nested grids, whose cells merge across shards without growing."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distpriv.backends.compiled import kernel, read_only
from distpriv.model.arrays import Floats, Ints

# A key has a colour, and below it up to so many bits, each of which halves the cell along one axis.
BITS = 56
# Halving an axis more often would go below the precision of its coordinates.
BITS_PER_AXIS = 48


@dataclass(frozen=True, eq=False)
class Grid:
    """Cell keys for a box. Clearing a key's lowest `level` bits gives a coarser grid's cell."""

    low: Floats
    span: Floats
    axes: Ints  # the axis that each bit halves, from the highest bit on
    bits: int = BITS

    @classmethod
    def over(cls, low: Floats, high: Floats, colors: int = 1) -> "Grid":
        """Return the grid over a box, in which each bit halves the longest side that is left."""
        axes: list[int] = []
        sides, bits = high - low, min(BITS, 63 - (colors - 1).bit_length())
        for _ in range(min(bits, BITS_PER_AXIS * len(low))):
            axes.append(axis := int(sides.argmax()))
            sides[axis] = sides[axis] / 2 if axes.count(axis) < BITS_PER_AXIS else -1.0
        return cls(low, high - low, np.array(axes, np.int64), bits)

    def keys(self, points: Floats, colors: Ints) -> Ints:
        """Return the key of each point's finest cell, with its colour in the highest bits."""
        bits = np.bincount(self.axes, minlength=len(self.low))
        # Each byte of an axis's cell number is spread over its bits of the key by a table.
        tables = np.zeros((len(bits), BITS_PER_AXIS // 8, 256), np.int64)
        for axis in range(len(bits)):
            for bit, place in enumerate(self.bits - 1 - np.flatnonzero(self.axes == axis)[::-1]):
                tables[axis, bit // 8] |= (np.arange(256) >> bit % 8 & 1) << place
        spans = np.where(self.span > 0, self.span, 1.0)
        return _keys(*map(read_only, (points, colors << self.bits, self.low, spans, bits, tables)))

    def sides(self, level: int) -> Floats:
        """Return the side lengths of a cell at this level."""
        halvings = np.bincount(self.axes[: self.bits - level], minlength=len(self.low))
        return np.asarray(self.span / 2.0**halvings)

    def middles(self, keys: Ints, level: int) -> Floats:
        """Return the middles of the cells with these keys at this level."""
        cells = np.zeros((len(self.low), len(keys)), np.int64)
        for place, axis in enumerate(self.axes[: self.bits - level]):
            cells[axis] = 2 * cells[axis] + (keys >> (self.bits - 1 - place) & 1)
        return np.ascontiguousarray(self.low + (cells.T + 0.5) * self.sides(level))

    def half_sides(self, level: int) -> Floats:
        """Return by how much a coordinate may differ from its cell's middle, rounding included."""
        rounding = 8 * np.finfo(float).eps * (np.abs(self.low) + self.span)
        return np.asarray(self.sides(level) / 2 + rounding)


class Merged(NamedTuple):
    """Cells in the order of their keys, each with its entries' sum and the one that leads it."""

    level: int
    keys: Ints
    sums: Floats
    leaders: Ints


def merge_cells(
    grid: Grid, keys: Ints, amounts: Floats, ranks: Floats, level: int, most: int
) -> Merged:
    """Merge entries into the finest grid from `level` on that has at most `most` cells.

    Their amounts add up, and the entry of the lowest rank leads a cell. Some rows never have more
    cells than all, so merging shard by shard ends at the same grid as merging all at once.
    """
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    # Neighbours fall into one cell from the level on that clears the highest bit of difference.
    apart = np.cumsum(_bit_lengths(keys)[::-1])[::-1]
    level += int(np.count_nonzero(apart[level + 1 : grid.bits + 1] >= most))
    return Merged(level, *_merge(keys >> level << level, order, *map(read_only, (amounts, ranks))))


@kernel
def _keys(
    points: Floats, prefixes: Ints, low: Floats, spans: Floats, bits: Ints, tables: Ints
) -> Ints:
    """Return each point's key: its prefix, and the interleaved bits of its cell along each axis."""
    keys = np.empty(len(points), np.int64)
    for row in range(len(points)):
        key = prefixes[row]
        for axis in range(len(bits)):
            count = 1 << bits[axis]
            cell = min(
                max(int((points[row, axis] - low[axis]) / spans[axis] * count), 0), count - 1
            )
            for byte in range((bits[axis] + 7) // 8):
                key |= tables[axis, byte, (cell >> (8 * byte)) & 255]
        keys[row] = key
    return keys


@kernel
def _bit_lengths(keys: Ints) -> Ints:
    """How many neighbours first differ in each bit, counted from 1."""
    counts = np.zeros(65, np.int64)
    for row in range(1, len(keys)):
        difference, length = keys[row] ^ keys[row - 1], 0
        for step in (32, 16, 8, 4, 2, 1):
            length += step * (difference >> (length + step) > 0)
        counts[length + (difference > 0)] += 1
    return counts


@kernel
def _merge(keys: Ints, order: Ints, amounts: Floats, ranks: Floats) -> tuple[Ints, Floats, Ints]:
    """Return the distinct ones of sorted keys, the sum of each one's amounts, and its leader.

    `order` has the entry that each key came from.
    """
    count = min(len(keys), 1)
    for row in range(1, len(keys)):
        count += keys[row] != keys[row - 1]
    cells, leaders = np.empty(count, np.int64), np.empty(count, np.int64)
    sums, cell = np.zeros(count), -1
    for row in range(len(keys)):
        entry = order[row]
        if row == 0 or keys[row] != keys[row - 1]:
            cell += 1
            cells[cell], leaders[cell] = keys[row], entry
        elif ranks[entry] < ranks[leaders[cell]]:
            leaders[cell] = entry
        sums[cell] += amounts[entry]
    return cells, sums, leaders
