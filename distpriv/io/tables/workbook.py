"""Reads the cells that one sheet of an xlsx workbook shows."""

import datetime
import io
import re
import zipfile
import zlib
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import openpyxl
import pyarrow as pa
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.worksheet._reader import WorkSheetParser

from distpriv.columns.cells import clock_text
from distpriv.columns.numbers import looks_numeric
from distpriv.columns.table import name_key
from distpriv.io.limits import check_cells
from distpriv.io.notes import note
from distpriv.io.options import ReadOptions
from distpriv.io.tables.layout import LAST_ROWS, Grid, count_footnotes
from distpriv.model.errors import InvalidInput, listed, suggestion

# What openpyxl raises for a damaged file.
DAMAGE = (zipfile.BadZipFile, zlib.error, LookupError, ValueError, TypeError, SyntaxError, OSError)
INVISIBLE_FORMAT = ";;;"  # the number format that shows nothing
SMALLEST_LEGIBLE = 0.5  # in points of height or characters of width
# Enough to tell a sheet of notes from a table, and to find a column's name.
FIRST_ROWS = 20
# The type of a column, by those of its cells. Words are not counted, as the header is among them.
COLUMN_TYPES: dict[frozenset[type], pa.DataType] = {
    frozenset(): pa.string(),
    frozenset([str]): pa.string(),
    frozenset([bool]): pa.bool_(),
    frozenset([int]): pa.int64(),
    frozenset([float]): pa.float64(),
    frozenset([int, float]): pa.float64(),
    frozenset([datetime.date]): pa.date32(),
    frozenset([datetime.datetime]): pa.timestamp("us"),
    frozenset([datetime.date, datetime.datetime]): pa.timestamp("us"),
    frozenset([datetime.time]): pa.time64("us"),
    frozenset([datetime.timedelta]): pa.duration("us"),
}


@dataclass
class _Sheet:
    """What a sheet shows. Rows and columns count from 1.

    Only filled cells are kept, so that one far away costs nothing.
    """

    # The text of each filled cell, by row and column.
    rows: dict[int, dict[int, str]] = field(default_factory=dict)
    hidden_rows: int = 0
    hidden_columns: list[range] = field(default_factory=list)
    # The columns in which a point or comma may be either a decimal or a thousands mark.
    with_text_numbers: set[int] = field(default_factory=set)
    types: defaultdict[int, set[type]] = field(default_factory=lambda: defaultdict(set))

    @property
    def is_table(self) -> bool:
        """Whether it has several rows with a number or with two cells, unlike a sheet of notes."""
        rows = list(self.rows.values())
        numbers = sum(any(map(looks_numeric, row.values())) for row in rows)
        return numbers > 1 or sum(len(row) > 1 for row in rows) > 1

    def add_row(self, number: int, filled: list[Any], texts: dict[int, str]) -> None:
        """Keep a row's texts, and record what its cells show about their columns' types."""
        self.rows[number] = texts
        for cell in filled:
            if isinstance(cell.value, str) and _is_number_with_mark(cell.value):
                self.with_text_numbers.add(cell.column)
            if cell_type := _cell_type(cell.value, texts.get(cell.column, "")):
                self.types[cell.column].add(cell_type)


def read_workbook(data: bytes, source: str, options: ReadOptions) -> Grid:
    """Return the cells of one sheet as text. A formula gives the value that was last saved."""
    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheet = _parse_sheet(_chosen_sheet(book, source, options), options)
    except InvalidInput:
        raise
    except DAMAGE:
        raise InvalidInput(
            f"{source} is a zip archive, but no readable xlsx workbook. Unpack it, or save as CSV."
        ) from None
    positions = _shown_columns(sheet, source, options)
    check_cells(source, len(positions) * len(sheet.rows))
    rows = _text_rows(sheet, positions, options.skip_rows or 0)
    if count := count_footnotes(rows[-LAST_ROWS:], source):
        del rows[-count:]
    columns = [pa.chunked_array([column], pa.string()) for column in zip(*rows, strict=True)]
    stored = frozenset(at for at, x in enumerate(positions) if x not in sheet.with_text_numbers)
    types = (COLUMN_TYPES.get(frozenset(sheet.types[position])) for position in positions)
    return Grid(columns, None, stored, {at: kind for at, kind in enumerate(types) if kind})


def _text_rows(sheet: _Sheet, positions: list[int], skip_rows: int) -> list[list[str]]:
    """Return the cells in the columns at `positions`. One empty row stands for any run of them."""
    rows: list[list[str]] = []
    previous = skip_rows
    for number, cells in sheet.rows.items():
        if number <= skip_rows:
            continue
        if number > previous + 1:
            rows.append([""] * len(positions))
        rows.append([cells.get(position, "") for position in positions])
        previous = number
    return rows


