"""A few rows that stand for all: one from each grid cell and colour, and a sample by weight."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.shards.grid import Grid, merge_cells
from distpriv.shards.rows import Reader, Rows
from distpriv.shards.survey import Shards

# The sample shows what lies within crowded cells. The cells already show where rows are at all.
SAMPLED_PER_CELL = 0.25


class Cells(NamedTuple):
    level: int
    keys: Ints
    loads: Floats
    leaders: Rows
    sample: Rows


@dataclass(frozen=True, eq=False)
class Summary:
    """`rows` are distinct rows of the input. In `masses`, those of a cell carry its whole load."""

    grid: Grid
    level: int
    keys: Ints
    loads: Floats
    rows: Rows
    masses: Floats
    heavy: float  # every row of this weight or more is among the rows

    def to_record(self) -> dict[str, Any]:
        return {**vars(self), "grid": vars(self.grid), "rows": list(self.rows)}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Summary":
        return cls(**{**record, "grid": Grid(**record["grid"]), "rows": Rows(*record["rows"])})


def summarise(shards: Shards, most_cells: int, seed: int) -> Summary:
    reader, grid = shards.reader, _grid_for(shards)
    total = sum(load for _, load in shards.totals.by_color.values())
    rate = SAMPLED_PER_CELL * most_cells / (total or 1.0)
    join = partial(_joined, most=most_cells, seed=seed)
    cells = shards.fold("summarising", _summarise, join, grid, most_cells, rate, seed)
    rows = Rows.joined(cells.leaders, cells.sample)
    rows = rows.take(np.unique(rows.numbers, return_index=True)[1])
    keys = grid.keys(reader.places(rows.points).rows, rows.colors)
    owners = np.searchsorted(cells.keys, keys, "right") - 1
    unseen = np.maximum(cells.loads - np.bincount(owners, rows.weights), 0) / np.bincount(owners)
    masses = rows.weights + unseen[owners]
    return Summary(grid, cells.level, cells.keys, cells.loads, rows, masses, 1 / rate)


def sample_of(shards: Shards, rate: float, seed: int) -> Rows:
    """Each row with this chance; all of them at a rate of 1."""
    return Rows.joined(*shards.each("sampling", _sample, rate, seed))


def _grid_for(shards: Shards) -> Grid:
    reader, box = shards.reader, np.array([shards.totals.low, shards.totals.high])
    if reader.metric == "haversine":
        return Grid.over(np.full(3, -1.0), np.ones(3))
    return Grid.over(*reader.scale(box))


def _sample(_reader: Reader, rows: Rows, rate: float, seed: int) -> Rows:
    return rows.take(rows.lots(seed) < rate)


def _summarise(reader: Reader, rows: Rows, grid: Grid, most: int, rate: float, seed: int) -> Cells:
    keys, lots = grid.keys(reader.places(rows.points).rows, rows.colors), rows.lots(seed)
    level, keys, loads, leaders = merge_cells(keys, rows.weights, _ranks(rows, lots), 0, most)
    return Cells(level, keys, loads, rows.take(leaders), rows.take(lots < rate * rows.weights))


def _joined(first: Cells, second: Cells, most: int, seed: int) -> Cells:
    rows, level = Rows.joined(first.leaders, second.leaders), max(first.level, second.level)
    keys, loads = np.append(first.keys, second.keys), np.append(first.loads, second.loads)
    ranks = _ranks(rows, rows.lots(seed))
    level, keys, loads, leaders = merge_cells(keys, loads, ranks, level, most)
    return Cells(level, keys, loads, rows.take(leaders), Rows.joined(first.sample, second.sample))


def _ranks(rows: Rows, lots: Floats) -> Floats:
    """A cell that has weight is led by a row that has some, as only that counts as a colour."""
    return np.where(rows.weights > 0, lots, lots + 1)
