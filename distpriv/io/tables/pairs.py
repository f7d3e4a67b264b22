"""Reads the long table that routing tools write: an origin, a destination and a cost per row."""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distpriv.columns.cells import Cells, composed
from distpriv.columns.reader import ColumnReader, RawColumn
from distpriv.columns.suspects import words_in
from distpriv.columns.table import Table
from distpriv.columns.totals import LABEL, LOOSE_LABEL, all_add_up, find_totals
from distpriv.io.ids import unified_ids
from distpriv.io.notes import note
from distpriv.io.tables.matrix import unreachable_rows, with_stand_ins
from distpriv.model.arrays import Floats, Ints
from distpriv.model.errors import InvalidInput
from distpriv.model.point_input import LARGEST_VALUE, angle_named
from distpriv.model.spelling import id_key

COST_WORD = re.compile(r"cost|dist(ance)?|(travel)?time|duration|length|minutes?|seconds?|km|miles")
ORIGIN_WORD = re.compile(r"from|orig(in)?|source|src|start|input|incident")
DESTINATION_WORD = re.compile(r"to|dest(ination)?|target|dst|end|facility|store|site")
# Tables of points are checked for being pairs, so the check is kept cheap: it samples so many rows,
# and skips tables of more columns than routing tools write.
SAMPLE_ROWS, MOST_COLUMNS = 5_000, 12


class IdColumn(NamedTuple):
    """The origins or the destinations of a table of pairs.

    Row i of the table has the id `ids[codes[i]]`. Ids are in order of first appearance.
    """

    column: RawColumn
    ids: list[str]
    codes: Any  # of 32 bits, as there are millions


class Pairs(NamedTuple):
    """A table of pairs that has been read: an origin, a destination and a cost for each row."""

    origins: IdColumn
    destinations: IdColumn
    costs: Floats  # inf where a pair is unreachable


def pair_positions(reader: ColumnReader, columns: Sequence[str]) -> list[int]:
    """Return the positions of the columns of the origins, the destinations and the costs."""
    positions = [reader.table.position(name) for name in columns]
    if len(set(positions)) != 3 or len(positions) != 3:
        raise InvalidInput("pairs names three different columns: FROM,TO,COST.")
    return positions


def read_pairs(reader: ColumnReader, positions: list[int]) -> Pairs:
    """Read the origins, destinations and costs from the columns at `positions`."""
    return Pairs(
        _read_ids(reader[positions[0]]),
        _read_ids(reader[positions[1]]),
        _read_costs(reader, positions[2]),
    )


def totals_among_pairs(reader: ColumnReader, positions: list[int]) -> Ints:
    """Return the rows of totals. One with both ids must add up, as a site may be called Total."""
    ends = [reader[position].cells for position in positions[:2]]
    if not any(cells.matching(f"{LOOSE_LABEL}|^$").any() for cells in ends):
        return np.empty(0, np.int64)  # without reading the other columns of millions of rows
    lacks_id, is_total = (
        np.logical_or(*(cells.matching(pattern)[cells.codes] for cells in ends))
        for pattern in ("^-?$", LABEL)
    )
    is_total &= lacks_id
    is_total[find_totals(reader, positions).certain] = True
    costs = reader[positions[2]].numeric_values
    if is_total.any() and (costs is None or not all_add_up(costs, is_total)):
        is_total &= lacks_id
    return np.flatnonzero(is_total)


def distinct_ids(column: RawColumn) -> list[str]:
    """Return a column's distinct cells, in order of first appearance."""
    return composed(column.cells.distinct)


def note_if_pairs(reader: ColumnReader) -> None:
    """Give a note if a table of points looks like one of pairs: two ids and a cost."""
    table = reader.table
    costs = [x for x in reader.columns if _is_named(x, COST_WORD)]
    if not costs or len(table.names) > MOST_COLUMNS:
        return
    others = [x for x in reader.columns if x not in costs and not _is_coordinate(x.name)]
    if found := _likely_id_columns(table, others):
        origins, destinations = found
        note(
            f"{table.source} looks like a table of costs between pairs, but its rows are "
            f"taken as points. If it is one, pass --pairs {origins.name},{destinations.name},"
            f"{costs[-1].name}: the points, their possible centres and the costs."
        )


