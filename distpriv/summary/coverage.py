"""The pass that asks how far the rows are from their nearest centres, and which are farthest."""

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
# The rows that are served worst come one from a cell, and one for so many cells of the summary.
CELLS_PER_WORST_ROW, FEWEST_WORST_ROWS = 16, 256


class Coverage(NamedTuple):
    radius: float  # within which all rows but the outliers have a centre
    worst: Rows


class _Found(NamedTuple):
    farthest: float
    bins: Ints
    loads: Floats
    level: int
    keys: Ints
    distances: Floats
    worst: Rows


def coverage_of(
    passes: Passes, summary: Summary, centers: Floats, beyond: float, outliers: float
) -> Coverage:
    """Only rows that are farther than `beyond` can be among the worst."""
    most = max(len(summary.keys) // CELLS_PER_WORST_ROW, FEWEST_WORST_ROWS)
    join = partial(_joined, grid=summary.grid, most=most)
    found = passes.fold("measuring", _measure, join, summary.grid, centers, beyond, most)
    if not outliers:
        return Coverage(found.farthest, found.worst)
    dropped = np.searchsorted(np.cumsum(found.loads[::-1]), outliers, "right")
    last = found.bins[max(len(found.bins) - 1 - int(dropped), 0)]
    edge = np.array((last + 1 << IGNORED_BITS) - 1).view(np.float64)
    return Coverage(min(float(edge) if last else 0.0, found.farthest), found.worst)


def _measure(
    reader: Reader, rows: Rows, grid: Grid, centers: Floats, beyond: float, most: int
) -> _Found:
    places = reader.places(rows.points)
    distances = places.nearest(reader.places(centers))[1]
    numbers = distances.view(np.int64) >> IGNORED_BITS  # floats are ordered as their bits are
    loads = np.bincount(numbers, rows.weights).astype(np.float64)
    far, bins = np.flatnonzero(distances > beyond), np.flatnonzero(loads)
    keys = grid.keys(places.rows[far], np.zeros(len(far), np.int64))
    level, keys, _, leaders = merge_cells(grid, keys, distances[far], -distances[far], 0, most)
    worst = far[leaders]
    farthest = float(distances.max())
    return _Found(farthest, bins, loads[bins], level, keys, distances[worst], rows.take(worst))


def _joined(first: _Found, second: _Found, grid: Grid, most: int) -> _Found:
    bins, places = np.unique(np.append(first.bins, second.bins), return_inverse=True)
    loads = np.bincount(places, np.append(first.loads, second.loads)).astype(np.float64)
    keys, distances = (
        np.append(first.keys, second.keys),
        np.append(first.distances, second.distances),
    )
    level = max(first.level, second.level)
    level, keys, _, leaders = merge_cells(grid, keys, distances, -distances, level, most)
    worst = Rows.joined(first.worst, second.worst).take(leaders)
    farthest = max(first.farthest, second.farthest)
    return _Found(farthest, bins, loads, level, keys, distances[leaders], worst)
