"""Finds the table in a grid of cells: under its header, without title, notes or empty rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distpriv.columns.cells import as_numpy, looks_missing, rows_of
from distpriv.columns.numbers import looks_numeric
from distpriv.columns.table import Table
from distpriv.io.notes import note
from distpriv.io.options import ReadOptions
from distpriv.io.tables.header import Rows, find_header, looks_typed
from distpriv.model.arrays import Ints
from distpriv.model.errors import InvalidInput

# The layout shows in the first rows. Of a wide table, fewer will do.
MOST_ROWS, FEWEST_ROWS, SAMPLE_CELLS = 200, 12, 10_000
# The notes, and enough records above them to show what a record looks like.
LAST_ROWS = 100
# How a note begins: with a word such as "Source:", or with a symbol such as * or (1).
KEYWORD = re.compile(
    r"(data )?(sources?|notes?|footnotes?|quellen?|anmerkung(en)?|hinweis|fuente|nota|legend|key)"
    r" ?\d? ?:|©|copyright\b|\(\d+ rows?( affected)?\)$",
    re.IGNORECASE,
)
SYMBOL = re.compile(r"[*†‡¹²³].* |# |\(?[0-9a-z]\) |\[\w\] ")


@dataclass(frozen=True, eq=False)
class Grid:
    """Columns of text, the header among their cells."""

    columns: list[pa.ChunkedArray]
    delimiter: str | None = None
    stored_numbers: frozenset[int] = frozenset()
    cell_types: dict[int, pa.DataType] = field(default_factory=dict)  # as in `Table`


def table_in(grid: Grid, source: str, options: ReadOptions) -> Table:
    """Return the table in a grid: named by its header, without title or empty rows and columns."""
    columns = grid.columns
    if columns and options.skip_rows is None and options.header is not False:
        columns = _without_title(columns, source)
    kept = [at for at, column in enumerate(columns) if not _is_blank(column)]
    if not kept:
        raise InvalidInput(f"{source} has no rows.")
    columns = _without_blank_rows([columns[at] for at in kept], source)
    rows = _first_rows(columns)
    names, height = find_header(rows, len(columns[0]), source, options)
    if height == len(columns[0]):
        raise InvalidInput(f"{source} has a header, but no rows.")
    stored = frozenset(new for new, at in enumerate(kept) if at in grid.stored_numbers)
    table = Table(source, names, tuple(columns), height > 0, "command", grid.delimiter, stored)
    types = {new: grid.cell_types[at] for new, at in enumerate(kept) if at in grid.cell_types}
    table = replace(table, cell_types=types)
    if not height:
        return table
    # Spaces that the header has too belong to the layout, as in "a, b", and not to the cells.
    cells = [
        column[height:] if top == top.strip() else pc.utf8_trim_whitespace(column[height:])
        for column, top in zip(columns, rows[0], strict=True)
    ]
    return replace(table, columns=tuple(cells))


def _without_title(columns: list[pa.ChunkedArray], source: str) -> list[pa.ChunkedArray]:
    """Return the columns from the header down, with a note if that leaves out a title."""
    rows = _first_rows(columns)
    if not (height := _title_rows(rows)):
        return columns
    count = sum(any(map(str.strip, row)) for row in rows[:height])
    note(f"Skipped {count} row(s) above the header in {source}.")
    return [column[height:] for column in columns]


def _first_rows(columns: list[pa.ChunkedArray]) -> Rows:
    """Return the rows from which the layout is told."""
    count = min(max(SAMPLE_CELLS // len(columns), FEWEST_ROWS), MOST_ROWS)
    return list(zip(*(column[:count].to_pylist() for column in columns), strict=True))


def _blank_rows(column: pa.ChunkedArray) -> Ints:
    """Return the positions of the cells that hold at most spaces."""
    return np.flatnonzero(as_numpy(pc.binary_length(pc.utf8_trim_whitespace(column))) == 0)


def _is_blank(column: pa.ChunkedArray) -> bool:
    return not column[0].as_py().strip() and len(_blank_rows(column)) == len(column)


def _without_blank_rows(columns: list[pa.ChunkedArray], source: str) -> list[pa.ChunkedArray]:
    """Drop the rows that are blank in every column, with a note if any lie inside the table."""
    blank = _blank_rows(columns[0])
    for column in columns[1:]:
        if len(blank):
            blank = blank[_blank_rows(rows_of(column, blank))]
    if not len(blank):
        return columns
    used = np.delete(np.arange(len(columns[0])), blank)
    if inside := used[-1] + 1 - used[0] - len(used):
        note(f"Skipped {inside} empty row(s) in {source}; they have no row number.")
        return [rows_of(column, used) for column in columns]
    return [column[used[0] : used[-1] + 1] for column in columns]


def _title_rows(rows: Rows) -> int:
    """Return how many rows stand above the header.

    They are rows that have one cell, or that have few and then an empty row.
    """
    filled = [[at for at, cell in enumerate(row) if cell.strip()] for row in rows]
    width = max(map(len, filled))
    first = min((cells[0] for cells in filled if cells), default=0)
    title = 0
    for at, cells in enumerate(filled[:-2]):
        if not cells:
            title = at + 1
        elif len(cells) >= width or len(cells) > max(width // 2, 2):
            break
        elif title == at and cells == [first]:
            title += 1
    is_header = len(filled[title]) >= max(width - 1, 2)
    starts_words = not any(map(looks_typed, rows[title]))
    has_title = any(filled[:title])
    return title if has_title and starts_words and (is_header or not filled[title - 1]) else 0


def is_remark(row: Sequence[str]) -> bool:
    """Whether a row begins like a footnote, as with "Source:" or an asterisk."""
    first = row[0].strip()
    return bool(KEYWORD.match(first) or (SYMBOL.match(first) and not any(map(str.strip, row[1:]))))


def count_footnotes(rows: Sequence[Sequence[str]], source: str) -> int:
    """Return how many of the last rows are footnotes, and tell the user.

    An empty line must be given as an empty row.
    """
    rows = [[cell.strip() for cell in row] for row in rows]
    filled = [at for at, row in enumerate(rows) if any(row)]
    records = [rows[at] for at in filled if sum(map(bool, rows[at])) > 1]
    width = len(records[len(records) // 2]) if records else 1
    firsts = [row[0] for row in records or map(rows.__getitem__, filled)]
    under_numbers = 2 * sum(map(looks_numeric, firsts)) > len(firsts)

    start = len(rows)
    for at in reversed(filled[2:]):
        row = rows[at]
        marked = is_remark(row) and (width > 1 or under_numbers or not any(rows[at - 1]))
        if not (marked or _is_prose(row, width, under_numbers)):
            break
        # Prose alone may be a record with gaps, unless a note or an empty line comes before it.
        sentence = under_numbers and width > 1 and not row[0].isalnum()
        if marked or sentence or not any(rows[at - 1]):
            start = at
    if skipped := sum(at >= start for at in filled):
        note(f"Skipped {skipped} line(s) of notes below the table in {source}.")
    return len(rows) - start


def _is_prose(row: Sequence[str], width: int, under_numbers: bool) -> bool:
    """Whether a row is words alone, and too short or out of place for a record of `width` cells.

    `under_numbers` says that the records begin with a number.
    """
    if any(map(looks_numeric, row)) or looks_missing(row[0]):
        return False
    is_short = width > 1 and (len(row) < width or not any(row[1:]))
    return (is_short or under_numbers) and sum(map(bool, row)) < max(width, 2)