def _likely_id_columns(
    table: Table, columns: list[RawColumn]
) -> tuple[RawColumn, RawColumn] | None:
    """Return the columns that seem to hold origins and destinations, if two do.

    Both repeat their values. Either their names say what they are, or the rows hold at least half
    of all combinations, and none twice.
    """
    columns = sorted(
        columns, key=lambda x: (not _is_named(x, ORIGIN_WORD), not _is_named(x, DESTINATION_WORD))
    )
    rows = np.unique(np.linspace(0, len(table) - 1, min(SAMPLE_ROWS, len(table))).astype(np.int64))
    sample = table.only(rows)
    coded = [(x, Cells.of(sample.columns[x.position]).codes.astype(np.int64)) for x in columns]
    repeating = [(x, codes) for x, codes in coded if codes.max() + 1 < len(rows)]
    for (first, first_codes), (second, second_codes) in combinations(repeating, 2):
        if _is_named(first, ORIGIN_WORD) and _is_named(second, DESTINATION_WORD):
            return first, second
        n_first, n_second = first_codes.max() + 1, second_codes.max() + 1
        is_dense = 2 * len(rows) >= n_first * n_second
        if is_dense and len(np.unique(first_codes * len(rows) + second_codes)) == len(rows):
            # Points outnumber sites.
            return (second, first) if n_first < n_second else (first, second)
    return None


def _is_named(column: RawColumn, word: re.Pattern[str]) -> bool:
    """Whether any word of the column's name matches."""
    return any(map(word.fullmatch, words_in(column.name)))


def _is_coordinate(name: str) -> bool:
    """Whether a column is named like a latitude, a longitude, x or y."""
    return bool(angle_named(name) or {"x", "y"}.intersection(words_in(name)))


def _read_ids(column: RawColumn) -> IdColumn:
    """Read a column of ids, joining those that look the same. Refuses an empty one."""
    cells = column.cells
    ids, codes = unified_ids(distinct_ids(column), repr(column.name))
    if empty := [code for code, name in enumerate(ids) if not id_key(name)]:
        cell = column.table.cell_name(cells.first_row(codes == empty[0]), column.position)
        raise InvalidInput(f"{cell} is empty, but every pair needs both ids. Fill it in.")
    return IdColumn(column, ids, codes.astype(np.int32)[cells.codes])


def _read_costs(reader: ColumnReader, position: int) -> Floats:
    """Read the costs, with times in minutes, and inf where a cell is empty or says so."""
    table, raw = reader.table, reader[position]
    infinite = unreachable_rows(raw)
    if infinite is not None:
        raw = with_stand_ins(reader, {position: infinite})[position]
    is_typed_time = pa.types.is_duration(raw.data.type)
    column = raw.read("duration" if is_typed_time or raw.kind in ("time", "duration") else "number")
    if column.kind == "duration":
        note(f"The times in {raw.name!r} are counted in minutes.")
    costs = np.where(column.missing, np.inf, column.measures("m"))
    note(*column.notes)
    if (unusable := (costs < 0) | ((costs >= LARGEST_VALUE) & ~column.missing)).any():
        row = int(unusable.argmax())
        raise InvalidInput(
            f"{table.cell_name(row, position)} is {costs[row]:g}, which is no cost. For an "
            "unreachable pair, leave the cell empty or the row out."
        )
    if infinite is not None:
        costs[infinite] = np.inf
    if (count := np.count_nonzero(np.isinf(costs))) == len(costs):
        raise InvalidInput(f"No pair of {table.source} has a cost in {raw.name!r}.")
    if count:
        note(f"{count:,} pair(s) of {table.source} have no cost, and count as unreachable.")
    return costs
