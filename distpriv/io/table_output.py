"""Writes a table in the format that its file's name asks for."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from distpriv.io.files import atomic_write
from distpriv.io.spreadsheet import write_rows
from distpriv.io.table import Table
from distpriv.model.errors import InvalidInput

WORKBOOK_ROWS, WORKBOOK_COLUMNS, WORKBOOK_CELL = 1_048_575, 16_384, 32_767
# Numbers that a spreadsheet shows again exactly as they are written here.
PLAIN_NUMBER = re.compile(r"(?=.{1,16}$)(0|-?[1-9]\d{0,14}|-?(0|[1-9]\d*)\.\d*[1-9])", re.ASCII)
BLOCK_ROWS = 50_000


def keeps_types(path: Path) -> bool:
    return path.suffix.lower() == ".parquet"


def check_fits(path: Path, table: Table) -> None:
    """Refuse a format before the work is done, not after."""
    suffix = path.suffix.lower()
    if suffix in (".xls", ".ods", ".npy", ".json", ".gz", ".zip"):
        raise InvalidInput(f"Cannot write {suffix}. End --out in .csv, .tsv, .parquet or .xlsx.")
    if suffix == ".xlsx" and (len(table) > WORKBOOK_ROWS or len(table.names) > WORKBOOK_COLUMNS):
        raise InvalidInput(
            f"A workbook holds {WORKBOOK_ROWS:,} rows of {WORKBOOK_COLUMNS:,} columns, and "
            f"{table.source} has {len(table):,} of {len(table.names):,}. Write .csv or .parquet."
        )


def write_table(path: Path, table: Table) -> None:
    header = table.names if table.has_header else None
    if keeps_types(path):
        from pyarrow import parquet

        with atomic_write(path) as file:
            parquet.write_table(pa.table(list(table.columns), list(table.names)), file)
    elif path.suffix.lower() == ".xlsx":
        _write_workbook(path, table)
    else:
        write_rows(path, header, _rows(table), "\t" if path.suffix.lower() == ".tsv" else ",")


def _rows(table: Table) -> Iterator[tuple[str, ...]]:
    texts = [table.raw_text(position) for position in range(len(table.names))]
    for start in range(0, len(table), BLOCK_ROWS):
        block = (text[start : start + BLOCK_ROWS].to_pylist() for text in texts)
        yield from zip(*block, strict=True)


def _write_workbook(path: Path, table: Table) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    def cell_of(text: str) -> Any:
        if PLAIN_NUMBER.fullmatch(text):
            return float(text)
        cell = WriteOnlyCell(sheet, text)
        cell.data_type = "s"  # never a formula
        return cell if text else None

    rows = [table.names] * table.has_header + list(_rows(table))
    for text in (text for row in rows for text in row):
        if len(text) > WORKBOOK_CELL or ILLEGAL_CHARACTERS_RE.search(text):
            raise InvalidInput(f"A workbook cannot hold {text!r:.40}. Write .csv or .parquet.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in rows:
        sheet.append(list(map(cell_of, row)))
    with atomic_write(path) as file:
        book.save(file)
