"""Writes a table in the format that its file's name asks for."""

import datetime
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distpriv.columns.leftovers import without_leftovers
from distpriv.columns.numbers import BARE_NUMBER
from distpriv.columns.reader import ColumnReader, RawColumn
from distpriv.columns.table import Table
from distpriv.io.storage.files import atomic_write
from distpriv.io.tables.csv_writing import write_rows
from distpriv.model.errors import InvalidInput, require_extra

SURVEY_SUFFIXES = (".sav", ".zsav", ".dta")
SUFFIXES = (".csv", ".tsv", ".parquet", ".xlsx", *SURVEY_SUFFIXES)
# Excel's limits: rows below the header, columns, and characters in a cell.
WORKBOOK_ROWS, WORKBOOK_COLUMNS, WORKBOOK_CELL = 1_048_575, 16_384, 32_767
# Before it, spreadsheets disagree on the day that a number stands for.
WORKBOOK_FIRST_DAY = datetime.datetime(1900, 3, 1)
# Python's strings take far more memory than Arrow's, so only so many rows become those at once.
BLOCK_ROWS = 50_000


def keeps_labels(path: Path) -> bool:
    """Whether the path's format stores a codebook, as those of SPSS and Stata do."""
    return path.suffix.lower() in SURVEY_SUFFIXES


def keeps_types(path: Path) -> bool:
    """Whether the path's format stores a type for each column."""
    return path.suffix.lower() == ".parquet" or keeps_labels(path)


def check_suffix(path: Path) -> None:
    """Refuse a name that promises a format which cannot be written."""
    if path.suffix.lower() not in ("", ".txt", *SUFFIXES):
        raise InvalidInput(
            f"Cannot write {path.suffix}. End --out in one of {', '.join(SUFFIXES)}."
        )
    if keeps_labels(path):
        require_extra("pyreadstat", "surveys")


def check_fits(path: Path, table: Table) -> None:
    """Refuse a table that is too large for the path's format, before any work is done."""
    suffix = path.suffix.lower()
    if suffix == ".xlsx" and (len(table) > WORKBOOK_ROWS or len(table.names) > WORKBOOK_COLUMNS):
        raise InvalidInput(
            f"A workbook holds {WORKBOOK_ROWS:,} rows of {WORKBOOK_COLUMNS:,} columns, and "
            f"{table.source} has {len(table):,} of {len(table.names):,}. Write .csv or .parquet."
        )


def write_table(path: Path, table: Table, decimal: str | None = None) -> None:
    """Write the table. Text stays text, but for the numbers in its `stored_numbers`.

    `decimal` is the mark of those numbers, if it is known.
    """
    header = table.names if table.has_header else None
    if keeps_labels(path):
        from distpriv.io.surveys.writing import write_survey

        write_survey(path, table, decimal)
    elif keeps_types(path):
        from pyarrow import parquet

        with atomic_write(path) as file:
            columns = list(map(without_leftovers, table.columns))
            parquet.write_table(pa.table(columns, list(table.names)), file)
    elif path.suffix.lower() == ".xlsx":
        _write_workbook(path, table, decimal)
    else:
        write_rows(path, header, _rows(table), "\t" if path.suffix.lower() == ".tsv" else ",")


def _rows(table: Table) -> Iterator[tuple[str, ...]]:
    """Yield each row as text."""
    texts = [table.raw_text(position) for position in range(len(table.names))]
    for start in range(0, len(table), BLOCK_ROWS):
        block = (text[start : start + BLOCK_ROWS].to_pylist() for text in texts)
        yield from zip(*block, strict=True)


def _write_workbook(path: Path, table: Table, decimal: str | None) -> None:
    """Write an xlsx file of one sheet. Refuses text that a workbook cannot hold."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    def cell_of(value: Any) -> Any:
        """Return what openpyxl needs to write the value exactly, and never as a formula."""
        if isinstance(value, float) and float(f"{value:.16g}") != value:
            cell = WriteOnlyCell(sheet, repr(value))  # openpyxl would write 16 digits of 17
            cell.data_type = "n"
            return cell
        if not isinstance(value, str):
            return value
        cell = WriteOnlyCell(sheet, value)
        cell.data_type = "s"  # never a formula
        return cell if value else None

    columns = map(_workbook_values, ColumnReader(replace(table, variables={}), decimal).columns)
    rows = list(zip(*columns, strict=True))
    if table.has_header:
        rows.insert(0, table.names)
    for text in (value for row in rows for value in row if isinstance(value, str)):
        if len(text) > WORKBOOK_CELL or ILLEGAL_CHARACTERS_RE.search(text):
            raise InvalidInput(f"A workbook cannot hold {text!r:.40}. Write .csv or .parquet.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in rows:
        sheet.append(list(map(cell_of, row)))
    with atomic_write(path) as file:
        book.save(file)


def _workbook_values(column: RawColumn) -> list[Any]:
    """Return the cells in their own type if a workbook holds that exactly, and else as text."""
    data = column.table.columns[column.position]
    values: list[Any] = column.table.raw_text(column.position).to_pylist()
    if pa.types.is_floating(data.type):
        numbers = data.cast(pa.float64()).to_pylist()
        return [x if x is None or math.isfinite(x) else str(x) for x in numbers]
    if pa.types.is_boolean(data.type) or _fits_calendar(data):
        return list(data.to_pylist())
    is_stored = column.position in column.table.stored_numbers
    holds_numbers = is_stored or pa.types.is_integer(data.type)
    if holds_numbers and (exact := column.exact_values) is not None:
        cells = column.cells
        is_number = cells.matching(BARE_NUMBER) & ~cells.matching(r"^(\+|0\d)")
        for row in np.flatnonzero(is_number[cells.codes] & ~np.isnan(exact)).tolist():
            values[row] = float(exact[row])
    return values


def _fits_calendar(data: pa.ChunkedArray) -> bool:
    """Whether it is of dates or times that a workbook shows: whole milliseconds, and no zone."""
    arrow_type = data.type
    if (
        not pa.types.is_temporal(arrow_type)
        or pa.types.is_interval(arrow_type)
        or getattr(arrow_type, "tz", None)
    ):
        return False
    try:
        if pa.types.is_time(arrow_type):
            data.cast(pa.time32("ms"))
            return True
        if pa.types.is_duration(arrow_type):
            return bool((pc.min(data.cast(pa.duration("ms")).cast(pa.int64())).as_py() or 0) >= 0)
        ends = pc.min_max(data.cast(pa.timestamp("ms"))).as_py()
    except (pa.ArrowInvalid, OverflowError):  # finer than milliseconds, or beyond the year 9999
        return False
    return bool(ends["min"] is None or ends["min"] >= WORKBOOK_FIRST_DAY)
