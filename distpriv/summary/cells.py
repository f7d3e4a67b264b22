"""A few rows that stand for all: one from each grid cell and colour, and a sample by weight."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.summary.grid import Grid, merge_cells
from distpriv.summary.passes import Passes
from distpriv.summary.rows import Reader, Rows

# The sample shows what lies within crowded cells. The cells already show where rows are at all.
SAMPLED_PER_CELL = 0.25


class Cells(NamedTuple):
    """The occupied cells of a grid's `level`, each with its load and one row, its *leader*."""

    level: int
    keys: Ints
    loads: Floats
    leaders: Rows
    sample: Rows


class _Plan(NamedTuple):
    """What every part must know to summarise its rows alike."""

    grid: Grid
    codes: Ints  # by colour: what the keys have for it
    rates: Floats  # by colour: the chance of a unit of weight to be sampled
    most: int
    seed: int

    def keys(self, reader: Reader, rows: Rows) -> Ints:
        """Return the key of each row's cell on the finest grid."""
        return self.grid.keys(reader.places(rows.points).rows, self.codes[rows.colors])


@dataclass(frozen=True, eq=False)
class Summary:
    """The cells of all rows, and the distinct rows of the input that stand for them.

    In `masses`, the rows of a cell carry its whole load.
    """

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


def summarise(
    passes: Passes, most_cells: int, seed: int, by_color: bool = True, sampled: int = 0
) -> Summary:
    """Return a summary of at most `most_cells` cells, in one pass.

    Its sample has about `sampled` rows or more; if it goes `by_color`, of each colour.
    """
    reader, loads = passes.reader, passes.color_loads.copy()
    rate, codes = SAMPLED_PER_CELL * most_cells / (float(loads.sum()) or 1.0), np.arange(len(loads))
    if not by_color:
        loads[:], codes[:] = loads.sum(), 0
    rates = np.maximum(rate, sampled / np.where(loads > 0, loads, np.inf))
    grid = Grid.over(*passes.box, int(codes[-1]) + 1)
    plan = _Plan(grid, codes, rates, most_cells, seed)
    cells = passes.fold("summarising", _summarise, partial(_joined, plan=plan), plan)
    rows = Rows.joined(cells.leaders, cells.sample)
    rows = rows.take(np.unique(rows.numbers, return_index=True)[1])
    keys = plan.keys(reader, rows)
    owners = np.searchsorted(cells.keys, keys, "right") - 1
    unseen = np.maximum(cells.loads - np.bincount(owners, rows.weights), 0) / np.bincount(owners)
    masses = rows.weights + unseen[owners]
    return Summary(grid, cells.level, cells.keys, cells.loads, rows, masses, 1 / rate)


def sample_of(passes: Passes, rate: float, seed: int) -> Rows:
    """Draw each row with this chance, in one pass. A rate of 1 gives all of them."""
    return Rows.joined(*passes.each("sampling", _sample, rate, seed))


def _sample(_reader: Reader, rows: Rows, rate: float, seed: int) -> Rows:
    return rows.take(rows.draws(seed) < rate)


def _summarise(reader: Reader, rows: Rows, plan: _Plan) -> Cells:
    """Return the cells and the sample of one part."""
    keys, draws = plan.keys(reader, rows), rows.draws(plan.seed)
    merged = merge_cells(plan.grid, keys, rows.weights, _ranks(rows, draws), 0, plan.most)
    sample = rows.take(draws < plan.rates[rows.colors] * rows.weights)
    return Cells(merged.level, merged.keys, merged.sums, rows.take(merged.leaders), sample)


def _joined(first: Cells, second: Cells, plan: _Plan) -> Cells:
    """Return the cells of two parts together, on a coarser grid if they are too many."""
    rows, level = Rows.joined(first.leaders, second.leaders), max(first.level, second.level)
    keys, loads = np.append(first.keys, second.keys), np.append(first.loads, second.loads)
    ranks = _ranks(rows, rows.draws(plan.seed))
    level, keys, loads, leaders = merge_cells(plan.grid, keys, loads, ranks, level, plan.most)
    return Cells(level, keys, loads, rows.take(leaders), Rows.joined(first.sample, second.sample))


def _ranks(rows: Rows, draws: Floats) -> Floats:
    """Return each row's rank for leading its cell, where the lowest wins.

    A cell that has weight is led by a row that has some, as only that counts as a colour.
    """
    return np.where(rows.weights > 0, draws, draws + 1)