def _chosen_sheet(book: Any, source: str, options: ReadOptions) -> Any:
    """Return the sheet that the user named, or else the only visible one with a table."""
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if (name := options.sheet) is not None:
        alike = [title for title in sheets if name_key(title) == name_key(name)]
        if not alike:
            raise InvalidInput(
                f"{source} has no sheet {name!r}, only {listed(list(sheets))}."
                + suggestion(name, sheets)
            )
        return sheets[name if name in sheets else alike[0]]
    shown = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
    if len(shown) == 1:
        return sheets[shown[0]]
    starts = {title: _parse_sheet(sheets[title], options, FIRST_ROWS) for title in shown}
    used = [title for title, start in starts.items() if start.rows]
    tables = [title for title in used if starts[title].is_table] or used or shown
    if len(tables) > 1:
        raise InvalidInput(f"{source} has the sheets {listed(tables)}. Choose one with --sheet.")
    if len(used) > 1:
        note(f"Read the sheet {tables[0]!r}, the only table in {source}. Choose with --sheet.")
    return sheets[tables[0]]


def _parse_sheet(worksheet: Any, options: ReadOptions, most_rows: int | None = None) -> _Sheet:
    """Read a worksheet, or its first `most_rows` rows, with openpyxl's private parser.

    Its public readers either fill in every empty cell or do not say what is hidden.
    """
    book, sheet, hidden_so_far = worksheet.parent, _Sheet(), 0
    with worksheet._get_source() as xml:
        parser = WorkSheetParser(
            xml,
            worksheet._shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        )
        for number, cells in parser.parse():
            filled = [ReadOnlyCell(worksheet, **x) for x in cells if x["value"] is not None]
            texts = {x.column: text for x in filled if (text := _cell_text(x, options.decimal))}
            if _is_hidden(parser.row_dimensions.pop(str(number), {}), "ht"):
                sheet.hidden_rows += bool(texts)
                hidden_so_far += number > (options.skip_rows or 0)
            elif texts:
                sheet.add_row(number - hidden_so_far, filled, texts)  # hidden rows leave no gap
            if len(sheet.rows) == most_rows:
                break
    sheet.hidden_columns = [
        range(int(span["min"]), int(span.get("max", span["min"])) + 1)
        for span in parser.column_dimensions.values()
        if _is_hidden(span, "width")
    ]
    if options.decimal == ",":
        sheet.with_text_numbers.update(at for cells in sheet.rows.values() for at in cells)
    return sheet


def _cell_type(value: Any, text: str) -> type | None:
    """Return the type of a cell that is read as `text`, or None for a word or a hidden value."""
    if not text or (isinstance(value, str) and not looks_numeric(value)):
        return None
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return datetime.date
    return type(value)


def _is_number_with_mark(text: str) -> bool:
    """Whether the text is a number with a point or comma in it."""
    return ("," in text or "." in text) and looks_numeric(text)


def _is_hidden(attributes: dict[str, str], size: str) -> bool:
    """Whether a row or column is hidden, or its attribute `size` makes it too small to read."""
    return (
        attributes.get("hidden") in ("1", "true")
        or float(attributes.get(size, 1)) < SMALLEST_LEGIBLE
    )


def _shown_columns(sheet: _Sheet, source: str, options: ReadOptions) -> list[int]:
    """Return the numbers of the columns to read. A hidden one counts only if the user names it."""
    named = {name_key(name) for name in options.named if not name.isdecimal()} - {""}
    top = list(islice(sheet.rows.values(), FIRST_ROWS))
    used = {position for cells in sheet.rows.values() for position in cells}
    hidden = {
        position
        for position in used
        if any(position in span for span in sheet.hidden_columns)
        and not any(name_key(cells.get(position, "")) in named for cells in top)
    }
    for count, what in ((sheet.hidden_rows, "row"), (len(hidden), "column")):
        if count:
            note(f"Left out {count:,} hidden {what}(s) of {source}. To use them, unhide them.")
    return sorted(used - hidden)


def _cell_text(cell: Any, decimal: str | None) -> str:
    """Return a cell's value as text, which is empty if its format hides it."""
    value, shown_as = cell.value, cell.number_format
    if shown_as == INVISIBLE_FORMAT:
        return ""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, datetime.timedelta):
        return clock_text(round(value.total_seconds() * 1000), 3)
    if isinstance(value, float):
        return repr(value).replace(".", decimal or ".")
    if type(value) is int and re.fullmatch("0+", shown_as):  # leading zeros, as in a postcode
        return f"{value:0{len(shown_as)}d}"
    return str(value)
