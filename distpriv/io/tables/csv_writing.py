"""Writes CSV files that a spreadsheet can open without running anything."""

import csv
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from distpriv.columns.numbers import is_bare_number
from distpriv.io.storage.files import atomic_write

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def escape_formula(cell: str) -> str:
    """Put an apostrophe before what would be a formula. Numbers, negative ones too, stay."""
    if not (cell.startswith(FORMULA_STARTS) or cell.lstrip().startswith(FORMULA_STARTS)):
        return cell
    return cell if is_bare_number(cell) or cell.strip() in ("", "-", "+") else f"'{cell}"


def write_rows(
    path: Path, header: Sequence[str] | None, rows: Iterable[Sequence[Any]], delimiter: str = ","
) -> None:
    """Write a CSV file atomically, in UTF-8, with text that looks like a formula escaped."""
    with atomic_write(path) as file:
        # The writer quotes a cell with a carriage return only if lines end in one.
        lines = SimpleNamespace(write=lambda line: file.write(f"{line[:-2]}\n".encode()))
        writer = csv.writer(lines, delimiter=delimiter, lineterminator="\r\n")
        rows = rows if header is None else chain([header], rows)
        writer.writerows(
            [escape_formula(x) if isinstance(x, str) else x for x in row] for row in rows
        )
