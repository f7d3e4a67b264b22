"""The pass that asks how far the rows are from their nearest centres, and finds those that matter.

Those are the rows on the clusters' rims, which set the radius, and the rows around the centres,
among which a better centre may be. A summary is too coarse in just these two places.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.summary.cells import Summary
from distpriv.summary.grid import Grid, merge_cells
from distpriv.summary.passes import Passes
from distpriv.summary.rows import Reader, Rows

# Distances are counted in bins that ignore so many of a float's 52 bits: each is 0.1% wide at most.
IGNORED_BITS = 42
# Each of the two kinds of rows comes one from a cell, and one for so many cells of the summary.
CELLS_PER_ADDED_ROW, FEWEST_ADDED_ROWS = 8, 256
# A rim begins at this share of the radius, and a centre's surroundings end at that one. When these
# rows have been added, centres seldom move farther.
RIM, SURROUNDINGS = 0.93, 0.07


class Coverage(NamedTuple):
    """How some centres serve all rows, if there were no limits."""

    radius: float  # within which all rows but the outliers have a centre
    added: Rows  # some on the rims and around the centres, which may join the summary


class _Leaders(NamedTuple):
    """One row from each cell of a grid: that of the lowest rank."""

    level: int
    keys: Ints
    ranks: Floats
    rows: Rows

    def thinned(self, grid: Grid, most: int) -> "_Leaders":
        """Return the leaders of the finest grid that has at most `most` cells."""
        level, keys, _, at = merge_cells(grid, self.keys, self.ranks, self.ranks, self.level, most)
        return _Leaders(level, keys, self.ranks[at], self.rows.take(at))

    def __or__(self, other: "_Leaders") -> "_Leaders":
        keys, ranks = np.append(self.keys, other.keys), np.append(self.ranks, other.ranks)
        rows = Rows.joined(self.rows, other.rows)
        return _Leaders(max(self.level, other.level), keys, ranks, rows)


class _Found(NamedTuple):
    """What some parts' rows show: a histogram of weight by distance, and the rows that matter."""

    farthest: float
    bins: Ints
    loads: Floats
    outer: _Leaders
    inner: _Leaders


def coverage_of(
    passes: Passes, summary: Summary, centers: Floats, radius: float, outliers: float
) -> Coverage:
    """How these centres, which serve the summary within `radius`, serve all rows."""
    most = max(len(summary.keys) // CELLS_PER_ADDED_ROW, FEWEST_ADDED_ROWS)
    join = partial(_joined, grid=summary.grid, most=most)
    found = passes.fold("measuring", _measure, join, summary.grid, centers, radius, most)
    added = Rows.joined(found.outer.rows, found.inner.rows)
    if not outliers:
        return Coverage(found.farthest, added)
    dropped = np.searchsorted(np.cumsum(found.loads[::-1]), outliers, "right")
    last = found.bins[max(len(found.bins) - 1 - int(dropped), 0)]
    edge = np.array((last + 1 << IGNORED_BITS) - 1).view(np.float64)
    return Coverage(min(float(edge) if last else 0.0, found.farthest), added)


def _measure(
    reader: Reader, rows: Rows, grid: Grid, centers: Floats, radius: float, most: int
) -> _Found:
    """Measure one part's rows against the centres."""
    places = reader.places(rows.points)
    distances = places.nearest(reader.places(centers))[1]
    numbers = distances.view(np.int64) >> IGNORED_BITS  # floats are ordered as their bits are
    loads = np.bincount(numbers, rows.weights).astype(np.float64)
    bins = np.flatnonzero(loads)

    def leaders(chosen: Ints, ranks: Floats) -> _Leaders:
        keys = grid.keys(places.rows[chosen], np.zeros(len(chosen), np.int64))
        return _Leaders(0, keys, ranks, rows.take(chosen)).thinned(grid, most)

    far = np.flatnonzero(distances > RIM * radius)
    near = np.flatnonzero(distances < SURROUNDINGS * radius)
    outer, inner = leaders(far, -distances[far]), leaders(near, distances[near])
    return _Found(float(distances.max()), bins, loads[bins], outer, inner)


def _joined(first: _Found, second: _Found, grid: Grid, most: int) -> _Found:
    """Return what two parts show together."""
    bins, places = np.unique(np.append(first.bins, second.bins), return_inverse=True)
    loads = np.bincount(places, np.append(first.loads, second.loads)).astype(np.float64)
    outer = (first.outer | second.outer).thinned(grid, most)
    inner = (first.inner | second.inner).thinned(grid, most)
    return _Found(max(first.farthest, second.farthest), bins, loads, outer, inner)
